"""The result of ``Fit.peak``."""

from __future__ import annotations

import pandas as pd

from jaxmix.report.content import Page
from jaxmix.results.base import Result


class Peak(Result):
    """The effect and position of one trait locus. ``Fit.peak`` and ``load`` return it.

    Attributes:
        tables: "peak" has the one row of ``summary``. "position" and "effect" give the posterior
            ``probability`` of each point of a grid.
        arrays: There are none.
        run: What run.json holds. Under "weights" it says how many of the fit's draws carried the
            weight.

    Example:
        >>> peak.tables["position"].columns.tolist()
        ['locus', 'chrom', 'cm', 'bp', 'probability']
        >>> round(float(peak.tables["position"]["probability"].sum()), 3)
        1.0
    """

    @property
    def summary(self) -> pd.Series:
        """The one row of peak.tsv.

        Columns:
            test, outcome, population, locus, chrom, cm, z, p, p_adjusted: The row of the scan.
            scale: "risk ratio", "odds ratio" or "difference", for two copies against none.
            effect, effect_low, effect_high: The posterior median and 95% interval on that scale.
            cm_median, cm_from, cm_to, bp_from, bp_to: Those of the position.
            lod, lod_mcse, lr_effect, lr_p: The likelihood-ratio test at ``locus``: the LOD score,
                its Monte Carlo error, the likeliest effect, and p, which is not adjusted.
            method, effective_draws: "reweight" or "refit", and the draws behind the posterior.

        Example:
            >>> row = peak.summary
            >>> bool(row["cm_from"] < row["cm_median"] < row["cm_to"])
            True
        """
        return self.tables["peak"].iloc[0]

    def headline(self) -> str:
        """State the effect, the position and the likelihood ratio, and how they were found.

        Returns:
            The lines that ``jaxmix peak`` prints.

        Example:
            >>> print(peak.headline())
            AFR ancestry near m... (chromosome 1): affected_only, case.
            Risk ratio, 2 copies against 0: ...
        """
        row = self.summary
        subject = f"{row.population} ancestry near {row.locus} (chromosome {row.chrom}): {row.test}, {row.outcome}."
        return "\n".join([subject, *self._estimates(), self._precision()])

    def _estimates(self) -> list[str]:
        row = self.summary
        in_bp = "" if pd.isna(row.bp_from) else f"; {row.bp_from:,.0f} to {row.bp_to:,.0f} bp"
        return [
            f"{row.scale.capitalize()}, 2 copies against 0: {row.effect:.3g} "
            f"(95% interval {row.effect_low:.3g} to {row.effect_high:.3g}).",
            f"Position: {row.cm_median:.1f} cM (95% interval {row.cm_from:.1f} to {row.cm_to:.1f} cM{in_bp}).",
            f"Likelihood ratio at {row.locus}: LOD {row.lod:.2f} +/- {row.lod_mcse:.2f}, p {row.lr_p:.2g}.",
        ]

    def _precision(self) -> str:
        row = self.summary
        weights = self.run["weights"]
        method = (
            "Refitted with the locus in the model"
            if row.method == "refit"
            else "From the fit's draws, reweighted"
        )
        return (
            f"{method}: {row.effective_draws:.0f} effective draws. At {row.locus}, "
            f"{weights['effective']:.0f} of the fit's {weights['draws']} draws carry the weight."
        )

    def _page(self) -> Page:
        from jaxmix.mapping.peak.page import page

        return page(self, estimates=self._estimates(), precision=self._precision())
