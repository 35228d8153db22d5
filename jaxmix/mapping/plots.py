"""Plots of a fit's tests along the genome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from jaxmix.data.arguments import index_of
from jaxmix.mapping.scans import FittedScan
from jaxmix.report import style
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.qq import Band, draw_qq
from jaxmix.report.scans import ScanPeak, Threshold, Track, draw_information, draw_scan, peak_label
from jaxmix.report.signals import to_name
from jaxmix.report.style import literal
from jaxmix.results.base import Result


def scan(
    fit: Result,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    mark: str | Sequence[str] | Mapping[str, str] = (),
    ax: Axes | None = None,
) -> Axes:
    """Plot z along the genome, with its threshold. The significant peaks are named, or else the top one.

    Args:
        fit: A ``Fit``.
        test: "affected_only", "ancestry_association", "controls_only" or "case_control_difference".
            By default the first of these that the fit has.
        outcome: Its name. By default the first that has the test.
        population: The ancestry. By default each; of two, the one that raises the trait at the top
            peak.
        chrom: Show this chromosome alone, with the 95% interval for each significant peak's
            position.
        mark: Loci to point out, such as a candidate or a simulation's true locus; or a mapping of
            them to labels.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such scan, ancestry, chromosome or locus.

    Example:
        >>> jaxmix.plot.scan(fit, chrom=1, mark={"m5": "candidate"}).get_xlabel()
        'Position on chromosome 1 (cM)'
    """
    chosen = FittedScan.chosen(fit, test, outcome)
    shown = chosen.by_population(population, chrom)
    genome = _genome(shown)
    marks = _marks(mark, on_chromosome(chosen.rows, chrom), genome)
    threshold = (
        Threshold(chosen.threshold["level"], chosen.threshold["z"]) if chosen.threshold else None
    )
    return draw_scan(
        style.axes_for(ax, style.WIDE),
        genome,
        _tracks(fit, shown, "z"),
        title=_title(chosen),
        threshold=threshold,
        peaks=_peaks(chosen, shown, genome, with_intervals=chrom is not None),
        marks=marks,
    )


def qq(
    fit: Result, *, test: str | None = None, outcome: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a scan's p-values against those expected with no effect, and give its inflation.

    The band allows for the correlation of linked tests. Beside an affected-only scan the controls'
    p-values are drawn too, which should keep to it.

    Args:
        fit: A ``Fit``.
        test: As in ``scan``.
        outcome: As in ``scan``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such scan.

    Example:
        >>> jaxmix.plot.qq(fit, test="ancestry_association").get_title("left")
        'Ancestry association test of case'
    """
    chosen = FittedScan.chosen(fit, test, outcome)
    tracks = [
        track._replace(options={"zorder": 3}) for track in _tracks(fit, chosen.by_population(), "p")
    ]
    controls = chosen._replace(test="controls_only")
    if chosen.test == "affected_only" and controls.test in fit.tables and len(controls.rows):
        p = pd.concat(controls.by_population().values())["p"]
        tracks.append(Track("controls", p, style.GREY, {"marker": "x", "markeredgewidth": 0.7}))
    note = ""
    if chosen.inflation:
        note = "Inflation {factor:.2f} ({low:.2f} to {high:.2f})".format_map(chosen.inflation)
    band = Band.of_scan(np.column_stack([rows["z"] for rows in chosen.by_population().values()]))
    return draw_qq(style.axes_for(ax), tracks, band, title=_title(chosen), note=note)


