"""From each outcome's findings to the tables and arrays of a meta-analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.ancestry import Positions
from jaxmix.association.findings import Findings
from jaxmix.association.meta.cohorts import Cohort
from jaxmix.association.meta.grid import Interpolation
from jaxmix.association.meta.outcome import SharedFacts
from jaxmix.association.tables import whole_scan
from jaxmix.data.sites import runs
from jaxmix.scores import peaks

# The tables that have rows for each outcome, and their columns.
COLUMNS = {
    "outcomes": (
        *("outcome", "n", "cases", "inflation", "threshold_p", "top_locus", "top_p"),
        *("top_population", "top_p_adjusted", "peaks", "cohorts"),
    ),
    "peaks": (
        *(*peaks.COLUMNS, "flagged", "n", "cohorts"),
        *("effect_random", "effect_random_low", "effect_random_high", "p_random"),
        *("i2", "p_heterogeneity"),
    ),
    "peak_effects": (
        *("outcome", "population", "locus", "cohort", "n", "cases"),
        *("effect", "effect_low", "effect_high", "p", "weight"),
    ),
    "cautions": ("outcome", "cohort", "caution"),
}
_MAY_BE_MISSING = ("cases", "bp_from", "bp_to")  # whole numbers
# The columns of the long table that a scan's has not, or has only for a whole outcome.
_BY_TEST = (
    *("n", "cohorts", "effect_random", "se_random", "p_random"),
    *("sd_between", "q", "i2", "p_heterogeneity"),
)
_DIMS = ("outcome", "locus", "population")


def dataset_of(
    shared: SharedFacts, outcomes: Sequence[str], arrays: Mapping[str, np.ndarray]
) -> xr.Dataset:
    grid = shared.grid
    tests = xr.Dataset(
        {name: (_DIMS, values) for name, values in arrays.items()},
        dict(
            zip(_DIMS, (np.array(outcomes, str), grid.names, list(shared.populations)), strict=True)
        ),
    )
    by_locus = {"chrom": grid.chrom, "cm": grid.cm, "bp": grid.bp}
    by_locus["flagged"] = shared.is_flagged.astype(np.int8)
    return tests.assign_coords(
        {name: ("locus", x) for name, x in by_locus.items() if x is not None}
    )


def tables_of(
    tests: xr.Dataset, rows: Mapping[str, list[dict[str, Any]]]
) -> dict[str, pd.DataFrame]:
    """A scan's own code corrects across the outcomes, and chooses the rows worth reading."""
    by_outcome = {}
    for name, columns in COLUMNS.items():
        table = pd.DataFrame(rows[name], columns=list(columns))
        by_outcome[name] = table.astype({c: "Int64" for c in _MAY_BE_MISSING if c in table})
    tables = whole_scan(Findings(tests, by_outcome), n_in_other_parts=0)

    listed = tables["ancestry_association"]
    places = tuple(tests.indexes[dim].get_indexer(listed[dim]) for dim in _DIMS)
    listed = listed.assign(**{name: tests[name].to_numpy()[places] for name in _BY_TEST})
    tables["ancestry_association"] = listed[listed["cohorts"] > 0].reset_index(drop=True)
    return tables


def cohort_table(
    interpolations: Mapping[Cohort, Interpolation], common: Mapping[str, Sequence[Cohort]]
) -> pd.DataFrame:
    rows = [
        {
            "cohort": cohort.name,
            "source": cohort.run["source"],
            "people": cohort.run["size"]["people"],
            "loci": cohort.run["size"]["loci"],
            "coverage": interpolation.is_covered.mean(),
            "outcomes": sum(cohort in sharing for sharing in common.values()),
            "ancestries": ", ".join(
                f"{name} {share:.2f}" for name, share in cohort.shares.mean(axis=1).items()
            ),
        }
        for cohort, interpolation in interpolations.items()
    ]
    return pd.DataFrame(rows)


def flagged_regions(grid: Positions, is_flagged: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """``is_flagged`` marks the loci of the grid, for each cohort's name."""
    rows = [
        (cohort, grid.chrom[run.start], grid.cm[run.start], grid.cm[run.stop - 1])
        for cohort, marks in is_flagged.items()
        for run in runs(np.where(marks, grid.chrom, ""))
        if marks[run.start]
    ]
    table = pd.DataFrame(rows, columns=["cohort", "chrom", "cm_from", "cm_to"])
    return table.astype({"cm_from": float, "cm_to": float})
