"""Undoing the winner's curse: markers chosen for differing in a panel differ less in truth.

A posterior mean needs no allowance for selection if its prior is the true distribution over all
the markers that were chosen from. So that distribution is estimated (empirical Bayes): given the
other populations' frequencies, a population's frequency is taken as Beta, with a mean and a
precision that are smooth in their best linear prediction.
"""

from collections.abc import Callable

import numpy as np

from jaxmix.data.freqs import JEFFREYS_COUNT
from jaxmix.data.reference import AlleleCounts

MIN_MARKERS = 100  # fewer cannot show the distribution

_COMMON_WITHIN = 0.485  # a common marker's frequency is this near a half in some population
_MARKERS_A_KNOT = 200
_MOST_KNOTS = 20
_LEAST_MEAN = 1e-3
# Bounds on a + b of the Beta(a, b) prior, which is its weight in gametes.
_LEAST_PRECISION = 0.05
_MOST_PRECISION = 1000.0


def _smoother(x: np.ndarray, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from a value at each marker to its local weighted mean along ``x`` in [0, 1].

    Means are taken at evenly spaced knots, with triangular weights, and joined by straight lines.
    """
    n_knots = int(np.clip(weights.sum() // _MARKERS_A_KNOT, 2, _MOST_KNOTS))
    position = x * (n_knots - 1)
    knot_below = np.minimum(position.astype(int), n_knots - 2)
    share_above = position - knot_below

    def knot_sums(values: np.ndarray) -> np.ndarray:
        from_above = np.bincount(knot_below, values * (1 - share_above), n_knots)
        from_below = np.bincount(knot_below + 1, values * share_above, n_knots)
        return from_above + from_below

    def smooth(values: np.ndarray) -> np.ndarray:
        # One marker's worth of the overall mean keeps an empty stretch defined.
        overall = np.average(values, weights=weights)
        means = (knot_sums(values * weights) + overall) / (knot_sums(weights) + 1)
        return means[knot_below] * (1 - share_above) + means[knot_below + 1] * share_above

    return smooth


def _beta_prior(
    observed: np.ndarray, gametes: np.ndarray, others: np.ndarray, common: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prior mean and precision of one population's frequency at each marker.

    It has the frequencies ``observed`` among ``gametes``, and the other populations have ``others``
    [markers, populations]. Only the markers marked ``common`` shape the prior.
    """
    # Least squares for p - 1/2 on the others' p - 1/2, with no intercept.
    predictors = others - 0.5
    slopes = np.linalg.lstsq(predictors[common], observed[common] - 0.5, rcond=None)[0]
    predicted = predictors @ slopes

    # Count the allele that is predicted to be the rarer, so that their order cannot matter.
    side = np.sign(np.round(predicted, 12))
    minor_observed = 0.5 - side * (observed - 0.5)
    minor_predicted = np.clip(0.5 - np.abs(predicted), 0, 0.5)
    # This scale takes [0, 1/2] to [0, 1], and gives rare alleles more of the knots.
    smooth = _smoother(np.arcsin(np.sqrt(minor_predicted)) * 4 / np.pi, common.astype(float))
    minor_mean = np.clip(
        minor_predicted + smooth(minor_observed - minor_predicted), _LEAST_MEAN, 0.5
    )
    mean = 0.5 + side * (0.5 - minor_mean)

    # A Beta frequency has variance F mean (1 - mean), with F = 1 / (precision + 1). An observed one
    # varies more, by its sampling noise.
    noise = observed * (1 - observed) / np.maximum(gametes - 1, 1)
    drift = smooth((observed - mean) ** 2 - noise) / smooth(mean * (1 - mean))
    precision = np.clip(1 / np.maximum(drift, 1e-9) - 1, _LEAST_PRECISION, _MOST_PRECISION)
    return mean, precision


def shrunk_freqs(counts: AlleleCounts) -> np.ndarray:
    """Posterior mean frequencies [markers, populations], from the counts before any is chosen.

    With one population or too few markers, the prior is Jeffreys'.
    """
    freqs = counts.freqs
    n_populations = freqs.shape[1]
    shrunk = (counts.ones + JEFFREYS_COUNT) / (counts.total + 1)
    # The excess of very rare variants in sequence data says nothing of the markers to be chosen.
    # One that is all but fixed for different alleles is no rare variant.
    polymorphic = np.abs(freqs - 0.5).min(axis=1) < _COMMON_WITHIN
    common = polymorphic | (np.ptp(freqs, axis=1) > 0.5)
    if n_populations < 2 or common.sum() < MIN_MARKERS:
        return shrunk
    for k in range(n_populations):
        gametes = counts.total[:, k]
        mean, precision = _beta_prior(freqs[:, k], gametes, np.delete(freqs, k, axis=1), common)
        shrunk[:, k] = (counts.ones[:, k] + precision * mean) / (gametes + precision)
    return shrunk
