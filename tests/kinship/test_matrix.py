import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from jaxmix.data.provenance import Log
from jaxmix.kinship.matrix import relationship_matrix
from jaxmix.kinship.pairs import Kinship
from tests.kinship.pedigrees import FAMILY, as_dict, pedigree_kinship


def kinship_of(dense):
    one, other = np.nonzero(np.triu(dense, 1))
    ids = np.array([f"p{i}" for i in range(len(dense))])
    return Kinship.of_pairs(ids, one, other, dense[one, other], np.diag(dense).copy())


def scattered(*blocks):
    """A dense matrix of these families, whose people are shuffled; and each family's places."""
    sizes = [len(block) for block in blocks]
    order = np.random.default_rng(0).permutation(sum(sizes))
    places = np.split(order, np.cumsum(sizes)[:-1])
    dense = np.zeros((len(order), len(order)))
    for members, block in zip(places, blocks, strict=True):
        dense[np.ix_(members, members)] = block
    return dense, places


INBRED_FAMILY = pedigree_kinship((*FAMILY, (6, 8)))
TRIPLETS = np.full((3, 3), 0.5)
ALONE = np.array([[0.5]])
# The first is a twin of the other two, who are unrelated.
IMPOSSIBLE = np.array([[0.5, 0.5, 0.5], [0.5, 0.55, 0], [0.5, 0, 0.5]])


def test_a_valid_matrix_is_twice_the_kinship_exactly():
    dense, _ = scattered(INBRED_FAMILY, TRIPLETS, ALONE, TRIPLETS, ALONE)
    log = Log()
    matrix = relationship_matrix(kinship_of(dense), log, largest_family=10)
    np.testing.assert_array_equal(matrix.toarray(), 2 * dense)
    assert not log.provenance.warnings


def test_only_an_impossible_family_is_mended():
    dense, places = scattered(IMPOSSIBLE, TRIPLETS, INBRED_FAMILY, IMPOSSIBLE)
    log = Log()
    matrix = relationship_matrix(kinship_of(dense), log, largest_family=10).toarray()

    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(np.diag(matrix), 2 * np.diag(dense))
    valid = np.concatenate(places[1:3])
    np.testing.assert_array_equal(matrix[valid], 2 * dense[valid])
    assert matrix[places[0][0], places[0][1]] > 0.7  # a twin of two strangers can reach 0.71
    (warning,) = log.provenance.warnings
    assert "2 families (6 people" in warning
    assert f"{np.abs(matrix / 2 - dense).max():.2g}" in warning


def test_a_family_that_is_too_large_loses_its_weakest_links():
    sibs = np.full((4, 4), 0.25) + np.eye(4) / 4
    dense, places = scattered(sibs, sibs, sibs)
    apart = dense.copy()
    for one, other, kinship in ((0, 1, 0.06), (1, 2, 0.05)):
        dense[places[one][0], places[other][1]] = dense[places[other][1], places[one][0]] = kinship

    log = Log()
    matrix = relationship_matrix(kinship_of(dense), log, largest_family=8)
    np.testing.assert_array_equal(matrix.toarray(), 2 * np.where(dense == 0.05, 0, dense))
    (warning,) = log.provenance.warnings
    assert "12 people" in warning and "1 of their 20 pairs" in warning
    matrix = relationship_matrix(kinship_of(dense), Log(), largest_family=7)
    np.testing.assert_array_equal(matrix.toarray(), 2 * apart)


@pytest.mark.parametrize("largest", [1, 7, 40])
def test_any_tangle_becomes_small_valid_blocks(largest):
    rng = np.random.default_rng(1)
    dense = np.triu(rng.uniform(0.05, 0.3, (200, 200)) * (rng.random((200, 200)) < 0.6), 1)
    dense += dense.T + np.eye(200) / 2
    matrix = relationship_matrix(kinship_of(dense), Log(), largest_family=largest)
    assert np.bincount(connected_components(matrix)[1]).max() == largest
    assert np.linalg.eigvalsh(matrix.toarray())[0] > -1e-12


def test_taking_people_takes_their_rows_and_columns():
    people = np.array([9, 2, 7, 0, 6])
    taken = kinship_of(INBRED_FAMILY).take(people)
    expected = kinship_of(INBRED_FAMILY[np.ix_(people, people)])
    assert as_dict(taken) == as_dict(expected)
    assert taken.own.tolist() == [0.53125, 0.5, 0.5, 0.5, 0.5]  # the child of first cousins
    assert taken.ids.tolist() == ["p9", "p2", "p7", "p0", "p6"]
    assert as_dict(taken.take(np.arange(5) > 2)) == {(0, 1): 0.125}
