"""Plots of tests along the genome: z, and the information behind it.

Labels are drawn as they are given, so pass any name from the data through ``style.literal``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxmix.report import style
from jaxmix.report.genome import Genome
from jaxmix.report.style import literal

_LINE_HEIGHT = 0.07  # of the axes
_NAMES_TO_THE_RIGHT = 0.65  # of the axes; a peak beyond has its name on its left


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
    """A peak that is to be named."""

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
    for label, x in marks:
        entries[label] = style.mark_line(ax, x)
    ax.margins(y=0.13)
    name_peaks(ax, peaks)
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


def _draw_tracks(ax: Axes, genome: Genome, tracks: Sequence[Track]) -> dict[str, Any]:
    """Returns the lines by label, for the legend."""
    genome.label(ax)
    return {
        track.label: genome.line(ax, track.values, track.colour, **track.options)
        for track in tracks
    }


def peak_label(locus: str, population: str) -> str:
    return f"{literal(locus, 24)} ({literal(population, 12)})"


def name_peaks(ax: Axes, peaks: Sequence[ScanPeak]) -> None:
    """Beside each tip, towards the middle. A name that would overlap an earlier one is left out."""
    left, right = ax.get_xlim()
    line_height = _LINE_HEIGHT * np.ptp(ax.get_ylim())
    taken: list[tuple[float, float, float]] = []  # the start, end and height of each name
    for peak in peaks:
        if not np.isfinite(peak.z):
            continue
        on_left = peak.x < left + _NAMES_TO_THE_RIGHT * (right - left)
        width = style.letter_points() * len(peak.label) * (right - left) / style.width_in_points(ax)
        start = peak.x if on_left else peak.x - width
        end = start + width
        if any(start < b and a < end and abs(z - peak.z) < line_height for a, b, z in taken):
            continue
        taken.append((start, end, peak.z))
        ax.annotate(
            peak.label,
            xy=(peak.x, peak.z),
            xytext=(5 if on_left else -5, 2 * np.sign(peak.z)),
            textcoords="offset points",
            fontsize="small",
            ha="left" if on_left else "right",
            va="bottom" if peak.z > 0 else "top",
        )
