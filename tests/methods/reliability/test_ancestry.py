import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxmix import Study, estimate_reliability
from jaxmix.methods.reliability import ancestry, mixture
from tests.methods.reliability.cases import small_study, unlinked_arrays
from tests.methods.reliability.designs import allocate, draw_aims, draw_calls, estimate
from tests.methods.reliability.peers import brent, slsqp


@pytest.mark.parametrize(
    ("alpha", "peer"), [([1, 4], brent), ([0.4, 0.3, 0.3], slsqp), ([0.3] * 5, slsqp)]
)
def test_estimates_agree_with_scipy_on_the_boundary_too(alpha, peer):
    rng = np.random.default_rng(0)
    aims = draw_aims(rng, 40, len(alpha))
    calls = draw_calls(rng, rng.dirichlet(alpha, 25), aims)
    w = estimate(calls, aims, allocate(40, np.ones(4)))[0]
    theirs = [peer(person.reshape(4, 10), aims.reshape(4, 10, -1)) for person in calls.sum(axis=2)]
    assert_allclose(w, theirs, atol=2e-5)  # the bounded search stops within 1e-5
    assert 0.1 < (w == 0).any(axis=2).mean() < 1


@pytest.mark.parametrize(("k", "states"), [(2, 2), (3, 2), (4, 6), (8, 12), (12, 400)])
def test_hard_problems_reach_the_maximum(k, states, monkeypatch):
    """By concavity, no point is higher than the estimate by more than the largest gradient less the total count."""
    monkeypatch.setattr(mixture, "_BLOCK_CELLS", 70 * k * k)
    rng = np.random.default_rng(k)
    freqs = np.maximum(rng.dirichlet([0.2] * states, k).T, 1e-6)
    counts = rng.integers(0, 3, (200, states)) * (rng.random((200, states)) < 0.6)
    theta = mixture.mixing_proportions(counts, freqs, [np.arange(states)])[:, 0]
    seen = counts.any(axis=1)
    assert np.isnan(theta[~seen]).all()
    assert (theta[seen] >= 0).all()
    assert_allclose(theta[seen].sum(axis=1), 1)
    gradient = (counts[seen] / (theta[seen] @ freqs.T)) @ freqs
    assert (gradient.max(axis=1) / counts[seen].sum(axis=1) < 1 + 1e-5).all()


def test_diagnostic_markers_are_counted_with_missing_haploid_and_multiallelic_calls():
    freqs = np.array([[1, 0], [0, 1], [0.5, 0], [0.5, 0], [0, 1], [1, 0], [0, 1]])
    calls = np.array(
        [[[0, 1], [1, 0], [0, -2]], [[-1, -1], [2, 1], [1, -2]], [[-1, -1], [-1, -1], [-1, -2]]],
        np.int8,
    )
    w = ancestry.subset_ancestry(calls, np.array([2, 3, 2]), freqs, [np.arange(3)])
    assert_allclose(w[:, 0, 0], [4 / 5, 1 / 3, np.nan], atol=1e-5)


def test_parental_products_estimate_the_chance_of_mixed_ancestry():
    rng = np.random.default_rng(0)
    n = 100
    m = 2000
    a, b = rng.uniform(0.2, 0.8, (2, n))
    calls = (rng.random((n, m, 2)) < 0.05 + 0.9 * np.stack([a, b], axis=1)[:, None]).astype(np.int8)
    freqs = np.tile([[0.05, 0.95], [0.95, 0.05]], (m, 1))
    error = ancestry.parental_products(calls, np.full(m, 2), freqs, [np.arange(m)])[:, 0, 0] - (
        a + b - 2 * a * b
    )
    sd = 0.5 / np.sqrt(m) / 0.9**2  # of the share of heterozygotes, over its slope
    assert abs(error.mean()) < 3 * sd / np.sqrt(n)
    assert error.std() < sd * (1 + 3 / np.sqrt(2 * n))


def test_haplotype_frequencies_are_summed_to_their_markers():
    haplotypes = np.array([[0.1, 0.4], [0.2, 0.3], [0.3, 0.2], [0.4, 0.1]])  # 00, 01, 10, 11
    calls = [[0, 1], [1, 2], [2, 0]]
    study = Study.from_arrays(
        calls, chrom=[1, 1], cm=[0, 0], joined=[False, True], fixed_freqs=haplotypes
    )
    assert_allclose(ancestry.marker_freqs(study), [[0.3, 0.7], [0.7, 0.3], [0.4, 0.6], [0.6, 0.4]])


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({}, [15] * 4),
        ({"subsets": 3}, [20] * 3),
        ({"subsets": 4, "proportional": True}, [6, 12, 18, 24]),
        ({"subsets": [3, 1]}, [45, 15]),
        ({"subsets": {"a": ["m0", "m1", "m2"], "b": ["m3", "m4"]}}, [3, 2]),
    ],
)
def test_splits_and_their_weights(options, sizes):
    table = estimate_reliability(small_study(), bootstrap=0, **options).tables["subsets"]
    delta = np.ptp(unlinked_arrays()[1]["fixed_freqs"], axis=1)[: sum(sizes)]
    assert table["markers"].tolist() == sizes
    assert_allclose(table["weight"], np.add.reduceat(delta, np.cumsum(sizes) - sizes) / delta.sum())


def test_estimated_error_is_the_true_error():
    n = 4000
    truth, arrays = unlinked_arrays(people=n, each=40)
    result = estimate_reliability(Study.from_arrays(**arrays), bootstrap=0)
    true_error = np.var(result.combined["AFR"] - truth[:, 0])
    # The true variance has n degrees of freedom, and the estimate 3n others.
    assert_allclose(
        result.reliability["error_covariance"], true_error, rtol=3 * np.sqrt(2 / n + 2 / (3 * n))
    )
