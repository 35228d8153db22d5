"""The tails of a binary trait's score, where cases are too few for the normal approximation.

Under the null each person is a case with the fitted risk m, and the score is U = sum x (y - m),
where x is the locus's ancestry less its weighted regression on the covariates. The pair
(sum (y - m), U) has the cumulant function

    K(s, t) = sum log(1 - m + m exp(u)) - m u,    where u = s + t x.

The tail of U, given the number of cases, follows from the point at which K has the gradient
(0, U): the double saddlepoint approximation of Skovgaard (1987). Without that condition a rare
trait's number of cases would vary too, and the tails would be too heavy.

With random effects the risks include their predictions, and the score is taken to have this shape
but its own variance, as in SAIGE (Zhou et al. 2018).
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxmix.association.null_model import whitening

LEAST_Z = 2.0  # below this the normal's p is kept

_NEGLIGIBLE_ERROR = 0.01  # a normal p that is right to within this share is kept too
_MOST_STEPS = 40
_TOLERANCE = 1e-3  # of the square of Newton's step, in standard deviations
_LONGEST_STEP = 3.0  # of anybody's log odds
_GREATEST_EXPONENT = 80.0  # exp of more would overflow in single precision
_HIGHEST = lax.Precision.HIGHEST


class Risks(NamedTuple):
    """The fitted risks of a batch of traits.

    Where cases outnumber controls these are the controls' risks, which are the more exact in
    single precision. That changes the sign of the score.
    """

    risk: Array  # [traits, people]; 0 for whoever lacks the trait
    inverse: Array  # [traits, terms, terms]: (X'W X)^-1, where W is risk (1 - risk)
    sign: Array  # [traits]

    @classmethod
    def empty(cls, n_traits: int, n_people: int, n_terms: int) -> Risks:
        """In NumPy, for ``fill``."""
        risk = np.zeros((n_traits, n_people), np.float32)
        inverse = np.zeros((n_traits, n_terms, n_terms), np.float32)
        return cls(risk, inverse, np.ones(n_traits, np.float32))  # type: ignore[arg-type]

    def fill(
        self, trait: int, values: np.ndarray, log_odds: np.ndarray, design: np.ndarray
    ) -> None:
        sign = 1 if np.nanmean(values) <= 0.5 else -1
        risk = ~np.isnan(values) / (1 + np.exp(-sign * log_odds))
        information = (design.T * (risk * (1 - risk))) @ design
        # Single precision could not use a direction with much less information than the rest.
        root = whitening(information + 1e-6 * information.max() * np.eye(len(information)))
        self.risk[trait] = risk
        self.inverse[trait] = root @ root.T
        self.sign[trait] = sign


class Tests(NamedTuple):
    """Some scores whose tails are wanted, with one entry of each array for each."""

    trait: Array
    locus: Array  # within the tile
    contrast: Array  # [tests, D]: the weight of each free ancestry in the score
    z: Array


class Saddlepoints(NamedTuple):
    """For each test, those of its own z and of minus that, [tests, 2]."""

    deviance: Array  # w^2 = 2 (t U - K)
    wald: Array  # v = |t| sqrt(det K''(s, t) / K_ss(0, 0))
    found: Array


class _Search(NamedTuple):
    s: Array  # [2]
    t: Array
    size: Array  # the square of the last step
    determinant: Array  # of K'' where that step began
    steps: Array


def _of_one_test(x: Array, risk: Array, z: Array) -> Saddlepoints:
    """``x`` is adjusted for the covariates. Most tests turn out not to need the search."""
    slope = risk * (1 - risk)
    x = x * lax.rsqrt(jnp.dot(slope, x * x, precision=_HIGHEST))  # so that U is z

    # The third and fourth cumulants of U, given the number of cases.
    lean = slope * (1 - 2 * risk) * x * x
    third = jnp.dot(lean, x, precision=_HIGHEST)
    fourth = jnp.dot(slope * (1 - 6 * slope), x**4, precision=_HIGHEST)
    fourth -= 3 * lean.sum() ** 2 / slope.sum()
    # The first terms of Edgeworth's series for the relative error of the normal's two-sided p.
    # The factors are Hermite polynomials, but for their roots, at which later terms would count.
    square = z * z
    error = jnp.abs(fourth) * square * (square - 3) / 24
    error += third**2 * square * jnp.maximum((square - 5) ** 2 - 10, 10) / 72

    both = jnp.ones(2, x.dtype)
    normal = Saddlepoints(square * both, jnp.abs(z) * both, both > 0)
    return lax.cond(error < _NEGLIGIBLE_ERROR, lambda: normal, lambda: _searched(x, risk, z))


def _searched(x: Array, risk: Array, z: Array) -> Saddlepoints:
    """Newton's method for both tails at once. ``x`` is scaled so that U has the variance 1."""
    slope = risk * (1 - risk)
    powers = jnp.stack([jnp.ones_like(x), x, x * x], axis=1)
    reach = jnp.max(jnp.abs(x) * (risk > 0))
    n_effective = slope.sum()
    scores = jnp.stack([z, -z])

    def exponents(search: _Search) -> Array:
        return jnp.minimum(search.s[:, None] + search.t[:, None] * x, _GREATEST_EXPONENT)

    def newton_step(search: _Search) -> _Search:
        odds = risk * jnp.exp(exponents(search))
        scale = 1 / (1 - risk + odds)
        tilted = odds * scale
        terms = jnp.concatenate([tilted - risk, tilted * (1 - risk) * scale])
        sums = jnp.dot(terms, powers, precision=_HIGHEST)
        k_s, k_t, _ = sums[:2].T
        k_ss, k_st, k_tt = sums[2:].T

        gap = scores - k_t
        determinant = jnp.maximum(k_ss * k_tt - k_st**2, 1e-20)
        step_s = (-k_tt * k_s - k_st * gap) / determinant
        step_t = (k_ss * gap + k_st * k_s) / determinant
        size = jnp.abs(gap * step_t - k_s * step_s)
        # Far from the point the curvature is a poor guide, unless the step is short for everyone.
        longest = jnp.abs(step_s) + jnp.abs(step_t) * reach
        stride = jnp.minimum(1, (_LONGEST_STEP + jnp.abs(search.t) * reach / 2) / longest)
        s = search.s + stride * step_s
        t = search.t + stride * step_t
        return _Search(s, t, size, determinant, search.steps + 1)

    def goes_on(search: _Search) -> Array:
        return (search.size > _TOLERANCE).any() & (search.steps < _MOST_STEPS)

    # The normal's saddlepoint is t = z, and s then keeps the number of cases as it is.
    t = scores * jnp.minimum(1, _LONGEST_STEP / (jnp.abs(z) * reach))
    s = -t * t * jnp.dot(slope * (1 - 2 * risk), x * x, precision=_HIGHEST) / (2 * n_effective)
    unknown = jnp.full(2, jnp.inf, x.dtype)
    search = lax.while_loop(goes_on, newton_step, _Search(s, t, unknown, unknown, jnp.int32(0)))

    u = exponents(search)
    cumulant = (jnp.log1p(risk * jnp.expm1(u)) - risk * u).sum(axis=1)
    deviance = 2 * (search.t * scores - cumulant)
    wald = jnp.abs(search.t) * jnp.sqrt(search.determinant / n_effective)
    return Saddlepoints(deviance, wald, search.size <= _TOLERANCE)


