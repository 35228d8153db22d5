"""The result of ``power``."""

from __future__ import annotations

from typing import Any

import pandas as pd

from jaxmix.report.content import Page
from jaxmix.results.base import Result

_LABEL_WIDTH = 13
_LISTED_MARKERS = 10


class Plan(Result):
    """A planned study. ``power`` and ``load`` return it.

    ``figures`` holds every number, and the main ones are properties too. In a plan of markers
    alone, those of size, power and resolution are None.

    Attributes:
        tables: "summary" is the figures as one row. With a panel there are "markers",
            "information_map" and perhaps "added_markers".
        arrays: There are none.
        run: What run.json holds, with the arguments under "settings".

    Example:
        >>> markers_alone = jaxmix.power(admixture=0.8, marker_freqs=(0.8, 0.2))
        >>> markers_alone.individuals, round(markers_alone.figures["marker_f_equal"], 2)
        (None, 0.36)
    """

    @property
    def figures(self) -> dict[str, Any]:
        """Every figure by name, with None where one does not apply; docs/planning.md lists them.

        Example:
            >>> plan.figures["score_test_individuals"]
            945
        """
        return dict(self.run["figures"])

    @property
    def individuals(self) -> int | None:
        """The number of people, as given or as needed for the power.

        Example:
            >>> plan.individuals
            801
        """
        return self.figures["individuals"]

    @property
    def power(self) -> float | None:
        """The chance of finding the locus, as given or as calculated.

        Example:
            >>> round(jaxmix.power(admixture=0.8, risk_ratio=2, individuals=400).power, 2)
            0.37
        """
        return self.figures["power"]

    @property
    def effect(self) -> float | None:
        """That of 2 copies against 0, as given or as can be detected: a log ratio, or a difference in means.

        Example:
            >>> round(plan.effect, 3)  # log 2
            0.693
        """
        return self.figures["effect"]

    @property
    def risk_ratio(self) -> float | None:
        """The exponential of ``effect``: an odds ratio if a prevalence was given. None for a quantitative trait.

        Example:
            >>> round(jaxmix.power(admixture=0.8, individuals=801).risk_ratio, 2)
            2.0
        """
        return self.figures["risk_ratio"]

    @property
    def information(self) -> float | None:
        """The whole study's Fisher information on the effect, at the null.

        Example:
            >>> round(plan.information)
            64
        """
        return self.figures["information"]

    @property
    def resolution_cm(self) -> float | None:
        """The median size of the confidence region for the position, once it is saturated with markers.

        Example:
            >>> round(plan.resolution_cm, 1)
            4.0
        """
        return self.figures["resolution_cm"]

    @property
    def markers(self) -> pd.DataFrame | None:
        """How much each marker of the panel says of ancestry by itself. None without a panel.

        Columns:
            marker, chrom, cm: Its name and position.
            f: The share of the variance of a gamete's ancestry that it explains, at this admixture.
            f_equal: The same when half of the ancestry is from the risk population.
            i_n: Rosenberg's informativeness, in bits.

        Example:
            >>> jaxmix.power(admixture=0.8, panel=study).markers.shape
            (60, 6)
        """
        return self.tables.get("markers")

    @property
    def information_map(self) -> pd.DataFrame | None:
        """The share of the information on ancestry that the panel extracts, at every cM. None without a panel.

        Columns:
            chrom, cm: The position.
            info_fraction: The share, from simulated people with admixture and frequencies known.
            info_fraction_after: With ``add``, the share once those markers are added.
            mcse: The Monte Carlo error of the last of these.

        Example:
            >>> jaxmix.power(admixture=0.8, panel=study).information_map.columns.tolist()
            ['chrom', 'cm', 'info_fraction', 'mcse']
        """
        return self.tables.get("information_map")

    @property
    def added_markers(self) -> pd.DataFrame | None:
        """The markers to add, best first. None unless ``add`` was given.

        Columns:
            marker, chrom, cm, f, f_equal, i_n: As in ``markers``.
            info_fraction_before, info_fraction_after: The share extracted at its position, without
                it and with it.

        Example:
            >>> added = jaxmix.power(admixture=0.8, panel=study, marker_freqs=(0.9, 0.1), add=2).added_markers
            >>> (added["info_fraction_after"] > added["info_fraction_before"]).tolist()
            [True, True]
        """
        return self.tables.get("added_markers")

    def headline(self) -> str:
        """State the plan, a labelled line for each part.

        Returns:
            The lines that ``jaxmix power`` prints.

        Example:
            >>> print(plan.headline())
            Design       affected-only, admixture 0.8 from the risk population
            Individuals  801 cases
            Effect       risk ratio 2, for 2 copies against 0
            Power        90.0% at one-sided alpha 1e-05 (method: paper)
            Information  64.08 at the null; 0.08 a person
            Resolution   median 4.0 cM, 95th percentile 9.3 cM, for a 95% region at tau 6
        """
        return "\n".join(f"{label:<{_LABEL_WIDTH}}{text}" for label, text in self._lines().items())

    def _page(self) -> Page:
        from jaxmix.design.page import page

        return page(self, self._lines())

    def _lines(self) -> dict[str, str]:
        """The text of the headline, by label."""
        return self._study_lines() | self._marker_lines() | self._panel_lines()

    def _study_lines(self) -> dict[str, str]:
        if self.individuals is None:
            return {}
        figures = self.figures
        settings = self.run["settings"]
        if self.risk_ratio is None:
            effect = (
                f"difference in means {self.effect:.3g} (residual sd {settings['residual_sd']:g})"
            )
        elif settings["prevalence"] is None:
            effect = f"risk ratio {self.risk_ratio:.3g}"
        else:
            effect = f"odds ratio {self.risk_ratio:.3g} at prevalence {settings['prevalence']:g}"
        people = "cases" if settings["design"] == "affected-only" else "people"
        if settings["design"] == "case-control":
            people += f", {settings['case_fraction']:.0%} of them cases"
        source = self.run["risk_population"] or "the risk population"
        return {
            "Design": f"{settings['design']}, admixture {figures['admixture']:g} from {source}",
            "Individuals": f"{self.individuals:,} {people}",
            "Effect": f"{effect}, for 2 copies against 0",
            "Power": f"{self.power:.1%} at one-sided alpha {settings['alpha']:g} (method: {settings['method']})",
            "Information": f"{self.information:.4g} at the null; {figures['information_per_person']:.3g} a person",
            "Resolution": (
                f"median {self.resolution_cm:.1f} cM, 95th percentile {figures['resolution_q95_cm']:.1f} cM, "
                f"for a {settings['confidence'] * 100:g}% region at tau {settings['tau']:g}"
            ),
        }

    def _marker_lines(self) -> dict[str, str]:
        figures = self.figures
        lines = {}
        if figures["marker_f"] is not None:
            lines["Marker" if self.markers is None else "Mean marker"] = (
                f"f {figures['marker_f']:.2f} at this admixture and {figures['marker_f_equal']:.2f} at equal "
                f"admixture; I_n {figures['marker_i_n']:.2f} bits"
            )
        if self.information_map is None and figures["info_fraction"] < 1:
            lines["Markers"] = f"extract {figures['info_fraction']:.0%} of the information"
        return lines

    def _panel_lines(self) -> dict[str, str]:
        points = self.information_map
        if points is None:
            return {}
        worst = points.loc[points["info_fraction"].idxmin()]
        lines = {
            "Panel": (
                f"extracts a mean {points['info_fraction'].mean():.0%} of the information on "
                f"{self.run['risk_population']} ancestry; least {worst['info_fraction']:.0%}, on chromosome "
                f"{worst['chrom']} at {worst['cm']:.1f} cM"
            )
        }
        if self.added_markers is not None:
            names = list(self.added_markers["marker"])
            lines["Add"] = ", ".join(names[:_LISTED_MARKERS])
            if len(names) > _LISTED_MARKERS:
                lines["Add"] += f" and {len(names) - _LISTED_MARKERS} more"
            after = points["info_fraction_after"]
            lines["With them"] = f"{after.mean():.0%} on average; least {after.min():.0%}"
        return lines
