"""Posterior similarity of haplotypes and of cases, and their average-linkage dendrograms."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from jaxmix.methods.haplotypes.phases import Phases, count_copies, ranges

_EVENTS_A_PRODUCT = 512  # a matrix product for each draw would be slow, and one for all too large


def same_cluster(clusters: np.ndarray) -> np.ndarray:
    """For each pair of haplotypes, the share of ``clusters[draw, haplotype]`` that joins them."""
    return np.array([(clusters == column[:, None]).mean(axis=0) for column in clusters.T])


def shared_clusters(clusters: np.ndarray, phases: Phases, people: np.ndarray) -> np.ndarray:
    """For each pair of people, the mean number of haplotypes (0 to 2) from the same clusters.

    With n and m copies of a cluster two people share min(n, m), which is
    [n > 0][m > 0] + [n = 2][m = 2]. Their phases are independent, so the mean over all pairs of
    phases is an inner product of each person's chances of those events.
    """
    n_people = len(people)
    offsets = phases.offsets
    n_pairs = np.diff(offsets)[people]
    rows = ranges(offsets[people], n_pairs)
    owner = np.repeat(np.arange(n_people), n_pairs)
    first = phases.first[rows]
    second = phases.second[rows]
    probability = phases.probability[rows]

    def chances_of_events(cluster: np.ndarray) -> list[np.ndarray]:
        """P(n > 0) for each cluster, then P(n = 2) for each, all as [people]."""
        n_cells = (cluster.max() + 1) * n_people  # of a flattened [clusters, people]
        one = cluster[first] * n_people + owner
        other = cluster[second] * n_people + owner
        both = np.bincount(one, probability * (one == other), n_cells)
        either = count_copies(one, other, probability, n_cells) - both
        return [*either.reshape(-1, n_people), *both.reshape(-1, n_people)]

    total = np.zeros((n_people, n_people), np.float32)
    pending: list[np.ndarray] = []
    for n_done, cluster in enumerate(clusters.astype(np.int64), start=1):
        pending += chances_of_events(cluster)
        if len(pending) >= _EVENTS_A_PRODUCT or n_done == len(clusters):
            chances = np.array(pending, np.float32)
            total += chances.T @ chances
            pending = []
    return np.minimum(total / len(clusters), 2)


def average_linkage(distance: np.ndarray) -> np.ndarray:
    """SciPy's linkage table, which has no rows for a single leaf. The diagonal is ignored."""
    if len(distance) < 2:
        return np.zeros((0, 4))
    return linkage(squareform(distance, checks=False).astype(float), method="average")


def newick(table: np.ndarray, labels: Sequence[str]) -> str:
    """The tree of a linkage table. Two leaves are as far apart as the distance at which they join."""
    subtrees = [_newick_label(label) for label in labels]
    heights = [0.0] * len(labels)
    for left, right, distance, _ in table:
        branches = []
        for child in (int(left), int(right)):
            branches.append(f"{subtrees[child]}:{distance / 2 - heights[child]:.6g}")
            subtrees[child] = ""  # or a deep tree would keep a copy of its text at every level
        subtrees.append(f"({','.join(branches)})")
        heights.append(distance / 2)
    return subtrees[-1] + ";\n"


def _newick_label(label: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9.+-]+", label):
        return label
    escaped = label.replace("'", "''")
    return f"'{escaped}'"
