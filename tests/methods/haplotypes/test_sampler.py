from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import expit

from jaxmix.data import MISSING
from jaxmix.methods.haplotypes.bayes_factor import log_chance_of_one_cluster
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.kernel import advance
from jaxmix.methods.haplotypes.model import prior_of_clusters, quick_log
from jaxmix.methods.haplotypes.sampling import (
    SWEEP,
    Lanes,
    Problem,
    SamplerSettings,
    clusters_of,
    haplotype_log_odds,
    make_traces,
    sample,
    unconverged,
)
from tests.methods.haplotypes import exact
from tests.methods.haplotypes.toy import PLAIN, WITH_COVARIATES, assert_mean, gametes_of, outcomes
from tests.precision import assert_full_precision

WITHIN_ONE_SD = 0.682689  # of a normal
PAPER = {
    "swap_centres": 1,
    "change_centre": 1,
    "birth_or_death": 6,
    "change_log_odds": 6,
    "change_mu": 3,
    "change_sigma_b": 3,
}
ADDED = {
    "tilt_log_odds": 1,
    "shift_log_odds": 1,
    "stretch_log_odds": 1,
    "redraw_mu_and_sigma_b": 1,
    "levelled_split_or_merge": 3,
    "levelled_birth_or_death": 1,
    "levelled_change_centre": 1,
    "levelled_nudge_centre": 1,
    "nudge_centre": 1,
}


def lanes_for(problem, sweep, *, likelihood=True, max_clusters=32):
    space, data = problem.lay_out(
        32, max_clusters, WITH_COVARIATES if problem.design.names else PLAIN
    )
    if not likelihood:
        data = data._replace(size=0 * data.size, information=0 * data.information)
        space = space._replace(mu_precision=space.mu_precision + 1)
    lanes = Lanes(space, data, np.ones(1), np.random.default_rng(0), sweep)
    lanes.warm_up(100)
    return lanes


def toy_problem(spellings, frequency, risks, n_covariates, seed, n_people=60):
    rng = np.random.default_rng(seed)
    calls, chosen = gametes_of(spellings, frequency, n_people, rng)
    calls[:5, 0] = MISSING
    x = (
        rng.normal(size=(n_people, n_covariates))
        @ np.array([[1, 3], [0, 2]])[:n_covariates, :n_covariates]
        + 5
    )
    case = outcomes(np.array(risks)[chosen].sum(axis=1) + 0.7 * (x[:, :1] - 5).sum(axis=1), rng)
    return Problem(estimate_phases(calls), case, make_design(x, ["a", "b"][:n_covariates])), x


def seven_haplotypes(n_covariates=0):
    spellings = ["0000", "0001", "0011", "0111", "1111", "1000", "0010"]
    problem, x = toy_problem(spellings, np.full(7, 1 / 7), np.linspace(-1, 1, 7), n_covariates, 1)
    assert len(problem.phases.frequency) >= 7
    return problem, x


@pytest.mark.parametrize("sweep", [PAPER, ADDED], ids=["paper", "added"])
def test_with_the_likelihood_off_the_chain_returns_the_prior(sweep):
    problem, _ = seven_haplotypes()
    params = lanes_for(problem, sweep, likelihood=False, max_clusters=5).draw(700).parameters
    prior = np.array([15, 8, 4, 2, 1]) / 30
    assert prior_of_clusters(5) == pytest.approx(prior)
    assert_mean((params.n_clusters[..., None] == np.arange(1, 6)).mean(axis=1), prior)
    n = len(problem.phases.frequency)
    assert_mean((params.centres[..., :1] == np.arange(n)).mean(axis=1), 1 / n)
    assert_mean((params.sigma_b < 1).mean(axis=1), 1 - np.exp(-1))
    assert_mean((np.abs(params.mu) < 1).mean(axis=1), WITHIN_ONE_SD)
    assert_mean(
        (np.abs(params.log_odds[..., 0] - params.mu) < params.sigma_b).mean(axis=1), WITHIN_ONE_SD
    )


def test_with_the_likelihood_off_the_covariates_return_their_prior():
    problem, x = seven_haplotypes(2)
    sweep = {"change_effect": 2, "stretch_effects": 1, "change_sigma_c": 2}
    params = lanes_for(problem, sweep, likelihood=False).draw(500).parameters
    assert_mean((params.sigma_c < 1).mean(axis=1), 1 - np.exp(-1))
    fitted = (params.effects @ problem.design.to_coefficients.T) @ (x - x.mean(axis=0)).T
    # chi-square on 2
    assert_mean(((fitted**2).sum(axis=2) < 2 * params.sigma_c**2).mean(axis=1), 1 - np.exp(-1))


def test_a_covariate_with_the_wide_prior_is_free_of_sigma_c():
    problem, x = seven_haplotypes(2)
    problem = replace(problem, design=make_design(x, ["a", "b"], n_wide=1))
    sweep = {"change_effect": 2, "stretch_effects": 1, "change_sigma_c": 2}
    params = lanes_for(problem, sweep, likelihood=False).draw(500).parameters
    assert_mean((params.sigma_c < 1).mean(axis=1), 1 - np.exp(-1))
    assert_mean((np.abs(params.effects[..., 1]) < params.sigma_c).mean(axis=1), WITHIN_ONE_SD)
    for_one_sd = params.effects[..., 0] * problem.design.to_coefficients[0, 0] * x[:, 0].std()
    assert_mean((np.abs(for_one_sd) < 2.5).mean(axis=1), WITHIN_ONE_SD)


