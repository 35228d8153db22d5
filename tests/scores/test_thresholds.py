import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from jaxmix.scores.inflation import cautions, inflation
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.skew import guarded_p, skew_of


def random_map(k, chromosomes, per_chromosome, spacing, seed=0):
    rng = np.random.default_rng(seed)
    n = chromosomes * per_chromosome
    decay = np.where(np.arange(n) % per_chromosome, rng.exponential(spacing, n), np.inf)
    n_states = rng.choice([0, 2, 2, 3], n)
    freqs = np.vstack([rng.dirichlet(np.full(size, 0.7), k).T for size in n_states if size])
    return Map.of(decay, n_states, freqs, np.arange(k, 0, -1.0))


def dense_covariance(genome):
    """Of the score C P y, where y is ancestry plus noise and P also removes a common mean."""
    n, size = genome.information.shape[:2]
    place = np.cumsum(np.minimum(genome.decay, 500))
    prior = np.kron(np.exp(-np.abs(place[:, None] - place)), np.eye(size))
    seen = np.einsum("ij,iab->iajb", np.eye(n), genome.information).reshape(n * size, -1)
    precision, ones = np.linalg.solve(np.eye(n * size) + seen @ prior, seen), np.tile(np.eye(size), (n, 1))
    precision -= precision @ ones @ np.linalg.solve(ones.T @ precision @ ones, ones.T @ precision)
    to_tests = np.kron(np.eye(n), genome.loadings)
    return to_tests @ prior @ precision @ prior @ to_tests.T


@pytest.mark.parametrize("k", [2, 3, 4])
def test_banded_algebra_and_tail_agree_with_dense_matrices(k):
    genome = random_map(k, 6, 12, 0.15)
    null = NullScan(genome, np.ones((72, k), bool), 1.0)
    covariance = dense_covariance(genome)
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    np.testing.assert_allclose(null.fraction.ravel(), sd**2, atol=1e-6)
    np.testing.assert_allclose(null.correlations(17), correlation[17], atol=1e-5)
    np.testing.assert_allclose(null.neighbours.ravel(), np.diag(correlation, k), atol=1e-5)
    assert np.abs(null.draws.T @ null.draws / len(null.draws) - correlation).max() < 6 * (2 / len(null.draws)) ** 0.5

    values, vectors = np.linalg.eigh(correlation)
    draws = np.random.default_rng(5).standard_normal((20_000, len(sd))) @ (vectors * np.sqrt(np.abs(values))).T
    adjusted = null.adjusted(2 * special.ndtr(-np.abs(draws).max(1)))
    for level in (0.01, 0.05, 0.2):  # the estimate's own error is about 1%
        assert abs((adjusted <= level).mean() - level) < 4 * np.hypot((level / 20_000) ** 0.5, 0.01 * level)
    assert null.adjusted(np.array(null.threshold(0.05))) == pytest.approx(0.05)


def test_unlinked_loci_get_sidak_and_untested_ones_do_not_count():
    genome = Map.of(np.full(80, np.inf), np.full(80, 2), np.tile([[0.8, 0.2], [0.2, 0.8]], (80, 1)), np.ones(2))
    tested = np.ones((80, 2), bool)
    tested[30:] = False
    p = np.array([0, 1e-200, 1e-6, 1e-3, 0.5, 1, np.nan])
    with np.errstate(divide="ignore"):
        expected = -np.expm1(30 * np.log1p(-p))
    np.testing.assert_allclose(NullScan(genome, tested, 1.0).adjusted(p), expected, rtol=1e-6)


def test_marker_information_is_the_papers_f():
    genome = Map.of(np.array([np.inf]), np.array([2]), np.array([[0.8, 0.2], [0.2, 0.8]]), np.ones(2))
    assert genome.information.item() / (1 + genome.information.item()) == pytest.approx(0.36)


def test_older_admixture_and_more_information_raise_the_threshold():
    genome, tested = random_map(2, 5, 60, 0.06), np.ones((300, 2), bool)
    base = NullScan.matching(genome, tested, 0.5)
    assert base.fraction.mean() == pytest.approx(0.5, abs=0.01)
    assert NullScan.matching(genome, tested, 0.85).threshold(0.05) < base.threshold(0.05)
    assert NullScan.matching(genome._replace(decay=3 * genome.decay), tested, 0.5).threshold(0.05) < base.threshold(
        0.05
    )


