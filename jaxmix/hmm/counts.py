"""The sufficient statistics of one draw of the complete data, which make theta and the frequencies conjugate."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmix.hmm.layout import Layout
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.sampling import Complete, map_complete, pick
from jaxmix.hmm.states import add
from jaxmix.hmm.tiles import Sums, Tile


class Counts(NamedTuple):
    alleles: Float[Array, "states populations"]  # gene copies by allele and ancestry
    arrivals: Float[Array, "people gametes populations"]  # on every chromosome
    x_arrivals: Float[Array, "people gametes populations"]  # those on the X


def sample_counts(layout: Layout, parameters: Parameters, key: Array) -> Counts:
    n_states, k = parameters.allele_freqs.shape

    def count(tile: Tile, complete: Complete) -> Sums:
        return count_alleles(tile, complete, n_states)._replace(people=count_arrivals(tile, complete))

    by_track = map_complete(count, layout, parameters, key)
    alleles = allele_table(layout, by_track, n_states, k)
    arrivals = [s.people.sum(1, keepdims=True) if parameters.admixture.shape[1] == 1 else s.people for s in by_track]
    on_x = [own for own, track in zip(arrivals, layout.tracks, strict=True) if track.is_x]
    return Counts(alleles, add(arrivals), add([jnp.zeros_like(arrivals[0]), *on_x]))


def count_alleles(tile: Tile, complete: Complete, n_states: int) -> Sums:
    """A tile's gene copies by allele and ancestry, for ``allele_table``."""
    k, copies = tile.space.first, list(zip(complete.ancestry, complete.alleles, strict=True))
    if not tile.snp_codes:
        table = jnp.zeros(n_states * k, jnp.float32)
        for ancestry, allele in copies:
            table = table.at[(tile.first_row[:, None] + allele) * k + ancestry].add((allele >= 0).astype(jnp.float32))
        return Sums(total=table.reshape(n_states, k))
    ones = jnp.ones(tile.diploid.shape, jnp.float32)

    def total(allele: int, ancestry: int) -> Array:
        return add(((a == ancestry) & (h == allele)).astype(jnp.float32) for a, h in copies) @ ones

    return Sums(loci=jnp.stack([total(h, a) for h in range(2) for a in range(k)], axis=-1).reshape(-1, 2, k))


def allele_table(layout: Layout, by_track: list[Sums], n_states: int, k: int) -> Float[Array, "states populations"]:
    table = jnp.zeros((n_states, k), jnp.float32)
    for track, sums in zip(layout.tracks, by_track, strict=True):
        if track.patterns is None:
            table = table.at[track.first_row[..., None] + jnp.arange(2)].add(sums.loci)
        else:
            table += sums.total
    return table


def count_arrivals(tile: Tile, complete: Complete) -> Array:
    """Draw the arrivals behind a path, and count them: [gametes, populations, people]."""
    real = tile.real.astype(jnp.float32)
    by_gamete = []
    for g in range(1 if tile.space.second < tile.space.first else 2):
        path, jump = complete.ancestry[g], tile.rows.jump[-g]
        jump = jump.reshape(len(path), -1)
        arrive = jump * pick(path, tile.admixture[g])
        unseen = complete.uniform(g) * (arrive + 1 - jump) <= arrive
        arrived = (unseen | (path != jnp.roll(path, 1, axis=0)) | (jump >= 1)) & (tile.diploid | (g == 0))
        by_gamete.append([(arrived & (path == k)).astype(jnp.float32) for k in range(tile.space.first)])
    if tile.space.symmetric:
        by_gamete = [list(map(jnp.add, *by_gamete))]
    counts = jnp.array([[real @ cells for cells in gamete] for gamete in by_gamete])
    return jnp.pad(counts, ((0, 2 - len(counts)), (0, 0), (0, 0)))
