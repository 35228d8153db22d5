"""Plots of the posterior draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxmix.data import InputError
from jaxmix.data.arguments import index_of
from jaxmix.mapping.result import Fit
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.report import style

_CHECKS = {"dispersion": "dispersion in {}", "stratification": "stratification", "trait": "{}"}  # and their labels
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
    **dict.fromkeys(("x_log_odds", "log_odds", "mu", "sigma_b", "sigma_c"), "Log odds"),
}


def chains_by_name(result: Fit | HaplotypeFit) -> dict[str, np.ndarray]:
    """Each parameter's draws as [chain, draw], under names such as tau and alpha[AFR]."""
    found, tree = {}, result.arrays["posterior"]
    for name, variable in tree["posterior"].to_dataset().items() if "posterior" in tree else ():
        labels, draws = [variable[dim].to_numpy() for dim in variable.dims[2:]], variable.to_numpy()
        for index in np.ndindex(draws.shape[2:]):
            inside = ",".join(str(own[i]) for own, i in zip(labels, index, strict=True))
            found[f"{name}[{inside}]" if index else str(name)] = draws[:, :, *index]
    return found


def trace(result: Fit | HaplotypeFit, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws of a parameter, named as in ``summary``; by default the one with fewest effective draws."""
    style.require(result, Fit, HaplotypeFit)
    chains, summary = chains_by_name(result), result.summary.set_index("parameter")
    if not chains:
        raise InputError("this result has no draws of population parameters to trace")
    if parameter is None:
        parameter = str(summary["ess_bulk"].reindex(list(chains)).fillna(np.inf).idxmin())
    index_of("parameter", parameter, list(chains))
    ax, draws = style.axes_for(ax, (5.0, 2.6)), chains[parameter]
    shown = np.arange(0, draws.shape[1], -(-draws.size // _MOST_POINTS))
    for chain, shade in zip(draws, np.linspace(0.15, 0.62, len(draws)), strict=True):
        ax.plot(shown + 1, chain[shown], color=colormaps["magma"](shade), linewidth=0.6, alpha=0.8)
    ax.set(xlim=(0, draws.shape[1]), xlabel="Draw", ylabel=_UNITS.get(parameter.partition("[")[0], "Value"))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=parameter == "n_clusters"))
    style.heading(ax, style.literal(parameter))
    if parameter in summary.index and np.isfinite(rhat := summary["rhat"][parameter]):
        ax.set_xlabel(f"Draw (R-hat {rhat:.3f}; {summary['ess_bulk'][parameter]:,.0f} effective)")
    return ax


class Discrepancy(NamedTuple):
    check: str
    label: str
    excess: np.ndarray  # replicated less observed, in each draw
    p: float


def predictive_rows(fit: Fit) -> list[Discrepancy]:
    """The rows that sum up a check are the last of its table."""
    rows, tree = [], fit.arrays["posterior"]
    for check in _CHECKS:
        if f"{check}_check" in fit.tables:
            excess = tree["posterior_predictive"][check]
            labels = excess[str(excess.dims[2])].to_numpy().tolist()
            columns, p = excess.to_numpy().reshape(-1, len(labels)).T, fit.tables[f"{check}_check"]["p"]
            rows += [Discrepancy(check, *row) for row in zip(labels, columns, p.tail(len(labels)), strict=True)]
    return rows


def predictive_checks(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each check's replicated less observed discrepancy: its median, 50% and 95% intervals, and p-value."""
    style.require(fit, Fit)
    if not (rows := predictive_rows(fit)):
        raise InputError('this fit has no predictive check; fit with tests="all"')
    ax, colours = style.axes_for(ax, (7.0, 1.4 + 0.3 * len(rows))), style.colours(fit.populations)
    shades = [colours[row.label] if row.check == "dispersion" else style.ACCENT for row in rows]
    levels, y = (0.025, 0.25, 0.5, 0.75, 0.975), np.arange(len(rows))
    q = np.array([np.nanquantile(row.excess, levels) / (np.nanstd(row.excess) or 1) for row in rows]).T
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.hlines(y, q[0], q[4], colors=shades, linewidth=1.2)
    ax.hlines(y, q[1], q[3], colors=shades, linewidth=5)
    ax.plot(q[2], y, "o", color="white", markeredgecolor=style.INK, markersize=5)
    labels = [_CHECKS[row.check].format(style.literal(row.label, 64)) for row in rows]
    ax.set_yticks(y, [f"{label}  (p = {row.p:.2g})" for label, row in zip(labels, rows, strict=True)], fontsize="small")
    reach = 1.05 * max(np.abs(q).max(), 3)
    ax.set(xlim=(-reach, reach), ylim=(len(rows) - 0.4, -0.6), ylabel="Check")
    ax.set_xlabel("Replicated less observed discrepancy (standard deviations)")
    style.heading(ax, "Posterior predictive checks")
    return ax
