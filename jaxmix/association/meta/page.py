"""The pages of a meta-analysis and of a cohort's summary."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.association import plots as scan_plots
from jaxmix.association.meta import plots, words
from jaxmix.association.page import finding, outcome_pictures, peak_table
from jaxmix.association.summary import LEVEL, findings_in_words, ranked_peaks, significant
from jaxmix.data.errors import some
from jaxmix.report import style
from jaxmix.report.content import (
    Check,
    Overview,
    Page,
    Part,
    Picture,
    Section,
    Table,
    count,
)
from jaxmix.results.base import Result

_MOST_FORESTS = 12
_ALWAYS_PLOTTED = 3  # peaks. Further ones must also be significant over all the outcomes.
_MOST_ROWS = 2000  # of a folded table


def meta_page(meta: Result) -> Page:
    peaks = ranked_peaks(meta)
    found = significant(peaks)
    overview = Overview(
        title="Meta-analysis of local ancestry",
        finding=finding(meta, found),
        details=[words.size_in_words(meta), findings_in_words(meta)],
        checks=[_cohort_check(meta), _heterogeneity_check(found), _inflation_check(meta)],
        table=_peak_table(peaks),
    )
    sections = [
        Section("Findings", _findings(meta, found if len(found) else peaks.head(1))),
        Section("Cohorts", _cohorts(meta)),
        Section("Outcomes", _outcomes(meta)),
    ]
    return Page(overview, sections, _methods(meta))


def _cohort_check(meta: Result) -> Check:
    unconverged = meta.run["unconverged"]
    if unconverged:
        detail = f"The fit must run for longer in {some(unconverged)}."
        return Check("bad", "Cohorts", f"{count(len(unconverged), 'fit')} not converged", detail)
    unit = "base pairs" if meta.run["matched_by"] == "bp" else "cM"
    detail = f"Their loci were matched by {unit}."
    return Check("neutral", "Cohorts", f"{meta.run['size']['cohorts']:,}", detail)


def _heterogeneity_check(found: pd.DataFrame) -> Check:
    if not found["p_heterogeneity"].notna().any():
        return Check("neutral", "Heterogeneity", "No peak", "No significant peak has two cohorts.")
    differing = words.heterogeneous(found)
    if len(differing):
        detail = "The cohorts' effects differ there by more than chance."
        return Check("doubt", "Heterogeneity", f"At {count(len(differing), 'peak')}", detail)
    detail = "At the significant peaks, the cohorts' effects differ by no more than chance."
    return Check("good", "Heterogeneity", "None found", detail)


def _inflation_check(meta: Result) -> Check:
    """An outcome whose inflation is beyond chance has a caution of no one cohort."""
    factors = meta.tables["outcomes"]["inflation"]
    n_inflated = int((meta.tables["cautions"]["cohort"] == "").sum())
    detail = "The median z² over its null value"
    if len(factors) > 1:
        detail += ", as a median over the outcomes"
    if n_inflated:
        detail += f". It is beyond chance for {count(n_inflated, 'outcome')}"
    return Check(
        "doubt" if n_inflated else "neutral", "Inflation", f"{factors.median():.2f}", f"{detail}."
    )


def _peak_table(peaks: pd.DataFrame) -> Table:
    """A scan's, with a column less so that there is room for two more."""
    table = peak_table(peaks)
    added = {"Random effects p": peaks["p_random"], "Heterogeneity p": peaks["p_heterogeneity"]}
    return table._replace(rows=table.rows.drop(columns="Over all outcomes").assign(**added))


