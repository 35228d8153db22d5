from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

from jaxmix.data import Outcome
from jaxmix.scores import peaks
from jaxmix.scores.genome_wide import genome_wide
from jaxmix.scores.moments import Score


def test_a_fit_has_thresholds_inflation_and_peaks(small_fit, small_simulation):
    for name in ("affected_only", "ancestry_association"):
        table, threshold = small_fit.tables[name], small_fit.run["thresholds"][name]["case"]
        assert (table.p_adjusted >= table.p).all()
        common = table[(table.population == "AFR") & (table.z > 0)].sort_values("p")  # where skew does no harm
        assert (np.diff(common.p_adjusted) > -1e-12).all()
        assert (common.p_adjusted <= 60 * common.p).all()
        np.testing.assert_allclose(table.p_adjusted[::2], table.p_adjusted[1::2])
        assert 3 < threshold["effective_tests"] < 60
        assert 2 * special.ndtr(-threshold["z"]) == pytest.approx(threshold["p"], rel=0.01)
        factor = small_fit.run["inflation"][name]["case"]
        assert factor["low"] < 1 < factor["high"]
        np.testing.assert_allclose(table.z_corrected * max(factor["factor"], 1) ** 0.5, table.z)
    rows = small_fit.peaks.query("test == 'affected_only' and chrom == '1'")
    top = rows.iloc[0]
    assert top.population == "AFR"
    assert top.cm_from < small_simulation.study.loci.cm[small_simulation.locus] < top.cm_to
    assert top.effect_low < 6 < top.effect_high
    assert "genome-wide p" in small_fit.headline()
    assert not small_fit.warnings


def rescaled(fit, factor):
    tables = dict(fit.tables)
    for name in ("affected_only", "controls_only", "case_control_difference", "ancestry_association"):
        z = tables[name].z * factor
        tables[name] = tables[name].assign(z=z, score=tables[name].score * factor, p=2 * special.ndtr(-z.abs()))
    return genome_wide(fit.study, tables, 6.0, None, 0.25)


def test_inflated_scans_are_warned_of_and_scans_without_a_z_are_left_alone(small_fit):
    assert "affected-only test of case cannot be trusted" in rescaled(small_fit, 5).warnings[0]
    empty = rescaled(small_fit, np.nan)
    assert empty.facts == {"thresholds": {}, "inflation": {}}
    assert list(empty.tables["peaks"]) == list(peaks.COLUMNS)
    assert empty.tables["affected_only"].p_adjusted.isna().all()


def test_with_known_ancestry_the_effect_has_the_papers_likelihood():
    gametes, high_risk = 1600, 1360
    information = gametes * 0.8 * 0.2 / 4
    score = (high_risk - 0.8 * gametes) / 2
    rows = pd.DataFrame({"cm": [7.0], "score": score, "observed_info": information, "z": 5.0, "neighbour": 0.0})
    posterior = peaks.approximate_posterior(rows, 0.06, peaks.cost_in_cases(np.full(800, 0.8)), 2.0)
    log_r = np.linspace(-1, 3, 40_001)
    density = special.softmax(high_risk * log_r / 2 - gametes * np.log(0.8 * np.exp(log_r / 2) + 0.2) - log_r**2 / 8)
    found = posterior.columns(True, rows.assign(bp=np.nan))
    expected = np.exp(np.interp([0.5, 0.025, 0.975], density.cumsum(), log_r))
    np.testing.assert_allclose([found["effect"], found["effect_low"], found["effect_high"]], expected, rtol=0.002)
    assert found["cm_from"] == found["cm_to"] == 7


def test_shoulders_are_not_peaks():
    cm = np.arange(0, 300, 2.0)
    z = 30 * np.exp(-0.02 * np.abs(cm - 20)) - 5 * np.exp(-0.06 * np.abs(cm - 270))
    table = pd.DataFrame({"chrom": "1", "cm": cm, "z": z, "p_adjusted": 0.0})
    assert table.cm[peaks.top_rows(table, 6, 0.05)].tolist() == [20, 270]


def test_adjusted_p_does_not_depend_on_the_unit_of_a_skewed_trait(small_fit):
    study, scan, found = small_fit.study, small_fit.ancestry_association, []
    for unit in (1e-3, 1, 1e3):
        y = Outcome("case", unit * np.random.default_rng(0).exponential(size=len(study.ids)), False)
        own = scan.assign(score=scan.score / unit, **{name: scan[name] / unit**2 for name in Score._fields[1:]})
        tables = {**small_fit.tables, "ancestry_association": own}
        findings = genome_wide(replace(study, traits=replace(study.traits, outcomes=(y,))), tables, 6.0, None, 0.25)
        found.append(findings.tables["ancestry_association"].p_adjusted)
    np.testing.assert_allclose(found, [found[1]] * 3, rtol=1e-6)
