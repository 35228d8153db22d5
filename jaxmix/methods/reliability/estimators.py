"""The estimators of error covariance and reliability.

Each takes complete estimates ``w`` as [people, subsets, populations]. There are p subsets.
"""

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

    A matrix ``error`` spans all populations, and its rows sum to zero. Only the multivariate method
    has a matrix ``reliability`` (Omega, eq. 18); it leaves out the last population, which the
    others determine.
    """

    error: np.ndarray
    reliability: np.ndarray
    repaired: bool = False


class _Covariances(NamedTuple):
    """Of the combined estimate sum_j pi_j W_j, each as [populations, populations]."""

    total: np.ndarray
    internal: np.ndarray  # its error, by internal consistency (Cronbach's alpha)
    repeated: np.ndarray  # its error, by repeated measurement


def estimate_errors(
    w: np.ndarray, weights: np.ndarray, floor: float | None = None
) -> dict[str, ErrorEstimate]:
    """Every method's estimate. ``weights`` (pi, eq. 7) sum to 1; ``floor`` is as in ``repair``."""
    n, p, _ = w.shape
    by_population = np.ascontiguousarray(w.T)  # [populations, subsets, people]
    mean = by_population.mean(axis=2, keepdims=True)
    centred = by_population - mean
    by_subset = centred.transpose(1, 0, 2)
    within_subsets = by_subset @ by_subset.mT / (n - 1)  # V_j, [subsets, populations, populations]
    between_subsets = centred @ centred.mT / (n - 1)  # [populations, subsets, subsets]

    def covariances(pi: np.ndarray) -> _Covariances:
        combined = pi @ centred
        total = combined @ combined.T / (n - 1)
        # Eq. 5, 8, 19 and 20, multiplied out: (p sum_j pi_j^2 V_j - total) / (p - 1).
        internal = (p * np.einsum("j,jkl->kl", pi**2, within_subsets) - total) / (p - 1)
        # Eq. 12 and 17: the mean over people of sum_j pi_j (W_j - W)(W_j - W)' / (p - 1), in two
        # parts: about the subsets' means, and of those means.
        about_means = (np.einsum("j,jkl->kl", pi, within_subsets) - total) * (n - 1) / n
        shift = mean[:, :, 0] - pi @ mean
        of_means = (shift * pi) @ shift.T
        return _Covariances(total, internal, repeated=(about_means + of_means) / (p - 1))

    equal = covariances(np.full(p, 1 / p))
    weighted = covariances(weights)
    armor, _ = _armor(between_subsets)
    return {
        "alpha_equal": _each_population(equal.internal, equal.total),
        "alpha_weighted": _each_population(weighted.internal, weighted.total),
        "armor_theta": armor,
        "repeated_equal": _repeated(equal, floor),
        "repeated_weighted": _repeated(weighted, floor),
        "multivariate": _multivariate(weighted, floor),
    }


def armor_weights(w: np.ndarray) -> np.ndarray:
    """Weights [subsets, populations] of the composite that Armor's theta describes.

    Their absolute values sum to 1.
    """
    _, weights = _armor(np.array([np.cov(population) for population in w.T]))
    return weights.T


