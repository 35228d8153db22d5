"""How far each haplotype is from each possible cluster centre."""

from typing import Literal

import numpy as np

Similarity = Literal["matches", "frequency"]
SIMILARITIES = ("matches", "frequency")
_BLOCK = 512


def remoteness(haplotypes: np.ndarray, frequency: np.ndarray, similarity: Similarity) -> np.ndarray:
    """``[centre, haplotype]``: small whole numbers that fall as similarity rises, and tie where it ties.

    Entries are comparable within a column only. "matches" counts shared alleles (the paper's S_jk); under "frequency"
    a shared allele of frequency p counts 1 - p (Durrant et al. 2004), so that sharing a rare one means more.
    """
    ones = haplotypes.astype(float)
    if similarity == "matches":
        cost = np.ones_like(ones)
    else:
        allele_freq = frequency @ ones
        cost = np.round(1e9 * np.where(haplotypes == 1, 1 - allele_freq, allele_freq))  # whole, so sums tie exactly
    table = np.empty((len(ones), len(ones)), np.uint16)
    for start in range(0, len(ones), _BLOCK):
        rows = slice(start, start + _BLOCK)
        lost = (cost[rows] * ones[rows]) @ (1 - ones).T + (cost[rows] * (1 - ones[rows])) @ ones.T
        table[:, rows] = (lost if similarity == "matches" else _dense_ranks(lost)).T
    return table


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.cumsum(np.diff(ordered, prepend=ordered[:, :1]) > 0, axis=1), axis=1)
    return ranks


def neighbours(haplotypes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``order[j, r]`` is the r-th nearest to haplotype j by shared alleles, itself the 0th; ``rank`` undoes it."""
    n = len(haplotypes)
    distance = remoteness(haplotypes, np.zeros(n), "matches")
    order, rank = np.empty((2, n, n), np.uint16)
    for start in range(0, n, _BLOCK):
        rows = slice(start, start + _BLOCK)
        order[rows] = np.argsort(distance[rows], axis=1, kind="stable")
        np.put_along_axis(rank[rows], order[rows], np.arange(n, dtype=np.uint16), axis=1)
    return order, rank
