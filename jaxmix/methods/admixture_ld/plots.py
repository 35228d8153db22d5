"""Heat maps of the disequilibrium matrices, and plots of the evidence on sources and on a trait."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from jaxmix.data import InputError
from jaxmix.methods.admixture_ld.lookup import MATRICES, fitted_sources, named_matrix
from jaxmix.report import style
from jaxmix.report.style import ACCENT, ALERT, GREY, literal
from jaxmix.results.base import Result, require_result

_TITLES = {
    "sample": "Sample LD",
    "admixture": "Admixture LD",
    "adjusted": "LD adjusted for admixture",
    "residual": "Residual",
}
_MOST_LABELS = 30  # with more markers than this, blocks are named in their place


def ld_matrix(
    result: Result, matrix: str = "admixture", *, standardise: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot one matrix of disequilibrium as a heat map, with its blocks outlined.

    All four share one colour scale, which is set by the pairs of markers; the diagonal is grey.

    Args:
        result: An ``AdmixtureLD``.
        matrix: "sample", "admixture", "adjusted" or "residual".
        standardise: Divide by the markers' sample standard deviations, which turns the sample's D
            into r.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: There is no matrix of that name.

    Example:
        >>> jaxmix.plot.ld_matrix(ld, "adjusted").get_title("left")
        'LD adjusted for admixture'
    """
    require_result(result, "admixture-ld")
    values = _values(result, matrix, standardise)
    diagonal = np.eye(len(values), dtype=bool)
    limit = (
        max(np.abs(_values(result, name, standardise)[~diagonal]).max() for name in MATRICES) or 1.0
    )
    label = "D / (sd \N{MULTIPLICATION SIGN} sd)" if standardise else "D"
    if result.run["unit"] != "gametes":
        label = f"Composite {label}"

    ax = style.axes_for(ax, (6.0, 5.0))
    colours = colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = ax.imshow(
        np.ma.masked_array(values, diagonal),
        colours,
        vmin=-limit,
        vmax=limit,
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=label)
    matrices = result.arrays["ld"]["matrices"]
    _outline_and_name(ax, loci=matrices["locus"].to_numpy(), block=matrices["block"].to_numpy())
    style.heading(ax, _TITLES[matrix])
    return ax


def ld_decomposition(
    result: Result, *, standardise: bool = False, axes: Sequence[Axes] | np.ndarray | None = None
) -> np.ndarray:
    """Plot all four heat maps of ``ld_matrix``.

    Args:
        result: An ``AdmixtureLD``.
        standardise: As in ``ld_matrix``.
        axes: Four axes to draw on. By default those of a new figure, two by two.

    Returns:
        The axes, as an array.

    Raises:
        InputError: There are not four axes.

    Example:
        >>> jaxmix.plot.ld_decomposition(ld).shape
        (2, 2)
    """
    require_result(result, "admixture-ld")
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
    grid = np.asarray(axes)
    if grid.size != len(MATRICES):
        raise InputError(f"there are {grid.size} axes; give {len(MATRICES)}, one for each matrix")
    for matrix, ax in zip(MATRICES, grid.flat, strict=True):
        ld_matrix(result, matrix, standardise=standardise, ax=ax)
    return grid


