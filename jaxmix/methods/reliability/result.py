"""The result of ``estimate_reliability``."""

from __future__ import annotations

import pandas as pd

from jaxmix.methods.reliability import lookup
from jaxmix.report.content import Page
from jaxmix.results.base import Result

_TESTS_SHOWN = 10


class Reliability(Result):
    """How reliable ancestry estimates are, and association tests that allow for their error.

    ``estimate_reliability`` and ``load`` return it.

    Attributes:
        tables: Beside the properties, "subsets" describes each subset, "estimates" has each
            person's ancestry in each, and "posterior_comparison" sets the errors beside a fit's.
        arrays: The tree "estimates" has the subset estimates at full precision.
        run: What run.json holds. Its "canonical_reliabilities" are the eigenvalues of the
            reliability matrix.

    Example:
        >>> reliability.tables["subsets"]["subset"].tolist()
        ['1', '2', '3']
    """

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of the ancestries.

        Example:
            >>> reliability.populations
            ('AFR', 'EUR')
        """
        return tuple(self.run["populations"])

    @property
    def reliability(self) -> pd.DataFrame:
        """The error and reliability by every method. "repeated_weighted" is the first choice.

        Columns:
            method, row, column: The method, and the two populations of an element of its matrix.
            error_covariance: Of the combined estimate, given true ancestry.
            reliability: The share of the estimate's variance that is not error. Off the diagonal,
                only the "multivariate" method has one.
            error_q2.5, error_q97.5, reliability_q2.5, reliability_q97.5: Their 95% bootstrap
                intervals, or NaN if there was no bootstrap.

        Example:
            >>> reliability.reliability["method"].unique().tolist()
            ['alpha_equal', 'alpha_weighted', 'armor_theta', 'repeated_equal', 'repeated_weighted',
             'multivariate']
        """
        return self.tables["reliability"]

    @property
    def combined(self) -> pd.DataFrame:
        """Each person's combined estimates, to which the errors belong.

        Columns:
            id, n_subsets: The person, and how many subsets have an estimate for them.
            POP, POP_error_sd: For each population, the weighted mean of those, and its error by
                weighted repeated measurement.
            POP_equal, POP_armor: Their plain mean, and the composite of Armor's theta.
            POP_all_markers: If the estimates were made here, that from all subsets at once.

        Example:
            >>> reliability.combined.columns.tolist()[:4]
            ['id', 'AFR', 'EUR', 'AFR_error_sd']
        """
        return self.tables["combined"]

    @property
    def association(self) -> pd.DataFrame | None:
        """Uncorrected and corrected tests of each SNP. None if the study had no outcome.

        Columns:
            outcome, snp, chrom, cm, allele, n: What was tested, and in how many people.
            uncorrected_beta, uncorrected_se, uncorrected_p: With estimated ancestry taken as exact.
            calibrated_beta, calibrated_se, calibrated_p: By regression calibration.
            conditional_reliability: Of ancestry given the SNP and covariates, in its least
                reliable direction.
            latent_beta, latent_sd, latent_q2.5, latent_q97.5, latent_p: From the model with latent
                ancestry, for the SNPs at which it was sampled.
            latent_ess_bulk, latent_rhat, latent_divergences: That model's diagnostics.
            subsets_left_out: Those that were kept out of the ancestry, as the SNP shares their error.
            note: "ok", or why a test is missing or unstable.

        Example:
            >>> reliability.association.loc[0, ["snp", "subsets_left_out"]].tolist()
            ['m1', '1']
        """
        return self.tables.get("association")

    def headline(self) -> str:
        """Tabulate the errors, and any comparison with a fit and strongest tests.

        Returns:
            The lines that ``jaxmix reliability`` prints.

        Example:
            >>> print(reliability.headline())
            Reliability from 3 subsets, in 200 people
            ...
        """
        paragraphs = [self._errors()]
        if "posterior_comparison" in self.tables:
            comparison = lookup.first_choice_beside_posterior(self).drop(columns="people")
            title = "Error by weighted repeated measurement, beside the fit's posterior"
            paragraphs.append(f"{title}\n{_as_text(comparison)}")
        if self.association is not None:
            paragraphs.append(_strongest_tests(self.association))
        return "\n\n".join(paragraphs)

    def _errors(self) -> str:
        table = lookup.error_variances(self)
        shown = pd.DataFrame(
            {
                "method": table["method"],
                "population": table["row"],
                "error variance": table["error_covariance"],
                "reliability": table["reliability"],
            }
        )
        if self.run["settings"]["bootstrap"]:
            limits = zip(table["reliability_q2.5"], table["reliability_q97.5"], strict=True)
            shown["95% interval"] = [f"{low:.3f} to {high:.3f}" for low, high in limits]
        lines = [
            f"Reliability from {len(self.tables['subsets'])} subsets, in {self.run['complete_people']} people",
            _as_text(shown, reliability="{:.3f}"),
        ]
        if len(self.populations) > 2:
            values = ", ".join(f"{value:.3f}" for value in self.run["canonical_reliabilities"])
            lines.append(f"Eigenvalues of the reliability matrix: {values}")
        return "\n".join(lines)

    def _page(self) -> Page:
        from jaxmix.methods.reliability.page import page

        return page(self)


def _strongest_tests(tests: pd.DataFrame) -> str:
    made = lookup.strongest_first(tests.dropna(subset="uncorrected_p"))
    title = f"Association adjusted for ancestry: {len(made)} of {len(tests)} tests made"
    if made.empty:
        return title
    shown = made[["outcome", "snp", *lookup.effect_columns(tests)]].head(_TESTS_SHOWN)
    return f"{title}; the strongest\n{_as_text(shown)}"


def _as_text(table: pd.DataFrame, **formats: str) -> str:
    formatters = {column: layout.format for column, layout in formats.items()}
    return table.to_string(
        index=False, na_rep="NA", float_format="{:.3g}".format, formatters=formatters
    )
