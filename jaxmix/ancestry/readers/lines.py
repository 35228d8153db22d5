"""Tables with a row for each position and columns for each person, read as bytes.

``io.decode.read_lines`` does not serve here. It decodes lines that are mostly skipped, and it
refuses a file that expands as far as ancestry does, which hardly changes from one SNP to the next.
"""

from __future__ import annotations

import codecs
import io
import math
import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers import cells
from jaxmix.ancestry.readers.source import WRITE_AGAIN, Report, wrong_width
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import READ_ERRORS, first_bytes, open_decompressed, read_lines, unreadable
from jaxmix.io.numbers import is_missing
from jaxmix.io.source import chromosome
from jaxmix.io.tsv import restore
from jaxmix.io.vcf_damage import check_not_truncated

LINES_ABOVE_HEADER = 20  # a key, and a few comments

_MOST_LINE_BYTES = 2**28  # a file with no line ends must not fill the memory
_MOST_POSITION = 1e12
_BUFFER_BYTES = 2**20
_LINES_A_REPORT = 64
_LONE_RETURN = re.compile(rb"\r[^\r\n]")
_SPACED_TITLES = re.compile(r"\bn snps\b|\bphysical position\b")
# The lines in which RFMix, Gnomix and FLARE name the ancestries.
_KEY = re.compile(rb'"?#(Subpopulation order/codes|reference_panel_population|#ANCESTRY=)')


