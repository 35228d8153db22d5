"""The files of a dense study: its SNPs, its calls and its panel, each read a stretch at a time.

A file is mapped only for as long as one read takes, so no more of it stays in memory. None is
written through a map, since on a full disk that ends in a signal.
"""

from __future__ import annotations

import filecmp
import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Literal
from zipfile import BadZipFile

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.dense import DenseData
from jaxmix.data.genotypes import pack_calls, split_calls, unpack_calls
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.sites import runs
from jaxmix.io.atomic import link_or_copy, replacing_file
from jaxmix.io.write_errors import writing_to

# The parts that reading makes, and those that the first fit adds.
SNPS = "snps.npz"
CALLS = "calls.npy"
PANEL = "panel.npy"
EMISSIONS = "emissions.npy"
ORIENTATION = "orientation.npy"  # only of phased calls
LEARNT = "learnt.npz"
_PARTS = (SNPS, CALLS, PANEL, EMISSIONS, ORIENTATION, LEARNT)

# It is part of a study's digest. Raise it whenever the same files would give other emissions, so
# that a new fit does not reuse old ones.
_METHOD_VERSION = b"3"

PIECE_PEOPLE = 128  # whose calls lie together in the file
PANEL_MISSING = 2  # in the place of a panel's allele

# A call takes three bits. The first two are its alleles, unless the third is set.
_CALL_OF_CODE = np.array(
    [
        [0, 0],
        [1, 0],
        [0, 1],
        [1, 1],
        [MISSING, MISSING],
        [MISSING, HAPLOID],
        [0, HAPLOID],
        [1, HAPLOID],
    ],
    np.int8,
)
_CODE_BITS = 3
_ZEROS_AT_ONCE = 2**22


def keep(made: Path, dense: DenseData, part: str) -> None:
    """Move a new file to its place, unless its like is there: other folders may have links to that."""
    path = dense.path(part)
    if not (path.exists() and filecmp.cmp(made, path, shallow=False)):
        made.replace(path)


def save_arrays(path: Path, **arrays: Any) -> None:
    """An ``npz`` file that appears whole or not at all."""
    with replacing_file(path) as partial:
        np.savez(partial, **arrays)


def save_array(path: Path, array: np.ndarray) -> None:
    """The same for an ``npy`` file. ``np.save`` would not say why a write failed."""
    with replacing_file(path) as partial, partial.open("wb") as file:
        write_header(file, array.dtype.type, array.shape)
        file.write(np.ascontiguousarray(array).data)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as file:
        return dict(file)


def mapped(dense: DenseData, part: str) -> np.ndarray:
    """One of the ``npy`` files, read only."""
    try:
        return np.load(dense.path(part), mmap_mode="r")
    except (OSError, ValueError) as error:
        raise _lost(dense, part) from error


def load_part(dense: DenseData, part: str) -> dict[str, np.ndarray]:
    """One of the ``npz`` files."""
    try:
        return load_arrays(dense.path(part))
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise _lost(dense, part) from error


def emissions_of(dense: DenseData) -> np.ndarray:
    """Those of the study's people. If they are all the file's people, it is only mapped."""
    emissions = mapped(dense, EMISSIONS)
    is_everybody = np.array_equal(dense.rows, np.arange(len(emissions)))
    return emissions if is_everybody else emissions[dense.rows]


def _lost(dense: DenseData, part: str) -> InputError:
    return InputError(
        "this file of the dense study is absent or damaged; put it back, or remove the files "
        "dense-* and fit again",
        dense.path(part),
    )


def link_files(dense: DenseData, directory: Path) -> None:
    """Put the study's files in another folder too. On one file system that takes no more space."""
    for part in _PARTS:
        source = dense.path(part)
        if part == ORIENTATION and not source.exists():
            continue
        if not source.exists():
            raise _lost(dense, part)
        link_or_copy(source, directory / source.name)


def _bit_planes(codes: np.ndarray, n_bits: int) -> np.ndarray:
    """uint8 codes [..., n] as [..., bits, n / 8]."""
    return np.stack([np.packbits(codes & (1 << bit), axis=-1) for bit in range(n_bits)], axis=-2)


def _from_bit_planes(planes: np.ndarray) -> np.ndarray:
    bits = np.unpackbits(planes, axis=-1)
    codes = bits[..., 0, :].copy()
    for bit in range(1, planes.shape[-2]):
        codes += bits[..., bit, :] * np.uint8(1 << bit)
    return codes


