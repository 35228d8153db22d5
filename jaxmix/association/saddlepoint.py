"""The tails of a binary trait's score, where cases are too few for the normal approximation.

Under the null each person is a case with the fitted risk m, and the score is U = sum x (y - m),
where x is the locus's ancestry less its weighted regression on the covariates. Let a be the terms
for the intercept and overall admixture. Then (sum a (y - m), U) has the cumulant function

    K(s, t) = sum log(1 - m + m exp(u)) - m u,    where u = s'a + t x.

The tail of U, given the number of cases and their admixture, follows from the point at which K has
the gradient (0, U): the double saddlepoint approximation of Skovgaard (1987). Without those
conditions the tails would be too heavy. The other covariates matter little, since they hardly
change the law of x, and each would make the search dearer.

With random effects the risks include their predictions, and the score is taken to have this shape
but its own variance, much as in SAIGE (Zhou et al. 2018). SAIGE rescales the score, which can carry
it over the cliff at the edge of its range. Here the normal deviate of its tail is rescaled instead.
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

_MOST_STEPS = 60
_ROUNDING = 1e-4  # of the height that is climbed
_NEGLIGIBLE_LOG_TAIL = 15.0  # of the other side, below that of the test's own
_TOLERANCE = 1e-3  # of the square of Newton's step, in standard deviations
_LONGEST_STEP = 3.0  # of anybody's log odds
_LEAST_EIGENVALUE = 1e-6  # of the greatest; single precision could not use a smaller one
_GREATEST_EXPONENT = 80.0  # exp of more would overflow in single precision
_HIGHEST = lax.Precision.HIGHEST


class Risks(NamedTuple):
    """The fitted risks of a batch of traits.

    Where cases outnumber controls these are the controls' risks, which are the more exact in
    single precision. That changes the sign of the score.
    """

    risk: Array  # [traits, people]; 0 for whoever lacks the trait
    inverse: Array  # [traits, terms, terms]: (X'W X)^-1, where W is risk (1 - risk)
    given: Array  # [traits, K, K]: makes the first K terms orthonormal under W, or else 0
    sign: Array  # [traits]

    @classmethod
    def empty(cls, n_traits: int, design: np.ndarray, n_populations: int) -> Risks:
        """In NumPy, for ``fill``. The design starts with the intercept and admixture."""
        n_people, n_terms = design.shape
        n_given = min(n_populations, n_terms)
        shapes = [(n_people,), (n_terms, n_terms), (n_given, n_given), ()]
        arrays = [np.zeros((n_traits, *shape), np.float32) for shape in shapes]
        return cls(*arrays)  # type: ignore[arg-type]

    def fill(
        self, trait: int, values: np.ndarray, log_odds: np.ndarray, design: np.ndarray
    ) -> None:
        sign = 1 if np.nanmean(values) <= 0.5 else -1
        risk = ~np.isnan(values) / (1 + np.exp(-sign * log_odds))
        information = (design.T * (risk * (1 - risk))) @ design
        root = whitening(information, _LEAST_EIGENVALUE)
        n_given = self.given.shape[-1]
        self.risk[trait] = risk
        self.inverse[trait] = root @ root.T
        self.given[trait] = whitening(information[:n_given, :n_given], _LEAST_EIGENVALUE).T
        self.sign[trait] = sign


class Tests(NamedTuple):
    """Some tests whose tails are wanted, with one entry of each array for each.

    A test of one ancestry has one score. A joint test has d uncorrelated ones, and x and t above
    are then vectors.
    """

    trait: Array
    locus: Array  # within the tile
    contrasts: Array  # [tests, d, D]: the weight of each free ancestry in each score
    score: Array  # [tests, d]


class Saddlepoints(NamedTuple):
    """[tests, sides]. The first side is the test's own score, and if d is 1 the second is minus that."""

    deviance: Array  # w^2 = 2 (t U - K)
    wald: Array  # v = (t U / |U|) sqrt(det K''(s, t)), since K_ss(0, 0) is I
    found: Array
    square: Array  # of the standardised score, by the variance that K gives it


class _Search(NamedTuple):
    """The best point so far of each side, and Newton's step from it."""

    point: Array  # [sides, d + K]: t, and then s
    height: Array  # [sides]: t U - K, which is greatest at the saddlepoint
    step: Array  # [sides, d + K]
    size: Array  # [sides]: its square, in standard deviations
    stride: Array  # [sides]: the share of it to try next
    determinant: Array  # [sides]: of K''


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=_HIGHEST)


def _by_side(rows: Array, sides: Array) -> Array:
    """``sides @ rows.T``. On a CPU two products with a vector take half the time of that one."""
    return jnp.stack([_dot(rows, side) for side in sides])


