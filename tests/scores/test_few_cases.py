"""The association test's p where cases are few, against enumeration and simulation."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from jaxmix.data import Outcome
from jaxmix.hmm.parameters import shift_odds
from jaxmix.mapping.peak.run import _strongest_row
from jaxmix.scores import contrasts, moments
from jaxmix.scores.few_cases import association_tests
from jaxmix.scores.genome_wide import genome_wide
from jaxmix.scores.inheritance import Inheritance, _shares_of_x
from jaxmix.scores.null_regression import NullRegression
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.saddlepoint import Gametes, _beta_quadrature, two_sided_tail


@pytest.mark.parametrize("fraction", [0.05, 0.5, 0.9999])
def test_the_quadrature_has_the_moments_of_its_beta(fraction):
    mean = np.array([0.001, 0.1, 0.5, 0.97])
    size = 1 / fraction - 1
    nodes, masses = _beta_quadrature(mean, fraction)
    for power in range(8):
        moment = special.poch(size * mean, power) / special.poch(size, power)
        np.testing.assert_allclose((masses * nodes**power).sum(0), moment, rtol=1e-6)


@pytest.mark.parametrize("fraction", [0.3, 0.7, 1.0])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_tail_is_that_of_a_convolution(share, fraction):
    """15 cases and 60 controls. Each gamete's term is put on a fine lattice."""
    gametes = Gametes(
        number=np.array([10, 10, 10, 120]),
        weight=np.array([0.48, 0.41, 0.33, -0.1]),
        share=share * np.array([1.2, 1, 0.8, 1]),
    )
    step = 0.001
    lattice = step * np.fft.fftfreq(2**16, 2.0**-16)
    size = 1 / min(fraction, 0.9999) - 1
    transform = 1
    for number, weight, mean in zip(*gametes, strict=True):
        ends = (lattice + np.array([[-step / 2], [step / 2]])) / weight
        below, above = special.betainc(size * mean, size * (1 - mean), np.clip(ends, 0, 1))
        transform = transform * np.fft.rfft(np.abs(above - below)) ** number
    chance = np.fft.irfft(transform)
    centred = lattice - chance @ lattice
    distance = np.abs(centred) / np.sqrt(chance @ centred**2)

    deviates = np.array([0.5, 2, -3, 4, 4.5])
    exact = [chance[distance >= abs(deviate)].sum() for deviate in deviates]
    approximate = two_sided_tail(gametes, deviates, np.full(5, fraction))
    np.testing.assert_allclose(approximate, exact, rtol=0.1)


def test_the_tail_is_normal_in_a_large_study_and_never_rises():
    deviates = np.linspace(0, 30, 301)
    fraction = np.full(301, 0.6)
    large = Gametes(np.array([1e6, 3e6]), np.array([0.375, -0.125]), np.full(2, 0.2))
    p = two_sided_tail(large, deviates, fraction)
    np.testing.assert_allclose(p[:60], moments.two_sided_p(deviates[:60]), rtol=0.01)

    for share in (0, 0.003, 0.5, 1):
        one_case = Gametes(np.array([2, 2000]), np.array([0.5, -0.0005]), np.full(2, share))
        p = two_sided_tail(one_case, deviates, fraction)
        assert p[0] == pytest.approx(1)
        assert (np.diff(p) <= 1e-12).all()


@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
def test_a_known_ancestry_that_few_cases_have_gets_a_p_within_the_binomials_step(share):
    gametes = Gametes(np.array([30, 4000]), np.array([0.5, -0.00375]), np.full(2, share))
    # Only counts above twice the mean are taken, as their two-sided tail has one side.
    copies = np.floor(60 * share) + np.arange(1, 5)
    sd = np.sqrt(share * (1 - share) * gametes.number @ gametes.weight**2)
    p = two_sided_tail(gametes, 0.5 * (copies - 30 * share) / sd, np.ones(len(copies)))
    binomial = stats.binom(30, share)
    assert (binomial.sf(copies) < p).all()
    assert (p < binomial.sf(copies - 1)).all()


