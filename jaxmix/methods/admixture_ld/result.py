"""The result of ``fit_admixture_ld``."""

from __future__ import annotations

import pandas as pd

from jaxmix.data.arguments import one_of
from jaxmix.report.content import Page
from jaxmix.results.base import Result

MATRICES = ("sample", "admixture", "adjusted", "residual")


class AdmixtureLD(Result):
    """The number of sources, and linkage disequilibrium split as sample = admixture + adjusted + residual."""

    @property
    def sources(self) -> int:
        """The number of source populations with which the matrices were fitted."""
        return int(self.tables["summary"].set_index("parameter").loc["sources", "mean"])

    @property
    def tests(self) -> pd.DataFrame:
        """The canonical correlations. The ``p`` at rank k is for k sources against more."""
        return self.tables["sources"]

    @property
    def markers(self) -> pd.DataFrame:
        """The markers, with those most in admixture disequilibrium first."""
        return self.tables["markers"]

    @property
    def fine_mapping(self) -> pd.DataFrame | None:
        """The trait's disequilibrium with the markers of its block; None if there was no trait."""
        return self.tables.get("fine_mapping")

    def matrix(self, name: str) -> pd.DataFrame:
        """The "sample", "admixture", "adjusted" or "residual" disequilibrium D, by marker name."""
        values = self.arrays["ld"]["matrices"][one_of("matrix", name, MATRICES)]
        names = values["locus"].to_numpy().tolist()
        return pd.DataFrame(values.to_numpy(), index=pd.Index(names, name="locus"), columns=names, copy=True)

    def _page(self) -> Page:
        from jaxmix.methods.admixture_ld.page import page

        return page(self)

    def headline(self) -> str:
        summary, settings = self.tables["summary"].set_index("parameter")["mean"], self.run["settings"]
        unit = self.run["unit"]
        if settings["sources"] is not None:
            how = f"as given; the sequential test finds {summary['sources[sequential]']:.0f}"
        else:
            how = "Grote's bootstrap rule" if settings["rule"] == "grote" else "sequential test"
            how += f" at level {settings['alpha']:g}"
        shown = self.tests.head(self.sources)
        lines = [
            f"{self.sources} source population{'s' * (self.sources > 1)} ({how}), from {summary[unit]:,.0f} {unit} "
            f"at {summary['markers']:,.0f} markers in {summary['blocks']:.0f} blocks.",
            "Canonical correlations: "
            + ", ".join(f"{row.canonical_correlation:.3f} (p = {row.p:.2g})" for row in shown.itertuples()),
        ]
        if self.sources > 1:
            lines.append(f"Most admixture disequilibrium: {', '.join(self.markers['locus'].head(5))}")
        if (mapping := self.fine_mapping) is not None:
            top = mapping.iloc[mapping["adjusted_correlation"].abs().argmax()]
            lines.append(
                f"Most associated with {self.run['trait']} net of admixture: {top['locus']} (correlation "
                f"{top['adjusted_correlation']:.3f}, {top['sample_correlation']:.3f} before adjustment)"
            )
        return "\n".join(lines)
