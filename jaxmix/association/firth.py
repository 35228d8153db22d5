"""Firth's (1993) estimate of an odds ratio, which is finite and nearly unbiased with few cases.

It maximises the log likelihood plus half the log determinant of the information.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from jaxmix.association.null_model import whitening

NORMAL_975 = float(special.ndtri(0.975))

_MOST_STEPS = 100
_TOLERANCE = 1e-4  # of the last step's square, in standard errors; it is still taken
_LONGEST_STEP = 4.0  # of anybody's log odds
_GREATEST_EXPONENT = 700.0  # exp of more would overflow
_START_BOUND = 10.0  # of the log odds; the null model's can be at infinity, and Firth's never are


class _Point(NamedTuple):
    coefficients: np.ndarray
    penalised: float  # the log likelihood with its penalty
    gradient: np.ndarray
    information: np.ndarray


class FirthRegression:
    """The logistic regression of cases on ancestry ``x`` and the covariates, for one locus."""

    def __init__(
        self,
        cases: np.ndarray,
        x: np.ndarray,
        terms: np.ndarray,
        offset: np.ndarray,
        null_log_odds: np.ndarray,
    ) -> None:
        """``terms`` is [covariates, people], of those whose trait is known. The null fit is the start."""
        # A covariate may be constant among these people.
        root = whitening(terms @ terms.T)
        covariates = root[:, root.any(axis=0)].T @ terms  # orthonormal rows
        self._terms = np.vstack([covariates, x - (covariates @ x) @ covariates])
        self._cases = cases
        self._offset = offset
        start = covariates @ (np.clip(null_log_odds, -_START_BOUND, _START_BOUND) - offset)
        self._null = self._at(np.append(start, 0.0))
        self._best = self._maximised(self._null, n_free=len(self._terms))

    @property
    def effect(self) -> float:
        """The log odds ratio for one copy."""
        return float(self._best.coefficients[-1])

    @property
    def se(self) -> float:
        return float(np.sqrt(np.linalg.inv(self._best.information)[-1, -1]))

    @property
    def null_information(self) -> float:
        """That of the effect at the start, where it is 0, if the offsets were known."""
        return float(1 / np.linalg.inv(self._null.information)[-1, -1])

    def interval(self) -> tuple[float, float]:
        """The 95% interval from the profile of the penalised likelihood (Heinze and Schemper 2002)."""
        covariance = np.linalg.inv(self._best.information)
        # How far the other coefficients follow when the effect moves by one standard error.
        path = covariance[-1] / np.sqrt(covariance[-1, -1])

        @cache
        def room(n_errors: float) -> float:
            """What is left of 1.96 by the root of the profile's deviance, which is nearly linear."""
            start = self._at(self._best.coefficients + n_errors * path)
            profile = self._maximised(start, n_free=len(path) - 1).penalised
            return NORMAL_975 - np.sqrt(2 * max(self._best.penalised - profile, 0))

        def end(side: int) -> float:
            near, far = 0.0, 2.1 * side
            while room(far) > 0:
                near, far = far, 1.5 * far
            return self.effect + optimize.brentq(room, near, far, xtol=2e-3) * self.se

        return end(-1), end(1)

    def _at(self, coefficients: np.ndarray) -> _Point:
        log_odds = coefficients @ self._terms + self._offset
        odds = np.exp(np.minimum(log_odds, _GREATEST_EXPONENT))
        risks = odds / (1 + odds)
        weights = risks / (1 + odds)
        information = (self._terms * weights) @ self._terms.T
        root = whitening(information)
        whitened = root.T @ self._terms
        leverage = weights * np.einsum("tn,tn->n", whitened, whitened)
        likelihood = self._cases @ log_odds - np.log1p(odds).sum()
        penalised = likelihood + np.linalg.slogdet(information).logabsdet / 2
        gradient = self._terms @ (self._cases - risks + leverage * (0.5 - risks))
        return _Point(coefficients, float(penalised), gradient, information)

    def _maximised(self, point: _Point, n_free: int) -> _Point:
        """Over the first ``n_free`` coefficients, by Fisher's scoring."""
        for _ in range(_MOST_STEPS):
            root = whitening(point.information[:n_free, :n_free])
            step = np.zeros(len(self._terms))
            step[:n_free] = root @ (point.gradient[:n_free] @ root)
            size = step @ point.gradient
            if size < _TOLERANCE:
                return point._replace(
                    coefficients=point.coefficients + step, penalised=point.penalised + size / 2
                )
            step /= max(1.0, np.abs(step @ self._terms).max() / _LONGEST_STEP)
            ahead = self._at(point.coefficients + step)
            while ahead.penalised < point.penalised and step @ point.gradient > _TOLERANCE:
                step /= 2
                ahead = self._at(point.coefficients + step)
            point = ahead
        return point
