"""Content as HTML. Any string is escaped unless ``tag`` made it, so no name from the data can become markup."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

from jaxmix.report.content import Check, Overview, Table, count, number

_MARKS = {"good": "\N{CHECK MARK}", "doubt": "!", "bad": "\N{MULTIPLICATION X}", "neutral": "i"}
_SHORT = 16  # letters; a column of no more is not wrapped
_FIGURE = re.compile(r"NA$|-?\d[\d.,e%-]*( to .*)?$")


class Html(str):
    """Markup that is safe as it stands."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """``class_`` gives the attribute class. Empty attributes are left out."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items() if value)
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "meta", "link") else f"{joined(children)}</{name}>"))


def table(content: Table) -> Html:
    rows = content.rows.head(content.most)
    heads, columns = [], []
    for name, values in rows.items():
        numeric = pd.api.types.is_numeric_dtype(values)
        texts = [number(x) if numeric or pd.isna(x) else str(x) for x in values]
        kind = "figure" if numeric or all(map(_FIGURE.match, texts)) else ""
        kind = kind or ("short" if max(map(len, texts), default=0) <= _SHORT else "")
        heads.append(tag("th", str(name), class_=kind))
        columns.append([tag("td", text, class_=kind) for text in texts])
    body = tag("tbody", *(tag("tr", *cells) for cells in zip(*columns, strict=True)))
    note = content.note
    if len(rows) < len(content.rows):
        rest = f"; {content.file}.tsv has all" if content.file else ""
        note += f" These are the first {len(rows):,} of {len(content.rows):,} rows{rest}."
    grid = tag("div", tag("table", tag("thead", tag("tr", *heads)), body), class_="scroll")
    parts = grid, tag("p", note, class_="note") if note else ""
    if content.folded:
        return tag("details", tag("summary", content.title), *parts)
    return tag("div", tag("h3", content.title), *parts, class_="table")


def _check(check: Check) -> Html:
    mark = tag("span", _MARKS[check.status], class_="mark", title=check.status)
    value = tag("div", mark, check.value, class_="value")
    name, detail = tag("div", check.name, class_="name"), tag("div", check.detail, class_="note")
    return tag("div", name, value, detail, class_=f"check {check.status}")


def _verdict(checks: Sequence[Check], warnings: list[str]) -> Html:
    failed = ", ".join(check.value.lower() for check in checks if check.status == "bad")
    doubted = ", ".join(f"{check.name}: {check.value}".lower() for check in checks if check.status == "doubt")
    if failed:
        status, text = "bad", f"Do not rely on this result: {failed}."
    elif warnings or doubted:
        reason = f"there {'is' if len(warnings) == 1 else 'are'} {count(len(warnings), 'warning')}"
        status, text = "doubt", f"Read with care: {reason}." if warnings else f"Read with care ({doubted})."
    else:
        status, text = "good", "The run gave no warning."
    listed = tag("ul", *(tag("li", warning) for warning in warnings)) if warnings else ""
    mark = tag("span", _MARKS[status], class_="mark")
    return tag("div", tag("strong", mark, text), listed, class_=f"verdict {status}")


def overview(content: Overview, warnings: list[str], *, most: int = 25) -> Html:
    """The finding, then whether to trust it."""
    parts = [
        tag("div", content.title, class_="kicker"),
        tag("h1", content.finding),
        *(tag("p", line, class_="lead") for line in content.details),
        _verdict(content.checks, warnings),
        tag("div", *map(_check, content.checks), class_="checks"),
    ]
    if content.table is not None and len(content.table.rows):
        parts.append(table(content.table._replace(most=min(most, content.table.most))))
    return joined(parts)
