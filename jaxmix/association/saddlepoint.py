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

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxmix.association.null_model import whitening

LEAST_Z = 2.0  # below this the normal's p is kept

_NEGLIGIBLE_ERROR = 0.01  # a normal p that is right to within this share is kept too
_MOST_STEPS = 60
_ROUNDING = 1e-4  # of the height that is climbed
_NEGLIGIBLE_LOG_TAIL = 15.0  # of the other side, below that of the test's own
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
    """Some tests whose tails are wanted, with one entry of each array for each.

    A test of one ancestry has one score. A joint test has d uncorrelated ones, and x and t above
    are then vectors.
    """

    trait: Array
    locus: Array  # within the tile
    contrasts: Array  # [tests, d, D]: the weight of each free ancestry in each score
    z: Array  # [tests, d]


class Saddlepoints(NamedTuple):
    """[tests, sides]. The first side is the test's own z, and if d is 1 the second is minus that."""

    deviance: Array  # w^2 = 2 (t U - K)
    wald: Array  # v = |t| sqrt(det K''(s, t) / K_ss(0, 0))
    found: Array


class _Search(NamedTuple):
    """The best point so far of each side, and Newton's step from it."""

    point: Array  # [sides, 1 + d]: s, and then t
    height: Array  # [sides]: t U - K, which is greatest at the saddlepoint
    step: Array  # [sides, 1 + d]
    size: Array  # [sides]: its square, in standard deviations
    stride: Array  # [sides]: the share of it to try next
    determinant: Array  # [sides]: of K''


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=_HIGHEST)


def _normal_error(x: Array, risk: Array, square: Array) -> Array:
    """Roughly, the relative error of the normal two-sided p at z^2, for each score of ``x``."""
    # The third and fourth cumulants of U, given the number of cases.
    slope = risk * (1 - risk)
    lean = slope * (1 - 2 * risk) * x * x
    third = (lean * x).sum(axis=1)
    fourth = _dot(x**4, slope * (1 - 6 * slope)) - 3 * lean.sum(axis=1) ** 2 / slope.sum()
    # These are the first terms of Edgeworth's series. The factors are Hermite polynomials, but for
    # their roots, at which later terms would count.
    of_kurtosis = jnp.abs(fourth) * square * (square - 3) / 24
    return of_kurtosis + third**2 * square * jnp.maximum((square - 5) ** 2 - 10, 10) / 72


def _of_one_test(x: Array, risk: Array, z: Array) -> Saddlepoints:
    """``x`` [d, people] is adjusted for the covariates. Most tests turn out not to need the search."""
    variances = _dot(x * x, risk * (1 - risk))
    x = x * lax.rsqrt(variances + 1e-30)[:, None]  # so that U is z
    scores = jnp.stack([z, -z]) if len(z) == 1 else z[None]

    square = jnp.full(len(scores), (z * z).sum())
    normal = Saddlepoints(square, jnp.sqrt(square), jnp.ones(len(scores), bool))
    is_nearly_normal = _normal_error(x, risk, square[0]).sum() < _NEGLIGIBLE_ERROR
    return lax.cond(is_nearly_normal, lambda: normal, lambda: _searched(x, risk, scores))