def _searched(x: Array, given: Array, risk: Array, scores: Array) -> Saddlepoints:
    """Newton's method, for each of ``scores`` [sides, d] at once. ``given`` is a, [K, people]."""
    terms = jnp.concatenate([x, given])
    n_terms = len(terms)
    outer_products = (terms[:, None] * terms).reshape(n_terms**2, -1)
    reach = jnp.max(jnp.abs(terms) * (risk > 0), axis=1)  # how far a step of 1 moves anybody's u
    aim = jnp.pad(scores, [(0, 0), (0, len(given))])
    # A term that does not vary is 0 throughout, and K'' would be singular.
    ridge = jnp.diag(jnp.where(reach > 0, 1e-9, 1).astype(x.dtype))

    def at(point: Array) -> _Search:
        u = (point[:, :, None] * terms).sum(axis=1)
        # The one carrier of a rare ancestry can be tilted so far that K's term is linear in u.
        capped = jnp.minimum(u, _GREATEST_EXPONENT)
        odds = risk * jnp.exp(capped)
        logs = jnp.log1p(odds - risk) + (u - capped) * (risk > 0)
        height = (point * aim).sum(axis=1) - (logs - risk * u).sum(axis=1)

        scale = 1 / (1 - risk + odds)
        tilted = odds * scale
        gap = aim - _by_side(terms, tilted - risk)
        tilted_slope = tilted * (1 - risk) * scale
        curvature = _by_side(outer_products, tilted_slope).reshape(-1, n_terms, n_terms)
        step, determinant = jax.vmap(_solved)(curvature + ridge, gap)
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

    # The first step is to the normal's saddlepoint t = z, with the s that goes with it.
    first = aim * jnp.minimum(1, _LONGEST_STEP / _dot(jnp.abs(aim), reach))[:, None]
    lean = risk * (1 - risk) * (1 - 2 * risk)
    s = -_dot(lean * _dot(first, terms) ** 2, given.T) / 2
    ones = jnp.ones(len(aim), x.dtype)
    start = _Search(0 * aim, -jnp.inf * ones, first.at[:, len(x) :].set(s), ones, ones, ones)
    search, _ = lax.while_loop(goes_on, climb, (start, jnp.int32(0)))

    found = search.size <= _TOLERANCE
    point = search.point + found[:, None] * search.step
    along = (point * aim).sum(axis=1) / jnp.linalg.norm(aim, axis=1)  # t, in the direction of U
    deviance = 2 * search.height + jnp.where(found, search.size, 0)  # with what the step would add
    wald = jnp.abs(along) * jnp.sqrt(search.determinant)
    return Saddlepoints(deviance, wald, found, (aim * aim).sum(axis=1))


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
        slope = risk * (1 - risk)
        x = (test.contrasts[:, :, None] * copies[test.locus]).sum(axis=1)
        coefficients = _dot(risks.inverse[test.trait], _dot(terms, (slope * x).T))
        x -= _dot(coefficients.T, terms)
        scale = lax.rsqrt(_dot(x * x, slope) + 1e-30)

        root = risks.given[test.trait]
        given = (root[:, :, None] * terms[: len(root)]).sum(axis=1)
        z = test.score * scale * risks.sign[test.trait]
        return _searched(
            x * scale[:, None], given, risk, jnp.stack([z, -z] if len(z) == 1 else [z])
        )

    return lax.map(of_test, tests, batch_size=at_once if at_once > 1 else None)


def joint_p(points: Saddlepoints, chi2: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The deviance, as in a likelihood-ratio test, with the correction of Skovgaard (2001).

    ``chi2`` is the score's by its true variance.
    """
    deviance, wald, is_found, square = (np.asarray(field, float)[:, 0] for field in points)
    deviance = np.maximum(deviance, 1e-6)
    # The chi-square's tail is too small by about the factor |z|^(d - 1) / (v w^(d - 2)). At the edge
    # of the scores' range v falls to 0, so the factor is held to that of Chernoff's bound below.
    log_factor = ((df - 1) * np.log(square) - (df - 2) * np.log(deviance)) / 2
    log_factor -= np.log(np.maximum(wald * is_found, 1e-30))
    log_factor = np.minimum(log_factor, np.log(2 * np.pi * deviance) / 2)
    corrected = deviance * np.maximum(1 - log_factor / deviance, 0) ** 2
    return special.chdtrc(df, corrected * chi2 / square)


def two_sided_p(points: Saddlepoints, z: np.ndarray) -> np.ndarray:
    """P(|U| >= |u|), where ``z`` is u over its true standard deviation."""
    deviance, wald, is_found, square = (np.asarray(field, float) for field in points)
    w = np.sqrt(np.maximum(deviance, 1e-6))
    # Barndorff-Nielsen's form: the tail is the normal's beyond w + log(v / w) / w.
    deviates = w + np.log(np.maximum(wald * is_found, 1e-30) / w) / w
    # At the edge of the score's range v falls to 0, and that fails. Chernoff's bound exp(-w^2 / 2)
    # holds there, and beyond the edge, where there is no saddlepoint, it falls to 0 as it should.
    deviates = np.maximum(deviates, -special.ndtri_exp(-w * w / 2))
    stretch = np.abs(z)[:, None] / np.sqrt(square)
    return np.minimum(special.ndtr(-deviates * stretch).sum(axis=1), 1)
