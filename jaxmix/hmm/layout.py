"""Genotypes cut into tiles of loci by people.

Whole chromosomes are packed into bins of one length, and people into blocks; a tile is one bin of
one block. On a CPU a tile is small, so that the forward values stay in cache for the backward pass.
Chromosomes that need the same kernel form a track: most studies have one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmix.data.dense import EMISSION_OF_ONE
from jaxmix.data.tile_sizes import CPU_TILE_PEOPLE, accelerator_tile_people
from jaxmix.hmm.patterns import (
    ONE_COPY,
    SNP_MISSING,
    Patterns,
    possible_snp_codes,
    snp_codes,
    table_codes,
)

PEOPLE = "people"  # the name of the mesh's one axis

_FEW_CELLS = 200_000  # below this, a second kernel takes longer to compile than it saves
_SHORTEST_BIN = 96  # loci; short chromosomes share a bin of at least this length
_TOLERABLE_PADDING = 1 / 8  # of the loci
_SMALL_ACCELERATOR_BYTES = 4 * 10**9  # supposed of one that does not say what it has
_VECTOR_WIDTH = 16  # float32 lanes of AVX-512; a block's width is a multiple of it


class TileShape(NamedTuple):
    people: int  # the most in a tile
    bins: int  # how many are run side by side

    @classmethod
    def for_device(cls, n_loci: int, n_populations: int) -> TileShape:
        """Tiles that fit a CPU's cache; or few wide ones for a GPU, which pays for each step."""
        if jax.default_backend() == "cpu":
            return cls(people=CPU_TILE_PEOPLE, bins=1)
        people = accelerator_tile_people(accelerator_bytes(), n_loci, n_populations)
        return cls(people=people, bins=n_loci)


def accelerator_bytes() -> int:
    """The memory that JAX may use on each device, if that is not a CPU."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    return statistics.get("bytes_limit", _SMALL_ACCELERATOR_BYTES)


def static() -> Any:
    """A field of a pytree that is part of the compiled program, and so must be hashable."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Track:
    """The chromosomes that share a kernel."""

    # A SNP's code, or a pattern's number. A window has its emission for each unordered pair of
    # ancestries, as the upper half of a float32.
    codes: Int[Array, "blocks bins rows people"] | Int[Array, "blocks bins rows pairs people"]
    diploid: Bool[Array, "blocks people"]
    locus: Int[Array, "bins rows"]  # padding has the number of loci
    first_row: Int[Array, "bins rows"]  # of the locus, in the frequency table
    # From the row before; infinite where a chromosome starts; halved on the X.
    morgans: Float[Array, "bins rows"]
    patterns: Patterns | None  # None when every locus is a SNP, or a window
    snp_codes: tuple[int, ...] = static()  # those that can occur, but for "missing"
    search_depth: int = static()  # bisections that find one pair of a pattern
    haploid: bool = static()  # nobody has two copies
    ordered: bool = static()  # the data tell the gametes apart
    is_x: bool = static()

    @property
    def has_windows(self) -> bool:
        """Its emissions are given, and do not depend on allele frequencies."""
        return self.patterns is None and not self.snp_codes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layout:
    """What ``build_layout`` returns: a pytree that jitted functions take as an argument."""

    tracks: tuple[Track, ...]
    n_people: int = static()  # a multiple of the number of devices; the people added have no calls
    n_loci: int = static()
    bins_at_once: int = static()
    mesh: Mesh | None = static()


class _Genome(NamedTuple):
    """A study's calls and map, with where each locus lies among the markers and the frequencies."""

    calls: np.ndarray  # [people, markers, 2]
    phased: bool
    n_alleles: np.ndarray  # [markers]
    n_markers: np.ndarray  # [loci]
    morgans: np.ndarray  # [loci]
    n_states: np.ndarray  # [loci]: alleles or haplotypes; 0 for a position without a marker
    first_marker: np.ndarray  # [loci + 1]
    first_row: np.ndarray  # [loci + 1]: in the frequency table
    emissions: np.ndarray | None  # [people, markers, pairs], if each marker stands for a window

    def markers_of(self, locus: int) -> slice:
        return slice(self.first_marker[locus], self.first_marker[locus + 1])


class _TrackKind(NamedTuple):
    """What the chromosomes of a track have in common."""

    is_x: bool
    tabulated: bool  # loci have patterns, and not the codes of SNPs
    diploid: bytes  # a bool for each person, in a form that can be hashed


