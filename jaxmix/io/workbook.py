"""The rows of an xlsx workbook, as text."""

import re
import zipfile
import zlib
from typing import Any

from jaxmix.data import InputError
from jaxmix.io.decode import PLAIN_TYPOGRAPHY, FilePath
from jaxmix.io.table import Row, of_width

# What openpyxl raises for a damaged archive, a missing part or bad XML.
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError)


def _cell_text(cell: Any) -> str:
    """A cell of openpyxl as text. An ID kept as 7 in the format 000 gets its zeros back."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return str(value).translate(PLAIN_TYPOGRAPHY).strip()


def _visible_sheets(path: FilePath) -> dict[str, list[Row]]:
    """The rows that are not empty, under the title of each visible sheet that has any."""
    import openpyxl

    sheets = {}
    with open(path, "rb") as stream:
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            texts = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())
            rows = [(number, cells) for number, cells in enumerate(texts, 1) if any(cells)]
            if rows and sheet.sheet_state == "visible":
                sheets[sheet.title] = rows
    return sheets


def workbook_rows(path: FilePath, warnings: list[str]) -> list[Row]:
    """The numbered rows of the longest visible sheet, all of one length."""
    try:
        sheets = _visible_sheets(path)
    except _DAMAGE:
        raise InputError(
            "this is not a whole xlsx workbook; save it again as .xlsx or as CSV", path
        ) from None
    if not sheets:
        return []
    title = max(sheets, key=lambda name: len(sheets[name]))
    if len(sheets) > 1:
        warnings.append(f"{path} has {len(sheets)} sheets; the longest, {title!r}, was read.")
    width = max(len(cells) for _, cells in sheets[title])
    return [(number, of_width(cells, width)) for number, cells in sheets[title]]
