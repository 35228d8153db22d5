import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.cluster.hierarchy import is_valid_linkage

from jaxmix.data import MISSING
from jaxmix.methods.haplotypes import evidence
from jaxmix.methods.haplotypes.dendrograms import (
    average_linkage,
    newick,
    same_cluster,
    shared_clusters,
)
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.similarity import neighbours, remoteness
from tests.methods.haplotypes.toy import gametes_of, outcomes


def test_sharing_equals_the_sum_over_every_pair_of_phases():
    rng = np.random.default_rng(0)
    calls, _ = gametes_of(["000", "011", "101", "110", "111"], np.full(5, 0.2), 30, rng)
    calls[rng.random(calls.shape[:2]) < 0.3] = MISSING
    phases = estimate_phases(calls)
    people = np.array([0, 3, 4, 9, 20])
    clusters = rng.integers(3, size=(4, len(phases.frequency)))
    expected = np.zeros((5, 5))
    for cluster, (i, one), (j, other) in itertools.product(
        clusters, enumerate(people), enumerate(people)
    ):
        for a, b in itertools.product(
            np.flatnonzero(phases.person == one), np.flatnonzero(phases.person == other)
        ):
            mine, theirs = (
                Counter(cluster[[phases.first[row], phases.second[row]]]) for row in (a, b)
            )
            expected[i, j] += (
                (mine & theirs).total() * phases.probability[a] * phases.probability[b] / 4
            )
    assert shared_clusters(clusters, phases, people) == pytest.approx(expected, abs=1e-6)


def test_dendrogram_and_its_newick():
    together = same_cluster(np.array([[0, 0, 1], [0, 0, 0], [0, 0, 1], [1, 0, 0]]))
    table = average_linkage(1 - together)
    assert is_valid_linkage(table)
    assert table.tolist() == [[0, 1, 0.25, 2], [2, 3, 0.625, 3]]
    assert (
        newick(table, ["a", "b_1", "O'Neil (2)"])
        == "('O''Neil (2)':0.3125,(a:0.125,'b_1':0.125):0.1875);\n"
    )
    assert newick(average_linkage(np.zeros((1, 1))), ["only"]) == "only;\n"


@pytest.mark.parametrize("similarity", ["matches", "frequency"])
def test_remoteness_orders_centres_as_the_similarity_does(similarity):
    rng = np.random.default_rng(1)
    haplotypes = np.unique((rng.random((40, 7)) < np.linspace(0.1, 0.6, 7)).astype(np.int8), axis=0)
    frequency = rng.dirichlet(np.ones(len(haplotypes)))
    allele_freq = np.where(haplotypes == 1, frequency @ haplotypes, 1 - frequency @ haplotypes)
    worth = 1.0 if similarity == "matches" else 1 - allele_freq
    score = ((haplotypes[:, None] == haplotypes) * worth).sum(axis=2).round(7)
    table = remoteness(haplotypes, frequency, similarity).astype(int)
    assert np.array_equal(np.sign(table[:, None] - table), -np.sign(score[:, None] - score))
    order, rank = neighbours(haplotypes)
    assert np.array_equal(order[:, 0], np.arange(len(haplotypes)))
    assert (np.take_along_axis(order, rank.astype(int), axis=1) == np.arange(len(haplotypes))).all()


def test_evidence_from_independent_draws():
    associated = 1.0 * (np.random.default_rng(2).random((4, 1000)) < 0.8)
    found = evidence.weigh(associated, lambda: pytest.fail("tempering is not needed"))
    assert found.mcse == pytest.approx(np.sqrt(0.16 / 4000), rel=0.15)
    assert found.bayes_factor == pytest.approx(associated.sum() / (1 - associated).sum())
    assert found.log10_bayes_factor_mcse == pytest.approx(
        np.sqrt(1 / 3200 + 1 / 800) / np.log(10), rel=0.15
    )


def test_a_bayes_factor_too_large_for_a_float_keeps_its_log():
    found = evidence.weigh(np.ones((4, 1000)), lambda: (-400 * np.log(10), np.log(10)))
    assert found == pytest.approx((1, 0, np.inf, 400, 1))
    assert evidence.corrected_for_windows(found, 50) == 1


def test_without_evidence_the_corrected_windows_share_a_prior_of_a_half():
    each = evidence.corrected_for_windows(evidence.Evidence(0.5, 0.0, 1.0, 0.0, 0.0), 12)
    assert (1 - each) ** 12 == pytest.approx(0.5)


def test_windows_cover_every_snp():
    assert [(w.start, w.stop) for w in evidence.sliding_windows(9, 4, 2)] == [
        (0, 4),
        (2, 6),
        (4, 8),
        (5, 9),
    ]
    assert evidence.sliding_windows(3, 5, 1) == [slice(0, 3)]


def test_family_wise_p_values_use_the_largest_statistic_of_any_window():
    alone, corrected = evidence.permutation_p_values(
        np.array([[0.8, 0.4, 0.8, 0.3], [0.5, 0.9, 0.2, 0.1]])
    )
    assert alone.tolist() == [0.5, 0.5]
    assert corrected.tolist() == [0.75, 0.75]


def test_permutations_keep_the_outcomes_tie_to_covariates_but_not_to_file_order():
    rng = np.random.default_rng(3)
    x = rng.integers(2, size=2000)
    case = outcomes(2.0 * x - 1, rng)
    order = np.argsort(~case, kind="stable")
    x = x[order]
    case = case[order]
    strata = evidence.strata_for(((x - x.mean()) / x.std() / np.sqrt(2000))[:, None], case, rng)
    batch = next(evidence.permuted_outcomes(case, strata, 31, 0))
    assert np.array_equal(batch[:, 0], case)
    assert (batch.sum(axis=0) == case.sum()).all()
    assert np.abs(x @ batch - x @ case).max() <= 5  # one stratum straddles the two values
    assert (batch[:, 1:] != case[:, None]).mean() > 0.3
