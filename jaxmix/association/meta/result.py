"""The results of ``meta`` and ``summarise``. Opening a saved one loads neither JAX nor matplotlib."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from jaxmix.association.meta import words
from jaxmix.report.content import Page
from jaxmix.results.base import Result


class MetaAnalysis(Result):
    """Several cohorts' tests of local ancestry, combined. ``meta`` and ``load`` return it.

    Attributes:
        tables: Every table by the name of its file. Beside the properties these are "cohorts",
            "skipped", "cautions" and "flagged_regions"; see docs/meta.md.
        arrays: The xarray tree "association", which ``association`` gives as a dataset.
        run: What run.json holds: settings, versions, timings and warnings.

    Example:
        >>> combined.save("meta", report=False)
        >>> jaxmix.load("meta").run["size"]
        {'cohorts': 2, 'people': 200, 'loci': 60}
    """

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each outcome that two cohorts or more have. The table "skipped" has the others.

        Columns:
            outcome, n, cases, cohorts: Its name, and the people, cases and cohorts that have it.
            inflation, threshold_p, peaks: As in ``CohortScan.outcomes``, for the fixed effect.
            top_locus, top_p, top_population, top_p_adjusted, top_p_all_outcomes, top_fdr: Likewise.

        Example:
            >>> combined.outcomes[["outcome", "cohorts"]].to_numpy().tolist()
            [['case', 2]]
        """
        return self.tables["outcomes"]

    @property
    def peaks(self) -> pd.DataFrame:
        """Each outcome's significant peaks, or else its strongest, by the fixed effect.

        It has the columns of ``CohortScan.peaks``, and these.

        Columns:
            n, cohorts: The people and the cohorts that have the peak's top test.
            effect_random, effect_random_low, effect_random_high, p_random: The mean effect if the
                cohorts' effects vary, with its 95% interval, on the same ``scale``.
            i2, p_heterogeneity: As in ``ancestry_association``.

        Example:
            >>> combined.peaks.loc[0, ["population", "scale", "cohorts"]].tolist()
            ['AFR', 'odds ratio', ...2...]
        """
        return self.tables["peaks"]

    @property
    def peak_effects(self) -> pd.DataFrame:
        """A row for each peak and each cohort that has its top test: what a forest plot shows.

        Columns:
            outcome, population, locus: The peak.
            cohort, n, cases: The cohort, with its people and cases of this outcome.
            effect, effect_low, effect_high, p: Its own estimate, 95% interval and p, on the peak's scale.
            weight: Its share of the information.

        Example:
            >>> combined.peak_effects["cohort"].tolist()[:2]
            ['north', 'south']
        """
        return self.tables["peak_effects"]

    @property
    def ancestry_association(self) -> pd.DataFrame:
        """A row for each outcome, locus and ancestry that some cohort has a test of.

        With over 100 outcomes it has only each one's top test and those with p up to 0.001.

        Columns:
            outcome, locus, chrom, cm, bp, population: What is tested, and where.
            n, cohorts: The people and the cohorts that have this test.
            effect, se: The fixed effect of two copies against none: a log odds ratio, or a difference.
            z: The sum of the scores over its standard deviation.
            p: Two-sided. For a binary outcome with |z| over 2 it is the saddlepoint's.
            p_adjusted: The chance of so small a p anywhere in the genome, with no true locus.
            firth: 1 if the effects and their errors are Firth's, and 0 if they are the score's.
            flagged: 1 where some cohort's ancestry is implausible.
            effect_random, se_random, p_random: The mean effect, if the cohorts' effects vary.
            sd_between: The estimated sd of those effects; its square is usually called tau^2.
            q, p_heterogeneity: The test that the effects are equal, on ``cohorts`` - 1 df.
            i2: The share of ``q`` that is beyond chance, from 0 to 1.

        Example:
            >>> combined.ancestry_association.groupby("population").size().tolist()
            [60, 60]
        """
        return self.tables["ancestry_association"]

    @property
    def association(self) -> xr.Dataset:
        """Every test, as arrays by outcome, locus and population.

        It has the variables of ``ancestry_association``, and ``information``, that of the summed score.

        Example:
            >>> combined.association["p_heterogeneity"].dims
            ('outcome', 'locus', 'population')
        """
        return self.arrays["association"].to_dataset()

    def headline(self) -> str:
        """State the size of the meta-analysis, and its strongest peaks with their heterogeneity.

        Returns:
            The lines that ``jaxmix meta`` prints.

        Example:
            >>> print(combined.headline())
            2 cohorts, 200 people, 60 loci, 1 outcome...
        """
        return words.headline(self)

    def _page(self) -> Page:
        from jaxmix.association.meta.page import meta_page

        return meta_page(self)


class CohortSummary(Result):
    """What a cohort sends to a meta-analysis. ``summarise`` and ``load`` return it.

    Attributes:
        tables: "outcomes"; "ancestries", with each one's mean share in the cohort and in each eighth
            of it; and "cautions", the doubts about single outcomes.
        arrays: The xarray tree "association", which ``association`` gives as a dataset.
        run: What run.json holds: versions, sizes, and the warnings that bear on the tests.

    Example:
        >>> summary.run["source"], summary.run["inputs"]
        ('fit', {})
    """

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each outcome.

        Columns:
            outcome, n, cases: Its name, the people who have it, and of a binary one the cases.
            sd: Of a quantitative one, given admixture and the covariates. It shows the units.
            binary: 1 or 0.

        Example:
            >>> summary.outcomes[["outcome", "n", "binary"]].to_numpy().tolist()
            [['case', 200, 1]]
        """
        return self.tables["outcomes"]

    @property
    def association(self) -> xr.Dataset:
        """Each test's ``score``, its variance ``information``, and ``p``, by outcome, locus and population.

        The score is for the effect of two copies against none. All are NaN where there is no test.

        Example:
            >>> list(summary.association)
            ['score', 'information', 'p']
        """
        return self.arrays["association"].to_dataset()

    def headline(self) -> str:
        """State what the summary holds.

        Returns:
            The lines that ``jaxmix summarise`` prints.

        Example:
            >>> print(summary.headline())
            The summary of a fit: 200 people, 60 loci, 1 outcome...
        """
        return words.summary_headline(self)

    def _page(self) -> Page:
        from jaxmix.association.meta.page import summary_page

        return summary_page(self)
