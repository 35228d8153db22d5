"""Numbers as people write them: decimal commas, digit groups, and the many spellings of a missing value."""

import re
from collections.abc import Iterable

MISSING_WORDS = frozenset({"", "na", "n/a", "n.a.", "<na>", "nan", ".", "#n/a", "null", "?", "-", "missing"})

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII)
_SPACE_GROUPS = re.compile("[+-]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+([.,][0-9]*)?")
_MINUS = str.maketrans("\u2212\u2013", "--")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def _tidy(cell: str) -> str:
    cell = cell.translate(_MINUS)
    return re.sub("[ '\u2019]", "", cell) if _SPACE_GROUPS.fullmatch(cell) else cell


def parse_number(cell: str, decimal: str) -> float | None:
    """The value of a cell whose decimal mark is ``decimal``, or None if it is not a number."""
    cell = _tidy(cell)
    if decimal == ",":
        if _POINT_GROUPS.fullmatch(cell):
            cell = cell.replace(".", "")
        elif "." in cell:
            return None
        cell = cell.replace(",", ".")
    elif _COMMA_GROUPS.fullmatch(cell):
        cell = cell.replace(",", "")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first telling cell uses; None if all could use either, as 12 and 1,234 could."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
    return None
