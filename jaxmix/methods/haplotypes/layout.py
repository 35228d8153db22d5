"""The data as the sampler wants them, padded to a few fixed shapes.

A lane is one chain at one temperature. A slot is a place in a lane's list of clusters.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt

from jaxmix.methods.haplotypes.phases import Phases, ranges
from jaxmix.methods.haplotypes.similarity import neighbours

_LEAST_SLOTS = 32  # so that every cap up to the default shares one compilation


class HaplotypeSpace(NamedTuple):
    """The haplotypes among which centres are chosen, and the limits of the prior."""

    n_haplotypes: Int[Array, ""]
    max_clusters: Int[Array, ""]
    # [centre, haplotype]: remoteness times the number of slots. The last row is for empty slots.
    keys: UInt[Array, "haplotypes+1 haplotypes"]
    frequency: Float[Array, " haplotypes"]
    neighbour: UInt[Array, "haplotypes haplotypes"]  # [j, r]: the r-th nearest to haplotype j
    neighbour_rank: UInt[Array, "haplotypes haplotypes"]  # [j, k]: the r at which k is found
    mu_precision: Float[Array, ""]  # of a normal prior about 0; the paper's flat prior is 0
    wide_precision: Float[Array, " covariates"]  # as in ``CovariateDesign``


class Pairs(NamedTuple):
    """Possible phases: pairs of haplotypes, each with its probability and its unit's outcome."""

    first: Int[Array, " pairs"]
    second: Int[Array, " pairs"]
    probability: Float[Array, " pairs"]
    case: Bool[Array, "pairs lanes"]


class Observations(NamedTuple):
    """The people, in units that have the same phases, covariates and outcome.

    Each lane has its own outcomes, so that lanes can hold different permutations.
    """

    leading: Pairs  # one phase of each unit
    extra: Pairs  # the others
    extra_unit: Int[Array, " pairs"]  # the unit of each of those
    size: Float[Array, "units lanes"]  # people
    basis: Float[Array, "units covariates"]  # orthonormal over people
    information: Float[Array, "haplotypes lanes"]  # rough Fisher information on their log-odds
    case_share: Float[Array, ""]


class Shape(NamedTuple):
    """Padded sizes. Data of one shape share one compilation."""

    haplotypes: int
    units: int
    extra_pairs: int


class Units(NamedTuple):
    """Sets of people who share a term of the likelihood."""

    example: np.ndarray  # [units]: a person of the unit
    case: np.ndarray  # [units, lanes]
    size: np.ndarray  # [units, lanes]: people


def n_slots(max_clusters: int) -> int:
    """A power of two, so that a slot's number fits in the low bits of a key."""
    return max(_LEAST_SLOTS, 1 << (max_clusters - 1).bit_length())


def group_people(phases: Phases, basis: np.ndarray) -> np.ndarray:
    """Number people so that those with the same phases and covariates have the same number."""
    pairs = np.column_stack([phases.first, phases.second, phases.probability])
    offsets = phases.offsets
    numbers: dict[bytes, int] = {}
    groups = []
    for start, stop, covariates in zip(offsets[:-1], offsets[1:], basis, strict=True):
        key = pairs[start:stop].tobytes() + covariates.tobytes()
        groups.append(numbers.setdefault(key, len(numbers)))
    return np.array(groups)


def find_units(group: np.ndarray, case: np.ndarray, *, permuted: bool = False) -> Units:
    """Split groups by ``case[person, lane]``.

    Each group has a unit. One that holds both outcomes keeps its controls there, and has a second
    unit for its cases. With ``permuted`` the units are the same whatever the outcomes.
    """
    _, example, size = np.unique(group, return_index=True, return_counts=True)
    cases = np.column_stack([np.bincount(group, outcomes) for outcomes in case.T])
    controls = size[:, None] - cases
    has_both = np.minimum(cases, controls).max(axis=1) > 0
    mixed = size > 1 if permuted else has_both
    is_case = (cases > 0) & ~mixed[:, None]
    return Units(
        example=np.concatenate([example, example[mixed]]),
        case=np.concatenate([is_case, np.ones_like(is_case[mixed])]),
        size=np.concatenate([np.where(is_case, cases, controls), cases[mixed]]),
    )


