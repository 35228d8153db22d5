"""Haplotype frequencies by EM under Hardy-Weinberg equilibrium.

Haplotypes are built up SNP by SNP, and unlikely phases are culled on the way. People with the same
genotype have the same phases, so each distinct genotype is phased once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.methods.haplotypes.phases import (
    MAX_HAPLOTYPES,
    Phases,
    collect_phases,
    count_copies,
    merge_equal_pairs,
    ranges,
    too_many_haplotypes,
)

CULL = 1e-4
MAX_PHASES = 256  # a person, after each SNP
_MAX_PAIRS = 1_000_000  # in all, after each SNP; the next SNP can make four times as many
_FEW_PAIRS = 2_000  # nothing is culled on the way while there are no more than this
_STAGE_ITERATIONS = 20
_POOLED_ITERATIONS = 100
_FINAL_ITERATIONS = 5_000
_FINAL_WORK = 500_000_000  # pairs times iterations: some ten seconds
_STAGE_TOLERANCE = 1e-2  # in copies of a haplotype
_FINAL_TOLERANCE = 1e-4
_ENDINGS = (0, 2, 4, 8, 16)  # the numbers of last SNPs from which the next allele is guessed

# The four ways to add a SNP to a pair, as the allele that each haplotype gets.
_TO_FIRST = np.array([0, 0, 1, 1])
_TO_SECOND = np.array([0, 1, 0, 1])
_MIRROR_WAY = [0, 2, 1, 3]


class _Distinct(NamedTuple):
    """The distinct genotypes of a sample."""

    calls: np.ndarray  # [genotypes, SNPs, 2]
    n_people: np.ndarray  # [genotypes]
    haploid: np.ndarray  # bool [genotypes]
    phased: bool  # whether the order of the two copies is known


class _Pairs(NamedTuple):
    """Possible pairs of the haplotypes so far, sorted by distinct genotype."""

    haplotypes: np.ndarray  # [haplotypes, SNPs]; the rest are [pairs]
    genotype: np.ndarray
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray  # given the genotype


def phase_people(
    calls: np.ndarray, *, phased: bool = False, cull: float = CULL
) -> tuple[Phases, np.ndarray]:
    """The phases of those who have enough calls to be summed over, and who those people are.

    Left out are people with no call, and those who lack most calls and would lose over a tenth of
    their probability to culling: what was left of them would lean to the common haplotypes.
    """
    missing = (calls[:, :, 0] == MISSING).mean(axis=1)
    people = np.flatnonzero(missing < 1)
    phases = estimate_phases(calls[people], phased=phased, cull=cull)
    vague = (missing[people] > 0.5) & (phases.culled > 0.1)
    if vague.all():
        raise InputError(
            "everyone lacks calls at most of these SNPs; choose SNPs that were typed in the same people"
        )
    if vague.any():
        people = people[~vague]
        phases = estimate_phases(calls[people], phased=phased, cull=cull)
    return phases, people


def estimate_phases(calls: np.ndarray, *, phased: bool = False, cull: float = CULL) -> Phases:
    """Phases of ``calls[person, snp, copy]``, which are 0, 1, ``MISSING`` or ``HAPLOID``.

    After each SNP a person loses their least likely phases, up to a probability of ``cull`` in all,
    and any beyond ``MAX_PHASES``. With ``phased`` the order of the copies is taken as known, and
    only missing calls are summed over.
    """
    distinct, genotype = _distinct_genotypes(calls, phased)
    pairs, kept = _candidate_pairs(distinct, cull)
    iterations = min(_FINAL_ITERATIONS, _FINAL_WORK // len(pairs.genotype))
    pairs, converged = _maximise(pairs, distinct, iterations, _FINAL_TOLERANCE)
    pairs, share = _cull(pairs, cull)

    # Each person gets the pairs of their genotype.
    n_pairs = np.bincount(pairs.genotype)
    starts = np.cumsum(n_pairs) - n_pairs
    rows = ranges(starts[genotype], n_pairs[genotype])
    return collect_phases(
        pairs.haplotypes,
        person=np.repeat(np.arange(len(calls)), n_pairs[genotype]),
        first=pairs.first[rows],
        second=pairs.second[rows],
        probability=pairs.probability[rows],
        culled=np.maximum(1 - kept * share, 0)[genotype],
        haploid=distinct.haploid[genotype],
        converged=converged,
    )


def _distinct_genotypes(calls: np.ndarray, phased: bool) -> tuple[_Distinct, np.ndarray]:
    """The distinct genotypes, and which of them each person has."""
    haploid = calls[:, 0, 1] == HAPLOID
    if not phased:  # 0/1 and 1/0 are the same call
        calls = np.where(haploid[:, None, None], calls, np.sort(calls, axis=2))
    # Rows are compared as strings of bytes, which is far quicker than ``np.unique`` along an axis.
    rows = np.ascontiguousarray(calls, np.int8).reshape(len(calls), -1)
    as_bytes = rows.view(f"V{rows.shape[1]}").ravel()
    _, example, genotype, count = np.unique(
        as_bytes, return_index=True, return_inverse=True, return_counts=True
    )
    return _Distinct(calls[example], count, haploid[example], phased), genotype


def _candidate_pairs(distinct: _Distinct, cull: float) -> tuple[_Pairs, np.ndarray]:
    """The pairs for the last run of EM, and the share of each genotype's probability in them.

    A rare haplotype can be culled for good while it is short. Built up from elsewhere it is found
    again, so if anything was culled there are three builds.
    """
    builds = []
    kept_by_build = []
    for order in _orders(distinct.calls.shape[1]):
        pairs, kept = _build_up(distinct._replace(calls=distinct.calls[:, order]), cull)
        builds.append(pairs._replace(haplotypes=pairs.haplotypes[:, np.argsort(order)]))
        kept_by_build.append(kept)
        if (kept == 1).all():
            break

    pairs = _pool(builds, distinct.phased)
    kept = np.mean(kept_by_build, axis=0)
    if len(builds) > 1:
        pairs, share = _prune(pairs, distinct, _POOLED_ITERATIONS, cull)
        kept *= share
    return pairs, kept


def _orders(n_snps: int) -> list[np.ndarray]:
    """From the left, from the right, and outwards from the middle."""
    snps = np.arange(n_snps)
    return [snps, snps[::-1], np.argsort(np.abs(snps - n_snps // 2), kind="stable")]


def _build_up(distinct: _Distinct, cull: float) -> tuple[_Pairs, np.ndarray]:
    """The pairs that survive as SNPs are added, and the share of each genotype's probability."""
    n_genotypes, n_snps, _ = distinct.calls.shape
    pairs = _Pairs(  # everyone starts with two copies of the haplotype of no SNPs
        haplotypes=np.zeros((1, 0), np.int8),
        genotype=np.arange(n_genotypes),
        first=np.zeros(n_genotypes, np.int64),
        second=np.zeros(n_genotypes, np.int64),
        probability=np.ones(n_genotypes),
    )
    kept = np.ones(n_genotypes)
    for snp in range(n_snps):
        pairs = _extend(pairs, distinct, snp)
        if len(pairs.genotype) > _FEW_PAIRS:
            pairs, share = _prune(pairs, distinct, _STAGE_ITERATIONS, cull)
            kept *= share
    return pairs, kept


