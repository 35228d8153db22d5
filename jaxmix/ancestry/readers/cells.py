"""Parsing many small numbers at once, by arithmetic on their bytes.

Codes, copies and probabilities are all under 10, so nearly every cell is one digit, or a digit, a
point and decimals. Calling ``float`` on each would take most of a scan's time.
"""

from __future__ import annotations

import math
import re
from functools import lru_cache

import numpy as np

from jaxmix.data.errors import some
from jaxmix.io.numbers import is_missing

TAB = ord("\t")

_ZERO = ord("0")
_POINT = ord(".")
_MOST_WIDTH = 10  # of a cell whose digits fit in a uint32
_PLAIN_CELL = re.compile(rb"\d(\.\d{1,8})?(?=\t|\Z)")


class NotANumber(Exception):
    """One of some cells holds neither a number nor a word for "missing"."""

    def __init__(self, index: int, cell: bytes) -> None:
        self.index = index
        shown = some([cell.decode(errors="replace")])
        self.fault = f"{shown!r} in place of a number; mend it, or write . for no call"


@lru_cache(maxsize=4)
def _pattern(cell: bytes, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The least value of each byte in a row of such cells, and how far above that it may be."""
    least = np.frombuffer(b"\t".join([cell] * count), np.uint8)
    return least, np.where(least == _ZERO, 9, 0).astype(np.uint8)


def digits_like(text: bytes, cell: bytes, count: int) -> np.ndarray | None:
    """The value of each byte as a digit, if ``text`` is so many cells that look like ``cell``.

    ``cell`` has 0 wherever any digit may stand. The other bytes come out as 0.
    """
    if len(text) != count * (len(cell) + 1) - 1:
        return None
    least, most_above = _pattern(cell, count)
    digits = np.frombuffer(text, np.uint8) - least  # a byte that is too low wraps round
    return None if (digits > most_above).any() else digits


def of_one_width(text: bytes, count: int) -> np.ndarray | None:
    """The numbers between tabs, if there are ``count`` and all have as many decimals."""
    first = _PLAIN_CELL.match(text)
    if first is None:
        return None
    width = first.end()
    digits = digits_like(text, b"0.00000000"[:width], count)
    if digits is None:
        return None
    step = width + 1
    if width == 1:
        return digits[::step].copy()

    whole = digits[::step].astype(np.uint32)
    for place in range(2, width):
        whole *= 10
        whole += digits[place::step]
    return whole.astype(np.float32) / np.float32(10 ** (width - 2))


def of_any_width(text: bytes) -> np.ndarray:
    """The numbers between tabs, with NaN for those that are missing."""
    text += b"\t"
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == TAB)
    starts = np.concatenate([[0], ends[:-1] + 1])
    return between(text, starts, ends)


def between(text: bytes, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The number in each ``text[start:end]``. A separator must follow the last."""
    codes = np.frombuffer(text, np.uint8)
    widths = ends - starts
    units = codes.take(starts) - _ZERO
    lacks_point = (widths > 1) & (codes.take(starts + 1, mode="clip") != _POINT)
    is_odd = (units > 9) | lacks_point | (widths > _MOST_WIDTH)

    # Shorter cells count as if zeros followed them.
    n_decimals = max(int((widths * ~is_odd).max()) - 2, 0)
    whole = units.astype(np.uint32)
    for place in range(2, 2 + n_decimals):
        digits = (codes[place:].take(starts, mode="clip") - _ZERO) * (widths > place)
        is_odd |= digits > 9
        whole *= 10
        whole += digits
    values = whole.astype(np.float32) / np.float32(10**n_decimals)

    odd = np.flatnonzero(is_odd)
    spans = zip(odd.tolist(), starts[odd].tolist(), ends[odd].tolist(), strict=True)
    values[odd] = [one_number(text[start:end], index) for index, start, end in spans]
    return values


def one_number(cell: bytes, index: int) -> float:
    """Any spelling, such as 1e-05. ``index`` says which cell this is, if it holds no number."""
    try:
        value = float(cell.strip(b'" '))
    except ValueError:
        value = math.inf
    if abs(value) < 1e30:  # which float32 can hold
        return value
    if is_missing(cell.strip(b'" ').decode(errors="replace")):
        return math.nan
    raise NotANumber(index, cell)
