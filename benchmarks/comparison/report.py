"""The table and the figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.comparison.answer import TESTS
from benchmarks.comparison.metrics import LEVEL, POWER_LEVEL


class Column(NamedTuple):
    metric: str
    label: str
    decimals: int
    tests: Sequence[str] = ("",)


_COLUMNS = (
    Column("false_positives", f"false positives at p < {LEVEL}", 3, TESTS),
    Column("power", f"power at p < {POWER_LEVEL}", 2, TESTS),
    Column("location_cm", "peak to locus, cM", 1, TESTS),
    Column("ancestry_rmse", "ancestry error, copies", 3),
    Column("cpu_seconds", "CPU-seconds", 1),
    Column("memory_mb", "memory, MB", 0),
)
_FIGURES = {"comparison-tests.png": _COLUMNS[:3], "comparison-costs.png": _COLUMNS[3:]}
_LOGARITHMIC = ("cpu_seconds", "memory_mb")


def _rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Each scenario and method, with the number of replicates that it answered."""
    tried = summary[summary["metric"] == "failed"]
    return tried.assign(n=(tried["n"] * (1 - tried["mean"])).round().astype(int))[
        ["scenario", "method", "n"]
    ]


def _figures_of(summary: pd.DataFrame, metric: str, test: str) -> pd.DataFrame:
    """The time of first calls, which compile, is shown only where there were no others."""
    figures = pd.concat(
        summary[(summary["metric"] == x) & (summary["test"] == test)]
        for x in (metric, f"first_{metric}")
    )
    figures = figures.drop_duplicates(["scenario", "method"])
    return _rows(summary).drop(columns="n").merge(figures, how="left")


def _cell(mean: float, se: float, decimals: int) -> str:
    if np.isnan(mean):
        return "-"
    if np.isnan(se):
        return f"{mean:.{decimals}f}"
    return f"{mean:.{decimals}f} ±{se:.{decimals}f}"


def markdown(summary: pd.DataFrame) -> str:
    """Means and standard errors. A cell of two figures has the affected-only test, then the case-control one."""

    def cells(column: Column, test: str) -> list[str]:
        figures = _figures_of(summary, column.metric, test)
        return [
            _cell(mean, se, column.decimals)
            for mean, se in zip(figures["mean"], figures["se"], strict=True)
        ]

    table = _rows(summary).astype(str)
    table["scenario"] = table["scenario"].mask(table["scenario"].duplicated(), "")
    for column in _COLUMNS:
        by_test = [cells(column, test) for test in column.tests]
        table[column.label] = [" / ".join(of_row) for of_row in zip(*by_test, strict=True)]
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def draw(summary: pd.DataFrame, out: Path) -> None:
    from matplotlib.figure import Figure

    from jaxmix.report.style import ACCENT, ALERT, BAND, GREY, INK

    rows = _rows(summary)
    y = np.arange(len(rows))
    scenarios = rows["scenario"].to_numpy()
    looks = {"": (INK, "o", 0.0), TESTS[0]: (ACCENT, "o", -0.2), TESTS[1]: (ALERT, "x", 0.2)}
    for name, columns in _FIGURES.items():
        figure = Figure(figsize=(9, 1.4 + 0.17 * len(rows)), layout="constrained")
        axes = figure.subplots(1, len(columns), sharey=True)
        for ax, column in zip(axes, columns, strict=True):
            for test in column.tests:
                figures = _figures_of(summary, column.metric, test)
                colour, marker, shift = looks[test]
                ax.hlines(
                    y + shift,
                    figures["low"].clip(lower=0),
                    figures["high"],
                    color=colour,
                    linewidth=0.7,
                    alpha=0.6,
                )
                ax.plot(
                    figures["mean"],
                    y + shift,
                    marker,
                    color=colour,
                    markersize=3.5,
                    label=test.replace("_", "-"),
                )
            for scenario in pd.unique(scenarios)[::2]:
                band = y[scenarios == scenario]
                ax.axhspan(band[0] - 0.5, band[-1] + 0.5, color=BAND, zorder=0)
            if column.metric == "false_positives":
                ax.axvline(LEVEL, color=GREY, linewidth=0.8)
            if column.metric in _LOGARITHMIC:
                ax.set_xscale("symlog", linthresh=1 if column.metric == "cpu_seconds" else 10)
            ax.set_xlim(left=0)
            ax.set_xlabel(column.label)
            ax.tick_params(labelsize=8, labeltop=True, top=True)
        axes[0].set_yticks(y, rows["method"])
        axes[0].set_ylim(len(rows) - 0.5, -0.5)
        names = axes[-1].secondary_yaxis("right")
        names.set_yticks(
            [y[scenarios == x].mean() for x in pd.unique(scenarios)], pd.unique(scenarios)
        )
        if len(columns[0].tests) > 1:
            figure.legend(
                *axes[0].get_legend_handles_labels(),
                loc="outside lower center",
                ncols=2,
                frameon=False,
            )
        figure.suptitle(
            f"Means of up to {rows['n'].max()} replicates, with 95% Monte Carlo intervals",
            fontsize=10,
        )
        figure.savefig(out / name, dpi=90)
