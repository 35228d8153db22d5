"""Kernels for one chromosome on which each person's copies of an ancestry at one position carry a weight.

Copies are 0, 1 or 2, and a haploid's one copy counts as two.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmix.hmm.counts import Counts, allele_table, count_alleles, count_arrivals
from jaxmix.hmm.layout import Layout
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.sampling import Complete, map_complete, pick
from jaxmix.hmm.states import add
from jaxmix.hmm.tiles import Sums, Tile, map_tiles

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

    def tilt(tile: Tile) -> Tile:
        weights = jnp.exp(jnp.maximum(tile.by_person - tile.by_person.max(0), _LEAST_LOG_WEIGHT))
        emissions = tuple(
            jnp.where((tile.by_locus == locus)[:, None], own * pick(_copies(tile, a, b, population), weights), own)
            for own, (a, b) in zip(jax.vmap(tile.emissions)(tile.rows), tile.space.pairs, strict=True)
        )
        return tile._replace(snp_codes=(), rows=tile.rows._replace(emission=emissions))

    def count(tile: Tile, complete: Complete) -> Sums:
        first, second = (path[(tile.by_locus == locus).argmax()] for path in complete.ancestry)
        by_person = count_arrivals(tile, complete), _copies(tile, first, second, population)
        return count_alleles(tile, complete, n_states)._replace(people=by_person)

    (sums,) = map_complete(count, layout, parameters, key, log_weights.astype(jnp.float32), tilt)
    arrivals, copies = sums.people
    if parameters.admixture.shape[1] == 1:
        arrivals = arrivals.sum(1, keepdims=True)
    return Counts(allele_table(layout, [sums], n_states, k), arrivals, arrivals * track.is_x), copies
