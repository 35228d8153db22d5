"""Matching the columns of ancestry estimates whose population labels are arbitrary."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment


def match_columns(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The order in which the columns of ``other`` [people, populations] are closest to ``reference``, in squares."""
    return linear_sum_assignment(reference.T @ other, maximize=True)[1]


def align_columns(w: np.ndarray) -> np.ndarray:
    """Orders [subsets, populations] that bring every subset closest to their mean; the first subset keeps its own.

    Each subset is tried as the starting point, so the answer does not depend on which comes first.
    """
    _, p, k = w.shape
    flat = w.reshape(len(w), -1)
    products = (flat.T @ flat).reshape(p, k, p, k).transpose(0, 2, 1, 3)  # [subset, subset, column, column]
    subsets = np.arange(p)
    best, best_agreement = np.tile(np.arange(k), (p, 1)), -np.inf
    for start in subsets:
        order = np.array([linear_sum_assignment(block, maximize=True)[1] for block in products[start]])
        for _ in range(100):
            pooled = products[subsets[:, None], :, order].sum(axis=0)  # [aligned column, subset, column]
            previous, order = order, np.array([linear_sum_assignment(pooled[:, j], maximize=True)[1] for j in subsets])
            if (order == previous).all():
                break
        agreement = pooled[np.arange(k), subsets[:, None], order].sum()
        if agreement > best_agreement:
            best, best_agreement = order, agreement
    return best[:, np.argsort(best[0])]


def doubtful_alignments(w: np.ndarray) -> np.ndarray:
    """Which aligned subsets would fit the others about as well (within 3 standard errors) with two columns swapped."""
    others = w.sum(axis=1, keepdims=True) - w
    doubtful = np.zeros(w.shape[1], bool)
    for a, b in combinations(range(w.shape[2]), 2):
        gain = (w[:, :, a] - w[:, :, b]) * (others[:, :, a] - others[:, :, b])
        doubtful |= gain.mean(axis=0) <= 3 * gain.std(axis=0) / np.sqrt(len(w))
    return doubtful
