"""The data as the sampler wants them: padded to a few fixed shapes, with a lane for each chain at each temperature."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt

from jaxmix.methods.haplotypes.phases import Phases, ranges
from jaxmix.methods.haplotypes.similarity import neighbours

SLOT_BLOCK = 4  # cluster slots are searched this many at a time


class HaplotypeSpace(NamedTuple):
    """The haplotypes among which centres are chosen, and the limits of the prior."""

    n_haplotypes: Int[Array, ""]
    max_clusters: Int[Array, ""]
    keys: UInt[Array, "haplotypes+1 haplotypes"]  # remoteness times ``key_radix``; the last row is for empty slots
    frequency: Float[Array, " haplotypes"]
    neighbour: UInt[Array, "haplotypes haplotypes"]
    neighbour_rank: UInt[Array, "haplotypes haplotypes"]
    mu_precision: Float[Array, ""]  # of a normal prior about 0; the paper's flat prior is 0
    wide_precision: Float[Array, " covariates"]  # as in ``Design``


class Pairs(NamedTuple):
    first: Int[Array, " pairs"]
    second: Int[Array, " pairs"]
    probability: Float[Array, " pairs"]
    case: Bool[Array, "pairs lanes"]


class Observations(NamedTuple):
    """A unit is a set of people with the same phases, covariates and outcome. Each lane has its own outcomes."""

    leading: Pairs  # one phase of each unit
    extra: Pairs  # the others
    extra_unit: Int[Array, " pairs"]
    size: Float[Array, "units lanes"]  # people
    basis: Float[Array, "units covariates"]  # orthonormal over people
    information: Float[Array, "haplotypes lanes"]  # rough Fisher information on each haplotype's log-odds
    case_share: Float[Array, ""]


class Shape(NamedTuple):
    """Padded sizes. Data of one shape share one compilation."""

    haplotypes: int
    units: int
    extra_pairs: int


class Units(NamedTuple):
    example: np.ndarray  # [units]: a person of the unit
    case: np.ndarray  # [units, lanes]
    size: np.ndarray  # [units, lanes]: people


def n_slots(max_clusters: int) -> int:
    return max(32, 1 << (max_clusters - 1).bit_length())


def _padded(size: int, least: int) -> int:
    """Small sizes, where compiling costs more than sampling, fall in few classes; large ones waste at most 1/8."""
    step = max(least, 1 << max(size.bit_length() - 4, 0))
    return max(-(-size // step), 1) * step


def group_people(phases: Phases, basis: np.ndarray) -> np.ndarray:
    """Number people so that those with the same phases and covariates have the same number."""
    rows = np.column_stack([phases.first, phases.second, phases.probability])
    offsets = phases.offsets
    seen: dict[bytes, int] = {}
    keys = (rows[a:b].tobytes() + x.tobytes() for a, b, x in zip(offsets[:-1], offsets[1:], basis, strict=True))
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def find_units(group: np.ndarray, case: np.ndarray, *, permuted: bool = False) -> Units:
    """Split groups by ``case[person, lane]``. With ``permuted`` the units are the same whatever the outcomes."""
    _, example, size = np.unique(group, return_index=True, return_counts=True)
    cases = np.column_stack([np.bincount(group, column) for column in case.T])
    controls = size[:, None] - cases
    mixed = (size if permuted else 2 * np.minimum(cases, controls).max(axis=1)) > 1
    is_case = (cases > 0) & ~mixed[:, None]
    return Units(
        np.concatenate([example, example[mixed]]),
        np.concatenate([is_case, np.ones_like(is_case[mixed])]),
        np.concatenate([np.where(is_case, cases, controls), cases[mixed]]),
    )


def shape_for(phases: Phases, units: Units) -> Shape:
    extra = int((np.diff(phases.offsets)[units.example] - 1).sum())
    return Shape(_padded(len(phases.haplotypes), 64), _padded(len(units.example), 128), _padded(extra, 128))


def _pad(values: np.ndarray, *sizes: int, fill: float = 0) -> np.ndarray:
    padded = np.full((*sizes, *values.shape[len(sizes) :]), fill, values.dtype)
    padded[tuple(slice(n) for n in values.shape)] = values
    return padded


def lay_out_space(
    phases: Phases, table: np.ndarray, wide_precision: np.ndarray, shape: Shape, max_clusters: int
) -> HaplotypeSpace:
    """``table`` is from ``similarity.remoteness``. A key's low bits are left for the slot, which breaks ties."""
    n, size, radix = len(table), shape.haplotypes, n_slots(max_clusters)
    farthest = int(table.max()) + 1
    dtype = np.uint16 if (farthest + 1) * radix <= 2**16 else np.uint32
    keys = _pad(table.astype(dtype), size + 1, size, fill=farthest)
    keys *= dtype(radix)
    order, rank = (jax.device_put(_pad(part, size, size)) for part in neighbours(phases.haplotypes))
    limits = jax.device_put((np.int32(n), np.int32(min(n, max_clusters))))
    frequency = jax.device_put(_pad(phases.frequency.astype(np.float32), size))
    flat, wide = jax.device_put((np.float32(0), wide_precision.astype(np.float32)))
    return HaplotypeSpace(limits[0], limits[1], jax.device_put(keys), frequency, order, rank, flat, wide)


def lay_out_observations(phases: Phases, basis: np.ndarray, units: Units, shape: Shape) -> Observations:
    offsets = phases.offsets
    leading, n_extra = offsets[units.example], np.diff(offsets)[units.example] - 1
    extra, extra_unit = ranges(leading + 1, n_extra), np.repeat(np.arange(len(leading)), n_extra)
    share = (units.size * units.case).sum() / units.size.sum()

    # The squared residual sums to the information, and gives a haplotype found in rare cases its due.
    squares = units.size * (units.case - share) ** 2
    information = np.zeros((shape.haplotypes, squares.shape[1]))
    for rows, weight in (leading, squares), (extra, squares[extra_unit]):
        for haplotype in phases.first, phases.second:
            np.add.at(information, haplotype[rows], weight * phases.probability[rows, None])

    def pairs(rows: np.ndarray, case: np.ndarray, size: int, spare_probability: float) -> Pairs:
        first, second = (_pad(haplotype[rows].astype(np.int32), size) for haplotype in (phases.first, phases.second))
        probability = _pad(phases.probability[rows].astype(np.float32), size, fill=spare_probability)
        return Pairs(*jax.device_put((first, second, probability, _pad(case, size))))

    rest = (
        _pad(extra_unit.astype(np.int32), shape.extra_pairs),
        _pad(units.size.astype(np.float32), shape.units),
        _pad(basis[units.example].astype(np.float32), shape.units),
        information.astype(np.float32),
        np.float32(share),
    )
    return Observations(
        pairs(leading, units.case, shape.units, 1),
        pairs(extra, units.case[extra_unit], shape.extra_pairs, 0),
        *jax.device_put(rest),
    )
