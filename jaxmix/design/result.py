"""The result of ``power``."""

from typing import Any

import pandas as pd

from jaxmix.report.content import Page
from jaxmix.results.base import Result


class Plan(Result):
    """A planned study. ``figures`` holds every number, None where one does not apply; the main ones are properties."""

    @property
    def figures(self) -> dict[str, Any]:
        return dict(self.run["figures"])

    @property
    def individuals(self) -> int | None:
        return self.figures["individuals"]

    @property
    def power(self) -> float | None:
        return self.figures["power"]

    @property
    def effect(self) -> float | None:
        """Of 2 copies against 0: a log ratio, or a difference in means."""
        return self.figures["effect"]

    @property
    def risk_ratio(self) -> float | None:
        return self.figures["risk_ratio"]

    @property
    def information(self) -> float | None:
        """The whole study's, at the null."""
        return self.figures["information"]

    @property
    def resolution_cm(self) -> float | None:
        """Median size of the confidence region for the position, once the region is saturated with markers."""
        return self.figures["resolution_cm"]

    @property
    def markers(self) -> pd.DataFrame | None:
        """f and I_n of each marker of the panel."""
        return self.tables.get("markers")

    @property
    def information_map(self) -> pd.DataFrame | None:
        return self.tables.get("information_map")

    @property
    def added_markers(self) -> pd.DataFrame | None:
        """The markers to add, best first."""
        return self.tables.get("added_markers")

    def _page(self) -> Page:
        from jaxmix.design.page import page

        return page(self)

    def headline(self) -> str:
        rows = self._study_rows() + self._marker_rows()
        return "\n".join(f"{label:<13}{text}" for label, text in rows)

    def _study_rows(self) -> list[tuple[str, str]]:
        figures, settings = self.figures, self.run["settings"]
        if self.individuals is None:
            return []
        if self.risk_ratio is None:
            effect = f"difference in means {self.effect:.3g} (residual sd {settings['residual_sd']:g})"
        elif settings["prevalence"] is None:
            effect = f"risk ratio {self.risk_ratio:.3g}"
        else:
            effect = f"odds ratio {self.risk_ratio:.3g} at prevalence {settings['prevalence']:g}"
        who = "cases" if settings["design"] == "affected-only" else "people"
        if settings["design"] == "case-control":
            who += f", {settings['case_fraction']:.0%} of them cases"
        source = self.run["risk_population"] or "the risk population"
        return [
            ("Design", f"{settings['design']}, admixture {figures['admixture']:g} from {source}"),
            ("Individuals", f"{self.individuals:,} {who}"),
            ("Effect", f"{effect}, for 2 copies against 0"),
            ("Power", f"{self.power:.1%} at one-sided alpha {settings['alpha']:g} (method: {settings['method']})"),
            ("Information", f"{self.information:.4g} at the null; {figures['information_per_person']:.3g} a person"),
            (
                "Resolution",
                f"median {self.resolution_cm:.1f} cM, 95th percentile {figures['resolution_q95_cm']:.1f} cM, for a "
                f"{settings['confidence'] * 100:g}% region at tau {settings['tau']:g}",
            ),
        ]

    def _marker_rows(self) -> list[tuple[str, str]]:
        figures, rows = self.figures, []
        if figures["marker_f"] is not None:
            what = "Marker" if self.markers is None else "Mean marker"
            rows.append(
                (
                    what,
                    f"f {figures['marker_f']:.2f} at this admixture and {figures['marker_f_equal']:.2f} at equal "
                    f"admixture; I_n {figures['marker_i_n']:.2f} bits",
                )
            )
        if self.information_map is not None:
            table = self.information_map
            worst = table.loc[table["info_fraction"].idxmin()]
            rows.append(
                (
                    "Panel",
                    f"extracts a mean {table['info_fraction'].mean():.0%} of the information on "
                    f"{self.run['risk_population']} ancestry; least {worst['info_fraction']:.0%}, on chromosome "
                    f"{worst['chrom']} at {worst['cm']:.1f} cM",
                )
            )
            if self.added_markers is not None:
                names, after = list(self.added_markers["marker"]), table["info_fraction_after"]
                listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
                rows += [("Add", listed), ("With them", f"{after.mean():.0%} on average; least {after.min():.0%}")]
        elif figures["info_fraction"] < 1:
            rows.append(("Markers", f"extract {figures['info_fraction']:.0%} of the information"))
        return rows
