"""``Study.from_arrays``."""

import numpy as np
import pytest

from jaxmix import InputError, Study

# Three people at three markers. The first and last are males, with one copy of the third marker.
GOOD = {
    "genotypes": [[0, 1, 2], [2, np.nan, 1], [1, 1, 0]],
    "chrom": ["chr1", "chr1", "X"],
    "cm": [0, 2, 0],
    "fixed_freqs": [[0.8, 0.2], [0.3, 0.9], [0.5, 0.1]],
    "populations": ["A", "B"],
    "sex": [1, 2, 1],
    "outcome": [1, 0, np.nan],
}


def test_counts_of_alleles_become_calls():
    study = Study.from_arrays(**GOOD)
    assert study.genotypes.calls[0].tolist() == [[0, 0], [0, 1], [1, -2]]
    assert study.genotypes.calls[1].tolist() == [[1, 1], [-1, -1], [0, 1]]
    assert study.loci.morgans.tolist() == [np.inf, 0.02, np.inf]
    assert study.traits.outcomes[0].binary
    np.testing.assert_allclose(study.freqs.values[:2], [[0.2, 0.8], [0.8, 0.2]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"genotypes": [[0, 1, 3]] * 3}, r"genotypes\[0, 2\] is 3"),
        ({"genotypes": [[0, 0.5, 2]] * 3}, "whole number"),
        ({"cm": [2, 0, 0]}, "negative distance from m1 to m2"),
        ({"cm": [0, 1]}, "3 markers"),
        ({"sex": [1, 1, 1]}, "p2 is male but heterozygous"),
        ({"ids": ["a", "a", "b"]}, "duplicate sample ID"),
        ({"fixed_freqs": [[0.8, 0.2]] * 4}, "has shape"),
        ({"fixed_freqs": [[0, 0], [0.3, 0.9], [0.5, 0.1]]}, "p2 carries an allele of m1"),
        ({"fixed_freqs": None, "populations": 13}, "limits are 1 and 12"),
        ({"outcome": [1, 2, 2]}, "only 1 and 2"),
        ({"outcome": [0, 0, 0]}, "no cases"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(InputError, match=message):
        Study.from_arrays(**GOOD | change)
