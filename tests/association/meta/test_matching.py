"""Cohorts that differ in their loci, maps, ancestries, names and units."""

import numpy as np
import pytest
import xarray as xr

import jaxmix
from tests.association.cohorts import ALONE, Cohort
from tests.association.meta import made_up


@pytest.fixture(scope="module")
def plain(north_and_south):
    return jaxmix.meta(north_and_south, names="north,south")


def assert_same_tests(found, expected, names=("z", "effect", "p", "q", "n")):
    for name in names:
        aligned = found.association[name].sel(population=expected.association["population"])
        np.testing.assert_allclose(aligned, expected.association[name], rtol=1e-4, atol=1e-6)


def test_signs_follow_the_named_ancestry_in_any_order(north_and_south, plain):
    north, south = north_and_south
    swapped = made_up.with_ancestries(south, ["CEU", "YRI"], order=[1, 0])
    renames = {"YRI": "AFR", "south:CEU": "EUR"}
    result = jaxmix.meta(swapped, north, names="south,north", rename_ancestry=renames)
    assert_same_tests(result, plain)
    labels = ["population", "locus"]
    assert result.peaks.loc[0, labels].tolist() == ["AFR", "m40"]
    ends = ["effect", "effect_low", "effect_high", "effect_random_low"]
    np.testing.assert_allclose(result.peaks[ends], plain.peaks[ends])
    assert not plain.warnings and not result.warnings


def test_an_ancestry_that_one_cohort_lacks_is_tested_in_the_rest(north_and_south):
    north, _ = north_and_south
    cohort = Cohort({ALONE: 200}, loci=243, chromosomes=3, alpha=(3, 4, 3), seed=3)
    three = made_up.summary_of(cohort, cohort.liabilities(1))
    result = jaxmix.meta(north, made_up.with_ancestries(three, ["AMR", "AFR", "EUR"], [2, 0, 1]))
    total = north.association.reindex_like(three.association, fill_value=0) + three.association
    xr.testing.assert_allclose(
        result.association["z"].reset_coords(drop=True).astype(float),
        (total["score"] / np.sqrt(total["information"])).reset_coords(drop=True),
        atol=1e-5,
    )
    people = result.ancestry_association.groupby("population")["n"].unique().map(list)
    assert people.to_dict() == {"AFR": [500], "EUR": [500], "AMR": [200]}
    assert result.association["q"].sel(population="AMR").isnull().all()
    assert "Only cohort2 has AMR ancestry" in result.warnings[0]


def test_loci_are_matched_by_base_pairs_when_the_maps_differ(north_and_south):
    north, south = north_and_south
    north = made_up.at_loci(north, np.arange(243) % 3 != 1)
    south = made_up.at_loci(south, np.arange(243) % 3 == 1)
    on_one_map = jaxmix.meta(north, south).association
    shifted = made_up.with_coords(south, cm=south.association["cm"] + 17)
    on_two = jaxmix.meta(north, shifted).association
    np.testing.assert_allclose(on_two["cm"], on_one_map["cm"], atol=1e-4)
    np.testing.assert_allclose(on_two["z"], on_one_map["z"], atol=1e-4)


def test_without_base_pairs_loci_are_matched_by_cm(north_and_south, plain):
    north, south = north_and_south
    result = jaxmix.meta(north, made_up.with_coords(south, bp=None))
    assert_same_tests(result, plain)
    assert result.ancestry_association["bp"].isna().all() and not result.warnings


def test_row_numbers_are_not_taken_for_the_names_of_loci(north_and_south):
    halves = []
    for start, summary in enumerate(north_and_south):
        half = made_up.at_loci(summary, slice(start, 242, 2))
        halves.append(made_up.with_coords(half, locus=[f"m{i}" for i in range(121)], bp=None))
    result = jaxmix.meta(halves)
    assert result.peaks["locus"][0] == "1:80.0cM"
    assert result.association["locus"].to_index().is_unique
    assert "nothing shows that cohort2 and cohort1 have one genetic map" in result.warnings[0]


def test_nothing_is_carried_across_a_gap_or_beyond_a_chromosomes_end(north_and_south):
    north, south = north_and_south
    lacking = [*range(10, 25), *range(78, 84), *range(162, 243)]  # a gap, two ends, a chromosome
    kept = np.setdiff1d(np.arange(243), [*lacking, 50, 51])
    south = made_up.at_loci(south, kept)
    tests = jaxmix.meta(north, south).association.sel(outcome="t0", population="AFR")
    assert np.flatnonzero(tests["cohorts"] == 1).tolist() == lacking
    own = north.association.sel(outcome="t0", population="AFR")
    own_z = own["score"] / np.sqrt(own["information"])
    np.testing.assert_allclose(tests["z"][lacking], own_z[lacking], atol=1e-5)
    assert set(tests["n"][lacking].values) == {300}

    bridged = jaxmix.meta(north, south, max_gap_cm=40).association["cohorts"][0, :, 0]
    assert np.flatnonzero(bridged == 1).tolist() == lacking[15:]


def test_a_withheld_test_is_left_out_and_not_interpolated_from(north_and_south):
    north, south = north_and_south
    south = made_up.at_loci(south, slice(0, None, 2))
    tests = south.association
    south = made_up.with_tests(south, tests.where(tests["locus"] != "m20"))
    result = jaxmix.meta(north, south).association
    assert np.flatnonzero(result["cohorts"][0, :80, 0] == 1).tolist() == [19, 20, 21]
    assert result["p"].notnull().all()


def test_outcomes_are_matched_by_name_and_those_of_one_cohort_are_skipped(thirds):
    first, second, third = (jaxmix.summarise(scan) for scan in thirds)
    second = made_up.with_outcomes(second, outcome=["level", "t1", "extra", "t3"])
    result = jaxmix.meta(
        first, second, third, rename_outcome={"level": "t0"}, outcome=["t2,t0", "extra"]
    )
    assert result.outcomes[["outcome", "cohorts"]].to_numpy().tolist() == [["t2", 2], ["t0", 3]]
    unchanged = jaxmix.meta(thirds, outcome="t0")
    assert result.association["z"].sel(outcome=["t0"]).equals(unchanged.association["z"])
    assert result.tables["skipped"].to_numpy().tolist() == [["extra", "only cohort2 has it"]]


def test_standardised_effects_do_not_depend_on_the_units(north_and_south):
    north, south = north_and_south
    expected = jaxmix.meta(north, south, standardise=True)
    found = jaxmix.meta(north, made_up.in_other_units(south, 1000), standardise=True)
    assert_same_tests(found, expected)
    assert found.peaks["scale"][0] == "difference in sd"
    own = north.association.sel(outcome="t0", locus="m40", population="AFR")
    in_sd = float(own["score"] / own["information"]) / north.outcomes["sd"][0]
    assert found.peak_effects["effect"][0] == pytest.approx(in_sd)


def test_a_peak_in_a_flagged_region_is_marked(north_and_south):
    north, south = north_and_south
    south = made_up.with_coords(south, flagged=np.isin(np.arange(243), [40, 41]).astype(np.int8))
    result = jaxmix.meta(north, south)
    assert result.tables["flagged_regions"].to_numpy().tolist() == [["cohort2", "1", 80.0, 82.0]]
    assert result.peaks["flagged"][0] == 1 and "m40 for t0, which may" in result.warnings[0]
