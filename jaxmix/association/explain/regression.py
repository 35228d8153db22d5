"""Adding a few terms to the scan's null model, for each variant of a tile, with no new mixed model.

The ratios of the variance components stay those of the null model. For a quantitative outcome
the rest is exact, by least squares. A binary one gets the logistic regression of ``logistic``.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.association.copies import LEAST_VARIANCE
from jaxmix.association.cumulants import case_cumulants, score_cumulants
from jaxmix.association.explain import logistic
from jaxmix.association.explain.logistic import among, penalty_information, solved, times
from jaxmix.association.explain.outliers import ResidualLaw
from jaxmix.association.model_inputs import ModelInputs, orthogonal_design
from jaxmix.association.null_model import Unfittable, fit_null_model
from jaxmix.association.products import Products, Weights, over_people, products
from jaxmix.association.random_effects import RandomEffects
from jaxmix.association.saddlepoint import Risks
from jaxmix.association.score_tests import in_double, search_saddlepoints
from jaxmix.association.tile_tests import LEAST_SHARE_LEFT, Tails, TileTests
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.inference import devices

_ONE_TERM = np.ones((1, 1), np.float32)  # as a contrast
_LEAST_UNEXPLAINED = 1e-6  # of a quantitative outcome's sum of squares


class Terms(NamedTuple):
    """D terms for each variant, less their regression on the covariates, under the null model."""

    values: Array  # [variants, D, people]
    score: np.ndarray  # [variants, D]
    information: np.ndarray  # [variants, D, D]
    gross: np.ndarray  # as in ``Products``

    def without(self, is_left_out: np.ndarray) -> Terms:
        """Terms with no information are not kept in a regression."""
        either = is_left_out[:, :, None] | is_left_out[:, None, :]
        return self._replace(information=np.where(either, 0, self.information))


class Regression(NamedTuple):
    """The score and information are at the estimates, for the terms that were not free too."""

    is_kept: np.ndarray  # [variants, D]: it does not follow from the covariates and earlier terms
    effects: np.ndarray
    covariance: np.ndarray  # [variants, D, D]
    gain: np.ndarray  # [variants]: in log likelihood
    score: np.ndarray
    information: np.ndarray


def adjusted_products(terms: Array, covariates: Array, weights: Weights) -> tuple[Array, Products]:
    """``covariates`` [T, people] are orthogonal, each with a mean square of 1."""
    coefficients = over_people(terms, covariates) / terms.shape[-1]
    terms -= jnp.matmul(coefficients, covariates, precision=jax.lax.Precision.HIGHEST)
    return terms, products(terms, weights)


_adjusted_products = devices.compiled(adjusted_products)
_cumulants = devices.compiled(score_cumulants)


class OutcomeModel:
    """The null model of the one outcome of ``inputs``, which all its people have."""

    def __init__(self, inputs: ModelInputs, log: Log) -> None:
        (self.outcome,) = inputs.outcomes
        # A covariate may be constant among these people, which is no fault.
        self.design = orthogonal_design(
            inputs.admixture, inputs.covariates, inputs.covariate_names, Log()
        )
        effects = RandomEffects.of(len(inputs.ids), inputs.relationship, inputs.groups)
        try:
            self.null = fit_null_model(self.outcome, self.design, effects)
        except Unfittable as fault:
            raise InputError(
                f"{self.outcome.name} cannot be tested in the people who have genotypes: {fault}"
            ) from None
        if not self.null.converged:
            log.warn(
                f"The null model of {self.outcome.name} has not converged, so its tests may be wrong."
            )

        weights = Weights.empty(1, self.null.explained.shape[1], effects.blocks)
        weights.fill(0, self.null, effects.blocks)
        self._least_information = LEAST_VARIANCE * np.sum(weights.own, axis=1)
        self._weights = jax.device_put(weights)
        self._covariates = jax.device_put(np.ascontiguousarray(self.design.T, np.float32))
        if self.null.logistic is None:
            self._residual_law = ResidualLaw(self.null.residuals)
        else:
            log_odds = self.null.logistic.log_odds
            risks = Risks.empty(1, self.design, inputs.admixture.shape[1])
            risks.fill(0, self.outcome.values, log_odds, self.design)
            self._risks = jax.device_put(risks)
            self._of_cases = jax.device_put(case_cumulants(risks.risk))
            self._shared = logistic.Shared.of(self.outcome.values, log_odds, self.design)

    @property
    def unit(self) -> float:
        """The size of a large effect: in log odds, or half the sd that the covariates leave."""
        return 1.0 if self.outcome.binary else float(np.sqrt(sum(self.null.variances.values())) / 2)

    def dispersion(self, terms: np.ndarray) -> np.ndarray:
        """How many times too large z^2 is, for each of ``terms`` [..., people]."""
        if self.outcome.binary:
            return np.full(terms.shape[:-1], self.null.dispersion)
        return self._residual_law.overstatement(terms)

    def terms(self, values: Array | np.ndarray) -> Terms:
        adjusted, found = _adjusted_products(values, self._covariates, self._weights)
        return Terms(adjusted, *(field[0] for field in in_double(found)))

    def score_test(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """The scan's own z and p, for the first term."""
        tails = None
        if self.outcome.binary:
            first = jax.device_put(np.asarray(terms.values)[:, :1])
            tails = Tails(
                applies=np.ones((1, len(first)), bool),
                cumulants=in_double(_cumulants(first, _ONE_TERM, self._of_cases)),
                search=partial(search_saddlepoints, first, self._covariates, self._risks),
            )
        found = (terms.score[:, :1], terms.information[:, :1, :1], terms.gross[:, :1, :1])
        z, _, p = TileTests(
            found=Products(*(field[None] for field in found)),  # type: ignore[arg-type]
            contrasts=_ONE_TERM,
            least_information=self._least_information,
            dispersion=np.array([self.null.dispersion]),
            tails=tails,
        ).singly()
        return z[0, :, 0], p[0, :, 0]

    def regression(self, terms: Terms, is_free: np.ndarray, is_sparse: np.ndarray) -> Regression:
        """The free terms are fitted together. ``is_sparse`` marks those that few cases bear on."""
        is_kept = self._independent(terms)
        is_free = is_free & is_kept
        if self.outcome.binary:
            return self._logistic(terms, is_kept, is_free, is_sparse & is_free)

        effects = solved(terms.information, terms.score, is_free)
        # In units of the null model's variance, its residual sum of squares is ``df``.
        df = len(self.design) - self.design.shape[1]
        left = np.maximum(1 - (effects * terms.score).sum(axis=1) / df, _LEAST_UNEXPLAINED)
        variance = left * df / (df - is_free.sum(axis=1))
        information = terms.information / variance[:, None, None]
        return Regression(
            is_kept=is_kept,
            effects=effects,
            covariance=np.linalg.inv(among(information, is_free)),
            gain=-df / 2 * np.log(left),
            score=terms.score / variance[:, None] - times(information, effects),
            information=information,
        )

    def _independent(self, terms: Terms) -> np.ndarray:
        left = terms.information.copy()
        is_kept = np.empty(terms.score.shape, bool)
        for term in range(terms.score.shape[1]):
            pivot = left[:, term, term]
            least = np.maximum(
                LEAST_SHARE_LEFT * terms.gross[:, term, term], self._least_information
            )
            is_kept[:, term] = pivot > least
            column = left[:, term] / np.sqrt(np.where(is_kept[:, term], pivot, np.inf))[:, None]
            left -= column[:, :, None] * column[:, None, :]
        return is_kept

    def _logistic(
        self, terms: Terms, is_kept: np.ndarray, is_free: np.ndarray, is_penalised: np.ndarray
    ) -> Regression:
        found = logistic.fit_logistic(terms.values, is_free, is_penalised, self._shared)
        assert self.null.logistic is not None
        if self.null.logistic.random_part.any():
            found = _with_random_effects(found, terms.information, is_kept, is_free, is_penalised)
        penalty = penalty_information(np.nan_to_num(found.effects), is_penalised)
        covariance = np.linalg.inv(among(found.information + penalty, is_free))
        return Regression(
            is_kept, found.effects, covariance, found.gain, found.score, found.information
        )


