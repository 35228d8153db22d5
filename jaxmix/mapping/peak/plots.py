"""Plots of the posterior of one peak."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from jaxmix.mapping.peak.result import Peak
from jaxmix.report import style


def _density(ax: Axes, points: np.ndarray, probability: np.ndarray, low: float, high: float) -> None:
    """Each point's probability is spread over the cell around it."""
    edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
    wide = np.diff(edges) > 0
    if wide.sum() > 1:
        x, density = points[wide], probability[wide] / np.diff(edges)[wide]
        ax.plot(x, density, color=style.ACCENT)
        inside = np.concatenate([[low], x[(x > low) & (x < high)], [high]])
        shaded = ax.fill_between(inside, np.interp(inside, x, density), color=style.ACCENT, alpha=0.25, linewidth=0)
        style.legend(ax, {"95% interval": shaded})
        ax.set_xlim(max(x[0], low - 1.5 * (high - low)), min(x[-1], high + 1.5 * (high - low)))
    else:
        ax.axvline(points[0], color=style.ACCENT)
    ax.set_ylim(0, None)


def peak_position(peak: Peak, *, ax: Axes | None = None) -> Axes:
    """The posterior density of the locus's position."""
    style.require(peak, Peak)
    ax, row, table = style.axes_for(ax), peak.summary, peak.tables["position"]
    _density(ax, table["cm"].to_numpy(), table["probability"].to_numpy(), row["cm_from"], row["cm_to"])
    ax.set(xlabel=f"Position on chromosome {style.literal(row['chrom'])} (cM)", ylabel="Posterior density (per cM)")
    return ax


def peak_effect(peak: Peak, *, ax: Axes | None = None) -> Axes:
    """The posterior density of the locus's effect."""
    style.require(peak, Peak)
    ax, row, table = style.axes_for(ax), peak.summary, peak.tables["effect"]
    limits = row["effect_low"], row["effect_high"]
    _density(ax, table["effect"].to_numpy(), table["probability"].to_numpy(), *limits)
    ax.axvline(int(row["scale"] != "difference"), color=style.GREY, linewidth=0.7)
    ax.set_xlabel(f"{row['scale'].capitalize()}, 2 copies of {style.literal(row['population'])} against 0")
    ax.set_ylabel("Posterior density")
    return ax
