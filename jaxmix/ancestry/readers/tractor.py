"""Tractor's copies of each ancestry at each SNP, which are in a file for each ancestry."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers import copies
from jaxmix.ancestry.readers.lines import (
    Line,
    Table,
    as_chromosome,
    as_name,
    as_text,
)
from jaxmix.ancestry.readers.source import (
    NO_BP,
    WRITE_AGAIN,
    Layout,
    Report,
    Row,
    Source,
    names_in_key,
    numbered_names,
)
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.text import read_table
from jaxmix.io.tsv import restore

HEADER = re.compile(rb'"?#?CHROM"?\s+"?POS"?\s+"?ID"?\s+"?REF"?\s+"?ALT"?\s(?!"?QUAL)', re.I)

_FILE_NAME = re.compile(r"(.*)anc(\d{1,3})(?!\d)(.*?hapcount.*?)(\.(b?gz|bz2|xz))?")
_EXTRACT_AGAIN = "extract the tracts again"


class SetName(NamedTuple):
    """What the names of one set's files share: all but the ancestry's code and any compression."""

    folder: Path
    before: str
    after: str


def _parts(path: Path) -> tuple[SetName, int] | None:
    parts = _FILE_NAME.fullmatch(path.name)
    if parts is None:
        return None
    return SetName(path.parent.resolve(), parts[1], parts[3]), int(parts[2])


def file_sets(paths: Sequence[Path]) -> list[list[Path]]:
    """The sets that these files belong to, each complete and in the order of its codes."""
    sets: dict[SetName, dict[int, Path]] = {}
    for path in paths:
        parts = _parts(path)
        if parts is None:
            raise InputError(
                "it has Tractor's columns, but only its name can say what it holds; name the "
                "files of copies as Tractor does: PREFIX.anc0.hapcount.txt, and so on",
                path,
            )
        name, code = parts
        other = sets.setdefault(name, {}).setdefault(code, path)
        if other != path:
            raise InputError(f"{other} holds the same ancestry; give only one of the two", path)
    return [_with_siblings(name, given) for name, given in sets.items()]


def _with_siblings(name: SetName, given: dict[int, Path]) -> list[Path]:
    first = given[min(given)]
    by_code = dict(given)
    for path in sorted(first.parent.glob("*hapcount*")):
        parts = _parts(path)
        if parts is not None and parts[0] == name:
            by_code.setdefault(parts[1], path)
    codes = range(max(2, max(by_code) + 1))
    absent = [f"{name.before}anc{code}{name.after}" for code in codes if code not in by_code]
    if absent:
        raise InputError(
            f"{some(absent)} is not beside it; Tractor writes a file for each ancestry, and all "
            "are needed",
            first,
        )
    return [by_code[code] for code in codes]


def _names_in_table(first_file: Path, log: Log) -> tuple[str, ...] | None:
    """The ancestries in the table that jaxmix writes beside its own files, if it is there."""
    parts = _parts(first_file)
    assert parts is not None
    path = first_file.with_name(f"{parts[0].before}ancestries.tsv")
    if not path.is_file():
        return None
    table = read_table(path)
    log.add(table.provenance)
    codes = table.integers("code").tolist()
    names = map(restore, table.text("population"))
    entries = [f"{name}={code}" for name, code in zip(names, codes, strict=True)]
    return names_in_key(entries, path, line=None)


class TractorFiles(Source):
    """The files of one set, read side by side."""

    layout = Layout.TRACTOR

    def __init__(self, paths: Sequence[Path], ancestries: Sequence[str] | None, log: Log) -> None:
        self._tables = [Table(path, HEADER, n_leading=5, log=log) for path in paths]
        first, *others = self._tables
        ids = list(map(as_name, first.take_titles()))
        for table in others:
            if list(map(as_name, table.take_titles())) != ids:
                cause = f"its people are not those of {first.path.name}, in the same order"
                raise InputError(f"{cause}; {_EXTRACT_AGAIN}", table.path, table.header_line)

        listed = _names_in_table(first.path, log)
        if listed and ancestries and tuple(ancestries) != listed:
            log.warn(
                f"The ancestries of {first.path} are {some(listed)} in the table beside it, but "
                f"are called {some(ancestries)}, as --ancestries says."
            )
        names = ancestries or listed
        if names and len(names) != len(paths):
            raise InputError(
                f"its set has {counted(len(paths), 'file')}, one for each ancestry, but the "
                f"ancestries are {some(names)}; add the files that are missing, or mend the names",
                first.path,
            )
        self.has_names = bool(names)
        populations = names or numbered_names(len(paths))
        super().__init__(first.path, ids, populations, first.header_line)
        self.files = paths

    def rows(self, report: Report) -> Iterator[Row]:
        first, *others = self._tables
        for lines in zip_longest(first.lines(report), *(table.lines() for table in others)):
            self._check_same_site(lines)
            line = lines[0]
            # jaxmix writes NA for loci that have only genetic positions.
            bp = NO_BP if line.leading[1] == b"NA" else first.base_pairs(line, 1)
            chrom = as_chromosome(line.leading[0])
            name = as_name(as_text(line.leading[2]))
            yield Row(line.number, chrom, bp, math.nan, math.nan, name, cells=lines)

    def _check_same_site(self, lines: Sequence[Line | None]) -> None:
        pairs = zip(self._tables, lines, strict=True)
        longest, model = next((table, line) for table, line in pairs if line is not None)
        for table, line in zip(self._tables, lines, strict=True):
            if line is None:
                cause = f"it ends before line {model.number:,} of {longest.path.name}"
                raise InputError(f"{cause}, so it is truncated; {WRITE_AGAIN}", table.path)
            if line.leading[:2] != model.leading[:2] and not self._is_same_place(line, model):
                cause = f"the position is not that in line {model.number:,} of {longest.path.name}"
                raise InputError(f"{cause}; {_EXTRACT_AGAIN}", table.path, line.number)

    @staticmethod
    def _is_same_place(line: Line, other: Line) -> bool:
        is_same_chromosome = as_chromosome(line.leading[0]) == as_chromosome(other.leading[0])
        return is_same_chromosome and line.leading[1].strip(b' "') == other.leading[1].strip(b' "')

    def _copies(self, row: Row) -> np.ndarray:
        pairs = zip(self._tables, row.cells, strict=True)
        counts = np.stack([table.numbers(line, self.ids) for table, line in pairs])
        mend = (
            f"if there are more than {len(counts)} ancestries, put the others' files beside it, "
            f"or else {_EXTRACT_AGAIN}"
        )
        return copies.from_counts(counts, row.chrom, mend)
