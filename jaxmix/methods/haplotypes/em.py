"""Haplotype frequencies by EM under Hardy-Weinberg equilibrium, built up SNP by SNP with unlikely phases culled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.methods.haplotypes.phases import MAX_HAPLOTYPES, Phases, collect_phases, ranges, too_many_haplotypes

CULL = 1e-4
MAX_PHASES = 256  # a person, after each SNP
_MAX_PAIRS = 1_000_000  # in all, after each SNP; the next SNP can make four times as many
_FEW_PAIRS = 2_000  # nothing is culled on the way while there are no more than this
_STAGE_ITERATIONS, _STAGE_TOLERANCE = 20, 1e-2
_FINAL_ITERATIONS, _FINAL_TOLERANCE = 5_000, 1e-4  # tolerances are in copies of a haplotype
_FINAL_WORK = 500_000_000  # pairs times iterations: some ten seconds


class _Pairs(NamedTuple):
    """Possible pairs of the haplotypes so far, sorted by distinct genotype."""

    haplotypes: np.ndarray
    genotype: np.ndarray
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray


def estimate_phases(calls: np.ndarray, *, phased: bool = False, cull: float = CULL) -> Phases:
    """Phases of ``calls[person, snp, copy]``, which are 0, 1, ``MISSING`` or ``HAPLOID``.

    After each SNP a person loses their least likely phases, up to a probability of ``cull`` in all, and any beyond
    ``MAX_PHASES``. With ``phased`` the order of the copies is taken as known and only missing calls are summed over.
    """
    haploid_person = calls[:, 0, 1] == HAPLOID
    if not phased:
        calls = np.where(haploid_person[:, None, None], calls, np.sort(calls, axis=2))
    rows = np.ascontiguousarray(calls, np.int8).reshape(len(calls), -1)
    _, example, genotype, count = np.unique(
        rows.view(f"V{rows.shape[1]}").ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    distinct, haploid = calls[example], haploid_person[example]

    # A rare haplotype can be culled for good while it is short. Built up from elsewhere it is found again.
    builds = []
    for order in _orders(calls.shape[1]):
        pairs, kept = _build_up(distinct[:, order], count, haploid, phased, cull)
        builds.append((pairs._replace(haplotypes=pairs.haplotypes[:, np.argsort(order)]), kept))
        if (kept == 1).all():
            break
    pairs, kept = _pool([pairs for pairs, _ in builds], phased), np.mean([kept for _, kept in builds], axis=0)
    if len(builds) > 1:
        pairs, share = _cull(_maximise(pairs, count, haploid, phased, 5 * _STAGE_ITERATIONS, _STAGE_TOLERANCE)[0], cull)
        kept *= share
        _check_size(pairs)
    iterations = min(_FINAL_ITERATIONS, _FINAL_WORK // len(pairs.genotype))
    pairs, converged = _maximise(pairs, count, haploid, phased, iterations, _FINAL_TOLERANCE)
    pairs, share = _cull(pairs, cull)

    sizes = np.bincount(pairs.genotype)
    row = ranges((np.cumsum(sizes) - sizes)[genotype], sizes[genotype])
    return collect_phases(
        pairs.haplotypes,
        np.repeat(np.arange(len(calls)), sizes[genotype]),
        pairs.first[row],
        pairs.second[row],
        pairs.probability[row],
        culled=np.maximum(1 - kept * share, 0)[genotype],
        haploid=haploid_person,
        converged=converged,
    )


def phase_people(calls: np.ndarray, *, phased: bool = False, cull: float = CULL) -> tuple[Phases, np.ndarray]:
    """The phases of those who have enough calls to be summed over, and who those people are.

    Left out are people with no call, and those who lack most calls and would lose over a tenth of their probability
    to culling: what was left of them would lean to the common haplotypes.
    """
    missing = (calls[:, :, 0] == MISSING).mean(axis=1)
    people = np.flatnonzero(missing < 1)
    phases = estimate_phases(calls[people], phased=phased, cull=cull)
    vague = (missing[people] > 0.5) & (phases.culled > 0.1)
    if vague.all():
        raise InputError("everyone lacks calls at most of these SNPs; choose SNPs that were typed in the same people")
    if vague.any():
        people = people[~vague]
        phases = estimate_phases(calls[people], phased=phased, cull=cull)
    return phases, people


def _orders(n_snps: int) -> list[np.ndarray]:
    """From the left, from the right, and outwards from the middle."""
    snps = np.arange(n_snps)
    return [snps, snps[::-1], np.argsort(np.abs(snps - n_snps // 2), kind="stable")]


def _build_up(
    calls: np.ndarray, count: np.ndarray, haploid: np.ndarray, phased: bool, cull: float
) -> tuple[_Pairs, np.ndarray]:
    """The pairs that survive as SNPs are added in turn, and the share of each genotype's probability that does."""
    nothing, kept = np.zeros(len(calls), np.int64), np.ones(len(calls))
    pairs = _Pairs(np.zeros((1, 0), np.int8), np.arange(len(calls)), nothing, nothing, np.ones(len(calls)))
    for snp in range(calls.shape[1]):
        pairs = _extend(pairs, calls[:, snp], count, phased)
        if len(pairs.genotype) > _FEW_PAIRS:
            pairs, _ = _maximise(pairs, count, haploid, phased, _STAGE_ITERATIONS, _STAGE_TOLERANCE)
            pairs, share = _cull(pairs, cull)
            kept *= share
            _check_size(pairs)
    return pairs, kept


