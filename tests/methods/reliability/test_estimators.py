import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.regression.linear_model import OLS

from jaxmix import estimate_reliability
from jaxmix.methods.reliability.estimators import armor_weights, contrasts, estimate_errors, repair
from tests.methods.reliability.cases import frame, noisy_estimates

PI = np.array([0.1, 0.2, 0.3, 0.4])
ITEMS = np.array(
    [
        [0.12, 0.31, 0.05, 0.22],
        [0.45, 0.38, 0.61, 0.40],
        [0.80, 0.55, 0.72, 0.91],
        [0.00, 0.18, 0.27, 0.09],
        [0.33, 0.52, 0.20, 0.47],
        [0.64, 0.41, 0.58, 0.35],
        [0.25, 0.00, 0.14, 0.36],
    ]
)


def two_populations(items):
    return np.stack([items, 1 - items], axis=2)


def alpha(items):
    p = items.shape[1]
    return p / (p - 1) * (1 - items.var(axis=0).sum() / items.sum(axis=1).var())


def test_alpha_equals_pingouin():
    found = estimate_errors(two_populations(ITEMS), PI)
    # cronbach_alpha of pingouin 0.7.0, on ITEMS and on ITEMS * PI.
    assert_allclose(found["alpha_equal"].reliability, 0.8978813672003648, rtol=1e-12)
    assert_allclose(found["alpha_weighted"].reliability, 0.7981341200861174, rtol=1e-12)


def test_alpha_error_is_the_anova_residual_mean_square_over_p():
    w = noisy_estimates(people=30)
    design = np.hstack([np.repeat(np.eye(30), 4, axis=0), np.tile(np.eye(4), (30, 1))[:, 1:]])
    squares = [OLS(w[:, :, k].ravel(), design).fit().mse_resid for k in range(3)]
    assert_allclose(estimate_errors(w, PI)["alpha_equal"].error, np.array(squares) / 4, rtol=1e-11)


def test_theta_is_the_largest_alpha_under_any_weights():
    w = noisy_estimates()
    items = w[:, :, 1]
    found = estimate_errors(w, PI)["armor_theta"]
    best = optimize.minimize(lambda weights: -alpha(items * weights), PI, tol=1e-10)
    assert found.reliability[1] == pytest.approx(-best.fun, abs=1e-9)
    assert_allclose(armor_weights(w)[:, 1], best.x / best.x.sum(), atol=1e-5)
    assert found.error[1] == pytest.approx(
        (1 + best.fun) * np.var(items @ best.x / best.x.sum(), ddof=1), rel=1e-4
    )


@pytest.mark.parametrize(
    ("method", "pi"), [("repeated_equal", np.full(4, 0.25)), ("repeated_weighted", PI)]
)
def test_repeated_measurement_is_equation_17(method, pi):
    w = noisy_estimates()
    expected = sum(pi[j] * np.outer(x[j] - pi @ x, x[j] - pi @ x) for x in w for j in range(4)) / (
        len(w) * 3
    )
    found = estimate_errors(w, PI)[method]
    assert_allclose(found.error, expected, rtol=1e-10)
    assert_allclose(
        found.reliability, 1 - np.diag(expected) / (pi @ w).var(axis=0, ddof=1), rtol=1e-10
    )


def test_reliability_matrix_is_equations_19_and_20():
    w = noisy_estimates(populations=4)
    blocks = np.cov((w[:, :, :3] * PI[:, None]).reshape(len(w), -1).T).reshape(4, 3, 4, 3)
    total = blocks.sum(axis=(0, 2))
    omega = 4 / 3 * (total - sum(blocks[j, :, j] for j in range(4))) @ np.linalg.inv(total)
    found = estimate_errors(w, PI)["multivariate"]
    assert_allclose(found.reliability, omega, atol=1e-12)
    assert_allclose(found.error[:3, :3], (np.eye(3) - omega) @ total, atol=1e-14)


def test_with_two_ancestries_the_multivariate_method_is_alpha():
    table = estimate_reliability(
        estimates=frame(two_populations(ITEMS), PI), bootstrap=40
    ).reliability
    multivariate, scalar = (
        table[table["method"] == name].iloc[:, 1:] for name in ("multivariate", "alpha_weighted")
    )
    pd.testing.assert_frame_equal(
        multivariate.reset_index(drop=True), scalar.reset_index(drop=True), rtol=1e-10
    )