def shape_for(phases: Phases, units: Units) -> Shape:
    n_extra = int((np.diff(phases.offsets)[units.example] - 1).sum())
    return Shape(
        haplotypes=_round_up(len(phases.haplotypes), least_step=64),
        units=_round_up(len(units.example), least_step=128),
        extra_pairs=_round_up(n_extra, least_step=128),
    )


def _round_up(size: int, least_step: int) -> int:
    """The padded size.

    Small sizes, where compiling costs more than sampling, fall in few classes. Large ones waste an
    eighth at most.
    """
    step = max(least_step, 1 << max(size.bit_length() - 4, 0))
    n_steps = (size + step - 1) // step
    return max(n_steps, 1) * step


def pad(values: np.ndarray, *sizes: int, fill: float = 0) -> np.ndarray:
    """``values`` with its leading axes lengthened to ``sizes``."""
    padded = np.full((*sizes, *values.shape[len(sizes) :]), fill, values.dtype)
    padded[tuple(slice(length) for length in values.shape)] = values
    return padded


def lay_out_space(
    phases: Phases,
    remoteness: np.ndarray,
    wide_precision: np.ndarray,
    shape: Shape,
    max_clusters: int,
) -> HaplotypeSpace:
    n_haplotypes = len(remoteness)
    size = shape.haplotypes
    slots = n_slots(max_clusters)

    # A key's low bits are left for the slot, which breaks ties: see ``model.tessellate``.
    beyond_all = int(remoteness.max()) + 1
    dtype = np.uint16 if (beyond_all + 1) * slots <= 2**16 else np.uint32
    keys = pad(remoteness.astype(dtype), size + 1, size, fill=beyond_all)
    keys *= dtype(slots)

    order, rank = neighbours(phases.haplotypes)
    return HaplotypeSpace(
        n_haplotypes=jax.device_put(np.int32(n_haplotypes)),
        max_clusters=jax.device_put(np.int32(min(n_haplotypes, max_clusters))),
        keys=jax.device_put(keys),
        frequency=jax.device_put(pad(phases.frequency.astype(np.float32), size)),
        neighbour=jax.device_put(pad(order, size, size)),
        neighbour_rank=jax.device_put(pad(rank, size, size)),
        mu_precision=jax.device_put(np.float32(0)),
        wide_precision=jax.device_put(wide_precision.astype(np.float32)),
    )


def lay_out_observations(
    phases: Phases, basis: np.ndarray, units: Units, shape: Shape
) -> Observations:
    offsets = phases.offsets
    leading_rows = offsets[units.example]
    n_extra = np.diff(offsets)[units.example] - 1
    extra_rows = ranges(leading_rows + 1, n_extra)
    extra_unit = np.repeat(np.arange(len(leading_rows)), n_extra)
    case_share = (units.size * units.case).sum() / units.size.sum()

    # information_j = sum_i E[copies of j in i] (y_i - mean y)^2. The squared residual sums to the
    # information, and gives a haplotype found in rare cases its due.
    squares = units.size * (units.case - case_share) ** 2
    information = np.zeros((shape.haplotypes, squares.shape[1]))
    for rows, weight in [(leading_rows, squares), (extra_rows, squares[extra_unit])]:
        for haplotype in (phases.first, phases.second):
            np.add.at(information, haplotype[rows], weight * phases.probability[rows, None])

    def padded_pairs(
        rows: np.ndarray, case: np.ndarray, size: int, spare_probability: float
    ) -> Pairs:
        probability = phases.probability[rows].astype(np.float32)
        return Pairs(
            first=jax.device_put(pad(phases.first[rows].astype(np.int32), size)),
            second=jax.device_put(pad(phases.second[rows].astype(np.int32), size)),
            probability=jax.device_put(pad(probability, size, fill=spare_probability)),
            case=jax.device_put(pad(case, size)),
        )

    # A spare unit has nobody in it, and a spare extra pair adds nothing to unit 0.
    return Observations(
        leading=padded_pairs(leading_rows, units.case, shape.units, spare_probability=1),
        extra=padded_pairs(
            extra_rows, units.case[extra_unit], shape.extra_pairs, spare_probability=0
        ),
        extra_unit=jax.device_put(pad(extra_unit.astype(np.int32), shape.extra_pairs)),
        size=jax.device_put(pad(units.size.astype(np.float32), shape.units)),
        basis=jax.device_put(pad(basis[units.example].astype(np.float32), shape.units)),
        information=jax.device_put(information.astype(np.float32)),
        case_share=jax.device_put(np.float32(case_share)),
    )
