"""Running a function on every tile of a track, and adding up what it returns.

The loops nest as devices, then blocks of people, then bins of loci.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxmix.data.dense import pair_numbers
from jaxmix.hmm.layout import PEOPLE, Layout, Track
from jaxmix.hmm.parameters import (
    MIN_EMISSION,
    Parameters,
    TrackParameters,
    jump_probability,
    state_space,
    track_parameters,
)
from jaxmix.hmm.patterns import SNP_PAIRS
from jaxmix.hmm.states import States, StateSpace, Step, Steps


class Rows(NamedTuple):
    """What a tile has for each locus. A scan slices it."""

    codes: Array  # [rows, people]; for windows, [rows, pairs, people]
    # The probability of an arrival, [rows] or [rows, people]: one array that both gametes share, or
    # one for each.
    jump: tuple[Array, ...]
    # For SNPs a table [rows, states, codes]; for windows None, as their codes are their emissions;
    # else a tuple of [rows, people], one a state.
    emission: Any


class Tile(NamedTuple):
    """One bin of loci for one block of people. People are on the last axis of everything."""

    space: StateSpace
    snp_codes: tuple[int, ...]  # empty if the loci are tabulated, or are windows
    rows: Rows
    admixture: tuple[States, States]  # for each gamete, each ancestry's share
    diploid: Array  # [people]
    morgans: Array  # [rows]
    first_row: Array  # [rows]: in the frequency table
    real: Array  # [rows]: those that are not padding
    freq: Array | None  # of allele 1 at SNPs, [rows, populations]
    by_person: Any  # the caller's arrays for these people, [..., people]
    by_locus: Any  # the caller's arrays for these loci, [rows, ...]

    @property
    def has_windows(self) -> bool:
        return self.rows.emission is None

    def steps(self, row: Rows) -> Steps:
        """Each gamete's passage to this row from the one before."""
        first, second = self.admixture
        return Step.of(row.jump[0], first), Step.of(row.jump[-1], second)

    def emissions(self, row: Rows) -> States:
        """The probability of this row's calls in each state; 1 where there is no call."""
        if self.has_windows:
            return _window_emissions(self.space, row.codes, self.diploid)
        if not self.snp_codes:
            return row.emission
        states = range(len(self.space.pairs))
        return tuple(
            select(row.codes, self.snp_codes, row.emission[state], 1.0) for state in states
        )


class Sums(NamedTuple):
    """What a function of a tile returns. Each field is a pytree.

    The shapes are a tile's, then the study's.
    """

    loci: Any = None  # [rows, ...] -> [loci, ...], summed over people
    people: Any = None  # [..., people] -> [people, ...], summed over loci
    total: Any = None  # summed over both
    cells: Any = None  # [rows, ..., people] -> [people, loci, ...]


def select(codes: Array, present: tuple[int, ...], values: Array, otherwise: float) -> Array:
    """``values[i]`` where the code is ``present[i]``.

    A chain of selects is vectorised, and a gather is not.
    """
    selected = jnp.full(codes.shape, otherwise, jnp.float32)
    for i, code in enumerate(present):
        selected = jnp.where(codes == code, values[i], selected)
    return selected


def _window_emissions(space: StateSpace, codes: Array, diploid: Array) -> States:
    """From one window's codes [pairs, people]. A haploid's ancestry a is stored as the pair (a, a)."""
    numbers = pair_numbers(space.first)

    def of_pair(a: int, b: int) -> Array:
        upper_half = codes[numbers[a, b]].astype(jnp.uint32) << 16
        return lax.bitcast_convert_type(upper_half, jnp.float32)

    if space.symmetric:
        return tuple(of_pair(a, b) for a, b in space.pairs)
    return tuple(jnp.where(diploid, of_pair(a, b), of_pair(a, a)) for a, b in space.pairs)


def allele_probabilities(freq: Array) -> Array:
    """Those of alleles 0 and 1, on a new last axis, from the frequency of allele 1."""
    return jnp.stack([1 - freq, freq], axis=-1)


class _Loci(NamedTuple):
    """What a track has for each locus, [bins, rows, ...]. Every device holds it whole."""

    morgans: Array
    first_row: Array
    real: Array
    jump: Array | None  # None when people have taus of their own
    snp_emissions: Array | None  # [bins, rows, states, codes]; None unless the loci are SNPs
    freq: Array | None  # of allele 1; None unless the loci are SNPs
    by_locus: Any  # the caller's


