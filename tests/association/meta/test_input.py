"""Cohorts that cannot be combined are refused by cause."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxmix
from jaxmix import InputError
from tests.association.cohorts import ALONE, Cohort
from tests.association.meta import made_up

SAVED = Path(__file__).parents[2] / "fixtures/format-1"
LOCI = np.arange(243)


def lifted(summary):
    """Every locus is 1 Mb further on, at the same cM."""
    return made_up.with_coords(summary, bp=summary.association["bp"] + 10**6)


def named_by_place(summary):
    tests = summary.association
    return made_up.with_coords(
        summary, locus=tests["chrom"] + ":" + tests["bp"].astype(str).astype(object)
    )


def with_uneven_cm(summary):
    return made_up.with_coords(summary, cm=summary.association["cm"] + 0.1234)


def with_rs_names(summary):
    return made_up.with_coords(summary, locus=[f"rs{7 * i}" for i in LOCI])


def with_assumed_map(summary):
    return made_up.with_coords(summary, cm=summary.association["bp"] / 1e6)


REFUSALS = {
    "another build": (
        lambda a, b: (a, lifted(b)),
        "another genome build than north: 243 of the 243",
    ),
    "another build, with no map": (
        lambda a, b: (with_assumed_map(a), with_assumed_map(lifted(b))),
        "another genome build",
    ),
    "another build, with no names": (
        lambda a, b: (named_by_place(with_uneven_cm(a)), named_by_place(with_uneven_cm(lifted(b)))),
        "same cM but other base pairs",
    ),
    "another map, with no base pairs": (
        lambda a, b: (
            with_rs_names(a),
            made_up.with_coords(with_rs_names(b), cm=1.2 * b.association["cm"], bp=None),
        ),
        "another genetic map than north",
    ),
    "other chromosomes": (
        lambda a, b: (
            a,
            made_up.with_coords(b, chrom="LG" + b.association["chrom"], locus=LOCI.astype(str)),
        ),
        "no place in common",
    ),
    "no common trait": (
        lambda a, b: (a, made_up.with_outcomes(b, outcome=["height"])),
        "no trait in common.*t0.*height.*--rename-outcome",
    ),
    "no common ancestry": (
        lambda a, b: (a, made_up.with_ancestries(b, ["YRI", "CEU"])),
        "no ancestry in common.*--rename-ancestry",
    ),
    "numbered ancestries in another order": (
        lambda a, b: (
            made_up.with_ancestries(a, ["anc0", "anc1"]),
            made_up.with_ancestries(b, ["anc0", "anc1"], [1, 0]),
        ),
        "only numbered.*more anc1 than anc0",
    ),
    "binary and quantitative": (
        lambda a, b: (a, made_up.with_outcomes(b, binary=1, cases=50)),
        "north: t0 is quantitative here and binary in south",
    ),
    "inches and cm": (
        lambda a, b: (a, made_up.in_other_units(b, 2.54)),
        "south: t0 has a residual sd.*--standardise",
    ),
    "one cohort twice": (lambda a, b: (a, a), "south: this is the same cohort as north"),
    "one cohort twice, at other loci": (
        lambda a, b: (a, made_up.at_loci(a, slice(0, None, 2))),
        "same cohort",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_cohorts_that_do_not_agree_are_refused(north_and_south, case):
    change, message = REFUSALS[case]
    with pytest.raises(InputError, match=message):
        jaxmix.meta(*change(*north_and_south), names="north,south")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "a,a"}, "a different name for each of the 2 cohorts"),
        ({"outcome": "t9"}, "--outcome names t9"),
        ({"rename_ancestry": {"YRI": "AFR"}}, "names YRI, which no cohort has"),
        ({"rename_ancestry": {"EUR": "AFR"}}, "give AFR and EUR the one name AFR"),
        ({"rename_outcome": "t0=t1"}, "give a mapping"),
        ({"max_gap_cm": 0}, "must be above 0"),
    ],
)
def test_bad_arguments_are_refused(north_and_south, options, message):
    with pytest.raises(InputError, match=message):
        jaxmix.meta(north_and_south, **options)


def test_same_build_trusts_the_positions(north_and_south):
    north, south = north_and_south
    assert jaxmix.meta(north, lifted(south), same_build=True).peaks["cohorts"][0] == 2


def test_human_builds_are_told_by_the_lengths_of_their_chromosomes(north_and_south):
    def reaching(summary, ends):
        """Its three chromosomes become 9, 17 and 18, with these last positions."""
        bp = np.concatenate([np.linspace(end / 100, end, 81) for end in ends]).astype(int)
        placed = made_up.with_coords(summary, chrom=np.repeat(["9", "17", "18"], 81), bp=bp)
        return named_by_place(placed)

    north, south = north_and_south
    on_37 = reaching(north, [141.0e6, 81.1e6, 78.0e6])
    on_38 = reaching(south, [138.2e6, 83.1e6, 80.2e6])
    with pytest.raises(InputError, match="lengths of GRCh38, and those there of GRCh37"):
        jaxmix.meta(on_37, on_38)


def test_cohorts_that_share_people_are_refused_or_warned_of():
    cohort = Cohort({ALONE: 300}, loci=810, chromosomes=10, seed=5)
    noise = cohort.liabilities(2)

    def correlated(correlation):
        """Cohorts with that share of their people in common have z with that correlation."""
        mixed = noise @ [[correlation], [np.sqrt(1 - correlation**2)]]
        return made_up.summary_of(cohort, noise[:, :1]), made_up.summary_of(cohort, mixed)

    assert "seem to share people" in jaxmix.meta(correlated(0.4)).warnings[0]
    with pytest.raises(InputError, match="has most of its people"):
        jaxmix.meta(correlated(0.95))


def test_doubts_about_units_and_numbered_ancestries_are_warnings(north_and_south):
    north, south = (made_up.with_ancestries(one, ["anc0", "anc1"]) for one in north_and_south)
    warnings = jaxmix.meta(north, made_up.in_other_units(south, 1.7)).warnings
    assert "only numbered" in warnings[0]
    assert warnings[1].startswith("cohort2: For t0: Its residual sd is over 1.5 times")


def test_what_is_not_two_cohorts_is_refused(tmp_path):
    stripped = shutil.copytree(SAVED / "scan", tmp_path / "stripped")
    (stripped / "admixture.tsv").unlink()
    others = {
        SAVED / "power": "power: these are results of jaxmix power",
        SAVED / "meta": "these are results of jaxmix meta",
        SAVED / "dense": "no test of ancestry association",
        tmp_path / "absent": "absent: there is no run.json",
        stripped: "lacks admixture.tsv.*jaxmix summarise",
        7: "a cohort is a int",
    }
    for other, message in others.items():
        with pytest.raises(InputError, match=message):
            jaxmix.meta(other, SAVED / "scan")
    with pytest.raises(InputError, match="scan: a meta-analysis needs two cohorts or more"):
        jaxmix.meta(SAVED / "scan")
