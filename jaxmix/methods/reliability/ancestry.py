"""Each person's ancestry in each subset of a study's markers, with the allele frequencies taken as known."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jaxmix.data import Study
from jaxmix.methods.reliability.mixture import mixing_proportions


def marker_freqs(study: Study) -> np.ndarray:
    """Expected frequencies [alleles of every marker, populations]; haplotypes are summed to their markers' alleles."""
    loci, n_alleles = study.loci, study.genotypes.markers.n_alleles
    by_locus = np.split(study.freqs.mean(loci), loci.offsets[1:-1])
    for j in np.flatnonzero(loci.n_markers > 1):
        shape = n_alleles[loci.first_marker[j] :][: loci.n_markers[j]]
        table = by_locus[j].reshape(*shape, -1)
        by_locus[j] = np.vstack(
            [table.sum(axis=tuple(a for a in range(len(shape)) if a != m)) for m in range(len(shape))]
        )
    return np.vstack(by_locus)


def informativeness(freqs: np.ndarray, n_alleles: np.ndarray) -> np.ndarray:
    """Each marker's delta (eq. 7): half the summed absolute differences in frequency, averaged over pairs."""
    gaps = np.mean([np.abs(a - b) for a, b in combinations(freqs.T, 2)], axis=0)
    return np.add.reduceat(gaps, np.cumsum(n_alleles) - n_alleles) / 2


def separates(freqs: np.ndarray, n_alleles: np.ndarray, markers: np.ndarray) -> bool:
    """Whether these markers can tell every mixture of the populations from every other."""
    return bool(np.linalg.matrix_rank(freqs[_states(n_alleles, markers)], tol=1e-9) == freqs.shape[1])


def subset_ancestry(
    calls: np.ndarray, n_alleles: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """W_ij of eq. 1 and 13, as [people, subsets, populations]; NaN where a person has no call in a subset."""
    counts = _count_states([calls[:, :, 0], calls[:, :, 1]], n_alleles)
    return mixing_proportions(counts, freqs, [_states(n_alleles, markers) for markers in subsets])


def parental_products(
    calls: np.ndarray, n_alleles: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """Estimates [people, subsets, pairs k < l] of ``a_k b_l + a_l b_k``, for parents of ancestry a and b.

    That is the chance that a locus has one copy from k and one from l, so genotypes are a mixture over pairs of
    populations. With two populations it is ``a + b - 2 a b``: beside the child's own ancestry, the product ``a b``.
    """
    first, second = np.triu_indices(freqs.shape[1])
    tables = []
    for table in np.split(freqs, np.cumsum(n_alleles)[:-1]):
        high, low = np.tril_indices(len(table))
        both_ways = table[high][:, first] * table[low][:, second] + table[low][:, first] * table[high][:, second]
        tables.append(both_ways / np.where(high == low, 2, 1)[:, None])
    high, low = calls.max(axis=2).astype(np.int16), calls.min(axis=2)
    n_genotypes = n_alleles * (n_alleles + 1) // 2
    counts = _count_states([np.where(low < 0, -1, high * (high + 1) // 2 + low)], n_genotypes)
    pairs = mixing_proportions(counts, np.vstack(tables), [_states(n_genotypes, markers) for markers in subsets])
    return pairs[:, :, first != second]


def _count_states(observations: Sequence[np.ndarray], n_states: np.ndarray) -> np.ndarray:
    """int8 [people, states of every marker], from arrays [people, markers] of states; negative ones do not count."""
    offsets = np.cumsum(n_states) - n_states
    by_marker = [np.ascontiguousarray(observed.T) for observed in observations]
    counts = np.zeros((n_states.sum(), len(observations[0])), np.int8)
    for state in range(n_states.max()):
        markers = np.flatnonzero(n_states > state)
        for observed in by_marker:
            counts[offsets[markers] + state] += observed[markers] == state
    return counts.T


def _states(n_states: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """The rows that these markers own in a table of every marker's states."""
    sizes = n_states[markers]
    return np.repeat(np.cumsum(n_states)[markers] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