def test_order_of_people_subsets_and_populations_changes_nothing():
    given = frame(noisy_estimates(), PI)
    shuffled = given.sample(frac=1, random_state=0)[["weight", "NAM", "subset", "AFR", "id", "EUR"]]
    one, other = (
        estimate_reliability(estimates=table, bootstrap=40) for table in (given, shuffled)
    )
    for name, keys in (
        ("reliability", ["method", "row", "column"]),
        ("combined", "id"),
        ("subsets", "subset"),
    ):
        first, second = (result.tables[name].set_index(keys) for result in (one, other))
        pd.testing.assert_frame_equal(first, second, check_like=True, rtol=1e-9)


def test_eigenvalues_do_not_depend_on_the_population_left_out():
    given = frame(noisy_estimates(), PI)
    one, other = (
        estimate_reliability(estimates=t, bootstrap=0)
        for t in (given, given.rename(columns={"AFR": "Z"}))
    )
    assert_allclose(
        one.run["canonical_reliabilities"], other.run["canonical_reliabilities"], rtol=1e-10
    )


def test_combined_estimates_are_those_that_the_errors_belong_to():
    result = estimate_reliability(estimates=frame(noisy_estimates(), PI), bootstrap=0)
    table = result.reliability.set_index(["method", "row", "column"]).sort_index()
    columns = {
        "alpha_equal": "_equal",
        "repeated_equal": "_equal",
        "armor_theta": "_armor",
        "alpha_weighted": "",
    }
    for method, suffix in columns.items():
        row = table.loc[method, "NAM", "NAM"]
        assert row["error_covariance"] == pytest.approx(
            (1 - row["reliability"]) * result.combined["NAM" + suffix].var()
        )


@pytest.mark.parametrize("floor", [None, 0.01])
def test_repair_lifts_the_smallest_eigenvalue_to_the_floor(floor):
    basis = contrasts(3)
    mended, repaired = repair(basis.T @ np.diag([0.003, -0.001]) @ basis, np.eye(3), floor)
    smallest = floor or 0.002e-6
    assert repaired
    assert_allclose(
        np.linalg.eigvalsh(basis @ mended @ basis.T), [smallest, smallest + 0.004], rtol=1e-6
    )
    assert_allclose(mended.sum(axis=0), 0, atol=1e-16)


def test_a_singular_error_covariance_is_repaired_with_a_warning():
    w = noisy_estimates()
    w[:, :, 2] = w[:, :1, 2]  # no error in the third population
    w[:, :, :2] *= (1 - w[:, :, 2:]) / w[:, :, :2].sum(axis=2, keepdims=True)
    result = estimate_reliability(estimates=frame(w), bootstrap=0)
    assert sum("not positive definite" in warning for warning in result.warnings) == 3
    error = (
        result.reliability.query("method == 'multivariate'")["error_covariance"]
        .to_numpy()
        .reshape(2, 2)
    )
    assert np.linalg.eigvalsh(error)[0] > 0


def test_bootstrap_interval_matches_normal_theory():
    rng = np.random.default_rng(1)
    n = 1000
    replicates = 500
    items = rng.normal(0.5, 0.05, (n, 1)) + rng.normal(0, 0.07, (n, 4))
    row = estimate_reliability(
        estimates=frame(two_populations(items)), bootstrap=replicates
    ).reliability.iloc[0]
    feldt = 1 - (1 - row["reliability"]) * stats.f.ppf([0.975, 0.025], n - 1, 3 * (n - 1))
    chi_square = (
        row["error_covariance"] * stats.chi2.ppf([0.025, 0.975], 3 * (n - 1)) / (3 * (n - 1))
    )
    # In standard errors, a percentile has Monte Carlo sd 2.67 / sqrt(replicates) and sampling sd near 3.7 / sqrt(n).
    allowed = 3 * np.hypot(2.67 / np.sqrt(replicates), 3.7 / np.sqrt(n)) / 3.92
    for name, expected in (("reliability", feldt), ("error", chi_square)):
        assert_allclose(
            [row[f"{name}_q2.5"], row[f"{name}_q97.5"]], expected, atol=allowed * np.ptp(expected)
        )


def test_theta_of_noise_lies_in_its_interval_and_is_called_biased():
    items = np.random.default_rng(0).uniform(size=(60, 15))
    result = estimate_reliability(estimates=frame(two_populations(items)), bootstrap=100)
    row = result.reliability.query("method == 'armor_theta'").iloc[0]
    assert row["reliability_q2.5"] < row["reliability"] < row["reliability_q97.5"]
    assert any("theta is too high" in warning for warning in result.warnings)