class _People(NamedTuple):
    """What each person has: [people, ...], or in blocks [blocks, ..., people]."""

    admixture: Array
    tau: Array | None  # None when everybody shares one
    by_person: Any  # the caller's


class _Block(NamedTuple):
    codes: Array  # [bins, rows, people]
    diploid: Array  # [people]
    people: _People


def map_tiles(
    function: Callable[[Tile], Sums],
    layout: Layout,
    parameters: Parameters,
    by_person: Any = None,
) -> Sums:
    """``map_track`` over the whole genome, with loci in their own order."""
    by_track = [
        map_track(function, layout, track, track_parameters(track, parameters), by_person)
        for track in layout.tracks
    ]
    return gather_tracks(layout, by_track)


def map_track(
    function: Callable[[Tile], Sums],
    layout: Layout,
    track: Track,
    parameters: TrackParameters,
    by_person: Any = None,
    by_locus: Any = None,
) -> Sums:
    """Apply ``function`` to each tile of a track.

    Leaves of ``by_person`` are [people, ...], and a tile sees zeros for padding; those of
    ``by_locus`` are [bins, rows, ...]. In the result ``loci`` stays [bins, rows, ...], and
    ``cells`` [people, bins, rows, ...].
    """
    space = state_space(track, parameters.admixture)
    shared_tau = parameters.tau.ndim == 0
    snps = bool(track.snp_codes)

    snp_emissions = _snp_emissions(track, space, parameters.emission) if snps else None
    loci = _Loci(
        morgans=track.morgans,
        first_row=track.first_row,
        real=track.locus < layout.n_loci,
        jump=jump_probability(parameters.tau, track.morgans) if shared_tau else None,
        snp_emissions=snp_emissions,
        freq=parameters.emission if snps else None,
        by_locus=by_locus,
    )
    pattern_emissions = None
    if track.patterns is not None:
        pattern_emissions = jnp.maximum(parameters.emission, MIN_EMISSION).T
    people = _People(parameters.admixture, None if shared_tau else parameters.tau, by_person)

    def on_device(
        codes: Array,
        diploid: Array,
        people: _People,
        loci: _Loci,
        pattern_emissions: Array | None,
    ) -> Sums:
        n_people = len(people.admixture)
        blocks = _Block(codes, diploid, _people_in_blocks(people, diploid.shape, space.first))
        on_block = partial(_map_block, function, layout, track, space, loci, pattern_emissions)
        by_block = _map(on_block, blocks, at_once=1)

        over_people = _sum_first_axis((by_block.loci, by_block.total))
        if layout.mesh is not None:
            over_people = lax.psum(over_people, PEOPLE)
        loci_sums, total = over_people
        return Sums(
            loci=loci_sums,
            people=_out_of_blocks(by_block.people, n_people),
            total=total,
            cells=_out_of_blocks(by_block.cells, n_people),
        )

    run: Callable[..., Sums] = on_device
    if layout.mesh is not None:
        split = PartitionSpec(PEOPLE)
        whole = PartitionSpec()
        run = jax.shard_map(
            on_device,
            mesh=layout.mesh,
            in_specs=(split, split, split, whole, whole),
            out_specs=Sums(loci=whole, people=split, total=whole, cells=split),
            check_vma=False,
        )
    return run(track.codes, track.diploid, people, loci, pattern_emissions)


def gather_tracks(layout: Layout, by_track: list[Sums]) -> Sums:
    """Join the results of ``map_track`` for each track, and put the loci in their own order."""
    locus_in_slot = jnp.concatenate([track.locus.ravel() for track in layout.tracks])
    slots = jnp.arange(len(locus_in_slot), dtype=jnp.int32)
    # Padding is out of range, and so is dropped.
    slot_of_locus = jnp.zeros(layout.n_loci, jnp.int32).at[locus_in_slot].set(slots, mode="drop")

    def in_order(axis: int, *arrays: Array) -> Array:
        """Bins and rows, at ``axis`` and the one after it, become loci."""
        by_slot = jnp.concatenate([lax.collapse(array, axis, axis + 2) for array in arrays], axis)
        return by_slot.take(slot_of_locus, axis)

    def added(*arrays: Array) -> Array:
        return sum(arrays[1:], arrays[0])

    loci, people, total, cells = zip(*by_track, strict=True)
    return Sums(
        loci=jax.tree.map(partial(in_order, 0), *loci),
        people=jax.tree.map(added, *people),
        total=jax.tree.map(added, *total),
        cells=jax.tree.map(partial(in_order, 1), *cells),
    )