def build_layout(
    calls: np.ndarray,
    n_alleles: np.ndarray,
    n_markers: np.ndarray,
    morgans: np.ndarray,
    *,
    n_populations: int,
    is_x: np.ndarray | None = None,
    phased: bool = False,
    emissions: np.ndarray | None = None,
    tile: TileShape | None = None,
    mesh: Mesh | None = None,
) -> Layout:
    """Lay out ``calls`` [people, markers, 2] (-1 for no call; -2 for a haploid's absent copy).

    ``n_alleles`` is by marker. ``n_markers``, ``morgans`` (from the locus before, infinite at the
    start of a chromosome) and ``is_x`` are by locus; a locus of no markers is just a position. With
    a ``mesh``, people are split over its devices, and each process builds only its own share.

    With ``emissions`` [people, markers, unordered pairs of ancestries], each marker stands for a
    window, and its calls show only who is haploid.
    """
    n_loci = len(n_markers)
    tile = tile or TileShape.for_device(n_loci, n_populations)

    first_marker = np.concatenate([[0], np.cumsum(n_markers)])
    alleles_by_locus = np.split(n_alleles, first_marker[1:])[:n_loci]
    n_states = np.array([alleles.prod() if len(alleles) else 0 for alleles in alleles_by_locus])
    first_row = np.concatenate([[0], np.cumsum(n_states)])
    genome = _Genome(
        calls, phased, n_alleles, n_markers, morgans, n_states, first_marker, first_row, emissions
    )

    n_devices = 1 if mesh is None else mesh.size
    per_device = _divide_up(len(calls), n_devices)
    people = _block_people(len(calls), per_device, n_devices, tile.people)
    tracks = tuple(
        _build_track(genome, kind, chromosomes, people, mesh)
        for kind, chromosomes in _group_chromosomes(genome, is_x).items()
    )
    return Layout(
        tracks, n_people=per_device * n_devices, n_loci=n_loci, bins_at_once=tile.bins, mesh=mesh
    )


def place(array: ArrayLike, mesh: Mesh | None, by_people: bool = False) -> Array:
    """Put a host array on the devices: split along its first axis, or whole on each."""
    on_host = np.asarray(array)
    if mesh is None:
        return jax.device_put(on_host)
    sharding = NamedSharding(mesh, PartitionSpec(PEOPLE) if by_people else PartitionSpec())
    on_host = on_host.astype(jax.dtypes.canonicalize_dtype(on_host.dtype))
    return jax.make_array_from_callback(on_host.shape, sharding, lambda index: on_host[index])


def _group_chromosomes(
    genome: _Genome,
    is_x: np.ndarray | None,
) -> dict[_TrackKind, list[np.ndarray]]:
    """The chromosomes of each track, each as its loci."""
    n_people, n_markers, _ = genome.calls.shape
    starts = np.flatnonzero(np.isinf(genome.morgans[1:])) + 1
    chromosomes = np.split(np.arange(len(genome.n_markers)), starts)

    is_snp = (genome.n_markers == 1) & (genome.n_states == 2)
    needs_table = (genome.n_markers > 0) & ~is_snp
    snp_cells = n_people * sum(len(loci) for loci in chromosomes if not needs_table[loci].any())
    tabulate_all = needs_table.any() and snp_cells < _FEW_CELLS

    groups: dict[_TrackKind, list[np.ndarray]] = {}
    for loci in chromosomes:
        # A person's ploidy is the same all along a chromosome, so one marker tells it.
        marker = min(genome.first_marker[loci[0]], n_markers - 1)
        kind = _TrackKind(
            is_x=is_x is not None and bool(is_x[loci[0]]),
            tabulated=bool(tabulate_all or needs_table[loci].any()),
            diploid=(genome.calls[:, marker, 1] != ONE_COPY).tobytes(),
        )
        groups.setdefault(kind, []).append(loci)
    return groups


def _build_track(
    genome: _Genome,
    kind: _TrackKind,
    chromosomes: list[np.ndarray],
    people: np.ndarray,
    mesh: Mesh | None,
) -> Track:
    diploid = np.frombuffer(kind.diploid, bool)
    locus = _pack(chromosomes, padding=len(genome.n_markers))

    # Padding indexes one past the last locus, or the last person; what is appended is its value.
    typed = np.append(genome.n_markers, 0)[locus] > 0
    diploid_by_block = np.append(diploid, diploid.any())[people]
    morgans = np.append(genome.morgans, np.inf)[locus]
    morgans[:, 0] = np.inf
    if kind.is_x:  # tau is halved there
        morgans = morgans / 2

    patterns = None
    most_pairs = 1
    possible_codes: tuple[int, ...] = ()
    if genome.emissions is not None:
        codes = _window_tiles(genome, locus, typed, people, mesh)
    elif kind.tabulated:
        codes, patterns = _pattern_tiles(genome, locus, typed, people, mesh)
        most_pairs = int(np.diff(patterns.start).max())
    else:
        codes = _snp_tiles(genome, locus, typed, people, mesh)
        possible_codes = possible_snp_codes(diploid, genome.phased)
    return Track(
        codes=codes,
        diploid=place(diploid_by_block, mesh, by_people=True),
        locus=place(locus.astype(np.int32), mesh),
        first_row=place(np.where(typed, genome.first_row[locus], 0).astype(np.int32), mesh),
        morgans=place(morgans.astype(np.float32), mesh),
        patterns=jax.tree.map(lambda array: place(array, mesh), patterns),
        snp_codes=possible_codes,
        search_depth=(most_pairs - 1).bit_length(),
        haploid=not diploid.any(),
        # A window's emission has already summed over which gamete has which ancestry.
        ordered=(genome.phased and genome.emissions is None) or not diploid.all(),
        is_x=kind.is_x,
    )


