"""Undoing the winner's curse: markers chosen for differing in a panel differ less in the populations behind it.

A posterior mean needs no allowance for selection if its prior is the true distribution over all the markers that were
chosen from. So that distribution is estimated (empirical Bayes): given the other populations' frequencies, a
population's frequency is taken as Beta, with a mean and a precision that are smooth in their best linear prediction.
"""

from collections.abc import Callable

import numpy as np

from jaxmix.data.reference import AlleleCounts

MIN_MARKERS = 100

_MARKERS_A_KNOT, _MOST_KNOTS = 200, 20
_LEAST_PRECISION, _MOST_PRECISION = 0.05, 1000.0


def _smoother(x: np.ndarray, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Local weighted means along ``x`` in [0, 1], with triangular weights."""
    knots = int(np.clip(weights.sum() // _MARKERS_A_KNOT, 2, _MOST_KNOTS))
    below = np.minimum((x * (knots - 1)).astype(int), knots - 2)
    share = x * (knots - 1) - below

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(below, values * (1 - share), knots) + np.bincount(below + 1, values * share, knots)

    def smooth(values: np.ndarray) -> np.ndarray:
        # One marker's worth of the overall mean keeps an empty stretch defined.
        means = (sums(values * weights) + np.average(values, weights=weights)) / (sums(weights) + 1)
        return means[below] * (1 - share) + means[below + 1] * share

    return smooth


def shrunk_freqs(counts: AlleleCounts) -> np.ndarray:
    """Posterior mean frequencies [markers, populations], from the counts at every marker before any is chosen."""
    freqs = counts.freqs
    shrunk = (counts.ones + 0.5) / (counts.total + 1)
    # The excess of very rare variants in sequence data says nothing of the markers that can be chosen.
    common = (np.abs(freqs - 0.5).min(axis=1) < 0.485) | (np.ptp(freqs, axis=1) > 0.5)
    if freqs.shape[1] < 2 or common.sum() < MIN_MARKERS:
        return shrunk
    for k in range(freqs.shape[1]):
        others, total = np.delete(freqs, k, axis=1) - 0.5, counts.total[:, k]
        slopes = np.linalg.lstsq(others[common], freqs[common, k] - 0.5, rcond=None)[0]
        predicted = others @ slopes
        # Count the allele that is predicted to be the rarer, so that the order of the alleles cannot matter.
        side = np.sign(np.round(predicted, 12))
        own, guess = 0.5 - side * (freqs[:, k] - 0.5), np.clip(0.5 - np.abs(predicted), 0, 0.5)
        smooth = _smoother(np.arcsin(np.sqrt(guess)) * 4 / np.pi, common.astype(float))
        mean = np.clip(guess + smooth(own - guess), 1e-3, 0.5)
        mean = 0.5 + side * (0.5 - mean)
        noise = freqs[:, k] * (1 - freqs[:, k]) / np.maximum(total - 1, 1)
        drift = smooth((freqs[:, k] - mean) ** 2 - noise) / smooth(mean * (1 - mean))
        precision = np.clip(1 / np.maximum(drift, 1e-9) - 1, _LEAST_PRECISION, _MOST_PRECISION)
        shrunk[:, k] = (counts.ones[:, k] + precision * mean) / (total + precision)
    return shrunk