def _snp_emissions(track: Track, space: StateSpace, freq: Array) -> Array:
    """P(code | a, b), [bins, rows, states, codes]: p_a(h) p_b(h') over the alleles that fit it."""
    alleles = allele_probabilities(freq)  # [bins, rows, populations, 2]
    a, b = np.transpose(space.pairs)
    pairs = alleles[:, :, a, None, :, None] * alleles[:, :, b, None, None, :]
    fits = SNP_PAIRS[list(track.snp_codes)]  # [codes, 2, 2]
    return jnp.maximum((pairs * fits).sum((-2, -1)), MIN_EMISSION)


def _map_block(
    function: Callable[[Tile], Sums],
    layout: Layout,
    track: Track,
    space: StateSpace,
    loci: _Loci,
    pattern_emissions: Array | None,
    block: _Block,
) -> Sums:
    """Apply ``function`` to each tile of one block. ``pattern_emissions`` is [states, patterns]."""
    admixture, tau, by_person = block.people
    if track.haploid:
        second_shares: States = (jnp.ones(len(block.diploid), jnp.float32),)
    else:
        second_shares = tuple(admixture[-1])
    shares = (tuple(admixture[0]), second_shares)

    def on_bin(inputs: tuple[Array, _Loci]) -> Sums:
        codes, bin_loci = inputs
        if tau is None:
            assert bin_loci.jump is not None
            jump: tuple[Array, ...] = (bin_loci.jump,)
        else:
            jump = tuple(jump_probability(gamete, bin_loci.morgans[:, None]) for gamete in tau)
        emission: Array | States | None = bin_loci.snp_emissions
        if pattern_emissions is not None:
            emission = tuple(
                state.at[codes].get(mode="promise_in_bounds") for state in pattern_emissions
            )
        tile = Tile(
            space=space,
            snp_codes=track.snp_codes,
            rows=Rows(codes, jump, emission),
            admixture=shares,
            diploid=block.diploid,
            morgans=bin_loci.morgans,
            first_row=bin_loci.first_row,
            real=bin_loci.real,
            freq=bin_loci.freq,
            by_person=by_person,
            by_locus=bin_loci.by_locus,
        )
        return function(tile)

    by_bin = _map(on_bin, (block.codes, loci), layout.bins_at_once)
    return by_bin._replace(
        people=_sum_first_axis(by_bin.people), total=_sum_first_axis(by_bin.total)
    )


def _people_in_blocks(people: _People, shape: tuple[int, ...], n_populations: int) -> _People:
    """[people, ...] -> [blocks, ..., people]. Padding is filled so that its messages are finite."""
    n_blocks, width = shape

    def in_blocks(array: Array, fill: float = 0) -> Array:
        padding = [(0, n_blocks * width - len(people.admixture))] + [(0, 0)] * (array.ndim - 1)
        padded = jnp.pad(array, padding, constant_values=np.array(fill, array.dtype))
        return jnp.moveaxis(padded.reshape(n_blocks, width, *array.shape[1:]), 1, -1)

    return _People(
        admixture=in_blocks(people.admixture, fill=1 / n_populations),
        tau=None if people.tau is None else in_blocks(people.tau, fill=1),
        by_person=jax.tree.map(in_blocks, people.by_person),
    )


def _out_of_blocks(tree: Any, n_people: int) -> Any:
    """[blocks, ..., people] -> [people, ...], without the padding."""

    def joined(array: Array) -> Array:
        n_blocks, *inner, width = array.shape
        return jnp.moveaxis(array, -1, 1).reshape(n_blocks * width, *inner)[:n_people]

    return jax.tree.map(joined, tree)


def _map(function: Callable[[Any], Sums], inputs: Any, at_once: int) -> Sums:
    """``lax.map``, with no loop in the program if there is a single item."""
    length = len(jax.tree.leaves(inputs)[0])
    if length == 1:
        only = jax.tree.map(lambda array: array[0], inputs)
        return jax.tree.map(lambda array: array[None], function(only))
    return lax.map(function, inputs, batch_size=None if at_once == 1 else min(at_once, length))


def _sum_first_axis(tree: Any) -> Any:
    return jax.tree.map(lambda array: array.sum(0, dtype=array.dtype), tree)
