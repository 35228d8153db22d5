"""The regional plot of an explained peak."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import special

from jaxmix.association.explain.summary import has_evidence, lead_of, summary_of
from jaxmix.data import InputError
from jaxmix.data.arguments import numbers
from jaxmix.report import style
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

SIZE = (10.0, 4.6)

# By the least r^2 with the lead. They darken in order, so that they serve in grey too.
_LD_COLOURS = {0.0: "#C4CAD1", 0.2: "#B5A3D6", 0.5: "#7F5FB8", 0.8: style.ACCENT}
_GENE_ROWS = 5
_GENE_ROW_HEIGHT = 0.085  # of the height of the tests
_LETTER_POINTS = 5.2  # the width of a capital in a gene's name
_MOST_RINGED = 200


def region(
    explanation: Result, *, mb: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the variants of a peak by position in Mb, with the ancestry's signal and any genes.

    Variants are shaded by their r² with the likeliest, and those of the credible set are ringed.
    The lines are the tests of ancestry, without that variant in the model and with it.

    Args:
        explanation: An ``Explanation``.
        mb: The first and last position to show. By default the whole region.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result is not an explanation, or no variant lies within ``mb``.

    Example:
        >>> jaxmix.plot.region(explanation).get_xlabel()
        'Position on chromosome 1 (Mb)'
    """
    require_result(explanation, "explain")
    summary = summary_of(explanation)
    variants = explanation.tables["variants"]
    along = explanation.tables["ancestry"]
    if mb is None:
        first_bp = min(variants["bp"].min(), summary["bp"])
        last_bp = max(variants["bp"].max(), summary["bp"])
        margin = max(0.01 * (last_bp - first_bp), 5000)
        mb = ((first_bp - margin) / 1e6, (last_bp + margin) / 1e6)
    start, stop = numbers("mb", mb, -np.inf, np.inf).min(), np.max(mb)
    variants = variants[variants["bp"].between(start * 1e6, stop * 1e6) & variants["p"].notna()]
    if not len(variants):
        raise InputError(f"no variant lies between {start:g} and {stop:g} Mb")

    ax = style.axes_for(ax, SIZE)
    entries = _draw_variants(ax, explanation, variants)
    entries |= _draw_ancestry(ax, explanation)
    top = 1.12 * max(*_heights(variants), *np.nan_to_num(_heights(along)), 3)
    ax.set(
        xlim=(start, stop),
        ylim=(0, top),
        xlabel=f"Position on chromosome {literal(summary['chrom'])} (Mb)",
        ylabel=style.MINUS_LOG_P,
    )
    ax.ticklabel_format(axis="x", useOffset=False)
    style.heading(ax, literal(summary["outcome"]))
    style.legend(ax, entries)
    if len(explanation.tables.get("genes", ())):
        _draw_genes(ax, explanation.tables["genes"], lead_of(explanation)["bp"])
    return ax


def _heights(tests: pd.DataFrame) -> np.ndarray:
    """-log10 p. Where p has underflowed, that of z."""
    of_z = -(special.log_ndtr(-tests["z"].abs()) + np.log(2)) / np.log(10)
    return np.where(tests["p"] > 1e-300, style.minus_log(tests["p"]), of_z)


