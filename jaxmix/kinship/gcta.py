"""GCTA's genetic relationship matrices, which PLINK writes too. They hold twice the kinship.

``.grm.id`` lists the people. ``.grm.bin`` has the lower triangle row by row as float32; ``.grm.gz``
(PLINK 2's ``.grm``) has it as lines of two places from 1, the number of SNPs and the value; and
``.grm.sp`` has two places from 0 and the value, for the diagonal and the related pairs alone.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.data.provenance import Log
from jaxmix.io.decode import require_file
from jaxmix.io.layout import word
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table
from jaxmix.kinship.listing import Listing, Sieve
from jaxmix.kinship.pairs import Entries
from jaxmix.kinship.text import table_blocks, values_of

_MATRIX_ENDINGS = (".grm.sp", ".grm.sp.gz", ".grm.bin", ".grm.gz", ".grm")  # the quickest first
_SIDE_ENDING = re.compile(r"\.grm(\.id|\.N\.bin)?$")
_VALUES_AT_ONCE = 1_000_000
_VALUE = np.dtype("<f4")
_MEND_FILES = "check that the file is not truncated, and that both are of one run"


def gcta_matrix(path: Path) -> Path | None:
    """The matrix of a set that is named by any of its files or by their prefix, if it is one."""
    if path.name.endswith(_MATRIX_ENDINGS) and os.path.isfile(path):
        return path
    if os.path.isfile(path) and not _SIDE_ENDING.search(path.name):
        return None
    prefix = _SIDE_ENDING.sub("", str(path))
    for ending in _MATRIX_ENDINGS:
        if os.path.isfile(prefix + ending):
            return Path(prefix + ending)
    if os.path.isfile(path):
        raise InputError("no .grm.sp, .grm.bin or .grm.gz of this name is beside it; add it", path)
    return None


def read_gcta(path: Path, log: Log) -> Listing:
    id_path = path.with_name(path.name.rpartition(".grm")[0] + ".grm.id")
    if not id_path.is_file():
        raise InputError(f"its people are listed in {id_path.name}; put that beside it", path)
    people = _read_people(id_path, log)
    sieve = Sieve(str(path))
    read = _binary_entries if path.suffix == ".bin" else _text_entries
    for entries in read(path, people, log):
        sieve.add(entries)
    listing = Listing(people, sieve, is_doubled=True, is_gcta=True)
    check_unique(listing.names.shown, "sample ID", people.error)
    return listing


def _read_people(path: Path, log: Log) -> TextTable:
    table = read_table(path, header=False)  # PLINK's own header is a comment
    log.add(table.provenance)
    if word(table.cells[0, 0]) in ("fid", "iid") and "iid" in map(word, table.cells[0]):
        table = table.take_rows(slice(1, None))
    return replace(table, cells=table.cells[:, :2])


def _triangle(n_rows: int) -> int:
    """The number of entries in the first rows of a lower triangle, with its diagonal."""
    return n_rows * (n_rows + 1) // 2


def _binary_entries(path: Path, people: TextTable, log: Log) -> Iterator[Entries]:
    n_people = len(people)
    n_bytes = require_file(path).stat().st_size
    expected_bytes = _triangle(n_people) * _VALUE.itemsize
    if n_bytes != expected_bytes:
        raise InputError(
            f"it has {n_bytes:,} bytes, but the {n_people:,} people of {people.path} need "
            f"{expected_bytes:,}; {_MEND_FILES}",
            path,
        )
    log.file(path)
    step = max(_VALUES_AT_ONCE // n_people, 1)
    for start in range(0, n_people, step):
        log.progress(f"reading {path}", _triangle(start) / _triangle(n_people))
        rows = np.arange(start, min(start + step, n_people))
        one = np.repeat(rows, rows + 1)
        other = np.concatenate([np.arange(row + 1) for row in rows])
        try:
            values = np.fromfile(path, _VALUE, len(one), offset=_triangle(start) * _VALUE.itemsize)
        except OSError as error:
            raise InputError(f"it cannot be read ({error.strerror})", path) from None
        with np.errstate(invalid="ignore"):  # a damaged file may hold a signalling NaN
            values = values.astype(float)
        yield Entries(one, other, values)


def _text_entries(path: Path, people: TextTable, log: Log) -> Iterator[Entries]:
    is_sparse = ".sp" in path.suffixes[-2:]
    width = 3 if is_sparse else 4
    first_place = 0 if is_sparse else 1
    has_diagonal = np.zeros(len(people), bool)
    for table in table_blocks(path, (), log):
        if table.width != width:
            raise table.error(f"it has {table.width} columns, but GCTA's format has {width}", 0)
        one = _places(table, 0, first_place, people)
        other = _places(table, 1, first_place, people)
        has_diagonal[one[one == other]] = True
        yield Entries(one, other, values_of(table, width - 1))

    # Each person's row ends with the diagonal, so a file that was cut short lacks the last ones.
    if has_diagonal.any() and not has_diagonal[-1]:
        raise InputError(
            f"it has the diagonal of only {has_diagonal.sum():,} of the {len(people):,} people of "
            f"{people.path}; {_MEND_FILES}",
            path,
        )


def _places(table: TextTable, column: int, first_place: int, people: TextTable) -> np.ndarray:
    places = table.integers(column) - first_place
    outside = np.flatnonzero((places < 0) | (places >= len(people)))
    if len(outside):
        raise table.error(
            f"there is no person {table.cells[outside[0], column]}, since this format numbers the "
            f"{len(people):,} of {people.path} from {first_place}; check that both are of one run",
            outside[0],
        )
    return places
