import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.methods.haplotypes.cautions import about_phases
from jaxmix.methods.haplotypes.em import MAX_PHASES, estimate_phases, phase_people
from jaxmix.methods.haplotypes.tables import spell
from jaxmix.reading.run import read_genotypes
from tests.methods.haplotypes.toy import gametes_of

GENES = {
    "capn10": ["capn1043", "capn1019", "capn1063", "capn1044"],
    "sur1": ["sur1e16", "sur1e31", "sur1e33", "kcnj11ga"],
}


@pytest.mark.parametrize("gene", GENES)
def test_frequencies_equal_those_of_haplo_stats(shared, gene):
    folder = shared / "data" / "san-luis-valley"
    everything = read_genotypes(folder / "genotypes.txt", loci=folder / "loci.txt")
    genotypes = everything.take_markers(
        np.flatnonzero(np.isin(everything.markers.names, GENES[gene]))
    )
    phases, _ = phase_people(genotypes.calls)
    ours = pd.Series(phases.frequency, spell(phases.haplotypes, genotypes.markers))
    theirs = pd.read_csv(
        shared / "reference" / "san-luis-valley" / f"haplo-em-{gene}.tsv", sep="\t", dtype={0: str}
    )
    assert ours.sub(theirs.set_index("haplotype")["frequency"], fill_value=0).abs().max() < 0.001


@pytest.mark.parametrize("phased", [False, True])
def test_em_finds_the_maximum_of_the_likelihood_written_out_in_full(phased):
    rng = np.random.default_rng(1)
    every = np.array(list(itertools.product([0, 1], repeat=3)))
    calls, _ = gametes_of(
        ["".join(map(str, h)) for h in every], rng.dirichlet(np.full(8, 4)), 200, rng
    )
    calls[rng.random(calls.shape[:2]) < 0.15] = MISSING
    calls[:40, :, 1] = HAPLOID

    def fits(copy):
        return ((calls[:, None, :, copy] == every) | (calls[:, None, :, copy] < 0)).all(axis=2)

    if phased:
        allowed = fits(0)[:, :, None] & fits(1)[:, None, :]
    else:
        sums = every[:, None] + every
        allowed = (
            (sums == calls.sum(axis=2)[:, None, None]) | (calls[:, None, None, :, 0] < 0)
        ).all(axis=3)
        allowed[:40] = fits(0)[:40, :, None]

    def deviance(x):
        return -np.log(np.einsum("ijk,j,k->i", allowed, softmax(x), softmax(x))).sum()

    best = softmax(minimize(deviance, np.zeros(8)).x)
    phases = estimate_phases(calls, phased=phased, cull=0)
    index = phases.haplotypes @ [4, 2, 1]
    assert phases.frequency == pytest.approx(best[index], abs=1e-4)
    assert np.all(np.diff(phases.frequency) <= 0)

    joint = allowed * np.outer(best, best)
    joint = (joint + joint.transpose(0, 2, 1) * (1 - np.eye(8))) / joint.sum(
        axis=(1, 2), keepdims=True
    )
    diploid = phases.person >= 40
    expected = joint[phases.person, index[phases.first], index[phases.second]]
    assert phases.probability[diploid] == pytest.approx(expected[diploid], abs=1e-3)
    assert np.array_equal(phases.first[~diploid], phases.second[~diploid])


def test_the_probability_culled_is_what_the_dropped_phases_held():
    rng = np.random.default_rng(2)
    calls, _ = gametes_of(
        ["000", "111", "011", "100", "010"], [0.45, 0.4, 0.08, 0.04, 0.03], 300, rng
    )
    whole = estimate_phases(calls, cull=0)
    culled = estimate_phases(calls, cull=0.05)
    most = np.maximum.reduceat(whole.probability, whole.offsets[:-1])
    single = np.diff(culled.offsets) == 1
    assert culled.culled[single] == pytest.approx(1 - most[single], abs=1e-9)
    assert 0.005 < culled.culled.max() <= 0.05


@pytest.fixture(scope="module")
def long_region():
    rng = np.random.default_rng(3)
    spellings = ["".join(row) for row in rng.choice(["0", "1"], (40, 100))]
    gametes, chosen = gametes_of(spellings, rng.dirichlet(np.full(40, 10)), 500, rng)
    calls = np.sort(gametes, axis=2)
    calls[rng.random(calls.shape[:2]) < 0.02] = MISSING
    return calls, pd.Series(np.bincount(chosen.ravel()) / chosen.size, spellings)


def test_a_hundred_snps_are_phased_and_people_with_almost_no_calls_are_left_out(long_region):
    calls = long_region[0].copy()
    truth = long_region[1]
    calls[:2] = MISSING
    calls[1, 0] = 0, 1  # which leaves some 400 pairs possible
    phases, people = phase_people(calls)
    assert people.tolist() == list(range(2, 500))
    assert np.diff(phases.offsets).max() <= MAX_PHASES
    found = pd.Series(phases.frequency, ["".join(map(str, h)) for h in phases.haplotypes])
    # Five chromosomes, of which four may be those left out.
    assert found.sub(truth, fill_value=0).abs().max() < 0.005
    assert about_phases(phases) == []


def test_a_region_without_linkage_disequilibrium_is_refused_in_little_memory():
    calls = np.random.default_rng(4).integers(2, size=(6000, 100, 2), dtype=np.int8)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too little linkage disequilibrium"):
            estimate_phases(calls)
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()


def test_a_small_sample_without_linkage_disequilibrium_is_warned_of():
    phases = estimate_phases(np.random.default_rng(5).integers(2, size=(60, 16, 2), dtype=np.int8))
    assert any("too little linkage disequilibrium" in warning for warning in about_phases(phases))