def _findings(meta: Result, peaks: pd.DataFrame) -> list[Part]:
    """For each outcome its scan, and then a forest for each of its ``peaks``."""
    peaks = peaks.reset_index(drop=True)
    is_plotted = (peaks.index < _ALWAYS_PLOTTED) | (peaks["p_all_outcomes"] <= LEVEL)
    plotted = peaks[is_plotted].head(_MOST_FORESTS)
    parts: list[Part] = []
    for outcome, own in plotted.groupby("outcome", sort=False):
        parts += outcome_pictures(meta, str(outcome), "The fixed effect's test.")
        for _, peak in own.iterrows():
            forest = partial(plots.forest, meta, outcome, locus=peak["locus"])
            size = plots.forest_size(peak["cohorts"])
            parts.append(Picture(forest, size, words.peak_with_heterogeneity(peak)))
    if len(peaks) > len(plotted):
        parts.append(
            f"peaks.tsv has {count(len(peaks) - len(plotted), 'more significant peak')}, and "
            "jaxmix.plot.forest draws any of them."
        )
    return parts


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    titles = {"n": "People", "sd": "SD", "cm_from": "From cM", "cm_to": "To cM", "top_fdr": "FDR"}
    if "cases" in table:
        table = table.astype({"cases": "Int64"})
    return table.rename(columns=lambda name: titles.get(name, name.replace("_", " ").capitalize()))


def _folded(result: Result, titles: dict[str, str]) -> list[Part]:
    """Those of the named tables that have any rows."""
    return [
        Table(title, _titled(result.tables[name]), file=name, most=_MOST_ROWS, folded=True)
        for name, title in titles.items()
        if len(result.tables[name])
    ]


def _cohorts(meta: Result) -> list[Part]:
    note = "Coverage is the share of the combined loci at which the cohort has a score."
    return [
        Table("Every cohort", _titled(meta.tables["cohorts"]), note, "cohorts", _MOST_ROWS),
        *_folded(meta, {"flagged_regions": "Regions of implausible ancestry"}),
    ]


def _outcomes(meta: Result) -> list[Part]:
    outcomes = meta.tables["outcomes"].sort_values("top_p_adjusted", kind="stable")
    parts: list[Part] = []
    if len(outcomes) > 1:
        caption = "Each outcome's significant peaks, or else its strongest."
        overview = partial(scan_plots.outcome_peaks, meta)
        parts.append(Picture(overview, style.WIDE, caption, fixed_margins=True))
    shown = ["outcome", "cohorts", "n", "cases", "inflation", "threshold_p", "top_locus", "top_p"]
    rows = _titled(outcomes[[*shown, "top_p_adjusted", "top_fdr"]])
    return [
        *parts,
        Table("Every outcome", rows, file="outcomes", most=_MOST_ROWS, folded=len(rows) > 25),
        *_folded(
            meta, {"skipped": "Skipped outcomes", "cautions": "Warnings about single outcomes"}
        ),
    ]


def _methods(meta: Result) -> str:
    size = meta.run["size"]
    few_cases = ""
    if meta.tables["outcomes"]["cases"].notna().any():
        few_cases = (
            " For binary outcomes, p-values come from a saddlepoint approximation to the summed score, "
            "Q is a likelihood-ratio statistic, and odds ratios at the peaks have Firth's penalty."
        )
    return (
        f"The scores for ancestry association of {count(size['cohorts'], 'cohort')} were interpolated "
        f"to {count(size['loci'], 'locus', 'loci')}, and added with their variances to test a fixed "
        "effect. Heterogeneity was tested by Cochran's Q, and random effects were estimated by "
        f"DerSimonian and Laird's method.{few_cases} Each outcome's genome-wide threshold came from "
        "null scans that had each cohort's own correlation along the genome."
    )


def summary_page(summary: Result) -> Page:
    outcomes = _titled(summary.tables["outcomes"])
    overview = Overview(
        title="Summary for a meta-analysis",
        finding="This folder can be sent: it holds no individual data",
        details=words.summary_headline(summary).splitlines(),
        table=Table("Outcomes", outcomes, file="outcomes"),
    )
    note = "The groups are eighths of the people, in the order of their share of that ancestry."
    parts: list[Part] = [
        "association.nc has the score, its variance and p for each outcome, locus and ancestry.",
        Table("Mean admixture", _titled(summary.tables["ancestries"]), note, file="ancestries"),
        *_folded(summary, {"cautions": "Warnings about single outcomes"}),
    ]
    methods = "The scores are those of the test of each ancestry against all the others."
    return Page(overview, [Section("Contents", parts)], methods)
