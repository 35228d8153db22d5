"""Drawing a tile's complete data given its calls: ancestry, arrivals, and which allele lies on which gamete."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.hmm import patterns
from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.parameters import Parameters, by_pattern, pair_probabilities, track_parameters
from jaxmix.hmm.recursions import TINY, forward_messages
from jaxmix.hmm.states import Step
from jaxmix.hmm.tiles import Sums, Tile, map_track

_PATH, _PHASE, _FIRST_FREE = 0, 1, 2  # streams of random numbers


class Complete(NamedTuple):
    """One draw for a tile. Pairs hold the two gametes; every array is [rows, people]."""

    ancestry: tuple[Array, Array]  # the second means nothing where a person is haploid
    alleles: tuple[Array, Array]  # the allele or haplotype within its locus; -1 where there is no call or no copy
    uniform: Callable[[int], Array]  # more random numbers on (0, 1]: an independent array for each of 0, 1, ...


def mix_bits(x: Array) -> Array:
    """The finaliser of MurmurHash3: a bijection of 32 bits in which every bit affects every other."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def cell_uniform(locus_key: Array, person_keys: Array, stream: int) -> Array:
    """A uniform for each cell, hashed from random keys of its locus and its person.

    The keys come from ``jax.random``. Asking it for every cell would take longer than all the rest of a sweep.
    """
    bits = mix_bits(mix_bits(locus_key ^ person_keys[0]) + person_keys[1] + np.uint32(0x9E3779B9 * stream % 2**32))
    return ((bits >> 8).astype(jnp.int32) + 1).astype(jnp.float32) * np.float32(2.0**-24)


def _sample_path(tile: Tile, locus_keys: Array, person_keys: Array) -> tuple[Array, Array]:
    """Backward sampling. A state travels as one integer, so that a step is a single fused operation."""
    space = tile.space
    ordered = [(a, b) for a in range(space.first) for b in range(space.second)]

    def reach(step: Step, following: Array) -> list[Array]:
        """The probability of going from each ancestry to the one drawn at the next locus."""
        arrive = step.arrive[0]
        for k in range(1, len(step.arrive)):
            arrive = jnp.where(following == k, step.arrive[k], arrive)
        return [jnp.where(following == k, arrive + step.stay, arrive) for k in range(len(step.arrive))]

    def step(following: Array, inputs: Any) -> tuple[Array, Array]:
        filtered, jump, key = inputs
        first = reach(Step.of(jump[0], tile.admixture[0]), following >> 4)
        second = reach(Step.of(jump[-1], tile.admixture[1]), following & 15)
        scale = 1 / space.total(filtered)
        cumulative = [jnp.zeros_like(scale)]
        for a, b in ordered:
            cumulative.append(cumulative[-1] + space.at(filtered, a, b) * scale * first[a] * second[b])
        threshold = cell_uniform(key, person_keys, _PATH) * cumulative[-1]
        state = jnp.zeros_like(following)
        for (a, b), below in zip(ordered[1:], cumulative[1:], strict=False):
            state = jnp.where(below < threshold, 16 * a + b, state)
        return state, state

    next_jump = tuple(jnp.concatenate([jump[1:], jnp.ones_like(jump[:1])]) for jump in tile.rows.jump)
    inputs = (forward_messages(tile), next_jump, locus_keys)
    _, path = elementwise_scan(step, jnp.zeros(tile.diploid.shape, jnp.int32), inputs, reverse=True)
    return path >> 4, path & 15


def pick(ancestry: Array, values: Any) -> Array:
    """``values[k]`` where the ancestry is k."""
    result = jnp.broadcast_to(values[0], ancestry.shape)
    for k in range(1, len(values)):
        result = jnp.where(ancestry == k, values[k], result)
    return result


