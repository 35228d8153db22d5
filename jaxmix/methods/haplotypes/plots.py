"""Plots of a haplotype analysis."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from jaxmix.data.arguments import whole_number
from jaxmix.methods.haplotypes.lookup import Leaves, linkage_and_labels
from jaxmix.report import style
from jaxmix.results.base import Result, require_result

NAMED_LEAVES = 40
_LONGEST = 100  # letters, since haplotypes may differ only in the last


def height_for(rows: int) -> float:
    """In inches, of a plot with a line of text for each row."""
    return max(style.HALF[1], 1 + 0.16 * min(rows, NAMED_LEAVES))


def _size_for(labels: list[str]) -> tuple[float, float]:
    width = 5.5 + 0.07 * min(len(labels[0]), _LONGEST)
    return width, height_for(len(labels))


def dendrogram(result: Result, of: Leaves = "haplotypes", *, ax: Axes | None = None) -> Axes:
    """Plot the tree of haplotypes or of cases, by how often they share clusters.

    Up to 40 leaves are named. A haplotype's dot shows its log relative risk, and grows with its
    frequency.

    Args:
        result: A ``HaplotypeFit``.
        of: "haplotypes" or "cases".
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``of`` is neither, or ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.dendrogram(haplotypes).get_xlabel()
        'Probability of different clusters'
    """
    require_result(result, "haplotypes")
    linkage, labels = linkage_and_labels(result, of)
    order = _leaf_order(linkage)
    is_named = len(labels) <= NAMED_LEAVES

    ax = style.axes_for(ax, _size_for(labels))
    ax.add_collection(
        LineCollection(
            _joins(linkage, order), colors=style.INK, linewidths=0.9 if is_named else 0.5
        )
    )
    ax.set_yticks([])
    if is_named:
        names = [style.literal(labels[leaf], _LONGEST) for leaf in order]
        ax.set_yticks(range(len(order)), names, family="monospace", fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    reach = linkage[:, 2].max(initial=0.01)
    ax.set(
        xlim=(-0.04 * reach, 1.03 * reach),
        ylim=(len(labels) - 0.3, -0.7),
        ylabel=f"{len(labels):,} {of}",
    )
    if of == "haplotypes":
        ax.set_xlabel("Probability of different clusters")
        _mark_risks(ax, result.tables["haplotypes"].iloc[order])
    else:
        ax.set_xlabel("Haplotypes from different clusters")
    return ax


def _leaf_order(linkage: np.ndarray) -> list[int]:
    """Depth first, without recursion: a tree of thousands of cases can be as deep as it is wide."""
    n_leaves = len(linkage) + 1
    root = 2 * len(linkage)
    order = []
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node < n_leaves:
            order.append(node)
        else:
            left, right = linkage[node - n_leaves, :2]
            waiting += [int(right), int(left)]
    return order


def _joins(linkage: np.ndarray, order: list[int]) -> list[list[tuple[float, float]]]:
    """For each join, the four corners of the bracket that links its two subtrees."""
    x = [0.0] * len(order)  # of each node: the leaves, and then the joins
    y = np.argsort(order).tolist()
    brackets = []
    for left, right, distance, _ in linkage:
        a = int(left)
        b = int(right)
        brackets.append([(x[a], y[a]), (distance, y[a]), (distance, y[b]), (x[b], y[b])])
        x.append(distance)
        y.append((y[a] + y[b]) / 2)
    return brackets


def _mark_risks(ax: Axes, leaves: pd.DataFrame) -> None:
    rows = np.arange(len(leaves))
    areas = 14 + 160 * leaves["frequency"] ** 0.5
    limit = max(leaves["log_rr"].abs().max(), 0.5)
    dots = ax.scatter(
        np.zeros(len(rows)), rows, s=areas, c=leaves["log_rr"], cmap="RdBu_r", zorder=3
    )
    dots.set(clim=(-limit, limit), edgecolor=style.INK, linewidth=0.4)
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0.2, 0.03, 0.6)), label="Log relative risk")


def haplotype_risks(result: Result, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """Plot the commonest haplotypes' log relative risks against the first, with 95% intervals.

    Args:
        result: A ``HaplotypeFit``.
        most: How many haplotypes to show, up to 40.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``most`` is out of range, or ``result`` is another kind of result.

    Example:
        >>> len(jaxmix.plot.haplotype_risks(haplotypes, most=3).get_yticks())
        3
    """
    require_result(result, "haplotypes")
    table = result.tables["haplotypes"].head(whole_number("most", most, 1, NAMED_LEAVES))
    rows = np.arange(len(table))
    labels = [
        f"{style.literal(row.haplotype, _LONGEST)} {row.frequency:5.1%}"
        for row in table.itertuples()
    ]
    # SVG would close up plain spaces.
    labels = [label.replace(" ", "\N{NO-BREAK SPACE}") for label in labels]

    ax = style.axes_for(ax, _size_for(table["haplotype"].tolist()))
    ax.axvline(0, color=style.GREY, linewidth=0.7)
    ax.hlines(rows, table["log_rr_q2.5"], table["log_rr_q97.5"], color=style.ACCENT, linewidth=1.2)
    ax.plot(table["log_rr"], rows, "o", color=style.ACCENT, markersize=4.5)
    ax.set_yticks(rows, labels, family="monospace", fontsize="small")
    ax.set(
        ylim=(len(table) - 0.3, -0.7),
        xlabel="Log relative risk",
        ylabel="Haplotype and its frequency",
    )
    return ax


def clusters(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the prior and posterior of the number of clusters. One cluster is no association.

    Args:
        result: A ``HaplotypeFit``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.clusters(haplotypes).get_xlabel()
        'Number of clusters'
    """
    require_result(result, "haplotypes")
    table = result.tables["clusters"]
    largest_likely = table["n_clusters"][table["posterior"] > 0.001].max()
    table = table[table["n_clusters"] <= max(largest_likely + 1, 6)]

    ax = style.axes_for(ax)
    bars = ax.bar(table["n_clusters"], table["posterior"], color=style.ACCENT)
    (dots,) = ax.plot(
        table["n_clusters"],
        table["prior"],
        "o",
        color=style.INK,
        markerfacecolor="white",
        markersize=5,
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlim=(0.4, len(table) + 0.6), xlabel="Number of clusters", ylabel="Probability")
    style.legend(ax, {"posterior": bars, "prior": dots})
    return ax


def windows(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the evidence of association in each sliding window, with a ring round the best.

    Args:
        result: A ``HaplotypeFit``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.windows(haplotypes).get_xlabel()
        'Middle of the window on chromosome 1 ...'
    """
    require_result(result, "haplotypes")
    table = result.tables["association"]
    has_bp = table["bp"].notna().all()
    x = table["bp"] / 1000 if has_bp else table["cm"]
    y = table["log10_bayes_factor"]
    unit = "kb" if has_bp else "cM"
    best = result.run["best_window"] - 1

    ax = style.axes_for(ax)
    style.reference_line(ax)
    ax.plot(x, y, "o-", color=style.ACCENT, markersize=3.5, linewidth=1)
    (ring,) = ax.plot(
        x.iloc[best], y.iloc[best], "o", color=style.ALERT, markersize=10, markerfacecolor="none"
    )
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.set_xlabel(
        f"Middle of the window on chromosome {style.literal(table['chrom'].iloc[0])} ({unit})"
    )
    ax.set_ylabel("log\N{SUBSCRIPT ONE}\N{SUBSCRIPT ZERO} Bayes factor")
    style.legend(ax, {"best window": ring})
    return ax
