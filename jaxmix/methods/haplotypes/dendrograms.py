"""Posterior similarity of haplotypes and of cases, and their average-linkage dendrograms."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from jaxmix.methods.haplotypes.phases import Phases, ranges

_FEATURES = 512  # columns gathered for each matrix product


def same_cluster(clusters: np.ndarray) -> np.ndarray:
    """For each pair of columns of ``clusters[draw, haplotype]``, the share of draws that put them together."""
    return np.array([(clusters == column[:, None]).mean(axis=0) for column in clusters.T])


def shared_clusters(clusters: np.ndarray, phases: Phases, people: np.ndarray) -> np.ndarray:
    """For each pair of people, the mean number of haplotypes (0 to 2) that they have from the same clusters.

    With n and m copies of a cluster two people share min(n, m), which is [n > 0][m > 0] + [n = 2][m = 2]. Their phases
    are independent, so the mean over all pairs of phases is an inner product of each person's chances of those events.
    """
    offsets, n = phases.offsets, len(people)
    sizes = np.diff(offsets)[people]
    rows, owner = ranges(offsets[people], sizes), np.repeat(np.arange(n), sizes)
    first, second, probability = phases.first[rows], phases.second[rows], phases.probability[rows]
    total, pending = np.zeros((n, n), np.float32), []
    for i, cluster in enumerate(clusters.astype(np.int64), start=1):
        size, one, other = (cluster.max() + 1) * n, cluster[first] * n + owner, cluster[second] * n + owner
        both = np.bincount(one, probability * (one == other), size)
        either = np.bincount(one, probability, size) + np.bincount(other, probability, size) - both
        pending += [*either.reshape(-1, n), *both.reshape(-1, n)]
        if len(pending) >= _FEATURES or i == len(clusters):
            chances, pending = np.array(pending, np.float32), []
            total += chances.T @ chances
    return np.minimum(total / len(clusters), 2)


def average_linkage(distance: np.ndarray) -> np.ndarray:
    """SciPy's linkage table; it has no rows for a single leaf. The diagonal of ``distance`` is ignored."""
    if len(distance) < 2:
        return np.zeros((0, 4))
    return linkage(squareform(distance, checks=False).astype(float), method="average")


def newick(table: np.ndarray, labels: Sequence[str]) -> str:
    """The tree of a linkage table. The path between two leaves is as long as the distance at which they join."""
    text = [
        label if re.fullmatch(r"[A-Za-z0-9.+-]+", label) else "'" + label.replace("'", "''") + "'" for label in labels
    ]
    height = [0.0] * len(labels)
    for left, right, distance, _ in table:
        children = [f"{text[i]}:{distance / 2 - height[i]:.6g}" for i in (int(left), int(right))]
        text[int(left)] = text[int(right)] = ""
        text.append(f"({','.join(children)})")
        height.append(distance / 2)
    return text[-1] + ";\n"
