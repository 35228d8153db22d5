"""Each person's possible haplotype pairs, with their probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError

# The sampler keeps three tables of haplotypes by haplotypes: 0.4 GB at this size.
MAX_HAPLOTYPES = 8000


@dataclass(frozen=True, eq=False)
class Phases:
    """One row a possible pair, sorted by person. A haploid person's pairs hold one haplotype twice."""

    haplotypes: np.ndarray  # int8 [haplotypes, SNPs] of 0 and 1, commonest first
    frequency: np.ndarray  # [haplotypes]
    person: np.ndarray  # int [pairs]; everyone has at least one
    first: np.ndarray  # int [pairs]
    second: np.ndarray  # int [pairs], never below ``first``
    probability: np.ndarray  # [pairs], summing to 1 for each person
    culled: np.ndarray  # [people]: the probability that was left out before the rest was rescaled
    converged: bool = True

    @property
    def n_people(self) -> int:
        return len(self.culled)

    @property
    def offsets(self) -> np.ndarray:
        """Person i owns pairs ``offsets[i]:offsets[i + 1]``."""
        return np.searchsorted(self.person, np.arange(self.n_people + 1))

    def copies(self, weight: np.ndarray) -> np.ndarray:
        """Expected copies of each haplotype, counting person i ``weight[i]`` times."""
        share = self.probability * weight[self.person]
        return count_copies(self.first, self.second, share, len(self.haplotypes))


def count_copies(first: np.ndarray, second: np.ndarray, weight: np.ndarray, n: int) -> np.ndarray:
    """For each of ``n`` bins, the weight of the pairs that hold it; twice if both members do."""
    return np.bincount(first, weight, n) + np.bincount(second, weight, n)


class MergedPairs(NamedTuple):
    """Distinct pairs of haplotypes, sorted by the person or genotype that owns them."""

    owner: np.ndarray
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray


def merge_equal_pairs(
    *,
    owner: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    probability: np.ndarray,
    n_haplotypes: int,
) -> MergedPairs:
    """Sum the probabilities of the rows that have the same owner, first and second."""
    n = n_haplotypes
    # The three are the digits of one number in base n, which is quicker to sort than rows are.
    codes, row = np.unique((owner.astype(np.int64) * n + first) * n + second, return_inverse=True)
    return MergedPairs(codes // (n * n), codes // n % n, codes % n, np.bincount(row, probability))


def collect_phases(
    haplotypes: np.ndarray,
    person: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    probability: np.ndarray,
    *,
    culled: np.ndarray,
    haploid: np.ndarray,
    converged: bool = True,
) -> Phases:
    """Put pairs in standard form.

    Equal haplotypes and pairs are merged, unused haplotypes go, and probabilities are rescaled.
    """
    used, place_in_used = np.unique(np.concatenate([first, second]), return_inverse=True)
    haplotypes, number_of_used = np.unique(haplotypes[used], axis=0, return_inverse=True)
    n_haplotypes, n_snps = haplotypes.shape
    if n_haplotypes > MAX_HAPLOTYPES:
        raise too_many_haplotypes(n_haplotypes, n_snps)
    pairs = number_of_used.ravel()[place_in_used].reshape(2, -1)

    probability = probability / np.bincount(person, probability)[person]
    weight = probability * np.where(haploid, 0.5, 1.0)[person]  # a haploid's one is listed twice
    copies = count_copies(pairs[0], pairs[1], weight, n_haplotypes)
    commonest_first = np.argsort(-copies.round(9), kind="stable")  # rounding error breaks no tie
    pairs = np.argsort(commonest_first)[pairs]

    merged = merge_equal_pairs(
        owner=person,
        first=pairs.min(axis=0),
        second=pairs.max(axis=0),
        probability=probability,
        n_haplotypes=n_haplotypes,
    )
    return Phases(
        haplotypes=haplotypes[commonest_first].astype(np.int8),
        frequency=copies[commonest_first] / copies.sum(),
        person=merged.owner,
        first=merged.first,
        second=merged.second,
        probability=merged.probability,
        culled=culled,
        converged=converged,
    )


def too_many_haplotypes(n_haplotypes: int, n_snps: int) -> InputError:
    return InputError(
        f"{n_snps} SNPs already form {n_haplotypes:,} possible haplotypes, and the limit is "
        f"{MAX_HAPLOTYPES:,}: the region has too little linkage disequilibrium to phase as one. "
        "Take fewer or closer SNPs, or slide a window along it (--window)"
    )


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """``arange(start, start + length)`` for each start and length, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
