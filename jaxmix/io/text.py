"""The one reader of text tables and spreadsheets. Every text input goes through ``read_table``."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io import layout
from jaxmix.io.decode import FilePath, is_workbook, read_lines, workbook_rows
from jaxmix.io.numbers import decimal_mark, is_missing, parse_number

_Row = tuple[int, list[str]]

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 60, 500_000
_BLOCK_CELLS = 2000  # few enough that rows are freed before the garbage collector scans them again
_COMMON_HEADER_WORDS = frozenset({"id", "iid", "fid", "locus", "locusname", "locusnames", "chrom"})


@dataclass(frozen=True, eq=False)
class TextTable:
    """Trimmed cells of text, with the line that each row came from."""

    path: str
    header: tuple[str, ...]  # empty if the file has none
    cells: np.ndarray  # str [rows, columns]
    lines: np.ndarray  # int [rows]
    header_line: int | None = None
    separator: str = "\t"
    provenance: Provenance = Provenance()

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error to raise, naming the file and the line of ``row``."""
        return InputError(message, self.path, None if row is None else int(self.lines[row]))

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is present, ignoring case and punctuation if need be."""
        words = [layout.word(name) for name in self.header]
        for name in names:
            found = [j for j, title in enumerate(self.header) if title == name]
            found = found or [j for j, title in enumerate(words) if title and title == layout.word(name)]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}; rename one", self.path, self.header_line)
            if found:
                return found[0]
        return None

    def index(self, column: int | str) -> int:
        """The position of a column that must be there."""
        if not isinstance(column, str):
            return column
        found = self.find(column)
        if found is None:
            close = get_close_matches(column, self.header, 1)
            hint = f"did you mean {close[0]!r}? The" if close else "the"
            message = f"there is no column {column!r}; {hint} columns are {some(self.header, 12)}"
            raise InputError(message, self.path, self.header_line)
        return found

    def name(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else f"column {column + 1}"

    def text(self, column: int | str) -> list[str]:
        return self.cells[:, self.index(column)].tolist()

    def take_rows(self, index: np.ndarray | slice) -> TextTable:
        return replace(self, cells=self.cells[index], lines=self.lines[index])

    def numbers(self, column: int | str, *, missing: bool = False) -> np.ndarray:
        """A column as finite float64. With ``missing``, NA and its like are allowed, and become NaN."""
        j = self.index(column)
        try:
            values = self.cells[:, j].astype(np.float64)
            if self.separator != ";" and np.isfinite(values).all() and not any("_" in c for c in self.text(j)):
                return values
        except ValueError:
            pass
        cells = self.text(j)
        mark = decimal_mark(cells) or self._mark_of_table(j)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if is_missing(cell):
                if missing:
                    continue
                raise self.error(f"{self.name(j)} has no value; it needs a number on every line", row)
            value = parse_number(cell, mark)
            if value is None or not np.isfinite(value):
                mixed = parse_number(cell, "," if mark == "." else ".") is not None and value is None
                cause = "mixes decimal points and commas; use one" if mixed else "is not a number; mend it or write NA"
                raise self.error(f"{cell!r} in {self.name(j)} {cause}", row)
            values[row] = value
        return values

    def _mark_of_table(self, column: int) -> str:
        """The decimal mark for a column that does not show its own."""
        cells = self.text(column)
        doubtful = next((row for row, cell in enumerate(cells) if re.search(r"\d[.,]\d{3}$", cell)), None)
        if doubtful is None:
            return "."
        cell, mark = cells[doubtful], decimal_mark(self.cells[:2000].ravel().tolist())
        own = "," if "," in cell else "."
        if mark == own or (mark is None and (own == "." or self.separator == ";")):
            return own
        raise self.error(
            f"{cell!r} in {self.name(column)} could have a decimal mark or a thousands separator; "
            "save the file with decimal points and no thousands separators",
            doubtful,
        )

    def integers(self, column: int | str) -> np.ndarray:
        j = self.index(column)
        cells = self.cells[:, j]
        try:
            return cells.astype(np.int64)
        except (ValueError, OverflowError):
            plain = [re.sub(r"[.,]", "", c) if re.fullmatch(r"[1-9]\d?\d?([.,]\d{3})+", c) else c for c in self.text(j)]
        whole = replace(self, header=(self.name(j),), cells=np.array(plain, dtype=StringDType())[:, None])
        values = whole.numbers(0)
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**53))[:1]:
            raise self.error(f"{cells[row]!r} in {self.name(j)} is not a whole number", row)
        return values.astype(np.int64)

    @classmethod
    def from_frame(cls, frame: Any, name: str) -> TextTable:
        """A pandas data frame as a table. An index other than the row numbers becomes the first column."""
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            frame = frame.reset_index(names=frame.index.name or "id")
        cells = frame.astype(object).where(frame.notna(), "NA").map(str).to_numpy().astype(StringDType())
        return cls(name, tuple(map(str, frame.columns)), cells, np.arange(1, len(frame) + 1))


def _split_rows(lines: Iterator[tuple[int, str]], separator: str, path: FilePath) -> Iterator[_Row]:
    for number, line in lines:
        if layout.is_comment(line):
            continue
        if '"' in line:
            for _ in range(50):
                if not layout.ends_inside_quotes(line, separator):
                    break
                line += " " + next(lines, (0, ""))[1]
            else:
                raise InputError("a quotation mark is never closed; close or remove it", path, number)
        cells = layout.split(line, separator)
        if any(cells):
            yield number, cells


def _text_rows(path: FilePath, warnings: list[str]) -> tuple[Iterator[_Row], str, list[tuple[int, str]]]:
    """The rows, their separator, and the first lines as they were written."""
    lines = read_lines(path, warnings)
    start: list[tuple[int, str]] = []
    sample: list[str] = []
    declared = None
    for number, line in lines:
        if not sample and (match := re.fullmatch(r'"?sep=(.)"?[,; \t]*', line)):
            declared = match[1]
            continue
        start.append((number, line))
        if line.strip(' \t,;"') and not layout.is_comment(line):
            sample.append(line)
            if len(sample) >= _SAMPLE_LINES or (len(sample) > 6 and sum(map(len, sample)) > _SAMPLE_CHARACTERS):
                break
    separator = declared or (layout.find_separator(sample) if sample else ",")
    filled = (item for item in chain(start, lines) if item[1].strip(' \t,;"') or '"' in item[1])
    return _split_rows(filled, separator, path), separator, start


def _header_above(start: list[tuple[int, str]], first: _Row, separator: str, is_data: bool) -> _Row | None:
    """A header that is commented out, or separated otherwise than the rows, on the line above the first of them."""
    for number, line in [(n, text) for n, text in start if n < first[0] and text.strip(' \t,;"')][-1:]:
        if is_data or re.match(r"#(FID|IID|CHROM|ID|sample)\b", line, re.IGNORECASE):
            for candidate in (separator, layout.WHITESPACE):
                cells = layout.split(line.lstrip("# "), candidate)
                if len(cells) == len(first[1]):
                    return number, cells
    return None


def stack_rows(
    rows: Iterable[_Row], width: int, ragged: bool, path: FilePath, model: str
) -> tuple[np.ndarray, np.ndarray]:
    blocks: list[np.ndarray] = [np.empty((0, width), dtype=StringDType())]
    lines = [np.empty(0, np.int64)]
    rows = iter(rows)
    while block := list(islice(rows, _BLOCK_CELLS // width + 1)):
        for number, cells in block:
            if len(cells) != width:
                if any(cells[width:]) or (len(cells) < width and not ragged):
                    count = len(cells)
                    mend = "fill the gap with NA, or check that the file is not truncated"
                    mend = mend if count < width else "remove the extra, or quote a value that holds the separator"
                    message = f"{count} field{'s' * (count != 1)}, but {model} {width}; {mend}"
                    raise InputError(message, path, number)
                cells[:] = cells[:width] + [""] * (width - len(cells))
        blocks.append(np.array([cells for _, cells in block], dtype=StringDType()))
        lines.append(np.array([number for number, _ in block]))
    return np.concatenate(blocks), np.concatenate(lines)


def _filled_length(cells: Sequence[str]) -> int:
    return max(j + 1 for j, cell in enumerate(cells) if cell)


def _has_row_names(header: list[str], rows: Sequence[_Row]) -> bool:
    """Whether the header lacks only the first column's name, as when R writes row names."""
    names = [cells[0] for _, cells in rows]
    if any(len(cells) != len(header) + 1 for _, cells in rows) or len(set(names)) < len(names):
        return False
    return names == [str(i + 1) for i in range(len(names))] or not any(map(layout.is_value, names))


