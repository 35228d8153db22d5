"""Tables of outcomes and covariates."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from jaxmix import InputError, read_study
from jaxmix.cli.main import main
from jaxmix.io.text import read_table
from jaxmix.reading.traits import read_traits
from tests.io import files
from tests.io.files import noted, warned

IDS = [f"{i:03d}" for i in range(1, 13)]
STATUS = [1, 0, 0, 1, np.nan, 1, 0, 1, 0, 0, 1, 1]
AGE = [41.5, 50.25, 33, 61.5, 47, 52.75, 38, 70.5, 29, 44.5, 58, 36.25]
SITE = ["Léon", "Nice", "Nice", "Léon", "Nice", "Pau", "Nice", "Pau", "Nice", "Léon", "Pau", "Nice"]
STATUS_CELLS = ["NA" if np.isnan(status) else status for status in STATUS]
ROWS = [("id", "status", "age", "site"), *zip(IDS, STATUS_CELLS, AGE, SITE, strict=True)]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def recoded(codes):
    """The clean table, with some values of the status written otherwise."""
    lines = [
        f"{name},{codes.get(status, status)},{age},{site}\n" for name, status, age, site in ROWS
    ]
    return "".join(lines)


FORMS = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "title and empty rows": (
        "Cohort of 2020,,,\n,,,\n" + CLEAN.replace("\n004", "\n\n,,,\n004") + ",,,\n"
    ).encode(),
    "quoted": "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in ROWS).encode(),
    "lost zeros": CLEAN.replace("\n00", "\n").replace("\n0", "\n").encode(),
    "dot": recoded({"NA": "."}).encode(),
    "empty": recoded({"NA": ""}).encode(),
    "plink codes": recoded({0: 1, 1: 2, "NA": -9}).encode(),
    "words": recoded({0: "Control", 1: "case"}).encode(),
}


def assert_clean(traits):
    (outcome,) = traits.outcomes
    assert outcome.binary
    assert traits.covariate_names == ("age", "site=Léon", "site=Pau")
    np.testing.assert_array_equal(outcome.values, STATUS)
    np.testing.assert_array_equal(
        traits.covariates.T, [AGE, np.equal(SITE, "Léon"), np.equal(SITE, "Pau")]
    )


def read(source, **options):
    usual = {"outcome": "status", "covariate_names": ["age", "site"]}
    return read_traits(IDS, phenotypes=source, **usual | options)


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form, tmp_path):
    (tmp_path / "p").write_bytes(FORMS[form])
    assert_clean(read(tmp_path / "p"))


def test_workbooks_and_data_frames(tmp_path):
    frame = pd.DataFrame({"id": IDS, "status": STATUS, "age": AGE, "site": SITE})
    frame.to_excel(tmp_path / "p.xlsx", index=False, startrow=2, startcol=1)
    for source in (tmp_path / "p.xlsx", frame, frame.set_index("id"), frame.drop(columns="id")):
        assert_clean(read(source))


def test_another_order_with_extra_and_absent_people_coded_as_plink_does(tmp_path):
    plink_codes = [{0: 1, 1: 2}.get(status, -9) for status in STATUS]
    everyone = [("F", name, code) for name, code in zip(IDS, plink_codes, strict=True)]
    rows = [*reversed(everyone[2:]), ("F", "999", 2)]
    for header in ([], [("#FID", "IID", "PHENO1")]):
        traits = read_traits(IDS, phenotypes=files.table(tmp_path / "p", header + rows, " "))
        np.testing.assert_array_equal(traits.outcomes[0].values, [np.nan, np.nan, *STATUS[2:]])
        assert noted(
            traits,
            "10 people joined by ID; 2 with genotypes have no row, and 1 rows have no genotypes",
        )
        assert warned(traits, "001, 002")


def twelve_genotyped(folder):
    data, *_ = files.make(n=12)
    return files.bed(data, folder / "s")


def test_rows_without_ids_follow_the_file_even_when_people_are_filtered(tmp_path):
    path = twelve_genotyped(tmp_path)
    table = files.table(tmp_path / "p", [["age"], *zip(AGE)])
    study = read_study(path, populations=2, samples="s9,s2,s5", phenotypes=table)
    assert study.traits.outcomes[0].values.tolist() == [AGE[2], AGE[5], AGE[9]]


def test_flags_reach_the_reader(tmp_path):
    rows = [("id", "y", "centre", "age"), *((f"s{i}", i % 3, i % 4, AGE[i]) for i in range(12))]
    flags = {
        "--genotypes": twelve_genotyped(tmp_path),
        "--populations": 2,
        "--phenotypes": files.table(tmp_path / "p", rows),
        "--outcome": "y",
        "--outcome-type": "quantitative",
        "--covariate-names": "centre,age",
        "--categorical": "centre",
    }
    result = CliRunner().invoke(
        main, ["check", *(f"{flag}={value}" for flag, value in flags.items())]
    )
    assert "Outcome: y (quantitative" in result.output
    assert "centre=1, centre=2, centre=3, age" in result.output


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {"outcome": "stats"}, "line 1: there is no column 'stats'; did you mean 'status'"),
        (recoded({1: 0}), {}, "no cases"),
        (recoded({0: 1}), {}, "constant.*--all-affected"),
        (recoded({0: "NA", 1: "NA"}), {}, "missing for everyone"),
        (recoded({"NA": 2}), {}, "line 6: status holds 0, 1 and 2, which is ambiguous"),
        (recoded({0: "control", 1: "case", "NA": "maybe"}), {}, "line 6: 'maybe'"),
        (CLEAN.replace("003,", "002,"), {}, "line 4: duplicate sample ID '002'"),
        (CLEAN.replace("\n0", "\nx"), {}, "no ID in id"),
        (CLEAN.replace("50.25", "5O.25"), {}, "line 3: '5O.25' in age is not a number"),
        (CLEAN.replace("50.25", '"50,25"'), {}, "line 3: .*mixes decimal points and commas"),
        (CLEAN.replace(",33,", ","), {}, "line 4: 3 fields, but the header has 4"),
        ("status,age,site\n1,2,a\n0,3,b\n", {}, "2 rows, but the genotypes have 12 people"),
        (CLEAN, {"all_affected": True}, "not both"),
        ("", {}, "empty"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_refusals(text, options, message, tmp_path):
    (tmp_path / "p").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "p", **options)


def test_collinear_covariates_are_named(tmp_path):
    covariates = pd.DataFrame(
        {"age": AGE, "noise": np.sin(AGE), "months": np.multiply(AGE, 12) + 3}
    )
    with pytest.raises(InputError, match="collinear covariates: 'months' follows from 'age';"):
        read_traits(IDS, phenotypes=pd.DataFrame({"y": STATUS}), covariates=covariates)


@pytest.mark.parametrize("gap", ["NaN", "n/a"])
def test_a_gap_below_the_header_of_one_column_is_no_header(gap, tmp_path):
    path = tmp_path / "outcome.txt"
    path.write_text(f"case\n{gap}\n" + "0\n1\n" * 6)
    table = read_table(path)
    assert table.header == ("case",)
    assert table.text(0)[:3] == [gap, "0", "1"]
