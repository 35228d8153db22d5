"""How far a device's results may be from the CPU's, and why."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

Results = Mapping[str, np.ndarray]


class Difference(NamedTuple):
    size: float
    array: str  # the name of the result in which it is


class Tolerance(NamedTuple):
    name: str
    limit: float
    reason: str
    distance: Callable[[np.ndarray, np.ndarray], float]  # of an array from its reference

    def largest_difference(self, found: Results, reference: Results) -> Difference:
        """It is infinite where the shapes differ, or a value is not finite."""

        def size(name: str) -> float:
            ours, theirs = (np.asarray(side[name], float) for side in (found, reference))
            if ours.shape != theirs.shape:
                return math.inf
            if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
                return math.inf
            return float(self.distance(ours, theirs))

        return max(Difference(size(name), name) for name in reference)


def _relative(found: np.ndarray, reference: np.ndarray) -> float:
    """Against the largest value, since a sum that cancels has the error of its terms."""
    scale = np.abs(reference).max() or 1
    return np.abs(found - reference).max() / scale


def _share_unequal(found: np.ndarray, reference: np.ndarray) -> float:
    return np.mean(found != reference)


def _standard_errors(found: np.ndarray, reference: np.ndarray) -> float:
    """Each array is [2, estimates]: the estimates, and their Monte Carlo errors."""
    return np.max(np.abs(found[0] - reference[0]) / np.hypot(found[1], reference[1]))


FLOAT32 = Tolerance(
    "float32",
    2.0**-15,
    "The largest difference in an array, over its largest value. The limit is 256 steps of "
    "float32, for sums in another order. TF32 rounds each factor of a product by up to 16 times that.",
    _relative,
)
FLOAT64 = Tolerance(
    "float64",
    1e-9,
    "The largest difference in an array, over its largest value. The limit allows for factorising "
    "matrices in float64, and is a hundredth of one step of float32.",
    _relative,
)
DECISIONS = Tolerance(
    "decisions",
    0.05,
    "The share of whole numbers that differ. Both sides have the same random numbers, but rounding "
    "can tip a close decision, and those that follow from it. Other random numbers would change most counts.",
    _share_unequal,
)
MONTE_CARLO = Tolerance(
    "Monte Carlo",
    6.0,
    "The largest difference of a posterior mean or a z, in its Monte Carlo standard errors. Chains "
    "part once rounding tips a draw, and the largest of some hundreds of differences is then about 3.",
    _standard_errors,
)