def _snp_alleles(tile: Tile, ancestry: tuple[Array, Array], uniform: Array) -> tuple[Array, Array]:
    assert tile.freq is not None
    codes = tile.rows.codes
    one, two = (pick(own, tile.freq.T[:, :, None]) for own in ancestry)
    on_first = uniform * (one * (1 - two) + (1 - one) * two) <= one * (1 - two)
    by_code: dict[int, tuple[Any, Any]] = {
        0: (0, 0),
        1: (on_first, ~on_first),
        2: (1, 1),
        patterns.SNP_PHASED_01: (0, 1),
        patterns.SNP_PHASED_10: (1, 0),
        patterns.SNP_HAPLOID_0: (0, -1),
        patterns.SNP_HAPLOID_1: (1, -1),
    }
    alleles = [jnp.full(codes.shape, -1, jnp.int32)] * 2
    for code in tile.snp_codes:
        alleles = [jnp.where(codes == code, new, old) for new, old in zip(by_code[code], alleles, strict=True)]
    return alleles[0], alleles[1]


def _cumulative_pairs(track: Track, allele_freqs: Array) -> Array:
    """Running totals over the pairs, each pattern's adding to 2^30. Integers wrap around, so differences are exact."""
    assert track.patterns is not None
    weights = jnp.maximum(pair_probabilities(track, allele_freqs), TINY)
    shares = weights / by_pattern(track, weights)[track.patterns.pattern]
    totals = jnp.cumsum((shares * 2.0**30).astype(jnp.uint32), axis=0, dtype=jnp.uint32)
    return jnp.concatenate([jnp.zeros_like(totals[:1]), totals])


def _table_alleles(
    tile: Tile, track: Track, cumulative: Array, ancestry: tuple[Array, Array], uniform: Array
) -> tuple[Array, Array]:
    assert track.patterns is not None
    # With several devices JAX will not index an array from outside ``shard_map`` until an operation has brought it in.
    start, rows, flat = (x + 0 for x in (track.patterns.start, track.patterns.rows, cumulative.ravel()))
    low, high = start[tile.rows.codes], start[tile.rows.codes + 1]
    state = ancestry[0] * tile.space.second + ancestry[1]

    def total_before(pair: Array) -> Array:
        return flat.at[pair * cumulative[0].size + state].get(mode="promise_in_bounds")

    base = total_before(low)
    threshold = uniform * (total_before(high) - base).astype(jnp.float32)

    def bisect(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) >> 1
        beyond = (total_before(middle) - base).astype(jnp.float32) < threshold
        return jnp.where(beyond, middle, low), jnp.where(beyond, high, middle)

    pair, _ = lax.fori_loop(0, track.search_depth, bisect, (low, high))
    first, second = (rows[:, g][pair] for g in range(2))
    return tuple(jnp.where(row < 0, -1, row - tile.first_row[:, None]) for row in (first, second))  # type: ignore[return-value]


def map_complete(
    function: Callable[[Tile, Complete], Sums],
    layout: Layout,
    parameters: Parameters,
    key: Array,
    by_person: Any = None,
    tilt: Callable[[Tile], Tile] = lambda tile: tile,
) -> list[Sums]:
    """Draw the complete data, and apply ``function`` to each tile of it; ``gather_tracks`` joins the results.

    A tile's ``by_locus`` is each row's locus. ``tilt`` may change the emissions from which ancestry is drawn.
    """
    bits = jax.random.bits(key, (2 * layout.n_people + layout.n_loci + 1,), jnp.uint32)
    person_keys, locus_keys = bits[: 2 * layout.n_people].reshape(-1, 2), bits[2 * layout.n_people :]

    def on_tile(track: Track, cumulative: Array | None, tile: Tile) -> Sums:
        (keys, own), (row_keys, locus) = tile.by_person, tile.by_locus
        tile, uniform = tile._replace(by_person=own, by_locus=locus), partial(cell_uniform, row_keys[:, None], keys)
        ancestry = _sample_path(tilt(tile), row_keys, keys)
        if cumulative is None:
            alleles = _snp_alleles(tile, ancestry, uniform(_PHASE))
        else:
            alleles = _table_alleles(tile, track, cumulative, ancestry, uniform(_PHASE))
        complete = Complete(ancestry, alleles, lambda stream: uniform(_FIRST_FREE + stream))
        return function(tile, complete)

    results = []
    for track in layout.tracks:
        cumulative = None if track.patterns is None else _cumulative_pairs(track, parameters.allele_freqs)
        own = track_parameters(track, parameters)
        on_own, by_locus = partial(on_tile, track, cumulative), (locus_keys[track.locus], track.locus)
        results.append(map_track(on_own, layout, track, own, (person_keys, by_person), by_locus))
    return results