def _pool(builds: list[_Pairs], phased: bool) -> _Pairs:
    """Every pair of any build, with its mean probability."""
    haplotypes, index = np.unique(np.concatenate([b.haplotypes for b in builds]), axis=0, return_inverse=True)
    starts = np.cumsum([0, *(len(b.haplotypes) for b in builds[:-1])])
    both = index.ravel()[np.hstack([np.add([b.first, b.second], at) for b, at in zip(builds, starts, strict=True)])]
    first, second = both if phased else np.sort(both, axis=0)
    n, genotype = len(haplotypes), np.concatenate([b.genotype for b in builds])
    codes, row = np.unique((genotype * n + first) * n + second, return_inverse=True)
    probability = np.bincount(row, np.concatenate([b.probability for b in builds])) / len(builds)
    return _Pairs(haplotypes, codes // (n * n), codes // n % n, codes % n, probability)


def _extend(pairs: _Pairs, calls: np.ndarray, count: np.ndarray, phased: bool) -> _Pairs:
    """Add a SNP to every pair in each way that its call allows."""
    a, b = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    call_a, call_b = calls[:, :1], calls[:, 1:]
    haploid = call_b == HAPLOID
    allowed = ((call_a == a) | (call_a == MISSING)) & np.where(haploid, a == b, (call_b == b) | (call_b == MISSING))
    if not phased:
        allowed |= allowed[:, [0, 2, 1, 3]]
    guess = _guess_next_allele(pairs, calls, count)
    freq = np.column_stack([1 - guess, guess])
    chance = (
        allowed[pairs.genotype]
        * freq[pairs.first][:, a]
        * np.where(haploid[pairs.genotype], 1.0, freq[pairs.second][:, b])
    )
    chance /= chance.sum(axis=1, keepdims=True)
    if not phased:  # added to two equal haplotypes, 01 and 10 give one pair
        twins = pairs.first == pairs.second
        chance[twins, 1] *= 2
        chance[twins, 2] = 0
    row, way = np.nonzero(chance)
    grown = np.column_stack(
        [np.repeat(pairs.haplotypes, 2, axis=0), np.tile(np.arange(2, dtype=np.int8), len(pairs.haplotypes))]
    )
    first, second = 2 * pairs.first[row] + a[way], 2 * pairs.second[row] + b[way]
    return _without_unused(_Pairs(grown, pairs.genotype[row], first, second, pairs.probability[row] * chance[row, way]))


def _guess_next_allele(pairs: _Pairs, calls: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For each haplotype, the frequency of allele 1 in people with haplotypes that end as it does.

    This is only where EM starts. From an even start, a person with two haplotypes that nobody else has would sit on a
    saddle of the likelihood, with twice as many equal phases at each heterozygous SNP.
    """
    n, n_snps = pairs.haplotypes.shape
    dose = np.where(calls[:, 1] == HAPLOID, calls[:, 0], calls.mean(axis=1))[pairs.genotype]
    weight = pairs.probability * (count * (calls[:, 0] != MISSING))[pairs.genotype]
    seen, ones = (np.bincount(pairs.first, w, n) + np.bincount(pairs.second, w, n) for w in (weight, weight * dose))
    guess = np.full(n, 0.5)
    for length in sorted({min(length, n_snps) for length in (0, 2, 4, 8, 16)}):  # each refines the one before
        ending = pairs.haplotypes[:, n_snps - length :] @ (1 << np.arange(length))
        guess = (np.bincount(ending, ones)[ending] + 2 * guess) / (np.bincount(ending, seen)[ending] + 2)
    return np.clip(guess, 0.01, 0.99) + 0.005 * np.sin(np.arange(n))  # the ripple breaks exact ties


def _without_unused(pairs: _Pairs) -> _Pairs:
    used = np.zeros(len(pairs.haplotypes), bool)
    used[pairs.first] = used[pairs.second] = True
    index = np.cumsum(used) - 1
    return pairs._replace(haplotypes=pairs.haplotypes[used], first=index[pairs.first], second=index[pairs.second])


def _maximise(
    pairs: _Pairs, count: np.ndarray, haploid: np.ndarray, phased: bool, iterations: int, tolerance: float
) -> tuple[_Pairs, bool]:
    """Run EM until no haplotype's expected copies change by ``tolerance``, and say whether that was reached."""
    n = len(pairs.haplotypes)
    second = np.where(haploid[pairs.genotype], n, pairs.second)  # haplotype n stands for an absent copy
    orders = 1.0 if phased else np.where(pairs.first == pairs.second, 1.0, 2.0)
    people = count[pairs.genotype]
    probability, previous = pairs.probability, np.full(n + 1, np.inf)
    for _ in range(iterations):
        share = probability * people
        copies = np.bincount(pairs.first, share, n + 1) + np.bincount(second, share, n + 1) + 1e-100
        copies[n] = 1.0
        weight = orders * copies[pairs.first] * copies[second]
        probability = weight / np.bincount(pairs.genotype, weight)[pairs.genotype]
        if np.abs(copies - previous).max() < tolerance:
            return pairs._replace(probability=probability), True
        previous = copies
    return pairs._replace(probability=probability), False


def _cull(pairs: _Pairs, cull: float) -> tuple[_Pairs, np.ndarray]:
    """The likely pairs, and the probability that they hold for each genotype."""
    order = np.lexsort((-pairs.probability, pairs.genotype))
    probability = pairs.probability[order]
    start = np.searchsorted(pairs.genotype, pairs.genotype)
    before = np.cumsum(probability) - probability
    likely = before - before[start] < 1 - cull if cull > 0 else probability > 0
    row = order[likely & (np.arange(len(order)) - start < MAX_PHASES)]
    genotype = pairs.genotype[row]
    share = np.bincount(genotype, pairs.probability[row])
    left = _Pairs(
        pairs.haplotypes, genotype, pairs.first[row], pairs.second[row], pairs.probability[row] / share[genotype]
    )
    return _without_unused(left), share


def _check_size(pairs: _Pairs) -> None:
    n_haplotypes, n_snps = pairs.haplotypes.shape
    if n_haplotypes > 2 * MAX_HAPLOTYPES:  # the last rounds of EM still remove some
        raise too_many_haplotypes(n_haplotypes, n_snps)
    if len(pairs.genotype) > _MAX_PAIRS:
        raise InputError(
            f"{n_snps} SNPs already allow {len(pairs.genotype):,} phases, and the limit is {_MAX_PAIRS:,}: the region "
            "has too little linkage disequilibrium, or too many missing calls, to phase as one. Take fewer or closer "
            "SNPs, or slide a window along it (--window)"
        )
