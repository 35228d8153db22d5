"""A logistic regression for each variant of a tile, all at once, from the null model's fit.

Each has a few terms of its own, and the covariates. Any random effects stay at their predictions.
An effect that few cases or controls bear on gets the log-F(1, 1) penalty of Greenland and
Mansournia (2015). For one proportion that is Firth's, and it needs no leverages.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxmix.association.products import over_people
from jaxmix.association.score_tests import in_double
from jaxmix.inference import devices

_MOST_STEPS = 40
_TOLERANCE = 1e-3  # of the square of the last step, in standard errors; it is still taken
_LONGEST_STEP = 1.5  # of a coefficient
_ROUNDING = 1e-3  # of the log likelihood
_RIDGE = 1e-5  # of the covariates' information; a category with no cases would have none
_GREATEST_EXPONENT = 60.0
_HIGHEST = jax.lax.Precision.HIGHEST
_GREATEST_RISK = 1 - 1e-6  # that single precision tells from 1


class Shared(NamedTuple):
    """What the regressions have in common."""

    cases: Array  # [people]
    risk: Array  # under the null model
    covariates: Array  # [T, people]
    covariate_products: Array  # [T (T + 1) / 2, people]

    @classmethod
    def of(cls, cases: np.ndarray, log_odds: np.ndarray, design: np.ndarray) -> Shared:
        covariates = np.ascontiguousarray(design.T, np.float32)
        first, second = np.triu_indices(len(covariates))
        risk = np.minimum(special.expit(log_odds), _GREATEST_RISK)
        arrays = (cases, risk, covariates, covariates[first] * covariates[second])
        return cls(*(jax.device_put(np.asarray(array, np.float32)) for array in arrays))


class Solution(NamedTuple):
    """Of the D terms of each variant, with the covariates profiled out, and with no penalty."""

    effects: np.ndarray  # [variants, D]; NaN if there was no convergence
    gain: np.ndarray  # [variants]: the log likelihood there, less the null model's
    score: np.ndarray  # [variants, D], there
    information: np.ndarray  # [variants, D, D], there
    null_information: np.ndarray


class _Point(NamedTuple):
    """The own terms come first, and then the covariates."""

    coefficients: np.ndarray
    gain: np.ndarray
    gradient: np.ndarray
    information: np.ndarray


def _symmetric(upper: Array, size: int) -> Array:
    first, second = np.triu_indices(size)
    place = np.zeros((size, size), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return upper[..., place]


def likelihood(terms: Array, coefficients: Array, shared: Shared) -> tuple[Array, Array, Array]:
    """The gain, its gradient and the information. ``terms`` is [variants, D, people]."""
    n_own = terms.shape[1]
    # Of the log odds.
    change = jnp.matmul(coefficients[:, n_own:], shared.covariates, precision=_HIGHEST)
    for term in range(n_own):
        change += coefficients[:, term, None] * terms[:, term]
    change = jnp.minimum(change, _GREATEST_EXPONENT)
    # As differences from the null model, which spare single precision the cancellation.
    odds = shared.risk * jnp.exp(change)
    gain = (shared.cases * change - jnp.log1p(odds - shared.risk)).sum(axis=1)
    scale = 1 / (1 - shared.risk + odds)
    residuals = shared.cases - odds * scale
    weights = odds * scale * (1 - shared.risk) * scale

    own_gradient = jnp.einsum("van,vn->va", terms, residuals, precision=_HIGHEST)
    gradient = jnp.concatenate([own_gradient, over_people(residuals, shared.covariates)], axis=1)
    weighted = terms * weights[:, None]
    own = jnp.einsum("van,vbn->vab", weighted, terms, precision=_HIGHEST)
    across = over_people(weighted, shared.covariates)
    of_covariates = _symmetric(
        over_people(weights, shared.covariate_products), len(shared.covariates)
    )
    return gain, gradient, jnp.block([[own, across], [across.swapaxes(1, 2), of_covariates]])


_likelihood = devices.compiled(likelihood, vector_functions=True)


def penalty_information(effects: np.ndarray, is_penalised: np.ndarray) -> np.ndarray:
    """Diagonal matrices."""
    share = special.expit(effects)
    return (is_penalised * share * (1 - share))[..., None] * np.eye(effects.shape[1])


def among(matrices: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """With the rows and columns of the identity in the place of the other terms'."""
    both = is_kept[:, :, None] & is_kept[:, None, :]
    return np.where(both, matrices, np.eye(is_kept.shape[1]))


def solved(matrices: np.ndarray, vectors: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Among the free terms. The others get 0."""
    return np.linalg.solve(among(matrices, is_free), (vectors * is_free)[..., None])[..., 0]


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("vab,vb->va", matrices, vectors)


def fit_logistic(
    terms: Array, is_free: np.ndarray, is_penalised: np.ndarray, shared: Shared
) -> Solution:
    """By Newton's method. A term that is not free stays at 0, and so gets a score test."""
    n_variants, n_own = is_free.shape
    of_covariates = np.ones((n_variants, len(shared.covariates)), bool)
    is_covariate = np.hstack([np.zeros_like(is_free), of_covariates])
    is_penalised = np.hstack([is_penalised & is_free, ~of_covariates])
    is_free = np.hstack([is_free, of_covariates])

    def at(coefficients: np.ndarray) -> _Point:
        found = _likelihood(terms, coefficients.astype(np.float32), shared)
        gain, gradient, information = in_double(found)
        ridge = _RIDGE * information[:, n_own, n_own, None] * is_covariate
        information += ridge[..., None] * np.eye(is_free.shape[1])
        return _Point(coefficients, gain, gradient, information)

    def height(point: _Point) -> np.ndarray:
        penalty = point.coefficients / 2 - np.logaddexp(0, point.coefficients)
        return point.gain + (is_penalised * penalty).sum(axis=1)

    def newton_step(point: _Point) -> tuple[np.ndarray, np.ndarray]:
        """The step, and whether it is short enough to be the last."""
        gradient = point.gradient + is_penalised * (0.5 - special.expit(point.coefficients))
        information = point.information + penalty_information(point.coefficients, is_penalised)
        step = solved(information, gradient, is_free)
        return step, np.abs((step * gradient).sum(axis=1)) < _TOLERANCE

    point = null = at(np.zeros(is_free.shape))
    step, has_converged = newton_step(point)
    stride = np.ones(n_variants)
    for _ in range(_MOST_STEPS):
        if has_converged.all():
            break
        allowed = stride / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1)
        ahead = at(point.coefficients + allowed[:, None] * step)
        is_higher = height(ahead) > height(point) - _ROUNDING
        point = _Point(
            *(np.where(is_higher, new.T, old.T).T for new, old in zip(ahead, point, strict=True))
        )
        stride = np.where(is_higher, 1, stride / 4)
        step, has_converged = newton_step(point)

    fall = times(point.information, step)  # of the gradient, over the last step
    return Solution(
        effects=np.where(has_converged[:, None], point.coefficients + step, np.nan)[:, :n_own],
        gain=point.gain + (step * (point.gradient - fall / 2)).sum(axis=1),
        score=(point.gradient - fall)[:, :n_own],
        information=_profiled(point.information, n_own),
        null_information=_profiled(null.information, n_own),
    )


def _profiled(information: np.ndarray, n_own: int) -> np.ndarray:
    across = information[:, :n_own, n_own:]
    explained = across @ np.linalg.solve(information[:, n_own:, n_own:], across.swapaxes(1, 2))
    return information[:, :n_own, :n_own] - explained
