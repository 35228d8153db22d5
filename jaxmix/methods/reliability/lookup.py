"""The parts of a saved result that its headline, plots and page all show."""

from __future__ import annotations

import pandas as pd

from jaxmix.results.base import Result

FIRST_CHOICE = "repeated_weighted"  # of the methods


def distinct_populations(result: Result) -> list[str]:
    """Two populations have one error, so the second is left out."""
    populations = list(result.run["populations"])
    return populations[:1] if len(populations) == 2 else populations


def error_variances(result: Result) -> pd.DataFrame:
    """The rows of reliability.tsv that are of one population, and not of a pair."""
    table = result.tables["reliability"]
    populations = distinct_populations(result)
    table = table[(table["row"] == table["column"]) & table["row"].isin(populations)]
    if len(populations) == 1:
        return table
    # The diagonal of a reliability matrix depends on the population left out; its eigenvalues do not.
    return table[table["method"] != "multivariate"]


def first_choice_beside_posterior(result: Result) -> pd.DataFrame:
    table = result.tables["posterior_comparison"]
    return table[table["method"] == FIRST_CHOICE].drop(columns=["method", "fit_population"])


def strongest_first(tests: pd.DataFrame) -> pd.DataFrame:
    """By the smaller of the uncorrected and calibrated p. Tests that were not made come last."""
    p = tests[["uncorrected_p", "calibrated_p"]].min(axis=1)
    return tests.iloc[p.fillna(2).argsort(kind="stable")]


def effect_columns(tests: pd.DataFrame) -> list[str]:
    """The effect and p of each kind of test that was made."""
    columns = ["uncorrected_beta", "uncorrected_p", "calibrated_beta", "calibrated_p"]
    if tests["latent_beta"].notna().any():
        columns += ["latent_beta", "latent_p"]
    return columns