@pytest.mark.parametrize("binary", [True, False])
def test_the_null_regression_is_statsmodels(binary):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(400, 2)) * [1e-6, 1e4]
    admixture = rng.dirichlet([2, 1, 1], 400)
    y = 2e6 * covariates[:, 0] + 3 * admixture[:, 1] + rng.logistic(size=400)
    y = (y > 5).astype(float) if binary else y
    y[:7] = covariates[:3] = np.nan
    ours = NullRegression.of(Outcome("y", y, binary), covariates, admixture, 1e-9)

    design = sm.add_constant(np.column_stack([covariates / [1e-6, 1e4], admixture[:, 1:]]))
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    theirs = sm.GLM(y[7:], design[7:], family).fit()
    errors = theirs.resid_response
    precision = 1 if binary else 1 / errors.var()
    np.testing.assert_allclose(ours.residuals[7:], precision * errors, atol=1e-6)
    np.testing.assert_allclose(ours.weights[7:], precision * family.variance(theirs.mu), atol=1e-6)
    assert not ours.residuals[:7].any()


def test_the_shares_of_the_x_are_the_models():
    admixture = np.array([[0.6, 0.3, 0.1]])
    log_odds = np.array([0, -1.5, 2])
    expected = jax.jit(shift_odds)(admixture, log_odds)
    np.testing.assert_allclose(_shares_of_x(admixture, log_odds), expected, rtol=1e-5)


def null_tests(shares, *, n_cases, n_people=2000, n_loci=30_000):
    """Haploid people of one admixture, at unlinked loci of six alleles, whose scores have a formula.

    Returns the scan's rows, its joint chi-square, and the tests.
    """
    rng = np.random.default_rng(1)
    shares = np.array(shares)
    n_populations = len(shares)
    freqs = rng.dirichlet(np.full(6, 0.3), (n_loci, n_populations)).swapaxes(1, 2) + 1e-12
    mixed = freqs @ shares
    posterior = (freqs * shares / mixed[..., None])[..., 1:]  # [loci, alleles, K - 1]
    mixed /= mixed.sum(1, keepdims=True)
    in_cases = rng.multinomial(n_cases, mixed)
    in_controls = rng.multinomial(n_people - n_cases, mixed)

    def outer(x):
        return x[..., None] * x[..., None, :]

    def summed(terms, of_case, of_control):
        return np.einsum("ja,ja...->j...", of_case * in_cases + of_control * in_controls, terms)

    risk = n_cases / n_people
    weight = risk * (1 - risk)
    excess = posterior - shares[1:]
    covariance = posterior[..., None] * np.eye(n_populations - 1) - outer(posterior)
    complete = summed(covariance + outer(excess), weight, weight)
    lost = summed(covariance, (1 - risk) ** 2, risk**2)
    vector = moments.Score(summed(excess, 1 - risk, -risk), complete, complete - lost)

    single = moments.along(vector, contrasts.with_first(n_populations))
    rows = pd.DataFrame({name: x.ravel() for name, x in single._asdict().items()})
    informative = rows.observed_info.where(rows.observed_info >= 0.1 * rows.complete_info)
    rows["z"] = rows.score / informative**0.5
    chi2 = moments.chi_square(vector)
    if_known = n_people * weight * shares * (1 - shares)
    difference = pd.DataFrame({"complete_info": np.tile(if_known, n_loci)})

    admixture = np.tile(shares, (n_people, 1))
    outcome = Outcome("y", (np.arange(n_people) < n_cases).astype(float), binary=True)
    regression = NullRegression.of(outcome, np.zeros((n_people, 0)), admixture, 0.25)
    kind = Inheritance(np.ones(n_loci, bool), admixture, haploid=np.ones(n_people, bool))
    genome = Map.of(np.full(n_loci, np.inf), np.full(n_loci, 6), np.vstack(freqs), shares)
    null = NullScan(genome, np.ones((n_loci, n_populations), bool), scale=1.0)
    return rows, chi2, association_tests(rows, chi2, difference, regression, [kind], null)


