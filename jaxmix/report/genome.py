"""The genome as one horizontal axis."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from jaxmix.data.arguments import index_of
from jaxmix.report.style import BAND, MANY_POINTS, letter_points, literal, width_in_points

_UNLINKED_RUN = 12  # so many chromosomes in a row with one position each are shown as one group
_FEW_POSITIONS = 80  # up to so many are each given a dot
# cM; nothing is drawn across a wider one, of which the markers say next to nothing
WIDEST_GAP = 40
_SPACER = 0.008  # of the genome's length: the room between chromosomes, and the width of a bar
_DIGIT_WIDTH = 1.18  # over that of a usual letter


def on_chromosome(table: pd.DataFrame, chrom: str | int | None) -> pd.DataFrame:
    """The rows of one chromosome, or all."""
    if chrom is None:
        return table
    index_of("chrom", str(chrom), table["chrom"].unique().tolist())
    return table[table["chrom"] == str(chrom)]


def in_mb_or_cm(places: pd.DataFrame) -> tuple[np.ndarray, str]:
    """The positions of ``places`` and their unit: Mb if every bp is known, and otherwise cM."""
    mb = places["bp"].to_numpy(float, na_value=np.nan) / 1e6
    return (mb, "Mb") if np.isfinite(mb).all() else (places["cm"].to_numpy(float), "cM")


class _Stretch(NamedTuple):
    """A stretch of the axis that bears one name."""

    start: float
    end: float
    name: str


class Genome:
    """Positions in map order, with the chromosomes end to end. One chromosome alone keeps its cM.

    A chromosome with a single position is called lone. A piece is a run of positions that a line
    joins: it ends with its chromosome or at a wide gap.
    """

    def __init__(self, chrom: ArrayLike, cm: ArrayLike) -> None:
        cm = np.asarray(cm, float)
        self._chromosome, names = pd.factorize(np.asarray(chrom, object))  # of each position
        self._names = list(names)
        step = np.diff(self._chromosome, prepend=-1)
        first = np.flatnonzero(step)
        lengths = np.maximum.reduceat(cm, first) - cm[first]
        self._total_cm = float(lengths.sum())
        self._lone = lengths == 0

        widths = self._widths(lengths)
        self._edges = np.append(0, np.cumsum(widths))
        # Added to its cM, this puts each chromosome in the middle of its room.
        self._shift = self._edges[:-1] + (widths - lengths) / 2 - cm[first]
        if len(names) == 1:
            self._edges = self._edges - self._shift
            self._shift = np.zeros(1)
        self.x = cm + self._shift[self._chromosome]

        after_gap = np.diff(cm, prepend=cm[0]) > WIDEST_GAP
        self._piece = np.cumsum((step > 0) | after_gap)

    def _widths(self, lengths: np.ndarray) -> np.ndarray:
        """The room for each chromosome: short and lone ones get enough to be seen."""
        scale = self._total_cm or 1.0
        least_share = 0.03 if len(lengths) < 12 else 0.01
        narrowest = scale * min(least_share, 0.5 / len(lengths))
        widths = np.maximum(lengths + _SPACER * scale, narrowest)
        widths[self._lone] = scale * min(0.08, 0.6 / max(self._lone.sum(), 1))
        return widths

    def place(self, chrom: str, cm: float) -> float:
        """Where a position lies on the axis."""
        return cm + self._shift[self._names.index(chrom)]

    def line(self, ax: Axes, y: ArrayLike, colour: str, **options: Any) -> Line2D:
        """A line along each piece, with dots where it has no neighbour to join or positions are few."""
        x = _broken(self.x, self._piece)
        y = _broken(np.asarray(y, float), self._piece)
        defaults: dict[str, Any] = {
            "color": colour,
            "linewidth": 1.2,
            "rasterized": len(x) > MANY_POINTS,
        }
        (line,) = ax.plot(x, y, **(defaults | options))

        few = len(self.x) <= _FEW_POSITIONS
        absent = np.isnan(np.pad(y, 1, constant_values=np.nan))
        isolated = absent[:-2] & absent[2:]
        dotted = ~absent[1:-1] & (isolated | few)
        size = 3.6 if few else 2.4
        ax.plot(
            x[dotted],
            y[dotted],
            "o",
            color=colour,
            markersize=size,
            markeredgewidth=0,
            zorder=line.zorder,
        )
        return line

    def fill(self, ax: Axes, low: ArrayLike, high: ArrayLike, colour: str) -> PolyCollection:
        """The area between two tracks. A position with no neighbour to join is a bar."""
        isolated = np.bincount(self._piece)[self._piece] == 1
        lone = self._lone[self._chromosome]

        # A bar needs two points, its left and right sides, so its position is repeated.
        position = np.repeat(np.arange(len(self.x)), 1 + isolated)
        right_side = np.diff(position, prepend=-1) == 0
        x = self.x[position] + isolated[position] * (right_side - 0.5) * _SPACER * self._total_cm
        # That of a lone chromosome fills all its room.
        x = np.where(lone[position], self._edges[self._chromosome[position] + right_side], x)

        touching = lone & np.roll(lone, 1)  # these bars are one shape, so that no seam shows
        starts_shape = (np.diff(self._piece, prepend=0) > 0) & ~touching
        shape = np.cumsum(starts_shape)[position]

        def outline(track: ArrayLike) -> np.ndarray:
            return _broken(np.broadcast_to(track, self.x.shape)[position].astype(float), shape)

        return ax.fill_between(
            _broken(x, shape),
            outline(low),
            outline(high),
            color=colour,
            linewidth=0,
            rasterized=len(x) > MANY_POINTS,
        )

    def label(self, ax: Axes, *, bands: bool = True) -> None:
        """Name as many chromosomes as there is room for, and with ``bands`` shade every other one."""
        ax.set_xlim(self._edges[0], self._edges[-1])
        if len(self._names) == 1:
            ax.set_xlabel(f"Position on chromosome {literal(self._names[0])} (cM)")
            return
        stretches = self._stretches()
        if bands:
            boxes = [
                [(start, 0), (end, 0), (end, 1), (start, 1)] for start, end, _ in stretches[1::2]
            ]
            shade = PolyCollection(
                boxes, facecolors=BAND, linewidths=0, zorder=0, transform=ax.get_xaxis_transform()
            )
            ax.add_collection(shade, autolim=False)

        x_a_point = self._edges[-1] / width_in_points(ax)
        letter_width = _DIGIT_WIDTH * letter_points() * x_a_point
        ticks = {}
        free_from = -np.inf
        for start, end, name in stretches:
            middle = (start + end) / 2
            half_width = (len(name) + 0.5) * letter_width / 2
            if middle - half_width >= free_from:
                ticks[middle] = name
                free_from = middle + half_width
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
        ax.tick_params(axis="x", length=0)
        if self._total_cm:
            ax.set_xlabel(f"Chromosome (by genetic position; {self._total_cm:,.0f} cM in all)")
        else:
            ax.set_xlabel("Chromosome")

    def _stretches(self) -> list[_Stretch]:
        """One for each chromosome, but one for the whole of a long run of lone ones."""
        edges = self._edges
        changes = np.flatnonzero(np.diff(self._lone)) + 1
        stretches = []
        for run in np.split(np.arange(len(self._lone)), changes):
            if self._lone[run[0]] and len(run) >= _UNLINKED_RUN:
                stretches.append(
                    _Stretch(edges[run[0]], edges[run[-1] + 1], f"{len(run):,} unlinked loci")
                )
            else:
                stretches += [
                    _Stretch(edges[i], edges[i + 1], literal(self._names[i])) for i in run
                ]
        return stretches


def _broken(values: np.ndarray, piece: np.ndarray) -> np.ndarray:
    """The values with a NaN between pieces, at which matplotlib lifts its pen."""
    return np.insert(values, np.flatnonzero(np.diff(piece)) + 1, np.nan)
