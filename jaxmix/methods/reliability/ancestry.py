"""Each person's ancestry in each subset of markers, with the allele frequencies taken as known."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jaxmix.data import Study
from jaxmix.methods.reliability.mixture import mixing_proportions


def marker_freqs(study: Study) -> np.ndarray:
    """Expected frequencies, as [alleles of every marker, populations].

    The haplotypes of a compound locus are summed to its markers' alleles.
    """
    loci = study.loci
    n_alleles = study.genotypes.markers.n_alleles
    by_locus = np.split(study.freqs.mean(loci), loci.offsets[1:-1])
    for locus in np.flatnonzero(loci.n_markers > 1):
        first = loci.first_marker[locus]
        n_markers = loci.n_markers[locus]
        # An axis a marker.
        joint = by_locus[locus].reshape(*n_alleles[first : first + n_markers], -1)
        margins = []
        for marker in range(n_markers):
            other_axes = tuple(axis for axis in range(n_markers) if axis != marker)
            margins.append(joint.sum(axis=other_axes))
        by_locus[locus] = np.vstack(margins)
    return np.vstack(by_locus)


def informativeness(freqs: np.ndarray, n_alleles: np.ndarray) -> np.ndarray:
    """Each marker's delta (eq. 7): sum_alleles |p_k - p_l| / 2, averaged over pairs of populations."""
    gaps = np.mean([np.abs(one - other) for one, other in combinations(freqs.T, 2)], axis=0)
    return np.add.reduceat(gaps, np.cumsum(n_alleles) - n_alleles) / 2


def separates(freqs: np.ndarray, n_alleles: np.ndarray, markers: np.ndarray) -> bool:
    """Whether these markers can tell every mixture of the populations from every other."""
    rank = np.linalg.matrix_rank(freqs[_states(n_alleles, markers)], tol=1e-9)
    return bool(rank == freqs.shape[1])


def subset_ancestry(
    calls: np.ndarray, n_alleles: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """W_ij of eq. 1 and 13, as [people, subsets, populations]; NaN where a person has no call."""
    counts = _count_states([calls[:, :, 0], calls[:, :, 1]], n_alleles)
    return mixing_proportions(counts, freqs, [_states(n_alleles, markers) for markers in subsets])


def parental_products(
    calls: np.ndarray, n_alleles: np.ndarray, freqs: np.ndarray, subsets: Sequence[np.ndarray]
) -> np.ndarray:
    """Estimates [people, subsets, pairs k < l] of a_k b_l + a_l b_k, for parents of ancestry a and b.

    That is the chance that a locus has one copy from k and one from l, so genotypes are a mixture
    over pairs of populations. With two populations it is a + b - 2ab: beside the child's own
    ancestry, the product ab.
    """
    by_marker = np.split(freqs, np.cumsum(n_alleles)[:-1])
    genotype_freqs = np.vstack([_genotype_freqs(table) for table in by_marker])
    n_genotypes = n_alleles * (n_alleles + 1) // 2

    high = calls.max(axis=2).astype(np.int16)
    low = calls.min(axis=2)
    genotype = np.where(low < 0, -1, high * (high + 1) // 2 + low)  # as ``np.tril_indices`` counts
    counts = _count_states([genotype], n_genotypes)
    by_pair = mixing_proportions(
        counts, genotype_freqs, [_states(n_genotypes, markers) for markers in subsets]
    )
    first, second = np.triu_indices(freqs.shape[1])
    return by_pair[:, :, first != second]


def _genotype_freqs(freqs: np.ndarray) -> np.ndarray:
    """P(genotype | pair of populations k <= l), from one marker's [alleles, populations]."""
    first, second = np.triu_indices(freqs.shape[1])
    high, low = np.tril_indices(len(freqs))
    both_ways = (
        freqs[high][:, first] * freqs[low][:, second]
        + freqs[low][:, first] * freqs[high][:, second]
    )
    return both_ways / np.where(high == low, 2, 1)[:, None]  # a homozygote arises in one way


def _count_states(observations: Sequence[np.ndarray], n_states: np.ndarray) -> np.ndarray:
    """int8 [people, states of every marker], from arrays [people, markers] of states.

    A negative state, such as a missing call, is not counted.
    """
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
    rows_skipped = np.cumsum(n_states)[markers] - np.cumsum(sizes)
    return np.repeat(rows_skipped, sizes) + np.arange(sizes.sum())
