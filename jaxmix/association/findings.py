"""What is found of some outcomes. Batches and the parts of a split scan are joined in this form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from jaxmix.scores import peaks

# The tables that have rows for each outcome, and their columns.
COLUMNS = {
    "outcomes": (
        *("outcome", "n", "cases", "inflation", "threshold_p", "top_locus", "top_p"),
        *(
            "top_population",
            "top_p_adjusted",
            "peaks",
            "converged",
            "dispersion",
            "top_joint_p_adjusted",
        ),
    ),
    "peaks": (*peaks.COLUMNS, "flagged"),
    "variance_components": ("outcome", "component", "variance", "share"),
    "skipped": ("outcome", "reason"),
    "cautions": ("outcome", "caution"),
}
_MAY_BE_MISSING = ("cases", "bp_from", "bp_to")  # whole numbers


class Findings(NamedTuple):
    tests: xr.Dataset  # every variable has a first axis of outcomes
    tables: Mapping[str, pd.DataFrame]  # those of ``COLUMNS``


def table_of(name: str, rows: Sequence[Any]) -> pd.DataFrame:
    return _typed(pd.DataFrame(rows, columns=list(COLUMNS[name])))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({column: "Int64" for column in _MAY_BE_MISSING if column in table})


def joined(parts: Sequence[Findings]) -> Findings:
    """The outcomes of all the parts, in their order. Columns beyond ``COLUMNS`` are left out."""
    tables = {}
    for name, columns in COLUMNS.items():
        held = [
            _typed(part.tables[name][list(columns)]) for part in parts if len(part.tables[name])
        ]
        tables[name] = pd.concat(held, ignore_index=True) if held else table_of(name, [])
    datasets = [part.tests for part in parts if part.tests.sizes["outcome"]] or [parts[0].tests]
    tests = xr.concat(
        datasets, "outcome", data_vars="all", coords="minimal", compat="override", join="override"
    )
    return Findings(tests, tables)
