"""The study that is read does not depend on the order of rows or columns, on names, or on formats.

Each example is compared with what was written, and not with another reading.
"""

import string
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmix import read_study
from tests.io import files

N_PEOPLE = 24
N_MARKERS = 60
STUDY, PANEL, LABELS, FREQS = files.make(
    N_PEOPLE, N_MARKERS, panel=12, chromosomes=("2", "10", "X"), step=4_000_000, fst=0.3
)
_RNG = np.random.default_rng(0)
CASE = _RNG.permutation(N_PEOPLE) % 2
AGE = _RNG.integers(30, 70, N_PEOPLE)
SITE = _RNG.permutation(np.array(["north", "south", "south"] * 8))

# The examples are the same in every run.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)

GENOTYPE_WRITERS = [files.bed, files.vcf, files.gzipped, files.bcf, files.pgen, files.vcz]
LAYOUTS = [name for name in files.MAP_LAYOUTS if name != "impute"]  # that one has no chromosomes


def orders(count):
    return st.permutations(range(count)).map(np.array)


def distinct(names, count):
    return st.lists(names, min_size=count, max_size=count, unique_by=str.lower)


def names_of_people(count):
    """As studies name them: by words, by numbers that could be ages, or by padded numbers."""
    # The digit keeps a name from being a column's title, which would make the header ambiguous.
    words = st.text(string.ascii_letters + string.digits + "_-.", max_size=6).map("p1{}".format)
    numbers = st.integers(1, 99).map(str)
    padded = st.integers(1, 9999).map("{:05d}".format)
    return st.one_of([distinct(names, count) for names in (words, numbers, padded)])


@st.composite
def table_writers(draw, n_rows, n_columns):
    """Writes a header and rows in some order of rows and of columns, and in some format."""
    rows = draw(orders(n_rows))
    columns = draw(orders(n_columns))
    suffix, separator = draw(
        st.sampled_from(
            [
                (".tsv", "\t"),
                (".csv", ","),
                (".txt", " "),
                (".csv", ";"),
                (".gz", "\t"),
                (".xlsx", ""),
            ]
        )
    )

    def write(path, header, body):
        lines = [[line[j] for j in columns] for line in [header, *(body[i] for i in rows)]]
        if suffix == ".xlsx":
            return workbook(path.with_suffix(suffix), lines)
        return files.table(path.with_suffix(suffix), lines, separator)

    return write


def workbook(path, lines):
    import openpyxl

    book = openpyxl.Workbook()
    for line in lines:
        book.active.append([cell.item() if isinstance(cell, np.generic) else cell for cell in line])
    book.save(path)
    return path


def assert_genotypes(study, ids):
    """``ids`` are the names of STUDY's people, whose order in the study is free."""
    assert sorted(study.ids) == sorted(ids)
    rows = [ids.index(name) for name in study.ids]
    markers = study.genotypes.markers
    assert markers.names.tolist() == STUDY.names.tolist()
    assert markers.chrom.tolist() == STUDY.chrom.tolist()
    np.testing.assert_array_equal(study.genotypes.calls, files.unphased(STUDY.calls[rows]))
    np.testing.assert_array_equal(study.genotypes.sex, STUDY.sex[rows])
    return rows


@seeded
@given(
    ids=names_of_people(N_PEOPLE),
    people=orders(N_PEOPLE),
    markers=orders(N_MARKERS),
    write_genotypes=st.sampled_from(GENOTYPE_WRITERS),
    id_title=st.sampled_from(["id", "IID", "sample", "study_no"]),
    write_outcomes=table_writers(N_PEOPLE, 3),
    write_covariates=table_writers(N_PEOPLE, 3),
)
def test_each_person_keeps_their_genotypes_and_traits(
    ids, people, markers, write_genotypes, id_title, write_outcomes, write_covariates
):
    data = replace(STUDY, ids=ids).people(people).markers(markers)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        outcomes = list(zip(ids, CASE, AGE + 100, strict=True))
        covariates = list(zip(ids, AGE, SITE, strict=True))
        study = read_study(
            write_genotypes(data, folder / "study"),
            populations=2,
            phenotypes=write_outcomes(folder / "outcomes", [id_title, "case", "height"], outcomes),
            outcome="case",
            covariates=write_covariates(
                folder / "covariates", [id_title, "age", "site"], covariates
            ),
        )
    rows = assert_genotypes(study, ids)
    np.testing.assert_array_equal(study.traits.outcomes[0].values, CASE[rows])
    columns = dict(zip(study.traits.covariate_names, study.traits.covariates.T, strict=True))
    assert set(columns) == {"age", "site=north"}
    np.testing.assert_array_equal(columns["age"], AGE[rows])
    np.testing.assert_array_equal(columns["site=north"], SITE[rows] == "north")


