"""The page of a fit. Its top is in ``page_overview``, and its methods paragraph in ``page_methods``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from jaxmix.mapping import check_plots, people_plots, plots
from jaxmix.mapping.page_dense import panel_fit
from jaxmix.mapping.page_methods import methods
from jaxmix.mapping.page_overview import overview
from jaxmix.mapping.scans import FittedScan, ranked_peaks
from jaxmix.report import karyogram, style
from jaxmix.report.admixture import admixture_parts
from jaxmix.report.content import Page, Part, Picture, Section, Table, interval
from jaxmix.report.parts import parameter_table
from jaxmix.report.signals import draw_close_up, draw_manhattan
from jaxmix.report.traces import draw_trace
from jaxmix.results.base import Result

# A plot takes about a tenth of a second, so their number is bounded.
_MOST_SCANS = 8
_MOST_CLOSE_UPS = 12
_MOST_QQ = 4
_MOST_EXCLUSIONS = 3
_MOST_TRACES = 6

# A karyogram needs whole chromosomes, and not unlinked loci.
_MOST_PAINTED = 40
_LEAST_LOCI_TO_PAINT = 5  # on a chromosome, on average

_SCAN_CAPTIONS = {
    "affected_only": "Above zero, cases have more of this ancestry at the locus than their admixture predicts.",
    "ancestry_association": "Above zero, this ancestry at the locus raises the outcome, given overall admixture.",
}
_EXTRA_TESTS = {
    "allelic_association": "Alleles and the outcome",
    "haplotype_association": "Haplotypes and the outcome",
    "allelic_given_ancestry": "Alleles and the outcome, given locus ancestry",
    "admixture_association": "Overall admixture and the outcome",
    "misspecified_freqs": "Misspecified allele frequencies",
    "hardy_weinberg": "Hardy-Weinberg equilibrium",
    "residual_ld": "Residual LD between neighbours",
}
# The columns that name a row of an extra test, after its marker or locus, and the word before each.
_ROW_LABELS = {
    "allele": "allele ",
    "next_locus": "with ",
    "haplotype": "haplotype ",
    "population": "",
    "outcome": "",
}


def page(fit: Result) -> Page:
    scans = FittedScan.by_strength(fit)
    sections = []
    if scans:
        parts = [_manhattan(scans[0]), *_close_ups(fit), *_scans(scans), *_qq(scans)]
        sections.append(Section("Genome scan", [*parts, _thresholds(fit)]))
        sections.append(Section("Information and exclusion", _maps(scans[0])))
    if len(fit.run["populations"]) > 1:
        sections.append(Section("Ancestry", _ancestry(fit)))
    if "dense" in fit.run:
        sections.append(Section("Fit of the panel", panel_fit(fit)))
    sections.append(Section("Parameters", _parameters(fit)))
    sections.append(Section("Checks", [_predictive_checks(fit), *_extra_tests(fit)]))
    return Page(overview(fit), sections, methods(fit))


def _scan_picture(
    plot: Callable[..., Axes],
    scan: FittedScan,
    size: tuple[float, float],
    caption: str,
    **options: Any,
) -> Picture:
    draw = partial(plot, scan.fit, test=scan.test, outcome=scan.outcome, **options)
    return Picture(draw, size, caption, fixed_margins=True)


def _scans(scans: list[FittedScan]) -> list[Part]:
    parts: list[Part] = [
        _scan_picture(plots.scan, scan, style.WIDE, _scan_caption(scan))
        for scan in scans[:_MOST_SCANS]
    ]
    if len(scans) > _MOST_SCANS:
        parts.append(f"jaxmix.plot.scan draws the other {len(scans) - _MOST_SCANS} scans.")
    return parts


def _scan_caption(scan: FittedScan) -> str:
    caption = _SCAN_CAPTIONS[scan.test]
    if len(scan.fit.run["populations"]) == 2:
        caption += " The other ancestry has the opposite sign."
    return caption + _heavy_tail_remark(scan)


def _heavy_tail_remark(scan: FittedScan) -> str:
    rows = scan.rows
    beyond_threshold = rows["z"].abs() > 1.01 * scan.threshold["z"]
    not_significant = rows["p_adjusted"] > scan.threshold["level"]
    if (beyond_threshold & not_significant).any():
        return " Some tests beyond the threshold are not significant, as a rare ancestry's z has a heavy tail."
    return ""


def _manhattan(scan: FittedScan) -> Picture:
    caption = "The test with the strongest signal."
    if len(scan.fit.run["populations"]) == 2:
        caption += " Each point has the colour of the ancestry that raises the trait there."
    draw = partial(draw_manhattan, signals=scan.signals())
    return Picture(draw, style.WIDE, caption + _heavy_tail_remark(scan), fixed_margins=True)


def _close_ups(fit: Result) -> list[Part]:
    """One for each significant peak that has linked loci around it."""
    n_loci = fit.tables["loci"]["chrom"].value_counts()
    peaks = ranked_peaks(fit).query("significant")
    peaks = peaks[peaks["chrom"].map(n_loci) > 2]
    parts: list[Part] = []
    for peak in peaks.head(_MOST_CLOSE_UPS).itertuples():
        signals = FittedScan(fit, peak.test, peak.outcome).signals()
        caption = f"The peak at {peak.locus}, with the 95% interval for its position."
        draw = partial(draw_close_up, signals=signals, locus=peak.locus)
        parts.append(Picture(draw, style.HALF, caption, fixed_margins=True))
    if len(peaks) > _MOST_CLOSE_UPS:
        parts.append(f"jaxmix.plot.close_up draws the other {len(peaks) - _MOST_CLOSE_UPS} peaks.")
    return parts


def _qq(scans: list[FittedScan]) -> list[Picture]:
    caption = "With no effect, a point is in the band about 95% of the time. Linked tests leave it together, in runs."
    return [
        _scan_picture(plots.qq, scan, style.HALF, caption if number == 0 else "")
        for number, scan in enumerate(scans[:_MOST_QQ])
    ]


def _thresholds(fit: Result) -> Table:
    rows = [
        {
            "Scan": scan.title,
            "Threshold for |z|": scan.threshold["z"],
            "Threshold for p": scan.threshold["p"],
            "Effective tests": scan.threshold["effective_tests"],
            "Inflation": scan.inflation.get("factor"),
            "95% interval": interval(scan.inflation.get("low"), scan.inflation.get("high")),
        }
        for scan in FittedScan.every(fit)
        if scan.threshold
    ]
    note = (
        "Inflation is the median z squared over its value with no effect, once any significant "
        "top peak is taken out."
    )
    return Table("Thresholds and inflation", pd.DataFrame(rows), note)


def _maps(scan: FittedScan) -> list[Picture]:
    size = (style.WIDE[0], 2.4)
    caption = f"{scan.title}: observed over complete information. More markers would help most where it is low."
    information = _scan_picture(plots.fit_information, scan, size, caption)
    caption = (
        f"{scan.title}: an effect in the grey area is at least 100 times less likely than no effect. "
        "Lines join the tested positions, and between distant ones less is excluded; --grid-cm tests "
        "there too."
    )
    populations = list(scan.by_population())[:_MOST_EXCLUSIONS]
    exclusions = [
        _scan_picture(
            plots.exclusion, scan, size, caption if number == 0 else "", population=population
        )
        for number, population in enumerate(populations)
    ]
    return [information, *exclusions]


def _ancestry(fit: Result) -> list[Part]:
    bars, table = admixture_parts(
        fit.tables["admixture"], fit.run["populations"], people_plots.cases_and_controls(fit)
    )
    caption = "The person whose ancestries are most even."
    loci = fit.tables["loci"]
    n_chromosomes = loci["chrom"].nunique()
    if n_chromosomes <= _MOST_PAINTED and len(loci) >= _LEAST_LOCI_TO_PAINT * n_chromosomes:
        caption += " Each bar is both copies of a chromosome. Where one is split, its ancestry is uncertain."
        draw: Callable[..., Axes]
        draw, size = people_plots.karyogram, karyogram.size_for(n_chromosomes)
    else:
        caption += " Between whole copies, ancestry is uncertain."
        draw, size = people_plots.ancestry, (style.WIDE[0], 2.0)
    return [bars, Picture(partial(draw, fit), size, caption, fixed_margins=True), table]


def _parameters(fit: Result) -> list[Part]:
    summary = fit.tables["summary"]
    if summary.empty:
        return []
    if fit.run["approximate"]:
        return [
            parameter_table(summary),
            "The fast engine's draws are independent, so have no traces.",
        ]
    slowest_first = summary.sort_values("ess_bulk", kind="stable", na_position="first")["parameter"]
    traces = [
        Picture(
            partial(draw_trace, fit.arrays["posterior"], summary, name),
            style.SMALL,
            "",
            fixed_margins=True,
        )
        for name in slowest_first.head(_MOST_TRACES)
    ]
    text = "Traces of the parameters with the fewest effective draws, a colour for each chain. Chains should overlap."
    return [parameter_table(summary), text, *traces]


def _predictive_checks(fit: Result) -> Part:
    n_rows = len(check_plots.discrepancies(fit))
    if not n_rows:
        return "No posterior predictive check was run. Fit with --tests all to add those that the study allows."
    caption = (
        "Each discrepancy in data simulated from the model, less that in the real data: the median, "
        "and the central 50% and 95% of draws. A bar to the left of zero, and so a small p, means that "
        "the model misfits."
    )
    return Picture(
        partial(check_plots.predictive_checks, fit), (style.WIDE[0], 1.1 + 0.26 * n_rows), caption
    )


def _extra_tests(fit: Result) -> list[Table]:
    rows = [_strongest_of(name, fit.tables[name]) for name in _EXTRA_TESTS if name in fit.tables]
    if not rows:
        return []
    note = "Bonferroni's p allows for the rows of that file alone, as if they were independent."
    return [Table("Other tests", pd.DataFrame(rows), note)]


def _strongest_of(name: str, table: pd.DataFrame) -> dict[str, object]:
    """One extra test's row in the table of them all."""
    tested = table.dropna(subset="p")
    row: dict[str, object] = {
        "Test": _EXTRA_TESTS[name],
        "File": f"{name}.tsv",
        "Tests": len(tested),
    }
    if tested.empty:
        return row
    top = tested.loc[tested["p"].idxmin()]
    place = "marker" if "marker" in top else "locus"
    labels = [
        f"{word}{top[column]}"
        for column, word in {place: "", **_ROW_LABELS}.items()
        if pd.notna(top.get(column))
    ]
    return row | {
        "Strongest": ", ".join(labels),
        "p": top["p"],
        "Bonferroni p": min(top["p"] * len(tested), 1.0),
    }
