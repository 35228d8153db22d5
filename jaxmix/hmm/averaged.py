"""Ancestry at each locus averaged over draws of the parameters, one block of people at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmix.data.dense import unordered_pairs
from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.parameters import (
    Parameters,
    pair_probabilities,
    state_space,
    sum_by_pattern,
    track_parameters,
)
from jaxmix.hmm.patterns import SNP_MISSING, SNP_PAIRS
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.states import States, StateSpace, add
from jaxmix.hmm.tiles import Sums, Tile, gather_tracks, map_track, select

_RAREST = 1e-7  # keeps a call that fixed frequencies rule out from giving 0 / 0


class Marked(NamedTuple):
    """Some alleles to count by ancestry. Fields have an entry for each row of frequencies."""

    locus: Int[Array, " states"]
    counted: Bool[Array, " states"]


class Averages(NamedTuple):
    """The gamete that a haploid lacks has no ancestry, and carries nothing."""

    # The probability that each gamete has each ancestry.
    gametes: Float[Array, "people loci 2 populations"]
    # The probability that both have it.
    both: Float[Array, "people loci populations"]
    # Expected copies of the marked alleles on each ancestry, [people, loci, populations]; or None.
    dosage: Any
    # Of windows, the probability of each unordered pair of ancestries, [people, loci, pairs]; else
    # None. A haploid's ancestry a counts as the pair (a, a).
    pairs: Any


def blocks(layout: Layout) -> Iterator[Layout]:
    """A layout for each block of people. All have one shape, so the last is padded."""
    n_blocks, width = layout.tracks[0].diploid.shape
    for number in range(n_blocks):
        block = slice(number, number + 1)
        tracks = tuple(
            replace(track, codes=track.codes[block], diploid=track.diploid[block])
            for track in layout.tracks
        )
        yield replace(layout, tracks=tracks, n_people=width)


def averages(block: Layout, draws: Parameters, marked: Marked | None = None) -> Averages:
    """The averages for one of ``blocks``. Every field of ``draws`` has a first axis of draws."""
    by_track = [Sums(loci=_track_averages(block, track, draws, marked)) for track in block.tracks]
    people_last = gather_tracks(block, by_track).loci
    return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), people_last)


def _track_averages(
    block: Layout,
    track: Track,
    draws: Parameters,
    marked: Marked | None,
) -> Averages:
    """Each field is [bins, rows, ..., people]."""
    space = state_space(track, draws.admixture[0])
    n_populations = space.first

    def add_draw(
        sums: tuple[States, States],
        draw: Parameters,
    ) -> tuple[tuple[States, States], None]:
        return jax.tree.map(jnp.add, sums, _states_and_dosage(block, track, draw, marked)), None

    zero = jnp.zeros((*track.locus.shape, block.n_people), jnp.float32)
    no_states = (zero,) * len(space.pairs)
    no_dosage = () if marked is None else (zero,) * n_populations
    sums, _ = jax.lax.scan(add_draw, (no_states, no_dosage), draws)
    states, dosage = jax.tree.map(lambda total: total / len(draws.tau), sums)

    first = jnp.stack(space.rows(states), axis=2)
    second = both = jnp.zeros_like(first)
    if not track.haploid:
        second = jnp.stack(space.columns(states), axis=2) * track.diploid[0]
        both = (
            jnp.stack([space.at(states, k, k) for k in range(n_populations)], axis=2)
            * track.diploid[0]
        )
    return Averages(
        gametes=jnp.stack([first, second], axis=2),
        both=both,
        dosage=jnp.stack(dosage, axis=2) if dosage else None,
        pairs=_unordered(space, states, track.diploid[0]) if track.has_windows else None,
    )


def _unordered(space: StateSpace, states: States, diploid: Array) -> Array:
    """The probabilities of unordered pairs, [bins, rows, pairs, people]."""
    first_gamete = space.rows(states)

    def probability(a: int, b: int) -> Array:
        if_haploid = first_gamete[a] * (a == b)
        if space.second_is_absent:
            return if_haploid
        either_order = add(space.at(states, *order) for order in {(a, b), (b, a)})
        return jnp.where(diploid, either_order, if_haploid)

    return jnp.stack([probability(a, b) for a, b in unordered_pairs(space.first)], axis=2)


def _states_and_dosage(
    block: Layout,
    track: Track,
    draw: Parameters,
    marked: Marked | None,
) -> tuple[States, States]:
    """Under one draw, the posterior of each state, and any dosage on each ancestry."""
    by_locus = None
    by_pattern = None
    if marked is not None:
        freqs = jnp.maximum(draw.allele_freqs, _RAREST).astype(jnp.float32)
        if track.patterns is None:
            by_locus = _snp_chances(track, freqs, marked)
        else:
            by_locus, by_pattern = _pattern_chances(block, track, freqs, marked)

    def on_tile(tile: Tile) -> Sums:
        states = smoothed(tile)
        dosage = () if marked is None else _dosage(tile, states, by_pattern)
        # With one block, "loci" is summed over nothing. Unlike "cells" it is not transposed at
        # every draw.
        return Sums(loci=(states, dosage))

    return map_track(on_tile, block, track, track_parameters(track, draw), by_locus=by_locus).loci


def _snp_chances(
    track: Track,
    freqs: Array,
    marked: Marked,
) -> Float[Array, "bins rows codes 2 first second"]:
    """The chance that each gamete carries a marked allele, given the code and the state."""
    rows = track.first_row[..., None] + np.arange(2)
    # p_a(h) p_b(h') where (h, h') fits the code: [bins, rows, codes, h, h', a, b]
    pairs = freqs[rows][:, :, None, :, None, :, None] * freqs[rows][:, :, None, None, :, None, :]
    pairs = pairs * SNP_PAIRS[:, :, :, None, None]
    counted = marked.counted[rows][:, :, None, :, None, None]
    on_first = (pairs.sum(4) * counted).sum(3)
    on_second = (pairs.sum(3) * counted).sum(3)
    return jnp.stack([on_first, on_second], axis=3) / pairs.sum((3, 4))[:, :, :, None]


def _pattern_chances(
    block: Layout,
    track: Track,
    freqs: Array,
    marked: Marked,
) -> tuple[Array, Array]:
    """The chance that a gamete carries a marked allele, where there is no call and where there is.

    The first is the marked alleles' frequency [bins, rows, populations]. The second is for each
    gamete, given the pattern and the two ancestries: [patterns, 2, first, second].
    """
    assert track.patterns is not None
    pairs = pair_probabilities(track, freqs)[:, None]
    by_row = jnp.append(marked.counted, False)  # row -1 is no allele
    counted = by_row[track.patterns.rows][:, :, None, None]
    marked_freq = jax.ops.segment_sum(
        freqs * marked.counted[:, None], marked.locus, block.n_loci + 1
    )
    without_call = marked_freq[track.locus]
    with_call = sum_by_pattern(track, pairs * counted) / sum_by_pattern(track, pairs)
    return without_call, with_call


def _dosage(tile: Tile, states: States, by_pattern: Array | None) -> States:
    """For each ancestry, the expected copies of the marked alleles that lie on it."""
    space = tile.space
    codes = tile.rows.codes

    def chance(gamete: int, a: int, b: int) -> Array:
        """That the gamete carries a marked allele, given the call and the state (a, b)."""
        if by_pattern is not None:
            ancestry = a if gamete == 0 else b
            no_call = codes == 0
            return jnp.where(
                no_call, tile.by_locus[:, ancestry, None], by_pattern[:, gamete, a, b][codes]
            )
        present = (*tile.snp_codes, SNP_MISSING)
        return select(codes, present, tile.by_locus[:, present, gamete, a, b].T[..., None], 0.0)

    def dosage_on(k: int) -> Array:
        # sum_b P(k, b) chance(first | k, b) + sum_a P(a, k) chance(second | a, k)
        first = add(space.at(states, k, b) * chance(0, k, b) for b in range(space.second))
        if space.symmetric:
            return 2 * first
        if space.second_is_absent:
            return first
        second = add(space.at(states, a, k) * chance(1, a, k) for a in range(space.first))
        return first + tile.diploid * second

    return tuple(dosage_on(k) for k in range(space.first))
