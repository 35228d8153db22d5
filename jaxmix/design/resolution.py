"""The size of the confidence region for the position of a locus, with ancestry known everywhere.

Leaving the locus in either direction, the LOD score is a random walk that steps at each ancestry
crossover, upwards with a probability ``up`` under 1/2 (Kruglyak and Lander's argument, as Hoggart
et al. 2004 adapt it). The region spans every point within a set drop of the maximum, which is
``depth`` steps. The paper simulates its size; here its Laplace transform is inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import comb, expit, logit

# Abate and Whitt's Euler summation. The damping bounds the error of discretising at exp(-18.4) = 1e-8.
_DAMPING = 18.4
_TERMS = 30
_AVERAGED_TERMS = 11


class Resolution(NamedTuple):
    median_cm: float
    q95_cm: float
    lod_drop: float
    # Chance that the LOD score at the true position is within the drop of the maximum.
    coverage: float


def mapping_resolution(
    *, theta: float, log_ratio: float, cases: float, tau: float, confidence: float
) -> Resolution:
    """For cases of a rare disease, whose gametes have admixture ``theta`` from the risk population."""
    # A crossover changes one gamete's likelihood by the square root of the ratio.
    up = float(expit(-abs(log_ratio) / 2))
    lod_step = abs(log_ratio) / 2 / np.log(10)
    # The paper prints the first term with the wrong sign.
    lod_drop = float(np.log10(1 - up) - np.log10((1 - confidence) / 2))
    depth = int(lod_drop / lod_step)

    # A crossover is an arrival of the ancestry that the gamete does not have at the locus.
    at_locus = expit(logit(theta) + log_ratio / 2)  # equation 1
    steps_per_cm = 2 * cases * tau * (theta * (1 - at_locus) + (1 - theta) * at_locus) / 100
    typical_steps = (depth + 1) / (1 - 2 * up)  # to drift below the drop

    def quantile_cm(level: float) -> float:
        steps = brentq(
            lambda size: size_cdf(size, up, depth) - level,
            typical_steps / 100,
            typical_steps * 100,
            rtol=1e-9,
        )
        return float(steps / steps_per_cm)

    # The true position is outside the region if either walk ever rises more than ``depth`` steps.
    ever_beyond = (up / (1 - up)) ** (depth + 1)
    return Resolution(
        quantile_cm(0.5), quantile_cm(0.95), lod_drop, coverage=(1 - ever_beyond) ** 2
    )


def size_cdf(size: float, up: float, depth: int) -> float:
    """P(region <= size), with the size in mean gaps between steps; good to about 1e-7."""
    # The inverse transform is an alternating series along a vertical line in the complex plane.
    k = np.arange(_TERMS + _AVERAGED_TERMS + 1)
    u = (_DAMPING + 2j * np.pi * k) / (2 * size)
    series = (-1.0) ** k * (_transform(u, up, depth) / u).real
    partial_sums = np.cumsum(series) - series[0] / 2
    # A binomial average of its last partial sums converges far sooner than they do.
    weights = comb(_AVERAGED_TERMS, np.arange(_AVERAGED_TERMS + 1)) / 2**_AVERAGED_TERMS
    return float(np.exp(_DAMPING / 2) / size * (weights @ partial_sums[_TERMS:]))


def _transform(u: np.ndarray, up: float, depth: int) -> np.ndarray:
    """E exp(-u size), for walks that step at rate 1.

    It is summed over the maximum M. Either both sides reach M - depth, and the size is the sum of
    their last exits from that level, or only one does, and the size runs from its first visit to
    its last exit.
    """
    ever_rises = up / (1 - up)
    root = np.sqrt(u * (2 + u) + (1 - 2 * up) ** 2)
    # Transforms of the times of first passage by one step, up and down, and of the last exit from a
    # level.
    rise = 2 * up / (1 + u + root)
    fall = 2 * (1 - up) / (1 + u + root)
    leave = (1 - 2 * up) / root
    up_and_back = rise * fall
    rises_by_depth = ever_rises**depth
    both_sides = (2 * rises_by_depth - 1 - up_and_back) / (1 - rise**2)
    both_sides += 2 * (1 - rises_by_depth) / (1 - ever_rises)
    one_side = 2 * ever_rises / (1 - ever_rises**2)
    if_both_reach = (leave * fall**depth) ** 2 * both_sides
    if_one_reaches = leave * up_and_back**depth * one_side
    return (1 - up_and_back) * (if_both_reach + if_one_reaches)
