"""The fast engine's terms of the order of 1 / people, in a study that has them in closed form.

Its loci are unlinked and show their ancestry, so a person's copies are beta-binomial.
"""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxmix
from jaxmix.inference.fast import engine

pytestmark = pytest.mark.filterwarnings("ignore::jaxmix.results.notices.SlowEngineNotice")

N_LOCI = 10
N_COPIES = 2 * N_LOCI


@pytest.fixture(scope="module")
def truth():
    markers = jaxmix.data.Markers(
        names=np.array([f"m{locus}" for locus in range(N_LOCI)]),
        chrom=np.array([f"c{locus}" for locus in range(N_LOCI)]),
        cm=np.zeros(N_LOCI),
        alleles=(("1", "2"),) * N_LOCI,
        joined=np.zeros(N_LOCI, bool),
    )
    return jaxmix.simulate_study(
        people=200,
        loci=markers,
        alpha=(3, 1),
        allele_freqs="diagnostic",
        freqs="fixed",
        design="cases",
        seed=2,
    )


def second_copies(truth):
    """Each person's copies of the second ancestry."""
    return truth.ancestry.sum(axis=(1, 2))


def alpha_draws(fit):
    return fit.posterior.posterior["alpha"].to_numpy()[0]


def test_the_spread_of_alpha_is_that_of_the_observed_information(truth):
    """From the outer product of people's scores it is 10% off in this study."""
    shape, rate = jaxmix.Priors().alpha

    def minus_log_posterior(log_alpha):
        first, second = np.exp(log_alpha)
        log_likelihood = stats.betabinom.logpmf(second_copies(truth), N_COPIES, second, first).sum()
        return -log_likelihood - (shape * log_alpha - rate * np.exp(log_alpha)).sum()

    def slopes(function, x):
        return optimize.approx_fprime(x, function, 1e-4)

    mode = optimize.minimize(minus_log_posterior, np.log(truth.alpha)).x
    covariance = np.linalg.inv(slopes(lambda x: slopes(minus_log_posterior, x), mode))

    fit = jaxmix.fit(truth.study, engine="fast", chains=2, warmup=48, draws=96)
    found = np.cov(np.log(alpha_draws(fit)).T)
    ratios = np.sqrt(np.linalg.eigvals(np.linalg.solve(covariance, found)))
    # The draws are 2,000 antithetic pairs.
    assert np.allclose(ratios, 1, atol=4 / np.sqrt(2 * 2000))


def test_the_information_is_that_of_the_posterior_and_not_of_the_optimisers_end(truth, monkeypatch):
    """The optimiser is made to end with alpha too low, so that the two are far apart."""

    def ending_short(chains, state, *place):
        x = np.log([*(0.7 * truth.alpha), truth.tau])
        return state._replace(average=state.average._replace(x=x))

    monkeypatch.setattr(engine, "ascend", ending_short)
    fit = jaxmix.fit(truth.study, engine="fast", chains=2, warmup=1, draws=96)

    # Given alpha, a person's admixture is Beta(a, b), and their term is E[theta (1 - theta)] / 2.
    first, second = alpha_draws(fit).T[..., None]
    a = second + second_copies(truth)
    b = first + N_COPIES - second_copies(truth)
    expected = (a * b / ((a + b) * (a + b + 1)) / 2).sum(1).mean()
    # It varies by 0.1% over seeds, and at the optimiser's end it is over 1% lower.
    assert fit.affected_only.complete_info.mean() == pytest.approx(expected, rel=4 * 0.001)
