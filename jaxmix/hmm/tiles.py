"""Running a function on every tile of a track, and adding up what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec
from jaxtyping import Array

from jaxmix.hmm.layout import PEOPLE, Layout, Track
from jaxmix.hmm.parameters import MIN_ADMIXTURE as MIN_ADMIXTURE
from jaxmix.hmm.parameters import (
    MIN_EMISSION,
    Parameters,
    TrackParameters,
    jump_probability,
    state_space,
    track_parameters,
)
from jaxmix.hmm.parameters import shift_odds as shift_odds
from jaxmix.hmm.patterns import SNP_PAIRS
from jaxmix.hmm.states import States, StateSpace, Step, Steps


def select(codes: Array, present: tuple[int, ...], values: Array, otherwise: float) -> Array:
    """``values[i]`` where the code is ``present[i]``. A chain of selects is vectorised, and a gather is not."""
    result = jnp.full(codes.shape, otherwise, jnp.float32)
    for i, code in enumerate(present):
        result = jnp.where(codes == code, values[i], result)
    return result


def allele_probabilities(freq: Array) -> Array:
    return jnp.stack([1 - freq, freq], axis=-1)


class Rows(NamedTuple):
    """What a tile has for each locus. A scan slices it."""

    codes: Array  # [rows, people]
    jump: tuple[Array, ...]  # for each gamete, the probability of an arrival: [rows], or [rows, people]
    emission: Any  # for SNPs a table [rows, states, codes]; else a tuple of [rows, people], one a state


class Tile(NamedTuple):
    """One bin of loci for one block of people. People are on the last axis of everything."""

    space: StateSpace
    snp_codes: tuple[int, ...]  # empty if the loci are tabulated
    rows: Rows
    admixture: tuple[States, States]  # for each gamete, each ancestry's share
    diploid: Array
    morgans: Array
    first_row: Array
    real: Array  # the rows that are not padding
    freq: Array | None  # of allele 1 at SNPs, [rows, populations]
    by_person: Any  # the caller's arrays for these people, [..., people]
    by_locus: Any  # the caller's arrays for these loci, [rows, ...]

    def steps(self, row: Rows) -> Steps:
        return Step.of(row.jump[0], self.admixture[0]), Step.of(row.jump[-1], self.admixture[1])

    def emissions(self, row: Rows) -> States:
        if not self.snp_codes:
            return row.emission
        return tuple(select(row.codes, self.snp_codes, row.emission[s], 1.0) for s in range(len(self.space.pairs)))


class Sums(NamedTuple):
    """What a function of a tile returns. Each field is a pytree; the shapes are a tile's, then the study's."""

    loci: Any = None  # [rows, ...] -> [loci, ...], summed over people
    people: Any = None  # [..., people] -> [people, ...], summed over loci
    total: Any = None  # summed over both
    cells: Any = None  # [rows, ..., people] -> [people, loci, ...]


def map_track(
    function: Callable[[Tile], Sums],
    layout: Layout,
    track: Track,
    parameters: TrackParameters,
    by_person: Any = None,
    by_locus: Any = None,
) -> Sums:
    """Apply ``function`` to each tile. ``loci`` stays [bins, rows, ...], and ``cells`` [people, bins, rows, ...].

    Leaves of ``by_person`` are [people, ...], and are zero for padding; those of ``by_locus`` are [bins, rows, ...].
    """
    space = state_space(track, parameters.admixture)
    own_tau = parameters.tau.ndim > 0
    table = None
    if track.patterns is None:
        alleles = allele_probabilities(parameters.emission)
        a, b = np.transpose(space.pairs)
        pairs = alleles[:, :, a, None, :, None] * alleles[:, :, b, None, None, :]
        table = jnp.maximum((pairs * SNP_PAIRS[list(track.snp_codes)]).sum((-2, -1)), MIN_EMISSION)
    bins = (
        track.morgans,
        track.first_row,
        track.locus < layout.n_loci,
        None if own_tau else jump_probability(parameters.tau, track.morgans),
        table,
        parameters.emission if track.patterns is None else None,
        by_locus,
    )
    pattern_table = None if track.patterns is None else jnp.maximum(parameters.emission, MIN_EMISSION).T

    def on_device(codes: Array, diploid: Array, people: Any, bins: Any, pattern_table: Array | None) -> Sums:
        n_blocks, width = diploid.shape
        n_people = len(people[0])

        def to_blocks(array: Array, fill: float = 0) -> Array:
            padding = [(0, n_blocks * width - n_people)] + [(0, 0)] * (array.ndim - 1)
            padded = jnp.pad(array, padding, constant_values=np.array(fill, array.dtype))
            return jnp.moveaxis(padded.reshape(n_blocks, width, *array.shape[1:]), 1, -1)

        def from_blocks(array: Array) -> Array:
            return jnp.moveaxis(array, -1, 1).reshape(n_blocks * width, *array.shape[1:-1])[:n_people]

        def on_block(block: Any) -> Sums:
            codes, diploid, admixture, tau, by_person = block
            second = (jnp.ones(width, jnp.float32),) if track.haploid else tuple(admixture[-1])
            shares = (tuple(admixture[0]), second)

            def on_bin(inputs: Any) -> Sums:
                codes, (morgans, first_row, real, jump, table, freq, by_locus) = inputs
                jumps = tuple(jump_probability(own, morgans[:, None]) for own in tau) if own_tau else (jump,)
                if pattern_table is not None:
                    table = tuple(column.at[codes].get(mode="promise_in_bounds") for column in pattern_table)
                rows = Rows(codes, jumps, table)
                about_rows = morgans, first_row, real, freq
                return function(Tile(space, track.snp_codes, rows, shares, diploid, *about_rows, by_person, by_locus))

            sums = _map(on_bin, (codes, bins), layout.bins_at_once)
            return sums._replace(people=_sum_first(sums.people), total=_sum_first(sums.total))

        admixture, tau, by_person = people
        blocks = (
            codes,
            diploid,
            to_blocks(admixture, 1 / space.first),
            to_blocks(tau, 1) if own_tau else None,
            jax.tree.map(to_blocks, by_person),
        )
        sums = _map(on_block, blocks, 1)
        over_people = _sum_first((sums.loci, sums.total))
        loci, total = over_people if layout.mesh is None else lax.psum(over_people, PEOPLE)
        return Sums(loci, jax.tree.map(from_blocks, sums.people), total, jax.tree.map(from_blocks, sums.cells))

    people = (parameters.admixture, parameters.tau if own_tau else None, by_person)
    run: Callable[..., Sums] = on_device
    if layout.mesh is not None:
        split, whole = PartitionSpec(PEOPLE), PartitionSpec()
        run = jax.shard_map(
            on_device,
            mesh=layout.mesh,
            in_specs=(split, split, split, whole, whole),
            out_specs=Sums(whole, split, whole, split),
            check_vma=False,
        )
    return run(track.codes, track.diploid, people, bins, pattern_table)


def map_tiles(function: Callable[[Tile], Sums], layout: Layout, parameters: Parameters, by_person: Any = None) -> Sums:
    """``map_track`` over the whole genome, with loci in their own order."""
    return gather_tracks(
        layout,
        [map_track(function, layout, t, track_parameters(t, parameters), by_person) for t in layout.tracks],
    )


def gather_tracks(layout: Layout, by_track: list[Sums]) -> Sums:
    """Join the results of ``map_track`` for each track."""
    order = jnp.concatenate([track.locus.ravel() for track in layout.tracks])
    slot = jnp.zeros(layout.n_loci, jnp.int32).at[order].set(jnp.arange(len(order), dtype=jnp.int32), mode="drop")

    def in_order(axis: int) -> Callable[..., Array]:
        return lambda *parts: jnp.concatenate([lax.collapse(x, axis, axis + 2) for x in parts], axis).take(slot, axis)

    def added(*parts: Array) -> Array:
        return sum(parts[1:], parts[0])

    loci, people, total, cells = zip(*by_track, strict=True)
    return Sums(
        jax.tree.map(in_order(0), *loci),
        jax.tree.map(added, *people),
        jax.tree.map(added, *total),
        jax.tree.map(in_order(1), *cells),
    )


def _map(function: Callable[[Any], Sums], xs: Any, at_once: int) -> Sums:
    length = len(jax.tree.leaves(xs)[0])
    if length == 1:
        return jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda x: x[0], xs)))
    return lax.map(function, xs, batch_size=None if at_once == 1 else min(at_once, length))


def _sum_first(tree: Any) -> Any:
    return jax.tree.map(lambda array: array.sum(0, dtype=array.dtype), tree)
