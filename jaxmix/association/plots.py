"""Plots of a scan of many outcomes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from jaxmix.association.summary import LEVEL, ranked_peaks
from jaxmix.data import InputError
from jaxmix.data.arguments import index_of
from jaxmix.report import style
from jaxmix.report.genome import Genome
from jaxmix.report.qq import Band, draw_qq
from jaxmix.report.scans import ScanPeak, Threshold, Track, draw_scan, peak_label
from jaxmix.report.signals import Signals, to_name
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

_NAMED_PEAKS = 8


class _OneOutcome(NamedTuple):
    """What the plots of one outcome look up."""

    row: pd.Series  # of the table of outcomes
    tests: xr.Dataset
    peaks: pd.DataFrame  # strongest first, with the column ``significant``
    colours: dict[str, str]  # of the ancestries that are shown

    @classmethod
    def chosen(
        cls, scan: Result, outcome: str | None, population: str | None = None
    ) -> _OneOutcome:
        require_result(scan, "scan", "meta")
        peaks = ranked_peaks(scan)
        if not len(peaks):
            raise InputError("every outcome of this part of the scan was skipped")
        outcomes = scan.tables["outcomes"]
        name = peaks["outcome"].iloc[0] if outcome is None else outcome
        number = index_of("outcome", name, outcomes["outcome"].tolist())
        row = outcomes.iloc[number]

        shown = list(scan.run["populations"])
        colours = style.colours(shown)
        if population is not None:
            shown = [shown[index_of("population", population, shown)]]
        elif len(shown) == 2:  # they mirror each other
            shown = [row["top_population"]]
        tests = scan.arrays["association"].to_dataset().isel(outcome=number)
        own_peaks = peaks[peaks["outcome"] == row["outcome"]]
        own_peaks = own_peaks.assign(significant=own_peaks["p_adjusted"] <= LEVEL)
        return cls(row, tests, own_peaks, {name: colours[name] for name in shown})

    def tracks(self, values: xr.DataArray) -> list[Track]:
        return [
            Track(literal(name), values.sel(population=name).to_numpy(), colour)
            for name, colour in self.colours.items()
        ]


def _normal_z(z: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The z whose normal p is this one, so that one threshold serves a skewed score too."""
    return np.where(p > 0, -np.sign(z) * special.ndtri(p / 2), z)


def _genome(tests: xr.Dataset) -> Genome:
    return Genome(tests["chrom"].to_numpy(), tests["cm"].to_numpy())


def _flagged(scan: Result, tests: xr.Dataset) -> list[tuple[str, float]]:
    """The chromosome and middle of each flagged region that is on a chromosome of these tests."""
    regions = scan.tables["flagged_regions"]
    regions = regions[regions["chrom"].isin(tests["chrom"].to_numpy())]
    return list(zip(regions["chrom"], (regions["cm_from"] + regions["cm_to"]) / 2, strict=True))


