"""The findings of a meta-analysis and the contents of a summary, in words."""

from __future__ import annotations

import pandas as pd

from jaxmix.association.summary import (
    LEVEL,
    findings_in_words,
    peak_in_words,
    significant,
    strongest_in_words,
)
from jaxmix.data.errors import some
from jaxmix.report.content import count
from jaxmix.results.base import Result


def size_in_words(result: Result) -> str:
    """Of a meta-analysis or a summary."""
    size = result.run["size"]
    counts = [
        count(size["people"], "person", "people"),
        count(size["loci"], "locus", "loci"),
        count(len(result.tables["outcomes"]), "outcome"),
    ]
    if "cohorts" in size:
        counts.insert(0, count(size["cohorts"], "cohort"))
    return f"{', '.join(counts)}."


def peak_with_heterogeneity(peak: pd.Series) -> str:
    if peak["cohorts"] == 1:
        return f"{peak_in_words(peak)} Only one cohort has this test."
    return (
        f"{peak_in_words(peak)} In {peak['cohorts']} cohorts; heterogeneity p "
        f"{peak['p_heterogeneity']:.2g}."
    )


def headline(meta: Result) -> str:
    lines = strongest_in_words(meta, peak_with_heterogeneity)
    return "\n".join([size_in_words(meta), findings_in_words(meta), *lines])


def summary_headline(summary: Result) -> str:
    return (
        f"The summary of a {summary.run['source']}: {size_in_words(summary)}\n"
        "It holds no ID, no name of a file and no value of any one person."
    )


def heterogeneous(found: pd.DataFrame) -> pd.DataFrame:
    """Those of the peaks whose cohorts differ, with Bonferroni's correction for their number."""
    return found[found["p_heterogeneity"] * len(found) <= LEVEL]


def peak_warnings(peaks: pd.DataFrame) -> list[str]:
    found = significant(peaks)
    doubts = {
        "The cohorts' effects differ at {}; see the forest plot and the random effect.": (
            heterogeneous(found)
        ),
        "Only one cohort has the test at the peak at {}, which is so not replicated.": (
            found[found["cohorts"] == 1]
        ),
        (
            "Some cohort's ancestry is implausible at or beside the peak at {}, which may so be an "
            "artefact; see flagged_regions.tsv."
        ): found[found["flagged"] == 1],
    }
    return [
        text.format(some(rows["locus"] + " for " + rows["outcome"]))
        for text, rows in doubts.items()
        if len(rows)
    ]
