"""The page that every analysis writes, and the summary that Jupyter shows."""

from __future__ import annotations

import base64
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module, resources
from types import ModuleType
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmix.report import markup, style
from jaxmix.report.content import Picture, Section, Table
from jaxmix.report.markup import Html, tag
from jaxmix.results.base import Result

# The browser itself then refuses every request and every script.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DRAWING = {
    "font.size": 9.5,
    "svg.fonttype": "none",  # text stays text, which is smaller and quicker, and the browser has every alphabet
    "svg.hashsalt": "jaxmix",
    "path.simplify_threshold": 0.3,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), style.INK),
}
_ROWS_IN_JUPYTER = 5


def _contents(result: Result) -> ModuleType:
    """The module ``page`` beside that of the result. Each has ``overview``, ``sections`` and ``methods``."""
    return import_module(type(result).__module__.removesuffix("result") + "page")


def _stylesheet() -> Html:
    return tag("style", Html(resources.files("jaxmix.report").joinpath("report.css").read_text(encoding="utf-8")))


def _spills(ax: Axes) -> bool:
    """Whether long labels or a long legend run off the figure's sides."""
    boxes = [part.get_tightbbox() for part in (ax.yaxis, ax.get_legend()) if part]
    return any(box.x0 < 0 or box.x1 > ax.figure.bbox.x1 for box in boxes if box)


def _svg(picture: Picture) -> bytes:
    """Drawn apart from pyplot and the user's settings, so that it needs no display and leaves no figure open."""
    with matplotlib.style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure, buffer = Figure(figsize=picture.size), io.BytesIO()
        width, height = picture.size
        figure.subplots_adjust(0.8 / width, 0.48 / height, 1 - 0.18 / width, 1 - 0.3 / height)
        ax = picture.draw(ax=figure.subplots())
        if not picture.fixed_margins or _spills(ax):
            figure.tight_layout(pad=0.5)
            figure.set_layout_engine(None)  # or saving would draw everything twice
        figure.savefig(buffer, format="svg", dpi=180, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return buffer.getvalue()


def _figure(picture: Picture) -> Html:
    try:
        source = "data:image/svg+xml;base64," + base64.b64encode(_svg(picture)).decode()
        image = tag("img", src=source, alt=picture.caption or "Plot")
    except Exception as error:  # the rest of the page is still worth having
        warnings.warn(f"a plot of the report could not be drawn: {error!r}", stacklevel=2)
        image = tag("p", f"This plot could not be drawn: {error!r}", class_="verdict doubt")
    width = "third" if picture.size[0] < 4 else "half" if picture.size[0] < 7 else ""
    return tag("figure", image, tag("figcaption", picture.caption) if picture.caption else "", class_=width)


def _part(part: Picture | Table | str) -> Html:
    if isinstance(part, Picture):
        return _figure(part)
    return markup.table(part) if isinstance(part, Table) else tag("p", part)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _data(result: Result) -> Section:
    run, parts = result.run, list[Picture | Table | str](result.run["notes"])
    if run["dropped"]:
        totals = pd.DataFrame(run["dropped"])[["kind", "count", "reason"]].rename(columns=str.capitalize)
        parts.append(Table("What was dropped", totals))
    if "dropped" in result.tables:
        names = result.tables["dropped"].sort_values("kind", key=lambda kind: kind != "person", kind="stable")
        parts.append(Table("Their names", names.rename(columns=str.capitalize), file="dropped", most=500, folded=True))
    if run["inputs"]:
        files = pd.DataFrame(list(run["inputs"].items()), columns=["File", "SHA-256"])
        parts.append(Table("Input files", files, most=200, folded=True))
    return Section("Data", parts)


def _methods(result: Result, paragraph: str) -> Section:
    run = result.run
    versions = run["versions"]
    software = f" The software was jaxmix {versions['jaxmix']} with JAX {versions['jax']}, and the seed {run['seed']}."
    record = {"versions": versions, "device": run["device"], "seconds": run["timings"]}
    tables = (
        Table(title, pd.DataFrame(list(_flattened(entries)), columns=["Name", "Value"]), most=200, folded=True)
        for title, entries in (("Settings", run["settings"]), ("Versions, device and timings", record))
    )
    return Section("Methods", [paragraph + software, *tables])


def page(result: Result) -> str:
    contents = _contents(result)
    overview = contents.overview(result)
    sections = [*contents.sections(result), _data(result), _methods(result, contents.methods(result))]
    anchored = {section.title.lower().replace(" ", "-"): section for section in sections if section.parts}
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{overview.title}: {overview.finding}"),
        tag("link", rel="icon", href="data:,"),
        _stylesheet(),
    )
    links = (tag("a", section.title, href=f"#{anchor}") for anchor, section in anchored.items())
    main = tag(
        "main",
        tag("header", markup.overview(overview, result.warnings), id="finding"),
        *(
            tag("section", tag("h2", section.title), tag("div", *map(_part, section.parts), class_="parts"), id=anchor)
            for anchor, section in anchored.items()
        ),
    )
    body = tag("body", tag("nav", tag("div", tag("a", "jaxmix", href="#finding"), *links)), main, class_="jaxmix")
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def brief(result: Result) -> str:
    """The top of the page. Its classes keep MathJax from reading the dollars in a name."""
    top = markup.overview(_contents(result).overview(result), result.warnings, most=_ROWS_IN_JUPYTER)
    return str(tag("div", _stylesheet(), top, class_="jaxmix brief tex2jax_ignore mathjax_ignore"))
