"""Matching the columns of ancestry estimates whose population labels are arbitrary.

The order of columns that is closest in squares is that with the largest sum of products.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_ROUNDS = 100


def match_columns(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The order of the columns of ``other`` [people, populations] that is closest to ``reference``."""
    return _best_order(reference.T @ other)


def _best_order(products: np.ndarray) -> np.ndarray:
    _, columns = linear_sum_assignment(products, maximize=True)
    return columns


def align_columns(w: np.ndarray) -> np.ndarray:
    """Orders [subsets, populations] that bring every subset closest to their mean.

    The first subset keeps its own order. Each is tried as the starting point, so the answer does
    not depend on which comes first.
    """
    n_people, n_subsets, n_populations = w.shape
    flat = w.reshape(n_people, -1)
    products = (flat.T @ flat).reshape(n_subsets, n_populations, n_subsets, n_populations)
    products = products.transpose(0, 2, 1, 3)  # [subset, subset, column, column]

    alignments = [_align_from(start, products) for start in range(n_subsets)]
    orders, _ = max(alignments, key=lambda alignment: alignment[1])
    return orders[:, np.argsort(orders[0])]


def _align_from(start: int, products: np.ndarray) -> tuple[np.ndarray, float]:
    """Match all to one subset, then to their sum until none changes. Also gives their agreement."""
    n_subsets, _, n_populations, _ = products.shape
    subsets = np.arange(n_subsets)
    orders = np.array([_best_order(block) for block in products[start]])
    for _ in range(_MOST_ROUNDS):
        # [aligned column, subset, column]
        with_sum = products[subsets[:, None], :, orders].sum(axis=0)
        previous = orders
        orders = np.array([_best_order(with_sum[:, subset]) for subset in subsets])
        if (orders == previous).all():
            break
    return orders, with_sum[np.arange(n_populations), subsets[:, None], orders].sum()


def doubtful_alignments(w: np.ndarray) -> np.ndarray:
    """Which aligned subsets would fit the others as well, to 3 standard errors, after one swap."""
    n_people, n_subsets, n_populations = w.shape
    others = w.sum(axis=1, keepdims=True) - w
    doubtful = np.zeros(n_subsets, bool)
    for a, b in combinations(range(n_populations), 2):
        loss_by_swap = (w[:, :, a] - w[:, :, b]) * (others[:, :, a] - others[:, :, b])
        doubtful |= loss_by_swap.mean(axis=0) <= 3 * loss_by_swap.std(axis=0) / np.sqrt(n_people)
    return doubtful
