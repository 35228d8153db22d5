"""Drawing a page's picture as SVG."""

from __future__ import annotations

import io
import warnings

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmix.report import style
from jaxmix.report.content import Picture

_SETTINGS = {
    "font.size": style.PAGE_FONT_POINTS,
    # Text stays text, which is smaller and quicker, and the browser has every alphabet.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxmix",  # so that the same plot is the same bytes
    "path.simplify_threshold": 0.3,
    "text.color": style.INK,
    "axes.labelcolor": style.INK,
    "xtick.labelcolor": style.INK,
    "ytick.labelcolor": style.INK,
}
_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_MARGINS = {"left": 0.8, "bottom": 0.48, "right": 0.18, "top": 0.3}  # inches


def draw_svg(picture: Picture) -> bytes:
    """Drawn apart from pyplot and the user's settings: it needs no display and leaves no figure."""
    width, height = picture.size
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # The browser draws the text, so a letter that matplotlib's own font lacks does no harm.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        figure = Figure(figsize=picture.size)
        figure.subplots_adjust(
            left=_MARGINS["left"] / width,
            bottom=_MARGINS["bottom"] / height,
            right=1 - _MARGINS["right"] / width,
            top=1 - _MARGINS["top"] / height,
        )
        ax = picture.draw(ax=figure.subplots())
        if not picture.fixed_margins or _spills(ax):
            figure.tight_layout(pad=0.5)
            figure.set_layout_engine(None)  # or saving would draw everything twice
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=180, metadata=_NO_METADATA)
    return buffer.getvalue()


def _spills(ax: Axes) -> bool:
    """Whether long labels or a long legend run off the figure's sides."""
    boxes = [artist.get_tightbbox() for artist in (ax.yaxis, ax.get_legend()) if artist]
    return any(box.x0 < 0 or box.x1 > ax.figure.bbox.x1 for box in boxes if box)
