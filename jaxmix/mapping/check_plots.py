"""The plot of a fit's posterior predictive checks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxmix.data import InputError
from jaxmix.report import style
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

_CHECK_LABELS = {
    "dispersion": "dispersion in {}",
    "stratification": "stratification",
    "trait": "{}",
}


class Discrepancy(NamedTuple):
    """One measure of misfit in a predictive check."""

    check: str
    label: str
    excess: np.ndarray  # replicated less observed, in each draw
    p: float


def discrepancies(fit: Result) -> list[Discrepancy]:
    """Those that sum up each check that the fit has."""
    rows = []
    for check in _CHECK_LABELS:
        table = fit.tables.get(f"{check}_check")
        if table is None:
            continue
        excess = fit.arrays["posterior"]["posterior_predictive"][check]  # [chains, draws, labels]
        labels = excess[str(excess.dims[2])].to_numpy().tolist()
        by_label = excess.to_numpy().reshape(-1, len(labels)).T
        p_values = table["p"].tail(len(labels))  # any rows before these are of single loci
        for label, draws, p in zip(labels, by_label, p_values, strict=True):
            rows.append(Discrepancy(check, label, draws, p))
    return rows


def predictive_checks(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each check's replicated less observed discrepancy: its median, 50% and 95% intervals, and p.

    A bar to the left of zero, and so a small p, means that the model misfits.

    Args:
        fit: A ``Fit`` that was made with a predictive check among its ``tests``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no predictive check.

    Example:
        >>> checked = jaxmix.fit(study, tests="trait", chains=2, warmup=16, draws=48, progress=False)
        >>> jaxmix.plot.predictive_checks(checked).get_title("left")
        'Posterior predictive checks'
    """
    require_result(fit, "fit")
    rows = discrepancies(fit)
    if not rows:
        raise InputError('this fit has no predictive check; fit with tests="all"')
    levels = (0.025, 0.25, 0.5, 0.75, 0.975)
    quantiles = np.array(
        [np.nanquantile(row.excess, levels) / (np.nanstd(row.excess) or 1) for row in rows]
    )
    lowest, low, median, high, highest = quantiles.T
    colours = style.colours(fit.run["populations"])
    shades = [colours[row.label] if row.check == "dispersion" else style.ACCENT for row in rows]
    labels = [
        f"{_CHECK_LABELS[row.check].format(literal(row.label, 64))}  (p = {row.p:.2g})"
        for row in rows
    ]

    ax = style.axes_for(ax, (7.0, 1.4 + 0.3 * len(rows)))
    y = np.arange(len(rows))
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.hlines(y, lowest, highest, colors=shades, linewidth=1.2)
    ax.hlines(y, low, high, colors=shades, linewidth=5)
    ax.plot(median, y, "o", color="white", markeredgecolor=style.INK, markersize=5)
    ax.set_yticks(y, labels, fontsize="small")
    reach = 1.05 * max(np.abs(quantiles).max(), 3)
    ax.set(xlim=(-reach, reach), ylim=(len(rows) - 0.4, -0.6), ylabel="Check")
    ax.set_xlabel("Replicated less observed discrepancy (standard deviations)")
    style.heading(ax, "Posterior predictive checks")
    return ax
