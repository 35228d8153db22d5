"""Checks of the numbers and choices that a caller passes. Each returns the checked value."""

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from jaxmix.data.errors import InputError

_MOST_NAMES_LISTED = 12  # of more, a message gives only the first and the last


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    """An integer from ``low`` to ``high``, both included. True and False are refused."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    bounds = f"of {low} or more" if math.isinf(high) else f"from {low} to {high}"
    raise InputError(f"{name} is {value!r}; give a whole number {bounds}")


def optional_whole_number(name: str, value: object, low: int, high: float = math.inf) -> int | None:
    return None if value is None else whole_number(name, value, low, high)


def _interval_in_words(low: float, high: float, ends: str) -> str:
    bounds = []
    if math.isfinite(low):
        bounds.append(f"at least {low:g}" if ends[0] == "[" else f"above {low:g}")
    if math.isfinite(high):
        bounds.append(f"at most {high:g}" if ends[1] == "]" else f"below {high:g}")
    return " and ".join(bounds) or "a finite number"


def numbers(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> np.ndarray:
    """One or more finite numbers in an interval, whose ``ends`` are open or closed as in "[)"."""
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    if array.ndim != 1 or not np.all(above & below & np.isfinite(array)):
        raise InputError(f"{name} is {value!r}; it must be {_interval_in_words(low, high, ends)}")
    return array


def number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Exactly one of what ``numbers`` accepts."""
    array = numbers(name, value, low, high, ends)
    if array.size != 1:
        raise InputError(f"{name} is {value!r}; give one number")
    return float(array[0])


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; give one of {', '.join(choices)}")
    return value


def index_of(name: str, value: int | str, names: Sequence[str]) -> int:
    """The index of an item that is given by its name or by its index."""
    if not isinstance(value, str):
        return whole_number(name, value, 0, len(names) - 1)
    if value not in names:
        few = len(names) <= _MOST_NAMES_LISTED
        known = ", ".join(names) if few else f"{names[0]} to {names[-1]}"
        raise InputError(f"{name} is {value!r}; give one of {known}")
    return names.index(value)
