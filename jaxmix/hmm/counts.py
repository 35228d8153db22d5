"""The sufficient statistics of one draw of the complete data.

Given them, theta and the frequencies are conjugate.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmix.hmm.layout import Layout
from jaxmix.hmm.loops import stored
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.sampling import Complete, map_complete, pick
from jaxmix.hmm.states import add, over_people, over_rows
from jaxmix.hmm.tiles import Sums, Tile

# A gamete's mark at a locus holds all that is counted of it. Its lowest bits are its ancestry.
_ANCESTRY = 0b0000_1111
_ARRIVED = 0b0001_0000
_SNP_ALLELE = (0b0010_0000, 0b0100_0000)  # with no call neither is set
_MARK_BITS = 8


class Counts(NamedTuple):
    alleles: Float[Array, "states populations"]  # gene copies by allele and ancestry
    arrivals: Float[Array, "people gametes populations"]  # on every chromosome
    x_arrivals: Float[Array, "people gametes populations"]  # those on the X


def sample_counts(layout: Layout, parameters: Parameters, key: Array) -> Counts:
    """Draw ancestry, arrivals and phase given the calls, and keep only their counts."""
    n_states, n_populations = parameters.allele_freqs.shape

    by_track = map_complete(partial(count_tile, n_states=n_states), layout, parameters, key)
    alleles = allele_table(layout, by_track, n_states, n_populations)
    arrivals = [sums.people for sums in by_track]
    if parameters.admixture.shape[1] == 1:  # the gametes share their admixture
        arrivals = [by_gamete.sum(1, keepdims=True) for by_gamete in arrivals]
    on_x = [counts for counts, track in zip(arrivals, layout.tracks, strict=True) if track.is_x]
    return Counts(alleles, add(arrivals), x_arrivals=add([jnp.zeros_like(arrivals[0]), *on_x]))


def count_tile(tile: Tile, complete: Complete, n_states: int) -> Sums:
    """Draw a tile's arrivals, and count them and its gene copies.

    ``people`` is the arrivals, [2, populations, people]. The copies are for ``allele_table``: SNPs
    give ``loci`` [rows, 2, populations], and other loci ``total`` [states, populations]. Windows
    have no alleles.
    """
    marks = _marks(tile, complete)
    arrivals = _count_arrivals(tile, marks)
    if tile.has_windows:
        return Sums(people=arrivals)
    if tile.snp_codes:
        return Sums(people=arrivals, loci=_count_snp_alleles(tile, marks))
    return Sums(people=arrivals, total=_count_table_alleles(tile, complete, n_states))


def _marks(tile: Tile, complete: Complete) -> list[Int[Array, "rows people"]]:
    """The marks of each gamete that is there, in the low bits.

    They are stored as one array, or XLA would draw the random numbers again for every count.
    """
    n_gametes = 1 if tile.space.second_is_absent else 2
    packed = []
    for gamete in range(n_gametes):
        mark = complete.ancestry[gamete]
        mark |= jnp.where(_sample_arrivals(tile, complete, gamete), np.int32(_ARRIVED), 0)
        if tile.snp_codes:
            for allele, flag in enumerate(_SNP_ALLELE):
                mark |= jnp.where(complete.alleles[gamete] == allele, np.int32(flag), 0)
        packed.append(mark << _MARK_BITS * gamete)
    both = stored(add(packed))
    return [both >> _MARK_BITS * gamete for gamete in range(n_gametes)]


def _has(mark: Array, flag: int, population: int) -> Array:
    """1 where a mark has the flag and that ancestry, and else 0."""
    return (mark & (flag | _ANCESTRY) == flag | population).astype(jnp.float32)


def _count_snp_alleles(tile: Tile, marks: list[Array]) -> Float[Array, "rows 2 populations"]:
    n_populations = tile.space.first
    ones = jnp.ones(tile.diploid.shape, jnp.float32)

    def copies_of(flag: int, population: int) -> Array:
        by_person = add(_has(mark, flag, population) for mark in marks)
        return over_people(by_person, ones)

    copies = [copies_of(flag, k) for flag in _SNP_ALLELE for k in range(n_populations)]
    return jnp.stack(copies, axis=-1).reshape(-1, 2, n_populations)


def _count_table_alleles(
    tile: Tile, complete: Complete, n_states: int
) -> Float[Array, "states populations"]:
    n_populations = tile.space.first
    table = jnp.zeros(n_states * n_populations, jnp.float32)
    for ancestry, allele in zip(complete.ancestry, complete.alleles, strict=True):
        cell = (tile.first_row[:, None] + allele) * n_populations + ancestry
        table = table.at[cell].add((allele >= 0).astype(jnp.float32))
    return table.reshape(n_states, n_populations)


def allele_table(
    layout: Layout, by_track: list[Sums], n_states: int, n_populations: int
) -> Float[Array, "states populations"]:
    """Join each track's copies from ``count_tile``."""
    table = jnp.zeros((n_states, n_populations), jnp.float32)
    for track, sums in zip(layout.tracks, by_track, strict=True):
        if track.snp_codes:
            table = table.at[track.first_row[..., None] + jnp.arange(2)].add(sums.loci)
        elif track.patterns is not None:
            table += sums.total
    return table


def _count_arrivals(tile: Tile, marks: list[Array]) -> Float[Array, "2 populations people"]:
    """The arrivals of exchangeable gametes are all put down to the first."""
    space = tile.space
    real = tile.real.astype(jnp.float32)
    by_gamete = [[_has(mark, _ARRIVED, k) for k in range(space.first)] for mark in marks]
    if space.symmetric:
        by_gamete = [list(map(jnp.add, *by_gamete))]
    counts = jnp.array(
        [[over_rows(cells, real) for cells in by_ancestry] for by_ancestry in by_gamete]
    )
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
