"""The lines that state the finding of a haplotype analysis."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jaxmix.methods.haplotypes.lookup import best_window
from jaxmix.results.base import Result

_POSITIVE = 0.75
# The word for a probability of association over each of these. The first three are the paper's.
_GRADES = {0.99: "overwhelming", 0.95: "strong", _POSITIVE: "positive", 0.5: "suggestive"}


def finding_lines(result: Result) -> list[str]:
    best = best_window(result)
    n_windows = len(result.tables["association"])
    clusters = result.tables["clusters"]

    lines = [_what_was_analysed(result, best, n_windows)]
    if result.run["covariates"]:
        lines.append(f"Adjusted for {', '.join(result.run['covariates'])}.")
    lines.append(_evidence(best, n_windows))
    if not np.isnan(best["permutation_p"]):
        lines.append(_permutation_test(best, n_windows))
    lines.append(
        f"Likeliest number of clusters: {clusters['n_clusters'][clusters['posterior'].idxmax()]}."
    )
    if best["p_association_corrected"] > _POSITIVE:
        lines.append(_leading_haplotype(result))
    return lines


def diagnostics_line(result: Result) -> str:
    sampling = result.run["sampling"]
    verdict = "passed" if sampling["converged"] else "had not passed"
    return f"The diagnostics {verdict} after {sampling['sweeps']:,} sweeps."


def _what_was_analysed(result: Result, best: pd.Series, n_windows: int) -> str:
    people = result.tables["people"]
    n_cases = int(people["case"].sum())
    span = f"{best['first_snp']} to {best['last_snp']}"
    if n_windows > 1:
        span += f", the best of {n_windows} windows"
    return (
        f"{result.run['outcome']} at {len(result.tables['snps'])} SNPs ({span}): {n_cases:,} cases, "
        f"{len(people) - n_cases:,} controls, {len(result.tables['haplotypes']):,} haplotypes; "
        f"phase probability culled {result.run['culled']['mean']:.2g} a person."
    )


def _evidence(best: pd.Series, n_windows: int) -> str:
    factor = f"{best['bayes_factor']:.3g}"
    if best["bayes_factor"] >= 100:
        exponent = best["log10_bayes_factor"]
        factor = f"10^{exponent:.1f} (error {best['log10_bayes_factor_mcse']:.2f} in the exponent)"
    line = (
        f"Probability of association {best['p_association']:.3f} "
        f"(Monte Carlo error {best['mcse']:.3f}); Bayes factor {factor}"
    )
    corrected = best["p_association_corrected"]
    if n_windows > 1:
        line += f"; probability {corrected:.3f} when corrected for the windows"
    grade = next((word for least, word in _GRADES.items() if corrected > least), "no")
    return f"{line}: {grade} evidence."


def _permutation_test(best: pd.Series, n_windows: int) -> str:
    line = f"Permutation p-value {best['permutation_p']:.3g}"
    if n_windows > 1:
        line += f"; {best['permutation_p_corrected']:.3g} when corrected for the windows"
    return f"{line}."


def _leading_haplotype(result: Result) -> str:
    """The riskiest common haplotype if any clearly raises the risk, or else the most unlike the first."""
    common = result.tables["haplotypes"].head(len(result.tables["haplotype_leaves"]))
    log_rr = common["log_rr"]
    some_raise_risk = common["log_rr_q2.5"].max() > 0
    top = common.loc[log_rr.idxmax() if some_raise_risk else log_rr[1:].abs().idxmax()]
    return (
        f"Log relative risk of {top['haplotype']} (frequency {top['frequency']:.3f}) against the "
        f"commonest haplotype: {top['log_rr']:.2f} (sd {top['log_rr_sd']:.2f})."
    )