def numbered_lines(path: Path, report: Report | None = None) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, with their line ends."""
    start = first_bytes(path)
    is_utf8 = b"\0" not in start and not _LONE_RETURN.search(start)
    lines = _raw_lines(path, report) if is_utf8 else _recoded_lines(path)
    for number, line in lines:
        if not line.isspace():
            yield number, line.removeprefix(codecs.BOM_UTF8)


def _raw_lines(path: Path, report: Report | None) -> Iterator[tuple[int, bytes]]:
    try:
        with open_decompressed(path) as contents:
            size = os.fstat(contents.fileno()).st_size
            stream = io.BufferedReader(contents, _BUFFER_BYTES)  # type: ignore[type-var]
            number = 0
            while line := stream.readline(_MOST_LINE_BYTES):
                number += 1
                if len(line) == _MOST_LINE_BYTES:
                    cause = f"the line is over the limit of {_MOST_LINE_BYTES:,} bytes"
                    raise InputError(
                        f"{cause}, so the file is damaged; {WRITE_AGAIN}", path, number
                    )
                if report is not None and number % _LINES_A_REPORT == 0:
                    report(os.lseek(contents.fileno(), 0, os.SEEK_CUR) / size)
                yield number, line
    except READ_ERRORS as error:
        raise unreadable(path, error) from None


def _recoded_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    """The slow way, for UTF-16 and old line ends. It also refuses a binary file."""
    for number, line in read_lines(path, warnings=[]):
        yield number, line.encode() + b"\n"


def as_text(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("cp1252", "replace")


def as_name(cell: str) -> str:
    """A name without the quotation marks or apostrophe that guarded it; see ``text.name_cells``."""
    name = cell.strip()
    if len(name) > 1 and name[0] == name[-1] == '"':
        name = name[1:-1].replace('""', '"')
    return restore(name)


@lru_cache(maxsize=1024)
def as_chromosome(cell: bytes) -> str:
    return chromosome(as_name(as_text(cell)))


class Line(NamedTuple):
    """A row of a table."""

    number: int
    leading: list[bytes]  # the cells that come before the people's
    cells: bytes  # the people's, with tabs between them


class Table:
    """A file whose header has been read.

    Attributes:
        keys: the numbered lines above the header that name the ancestries.
        header_line: the number of the header's line.
    """

    def __init__(self, path: Path, header: re.Pattern[bytes], n_leading: int, log: Log) -> None:
        self.path = path
        self.keys: list[tuple[int, str]] = []
        self._header = header
        self._n_leading = n_leading
        self._log = log

        self.header_line, line = self._find_header()
        self._has_tabs = b"\t" in line
        self._header_hash = hash(line.rstrip())
        self._titles = self._split_header(line)
        self._n_cells = len(self._titles)

    def _find_header(self) -> tuple[int, bytes]:
        # A VCF may have any number of lines that begin with ##.
        n_others = 0
        for number, line in numbered_lines(self.path):
            if self._header.match(line):
                return number, line
            if _KEY.match(line):
                self.keys.append((number, as_text(line).strip()))
            n_others += not line.startswith(b"##")
            if n_others > LINES_ABOVE_HEADER:
                break
        raise InputError(
            "the line that names the people is missing, or lacks the program's titles with tabs "
            f"between them; {WRITE_AGAIN}",
            self.path,
        )

    def _split_header(self, line: bytes) -> list[str]:
        text = as_text(line).rstrip()
        if self._has_tabs:
            return text.split("\t")[self._n_leading :]
        return _SPACED_TITLES.sub("title", text).split()[self._n_leading :]

    def take_titles(self) -> list[str]:
        """The header's cells for the people. They can be very many, so the table forgets them."""
        titles = self._titles
        self._titles = []
        return titles

    def lines(self, report: Report | None = None) -> Iterator[Line]:
        """The rows. Only the last one's cells are counted here, since most are never parsed."""
        row = None
        line = b""
        for number, line in numbered_lines(self.path, report):
            if number <= self.header_line:
                continue
            if line.startswith(b"#") or self._header.match(line):
                self._check_repeated_header(number, line)
                continue
            row = self._split(number, line)
            yield row
        if row is None:
            raise InputError(
                f"there is a header but no rows, so the file is truncated; {WRITE_AGAIN}", self.path
            )
        self.check_width(row)
        if not line.endswith((b"\n", b"\r")):
            self._check_unfinished(row)
        check_not_truncated(self.path, self._n_cells)

    def _split(self, number: int, line: bytes) -> Line:
        if not self._has_tabs:
            line = b"\t".join(line.split())
        *leading, people = line.split(b"\t", self._n_leading)
        if len(leading) < self._n_leading:
            raise wrong_width(len(leading) + 1, self._n_leading + self._n_cells, self.path, number)
        people = people.rstrip(b"\r\n ")
        # A tab at the end is padding, unless it leaves the last person's cell empty.
        if people.endswith(b"\t") and people.count(b"\t") >= self._n_cells:
            people = people.rstrip(b"\t")
        return Line(number, leading, people)

    def _check_repeated_header(self, number: int, line: bytes) -> None:
        """Files that were joined end to end can be read if their headers are the same."""
        if self._header.match(line):
            is_same = hash(line.rstrip()) == self._header_hash
        elif _KEY.match(line):
            is_same = any(as_text(line).strip() == key for _, key in self.keys)
        else:
            return  # a comment
        if not is_same:
            raise InputError(
                "a second header has other people or ancestries than the first, or another order; "
                "give the files separately, without joining them",
                self.path,
                number,
            )

    def _check_unfinished(self, last: Line) -> None:
        """Every program ends its last line, so this one was either cut or edited."""
        *earlier, cell = last.cells.rsplit(b"\t", 2)
        has_fewer_fields = any(
            cell.count(mark) < before.count(mark)
            for before in earlier[-1:]
            for mark in (b":", b",")
        )
        if not cell or cell.endswith((b",", b":")) or has_fewer_fields:
            cause = "the last cell is cut short, so the file is truncated"
            raise InputError(f"{cause}; {WRITE_AGAIN}", self.path, last.number)
        self._log.warn(
            f"{self.path}: its last line has no line end. Check that the file is not truncated."
        )

    def check_width(self, line: Line) -> None:
        n_found = self._n_leading + line.cells.count(b"\t") + 1
        n_expected = self._n_leading + self._n_cells
        if n_found != n_expected:
            raise wrong_width(n_found, n_expected, self.path, line.number)

    def numbers(self, line: Line, ids: Sequence[str]) -> np.ndarray:
        """The people's cells: uint8 if each is one digit, or else float32 with NaN for missing."""
        values = cells.of_one_width(line.cells, self._n_cells)
        if values is not None:
            return values
        self.check_width(line)
        try:
            return cells.of_any_width(line.cells)
        except cells.NotANumber as error:
            name = some([ids[error.index * len(ids) // self._n_cells]])
            raise InputError(f"{name} has {error.fault}", self.path, line.number) from None

    def position(self, line: Line, column: int) -> float:
        """A leading cell as a number, or NaN if it is missing."""
        cell = line.leading[column].strip(b' "')
        try:
            value = float(cell)
        except ValueError:
            value = math.inf
        if abs(value) < _MOST_POSITION:
            return value
        if is_missing(as_text(cell)):
            return math.nan
        raise self._not_a_position(line, column)

    def base_pairs(self, line: Line, column: int) -> int:
        value = self.position(line, column)
        if not value >= 0 or value % 1:
            raise self._not_a_position(line, column)
        return int(value)

    def _not_a_position(self, line: Line, column: int) -> InputError:
        shown = some([as_text(line.leading[column])])
        cause = f"{shown!r} in column {column + 1} is not a position"
        return InputError(f"{cause}; mend it, or {WRITE_AGAIN}", self.path, line.number)
