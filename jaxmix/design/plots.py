"""The plot of a planned study."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter
from scipy import special

from jaxmix.data import InputError
from jaxmix.design.result import Plan
from jaxmix.report import style
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.scans import Track, draw_information
from jaxmix.results.base import Result, require_result


def power(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Power against the number of people by equation 4 of Hoggart et al. (2004), with the plan's own figures."""
    require_result(plan, "power")
    figures, settings = plan.figures, plan.run["settings"]
    if figures["individuals"] is None:
        raise InputError("this plan is of markers alone; give power an effect or individuals")
    ax, n = style.axes_for(ax), figures["individuals"]
    people = np.linspace(0, 2 * n, 201)
    z = abs(figures["effect"]) * np.sqrt(people * figures["information_per_person"])
    entries = {"equation 4": ax.plot(people, special.ndtr(z + special.ndtri(settings["alpha"])), color=style.ACCENT)[0]}
    ax.plot([n, n, 0], [0, figures["power"], figures["power"]], ":", color=style.GREY, linewidth=1)
    (entries[f"planned: {figures['power']:.0%}"],) = ax.plot(n, figures["power"], "o", color=style.ACCENT)
    if settings["method"] != "score":
        exact = figures["score_test_power"]
        (entries[f"score test: {exact:.0%}"],) = ax.plot(n, exact, "x", color=style.ALERT)
    ax.set(xlim=(0, 2 * n), ylim=(0, 1.02), xlabel="Cases" if settings["design"] == "affected-only" else "People")
    ax.set_ylabel(f"Power (%) at one-sided alpha {settings['alpha']:g}")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    style.legend(ax, entries, inside="lower right")
    return ax


def panel_information(plan: Result, *, chrom: str | int | None = None, ax: Axes | None = None) -> Axes:
    """``plot.information`` for a plan."""
    if "information_map" not in plan.tables:
        raise InputError("this plan has no information map; give power a panel")
    rows = on_chromosome(plan.tables["information_map"], chrom)
    tracks = [Track("the panel", rows["info_fraction"], style.ACCENT, {"zorder": 3})]
    if "info_fraction_after" in rows:
        tracks.append(Track("with the added markers", rows["info_fraction_after"], style.GREY))
    return draw_information(style.axes_for(ax, style.WIDE), Genome(rows["chrom"], rows["cm"]), tracks)
