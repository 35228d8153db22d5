"""Heat maps of the disequilibrium matrices, and plots of the evidence on sources and on a trait."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from jaxmix.data import InputError
from jaxmix.methods.admixture_ld.result import MATRICES, AdmixtureLD
from jaxmix.report import style
from jaxmix.report.style import ACCENT, ALERT, GREY, axes_for, literal
from jaxmix.results.base import require_result

_TITLES = {
    "sample": "Sample LD",
    "admixture": "Admixture LD",
    "adjusted": "LD adjusted for admixture",
    "residual": "Residual",
}
_NAMED_MARKERS = 30


def _values(result: AdmixtureLD, matrix: str, standardise: bool) -> np.ndarray:
    sd = np.sqrt(np.diag(result.matrix("sample"))) if standardise else np.ones(1)
    return result.matrix(matrix).to_numpy() / np.outer(sd, sd)


def ld_matrix(
    result: AdmixtureLD, matrix: str = "admixture", *, standardise: bool = False, ax: Axes | None = None
) -> Axes:
    """A heat map of the "sample", "admixture", "adjusted" or "residual" matrix, with its blocks outlined.

    All four share one colour scale, set by the pairs of markers; the diagonal is grey. ``standardise`` divides by
    the markers' sample standard deviations, which turns the sample's D into r.
    """
    require_result(result, "admixture-ld")
    values, coords = _values(result, matrix, standardise), result.arrays["ld"]["matrices"]
    ax, diagonal = axes_for(ax, (6.0, 5.0)), np.eye(len(values), dtype=bool)
    limit = max(np.abs(_values(result, name, standardise)[~diagonal]).max() for name in MATRICES) or 1.0
    colours = colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = ax.imshow(np.ma.masked_array(values, diagonal), colours, vmin=-limit, vmax=limit, interpolation="nearest")
    label = "D / (sd \N{MULTIPLICATION SIGN} sd)" if standardise else "D"
    ax.figure.colorbar(
        image, ax=ax, shrink=0.8, label=label if result.run["unit"] == "gametes" else f"Composite {label}"
    )

    block = coords["block"].to_numpy()
    edges = np.flatnonzero(np.concatenate([[True], block[1:] != block[:-1], [True]]))
    for start, size in zip(edges - 0.5, np.diff(edges), strict=False):
        ax.add_patch(Rectangle((start, start), size, size, fill=False, linewidth=0.8, edgecolor="black"))
    if len(values) <= _NAMED_MARKERS:
        ticks, labels, what = np.arange(len(values), dtype=float), coords["locus"].to_numpy(), "Marker"
    else:
        step = -(-(len(edges) - 1) // _NAMED_MARKERS)
        ticks, labels, what = (edges[:-1] + edges[1:] - 1)[::step] / 2, block[edges[:-1]][::step], "Block"
    style.name_ticks(ax.xaxis, labels.tolist(), ticks, rotation=90)
    style.name_ticks(ax.yaxis, labels.tolist(), ticks)
    ax.set(xlabel=what, ylabel=what)
    style.heading(ax, _TITLES[matrix])
    return ax


def ld_decomposition(
    result: AdmixtureLD, *, standardise: bool = False, axes: Sequence[Axes] | np.ndarray | None = None
) -> np.ndarray:
    """The four heat maps, on four axes."""
    require_result(result, "admixture-ld")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")[1]
    grid = np.asarray(axes)
    if grid.size != len(MATRICES):
        raise InputError(f"there are {grid.size} axes; give {len(MATRICES)}, one for each matrix")
    for matrix, ax in zip(MATRICES, grid.flat, strict=True):
        ld_matrix(result, matrix, standardise=standardise, ax=ax)
    return grid


def canonical_correlations(result: AdmixtureLD, *, ax: Axes | None = None) -> Axes:
    """The canonical correlations with their p values, and their bootstrap intervals where there are any."""
    require_result(result, "admixture-ld")
    ax, tests = axes_for(ax), result.tests
    if "lower" in tests:
        label = f"{1 - result.run['settings']['alpha']:.0%} bootstrap interval"
        ax.vlines(tests["rank"], tests["lower"], tests["upper"], color=GREY, label=label)
    fitted = tests["rank"] < result.sources
    for rows, face, label in ((tests[fitted], ACCENT, "in the fit"), (tests[~fitted], "white", "left out")):
        if len(rows):
            ax.plot(rows["rank"], rows["canonical_correlation"], "o", color=ACCENT, markerfacecolor=face, label=label)
    for row in tests.itertuples():
        place = row.rank, row.canonical_correlation
        ax.annotate(f"p = {row.p:.2g}", place, xytext=(5, 4), textcoords="offset points", fontsize="x-small")
    style.reference_line(ax)
    ax.set(xlabel="Rank", ylabel="Canonical correlation", xticks=tests["rank"], xlim=(0.6, len(tests) + 0.9))
    ax.margins(y=0.1)
    ax.legend(frameon=False, fontsize="small")
    return ax


def has_joint_region(result: AdmixtureLD) -> bool:
    return "regions" in result.arrays["ld"] and result.arrays["ld"]["regions"].sizes["rank"] > 1


def joint_region(result: AdmixtureLD, *, ax: Axes | None = None) -> Axes:
    """The bootstrap's joint confidence regions for the first two canonical correlations."""
    require_result(result, "admixture-ld")
    arrays = result.arrays["ld"]
    if not has_joint_region(result):
        raise InputError(
            "this result has no joint region; that needs bootstraps, and two blocks of two or more markers"
        )
    ax, regions = axes_for(ax), arrays["regions"].to_dataset().isel(rank=slice(2), other_rank=slice(2))
    angle, z = np.linspace(0, 2 * np.pi, 200), regions["z"].to_numpy()
    ellipse = np.linalg.cholesky(regions["covariance"].to_numpy()) @ np.array([np.cos(angle), np.sin(angle)])
    levels = regions["level"].to_numpy()[::-1]
    for level, dashes in zip(levels, Line2D.lineStyles, strict=False):
        edge = np.tanh(z[:, None] + np.sqrt(regions["bound"].sel(level=level, rank=2).item()) * ellipse)
        ax.plot(*edge, linestyle=dashes, color=ACCENT, label=f"{100 * level:g}% region")
    ax.plot(*np.tanh(z), "o", color=ALERT, label="sample")
    style.reference_line(ax)
    ax.axvline(0, color=GREY, linewidth=0.7)
    ax.set(xlabel="First canonical correlation", ylabel="Second canonical correlation")
    ax.legend(frameon=False, fontsize="small")
    return ax


def fine_mapping(result: AdmixtureLD, *, ax: Axes | None = None) -> Axes:
    """The trait's disequilibrium with each marker of its block, before and after adjustment."""
    require_result(result, "admixture-ld")
    if (table := result.fine_mapping) is None:
        raise InputError("this result has no fine mapping; fit it with a trait and trait_block")
    ax, place = axes_for(ax), np.arange(len(table))
    style.reference_line(ax)
    ax.plot(place - 0.1, table["sample_ld"], "s", color=ALERT, markerfacecolor="white", label="sample")
    label = "adjusted, with 2 standard errors" if table["se"].notna().any() else "adjusted"
    ax.errorbar(place + 0.1, table["adjusted_ld"], 2 * table["se"].fillna(0), fmt="o", color=ACCENT, label=label)
    style.name_ticks(ax.xaxis, table["locus"].tolist(), rotation=90)
    ax.set(
        xlabel=f"Markers of block {literal(table['block'].iloc[0])}", ylabel=f"D with {literal(result.run['trait'])}"
    )
    ax.legend(frameon=False, fontsize="small")
    return ax
