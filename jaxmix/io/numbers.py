"""Numbers as people write them: decimal commas, digit groups, and the spellings of "missing"."""

import re
from collections.abc import Iterable

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", ".", "#n/a", "null", "?", "-", "missing"}
)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)  # 1234.5 or 1.2e3
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)  # 1,234.5
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII)  # 1.234,5
# 1 234,5 or 1'234.5
_SPACE_GROUPS = re.compile("[+-]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+([.,][0-9]*)?")
_GROUP_SPACE = re.compile("[ '\u2019]")
_PLAIN_MINUS = str.maketrans("\u2212\u2013", "--")  # for a minus sign and an en dash


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def parse_number(cell: str, decimal: str) -> float | None:
    """The value of a cell whose decimal mark is ``decimal``, or None if it is not a number."""
    if decimal == "." and _PLAIN.fullmatch(cell):  # nearly every cell, which so skips the rest
        return float(cell)
    cell = cell.translate(_PLAIN_MINUS)
    if _SPACE_GROUPS.fullmatch(cell):
        cell = _GROUP_SPACE.sub("", cell)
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
    """Whether the cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that tells; None if all could use either, as 1,234 could."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits_point = parse_number(cell, ".") is not None
            fits_comma = parse_number(cell, ",") is not None
            if fits_point != fits_comma:
                return "." if fits_point else ","
    return None
