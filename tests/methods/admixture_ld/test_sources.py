"""The tests of rank, against enumeration, plain loops and their own error rates."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space

from jaxmix.methods.admixture_ld.bootstrap import Bootstrap, bootstrap
from jaxmix.methods.admixture_ld.canonical import canonical_correlations, whiten
from jaxmix.methods.admixture_ld.loadings import maximum_likelihood
from jaxmix.methods.admixture_ld.permutation import default_permutations, permutation_test
from jaxmix.methods.admixture_ld.sequential import (
    degrees_of_freedom,
    kurtosis_scale,
    largest_rank,
    rank_test,
)
from tests.methods.admixture_ld.loops import bootstrap_loop, estimate
from tests.simulate.pulse import simulate_pulse


def blocks_of(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def paper_sized():
    return (
        simulate_pulse(71, (6, 9), proportions=(0.4, 0.3, 0.3), fst=0.3)
        .gametes.reshape(142, 15)
        .astype(float)
    )


def t0(x, block):
    s = np.cov(x.T)
    return len(x) * np.log(np.linalg.det(s * (block[:, None] == block)) / np.linalg.det(s))


def test_permutation_p_matches_every_permutation_ties_included():
    x = np.array(
        [[1, 0, 1], [1, 1, 1], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 0]], float
    )
    block = blocks_of(2, 1)
    # Each is equally likely.
    columns = {tuple(x[list(order), 2]) for order in permutations(range(7))}
    with np.errstate(divide="ignore", invalid="ignore"):
        null = np.nan_to_num(
            [t0(np.column_stack([x[:, :2], column]), block) for column in columns], nan=np.inf
        )
    exact = np.mean(null >= t0(x, block) - 1e-9)
    assert exact > np.mean(null > t0(x, block) + 1e-9)
    found = permutation_test(whiten(x, block), 9999, np.random.default_rng(0))
    assert found.statistic == pytest.approx(t0(x, block))
    assert found.p == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 9999))


@pytest.mark.parametrize("scaled", [False, True])
def test_each_permuted_statistic_is_that_of_the_permuted_data(scaled):
    x = paper_sized()
    block = blocks_of(4, 6, 5)
    found = permutation_test(whiten(x, block), 5, np.random.default_rng(0), scaled=scaled)
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(142), (5, 2, 1)), axis=2)
    for (first, last), statistic in zip(orders, found.null, strict=True):
        shuffled = np.hstack([x[first, :4], x[:, 4:10], x[last, 10:]])
        scale = kurtosis_scale(whiten(shuffled, block), np.zeros((15, 0))) if scaled else 1
        assert statistic == pytest.approx(t0(shuffled, block) / scale)


def test_large_studies_get_fewer_permutations():
    assert [default_permutations(*shape) for shape in ((142, 15), (5000, 100), (5000, 440))] == [
        9999,
        999,
        199,
    ]


def fisher_z(x, weights):
    s = np.cov(x.T, aweights=weights, bias=True)
    squares = np.linalg.eigvals(
        np.linalg.solve(s[:6, :6], s[:6, 6:]) @ np.linalg.solve(s[6:, 6:], s[6:, :6])
    )
    return np.arctanh(np.sqrt(np.sort(squares.real)[::-1]))


def z_slopes(x, weights, person):
    ends = [
        [fisher_z(x, (weights + h * unit * (weights > 0))[person]) for unit in np.eye(len(weights))]
        for h in (1e-6, -1e-6)
    ]
    return np.subtract(*ends) / 2e-6


def test_influence_values_are_derivatives_of_z_in_a_unit_s_weight():
    x = paper_sized()
    slopes = z_slopes(x, np.ones(142), np.arange(142))
    found = bootstrap(whiten(x, blocks_of(6, 9)), 6, 200, np.random.default_rng(0))
    np.testing.assert_allclose(found.z, fisher_z(x, np.ones(142)), atol=1e-10)
    np.testing.assert_allclose(found.covariance, slopes.T @ slopes, atol=1e-8)


def test_bootstrap_equals_a_loop_over_the_same_resamples():
    x = paper_sized()
    found = bootstrap(whiten(x, blocks_of(6, 9)), 6, 200, np.random.default_rng(0))
    pivots, forms = bootstrap_loop(x[:, :6], x[:, 6:], 200, np.random.default_rng(0))
    np.testing.assert_allclose(found.pivots, pivots, atol=1e-6)
    np.testing.assert_allclose(found.forms, forms, rtol=1e-5, atol=1e-6)


def test_a_person_s_two_gametes_are_resampled_together():
    x = paper_sized()
    person = np.append(np.arange(42), 42 + np.arange(100) // 2)  # 42 males on the X, 50 females
    found = bootstrap(whiten(x, blocks_of(6, 9)), 2, 3, np.random.default_rng(0), person=person)
    for drawn, pivots in zip(
        np.random.default_rng(0).integers(92, size=(3, 92)), found.pivots, strict=True
    ):
        counts = np.bincount(drawn, minlength=92)
        z = fisher_z(x, counts[person])[:2]
        slopes = z_slopes(x, counts, person)[:, :2]
        np.testing.assert_allclose(pivots, (z - found.z) / np.sqrt(counts @ slopes**2), atol=1e-3)
    slopes = z_slopes(x, np.ones(92), person)[:, :2]
    np.testing.assert_allclose(found.covariance, slopes.T @ slopes, atol=1e-7)


def test_a_resample_that_loses_an_allele_is_one_without_that_marker():
    x = paper_sized()
    x[:, 14] = np.arange(142) == 0
    found = bootstrap(whiten(x, blocks_of(6, 9)), 6, 200, np.random.default_rng(0))
    drawn = np.random.default_rng(0).integers(142, size=(200, 142))
    lost = np.flatnonzero((drawn != 0).all(axis=1))[0]
    z, covariance = estimate(x[drawn[lost], :6], x[drawn[lost], 6:14])
    assert found.usable.all()
    np.testing.assert_allclose(
        found.pivots[lost], (z - found.z) / np.sqrt(np.diag(covariance)), atol=1e-4
    )


def test_intervals_and_regions_from_known_replicates():
    # The 25th and 975th are the 2.5% and 97.5% points.
    pivots = np.tile(np.linspace(-1, 3, 999)[:, None], 2)
    covariance = np.array([[0.01, 0.004], [0.004, 0.04]])
    found = Bootstrap(
        np.array([0.5, 0.3]), covariance, pivots, np.tile(np.arange(1, 1000)[:, None] / 400, 2)
    )
    np.testing.assert_allclose(
        found.intervals(0.95)[:, 0], np.tanh(0.5 - 0.1 * pivots[[974, 24], 0])
    )
    shifts = found.z - np.column_stack([np.linspace(0, 1, 2001), np.zeros(2001)])
    nearest = np.einsum("ni,ij,nj->n", shifts, np.linalg.inv(covariance), shifts).min()
    assert found.region_bounds(0.85)[1] < nearest < found.region_bounds(0.95)[1]
    assert list(found.excludes_zero(0.85)) == [True, True]
    assert list(found.excludes_zero(0.95)) == [True, False]


def test_degrees_of_freedom_match_the_known_cases():
    assert [degrees_of_freedom(blocks_of(5, 6), k) for k in range(6)] == [
        (5 - k) * (6 - k) for k in range(6)
    ]
    assert [degrees_of_freedom(np.arange(10), k) for k in range(4)] == [
        ((10 - k) ** 2 - 10 - k) // 2 for k in range(4)
    ]
    assert degrees_of_freedom(blocks_of(4, 4, 4), 2) == 48 - (12 * 2 - 1)
    assert largest_rank(blocks_of(5, 6), 9) == 5
    assert largest_rank(blocks_of(5, 6), 3) == 3
    assert largest_rank(np.arange(3), 9) == 1
    assert largest_rank(blocks_of(20, 1, 1), 9) == 2


@pytest.mark.parametrize("sizes", [(6, 9), (4, 1, 5, 5)])
def test_kurtosis_scale_is_satorra_and_bentler_s_trace(sizes):
    data = whiten(paper_sized(), blocks_of(*sizes))
    loadings = maximum_likelihood(data, 2).loadings * 0.9
    root = np.linalg.inv(np.linalg.cholesky(np.eye(15) + loadings @ loadings.T * data.between))
    changes = [np.outer(row, column) for row in np.eye(15) for column in loadings.T]
    changes += [
        np.outer(np.eye(15)[a], np.eye(15)[b])
        for a, b in zip(*np.nonzero(~data.between), strict=True)
    ]
    tangents = [(root @ (change + change.T) @ root.T).ravel() for change in changes]
    skew = [(unit - unit.T).ravel() for unit in np.eye(225).reshape(-1, 15, 15)]
    tested = null_space(np.array(tangents + skew), rcond=1e-10)
    products = np.array([np.outer(row, row).ravel() for row in data.scores @ root.T])
    assert tested.shape[1] == degrees_of_freedom(data.block, 2)
    expected = np.square(products @ tested).mean() / 2
    assert kurtosis_scale(data, loadings) == pytest.approx(expected, rel=1e-8)


def test_with_two_blocks_the_test_is_bartlett_s_but_for_the_scale():
    data = whiten(paper_sized(), blocks_of(6, 9))
    for rank in (1, 2, 3):
        test = rank_test(data, rank)
        bartlett = (
            -(142 - 1 - (15 + 1) / 2) * np.log(1 - canonical_correlations(data)[rank:] ** 2).sum()
        )
        assert stats.chi2.isf(test.p, test.df) == pytest.approx(bartlett / test.scale, rel=2e-3)


@pytest.mark.parametrize(("sizes", "n"), [((8, 8), 400), ((6,) * 8, 400)])
def test_p_is_uniform_at_the_true_rank_though_sources_differ_in_heterozygosity(sizes, n):
    rng = np.random.default_rng(0)
    p = []
    while len(p) < 120:
        pulse = simulate_pulse(n, sizes, fst=(0.05, 0.5), seed=rng)
        p.append(rank_test(whiten(pulse.gametes.sum(axis=1), pulse.block), 1).p)
    assert stats.kstest(p, "uniform").pvalue > 0.001
