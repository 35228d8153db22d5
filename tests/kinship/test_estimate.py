from dataclasses import replace

import numpy as np
import pytest

import jaxmix
from jaxmix import InputError
from jaxmix.data.provenance import Log
from jaxmix.kinship import search, tiles
from jaxmix.kinship.estimate import kinship_of_files, kinship_of_genotypes, kinship_of_study
from jaxmix.kinship.snps import MarkerSource, common_alleles
from tests.copying.studies import simulate
from tests.kinship.pedigrees import (
    array_freqs,
    as_dict,
    informative_freqs,
    simulate_cohort,
    write_bed,
)


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(1)
    freqs = array_freqs(rng, 6000, 3)
    return simulate_cohort(rng, freqs, families=10, unrelated=450, missing=0.03)


@pytest.fixture(scope="module")
def found(cohort):
    return as_dict(kinship_of_genotypes(cohort.genotypes, cohort.admixture, Log()))


def estimated(genotypes, admixture):
    log = Log()
    return as_dict(kinship_of_genotypes(genotypes, admixture, log)), log.provenance.warnings


def of_kinship(kinship, cohort, found):
    """The estimates for the pairs with this kinship in the pedigree, with 0 for one that was missed."""
    return np.array([found.get(pair, 0) for pair, true in cohort.truth.items() if true == kinship])


def test_relatives_are_found_and_nobody_else(cohort, found):
    assert set(found) <= set(cohort.truth)
    for kinship in (0.25, 0.125):
        estimates = of_kinship(kinship, cohort, found)
        assert estimates.min() > kinship / 2
        # The mean's error is about 0.002, and decorrelating the markers takes up to 0.005 from it.
        assert estimates.mean() == pytest.approx(kinship, abs=0.011)


def test_ignoring_admixture_would_make_false_pairs(cohort):
    copies = np.ma.masked_less(cohort.genotypes.copies()[90:190], 0).astype(float)
    correlations = np.corrcoef((copies - copies.mean(axis=0)).filled(0))
    assert (np.triu(correlations, 1) / 2 > 0.044).sum() > 50


@pytest.mark.parametrize("share_recent", [0.02, 1])
def test_long_tracts_at_informative_markers_make_no_pairs(share_recent):
    rng = np.random.default_rng(2)
    cohort = simulate_cohort(
        rng,
        informative_freqs(rng, 1500, 2),
        families=4,
        unrelated=700,
        draw_shares=lambda: [0.5, 0.5] if rng.random() < share_recent else [0.995, 0.005],
        generations=1,
    )
    found, _ = estimated(cohort.genotypes, cohort.admixture)
    assert set(found) <= set(cohort.truth)
    assert of_kinship(0.25, cohort, found).all()


def test_a_family_that_is_much_of_a_small_study_keeps_its_kinship():
    rng = np.random.default_rng(3)
    means = []
    for _ in range(6):
        cohort = simulate_cohort(rng, array_freqs(rng, 4000, 2), families=1, unrelated=35)
        found, _ = estimated(cohort.genotypes, cohort.admixture)
        means.append(of_kinship(0.25, cohort, found).mean())
    # Without the correction it is 0.21. Third-degree pairs that go unseen still take a little.
    assert np.mean(means) == pytest.approx(0.25, abs=0.02)


def test_missing_calls_neither_hide_a_duplicate_nor_make_pairs(cohort):
    people = np.append(np.arange(90, 290), 90)
    genotypes = cohort.genotypes.take_people(people)
    lacking = np.random.default_rng(4).random(len(genotypes.markers)) < 0.7
    genotypes.calls[120:, lacking] = -1  # a batch on a smaller array, with the duplicate
    genotypes.calls[5] = -1
    found, warnings = estimated(genotypes, cohort.admixture[people])
    assert found == pytest.approx({(0, 200): 0.5}, abs=0.03)
    assert "missing for 82 people" in warnings[0]


@pytest.mark.parametrize(
    ("people", "markers", "cause"),
    [
        (slice(10), slice(None), "fewer than 20 people"),
        (slice(None), slice(None, None, 100), "too few to find any relatives, so"),
        (slice(None), slice(None, None, 40), "any relatives but duplicates"),
        (slice(None), slice(None, None, 12), "all second-degree relatives"),
        (slice(None), slice(250), "chromosome 1 alone"),
    ],
)
def test_too_little_data_is_a_warning_and_makes_no_false_pairs(cohort, people, markers, cause):
    genotypes = cohort.genotypes.take_people(people).take_markers(np.arange(6000)[markers])
    found, warnings = estimated(genotypes, cohort.admixture[people])
    assert cause in " ".join(warnings)
    assert set(found) <= set(cohort.truth)


