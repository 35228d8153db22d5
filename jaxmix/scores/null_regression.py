"""An outcome's regression on covariates and mean admixture, for the residuals that a score weighs.

It is fitted afresh at its mode, as the tables keep no residuals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.data import Outcome

_MOST_STEPS = 100
_LONGEST_STEP = 2.0  # in anybody's log odds; a full Newton step can overshoot when cases are few
_TOLERANCE = 1e-8


class NullRegression(NamedTuple):
    """The derivatives of each person's log-likelihood; zero where the outcome is missing."""

    residuals: np.ndarray  # r
    weights: np.ndarray  # w, the variance of r
    centred: np.ndarray  # the outcome less its mean
    in_smaller_class: np.ndarray  # the cases, or the controls if fewer; nobody if not binary

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        covariates: np.ndarray,
        admixture: np.ndarray,
        coefficient_precision: float,
    ) -> NullRegression:
        """With the model's own priors of the coefficients."""
        known = ~np.isnan(outcome.values)
        y = outcome.values[known]

        # With the covariates standardised, every coefficient has the same prior.
        spread = covariates[known].std(0)
        standardised = covariates[known] / np.where(spread > 0, spread, 1)
        terms = np.column_stack([standardised, admixture[known, 1:]])
        design = np.column_stack([np.ones(len(y)), terms - terms.mean(0)])
        prior_precision = coefficient_precision * np.eye(design.shape[1])

        residuals, weights = np.zeros((2, len(known)))
        regress = _logistic if outcome.binary else _linear
        residuals[known], weights[known] = regress(y, design, prior_precision)
        smaller_class = 1 if y.mean() <= 0.5 else 0
        in_smaller_class = outcome.binary & (outcome.values == smaller_class)
        return cls(residuals, weights, np.nan_to_num(outcome.values - y.mean()), in_smaller_class)

    @property
    def effective_size(self) -> float:
        """(sum w)^2 / sum (r^2 - w)^2. With few cases it is about their number."""
        disagreement = np.square(self.residuals**2 - self.weights).sum()
        return float(self.weights.sum() ** 2 / max(disagreement, 1e-100))


def _logistic(
    y: np.ndarray, design: np.ndarray, prior_precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    prior_predictor = special.logit(y.mean())
    beta = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        risk = special.expit(prior_predictor + design @ beta)
        weights = risk * (1 - risk)
        gradient = design.T @ (y - risk) - prior_precision @ beta
        step = np.linalg.solve((design.T * weights) @ design + prior_precision, gradient)
        length = np.abs(design @ step).max()
        if length < _TOLERANCE:
            break
        beta += step * min(1, _LONGEST_STEP / length)
    return y - risk, weights


def _linear(
    y: np.ndarray, design: np.ndarray, prior_precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    centred = y - y.mean()
    beta = np.linalg.solve(design.T @ design + prior_precision, design.T @ centred)
    errors = centred - design @ beta
    precision = 1 / np.mean(errors**2)
    return precision * errors, np.full(len(y), precision)
