"""A scan's findings in words, for its headline and its page."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from jaxmix.data.errors import some
from jaxmix.report.content import count, interval, number
from jaxmix.results.base import Result

LEVEL = 0.05  # the family-wise error of one outcome's scan

_PEAKS_IN_HEADLINE = 5
_LEAST_P = 1e-300  # a smaller one has underflowed, or nearly


def ranked_peaks(scan: Result) -> pd.DataFrame:
    """Strongest first."""
    peaks = scan.tables["peaks"]
    strength = -peaks["z"].astype(float).abs()  # it decides where p has underflowed
    return peaks.assign(strength=strength).sort_values(["p_adjusted", "strength"], kind="stable")


def significant(peaks: pd.DataFrame) -> pd.DataFrame:
    return peaks[peaks["p_adjusted"] <= LEVEL]


def size_in_words(scan: Result) -> str:
    size = scan.run["size"]
    words = (
        f"{count(size['people'], 'person', 'people')}, {count(size['loci'], 'locus', 'loci')}, "
        f"{count(len(scan.tables['outcomes']), 'outcome')}"
    )
    if len(scan.tables["skipped"]):
        words += f" ({len(scan.tables['skipped']):,} more skipped)"
    if scan.run["random_effects"]:
        words += f"; a mixed model with {' and '.join(scan.run['random_effects'])}"
    if scan.run["settings"].get("condition"):
        words += f"; given {some(scan.run['settings']['condition'])}"
    return f"{words}."


def findings_in_words(scan: Result) -> str:
    outcomes = scan.tables["outcomes"]
    n_with_peak = int((outcomes["peaks"] > 0).sum())
    n_overall = int((outcomes["top_p_all_outcomes"] <= LEVEL).sum())
    words = (
        f"Outcomes with a genome-wide significant peak: {n_with_peak:,}, where chance would give "
        f"{LEVEL * len(outcomes):.3g}. Significant over all the outcomes too: {n_overall:,}."
    )
    if len(outcomes) == 1:
        words = f"{count(int(outcomes['peaks'].sum()), 'genome-wide significant peak')}."
    if "top_joint_p_adjusted" not in outcomes:  # a meta-analysis has no joint test
        return words
    by_joint_test = outcomes[(outcomes["top_joint_p_adjusted"] <= LEVEL) & (outcomes["peaks"] == 0)]
    if len(by_joint_test):
        named = some(by_joint_test.sort_values("top_joint_p_adjusted")["outcome"])
        words += f" Significant only in the joint test of all ancestries: {named}."
    return words


def p_in_words(p: float) -> str:
    return f"{p:.2g}" if p > _LEAST_P else f"under {_LEAST_P:g}"


def peak_in_words(peak: pd.Series) -> str:
    """With its effect, if it is significant."""
    effect = ""
    if peak["p_adjusted"] <= LEVEL:
        ends = interval(peak["effect_low"], peak["effect_high"])
        effect = f"{peak['scale']} {number(peak['effect'])} ({ends}), "
    return (
        f"{peak['outcome']}: {peak['population']} ancestry at {peak['locus']} (chromosome "
        f"{peak['chrom']}, {peak['cm']:.1f} cM), {effect}p {p_in_words(peak['p'])}, genome-wide p "
        f"{p_in_words(peak['p_adjusted'])}."
    )


def strongest_in_words(
    scan: Result, describe: Callable[[pd.Series], str] = peak_in_words
) -> list[str]:
    """A line for each of the strongest significant peaks, or else one for the strongest."""
    ranked = ranked_peaks(scan)
    shown = significant(ranked).head(_PEAKS_IN_HEADLINE)
    lines = [describe(peak) for _, peak in shown.iterrows()]
    if not lines and len(ranked):
        lines = [f"The strongest, which is not significant, is for {describe(ranked.iloc[0])}"]
    return lines


def headline(scan: Result) -> str:
    return "\n".join([size_in_words(scan), findings_in_words(scan), *strongest_in_words(scan)])
