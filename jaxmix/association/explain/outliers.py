"""How far the normal approximation overstates a variant's z, for a skewed quantitative outcome.

A rare allele's score is the sum of a few residuals, so one outlier can make its z enormous. The
residuals' own cumulant function K gives, by the saddlepoint of t z - sum_i K(t x_i), the normal
deviate d that a permutation test would find. Tests and Bayes factors are tempered by z^2 / d^2.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from jaxmix.association.cumulants import normal_error

_LEAST_Z = 2.5  # a smaller one is left as it is
_TELLING_SQUARE = 25.0  # the z^2 at which the normal p is judged
_NEGLIGIBLE_ERROR = 0.5  # as a share of that p
_DOSAGE_STEP = 0.02  # people whose dosages are closer count as alike
_TILTS = np.sinh(np.linspace(-9, 9, 180)) / 10  # at which K is tabulated; 0 is not among them
_SHARES_OF_Z = np.geomspace(0.01, 10, 300)  # at which t is tried


class ResidualLaw:
    """The distribution of the null model's residuals."""

    def __init__(self, residuals: np.ndarray) -> None:
        self._residuals = (residuals - residuals.mean()) / residuals.std()
        self._skew = np.mean(self._residuals**3)
        self._kurtosis = np.mean(self._residuals**4) - 3
        sums = [special.logsumexp(tilt * self._residuals) for tilt in _TILTS]
        self._variances = np.array([self._tilted_variance(tilt) for tilt in _TILTS])  # K''
        # K(s) / s^2 is nearly constant about 0, and so is the better to interpolate.
        self._quotients = (np.array(sums) - np.log(len(residuals))) / _TILTS**2

    def overstatement(self, terms: np.ndarray) -> np.ndarray:
        """z^2 / d^2, or else 1, for each of ``terms`` [..., people]."""
        centred = terms - terms.mean(axis=-1, keepdims=True)
        lengths = np.maximum(np.linalg.norm(centred, axis=-1), 1e-6)
        z = centred @ self._residuals / lengths
        ratios = np.ones(z.shape)
        for place in zip(*np.nonzero(np.abs(z) > _LEAST_Z), strict=True):
            ratios[place] = self._ratio(centred[place], lengths[place], z[place])
        return ratios

    def _tilted_variance(self, tilt: float) -> float:
        chances = special.softmax(tilt * self._residuals)
        return chances @ (self._residuals - chances @ self._residuals) ** 2

    def _ratio(self, centred: np.ndarray, length: float, z: float) -> float:
        steps = np.round((centred - centred.min()) / _DOSAGE_STEP).astype(int)
        counts = np.bincount(steps)
        values = np.bincount(steps, centred)[counts > 0] / counts[counts > 0] / length
        counts = counts[counts > 0]
        third = self._skew * (counts @ values**3)
        fourth = abs(self._kurtosis) * (counts @ values**4)
        if normal_error(third, fourth, _TELLING_SQUARE) < _NEGLIGIBLE_ERROR:
            return 1.0
        t = z * _SHARES_OF_Z
        tilts = np.outer(t, values)
        cumulants = (np.interp(tilts, _TILTS, self._quotients) * tilts**2) @ counts
        heights = t * z - cumulants
        top = heights.argmax()
        variance = (np.interp(tilts[top], _TILTS, self._variances) * values**2) @ counts

        # Barndorff-Nielsen's deviate. It fails as v falls to 0, where Chernoff's bound still holds.
        w = np.sqrt(2 * heights[top])
        v = max(abs(t[top]) * np.sqrt(variance), 1e-30)
        deviate = max(w + np.log(v / w) / w, -special.ndtri_exp(-heights[top] - np.log(2)))
        return max((z / deviate) ** 2, 1.0)
