"""Plots of a haplotype analysis."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from jaxmix.data.arguments import whole_number
from jaxmix.methods.haplotypes.result import HaplotypeFit, Leaves
from jaxmix.report import style
from jaxmix.results.base import require_result

NAMED_LEAVES = 40
_LONGEST = 100  # letters, since haplotypes may differ only in the last


def height_for(rows: int) -> float:
    """In inches, of a plot with a line of text for each row."""
    return max(style.HALF[1], 1 + 0.16 * min(rows, NAMED_LEAVES))


def _size(labels: list[str]) -> tuple[float, float]:
    return 5.5 + 0.07 * min(len(labels[0]), _LONGEST), height_for(len(labels))


def _leaf_order(linkage: np.ndarray) -> list[int]:
    """Depth first, without recursion: a tree of thousands of cases can be as deep as it is wide."""
    n, order, waiting = len(linkage) + 1, [], [2 * len(linkage)]
    while waiting:
        if (node := waiting.pop()) < n:
            order.append(node)
        else:
            waiting += linkage[node - n, 1::-1].astype(int).tolist()
    return order


def dendrogram(result: HaplotypeFit, of: Leaves = "haplotypes", *, ax: Axes | None = None) -> Axes:
    """The tree of "haplotypes" or "cases", by how often they share clusters. Up to 40 leaves are named.

    A haplotype's dot shows its log relative risk, and grows with its frequency.
    """
    require_result(result, "haplotypes")
    linkage, labels = result.dendrogram(of)
    ax, order = style.axes_for(ax, _size(labels)), _leaf_order(linkage)
    row, depth, joins = np.argsort(order).tolist(), [0.0] * len(labels), []
    for left, right, distance, _ in linkage:
        a, b = int(left), int(right)
        joins.append([(depth[a], row[a]), (distance, row[a]), (distance, row[b]), (depth[b], row[b])])
        row.append((row[a] + row[b]) / 2)
        depth.append(distance)
    named = len(labels) <= NAMED_LEAVES
    ax.add_collection(LineCollection(joins, colors=style.INK, linewidths=0.9 if named else 0.5))
    ax.set_yticks([])
    if named:
        names = [style.literal(labels[i], _LONGEST) for i in order]
        ax.set_yticks(range(len(order)), names, family="monospace", fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    reach = max(*depth, 0.01)
    ax.set(xlim=(-0.04 * reach, 1.03 * reach), ylim=(len(labels) - 0.3, -0.7), ylabel=f"{len(labels):,} {of}")
    ax.set_xlabel("Probability of different clusters" if of == "haplotypes" else "Haplotypes from different clusters")
    if of == "haplotypes":
        leaves = result.haplotypes.iloc[order]
        limit, sizes = max(leaves["log_rr"].abs().max(), 0.5), 14 + 160 * leaves["frequency"] ** 0.5
        dots = ax.scatter(np.zeros(len(order)), np.arange(len(order)), sizes, leaves["log_rr"], cmap="RdBu_r", zorder=3)
        dots.set(clim=(-limit, limit), edgecolor=style.INK, linewidth=0.4)
        ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0.2, 0.03, 0.6)), label="Log relative risk")
    return ax


def haplotype_risks(result: HaplotypeFit, *, most: int = 20, ax: Axes | None = None) -> Axes:
    """The log relative risks of the ``most`` commonest haplotypes against the first, with 95% intervals."""
    require_result(result, "haplotypes")
    table = result.haplotypes.head(whole_number("most", most, 1, NAMED_LEAVES))
    ax, y = style.axes_for(ax, _size(table["haplotype"].tolist())), np.arange(len(table))
    ax.axvline(0, color=style.GREY, linewidth=0.7)
    ax.hlines(y, table["log_rr_q2.5"], table["log_rr_q97.5"], color=style.ACCENT, linewidth=1.2)
    ax.plot(table["log_rr"], y, "o", color=style.ACCENT, markersize=4.5)
    labels = [f"{style.literal(row.haplotype, _LONGEST)} {row.frequency:5.1%}" for row in table.itertuples()]
    labels = [label.replace(" ", "\N{NO-BREAK SPACE}") for label in labels]  # or SVG would close them up
    ax.set_yticks(y, labels, family="monospace", fontsize="small")
    ax.set(ylim=(len(table) - 0.3, -0.7), xlabel="Log relative risk", ylabel="Haplotype and its frequency")
    return ax


def clusters(result: HaplotypeFit, *, ax: Axes | None = None) -> Axes:
    """The prior and posterior of the number of clusters. One cluster is no association."""
    require_result(result, "haplotypes")
    ax, table = style.axes_for(ax), result.tables["clusters"]
    table = table[table["n_clusters"] <= max(table["n_clusters"][table["posterior"] > 0.001].max() + 1, 6)]
    bars = ax.bar(table["n_clusters"], table["posterior"], color=style.ACCENT)
    (dots,) = ax.plot(table["n_clusters"], table["prior"], "o", color=style.INK, markerfacecolor="white", markersize=5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlim=(0.4, len(table) + 0.6), xlabel="Number of clusters", ylabel="Probability")
    style.legend(ax, {"posterior": bars, "prior": dots})
    return ax


def windows(result: HaplotypeFit, *, ax: Axes | None = None) -> Axes:
    """The evidence of association in each sliding window."""
    require_result(result, "haplotypes")
    ax, table = style.axes_for(ax), result.association
    x, unit = (table["bp"] / 1000, "kb") if table["bp"].notna().all() else (table["cm"], "cM")
    y, best = table["log10_bayes_factor"], result.run["best_window"] - 1
    style.reference_line(ax)
    ax.plot(x, y, "o-", color=style.ACCENT, markersize=3.5, linewidth=1)
    (ring,) = ax.plot(x.iloc[best], y.iloc[best], "o", color=style.ALERT, markersize=10, markerfacecolor="none")
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.set_xlabel(f"Middle of the window on chromosome {style.literal(table['chrom'].iloc[0])} ({unit})")
    ax.set_ylabel("log\N{SUBSCRIPT ONE}\N{SUBSCRIPT ZERO} Bayes factor")
    style.legend(ax, {"best window": ring})
    return ax
