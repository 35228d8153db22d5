"""Each person's overall admixture, as stacked bars and as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from jaxmix.report import style
from jaxmix.report.content import Picture, Table

_MOST_BARS = 800  # with more people, a bar is the mean of neighbours
_NAMED_PEOPLE = 40  # up to so many have their IDs on the axis
_LISTED_PEOPLE = 500  # in the page's table


def commonest_first(shares: np.ndarray) -> np.ndarray:
    """The order in which ancestries are stacked, from ``shares`` [people, populations]."""
    return np.argsort(-shares.mean(0), kind="stable")


def draw_admixture(
    admixture: pd.DataFrame,
    populations: Sequence[str],
    *,
    groups: Mapping[str, np.ndarray] | None = None,
    sort: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A stacked bar for each row of ``admixture``, which has an id and a column for each ancestry.

    With ``sort``, the rows of each of the ``groups`` stand together, in the order of the commonest
    ancestry. Without it the rows keep their order.
    """
    shares = admixture[list(populations)].to_numpy()
    n_people = len(shares)
    layers = commonest_first(shares)
    if groups is None or not sort:
        groups = {"": np.arange(n_people)}
    if sort:
        leading = shares[:, layers[0]]
        groups = {
            name: rows[np.argsort(-leading[rows], kind="stable")] for name, rows in groups.items()
        }
    order = np.concatenate(list(groups.values()))

    # No bar spans two groups.
    group_edges = np.cumsum([0, *map(len, groups.values())])
    even_edges = np.linspace(0, n_people, min(n_people, _MOST_BARS) + 1).round().astype(int)
    edges = np.union1d(even_edges, group_edges)
    heights = np.add.reduceat(shares[order][:, layers], edges[:-1]) / np.diff(edges)[:, None]
    tops = np.cumsum(heights, axis=1)

    ax = style.axes_for(ax, style.WIDE)
    colours = style.colours(populations)
    corners = edges.repeat(2)[1:-1]  # one stepped shape for each ancestry is far lighter than bars
    entries = {}
    for k, top, height in zip(layers, tops.T, heights.T, strict=True):
        layer = ax.fill_between(corners, (top - height).repeat(2), top.repeat(2), linewidth=0)
        layer.set_facecolor(colours[populations[k]])
        entries[style.literal(populations[k])] = layer
    ax.vlines(group_edges[1:-1], 0, 1, color="white", linewidth=3)
    if n_people <= _NAMED_PEOPLE:
        ax.vlines(edges[1:-1], 0, 1, color="white", linewidth=0.8)
        ids = admixture["id"].to_numpy()[order].tolist()
        style.name_ticks(ax.xaxis, ids, np.arange(n_people) + 0.5, rotation=90)
    else:
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

    label = "People, in input order"
    if sort:
        label = f"People, in order of {style.literal(populations[layers[0]])} ancestry"
    sizes = [f"{len(rows):,} {name}" for name, rows in groups.items() if name]
    if sizes:
        label += f": {', then '.join(sizes)}"
    ax.set(xlim=(0, n_people), ylim=(0, 1), xlabel=label, ylabel="Admixture (% of genome)")
    style.percent_ticks(ax.yaxis)
    style.heading(ax, "Overall admixture")
    style.legend(ax, entries)
    return ax


def admixture_parts(
    admixture: pd.DataFrame,
    populations: Sequence[str],
    groups: Mapping[str, np.ndarray] | None = None,
) -> tuple[Picture, Table]:
    """The bars and the table, for a page."""
    named = len(admixture) <= _NAMED_PEOPLE
    height = 3.6 if named else 2.6  # IDs need room
    bars = Picture(
        draw=partial(draw_admixture, admixture, populations, groups=groups),
        size=(style.WIDE[0], height),
        caption="Posterior means.",
        fixed_margins=not named,
    )
    table = Table(
        "Admixture of each person", admixture, file="admixture", most=_LISTED_PEOPLE, folded=True
    )
    return bars, table
