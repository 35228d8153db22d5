"""Checks that a regression of the outcomes on the covariates can be fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmix.data.checks import Blame, blame_arrays, check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.traits import Outcome, Traits


def _check_outcome(outcome: Outcome, blame: Blame) -> None:
    seen = np.unique(outcome.values[~np.isnan(outcome.values)])
    name = f"the outcome {outcome.name!r}"
    if not len(seen):
        raise blame(f"{name} is missing for everyone who has genotypes and covariates; choose another", None)
    if len(seen) > 1:
        return
    if outcome.binary and seen[0] == 0:
        raise blame(f"{name} is constant and has no cases: all are controls; code cases as 1 and controls as 0", None)
    if outcome.binary:
        raise blame(f"{name} is constant; if everyone is a case, use --all-affected in place of an outcome", None)
    raise blame(f"{name} is constant ({seen[0]:g}); choose one that varies, or use --all-affected for cases", None)


def _check_design(covariates: np.ndarray, names: Sequence[str], outcome: Outcome, blame: Blame) -> None:
    known = ~np.isnan(outcome.values)
    x = covariates[known]
    among = f"among the {len(x):,} people with the outcome {outcome.name!r}"
    for j in np.flatnonzero(np.ptp(x, axis=0) == 0)[:1]:
        raise blame(f"the covariate {names[j]!r} is constant {among}, so collinear with the intercept; remove it", None)
    if len(names) + 1 >= len(x):
        raise blame(f"{len(names)} covariates are too many {among}; remove some", None)
    columns = np.column_stack([x, outcome.values[known]])
    columns -= columns.mean(axis=0)
    r = np.asarray(np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(r)) < 1e-4)[:1].tolist():
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        others = some((repr(names[k]) for k in np.flatnonzero(np.abs(weights) > 1e-3).tolist()), 12)
        if j == len(names):
            raise blame(f"the outcome {outcome.name!r} is collinear with the covariates {others}; remove them", None)
        raise blame(f"collinear covariates: {names[j]!r} follows from {others}; remove one of them", None)


def make_traits(
    ids: np.ndarray,
    outcomes: Sequence[Outcome],
    covariates: np.ndarray,
    names: Sequence[str],
    log: Log,
    blame_outcome: Blame,
    blame_covariate: Blame,
) -> Traits:
    """Check traits in which NaN is missing. Whoever lacks a covariate loses the outcomes."""
    check_unique([outcome.name for outcome in outcomes], "outcome", lambda message, _: blame_outcome(message, None))
    check_unique(names, "covariate", lambda message, _: blame_covariate(message, None))
    for outcome in outcomes:
        _check_outcome(outcome, blame_outcome)
    gaps = np.isnan(covariates)
    for j in np.flatnonzero(gaps.all(axis=0))[:1]:
        raise blame_covariate(f"the covariate {names[j]!r} is missing for everyone; remove it", None)
    lacking = gaps.any(axis=1)
    lost = lacking & np.any([~np.isnan(outcome.values) for outcome in outcomes], axis=0)
    if lost.any():
        log.drop("person", "outcome unused: a covariate is missing", ids[lost])
        log.warn(f"{lost.sum():,} people lack a covariate ({some(ids[lost])}), so their outcomes are not used.")
    outcomes = [replace(outcome, values=np.where(lacking, np.nan, outcome.values)) for outcome in outcomes]
    if gaps.any():
        covariates = np.where(gaps, np.nanmean(covariates, axis=0), covariates)
    traits = Traits(tuple(outcomes), covariates, tuple(names), False, log.provenance)
    check_regressions(traits, blame_outcome, blame_covariate)
    return traits


def check_regressions(
    traits: Traits, blame_outcome: Blame = blame_arrays, blame_covariate: Blame = blame_arrays
) -> None:
    """These can fail again once some of the people are taken."""
    for outcome in traits.outcomes:
        _check_outcome(outcome, blame_outcome)
        if traits.covariate_names:
            _check_design(traits.covariates, traits.covariate_names, outcome, blame_covariate)