def _searched(x: Array, risk: Array, scores: Array) -> Saddlepoints:
    """Newton's method, for each of ``scores`` [sides, d] at once."""
    terms = jnp.concatenate([jnp.ones_like(x[:1]), x])
    n_terms = len(terms)
    outer_products = (terms[:, None] * terms).reshape(n_terms**2, -1).T
    reach = jnp.max(jnp.abs(terms) * (risk > 0), axis=1)  # how far a step of 1 moves anybody's u
    aim = jnp.pad(scores, [(0, 0), (1, 0)])
    # A joint test lacks a score where an ancestry does not vary, and K'' would be singular.
    ridge = 1e-9 * jnp.eye(n_terms, dtype=x.dtype)

    def at(point: Array) -> _Search:
        u = (point[:, :, None] * terms).sum(axis=1)
        # The one carrier of a rare ancestry can be tilted so far that K's term is linear in u.
        capped = jnp.minimum(u, _GREATEST_EXPONENT)
        odds = risk * jnp.exp(capped)
        logs = jnp.log1p(odds - risk) + (u - capped) * (risk > 0)
        height = (point * aim).sum(axis=1) - (logs - risk * u).sum(axis=1)

        # The first outer products are the terms themselves, so one product gives K' and K''.
        scale = 1 / (1 - risk + odds)
        tilted = odds * scale
        sums = _dot(jnp.stack([tilted - risk, tilted * (1 - risk) * scale]), outer_products)
        gap = aim - sums[0, :, :n_terms]
        step, determinant = jax.vmap(_solved)(sums[1].reshape(-1, n_terms, n_terms) + ridge, gap)
        # Far from the point the curvature is a poor guide, unless the step is short for everyone.
        allowed = _LONGEST_STEP + _dot(jnp.abs(point), reach) / 2
        stride = jnp.minimum(1, allowed / _dot(jnp.abs(step), reach))
        return _Search(point, height, step, jnp.abs((gap * step).sum(axis=1)), stride, determinant)

    def climb(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search, n_steps = state
        ahead = at(search.point + search.stride[:, None] * search.step)
        shortened = search._replace(stride=search.stride / 4)
        is_higher = ahead.height > search.height - _ROUNDING * (1 + jnp.abs(search.height))
        choose = jax.vmap(jnp.where)
        return jax.tree.map(partial(choose, is_higher), ahead, shortened), n_steps + 1

    def goes_on(state: tuple[_Search, Array]) -> Array:
        search, n_steps = state
        # A side that lies beyond the score's range climbs for ever, and soon ceases to matter.
        matters = search.height <= search.height[0] + _NEGLIGIBLE_LOG_TAIL
        return ((search.size > _TOLERANCE) & matters).any() & (n_steps < _MOST_STEPS)

    # The first step is to the normal's saddlepoint t = z, with the s that keeps the number of cases.
    slope = risk * (1 - risk)
    first = aim * jnp.minimum(1, _LONGEST_STEP / _dot(jnp.abs(aim), reach))[:, None]
    s = -_dot(_dot(first, terms) ** 2, slope * (1 - 2 * risk)) / (2 * slope.sum())
    ones = jnp.ones(len(aim), x.dtype)
    start = _Search(0 * aim, -jnp.inf * ones, first.at[:, 0].set(s), ones, ones, ones)
    search, _ = lax.while_loop(goes_on, climb, (start, jnp.int32(0)))

    found = search.size <= _TOLERANCE
    t = search.point[:, 1] + found * search.step[:, 1]
    deviance = 2 * search.height + jnp.where(found, search.size, 0)  # with what the step would add
    return Saddlepoints(deviance, jnp.abs(t) * jnp.sqrt(search.determinant / slope.sum()), found)


def _solved(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solution and the determinant, of a tiny matrix that may be singular by rounding.

    Gauss-Jordan elimination is written out, since a library's would give NaN there.
    """
    rows = jnp.concatenate([matrix, right[:, None]], axis=1)
    determinant = jnp.ones((), matrix.dtype)
    for i in range(len(matrix)):
        pivot = jnp.maximum(rows[i, i], 1e-6 * matrix[i, i])
        determinant *= pivot
        row = rows[i] / pivot
        rows = (rows - rows[:, i, None] * row).at[i].set(row)
    return rows[:, -1], determinant


def saddlepoints(
    copies: Array, terms: Array, risks: Risks, tests: Tests, at_once: int
) -> Saddlepoints:
    """``copies`` is [loci, D, people], and ``terms`` is X' [terms, people]."""

    def of_test(test: Tests) -> Saddlepoints:
        risk = risks.risk[test.trait]
        x = (test.contrasts[:, :, None] * copies[test.locus]).sum(axis=1)
        with_terms = _dot(terms, (risk * (1 - risk) * x).T)
        coefficients = _dot(risks.inverse[test.trait], with_terms)
        adjusted = x - _dot(coefficients.T, terms)
        return _of_one_test(adjusted, risk, test.z * risks.sign[test.trait])

    return jax.lax.map(of_test, tests, batch_size=at_once if at_once > 1 else None)


def joint_p(points: Saddlepoints, chi2: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The deviance is that of a likelihood-ratio test, which keeps to the chi-square law better."""
    deviance = np.asarray(points.deviance, float)[:, 0]
    return special.chdtrc(
        df, np.where(np.asarray(points.found)[:, 0], deviance, np.fmin(deviance, chi2))
    )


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
