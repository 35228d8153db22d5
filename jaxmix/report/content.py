"""What a page is made of, and how its numbers and names are written.

All of it is plain text and data. Only ``page`` turns it into HTML, escaping as it goes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["good", "doubt", "bad", "neutral"]
DASH = "\N{EN DASH}"


class Check(NamedTuple):
    """One thing to know before trusting a result."""

    status: Status
    name: str
    value: str
    detail: str


class Table(NamedTuple):
    """A table, of which the page shows the first rows."""

    title: str
    rows: pd.DataFrame
    note: str = ""
    file: str = ""  # the name of the saved table that holds every row
    most: int = 25  # rows to show
    folded: bool = False  # only the title shows until it is clicked
    stressed: int = 0  # so many of the first rows stand out


class Picture(NamedTuple):
    """A plot, which is not drawn until the page is written."""

    draw: Callable[..., Axes]  # takes the keyword ax
    size: tuple[float, float]  # in inches; the page is 10 wide
    caption: str
    fixed_margins: bool = False  # quicker, and it lines up plots of the genome


class Command(NamedTuple):
    """A line for the reader to copy into a shell."""

    text: str


Part = Picture | Table | Command | str  # a string is a paragraph


class Section(NamedTuple):
    """A heading and what stands under it. One with no parts is left out."""

    title: str
    parts: Sequence[Part]


class Overview(NamedTuple):
    """The top of the page, and the whole of the summary in Jupyter."""

    title: str  # names the analysis
    finding: str
    details: Sequence[str]
    checks: Sequence[Check] = ()
    table: Table | None = None


class Page(NamedTuple):
    """All that one analysis has to say. The account of the data and the run is added to it."""

    overview: Overview
    sections: Sequence[Section]
    methods: str  # a paragraph that a paper could quote


def number(value: Any) -> str:
    """Three significant figures, but every digit before the point."""
    if pd.isna(value):
        return "NA"
    if isinstance(value, int | np.integer) or 99.95 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if value == 0:
        return "0"
    if abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:#.3g}"


def interval(low: Any, high: Any, layout: Callable[[Any], str] = number) -> str:
    """Such as "0.500 to 2.00", or "NA" if either end is missing."""
    if pd.isna(low) or pd.isna(high):
        return "NA"
    return f"{layout(low)} to {layout(high)}"


def where_significant(texts: Iterable[str], significant: Iterable[bool]) -> list[str]:
    """An estimate supposes that there is a locus, so a row that is not significant shows a dash."""
    return [text if shown else DASH for text, shown in zip(texts, significant, strict=True)]


def quoted(name: str) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def count(n: int, singular: str, plural: str = "") -> str:
    """Such as "1 chain" or "1,200 people". By default the plural adds an s."""
    if n == 1:
        return f"1 {singular}"
    return f"{n:,} {plural or singular + 's'}"
