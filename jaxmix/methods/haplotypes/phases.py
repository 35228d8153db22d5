"""Each person's possible haplotype pairs, with their probabilities."""

from __future__ import annotations

from dataclasses import dataclass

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
        n = len(self.haplotypes)
        return np.bincount(self.first, share, n) + np.bincount(self.second, share, n)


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
    """Put pairs in standard form: equal haplotypes and pairs merged, unused ones gone, probabilities rescaled."""
    used, index = np.unique(np.concatenate([first, second]), return_inverse=True)
    haplotypes, merged = np.unique(haplotypes[used], axis=0, return_inverse=True)
    n = len(haplotypes)
    if n > MAX_HAPLOTYPES:
        raise too_many_haplotypes(n, haplotypes.shape[1])
    pairs = merged.ravel()[index].reshape(2, -1)
    probability = probability / np.bincount(person, probability)[person]
    share = probability * np.where(haploid, 0.5, 1.0)[person]
    copies = np.bincount(pairs[0], share, n) + np.bincount(pairs[1], share, n)
    order = np.argsort(-copies.round(9), kind="stable")
    pairs = np.argsort(order)[pairs]
    codes, row = np.unique((person.astype(np.int64) * n + pairs.min(0)) * n + pairs.max(0), return_inverse=True)
    return Phases(
        haplotypes=haplotypes[order].astype(np.int8),
        frequency=copies[order] / copies.sum(),
        person=codes // (n * n),
        first=codes // n % n,
        second=codes % n,
        probability=np.bincount(row, probability),
        culled=culled,
        converged=converged,
    )


def too_many_haplotypes(n_haplotypes: int, n_snps: int) -> InputError:
    return InputError(
        f"{n_snps} SNPs already form {n_haplotypes:,} possible haplotypes, and the limit is {MAX_HAPLOTYPES:,}: the "
        "region has too little linkage disequilibrium to phase as one. Take fewer or closer SNPs, or slide a "
        "window along it (--window)"
    )


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """``arange(start, start + length)`` for each start and length, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
