"""Rough estimates in NumPy that ignore linkage.

They give a centre for the admixture terms, and a place to start chains. Each locus is reduced to
two alleles: allele 0 of its first marker, and the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from jaxmix.data import Study

_MOST_PEOPLE = 500  # an evenly spaced sample of so many is enough
_EM_STEPS = 200
# Pseudo-counts that keep the clustering away from 0 and 1.
_ALLELE_PRIOR = 0.5
_SHARE_PRIOR = 0.05


class _TwoAlleles(NamedTuple):
    zeros: np.ndarray  # [sampled people, loci]: copies of allele 0
    others: np.ndarray  # [sampled people, loci]: copies of any other allele
    carries_zero: np.ndarray  # [states]: the alleles or haplotypes that have allele 0


def _two_alleles(study: Study) -> _TwoAlleles:
    loci = study.loci
    stride = math.ceil(len(study.ids) / _MOST_PEOPLE)
    calls = study.genotypes.calls[::stride][:, loci.first_marker]

    def copies(seen: np.ndarray) -> np.ndarray:
        return seen[..., 0].astype(np.float32) + seen[..., 1]

    # The first marker is a haplotype's leading digit, so the carriers come first in their locus.
    n_carriers = loci.n_states // study.genotypes.markers.n_alleles[loci.first_marker]
    state_in_locus = np.arange(loci.offsets[-1]) - np.repeat(loci.offsets[:-1], loci.n_states)
    carries_zero = state_in_locus < np.repeat(n_carriers, loci.n_states)
    return _TwoAlleles(copies(calls == 0), copies(calls > 0), carries_zero)


def mean_admixture(study: Study) -> np.ndarray:
    """The mixture of the reference frequencies nearest to the study's; equal shares if unknown."""
    n_populations = len(study.populations)
    equal_shares = np.full(n_populations, 1 / n_populations)
    if study.freqs.kind == "unknown" or n_populations == 1:
        return equal_shares
    zeros, others, carries_zero = _two_alleles(study)
    by_state = study.freqs.mean(study.loci) * carries_zero[:, None]
    freqs = np.add.reduceat(by_state, study.loci.offsets[:-1])  # of allele 0, [loci, populations]
    copies = (zeros + others).sum(0, dtype=float)

    # Non-negative least squares on three sets of rows: copies_j (freqs_j . shares) = zeros_j at
    # each locus; a heavy row that makes the shares add to 1; and a light pull towards equal shares.
    heavy = 100 * (copies.sum() + 1)
    design = np.vstack(
        [freqs * copies[:, None], np.full(n_populations, heavy), np.eye(n_populations)]
    )
    target = np.concatenate([zeros.sum(0), [heavy], equal_shares])
    shares, _ = nnls(design, target)
    return shares / shares.sum()


def starting_freqs(study: Study, rng: np.random.Generator) -> np.ndarray:
    """The prior mean, [states, populations].

    Unknown frequencies start from a clustering, since chains leave a symmetric start slowly.
    """
    loci = study.loci
    n_populations = len(study.populations)
    if study.freqs.kind != "unknown" or n_populations == 1:
        return study.freqs.mean(loci)
    zeros, others, carries_zero = _two_alleles(study)
    freqs = _cluster(zeros, others, n_populations, rng)

    # Share allele 0's frequency equally among the states that carry it, and the rest likewise.
    n_carriers = np.add.reduceat(carries_zero, loci.offsets[:-1], dtype=int)
    carrying = np.repeat(n_carriers, loci.n_states)[:, None]
    lacking = np.maximum(np.repeat(loci.n_states, loci.n_states)[:, None] - carrying, 1)
    by_state = np.repeat(freqs.T.astype(float), loci.n_states, axis=0)
    return np.where(carries_zero[:, None], by_state / carrying, (1 - by_state) / lacking)


def _cluster(
    zeros: np.ndarray,
    others: np.ndarray,
    n_populations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Allele 0's frequencies [populations, loci], by EM on the admixture model of unlinked loci."""
    n_people, n_loci = zeros.shape
    shares = rng.dirichlet(np.full(n_populations, 2), n_people).astype(np.float32)
    freqs = np.full((n_populations, n_loci), 0.5, np.float32)
    for _ in range(_EM_STEPS):
        # E: a copy of allele 0 is from k with probability shares_ik freqs_kj / expected_ij.
        expected = shares @ freqs
        zero_weights = zeros / expected
        other_weights = others / (1 - expected)
        # M: add those up over people for the frequencies, and over loci for the shares.
        zero_counts = freqs * (shares.T @ zero_weights) + _ALLELE_PRIOR
        other_counts = (1 - freqs) * (shares.T @ other_weights) + _ALLELE_PRIOR
        by_person = shares * (zero_weights @ freqs.T + other_weights @ (1 - freqs).T) + _SHARE_PRIOR
        shares = by_person / by_person.sum(1, keepdims=True)
        freqs = zero_counts / (zero_counts + other_counts)
    return freqs