def _prune(
    pairs: _Pairs, distinct: _Distinct, iterations: int, cull: float
) -> tuple[_Pairs, np.ndarray]:
    """A short run of EM, and then ``_cull``."""
    pairs, _ = _maximise(pairs, distinct, iterations, _STAGE_TOLERANCE)
    pairs, share = _cull(pairs, cull)
    _refuse_too_many(pairs)
    return pairs, share


def _pool(builds: list[_Pairs], phased: bool) -> _Pairs:
    """Every pair of any build, with its mean probability."""
    stacked = np.concatenate([build.haplotypes for build in builds])
    haplotypes, number_of_stacked = np.unique(stacked, axis=0, return_inverse=True)
    starts = np.cumsum([0, *(len(build.haplotypes) for build in builds[:-1])])
    in_stacked = [
        np.add([build.first, build.second], start)
        for build, start in zip(builds, starts, strict=True)
    ]
    numbers = number_of_stacked.ravel()[np.hstack(in_stacked)]  # [2, pairs]
    if not phased:
        numbers = np.sort(numbers, axis=0)

    merged = merge_equal_pairs(
        owner=np.concatenate([build.genotype for build in builds]),
        first=numbers[0],
        second=numbers[1],
        probability=np.concatenate([build.probability for build in builds]),
        n_haplotypes=len(haplotypes),
    )
    return _Pairs(
        haplotypes, merged.owner, merged.first, merged.second, merged.probability / len(builds)
    )


