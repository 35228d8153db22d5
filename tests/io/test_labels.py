"""Finding the populations in a table of reference samples."""

from dataclasses import replace

import numpy as np
import pytest

from jaxmix import InputError, read_study
from jaxmix.data.provenance import Log
from jaxmix.io.formats import open_genotypes
from jaxmix.io.labels import parse_ancestries, read_labels
from tests.io import files
from tests.io.files import warned

STUDY, PANEL, *_ = files.make(panel=24, m=60)
EXPECTED = {"CEU": list(range(24, 48)), "YRI": list(range(24))}


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = files.vcf(PANEL, tmp_path_factory.mktemp("labels") / "panel")
    return open_genotypes([path], Log(), loci=None, has_map=False)


def label_table(folder, header, row):
    lines = [] if header is None else [header]
    for i, name in enumerate(PANEL.ids):
        cells = {
            "id": name,
            "i": i,
            "pop": "YRI" if i < 24 else "CEU",
            "super": "AFR" if i < 24 else "EUR",
            "sex": ("male", "female")[i % 2],
            "letter": "MF"[i % 2],
            "karyotype": ("XY", "XX")[i % 2],
            "number": 1 + i // 24,
            "code": 1 + i % 2,
            "family": f"F{i // 3}",
            "father": PANEL.ids[i - 2] if i % 6 == 2 else 0,
            "mother": PANEL.ids[i - 1] if i % 6 == 2 else 0,
            "site": ("north", "south", "east")[i % 3],
            "three": i % 3,
        }
        lines.append(row.format(**cells))
    return files.table(folder / "labels", zip(lines))


@pytest.fixture
def read(panel, tmp_path):
    def run(header, row, ancestries=None, source=panel, **options):
        log = Log()
        path = label_table(tmp_path, header, row)
        pools = parse_ancestries(ancestries)
        groups = read_labels(path, source, pools, log, holds_study=False, **options)
        assert not log.provenance.warnings
        return {name: people.tolist() for name, people in groups.items()}

    return run


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Sample name\tSex\tBiosample ID\tPopulation code\tSuperpopulation code",
            "{id}\t{sex}\tB{i}\t{pop}\t{super}",
        ),
        ("#IID\tSEX\tSuperPop", "{id}\t{code}\t{pop}"),
        ("#IID PAT MAT SEX SuperPop Population", "{id} {father} {mother} {code} {super} {pop}"),
        (
            "Family ID\tIndividual ID\tPaternal ID\tMaternal ID\tGender\tPhenotype\tPopulation\tRelationship",
            "{family}\t{id}\t{father}\t{mother}\t{code}\t0\t{pop}\t{site}",
        ),
        ("sample pop super_pop gender", "{id} {pop} {super} {sex}"),
        ("id sex batch origin", "{id} {code} {three} {pop}"),
        ("id group origin", "{id} {sex} {pop}"),
        ("who what where", "{id} {sex} {pop}"),
        ('"sex" "origin"', '"{id}" "{letter}" "{pop}"'),
        (None, "{id} {letter} {pop}"),
        (None, "{id} {pop} {super} {sex}"),
        (None, "{id} batch{three} 0.{i}1 {pop}"),
        (None, "{family} {id} {father} {mother} {code} {pop}"),
        (None, "{pop} {id}"),
        ("FID IID", "{pop} {id}"),
        (None, "{id} {karyotype} {pop}"),
        ("id parent", "{id} {pop}"),
        ("id sex parental_population", "{id} {sex} {pop}"),
    ],
)
def test_the_population_is_found(read, header, row):
    assert read(header, row) == EXPECTED


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#IID SEX", "{id} {code}"),
        ("id batch", "{id} {three}"),
        ("id is_female", "{id} {code}"),
        ("FID IID", "{family} {id}"),
        ("id father sex", "{id} {father} {sex}"),
        (None, "{id} {sex}"),
        ("id karyotype", "{id} {karyotype}"),
        ("id Sexe", "{id} {code}"),
        ("id parent", "{id} {family}"),
        (None, "{family} {id} {father} {mother} {code} {code}"),
        (None, "{pop} {id} 0 0 {code} -9"),
    ],
)
def test_sex_parents_and_helpers_are_never_the_population(read, header, row):
    with pytest.raises(InputError, match=r"no column looks like a population.*--label-column"):
        read(header, row)


