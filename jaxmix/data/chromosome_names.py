"""Telling two lists of different chromosomes from two ways of naming the same ones."""

import re
from collections.abc import Collection


def _style(label: str) -> str:
    """What is left of a name without its number, such as NC_#.# or LG#."""
    if label in ("X", "Y", "XY", "MT", "Z", "W"):
        return "#"
    return re.sub(r"\d+", "#", label)


def are_named_alike(first: Collection[str], second: Collection[str]) -> bool:
    return not set(map(_style, first)).isdisjoint(map(_style, second))
