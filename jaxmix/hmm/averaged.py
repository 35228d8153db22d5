"""Ancestry at each locus averaged over draws of the parameters, one block of people at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmix.hmm import tiles
from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.parameters import Parameters, by_pattern, pair_probabilities, state_space, track_parameters
from jaxmix.hmm.patterns import SNP_MISSING, SNP_PAIRS
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.states import States, add
from jaxmix.hmm.tiles import Sums, Tile

_RAREST = 1e-7  # keeps a call that fixed frequencies rule out from giving 0 / 0


class Marked(NamedTuple):
    """Some alleles to count by ancestry. Both fields have an entry for each row of the frequency table."""

    locus: Int[Array, " states"]
    counted: Bool[Array, " states"]


class Averages(NamedTuple):
    """The gamete that a haploid lacks has no ancestry, and carries nothing."""

    gametes: Float[Array, "people loci 2 populations"]  # the probability that each gamete has each ancestry
    both: Float[Array, "people loci populations"]  # that both have it
    dosage: Any  # [people, loci, populations]: expected copies of the marked alleles on each ancestry; or None


def blocks(layout: Layout) -> Iterator[Layout]:
    """A layout for each block of people. All have one shape, so the last is padded."""
    n_blocks, width = layout.tracks[0].diploid.shape
    for b in range(n_blocks):
        tracks = (replace(t, codes=t.codes[b : b + 1], diploid=t.diploid[b : b + 1]) for t in layout.tracks)
        yield replace(layout, tracks=tuple(tracks), n_people=width)


def averages(block: Layout, draws: Parameters, marked: Marked | None = None) -> Averages:
    """For one of ``blocks``. Every field of ``draws`` has a first axis of draws."""
    by_track = [Sums(loci=_track_averages(block, track, draws, marked)) for track in block.tracks]
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), tiles.gather_tracks(block, by_track).loci)


def _track_averages(block: Layout, track: Track, draws: Parameters, marked: Marked | None) -> Averages:
    """Each field is [bins, rows, ..., people]."""

    def one(parameters: Parameters) -> tuple[States, States]:
        by_locus = by_pattern = None
        if marked is not None:
            by_locus, by_pattern = _marked_chances(block, track, parameters.allele_freqs, marked)

        def on_tile(tile: Tile) -> Sums:
            states = smoothed(tile)
            # With one block, "loci" is summed over nothing. Unlike "cells" it is not transposed at every draw.
            return Sums(loci=(states, () if marked is None else _dosage(tile, states, by_pattern)))

        own = track_parameters(track, parameters)
        return tiles.map_track(on_tile, block, track, own, by_locus=by_locus).loci

    space, shape = state_space(track, draws.admixture[0]), track.codes.shape[1:]
    k, zero = space.first, jnp.zeros(shape, jnp.float32)
    start = (zero,) * len(space.pairs), (zero,) * (0 if marked is None else k)
    sums = jax.lax.scan(lambda total, draw: (jax.tree.map(jnp.add, total, one(draw)), None), start, draws)[0]
    states, dosage = jax.tree.map(lambda x: x / len(draws.tau), sums)
    first = jnp.stack(space.rows(states), axis=2)
    second = both = jnp.zeros_like(first)
    if not track.haploid:
        second = jnp.stack(space.columns(states), axis=2) * track.diploid[0]
        both = jnp.stack([space.at(states, a, a) for a in range(k)], axis=2) * track.diploid[0]
    return Averages(jnp.stack([first, second], axis=2), both, jnp.stack(dosage, axis=2) if dosage else None)


def _marked_chances(block: Layout, track: Track, freqs: Array, marked: Marked) -> tuple[Array, Array | None]:
    """The chance that each gamete carries a marked allele, given the call and the ancestries of the two.

    For SNPs that is a table [bins, rows, codes, 2, first, second], and None. Otherwise it is the marked alleles'
    frequency [bins, rows, populations], for where there is no call, and a table [patterns, 2, first, second].
    """
    freqs = jnp.maximum(freqs, _RAREST).astype(jnp.float32)
    if track.patterns is None:
        rows = track.first_row[..., None] + np.arange(2)
        pairs = freqs[rows][:, :, None, :, None, :, None] * freqs[rows][:, :, None, None, :, None, :]
        pairs = pairs * SNP_PAIRS[:, :, :, None, None]
        counted = marked.counted[rows][:, :, None, :, None, None]
        carried = jnp.stack([(pairs.sum(other) * counted).sum(3) for other in (4, 3)], axis=3)
        return carried / pairs.sum((3, 4))[:, :, :, None], None
    pairs = pair_probabilities(track, freqs)[:, None]
    counted = jnp.append(marked.counted, False)[track.patterns.rows][:, :, None, None]
    by_locus = jax.ops.segment_sum(freqs * marked.counted[:, None], marked.locus, block.n_loci + 1)
    return by_locus[track.locus], by_pattern(track, pairs * counted) / by_pattern(track, pairs)


def _dosage(tile: Tile, states: States, by_pattern: Array | None) -> States:
    space, codes = tile.space, tile.rows.codes

    def chance(g: int, a: int, b: int) -> Array:
        if by_pattern is not None:
            return jnp.where(codes == 0, tile.by_locus[:, (a, b)[g], None], by_pattern[:, g, a, b][codes])
        present = (*tile.snp_codes, SNP_MISSING)
        return tiles.select(codes, present, tile.by_locus[:, present, g, a, b].T[..., None], 0.0)

    def on(k: int) -> Array:
        first = add(space.at(states, k, b) * chance(0, k, b) for b in range(space.second))
        if space.symmetric:
            return 2 * first
        if space.second < space.first:
            return first
        return first + tile.diploid * add(space.at(states, a, k) * chance(1, a, k) for a in range(space.first))

    return tuple(map(on, range(space.first)))
