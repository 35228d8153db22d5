"""Ancestry at each locus given the calls and the parameters."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmix.hmm.layout import Layout
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.sampling import Complete, map_complete
from jaxmix.hmm.tiles import Sums, Tile, gather_tracks, map_tiles


def ancestry_marginals(
    layout: Layout,
    parameters: Parameters,
) -> Float[Array, "people loci 2 populations"]:
    """The probability that each gamete has each ancestry; zero for the gamete that a haploid lacks.

    Unphased calls with one admixture vector a person cannot tell the gametes apart, and the two are
    then equal.
    """

    def marginals(tile: Tile) -> Sums:
        states = smoothed(tile)
        first = jnp.stack(tile.space.rows(states), axis=1)
        second = jnp.stack(tile.space.columns(states), axis=1) * tile.diploid
        return Sums(cells=jnp.stack([first, jnp.broadcast_to(second, first.shape)], axis=1))

    return map_tiles(marginals, layout, parameters).cells


def sample_ancestry(
    layout: Layout,
    parameters: Parameters,
    key: Array,
) -> Int[Array, "people loci 2"]:
    """One joint draw of every gamete's ancestry; -1 for the gamete that a haploid lacks."""

    def path(tile: Tile, complete: Complete) -> Sums:
        first, second = complete.ancestry
        second = jnp.where(tile.diploid, second, -1)
        return Sums(cells=jnp.stack([first, second], axis=1).astype(jnp.int8))

    return gather_tracks(layout, map_complete(path, layout, parameters, key)).cells