def means_by_chain(problem, params):
    log_odds = haplotype_log_odds(params, problem.remoteness())
    columns = [
        params.n_clusters[..., None] == np.arange(1, log_odds.shape[2] + 1),
        log_odds - log_odds[..., :1],
        params.effects @ problem.design.to_coefficients.T,
    ]
    return np.concatenate(columns, axis=2)


def four_haplotypes(n_covariates):
    problem, x = toy_problem(
        ["00", "01", "10", "11"], [0.35, 0.25, 0.2, 0.2], [-0.5, 0.7, -0.3, 0.2], n_covariates, 1
    )
    expected, error = exact.integrate(problem.phases, problem.case, x)
    assert 0.1 < expected[0] < 0.4  # unlike the prior, and not certain
    return problem, expected, error


def test_the_papers_moves_and_the_added_ones_each_give_the_listed_posterior():
    problem, expected, error = four_haplotypes(0)
    for sweep in PAPER, ADDED:
        draws = lanes_for(problem, sweep).draw(700)
        assert_mean(means_by_chain(problem, draws.parameters).mean(axis=1), expected, error)


def test_the_tempered_run_with_covariates_gives_the_listed_posterior():
    problem, expected, error = four_haplotypes(2)
    posterior = sample(
        problem,
        SamplerSettings(warmup=100, draws=600),
        np.random.default_rng(1),
        shape=WITH_COVARIATES,
    )
    batches = means_by_chain(problem, posterior.draws.parameters).reshape(24, 100, -1).mean(axis=1)
    assert_mean(batches, expected, error)
    assert min(posterior.trade_rates) > 0.5


def test_tempering_gives_the_listed_chance_of_one_cluster_where_draws_cannot():
    spellings = ["00", "01", "10", "11"]
    frequency = [0.35, 0.25, 0.2, 0.2]
    problem, x = toy_problem(spellings, frequency, [-1.2, 1.5, -1.2, 1.5], 2, 2, n_people=90)
    expected, error = exact.integrate(problem.phases, problem.case, x)
    assert expected[0] < 1e-4
    draws = lanes_for(problem, None).draw(50)
    found, mcse = log_chance_of_one_cluster(
        problem, draws, 32, np.random.default_rng(0), WITH_COVARIATES
    )
    tolerance = 4.5 * np.hypot(mcse, error[0] / expected[0])
    assert abs(found - np.log(expected[0])) < tolerance < 0.7


def test_the_traced_likelihood_is_equation_2():
    problem, x = seven_haplotypes(2)
    draws = lanes_for(problem, None).draw(20)
    phases = problem.phases
    traces = make_traces(problem, draws, problem.remoteness())
    params = draws.parameters
    assert params.n_clusters.max() > 4  # more than one block of slots
    for chain, draw in np.ndindex(params.mu.shape):
        centres = phases.haplotypes[params.centres[chain, draw, : params.n_clusters[chain, draw]]]
        psi = params.log_odds[chain, draw][
            (phases.haplotypes[:, None] == centres).sum(axis=2).argmax(axis=1)
        ]
        offset = (x - x.mean(axis=0)) @ [
            traces["beta[a]"][chain, draw],
            traces["beta[b]"][chain, draw],
        ]
        risk = np.bincount(
            phases.person,
            phases.probability
            * expit(psi[phases.first] + psi[phases.second] + offset[phases.person]),
        )
        expected = np.log(np.where(problem.case, risk, 1 - risk)).sum()
        assert traces["log_likelihood"][chain, draw] == pytest.approx(expected, abs=1e-4)
    assert (clusters_of(params, problem.remoteness()).max(axis=2) == params.n_clusters - 1).all()


def test_a_gpu_would_round_no_product_of_a_sweep():
    problem, _ = seven_haplotypes(2)
    space, data = problem.lay_out(32, 32, WITH_COVARIATES)
    lanes = Lanes(space, data, np.ones(1), np.random.default_rng(0))
    seed = np.zeros(2, np.uint32)
    thin = np.int32(1)
    assert_full_precision(
        advance, seed, lanes.state, thin, lanes.schedule, lanes.ladder, space, data
    )


def test_quick_log_is_as_good_as_float32():
    x = np.exp(np.concatenate([np.linspace(-85, 85, 5001), np.linspace(-1, 1, 5001)])).astype(
        np.float32
    )
    assert np.asarray(jax.jit(quick_log)(x)) == pytest.approx(
        np.log(x.astype(float)), rel=4e-7, abs=1e-9
    )


def test_diagnostics_fail_chains_that_disagree_and_pass_a_constant():
    rng = np.random.default_rng(0)
    good = rng.normal(size=(4, 1000))
    apart = np.broadcast_to(np.array([2.0, 2, 3, 3])[:, None], good.shape)
    assert unconverged({"p_association": np.ones_like(good), "mu": good, "n_clusters": apart}) == [
        "n_clusters"
    ]


def test_every_move_is_in_the_default_sweep():
    assert set(SWEEP) == set(PAPER) | set(ADDED)
