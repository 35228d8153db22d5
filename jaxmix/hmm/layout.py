"""Genotypes cut into tiles of loci by people.

Whole chromosomes are packed into bins of one length, and people into blocks; a tile is one bin of one block. On a CPU
a tile is small, so that the forward values stay in cache for the backward pass. Chromosomes that need the same kernel
form a track: most studies have one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Float, Int

from jaxmix.hmm.patterns import ONE_COPY, SNP_MISSING, Patterns, snp_codes, table_codes

PEOPLE = "people"  # the name of the mesh's one axis
_FEW_CELLS = 200_000  # below this, a second kernel takes longer to compile than it saves
_SHORTEST_BIN = 96


class TileShape(NamedTuple):
    """The most people in a tile, and how many bins are run side by side."""

    people: int
    bins: int

    @classmethod
    def for_device(cls, n_loci: int, n_populations: int) -> TileShape:
        """A CPU wants tiles that fit its cache. A GPU pays for each step of a scan, so it wants few, wide ones."""
        if jax.default_backend() == "cpu":
            return cls(256, 1)
        return cls(max(256, 2**27 // (n_loci * n_populations**2)), n_loci)


def _static() -> Any:
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Track:
    codes: Int[Array, "blocks bins rows people"]
    diploid: Bool[Array, "blocks people"]
    locus: Int[Array, "bins rows"]  # padding has the number of loci
    first_row: Int[Array, "bins rows"]  # of the locus, in the frequency table
    morgans: Float[Array, "bins rows"]  # from the row before; infinite where a chromosome starts; halved on the X
    patterns: Patterns | None  # None when every locus is a SNP
    snp_codes: tuple[int, ...] = _static()  # those that occur, but for "missing"
    search_depth: int = _static()  # bisections that find one pair of a pattern
    haploid: bool = _static()  # nobody has two copies
    ordered: bool = _static()  # the data tell the gametes apart
    is_x: bool = _static()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layout:
    """What ``build_layout`` returns: a pytree that jitted functions take as an argument."""

    tracks: tuple[Track, ...]
    n_people: int = _static()  # a multiple of the number of devices; the people added have no calls
    n_loci: int = _static()
    bins_at_once: int = _static()
    mesh: Mesh | None = _static()


def build_layout(
    calls: np.ndarray,
    n_alleles: np.ndarray,
    n_markers: np.ndarray,
    morgans: np.ndarray,
    *,
    n_populations: int,
    is_x: np.ndarray | None = None,
    phased: bool = False,
    tile: TileShape | None = None,
    mesh: Mesh | None = None,
) -> Layout:
    """Lay out ``calls`` [people, markers, 2] (-1 for no call; -2 for the copy that a haploid lacks).

    ``n_alleles`` is by marker. ``n_markers``, ``morgans`` (from the locus before, infinite at the start of a
    chromosome) and ``is_x`` are by locus; a locus of no markers is just a position. With a ``mesh``, people are split
    over its devices, and each process builds only its own share.
    """
    n_loci, n_devices = len(n_markers), 1 if mesh is None else mesh.size
    tile = tile or TileShape.for_device(n_loci, n_populations)
    marker_start = np.concatenate([[0], np.cumsum(n_markers)])
    markers = [slice(*marker_start[j : j + 2]) for j in range(n_loci)]
    n_states = np.array([n_alleles[own].prod() if n else 0 for own, n in zip(markers, n_markers, strict=True)])
    first_row = np.concatenate([[0], np.cumsum(n_states)])
    simple = (n_markers == 0) | ((n_markers == 1) & (n_states == 2))
    chromosomes = np.split(np.arange(n_loci), np.flatnonzero(np.isinf(morgans[1:])) + 1)
    snp_cells = len(calls) * sum(len(loci) for loci in chromosomes if simple[loci].all())
    tabulate_all = not simple.all() and snp_cells < _FEW_CELLS

    groups: dict[tuple[bool, bool, bytes], list[np.ndarray]] = {}
    for loci in chromosomes:
        diploid = calls[:, min(marker_start[loci[0]], calls.shape[1] - 1), 1] != ONE_COPY
        on_x = is_x is not None and bool(is_x[loci[0]])
        groups.setdefault((on_x, tabulate_all or not simple[loci].all(), diploid.tobytes()), []).append(loci)

    per_device = -(-len(calls) // n_devices)
    people = _block_people(len(calls), per_device, n_devices, tile.people)
    tracks = []
    for (on_x, tabulated, ploidy), members in groups.items():
        diploid, locus = np.frombuffer(ploidy, bool), _pack(members, n_loci)
        typed = np.append(n_markers, 0)[locus] > 0
        encode: Callable[[np.ndarray], np.ndarray]
        present: tuple[int, ...]
        if tabulated:
            by_locus, patterns = table_codes(
                [(j, calls[:, markers[j]], n_alleles[markers[j]], first_row[j]) for j in locus[typed]], phased
            )
            encode, present = partial(np.take, np.stack(by_locus, axis=1), axis=0), ()
        else:
            encode = partial(_encode_snps, calls, marker_start[locus[typed]], phased)
            patterns, present = None, _possible_snp_codes(diploid, phased)
        blank = np.int32(0) if tabulated else np.int8(SNP_MISSING)
        distance = np.append(morgans, np.inf)[locus] / (2 if on_x else 1)
        distance[:, 0] = np.inf
        tracks.append(
            Track(
                codes=_tile_codes(encode, blank, typed, people, mesh),
                diploid=place(np.append(diploid, diploid.any())[people], mesh, by_people=True),
                locus=place(locus.astype(np.int32), mesh),
                first_row=place(np.where(typed, first_row[locus], 0).astype(np.int32), mesh),
                morgans=place(distance.astype(np.float32), mesh),
                patterns=jax.tree.map(lambda array: place(array, mesh), patterns),
                snp_codes=present,
                search_depth=0 if patterns is None else int(np.diff(patterns.start).max() - 1).bit_length(),
                haploid=not diploid.any(),
                ordered=phased or not diploid.all(),
                is_x=on_x,
            )
        )
    return Layout(tuple(tracks), per_device * n_devices, n_loci, tile.bins, mesh)


def place(array: Any, mesh: Mesh | None, by_people: bool = False) -> Array:
    """Put a host array on the devices: split along its first axis, or whole on each."""
    array = np.asarray(array)
    if mesh is None:
        return jax.device_put(array)
    sharding = NamedSharding(mesh, PartitionSpec(PEOPLE) if by_people else PartitionSpec())
    array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def _encode_snps(calls: np.ndarray, markers: np.ndarray, phased: bool, people: np.ndarray) -> np.ndarray:
    return snp_codes(calls[people], phased).take(markers, axis=1)


def _possible_snp_codes(diploid: np.ndarray, phased: bool) -> tuple[int, ...]:
    two_copies = (0, 2, 4, 5) if phased else (0, 1, 2)
    return (two_copies if diploid.any() else ()) + (() if diploid.all() else (6, 7))


def _block_people(n_people: int, per_device: int, n_devices: int, widest: int) -> np.ndarray:
    """The person in each lane of each block; -1 marks padding."""
    blocks = -(-per_device // widest)
    width = -(-per_device // (8 * blocks)) * 8
    lane = np.arange(blocks * width)
    person = np.arange(n_devices)[:, None] * per_device + lane
    return np.where((lane < per_device) & (person < n_people), person, -1).reshape(-1, width)


def _pack(chromosomes: list[np.ndarray], padding: int) -> np.ndarray:
    """Loci [bins, rows], by first-fit decreasing at the bin length that wastes least."""
    chromosomes = sorted(chromosomes, key=len, reverse=True)
    total = sum(map(len, chromosomes))
    shortest = max(len(chromosomes[0]), min(total, _SHORTEST_BIN))

    def fill(length: int) -> list[list[np.ndarray]]:
        bins: list[list[np.ndarray]] = [[] for _ in range(2 * total // length + 1)]
        room = np.full(len(bins), length)
        for loci in chromosomes:
            first = int(np.argmax(room >= len(loci)))
            bins[first].append(loci)
            room[first] -= len(loci)
        return [members for members in bins if members]

    lengths = np.unique(np.linspace(shortest, min(total, 3 * shortest // 2), 24).astype(int))
    length = min(lengths, key=lambda length: length * len(fill(length)))
    rows = [np.concatenate(members) for members in fill(length)]
    length = max(length, 2)  # XLA's CPU back end has got sums over people wrong in a tile of one row
    return np.stack([np.pad(row, (0, length - len(row)), constant_values=padding) for row in rows])


def _tile_codes(
    encode: Callable[[np.ndarray], np.ndarray], blank: Any, typed: np.ndarray, people: np.ndarray, mesh: Mesh | None
) -> Array:
    def build(index: Any) -> np.ndarray:
        blocks = people[index[0]]
        codes = np.full((len(blocks), *typed.shape, people.shape[1]), blank)
        for block, lanes in zip(codes, blocks, strict=True):
            real = lanes[lanes >= 0]
            block[typed, : len(real)] = encode(real).T
        return codes

    if mesh is None:
        return jax.device_put(build((slice(None),)))
    shape = (len(people), *typed.shape, people.shape[1])
    return jax.make_array_from_callback(shape, NamedSharding(mesh, PartitionSpec(PEOPLE)), build)
