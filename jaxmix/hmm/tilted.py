"""Kernels for one chromosome on which each person's copies of an ancestry at one position carry a weight.

Copies are 0, 1 or 2, and a haploid's one copy counts as two.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmix.hmm.counts import Counts, _count_arrivals, allele_table, count_alleles
from jaxmix.hmm.layout import Layout
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.sampling import (
    Complete,
    _cumulative_pairs,
    _sample_path,
    _snp_alleles,
    _table_alleles,
    cell_uniform,
    pick,
)
from jaxmix.hmm.states import add
from jaxmix.hmm.tiles import Parameters, Sums, Tile, map_tiles, map_track, track_parameters

_LEAST_LOG_WEIGHT = -25  # keeps float32 messages finite


def _copies(tile: Tile, first: Array | int, second: Array | int, population: int) -> Array:
    one, two = (jnp.asarray(own == population, jnp.int32) for own in (first, second))
    return one + jnp.where(tile.diploid, two, one)


def copy_probabilities(layout: Layout, parameters: Parameters, population: int) -> Float[Array, "people loci 3"]:
    """Given the calls, with no weight."""

    def of_tile(tile: Tile) -> Sums:
        space, states = tile.space, smoothed(tile)
        pairs = [(a, b) for a in range(space.first) for b in range(space.second)]
        by_copies = [
            add(jnp.where(_copies(tile, a, b, population) == n, space.at(states, a, b), 0) for a, b in pairs)
            for n in range(3)
        ]
        return Sums(cells=jnp.stack(by_copies, axis=1))

    return map_tiles(of_tile, layout, parameters).cells


def sample_tilted_counts(
    layout: Layout, parameters: Parameters, population: int, locus: Array, log_weights: Array, key: Array
) -> tuple[Counts, Int[Array, " people"]]:
    """As ``sample_counts``, with ``log_weights`` [people, 3] on the copies at ``locus``; and those copies."""
    (track,), (n_states, k) = layout.tracks, parameters.allele_freqs.shape
    bits = jax.random.bits(key, (2 * layout.n_people + layout.n_loci + 1,), jnp.uint32)
    cumulative = None if track.patterns is None else _cumulative_pairs(track, parameters.allele_freqs)

    def of_tile(tile: Tile) -> Sums:
        (person_keys, logs), (locus_keys, here) = tile.by_person, tile.by_locus
        weights = jnp.exp(jnp.maximum(logs - logs.max(0), _LEAST_LOG_WEIGHT))
        emissions = tuple(
            jnp.where(here[:, None], own * pick(_copies(tile, a, b, population), weights), own)
            for own, (a, b) in zip(jax.vmap(tile.emissions)(tile.rows), tile.space.pairs, strict=True)
        )
        tilted = tile._replace(snp_codes=(), rows=tile.rows._replace(emission=emissions))
        path, uniform = (
            _sample_path(tilted, locus_keys, person_keys),
            partial(cell_uniform, locus_keys[:, None], person_keys),
        )
        if cumulative is None:
            alleles = _snp_alleles(tile, path, uniform(1))
        else:
            alleles = _table_alleles(tile, track, cumulative, path, uniform(1))
        complete = Complete(path, alleles, lambda stream: uniform(2 + stream))
        copies = _copies(tile, path[0][here.argmax()], path[1][here.argmax()], population)
        return count_alleles(tile, complete, n_states)._replace(people=(_count_arrivals(tile, complete), copies))

    by_person = bits[: 2 * layout.n_people].reshape(-1, 2), log_weights.astype(jnp.float32)
    by_locus = bits[2 * layout.n_people :][track.locus], track.locus == locus
    sums = map_track(of_tile, layout, track, track_parameters(track, parameters), by_person, by_locus)
    arrivals, copies = sums.people
    if parameters.admixture.shape[1] == 1:
        arrivals = arrivals.sum(1, keepdims=True)
    return Counts(allele_table(layout, [sums], n_states, k), arrivals, arrivals * track.is_x), copies