def _extend(pairs: _Pairs, distinct: _Distinct, snp: int) -> _Pairs:
    """Add a SNP to every pair in each way that its call allows."""
    calls = distinct.calls[:, snp]
    allowed = _allowed_ways(calls, distinct.phased)
    is_haploid = calls[:, 1:] == HAPLOID
    guess = _guess_next_allele(pairs, calls, distinct.n_people)
    allele_chance = np.column_stack([1 - guess, guess])  # [haplotypes, alleles]

    # P(way | pair, call), as [pairs, ways]
    of_first = allele_chance[pairs.first][:, _TO_FIRST]
    of_second = np.where(
        is_haploid[pairs.genotype], 1.0, allele_chance[pairs.second][:, _TO_SECOND]
    )
    chance = allowed[pairs.genotype] * of_first * of_second
    chance /= chance.sum(axis=1, keepdims=True)
    if not distinct.phased:  # added to two equal haplotypes, 01 and 10 give one pair
        twins = pairs.first == pairs.second
        chance[twins, 1] *= 2
        chance[twins, 2] = 0

    # Haplotype h with allele a becomes haplotype 2h + a.
    new_alleles = np.tile(np.arange(2, dtype=np.int8), len(pairs.haplotypes))
    row, way = np.nonzero(chance)
    extended = _Pairs(
        haplotypes=np.column_stack([np.repeat(pairs.haplotypes, 2, axis=0), new_alleles]),
        genotype=pairs.genotype[row],
        first=2 * pairs.first[row] + _TO_FIRST[way],
        second=2 * pairs.second[row] + _TO_SECOND[way],
        probability=pairs.probability[row] * chance[row, way],
    )
    return _without_unused(extended)


def _allowed_ways(calls: np.ndarray, phased: bool) -> np.ndarray:
    """bool [genotypes, ways], from the calls at one SNP. A haploid call goes to both haplotypes."""
    first = calls[:, :1]
    second = calls[:, 1:]
    first_fits = (first == _TO_FIRST) | (first == MISSING)
    second_fits = (second == _TO_SECOND) | (second == MISSING)
    allowed = first_fits & np.where(second == HAPLOID, _TO_FIRST == _TO_SECOND, second_fits)
    return allowed if phased else allowed | allowed[:, _MIRROR_WAY]


def _guess_next_allele(pairs: _Pairs, calls: np.ndarray, n_people: np.ndarray) -> np.ndarray:
    """For each haplotype, the frequency of allele 1 in people with haplotypes that end as it does.

    This is only where EM starts. From an even start, a person with two haplotypes that nobody else
    has would sit on a saddle of the likelihood, with twice as many equal phases at each
    heterozygous SNP.
    """
    n_haplotypes, n_snps = pairs.haplotypes.shape
    share_of_ones = np.where(calls[:, 1] == HAPLOID, calls[:, 0], calls.mean(axis=1))
    n_called = n_people * (calls[:, 0] != MISSING)
    weight = pairs.probability * n_called[pairs.genotype]
    seen = count_copies(pairs.first, pairs.second, weight, n_haplotypes)
    weight_of_ones = weight * share_of_ones[pairs.genotype]
    ones = count_copies(pairs.first, pairs.second, weight_of_ones, n_haplotypes)

    # The guess from a shorter ending counts as two copies in that from a longer one.
    guess = np.full(n_haplotypes, 0.5)
    for length in sorted({min(length, n_snps) for length in _ENDINGS}):
        # Each haplotype's last alleles, as a binary number.
        ending = pairs.haplotypes[:, n_snps - length :] @ (1 << np.arange(length))
        ones_alike = np.bincount(ending, ones)[ending]
        seen_alike = np.bincount(ending, seen)[ending]
        guess = (ones_alike + 2 * guess) / (seen_alike + 2)
    ripple = 0.005 * np.sin(np.arange(n_haplotypes))  # breaks exact ties
    return np.clip(guess, 0.01, 0.99) + ripple


