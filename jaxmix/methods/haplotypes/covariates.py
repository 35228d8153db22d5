"""Covariates, centred and turned so that the paper's prior on their effects is spherical."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxmix.data import InputError

COVARIATE_PRIORS = ("paper", "wide")
_WIDE_SD = 2.5  # of the log odds ratio for one sd of a covariate
_LEAST_UNEXPLAINED = 1e-5  # the share of a covariate's sd that those before it must leave
_RIDGE = 1e-2  # just strong enough for a logistic regression to survive separation
_NEWTON_STEPS = 25


class CovariateDesign(NamedTuple):
    """The covariates of one analysis, in the basis that the sampler uses."""

    names: tuple[str, ...]
    basis: np.ndarray  # [people, covariates], orthonormal and centred
    # This matrix times the effects in the basis gives the covariates' own.
    to_coefficients: np.ndarray
    # Of each effect's prior; 0 where that is the paper's N(0, sigma_C^2).
    wide_precision: np.ndarray


def make_design(values: np.ndarray, names: Sequence[str], n_wide: int = 0) -> CovariateDesign:
    """The design of ``values[person, covariate]``. Constant or collinear covariates are refused.

    The paper's prior shrinks an effect of a few standard errors by half or more, which leaves a
    confounder only partly adjusted for. The first ``n_wide`` covariates get a wide prior instead.
    """
    n_people, n_covariates = values.shape
    if n_covariates >= n_people - 1:
        raise InputError(f"{n_covariates} covariates are too many for {n_people} people; use fewer")
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(f"covariate {name} is the same for everyone analysed; remove it")

    # With x = QR, the prior gamma ~ N(0, sigma_C^2 (x'x)^-1) is R gamma ~ N(0, sigma_C^2 I), and
    # x gamma = Q (R gamma). Here R is ``triangle`` with each column times its ``scale``.
    centred = values - values.mean(axis=0)
    scale = np.linalg.norm(centred, axis=0)
    triangle = np.asarray(np.linalg.qr(centred / scale, mode="r"))
    _refuse_collinear(triangle, names)
    to_coefficients = np.linalg.inv(triangle) / scale[:, None]
    # Row by row, so that people with equal covariates get equal rows to the last bit, and can
    # share a term of the likelihood.
    basis = np.einsum("il,lk->ik", centred, to_coefficients)

    # A column of Q has the sd 1 / sqrt(people).
    is_wide = np.arange(n_covariates) < n_wide
    return CovariateDesign(tuple(names), basis, to_coefficients, is_wide / (n_people * _WIDE_SD**2))


def _refuse_collinear(triangle: np.ndarray, names: Sequence[str]) -> None:
    """Name the first covariate that those before it explain, and those that explain it."""
    is_explained = np.abs(np.diag(triangle)) < _LEAST_UNEXPLAINED
    if is_explained.any():
        first = is_explained.argmax()
        weights = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
        others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-4]
        raise InputError(
            f"covariate {names[first]} is collinear with {', '.join(others)}; remove one of them"
        )


def null_log_odds(basis: np.ndarray, case: np.ndarray) -> np.ndarray:
    """Each person's log-odds, fitted by a logistic regression on the covariates alone."""
    x = np.column_stack([np.ones(len(case)), basis * np.sqrt(len(case))])
    ridge = _RIDGE * np.eye(x.shape[1])
    coefficients = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        # b <- b + (x'Wx + ridge)^-1 (x'(y - risk) - ridge b), with W = diag(risk (1 - risk))
        risk = expit(x @ coefficients)
        gradient = x.T @ (case - risk) - ridge @ coefficients
        information = (x.T * (risk * (1 - risk))) @ x + ridge
        coefficients += np.linalg.solve(information, gradient)
    return x @ coefficients
