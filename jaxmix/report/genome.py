"""The genome as one horizontal axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from jaxmix.data.arguments import index_of
from jaxmix.report.style import BAND, MANY_POINTS, literal, width_in_points

_UNLINKED_RUN = 12  # so many chromosomes in a row with one position each are shown as one group
_FEW_POSITIONS = 80
_WIDEST_GAP = 40  # cM; nothing is drawn across a wider one, of which the markers say next to nothing


def on_chromosome(table: pd.DataFrame, chrom: str | int | None) -> pd.DataFrame:
    """The rows of one chromosome, or all."""
    if chrom is None:
        return table
    index_of("chrom", str(chrom), table["chrom"].unique().tolist())
    return table[table["chrom"] == str(chrom)]


class Genome:
    """Positions in map order, with the chromosomes end to end. One chromosome alone keeps its own cM."""

    def __init__(self, chrom: Any, cm: Any) -> None:
        cm = np.asarray(cm, float)
        self._code, names = pd.factorize(np.asarray(chrom, object))
        self._names = list(names)
        first = np.flatnonzero(np.diff(self._code, prepend=-1))
        lengths = np.maximum.reduceat(cm, first) - cm[first]
        self._total, self._lone = float(lengths.sum()), lengths == 0
        scale = self._total or 1.0
        narrowest = scale * min(0.03 if len(names) < 12 else 0.01, 0.5 / len(names))
        widths = np.maximum(lengths + 0.008 * scale * ~self._lone, narrowest)
        widths[self._lone] = scale * min(0.08, 0.6 / max(self._lone.sum(), 1))
        self._edges = np.append(0, np.cumsum(widths))
        self._shift = self._edges[:-1] + (widths - lengths) / 2 - cm[first]
        if len(names) == 1:
            self._edges, self._shift = self._edges - self._shift, np.zeros(1)
        self.x = cm + self._shift[self._code]
        self._piece = np.cumsum((np.diff(self._code, prepend=-1) > 0) | (np.diff(cm, prepend=cm[0]) > _WIDEST_GAP))

    def place(self, chrom: str, cm: Any) -> Any:
        return cm + self._shift[self._names.index(chrom)]

    def line(self, ax: Axes, y: Any, colour: str, **options: Any) -> Line2D:
        """A line along each chromosome, with dots where it has no neighbour to join or positions are few."""
        x, y = self._broken(self.x, self._piece), self._broken(np.asarray(y, float), self._piece)
        options = {"color": colour, "linewidth": 1.2, "rasterized": len(x) > MANY_POINTS, **options}
        drawn = ax.plot(x, y, **options)[0]
        gap = np.isnan(np.pad(y, 1, constant_values=np.nan))
        dotted = ~gap[1:-1] & ((gap[:-2] & gap[2:]) | (len(self.x) <= _FEW_POSITIONS))
        size = 3.6 if len(self.x) <= _FEW_POSITIONS else 2.4
        ax.plot(x[dotted], y[dotted], "o", color=colour, markersize=size, markeredgewidth=0, zorder=drawn.zorder)
        return drawn

    def fill(self, ax: Axes, low: Any, high: Any, colour: str) -> Any:
        """The area between two tracks. A position with no neighbour to join is a bar."""
        alone, lone = np.bincount(self._piece)[self._piece] == 1, self._lone[self._code]
        index = np.repeat(np.arange(len(self.x)), 1 + alone)
        second = np.diff(index, prepend=-1) == 0
        x = self.x[index] + alone[index] * (second - 0.5) * 0.008 * self._total
        x = np.where(lone[index], self._edges[self._code[index] + second], x)
        touching = lone & np.roll(lone, 1)  # these bars are one shape, so that no seam shows
        piece = np.cumsum((np.diff(self._piece, prepend=0) > 0) & ~touching)[index]
        low, high = (self._broken(np.broadcast_to(y, self.x.shape)[index].astype(float), piece) for y in (low, high))
        options: dict[str, Any] = {"color": colour, "linewidth": 0, "rasterized": len(x) > MANY_POINTS}
        return ax.fill_between(self._broken(x, piece), low, high, **options)

    @staticmethod
    def _broken(values: np.ndarray, code: np.ndarray) -> np.ndarray:
        return np.insert(values, np.flatnonzero(np.diff(code)) + 1, np.nan)

    def label(self, ax: Axes, *, bands: bool = True) -> None:
        """Shade every other chromosome, and name as many as there is room for."""
        ax.set_xlim(self._edges[0], self._edges[-1])
        if len(self._names) == 1:
            ax.set_xlabel(f"Position on chromosome {literal(self._names[0])} (cM)")
            return
        groups = self._groups()
        if bands:
            boxes = [[(a, 0), (b, 0), (b, 1), (a, 1)] for a, b, _ in groups[1::2]]
            shade = PolyCollection(boxes, facecolors=BAND, linewidths=0, zorder=0, transform=ax.get_xaxis_transform())
            ax.add_collection(shade, autolim=False)
        letter = 5.2 * self._edges[-1] / width_in_points(ax)  # its width, in units of x
        ticks, free = {}, -np.inf
        for start, end, name in groups:
            middle, half = (start + end) / 2, (len(name) + 0.5) * letter / 2
            if middle - half >= free:
                ticks[middle], free = name, middle + half
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
        ax.tick_params(axis="x", length=0)
        ax.set_xlabel(
            f"Chromosome (by genetic position; {self._total:,.0f} cM in all)" if self._total else "Chromosome"
        )

    def _groups(self) -> list[tuple[float, float, str]]:
        groups, edges = [], self._edges
        for run in np.split(np.arange(len(self._lone)), np.flatnonzero(np.diff(self._lone)) + 1):
            if self._lone[run[0]] and len(run) >= _UNLINKED_RUN:
                groups.append((edges[run[0]], edges[run[-1] + 1], f"{len(run):,} unlinked loci"))
            else:
                groups += [(edges[i], edges[i + 1], literal(self._names[i])) for i in run]
        return groups
