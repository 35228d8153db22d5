"""The null law of a scan against dense matrices, and the skew and inflation that rest on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from jaxmix.scores.inflation import cautions, inflation
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.skew import guarded_p, skew_of

SNP_FREQS = np.array([[0.8, 0.2], [0.2, 0.8]])


def random_map(n_populations, *, chromosomes, per_chromosome, spacing):
    """Positions with no locus, SNPs, and loci of three alleles."""
    rng = np.random.default_rng(0)
    n_positions = chromosomes * per_chromosome
    starts_chromosome = np.arange(n_positions) % per_chromosome == 0
    decay = np.where(starts_chromosome, np.inf, rng.exponential(spacing, n_positions))
    n_states = rng.choice([0, 2, 2, 3], n_positions)
    freqs = [rng.dirichlet(np.full(size, 0.7), n_populations).T for size in n_states if size]
    return Map.of(decay, n_states, np.vstack(freqs), shares=np.arange(n_populations, 0, -1.0))


def dense_covariance(genome):
    """Of the score C P y, where y is ancestry plus noise and P also removes a common mean."""
    n_positions, n_components, _ = genome.information.shape
    size = n_positions * n_components
    place = np.cumsum(np.minimum(genome.decay, 500))
    prior = np.kron(np.exp(-np.abs(place[:, None] - place)), np.eye(n_components))
    information = np.einsum("ij,iab->iajb", np.eye(n_positions), genome.information)
    information = information.reshape(size, size)

    precision = np.linalg.solve(np.eye(size) + information @ prior, information)
    ones = np.tile(np.eye(n_components), (n_positions, 1))
    precision -= precision @ ones @ np.linalg.solve(ones.T @ precision @ ones, ones.T @ precision)
    to_tests = np.kron(np.eye(n_positions), genome.loadings)
    return to_tests @ prior @ precision @ prior @ to_tests.T


@pytest.mark.parametrize("n_populations", [2, 3, 4])
def test_banded_algebra_and_tail_agree_with_dense_matrices(n_populations):
    genome = random_map(n_populations, chromosomes=6, per_chromosome=12, spacing=0.15)
    null = NullScan(genome, tested=np.ones((72, n_populations), bool), scale=1.0)
    covariance = dense_covariance(genome)
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    np.testing.assert_allclose(null.fraction.ravel(), sd**2, atol=1e-6)
    np.testing.assert_allclose(null.correlations(17), correlation[17], atol=1e-5)
    with_next_position = np.diag(correlation, n_populations)
    np.testing.assert_allclose(null.neighbours.ravel(), with_next_position, atol=1e-5)

    n_draws = len(null.draws)
    in_draws = null.draws.T @ null.draws / n_draws
    assert np.abs(in_draws - correlation).max() < 6 * (2 / n_draws) ** 0.5

    # The adjusted p of the largest |z| is uniform.
    n_scans = 20_000
    variances, directions = np.linalg.eigh(correlation)
    root = directions * np.sqrt(np.abs(variances))
    scans = np.random.default_rng(5).standard_normal((n_scans, len(sd))) @ root.T
    adjusted = null.adjusted(2 * special.ndtr(-np.abs(scans).max(1)))
    for level in (0.01, 0.05, 0.2):
        error = np.hypot((level / n_scans) ** 0.5, 0.01 * level)  # the estimate's own is about 1%
        assert abs((adjusted <= level).mean() - level) < 4 * error
    assert null.adjusted(np.array(null.threshold(0.05))) == pytest.approx(0.05)


def test_unlinked_loci_get_sidak_and_untested_ones_do_not_count():
    genome = Map.of(np.full(80, np.inf), np.full(80, 2), np.tile(SNP_FREQS, (80, 1)), np.ones(2))
    tested = np.ones((80, 2), bool)
    tested[30:] = False
    p = np.array([0, 1e-200, 1e-6, 1e-3, 0.5, 1, np.nan])
    with np.errstate(divide="ignore"):
        sidak = -np.expm1(30 * np.log1p(-p))
    np.testing.assert_allclose(NullScan(genome, tested, scale=1.0).adjusted(p), sidak, rtol=1e-6)


def test_marker_information_is_the_papers_f():
    genome = Map.of(np.array([np.inf]), np.array([2]), SNP_FREQS, np.ones(2))
    information = genome.information.item()
    assert information / (1 + information) == pytest.approx(0.36)


def test_older_admixture_and_more_information_raise_the_threshold():
    genome = random_map(2, chromosomes=5, per_chromosome=60, spacing=0.06)
    tested = np.ones((300, 2), bool)
    base = NullScan.matching(genome, tested, fraction=0.5)
    more_informative = NullScan.matching(genome, tested, fraction=0.85)
    older = NullScan.matching(genome._replace(decay=3 * genome.decay), tested, fraction=0.5)

    assert base.fraction.mean() == pytest.approx(0.5, abs=0.01)
    assert more_informative.threshold(0.05) < base.threshold(0.05)  # a threshold is a p
    assert older.threshold(0.05) < base.threshold(0.05)


@pytest.mark.parametrize(("in_common", "in_rare"), [(0, 1), (0.2, 0.8), (0.05, 0.6)])
def test_the_far_tail_of_a_rare_ancestry_is_guarded(in_common, in_rare):
    """At one unlinked SNP, with these two frequencies, every outcome can be listed."""
    theta = 0.05
    n_gametes = 2000
    level = 1e-4
    freq = in_common * (1 - theta) + in_rare * theta
    posterior = theta * np.array([(1 - in_rare) / (1 - freq), in_rare / freq])  # given each allele

    n_carriers = np.arange(n_gametes + 1)
    chance = stats.binom.pmf(n_carriers, n_gametes, freq)
    counts = np.column_stack([n_gametes - n_carriers, n_carriers])
    complete = n_gametes * theta * (1 - theta) / 4
    missing = counts @ (posterior * (1 - posterior)) / 4
    score = Score(counts @ (posterior - theta) / 2, complete, complete - missing)

    with np.errstate(invalid="ignore"):
        normal_p = 2 * special.ndtr(-np.abs(score.z))
    assert chance[normal_p < level].sum() > 1.2 * level
    skew = skew_of(shares=np.full((9, 1), theta), weights=np.ones(9))
    assert chance[guarded_p(score, skew) < level].sum() < 1.3 * level


def test_inflation_interval_covers_and_ignores_a_true_peak():
    genome = random_map(2, chromosomes=10, per_chromosome=20, spacing=0.3)
    null = NullScan(genome, tested=np.tile([False, True], (200, 1)), scale=1.0)
    covariance = dense_covariance(genome)[1::2, 1::2]
    variance = np.diag(covariance)
    correlation = covariance / np.sqrt(np.outer(variance, variance))
    rng = np.random.default_rng(2)
    scans = rng.multivariate_normal(np.zeros(200), correlation, 300, method="eigh")

    inflated = pd.DataFrame([inflation(z * np.sqrt(1.8), null, has_peak=False) for z in scans])
    n_covering = int(((inflated.low < 1.8) & (inflated.high > 1.8)).sum())
    assert stats.binomtest(n_covering, 300, 0.95).pvalue > 0.001
    assert inflated.high.median() / inflated.low.median() > 2  # 200 independent loci would give 1.9

    peak = 30 * correlation[50]
    peaked = pd.DataFrame([inflation(z + peak, null, has_peak=True) for z in scans[:60]])
    assert stats.binomtest(int((peaked.p < 0.05).sum()), 60, 0.05).pvalue > 0.001


def test_warnings_name_their_reason():
    def scan(z):
        loci = {"chrom": ["1", "2"], "locus": ["a", "b"]}
        return pd.DataFrame({"outcome": "y", **loci, "z": z, "p_adjusted": [1e-4, 1]})

    def warnings(z_in_controls, in_cases, in_controls):
        """Cases have a peak at locus a. The last two arguments are each group's inflation."""
        tables = {"affected_only": scan([5.0, 0]), "controls_only": scan(z_in_controls)}
        factors = {"affected_only": {"y": in_cases}, "controls_only": {"y": in_controls}}
        return cautions(tables, factors, level=0.05)

    calm = {"factor": 1.2, "low": 0.6, "high": 2.4, "p": 0.3}
    wild = {"factor": 3, "low": 1.5, "high": 6, "p": 1e-5}
    assert warnings([-4.0, 3], calm, calm) == []
    assert warnings([0.0, 0], None, None) == []
    assert "controls share the peak at a" in warnings([3.0, 0], calm, calm)[0]
    assert "its z is inflated 3.00 times" in warnings([0.0, 0], wild, calm)[0]
    assert "in controls is inflated" in warnings([0.0, 0], calm, wild)[0]


@pytest.mark.parametrize("decay", [[np.inf], [np.inf, 0], [np.inf, np.inf], [np.inf, 0.1, np.inf]])
@pytest.mark.parametrize("fraction", [0.001, 0.999])
def test_tiny_maps_stay_between_one_test_and_bonferroni(decay, fraction):
    n_loci = len(decay)
    genome = Map.of(
        decay=np.array(decay),
        n_states=np.full(n_loci, 2),
        freqs=np.tile([[1, 0.2, 0], [0, 0.8, 1]], (n_loci, 1)),
        shares=np.array([0.9, 0.1, 0]),
    )
    null = NullScan.matching(genome, np.ones((n_loci, 3), bool), fraction)
    assert 1e-3 <= null.adjusted(np.array(1e-3)) <= 3.001e-3 * n_loci
    assert null.neighbours.shape == (n_loci - 1, 3)
    assert np.isfinite(null.neighbours).all()
