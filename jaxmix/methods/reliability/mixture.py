"""Maximum-likelihood mixing proportions for every person in every subset of markers at once.

Each problem maximises the concave sum_s count_s log(freqs_s . theta) over the simplex, by Newton's
method on the face that holds the current point. With curvature H (minus the Hessian) the gradient
is H theta, so the Newton point is 2 theta - u / sum(u) with H u = 1, and a proportion held at zero
wants to grow where (H u)_k > 1. An iteration is thus two matrix products a subset, with no
logarithm.

Problems lie on the last axis, and leave the batch as they converge. That is why this is NumPy:
shapes change at every step, and there is nothing to compile.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MIN_FREQ = 1e-6  # keeps the likelihood finite on the boundary
# Each observation adds this times sum_k log(1 + theta_k), which picks the most even of equal maxima.
_TIE_BREAK = 1e-7
_TOLERANCE = 1e-5  # of the last step, after which the error is about its square
_UNDAMPED_STEPS = 60
_MAX_STEPS = 10_000
_BLOCK_CELLS = 100_000  # entries of curvature held at once
_TILE_CELLS = 32_000  # (person, state) cells worked on at once, to stay in cache


class _Subset(NamedTuple):
    counts: np.ndarray  # [people, states]
    freqs: np.ndarray  # [components, states]
    products: np.ndarray  # [components^2, states]: of each pair of components' frequencies


class _Step(NamedTuple):
    theta: np.ndarray  # [components, problems]
    free: np.ndarray  # bool, likewise: those that are not held at zero
    done: np.ndarray  # bool [problems]


def mixing_proportions(
    counts: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """Estimates [people, subsets, components]; NaN where a person has no count in a subset.

    ``counts`` is [people, states], ``freqs`` is [states, components], and each subset lists its
    states.
    """
    n_people = len(counts)
    n_components = freqs.shape[1]
    whole = []
    for states in subsets:
        table = np.maximum(freqs[states].T, _MIN_FREQ, order="C")
        whole.append(_Subset(np.ascontiguousarray(counts[:, states]), table, _pair_products(table)))

    block = max(1, _BLOCK_CELLS // (len(subsets) * n_components**2))
    estimates = np.empty((n_people, len(subsets), n_components))
    for start in range(0, n_people, block):
        people = slice(start, start + block)
        estimates[people] = _maximise(
            [subset._replace(counts=subset.counts[people]) for subset in whole]
        )
    return estimates


def _pair_products(table: np.ndarray) -> np.ndarray:
    return (table[:, None] * table).reshape(len(table) ** 2, -1)


def _maximise(subsets: list[_Subset]) -> np.ndarray:
    """Problem number subset * people + person is that of one person in one subset."""
    n_people = len(subsets[0].counts)
    n_components = len(subsets[0].freqs)
    observations = np.concatenate(
        [np.einsum("ps->p", subset.counts, dtype=float) for subset in subsets]
    )
    estimates = np.full((n_components, len(observations)), np.nan)

    problems = np.flatnonzero(observations > 0)
    theta = np.full((n_components, len(problems)), 1 / n_components)
    free = np.ones(theta.shape, bool)
    for step in range(_MAX_STEPS):
        if len(problems) == 0:
            return estimates.reshape(n_components, -1, n_people).T
        n_observed = observations[problems]
        curvature = _curvature(theta, problems, n_observed, subsets)
        total_count = n_observed * (1 + n_components * _TIE_BREAK)
        theta, free, done = _newton(
            theta, free, curvature, total_count, damped=step >= _UNDAMPED_STEPS
        )
        if done.any():
            for component, values in zip(estimates, theta, strict=True):
                component[problems] = values
            rest = np.flatnonzero(~done)
            problems = problems[rest]
            theta = theta.take(rest, axis=1)
            free = free.take(rest, axis=1)
    raise RuntimeError(
        f"{len(problems)} ancestry estimates did not converge in {_MAX_STEPS} Newton steps"
    )


def _curvature(
    theta: np.ndarray, problems: np.ndarray, n_observed: np.ndarray, subsets: list[_Subset]
) -> np.ndarray:
    """H_kl = sum_s count_s freq_sk freq_sl / (freqs_s . theta)^2, as [k, l, problems]."""
    n_people = len(subsets[0].counts)
    n_components = len(theta)
    # On the simplex 1 + theta_k is linear in theta, so the tie-break is one more state for each k.
    tie_products = _TIE_BREAK * _pair_products(1 + np.eye(n_components))
    curvature = tie_products @ (n_observed / (1 + theta) ** 2)

    edges = np.searchsorted(problems, n_people * np.arange(len(subsets) + 1)).tolist()
    for index, (counts, freqs, products) in enumerate(subsets):
        tile_size = max(4, _TILE_CELLS // max(freqs.shape[1], 1))
        end = edges[index + 1]
        for start in range(edges[index], end, tile_size):
            tile = slice(start, min(start + tile_size, end))
            people = problems[tile] - index * n_people
            weight = theta[:, tile].T @ freqs  # in place, this becomes count / (freqs . theta)^2
            weight *= weight
            np.divide(counts.take(people, axis=0), weight, out=weight)
            curvature[:, tile] += products @ weight.T
    return curvature.reshape(n_components, n_components, -1)


def _newton(
    theta: np.ndarray,
    free: np.ndarray,
    curvature: np.ndarray,
    total_count: np.ndarray,
    *,
    damped: bool,
) -> _Step:
    """One step, cut short at the boundary."""
    u = _solve_on_face(curvature, free)
    multiplier = 1 / u.sum(axis=0)
    fall = u * multiplier - theta  # theta less the Newton point
    decrement = total_count - multiplier  # fall' H fall, the square of the Newton decrement

    # The likelihood is self-concordant, so a step of 1 / (1 + Newton decrement) is sure to go uphill.
    longest = 1 / (1 + np.sqrt(np.abs(decrement))) if damped else 1.0
    closing = fall / (theta + 1e-200)  # a component reaches zero at a step of 1 / closing
    length = 1 / np.maximum(closing.max(axis=0), 1 / longest)
    hit = closing * length > 1 - 1e-12
    blocked = hit.any(axis=0)
    moved = (theta - length * fall) * ~hit
    moved /= moved.sum(axis=0)

    wants_to_grow = np.einsum("klp,lp->kp", curvature, u) > 1 + 1e-12
    released = wants_to_grow & ~free & ~blocked
    has_settled = (np.abs(fall).max(axis=0) < _TOLERANCE) & (decrement < 1e-3)
    return _Step(
        moved, free=(free & ~hit) | released, done=has_settled & ~blocked & ~released.any(axis=0)
    )


def _solve_on_face(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve H u = 1 among the free components, with u = 0 elsewhere, by Gaussian elimination."""
    n_components = len(free)
    upper = [list(row) for row in curvature]
    u = np.ones(free.shape)
    inverse_pivots = []  # 0 for a component that is not free, which so takes no part
    for i in range(n_components):
        inverse_pivots.append(free[i] / np.maximum(upper[i][i], 1e-15 * curvature[i, i]))
        for j in range(i + 1, n_components):
            factor = upper[i][j] * inverse_pivots[i]
            u[j] -= factor * u[i]
            for m in range(j, n_components):
                upper[j][m] = upper[j][m] - factor * upper[i][m]
    for i in reversed(range(n_components)):
        for j in range(i + 1, n_components):
            u[i] -= upper[i][j] * u[j]
        u[i] *= inverse_pivots[i]
    return u
