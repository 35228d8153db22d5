"""Drawing a tile's complete data given its calls: each gamete's ancestry and allele."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.hmm import patterns
from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.parameters import Parameters, pair_probabilities, sum_by_pattern, track_parameters
from jaxmix.hmm.recursions import TINY, forward_messages
from jaxmix.hmm.states import States, Step
from jaxmix.hmm.tiles import Sums, Tile, map_track

# Streams of random numbers.
_PATH_STREAM = 0
_PHASE_STREAM = 1
_FIRST_FREE_STREAM = 2

_STREAM_SPACING = 0x9E3779B9  # 2^32 over the golden ratio
_ANCESTRY_BITS = 4  # of each gamete, in a state that travels as one integer
_ANCESTRY_MASK = 2**_ANCESTRY_BITS - 1
_PATTERN_TOTAL = 2.0**30  # what the integer weights of a pattern's pairs add up to


class Complete(NamedTuple):
    """One draw for a tile. Pairs hold the two gametes; every array is [rows, people]."""

    ancestry: tuple[Array, Array]  # the second means nothing where a person is haploid
    # The allele or haplotype within its locus; -1 where there is no call or no copy.
    alleles: tuple[Array, Array]
    # More random numbers on (0, 1]: an independent array for each of 0, 1, ...
    uniform: Callable[[int], Array]


def map_complete(
    function: Callable[[Tile, Complete], Sums],
    layout: Layout,
    parameters: Parameters,
    key: Array,
    by_person: Any = None,
    tilt: Callable[[Tile], Tile] = lambda tile: tile,
) -> list[Sums]:
    """Draw the complete data, and apply ``function`` to each tile of it.

    There is a result for each track, which ``gather_tracks`` joins. A tile's ``by_locus`` is each
    row's locus. ``tilt`` may change the emissions from which ancestry is drawn.
    """
    # Two words for each person, one for each locus, and one for rows of padding.
    n_person_words = 2 * layout.n_people
    words = jax.random.bits(key, (n_person_words + layout.n_loci + 1,), jnp.uint32)
    person_keys = words[:n_person_words].reshape(-1, 2)
    locus_keys = words[n_person_words:]

    def on_tile(track: Track, cumulative: Array | None, tile: Tile) -> Sums:
        lane_keys, callers_arrays = tile.by_person
        row_keys, locus = tile.by_locus
        tile = tile._replace(by_person=callers_arrays, by_locus=locus)
        uniform = partial(cell_uniform, row_keys[:, None], lane_keys)

        ancestry = _sample_path(tilt(tile), row_keys, lane_keys)
        if tile.has_windows:
            no_allele = jnp.full(ancestry[0].shape, -1, jnp.int32)
            alleles = (no_allele, no_allele)
        elif cumulative is None:
            alleles = _snp_alleles(tile, ancestry, uniform(_PHASE_STREAM))
        else:
            alleles = _table_alleles(tile, track, cumulative, ancestry, uniform(_PHASE_STREAM))
        complete = Complete(ancestry, alleles, lambda stream: uniform(_FIRST_FREE_STREAM + stream))
        return function(tile, complete)

    by_track = []
    for track in layout.tracks:
        cumulative = (
            None if track.patterns is None else _cumulative_pairs(track, parameters.allele_freqs)
        )
        sums = map_track(
            partial(on_tile, track, cumulative),
            layout,
            track,
            track_parameters(track, parameters),
            by_person=(person_keys, by_person),
            by_locus=(locus_keys[track.locus], track.locus),
        )
        by_track.append(sums)
    return by_track


def mix_bits(x: Array) -> Array:
    """The finaliser of MurmurHash3: a bijection of 32 bits in which each affects all."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def cell_uniform(locus_key: Array, person_keys: Array, stream: int) -> Array:
    """A uniform on (0, 1] for each cell, hashed from random keys of its locus and its person.

    The keys come from ``jax.random``. Asking it for every cell would take longer than all the rest
    of a sweep.
    """
    offset = np.uint32(_STREAM_SPACING * stream % 2**32)
    bits = mix_bits(mix_bits(locus_key ^ person_keys[0]) + person_keys[1] + offset)
    top_24_bits = (bits >> 8).astype(jnp.int32)  # as many as a float32 holds exactly
    return (top_24_bits + 1).astype(jnp.float32) * np.float32(2.0**-24)


def pick(ancestry: Array, values: Sequence[Array] | Array) -> Array:
    """``values[k]`` where the ancestry is k, by selects, which unlike a gather are vectorised."""
    picked = jnp.broadcast_to(values[0], ancestry.shape)
    for k in range(1, len(values)):
        picked = jnp.where(ancestry == k, values[k], picked)
    return picked


def _unpack_state(state: Array) -> tuple[Array, Array]:
    return state >> _ANCESTRY_BITS, state & _ANCESTRY_MASK


def _transition_to(step: Step, following: Array) -> list[Array]:
    """The probability of going from each ancestry to the one drawn at the next locus."""
    ancestries = range(len(step.arrive))
    arrive = step.arrive[0]
    for k in ancestries[1:]:
        arrive = jnp.where(following == k, step.arrive[k], arrive)
    return [jnp.where(following == k, arrive + step.stay, arrive) for k in ancestries]


