"""A cohort's files, and what ``jaxmix scan`` costs on them."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.processes import Cost, run_program
from tests.association.cohorts import Cohort

N_COVARIATES = 10
_MISSING = 0.05  # of each trait


def write_table(table: pd.DataFrame, path: Path) -> None:
    """In the layout that PLINK and agricola want too."""
    table = table.rename(columns={"id": "#IID"})
    table.to_csv(path, sep="\t", index=False, na_rep="NA", float_format="%.5g")


def covariates(cohort: Cohort) -> pd.DataFrame:
    values = cohort.rng.normal(size=(N_COVARIATES, len(cohort)))
    return cohort.table(**{f"c{j}": column for j, column in enumerate(values)})


def with_gaps(cohort: Cohort, values: np.ndarray) -> pd.DataFrame:
    return cohort.table(np.where(cohort.rng.random(values.shape) < _MISSING, np.nan, values))


def run_scan(sources: list[Path], folder: Path, *flags: object, cache: Path | None = None) -> Cost:
    """The whole command with its report, and unless given a ``cache`` with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty_cache:
        command = [sys.executable, "-m", "jaxmix", "scan", *sources, "--all-outcomes", *flags]
        environment = {"JAX_COMPILATION_CACHE_DIR": str(cache or empty_cache), "JAXMIX_REPORT": "1"}
        return run_program(
            [*command, "--covariates", "covariates.tsv", "--out", "scan"], folder, environment
        )
