"""A table of text cells that knows the file and line of each, so that errors can name them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.dtypes import StringDType

from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io.decode import FilePath
from jaxmix.io.layout import word
from jaxmix.io.numbers import decimal_mark, is_missing, parse_number

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[int, list[str]]  # the number of a line, and its cells

_BLOCK_CELLS = 2000  # few enough that rows are freed before the garbage collector scans them again
_ROWS_FOR_DECIMAL_MARK = 2000  # are searched for a cell that shows the table's mark
_FEW_CELLS = 3  # that differ in a column
_GREATEST_VALUE = 10**12  # of a position, a distance or a count
_DECIMALS_OR_THOUSANDS = re.compile(r"\d[.,]\d{3}$")  # as in 1,234
_GROUPED_INTEGER = re.compile(r"[1-9]\d?\d?([.,]\d{3})+")
_GREATEST_EXACT_INTEGER = 2**53  # in float64


@dataclass(frozen=True, eq=False)
class TextTable:
    """Trimmed cells of text, with the line that each row came from.

    A method's ``column`` is a position or, where its type allows, a name.
    """

    path: str
    header: tuple[str, ...]  # empty if the file has none
    cells: np.ndarray  # str [rows, columns]
    lines: np.ndarray  # int [rows]
    header_line: int | None = None
    separator: str = "\t"
    provenance: Provenance = Provenance()

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str) -> TextTable:
        """A data frame as a table. An index other than the row numbers gives the first columns."""
        titles = [title or "id" for title in frame.index.names]
        if titles == ["id", "id"]:
            titles = ["FID", "IID"]
        is_numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
        if not is_numbered and not set(titles) <= set(frame.columns):
            frame = frame.reset_index(names=titles, allow_duplicates=True)
        texts = frame.astype(object).where(frame.notna(), "NA").map(str)
        cells = texts.to_numpy().astype(StringDType())
        return cls(name, tuple(map(str, frame.columns)), cells, np.arange(1, len(frame) + 1))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error to raise, naming the file and the line of ``row``."""
        return InputError(message, self.path, None if row is None else int(self.lines[row]))

    def header_error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the header's line. It ignores ``row``, to serve as a ``Blame``."""
        return InputError(message, self.path, self.header_line)

    def find(self, *names: str) -> int | None:
        """The column of the first name that is there, ignoring case and punctuation if need be."""
        words = [word(title) for title in self.header]
        for name in names:
            columns = [j for j, title in enumerate(self.header) if title == name]
            if not columns:
                columns = [j for j, title in enumerate(words) if title and title == word(name)]
            if len(columns) > 1:
                raise self.header_error(f"{len(columns)} columns are named {name!r}; rename one")
            if columns:
                return columns[0]
        return None

    def index(self, column: int | str) -> int:
        """The position of a column that must be there."""
        if not isinstance(column, str):
            return column
        position = self.find(column)
        if position is None:
            close = get_close_matches(column, self.header, n=1)
            hint = f"did you mean {close[0]!r}? The" if close else "the"
            raise self.header_error(
                f"there is no column {column!r}; {hint} columns are {some(self.header, 12)}"
            )
        return position

    def name(self, column: int) -> str:
        """What a message calls this column."""
        if self.header and self.header[column]:
            return self.header[column]
        return f"column {column + 1}"

    def text(self, column: int | str) -> list[str]:
        return self.cells[:, self.index(column)].tolist()

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's different cells as they first appear, and each row's place among them."""
        cells = self.cells[:, column]
        place_of: dict[str, int] = {}
        place = np.full(len(cells), -1)
        # A diagnosis has three, which NumPy finds sooner than Python could make their strings.
        while len(place_of) < _FEW_CELLS and (place < 0).any():
            first = int(np.argmax(place < 0))
            place[cells == cells[first : first + 1]] = len(place_of)
            place_of[str(cells[first])] = len(place_of)
        rest = np.flatnonzero(place < 0)
        place[rest] = [place_of.setdefault(cell, len(place_of)) for cell in cells[rest].tolist()]
        return list(place_of), place

    def take_rows(self, index: np.ndarray | slice) -> TextTable:
        return replace(self, cells=self.cells[index], lines=self.lines[index])

    def numbers(self, column: int | str, *, missing: bool = False) -> np.ndarray:
        """A column as finite float64. With ``missing``, NA and its like are allowed, as NaN."""
        column = self.index(column)
        plain = self._plain_numbers(column)
        if plain is not None:
            return plain
        cells, place = self.distinct(column)
        mark = decimal_mark(cells) or self._decimal_mark_of_table(column, cells)
        values = np.full(len(cells), np.nan)
        for number, cell in enumerate(cells):
            if is_missing(cell):
                if missing:
                    continue
                cause = f"{self.name(column)} has no value; it needs a number on every line"
                raise self.error(cause, int(np.argmax(place == number)))
            value = parse_number(cell, mark)
            if value is None or not math.isfinite(value):
                cause = f"{cell!r} in {self.name(column)} {_fault_of_number(cell, mark)}"
                raise self.error(cause, int(np.argmax(place == number)))
            values[number] = value
        return values[place]

    def within_range(self, column: int, values: np.ndarray, meaning: str) -> np.ndarray:
        """A column's ``values``, unless one is so great that sums and products could overflow."""
        too_great = np.flatnonzero((values > _GREATEST_VALUE) | (values < -_GREATEST_VALUE))
        if len(too_great):
            row = too_great[0]
            cause = f"{self.cells[row, column]} in {self.name(column)} is too great for {meaning}"
            raise self.error(f"{cause}; mend it", row)
        return values

    def _plain_numbers(self, column: int) -> np.ndarray | None:
        """The column as NumPy reads it, which is quick; or None if that could be wrong."""
        if self.separator == ";":  # decimal commas are usual there, so 1.234 may be over a thousand
            return None
        try:
            values = self.cells[:, column].astype(np.float64)
        except ValueError:
            return None
        # NumPy also reads nan, inf and 1_000.
        if not np.isfinite(values).all() or "_" in "".join(self.text(column)):
            return None
        return values

    def _decimal_mark_of_table(self, column: int, cells: Iterable[str]) -> str:
        """The decimal mark for a column, whose ``cells`` do not show their own."""
        doubtful = next(filter(_DECIMALS_OR_THOUSANDS.search, cells), None)
        if doubtful is None:
            return "."
        mark = "," if "," in doubtful else "."
        mark_elsewhere = decimal_mark(self.cells[:_ROWS_FOR_DECIMAL_MARK].ravel().tolist())
        is_usual = mark == "." or self.separator == ";"
        if mark == mark_elsewhere or (mark_elsewhere is None and is_usual):
            return mark
        raise self.error(
            f"{doubtful!r} in {self.name(column)} could have a decimal mark or a thousands "
            "separator; save the file with decimal points and no thousands separators",
            self.text(column).index(doubtful),
        )

    def integers(self, column: int | str) -> np.ndarray:
        """A column as int64. 1,234 and 1.234 are both over a thousand, and 2.0 and 1e6 will do."""
        column = self.index(column)
        cells = self.cells[:, column]
        try:
            return cells.astype(np.int64)
        except (ValueError, OverflowError):
            ungrouped = np.array(
                [_without_digit_groups(cell) for cell in cells.tolist()], dtype=StringDType()
            )
        values = replace(self, header=(self.name(column),), cells=ungrouped[:, None]).numbers(0)
        not_whole = np.flatnonzero(
            (values != np.round(values)) | (np.abs(values) > _GREATEST_EXACT_INTEGER)
        )
        if len(not_whole):
            row = not_whole[0]
            raise self.error(f"{cells[row]!r} in {self.name(column)} is not a whole number", row)
        return values.astype(np.int64)


