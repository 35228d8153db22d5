"""The peaks of one trait's scan, and where each one's locus may lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.ancestry import Positions
from jaxmix.scores.peaks import QUANTILES, log_widths, reach_cm

MOST_PEAKS = 50


class Summit(NamedTuple):
    """The top of a peak, and the loci at the ends of the interval for its position."""

    locus: int
    population: int
    first: int
    last: int
    region: np.ndarray  # the loci within its reach


def find_peaks(
    z: np.ndarray,
    p: np.ndarray,
    threshold: float,
    positions: Positions,
    generations: float,
) -> list[Summit]:
    """The significant peaks, strongest first, or else the strongest. ``z`` and ``p`` are [loci, K]."""
    # The z that a normal score would need for this p. Beyond the range of floats, z itself.
    size = np.nan_to_num(np.where(p > 0, -special.ndtri(p / 2), np.abs(z)), nan=-1.0)
    # Of two ancestries, the one that raises the trait is named.
    population = np.argmax(size + 1e-9 * (z > 0), axis=1)
    height = size.max(axis=1)
    is_candidate = np.fmin.reduce(p, axis=1) <= threshold
    is_candidate[height.argmax()] = True

    summits: list[Summit] = []
    while is_candidate.any() and len(summits) < MOST_PEAKS:
        top = int(np.argmax(np.where(is_candidate, height, -np.inf)))
        chrom = positions.chrom[top]
        distance = np.abs(positions.cm - positions.cm[top])
        region = np.flatnonzero(
            (positions.chrom == chrom) & (distance <= reach_cm(generations, chrom))
        )
        is_candidate[top] = False
        if height[region].max() > height[top]:  # it is the shoulder of a higher peak
            continue
        is_candidate[region] = False
        ancestry = int(population[top])
        same_way = np.sign(z[region, ancestry]) == np.sign(z[top, ancestry])
        first, last = _interval(size[region, ancestry] * same_way, positions.cm[region])
        summits.append(Summit(top, ancestry, int(region[first]), int(region[last]), region))
    return summits


def _interval(size: np.ndarray, cm: np.ndarray) -> tuple[int, int]:
    """The places of the ends of the central 95% credible interval, with a uniform prior in cM.

    The likelihood of the locus being at a test is exp(z^2 / 2). A true locus lies between tests,
    where z is unknown and may be higher, so each end is moved out to the next test.
    """
    below = np.cumsum(special.softmax(size**2 / 2 + log_widths(cm)))
    _, first, last = np.searchsorted(below, QUANTILES)
    top = int(size.argmax())
    return max(min(first, top) - 1, 0), min(max(last, top) + 1, len(cm) - 1)
