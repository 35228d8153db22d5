"""A page's pictures as files of their own, at a journal's width."""

from __future__ import annotations

import io
import re

import matplotlib.style
from matplotlib.figure import Figure

from jaxmix.report import style
from jaxmix.report.content import Picture

_ONE_COLUMN_MM = 89
_TWO_COLUMNS_MM = 183
_MM_AN_INCH = 25.4
_WIDEST_IN_ONE_COLUMN = 7  # inches on the page
_FONT_POINTS = 7.0
_SETTINGS = {
    "font.size": _FONT_POINTS,
    # Text stays text, so that it can be edited.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "axes.linewidth": 0.6,
}
_DPI = 600  # of the tracks that have too many points to be drawn one by one
_LONGEST_NAME = 50


def draw_figure(picture: Picture, file_format: str, width_mm: float | None) -> tuple[str, bytes]:
    """A name for the file, and its content."""
    with matplotlib.style.context(["default", _SETTINGS]):
        figure = Figure(figsize=_inches(picture, width_mm))
        ax = picture.draw(ax=figure.subplots())
        figure.tight_layout(pad=0.4)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, dpi=_DPI)
    return _name(picture, ax.get_title("left")), buffer.getvalue()


def _name(picture: Picture, title: str) -> str:
    """Such as manhattan-height: the kind of plot, and then the title's other words."""
    function = getattr(picture.draw, "func", picture.draw)  # it is usually a partial
    kind = function.__name__.removeprefix("draw_")
    words = dict.fromkeys(re.findall(r"[a-z0-9]+", f"{kind} {title.lower()}"))
    return "-".join(words)[:_LONGEST_NAME].strip("-")


def _inches(picture: Picture, width_mm: float | None) -> tuple[float, float]:
    """The height shrinks as the letters do, so that what fits on the page fits here."""
    width, height = picture.size
    if width_mm is None:
        width_mm = _ONE_COLUMN_MM if width < _WIDEST_IN_ONE_COLUMN else _TWO_COLUMNS_MM
    return width_mm / _MM_AN_INCH, height * _FONT_POINTS / style.PAGE_FONT_POINTS
