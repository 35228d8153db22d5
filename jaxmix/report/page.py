"""Content to HTML: the page that every analysis writes, and the summary that Jupyter shows.

The markup is in ``templates/``. Jinja2 escapes every value, so no name from the data can become
markup.
"""

from __future__ import annotations

import base64
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jinja2
import pandas as pd

from jaxmix.report.content import (
    DASH,
    Check,
    Command,
    Overview,
    Picture,
    Section,
    Status,
    Table,
    count,
    number,
)
from jaxmix.report.svg import draw_svg

_ROWS_ON_PAGE = 25  # of the overview's table
_ROWS_IN_JUPYTER = 5
_SHORT = 16  # letters; a column of no more is not wrapped
_FIGURE = re.compile(rf"NA$|{DASH}$|-?\d[\d.,e%-]*( to .*)?$")  # a number or an interval, as text


def render_page(
    overview: Overview, sections: Sequence[Section], run_warnings: Sequence[str]
) -> str:
    """A whole HTML document, which needs no other file."""
    by_anchor = {
        section.title.lower().replace(" ", "-"): section for section in sections if section.parts
    }
    template = _environment().get_template("page.html")
    return template.render(
        overview=overview, sections=by_anchor, warnings=run_warnings, most=_ROWS_ON_PAGE
    )


def render_brief(overview: Overview, run_warnings: Sequence[str]) -> str:
    """The top of the page, as a fragment for a notebook."""
    template = _environment().get_template("brief.html")
    return template.render(overview=overview, warnings=run_warnings, most=_ROWS_IN_JUPYTER)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmix.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(drawn=_drawn, laid_out=_laid_out, verdict=_verdict)
    environment.tests["picture"] = lambda part: isinstance(part, Picture)
    environment.tests["command"] = lambda part: isinstance(part, Command)
    return environment


class _Image(NamedTuple):
    source: str  # a data URL; empty if the plot could not be drawn
    failure: str
    width: str | None  # a class of the stylesheet; None for the page's whole width


def _drawn(picture: Picture) -> _Image:
    inches = picture.size[0]
    width = None
    if inches < 4:
        width = "third"
    elif inches < 7:
        width = "half"
    try:
        encoded = base64.b64encode(draw_svg(picture)).decode()
    except Exception as error:  # the rest of the page is still worth having
        warnings.warn(f"a plot of the report could not be drawn: {error!r}", stacklevel=2)
        return _Image(source="", failure=repr(error), width=width)
    return _Image(source=f"data:image/svg+xml;base64,{encoded}", failure="", width=width)


class _Cell(NamedTuple):
    text: str
    kind: str | None  # a class of the stylesheet


class _Grid(NamedTuple):
    headings: list[_Cell]
    rows: list[tuple[_Cell, ...]]
    note: str
    stressed: int


def _laid_out(table: Table, most: int) -> _Grid:
    """The first ``most`` rows as text, and a note that says where the rest are."""
    shown = table.rows.head(most)
    headings = []
    columns = []
    for name, values in shown.items():
        numeric = pd.api.types.is_numeric_dtype(values)
        texts = [number(value) if numeric or pd.isna(value) else str(value) for value in values]
        kind = _column_kind(texts, numeric)
        headings.append(_Cell(str(name), kind))
        columns.append([_Cell(text, kind) for text in texts])
    note = table.note
    if len(shown) < len(table.rows):
        rest = f"; {table.file}.tsv has all" if table.file else ""
        note += f" These are the first {len(shown):,} of {len(table.rows):,} rows{rest}."
    return _Grid(headings, list(zip(*columns, strict=True)), note, table.stressed)


def _column_kind(texts: list[str], numeric: bool) -> str | None:
    if numeric or all(map(_FIGURE.match, texts)):
        return "figure"
    if max(map(len, texts), default=0) <= _SHORT:
        return "short"
    return None


def _verdict(checks: Sequence[Check], run_warnings: Sequence[str]) -> tuple[Status, str]:
    """The colour and the words of the banner: whether to trust the result."""
    failed = [check.value for check in checks if check.status == "bad"]
    doubted = [f"{check.name}: {check.value}" for check in checks if check.status == "doubt"]
    if failed:
        return "bad", f"Do not rely on this result: {', '.join(failed).lower()}."
    if run_warnings:
        verb = "is" if len(run_warnings) == 1 else "are"
        return "doubt", f"Read with care: there {verb} {count(len(run_warnings), 'warning')}."
    if doubted:
        return "doubt", f"Read with care ({', '.join(doubted).lower()})."
    return "good", "The run gave no warning."
