"""Calls to the codes that index emission probabilities.

A SNP has one of eight codes. Any other locus has a table of its distinct genotype patterns, each a
list of the ordered pairs of alleles (or haplotypes) that could have produced it, so a large locus
costs its neighbours nothing.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# What a call holds in place of an allele.
NO_CALL = -1
ONE_COPY = -2  # the second copy, which a haploid lacks

# The codes of a SNP. The first three count the copies of allele 1.
SNP_HOMOZYGOUS_0 = 0
SNP_HETEROZYGOUS = 1  # of unknown phase
SNP_HOMOZYGOUS_1 = 2
SNP_MISSING = 3
SNP_PHASED_01 = 4
SNP_PHASED_10 = 5
SNP_HAPLOID_0 = 6
SNP_HAPLOID_1 = 7

# Which ordered pairs of alleles fit each code: [codes, first gamete's allele, second's]. A gamete
# that is not there may carry either.
SNP_PAIRS = np.array(
    [
        [[1, 0], [0, 0]],
        [[0, 1], [1, 0]],
        [[0, 0], [0, 1]],
        [[1, 1], [1, 1]],
        [[0, 1], [0, 0]],
        [[0, 0], [1, 0]],
        [[1, 1], [0, 0]],
        [[0, 0], [1, 1]],
    ],
    np.float32,
)

MAX_PAIRS = 2_000_000  # in one table; every pass computes a probability for each in every state


class TooManyPhases(ValueError):
    """The argument is the locus at which the pairs of haplotypes passed ``MAX_PAIRS``."""


def snp_codes(calls: np.ndarray, phased: bool) -> np.ndarray:
    """int8 codes from calls shaped [..., 2]."""
    lookup = np.full((4, 4), SNP_MISSING, np.int8)  # negative calls index from the end
    lookup[0, 0] = SNP_HOMOZYGOUS_0
    lookup[1, 1] = SNP_HOMOZYGOUS_1
    lookup[0, 1] = SNP_PHASED_01 if phased else SNP_HETEROZYGOUS
    lookup[1, 0] = SNP_PHASED_10 if phased else SNP_HETEROZYGOUS
    lookup[0, ONE_COPY] = SNP_HAPLOID_0
    lookup[1, ONE_COPY] = SNP_HAPLOID_1
    # This is lookup[first, second] with one flat index, in which "& 3" wraps the negative calls.
    return lookup.ravel().take((calls[..., 0] & 3) << 2 | (calls[..., 1] & 3))


def possible_snp_codes(diploid: np.ndarray, phased: bool) -> tuple[int, ...]:
    """The codes, other than "missing", that people of these ploidies can have."""
    codes: tuple[int, ...] = ()
    if diploid.any() and phased:
        codes += (SNP_HOMOZYGOUS_0, SNP_HOMOZYGOUS_1, SNP_PHASED_01, SNP_PHASED_10)
    elif diploid.any():
        codes += (SNP_HOMOZYGOUS_0, SNP_HETEROZYGOUS, SNP_HOMOZYGOUS_1)
    if not diploid.all():
        codes += (SNP_HAPLOID_0, SNP_HAPLOID_1)
    return codes


class Patterns(NamedTuple):
    """Pairs of haplotypes, sorted by the pattern that they produce. Pattern 0 is "no call"."""

    pattern: np.ndarray  # [pairs]
    rows: np.ndarray  # [pairs, 2]: rows of the frequency table; -1 stands for no allele
    start: np.ndarray  # [patterns + 1]: each pattern's first pair


def table_codes(
    loci: Iterable[tuple[int, np.ndarray, np.ndarray, int]], phased: bool
) -> tuple[list[np.ndarray], Patterns]:
    """Each person's pattern at each locus, and the patterns.

    A locus is its index, its calls [people, markers, 2], its markers' numbers of alleles, and its
    first row in the frequency table.
    """
    codes = []
    pairs_by_pattern = [np.full((1, 2), -1)]
    n_pairs = 1.0
    for index, calls, n_alleles, first_row in loci:
        if not phased:  # the order within a call then means nothing
            calls = np.where(calls[..., 1:] == ONE_COPY, calls, np.sort(calls, axis=-1))
        distinct, inverse = np.unique(calls.reshape(len(calls), -1), axis=0, return_inverse=True)
        pattern_numbers = np.zeros(len(distinct), np.int32)
        for i, genotype in enumerate(distinct.reshape(len(distinct), -1, 2)):
            if (genotype[:, 0] == NO_CALL).all():
                continue
            by_marker = [
                _allele_pairs(first, second, n, phased)
                for (first, second), n in zip(genotype, n_alleles, strict=True)
            ]
            # Counted before they are listed, and as floats, since the product can be huge.
            n_pairs += np.prod([float(len(pairs)) for pairs in by_marker])
            if n_pairs > MAX_PAIRS:
                raise TooManyPhases(index)
            rows = _haplotype_pairs(by_marker, n_alleles) + first_row
            if genotype[0, 1] == ONE_COPY:
                rows[:, 1] = -1
            pattern_numbers[i] = len(pairs_by_pattern)
            pairs_by_pattern.append(rows)
        codes.append(pattern_numbers[inverse.ravel()])

    sizes = [len(rows) for rows in pairs_by_pattern]
    return codes, Patterns(
        pattern=np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
        rows=np.concatenate(pairs_by_pattern).astype(np.int32),
        start=np.cumsum([0, *sizes], dtype=np.int32),
    )


def _allele_pairs(first: int, second: int, n_alleles: int, phased: bool) -> np.ndarray:
    """The ordered pairs of alleles [pairs, 2] that fit one call. An absent copy has allele 0."""
    if first == NO_CALL:
        on_second = [0] if second == ONE_COPY else range(n_alleles)
        return np.array(list(itertools.product(range(n_alleles), on_second)))
    if second == ONE_COPY:
        return np.array([[first, 0]])
    if phased or first == second:
        return np.array([[first, second]])
    return np.array([[first, second], [second, first]])


def _haplotype_pairs(by_marker: list[np.ndarray], n_alleles: np.ndarray) -> np.ndarray:
    """Every way to take one pair of alleles at each marker, as two haplotypes [pairs, 2].

    A haplotype's number has a digit for each marker, the first being the most significant.
    """
    haplotypes = np.zeros((1, 2), int)
    for pairs, base in zip(by_marker, n_alleles, strict=True):
        haplotypes = (haplotypes[:, None] * base + pairs).reshape(-1, 2)
    return haplotypes
