"""The estimators of error covariance and reliability, from complete estimates [people, subsets, populations]."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

NO_VARIANCE = 1e-20
RELATIVE_FLOOR = 1e-6


class ErrorEstimate(NamedTuple):
    """One method's findings: a vector over populations, or matrices.

    A matrix ``error`` spans all populations, and its rows sum to zero. Only the multivariate method has a matrix
    ``reliability`` (Omega, eq. 18); it leaves out the last population, which the others determine.
    """

    error: np.ndarray
    reliability: np.ndarray
    repaired: bool = False


def estimate_errors(w: np.ndarray, weights: np.ndarray, floor: float | None = None) -> dict[str, ErrorEstimate]:
    """Every method's estimate. ``weights`` (pi, eq. 7) sum to 1; ``floor`` is as in ``repair``."""
    n, p, _ = w.shape
    by_population = np.ascontiguousarray(w.T)
    mean = by_population.mean(axis=2, keepdims=True)
    centred = by_population - mean
    by_subset = centred.transpose(1, 0, 2)
    within = by_subset @ by_subset.transpose(0, 2, 1) / (n - 1)

    def moments(pi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Covariance of the combined estimate, and its error by internal consistency and by repeated measurement."""
        combined = pi @ centred
        total = combined @ combined.T / (n - 1)
        internal = (p * np.einsum("j,jkl->kl", pi**2, within) - total) / (p - 1)  # eq. 5, 8, 19 and 20 multiplied out
        shift = mean[:, :, 0] - pi @ mean
        spread = (np.einsum("j,jkl->kl", pi, within) - total) * (n - 1) / n + (shift * pi) @ shift.T
        return total, internal, spread / (p - 1)  # eq. 12 and 17

    total_equal, internal_equal, repeated_equal = moments(np.full(p, 1 / p))
    total, internal, repeated = moments(weights)
    return {
        "alpha_equal": _scalar(np.diag(internal_equal), np.diag(total_equal)),
        "alpha_weighted": _scalar(np.diag(internal), np.diag(total)),
        "armor_theta": _armor(centred @ centred.transpose(0, 2, 1) / (n - 1))[0],
        "repeated_equal": _repeated(repeated_equal, total_equal, floor),
        "repeated_weighted": _repeated(repeated, total, floor),
        "multivariate": _multivariate(internal, total, floor),
    }


def armor_weights(w: np.ndarray) -> np.ndarray:
    """Weights [subsets, populations] of the composite that Armor's theta describes. Their absolute values sum to 1."""
    return _armor(np.array([np.cov(population) for population in w.T]))[1].T


def _armor(covariance: np.ndarray) -> tuple[ErrorEstimate, np.ndarray]:
    """Eq. 9 from covariances [populations, subsets, subsets]. A subset with no variance takes no part."""
    variance = np.einsum("kjj->kj", covariance)
    varies = variance > NO_VARIANCE
    scale = varies / np.sqrt(np.maximum(variance, NO_VARIANCE))
    values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
    p = np.where(varies.sum(axis=1) > 1, varies.sum(axis=1), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        theta = p / (p - 1) * (1 - 1 / values[:, -1])
        weights = vectors[:, :, -1] * scale
        weights /= np.copysign(np.abs(weights).sum(axis=1), vectors[:, :, -1].sum(axis=1))[:, None]
    error = np.maximum(1 - theta, 0) * np.einsum("kj,kjl,kl->k", weights, covariance, weights)
    return ErrorEstimate(error, theta), weights


def _scalar(error: np.ndarray, total: np.ndarray) -> ErrorEstimate:
    error = np.maximum(error, 0)  # a sum of squares, but for rounding
    return ErrorEstimate(error, 1 - error / np.where(total > NO_VARIANCE, total, np.nan))


def _repeated(error: np.ndarray, total: np.ndarray, floor: float | None) -> ErrorEstimate:
    error, repaired = repair(error, total, floor)
    return ErrorEstimate(error, _scalar(np.diag(error), np.diag(total)).reliability, repaired)


def _multivariate(error: np.ndarray, total: np.ndarray, floor: float | None) -> ErrorEstimate:
    error, repaired = repair(error, total, floor)
    k = len(error) - 1
    if is_singular(total):
        return ErrorEstimate(error, np.full((k, k), np.nan), repaired)
    return ErrorEstimate(error, np.eye(k) - np.linalg.solve(total[:k, :k], error[:k, :k]).T, repaired)


@cache
def contrasts(n_populations: int) -> np.ndarray:
    """Orthonormal rows that span the directions in which proportions can differ."""
    return helmert(n_populations)


def _smallest_eigenvalue(covariance: np.ndarray) -> float:
    basis = contrasts(len(covariance))
    return float(np.linalg.eigvalsh(basis @ covariance @ basis.T)[0])


def is_singular(covariance: np.ndarray) -> bool:
    """Whether proportions with this covariance [populations, populations] are constant in some free direction."""
    return _smallest_eigenvalue(covariance) <= max(1e-12 * np.trace(covariance), NO_VARIANCE)


def repair(error: np.ndarray, total: np.ndarray, floor: float | None = None) -> tuple[np.ndarray, bool]:
    """If ``error`` is not positive definite, shift its eigenvalues so that the smallest is ``floor``.

    The shift is made among orthonormal contrasts, so that no population is singled out. The default floor is
    relative to the trace: that of ``error``, or of the estimates' covariance ``total`` if there is no error at all.
    """
    if len(error) == 2:  # a single variance, which can be zero, but is negative only by rounding
        return error * (error[0, 0] > 0), False
    smallest, rounding = _smallest_eigenvalue(error), 1e-12 * np.trace(total)
    if smallest > rounding:
        return error, False
    if floor is None:
        floor = RELATIVE_FLOOR * np.trace(error if np.trace(error) > rounding / RELATIVE_FLOOR else total)
    return error + (floor - smallest) * (np.eye(len(error)) - 1 / len(error)), True


def bootstrap(
    w: np.ndarray,
    weights: np.ndarray,
    floor: float | None,
    replicates: int,
    rng: np.random.Generator,
    report: Callable[[float], None] = lambda fraction: None,
) -> dict[str, ErrorEstimate]:
    """Every method's estimates on resamples of people, stacked on a new first axis."""
    draws = []
    for replicate in range(replicates):
        report(replicate / replicates)
        draws.append(estimate_errors(w[rng.integers(len(w), size=len(w))], weights, floor))
    return {
        method: ErrorEstimate(
            np.array([d[method].error for d in draws]), np.array([d[method].reliability for d in draws])
        )
        for method in draws[0]
    }


def combine(w: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean (eq. 15) over the subsets that each person has. ``weights`` is [subsets, 1 or populations].

    A subset of negative weight is reflected about its mean, which keeps the result on the scale of a proportion.
    """
    present = ~np.isnan(w)
    aligned = np.where(weights < 0, 2 * np.nanmean(w, axis=0) - w, w)
    total = (present * np.abs(weights)).sum(axis=1)
    return np.nansum(aligned * np.abs(weights), axis=1) / np.where(total > 0, total, np.nan)
