"""Maximum-likelihood mixing proportions for every person in every subset of markers at once.

Each problem maximises the concave ``sum_s count[s] log(freqs[s] . theta)`` over the simplex, by Newton's method on
the face that holds the current point. With curvature H (minus the Hessian) the gradient is H theta, so the Newton
point is ``2 theta - u / sum(u)`` with ``H u = 1``, and a proportion held at zero wants to grow where ``(H u)[k] > 1``.
An iteration is thus two matrix products a subset, with no logarithm. Problems leave the batch as they converge,
which is why this is NumPy: shapes change at every step, and there is nothing to compile.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_MIN_FREQ = 1e-6  # keeps the likelihood finite on the boundary
_TIE_BREAK = 1e-7  # weight, for each observation, of sum_k log(1 + theta_k): picks the most even of equal maxima
_TOLERANCE = 1e-5  # of the last step, after which the error is about its square
_UNDAMPED_STEPS = 60
_MAX_STEPS = 10_000
_BLOCK_CELLS = 100_000  # entries of curvature held at once
_TILE_CELLS = 32_000  # (person, state) cells worked on at once, to stay in cache


def mixing_proportions(counts: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]) -> np.ndarray:
    """Estimates [people, subsets, components]; NaN where a person has no count in a subset.

    ``counts`` is [people, states], ``freqs`` is [states, components], and each subset lists its states.
    """
    n_people, k = len(counts), freqs.shape[1]
    tables = [np.maximum(freqs[states].T, _MIN_FREQ, order="C") for states in subsets]
    by_subset = [np.ascontiguousarray(counts[:, states]) for states in subsets]
    block = max(1, _BLOCK_CELLS // (len(subsets) * k * k))
    estimates = np.empty((n_people, len(subsets), k))
    for start in range(0, n_people, block):
        estimates[start : start + block] = _maximise([count[start : start + block] for count in by_subset], tables)
    return estimates


def _outer(table: np.ndarray) -> np.ndarray:
    return (table[:, None] * table).reshape(len(table) ** 2, -1)


def _maximise(counts: list[np.ndarray], tables: list[np.ndarray]) -> np.ndarray:
    n, k = len(counts[0]), len(tables[0])
    squares, tie_squares = [_outer(table) for table in tables], _TIE_BREAK * _outer(1 + np.eye(k))
    total = np.concatenate([np.einsum("ps->p", count, dtype=float) for count in counts])
    estimates = np.full((k, len(total)), np.nan)
    problem = np.flatnonzero(total > 0)  # subset * n + person
    theta = np.full((k, len(problem)), 1 / k)
    free = np.ones(theta.shape, bool)
    for step in range(_MAX_STEPS):
        if len(problem) == 0:
            return estimates.reshape(k, -1, n).T
        observations = total[problem]
        curvature = tie_squares @ (observations / (1 + theta) ** 2)
        edges = np.searchsorted(problem, n * np.arange(len(counts) + 1)).tolist()
        for j, table in enumerate(tables):
            tile = max(4, _TILE_CELLS // max(table.shape[1], 1))
            for start in range(edges[j], edges[j + 1], tile):
                part = slice(start, min(start + tile, edges[j + 1]))
                work = theta[:, part].T @ table
                work *= work
                np.divide(counts[j].take(problem[part] - j * n, axis=0), work, out=work)
                curvature[:, part] += squares[j] @ work.T
        observations *= 1 + k * _TIE_BREAK
        theta, free, done = _newton(theta, free, curvature.reshape(k, k, -1), observations, step >= _UNDAMPED_STEPS)
        if done.any():
            for component, values in zip(estimates, theta, strict=True):
                component[problem] = values
            rest = np.flatnonzero(~done)
            problem, theta, free = problem[rest], theta.take(rest, axis=1), free.take(rest, axis=1)
    raise RuntimeError(f"{len(problem)} ancestry estimates did not converge in {_MAX_STEPS} Newton steps")


def _newton(
    theta: np.ndarray, free: np.ndarray, curvature: np.ndarray, total: np.ndarray, damped: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One step, cut short at the boundary. Returns the new point, its free components and whether it is the maximum."""
    u = _solve_on_face(curvature, free)
    multiplier = 1 / u.sum(axis=0)
    fall = u * multiplier - theta
    decrement = total - multiplier
    # The likelihood is self-concordant, so a step of 1 / (1 + Newton decrement) is sure to go uphill.
    longest = 1 / (1 + np.sqrt(np.abs(decrement))) if damped else 1.0
    closing = fall / (theta + 1e-200)
    length = 1 / np.maximum(closing.max(axis=0), 1 / longest)
    hit = closing * length > 1 - 1e-12
    blocked = hit.any(axis=0)
    released = (np.einsum("klp,lp->kp", curvature, u) > 1 + 1e-12) & ~free & ~blocked
    moved = (theta - length * fall) * ~hit
    moved /= moved.sum(axis=0)
    done = (np.abs(fall).max(axis=0) < _TOLERANCE) & (decrement < 1e-3) & ~blocked & ~released.any(axis=0)
    return moved, (free & ~hit) | released, done


def _solve_on_face(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve H u = 1 among the free components, with u = 0 elsewhere: elimination, problems on the last axis."""
    k = len(free)
    upper = [list(row) for row in curvature]
    u = np.ones(free.shape)
    inverse = []
    for i in range(k):
        inverse.append(free[i] / np.maximum(upper[i][i], 1e-15 * curvature[i, i]))
        for j in range(i + 1, k):
            factor = upper[i][j] * inverse[i]
            u[j] -= factor * u[i]
            for m in range(j, k):
                upper[j][m] = upper[j][m] - factor * upper[i][m]
    for i in reversed(range(k)):
        for j in range(i + 1, k):
            u[i] -= upper[i][j] * u[j]
        u[i] *= inverse[i]
    return u
