"""The law of few cases' scores, and the correlation along the genome."""

import numpy as np
import pytest
from scipy import special, stats

from jaxmix.ancestry import Positions
from jaxmix.association.meta.case_law import CaseLaw, Margins
from jaxmix.association.meta.correlation import Correlation
from jaxmix.association.meta.pooling import Pool, normal_p

GAMETES = np.array([20, 24, 30])  # of the cases of three very large cohorts
SHARES = np.array([0.05, 0.1, 0.2])


def pool_of_counts(counts, *, of_controls=False):
    """``counts`` [cohorts, tests] of those gametes have the ancestry. Each is half of an effect."""
    sign = -1 if of_controls else 1
    score = sign * (counts - (GAMETES * SHARES)[:, None]) / 2
    information = np.broadcast_to((GAMETES * SHARES * (1 - SHARES) / 4)[:, None], score.shape)
    people = 10**8
    cases = people - GAMETES // 2 if of_controls else GAMETES // 2
    margins = [Margins.of(people, cases[i], SHARES[[i]], information[i, 0]) for i in range(3)]
    return Pool(score, score, information, CaseLaw.of(margins, information))


@pytest.mark.parametrize("of_controls", [False, True])
def test_the_tail_is_that_of_the_exact_sum_of_binomials(of_controls):
    law = np.ones(1)
    for gametes, share in zip(GAMETES, SHARES, strict=True):
        law = np.convolve(law, stats.binom.pmf(np.arange(gametes + 1), gametes, share))
    totals = np.array([20, 24, 30, 40])
    pool = pool_of_counts(np.outer(GAMETES / GAMETES.sum(), totals), of_controls=of_controls)
    # The approximation is continuous, so it lies between the chances of "more" and "as many or more".
    p = normal_p(pool.deviate)
    tails = law[::-1].cumsum()[::-1]
    assert (tails[totals + 1] < p).all() and (p < tails[totals]).all()
    assert (normal_p(pool.z) < tails[totals + 1]).all()
    assert (np.sign(pool.deviate) == (-1 if of_controls else 1)).all()


def test_firths_estimate_for_one_cohort_adds_half_a_gamete_to_each_side():
    counts = np.array([[9], [1], [12]])
    estimate = pool_of_counts(counts).apart_and_together().estimate()
    log_odds = np.log((counts[:, 0] + 0.5) / (GAMETES - counts[:, 0] + 0.5))
    np.testing.assert_allclose(estimate.effect[:3], 2 * (log_odds - special.logit(SHARES)), 1e-5)

    def penalised(effect):
        chance = special.expit(special.logit(SHARES) + effect[:3] / 2)
        return stats.binom.logpmf(counts[:, 0], GAMETES, chance) + np.log(chance * (1 - chance)) / 2

    for end in (estimate.low, estimate.high):
        fall = 2 * (penalised(estimate.effect) - penalised(end))
        np.testing.assert_allclose(fall, stats.chi2.isf(0.05, 1), 1e-5)
    assert (estimate.low < estimate.effect).all() and (estimate.effect < estimate.high).all()


def test_with_many_cases_the_estimate_is_the_odds_ratio_of_the_table():
    (a, b), (c, d) = table = np.array([[700, 300], [300, 900]])  # of gametes
    total = table.sum()
    score = np.array([[a - (a + b) * (a + c) / total]]) / 2
    information = (a + b) * (c + d) * (a + c) * (b + d) / total**3 / 4
    margins = Margins.of(total // 2, (a + b) // 2, np.array([(a + c) / total]), information)
    information = np.array([[information]])
    pool = Pool(score, score, information, CaseLaw.of([margins], information))
    # Firth's penalty is worth half a gamete in each cell at most. The score's estimate is 3.6.
    assert pool.estimate().effect[0] == pytest.approx(
        2 * np.log(a * d / b / c), abs=(1 / table).sum()
    )


def test_cases_who_are_all_among_the_few_admixed_people_can_still_give_a_small_p():
    shares = np.append(np.zeros(7), 0.5)
    information = np.array(
        [[32 * 0.25 / 4]]
    )  # of the gametes of 16 cases, who are in the last group
    law = CaseLaw.of([Margins.of(10**5, 16, shares, information.item())], information)
    p = normal_p(law.normal_size(np.array([(30 - 16) / 2])))
    assert 2 * stats.binom.sf(30, 32, 0.5) < p[0] < 2 * stats.binom.sf(28, 32, 0.5)


def test_heterogeneity_holds_its_level_at_a_strong_locus_with_few_cases():
    n_tests = 4000
    chances = special.expit(special.logit(SHARES) + np.log(30) / 2)
    counts = np.random.default_rng(0).binomial(GAMETES, chances, (n_tests, 3)).T
    pool = pool_of_counts(counts)
    n_rejected = (pool.heterogeneity()["p_heterogeneity"] < 0.05).sum()
    assert stats.binomtest(int(n_rejected), n_tests, 0.05).pvalue > 0.001
    cochran = Pool(pool.score, pool.score, pool.information, None).heterogeneity()
    assert (cochran["p_heterogeneity"] < 0.05).mean() > 0.2


def test_scores_at_and_beyond_the_ends_of_the_range_give_finite_results():
    counts = np.outer(GAMETES, [-0.2, 0, 1, 1.5])
    pool = pool_of_counts(counts)
    values = [pool.deviate, pool.q, *pool.estimate(), *pool.firth_effects().values()]
    assert np.isfinite(values).all()
    # As elsewhere, p is about half way from the chance of more, which is 0, to that of as many.
    np.testing.assert_allclose(
        normal_p(pool.deviate[2:]) / np.prod(SHARES**GAMETES), 0.5, atol=0.25
    )


@pytest.mark.parametrize("blur", [1e-4, 0.3])
def test_null_draws_have_the_correlation_that_is_then_learnt_from_them(blur):
    rng = np.random.default_rng(1)
    cm = np.sort(rng.uniform(0, 160, 100))
    between = np.array([[1, -0.6], [-0.6, 1]])
    truth = Correlation(9.0, blur, np.linalg.cholesky(between))
    n_draws = 2000
    draws = truth.draws(cm / 100, n_draws, rng)
    expected = np.kron(truth.at(np.abs(cm - cm[:, None]) / 100), between)
    flat = draws.reshape(-1, n_draws)
    assert np.abs(flat @ flat.T / n_draws - expected).max() < 5 * np.sqrt(2 / n_draws)

    n_chromosomes = 100
    z = draws[..., :n_chromosomes].transpose(2, 0, 1).reshape(-1, 2)
    chrom = np.repeat(np.arange(n_chromosomes), len(cm)).astype(str)
    positions = Positions(chrom, chrom, np.tile(cm, n_chromosomes), None)
    learnt = Correlation.of(z, np.ones(z.shape), positions, generations=5.0)
    # Changes over 4 cM are worth about 4,000 squares, and the blurs that are tried are 1.5 times apart.
    assert 1 - learnt.at(0.04) == pytest.approx(1 - truth.at(0.04), rel=4 * np.sqrt(2 / 4000))
    np.testing.assert_allclose(learnt.mixing @ learnt.mixing.T, between, atol=0.05)
