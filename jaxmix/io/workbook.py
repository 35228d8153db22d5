"""The rows of an xlsx workbook, as text."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxmix.data import InputError
from jaxmix.io.decode import PLAIN_TYPOGRAPHY, FilePath
from jaxmix.io.table import Row
from jaxmix.io.workbook_archive import MAX_WORKBOOK_BYTES, SAVE_AS_CSV, lean_copy

MAX_ROWS = 1_048_576  # of a sheet, as in Excel
MAX_CELL_LENGTH = 32_767  # characters, as in Excel
MAX_EMPTY_CELLS = 20_000_000  # between and before the values; an empty row counts as one


class _SparseRow(NamedTuple):
    number: int
    texts: dict[int, str]  # by column, for the cells that are not empty


@dataclass
class _Tally:
    """What has been read of a workbook, to stop at once when it passes a limit."""

    path: FilePath
    n_empty_cells: int = 0
    n_characters: int = 0

    def add_empty_cells(self, count: int, row: int | None = None) -> None:
        self.n_empty_cells += count
        if self.n_empty_cells > MAX_EMPTY_CELLS:
            cause = f"its values are scattered among over {MAX_EMPTY_CELLS:,} empty cells, which is the limit"
            raise InputError(f"{cause}; delete the cells far from the table", self.path, row)

    def add_text(self, text: str, row: int) -> None:
        if len(text) > MAX_CELL_LENGTH:
            cause = f"a cell is over the limit of {MAX_CELL_LENGTH:,} characters"
            raise InputError(f"{cause}; shorten it", self.path, row)
        # One shared string can fill any number of cells.
        self.n_characters += len(text)
        if self.n_characters > MAX_WORKBOOK_BYTES:
            cause = f"its text is over the limit of {MAX_WORKBOOK_BYTES:,} characters"
            raise InputError(f"{cause}; {SAVE_AS_CSV}", self.path, row)


def _cell_text(cell: Any) -> str:
    """A cell of openpyxl as text. An ID kept as 7 in the format 000 gets its zeros back."""
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return str(value).translate(PLAIN_TYPOGRAPHY).strip()


def _filled_rows(sheet: Any, tally: _Tally) -> list[_SparseRow]:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = []
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > MAX_ROWS:
            cause = f"the sheet is over the limit of {MAX_ROWS:,} rows"
            raise InputError(f"{cause}; {SAVE_AS_CSV}", tally.path)
        texts = {}
        for column, cell in enumerate(cells):
            if cell.value is not None and (text := _cell_text(cell)):
                tally.add_text(text, number)
                texts[column] = text
        tally.add_empty_cells(max(len(cells), 1) - len(texts), number)
        if texts:
            rows.append(_SparseRow(number, texts))
    return rows


def _visible_sheets(path: FilePath) -> dict[str, list[_SparseRow]]:
    """The rows that are not empty, under the title of each visible sheet that has any."""
    import openpyxl

    tally = _Tally(path)
    sheets = {}
    with lean_copy(path) as stream:
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        for sheet in workbook.worksheets:
            if sheet.sheet_state == "visible" and (rows := _filled_rows(sheet, tally)):
                sheets[sheet.title] = rows
    return sheets


def _of_one_length(rows: list[_SparseRow], path: FilePath) -> list[Row]:
    """Empty columns are left out, but for the first, since only there does a # start a comment."""
    columns = sorted({0}.union(*(row.texts for row in rows)))
    n_values = sum(len(row.texts) for row in rows)
    _Tally(path).add_empty_cells(len(rows) * len(columns) - n_values)
    return [(number, [texts.get(column, "") for column in columns]) for number, texts in rows]


def workbook_rows(path: FilePath, warnings: list[str]) -> list[Row]:
    """The numbered rows of the longest visible sheet, all of one length."""
    try:
        sheets = _visible_sheets(path)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"the workbook does not fit in memory; {SAVE_AS_CSV}", path) from None
    except Exception:  # for a damaged part, zipfile and openpyxl raise errors of a dozen types
        raise InputError(
            "this is not a whole xlsx workbook; save it again as .xlsx or as CSV", path
        ) from None
    if not sheets:
        return []
    title = max(sheets, key=lambda name: len(sheets[name]))
    if len(sheets) > 1:
        warnings.append(f"{path} has {len(sheets)} sheets; the longest, {title!r}, was read.")
    return _of_one_length(sheets[title], path)