def canonical_correlations(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the canonical correlations with their p-values, and any bootstrap intervals.

    Args:
        result: An ``AdmixtureLD``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``result`` is another kind of result.

    Example:
        >>> jaxmix.plot.canonical_correlations(ld).texts[0].get_text()
        'p = 0.01'
    """
    require_result(result, "admixture-ld")
    tests = result.tables["sources"]
    ax = style.axes_for(ax)
    if "lower" in tests:
        label = f"{1 - result.run['settings']['alpha']:.0%} bootstrap interval"
        ax.vlines(tests["rank"], tests["lower"], tests["upper"], color=GREY, label=label)
    is_fitted = tests["rank"] < fitted_sources(result)
    for rows, face, label in (
        (tests[is_fitted], ACCENT, "in the fit"),
        (tests[~is_fitted], "white", "left out"),
    ):
        if len(rows):
            ax.plot(
                rows["rank"],
                rows["canonical_correlation"],
                "o",
                color=ACCENT,
                markerfacecolor=face,
                label=label,
            )
    for row in tests.itertuples():
        place = (row.rank, row.canonical_correlation)
        ax.annotate(
            f"p = {row.p:.2g}", place, xytext=(5, 4), textcoords="offset points", fontsize="x-small"
        )
    style.reference_line(ax)
    ax.set(
        xlabel="Rank",
        ylabel="Canonical correlation",
        xticks=tests["rank"],
        xlim=(0.6, len(tests) + 0.9),
    )
    ax.margins(y=0.1)
    ax.legend(frameon=False, fontsize="small")
    return ax


def has_joint_region(result: Result) -> bool:
    groups = result.arrays["ld"]
    return "regions" in groups and groups["regions"].sizes["rank"] > 1


def joint_region(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the bootstrap's joint confidence regions for the first two canonical correlations.

    Args:
        result: An ``AdmixtureLD`` of two blocks, with bootstraps.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no joint region.

    Example:
        >>> [text.get_text() for text in jaxmix.plot.joint_region(ld).get_legend().texts]
        ['99% region', '95% region', '90% region', '85% region', 'sample']
    """
    require_result(result, "admixture-ld")
    if not has_joint_region(result):
        raise InputError(
            "this result has no joint region; that needs bootstraps, and two blocks of two or more markers"
        )
    regions = result.arrays["ld"]["regions"].to_dataset().isel(rank=slice(2), other_rank=slice(2))
    z = regions["z"].to_numpy()
    # A region is an ellipse on Fisher's scale: the unit circle, times a root of the covariance.
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angle), np.sin(angle)])
    ellipse = np.linalg.cholesky(regions["covariance"].to_numpy()) @ circle

    ax = style.axes_for(ax)
    widest_first = regions["level"].to_numpy()[::-1]
    for level, dashes in zip(widest_first, Line2D.lineStyles, strict=False):
        radius = np.sqrt(regions["bound"].sel(level=level, rank=2).item())
        ax.plot(
            *np.tanh(z[:, None] + radius * ellipse),
            linestyle=dashes,
            color=ACCENT,
            label=f"{100 * level:g}% region",
        )
    ax.plot(*np.tanh(z), "o", color=ALERT, label="sample")
    style.reference_line(ax)
    ax.axvline(0, color=GREY, linewidth=0.7)
    ax.set(xlabel="First canonical correlation", ylabel="Second canonical correlation")
    ax.legend(frameon=False, fontsize="small")
    return ax


def fine_mapping(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the trait's disequilibrium with each marker of its block, before and after adjustment.

    Args:
        result: An ``AdmixtureLD`` that was given a trait.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no trait.

    Example:
        >>> import pandas as pd
        >>> phenotypes = pd.DataFrame({"id": study.ids, "ill": study.traits.outcomes[0].values})
        >>> mapped = jaxmix.fit_admixture_ld(
        ...     study, markers_per_block=5, permutations=0, phenotypes=phenotypes, trait_block=1, progress=False
        ... )
        >>> jaxmix.plot.fine_mapping(mapped).get_ylabel()
        'D with ill'
    """
    require_result(result, "admixture-ld")
    if "fine_mapping" not in result.tables:
        raise InputError("this result has no fine mapping; fit it with a trait and trait_block")
    table = result.tables["fine_mapping"]
    places = np.arange(len(table))

    ax = style.axes_for(ax)
    style.reference_line(ax)
    ax.plot(
        places - 0.1, table["sample_ld"], "s", color=ALERT, markerfacecolor="white", label="sample"
    )
    label = "adjusted, with 2 standard errors" if table["se"].notna().any() else "adjusted"
    ax.errorbar(
        places + 0.1,
        table["adjusted_ld"],
        2 * table["se"].fillna(0),
        fmt="o",
        color=ACCENT,
        label=label,
    )
    style.name_ticks(ax.xaxis, table["locus"].tolist(), rotation=90)
    ax.set_xlabel(f"Markers of block {literal(table['block'].iloc[0])}")
    ax.set_ylabel(f"D with {literal(result.run['trait'])}")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _values(result: Result, matrix: str, standardise: bool) -> np.ndarray:
    values = named_matrix(result, matrix).to_numpy()
    if not standardise:
        return values
    sd = np.sqrt(np.diag(named_matrix(result, "sample")))
    return values / np.outer(sd, sd)


def _outline_and_name(ax: Axes, *, loci: np.ndarray, block: np.ndarray) -> None:
    """Draw a square round each block of a heat map, and label both axes."""
    starts = np.flatnonzero(np.concatenate([[True], block[1:] != block[:-1]]))
    ends = np.append(starts[1:], len(block))
    for start, end in zip(starts, ends, strict=True):
        corner = (start - 0.5, start - 0.5)
        ax.add_patch(
            Rectangle(
                corner, end - start, end - start, fill=False, linewidth=0.8, edgecolor="black"
            )
        )
    if len(loci) <= _MOST_LABELS:
        axis_label = "Marker"
        ticks = np.arange(len(loci), dtype=float)
        labels = loci.tolist()
    else:
        axis_label = "Block"
        step = math.ceil(len(starts) / _MOST_LABELS)
        ticks = (starts + ends - 1)[::step] / 2
        labels = block[starts][::step].tolist()
    style.name_ticks(ax.xaxis, labels, ticks, rotation=90)
    style.name_ticks(ax.yaxis, labels, ticks)
    ax.set(xlabel=axis_label, ylabel=axis_label)
