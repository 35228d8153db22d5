"""Plots of people's ancestry: overall, and along the chromosomes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmix.data.arguments import index_of
from jaxmix.mapping.stored_study import study_of
from jaxmix.report import style
from jaxmix.report.admixture import commonest_first, draw_admixture
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.karyogram import draw_karyogram, size_for
from jaxmix.report.style import literal
from jaxmix.results.base import Result, require_result

_ANCESTRY_DRAWS = 32  # enough for the eye


def admixture(fit: Result, *, sort: bool = True, ax: Axes | None = None) -> Axes:
    """Plot each person's posterior mean admixture as a stacked bar.

    Beyond 800 people, a bar is the mean of neighbours.

    Args:
        fit: A ``Fit`` or a ``Prediction``.
        sort: Put cases before controls, and each in the order of the commonest ancestry. Otherwise
            people keep the order of the input.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is another kind of result.

    Example:
        >>> jaxmix.plot.admixture(fit).get_xlabel()
        'People, in order of AFR ancestry: 100 cases, then 100 controls'
    """
    require_result(fit, "fit", "predict")
    groups = cases_and_controls(fit) if fit.run["analysis"] == "fit" else None
    return draw_admixture(
        fit.tables["admixture"], fit.run["populations"], groups=groups, sort=sort, ax=ax
    )


def cases_and_controls(fit: Result) -> dict[str, np.ndarray] | None:
    """The rows of each group that the first binary outcome makes; None if there is no such outcome."""
    for outcome in study_of(fit).traits.outcomes:
        if outcome.binary:
            status = outcome.values
            groups = {"cases": status == 1, "controls": status == 0, "unknown": np.isnan(status)}
            return {
                name: np.flatnonzero(members) for name, members in groups.items() if members.any()
            }
    return None


def ancestry(
    fit: Result,
    person: str | int | None = None,
    *,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one person's expected copies of each ancestry along the genome, over 32 of the fit's draws.

    Args:
        fit: A ``Fit``.
        person: An ID, or a row of ``fit.admixture``. By default the one whose ancestries are most
            even.
        chrom: Show this chromosome alone.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such person or chromosome.

    Example:
        >>> jaxmix.plot.ancestry(fit, "p7", chrom=1).get_title("left")
        'Ancestry of p7'
    """
    painted = _Painted.of(fit, person)
    places = on_chromosome(painted.places, chrom)
    copies = painted.copies[places.index]

    ax = style.axes_for(ax, (style.WIDE[0], 2.2))
    genome = Genome(places["chrom"], places["cm"])
    entries = {}
    below = np.zeros(len(places))
    for (label, colour), own in zip(painted.colours.items(), copies.T, strict=True):
        entries[label] = genome.fill(ax, below, below + own, colour)
        below = below + own
    genome.label(ax, bands=False)
    ax.set(ylim=(0, 2), yticks=[0, 1, 2], ylabel="Expected copies")
    style.heading(ax, painted.title)
    style.legend(ax, entries)
    return ax


def karyogram(fit: Result, person: str | int | None = None, *, ax: Axes | None = None) -> Axes:
    """Paint one person's chromosomes by their local ancestry, over 32 of the fit's draws.

    A bar is both copies of a chromosome, which are not told apart by parent. Each ancestry fills as
    much of its height as the person has expected copies, so a copy is split where it is uncertain.

    Args:
        fit: A ``Fit``.
        person: As in ``ancestry``.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such person.

    Example:
        >>> jaxmix.plot.karyogram(fit, "p7").get_ylabel()
        'Chromosome'
    """
    painted = _Painted.of(fit, person)
    ax = style.axes_for(ax, size_for(painted.places["chrom"].nunique()))
    style.heading(ax, painted.title)
    return draw_karyogram(ax, painted.places, painted.copies, painted.colours)


class _Painted(NamedTuple):
    """One person's local ancestry, with the study's commonest ancestry first."""

    title: str
    places: pd.DataFrame  # chrom, cm and bp
    copies: np.ndarray  # [places, ancestries]
    colours: dict[str, str]  # by label

    @classmethod
    def of(cls, fit: Result, person: str | int | None) -> _Painted:
        # These load JAX, which no other plot needs.
        from jaxmix.mapping.fitted import FittedModel
        from jaxmix.mapping.local_ancestry import fitted_ancestry

        require_result(fit, "fit")
        populations = list(fit.run["populations"])
        people = fit.tables["admixture"]
        shares = people[populations].to_numpy()
        if person is None:
            row = people.iloc[(shares**2).sum(1).argmin()]
        else:
            row = people.iloc[index_of("person", person, people["id"].tolist())]
        model = FittedModel.of(fit, study_of(fit))
        local = fitted_ancestry(model, samples=[row["id"]], draws=_ANCESTRY_DRAWS)

        order = commonest_first(shares)
        colours = style.colours(populations)
        names = [populations[k] for k in order]
        return cls(
            title=f"Ancestry of {literal(row['id'])}",
            places=fit.tables["loci"].reset_index(drop=True),
            copies=local.to_dataset()["copies"].to_numpy()[0][:, order],
            colours={f"{literal(name)} ({row[name]:.0%})": colours[name] for name in names},
        )
