"""Covariates, centred and turned so that the paper's prior on their effects is spherical."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxmix.data import InputError

COVARIATE_PRIORS = ("paper", "wide")
_WIDE_SD = 2.5  # of the log odds ratio for one sd of a covariate
_TOLERANCE = 1e-5  # the share of a covariate's sd that those before it must leave unexplained


class CovariateDesign(NamedTuple):
    names: tuple[str, ...]
    basis: np.ndarray  # [people, covariates], orthonormal and centred
    to_coefficients: np.ndarray  # gamma is this matrix times the effects in the basis
    wide_precision: np.ndarray  # of each effect's prior; 0 where that is the paper's N(0, sigma_C^2)


def make_design(values: np.ndarray, names: Sequence[str], n_wide: int = 0) -> CovariateDesign:
    """Refuse covariates that are constant or collinear, naming them.

    The paper's prior shrinks an effect of a few standard errors by half or more, which leaves a confounder only partly
    adjusted for. The first ``n_wide`` covariates get a wide prior instead.
    """
    n_people, n = values.shape
    if n >= n_people - 1:
        raise InputError(f"{n} covariates are too many for {n_people} people; use fewer")
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(f"covariate {name} is the same for everyone analysed; remove it")
    centred = values - values.mean(axis=0)
    scale = np.linalg.norm(centred, axis=0)
    triangle = np.asarray(np.linalg.qr(centred / scale, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _TOLERANCE)[:1]:
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = ", ".join(name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-4)
        raise InputError(f"covariate {names[j]} is collinear with {others}; remove one of them")
    to_coefficients = np.linalg.inv(triangle) / scale[:, None]
    # Row by row, so that people with equal covariates get equal rows to the last bit and can share a term.
    basis = np.einsum("il,lk->ik", centred, to_coefficients)
    return CovariateDesign(tuple(names), basis, to_coefficients, (np.arange(n) < n_wide) / (n_people * _WIDE_SD**2))


def null_log_odds(basis: np.ndarray, case: np.ndarray) -> np.ndarray:
    """Fitted log-odds from the covariates alone, with a ridge just strong enough to survive separation."""
    x = np.column_stack([np.ones(len(case)), basis * np.sqrt(len(case))])
    ridge = 1e-2 * np.eye(x.shape[1])
    coefficients = np.zeros(x.shape[1])
    for _ in range(25):
        risk = expit(x @ coefficients)
        gradient = x.T @ (case - risk) - ridge @ coefficients
        coefficients += np.linalg.solve((x.T * (risk * (1 - risk))) @ x + ridge, gradient)
    return x @ coefficients