def _sample_path(tile: Tile, locus_keys: Array, person_keys: Array) -> tuple[Array, Array]:
    """Each gamete's ancestry [rows, people], by forward filtering and backward sampling.

    A state travels as one integer, so that a step is a single fused operation.
    """
    space = tile.space
    states = space.ordered_pairs

    def step(
        following: Array,
        inputs: tuple[States, tuple[Array, ...], Array],
    ) -> tuple[Array, Array]:
        filtered, jump, locus_key = inputs
        first_following, second_following = _unpack_state(following)
        first = _transition_to(Step.of(jump[0], tile.admixture[0]), first_following)
        second = _transition_to(Step.of(jump[-1], tile.admixture[1]), second_following)

        # P(s_j = (a, b) | s_{j+1} = (a', b'), y) is proportional to f_j(a, b) T(a, a') T(b, b').
        scale = 1 / space.total(filtered)
        cumulative = [jnp.zeros_like(scale)]
        for a, b in states:
            weight = space.at(filtered, a, b) * scale * first[a] * second[b]
            cumulative.append(cumulative[-1] + weight)

        # Invert the distribution function: take the last state that starts below the threshold.
        threshold = cell_uniform(locus_key, person_keys, _PATH_STREAM) * cumulative[-1]
        state = jnp.zeros_like(following)
        for (a, b), start in zip(states[1:], cumulative[1:-1], strict=True):
            state = jnp.where(start < threshold, a << _ANCESTRY_BITS | b, state)
        return state, state

    # After the last row an arrival is certain, so the state that the scan starts from is ignored.
    next_jump = tuple(
        jnp.concatenate([jump[1:], jnp.ones_like(jump[:1])]) for jump in tile.rows.jump
    )
    inputs = (forward_messages(tile), next_jump, locus_keys)
    _, path = elementwise_scan(step, jnp.zeros(tile.diploid.shape, jnp.int32), inputs, reverse=True)
    return _unpack_state(path)


def _snp_alleles(tile: Tile, ancestry: tuple[Array, Array], uniform: Array) -> tuple[Array, Array]:
    """Each gamete's allele. Only a heterozygote of unknown phase leaves anything to draw."""
    assert tile.freq is not None
    codes = tile.rows.codes
    p1, p2 = (pick(path, tile.freq.T[:, :, None]) for path in ancestry)
    # P(allele 1 is on the first gamete) = p1 (1 - p2) / (p1 (1 - p2) + (1 - p1) p2)
    on_first = uniform * (p1 * (1 - p2) + (1 - p1) * p2) <= p1 * (1 - p2)
    alleles_of_code: dict[int, tuple[Array | int, Array | int]] = {
        patterns.SNP_HOMOZYGOUS_0: (0, 0),
        patterns.SNP_HETEROZYGOUS: (on_first, ~on_first),
        patterns.SNP_HOMOZYGOUS_1: (1, 1),
        patterns.SNP_PHASED_01: (0, 1),
        patterns.SNP_PHASED_10: (1, 0),
        patterns.SNP_HAPLOID_0: (0, -1),
        patterns.SNP_HAPLOID_1: (1, -1),
    }
    first = second = jnp.full(codes.shape, -1, jnp.int32)
    for code in tile.snp_codes:
        first_allele, second_allele = alleles_of_code[code]
        first = jnp.where(codes == code, first_allele, first)
        second = jnp.where(codes == code, second_allele, second)
    return first, second


def _cumulative_pairs(track: Track, allele_freqs: Array) -> Array:
    """Running totals of P(pair | its pattern, a, b) as integers, [pairs + 1, first, second].

    Integers wrap around, so the difference of two totals is exact however long the table is.
    """
    assert track.patterns is not None
    weights = jnp.maximum(pair_probabilities(track, allele_freqs), TINY)
    shares = weights / sum_by_pattern(track, weights)[track.patterns.pattern]
    totals = jnp.cumsum((shares * _PATTERN_TOTAL).astype(jnp.uint32), axis=0, dtype=jnp.uint32)
    return jnp.concatenate([jnp.zeros_like(totals[:1]), totals])


def _table_alleles(
    tile: Tile, track: Track, cumulative: Array, ancestry: tuple[Array, Array], uniform: Array
) -> tuple[Array, Array]:
    """Each gamete's haplotype: one of the pattern's pairs, found by bisection of ``cumulative``."""
    assert track.patterns is not None
    # With several devices JAX will not index an array from outside ``shard_map`` until an operation
    # has brought it in, hence the "+ 0".
    start = track.patterns.start + 0
    rows = track.patterns.rows + 0
    totals = cumulative.ravel() + 0

    first_pair = start[tile.rows.codes]
    end_pair = start[tile.rows.codes + 1]
    state = ancestry[0] * tile.space.second + ancestry[1]
    n_states = cumulative[0].size

    def total_before(pair: Array) -> Array:
        return totals.at[pair * n_states + state].get(mode="promise_in_bounds")

    base = total_before(first_pair)
    threshold = uniform * (total_before(end_pair) - base).astype(jnp.float32)

    def bisect(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) >> 1
        beyond = (total_before(middle) - base).astype(jnp.float32) < threshold
        return jnp.where(beyond, middle, low), jnp.where(beyond, high, middle)

    pair, _ = lax.fori_loop(0, track.search_depth, bisect, (first_pair, end_pair))

    def haplotype(gamete: int) -> Array:
        row = rows[:, gamete][pair]
        return jnp.where(row < 0, -1, row - tile.first_row[:, None])

    return haplotype(0), haplotype(1)
