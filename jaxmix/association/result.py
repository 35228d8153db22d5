"""The result of ``scan``. Opening a saved one loads neither JAX nor matplotlib."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from jaxmix.association.summary import headline
from jaxmix.data import InputError
from jaxmix.report.content import Page
from jaxmix.results.base import Result


class CohortScan(Result):
    """The tests of any number of outcomes against local ancestry. ``scan`` and ``load`` return it.

    Attributes:
        tables: Every table by the name of its file. Beside the properties these are "admixture",
            "variance_components", "flagged_regions", "skipped", "cautions" and, where they apply,
            "joint_ancestry", "kinship" and "dropped"; see docs/scan.md.
        arrays: The xarray tree "association", which ``association`` gives as a dataset; and
            "model_inputs", the people's outcomes, covariates and relatives, for ``explain``.
        run: What run.json holds: settings, versions, timings and warnings.

    Example:
        >>> cohort.save("scan", report=False)
        >>> again = jaxmix.load("scan")
        >>> isinstance(again, jaxmix.CohortScan), again.run["size"]
        (True, {'people': 200, 'loci': 60})
    """

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each outcome that was tested. The table "skipped" has the others.

        Columns:
            outcome, n, cases: Its name, the people who have it, and of a binary one the cases.
            inflation: The median z^2 over its null value, without the strongest significant peak.
            threshold_p: The p that a scan with no true locus passes anywhere with probability 0.05.
            top_locus, top_p, top_population, top_p_adjusted: Its strongest test.
            peaks: How many are significant.
            converged: 1 if its null model did.
            dispersion: z^2 is divided by this to find p. It is above 1 if a binary outcome has few
                cases for its covariates.
            top_joint_p_adjusted: The least of the joint tests; NaN with two ancestries.
            top_p_all_outcomes, top_fdr: ``top_p_adjusted`` corrected for the number of outcomes, by
                Bonferroni's method and as Benjamini and Hochberg's false discovery rate.

        Example:
            >>> cohort.outcomes[["outcome", "n", "cases"]].to_numpy().tolist()
            [['case', 200, ...], ['height', 200, <NA>]]
        """
        return self.tables["outcomes"]

    @property
    def peaks(self) -> pd.DataFrame:
        """Each outcome's significant peaks, or else its strongest.

        Columns:
            test, outcome, population, locus, chrom, cm, z, p, p_adjusted: The peak's top test.
            scale: "odds ratio" or "difference", for two copies against none.
            effect, effect_low, effect_high: The estimate there, with its 95% interval. An odds
                ratio is Firth's, if the peak is significant or cases are few.
            cm_from, cm_to, bp_from, bp_to: The 95% interval of the position.
            flagged: 1 if that interval touches a region of implausible ancestry.
            p_all_outcomes: ``p_adjusted`` times the number of outcomes.

        Example:
            >>> cohort.peaks.loc[0, ["outcome", "population", "scale"]].tolist()
            ['case', 'AFR', 'odds ratio']
        """
        return self.tables["peaks"]

    @property
    def ancestry_association(self) -> pd.DataFrame:
        """A row for each outcome, locus and ancestry, which is tested against all the others.

        With over 100 outcomes it has only each one's top test and those with p up to 0.001.

        Columns:
            outcome, locus, chrom, cm, bp, population: What is tested, and where.
            n: The people who have the outcome.
            effect, se: Of two copies against none: a log odds ratio, or a difference.
            z: Of the score test. NaN where the ancestry does not vary.
            p: Two-sided. For a binary outcome it is the saddlepoint's, where that differs.
            p_adjusted: The chance of so small a p anywhere in the genome, with no true locus.
            firth: 1 if ``effect`` and ``se`` are Firth's, and 0 if they are the score's.
            flagged: 1 in a region of implausible ancestry.

        Raises:
            InputError: This is a part of a scan, and all its outcomes were skipped.

        Example:
            >>> cohort.ancestry_association.groupby(["outcome", "population"]).size().tolist()
            [60, 60, 60, 60]
        """
        if "ancestry_association" not in self.tables:
            raise InputError("every outcome of this part of the scan was skipped")
        return self.tables["ancestry_association"]

    @property
    def association(self) -> xr.Dataset:
        """Every test, as arrays by outcome, locus and population.

        It has the variables of ``ancestry_association``, and ``information``, that of the score
        for the effect. With three ancestries or more it also has the joint test, as ``chi2``,
        ``df``, ``joint_p`` and ``joint_p_adjusted``.

        Example:
            >>> dict(cohort.association["z"].sizes)
            {'outcome': 2, 'locus': 60, 'population': 2}
        """
        return self.arrays["association"].to_dataset()

    def headline(self) -> str:
        """State the scan's size, how many outcomes have a peak, and the strongest peaks.

        Returns:
            The lines that ``jaxmix scan`` prints.

        Example:
            >>> print(cohort.headline())
            200 people, 60 loci, 2 outcomes...
        """
        return headline(self)

    def _page(self) -> Page:
        from jaxmix.association.page import page

        return page(self)
