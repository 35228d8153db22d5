"""Calls to the codes that index emission probabilities.

A SNP has one of eight codes. Any other locus has a table of its distinct genotype patterns, each a list of the
ordered pairs of alleles (or haplotypes) that could have produced it, so a large locus costs its neighbours nothing.
"""

import itertools
from typing import NamedTuple

import numpy as np

NO_CALL, ONE_COPY = -1, -2  # in calls

# Codes 0 to 2 count the copies of allele 1 in an unphased genotype.
SNP_MISSING, SNP_PHASED_01, SNP_PHASED_10, SNP_HAPLOID_0, SNP_HAPLOID_1 = 3, 4, 5, 6, 7
# Which ordered pairs of alleles fit each code. A gamete that is not there may carry either.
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
MAX_PAIRS = 2_000_000


class TooManyPhases(ValueError):
    """The argument is the locus at which the pairs of haplotypes passed ``MAX_PAIRS``."""


def snp_codes(calls: np.ndarray, phased: bool) -> np.ndarray:
    """int8 codes from calls shaped [..., 2]."""
    lookup = np.full((4, 4), SNP_MISSING, np.int8)  # negative calls index from the end
    lookup[:2, :2] = [[0, SNP_PHASED_01], [SNP_PHASED_10, 2]] if phased else [[0, 1], [1, 2]]
    lookup[:2, ONE_COPY] = SNP_HAPLOID_0, SNP_HAPLOID_1
    return lookup.ravel().take((calls[..., 0] & 3) << 2 | (calls[..., 1] & 3))


class Patterns(NamedTuple):
    """Pairs sorted by pattern. Pattern 0 is "no call". Row -1 of the frequency table stands for no allele."""

    pattern: np.ndarray  # [pairs]
    rows: np.ndarray  # [pairs, 2]: rows of the frequency table
    start: np.ndarray  # [patterns + 1]: each pattern's first pair


def table_codes(loci: list[tuple[int, np.ndarray, np.ndarray, int]], phased: bool) -> tuple[list[np.ndarray], Patterns]:
    """Each person's pattern at each locus, and the patterns.

    A locus is its index, its calls [people, markers, 2], its markers' numbers of alleles and its first row.
    """
    codes, pairs, n_pairs = [], [np.full((1, 2), -1)], 1
    for index, calls, n_alleles, first_row in loci:
        if not phased:
            calls = np.where(calls[..., 1:] == ONE_COPY, calls, np.sort(calls, axis=-1))
        distinct, inverse = np.unique(calls.reshape(len(calls), -1), axis=0, return_inverse=True)
        numbers = np.zeros(len(distinct), np.int32)
        for i, genotype in enumerate(distinct.reshape(len(distinct), -1, 2)):
            if (genotype[:, 0] == NO_CALL).all():
                continue
            choices = [_marker_pairs(a, b, n, phased) for (a, b), n in zip(genotype, n_alleles, strict=True)]
            n_pairs += np.prod([float(len(choice)) for choice in choices])
            if n_pairs > MAX_PAIRS:
                raise TooManyPhases(index)
            haplotypes = np.zeros((1, 2), int)
            for choice, n in zip(choices, n_alleles, strict=True):
                haplotypes = (haplotypes[:, None] * n + choice).reshape(-1, 2)
            rows = haplotypes + first_row
            if genotype[0, 1] == ONE_COPY:
                rows[:, 1] = -1
            numbers[i] = len(pairs)
            pairs.append(rows)
        codes.append(numbers[inverse.ravel()])
    sizes = [len(rows) for rows in pairs]
    return codes, Patterns(
        np.repeat(np.arange(len(pairs), dtype=np.int32), sizes),
        np.concatenate(pairs).astype(np.int32),
        np.cumsum([0, *sizes], dtype=np.int32),
    )


def _marker_pairs(first: int, second: int, n_alleles: int, phased: bool) -> np.ndarray:
    if first == NO_CALL:
        return np.array(list(itertools.product(range(n_alleles), [0] if second == ONE_COPY else range(n_alleles))))
    if second == ONE_COPY:
        return np.array([[first, 0]])
    return np.array([[first, second]] if phased or first == second else [[first, second], [second, first]])
