"""Phase from a study's own haplotypes, by sweeps of the positional Burrows-Wheeler transform.

At each SNP the haplotypes are in the order of their alleles, read backwards from there (Durbin
2014), so that a haplotype's neighbours are its longest matches. The neighbours vote on which of a
heterozygote's haplotypes takes allele 1. Those who are heterozygous too vote with what they believe
so far. A sweep sees only the SNPs behind it, so sweeps go back and forth, and each starts from what
the last one found.

The result is the *crossing* at each heterozygous call: the log-odds, up to a factor, that its first
allele is not on the same haplotype as the first allele of the person's last such call.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmix.copying.chunks import CHUNK_SNPS, padded, strand_alleles
from jaxmix.inference.devices import compiled

N_SWEEPS = 4  # an even number, so that the last goes forwards
ROUNDS_OF_VOTES = 2
NEIGHBOUR_WEIGHTS = (0.8, 0.4)  # of the nearest on each side, and of the next
SHORT_MATCH = 15  # SNPs; a vote's weight grows as log(1 + the match's length over this)
CARRIED = 0.5  # the weight of the last sweep's crossing
TIE = 1e-3  # votes that are nearer to even than this are a tie, so that rounding decides nothing

_LONGEST_MATCH = 2**14  # SNPs; times the number of haplotypes, it must fit in 31 bits
_RUNNING_TERMS = 16  # in each pass of ``_running``
_SIDES = np.array([[1], [-1]], np.float32)  # of a person's two haplotypes


class _State(NamedTuple):
    """Haplotypes are numbered as in an array [2, people]."""

    order: Int[Array, " ranks"]  # the haplotype at each rank
    rank: Int[Array, " haplotypes"]
    match: Int[Array, " ranks"]  # the SNPs for which it has matched the rank before
    side: Float[Array, " people"]  # of the last heterozygous call's first allele, or 0
    ahead: Float[Array, " people"]  # the last sweep's crossing, from that call to the next


def _first_state(n_people: int) -> _State:
    ranks = np.arange(2 * n_people, dtype=np.int32)
    zeros = np.zeros(n_people, np.float32)
    return _State(*jax.device_put((ranks, ranks, np.zeros_like(ranks), zeros, zeros)))


def _moved(values: Array, places: Array) -> Array:
    """Each value at its place. XLA would fuse a gather with what feeds it, and not vectorise that."""
    empty = jnp.zeros(places.shape, values.dtype)
    return empty.at[places].set(
        values.ravel(), mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )


def _shifted(by_rank: Array, distance: int) -> Array:
    """At each rank, the value from so many ranks before; or 0."""
    return lax.pad(by_rank, jnp.zeros((), by_rank.dtype), [(distance, -distance, 0)])


def _weights(state: _State) -> list[Array]:
    """For each distance, the weight of a vote between a rank and the one so far before it."""
    strength = jnp.log1p(state.match.astype(jnp.float32) / SHORT_MATCH)
    partner = _moved(state.rank.reshape(2, -1)[::-1], state.rank)

    weights = []
    least = strength
    for distance, weight in enumerate(NEIGHBOUR_WEIGHTS, start=1):
        # Whoever matches both of a person's haplotypes would only echo them: the person, a
        # duplicate, or for a stretch a sibling.
        is_echo = jnp.abs(partner - _shifted(partner, distance)) <= len(NEIGHBOUR_WEIGHTS)
        weights.append(jnp.where(is_echo, 0, weight * least))
        least = jnp.minimum(least, _shifted(strength, distance))
    return weights


def _votes(
    state: _State, weights: list[Array], beliefs: Float[Array, "2 people"]
) -> Float[Array, "2 people"]:
    """For allele 1, from each haplotype's neighbours. A belief runs from -1 for allele 0, to 1."""
    by_rank = _moved(beliefs, state.rank)
    votes = jnp.zeros_like(by_rank)
    for distance, weight in enumerate(weights, start=1):
        votes += weight * _shifted(by_rank, distance) + _shifted(weight * by_rank, -distance)
    return _moved(votes, state.order).reshape(2, -1)