@pytest.mark.parametrize(("minority", "sign"), [(35, "35 of the 300"), (100, "times as much")])
def test_an_ancestry_that_the_model_lacks_is_named_as_a_cause(minority, sign):
    rng = np.random.default_rng(5)
    shares = iter(np.eye(2)[(np.arange(300) < minority).astype(int)])
    freqs = array_freqs(rng, 3000, 2, fst=0.3)
    cohort = simulate_cohort(rng, freqs, families=0, unrelated=300, draw_shares=shares.__next__)
    assert estimated(cohort.genotypes, cohort.admixture) == ({}, ())
    warning = estimated(cohort.genotypes, np.ones((300, 1)))[1][-1]
    assert sign in warning and "ancestry that the model lacks" in warning


def test_the_search_stops_if_too_many_people_are_alike(cohort, monkeypatch):
    monkeypatch.setattr(search, "_MOST_PAIRS_A_PERSON", 0.1)
    with pytest.raises(InputError, match="ancestry that the model lacks"):
        estimated(cohort.genotypes, cohort.admixture)


def test_compiled_tiles_give_the_same_pairs(cohort, found, monkeypatch):
    monkeypatch.setattr(tiles, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(tiles, "_TILE_PEOPLE", 64)
    assert estimated(cohort.genotypes, cohort.admixture)[0] == pytest.approx(found, abs=1e-6)


def test_files_give_the_same_pairs_in_the_order_asked_for(cohort, found, tmp_path):
    write_bed(tmp_path / "study", cohort.genotypes)
    ids = np.append("absent", cohort.genotypes.ids[::-1])
    admixture = np.vstack([[1, 0, 0], cohort.admixture[::-1]])
    log = Log()
    kinship = kinship_of_files(tmp_path / "study.bed", ids, admixture, log)

    reordered = {(540 - j, 540 - i): value for (i, j), value in as_dict(kinship).items()}
    assert reordered == pytest.approx(found, abs=1e-3)
    (warning,) = log.provenance.warnings
    assert "lacks 1 person" in warning
    with pytest.raises(InputError, match="none of its people"):
        kinship_of_files(tmp_path / "study.bed", np.char.add("x", ids), admixture, Log())


def test_the_snps_are_common_autosomal_spread_and_bounded(cohort):
    calls = cohort.genotypes.calls.copy()
    calls[5:, np.random.default_rng(6).random(6000) < 0.8] = 0  # most are rare, as in sequence data
    markers = cohort.genotypes.markers
    markers = replace(markers, chrom=np.where(markers.chrom == "22", "X", markers.chrom))
    genotypes = replace(cohort.genotypes, calls=calls, markers=markers)
    alleles = common_alleles(MarkerSource.of_genotypes(genotypes, np.arange(540)), 500)

    assert 400 < len(alleles.marker) <= 500
    assert (np.diff(alleles.marker) > 0).all()
    assert set(markers.chrom[alleles.marker]) == {str(number) for number in range(1, 22)}
    np.testing.assert_array_equal(alleles.copies, genotypes.copies().T[alleles.marker])
    assert np.ma.masked_less(alleles.copies, 0).mean(axis=1).min() >= 0.1


def test_markers_with_several_alleles_find_a_duplicate():
    calls = np.sort(np.random.default_rng(7).integers(6, size=(60, 60, 2)), axis=2)
    calls[59] = calls[3]
    study = jaxmix.Study.from_arrays(
        calls, chrom=np.arange(60) // 3 + 1, cm=np.arange(60) * 30, populations=1
    )
    assert as_dict(kinship_of_study(study, np.ones((60, 1)), Log())) == pytest.approx(
        {(3, 59): 0.5}
    )


def test_a_dense_study_uses_the_snps_on_disk(tmp_path):
    simulated = simulate(people=60, cm=16)
    original = np.flatnonzero(simulated.male == simulated.male[41])[0]
    simulated.calls[:, 41] = simulated.calls[:, original]
    study = jaxmix.read_study(**simulated.write(tmp_path), dense=True)
    study = study.take_people(np.arange(60)[::-1])
    assert len(study.loci) < search.FEWEST_MARKERS

    kinship = kinship_of_study(study, np.ones((60, 1)), Log())
    assert as_dict(kinship)[59 - 41, 59 - original] == pytest.approx(0.5)
