"""A scan's p-values, whatever analysis made it: the Manhattan plot, and the close-up of a peak."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmix.data.arguments import index_of
from jaxmix.report import style
from jaxmix.report.genome import Genome, in_mb_or_cm
from jaxmix.report.scans import ScanPeak, name_peaks, peak_label
from jaxmix.report.style import literal

_NAMED_PEAKS = 8
_SMALL_POINT = 2.6
_LARGE_POINT = 3.6
_FEW_POSITIONS = 200
_BELOW_LEGEND = 0.86  # the share of a close-up's height
_CLOSE_UP_CM = 35.0  # on each side of a peak, at the least


class Signals(NamedTuple):
    """One test of one outcome, along the genome. Names are as they stand in the data."""

    title: str
    positions: pd.DataFrame  # locus, chrom, cm, and bp, which may be missing
    populations: list[str]
    z: np.ndarray  # [positions, populations]
    p: np.ndarray
    threshold: float | None  # the p that is significant genome-wide
    # Strongest first: locus, population, cm_from, cm_to, and whether it is ``significant``.
    peaks: pd.DataFrame
    flagged: Sequence[tuple[str, float]] = ()  # the chromosome and cM of each doubtful region

    @property
    def heights(self) -> np.ndarray:
        """-log10 p. Two ancestries are one test, which is given to the one that raises the trait."""
        heights = style.minus_log(self.p)
        if len(self.populations) != 2:
            return heights
        raising = (self.z[:, 1] > self.z[:, 0]).astype(int)
        return np.where(raising[:, None] == [0, 1], heights, np.nan)

    @property
    def top_locus(self) -> str:
        """A scan of controls lists no peaks."""
        if len(self.peaks):
            return self.peaks["locus"].iloc[0]
        return self.positions["locus"].iloc[np.nan_to_num(self.heights).max(axis=1).argmax()]

    def row_of(self, locus: str) -> int:
        return index_of("locus", locus, self.positions["locus"].tolist())


def to_name(peaks: pd.DataFrame) -> pd.DataFrame:
    """Of ``peaks`` in order of strength, the first significant ones, or else the strongest."""
    n_significant = int(peaks["significant"].sum())
    return peaks.head(np.clip(n_significant, 1, _NAMED_PEAKS))


def draw_manhattan(signals: Signals, *, ax: Axes | None = None) -> Axes:
    ax = style.axes_for(ax, style.WIDE)
    genome = Genome(signals.positions["chrom"], signals.positions["cm"])
    genome.label(ax)
    size = _LARGE_POINT if len(genome.x) <= _FEW_POSITIONS else _SMALL_POINT
    entries = _draw_points(ax, signals, genome.x, slice(None), size)
    for place in signals.flagged:
        entries["flagged region"] = style.mark_line(ax, genome.place(*place))
    _name(ax, signals, to_name(signals.peaks), genome.x)
    style.heading(ax, literal(signals.title, 80))
    style.legend(ax, entries)
    return ax


def draw_close_up(signals: Signals, locus: str | None, *, ax: Axes | None = None) -> Axes:
    """Around ``locus``, or else the strongest peak; in Mb if the chromosome's positions are known."""
    positions = signals.positions
    locus = signals.top_locus if locus is None else locus
    centre = positions.iloc[signals.row_of(locus)]
    peak = signals.peaks[signals.peaks["locus"] == locus].head(1)
    interval = peak[peak["significant"]][["cm_from", "cm_to"]].to_numpy(float).ravel()

    on_chromosome = (positions["chrom"] == centre["chrom"]).to_numpy()
    cm = positions["cm"].to_numpy(float)
    reach_cm = max([_CLOSE_UP_CM, *(1.5 * np.abs(interval - centre["cm"]))])
    in_view = on_chromosome & (np.abs(cm - centre["cm"]) <= reach_cm)
    x = np.full(len(positions), np.nan)
    x[on_chromosome], unit = in_mb_or_cm(positions[on_chromosome])

    ax = style.axes_for(ax)
    entries = _draw_points(ax, signals, x, in_view, _LARGE_POINT)
    if len(interval):
        start, end = np.interp(interval, cm[on_chromosome], x[on_chromosome])
        entries["95% interval"] = ax.axvspan(
            start, end, ymax=_BELOW_LEGEND, color=style.PALE, linewidth=0, zorder=0
        )
    ax.set_ylim(top=ax.get_ylim()[1] / _BELOW_LEGEND)
    _name(ax, signals, peak, x)
    ax.set_xlabel(f"Position on chromosome {literal(centre['chrom'])} ({unit})")
    style.heading(ax, literal(signals.title, 60))
    style.legend(ax, entries, inside="upper left", rows=2)
    return ax


def _draw_points(
    ax: Axes, signals: Signals, x: np.ndarray, rows: np.ndarray | slice, size: float
) -> dict[str, Any]:
    """The tests in these rows, and the threshold. Returns the artists by label, for the legend."""
    heights = signals.heights[rows]
    colours = style.colours(signals.populations)
    suffix = " raises" if len(signals.populations) == 2 else ""
    entries = {}
    for name, own in zip(signals.populations, heights.T, strict=True):
        if np.isnan(own).all():
            continue
        (entries[literal(name) + suffix],) = ax.plot(
            x[rows],
            own,
            "o",
            color=colours[name],
            markersize=size,
            markeredgewidth=0,
            rasterized=np.isfinite(heights).sum() > style.MANY_POINTS,
        )
    highest = np.nan_to_num(heights).max()
    if signals.threshold is not None:
        level = float(style.minus_log(signals.threshold))
        line = ax.axhline(level, color=style.INK, linewidth=0.9, linestyle=(0, (5, 3)))
        entries["genome-wide 5%"] = line
        highest = max(highest, level)
    ax.set(ylim=(0, 1.15 * max(highest, 1)), ylabel=style.MINUS_LOG_P)
    return entries


def _name(ax: Axes, signals: Signals, peaks: pd.DataFrame, x: np.ndarray) -> None:
    named = []
    for locus, population in peaks[["locus", "population"]].to_numpy():
        row = signals.row_of(locus)
        height = style.minus_log(signals.p[row, signals.populations.index(population)])
        named.append(ScanPeak(peak_label(locus, population), x[row], float(height), None))
    name_peaks(ax, named)
