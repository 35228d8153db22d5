"""Every table of people finds the same people, however the two files name them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError, read_genotypes, read_study
from jaxmix.data.provenance import Log
from jaxmix.io.filters import find_people
from jaxmix.io.formats import open_genotypes
from jaxmix.io.labels import read_labels
from jaxmix.io.phenotypes import read_column_by_person
from jaxmix.methods.haplotypes.inputs import read_input
from jaxmix.methods.haplotypes.phase_file import read_phase_probabilities
from jaxmix.methods.reliability.estimate_files import read_estimates, read_ids
from jaxmix.methods.reliability.inputs import ids_by_order
from jaxmix.reading.traits import read_traits
from tests.io import files
from tests.io.files import noted, warned

N = 24
DATA, *_ = files.make(n=N, m=6)
SHUFFLED = np.random.default_rng(1).permutation(N).tolist()
TRAIT = [10.5 + person for person in range(N)]

FAMILIES = [f"F{person // 3}" for person in range(N)]
INDIVIDUALS = {
    "words": [f"S{person}" for person in range(N)],
    "numbers": [str(1001 + person) for person in range(N)],
    "small numbers": [str(1 + person) for person in range(N)],
    "underscores": [f"lab_a_{person}" for person in range(N)],
    "repeated": [str(1 + person % 3) for person in range(N)],
}
# The ways to write a person, as one cell or as two.
WRITTEN = {
    "IID": lambda fid, iid: (iid,),
    "FID_IID": lambda fid, iid: (f"{fid}_{iid}",),
    "IID_IID": lambda fid, iid: (f"{iid}_{iid}",),
    "0_IID": lambda fid, iid: (f"0_{iid}",),
    "FID IID": lambda fid, iid: (fid, iid),
    "IID IID": lambda fid, iid: (iid, iid),
    "0 IID": lambda fid, iid: ("0", iid),
}


def written(form, kind):
    return [WRITTEN[form](*pair) for pair in zip(FAMILIES, INDIVIDUALS[kind], strict=True)]


def genotype_file(folder, people):
    """A PLINK set for people of two IDs, and a VCF file for people of one."""
    if len(people[0]) == 1:
        return files.vcf(replace(DATA, ids=[name for (name,) in people]), folder / "study")
    path = files.bed(DATA, folder / "study")
    files.table(folder / "study.fam", [(*pair, 0, 0, 0, -9) for pair in people], " ")
    return path


def opened(folder, people):
    return open_genotypes([genotype_file(folder, people)], Log(), loci=None, has_map=False)


def traits_of(ids, rows, folder, **options):
    return read_traits(ids, phenotypes=files.table(folder / "traits", rows, " "), **options)


def assert_trait(traits, expected=TRAIT):
    np.testing.assert_array_equal(traits.outcomes[0].values, expected)


@pytest.mark.parametrize("kind", INDIVIDUALS)
@pytest.mark.parametrize("in_genotypes", WRITTEN)
def test_every_pairing_of_fid_and_iid_in_every_table(in_genotypes, kind, tmp_path):
    forms = ["FID_IID", "FID IID"] if kind == "repeated" else list(WRITTEN)
    if in_genotypes not in forms:
        return
    source = opened(tmp_path, written(in_genotypes, kind))
    for in_table in forms:
        names = written(in_table, kind)
        titles = ("FID", "IID")[-len(names[0]) :]
        # Nothing confirms that what comes before the underscore is a family.
        is_guess = (in_table == "FID_IID") != (in_genotypes == "FID_IID") and "FID IID" not in (
            in_table,
            in_genotypes,
        )
        for header in (True, False):

            def table(cells, people=SHUFFLED, titles=titles * header, names=names):
                rows = [(*names[person], cells[person]) for person in people]
                top = [(*titles, "value")] if titles else []
                return files.table(tmp_path / "table", top + rows, " ")

            case = f"{in_table}, header={header}"
            traits = read_traits(source.ids, phenotypes=table(TRAIT), source=source)
            assert traits.outcomes[0].values.tolist() == TRAIT, case
            assert bool(traits.provenance.warnings) == is_guess, case

            populations = ["AFR"] * 10 + ["EUR"] * 14
            groups = read_labels(table(populations), source, None, Log(), holds_study=False)
            assert groups["AFR"].tolist() == list(range(10)), case
            assert groups["EUR"].tolist() == list(range(10, N)), case

            keep = table([""] * N, people=[17, 4, 9])
            found = find_people(keep, source.ids, "study", Log(), source.pedigree)
            assert (found.rows.tolist(), found.absent) == ([4, 9, 17], []), case


@pytest.mark.parametrize("title", ["study_id", "MRN", "LabNo", "animal"])
@pytest.mark.parametrize("kind", ["words", "numbers"])
def test_ids_under_any_title_join_those_that_match(title, kind, tmp_path):
    ids = INDIVIDUALS[kind]
    strangers = [(1.5, f"{ids[0]}{i}9") for i in range(6)]
    rows = [("y", title), *((TRAIT[i], ids[i]) for i in SHUFFLED if i >= 6), *strangers]
    traits = traits_of(ids, rows, tmp_path)
    assert_trait(traits, [np.nan] * 6 + TRAIT[6:])
    assert noted(traits, "18 people joined by ID; 6 with genotypes have no row, and 6 rows have no")


@pytest.mark.parametrize(
    ("title", "name"),
    [("study_id", "{}"), ("who", "X{}"), ("animal", "70{:02d}"), ("FID", "X{}"), ("tag", "0{}")],
)
def test_ids_that_match_nobody_are_refused_and_not_joined_by_order(title, name, tmp_path):
    rows = [(title, "y"), *((name.format(i), TRAIT[i]) for i in SHUFFLED)]
    first = name.format(SHUFFLED[0])
    with pytest.raises(InputError, match=rf"{title} looks like IDs \({first}, .*\(S0, S1, S2"):
        traits_of(INDIVIDUALS["words"], rows, tmp_path, outcome="y")
    with pytest.raises(InputError, match="looks like IDs"):
        read_traits(INDIVIDUALS["words"], phenotypes=pd.DataFrame(rows[1:], columns=rows[0]))


def test_a_file_with_no_header_and_other_ids_shows_both(tmp_path):
    rows = [(f"X{i}", f"X{i}", 1 + i % 2) for i in range(N)]
    with pytest.raises(InputError, match=r"no ID in column 2 \(X0, .*\(S0, "):
        traits_of(INDIVIDUALS["words"], rows, tmp_path)


def test_a_spreadsheet_s_title_is_not_the_header(tmp_path):
    rows = [("Cohort of 2020", "", ""), *(("F", f"S{i}", TRAIT[i]) for i in SHUFFLED)]
    assert_trait(read_traits(INDIVIDUALS["words"], phenotypes=files.table(tmp_path / "p", rows)))


def test_a_file_with_no_header_may_hold_few_of_the_people(tmp_path):
    rows = [("F", "stranger", 3.5), *(("F", f"S{i}", TRAIT[i]) for i in (7, 2, 5))]
    expected = [TRAIT[i] if i in (2, 5, 7) else np.nan for i in range(N)]
    assert_trait(traits_of(INDIVIDUALS["words"], rows, tmp_path), expected)


@pytest.mark.parametrize("title", ["age", "visits", "n_children"])
def test_a_count_that_overlaps_numeric_ids_is_not_the_id(title, tmp_path):
    ids = INDIVIDUALS["small numbers"]
    rows = [(title, "y"), *((1 + SHUFFLED[i], TRAIT[i]) for i in range(N))]
    traits = traits_of(ids, rows, tmp_path, outcome="y")
    assert_trait(traits)
    assert warned(traits, "order of the genotypes")


def test_a_family_or_a_parent_is_not_the_id(tmp_path):
    ids = INDIVIDUALS["small numbers"]
    others = [1 + person for person in SHUFFLED]
    rows = [(others[i], others[i], ids[i] if i else "99", TRAIT[i]) for i in range(N)]
    traits = traits_of(ids, [("FID", "father", "study_id", "y"), *rows], tmp_path, outcome="y")
    assert_trait(traits, [np.nan, *TRAIT[1:]])

    keep = files.table(tmp_path / "keep", [(1, 7), (2, 900), (3, 901)])
    found = find_people(keep, np.array(ids), "study", Log())
    assert (found.rows.tolist(), found.absent) == ([6], ["900", "901"])


def test_the_column_that_matches_is_used_and_other_ids_are_no_covariates(tmp_path):
    rows = [(500 + i, f"S{i}", 7000 + i**2, TRAIT[i], 300 + i**3) for i in SHUFFLED]
    path = files.table(tmp_path / "p", [("id", "dna_id", "clinic_id", "y", "uric_acid"), *rows])
    traits = read_traits(INDIVIDUALS["words"], phenotypes=path, outcome="y", covariates=path)
    assert_trait(traits)
    assert traits.covariate_names == ("uric_acid",)
    assert noted(traits, "left out of the covariates, as IDs: id, clinic_id")


def test_two_columns_that_match_differently_are_named(tmp_path):
    rows = [("id", "sample", "y"), *((1 + i, 1 + SHUFFLED[i], TRAIT[i]) for i in range(N))]
    traits = traits_of(INDIVIDUALS["small numbers"], rows, tmp_path)
    assert warned(traits, "id is taken as the ID, and matches 24 of the genotypes' people; sample")


def test_a_column_that_stands_in_for_a_titled_one_is_named(tmp_path):
    rows = [("id", "matched_to", "y"), *((f"X{i}", f"S{i}", TRAIT[i]) for i in SHUFFLED)]
    traits = traits_of(INDIVIDUALS["words"], rows, tmp_path, outcome="y")
    assert warned(traits, "matched_to is taken as the ID")


@pytest.mark.parametrize("title", ["study_id", "animal"])
def test_ids_with_a_row_for_each_visit_do_not_go_by_order(title, tmp_path):
    for ids in (INDIVIDUALS["words"], INDIVIDUALS["numbers"]):
        rows = [("y", "x", title), *((TRAIT[i], i % 2, ids[i // 2]) for i in range(N))]
        with pytest.raises(InputError, match=r"duplicate sample ID|looks like IDs"):
            traits_of(ids, rows, tmp_path, outcome="y")


def test_a_file_laid_out_as_a_fam_keeps_plink_s_numbering(tmp_path):
    rows = [("F", f"S{i}", 0, 0, 1, TRAIT[i]) for i in SHUFFLED]
    assert_trait(traits_of(INDIVIDUALS["words"], rows, tmp_path, outcome="PHENO4"))


def test_an_iid_of_several_families_is_never_guessed(tmp_path):
    source = opened(tmp_path, written("FID IID", "repeated"))
    rows = [("IID", "y"), *zip(INDIVIDUALS["repeated"], TRAIT, strict=True)]
    with pytest.raises(InputError, match=r"line 5: duplicate sample ID '1'.*add the column FID"):
        traits_of(source.ids, rows, tmp_path, source=source)
    with pytest.raises(InputError, match=r"no ID in IID \(1, 2, 3\).*F0_1"):
        traits_of(source.ids, rows[:4], tmp_path, source=source)

    rows = [("FID", "IID", "y"), ("A", "S0", 1.5), ("B", "S0", 2.5), ("A", "S1", 3.5)]
    with pytest.raises(InputError, match=r"line 3: duplicate sample ID 'S0'.*A_S0, B_S0"):
        traits_of(INDIVIDUALS["words"], rows, tmp_path)


def test_the_family_settles_who_is_meant(tmp_path):
    source = opened(tmp_path, written("FID IID", "words"))
    rows = [("FID", "IID", "y"), ("F9", "S0", 0.5), ("F9", "S1", 0.5)]
    rows += [(FAMILIES[i], f"S{i}", TRAIT[i]) for i in range(1, N)]
    assert_trait(traits_of(source.ids, rows, tmp_path, source=source), [np.nan, *TRAIT[1:]])
    # Where no IID repeats, it is believed over the FID.
    del rows[2]
    traits = traits_of(source.ids, rows, tmp_path, source=source)
    assert_trait(traits, [0.5, *TRAIT[1:]])
    assert warned(traits, "another FID in the genotypes: S0")


@pytest.mark.parametrize("kind", ["words", "numbers", "small numbers"])
@pytest.mark.parametrize(("separator", "corner"), [(" ", ()), ("\t", ()), (",", ('""',))])
def test_row_names(kind, separator, corner, tmp_path):
    ids = INDIVIDUALS[kind]
    rows = [(*corner, '"y"', '"x"'), *((f'"{ids[i]}"', TRAIT[i], i % 5) for i in SHUFFLED)]
    path = files.table(tmp_path / "p", rows, separator)
    traits = read_traits(ids, phenotypes=path, outcome="y", covariates=path)
    assert_trait(traits)
    assert traits.covariate_names == ("x",)
    assert not traits.provenance.warnings


def test_row_names_beside_ids_are_neither_ids_nor_a_covariate(tmp_path):
    ids = INDIVIDUALS["small numbers"]
    rows = [("id", "y", "x"), *((1 + SHUFFLED[i], ids[i], TRAIT[i], i % 5) for i in range(N))]
    path = files.table(tmp_path / "p", rows, " ")
    traits = read_traits(ids, phenotypes=path, outcome="y", covariates=path)
    assert_trait(traits)
    assert traits.covariate_names == ("x",)


def test_row_numbers_that_could_be_the_ids(tmp_path):
    rows = [("y",), *((1 + i, TRAIT[i]) for i in range(N))]
    assert warned(traits_of(INDIVIDUALS["words"], rows, tmp_path), "order of the genotypes")
    assert not traits_of(INDIVIDUALS["small numbers"], rows, tmp_path).provenance.warnings
    with pytest.raises(InputError, match="could count the rows, or hold the genotypes' IDs"):
        traits_of(sorted(INDIVIDUALS["small numbers"]), rows, tmp_path)


def test_the_index_of_a_data_frame():
    for kind in ("numbers", "small numbers"):
        ids = INDIVIDUALS[kind]
        frame = pd.DataFrame({"y": TRAIT}, index=list(map(int, ids))).iloc[SHUFFLED]
        assert_trait(read_traits(ids, phenotypes=frame))
        # An index that only remembers an earlier order says nothing of who is who.
        assert_trait(read_traits(ids, phenotypes=pd.DataFrame({"y": TRAIT}, index=SHUFFLED)))


def test_an_index_of_family_and_individual_or_one_that_is_also_a_column():
    frame = pd.DataFrame({"FID": FAMILIES, "IID": INDIVIDUALS["repeated"], "y": TRAIT})
    ids = [name for (name,) in written("FID_IID", "repeated")]
    indexed = frame.iloc[SHUFFLED].set_index(["FID", "IID"])
    twice = frame.iloc[SHUFFLED].set_index("IID", drop=False)
    for phenotypes in (indexed, indexed.rename_axis([None, None]), twice):
        assert_trait(read_traits(ids, phenotypes=phenotypes))


def test_numbered_families_do_not_stand_in_for_ids_that_match_nobody(tmp_path):
    rows = [(1 + i, f"X{i}", TRAIT[i]) for i in SHUFFLED]
    for header in ([], [("FID", "who", "y")]):
        with pytest.raises(InputError, match=r"genotypes' \(1, 2, 3"):
            traits_of(INDIVIDUALS["small numbers"], header + rows, tmp_path)


def test_an_oxford_sample_file(tmp_path):
    ids = INDIVIDUALS["words"]
    rows = [("ID_1", "ID_2", "missing", "site", "x", "ill"), (0, 0, 0, "D", "C", "B")]
    rows += [(FAMILIES[i], ids[i], i / 999, 1 + i % 3, TRAIT[i], i % 2) for i in SHUFFLED]
    path = files.table(tmp_path / "study.sample", rows, " ")
    for names in (ids, [name for (name,) in written("FID_IID", "words")]):
        traits = read_traits(names, phenotypes=path, covariates=path)
        assert_trait(traits, [i % 2 for i in range(N)])
        assert traits.covariate_names == ("site=2", "site=3", "x")
        assert not traits.provenance.warnings
        assert not find_people(path, np.array(names), "study", Log()).absent
    assert read_ids(path, Log()).tolist() == [ids[i] for i in SHUFFLED]


def test_order_is_assumed_quietly_only_for_admixmap(tmp_path):
    table = files.table(tmp_path / "y", [["y"], *zip(TRAIT)])
    own = {
        "genotypes": files.admixmap(DATA, tmp_path / "g"),
        "loci": files.loci(DATA, tmp_path / "l"),
    }
    for inputs, is_quiet in ((own, True), ({"genotypes": files.bed(DATA, tmp_path / "g")}, False)):
        study = read_study(**inputs, populations=2, phenotypes=table)
        genotypes = inputs.pop("genotypes")
        _, of_haplotypes = read_input(genotypes, {**inputs, "phenotypes": table, "phased": False})
        for traits in (study.traits, of_haplotypes):
            assert_trait(traits)
            assert warned(traits, "order of the genotypes") != is_quiet


def test_q_files_do_not_take_the_study_s_order_quietly(tmp_path):
    log = Log()
    study = read_study(files.bed(DATA, tmp_path / "study"), populations=2)
    assert ids_by_order(study, log).tolist() == DATA.ids
    assert warned(log, "order of the genotypes (s0, s1, s2")


def test_a_list_that_r_wrote_with_its_row_numbers(tmp_path):
    keep = files.table(tmp_path / "keep", [('"x"',), ('"1"', 7), ('"2"', 9)], " ")
    found = find_people(keep, np.array(INDIVIDUALS["small numbers"]), "study", Log())
    assert found.rows.tolist() == [6, 8]


def test_no_one_of_a_list_is_taken_for_its_title(tmp_path):
    ids = ["A1", "A2", *map(str, range(1003, 1009))]
    found = find_people(files.table(tmp_path / "keep", zip(ids)), np.array(ids), "study", Log())
    assert found.rows.tolist() == list(range(8))


def test_one_column_by_person(tmp_path):
    source = opened(tmp_path, written("IID_IID", "words"))
    fam = [("F", f"S{i}", 0, 0, 1 + i % 2, -9) for i in SHUFFLED]
    for rows in (fam, [(name, sex) for _, name, _, _, sex, _ in fam]):
        path = files.table(tmp_path / "sexes", rows)
        table, column, rows = read_column_by_person(path, "sex", source, ["sex"], Log())
        assert table.numbers(column)[rows].tolist() == [1 + i % 2 for i in range(N)]
    with pytest.raises(InputError, match="no column holds the genotypes' IDs"):
        read_column_by_person(pd.DataFrame({"sex": [1, 2] * 12}), "sex", source, ["sex"], Log())


def test_the_tables_of_the_other_analyses(tmp_path):
    people = written("FID IID", "repeated")
    fam = genotype_file(tmp_path, people).with_suffix(".fam")
    joined = ["_".join(pair) for pair in people]
    assert read_ids(fam, Log()).tolist() == joined

    frame = pd.DataFrame(people, columns=["FID", "IID"])
    estimates = pd.concat([frame.assign(subset=name, A=0.25, B=0.75) for name in "ab"])
    assert read_estimates(estimates, Log()).ids.tolist() == joined

    genotypes = read_genotypes(fam, snps=["snp0"])
    calls = np.maximum(genotypes.calls[:, 0], 0)
    first, second = np.array(genotypes.markers.alleles[0])[calls.T]
    pairs = frame.assign(hap1=first, hap2=second, probability=1).iloc[[5, 2]]
    assert read_phase_probabilities(pairs, genotypes, np.array([0])).person.tolist() == [2, 5]


def test_a_member_numbered_as_its_family_is_not_that_number_alone(tmp_path):
    ids = [f"{1 + person // 3}_{1 + person % 3}" for person in range(N)]
    rows = [("id", "y"), *zip(INDIVIDUALS["small numbers"], TRAIT, strict=True)]
    with pytest.raises(InputError, match=r"no ID in id \(1, 2, 3.*\(1_1, 1_2"):
        traits_of(ids, rows, tmp_path)


def test_families_beside_people_who_are_their_own_family(tmp_path):
    ids = [f"F{i // 3}_S{i}" if i < 9 else f"S{i}_S{i}" for i in range(N)]
    traits = traits_of(ids, [("id", "y"), *((f"S{i}", TRAIT[i]) for i in SHUFFLED)], tmp_path)
    assert_trait(traits)
    assert warned(traits, "9 IDs match only if what comes before an underscore is a family's")


@pytest.mark.parametrize("title", ["id", "animal"])
@pytest.mark.parametrize("spelt", ["{:,}".format, lambda n: "2e+06" if n == 2_000_000 else n])
def test_numeric_ids_as_a_spreadsheet_or_r_writes_them(title, spelt, tmp_path):
    numbers = [1_999_990 + person for person in range(N)]
    rows = [(title, "y"), *((spelt(numbers[i]), TRAIT[i]) for i in SHUFFLED)]
    path = files.table(tmp_path / "p", rows)
    assert_trait(read_traits(list(map(str, numbers)), phenotypes=path, outcome="y"))


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        ("twin_id", "words"),
        ("mother", "words"),
        ("sire", "numbers"),
        ("birth_number", "numbers"),
        ("N", "small numbers"),
    ],
)
def test_people_who_are_titled_as_relatives_or_counts_do_not_go_by_order(title, kind, tmp_path):
    ids = INDIVIDUALS[kind]
    rows = [(title, "y"), *((ids[i], TRAIT[i]) for i in SHUFFLED)]
    traits = traits_of(ids, rows, tmp_path, outcome="y")
    assert_trait(traits)
    assert not traits.provenance.warnings
