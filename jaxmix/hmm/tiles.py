"""Running a function on every tile of a track, and adding up what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec
from jaxtyping import Array, Float

from jaxmix.hmm.layout import PEOPLE, Layout, Track
from jaxmix.hmm.patterns import SNP_PAIRS
from jaxmix.hmm.states import States, StateSpace, Step, Steps

# Floors that keep float32 messages finite. Data that the model calls impossible cost log(1e-20) a call.
MIN_EMISSION, MIN_ADMIXTURE, MIN_JUMP = 1e-20, 1e-12, 2.0**-23


class Parameters(NamedTuple):
    """What the likelihood depends on. ``gametes`` is 1 if a person's two share their admixture, else 2."""

    admixture: Float[Array, "people gametes populations"]  # theta
    tau: Float[Array, ""] | Float[Array, "people gametes"]  # arrivals a Morgan
    allele_freqs: Float[Array, "states populations"]  # a SNP's first row is taken to be one minus its second
    x_log_odds: Float[Array, " populations"] | None = None  # of a founder's being female; see ``x_factors``


class TrackParameters(NamedTuple):
    """``Parameters`` as one track's kernel takes them, in float32."""

    admixture: Float[Array, "people gametes populations"]
    tau: Array
    # For SNPs, the frequency of allele 1 [bins, rows, populations]; else each pattern's probability in each state.
    emission: Array


def state_space(track: Track, admixture: Array) -> StateSpace:
    _, gametes, k = admixture.shape
    return StateSpace(k, 1 if track.haploid else k, symmetric=gametes == 1 and not track.ordered)


def shift_odds(admixture: Array, log_odds: Array) -> Array:
    """Admixture on the X, two thirds of which comes from female founders."""
    return admixture * x_factors(admixture, log_odds)


def x_factors(admixture: Array, log_odds: Array) -> Array:
    """Half of a gamete's founders are female, and each population's log odds of being so are ``log_odds`` plus a
    constant. Newton's method finds that constant; its last step alone carries the derivative."""

    def newton(shift: Array, admixture: Array, log_odds: Array) -> Array:
        female = jax.nn.sigmoid(shift + log_odds)
        excess, slope = ((admixture * x).sum(-1, keepdims=True) for x in (female - 0.5, female * (1 - female)))
        return shift - jnp.clip(excess / slope, -1, 1)

    fixed = lax.stop_gradient((admixture, log_odds))
    shift = lax.fori_loop(0, 8, lambda _, x: newton(x, *fixed), -(fixed[0] * fixed[1]).sum(-1, keepdims=True))
    return (1 + jax.nn.sigmoid(newton(shift, admixture, log_odds) + log_odds)) * 2 / 3


def pair_probabilities(track: Track, allele_freqs: Array) -> Float[Array, "pairs first second"]:
    """The probability of each listed pair of alleles, given the ancestries of the two gametes."""
    assert track.patterns is not None
    freqs = jnp.concatenate([allele_freqs, jnp.ones_like(allele_freqs[:1])]).astype(jnp.float32)
    first, second = freqs[track.patterns.rows[:, 0]], freqs[track.patterns.rows[:, 1]]
    return first[:, :, None] * second[:, None, : 1 if track.haploid else None]


def by_pattern(track: Track, by_pair: Array) -> Array:
    assert track.patterns is not None
    n_patterns = len(track.patterns.start) - 1
    return jax.ops.segment_sum(by_pair, track.patterns.pattern, n_patterns, indices_are_sorted=True)


def track_parameters(track: Track, parameters: Parameters) -> TrackParameters:
    admixture = parameters.admixture
    if track.is_x and parameters.x_log_odds is not None:
        admixture = shift_odds(admixture, parameters.x_log_odds)
    if track.patterns is None:
        emission = jnp.asarray(parameters.allele_freqs)[track.first_row + 1].astype(jnp.float32)
    else:
        a, b = np.transpose(state_space(track, admixture).pairs)
        emission = by_pattern(track, pair_probabilities(track, parameters.allele_freqs))[:, a, b]
    admixture = jnp.maximum(admixture.astype(jnp.float32), MIN_ADMIXTURE)
    return TrackParameters(admixture, jnp.asarray(parameters.tau, jnp.float32), emission)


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


def jump_probability(tau: Array, morgans: Array) -> Array:
    finite = jnp.isfinite(morgans)
    return jnp.where(finite, jnp.maximum(-jnp.expm1(-tau * jnp.where(finite, morgans, 0)), MIN_JUMP), 1)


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
