import itertools
import math
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import expit

from jaxmix.data import MISSING
from jaxmix.methods.haplotypes.archive import NO_CENTRE, WIDTH, make_archive
from jaxmix.methods.haplotypes.bayes_factor import log_chance_of_one_cluster
from jaxmix.methods.haplotypes.bonus import centre_bonus
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.kernel import advance
from jaxmix.methods.haplotypes.model import PartitionParameters, prior_of_clusters, quick_log
from jaxmix.methods.haplotypes.revisit import revisit
from jaxmix.methods.haplotypes.sampling import (
    SWEEP,
    WITH_ARCHIVE,
    Lanes,
    Problem,
    SamplerSettings,
    clusters_of,
    extend,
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
VALUE_MOVES = {"change_log_odds": 3, "stretch_log_odds": 1, "redraw_mu_and_sigma_b": 1}


def lanes_for(problem, sweep, *, likelihood=True, max_clusters=32, powers=(1.0,), archive=None):
    space, data = problem.lay_out(
        32, max_clusters, WITH_COVARIATES if problem.design.names else PLAIN
    )
    if not likelihood:
        data = data._replace(size=0 * data.size, information=0 * data.information)
        space = space._replace(mu_precision=space.mu_precision + 1)
    lanes = Lanes(space, data, np.array(powers), np.random.default_rng(0), sweep, archive)
    lanes.warm_up(100)
    return lanes


def archive_of(lanes):
    params = lanes.draw(100).parameters
    return make_archive(jax.tree.map(np.concatenate, params), lanes.space)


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


@pytest.mark.parametrize(
    "sweep",
    [PAPER, ADDED, {"revisit": 12, "birth_or_death": 1, **VALUE_MOVES}],
    ids=["paper", "added", "revisit"],
)
def test_with_the_likelihood_off_the_chain_returns_the_prior(sweep):
    problem, _ = seven_haplotypes()
    # The archive describes the posterior, so only a right Hastings ratio leads back to the prior.
    archive = archive_of(lanes_for(problem, None, max_clusters=5)) if "revisit" in sweep else None
    lanes = lanes_for(problem, sweep, likelihood=False, max_clusters=5, archive=archive)
    params = lanes.draw(700).parameters
    assert min(lanes.acceptance().values()) > 0.05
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


def test_revisiting_alone_gives_the_listed_posterior():
    problem, expected, error = four_haplotypes(0)
    archive = archive_of(lanes_for(problem, None))
    assert (np.asarray(archive.centres)[:, 0] != NO_CENTRE).sum() == 15  # every set of centres
    draws = lanes_for(problem, {"revisit": 6, **VALUE_MOVES}, archive=archive).draw(700)
    assert_mean(means_by_chain(problem, draws.parameters).mean(axis=1), expected, error)


def test_revisiting_leaves_every_order_of_the_centres_equally_likely():
    problem, _ = seven_haplotypes()
    lanes = lanes_for(problem, None, likelihood=False)
    params = jax.tree.map(np.concatenate, lanes.draw(100).parameters)
    is_active = np.arange(params.centres.shape[1]) < params.n_clusters[:, None]
    always_rising = np.sort(np.where(is_active, params.centres, 99), axis=1)
    archive = make_archive(params._replace(centres=always_rising), lanes.space)
    sweep = {"revisit": 12, "birth_or_death": 1, **VALUE_MOVES}
    found = lanes_for(problem, sweep, likelihood=False, archive=archive).draw(700).parameters
    rises = (found.n_clusters > 1) & (found.centres[..., 0] < found.centres[..., 1])
    assert_mean(rises.mean(axis=1), 1 / 4)


def parameters_with(centres, n_clusters):
    rng = np.random.default_rng(0)
    n_draws = len(centres)
    return PartitionParameters(
        n_clusters=np.broadcast_to(np.int32(n_clusters), n_draws),
        centres=np.int32(centres),
        log_odds=rng.normal(size=centres.shape).astype(np.float32),
        effects=np.zeros((n_draws, 0), np.float32),
        mu=np.zeros(n_draws, np.float32),
        sigma_b=np.ones(n_draws, np.float32),
        sigma_c=np.ones(n_draws, np.float32),
    )


def test_only_a_lane_whose_very_set_is_archived_may_revisit():
    problem, _ = seven_haplotypes()
    space = problem.space(PLAIN, 32)
    space = space._replace(n_haplotypes=np.int32(40), max_clusters=np.int32(32))
    in_order = np.tile(np.arange(32), (5, 1))
    archive = make_archive(parameters_with(in_order, WIDTH), space)
    nothing_small = make_archive(parameters_with(in_order, WIDTH + 1), space)

    centres = in_order.copy()
    centres[1, :2] = 1, 0
    centres[2, 0] = 39
    lanes = parameters_with(centres, [WIDTH, WIDTH, WIDTH, WIDTH - 1, WIDTH + 1])

    @jax.jit
    def log_ratios(archive):
        u = np.full(6, 0.5, np.float32)
        return jax.vmap(lambda lane: revisit(lane, u, 0.0, space, archive=archive)[1])(lanes)

    assert (log_ratios(archive) > -np.inf).tolist() == [True, True, False, False, False]
    assert np.isneginf(log_ratios(nothing_small)).all()


def test_a_bonus_tilts_the_hot_lanes_as_stated_and_leaves_the_untempered_ones_alone():
    problem, _ = seven_haplotypes()
    n = len(problem.phases.frequency)
    bonus = np.linspace(-2, 2, n)
    lanes = lanes_for(problem, None, likelihood=False, max_clusters=3, powers=(1, 0.3))
    padded = np.pad(bonus, (0, PLAIN.haplotypes - n)).astype(np.float32)
    lanes.ladder = lanes.ladder._replace(bonus=jax.device_put(padded))
    lanes.warm_up(50)
    params = lanes.draw(700, tempered_too=True).parameters
    is_active = np.arange(params.centres.shape[2]) < params.n_clusters[..., None]
    is_centre = ((params.centres[..., None] == np.arange(n)) & is_active[..., None]).any(axis=2)

    sets = [chosen for k in (1, 2, 3) for chosen in itertools.combinations(range(n), k)]
    members = np.array([np.isin(np.arange(n), chosen) for chosen in sets])
    prior = np.array([(3, 2, 1)[len(chosen) - 1] / math.comb(n, len(chosen)) for chosen in sets])
    for power, by_lane in zip((1, 0.3), np.split(is_centre.mean(axis=1), 2), strict=True):
        weight = prior * np.exp((1 - power) * members @ bonus)
        assert_mean(by_lane, weight @ members / weight.sum())


def test_the_bonus_goes_to_the_centre_that_raises_the_likelihood():
    rng = np.random.default_rng(0)
    centres = np.argsort(rng.random((20_000, 40)), axis=1)[:, :32]
    n_clusters = rng.integers(1, 9, len(centres))
    power = rng.choice([1, 0.6], len(centres))
    has_seven = ((centres == 7) & (np.arange(32) < n_clusters[:, None])).any(axis=1)
    log_likelihood = 100 * power + 0.8 * n_clusters + 3 * has_seven
    bonus = centre_bonus(parameters_with(centres, n_clusters), log_likelihood, power, 40)
    likelihood_ratio = np.exp(3 * (np.arange(40) == 7))
    expected = np.log(1.5 * (1 + likelihood_ratio / likelihood_ratio.mean()) / 2)
    # The ridge shrinks the effect of 3 by 20 in the 2,000 draws that have the centre.
    np.testing.assert_allclose(bonus, expected, atol=3 * 20 / 2000)


def test_the_tempered_run_with_covariates_gives_the_listed_posterior():
    problem, expected, error = four_haplotypes(2)
    posterior = sample(
        problem,
        SamplerSettings(warmup=500, draws=600),
        np.random.default_rng(1),
        shape=WITH_COVARIATES,
    )
    batches = means_by_chain(problem, posterior.draws.parameters).reshape(24, 100, -1).mean(axis=1)
    assert_mean(batches, expected, error)
    assert min(posterior.trade_rates) > 0.5
    assert posterior.acceptance["revisit"] > 0.1  # so the lanes have learnt


def test_tempering_gives_the_listed_chance_of_one_cluster_where_draws_cannot():
    spellings = ["00", "01", "10", "11"]
    frequency = [0.35, 0.25, 0.2, 0.2]
    problem, x = toy_problem(spellings, frequency, [-1.2, 1.5, -1.2, 1.5], 2, 2, n_people=90)
    expected, error = exact.integrate(problem.phases, problem.case, x)
    assert expected[0] < 1e-4
    lanes = lanes_for(problem, None)
    draws = lanes.draw(50)
    found, mcse = log_chance_of_one_cluster(
        problem, draws, 32, np.random.default_rng(0), WITH_COVARIATES, archive=archive_of(lanes)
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
        advance, seed, lanes.state, thin, lanes.schedule, lanes.ladder, lanes.archive, space, data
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


@pytest.mark.parametrize("max_sweeps", [1500, 2000, 2650, 20_000, 100_000])
def test_a_run_that_never_passes_keeps_even_draws_and_all_but_uses_its_sweeps(max_sweeps):
    thin = 1
    drawn_at = 500 + np.arange(1, 1001)
    while extension := extend(1000, thin, max_sweeps - drawn_at[-1]):
        staying, thin = extension
        older = drawn_at[staying]
        drawn_at = np.append(older, drawn_at[-1] + thin * np.arange(1, 1001 - len(older)))
        assert (np.diff(drawn_at) == thin).all()
    assert 0.85 * max_sweeps < drawn_at[-1] <= max_sweeps


def test_every_move_is_in_the_default_sweep():
    assert set(SWEEP) == set(PAPER) | set(ADDED)
    assert set(WITH_ARCHIVE) - set(SWEEP) == {"revisit"}
