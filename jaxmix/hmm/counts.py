"""The sufficient statistics of one draw of the complete data.

Given them, theta and the frequencies are conjugate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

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
    """Draw ancestry, arrivals and phase given the calls, and keep only their counts."""
    n_states, n_populations = parameters.allele_freqs.shape

    def count(tile: Tile, complete: Complete) -> Sums:
        return count_alleles(tile, complete, n_states)._replace(
            people=count_arrivals(tile, complete)
        )

    by_track = map_complete(count, layout, parameters, key)
    alleles = allele_table(layout, by_track, n_states, n_populations)
    arrivals = [sums.people for sums in by_track]
    if parameters.admixture.shape[1] == 1:  # the gametes share their admixture
        arrivals = [by_gamete.sum(1, keepdims=True) for by_gamete in arrivals]
    on_x = [counts for counts, track in zip(arrivals, layout.tracks, strict=True) if track.is_x]
    return Counts(alleles, add(arrivals), x_arrivals=add([jnp.zeros_like(arrivals[0]), *on_x]))


def count_alleles(tile: Tile, complete: Complete, n_states: int) -> Sums:
    """A tile's gene copies by allele and ancestry, for ``allele_table``.

    SNPs give ``loci`` [rows, 2, populations], and other loci ``total`` [states, populations].
    Windows have no alleles.
    """
    if tile.has_windows:
        return Sums()
    n_populations = tile.space.first
    gametes = list(zip(complete.ancestry, complete.alleles, strict=True))
    if not tile.snp_codes:
        table = jnp.zeros(n_states * n_populations, jnp.float32)
        for ancestry, allele in gametes:
            cell = (tile.first_row[:, None] + allele) * n_populations + ancestry
            table = table.at[cell].add((allele >= 0).astype(jnp.float32))
        return Sums(total=table.reshape(n_states, n_populations))

    ones = jnp.ones(tile.diploid.shape, jnp.float32)

    def copies_of(snp_allele: int, population: int) -> Array:
        by_person = add(
            ((ancestry == population) & (allele == snp_allele)).astype(jnp.float32)
            for ancestry, allele in gametes
        )
        return by_person @ ones  # XLA sums fastest as a matrix-vector product

    copies = [copies_of(snp_allele, k) for snp_allele in range(2) for k in range(n_populations)]
    return Sums(loci=jnp.stack(copies, axis=-1).reshape(-1, 2, n_populations))


def allele_table(
    layout: Layout, by_track: list[Sums], n_states: int, n_populations: int
) -> Float[Array, "states populations"]:
    """Join each track's results of ``count_alleles``."""
    table = jnp.zeros((n_states, n_populations), jnp.float32)
    for track, sums in zip(layout.tracks, by_track, strict=True):
        if track.snp_codes:
            table = table.at[track.first_row[..., None] + jnp.arange(2)].add(sums.loci)
        elif track.patterns is not None:
            table += sums.total
    return table


def count_arrivals(tile: Tile, complete: Complete) -> Float[Array, "2 populations people"]:
    """Draw the arrivals behind a path, and count them.

    The arrivals of exchangeable gametes are all put down to the first.
    """
    space = tile.space
    real = tile.real.astype(jnp.float32)
    by_gamete = []
    for gamete in range(1 if space.second_is_absent else 2):
        path = complete.ancestry[gamete]
        arrived = _sample_arrivals(tile, complete, gamete)
        by_gamete.append([(arrived & (path == k)).astype(jnp.float32) for k in range(space.first)])
    if space.symmetric:
        by_gamete = [list(map(jnp.add, *by_gamete))]
    counts = jnp.array([[real @ cells for cells in by_ancestry] for by_ancestry in by_gamete])
    return jnp.pad(counts, ((0, 2 - len(counts)), (0, 0), (0, 0)))


def _sample_arrivals(tile: Tile, complete: Complete, gamete: int) -> Bool[Array, "rows people"]:
    """Whether one gamete drew its ancestry afresh at each locus."""
    path = complete.ancestry[gamete]
    jump = tile.rows.jump[-gamete].reshape(len(path), -1)  # the first, or the last
    # Where the ancestry stays k, P(arrival) = jump theta_k / (jump theta_k + 1 - jump).
    arrive = jump * pick(path, tile.admixture[gamete])
    unseen = complete.uniform(gamete) * (arrive + 1 - jump) <= arrive
    changed = path != jnp.roll(path, 1, axis=0)
    certain = jump >= 1  # as at the start of a chromosome
    present = tile.diploid | (gamete == 0)
    return (unseen | changed | certain) & present
