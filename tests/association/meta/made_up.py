"""Summaries from a textbook's score test, and ways to change one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import jaxmix

DIMS = ("outcome", "locus", "population")


def scores_of(cohort, values):
    """For two copies against none, given admixture: scores and informations [traits, loci, K]."""
    design = np.column_stack([np.ones(len(cohort)), cohort.admixture[:, 1:]])
    basis = np.linalg.qr(design)[0]
    shares = cohort.copies.reshape(len(cohort), -1) / 2
    shares = shares - basis @ (basis.T @ shares)
    residuals = values - basis @ (basis.T @ values)
    precision = (len(cohort) - design.shape[1]) / (residuals**2).sum(axis=0)
    shape = (values.shape[1], *cohort.copies.shape[1:])
    score = (residuals * precision).T @ shares
    information = np.outer(precision, (shares**2).sum(axis=0))
    return score.reshape(shape), information.reshape(shape)


def summary_of(cohort, values):
    """Of quantitative traits, which are named t0, t1 and so on."""
    score, information = scores_of(cohort, values)
    names = [f"t{trait}" for trait in range(len(score))]
    p = 2 * stats.norm.sf(np.abs(score) / np.sqrt(information))
    coords = {name: ("locus", column.to_numpy()) for name, column in cohort.loci.items()}
    coords |= {"outcome": names, "population": list(cohort.populations)}
    tests = xr.Dataset(
        {"score": (DIMS, score), "information": (DIMS, information), "p": (DIMS, p)}, coords
    )
    tests = tests.assign_coords(flagged=("locus", np.zeros(len(cohort.loci), np.int8)))
    shares = cohort.admixture.mean(axis=0)
    outcomes = {"outcome": names, "n": len(cohort), "cases": np.nan, "sd": values.std(axis=0)}
    tables = {
        "outcomes": pd.DataFrame({**outcomes, "binary": 0}),
        "ancestries": pd.DataFrame(
            {"population": cohort.populations, "share": shares, "group_1": shares}
        ),
        "cautions": pd.DataFrame(columns=["outcome", "caution"]),
    }
    run = {
        "format_version": 1,
        "analysis": "summarise",
        "source": "scan",
        "size": {"people": len(cohort), "loci": len(cohort.loci)},
        "generations": cohort.tau,
        "warnings": [],
        "cohort_warnings": [],
    }
    return jaxmix.CohortSummary(tables, {"association": xr.DataTree(tests)}, run)


def with_tests(summary, tests, **tables):
    arrays = {"association": xr.DataTree(tests)}
    return replace(summary, arrays=arrays, tables={**summary.tables, **tables})


def at_loci(summary, loci):
    return with_tests(summary, summary.association.isel(locus=loci))


def with_coords(summary, **by_locus):
    """A value of None takes the coordinate away."""
    tests = summary.association
    for name, values in by_locus.items():
        tests = tests.drop_vars(name)
        if values is not None:
            tests = tests.assign_coords({name: ("locus", np.asarray(values))})
    return with_tests(summary, tests)


def with_ancestries(summary, names, order=slice(None)):
    """The ancestries are put in this order, and then given these names."""
    tests = summary.association.isel(population=order).assign_coords(population=names)
    ancestries = summary.tables["ancestries"].iloc[order].assign(population=names)
    return with_tests(summary, tests, ancestries=ancestries)


def with_outcomes(summary, **columns):
    outcomes = summary.outcomes.assign(**columns)
    tests = summary.association.assign_coords(outcome=outcomes["outcome"].tolist())
    return with_tests(summary, tests, outcomes=outcomes)


def in_other_units(summary, factor):
    """As if every outcome had been multiplied by this."""
    tests = summary.association
    tests = tests.assign(
        score=tests["score"] / factor, information=tests["information"] / factor**2
    )
    return with_outcomes(with_tests(summary, tests), sd=summary.outcomes["sd"] * factor)
