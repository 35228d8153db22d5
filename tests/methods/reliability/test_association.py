import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.discrete.discrete_model import Logit
from statsmodels.regression.linear_model import OLS

from jaxmix import Study, estimate_reliability, simulate_study
from jaxmix.methods.reliability import calibration
from jaxmix.methods.reliability.calibration import calibrated_tests, measure
from tests.methods.reliability.cases import small_study, unlinked_arrays
from tests.methods.reliability.designs import Design, replicate

PI = np.array([0.2, 0.3, 0.5])


def confounded(n=400, binary=False, seed=0):
    """A SNP, a trait, a covariate, and three noisy measurements of a confounder with two dimensions."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    snp = rng.binomial(2, special.expit(x @ [1, -0.5])).astype(float)
    age = 50 + 5 * x[:, :1] + rng.normal(0, 9, (n, 1))
    linear = 0.3 * snp + x @ [0.8, 0.4]
    y = (
        rng.binomial(1, special.expit(linear)).astype(float)
        if binary
        else linear + rng.normal(size=n)
    )
    return snp, y, age, x[:, None] + rng.normal(size=(n, 3, 2)) * 0.5 / np.sqrt(PI)[:, None]


def regress(y, binary, *columns):
    design = np.column_stack([*columns, np.ones(len(y))])
    return Logit(y, design).fit(disp=0, tol=1e-12) if binary else OLS(y, design).fit()


@pytest.mark.parametrize("binary", [False, True])
def test_both_tests_equal_regressions_by_statsmodels(binary):
    snp, y, age, w = confounded(binary=binary)
    snp[:7] = np.nan
    y[5:20] = np.nan
    ancestry = measure(w, PI)
    found = calibrated_tests(snp[None], y, binary, age, ancestry)
    keep = np.arange(len(y)) >= 20
    snp = snp[keep]
    y = y[keep]
    age = age[keep]
    combined = (PI @ w)[keep]
    plain = regress(y, binary, snp, age, combined)
    assert_allclose(
        np.ravel(found[:4]), [380, plain.params[0], plain.bse[0], plain.pvalues[0]], rtol=1e-6
    )

    residual = np.column_stack([regress(column, False, snp, age).resid for column in combined.T])
    gain = np.linalg.solve(
        residual.T @ residual / (380 - 3), ancestry.error_terms[keep].mean(axis=0)
    )
    assert_allclose(
        found.calibrated_beta,
        regress(y, binary, snp, age, combined - residual @ gain).params[0],
        rtol=1e-6,
    )


def test_error_covariance_is_unbiased_with_unequal_weights_and_absences():
    rng = np.random.default_rng(0)
    n = 20_000
    noise = rng.normal(size=(n, 3, 1)) * [[1.0], [0.3], [0.6]]
    noise[: n // 2, 1] = noise[-5:, :2] = np.nan
    x = rng.normal(0, 2, (n, 1))
    found = measure(x[:, None] + noise, PI)
    assert found.usable.tolist() == [True] * (n - 5) + [False] * 5
    gap = (found.error_terms[:, 0] - (found.values - x) ** 2)[found.usable]
    assert abs(gap.mean()) < 3 * gap.std() / np.sqrt(n)


@pytest.mark.parametrize("binary", [False, True])
def test_sandwich_error_equals_the_jackknife(binary):
    snp, y, age, w = confounded(binary=binary)
    ancestry = measure(w, PI)
    n = len(y)
    without_each = calibrated_tests(
        np.where(np.eye(n), np.nan, snp), y, binary, age, ancestry
    ).calibrated_beta
    jackknife = np.sqrt((n - 1) * without_each.var())
    # They differ by terms of the order of parameters / people.
    assert_allclose(
        calibrated_tests(snp[None], y, binary, age, ancestry).calibrated_se,
        jackknife,
        rtol=2 * 5 / n,
    )


def test_uncorrected_test_is_inflated_and_the_calibrated_holds_its_level():
    rng = np.random.default_rng(0)
    n = 150
    design = Design(alpha=(10, 40), shares=(1, 2, 3), binary=False)
    plain, calibrated, _ = np.array([replicate(rng, design) for _ in range(n)]).T
    assert (np.abs(plain) > 1.96).sum() > stats.binom.ppf(0.9999, n, 0.05)
    assert (np.abs(calibrated) > 1.96).sum() <= stats.binom.ppf(0.995, n, 0.05)
    assert abs(calibrated.mean()) < 3 / np.sqrt(n)
    assert abs(calibrated.std() - 1) < 3 / np.sqrt(2 * n)


def test_correction_holds_with_linked_markers():
    simulation = simulate_study(
        people=3000, loci=88, alpha=(3, 3), design="quantitative", admixture_effect=8.0
    )
    table = estimate_reliability(simulation.study, bootstrap=0, latent=0).association
    assert (table["uncorrected_p"] < 0.05).mean() > 0.5
    assert (table["calibrated_p"] < 0.05).sum() <= stats.binom.ppf(0.999, 88, 0.05)


def test_a_snp_and_its_chromosome_are_kept_out_of_its_ancestry():
    truth, arrays = unlinked_arrays()
    y = truth[:, 0] + np.random.default_rng(0).normal(0, 0.2, len(truth))
    options = {"bootstrap": 0, "latent": 0, "test_snps": ["m20"]}
    row = estimate_reliability(small_study(outcome=y), subsets=6, **options).association.iloc[0]
    # Chromosome 2 is m15 to m29.
    others = {j: [f"m{10 * j + m}" for m in range(10)] for j in (0, 3, 4, 5)}
    combined = estimate_reliability(small_study(), subsets=others, bootstrap=0).combined["AFR"]
    assert row["subsets_left_out"] == "subset2,subset3"
    assert row["uncorrected_beta"] == pytest.approx(
        regress(y, False, arrays["genotypes"][:, 20], combined).params[0]
    )


def test_outside_estimates_give_the_same_tests():
    study = small_study(outcome=np.random.default_rng(0).normal(size=200))
    inside = estimate_reliability(study, bootstrap=0, latent=0)
    outside = estimate_reliability(
        study, estimates=inside.tables["estimates"][::-1], bootstrap=0, latent=0
    )
    assert_allclose(
        outside.association["calibrated_p"], inside.association["calibrated_p"], rtol=1e-6
    )
    assert any("read as chromosomes" in warning for warning in outside.warnings)


def test_the_parental_product_removes_confounding_that_own_ancestry_leaves():
    rng = np.random.default_rng(0)
    n = 3000
    m = 200
    parents = rng.beta(0.7, 0.7, (n, 2))
    calls = (rng.random((n, m, 2)) < 0.05 + 0.9 * parents[:, None]).sum(axis=2)
    y = 8 * parents.prod(axis=1) + rng.normal(size=n)  # a recessive locus that was not typed
    arrays = unlinked_arrays(n, 10, 20)[1] | {
        "genotypes": calls,
        "fixed_freqs": np.tile([0.95, 0.05], (m, 1)),
    }
    study = Study.from_arrays(**arrays, outcome=y)
    options = {
        "bootstrap": 0,
        "latent": 0,
        "coding": "recessive",
        "test_snps": arrays["marker_names"][::5],
    }
    without, adjusted = (
        estimate_reliability(study, parental_product=x, **options).association
        for x in (False, True)
    )
    assert (without["calibrated_p"] < 1e-4).all()
    assert (adjusted["calibrated_p"] < 0.05).sum() <= stats.binom.ppf(0.999, 40, 0.05)
    assert adjusted["calibrated_p"].notna().all()


def test_tests_that_cannot_be_made_say_why():
    snp, y, age, w = confounded()
    ancestry = measure(w, PI)
    rare = np.arange(len(y)) < 4

    def note(snp=snp, y=y, binary=False, covariates=age, ancestry=ancestry):
        found = calibrated_tests(snp[None], y, binary, covariates, ancestry)
        assert np.isnan(found.calibrated_p[0])
        return found.note[0]

    assert note(snp=rare * 1.0) == calibration.FEW_CARRIERS
    assert note(covariates=snp[:, None]) == calibration.COLLINEAR
    assert note(y=(snp > 0) * 1.0, binary=True) == calibration.SEPARATED
    assert (
        note(ancestry=ancestry._replace(error_terms=10 * ancestry.error_terms))
        == calibration.UNRELIABLE
    )


def test_two_subsets_leave_no_test_and_say_so():
    result = estimate_reliability(small_study(outcome=np.arange(200.0)), subsets=2, bootstrap=0)
    assert result.association["calibrated_p"].isna().all()
    assert any("use three or more subsets" in warning for warning in result.warnings)
