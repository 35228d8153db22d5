"""An explanation in words, for its headline and its page."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jaxmix.association.summary import p_in_words
from jaxmix.report.content import count, interval, number
from jaxmix.results.base import Result

_LEAST_LOG10_BAYES_FACTOR = 1.0  # with less, the probabilities are little more than the prior's
_NORMAL_975 = 1.959964  # association/firth.py has it too, but loads SciPy


def summary_of(explanation: Result) -> pd.Series:
    return explanation.tables["summary"].iloc[0]


def lead_of(explanation: Result) -> pd.Series:
    variants = explanation.tables["variants"]
    return variants[variants["variant"] == summary_of(explanation)["lead"]].iloc[0]


def credible_set(explanation: Result) -> pd.DataFrame:
    """Likeliest first."""
    variants = explanation.tables["variants"]
    in_set = variants[variants["in_credible_set"] == 1]
    return in_set.sort_values("probability", ascending=False, kind="stable")


def is_binary(explanation: Result) -> bool:
    return bool(pd.notna(summary_of(explanation)["cases"]))


def has_evidence(explanation: Result) -> bool:
    return bool(summary_of(explanation)["log10_bayes_factor"] >= _LEAST_LOG10_BAYES_FACTOR)


def is_explained(explanation: Result) -> bool:
    return has_evidence(explanation) and summary_of(explanation)["untyped_probability"] <= 0.5


def effect_in_words(explanation: Result, effect: float, se: float) -> str:
    """With its 95% interval, and for a binary outcome as an odds ratio."""
    values = effect + _NORMAL_975 * se * np.array([0, -1, 1])
    if is_binary(explanation):
        values = np.exp(np.minimum(values, 700))
    return "NA" if np.isnan(effect) else f"{number(values[0])} ({interval(*values[1:])})"


def probability_in_words(probability: float) -> str:
    if probability > 0.99:
        return "over 0.99"
    return f"{probability:.2f}" if probability >= 0.01 else "under 0.01"


def finding(explanation: Result) -> str:
    """One sentence, without its full stop."""
    summary = summary_of(explanation)
    peak = (
        f"the peak of {summary['population']} ancestry for {summary['outcome']} at "
        f"{summary['bp'] / 1e6:.1f} Mb on chromosome {summary['chrom']}"
    )
    if not has_evidence(explanation):
        return f"The data are too weak to explain {peak}"
    if not is_explained(explanation):
        is_sure = summary["untyped_probability"] >= 0.9
        return f"No typed variant {'explains' if is_sure else 'clearly explains'} {peak}"
    lead = f"{summary['lead']}{_beside_a_gene(explanation)}"
    z_left = abs(lead_of(explanation)["ancestry_z_given"])
    leaves_much = z_left > max(_NORMAL_975, abs(summary["ancestry_z"]) / 2)
    verb = "may explain" if summary["untyped_in_credible_set"] or leaves_much else "explains"
    if summary["credible_variants"] == 1:
        return f"{lead} {verb} {peak}"
    return f"One of {summary['credible_variants']:,} variants, most probably {lead}, {verb} {peak}"


def details(explanation: Result) -> list[str]:
    summary = summary_of(explanation)
    lead = lead_of(explanation)
    scale = "an odds ratio" if is_binary(explanation) else "a difference"
    members = count(int(summary["credible_variants"]), "variant")
    if summary["credible_variants"] > 1:
        members += f" over {np.ptp(credible_set(explanation)['bp']) / 1e3:,.1f} kb"
    if summary["untyped_in_credible_set"]:
        has_variants = summary["credible_variants"] > 0
        members = f"an untyped cause and {members}" if has_variants else "only an untyped cause"
    return [
        f"{count(len(explanation.tables['variants']), 'variant')} from {summary['bp_from'] / 1e6:.1f} "
        f"to {summary['bp_to'] / 1e6:.1f} Mb, in {count(int(summary['n']), 'person', 'people')}.",
        f"The likeliest variant is {lead['variant']}, with a probability of "
        f"{probability_in_words(lead['probability'])}. Each copy of its allele {lead['alt']} gives {scale} of "
        f"{effect_in_words(explanation, lead['effect'], lead['se'])}, p {p_in_words(lead['p'])}. Given it, "
        f"the z of ancestry goes from {summary['ancestry_z']:.1f} to {lead['ancestry_z_given']:.1f}.",
        f"The 95% credible set holds {members}. The probability that the cause was not typed is "
        f"{probability_in_words(summary['untyped_probability'])}.",
    ]


def headline(explanation: Result) -> str:
    return "\n".join([f"{finding(explanation)}.", *details(explanation)])


def _beside_a_gene(explanation: Result) -> str:
    genes = explanation.tables.get("genes")
    if genes is None or not len(genes):
        return ""
    bp = lead_of(explanation)["bp"]
    distances = np.maximum(np.maximum(genes["bp_from"] - bp, bp - genes["bp_to"]), 0)
    gene = genes["gene"][distances.idxmin()]
    if not distances.min():
        return f" (in {gene})"
    return f" ({np.ceil(distances.min() / 1e3):,.0f} kb from {gene})"
