"""The page of one peak."""

from __future__ import annotations

from functools import partial

from jaxmix.mapping.peak import plots
from jaxmix.report import style
from jaxmix.report.content import Overview, Page, Picture, Section, quoted
from jaxmix.report.parts import converged_or_not
from jaxmix.results.base import Result


def page(peak: Result, *, estimates: list[str], precision: str) -> Page:
    """``estimates`` and ``precision`` are sentences of the headline."""
    row = peak.tables["peak"].iloc[0]
    overview = Overview(
        title="Effect and position of a peak",
        finding=f"{row['population']} ancestry near {row['locus']} on chromosome {row['chrom']}",
        details=[
            f"From the {row['test'].replace('_', ' ')} test of {quoted(row['outcome'])}.",
            *estimates,
        ],
        checks=[converged_or_not(peak.run["converged"], precision)],
    )
    pictures = [
        Picture(
            partial(plots.peak_position, peak),
            style.HALF,
            "Where the locus lies, if the region has one.",
        ),
        Picture(
            partial(plots.peak_effect, peak), style.HALF, "Its effect, averaged over its position."
        ),
    ]
    method = (
        "refitting the model with the locus in it"
        if row["method"] == "refit"
        else "reweighting the fit's draws"
    )
    methods = (
        f"One locus with an effect of {row['population']} ancestry was added to the model of Hoggart "
        f"et al. (2004), with a uniform prior on its position within {peak.run['settings']['within_cm']:.3g} "
        f"cM of {row['locus']} and a normal prior on its effect. Their posterior was found by {method}."
    )
    return Page(overview, [Section("Posterior", pictures)], methods)
