"""Bad input is refused by cause before anything compiles, and other programs' phases are read."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.cli.main import main
from jaxmix.data import MISSING, InputError
from jaxmix.methods.haplotypes import kernel
from jaxmix.methods.haplotypes.inputs import read_input
from jaxmix.methods.haplotypes.phase_file import read_phase_probabilities
from tests.methods.haplotypes.toy import as_genotypes, gametes_of, phenotypes_of, write_study

CALLS, _ = gametes_of(["000", "011", "110"], [0.5, 0.3, 0.2], 40, np.random.default_rng(0))
GENOTYPES = as_genotypes(CALLS)
CASE = np.arange(40) % 2 == 0
PEOPLE = phenotypes_of(CASE)[["id"]].assign(age=np.arange(40.0), bmi=np.arange(40.0) ** 2 % 7)
THREE_ALLELES = replace(GENOTYPES.markers, alleles=(("A", "G"), ("A", "C", "G"), ("A", "G")))


@pytest.fixture(autouse=True)
def nothing_compiles(monkeypatch):
    monkeypatch.setattr(kernel, "advance", lambda *_: pytest.fail("the sampler was reached"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"genotypes": replace(GENOTYPES, markers=THREE_ALLELES)},
            r"multi-allelic sites cannot be used \(s2\)",
        ),
        (
            {"genotypes": as_genotypes(CALLS, chrom=["1", "1", "2"])},
            r"different chromosomes \(s1 on 1, s3 on 2\)",
        ),
        ({"genotypes": as_genotypes(0 * CALLS)}, "every SNP is monomorphic"),
        ({"genotypes": as_genotypes(np.tile(CALLS, (1, 34, 1)))}, "102 SNPs were chosen.*--window"),
        (
            {"genotypes": as_genotypes(np.where(CASE[:, None, None], MISSING, CALLS))},
            "no cases of ill",
        ),
        ({"phenotypes": phenotypes_of(CASE & False)}, "no cases"),
        ({"phenotypes": phenotypes_of(CASE).assign(ill=np.arange(40.5, 80))}, "ill is not binary"),
        ({"phenotypes": None}, "no outcome was given"),
        (
            {"covariates": PEOPLE.assign(sum=PEOPLE["age"] - 2 * PEOPLE["bmi"])},
            "collinear.*sum.*age.*bmi",
        ),
        ({"snps": "s1,rs9"}, "rs9"),
        ({"region": "2:1-100"}, "2:1-100"),
        ({"phased": True}, "without their phase"),
        ({"phased": True, "phase_probabilities": "pairs.txt"}, "phase was given twice"),
        ({"step": 2}, "--step needs --window"),
        ({"ancestry_locus": "s1"}, "need --fit"),
        ({"fit": GENOTYPES}, "not an admixture fit"),
        ({"max_clusters": 1}, "max_clusters is 1"),
        ({"similarity": "risk"}, "one of matches, frequency"),
    ],
)
def test_refusals_name_their_cause(change, message):
    with pytest.raises(InputError, match=message):
        jaxmix.fit_haplotypes(
            **{"genotypes": GENOTYPES, "phenotypes": phenotypes_of(CASE), **change}
        )


def test_a_covariate_that_is_collinear_only_among_those_with_calls_is_refused():
    calls = CALLS.copy()
    calls[0] = MISSING
    covariates = PEOPLE.assign(months=12 * PEOPLE["age"] + 100 * (np.arange(40) == 0))
    with pytest.raises(InputError, match="covariate months is collinear with age; remove"):
        jaxmix.fit_haplotypes(
            as_genotypes(calls), phenotypes=phenotypes_of(CASE), covariates=covariates
        )


def test_the_command_refuses_in_one_line_and_writes_nothing(tmp_path):
    flags = write_study(tmp_path, CALLS, CASE)
    ran = CliRunner().invoke(
        main, ["haplotypes", *flags, "--fit", str(tmp_path), "--out", str(tmp_path / "out")]
    )
    assert ran.exit_code == 2
    assert ran.stderr.count("\n") == 1 and "no run.json" in ran.stderr
    assert not (tmp_path / "out").exists()


def test_phenotypes_without_ids_stay_with_their_people_under_a_filter(tmp_path):
    write_study(tmp_path, CALLS, CASE)
    chosen = {
        "phenotypes": phenotypes_of(CASE)[["ill"]],
        "samples": "p2,p4,p5",
        "snps": "s1,s3",
        "phased": False,
    }
    for source, more in (
        (GENOTYPES, {}),
        (tmp_path / "genotypes.txt", {"loci": tmp_path / "loci.txt"}),
    ):
        genotypes, traits = read_input(source, chosen | more)
        assert genotypes.calls.shape == (3, 2, 2)
        assert traits.outcomes[0].values.tolist() == [0, 0, 1]


TWO = as_genotypes(np.array([[[0, 1], [0, 1]], [[0, 0], [MISSING, MISSING]]], np.int8))
TABLE = "id\thaplotype1\thaplotype2\tprobability\np2\tAA\tAG\t1\np1\tAA\tGG\t0.75\np1\tAG\tGA\t0.25\nother\tGG\tGG\t1\n"
PHASE = "IND: p1\nAA , GG , 0.750\nAG , GA , 0.250\nIND: p2\nAA , AG , 1.000\n"


def read(tmp_path, text):
    (tmp_path / "pairs.txt").write_text(text, encoding="utf-8")
    return read_phase_probabilities(tmp_path / "pairs.txt", TWO, np.arange(2))


@pytest.mark.parametrize(
    "text", [TABLE, PHASE, "\ufeff" + TABLE.replace("\t", ",").replace("AG", "A-G")]
)
def test_phases_are_read_from_a_table_or_from_phase(tmp_path, text):
    given = read(tmp_path, text)
    assert given.person.tolist() == [0, 0, 1]
    assert given.haplotypes[given.first].tolist() == [[0, 0], [0, 1], [0, 0]]
    assert given.haplotypes[given.second].tolist() == [[1, 1], [1, 0], [0, 1]]
    assert given.probability.tolist() == [0.75, 0.25, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TABLE.replace("AG\tGA", "AG\tGG"),
            "line 4: this pair does not fit the genotype of p1 at s2",
        ),
        (TABLE.replace("AG\tGA", "AG\tGT"), "line 4: 'GT' is not a haplotype of the 2 chosen SNPs"),
        (TABLE.replace("0.25", "0.75"), "line 3: the probabilities of p1 sum to 1.5"),
        (TABLE.replace("0.25", "-0.25"), "line 4: -0.25 is not a probability"),
        (TABLE.replace("probability", "weight"), "no column probability"),
        (TABLE.replace("\np", "\nq"), "none of its IDs"),
        (
            PHASE.replace("GG , 0.750", "GG"),
            "line 2: expected 'haplotype , haplotype , probability'",
        ),
    ],
)
def test_bad_phases_are_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_phases_may_come_as_a_data_frame():
    frame = pd.DataFrame({"IID": ["p1"], "hap1": ["GA"], "hap2": ["AG"], "posterior": [1.0]})
    given = read_phase_probabilities(frame, TWO, np.array([1]))
    assert given.haplotypes[[given.first[0], given.second[0]]].tolist() == [[0], [1]]
