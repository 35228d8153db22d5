"""The page of one peak."""

from __future__ import annotations

from functools import partial

from jaxmix.mapping.peak import plots
from jaxmix.mapping.peak.result import Peak
from jaxmix.report import style
from jaxmix.report.content import Overview, Picture, Section, converged_or_not, quoted


def overview(peak: Peak) -> Overview:
    row, (_, *details, length) = peak.summary, peak.headline().splitlines()
    finding = f"{row['population']} ancestry near {row['locus']} on chromosome {row['chrom']}"
    details.insert(0, f"From the {row['test'].replace('_', ' ')} test of {quoted(row['outcome'])}.")
    check = converged_or_not(peak.run["converged"], length)
    return Overview("Effect and position of a peak", finding, details, [check])


def sections(peak: Peak) -> list[Section]:
    pictures = [
        Picture(partial(plots.peak_position, peak), style.HALF, "Where the locus lies, if the region has one."),
        Picture(partial(plots.peak_effect, peak), style.HALF, "Its effect, averaged over its position."),
    ]
    return [Section("Posterior", pictures)]


def methods(peak: Peak) -> str:
    row = peak.summary
    how = "refitting the model with the locus in it" if row["method"] == "refit" else "reweighting the fit's draws"
    return (
        f"One locus with an effect of {row['population']} ancestry was added to the model of Hoggart et al. (2004), "
        f"with a uniform prior on its position within {peak.run['settings']['within_cm']:.3g} cM of {row['locus']} and "
        f"a normal prior on its effect. Their posterior was found by {how}."
    )
