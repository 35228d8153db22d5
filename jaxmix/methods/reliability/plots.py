"""Plots of the error in ancestry estimates, and of tests that allow for it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmix.data import InputError
from jaxmix.data.arguments import one_of
from jaxmix.methods.reliability.result import Reliability
from jaxmix.report import style
from jaxmix.report.style import literal
from jaxmix.results.base import require_result


def _distinct(result: Reliability) -> tuple[str, ...]:
    """Two populations have one error."""
    return result.populations[: 1 if len(result.populations) == 2 else None]


def own_errors(result: Reliability) -> pd.DataFrame:
    """The diagonal of ``reliability``, less that of a reliability matrix, which depends on the population left out."""
    table, names = result.reliability, _distinct(result)
    table = table[(table["row"] == table["column"]) & table["row"].isin(names)]
    return table if len(names) == 1 else table[table["method"] != "multivariate"]


def reliability(result: Reliability, *, ax: Axes | None = None) -> Axes:
    """Each ancestry's reliability by each method, with its 95% bootstrap interval."""
    require_result(result, "reliability")
    table, names = own_errors(result), _distinct(result)
    ax, methods, colours = style.axes_for(ax), table["method"].unique().tolist(), style.colours(result.populations)
    entries = {}
    for k, name in enumerate(names):
        rows = table[table["row"] == name]
        y = rows["method"].map(methods.index) + 0.6 * ((k + 0.5) / len(names) - 0.5)
        if "reliability_q2.5" in rows:
            ax.hlines(y, rows["reliability_q2.5"], rows["reliability_q97.5"], color=colours[name], linewidth=1.4)
        entries[literal(name)] = ax.plot(rows["reliability"], y, "o", color=colours[name], markersize=5)[0]
    style.name_ticks(ax.yaxis, methods)
    ax.set(xlim=(min(ax.get_xlim()[0], 0), 1), ylim=(len(methods) - 0.5, -0.5), ylabel="Method")
    ax.set_xlabel("Reliability (share of variance that is not error)")
    ax.grid(axis="x", color=style.BAND)
    ax.set_axisbelow(True)
    style.legend(ax, entries)
    return ax


def subsets(result: Reliability, *, ax: Axes | None = None) -> Axes:
    """How well each subset's estimates agree with those of the other subsets together."""
    require_result(result, "reliability")
    ax, table, colours = style.axes_for(ax), result.tables["subsets"], style.colours(result.populations)
    entries = {
        literal(name): ax.plot(table[f"{name}_rest_correlation"].to_numpy(), "o", color=colours[name], markersize=5)[0]
        for name in _distinct(result)
    }
    style.reference_line(ax)
    crowded = table["subset"].str.len().sum() > 45
    style.name_ticks(ax.xaxis, table["subset"].tolist(), rotation=90 * crowded)
    ax.set(xlim=(-0.6, len(table) - 0.4), ylim=(None, 1), xlabel="Subset", ylabel="Correlation with the other subsets")
    style.legend(ax, entries)
    return ax


def corrected_tests(result: Reliability, *, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """Each SNP's p-value with ancestry's error allowed for, against that with the estimate taken as exact."""
    require_result(result, "reliability")
    if (table := result.association) is None:
        raise InputError("this result has no association tests; they need genotypes and an outcome")
    outcomes = table["outcome"].unique().tolist()
    outcome = outcomes[0] if outcome is None else one_of("outcome", outcome, outcomes)
    ax, table, entries = style.axes_for(ax), table[table["outcome"] == outcome], {}
    for method, look in (("calibrated", {"color": style.ACCENT}), ("latent", {"color": style.ALERT, "marker": "x"})):
        rows = table.dropna(subset=["uncorrected_p", f"{method}_p"])
        if len(rows):
            x, y = style.minus_log(rows["uncorrected_p"]), style.minus_log(rows[f"{method}_p"])
            distinct = np.unique(np.round([x, y], 2), axis=1, return_index=True)[1]  # the rest lie under these
            dense = len(distinct) > style.MANY_POINTS
            (entries[method],) = ax.plot(x[distinct], y[distinct], "o", markersize=3.5, alpha=0.7, rasterized=dense)
            entries[method].set(**look)
    entries["no change"] = ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8, zorder=1)
    top = max(ax.get_xlim()[1], ax.get_ylim()[1], 1)
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.set(xlabel=f"Uncorrected {style.MINUS_LOG_P}", ylabel=f"Corrected {style.MINUS_LOG_P}")
    style.heading(ax, f"Tests of {literal(outcome)}")
    style.legend(ax, entries, inside="upper left")
    return ax