def fit_information(
    fit: Result,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """``plot.information`` for a fit."""
    shown = FittedScan.chosen(fit, test, outcome).by_population(population, chrom)
    return draw_information(
        style.axes_for(ax, style.WIDE), _genome(shown), _tracks(fit, shown, "info_fraction")
    )


def exclusion(
    fit: Result,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the exclusion map: the effects of one ancestry that have a LOD of -2 or less at each locus.

    Args:
        fit: A ``Fit``.
        test: As in ``scan``.
        outcome: As in ``scan``.
        population: The ancestry. By default that of the top peak.
        chrom: Show this chromosome alone.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such scan, ancestry or chromosome.

    Example:
        >>> jaxmix.plot.exclusion(fit, population="AFR").get_yscale()
        'log'
    """
    chosen = FittedScan.chosen(fit, test, outcome)
    population = population or chosen.leading_population()
    rows = chosen.by_population(population, chrom)[population]
    genome = Genome(rows["chrom"], rows["cm"])
    bounds = rows[["exclude_below", "exclude_above"]].to_numpy(float).T
    is_ratio = chosen.scale != "difference"

    ax = style.axes_for(ax, style.WIDE)
    if is_ratio:
        doublings = float(np.clip(_reach(np.log2(bounds.clip(1e-30, 1e30))), 0.65, 8))
        limits = np.exp2([-doublings, doublings])
        _ratio_axis(ax, doublings)
    else:
        limits = _reach(bounds) * np.array([-1, 1])

    # A bound far outside the axes, or infinite, is brought to just outside them.
    bottom, top = limits
    bounds = bounds.clip(bottom - abs(bottom) / 2, 2 * top)
    colour = style.colours(fit.run["populations"])[population]
    for bound, limit in zip(bounds, limits, strict=True):
        shaded = genome.fill(ax, bound, limit, style.PALE)
        line = genome.line(ax, bound, colour, linewidth=1)
    genome.label(ax, bands=False)
    style.reference_line(ax, 1 if is_ratio else 0)
    units = "" if is_ratio else f" in {literal(chosen.outcome)}"
    ax.set(ylim=limits, ylabel=f"{chosen.scale.capitalize()}{units},\n2 copies against 0")
    style.heading(ax, "Exclusion map")
    style.legend(
        ax, {f"bounds for {literal(population)}": line, "excluded at LOD \N{MINUS SIGN}2": shaded}
    )
    return ax


def _title(chosen: FittedScan) -> str:
    return chosen._replace(outcome=literal(chosen.outcome)).title


def _genome(shown: Mapping[str, pd.DataFrame]) -> Genome:
    """Every population has the same positions."""
    rows = next(iter(shown.values()))
    return Genome(rows["chrom"], rows["cm"])


def _tracks(fit: Result, shown: Mapping[str, pd.DataFrame], column: str) -> list[Track]:
    colours = style.colours(fit.run["populations"])
    return [Track(literal(name), rows[column], colours[name]) for name, rows in shown.items()]


def _marks(
    mark: str | Sequence[str] | Mapping[str, str], rows: pd.DataFrame, genome: Genome
) -> list[tuple[str, float]]:
    if isinstance(mark, str):
        mark = [mark]
    labels = mark if isinstance(mark, Mapping) else {locus: locus for locus in mark}
    loci = rows["locus"].tolist()
    marks = []
    for locus, label in labels.items():
        row = rows.iloc[index_of("mark", locus, loci)]
        marks.append((literal(label), genome.place(row["chrom"], row["cm"])))
    return marks


def _peaks(
    chosen: FittedScan, shown: Mapping[str, pd.DataFrame], genome: Genome, *, with_intervals: bool
) -> list[ScanPeak]:
    """The peaks to name, of those in view. Of two ancestries, either shows the other's as a trough."""
    rows = pd.concat(shown.values())
    mirrored = len(chosen.fit.run["populations"]) == 2
    named = chosen.peaks
    named = named[named["chrom"].isin(rows["chrom"])]
    named = named[named["population"].isin(shown) | mirrored]
    peaks = []
    for peak in to_name(named).itertuples():
        track = shown.get(peak.population, rows)
        z = track["z"][track["locus"] == peak.locus].iloc[0]
        interval = (peak.cm_from, peak.cm_to) if with_intervals and peak.significant else None
        x = genome.place(peak.chrom, peak.cm)
        peaks.append(ScanPeak(peak_label(peak.locus, peak.population), x, z, interval))
    return peaks


def _reach(effects: np.ndarray) -> float:
    """How far from 0 an axis must go to show these effects, without being stretched by a few."""
    sizes = np.abs(effects[np.isfinite(effects)])
    if not len(sizes):
        return 1.0
    return min(1.1 * sizes.max(), 3 * np.median(sizes))


def _ratio_axis(ax: Axes, doublings: float) -> None:
    """A log scale that reaches so many doublings either way, with ticks such as 1/2, 1 and 2."""
    if doublings < 2.1:
        ratios = np.array([1.5, 2, 3, 4])
    elif doublings < 4:
        ratios = np.array([2, 4, 8])
    else:
        ratios = np.array([4, 16, 64])
    ratios = ratios[ratios < np.exp2(doublings)]
    ax.set_yscale("log")
    ax.set_yticks([*(1 / ratios[::-1]), 1, *ratios])
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda ratio, _: f"{ratio:g}" if ratio >= 1 else f"1/{1 / ratio:g}")
    )
    ax.yaxis.set_minor_locator(NullLocator())