def read_table(
    path: FilePath, *, header: bool | None = True, header_words: Collection[str] = (), ragged: bool = False
) -> TextTable:
    """Read a table from text (plain or compressed, in any common encoding) or from an xlsx workbook.

    The separator is found from the contents. Titles, ``#`` comments, and empty rows and columns are skipped.

    Args:
        header: True if the table must have one, False if it has none, None to decide from the contents.
        header_words: names (lower case, letters and digits only) that mark a line as the header. A table that holds
            no numbers needs them when ``header`` is None.
        ragged: pad short rows, and a short header, with empty cells instead of refusing them.
    """
    warnings: list[str] = []
    rows: Iterator[_Row]
    if is_workbook(path):
        sheet = workbook_rows(path, warnings)
        start = [(number, "\t".join(cells)) for number, cells in sheet[:_SAMPLE_LINES]]
        rows, separator = (row for row in sheet if not layout.is_comment(row[1][0])), "\t"
    else:
        rows, separator, start = _text_rows(path, warnings)
    sample = list(islice(rows, max(len(start), 1)))
    if not sample:
        raise InputError("the file is empty", path)

    first, is_header = layout.find_start([c for _, c in sample], separator, {*header_words, *_COMMON_HEADER_WORDS})
    names: _Row | None = None
    if header is not False:
        names = _header_above(start, sample[first], separator, is_header is False)
        if names is None and (is_header or (header and is_header is None)):
            names, first = sample[first], first + 1
    # Lines of values above the first full row are damaged rows, not titles.
    while first and names is None and 2 * sum(map(layout.is_value, sample[first - 1][1])) > len(sample[first - 1][1]):
        first -= 1
    if names is None and header is not False and first and (header or (ragged and len(sample[first - 1][1]) > 1)):
        names = sample[first - 1]
        if not ragged and _has_row_names(names[1], sample[first:]):
            names = names[0], ["", *names[1]]
    if names is None and header:
        raise InputError("the first line holds values; add a header line of column names", path, sample[first][0])
    if first == len(sample):
        raise InputError("there is a header but no rows", path)

    usual = layout.usual_width([cells for _, cells in sample[first:]])
    if ragged:
        width = max(len(cells) for _, cells in [*sample[first:], *([names] if names else [])])
    else:
        width = max(_filled_length(names[1]), min(usual, len(names[1]))) if names else usual
    body = (row for row in chain(sample[first:], rows) if names is None or row[1] != names[1])
    cells, lines = stack_rows(body, width, ragged, path, "the header has" if names else "the other lines have")
    if not len(cells):
        raise InputError("there is a header but no rows", path)
    titles = [*names[1], *[""] * width][:width] if names else []
    keep = [j for j in range(width) if cells[0, j] or (titles and titles[j]) or (cells[:, j] != "").any()]
    skipped = [str(number) for number, _ in sample[:first] if names is None or number < names[0]]
    notes = (f"{path}: skipped as titles: line {some(skipped)}.",) if skipped else ()
    return TextTable(
        str(path),
        tuple(titles[j] for j in keep) if names else (),
        cells if len(keep) == width else cells[:, keep],
        lines,
        names[0] if names else None,
        separator,
        Provenance((str(path),), tuple(warnings), notes),
    )