def _draw_variants(ax: Axes, explanation: Result, variants: pd.DataFrame) -> dict[str, Any]:
    x = variants["bp"].to_numpy() / 1e6
    y = _heights(variants)
    entries = {}
    shade = np.searchsorted(list(_LD_COLOURS), variants["r2_with_lead"], "right") - 1
    for number, (least, colour) in enumerate(_LD_COLOURS.items()):
        own = shade == number
        label = f"r² ≥ {least}" if least else "r² < 0.2"
        is_many = own.sum() > style.MANY_POINTS
        (entries[label],) = ax.plot(
            x[own], y[own], "o", color=colour, markersize=4, markeredgewidth=0, rasterized=is_many
        )

    in_set = variants["in_credible_set"].to_numpy() == 1
    if has_evidence(explanation) and 0 < in_set.sum() <= _MOST_RINGED:
        ring: dict[str, Any] = {
            "markerfacecolor": "none",
            "markeredgecolor": style.ALERT,
            "markeredgewidth": 0.9,
        }
        (entries["credible set"],) = ax.plot(x[in_set], y[in_set], "o", markersize=7.5, **ring)
    lead = summary_of(explanation)["lead"]
    for place in np.flatnonzero(variants["variant"] == lead):
        ax.annotate(
            literal(lead),
            (x[place], y[place]),
            xytext=(0, 6),
            textcoords="offset points",
            fontsize="small",
            ha="center",
        )
    return entries


def _draw_ancestry(ax: Axes, explanation: Result) -> dict[str, Any]:
    population = summary_of(explanation)["population"]
    along = explanation.tables["ancestry"]
    colour = style.colours(explanation.run["populations"])[population]
    z_given = along["z_given_lead"]
    given = pd.DataFrame({"z": z_given, "p": 2 * special.ndtr(-z_given.abs())})
    (alone,) = ax.plot(along["bp"] / 1e6, _heights(along), color=colour, linewidth=1.6)
    (left,) = ax.plot(along["bp"] / 1e6, _heights(given), color=colour, linestyle=(0, (3, 2)))
    return {f"{literal(population, 12)} ancestry": alone, "ancestry given the lead": left}


def _draw_genes(ax: Axes, genes: pd.DataFrame, lead_bp: int) -> None:
    """In rows below 0. Where names would overlap, the genes nearest to the lead have theirs."""
    start, stop = ax.get_xlim()
    top = ax.get_ylim()[1]
    row_height = _GENE_ROW_HEIGHT * top
    letter = _LETTER_POINTS * (stop - start) / style.width_in_points(ax)
    genes = genes[(genes["bp_to"] >= start * 1e6) & (genes["bp_from"] <= stop * 1e6)]
    distance = np.maximum(genes["bp_from"] - lead_bp, lead_bp - genes["bp_to"])

    taken: list[list[tuple[float, float]]] = [[] for _ in range(_GENE_ROWS)]
    unnamed = []
    for gene in genes.iloc[np.argsort(distance, kind="stable")].itertuples():
        first, last = max(gene.bp_from / 1e6, start), min(gene.bp_to / 1e6, stop)
        name = {"+": "{}→", "-": "←{}"}.get(gene.strand, "{}").format(literal(gene.gene, 16))
        half_width = letter * (len(name) + 1) / 2
        middle = float(np.clip((first + last) / 2, start + half_width, stop - half_width))
        left, right = min(first, middle - half_width), max(last, middle + half_width)
        free = (all(right < a or b < left for a, b in spans) for spans in taken)
        row = next((row for row, is_free in enumerate(free) if is_free), None)
        if row is None:
            unnamed.append((first, last))
            continue
        taken[row].append((left, right))
        y = -(row + 1.2) * row_height
        ax.plot([first, last], [y, y], color=style.INK, linewidth=2, snap=False)
        ax.text(middle, y + row_height / 6, name, fontsize="x-small", style="italic", ha="center")

    n_rows = sum(map(bool, taken))
    if unnamed:
        y = -(n_rows + 0.7) * row_height
        firsts, lasts = np.transpose(unnamed)
        ax.hlines(
            [y] * len(unnamed),
            firsts,
            lasts,
            style.GREY,
            linewidth=2,
            capstyle="projecting",
            snap=False,
        )
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, top))
    ax.set(
        yticks=ticks[ticks <= top], ylim=(-(n_rows + 0.6 + 0.5 * bool(unnamed)) * row_height, top)
    )
    ax.spines["left"].set_bounds(0, top)
    style.reference_line(ax)