@seeded
@given(
    ids=names_of_people(len(PANEL.ids)),
    people=orders(len(PANEL.ids)),
    markers=orders(N_MARKERS),
    swapped=st.lists(st.booleans(), min_size=N_MARKERS, max_size=N_MARKERS).map(np.array),
    flipped=st.lists(st.booleans(), min_size=N_MARKERS, max_size=N_MARKERS).map(np.array),
    write_panel=st.sampled_from(GENOTYPE_WRITERS),
    write_labels=table_writers(len(PANEL.ids), 3),
)
def test_a_panel_gives_the_same_counts(
    ids, people, markers, swapped, flipped, write_panel, write_labels
):
    panel = replace(PANEL, ids=ids).swapped(swapped).flipped(flipped)
    labels = list(
        zip(ids, LABELS.values(), np.where(PANEL.sex == 1, "male", "female"), strict=True)
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = read_study(
            files.bed(STUDY, folder / "study"),
            reference=write_panel(panel.people(people).markers(markers), folder / "panel"),
            reference_labels=write_labels(folder / "labels", ["sample", "pop", "gender"], labels),
        )
    assert_genotypes(study, STUDY.ids)
    assert study.populations == ("AFR", "EUR")
    for allele in (0, 1):
        counts = [(calls == allele).sum(axis=(0, 2)) for calls in np.split(PANEL.calls, 2)]
        np.testing.assert_array_equal(study.freqs.values[allele::2], np.transpose(counts))


@seeded
@given(
    write_freqs=table_writers(N_MARKERS, 9),
    layout=st.sampled_from(LAYOUTS),
    map_order=st.integers(0, 1000),
    prefix=st.sampled_from(["", "chr"]),
)
def test_tables_of_markers_give_the_same_frequencies_and_map(
    write_freqs, layout, map_order, prefix
):
    header = ["id", "chrom", "bp", "ref", "alt", "AFR", "AFR_n", "EUR", "EUR_n"]
    sites = zip(STUDY.names, prefix + STUDY.chrom, STUDY.bp, *STUDY.alleles.T, strict=True)
    body = [(*site, afr, 80, eur, 120) for site, (afr, eur) in zip(sites, FREQS, strict=True)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        map_path = files.genetic_map(folder / "map", layout, ("2", "10", "X"), last=90)
        lines = map_path.read_text().splitlines(keepends=True)
        n_headers = int(files.MAP_LAYOUTS[layout][0] is not None)
        points = lines[n_headers:]
        np.random.default_rng(map_order).shuffle(points)
        map_path.write_text("".join(lines[:n_headers] + points))
        study = read_study(
            files.bed(STUDY, folder / "study"),
            reference_freqs=write_freqs(folder / "freqs", header, body),
            ancestries="AFR,EUR",
            map=map_path,
        )
    assert_genotypes(study, STUDY.ids)
    np.testing.assert_allclose(study.genotypes.markers.cm, files.true_cm(STUDY.bp), atol=1e-9)
    np.testing.assert_allclose(study.freqs.values[1::2], FREQS * [80, 120], atol=1e-9)


@seeded
@given(
    ids=names_of_people(N_PEOPLE),
    people=orders(N_PEOPLE),
    columns=orders(N_MARKERS),
    one_row=st.booleans(),
)
def test_text_tables_of_genotypes_give_the_same_calls(ids, people, columns, one_row):
    data = replace(STUDY, ids=ids).people(people)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        loci = files.loci(STUDY, folder / "loci")
        for path in (
            files.admixmap(data.markers(columns), folder / "admixmap"),
            files.structure(data, folder / "structure", one_row),
        ):
            assert_genotypes(read_study(path, loci=loci, populations=2), ids)
