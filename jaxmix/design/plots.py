"""Plots of a planned study."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter
from scipy import special

from jaxmix.data import InputError
from jaxmix.report import style
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.scans import Track, draw_information
from jaxmix.results.base import Result, require_result


def power(plan: Result, *, ax: Axes | None = None) -> Axes:
    """Plot power against the number of people, by equation 4 of Hoggart et al. (2004).

    The plan's own size and power are marked, and so is the score test's power at that size.

    Args:
        plan: A ``Plan``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The plan is of markers alone.

    Example:
        >>> [text.get_text() for text in jaxmix.plot.power(plan).get_legend().texts]
        ['equation 4', 'planned: 90%', 'score test: 79%']
    """
    require_result(plan, "power")
    figures = plan.run["figures"]
    settings = plan.run["settings"]
    planned_size = figures["individuals"]
    if planned_size is None:
        raise InputError("this plan is of markers alone; give power an effect or individuals")
    planned_power = figures["power"]
    sizes = np.linspace(0, 2 * planned_size, 201)
    mean_z = abs(figures["effect"]) * np.sqrt(sizes * figures["information_per_person"])

    ax = style.axes_for(ax)
    (curve,) = ax.plot(
        sizes, special.ndtr(mean_z + special.ndtri(settings["alpha"])), color=style.ACCENT
    )
    ax.plot(
        [planned_size, planned_size, 0],
        [0, planned_power, planned_power],
        ":",
        color=style.GREY,
        linewidth=1,
    )
    (dot,) = ax.plot(planned_size, planned_power, "o", color=style.ACCENT)
    entries = {"equation 4": curve, f"planned: {planned_power:.0%}": dot}
    if settings["method"] != "score":
        (cross,) = ax.plot(planned_size, figures["score_test_power"], "x", color=style.ALERT)
        entries[f"score test: {figures['score_test_power']:.0%}"] = cross
    ax.set(xlim=(0, 2 * planned_size), ylim=(0, 1.02))
    ax.set_xlabel("Cases" if settings["design"] == "affected-only" else "People")
    ax.set_ylabel(f"Power (%) at one-sided alpha {settings['alpha']:g}")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    style.percent_ticks(ax.yaxis)
    style.legend(ax, entries, inside="lower right")
    return ax


def panel_information(
    plan: Result, *, chrom: str | int | None = None, ax: Axes | None = None
) -> Axes:
    """``plot.information`` for a plan."""
    if "information_map" not in plan.tables:
        raise InputError("this plan has no information map; give power a panel")
    rows = on_chromosome(plan.tables["information_map"], chrom)
    tracks = [Track("the panel", rows["info_fraction"], style.ACCENT, {"zorder": 3})]
    if "info_fraction_after" in rows:
        tracks.append(Track("with the added markers", rows["info_fraction_after"], style.GREY))
    return draw_information(
        style.axes_for(ax, style.WIDE), Genome(rows["chrom"], rows["cm"]), tracks
    )
