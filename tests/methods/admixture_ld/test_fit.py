"""The decomposition, against statsmodels, closed forms and general-purpose optimisers."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize

from jaxmix.methods.admixture_ld.canonical import (
    canonical_correlations,
    discrepancy,
    rao_loadings,
    whiten,
)
from jaxmix.methods.admixture_ld.constraints import find_violations
from jaxmix.methods.admixture_ld.decompose import decompose
from jaxmix.methods.admixture_ld.loadings import is_identified, least_squares, maximum_likelihood
from tests.simulate.pulse import simulate_pulse


def gametes(n, sizes, **options):
    pulse = simulate_pulse(n // 2, sizes, **{"proportions": (0.4, 0.3, 0.3), "fst": 0.3, **options})
    return pulse.gametes.reshape(n, -1).astype(float), pulse


def with_correlation(data, loadings):
    """A sample whose covariance is exactly that of the model."""
    return data._replace(
        correlation=np.where(data.between, loadings @ loadings.T, data.correlation)
    )


def test_canonical_correlations_equal_statsmodels():
    from statsmodels.multivariate.cancorr import CanCorr

    x, pulse = gametes(142, (6, 9))
    expected = CanCorr(x[:, :6], x[:, 6:]).cancorr
    np.testing.assert_allclose(canonical_correlations(whiten(x, pulse.block)), expected, atol=1e-12)


def test_rao_solution_is_equation_29_and_its_discrepancy_is_equation_22():
    x, pulse = gametes(142, (6, 9))
    s = np.cov(x.T, bias=True)
    root_x = sqrtm(s[:6, :6])
    root_y = sqrtm(s[6:, 6:])
    u, r, wt = np.linalg.svd(np.linalg.inv(root_x) @ s[:6, 6:] @ np.linalg.inv(root_y))
    expected = np.vstack([root_x @ u[:, :2], root_y @ wt[:2].T]) * np.sqrt(r[:2])
    fit = decompose(whiten(x, pulse.block), 2)
    np.testing.assert_allclose(fit.sample, s, atol=1e-12)
    np.testing.assert_allclose(fit.admixture, expected @ expected.T, atol=1e-12)
    weighted = fit.residual @ np.linalg.inv(s * (pulse.block[:, None] == pulse.block))
    assert fit.discrepancy == pytest.approx(np.trace(weighted @ weighted))
    assert fit.discrepancy == pytest.approx(2 * np.sum(r[2:] ** 2))
    assert not fit.identified


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_numerical_fits_reach_the_closed_form_with_two_blocks(rank):
    x, pulse = gametes(142, (6, 9))
    data = whiten(x, pulse.block)
    start = np.random.default_rng(rank).normal(0, 0.1, (15, rank))
    found = least_squares(data, rank, start=start)
    assert found.converged
    assert found.value == pytest.approx(
        discrepancy(data, rao_loadings(data.correlation, 6, rank)), abs=1e-10
    )
    bartlett = -np.log(1 - canonical_correlations(data)[rank:] ** 2).sum()
    assert maximum_likelihood(data, rank).value == pytest.approx(bartlett, abs=1e-7)


def test_blocks_of_one_marker_are_ordinary_factor_analysis():
    from statsmodels.multivariate.factor import Factor

    x, pulse = gametes(2000, (1,) * 10, proportions=(0.5, 0.5))
    data = whiten(x, pulse.block)
    ours = maximum_likelihood(data, 1).loadings
    theirs = np.asarray(
        Factor(corr=data.correlation, n_factor=1, method="ml", nobs=2000).fit().loadings
    )
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-3)


def test_exact_structure_is_recovered_within_blocks_too():
    x, pulse = gametes(400, (4, 5, 3, 4))
    truth = np.random.default_rng(0).normal(0, 0.25, (16, 2))
    data = with_correlation(whiten(x, pulse.block), truth)
    fit = decompose(data, 2)
    assert fit.identified
    assert fit.converged
    assert not fit.singular_blocks
    np.testing.assert_allclose(fit.admixture, data.covariance(truth @ truth.T), atol=1e-7)


def test_admixture_part_approaches_the_simulated_truth():
    n = 40_000
    x, pulse = gametes(n, (5,) * 6, generations=1)
    fit = decompose(whiten(x, pulse.block), 2)
    # The fit pools many covariances, so it errs by less than a single one can: 5 standard errors of
    # 0.25 / sqrt(n).
    limit = 5 * 0.25 / np.sqrt(n)
    assert np.abs(pulse.admixture).max() > 5 * limit
    np.testing.assert_allclose(fit.admixture, pulse.admixture, atol=limit)


@pytest.mark.parametrize(
    ("sizes", "rank"), [((6, 9), 2), ((6, 9), 6), ((4, 5, 3, 4), 2), ((4, 5, 3, 4), 5)]
)
def test_parts_are_non_negative_definite_and_recoding_changes_only_signs(sizes, rank):
    x, pulse = gametes(142, sizes)
    flip = np.arange(x.shape[1]) % 3 == 0
    fit, recoded = (
        decompose(whiten(each, pulse.block), rank) for each in (x, np.where(flip, 1 - x, x))
    )
    assert (
        min(np.linalg.eigvalsh(fit.admixture).min(), np.linalg.eigvalsh(fit.adjusted).min())
        > -1e-12
    )
    assert np.linalg.matrix_rank(fit.admixture, tol=1e-9) == rank
    np.testing.assert_allclose(fit.admixture + fit.adjusted + fit.residual, fit.sample, atol=1e-14)
    signs = np.outer(1 - 2 * flip, 1 - 2 * flip)
    for name in ("sample", "admixture", "adjusted", "residual"):
        np.testing.assert_allclose(getattr(recoded, name), signs * getattr(fit, name), atol=1e-6)


def test_a_heywood_case_stops_at_the_boundary_and_is_named():
    x, pulse = gametes(400, (1, 1, 1, 1))
    fit = decompose(
        with_correlation(whiten(x, pulse.block), np.array([[0.5], [1.2], [0.5], [0.4]])), 1
    )
    assert fit.singular_blocks == (1,)
    assert fit.converged
    assert np.diag(fit.adjusted).min() >= 0


def test_identification_needs_three_blocks_of_full_rank():
    rng = np.random.default_rng(0)
    x, _ = gametes(4000, (12,))
    loadings = rng.normal(0, 0.3, (12, 2))
    three = whiten(x, np.arange(12) // 4)
    singles = whiten(x, np.arange(12))
    assert is_identified(three, loadings)
    assert is_identified(singles, loadings)
    assert not is_identified(whiten(x, np.repeat([0, 1, 2], [6, 5, 1])), loadings)
    loadings[8:, 1] = 2 * loadings[8:, 0]
    assert not is_identified(three, loadings)


def printed_constraints(s, p):
    """(16) to (21) as the paper has them, every one listed."""
    joint = s + np.outer(p, p)
    slack = [*np.diag(s), *(0.25 - np.diag(s))]
    for a, b in combinations(range(len(p)), 2):
        slack.append(s[a, b] - max(-p[a] * p[b], -(1 - p[a]) * (1 - p[b])))
        slack.append(min(p[a] * (1 - p[b]), (1 - p[a]) * p[b]) - s[a, b])
    for a, b, c in combinations(range(len(p)), 3):
        slack.append(1 - p[a] - p[b] - p[c] + joint[a, b] + joint[a, c] + joint[b, c])
        slack += [
            p[i] - joint[i, j] - joint[i, k] + joint[j, k]
            for i, j, k in ((a, b, c), (b, a, c), (c, a, b))
        ]
    return np.array(slack)


def test_the_scan_finds_what_listing_every_constraint_finds():
    rng = np.random.default_rng(1)
    p = rng.uniform(0.1, 0.9, 14)
    noise = rng.normal(0, 0.1, (14, 14))
    s = noise + noise.T + np.diag(p * (1 - p))
    listed = printed_constraints(s, p)
    found = find_violations(s, p)
    np.testing.assert_allclose(found.slack, np.sort(listed[listed < 0]), atol=1e-14)
    assert {tuple(row) for row in found.signs} >= {
        row for row in product((1, -1), repeat=3) if np.prod(row) == 1
    }
    few = find_violations(s, p, most=5)
    assert few.total == found.total
    assert np.array_equal(few.slack, found.slack[:5])

    nudge = 1e-9 * (noise + noise.T)
    moved = find_violations(s + nudge, p)
    change = (found.signs * nudge[found.rows, found.columns]).sum(axis=1)
    np.testing.assert_allclose(moved.slack - found.slack, change, atol=1e-15)

    others = printed_constraints(s[1:, 1:], p[1:])
    assert find_violations(s, np.append(np.nan, p[1:])).total == np.count_nonzero(others < 0)


def test_real_gametes_break_no_constraint():
    x, _ = gametes(60, (8, 8), linkage=0.9)
    assert find_violations(np.cov(x.T, bias=True), x.mean(axis=0)).total == 0


@pytest.mark.parametrize("block", [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1, 2, 2)])
def test_constrained_fit_is_feasible_and_as_good_as_slsqp(block):
    block = np.array(block)
    rng = np.random.default_rng(0)
    while True:
        x, _ = gametes(40, np.bincount(block), fst=0.5, linkage=0.7, seed=rng)
        if np.linalg.matrix_rank(np.cov(x.T)) == 6:
            data = whiten(x, block)
            p = x.mean(axis=0)
            free = decompose(data, 1)
            broken = np.count_nonzero(
                printed_constraints(free.admixture + free.adjusted, p) < -1e-10
            )
            if broken > 2 and not free.singular_blocks:
                break
    fit = decompose(data, 1, p)
    assert fit.violations == broken
    assert fit.converged
    assert printed_constraints(fit.admixture + fit.adjusted, p).min() > -1e-10
    assert np.linalg.eigvalsh(fit.adjusted).min() > -1e-12

    weight = np.linalg.inv(free.sample * ~data.between)

    def sigma(loadings):
        return np.where(data.between, np.outer(loadings, loadings), free.sample)

    def objective(loadings):
        weighted = (free.sample - sigma(loadings)) @ weight
        return np.trace(weighted @ weighted)

    feasible = {
        "type": "ineq",
        "fun": lambda loadings: printed_constraints(sigma(loadings), p) + 1e-12,
    }
    best = minimize(
        objective, 0.5 * free.loadings[:, 0], method="SLSQP", constraints=feasible, tol=1e-12
    )
    assert fit.discrepancy > free.discrepancy + 1e-4
    assert fit.discrepancy == pytest.approx(best.fun, abs=1e-5)
