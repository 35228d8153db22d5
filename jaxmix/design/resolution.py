"""The size of the confidence region for the position of a locus, with ancestry known everywhere.

Leaving the locus in either direction, the LOD score is a random walk that steps at each ancestry crossover, upwards
with probability pi < 1/2 (Kruglyak and Lander's argument, as Hoggart et al. 2004 adapt it). The region spans every
point within a set drop of the maximum. The paper simulates its size; here its Laplace transform is inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import comb, expit, logit


class Resolution(NamedTuple):
    median_cm: float
    q95_cm: float
    lod_drop: float
    coverage: float  # chance that the LOD score at the true position is within the drop of the maximum


def _transform(u: np.ndarray, up: float, depth: int) -> np.ndarray:
    """E exp(-u size), for walks that step at rate 1 and a region reaching ``depth`` steps below their maximum.

    It is summed over the maximum M. Either both sides reach M - depth, and the size is the sum of their last exits
    from that level, or only one does, and the size runs from its first visit to its last exit.
    """
    odds = up / (1 - up)  # the chance of ever rising one step
    root = np.sqrt(u * (2 + u) + (1 - 2 * up) ** 2)
    rise, fall = 2 * up / (1 + u + root), 2 * (1 - up) / (1 + u + root)  # first passages of one step
    leave = (1 - 2 * up) / root  # last exit from the present level
    loop = rise * fall
    both = (2 * odds**depth - 1 - loop) / (1 - rise**2) + 2 * (1 - odds**depth) / (1 - odds)
    one = 2 * odds / (1 - odds**2)
    return (1 - loop) * ((leave * fall**depth) ** 2 * both + leave * loop**depth * one)


def size_cdf(size: float, up: float, depth: int) -> float:
    """P(region <= size, in mean gaps between steps), by Abate and Whitt's Euler summation; good to about 1e-7."""
    damping, terms, averaged = 18.4, 30, 11
    k = np.arange(terms + averaged + 1)
    u = (damping + 2j * np.pi * k) / (2 * size)
    series = (-1.0) ** k * (_transform(u, up, depth) / u).real
    sums = np.cumsum(series) - series[0] / 2
    weights = comb(averaged, np.arange(averaged + 1)) / 2**averaged
    return float(np.exp(damping / 2) / size * (weights @ sums[terms:]))


def mapping_resolution(theta: float, log_ratio: float, cases: float, tau: float, confidence: float) -> Resolution:
    """For cases of a rare disease, whose gametes have admixture ``theta`` from the risk population."""
    up = float(expit(-abs(log_ratio) / 2))
    step = abs(log_ratio) / 2 / np.log(10)
    # The paper prints the first term with the wrong sign.
    drop = float(np.log10(1 - up) - np.log10((1 - confidence) / 2))
    depth = int(drop / step)
    at_locus = expit(logit(theta) + log_ratio / 2)  # equation 1
    steps_per_cm = 2 * cases * tau * (theta * (1 - at_locus) + (1 - theta) * at_locus) / 100
    scale = (depth + 1) / (1 - 2 * up)

    def quantile(level: float) -> float:
        size = brentq(lambda size: size_cdf(size, up, depth) - level, scale / 100, scale * 100, rtol=1e-9)
        return float(size / steps_per_cm)

    return Resolution(quantile(0.5), quantile(0.95), drop, (1 - (up / (1 - up)) ** (depth + 1)) ** 2)
