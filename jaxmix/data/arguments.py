"""Checks of the numbers and choices that a caller passes."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from jaxmix.data.errors import InputError


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"of {low} or more" if math.isinf(high) else f"from {low} to {high}"
        raise InputError(f"{name} is {value!r}; give a whole number {bounds}")
    return int(value)


def numbers(name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()") -> np.ndarray:
    """One or more finite numbers in an interval, whose ``ends`` are open or closed as in "[)"."""
    try:
        array = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    if array.ndim != 1 or not np.all(above & below & np.isfinite(array)):
        bounds = [f"{'at least' if ends[0] == '[' else 'above'} {low:g}"] if math.isfinite(low) else []
        bounds += [f"{'at most' if ends[1] == ']' else 'below'} {high:g}"] if math.isfinite(high) else []
        raise InputError(f"{name} is {value!r}; it must be {' and '.join(bounds) or 'a finite number'}")
    return array


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()") -> float:
    array = numbers(name, value, low, high, ends)
    if array.size != 1:
        raise InputError(f"{name} is {value!r}; give one number")
    return float(array[0])


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; give one of {', '.join(choices)}")
    return value


def index_of(name: str, value: int | str, names: Sequence[str]) -> int:
    """An item given by its name or its index."""
    if not isinstance(value, str):
        return whole_number(name, value, 0, len(names) - 1)
    if value not in names:
        known = ", ".join(names) if len(names) <= 12 else f"{names[0]} to {names[-1]}"
        raise InputError(f"{name} is {value!r}; give one of {known}")
    return names.index(value)
