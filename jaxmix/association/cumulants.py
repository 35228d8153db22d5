"""The skew and kurtosis of a score, and how wrong they make its normal p."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxmix.association.products import over_people


class Cumulants(NamedTuple):
    """Of each standardised score, given the number of cases, [traits, loci, ancestries]."""

    third: Array
    fourth: Array


def case_cumulants(risk: Array) -> tuple[Array, Array, Array]:
    """The second, third and fourth of whether each person is a case."""
    slope = risk * (1 - risk)
    return slope, slope * (1 - 2 * risk), slope * (1 - 6 * slope)


def score_cumulants(
    copies: Array, contrasts: Array, of_cases: tuple[Array, Array, Array]
) -> Cumulants:
    """They serve only to show that most tests need no saddlepoint.

    So ``copies`` [loci, D, people] are taken as they are, with no trait's own adjustment.
    """
    x = (contrasts[:, :, None] * copies[:, None]).sum(axis=2)
    second, third, fourth = (over_people(k, x**power) for power, k in enumerate(of_cases, start=2))
    # Fixing the number of cases takes this from the kurtosis, if x^2 is unrelated to the risk.
    of_count = 3 * of_cases[1].sum(axis=1) ** 2 / of_cases[0].sum(axis=1) ** 3
    return Cumulants(third / second**1.5, fourth / second**2 - of_count[:, None, None])


def normal_error(third: np.ndarray, fourth: np.ndarray, square: np.ndarray | float) -> np.ndarray:
    """Roughly, the share by which the normal two-sided p at z^2 is too small.

    These are the first terms of Edgeworth's series. The factors are Hermite polynomials, but for a
    root of the second, at which later terms would count.
    """
    of_skew = third**2 * np.maximum((square - 5) ** 2 - 10, 10) / 72
    return square * (of_skew + fourth * (square - 3) / 24)
