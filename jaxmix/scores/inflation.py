"""How much more a scan's z varies than it should, and whether cases alone can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from jaxmix.data.errors import some
from jaxmix.scores.null_scan import NullScan

_MEDIAN_CHI2 = 0.454936
_NEAR_PEAK = 0.5  # tests more correlated with it than this are left out
_FEWEST_TESTS = 5
WARNING_LEVEL = 0.005


def inflation(z: np.ndarray, null: NullScan, has_peak: bool) -> dict[str, float] | None:
    """The median z^2 over its null value, judged against the same figure in draws of the null scan.

    With ``has_peak`` the largest z is first regressed out, so that a true locus does not pass for inflation.
    """
    z = np.vstack([z, null.draws])
    if has_peak:
        top = int(np.argmax(np.abs(z[0])))
        slopes = null.correlations(top)
        far = np.abs(slopes) < _NEAR_PEAK
        z = (z[:, far] - z[:, top, None] * slopes[far]) / np.sqrt(1 - slopes[far] ** 2)
    if z.shape[1] < _FEWEST_TESTS:
        return None
    factors = np.median(z * z, axis=1) / _MEDIAN_CHI2
    # A Gamma with the null's mean and mean log, which are steadier in a few hundred draws than its quantiles.
    mean, gap = factors[1:].mean(), np.log(factors[1:].mean()) - np.log(factors[1:]).mean()
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    spread = stats.gamma(shape, scale=mean / shape)
    low, high = factors[0] / spread.ppf([0.975, 0.025])
    found = {"factor": factors[0], "low": low, "high": high, "p": spread.sf(factors[0])}
    return {name: float(f"{x:.4g}") for name, x in found.items()}


def cautions(tables: Mapping[str, pd.DataFrame], factors: Mapping[str, Any], level: float) -> list[str]:
    """``factors`` are by scan and outcome; ``level`` is that of a significant peak."""

    def inflated(scan: str, outcome: str, whose: str) -> list[str]:
        found = factors.get(scan, {}).get(outcome)
        if found is None or found["p"] >= WARNING_LEVEL:
            return []
        return [
            f"{whose} is inflated {found['factor']:.2f} times (95% interval {found['low']:.2f} to {found['high']:.2f})"
        ]

    warnings = []
    for outcome in factors.get("affected_only", {}):
        reasons = inflated("affected_only", outcome, "the variance of its z")
        reasons += inflated("controls_only", outcome, "the variance of the same z in controls")
        advice = "use z_corrected, and confirm any peak in controls"
        if outcome in factors.get("controls_only", {}):
            advice = "rely on ancestry_association, or on z_corrected"
            cases, controls = (
                own[own.outcome == outcome] for own in (tables["affected_only"], tables["controls_only"])
            )
            significant = cases[cases.p_adjusted <= level]
            tops = significant.z.abs().groupby(significant.chrom).idxmax().to_numpy(int)
            alike = tops[special.ndtr(-np.sign(cases.z[tops]) * controls.z[tops]) < WARNING_LEVEL]
            reasons += [f"controls share the peak at {some(cases.locus[alike], 3)}"] if len(alike) else []
        if reasons:
            warnings.append(
                f"The affected-only test of {outcome} cannot be trusted: {'; '.join(reasons)}. Allele frequencies that "
                f"differ from the reference's, LD between markers and drift since admixture all do this; {advice}."
            )
    for outcome in factors.get("ancestry_association", {}):
        for reason in inflated("ancestry_association", outcome, "the variance of its z"):
            warnings.append(
                f"In the ancestry association test of {outcome}, {reason}. Relatives, a missing covariate and many "
                "true loci all do this; see z_corrected."
            )
    return warnings