def test_the_panel_s_own_sexes_show_a_column_of_sex(read, panel):
    source = replace(panel, sex=np.array(PANEL.sex))
    assert read(None, "{id} {code} {pop}", source=source) == EXPECTED


def test_several_columns_are_listed_and_one_can_be_named(read):
    header, row = "id site origin", "{id} {site} {pop}"
    with pytest.raises(InputError, match=r"site \(north, south, east\); origin \(YRI, CEU\)"):
        read(header, row)
    with pytest.raises(InputError, match=r"column 2 \(1, 2\); column 3 .*--label-column"):
        read(None, "{id} {code} {pop}")
    for options in (
        {"column": "origin"},
        {"column": "3"},
        {"column": 3},
        {"ancestries": "CEU,YRI"},
    ):
        assert read(header, row, **options) == EXPECTED
    for options in ({"column": "1"}, {"ancestries": "CEU,YRI"}):
        assert read(None, "{pop} {id} 0 0 {code} -9", **options) == EXPECTED


@pytest.mark.parametrize(
    ("header", "column", "message"),
    [
        ("id pop", "pops", "no column 'pops'; did you mean 'pop'"),
        ("id pop", "3", "from 1 to 2"),
        ("id pop", "id", "holds the samples' IDs"),
        (None, "pop", "no header"),
    ],
)
def test_a_wrong_label_column(read, header, column, message):
    with pytest.raises(InputError, match=message):
        read(header, "{id} {pop}", column=column)


def test_the_keyword_reaches_the_reader(tmp_path):
    study = read_study(
        files.vcf(STUDY, tmp_path / "study"),
        reference=files.vcf(PANEL, tmp_path / "panel"),
        reference_labels=label_table(tmp_path, "id pop superpop", "{id} {pop} {super}"),
        label_column="superpop",
    )
    assert study.populations == ("AFR", "EUR")


@pytest.mark.parametrize("label", ["NA", "None", "unknown", "-9", "0"])
def test_a_label_that_looks_missing_is_named_and_can_be_kept(panel, label):
    labels = {name: ("AFR", "EUR", label)[i % 3] for i, name in enumerate(PANEL.ids)}
    log = Log()
    assert list(read_labels(labels, panel, None, log, holds_study=False)) == ["AFR", "EUR"]
    assert warned(log, f"the label {label} of 16 samples is taken as missing")
    assert warned(log, f"--ancestries AFR,EUR,{label}")
    groups = read_labels(labels, panel, parse_ancestries(f"AFR,{label}"), log, holds_study=False)
    assert groups[label].tolist() == list(range(2, 48, 3))


def test_a_code_among_numbered_populations_is_named(panel):
    labels = {name: "129"[i % 3] for i, name in enumerate(PANEL.ids)}
    log = Log()
    read_labels(labels, panel, None, log, holds_study=False)
    assert warned(log, "the label 9 looks like a code")


def test_a_population_that_is_spelt_like_a_title_keeps_its_first_sample(panel, tmp_path):
    rows = [(name, "IND" if i < 24 else "EUR") for i, name in enumerate(PANEL.ids)]
    groups = read_labels(files.table(tmp_path / "l", rows), panel, None, Log(), holds_study=False)
    assert groups["IND"].tolist() == list(range(24))


def test_numbered_populations_are_told_from_an_untitled_sex(read, panel, tmp_path):
    assert read(None, "{id} {number}") == {"1": EXPECTED["YRI"], "2": EXPECTED["CEU"]}
    assert read(None, "{id} {code}", column="2")["1"] == list(range(0, 48, 2))
    log = Log()
    read_labels(label_table(tmp_path, None, "{id} {code}"), panel, None, log, holds_study=False)
    assert warned(log, "column 2 (1, 2) is taken as the population, but looks like sex")


@pytest.mark.parametrize("title", ["superpop", "ethnicity"])
def test_a_group_that_cuts_across_the_populations_is_not_taken_for_them(read, title):
    assert read(f"id group {title}", "{id} {pop} {super}") == EXPECTED
    assert read("id group site", "{id} {pop} {site}") == EXPECTED
    with pytest.raises(InputError, match=rf"group \(north, south, east\); {title} \(YRI, CEU\)"):
        read(f"id group {title}", "{id} {site} {pop}")
