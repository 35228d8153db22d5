"""Plots of people's ancestry: overall, and along the chromosomes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from jaxmix.data.arguments import index_of
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.result import Fit
from jaxmix.report import style
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.style import literal

_MOST_BARS, NAMED_PEOPLE, _DRAWS = 800, 40, 32


def _groups(fit: Fit | Prediction) -> dict[str, np.ndarray]:
    """Cases and controls of the first binary outcome, or else everyone."""
    for outcome in fit.study.traits.outcomes if isinstance(fit, Fit) else ():
        if outcome.binary:
            y = outcome.values
            groups = {"cases": y == 1, "controls": y == 0, "unknown": np.isnan(y)}
            return {name: np.flatnonzero(member) for name, member in groups.items() if member.any()}
    return {"": np.arange(len(fit.admixture))}


def admixture(fit: Fit | Prediction, *, sort: bool = True, ax: Axes | None = None) -> Axes:
    """A stacked bar of posterior mean admixture for each person. Beyond 800 people a bar is the mean of neighbours.

    With ``sort``, cases come before controls, and each are in the order of the commonest ancestry.
    """
    style.require(fit, Fit, Prediction)
    ax, names = style.axes_for(ax, style.WIDE), fit.run["populations"]
    colours = style.colours(names)
    shares = fit.admixture[names].to_numpy()
    n, layers = len(shares), np.argsort(-shares.mean(0), kind="stable")
    groups = _groups(fit) if sort else {"": np.arange(n)}
    if sort:
        groups = {name: own[np.argsort(-shares[own, layers[0]], kind="stable")] for name, own in groups.items()}
    order, ends = np.concatenate(list(groups.values())), np.cumsum([0, *map(len, groups.values())])
    edges = np.union1d(np.linspace(0, n, min(n, _MOST_BARS) + 1).round().astype(int), ends)
    bars = np.add.reduceat(shares[order][:, layers], edges[:-1]) / np.diff(edges)[:, None]
    tops, entries = np.cumsum(bars, axis=1).T, {}
    for k, top, height in zip(layers, tops, bars.T, strict=True):
        layer = ax.fill_between(edges.repeat(2)[1:-1], (top - height).repeat(2), top.repeat(2), linewidth=0)
        layer.set_facecolor(colours[names[k]])
        entries[literal(names[k])] = layer
    ax.vlines(ends[1:-1], 0, 1, color="white", linewidth=3)
    if n <= NAMED_PEOPLE:
        ax.vlines(edges[1:-1], 0, 1, color="white", linewidth=0.8)
        style.name_ticks(ax.xaxis, fit.admixture["id"].to_numpy()[order].tolist(), np.arange(n) + 0.5, rotation=90)
    else:
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    sizes = ", then ".join(f"{len(own):,} {name}" for name, own in groups.items() if name)
    how = f"in order of {literal(names[layers[0]])} ancestry" if sort else "in input order"
    ax.set(xlim=(0, n), ylim=(0, 1), ylabel="Admixture (% of genome)")
    ax.set_xlabel(f"People, {how}" + (f": {sizes}" if sizes else ""))
    ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    style.heading(ax, "Overall admixture")
    style.legend(ax, entries)
    return ax


def most_mixed(fit: Fit) -> str:
    """The ID of the person whose ancestries are most even."""
    return str(fit.admixture["id"].iloc[(fit.admixture[fit.populations].to_numpy() ** 2).sum(1).argmin()])


def ancestry(
    fit: Fit, person: str | int | None = None, *, chrom: str | int | None = None, ax: Axes | None = None
) -> Axes:
    """One person's posterior mean copies of each ancestry along the chromosomes, from 32 of the fit's draws.

    ``person`` is an ID or an index; by default the one whose ancestries are most even.
    """
    style.require(fit, Fit)
    ids, loci, colours = fit.admixture["id"].tolist(), fit.study.loci, style.colours(fit.populations)
    row = fit.admixture.iloc[index_of("person", most_mixed(fit) if person is None else person, ids)]
    places = on_chromosome(pd.DataFrame({"chrom": loci.chrom, "cm": loci.cm}), chrom)
    copies = fit.local_ancestry(samples=[row["id"]], draws=_DRAWS)["copies"].to_numpy()[0, places.index]
    ax, genome = style.axes_for(ax, (style.WIDE[0], 2.2)), Genome(places["chrom"], places["cm"])
    below, entries = np.zeros(len(places)), {}
    for k in np.argsort(-fit.admixture[fit.populations].to_numpy().mean(0), kind="stable"):
        name = fit.populations[k]
        entries[f"{literal(name)} ({row[name]:.0%})"] = genome.fill(ax, below, below + copies[:, k], colours[name])
        below = below + copies[:, k]
    genome.label(ax, bands=False)
    ax.set(ylim=(0, 2), yticks=[0, 1, 2], ylabel="Expected copies")
    style.heading(ax, f"Ancestry of {literal(row['id'])}")
    style.legend(ax, entries)
    return ax
