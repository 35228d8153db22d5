"""Plots of the error in ancestry estimates, and of tests that allow for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxmix.data import InputError
from jaxmix.data.arguments import one_of
from jaxmix.methods.reliability.lookup import distinct_populations, error_variances
from jaxmix.report import style
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

_MOST_LETTERS = 45  # in the names along an axis, beyond which they stand on end
_LOOK_OF_TEST: dict[str, dict[str, Any]] = {
    "calibrated": {"color": style.ACCENT},
    "latent": {"color": style.ALERT, "marker": "x"},
}


def reliability(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each ancestry's reliability by each method, with its 95% bootstrap interval.

    Args:
        result: A ``Reliability``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.reliability(reliability).get_ylabel()
        'Method'
    """
    require_result(result, "reliability")
    table = error_variances(result)
    populations = distinct_populations(result)
    methods = table["method"].unique().tolist()
    colours = style.colours(result.run["populations"])

    ax = style.axes_for(ax)
    legend = {}
    for k, name in enumerate(populations):
        rows = table[table["row"] == name]
        offset = 0.6 * ((k + 0.5) / len(populations) - 0.5)  # within the method's row
        y = rows["method"].map(methods.index) + offset
        if "reliability_q2.5" in rows:
            ax.hlines(
                y,
                rows["reliability_q2.5"],
                rows["reliability_q97.5"],
                color=colours[name],
                linewidth=1.4,
            )
        (legend[literal(name)],) = ax.plot(
            rows["reliability"], y, "o", color=colours[name], markersize=5
        )
    style.name_ticks(ax.yaxis, methods)
    ax.set(xlim=(min(ax.get_xlim()[0], 0), 1), ylim=(len(methods) - 0.5, -0.5), ylabel="Method")
    ax.set_xlabel("Reliability (share of variance that is not error)")
    ax.grid(axis="x", color=style.BAND)
    ax.set_axisbelow(True)
    style.legend(ax, legend)
    return ax


def subsets(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot how well each subset's estimates agree with those of the other subsets together.

    Args:
        result: A ``Reliability``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.subsets(reliability).get_ylabel()
        'Correlation with the other subsets'
    """
    require_result(result, "reliability")
    table = result.tables["subsets"]
    colours = style.colours(result.run["populations"])

    ax = style.axes_for(ax)
    legend = {}
    for name in distinct_populations(result):
        correlation = table[f"{name}_rest_correlation"].to_numpy()
        (legend[literal(name)],) = ax.plot(correlation, "o", color=colours[name], markersize=5)
    style.reference_line(ax)
    is_crowded = table["subset"].str.len().sum() > _MOST_LETTERS
    style.name_ticks(ax.xaxis, table["subset"].tolist(), rotation=90 if is_crowded else 0)
    ax.set(
        xlim=(-0.6, len(table) - 0.4),
        ylim=(None, 1),
        xlabel="Subset",
        ylabel="Correlation with the other subsets",
    )
    style.legend(ax, legend)
    return ax


def corrected_tests(result: Result, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each SNP's p-value with the error in ancestry allowed for, against that without.

    Args:
        result: A ``Reliability`` with association tests.
        outcome: By default the first.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no tests, or none of that outcome.

    Example:
        >>> jaxmix.plot.corrected_tests(reliability).get_title("left")
        'Tests of case'
    """
    require_result(result, "reliability")
    if "association" not in result.tables:
        raise InputError("this result has no association tests; they need genotypes and an outcome")
    table = result.tables["association"]
    outcomes = table["outcome"].unique().tolist()
    outcome = outcomes[0] if outcome is None else one_of("outcome", outcome, outcomes)
    table = table[table["outcome"] == outcome]

    ax = style.axes_for(ax)
    legend = {}
    for test, look in _LOOK_OF_TEST.items():
        rows = table.dropna(subset=["uncorrected_p", f"{test}_p"])
        if rows.empty:
            continue
        x = style.minus_log(rows["uncorrected_p"])
        y = style.minus_log(rows[f"{test}_p"])
        # One point is drawn for those that would lie on top of each other.
        _, shown = np.unique(np.round([x, y], 2), axis=1, return_index=True)
        is_dense = len(shown) > style.MANY_POINTS
        (legend[test],) = ax.plot(
            x[shown], y[shown], "o", markersize=3.5, alpha=0.7, rasterized=is_dense
        )
        legend[test].set(**look)
    legend["no change"] = ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8, zorder=1)
    top = max(ax.get_xlim()[1], ax.get_ylim()[1], 1)
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.set(xlabel=f"Uncorrected {style.MINUS_LOG_P}", ylabel=f"Corrected {style.MINUS_LOG_P}")
    style.heading(ax, f"Tests of {literal(outcome)}")
    style.legend(ax, legend, inside="upper left")
    return ax
