"""The result of ``Fit.peak``."""

from __future__ import annotations

import pandas as pd

from jaxmix.results.base import Result


class Peak(Result):
    """``tables`` also holds ``position`` and ``effect``: the posterior probability of each point of a grid."""

    @property
    def summary(self) -> pd.Series:
        """The one row of ``peak.tsv``."""
        return self.tables["peak"].iloc[0]

    def headline(self) -> str:
        row, weights = self.summary, self.run["weights"]
        how = "Refitted with the locus in the model" if row.method == "refit" else "From the fit's draws, reweighted"
        bp = "" if pd.isna(row.bp_from) else f"; {row.bp_from:,.0f} to {row.bp_to:,.0f} bp"
        return "\n".join(
            [
                f"{row.population} ancestry near {row.locus} (chromosome {row.chrom}): {row.test}, {row.outcome}.",
                f"{row.scale.capitalize()}, 2 copies against 0: {row.effect:.3g} "
                f"(95% interval {row.effect_low:.3g} to {row.effect_high:.3g}).",
                f"Position: {row.cm_median:.1f} cM (95% interval {row.cm_from:.1f} to {row.cm_to:.1f} cM{bp}).",
                f"Likelihood ratio at {row.locus}: LOD {row.lod:.2f} +/- {row.lod_mcse:.2f}, p {row.lr_p:.2g}.",
                f"{how}: {row.effective_draws:.0f} effective draws. At {row.locus}, {weights['effective']:.0f} of the "
                f"fit's {weights['draws']} draws carry the weight.",
            ]
        )
