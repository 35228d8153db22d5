"""Plots of the posterior of one peak."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmix.report import style
from jaxmix.results.base import Result, require_result


def peak_position(peak: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior density of the locus's position, with its 95% interval shaded.

    Args:
        peak: A ``Peak``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``peak`` is another kind of result.

    Example:
        >>> jaxmix.plot.peak_position(peak).get_xlabel()
        'Position on chromosome 1 (cM)'
    """
    require_result(peak, "peak")
    row = peak.tables["peak"].iloc[0]
    ax = style.axes_for(ax)
    _draw_density(ax, peak.tables["position"], "cm", low=row["cm_from"], high=row["cm_to"])
    ax.set_xlabel(f"Position on chromosome {style.literal(row['chrom'])} (cM)")
    ax.set_ylabel("Posterior density (per cM)")
    return ax


def peak_effect(peak: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior density of the locus's effect, with its 95% interval shaded.

    Args:
        peak: A ``Peak``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``peak`` is another kind of result.

    Example:
        >>> jaxmix.plot.peak_effect(peak).get_xlabel()
        'Risk ratio, 2 copies of AFR against 0'
    """
    require_result(peak, "peak")
    row = peak.tables["peak"].iloc[0]
    ax = style.axes_for(ax)
    _draw_density(
        ax, peak.tables["effect"], "effect", low=row["effect_low"], high=row["effect_high"]
    )
    no_effect = 0 if row["scale"] == "difference" else 1
    ax.axvline(no_effect, color=style.GREY, linewidth=0.7)
    ax.set_xlabel(
        f"{row['scale'].capitalize()}, 2 copies of {style.literal(row['population'])} against 0"
    )
    ax.set_ylabel("Posterior density")
    return ax


def _draw_density(ax: Axes, grid: pd.DataFrame, column: str, *, low: float, high: float) -> None:
    """The grid is uneven, so each point's probability is spread over the cell around it."""
    points = grid[column].to_numpy()
    edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
    widths = np.diff(edges)
    has_width = widths > 0
    if has_width.sum() > 1:
        x = points[has_width]
        density = grid["probability"].to_numpy()[has_width] / widths[has_width]
        ax.plot(x, density, color=style.ACCENT)
        inside = np.concatenate([[low], x[(x > low) & (x < high)], [high]])
        shaded = ax.fill_between(
            inside, np.interp(inside, x, density), color=style.ACCENT, alpha=0.25, linewidth=0
        )
        style.legend(ax, {"95% interval": shaded})
        margin = 1.5 * (high - low)
        ax.set_xlim(max(x[0], low - margin), min(x[-1], high + margin))
    else:  # a lone locus
        ax.axvline(points[0], color=style.ACCENT)
    ax.set_ylim(0, None)
