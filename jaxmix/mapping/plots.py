"""Plots of the tests along the genome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from jaxmix.data import InputError
from jaxmix.data.arguments import index_of, one_of
from jaxmix.design.result import Plan
from jaxmix.mapping.result import Fit
from jaxmix.report import style
from jaxmix.report.genome import Genome, on_chromosome
from jaxmix.report.style import literal

TESTS = {
    "affected_only": "Affected-only",
    "ancestry_association": "Ancestry association",
    "controls_only": "Controls-only",
    "case_control_difference": "Case-control difference",
}
_NAMED_PEAKS, _QQ_POINTS = 8, 500


class FittedScan(NamedTuple):
    """One test of one outcome."""

    fit: Fit
    test: str
    outcome: str

    @classmethod
    def every(cls, fit: Fit, tests: Sequence[str] = tuple(TESTS)) -> list[FittedScan]:
        held = [test for test in tests if test in fit.tables]
        return [cls(fit, test, outcome) for test in held for outcome in fit.tables[test]["outcome"].unique()]

    @classmethod
    def chosen(cls, fit: Fit, test: str | None, outcome: str | None) -> FittedScan:
        style.require(fit, Fit)
        scans = cls.every(fit)
        if not scans:
            raise InputError("this fit has no scan, which needs a trait and two populations or more")
        for field, wanted in (("outcome", outcome), ("test", test)):
            if wanted is not None:
                one_of(field, wanted, list(dict.fromkeys(getattr(scan, field) for scan in scans)))
                scans = [scan for scan in scans if getattr(scan, field) == wanted]
        return scans[0]

    @property
    def rows(self) -> pd.DataFrame:
        table = self.fit.tables[self.test]
        return table[table["outcome"] == self.outcome]

    @property
    def title(self) -> str:
        return f"{TESTS[self.test]} test" + ("" if self.outcome == "affected" else f" of {self.outcome}")

    @property
    def peaks(self) -> pd.DataFrame:
        table = self.fit.peaks
        return table[(table["test"] == self.test) & (table["outcome"] == self.outcome)]

    @property
    def significant(self) -> pd.DataFrame:
        return self.peaks[self.peaks["p_adjusted"] <= self.fact("thresholds").get("level", 0)]

    @property
    def scale(self) -> str:
        """Of the effect of two copies against none."""
        if self.test != "ancestry_association":
            return "risk ratio"
        return "odds ratio" if self.fit.arrays["study"]["binary"].sel(outcome=self.outcome) else "difference"

    def fact(self, name: str) -> dict[str, float]:
        """Its "thresholds" or "inflation"; empty if it has too few tests."""
        return self.fit.run[name].get(self.test, {}).get(self.outcome) or {}

    def leading_population(self) -> str:
        """That of the top peak, or of the largest z in a scan that lists none."""
        rows = self.peaks if len(self.peaks) else self.rows.sort_values("z", ascending=False)
        return str(rows["population"].iloc[0])

    def tracks(self, population: str | None, chrom: str | int | None = None) -> dict[str, pd.DataFrame]:
        """The rows of the population asked for, or else of each. Two populations mirror each other, so one is left."""
        names = self.fit.populations
        if population is not None:
            names = [one_of("population", population, names)]
        elif len(names) == 2:
            names = [self.leading_population()]
        rows = on_chromosome(self.rows, chrom)
        return {name: rows[rows["population"] == name] for name in names}

    def draw_heading(self, ax: Axes) -> None:
        style.heading(ax, self._replace(outcome=literal(self.outcome)).title)


def _lines(ax: Axes, fit: Fit, tracks: dict[str, pd.DataFrame], column: str) -> tuple[Genome, dict[str, Any]]:
    first, colours = next(iter(tracks.values())), style.colours(fit.populations)
    genome = Genome(first["chrom"], first["cm"])
    genome.label(ax)
    lines = {literal(name): genome.line(ax, rows[column], colours[name]) for name, rows in tracks.items()}
    return genome, lines


def scan(
    fit: Fit,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    mark: str | Sequence[str] | Mapping[str, str] = (),
    ax: Axes | None = None,
) -> Axes:
    """z along the genome, with the genome-wide threshold and the significant peaks.

    Args:
        test: The name of its table; by default "affected_only", or "ancestry_association" where there are no cases.
        outcome: By default the first that has this test.
        population: By default each; of two, the one that raises the trait at the top peak.
        chrom: Show this chromosome alone, with the 95% interval for each significant peak's position.
        mark: Loci to point out, such as a candidate or a simulation's true locus; or a mapping of them to labels.
    """
    chosen = FittedScan.chosen(fit, test, outcome)
    tracks, rows = chosen.tracks(population, chrom), on_chromosome(chosen.rows, chrom)
    labels = mark if isinstance(mark, Mapping) else {name: name for name in ([mark] if isinstance(mark, str) else mark)}
    marked = rows.iloc[[index_of("mark", name, rows["locus"].tolist()) for name in labels]]
    ax = style.axes_for(ax, style.WIDE)
    genome, entries = _lines(ax, fit, tracks, "z")
    style.reference_line(ax)
    if threshold := chosen.fact("thresholds"):
        for sign in (1, -1):
            line = ax.axhline(sign * threshold["z"], color=style.INK, linewidth=0.9, linestyle=(0, (5, 3)))
        entries[f"genome-wide {threshold['level']:.0%}: |z| = {threshold['z']:.2f}"] = line
    peaks = chosen.significant
    for peak in peaks[peaks["chrom"].isin(rows["chrom"])].head(_NAMED_PEAKS).itertuples():
        if chrom is not None:
            entries["95% interval"] = ax.axvspan(peak.cm_from, peak.cm_to, color=style.PALE, linewidth=0, zorder=0)
        heights = pd.concat([own["z"][own["locus"] == peak.locus] for own in tracks.values()]).fillna(0)
        z = heights.iloc[heights.abs().argmax()]
        if abs(z) >= 0.99 * threshold["z"]:
            _name_peak(ax, literal(peak.locus), genome.place(peak.chrom, peak.cm), z)
    for locus, label in zip(marked.itertuples(), labels.values(), strict=True):
        x = genome.place(locus.chrom, locus.cm)
        entries[literal(label)] = ax.axvline(x, color=style.ALERT, linewidth=1, linestyle=":", zorder=1)
    ax.margins(y=0.13)
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.set_ylabel("z (standard deviations)")
    chosen.draw_heading(ax)
    style.legend(ax, entries)
    return ax


def _name_peak(ax: Axes, name: str, x: float, z: float) -> None:
    """Beside its tip, towards the middle of the axes, so that neither a marked locus nor the edge cuts the name."""
    side = 1 if x < np.mean(ax.get_xlim()) else -1
    options: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "bottom" if z > 0 else "top"}
    ax.annotate(name, (x, z), (5 * side, 2 * np.sign(z)), textcoords="offset points", fontsize="small", **options)


def qq(fit: Fit, *, test: str | None = None, outcome: str | None = None, ax: Axes | None = None) -> Axes:
    """A scan's p-values against those expected with no effect, and beside an affected-only scan, the controls'."""
    chosen, colours = FittedScan.chosen(fit, test, outcome), style.colours(fit.populations)
    ax, entries = style.axes_for(ax), {}
    for name, rows in chosen.tracks(None).items():
        entries[literal(name)] = _quantiles(ax, rows["p"], color=colours[name], zorder=3)
    controls = chosen._replace(test="controls_only")
    if chosen.test == "affected_only" and controls.test in fit.tables and len(controls.rows):
        p = pd.concat(controls.tracks(None).values())["p"]
        entries["controls"] = _quantiles(ax, p, color=style.GREY, marker="x", markeredgewidth=0.7)
    entries["no effect"] = ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, zorder=1)
    ax.set(xlabel=f"Expected {style.MINUS_LOG_P}", ylabel=f"Observed {style.MINUS_LOG_P}")
    ax.set(xlim=(0, None), ylim=(0, None))
    chosen.draw_heading(ax)
    key = style.legend(ax, entries, inside="upper left" if len(entries) <= 6 else None)
    if found := chosen.fact("inflation"):
        key.set_title(f"Inflation {found['factor']:.2f} ({found['low']:.2f} to {found['high']:.2f})")
        key.get_title().set_fontsize("small")
        key.set_alignment("left")
    return ax


def _quantiles(ax: Axes, p: pd.Series, **options: Any) -> Any:
    """Every one of the smallest p-values, and fewer of the rest, which overlap."""
    ordered = np.sort(p.dropna().to_numpy())
    ranks = np.arange(len(ordered))
    if len(ordered) > _QQ_POINTS:
        ranks = np.unique(np.geomspace(1, len(ordered), _QQ_POINTS).round().astype(int)) - 1
    options = {"marker": "o", "markersize": 3.4, "markeredgewidth": 0, "linestyle": "", **options}
    return ax.plot(style.minus_log((ranks + 0.5) / max(len(ordered), 1)), style.minus_log(ordered[ranks]), **options)[0]


def information(
    result: Fit | Plan,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of the information on ancestry that the markers extract, in a fit or in a planned panel."""
    style.require(result, Fit, Plan)
    if isinstance(result, Fit):
        tracks = FittedScan.chosen(result, test, outcome).tracks(population, chrom)
        ax = style.axes_for(ax, style.WIDE)
        entries = _lines(ax, result, tracks, "info_fraction")[1]
    elif result.information_map is None:
        raise InputError("this plan has no information map; give power a panel")
    else:
        rows = on_chromosome(result.information_map, chrom)
        ax, genome = style.axes_for(ax, style.WIDE), Genome(rows["chrom"], rows["cm"])
        genome.label(ax)
        entries = {"the panel": genome.line(ax, rows["info_fraction"], style.ACCENT, zorder=3)}
        if "info_fraction_after" in rows:
            entries["with the added markers"] = genome.line(ax, rows["info_fraction_after"], style.GREY)
    ax.set(ylim=(0, 1.02), ylabel="Information extracted (%)")
    ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    style.heading(ax, "Information on ancestry")
    style.legend(ax, entries)
    return ax


