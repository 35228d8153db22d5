"""How much more a scan's z varies than it should, and whether cases alone can be trusted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from jaxmix.data.errors import some
from jaxmix.scores.null_scan import NullScan

WARNING_LEVEL = 0.005  # a p under this gives a warning
_MEDIAN_CHI2 = 0.454936  # on 1 df
_NEAR_PEAK = 0.5  # tests with this much correlation with a peak are left out
_FEWEST_TESTS = 5  # that give a factor
_LARGE_ALLOWANCE = 1.5

Inflation = dict[str, float]  # the factor; low and high, its 95% interval; and p


def rounded(figures: Mapping[str, float]) -> dict[str, float]:
    """To four significant digits, as run.json shows them."""
    return {name: float(f"{x:.4g}") for name, x in figures.items()}


def inflation(z: np.ndarray, null: NullScan, has_peak: bool) -> Inflation | None:
    """The median z^2 over its null value, judged against the same figure in draws of the null scan.

    With ``has_peak`` the largest z is first regressed out, so that a true locus does not pass for
    inflation. The result is None when too few tests are left.
    """
    from scipy import stats  # only here, since it is slow to import

    z = np.vstack([z, null.draws])  # the study's scan is row 0
    if has_peak:
        # Given z_top, a z with correlation rho has mean rho z_top and variance 1 - rho^2.
        top = int(np.argmax(np.abs(z[0])))
        rho = null.correlations(top)
        far = np.abs(rho) < _NEAR_PEAK
        z = (z[:, far] - z[:, top, None] * rho[far]) / np.sqrt(1 - rho[far] ** 2)
    if z.shape[1] < _FEWEST_TESTS:
        return None

    factors = np.median(z * z, axis=1) / _MEDIAN_CHI2
    factor = factors[0]
    shape, scale = _fit_gamma(factors[1:])
    null_law = stats.gamma(shape, scale=scale)

    # The estimate over the true factor has the law that the estimate has under the null.
    low, high = factor / null_law.ppf([0.975, 0.025])
    return rounded({"factor": factor, "low": low, "high": high, "p": null_law.sf(factor)})


def _fit_gamma(sample: np.ndarray) -> tuple[float, float]:
    """The shape and scale of the Gamma with the sample's mean and mean log.

    Those are steadier in a few hundred draws than its quantiles.
    """
    mean = sample.mean()
    gap = np.log(mean) - np.log(sample).mean()
    # This nearly solves log(shape) - digamma(shape) = gap.
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    return shape, mean / shape


def cautions(
    tables: Mapping[str, pd.DataFrame],
    factors: Mapping[str, Mapping[str, Inflation | None]],
    level: float,
) -> list[str]:
    """Warnings of scans that cannot be trusted.

    ``factors`` are by scan and then outcome. ``level`` is that of a significant peak.
    """
    warnings = []
    in_controls = factors.get("controls_only", {})
    for outcome, in_cases in factors.get("affected_only", {}).items():
        reasons = []
        if excess := _describe_if_inflated(in_cases):
            reasons.append(f"the variance of its z {excess}")
        advice = "use z_corrected, and confirm any peak in controls"
        if outcome in in_controls:
            advice = "rely on ancestry_association, or on z_corrected"
            if excess := _describe_if_inflated(in_controls[outcome]):
                reasons.append(f"the variance of the same z in controls {excess}")
            shared_peaks = _peaks_shared_by_controls(tables, outcome, level)
            if len(shared_peaks):
                reasons.append(f"controls share the peak at {some(shared_peaks, 3)}")
        if reasons:
            warnings.append(
                f"The affected-only test of {outcome} cannot be trusted: {'; '.join(reasons)}. "
                "Allele frequencies that differ from the reference's, LD between markers and drift "
                f"since admixture all do this; {advice}."
            )

    for outcome, in_regression in factors.get("ancestry_association", {}).items():
        if excess := _describe_if_inflated(in_regression):
            warnings.append(
                f"In the ancestry association test of {outcome}, the variance of its z {excess}. "
                "Relatives, a missing covariate and many true loci all do this; see z_corrected."
            )
    return warnings


def ld_cautions(allowances: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Warnings of a large allowance for LD. ``allowances`` are by scan and then outcome."""
    return [
        f"LD between close markers multiplies the variance of the affected-only z of {outcome} by up "
        f"to {factor:.1f}. The test allows for that on average, but one marker can still make a "
        "false peak; confirm any peak in controls, or raise --min-cm."
        for outcome, factor in allowances.get("affected_only", {}).items()
        if factor >= _LARGE_ALLOWANCE
    ]


def _describe_if_inflated(estimate: Inflation | None) -> str | None:
    if estimate is None or estimate["p"] >= WARNING_LEVEL:
        return None
    interval = f"{estimate['low']:.2f} to {estimate['high']:.2f}"
    return f"is inflated {estimate['factor']:.2f} times (95% interval {interval})"


def _peaks_shared_by_controls(
    tables: Mapping[str, pd.DataFrame],
    outcome: str,
    level: float,
) -> pd.Series:
    """Each chromosome's top significant locus in cases, if controls deviate the same way there."""
    cases = tables["affected_only"]
    controls = tables["controls_only"]
    cases = cases[cases.outcome == outcome]
    controls = controls[controls.outcome == outcome]

    significant = cases[cases.p_adjusted <= level]
    tops = significant.z.abs().groupby(significant.chrom).idxmax().to_numpy(int)
    one_sided_p = special.ndtr(-np.sign(cases.z[tops]) * controls.z[tops])
    return cases.locus[tops[one_sided_p < WARNING_LEVEL]]
