"""How a cohort's z is correlated along the genome, learnt from the z themselves.

Summed over people, ancestry is a Gaussian process x with correlation exp(-a d) at a distance d.
Inferred ancestry is smoother. It is taken to be y, which follows x at the rate b: dy = b (x - y). So

    correlation(d) = (b exp(-a d) - a exp(-b d)) / (b - a),

which is also that of the posterior mean of x, given many weak markers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmix.ancestry import Positions

_RATES = np.geomspace(1, 300, 230)[:, None]  # the a that are tried, for each Morgan
_BLURS = np.geomspace(1e-4, 0.9, 24)  # and the a / b
_SD_OF_LOG_RATE = 0.5  # about the cohort's generations; it matters only if there are few loci
_LONGEST_LAG = 0.08  # Morgans. Correlation at greater distances hardly affects a threshold.
_BINS_IN_AN_E_FOLD = 5  # of the distances
_SHORTEST = 1e-5  # Morgans
_PEAK_Z = 4.0  # beyond it the slopes of a true locus would pass for noise
_FEWEST_STEPS = 10  # that show how two ancestries are correlated


def morgans_of(positions: Positions) -> np.ndarray:
    """As they count for the decay of ancestry, which a fit takes to be half as fast on the X."""
    return positions.cm / np.where(positions.chrom == "X", 200, 100)


def _correlation(rate: np.ndarray | float, blur: np.ndarray | float, d: np.ndarray) -> np.ndarray:
    return (np.exp(-rate * d) - blur * np.exp(-rate / blur * d)) / (1 - blur)


class Correlation(NamedTuple):
    """That of one outcome's z in one cohort."""

    rate: float  # a
    blur: float  # a / b; near 0 if ancestry is known
    mixing: np.ndarray  # M [K, K], where M M' is the correlation of the ancestries at a locus

    @classmethod
    def of(
        cls, z: np.ndarray, information: np.ndarray, positions: Positions, generations: float
    ) -> Correlation:
        """``z`` and ``information`` are [loci, K], with NaN and 0 where there is no test."""
        # A rare ancestry's z moves in a few great jumps, and so says little.
        weights = information.sum(axis=0) / information.sum(axis=0).max()
        distance, count, variogram = _variogram(z, weights, positions)

        # The difference of two z has the variance 2 (1 - correlation).
        expected = 1 - _correlation(_RATES[..., None], _BLURS[:, None], distance)
        misfit = (np.log(expected) + variogram / expected) @ count
        misfit += (np.log(_RATES / generations) / _SD_OF_LOG_RATE) ** 2
        rate, blur = np.unravel_index(misfit.argmin(), misfit.shape)
        return cls(float(_RATES[rate, 0]), float(_BLURS[blur]), _mixing(z, positions))

    def at(self, morgans: np.ndarray) -> np.ndarray:
        """Between two z of one ancestry that are so far apart."""
        return _correlation(self.rate, self.blur, morgans)

    def draws(self, morgans: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Null z at these places on one chromosome, [loci, K, draws]."""
        distance = np.diff(morgans, prepend=-np.inf)
        kept_x = np.exp(-self.rate * distance)
        kept_y = np.exp(-self.rate / self.blur * distance)
        transitions = np.zeros((len(distance), 2, 2))  # of (x, y), from each locus to the next
        transitions[:, 0, 0] = kept_x
        transitions[:, 1, 0] = (kept_x - kept_y) / (1 - self.blur)
        transitions[:, 1, 1] = kept_y
        variance_y = 1 / (1 + self.blur)  # it is also the covariance of x and y
        stationary = np.array([[1, variance_y], [variance_y, variance_y]])
        fresh = _root(stationary - transitions @ stationary @ transitions.mT)

        noise = rng.standard_normal((len(distance), 2, len(self.mixing) * n_draws), np.float32)
        states = fresh.astype(np.float32) @ noise
        for locus in range(1, len(states)):
            states[locus] += transitions[locus] @ states[locus - 1]
        independent = states[:, 1].reshape(len(states), -1, n_draws)
        return (self.mixing / np.sqrt(variance_y)).astype(np.float32) @ independent


def _steps(z: np.ndarray, positions: Positions, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances of loci that are ``lag`` apart, and the changes of z; NaN at a peak.

    With no effect a change is independent of the pair's mean, so choosing by that biases nothing.
    """
    morgans = morgans_of(positions)
    is_linked = positions.chrom[lag:] == positions.chrom[:-lag]
    is_calm = np.abs(z[lag:] + z[:-lag]) < 2 * _PEAK_Z
    changes = np.where(is_calm, z[lag:] - z[:-lag], np.nan)
    return (morgans[lag:] - morgans[:-lag])[is_linked], changes[is_linked]


def _variogram(
    z: np.ndarray, weights: np.ndarray, positions: Positions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For bins of distance: their mean, the pairs that they are worth, and half the squared change."""
    pairs = [np.zeros((3, 0))]
    for lag in (2**power for power in range(len(z).bit_length())):
        distance, changes = _steps(z, positions, lag)
        if not len(distance) or (lag > 1 and np.median(distance) > _LONGEST_LAG):
            break
        # Pairs overlap by their lag, and the ancestries of a pair are counted as one.
        share = weights / weights.sum() / lag
        count = np.isfinite(changes) @ share
        squares = np.nan_to_num(changes**2 / 2) @ share
        pairs.append(np.array([distance, count, squares])[:, (count > 0) & (distance > _SHORTEST)])
    distance, count, squares = np.hstack(pairs)
    _, bins = np.unique(np.round(_BINS_IN_AN_E_FOLD * np.log(distance)), return_inverse=True)
    in_bin = np.bincount(bins, count)
    return np.bincount(bins, count * distance) / in_bin, in_bin, np.bincount(bins, squares) / in_bin


def _mixing(z: np.ndarray, positions: Positions) -> np.ndarray:
    """From the changes between neighbours, which are many and nearly independent."""
    changes = np.nan_to_num(_steps(z, positions, 1)[1])
    products = changes.T @ changes
    varies = (np.count_nonzero(changes, axis=0) >= _FEWEST_STEPS).astype(float)
    scales = varies / np.sqrt(np.diag(products) + 1e-300)
    return _root(products * np.outer(scales, scales) + np.diag(1 - varies))


def _root(covariance: np.ndarray) -> np.ndarray:
    """R such that R R' is the ``covariance``, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