def assert_holds_its_level(p):
    """The rate is between half the level and a quarter more, but for chance."""
    p = p[~np.isnan(p)]
    for level in (0.05, 0.001, 0.0001):
        n_rejected = (p < level).sum()
        assert n_rejected >= stats.binom.ppf(0.001, len(p), 0.5 * level)
        assert n_rejected <= stats.binom.ppf(0.999, len(p), 1.25 * level)


def test_p_holds_with_few_cases_where_that_of_z_does_not():
    rows, _, tests = null_tests([0.9, 0.1], n_cases=30)
    assert (moments.two_sided_p(rows.z) < 0.001).mean() > 0.004
    assert_holds_its_level(tests.p[1::2])
    has_p = ~np.isnan(tests.p[1::2])
    np.testing.assert_array_equal(tests.joint_p[has_p], tests.p[1::2][has_p])


def test_the_joint_p_holds_with_few_cases_where_that_of_chi2_does_not():
    _, chi2, tests = null_tests([0.1, 0.6, 0.3], n_cases=30)
    assert (stats.chi2.sf(chi2, 2) < 0.001).mean() > 0.004
    assert_holds_its_level(tests.joint_p)
    for of_population in tests.p.reshape(-1, 3).T:
        assert_holds_its_level(of_population)


def test_with_many_cases_p_is_that_of_z_and_of_chi2():
    rows, chi2, tests = null_tests(
        [0.4, 0.3, 0.2, 0.1], n_cases=40_000, n_people=100_000, n_loci=500
    )
    has_z = rows.z.notna()
    np.testing.assert_allclose(tests.p[has_z], moments.two_sided_p(rows.z[has_z]), rtol=0.1)
    has_chi2 = ~np.isnan(chi2)
    np.testing.assert_allclose(tests.joint_p[has_chi2], stats.chi2.sf(chi2[has_chi2], 3), rtol=0.1)


def test_a_fit_with_as_many_cases_as_controls_has_the_p_of_z(small_fit):
    scan = small_fit.ancestry_association
    np.testing.assert_allclose(-special.ndtri(scan.p / 2), scan.z.abs(), rtol=0.02, atol=0.01)
    joint = small_fit.tables["joint_ancestry"].query("test == 'ancestry_association'")
    np.testing.assert_array_equal(joint.p, scan.p[::2])


def test_a_signal_that_takes_away_its_own_z_is_still_a_peak(small_fit):
    scan = small_fit.ancestry_association.copy()
    at = scan.locus == scan.locus.iloc[-10]
    scan.loc[at, "score"] = 7 * scan.observed_info[at] ** 0.5 * np.array([-1, 1])
    scan.loc[at, ["z", "p"]] = np.nan
    tables = {**small_fit.tables, "ancestry_association": scan}
    found = genome_wide(small_fit.study, tables, tau=6.0, grid_cm=None, coefficient_precision=0.25)

    rows = found.tables["ancestry_association"][at]
    assert rows.z.isna().all()
    assert (rows.p_adjusted < 1e-6).all()
    top = found.tables["peaks"].query("test == 'ancestry_association'").iloc[0]
    assert (top.locus, top.population, top.p) == (rows.locus.iloc[1], "EUR", rows.p.iloc[1])
    assert top.z == pytest.approx(stats.norm.isf(top.p / 2))
    assert top.z == pytest.approx(7, rel=0.05)

    followed_up = _strongest_row(SimpleNamespace(tables=found.tables), {"locus": top.locus})
    assert (followed_up.test, followed_up.z) == (top.test, top.z)
