"""What a fit adds to its scans: adjusted p-values, inflation and the table of peaks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from jaxmix.data import Outcome
from jaxmix.scores import peaks
from jaxmix.scores.genome_wide import genome_wide

SCANS = ("affected_only", "controls_only", "case_control_difference", "ancestry_association")


def test_a_fit_has_thresholds_inflation_and_peaks(small_fit, small_simulation):
    n_loci = 60
    for name in ("affected_only", "ancestry_association"):
        table = small_fit.tables[name]
        assert (table.p_adjusted >= table.p).all()
        np.testing.assert_allclose(table.p_adjusted[::2], table.p_adjusted[1::2])

        # Skew does no harm to an excess of the common ancestry.
        common = table[(table.population == "AFR") & (table.z > 0)].sort_values("p")
        assert (np.diff(common.p_adjusted) > -1e-12).all()
        assert (common.p_adjusted <= n_loci * common.p).all()

        threshold = small_fit.run["thresholds"][name]["case"]
        assert 3 < threshold["effective_tests"] < n_loci
        assert 2 * special.ndtr(-threshold["z"]) == pytest.approx(threshold["p"], rel=0.01)

        inflation = small_fit.run["inflation"][name]["case"]
        assert inflation["low"] < 1 < inflation["high"]
        np.testing.assert_allclose(table.z_corrected * max(inflation["factor"], 1) ** 0.5, table.z)

    top = small_fit.peaks.query("test == 'affected_only' and chrom == '1'").iloc[0]
    assert top.population == "AFR"
    assert top.cm_from < small_simulation.study.loci.cm[small_simulation.locus] < top.cm_to
    assert top.effect_low < 6 < top.effect_high
    assert "genome-wide p" in small_fit.headline()
    assert not small_fit.warnings


def findings_of(study, tables):
    return genome_wide(study, tables, tau=6.0, grid_cm=None, coefficient_precision=0.25)


def with_z_multiplied(fit, factor):
    tables = dict(fit.tables)
    for name in SCANS:
        table = tables[name]
        z = table.z * factor
        tables[name] = table.assign(z=z, score=table.score * factor, p=2 * special.ndtr(-z.abs()))
    return findings_of(fit.study, tables)


def test_inflated_scans_are_warned_of_and_scans_without_a_z_are_left_alone(small_fit):
    inflated = with_z_multiplied(small_fit, 5)
    assert "affected-only test of case cannot be trusted" in inflated.warnings[0]

    empty = with_z_multiplied(small_fit, np.nan)
    assert empty.facts == {"thresholds": {}, "inflation": {}, "ld_allowance": {}}
    assert list(empty.tables["peaks"]) == list(peaks.COLUMNS)
    assert empty.tables["affected_only"].p_adjusted.isna().all()


def test_with_known_ancestry_the_effect_has_the_papers_likelihood():
    n_gametes = 1600
    n_high_risk = 1360
    information = n_gametes * 0.8 * 0.2 / 4
    score = (n_high_risk - 0.8 * n_gametes) / 2
    test = {"cm": 7.0, "score": score, "observed_info": information, "z": 5.0, "neighbour": 0.0}
    rows = pd.DataFrame([test])
    cost = peaks.cost_in_cases(np.full(800, 0.8))
    posterior = peaks.approximate_posterior(rows, rate=0.06, cost=cost, prior_sd=2.0)
    columns = posterior.columns(is_ratio=True, positions=rows.assign(bp=np.nan))

    log_r = np.linspace(-1, 3, 40_001)
    mean_risk = 0.8 * np.exp(log_r / 2) + 0.2
    log_likelihood = n_high_risk * log_r / 2 - n_gametes * np.log(mean_risk)
    density = special.softmax(log_likelihood - log_r**2 / 8)
    expected = np.exp(np.interp([0.5, 0.025, 0.975], density.cumsum(), log_r))

    estimates = [columns["effect"], columns["effect_low"], columns["effect_high"]]
    np.testing.assert_allclose(estimates, expected, rtol=0.002)
    assert columns["cm_from"] == columns["cm_to"] == 7


def test_a_large_difference_has_the_estimate_and_interval_of_least_squares():
    """With known ancestry, and a locus that explains a fifth of the variance."""
    n_people = 2000
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.5, n_people) / 2
    y = 1.4 * x + rng.normal(size=n_people)
    x, y = x - x.mean(), y - y.mean()

    # The null posterior of the precision, over which V = E[H] - Var[g].
    precision = stats.gamma(n_people / 2, scale=2 / (y @ y))
    score = precision.mean() * (x @ y)
    observed = precision.mean() * (x @ x) - precision.var() * (x @ y) ** 2
    information = observed + peaks.lost_to_residual_variance(score, n_people)
    test = {"cm": 7.0, "score": score, "observed_info": information, "z": 25.0, "neighbour": 0.0}
    rows = pd.DataFrame([test])
    posterior = peaks.approximate_posterior(
        rows, 0.06, peaks.quadratic_cost, prior_sd=100.0, n_residuals=n_people
    )

    fitted = stats.linregress(x, y)
    expected = stats.norm.ppf(peaks.QUANTILES, fitted.slope, fitted.stderr)
    estimates = peaks.quantiles(posterior.effects, posterior.by_effect)
    np.testing.assert_allclose(estimates, expected, atol=0.02 * fitted.stderr)


def test_monte_carlo_error_widens_the_intervals(small_fit):
    def widths(z_mcse):
        scan = small_fit.affected_only.assign(z_mcse=z_mcse)
        found = findings_of(small_fit.study, {**small_fit.tables, "affected_only": scan})
        top = found.tables["peaks"].query("test == 'affected_only'").iloc[0]
        return np.array([top.cm_to - top.cm_from, top.effect_high / top.effect_low])

    assert (widths(0.5) > widths(0.0)).all()
    np.testing.assert_allclose(widths(np.nan), widths(0.0))  # one batch gives no error


def test_shoulders_are_not_peaks():
    cm = np.arange(0, 300, 2.0)
    z = 30 * np.exp(-0.02 * np.abs(cm - 20)) - 5 * np.exp(-0.06 * np.abs(cm - 270))
    table = pd.DataFrame({"chrom": "1", "cm": cm, "z": z, "p_adjusted": 0.0})
    assert table.cm[peaks.top_rows(table, tau=6, level=0.05)].tolist() == [20, 270]


def test_adjusted_p_does_not_depend_on_the_unit_of_a_skewed_trait(small_fit):
    study = small_fit.study
    scan = small_fit.ancestry_association
    y = np.random.default_rng(0).exponential(size=len(study.ids))

    def adjusted_p(unit):
        traits = replace(study.traits, outcomes=(Outcome("case", unit * y, binary=False),))
        rescaled = scan.assign(
            score=scan.score / unit,
            complete_info=scan.complete_info / unit**2,
            observed_info=scan.observed_info / unit**2,
        )
        tables = {**small_fit.tables, "ancestry_association": rescaled}
        findings = findings_of(replace(study, traits=traits), tables)
        return findings.tables["ancestry_association"].p_adjusted

    expected = adjusted_p(1)
    np.testing.assert_allclose(adjusted_p(1e-3), expected, rtol=1e-6)
    np.testing.assert_allclose(adjusted_p(1e3), expected, rtol=1e-6)
