"""Tests of linkage disequilibrium (LD) within an ancestry, one for each kind of evidence.

``copies`` are always int8 [markers, people]: copies of allele 1, and -1 where missing.
"""

from collections.abc import Callable, Sequence

import numpy as np

# Whether one marker is in LD with any of some others, all numbered within one chromosome.
InLinkage = Callable[[int, list[int]], bool]
# Makes that test for the markers of a chromosome, so that only one is held as floats at a time.
LinkageTest = Callable[[slice], InLinkage]

# Among n people n r^2 is chi-squared with one degree of freedom, and exceeds this with p = 0.005.
_CHANCE = 7.9
_ROUNDING = 1e-5  # an r^2 in float32 that is this near its limit does not exceed it
_LEAST_SD = 0.05  # of a marker's copies, so that a nearly constant one does not divide by 0


def _centred(copies: np.ndarray) -> np.ndarray:
    """Copies less each marker's mean, in float32; 0 where missing."""
    called = copies >= 0
    values = np.maximum(copies, 0).astype(np.float32)
    means = values.sum(axis=1) / np.maximum(called.sum(axis=1), 1)
    values -= means[:, None].astype(np.float32)
    return values * called


def _of_unit_length(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)


def standardised(copies: np.ndarray) -> np.ndarray:
    """Centred rows of length 1, so that the product of two is their correlation."""
    return _of_unit_length(_centred(copies))


def _limit(max_r2: float, copies: np.ndarray) -> float:
    """The greatest r^2 that passes: ``max_r2``, or what chance gives among so few people."""
    return max(max_r2, _CHANCE / copies.shape[1])


def _greatest_r2(rows: np.ndarray, marker: int, others: list[int]) -> np.floating:
    return np.square(rows[others] @ rows[marker]).max()


def linkage_in_panel(
    panel_copies: Callable[[slice], Sequence[np.ndarray]], max_r2: float
) -> LinkageTest:
    """LD in any one reference population. ``panel_copies`` gives the copies of each."""

    def on_chromosome(run: slice) -> InLinkage:
        populations = [
            (standardised(copies), _limit(max_r2, copies)) for copies in panel_copies(run)
        ]

        def in_linkage(marker: int, others: list[int]) -> bool:
            return any(
                _greatest_r2(rows, marker, others) > limit + _ROUNDING
                for rows, limit in populations
            )

        return in_linkage

    return on_chromosome


def linkage_beyond_admixture(
    copies: np.ndarray, freqs: np.ndarray, shares: np.ndarray, max_r2: float
) -> LinkageTest:
    """LD in the study, less what its mixture of populations makes (Grote 2007, eq. 5).

    ``freqs`` are [markers, populations], and ``shares`` is the study's mixture of them.
    """
    # Close markers i and j share their ancestry, which gives their copies the covariance
    # 2 sum_k shares[k] (p[i, k] - mean p[i]) (p[j, k] - mean p[j]) = loadings[i] . loadings[j].
    mean_freqs = freqs @ shares
    loadings = (freqs - mean_freqs[:, None]) * np.sqrt(2 * shares)
    limit = _limit(max_r2, copies)

    def on_chromosome(run: slice) -> InLinkage:
        rows = standardised(copies[run])
        sd = np.maximum(_centred(copies[run]).std(axis=1), _LEAST_SD)
        scaled_loadings = loadings[run] / sd[:, None]

        def in_linkage(marker: int, others: list[int]) -> bool:
            observed = rows[others] @ rows[marker]
            from_admixture = scaled_loadings[others] @ scaled_loadings[marker]
            return np.square(observed - from_admixture).max() > limit

        return in_linkage

    return on_chromosome


def linkage_in_study(copies: np.ndarray, axes: np.ndarray, max_r2: float) -> LinkageTest:
    """LD in the study given its principal components, ``axes`` [people, components].

    Some admixture LD remains in that, so the limit is the more lenient sqrt(max_r2).
    """
    limit = _limit(np.sqrt(max_r2), copies)

    def on_chromosome(run: slice) -> InLinkage:
        rows = standardised(copies[run])
        residuals = _of_unit_length(rows - (rows @ axes) @ axes.T)

        def in_linkage(marker: int, others: list[int]) -> bool:
            return bool(_greatest_r2(residuals, marker, others) > limit + _ROUNDING)

        return in_linkage

    return on_chromosome
