"""Which ancestry each allele lies on, in expectation.

A person's two gametes have the ancestries (a, b) with the probability that local ancestry gives,
and a gamete of ancestry a carries the variant's allele with the frequency f_a. Bayes's rule then
gives the ancestry of each allele. With phase and sure ancestry it merely counts.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_RAREST = 1e-5  # of a frequency and of its complement, so that no call is impossible
_RIDGE = 1e-2  # in copies squared, for an ancestry that nobody has


class Split(NamedTuple):
    """Each is [variants, K, people]. A missing call has its expectation."""

    alternate: Array  # the copies of the allele that lie on each ancestry
    copies: Array  # of each ancestry, given the call


def frequencies_by_regression(dosages: Array, pairs: Array) -> Array:
    """[variants, K]. The mean dosage is sum_k f_k copies_k, however unsure the ancestry is."""
    is_called = ~jnp.isnan(dosages)
    copies = (pairs.sum(axis=1) + pairs.sum(axis=2)) * is_called[:, None]
    highest = lax.Precision.HIGHEST
    squares = jnp.einsum("van,vbn->vab", copies, copies, precision=highest)
    sums = jnp.einsum("van,vn->va", copies, jnp.nan_to_num(dosages), precision=highest)
    frequencies = jnp.linalg.solve(squares + _RIDGE * jnp.eye(pairs.shape[1]), sums[..., None])
    return frequencies[..., 0]


def split_alleles(dosages: Array, order: Array | None, pairs: Array) -> Split:
    """``pairs`` is [variants, K, K, people], and the others are as in ``Dosages``."""
    rough = split_at(dosages, order, pairs, frequencies_by_regression(dosages, pairs))
    # One step of EM, which matters where an ancestry lacks the allele.
    frequencies = rough.alternate.sum(axis=2) / (rough.copies.sum(axis=2) + _RAREST)
    return split_at(dosages, order, pairs, frequencies)


def split_at(dosages: Array, order: Array | None, pairs: Array, frequencies: Array) -> Split:
    """At these frequencies, [variants, K]."""
    ancestries = range(pairs.shape[1])
    frequencies = jnp.clip(frequencies, _RAREST, 1 - _RAREST)[..., None]
    chance = (1 - frequencies, frequencies)  # of each allele, on each ancestry

    def joint(alleles: tuple[int, int], a: int, b: int) -> Array:
        return pairs[:, a, b] * chance[alleles[0]][:, a] * chance[alleles[1]][:, b]

    def prior(alleles: tuple[int, int]) -> Array:
        return sum(joint(alleles, a, b) for a, b in product(ancestries, ancestries))  # type: ignore[return-value]

    # A dosage between two whole numbers is taken as a choice between them.
    heterozygous = 1 - jnp.abs(dosages - 1)
    may_be_first = 1.0 if order is None else order >= 0
    may_be_second = 1.0 if order is None else order <= 0
    either_order = may_be_first * prior((1, 0)) + may_be_second * prior((0, 1))
    posterior_over_prior = {
        (0, 0): jnp.maximum(1 - dosages, 0) / prior((0, 0)),
        (1, 0): may_be_first * heterozygous / either_order,
        (0, 1): may_be_second * heterozygous / either_order,
        (1, 1): jnp.maximum(dosages - 1, 0) / prior((1, 1)),
    }

    # The copies of each allele on each ancestry.
    found = [[jnp.zeros_like(dosages) for _ in ancestries] for _ in range(2)]
    for alleles, ratio in posterior_over_prior.items():
        ratio = jnp.where(jnp.isnan(dosages), 1, ratio)
        for a, b in product(ancestries, ancestries):
            posterior = ratio * joint(alleles, a, b)
            found[alleles[0]][a] += posterior
            found[alleles[1]][b] += posterior
    other, alternate = (jnp.stack(by_ancestry, axis=1) for by_ancestry in found)
    return Split(alternate, other + alternate)
