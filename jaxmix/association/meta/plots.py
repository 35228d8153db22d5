"""The forest plot. Along the genome a meta-analysis has the plots of a scan."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxmix.association.summary import ranked_peaks
from jaxmix.data.arguments import index_of
from jaxmix.report import style
from jaxmix.report.content import count, interval, number
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

_ROW_INCHES = 0.3
_FRAME_INCHES = 1.1
_LARGEST_SQUARE = 13  # points, for a cohort with all the weight
_SMALLEST_SQUARE = 3
_HALF_DIAMOND = 0.3  # of a row


def forest_size(n_cohorts: int) -> tuple[float, float]:
    return style.WIDE[0], _FRAME_INCHES + _ROW_INCHES * (n_cohorts + 3)


def forest(
    meta: Result, outcome: str | None = None, *, locus: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each cohort's effect at a peak, and the fixed and random effects, with 95% intervals.

    The area of a cohort's square is in proportion to its weight.

    Args:
        meta: A ``MetaAnalysis``.
        outcome: Its name. By default the one with the strongest peak.
        locus: That of one of its ``peaks``. By default the strongest.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result is not a meta-analysis, or has no such outcome or peak.

    Example:
        >>> jaxmix.plot.forest(combined).get_xlabel()
        'Odds ratio, for two copies of AFR ancestry against none'
    """
    require_result(meta, "meta")
    peak = _chosen_peak(meta, outcome, locus)
    effects = meta.tables["peak_effects"]
    cohorts = effects[(effects["outcome"] == peak["outcome"]) & (effects["locus"] == peak["locus"])]
    ax = style.axes_for(ax, forest_size(len(cohorts)))

    rows = np.arange(len(cohorts))
    ax.hlines(rows, cohorts["effect_low"], cohorts["effect_high"], color=style.INK, linewidth=1)
    areas = np.maximum(_LARGEST_SQUARE**2 * cohorts["weight"], _SMALLEST_SQUARE**2)
    ax.scatter(cohorts["effect"], rows, areas, color=style.INK, marker="s", linewidths=0)
    labels = [_cohort_label(cohort) for _, cohort in cohorts.iterrows()]
    figures = [_figures(cohort, "effect", "p") for _, cohort in cohorts.iterrows()]

    colour = style.colours(meta.run["populations"])[peak["population"]]
    pooled_rows = len(cohorts) + np.array([0.4, 1.4])
    _diamond(ax, peak, "effect", pooled_rows[0], facecolor=colour, edgecolor=colour)
    _diamond(ax, peak, "effect_random", pooled_rows[1], facecolor="white", edgecolor=colour)
    labels += ["Fixed effect", "Random effects"]
    figures += [_figures(peak, "effect", "p"), _figures(peak, "effect_random", "p_random")]

    is_ratio = peak["scale"] == "odds ratio"
    if is_ratio:
        _ratio_axis(ax)
    ax.axvline(int(is_ratio), color=style.GREY, linewidth=0.7, zorder=0)
    ax.axvline(peak["effect"], color=colour, linewidth=0.9, linestyle=(0, (5, 3)), zorder=0)
    ax.set_ylim(pooled_rows[1] + 0.7, -0.7)
    ax.set_yticks([*rows, *pooled_rows], labels)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    beside = ax.secondary_yaxis("right")
    beside.set_yticks([*rows, *pooled_rows], figures)
    beside.spines["right"].set_visible(False)
    beside.tick_params(length=0)

    ax.set_xlabel(
        f"{peak['scale'].capitalize()}, for two copies of {literal(peak['population'])} ancestry "
        "against none"
    )
    style.heading(ax, f"{literal(peak['outcome'], 24)} at {literal(peak['locus'], 24)}")
    if len(cohorts) > 1:
        heterogeneity = f"I² {peak['i2']:.0%}, heterogeneity p {number(peak['p_heterogeneity'])}"
        ax.set_title(heterogeneity, loc="right", fontsize="small")
    return ax


def _chosen_peak(meta: Result, outcome: str | None, locus: str | None) -> pd.Series:
    peaks = ranked_peaks(meta)
    if outcome is not None:
        outcomes = meta.tables["outcomes"]["outcome"].tolist()
        peaks = peaks[peaks["outcome"] == outcomes[index_of("outcome", outcome, outcomes)]]
    return peaks.iloc[0 if locus is None else index_of("locus", locus, peaks["locus"].tolist())]


def _cohort_label(cohort: pd.Series) -> str:
    size = count(cohort["n"], "person", "people")
    if pd.notna(cohort["cases"]):
        size = f"{count(int(cohort['cases']), 'case')} in {cohort['n']:,}"
    return f"{literal(cohort['cohort'], 24)} ({size})"


def _figures(row: pd.Series, effect: str, p: str) -> str:
    ends = interval(row[f"{effect}_low"], row[f"{effect}_high"])
    p_value = number(row[p]) if row[p] > 0 else "under 1e-300"
    # The last space leaves room for a browser's wider letters at the edge of the page.
    return f"{number(row[effect])} ({ends}), p {p_value}\N{EM SPACE}"


def _diamond(ax: Axes, peak: pd.Series, effect: str, row: float, **look: Any) -> None:
    x = peak[[f"{effect}_low", effect, f"{effect}_high", effect]].to_numpy(float)
    ax.fill(x, row + _HALF_DIAMOND * np.array([0, 1, 0, -1]), linewidth=1, **look)


def _ratio_axis(ax: Axes) -> None:
    """Logarithmic, with plain numbers, and as many of them as its range has room for."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = np.log10(max(high, 1) / min(low, 1))
    multiples = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0) if decades < 1.2 else (1.0, 2.0, 5.0)
    ax.xaxis.set_major_locator(LogLocator(subs=multiples if decades < 3 else (1.0,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
