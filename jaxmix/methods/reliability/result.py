"""The result of ``estimate_reliability``."""

from __future__ import annotations

import pandas as pd

from jaxmix.report.content import Page
from jaxmix.results.base import Result

_SHOWN = 10


class Reliability(Result):
    """How reliable ancestry estimates are, and association tests that allow for their error."""

    @property
    def populations(self) -> tuple[str, ...]:
        return tuple(self.run["populations"])

    @property
    def reliability(self) -> pd.DataFrame:
        """Error covariance and reliability by every method, with bootstrap intervals."""
        return self.tables["reliability"]

    @property
    def combined(self) -> pd.DataFrame:
        """Each person's combined estimates, to which the errors belong."""
        return self.tables["combined"]

    @property
    def association(self) -> pd.DataFrame | None:
        """Uncorrected and corrected tests of each SNP; None if the study had no outcome."""
        return self.tables.get("association")

    def _page(self) -> Page:
        from jaxmix.methods.reliability.page import page

        return page(self)

    def headline(self) -> str:
        return "\n\n".join(part for part in (self._errors(), self._posterior(), self._tests()) if part)

    def _errors(self) -> str:
        table = self.reliability[self.reliability["row"] == self.reliability["column"]]
        if len(self.populations) == 2:  # the two have one error
            table = table[table["row"] == self.populations[0]]
        else:  # the diagonal of the reliability matrix depends on the population left out; its eigenvalues do not
            table = table[table["method"] != "multivariate"]
        shown = table[["method", "row", "error_covariance", "reliability"]].set_axis(
            ["method", "population", "error variance", "reliability"], axis=1
        )
        if self.run["settings"]["bootstrap"]:
            limits = zip(table["reliability_q2.5"], table["reliability_q97.5"], strict=True)
            shown["95% interval"] = [f"{low:.3f} to {high:.3f}" for low, high in limits]
        lines = [
            f"Reliability from {len(self.tables['subsets'])} subsets, in {self.run['complete_people']} people",
            _text(shown, reliability="{:.3f}"),
        ]
        if len(self.populations) > 2:
            values = ", ".join(f"{value:.3f}" for value in self.run["canonical_reliabilities"])
            lines.append(f"Eigenvalues of the reliability matrix: {values}")
        return "\n".join(lines)

    def _posterior(self) -> str:
        if "posterior_comparison" not in self.tables:
            return ""
        table = self.tables["posterior_comparison"]
        shown = table[table["method"] == "repeated_weighted"].drop(columns=["method", "fit_population", "people"])
        return "Error by weighted repeated measurement, beside the fit's posterior\n" + _text(shown)

    def _tests(self) -> str:
        if self.association is None:
            return ""
        columns = ["outcome", "snp", "uncorrected_beta", "uncorrected_p", "calibrated_beta", "calibrated_p"]
        if self.association["latent_beta"].notna().any():
            columns += ["latent_beta", "latent_p"]
        made = self.association.dropna(subset="uncorrected_p")
        made = made.iloc[made[["uncorrected_p", "calibrated_p"]].min(axis=1).argsort(kind="stable")]
        title = f"Association adjusted for ancestry: {len(made)} of {len(self.association)} tests made"
        return f"{title}; the strongest\n{_text(made[columns].head(_SHOWN))}" if len(made) else title


def _text(table: pd.DataFrame, **formats: str) -> str:
    formatters = {name: layout.format for name, layout in formats.items()}
    return table.to_string(index=False, na_rep="NA", float_format="{:.3g}".format, formatters=formatters)
