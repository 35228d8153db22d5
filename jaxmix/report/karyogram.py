"""One person's chromosomes, painted by ancestry."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from jaxmix.data.sites import runs
from jaxmix.report import style
from jaxmix.report.genome import WIDEST_GAP, in_mb_or_cm

_COPY_HEIGHT = 0.38  # of the distance between chromosomes
_LEAST_WIDTH = 0.01  # of the axis, for a chromosome with one locus
_MOST_STEPS = 300  # painted on one chromosome


def size_for(n_chromosomes: int) -> tuple[float, float]:
    return style.WIDE[0], float(np.clip(1.0 + 0.2 * n_chromosomes, 2.0, 9.0))


def draw_karyogram(
    ax: Axes, places: pd.DataFrame, copies: np.ndarray, colours: Mapping[str, str]
) -> Axes:
    """``places`` have chrom, cm and bp, which may be missing.

    ``copies`` are [places, ancestries], and ``colours`` are by their labels, in the same order.
    """
    cm = places["cm"].to_numpy(float)
    x, unit = in_mb_or_cm(places)
    least_width = _LEAST_WIDTH * max(x.max(), 1)
    chromosomes = runs(places["chrom"].to_numpy())

    shapes: list[list[np.ndarray]] = [[] for _ in colours]
    dividers = []
    for number, run in enumerate(chromosomes):
        rows = np.arange(run.start, run.stop)
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_STEPS).round().astype(int))]
        sides = _sides(cm[rows], x[rows], least_width)
        stacked = np.cumsum(np.pad(copies[rows], [(0, 0), (1, 0)]), axis=1)
        levels = number + _COPY_HEIGHT * (1 - stacked)  # the axis runs downwards
        for k, own in enumerate(shapes):
            own += _outlines(sides, levels[:, k], levels[:, k + 1])
        dividers.append([(sides[0, 0], number), (sides[-1, 1], number)])

    entries = {}
    for (label, colour), own in zip(colours.items(), shapes, strict=True):
        entries[label] = ax.add_collection(PolyCollection(own, facecolors=colour, linewidths=0))
    ax.add_collection(LineCollection(dividers, colors="white", linewidths=0.6))
    style.name_ticks(ax.yaxis, [places["chrom"].iloc[run.start] for run in chromosomes])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(xlim=(0, x.max() + least_width), ylim=(len(chromosomes) - 0.4, -0.6))
    ax.set(xlabel=f"Position ({unit})", ylabel="Chromosome")
    style.legend(ax, entries)
    return ax


def _sides(cm: np.ndarray, x: np.ndarray, least_width: float) -> np.ndarray:
    """Where each locus's paint starts and ends, [loci, 2]: half way to its neighbours, if they are near."""
    if x[-1] == x[0]:
        edges = x[0] + np.linspace(0, least_width, len(x) + 1)
        return np.column_stack([edges[:-1], edges[1:]])
    share_of_gap = WIDEST_GAP / np.maximum(np.diff(cm), WIDEST_GAP) / 2
    reach = np.diff(x) * share_of_gap
    return np.column_stack([x - np.append(0, reach), x + np.append(reach, 0)])


def _outlines(sides: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    """A stepped polygon between the two levels, for each run of loci whose paint touches."""
    breaks = np.flatnonzero(~np.isclose(sides[1:, 0], sides[:-1, 1])) + 1
    outlines = []
    for piece in np.split(np.arange(len(sides)), breaks):
        x = sides[piece].ravel()
        out = np.column_stack([x, np.repeat(lower[piece], 2)])
        back = np.column_stack([x, np.repeat(upper[piece], 2)])[::-1]
        outlines.append(np.concatenate([out, back]))
    return outlines