def _snp_tiles(
    genome: _Genome,
    locus: np.ndarray,
    typed: np.ndarray,
    people: np.ndarray,
    mesh: Mesh | None,
) -> Array:
    markers = genome.first_marker[locus[typed]]

    def encode(block: np.ndarray) -> np.ndarray:
        return snp_codes(genome.calls[block], genome.phased).take(markers, axis=1)

    return _tile_codes(encode, np.array(SNP_MISSING, np.int8), typed, people, mesh)


def _window_tiles(
    genome: _Genome,
    locus: np.ndarray,
    typed: np.ndarray,
    people: np.ndarray,
    mesh: Mesh | None,
) -> Array:
    emissions = genome.emissions
    assert emissions is not None
    windows = genome.first_marker[locus[typed]]
    no_call = np.full(emissions.shape[-1], EMISSION_OF_ONE)
    return _tile_codes(lambda block: emissions[block][:, windows], no_call, typed, people, mesh)


def _pattern_tiles(
    genome: _Genome, locus: np.ndarray, typed: np.ndarray, people: np.ndarray, mesh: Mesh | None
) -> tuple[Array, Patterns]:
    loci = []
    for j in locus[typed]:
        markers = genome.markers_of(j)
        loci.append((j, genome.calls[:, markers], genome.n_alleles[markers], genome.first_row[j]))
    by_locus, patterns = table_codes(loci, genome.phased)
    codes = np.stack(by_locus, axis=1)
    no_call = np.array(0, np.int32)
    tiled = _tile_codes(lambda block: codes.take(block, axis=0), no_call, typed, people, mesh)
    return tiled, patterns


def _tile_codes(
    encode: Callable[[np.ndarray], np.ndarray],
    no_call: np.ndarray,
    typed: np.ndarray,
    people: np.ndarray,
    mesh: Mesh | None,
) -> Array:
    """``Track.codes``, a block at a time. ``encode`` gives a block's [people, typed loci, ...]."""
    n_blocks, width = people.shape
    block_shape = (*typed.shape, *no_call.shape, width)

    def build(index: Any) -> np.ndarray:
        blocks = people[index[0]]
        codes = np.full((len(blocks), *block_shape), no_call[..., None])
        for block_codes, lanes in zip(codes, blocks, strict=True):
            real = lanes[lanes >= 0]  # padding comes last
            block_codes[typed, ..., : len(real)] = np.moveaxis(encode(real), 0, -1)
        return codes

    if mesh is None:
        return jax.device_put(build((slice(None),)))
    sharding = NamedSharding(mesh, PartitionSpec(PEOPLE))
    return jax.make_array_from_callback((n_blocks, *block_shape), sharding, build)


def _divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def _block_people(n_people: int, per_device: int, n_devices: int, widest: int) -> np.ndarray:
    """The person in each lane of each block, [blocks, lanes]; -1 marks padding."""
    blocks_per_device = _divide_up(per_device, widest)
    width = _divide_up(per_device, _VECTOR_WIDTH * blocks_per_device) * _VECTOR_WIDTH
    lane = np.arange(blocks_per_device * width)
    person = np.arange(n_devices)[:, None] * per_device + lane
    return np.where((lane < per_device) & (person < n_people), person, -1).reshape(-1, width)


def _round_length(length: int) -> int:
    """The next of 8, 16, ..., 128, 144, 160, ...: eight lengths to each doubling.

    It must never be 1: XLA's CPU back end has got sums over people wrong in a tile of one row.
    """
    step = max(8, 2 ** (length.bit_length() - 4))
    return _divide_up(length, step) * step


def _pack(chromosomes: list[np.ndarray], padding: int) -> np.ndarray:
    """Loci [bins, rows], by first-fit decreasing.

    The bins have a round length, so that similar maps get one shape: the shortest that needs little
    padding, or else the one that needs least.
    """
    chromosomes = sorted(chromosomes, key=len, reverse=True)
    n_loci = sum(map(len, chromosomes))

    def first_fit(length: int) -> list[list[np.ndarray]]:
        most_bins = 2 * n_loci // length + 1  # at most one is left half empty
        bins: list[list[np.ndarray]] = [[] for _ in range(most_bins)]
        room = np.full(most_bins, length)
        for loci in chromosomes:
            first = int(np.argmax(room >= len(loci)))
            bins[first].append(loci)
            room[first] -= len(loci)
        return [members for members in bins if members]

    shortest = max(len(chromosomes[0]), min(n_loci, _SHORTEST_BIN))
    lengths = [_round_length(shortest)]
    while lengths[-1] < min(n_loci, 3 * shortest // 2):
        lengths.append(_round_length(lengths[-1] + 1))

    def excess_padding(length: int) -> float:
        return max(length * len(first_fit(length)) / n_loci - 1, _TOLERABLE_PADDING)

    n_rows = min(lengths, key=excess_padding)
    bins = [np.concatenate(members) for members in first_fit(n_rows)]
    return np.stack(
        [np.pad(loci, (0, n_rows - len(loci)), constant_values=padding) for loci in bins]
    )
