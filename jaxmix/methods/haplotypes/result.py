"""The result of a haplotype analysis."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxmix.data.arguments import one_of
from jaxmix.inference.diagnostics import to_arviz
from jaxmix.methods.haplotypes.dendrograms import newick
from jaxmix.report.content import Page
from jaxmix.results.base import Result

Leaves = Literal["haplotypes", "cases"]
_TREES = {"haplotypes": ("haplotype", "haplotype"), "cases": ("case", "id")}  # prefix of the tables; column of labels
_GRADES = ((0.99, "overwhelming"), (0.95, "strong"), (0.75, "positive"), (0.5, "suggestive"), (-1.0, "no"))


class HaplotypeFit(Result):
    """What ``fit_haplotypes`` returns. With sliding windows, all but ``association`` describes the best window."""

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def haplotypes(self) -> pd.DataFrame:
        """Frequency and log relative risk against the first, which is the commonest."""
        return self.tables["haplotypes"]

    @property
    def association(self) -> pd.DataFrame:
        """The evidence: one row, or one for each window."""
        return self.tables["association"]

    @property
    def p_association(self) -> float:
        """The posterior probability of more than one cluster, not corrected for windows."""
        return float(self._best["p_association"])

    @property
    def _best(self) -> pd.Series:
        return self.association.iloc[self.run["best_window"] - 1]

    def dendrogram(self, of: Leaves = "haplotypes") -> tuple[np.ndarray, list[str]]:
        """The linkage table and the labels that ``scipy.cluster.hierarchy.dendrogram`` takes."""
        prefix, column = _TREES[one_of("of", of, tuple(_TREES))]
        return self.tables[f"{prefix}_linkage"].to_numpy(float), self.tables[f"{prefix}_leaves"][column].tolist()

    def to_arviz(self) -> Any:
        return to_arviz(self.arrays["posterior"])

    def _write_other_files(self, directory: Path) -> None:
        (directory / "haplotypes.nwk").write_text(newick(*self.dendrogram("haplotypes")), encoding="utf-8")
        (directory / "cases.nwk").write_text(newick(*self.dendrogram("cases")), encoding="utf-8")

    def _page(self) -> Page:
        from jaxmix.methods.haplotypes.page import page

        return page(self)

    def headline(self) -> str:
        best, people, clusters = self._best, self.tables["people"], self.tables["clusters"]
        n_windows, n_cases, sampling = len(self.association), int(people["case"].sum()), self.run["sampling"]
        lines = [
            f"{self.run['outcome']} at {len(self.tables['snps'])} SNPs ({best['first_snp']} to {best['last_snp']}"
            + (f", the best of {n_windows} windows" if n_windows > 1 else "")
            + f"): {n_cases:,} cases, {len(people) - n_cases:,} controls, {len(self.haplotypes):,} haplotypes; "
            f"phase probability culled {self.run['culled']['mean']:.2g} a person."
        ]
        if self.run["covariates"]:
            lines.append(f"Adjusted for {', '.join(self.run['covariates'])}.")
        lines += _evidence(best, n_windows)
        commonest = clusters["n_clusters"][clusters["posterior"].idxmax()]
        lines.append(f"Likeliest number of clusters: {commonest}.")
        if best["p_association_corrected"] > 0.75:
            common = self.haplotypes[: len(self.tables["haplotype_leaves"])]
            top = common.loc[common["log_rr"][1:].abs().idxmax()]
            top = common.loc[common["log_rr"].idxmax()] if common["log_rr_q2.5"].max() > 0 else top
            lines.append(
                f"Log relative risk of {top['haplotype']} (frequency {top['frequency']:.3f}) against the commonest "
                f"haplotype: {top['log_rr']:.2f} (sd {top['log_rr_sd']:.2f})."
            )
        verdict = "passed" if sampling["converged"] else "had not passed"
        return "\n".join([*lines, f"The diagnostics {verdict} after {sampling['sweeps']:,} sweeps."])


def _evidence(row: pd.Series, n_windows: int) -> list[str]:
    factor = f"{row['bayes_factor']:.3g}"
    if row["bayes_factor"] >= 100:
        factor = f"10^{row['log10_bayes_factor']:.1f} (error {row['log10_bayes_factor_mcse']:.2f} in the exponent)"
    line = (
        f"Probability of association {row['p_association']:.3f} (Monte Carlo error {row['mcse']:.3f}); "
        f"Bayes factor {factor}"
    )
    corrected = row["p_association_corrected"]
    if n_windows > 1:
        line += f"; probability {corrected:.3f} when corrected for the windows"
    lines = [f"{line}: {next(word for least, word in _GRADES if corrected > least)} evidence."]
    if not np.isnan(row["permutation_p"]):
        family = f"; {row['permutation_p_corrected']:.3g} when corrected for the windows" if n_windows > 1 else ""
        lines.append(f"Permutation p-value {row['permutation_p']:.3g}{family}.")
    return lines
