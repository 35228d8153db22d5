"""The null law of an ancestry score given the residuals, by the saddlepoint approximation.

A gamete adds a (q - theta) to the score, where a is its weight, theta its admixture, and q the
chance, given the calls, that it has the ancestry. Under the null, q has the mean theta and the
variance f theta (1 - theta), where f is the fraction of the information that the markers extract.
It is taken to be the Beta with those moments. That is exact when ancestry is known, and tends to a
normal as the markers say less.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

# The tails are worked out at these fractions f and tilts t, and interpolated between them. A tilt
# is in units of one over the score's standard deviation.
_FRACTIONS = np.array([0.05, 0.2, 0.5, 0.9999])
_POSITIVE_TILTS = np.append(np.geomspace(0.1, 12, 32), np.geomspace(15, 1000, 10))
_TILTS = np.concatenate([-_POSITIVE_TILTS[::-1], _POSITIVE_TILTS])

_N_NODES = 4  # of the quadrature that stands for a Beta; it has the Beta's first seven moments
_N_WEIGHT_BINS = 8  # on each side of zero
_LEAST_SHARE = 1e-4
_LARGEST_CORRECTION = 0.5  # of a normal deviate


class Gametes(NamedTuple):
    """Sets of like gametes, such as each person's."""

    number: np.ndarray
    weight: np.ndarray  # a
    share: np.ndarray  # theta


def two_sided_tail(gametes: Gametes, deviate: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """The chance of a score as far from 0, either way, as each ``deviate``, in standard deviations.

    ``fraction`` is the f of each.
    """
    pooled = _pooled(gametes)
    either_way = np.stack([np.abs(deviate), -np.abs(deviate)])
    correction = np.zeros_like(either_way)
    for node, is_node in zip(_FRACTIONS, np.eye(len(_FRACTIONS)), strict=True):
        scores, normal_deviates = _normal_deviates(pooled, node)
        nearness = np.interp(np.sqrt(fraction), np.sqrt(_FRACTIONS), is_node)
        correction += nearness * np.interp(either_way, scores, normal_deviates - scores)

    above, below = either_way + correction
    return np.minimum(special.ndtr(-above) + special.ndtr(below), 1)


def _pooled(gametes: Gametes) -> Gametes:
    """Sets of nearly the same weight and share are joined, so that a large study costs no more."""
    count, weight, share = (x[(gametes.weight != 0) & (gametes.number > 0)] for x in gametes)
    share = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    weight_bin = np.floor(_N_WEIGHT_BINS * weight / np.abs(weight).max())
    share_bin = np.round(special.logit(share))  # under 10 in size
    _, first, pool = np.unique(20 * weight_bin + share_bin, return_index=True, return_inverse=True)

    # A pool keeps the sums of a^2 and of a^2 theta.
    squares = count * weight**2
    pool_count = np.bincount(pool, count)
    pool_squares = np.bincount(pool, squares)
    pool_weight = np.sign(weight[first]) * np.sqrt(pool_squares / pool_count)
    return Gametes(pool_count, pool_weight, np.bincount(pool, squares * share) / pool_squares)


def _normal_deviates(gametes: Gametes, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Scores in standard deviations, ascending, and the normal deviates that have the same tails."""
    count, weight, share = gametes
    nodes, masses = _beta_quadrature(share, fraction)
    sd = np.sqrt(fraction * count @ (weight**2 * share * (1 - share)))
    terms = (weight * (nodes - share) / sd)[:, None]  # [nodes, 1, sets]

    # The cumulant function K(t) = sum log E[exp(t term)]. Its first two derivatives are the mean
    # and variance under the tilted law.
    exponents = _TILTS[:, None] * terms
    largest = exponents.max(0)
    tilted = masses[:, None] * np.exp(exponents - largest)
    total = tilted.sum(0)
    means = (tilted * terms).sum(0) / total
    variances = (tilted * (terms - means) ** 2).sum(0) / total
    cumulant = (largest + np.log(total)) @ count
    score = means @ count

    # Barndorff-Nielsen's w + log(v / w) / w, with w^2 = 2 (t K' - K) and v = t sqrt(K'').
    w = np.sign(_TILTS) * np.sqrt(2 * (_TILTS * score - cumulant))
    v = _TILTS * np.sqrt(variances @ count + 1e-300)

    # The correction is about a sixth of the skewness. It runs wild if the ancestry is so rare that
    # the cases most likely have none of it.
    deviates = w + np.clip(np.log(v / w) / w, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)

    # Near the ends of the score's range K'' vanishes, and the deviates would turn back.
    below, above = np.split(deviates, 2)
    outwards = [np.minimum.accumulate(below[::-1])[::-1], np.maximum.accumulate(above)]
    return score, np.concatenate(outwards)


def _beta_quadrature(mean: np.ndarray, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and masses, [nodes, sets], for Betas of variance fraction mean (1 - mean).

    The nodes are the eigenvalues of the Jacobi matrix, and the masses the squares of the first
    entries of its eigenvectors (Golub and Welsch).
    """
    size = 1 / fraction - 1
    a = size * mean[:, None]
    b = size - a

    # The Jacobi matrix is R'R for a bidiagonal R, whose squared entries come from the continued
    # fraction of the Beta's moments.
    n = np.arange(_N_NODES)
    later = n[1:]
    diagonal = (a + later) * (size + later - 1) / ((size + 2 * later - 1) * (size + 2 * later))
    beside = later * (b + later - 1) / ((size + 2 * later - 2) * (size + 2 * later - 1))
    root = np.zeros((len(mean), _N_NODES, _N_NODES))
    root[:, n, n] = np.sqrt(np.column_stack([mean, diagonal]))
    root[:, later - 1, later] = np.sqrt(beside)

    nodes, vectors = np.linalg.eigh(root.mT @ root)
    return nodes.T, vectors[:, 0].T ** 2 + 1e-300
