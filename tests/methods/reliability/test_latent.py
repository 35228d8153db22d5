import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import integrate, special, stats

from jaxmix import Study, estimate_reliability
from jaxmix.methods.reliability.latent import LatentData, chain, model
from tests.methods.reliability.cases import unlinked_arrays
from tests.precision import assert_full_precision


@pytest.mark.parametrize("binary", [False, True])
def test_likelihood_equals_integration_over_true_ancestry(binary):
    rng = np.random.default_rng(0)
    n = 4
    exact = rng.normal(size=(2, n))
    w = rng.normal(size=(2, n))
    y = np.array([0.0, 1, 1, 0])
    true_root = np.array([[0.8, 0], [0.3, 0.6]])
    error_root = np.array([[0.5, 0], [-0.2, 0.7]])
    beta = np.array([0.4, -0.2])
    slopes = np.array([1.2, -0.7])
    gamma = rng.normal(0, 0.4, (2, 2))
    data = LatentData(exact, w, y, np.arange(n) < 3, error_root, 50.0)
    values = {
        "beta": beta,
        "beta_ancestry": slopes,
        "gamma": gamma,
        "true_root": true_root,
        "sigma": 0.9,
    }
    fixed = handlers.substitute(model, values | {"error_noise": np.zeros((2, 2))})
    found = jax.jit(
        lambda: handlers.trace(fixed).get_trace(data, binary)["observed"]["fn"].log_factor
    )()

    axis = np.linspace(-6, 6, 81)
    x = np.stack(np.meshgrid(axis, axis), axis=2)
    expected = 0.0
    for i in range(3):
        linear = beta @ exact[:, i] + x @ slopes
        density = (
            stats.bernoulli.pmf(y[i], special.expit(linear))
            if binary
            else stats.norm.pdf(y[i], linear, 0.9)
        )
        density *= stats.multivariate_normal.pdf(x, gamma @ exact[:, i], true_root @ true_root.T)
        density *= stats.multivariate_normal.pdf(x, w[:, i], error_root @ error_root.T)
        expected += np.log(integrate.trapezoid(integrate.trapezoid(density, axis), axis))
    assert float(found) == pytest.approx(expected, abs=1e-4)


def test_a_gpu_would_round_no_product_of_the_density_its_gradient_or_the_sampler():
    by_person = np.ones((2, 4))
    data = LatentData(by_person, by_person, np.ones(4), np.ones(4, bool), np.eye(2), 50.0)
    # A binary trait has every product of a quantitative one, and the quadrature besides.
    assert_full_precision(chain, np.zeros(2, np.uint32), data, binary=True, warmup=30, draws=1)


def test_posterior_finds_the_effect_that_the_uncorrected_test_misses():
    truth, arrays = unlinked_arrays(people=1000, chromosomes=6, each=5)
    y = (
        100
        + 3 * arrays["genotypes"][:, 0]
        + 120 * truth[:, 0]
        + np.random.default_rng(0).normal(0, 10, 1000)
    )
    result = estimate_reliability(
        Study.from_arrays(**arrays, outcome=y), test_snps=["m0"], bootstrap=0
    )
    row = result.association.iloc[0]
    assert not result.warnings
    assert row["uncorrected_beta"] - 3 > 3 * row["uncorrected_se"]
    assert abs(row["latent_beta"] - 3) < 3 * row["latent_sd"]
    # With a linear trait and weak priors the two corrections estimate one thing, to terms of order 1 / sqrt(people).
    allowed = 3 * np.sqrt(1 / row["latent_ess_bulk"] + 1 / 1000)
    assert abs(row["latent_beta"] - row["calibrated_beta"]) < allowed * row["calibrated_se"]
    assert row["latent_sd"] == pytest.approx(row["calibrated_se"], rel=allowed)