def exclusion(
    fit: Fit,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The effects of one ancestry that the data exclude at a LOD of -2; by default, of the top peak's ancestry."""
    chosen = FittedScan.chosen(fit, test, outcome)
    ((name, rows),) = chosen.tracks(population or chosen.leading_population(), chrom).items()
    ax, genome, is_ratio = (
        style.axes_for(ax, style.WIDE),
        Genome(rows["chrom"], rows["cm"]),
        chosen.scale != "difference",
    )
    bounds = rows[["exclude_below", "exclude_above"]].to_numpy(float).T
    effects = np.log2(bounds.clip(1e-30, 1e30)) if is_ratio else bounds
    sizes = np.abs(effects[np.isfinite(effects)])
    reach = min(1.1 * sizes.max(), 3 * np.median(sizes)) if len(sizes) else 1.0
    reach = float(np.clip(reach, 0.65, 8)) if is_ratio else reach
    limits = np.exp2([-reach, reach]) if is_ratio else np.array([-reach, reach])
    if is_ratio:
        ax.set_yscale("log")
        ratios = np.array([1.5, 2, 3, 4] if reach < 2.1 else [2, 4, 8] if reach < 4 else [4, 16, 64])
        ratios = ratios[ratios < limits[1]]
        ax.set_yticks([*(1 / ratios[::-1]), 1, *ratios])
        ax.yaxis.set_major_formatter(FuncFormatter(lambda r, _: f"{r:g}" if r >= 1 else f"1/{1 / r:g}"))
        ax.yaxis.set_minor_locator(NullLocator())
    for bound, limit in zip(bounds.clip(limits[0] - abs(limits[0]) / 2, 2 * limits[1]), limits, strict=True):
        shaded = genome.fill(ax, bound, limit, style.PALE)
        line = genome.line(ax, bound, style.colours(fit.populations)[name], linewidth=1)
    genome.label(ax, bands=False)
    style.reference_line(ax, int(is_ratio))
    units = "" if is_ratio else f" in {literal(chosen.outcome)}"
    ax.set(ylim=limits, ylabel=f"{chosen.scale.capitalize()}{units},\n2 copies against 0")
    style.heading(ax, "Exclusion map")
    style.legend(ax, {f"bounds for {literal(name)}": line, "excluded at LOD \N{MINUS SIGN}2": shaded})
    return ax
