"""Kernels for one chromosome, with a weight on each person's copies of an ancestry at one place.

Copies are 0, 1 or 2, and a haploid's one copy counts as two.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmix.hmm.counts import Counts, allele_table, count_tile
from jaxmix.hmm.layout import Layout
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.sampling import Complete, map_complete, pick
from jaxmix.hmm.states import add
from jaxmix.hmm.tiles import Sums, Tile, map_tiles

_LEAST_LOG_WEIGHT = -25  # keeps float32 messages finite


def _copies(tile: Tile, first: Array | int, second: Array | int, population: int) -> Array:
    """Each person's copies of ``population``, if the gametes have these ancestries."""
    on_first = jnp.asarray(first == population, jnp.int32)
    on_second = jnp.asarray(second == population, jnp.int32)
    return on_first + jnp.where(tile.diploid, on_second, on_first)


def copy_probabilities(
    layout: Layout,
    parameters: Parameters,
    population: int,
) -> Float[Array, "people loci 3"]:
    """The probability of 0, 1 and 2 copies of ``population`` given the calls, with no weight."""

    def on_tile(tile: Tile) -> Sums:
        space = tile.space
        states = smoothed(tile)

        def probability(copies: int) -> Array:
            return add(
                jnp.where(_copies(tile, a, b, population) == copies, space.at(states, a, b), 0)
                for a, b in space.ordered_pairs
            )

        return Sums(cells=jnp.stack([probability(copies) for copies in range(3)], axis=1))

    return map_tiles(on_tile, layout, parameters).cells


def sample_tilted_counts(
    layout: Layout,
    parameters: Parameters,
    population: int,
    locus: Array,
    log_weights: Array,
    key: Array,
) -> tuple[Counts, Int[Array, " people"]]:
    """As ``sample_counts``, with ``log_weights`` [people, 3] on the copies at ``locus``.

    Also returns the copies that each person drew there.
    """
    (track,) = layout.tracks
    n_states, n_populations = parameters.allele_freqs.shape

    def tilt(tile: Tile) -> Tile:
        """At the locus, e(a, b) becomes e(a, b) weight(copies(a, b))."""
        relative = tile.by_person - tile.by_person.max(0)
        weights = jnp.exp(jnp.maximum(relative, _LEAST_LOG_WEIGHT))
        emissions = jax.vmap(tile.emissions)(tile.rows)
        tilted = []
        for emission, (a, b) in zip(emissions, tile.space.pairs, strict=True):
            at_locus = (tile.by_locus == locus)[:, None]
            weighted = emission * pick(_copies(tile, a, b, population), weights)
            tilted.append(jnp.where(at_locus, weighted, emission))
        # With no SNP codes, a tile takes its emissions as they stand.
        return tile._replace(snp_codes=(), rows=tile.rows._replace(emission=tuple(tilted)))

    def count(tile: Tile, complete: Complete) -> Sums:
        first, second = (path[(tile.by_locus == locus).argmax()] for path in complete.ancestry)
        copies = _copies(tile, first, second, population)
        counted = count_tile(tile, complete, n_states)
        return counted._replace(people=(counted.people, copies))

    by_person = log_weights.astype(jnp.float32)
    (sums,) = map_complete(count, layout, parameters, key, by_person=by_person, tilt=tilt)
    arrivals, copies = sums.people
    if parameters.admixture.shape[1] == 1:  # the gametes share their admixture
        arrivals = arrivals.sum(1, keepdims=True)
    alleles = allele_table(layout, [sums], n_states, n_populations)
    return Counts(alleles, arrivals, x_arrivals=arrivals * track.is_x), copies
