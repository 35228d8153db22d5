"""Traces of a sampler's chains."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxmix.data import InputError
from jaxmix.data.arguments import index_of
from jaxmix.report import style
from jaxmix.report.draws import draws_by_name

_MOST_POINTS = 1000  # of all chains together
_UNITS = {
    "tau": "Arrivals per Morgan",
    "alpha": "Dirichlet parameter",
    "mean_admixture": "Share of genome",
    "beta": "Coefficient",
    "eta": "Dispersion parameter",
    "fst": "Fst",
    "residual_sd": "Units of the outcome",
    "n_clusters": "Clusters",
    "p_association": "Probability",
    "log_rr": "Log relative risk",
    "x_log_odds": "Log odds",
    "log_odds": "Log odds",
    "mu": "Log odds",
    "sigma_b": "Log odds",
    "sigma_c": "Log odds",
}


def draw_trace(
    groups: xr.DataTree,
    summary: pd.DataFrame,
    parameter: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each chain's draws of one row of ``summary``, by default the one with fewest effective draws.

    ``groups`` is laid out as ArviZ has it, with the draws in the group "posterior".
    """
    chains = draws_by_name(groups["posterior"].to_dataset()) if "posterior" in groups else {}
    if not chains:
        raise InputError("this result has no draws of population parameters to trace")
    summary = summary.set_index("parameter")
    if parameter is None:
        effective_draws = summary["ess_bulk"].reindex(list(chains))
        parameter = str(effective_draws.fillna(np.inf).idxmin())
    index_of("parameter", parameter, list(chains))
    draws = chains[parameter]
    n_chains, n_draws = draws.shape

    ax = style.axes_for(ax, (5.0, 2.6))
    shown = np.arange(0, n_draws, math.ceil(draws.size / _MOST_POINTS))
    for chain, shade in zip(draws, np.linspace(0.15, 0.62, n_chains), strict=True):
        ax.plot(shown + 1, chain[shown], color=colormaps["magma"](shade), linewidth=0.6, alpha=0.8)
    variable = parameter.partition("[")[0]
    ax.set(xlim=(0, n_draws), xlabel="Draw", ylabel=_UNITS.get(variable, "Value"))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=parameter == "n_clusters"))
    style.heading(ax, style.literal(parameter))

    rhat = summary["rhat"].get(parameter, np.nan)
    if np.isfinite(rhat):
        ax.set_xlabel(f"Draw (R-hat {rhat:.3f}; {summary['ess_bulk'][parameter]:,.0f} effective)")
    return ax
