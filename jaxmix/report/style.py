"""What all plots share: colours, axes, and names that matplotlib must not interpret."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from jaxmix.data import InputError

# Okabe and Ito's palette, then five of Paul Tol's. Nothing but an ancestry is drawn in these.
_ANCESTRY = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#999933", "#44AA99", "#AA4499", "#DDCC77", "#117733"),
)
INK, GREY, PALE, BAND = "#1F2933", "#8A949E", "#D5DAE0", "#F1F3F6"
ACCENT, ALERT = "#332288", "#882255"

WIDE, HALF, SMALL = (10.0, 3.0), (5.0, 3.6), (3.4, 2.0)  # inches
MINUS_LOG_P = "\N{MINUS SIGN}log\N{SUBSCRIPT ONE}\N{SUBSCRIPT ZERO} p"
MANY_POINTS = 2500  # beyond this a vector file holds them as a picture
_LONGEST_NAME, _MOST_TICKS = 40, 40
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def colours(populations: Iterable[str]) -> dict[str, str]:
    """The colour of each ancestry. It goes by alphabetical order, so it is the same in every analysis of them."""
    return {name: _ANCESTRY[i % len(_ANCESTRY)] for i, name in enumerate(sorted(set(populations)))}


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """A name from the user's data, as text that matplotlib shows as it stands, cut short if it is very long."""
    text = _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", str(name))
    if len(text) > longest:
        text = text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return text.replace("$", r"\$")


def require(result: object, *kinds: type) -> None:
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this plot takes a result of type {wanted}, not {type(result).__name__}")


def axes_for(ax: Axes | None, size: tuple[float, float] = HALF) -> Axes:
    """The caller's axes or a new figure's, with an open frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    return ax


def width_in_points(ax: Axes) -> float:
    return ax.bbox.width * 72 / ax.figure.dpi


def legend(ax: Axes, entries: Mapping[str, Any], *, inside: str | None = None) -> Legend:
    """Where it hides nothing: beside the heading if there is room, or else on the right. Or at a place ``inside``."""
    points = 4.4 * sum(len(label) + 8 for label in entries) + 5.8 * len(ax.get_title("left"))
    place: dict[str, Any] = {"loc": inside}
    if inside is None and points < width_in_points(ax):
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(entries), "borderaxespad": 0.1}
    elif inside is None:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(entries) // 8)}
    # Older matplotlib leaves out a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in entries]
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.6, "columnspacing": 1.3}
    return ax.legend(list(entries.values()), labels, **options, **place)


def heading(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def name_ticks(axis: Any, names: Sequence[object], places: Any = None, **options: Any) -> None:
    """Label the places (by default 0, 1, ...) with names; if there are many, only every so many."""
    step = max(-(-len(names) // _MOST_TICKS), 1)
    places = np.arange(len(names)) if places is None else places
    axis.set_ticks(places[::step], [literal(name) for name in list(names)[::step]], fontsize="small", **options)


def reference_line(ax: Axes, level: float = 0) -> Artist:
    return ax.axhline(level, color=GREY, linewidth=0.7, zorder=1)


def minus_log(p: Any) -> np.ndarray:
    return -np.log10(np.maximum(np.asarray(p, float), 1e-300))