def _fault_of_number(cell: str, mark: str) -> str:
    other_mark = "," if mark == "." else "."
    if parse_number(cell, mark) is None and parse_number(cell, other_mark) is not None:
        return "mixes decimal points and commas; use one"
    return "is not a number; mend it or write NA"


def _without_digit_groups(cell: str) -> str:
    return re.sub(r"[.,]", "", cell) if _GROUPED_INTEGER.fullmatch(cell) else cell


def _wrong_width(count: int, width: int, standard: str) -> str:
    if count < width:
        mend = "fill the gap with NA, or check that the file is not truncated"
    else:
        mend = "remove the extra, or quote a value that holds the separator"
    fields = "1 field" if count == 1 else f"{count} fields"
    return f"{fields}, but {standard} {width}; {mend}"


def stack_rows(
    rows: Iterable[Row], width: int, path: FilePath, *, standard: str, ragged: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The ``cells`` and ``lines`` of a ``TextTable``, from rows that must have ``width`` cells.

    Empty cells beyond the width are dropped, and if ``ragged`` a short row is padded. The error
    for any other row says where the width comes from, in a ``standard`` such as "the header has".
    """
    cell_blocks: list[np.ndarray] = [np.empty((0, width), dtype=StringDType())]
    line_blocks = [np.empty(0, np.int64)]
    rows = iter(rows)
    while block := list(islice(rows, _BLOCK_CELLS // width + 1)):
        for number, cells in block:
            if len(cells) == width:
                continue
            if any(cells[width:]) or (len(cells) < width and not ragged):
                raise InputError(_wrong_width(len(cells), width, standard), path, number)
            cells[:] = of_width(cells, width)
        cell_blocks.append(np.array([cells for _, cells in block], dtype=StringDType()))
        line_blocks.append(np.array([number for number, _ in block]))
    lines = np.concatenate(line_blocks)
    # Tables are read by column, which in a wide one is slow unless each column lies together.
    by_column = np.empty((len(lines), width), StringDType(), order="F")
    return np.concatenate(cell_blocks, out=by_column), lines


def of_width(cells: list[str], width: int) -> list[str]:
    """The cells, cut or padded with empty ones."""
    return cells[:width] + [""] * (width - len(cells))
