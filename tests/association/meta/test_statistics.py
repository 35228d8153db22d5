"""The combined tests, against the pooled study, statsmodels, closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.stats.meta_analysis import combine_effects

import jaxmix
from jaxmix.association import tables
from tests.association.cohorts import ALONE, Cohort
from tests.association.meta import made_up


def test_a_study_split_in_three_gives_the_pooled_z_and_peaks(combined, scan):
    # Apart, the 400 people have 4 more coefficients, each of which takes 1/400 of a score's variance.
    # Each third has its own variance too, whose relative error moves z by less than that again.
    differences = (combined.association["z"] - scan.association["z"]).to_numpy()
    assert np.sqrt(np.mean(differences**2, axis=(1, 2))).max() < 2 * np.sqrt(4 / 400)

    found = combined.peaks.query("p_adjusted < 0.001")
    pooled = scan.peaks.query("p_adjusted < 0.001")
    labels = ["outcome", "population", "locus", "scale"]
    assert found[labels].to_numpy().tolist() == pooled[labels].to_numpy().tolist()
    assert found["locus"].tolist() == ["m30", "m90"]
    half_widths = (pooled["effect_high"] - pooled["effect_low"]).to_numpy() / 2
    assert (
        np.abs(found["effect"].to_numpy() - pooled["effect"].to_numpy()) < half_widths / 2
    ).all()
    assert combined.outcomes[["n", "cases"]].equals(scan.outcomes[["n", "cases"]])


def test_fixed_and_random_effects_are_those_of_statsmodels(combined, thirds):
    test = {"outcome": "t0", "population": "EUR"}
    effects, errors = (
        np.array([scan.association[name].sel(test) for scan in thirds], float)
        for name in ("effect", "se")
    )
    ours = combined.association.sel(test).to_dataframe()
    is_heterogeneous = (ours["q"] > 2).to_numpy()  # below that, statsmodels' tau^2 is negative
    assert 20 < is_heterogeneous.sum() < 100
    for locus in np.flatnonzero(is_heterogeneous):
        theirs = combine_effects(effects[:, locus], errors[:, locus] ** 2, method_re="dl")
        expected = {
            "effect": theirs.mean_effect_fe,
            "se": theirs.sd_eff_w_fe,
            "effect_random": theirs.mean_effect_re,
            "se_random": theirs.sd_eff_w_re,
            "p_random": 2 * stats.norm.sf(abs(theirs.mean_effect_re / theirs.sd_eff_w_re)),
            "sd_between": np.sqrt(theirs.tau2),
            "q": theirs.q,
            "i2": theirs.i2,
            "p_heterogeneity": theirs.test_homogeneity().pvalue,
        }
        found = ours.iloc[locus][list(expected)].to_dict()
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-5)


def test_without_heterogeneity_the_random_effect_is_the_fixed_one(combined):
    rows = combined.ancestry_association.query("q <= 2")
    assert rows["firth"].any()
    for random, fixed in {"effect_random": "effect", "se_random": "se", "p_random": "p"}.items():
        np.testing.assert_allclose(rows[random], rows[fixed], rtol=1e-5, atol=1e-12)


def test_firths_rows_of_a_scan_do_not_enter_the_sum(combined, thirds):
    tests = [scan.association.sel(outcome="t1") for scan in thirds]
    assert all(own["firth"].any() for own in tests)
    dispersions = [scan.outcomes["dispersion"][1] for scan in thirds]
    score = sum(own["z"] * np.sqrt(own["information"]) for own in tests)
    variance = sum(own["information"] * d for own, d in zip(tests, dispersions, strict=True))
    found = combined.association["z"].sel(outcome="t1")
    np.testing.assert_allclose(found, score / np.sqrt(variance), atol=1e-5)


def test_a_cohort_that_stands_alone_keeps_its_saddlepoints_p(thirds):
    first, second = (jaxmix.summarise(scan, outcome="t1") for scan in thirds[:2])
    # Tails far heavier than the law of the sum would suppose, as from relatives.
    tests = first.association
    is_far = (np.abs(tests["score"]) > 2.5 * np.sqrt(tests["information"])).to_numpy()
    tests["p"] = tests["p"].where(~is_far, tests["p"] ** 0.9)
    first = made_up.with_tests(first, tests)
    alone = jaxmix.meta(first, made_up.at_loci(second, slice(0, 60))).association
    is_far[:, :60] = False
    assert is_far.any()
    np.testing.assert_allclose(alone["p"].to_numpy()[is_far], tests["p"].to_numpy()[is_far], 0.01)


def test_each_cohorts_estimate_at_a_peak_agrees_with_its_own(combined, thirds):
    for row in combined.peak_effects.query("locus in ('m30', 'm90')").itertuples():
        scan = thirds["abc".index(row.cohort)]
        own = scan.association.sel(outcome=row.outcome, locus=row.locus, population=row.population)
        if row.outcome == "t0":
            assert row.effect == pytest.approx(float(own["effect"]), rel=1e-5)
        else:  # from the scores alone, so large an odds ratio of a common outcome is too near 1
            assert own["firth"] and row.effect < np.exp(own["effect"]) < row.effect_high
        assert row.p == pytest.approx(float(own["p"]), rel=0.01)
        assert row.effect_low < row.effect < row.effect_high
    weights = combined.peak_effects.groupby(["outcome", "locus"])["weight"].sum()
    np.testing.assert_allclose(weights, 1)


@pytest.fixture(scope="module")
def null_cohorts():
    return [
        Cohort({ALONE: 250}, loci=328, chromosomes=8, alpha=(3, 5, 2), tau=tau, seed=seed)
        for seed, tau in enumerate((6, 8, 11))
    ]


def test_parts_with_different_markers_give_the_pooled_z_with_a_variance_of_1(null_cohorts):
    n_traits = 30
    whole = [made_up.summary_of(cohort, cohort.liabilities(n_traits)) for cohort in null_cohorts]
    parts = [made_up.at_loci(summary, slice(i, None, 3)) for i, summary in enumerate(whole)]
    tests = jaxmix.meta(parts).association
    assert tests["locus"].equals(whole[0].association["locus"])
    pooled = sum(summary.association for summary in whole)
    pooled_z = (pooled["score"] / np.sqrt(pooled["information"])).to_numpy()
    is_of_all = (tests["cohorts"] == 3).to_numpy()

    def by_trait(values):
        return np.mean(values, axis=(1, 2), where=is_of_all)

    # The mean of the two informations would make this 0.8.
    z = tests["z"].to_numpy()
    excess = by_trait(z**2) - by_trait(pooled_z**2)
    assert abs(excess.mean()) < 4 * stats.sem(excess) < 0.1

    # A score 4 and 8 cM from two others keeps this share of its variance, and no more can be kept.
    near, far = np.exp(-2 * np.outer([0.04, 0.08], [6, 8, 11]))
    kept = 1 - (1 - near) * (1 - far) / (1 - near * far)
    correlation = by_trait(z * pooled_z) / np.sqrt(by_trait(z**2) * by_trait(pooled_z**2))
    assert correlation.mean() > np.sqrt((1 + 2 * kept.mean()) / 3) - 4 * stats.sem(correlation)


def test_null_cohorts_pass_the_threshold_one_time_in_twenty(
    null_cohorts, rough_thresholds, monkeypatch
):
    monkeypatch.setattr("jaxmix.association.meta.threshold._N_DRAWS", rough_thresholds)
    summaries = [made_up.summary_of(cohort, cohort.liabilities(4)) for cohort in null_cohorts]
    threshold = jaxmix.meta(summaries).outcomes["threshold_p"].mean()
    n_traits = 3000
    scores = [made_up.scores_of(cohort, cohort.liabilities(n_traits)) for cohort in null_cohorts]
    score, information = np.sum(scores, axis=0)
    passes = (score**2 / information).max(axis=(1, 2)) > stats.chi2.isf(threshold, 1)
    assert stats.binomtest(int(passes.sum()), n_traits, 0.05).pvalue > 0.001


def test_opposite_effects_are_heterogeneous_and_have_no_random_effect(north_and_south):
    north, south = north_and_south
    tests = south.association
    weak = made_up.with_tests(south, tests.assign(score=-0.1 * tests["score"]))
    result = jaxmix.meta(north, weak)
    row = result.association.sel(outcome="t0", locus="m40", population="AFR")
    assert row["p_heterogeneity"] < 1e-4 and row["i2"] > 0.9
    assert row["p"] < 1e-3 < 0.2 < row["p_random"]


def test_with_many_outcomes_only_the_rows_worth_reading_are_listed(combined, thirds, monkeypatch):
    monkeypatch.setattr(tables, "MOST_OUTCOMES_IN_FULL", 3)
    short = jaxmix.meta(thirds, names="a,b,c")
    rows = combined.ancestry_association
    is_listed = rows["p"] <= np.maximum(rows.groupby("outcome")["p"].transform("min"), 0.001)
    expected = rows[is_listed].reset_index(drop=True)
    pd.testing.assert_frame_equal(short.ancestry_association, expected)
    assert short.association.equals(combined.association)


def test_a_fit_is_summarised_by_the_variance_that_gave_its_p(small_fit):
    tests = jaxmix.summarise(small_fit).association.to_dataframe()
    rows = small_fit.ancestry_association
    np.testing.assert_allclose(tests["score"], rows["score"], rtol=1e-6)
    # With 100 cases the saddlepoint moves a deviate by a few hundredths; V alone would be further off.
    deviate = -special.ndtri(rows["p"].to_numpy() / 2)
    by_summary = (tests["score"].abs() / np.sqrt(tests["information"])).to_numpy()
    assert np.abs(by_summary - deviate).mean() < np.abs(rows["z"].abs() - deviate).mean() / 3