@pytest.mark.parametrize("freqs", [(0, 1), (0.2, 0.8), (0.05, 0.6)])
def test_the_far_tail_of_a_rare_ancestry_is_guarded(freqs):
    """At one unlinked SNP every outcome can be listed."""
    theta, n, level = 0.05, 2000, 1e-4
    chance = freqs[0] * (1 - theta) + freqs[1] * theta
    posterior = theta * np.array([(1 - freqs[1]) / (1 - chance), freqs[1] / chance])
    counts = np.column_stack([np.arange(n, -1, -1), np.arange(n + 1)])
    complete = n * theta * (1 - theta) / 4
    score = Score(counts @ (posterior - theta) / 2, complete, complete - counts @ (posterior * (1 - posterior)) / 4)
    weights = stats.binom.pmf(counts[:, 1], n, chance)
    with np.errstate(invalid="ignore"):
        assert weights[2 * special.ndtr(-np.abs(score.z)) < level].sum() > 1.2 * level
    assert weights[guarded_p(score, skew_of(np.full((9, 1), theta), np.ones(9))) < level].sum() < 1.3 * level


def test_inflation_interval_covers_and_ignores_a_true_peak():
    genome = random_map(2, 10, 20, 0.3)
    null, covariance = NullScan(genome, np.tile([False, True], (200, 1)), 1.0), dense_covariance(genome)[1::2, 1::2]
    correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    scans = np.random.default_rng(2).multivariate_normal(np.zeros(200), correlation, 300, method="eigh")
    found = pd.DataFrame([inflation(z * np.sqrt(1.8), null, False) for z in scans])
    assert stats.binomtest(int(((found.low < 1.8) & (found.high > 1.8)).sum()), 300, 0.95).pvalue > 0.001
    assert found.high.median() / found.low.median() > 2  # 200 independent loci would give 1.9
    found = pd.DataFrame([inflation(z + 30 * correlation[50], null, True) for z in scans[:60]])
    assert stats.binomtest(int((found.p < 0.05).sum()), 60, 0.05).pvalue > 0.001


def test_warnings_name_their_reason():
    def scan(z):
        return pd.DataFrame({"outcome": "y", "chrom": ["1", "2"], "locus": ["a", "b"], "z": z, "p_adjusted": [1e-4, 1]})

    def said(controls, in_cases, in_controls):
        tables = {"affected_only": scan([5.0, 0]), "controls_only": scan(controls)}
        return cautions(tables, {"affected_only": {"y": in_cases}, "controls_only": {"y": in_controls}}, 0.05)

    calm, wild = ({"factor": x, "low": x / 2, "high": 2 * x, "p": p} for x, p in ((1.2, 0.3), (3, 1e-5)))
    assert said([-4.0, 3], calm, calm) == said([0.0, 0], None, None) == []
    assert "controls share the peak at a" in said([3.0, 0], calm, calm)[0]
    assert "its z is inflated 3.00 times" in said([0.0, 0], wild, calm)[0]
    assert "in controls is inflated" in said([0.0, 0], calm, wild)[0]


@pytest.mark.parametrize("decay", [[np.inf], [np.inf, 0], [np.inf, np.inf], [np.inf, 0.1, np.inf]])
@pytest.mark.parametrize("fraction", [0.001, 0.999])
def test_tiny_maps_stay_between_one_test_and_bonferroni(decay, fraction):
    n = len(decay)
    genome = Map.of(
        np.array(decay), np.full(n, 2), np.tile([[1, 0.2, 0], [0, 0.8, 1]], (n, 1)), np.array([0.9, 0.1, 0])
    )
    null = NullScan.matching(genome, np.ones((n, 3), bool), fraction)
    assert 1e-3 <= null.adjusted(np.array(1e-3)) <= 3.001e-3 * n
    assert null.neighbours.shape == (n - 1, 3)
    assert np.isfinite(null.neighbours).all()