def calls_bytes(n_people: int, n_snps: int) -> int:
    return -(-n_people // PIECE_PEOPLE) * n_snps * _CODE_BITS * PIECE_PEOPLE // 8


def create_calls(path: Path, n_people: int, n_snps: int) -> None:
    shape = (-(-n_people // PIECE_PEOPLE), n_snps, _CODE_BITS, PIECE_PEOPLE // 8)
    _create(path, shape)


def create_panel(path: Path, n_haplotypes: int, n_snps: int) -> None:
    _create(path, (n_snps, 2, -(-n_haplotypes // 8)))


def _create(path: Path, shape: tuple[int, ...]) -> None:
    """The zeros are written out, so that a lack of room is found before the long reading."""
    with _writing_in_staging(path, "wb") as file:
        write_header(file, np.uint8, shape)
        n_bytes = math.prod(shape)
        for start in range(0, n_bytes, _ZEROS_AT_ONCE):
            file.write(bytes(min(_ZEROS_AT_ONCE, n_bytes - start)))


@contextmanager
def _writing_in_staging(path: Path, mode: Literal["wb", "r+b"]) -> Iterator[BinaryIO]:
    """The file is in a temporary subfolder, so a failure names the folder above, which the user gave."""
    with writing_to(path.parent.parent), path.open(mode) as file:
        yield file


def _write_rows(path: Path, snps: np.ndarray, pieces: np.ndarray) -> None:
    """Put ``pieces`` [pieces, snps, ...] in a file of bytes that has those axes, for all its SNPs."""
    row_bytes = math.prod(pieces.shape[2:])
    consecutive = runs(snps - np.arange(len(snps)))
    with _writing_in_staging(path, "r+b") as file:
        np.lib.format.read_magic(file)
        shape, _, _ = np.lib.format.read_array_header_1_0(file)
        header_bytes = file.tell()
        piece_bytes = math.prod(shape) // len(pieces)
        for number, piece in enumerate(pieces):
            for run in consecutive:
                file.seek(header_bytes + number * piece_bytes + int(snps[run.start]) * row_bytes)
                file.write(piece[run].tobytes())


def write_header(file: BinaryIO, dtype: type, shape: tuple[int, ...]) -> None:
    """That of an ``npy`` file, whose values then follow in their order."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def write_calls(path: Path, snps: np.ndarray, calls: np.ndarray, *, phased: bool) -> None:
    """Put in the ``calls`` [snps, people, 2] of these SNPs. A half call is taken as missing."""
    code_of_call = np.full((4, 4), 4, np.uint8)  # negative calls index from the end
    code_of_call[_CALL_OF_CODE[:, 0], _CALL_OF_CODE[:, 1]] = np.arange(len(_CALL_OF_CODE))
    if not phased:
        code_of_call[1, 0] = code_of_call[0, 1]
    first, second = split_calls(calls)
    codes = code_of_call.ravel().take((first & 3) << 2 | (second & 3))

    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % PIECE_PEOPLE)))
    by_piece = codes.reshape(len(snps), -1, PIECE_PEOPLE).swapaxes(0, 1)
    _write_rows(path, snps, _bit_planes(by_piece, _CODE_BITS))


def read_calls(file: np.ndarray, snps: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Calls [snps, people, 2] as the genotype file wrote them, from the mapped ``file``."""
    pieces, piece_of_person = np.unique(people // PIECE_PEOPLE, return_inverse=True)
    codes = _from_bit_planes(file[np.ix_(pieces, snps)]).swapaxes(0, 1).reshape(len(snps), -1)
    codes = codes.take(piece_of_person * PIECE_PEOPLE + people % PIECE_PEOPLE, axis=1)
    return unpack_calls(pack_calls(_CALL_OF_CODE).take(codes))


def write_panel(path: Path, snps: np.ndarray, alleles: np.ndarray) -> None:
    """Put in the ``alleles`` [snps, haplotypes] of these SNPs; a negative one is missing."""
    codes = np.where(alleles < 0, PANEL_MISSING, alleles).astype(np.uint8)
    _write_rows(path, snps, _bit_planes(codes, 2)[None])


@dataclass(frozen=True, eq=False)
class Snps:
    """Every SNP of the study, and how haplotype copying uses them."""

    markers: Markers
    used: np.ndarray  # the SNPs that copying sees, in order
    panel_row: np.ndarray  # of each of those, in the panel's file
    panel_swapped: np.ndarray  # marks those whose allele 1 is the panel's allele 0
    counts: AlleleCounts  # the panel's at every SNP, of the study's allele 1; 0 where it is unused
    panel_sizes: np.ndarray  # each ancestry's haplotypes
    window_starts: np.ndarray  # among ``used``
    middles: np.ndarray  # each window's middle SNP, among ``used``
    haploid: np.ndarray  # [2, people]: on the autosomes, and on the X
    phased: bool

    def save(self, path: Path) -> None:
        with _writing_in_staging(path, "wb") as file:
            np.savez(file, allow_pickle=False, **self._arrays())

    def digest(self, *files: Path) -> str:
        """Of these SNPs, and of the files of calls and of the panel."""
        digest = hashlib.sha256(_METHOD_VERSION)
        for array in self._arrays().values():
            # Another machine's last bits do not count as a change.
            digest.update((array.astype(np.float32) if array.dtype == float else array).data)
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:16]

    def _arrays(self) -> dict[str, np.ndarray]:
        markers = self.markers
        arrays = {
            "names": _as_lines(markers.names.tolist()),
            "chrom": _as_lines(markers.chrom.tolist()),
            "alleles": _as_lines([allele for pair in markers.alleles for allele in pair]),
            "cm": markers.cm,
            "bp": markers.bp,
            "ones": self.counts.ones.astype(np.int32),
            "total": self.counts.total.astype(np.int32),
        }
        arrays |= {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}

    @classmethod
    def load(cls, dense: DenseData) -> Snps:
        arrays = load_part(dense, SNPS)
        alleles = _from_lines(arrays["alleles"])
        markers = Markers(
            names=np.array(_from_lines(arrays["names"]), object),
            chrom=np.array(_from_lines(arrays["chrom"])),
            cm=arrays["cm"],
            alleles=tuple(zip(alleles[::2], alleles[1::2], strict=True)),
            joined=np.zeros(len(arrays["cm"]), bool),
            bp=arrays["bp"],
        )
        fields: dict[str, Any] = {name: arrays[name] for name in _PLAIN_FIELDS}
        fields["phased"] = bool(arrays["phased"].item())
        return cls(markers=markers, counts=AlleleCounts(arrays["ones"], arrays["total"]), **fields)

    @property
    def n_people(self) -> int:
        return self.haploid.shape[1]

    @cached_property
    def used_cm(self) -> np.ndarray:
        return self.markers.cm[self.used]

    @cached_property
    def window_edges(self) -> np.ndarray:
        """Window w has the SNPs ``used[edges[w]:edges[w + 1]]``."""
        return np.append(self.window_starts, len(self.used))

    @cached_property
    def window_snps(self) -> np.ndarray:
        """Each window's middle SNP, among all the SNPs."""
        return self.used[self.middles]

    @cached_property
    def chromosomes(self) -> list[slice]:
        """The windows of each."""
        return runs(self.markers.chrom[self.window_snps])

    def is_x(self, windows: slice) -> bool:
        return bool(self.markers.chrom[self.window_snps[windows.start]] == "X")


_PLAIN_FIELDS = (
    "used",
    "panel_row",
    "panel_swapped",
    "panel_sizes",
    "window_starts",
    "middles",
    "haploid",
    "phased",
)


def _as_lines(texts: list[str]) -> np.ndarray:
    """Text of a fixed width would give every name the room of the longest."""
    return np.frombuffer("\n".join(texts).encode(), np.uint8)


def _from_lines(lines: np.ndarray) -> list[str]:
    return lines.tobytes().decode().split("\n")


@dataclass(frozen=True, eq=False)
class DenseFiles:
    """Reads a dense study's calls and panel."""

    dense: DenseData
    snps: Snps

    @classmethod
    def open(cls, dense: DenseData) -> DenseFiles:
        return cls(dense, Snps.load(dense))

    def calls(self, snps: np.ndarray, people: np.ndarray) -> np.ndarray:
        """[snps, people, 2] as ``Genotypes`` has them. A call of the wrong ploidy is missing."""
        first, second = split_calls(read_calls(mapped(self.dense, CALLS), snps, people))
        on_x = self.snps.markers.chrom[snps] == "X"
        haploid = self.snps.haploid[:, people][on_x.astype(int)]

        written_haploid = second == HAPLOID
        if haploid.any() or written_haploid.any():
            impossible = np.where(haploid, ~written_haploid & (first != second), written_haploid)
            first[impossible] = MISSING
            second[impossible] = MISSING
            second[haploid] = HAPLOID
        return np.stack([first, second], axis=-1)

    def panel(self, used: slice) -> np.ndarray:
        """The panel's alleles [snps, haplotypes] at some of the SNPs in use, or ``PANEL_MISSING``."""
        planes = mapped(self.dense, PANEL)[self.snps.panel_row[used]]
        alleles = _from_bit_planes(planes)[:, : self.snps.panel_sizes.sum()]
        swapped = self.snps.panel_swapped[used, None] & (alleles != PANEL_MISSING)
        return alleles ^ swapped