def outcome_scan(
    scan: Result,
    outcome: str | None = None,
    *,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one outcome's z along the genome, with its threshold and its significant peaks, or its top one.

    Where p is the saddlepoint's, the z that is drawn is the normal one with that p.

    Args:
        scan: A ``CohortScan`` or a ``MetaAnalysis``.
        outcome: Its name. By default the one with the strongest peak.
        population: The ancestry. By default each; of two, the one that raises the trait at the top.
        chrom: Show this chromosome alone, with the 95% interval for each significant peak's
            position.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The scan has no such outcome, ancestry or chromosome.

    Example:
        >>> jaxmix.plot.outcome_scan(cohort, "height", chrom=1).get_xlabel()
        'Position on chromosome 1 (cM)'
    """
    chosen = _OneOutcome.chosen(scan, outcome, population)
    tests = chosen.tests
    peaks = chosen.peaks
    peaks = peaks[peaks["population"].isin(chosen.colours) | (len(scan.run["populations"]) == 2)]
    if chrom is not None:
        chromosomes = tests["chrom"].to_numpy()
        index_of("chrom", str(chrom), pd.unique(chromosomes).tolist())
        tests = tests.isel(locus=chromosomes == str(chrom))
        peaks = peaks[peaks["chrom"] == str(chrom)]
    genome = _genome(tests)
    z = tests["z"].copy(data=_normal_z(tests["z"].to_numpy(), tests["p"].to_numpy()))

    named = []
    for peak in to_name(peaks).to_dict("records"):
        shown = (
            peak["population"]
            if peak["population"] in chosen.colours
            else next(iter(chosen.colours))
        )
        x, start, end = (
            genome.place(peak["chrom"], peak[name]) for name in ("cm", "cm_from", "cm_to")
        )
        height = float(z.sel(locus=peak["locus"], population=shown))
        interval = (start, end) if chrom is not None and peak["significant"] else None
        named.append(ScanPeak(peak_label(peak["locus"], peak["population"]), x, height, interval))

    return draw_scan(
        style.axes_for(ax, style.WIDE),
        genome,
        chosen.tracks(z),
        title=literal(chosen.row["outcome"]),
        threshold=Threshold(LEVEL, float(-special.ndtri(chosen.row["threshold_p"] / 2))),
        peaks=named,
        marks=[("flagged region", genome.place(*middle)) for middle in _flagged(scan, tests)],
    )


def outcome_signals(scan: Result, outcome: str | None = None) -> Signals:
    chosen = _OneOutcome.chosen(scan, outcome)
    tests = chosen.tests.transpose("locus", "population", ...)
    places = {name: tests[name].to_numpy() for name in ("locus", "chrom", "cm")}
    bp = tests["bp"].to_numpy() if "bp" in tests.coords else np.nan
    return Signals(
        title=chosen.row["outcome"],
        positions=pd.DataFrame(places).assign(bp=bp),
        populations=list(scan.run["populations"]),
        z=tests["z"].to_numpy(),
        p=tests["p"].to_numpy(),
        threshold=chosen.row["threshold_p"],
        peaks=chosen.peaks,
        flagged=_flagged(scan, tests),
    )


def outcome_qq(scan: Result, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot one outcome's p-values against those expected with no effect, and give its inflation.

    Args:
        scan: A ``CohortScan`` or a ``MetaAnalysis``.
        outcome: Its name. By default the one with the strongest peak.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The scan has no such outcome.

    Example:
        >>> jaxmix.plot.outcome_qq(cohort, "height").get_title("left")
        'height'
    """
    chosen = _OneOutcome.chosen(scan, outcome)
    return draw_qq(
        style.axes_for(ax),
        chosen.tracks(chosen.tests["p"]),
        Band.of_scan(np.column_stack([track.values for track in chosen.tracks(chosen.tests["z"])])),
        title=literal(chosen.row["outcome"]),
        note=f"Inflation {chosen.row['inflation']:.2f}",
    )


def outcome_peaks(scan: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the peaks of all the outcomes along the genome, by their genome-wide p.

    Args:
        scan: A ``CohortScan`` or a ``MetaAnalysis``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result is not a scan.

    Example:
        >>> jaxmix.plot.outcome_peaks(cohort).get_title("left")
        'The peaks of 2 outcomes'
    """
    require_result(scan, "scan", "meta")
    ax = style.axes_for(ax, style.WIDE)
    genome = _genome(scan.arrays["association"].to_dataset())
    genome.label(ax)
    peaks = ranked_peaks(scan)
    x = np.array([genome.place(chrom, cm) for chrom, cm in peaks[["chrom", "cm"]].to_numpy()])
    y = style.minus_log(peaks["p_adjusted"])
    entries = {}
    for name, colour in style.colours(scan.run["populations"]).items():
        own = (peaks["population"] == name).to_numpy()
        (entries[literal(name)],) = ax.plot(
            x[own], y[own], "o", color=colour, markersize=4, markeredgewidth=0
        )

    n_outcomes = max(len(scan.tables["outcomes"]), 1)
    lines = {
        "5% for one outcome": (LEVEL, style.GREY),
        "5% for all": (LEVEL / n_outcomes, style.INK),
    }
    for label, (level, colour) in lines.items():
        entries[label] = ax.axhline(
            -np.log10(level), color=colour, linewidth=0.9, linestyle=(0, (5, 3))
        )
    ax.set(
        ylim=(0, 1.15 * max([*y, -np.log10(LEVEL / n_outcomes)])),
        ylabel=f"Genome-wide {style.MINUS_LOG_P}",
    )
    _name_outcomes(ax, x, y, peaks["outcome"][peaks["p_all_outcomes"] <= LEVEL].tolist())
    style.heading(ax, f"The peaks of {n_outcomes:,} outcomes")
    style.legend(ax, entries)
    return ax


def _name_outcomes(ax: Axes, x: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    """The first points have these names. One that would overlap a stronger one's is left out."""
    taken: list[tuple[float, float]] = []
    for name, *place in zip(names[: 3 * _NAMED_PEAKS], x, y, strict=False):
        across, up = ax.transLimits.transform(place)
        if any(abs(across - a) < 0.15 and abs(up - b) < 0.07 for a, b in taken):
            continue
        taken.append((across, up))
        side = 1 if across < 0.85 else -1
        ax.annotate(
            literal(name, 24),
            (place[0], place[1]),
            xytext=(5 * side, 0),
            textcoords="offset points",
            fontsize="small",
            ha="left" if side > 0 else "right",
            va="center",
        )


def draw_inflation(scan: Result, *, ax: Axes | None = None) -> Axes:
    """Each outcome's inflation against its size, for the page."""
    ax = style.axes_for(ax)
    outcomes = scan.tables["outcomes"]
    size = outcomes["cases"].astype(float).fillna(outcomes["n"])
    ax.semilogx(
        size,
        outcomes["inflation"],
        "o",
        color=style.ACCENT,
        markersize=3.5,
        markeredgewidth=0,
        alpha=0.7,
    )
    style.reference_line(ax, 1)
    ax.set(
        xlabel="Cases, or people with a quantitative outcome",
        ylabel="Inflation",
        ylim=(0, 1.3 * outcomes["inflation"].max()),
    )
    style.heading(ax, "Inflation of each outcome")
    return ax


def draw_top_quantiles(scan: Result, *, ax: Axes | None = None) -> Axes:
    """The outcomes' smallest genome-wide p, which are uniform if nothing is there, for the page."""
    track = Track("outcomes", scan.tables["outcomes"]["top_p_adjusted"], style.ACCENT)
    band = Band.of_independent(len(scan.tables["outcomes"]))
    return draw_qq(style.axes_for(ax), [track], band, title="Each outcome's best genome-wide p")
