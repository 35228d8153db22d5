"""What all plots share: colours, axes, and names that matplotlib must not interpret."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

# Nothing but an ancestry is drawn in these.
_OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
_PAUL_TOL = ("#999933", "#44AA99", "#AA4499", "#DDCC77", "#117733")
_ANCESTRY_COLOURS = _OKABE_ITO + _PAUL_TOL

INK = "#1F2933"  # text and thresholds
GREY = "#8A949E"  # frames and reference lines
PALE = "#D5DAE0"  # shaded areas
BAND = "#F1F3F6"  # every other chromosome
ACCENT = "#332288"  # the estimate, where it is of no one ancestry
ALERT = "#882255"  # what is pointed out

PAGE_FONT_POINTS = 9.5

# Sizes of figures, in inches.
WIDE = (10.0, 3.0)
HALF = (5.0, 3.6)
SMALL = (3.4, 2.0)

MINUS_LOG_P = "\N{MINUS SIGN}log\N{SUBSCRIPT ONE}\N{SUBSCRIPT ZERO} p"
MANY_POINTS = 2500  # beyond this a vector file holds them as a picture

_LONGEST_NAME = 40  # letters
_MOST_TICKS = 40
_LEGEND_ROWS = 8  # in a column beside the axes
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def colours(populations: Iterable[str]) -> dict[str, str]:
    """The colour in which every plot draws each ancestry.

    Colours go by the alphabetical order of the names, so one set of ancestries looks the same in
    every analysis. The first seven are Okabe and Ito's, which colour-blind readers can tell apart.

    Args:
        populations: The names of all the ancestries of an analysis, in any order.

    Returns:
        A hexadecimal colour for each name.

    Example:
        >>> jaxmix.plot.colours(["EUR", "AFR"])
        {'AFR': '#0072B2', 'EUR': '#E69F00'}
    """
    names = sorted(set(populations))
    return {name: _ANCESTRY_COLOURS[i % len(_ANCESTRY_COLOURS)] for i, name in enumerate(names)}


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """A name from the user's data as text that matplotlib shows as it stands, cut short if long."""
    text = _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", str(name))
    if len(text) > longest:
        text = text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return text.replace("$", r"\$")


def axes_for(ax: Axes | None, size: tuple[float, float] = HALF) -> Axes:
    """The caller's axes or a new figure's, with an open frame."""
    if ax is None:
        import matplotlib.pyplot as plt  # only here, as the report must not start a back end

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    return ax


def width_in_points(ax: Axes) -> float:
    return ax.bbox.width * 72 / ax.figure.dpi


def letter_points() -> float:
    """The rough width of a letter of small type."""
    return 0.463 * min(rcParams["font.size"], PAGE_FONT_POINTS)


def legend(
    ax: Axes, entries: Mapping[str, Any], *, inside: str | None = None, rows: int | None = None
) -> Legend:
    """A key to the artists in ``entries``, by label, where it hides nothing.

    That is beside the heading if there is room, and otherwise on the right. ``inside`` names a
    place within the axes instead, such as "upper left", where it may be held to so many ``rows``.
    """
    # Rough widths in points: an entry is its letters, and 8 more for its handle and its gap.
    key_width = letter_points() * sum(len(label) + 8 for label in entries)
    heading_width = 1.32 * letter_points() * len(ax.get_title("left"))
    place: dict[str, Any]
    if inside is not None:
        place = {"loc": inside, "ncols": 1 if rows is None else math.ceil(len(entries) / rows)}
    elif key_width + heading_width < width_in_points(ax):
        place = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 1),
            "ncols": len(entries),
            "borderaxespad": 0.1,
        }
    else:
        columns = math.ceil(len(entries) / _LEGEND_ROWS)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
    # Older matplotlib leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in entries]
    return ax.legend(
        list(entries.values()),
        labels,
        frameon=False,
        fontsize="small",
        handlelength=1.6,
        columnspacing=1.3,
        **place,
    )


def heading(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def name_ticks(
    axis: Axis, names: Sequence[object], places: np.ndarray | None = None, **options: Any
) -> None:
    """Label the places (by default 0, 1, ...) with names; if there are many, only every so many."""
    if places is None:
        places = np.arange(len(names))
    step = max(math.ceil(len(names) / _MOST_TICKS), 1)
    labels = [literal(name) for name in list(names)[::step]]
    axis.set_ticks(places[::step], labels, fontsize="small", **options)


def percent_ticks(axis: Axis) -> None:
    """Show fractions as percentages; the axis's label gives the sign."""
    axis.set_major_formatter(PercentFormatter(1, symbol=""))


def reference_line(ax: Axes, level: float = 0) -> Artist:
    return ax.axhline(level, color=GREY, linewidth=0.7, zorder=1)


def mark_line(ax: Axes, x: float) -> Artist:
    return ax.axvline(x, color=ALERT, linewidth=1, linestyle=":", zorder=1)


def minus_log(p: ArrayLike) -> np.ndarray:
    """-log10 p, finite even where p has underflowed to 0."""
    return -np.log10(np.maximum(np.asarray(p, float), 1e-300))