def _armor(covariance: np.ndarray) -> tuple[ErrorEstimate, np.ndarray]:
    """Theta and its weights, from covariances [populations, subsets, subsets].

    A subset with no variance takes no part.
    """
    variance = np.einsum("kjj->kj", covariance)
    varies = variance > NO_VARIANCE
    inverse_sd = varies / np.sqrt(np.maximum(variance, NO_VARIANCE))
    values, vectors = np.linalg.eigh(covariance * inverse_sd[:, :, None] * inverse_sd[:, None, :])
    largest = values[:, -1]
    loadings = vectors[:, :, -1]
    n_varying = varies.sum(axis=1)
    p = np.where(n_varying > 1, n_varying, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Eq. 9, from the largest eigenvalue of the subsets' correlations.
        theta = p / (p - 1) * (1 - 1 / largest)
        weights = loadings * inverse_sd
        # An eigenvector's sign is arbitrary, so take that which makes the loadings' sum positive.
        weights /= np.copysign(np.abs(weights).sum(axis=1), loadings.sum(axis=1))[:, None]
    composite_variance = np.einsum("kj,kjl,kl->k", weights, covariance, weights)
    return ErrorEstimate(np.maximum(1 - theta, 0) * composite_variance, theta), weights


def _each_population(error: np.ndarray, total: np.ndarray) -> ErrorEstimate:
    """reliability_k = 1 - error_kk / total_kk"""
    error_variance = np.maximum(np.diag(error), 0)  # a sum of squares, but for rounding
    variance = np.diag(total)
    return ErrorEstimate(
        error_variance, 1 - error_variance / np.where(variance > NO_VARIANCE, variance, np.nan)
    )


def _repeated(covariances: _Covariances, floor: float | None) -> ErrorEstimate:
    error, repaired = repair(covariances.repeated, covariances.total, floor)
    return ErrorEstimate(error, _each_population(error, covariances.total).reliability, repaired)


def _multivariate(covariances: _Covariances, floor: float | None) -> ErrorEstimate:
    """Omega = I - error total^-1, without the last population."""
    total = covariances.total
    error, repaired = repair(covariances.internal, total, floor)
    k = len(error) - 1
    if is_singular(total):
        return ErrorEstimate(error, np.full((k, k), np.nan), repaired)
    return ErrorEstimate(
        error, np.eye(k) - np.linalg.solve(total[:k, :k], error[:k, :k]).T, repaired
    )


@cache
def contrasts(n_populations: int) -> np.ndarray:
    """Orthonormal rows that span the directions in which proportions can differ."""
    return helmert(n_populations)


def _smallest_eigenvalue(covariance: np.ndarray) -> float:
    basis = contrasts(len(covariance))
    return float(np.linalg.eigvalsh(basis @ covariance @ basis.T)[0])


def is_singular(covariance: np.ndarray) -> bool:
    """Whether proportions with this covariance are constant in a direction in which they are free."""
    return _smallest_eigenvalue(covariance) <= max(1e-12 * np.trace(covariance), NO_VARIANCE)


def repair(
    error: np.ndarray, total: np.ndarray, floor: float | None = None
) -> tuple[np.ndarray, bool]:
    """If ``error`` is not positive definite, shift its eigenvalues so that the least is ``floor``.

    The shift is made among orthonormal contrasts, so that no population is singled out. The default
    floor is relative to the trace: that of ``error``, or of the estimates' covariance ``total`` if
    there is no error at all.
    """
    n_populations = len(error)
    if n_populations == 2:  # a single variance, which can be zero, but is negative only by rounding
        return error * (error[0, 0] > 0), False
    smallest = _smallest_eigenvalue(error)
    rounding = 1e-12 * np.trace(total)
    if smallest > rounding:
        return error, False
    if floor is None:
        has_error = np.trace(error) > rounding / RELATIVE_FLOOR
        floor = RELATIVE_FLOOR * np.trace(error if has_error else total)
    onto_contrasts = np.eye(n_populations) - 1 / n_populations
    return error + (floor - smallest) * onto_contrasts, True


def bootstrap(
    w: np.ndarray,
    weights: np.ndarray,
    floor: float | None,
    replicates: int,
    rng: np.random.Generator,
    report: Callable[[float], None] = lambda fraction: None,
) -> dict[str, ErrorEstimate]:
    """Every method's estimates on resamples of people, stacked on a new first axis."""
    resamples = []
    for replicate in range(replicates):
        report(replicate / replicates)
        people = rng.integers(len(w), size=len(w))
        resamples.append(estimate_errors(w[people], weights, floor))
    return {
        method: ErrorEstimate(
            error=np.array([resample[method].error for resample in resamples]),
            reliability=np.array([resample[method].reliability for resample in resamples]),
        )
        for method in resamples[0]
    }


def combine(w: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean (eq. 15) over the subsets that each person has, so ``w`` may hold NaN.

    ``weights`` is [subsets, 1 or populations]. A subset of negative weight is reflected about its
    mean, which keeps the result on the scale of a proportion.
    """
    present = ~np.isnan(w)
    aligned = np.where(weights < 0, 2 * np.nanmean(w, axis=0) - w, w)
    total = (present * np.abs(weights)).sum(axis=1)
    return np.nansum(aligned * np.abs(weights), axis=1) / np.where(total > 0, total, np.nan)
