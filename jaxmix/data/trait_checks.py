"""Checks that a regression of the outcomes on the covariates can be fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmix.data.checks import Blame, blame_arrays, check_unique, without_row
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.traits import Outcome, Traits

# For columns that are centred and of length 1:
_LEAST_RESIDUAL = 1e-4  # one that the earlier ones predict more closely is collinear with them
_LEAST_WEIGHT = 1e-3  # one with less weight in that prediction is not named as a cause


def _check_varies(outcome: Outcome, blame: Blame) -> None:
    seen = np.unique(outcome.values[~np.isnan(outcome.values)])
    if len(seen) > 1:
        return
    if not len(seen):
        fault = "is missing for everyone who has genotypes and covariates; choose another"
    elif not outcome.binary:
        fault = (
            f"is constant ({seen[0]:g}); choose one that varies, or use --all-affected for cases"
        )
    elif seen[0] == 0:
        fault = "is constant and has no cases: all are controls; code cases as 1 and controls as 0"
    else:
        fault = "is constant; if everyone is a case, use --all-affected in place of an outcome"
    raise blame(f"the outcome {outcome.name!r} {fault}", None)


def _first_collinear(columns: np.ndarray) -> tuple[int, list[int]] | None:
    """The first column that follows from earlier ones and an intercept, and those earlier ones."""
    centred = columns - columns.mean(axis=0)
    # With X = Q R, |R[j, j]| is the length of column j's residual on the columns before it, and
    # its weights w on those solve R[:j, :j] w = R[:j, j].
    r = np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
    collinear = np.flatnonzero(np.abs(np.diag(r)) < _LEAST_RESIDUAL)
    if not len(collinear):
        return None
    j = int(collinear[0])
    weights = np.linalg.solve(r[:j, :j], r[:j, j])
    return j, np.flatnonzero(np.abs(weights) > _LEAST_WEIGHT).tolist()


def _check_design(
    covariates: np.ndarray, names: Sequence[str], outcome: Outcome, blame: Blame
) -> None:
    known = ~np.isnan(outcome.values)
    design = covariates[known]
    among = f"among the {len(design):,} people with the outcome {outcome.name!r}"
    constant = np.flatnonzero(np.ptp(design, axis=0) == 0)
    if len(constant):
        cause = f"the covariate {names[constant[0]]!r} is constant {among}"
        raise blame(f"{cause}, so collinear with the intercept; remove it", None)
    if len(names) + 1 >= len(design):
        raise blame(f"{len(names)} covariates are too many {among}; remove some", None)

    collinear = _first_collinear(np.column_stack([design, outcome.values[known]]))
    if collinear is None:
        return
    column, causes = collinear
    others = some((repr(names[k]) for k in causes), 12)
    if column == len(names):
        raise blame(
            f"the outcome {outcome.name!r} is collinear with the covariates {others}; remove them",
            None,
        )
    raise blame(
        f"collinear covariates: {names[column]!r} follows from {others}; remove one of them", None
    )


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
    check_unique([outcome.name for outcome in outcomes], "outcome", without_row(blame_outcome))
    check_unique(names, "covariate", without_row(blame_covariate))
    for outcome in outcomes:
        _check_varies(outcome, blame_outcome)
    missing = np.isnan(covariates)
    empty = np.flatnonzero(missing.all(axis=0))
    if len(empty):
        raise blame_covariate(
            f"the covariate {names[empty[0]]!r} is missing for everyone; remove it", None
        )

    lacks_covariate = missing.any(axis=1)
    has_outcome = np.any([~np.isnan(outcome.values) for outcome in outcomes], axis=0)
    lost = ids[lacks_covariate & has_outcome]
    if len(lost):
        log.drop("person", "outcome unused: a covariate is missing", lost)
        log.warn(
            f"{len(lost):,} people lack a covariate ({some(lost)}), so their outcomes are not used."
        )
    outcomes = [
        replace(outcome, values=np.where(lacks_covariate, np.nan, outcome.values))
        for outcome in outcomes
    ]
    if missing.any():
        covariates = np.where(missing, np.nanmean(covariates, axis=0), covariates)

    traits = Traits(tuple(outcomes), covariates, tuple(names), provenance=log.provenance)
    check_regressions(traits, blame_outcome, blame_covariate)
    return traits


def check_regressions(
    traits: Traits, blame_outcome: Blame = blame_arrays, blame_covariate: Blame = blame_arrays
) -> None:
    """Refuse a constant outcome and collinear covariates. Taking some people can cause either."""
    for outcome in traits.outcomes:
        _check_varies(outcome, blame_outcome)
        if traits.covariate_names:
            _check_design(traits.covariates, traits.covariate_names, outcome, blame_covariate)
