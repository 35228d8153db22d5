"""How far each haplotype is from each possible cluster centre."""

from typing import Literal

import numpy as np

Similarity = Literal["matches", "frequency"]
SIMILARITIES = ("matches", "frequency")
_BLOCK = 512  # haplotypes at a time, which bounds the memory
_COST_SCALE = 1e9  # costs are made whole numbers, so that equal sums tie exactly


def remoteness(haplotypes: np.ndarray, frequency: np.ndarray, similarity: Similarity) -> np.ndarray:
    """[centre, haplotype]: small whole numbers that fall as similarity rises, and tie where it ties.

    Entries are comparable within a column only. "matches" counts shared alleles (the paper's S_jk).
    Under "frequency" a shared allele of frequency p counts 1 - p (Durrant et al. 2004), so that
    sharing a rare one means more.
    """
    # cost[j, m] is the similarity that haplotype j loses if a centre differs from it at SNP m.
    ones = haplotypes.astype(float)
    if similarity == "matches":
        cost = np.ones_like(ones)
    else:
        allele_freq = frequency @ ones
        cost = np.round(_COST_SCALE * np.where(haplotypes == 1, 1 - allele_freq, allele_freq))

    n_haplotypes = len(haplotypes)
    table = np.empty((n_haplotypes, n_haplotypes), np.uint16)
    for start in range(0, n_haplotypes, _BLOCK):
        rows = slice(start, start + _BLOCK)
        # lost[j, c] = sum_m cost[j, m] [H_jm != H_cm]
        lost = (cost[rows] * ones[rows]) @ (1 - ones).T + (cost[rows] * (1 - ones[rows])) @ ones.T
        if similarity != "matches":
            lost = _dense_ranks(lost)
        table[:, rows] = lost.T
    return table


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 0 within each row. Equal values share a rank, and no rank is skipped."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    rises = np.diff(ordered, prepend=ordered[:, :1]) > 0
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.cumsum(rises, axis=1), axis=1)
    return ranks


def neighbours(haplotypes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``order`` and ``rank``, of nearness by shared alleles.

    ``order[j, r]`` is the r-th nearest to haplotype j, which is itself the 0th. ``rank[j]`` is the
    inverse of that permutation.
    """
    n_haplotypes = len(haplotypes)
    distance = remoteness(haplotypes, np.zeros(n_haplotypes), "matches")
    order = np.empty((n_haplotypes, n_haplotypes), np.uint16)
    rank = np.empty_like(order)
    for start in range(0, n_haplotypes, _BLOCK):
        rows = slice(start, start + _BLOCK)
        order[rows] = np.argsort(distance[rows], axis=1, kind="stable")
        np.put_along_axis(rank[rows], order[rows], np.arange(n_haplotypes, dtype=np.uint16), axis=1)
    return order, rank
