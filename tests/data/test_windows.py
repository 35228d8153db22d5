import numpy as np
import pytest

from jaxmix.data.windows import middle_snps, snps_a_cm, thinned, window_starts


def test_a_window_is_long_enough_and_full_enough_or_else_at_its_longest():
    crowded = np.arange(0, 1, 0.004)  # 100 SNPs in 0.4 cM
    usual = 10 + np.arange(0, 1.2, 0.025)  # 24 SNPs in 0.6 cM
    sparse = np.arange(0, 2.4, 0.3)
    cm = np.concatenate([crowded, usual, sparse])
    chrom = np.repeat(["1", "2"], [len(crowded) + len(usual), len(sparse)])

    starts = window_starts(chrom, cm)
    assert np.diff(starts, append=len(cm)).tolist() == [100, 100, 50, 24, 24, 4, 4]
    middles = middle_snps(cm, starts)
    assert np.abs(middles - (starts + np.diff(starts, append=len(cm)) / 2 - 0.5)).max() == 0.5


def test_thinning_spares_an_array_and_keeps_the_best_of_a_sequence_evenly():
    array = np.arange(0, 5, 0.01)
    assert thinned(np.full(len(array), "1"), array, np.ones(len(array))).all()

    sequence = (np.arange(12_800) + 0.5) / 6400
    worth = np.where(np.arange(len(sequence)) % 25 == 7, 0.25, 0.01)
    kept = thinned(np.full(len(sequence), "1"), sequence, worth)
    assert np.array_equal(kept, worth == 0.25)  # 256 a cM


def test_density_ignores_gaps_between_chromosomes_and_regions():
    cm = np.concatenate([np.arange(0, 10, 0.1), 200 + np.arange(0, 10, 0.1), np.arange(0, 10, 0.1)])
    density = snps_a_cm(np.repeat(["1", "2"], [200, 100]), cm)
    assert density == pytest.approx(300 / (3 * 9.9 + 5))  # the long gap counts as 5 cM
