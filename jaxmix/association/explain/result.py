"""The result of ``explain``. Opening a saved one loads neither JAX nor matplotlib."""

from __future__ import annotations

import pandas as pd

from jaxmix.association.explain.summary import credible_set, headline, summary_of
from jaxmix.report.content import Page
from jaxmix.results.base import Result


class Explanation(Result):
    """The variants of one peak, and which accounts for it. ``explain`` and ``load`` return it.

    Attributes:
        tables: Every table by the name of its file. Beside the properties these are "ancestry" and,
            where they apply, "genes" and "dropped"; see docs/explain.md.
        arrays: Empty.
        run: What run.json holds: settings, versions, timings and warnings.

    Example:
        >>> explanation.save("explained", report=False)
        >>> isinstance(jaxmix.load("explained"), jaxmix.Explanation)
        True
    """

    @property
    def variants(self) -> pd.DataFrame:
        """A row for each variant, by position. Effects are log odds ratios, or differences.

        Columns:
            variant, chrom, bp, ref, alt: What is tested. Effects are of one copy of ``alt``.
            p, z: The scan's score test, of the variant in the place of ancestry.
            ancestry_z_given: The z of ancestry at the peak, with this variant as a covariate.
            probability: That it is the peak's one cause. The rest is that of an untyped cause.
            in_credible_set: 1 if it is in the 95% credible set.
            effect_POP, se_POP: Its effect on gametes of each ancestry, given the ancestry there.
                NaN if it hardly varies on them.
            p_heterogeneity: Of the test that those effects are equal.
            penalised: 1 if one of them rests on few cases or controls, and was drawn towards 0.
            call_rate, frequency, frequency_POP: Among these people, and on each ancestry.
            effect, se: Its effect over all ancestries.
            log10_bayes_factor: For this variant as the cause, against no cause.
            r2_with_lead: Its squared correlation with the likeliest variant.

        Example:
            >>> explanation.variants.columns[:5].tolist()
            ['variant', 'chrom', 'bp', 'p', 'ancestry_z_given']
        """
        return self.tables["variants"]

    @property
    def credible_set(self) -> pd.DataFrame:
        """The rows of ``variants`` in the 95% credible set, likeliest first. There may be none.

        Example:
            >>> total = explanation.credible_set["probability"].sum()
            >>> bool(total + explanation.summary["untyped_probability"] >= 0.95)
            True
        """
        return credible_set(self)

    @property
    def summary(self) -> pd.Series:
        """The one row of summary.tsv.

        Fields:
            outcome, n, cases: The outcome, and the people who have both it and genotypes.
            population, locus, chrom, bp: The test that is explained.
            bp_from, bp_to: The region.
            ancestry_z: The score test of that ancestry in these people.
            lead: The likeliest variant.
            credible_variants: How many are in the 95% credible set.
            untyped_probability: That the cause is none of the variants.
            untyped_in_credible_set: 1 if the set needs that to reach 95%.
            log10_bayes_factor: For any cause in the region, against none.

        Example:
            >>> explanation.summary[["outcome", "chrom"]].tolist()
            ['case', '1']
        """
        return summary_of(self)

    def headline(self) -> str:
        """State which variant explains the peak, or that none does.

        Returns:
            The lines that ``jaxmix explain`` prints.

        Example:
            >>> print(explanation.headline().splitlines()[1])
            28 variants from ... Mb, in 200 people.
        """
        return headline(self)

    def _page(self) -> Page:
        from jaxmix.association.explain.page import page

        return page(self)