def _without_unused(pairs: _Pairs) -> _Pairs:
    used = np.zeros(len(pairs.haplotypes), bool)
    used[pairs.first] = True
    used[pairs.second] = True
    new_number = np.cumsum(used) - 1
    return pairs._replace(
        haplotypes=pairs.haplotypes[used],
        first=new_number[pairs.first],
        second=new_number[pairs.second],
    )


def _maximise(
    pairs: _Pairs, distinct: _Distinct, iterations: int, tolerance: float
) -> tuple[_Pairs, bool]:
    """Run EM until no haplotype's expected copies change by ``tolerance``; say if that happened."""
    absent = len(pairs.haplotypes)  # this extra haplotype is a haploid person's second
    n_bins = absent + 1
    second = np.where(distinct.haploid[pairs.genotype], absent, pairs.second)
    n_orders = 1.0 if distinct.phased else np.where(pairs.first == pairs.second, 1.0, 2.0)
    people = distinct.n_people[pairs.genotype]

    probability = pairs.probability
    previous = np.full(n_bins, np.inf)
    for _ in range(iterations):
        # M step: the frequency h_j is in proportion to the expected copies of j, kept above 0.
        carriers = probability * people
        copies = count_copies(pairs.first, second, carriers, n_bins) + 1e-100
        copies[absent] = 1.0
        # E step: P(j, k | genotype) is in proportion to h_j h_k, doubled if either order would do.
        weight = n_orders * copies[pairs.first] * copies[second]
        probability = weight / np.bincount(pairs.genotype, weight)[pairs.genotype]
        if np.abs(copies - previous).max() < tolerance:
            return pairs._replace(probability=probability), True
        previous = copies
    return pairs._replace(probability=probability), False


def _cull(pairs: _Pairs, cull: float) -> tuple[_Pairs, np.ndarray]:
    """The likely pairs, rescaled, and the probability that they held for each genotype."""
    order = np.lexsort((-pairs.probability, pairs.genotype))  # the likeliest first in each genotype
    probability = pairs.probability[order]
    genotype_start = np.searchsorted(pairs.genotype, pairs.genotype)
    rank = np.arange(len(order)) - genotype_start
    running_total = np.cumsum(probability) - probability
    in_likelier_pairs = running_total - running_total[genotype_start]
    is_likely = in_likelier_pairs < 1 - cull if cull > 0 else probability > 0

    rows = order[is_likely & (rank < MAX_PHASES)]
    genotype = pairs.genotype[rows]
    share = np.bincount(genotype, pairs.probability[rows])
    likely = pairs._replace(
        genotype=genotype,
        first=pairs.first[rows],
        second=pairs.second[rows],
        probability=pairs.probability[rows] / share[genotype],
    )
    return _without_unused(likely), share


def _refuse_too_many(pairs: _Pairs) -> None:
    n_haplotypes, n_snps = pairs.haplotypes.shape
    if n_haplotypes > 2 * MAX_HAPLOTYPES:  # the last rounds of EM still remove some
        raise too_many_haplotypes(n_haplotypes, n_snps)
    if len(pairs.genotype) > _MAX_PAIRS:
        raise InputError(
            f"{n_snps} SNPs already allow {len(pairs.genotype):,} phases, and the limit is "
            f"{_MAX_PAIRS:,}: the region has too little linkage disequilibrium, or too many missing "
            "calls, to phase as one. Take fewer or closer SNPs, or slide a window along it (--window)"
        )