def _running(combine: Callable[[Array, Array], Array], values: Int[Array, " ranks"]) -> Array:
    """The running sum or maximum of values that are not negative, in a few vectorised passes.

    A sweep takes half as long again with ``lax.associative_scan``, or with ``lax.cumsum``.
    """
    n_ranks = len(values)
    covered = 1  # each value stands for so many ranks
    while covered < n_ranks:
        distances = range(0, min(_RUNNING_TERMS * covered, n_ranks), covered)
        # The barriers keep XLA from working out a pass again for each term of the next.
        after_zeros = lax.optimization_barrier(jnp.pad(values, (distances[-1], 0)))
        terms = (after_zeros[start : start + n_ranks] for start in distances)
        values = lax.optimization_barrier(reduce(combine, terms))
        covered *= _RUNNING_TERMS
    return values


def _sorted_by(state: _State, is_one: Bool[Array, " ranks"]) -> _State:
    """The state once the haplotypes with allele 1 have moved, in their order, behind the others."""
    n_ranks = len(is_one)
    ones = _running(jnp.add, is_one.astype(jnp.int32))
    ones_before = ones - is_one
    zeros_before = jnp.arange(n_ranks, dtype=jnp.int32) - ones_before
    new_rank = jnp.where(is_one, n_ranks - ones[-1] + ones_before, zeros_before)

    # A haplotype's new neighbour is the last with its allele, and their match is the shortest since
    # then. A running maximum finds that, if it is lifted at each such haplotype by more than any.
    def shortest_since(alike_before: Array) -> Array:
        lift = (alike_before + 1) * _LONGEST_MATCH
        return lift - _running(jnp.maximum, lift - state.match)

    shortest = jnp.where(is_one, shortest_since(ones_before), shortest_since(zeros_before))
    is_first = jnp.where(is_one, ones_before, zeros_before) == 0
    match = jnp.where(is_first, 0, shortest + 1)
    return state._replace(
        order=_moved(state.order, new_rank),
        rank=_moved(new_rank, state.order),
        match=_moved(jnp.minimum(match, _LONGEST_MATCH), new_rank),
    )


def _step(state: _State, snp: tuple[Array, Array]) -> tuple[_State, tuple[Array, Array]]:
    """One SNP. Returns this sweep's crossing from the last heterozygous call, and the last sweep's."""
    alleles, ahead = snp
    first, second = alleles.astype(jnp.float32)
    is_missing = first < 0
    mean_belief = jnp.where(is_missing, 0, first + second - 1)
    contrast = first - second
    is_heterozygous = contrast != 0
    weights = _weights(state)

    # These are log-odds that the person's first haplotype takes the call's first allele.
    prior = -CARRIED * state.side * state.ahead
    evidence = jnp.zeros_like(prior)
    for _ in range(ROUNDS_OF_VOTES):
        leaning = jnp.tanh((prior + evidence) / 2)
        votes = _votes(state, weights, mean_belief + _SIDES * contrast * leaning)
        evidence = contrast * (votes[0] - votes[1])

    side = jnp.where(prior + evidence > TIE, 1, -1).astype(jnp.float32)
    decided = mean_belief + _SIDES * contrast * side + is_missing * votes
    crossings = (-state.side * evidence, is_heterozygous * state.ahead)
    state = _sorted_by(state, _moved(decided, state.rank) > TIE)._replace(
        side=jnp.where(is_heterozygous, side, state.side),
        ahead=jnp.where(is_heterozygous, ahead, state.ahead),
    )
    return state, crossings


@partial(compiled, vector_functions=True)
def _sweep_chunk(
    state: _State, alleles: Int[Array, "snps 2 people"], ahead: Float[Array, "snps people"]
) -> tuple[_State, tuple[Array, Array]]:
    return lax.scan(_step, state, (alleles, ahead))


def _sweep(alleles: np.ndarray, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the first SNP to the last: this sweep's crossings, and the last sweep's."""
    n_snps, n_people = ahead.shape
    state = _first_state(n_people)
    own = np.empty_like(ahead)
    opposite = np.empty_like(ahead)
    for start in range(0, n_snps, CHUNK_SNPS):
        snps = slice(start, start + CHUNK_SNPS)
        state, found = _sweep_chunk(state, padded(alleles[snps], -1), padded(ahead[snps], 0))
        own[snps], opposite[snps] = (np.asarray(part)[: n_snps - start] for part in found)
    return own, opposite


def crossings_of(calls: np.ndarray) -> np.ndarray:
    """From calls [snps, people, 2] of one chromosome to their crossings, [snps, people]."""
    alleles = strand_alleles(calls)
    own = np.zeros(calls.shape[:2], np.float32)
    for _ in range(N_SWEEPS):
        alleles = alleles[::-1]
        own, opposite = _sweep(alleles, ahead=own[::-1])
    return own + opposite