def saddlepoints(
    copies: Array, terms: Array, risks: Risks, tests: Tests, at_once: int
) -> Saddlepoints:
    """``copies`` is [loci, D, people], and ``terms`` is X' [terms, people]."""

    def of_test(test: Tests) -> Saddlepoints:
        risk = risks.risk[test.trait]
        x = (test.contrast[:, None] * copies[test.locus]).sum(axis=0)
        with_terms = jnp.dot(terms, risk * (1 - risk) * x, precision=_HIGHEST)
        coefficients = jnp.dot(risks.inverse[test.trait], with_terms, precision=_HIGHEST)
        adjusted = x - jnp.dot(coefficients, terms, precision=_HIGHEST)
        return _of_one_test(adjusted, risk, test.z * risks.sign[test.trait])

    return jax.lax.map(of_test, tests, batch_size=at_once if at_once > 1 else None)


def two_sided_p(points: Saddlepoints, z: np.ndarray) -> np.ndarray:
    """P(|U| >= |u|), from points in NumPy."""
    w = np.sqrt(np.maximum(np.asarray(points.deviance, float), 1e-6))
    # Barndorff-Nielsen's form: the tail is the normal's beyond w + log(v / w) / w.
    corrected = w + np.log(np.maximum(np.asarray(points.wald, float), 1e-30) / w) / w
    # At the edge of the score's range v falls to 0, and that fails. Chernoff's bound holds there,
    # and beyond the edge, where there is no saddlepoint, it falls to 0 as it should.
    bound = np.exp(-w * w / 2)
    tails = np.where(points.found, np.minimum(special.ndtr(-corrected), bound), bound)
    # A mixed model's rescaled score can itself lie beyond the edge. Its z is then all there is.
    tails[:, 0] = np.where(
        points.found[:, 0], tails[:, 0], np.maximum(tails[:, 0], special.ndtr(-np.abs(z)))
    )
    return np.minimum(tails.sum(axis=-1), 1)
