"""Plots of tests along the genome: z, quantiles of p, and the information behind them.

Labels are drawn as they are given, so pass any name from the data through ``style.literal``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxmix.report import style
from jaxmix.report.genome import Genome

_QQ_POINTS = 500
_ENTRIES_INSIDE = 6  # a QQ plot's legend with more stands outside the axes


class Track(NamedTuple):
    """A value at each position, drawn as one line."""

    label: str
    values: ArrayLike
    colour: str
    options: Mapping[str, Any] = {}  # matplotlib's, for a line that is to look otherwise


class Threshold(NamedTuple):
    """The |z| that a scan with no effect passes anywhere with probability ``level``."""

    level: float
    z: float


class ScanPeak(NamedTuple):
    """A significant peak."""

    label: str
    x: float  # on the genome's axis
    z: float
    interval: tuple[float, float] | None  # for its position on that axis, if it is to be shaded


def draw_scan(
    ax: Axes,
    genome: Genome,
    tracks: Sequence[Track],
    *,
    title: str,
    threshold: Threshold | None = None,
    peaks: Sequence[ScanPeak] = (),
    marks: Sequence[tuple[str, float]] = (),
) -> Axes:
    """Tracks of z, with the threshold, the peaks, and ``marks``: labels and places to point out."""
    entries = _draw_tracks(ax, genome, tracks)
    style.reference_line(ax)
    if threshold is not None:
        for z in (threshold.z, -threshold.z):
            line = ax.axhline(z, color=style.INK, linewidth=0.9, linestyle=(0, (5, 3)))
        entries[f"genome-wide {threshold.level:.0%}: |z| = {threshold.z:.2f}"] = line
    for peak in peaks:
        if peak.interval is not None:
            entries["95% interval"] = ax.axvspan(
                *peak.interval, color=style.PALE, linewidth=0, zorder=0
            )
        # A peak of an ancestry that is not shown may leave no trace in those that are.
        if threshold is None or abs(peak.z) >= 0.99 * threshold.z:
            _name_peak(ax, peak)
    for label, x in marks:
        entries[label] = ax.axvline(x, color=style.ALERT, linewidth=1, linestyle=":", zorder=1)
    ax.margins(y=0.13)
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.set_ylabel("z (standard deviations)")
    style.heading(ax, title)
    style.legend(ax, entries)
    return ax


def draw_information(ax: Axes, genome: Genome, tracks: Sequence[Track]) -> Axes:
    """Tracks of the share of the information on ancestry that the markers extract."""
    entries = _draw_tracks(ax, genome, tracks)
    ax.set(ylim=(0, 1.02), ylabel="Information extracted (%)")
    style.percent_ticks(ax.yaxis)
    style.heading(ax, "Information on ancestry")
    style.legend(ax, entries)
    return ax


def draw_qq(ax: Axes, tracks: Sequence[Track], *, title: str, note: str = "") -> Axes:
    """Tracks of p-values against those expected with no effect. ``note`` heads the legend."""
    entries = {track.label: _draw_quantiles(ax, track) for track in tracks}
    entries["no effect"] = ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, zorder=1)
    ax.set(xlabel=f"Expected {style.MINUS_LOG_P}", ylabel=f"Observed {style.MINUS_LOG_P}")
    ax.set(xlim=(0, None), ylim=(0, None))
    style.heading(ax, title)
    key = style.legend(
        ax, entries, inside="upper left" if len(entries) <= _ENTRIES_INSIDE else None
    )
    if note:
        key.set_title(note)
        key.get_title().set_fontsize("small")
        key.set_alignment("left")
    return ax


def _draw_tracks(ax: Axes, genome: Genome, tracks: Sequence[Track]) -> dict[str, Any]:
    """Returns the lines by label, for the legend."""
    genome.label(ax)
    return {
        track.label: genome.line(ax, track.values, track.colour, **track.options)
        for track in tracks
    }


def _name_peak(ax: Axes, peak: ScanPeak) -> None:
    """Beside its tip, towards the middle, so that neither a mark nor the edge cuts the name."""
    on_left = peak.x < np.mean(ax.get_xlim())
    ax.annotate(
        peak.label,
        xy=(peak.x, peak.z),
        xytext=(5 if on_left else -5, 2 * np.sign(peak.z)),
        textcoords="offset points",
        fontsize="small",
        ha="left" if on_left else "right",
        va="bottom" if peak.z > 0 else "top",
    )


def _draw_quantiles(ax: Axes, track: Track) -> Line2D:
    """Every one of the smallest p-values, and fewer of the rest, which overlap."""
    ordered = np.sort(pd.Series(track.values).dropna().to_numpy())
    ranks = np.arange(len(ordered))
    if len(ordered) > _QQ_POINTS:
        ranks = np.unique(np.geomspace(1, len(ordered), _QQ_POINTS).round().astype(int)) - 1
    expected = (ranks + 0.5) / max(len(ordered), 1)
    look: dict[str, Any] = {"marker": "o", "markersize": 3.4, "markeredgewidth": 0, "linestyle": ""}
    look |= {"color": track.colour, **track.options}
    (points,) = ax.plot(style.minus_log(expected), style.minus_log(ordered[ranks]), **look)
    return points