def _with_random_effects(
    found: logistic.Solution,
    mixed: np.ndarray,
    is_kept: np.ndarray,
    is_free: np.ndarray,
    is_penalised: np.ndarray,
) -> logistic.Solution:
    """Allow for the random effects having been taken as known, as the scan does at its peaks.

    The null score is the same either way, and ``mixed`` is its true information. So each
    quantity is mapped to what that information would give, which is right to the first order.
    """
    fixed = found.null_information
    penalty = penalty_information(np.nan_to_num(found.effects), is_penalised)
    effects = solved(mixed + penalty, times(fixed + penalty, found.effects), is_free)
    fixed_fall = times(fixed, found.effects)
    mixed_fall = times(mixed, effects)
    fixed_square = (found.effects * fixed_fall).sum(axis=1)
    mixed_square = (effects * mixed_fall).sum(axis=1)
    # R'(fixed)R is the mixed information.
    fixed_root, mixed_root = (np.linalg.cholesky(among(each, is_kept)) for each in (fixed, mixed))
    change = np.linalg.solve(fixed_root.swapaxes(1, 2), mixed_root.swapaxes(1, 2))
    return logistic.Solution(
        effects=effects,
        gain=found.gain * mixed_square / np.maximum(fixed_square, 1e-30),
        score=found.score + fixed_fall - mixed_fall,
        information=change.swapaxes(1, 2) @ found.information @ change,
        null_information=mixed,
    )
