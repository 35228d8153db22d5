"""Each person's sex and ploidy, and which chromosomes are the sex chromosomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError, read_genotypes, read_study
from jaxmix.mapping.predict.markers import read_newcomers
from tests.io import files
from tests.io.files import MALE, MISSING, NO_COPY, dropped, unphased, warned

FEMALE = 2
# Even-numbered people are male, and the X has the markers from 150 on.
STUDY, PANEL, LABELS, _ = files.make(chromosomes=("1", "2", "3", "X"), m=200, missing=0)
DIPLOID = replace(STUDY, calls=STUDY.diploid_calls)
ON_X = STUDY.chrom == "X"


def relabelled(data, **labels):
    return replace(data, chrom=np.array([labels.get(name, name) for name in data.chrom], object))


def test_males_may_be_written_in_both_ways_in_one_file(tmp_path):
    for diploid_males in (slice(0, 20), slice(0, 1)):
        merged = STUDY.copy()
        merged.calls[diploid_males] = DIPLOID.calls[diploid_males]
        genotypes = read_genotypes(files.vcf(merged, tmp_path / "s"))
        assert genotypes.sex.tolist() == STUDY.sex.tolist()
        np.testing.assert_array_equal(genotypes.calls, unphased(STUDY.calls))


def test_a_female_who_is_homozygous_by_chance_stays_female(tmp_path):
    few = STUDY.markers(np.arange(153))
    assert (np.ptp(few.calls[1::2, 150:], axis=2) == 0).all(axis=1).any()
    assert read_genotypes(files.vcf(few, tmp_path / "s")).sex.tolist() == STUDY.sex.tolist()


def test_one_man_alone_may_have_a_miscall(tmp_path):
    man = DIPLOID.people([0])
    man.calls[0, 170] = [0, 1]
    assert read_genotypes(files.vcf(man, tmp_path / "s")).sex.tolist() == [MALE]


def test_females_have_few_heterozygotes_among_rare_variants(tmp_path):
    data, *_ = files.make(chromosomes=("X",), m=2000, step=50_000, missing=0)
    data.calls[:, np.arange(2000) % 40 > 0] = 0
    genotypes = read_genotypes(files.vcf(replace(data, calls=data.diploid_calls), tmp_path / "s"))
    assert genotypes.sex.tolist() == data.sex.tolist()


@pytest.mark.parametrize(("person", "marker"), [(0, 7), (1, 7), (1, 160)])
def test_a_stray_haploid_call_is_missing(person, marker, tmp_path):
    data = STUDY.copy()
    data.calls[person, marker, 1] = NO_COPY
    genotypes = read_genotypes(files.vcf(data, tmp_path / "s"))
    data.calls[person, marker] = MISSING
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls))
    assert genotypes.sex.tolist() == STUDY.sex.tolist()
    assert warned(genotypes, f": 1 call of s{person}.")


def test_a_stray_diploid_call_among_haploid_ones_is_missing(tmp_path):
    data = STUDY.markers(~ON_X)
    data.calls[..., 1] = NO_COPY
    data.calls[3, 5] = [0, 1]
    genotypes = read_genotypes(files.vcf(data, tmp_path / "s"))
    data.calls[3, 5] = [MISSING, NO_COPY]
    np.testing.assert_array_equal(genotypes.calls, data.calls)


def test_many_haploid_calls_are_refused(tmp_path):
    data = STUDY.copy()
    data.calls[3, :150:3, 1] = NO_COPY
    with pytest.raises(InputError, match=r"s3 has one allele at 50 markers .* two at 100"):
        read_genotypes(files.vcf(data, tmp_path / "s"))


@pytest.mark.parametrize("codes", [("M", "F"), ("male", "Woman"), ("XY", "XX"), (1, 2)])
def test_sex_from_a_table(codes, tmp_path):
    rows = [(name, 50, codes[sex - 1]) for name, sex in zip(STUDY.ids, STUDY.sex, strict=True)]
    table = files.table(tmp_path / "sex.tsv", [("IID", "age", "Sex"), *rows[::-1]])
    path = files.vcf(DIPLOID.markers(np.arange(152)), tmp_path / "s")
    assert warned(read_genotypes(path), "give --sex")
    for given in (table, pd.read_csv(table, sep="\t")):
        genotypes = read_genotypes(path, sex=given)
        assert genotypes.sex.tolist() == STUDY.sex.tolist()
        np.testing.assert_array_equal(genotypes.calls, unphased(STUDY.calls[:, :152]))
        assert not genotypes.provenance.warnings


def test_a_table_of_sex_mends_the_genotype_file_but_may_not_be_ambiguous(tmp_path):
    wrong = replace(STUDY, sex=np.where(np.arange(40) == 3, MALE, STUDY.sex))
    path = files.bed(wrong, tmp_path / "s")
    genotypes = read_genotypes(path, sex=pd.DataFrame({"id": ["s3", "s4"], "sex": ["F", "M"]}))
    assert genotypes.sex.tolist() == STUDY.sex.tolist()
    assert warned(genotypes, "another sex than the genotype file for s3;")
    with pytest.raises(InputError, match="0 and 1, which do not say who is male"):
        read_genotypes(path, sex=pd.DataFrame({"id": STUDY.ids, "sex": STUDY.sex % 2}))


def test_the_traits_settle_what_the_x_leaves_open(tmp_path):
    sexes = np.where(STUDY.sex == MALE, "M", "F")
    traits = pd.DataFrame({"id": STUDY.ids, "y": np.arange(40) // 20, "sex": sexes})
    options = {"populations": 2, "outcome": "y"}
    few = files.vcf(DIPLOID.markers(np.arange(152)), tmp_path / "few")
    assert read_study(few, populations=2).genotypes.sex.tolist() != STUDY.sex.tolist()
    assert (
        read_study(few, phenotypes=traits, **options).genotypes.sex.tolist() == STUDY.sex.tolist()
    )

    traits.loc[[0, 1], "sex"] = ["F", "M"]
    swapped = read_study(files.vcf(DIPLOID, tmp_path / "s"), phenotypes=traits, **options)
    assert swapped.genotypes.sex.tolist() == STUDY.sex.tolist()
    assert warned(swapped, "another sex than the table of traits gives for s0, s1.")


def test_a_female_with_a_males_x_is_named(tmp_path):
    data = replace(STUDY, sex=np.where(np.arange(40) == 2, FEMALE, STUDY.sex))
    assert warned(read_genotypes(files.bed(data, tmp_path / "s")), "as if male: s2.")


def read_with_map_and_panel(study, panel, tmp_path, write=files.vcf, **options):
    labels = dict.fromkeys(study.chrom)
    return read_study(
        write(study, tmp_path / "study"),
        reference=write(panel, tmp_path / "panel"),
        reference_labels=LABELS,
        map=files.genetic_map(tmp_path / "map", "rfmix", labels),
        **options,
    )


@pytest.mark.parametrize("write", [files.vcf, files.bed])
@pytest.mark.parametrize(
    ("labels", "read_as"),
    [
        (("22", "23", "24", "25", "26"), ("22", "23", "24", "25", "26")),
        (("21", "22", "23", "24"), ("21", "22", "23", "24")),
        (("VII", "VIII", "X"), ("VII", "VIII", "X_autosome")),
    ],
)
def test_autosomes_that_have_the_labels_of_sex_chromosomes(labels, read_as, write, tmp_path):
    data, panel, *_ = files.make(chromosomes=[str(j) for j in range(len(labels))], m=60)
    chrom = np.repeat(np.array(labels, object), 60 // len(labels))
    data, panel = replace(data, chrom=chrom), replace(panel, chrom=chrom)
    for flag in (None, "none"):
        study = read_with_map_and_panel(data, panel, tmp_path, write, sex_chromosomes=flag)
        markers = study.genotypes.markers
        assert tuple(dict.fromkeys(markers.chrom)) == read_as
        np.testing.assert_array_equal(study.genotypes.calls, unphased(data.calls))
        np.testing.assert_allclose(markers.cm, files.true_cm(data.bp))
        assert warned(study, "--sex-chromosomes") == (flag is None)

    table = tmp_path / "freqs.tsv"
    rows = [(*site, 0.3, 99, 0.7, 99) for site in zip(chrom, data.bp, *data.alleles.T, strict=True)]
    files.table(table, [("chrom", "bp", "ref", "alt", "A", "A_n", "B", "B_n"), *rows])
    part = read_study(write(data, tmp_path / "study"), reference_freqs=table, region=labels[-1])
    assert set(part.genotypes.markers.chrom) == {read_as[-1]}


def test_plinks_codes_for_a_human_are_still_read(tmp_path):
    data = relabelled(DIPLOID, **{"2": "26", "3": "24", "X": "23"})
    data = replace(data, calls=data.calls.copy())
    data.calls[:, 50:150, 1] = data.calls[:, 50:150, 0]
    data.calls[1::2, 100:150] = MISSING
    for people in (np.arange(40), np.arange(1, 40, 2)):
        genotypes = read_genotypes(files.vcf(data.people(people), tmp_path / "s"))
        assert set(genotypes.markers.chrom) == {"1", "X"}
        assert len(dropped(genotypes)["on the Y or mitochondrial"]) == 100
        assert genotypes.sex.tolist() == STUDY.sex[people].tolist()


def test_a_last_autosome_numbered_23_is_pointed_out(tmp_path):
    data, *_ = files.make(chromosomes=("21", "22", "23"))
    assert warned(read_genotypes(files.vcf(data, tmp_path / "s")), "--sex-chromosomes none")
    path = files.bed(data, tmp_path / "s")
    with pytest.raises(InputError, match=r"20 of the 20 males.*--sex-chromosomes none"):
        read_genotypes(path)
    genotypes = read_genotypes(path, sex_chromosomes="none")
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls))


def test_a_sex_chromosome_with_another_number(tmp_path):
    expected = read_with_map_and_panel(STUDY, PANEL, tmp_path)
    dog, dog_panel = relabelled(STUDY, X="39"), relabelled(PANEL, X="39")
    for write in (files.vcf, files.bed):
        study = read_with_map_and_panel(dog, dog_panel, tmp_path, write, sex_chromosomes="39,40")
        files.assert_same(study, expected)

    unnamed = read_genotypes(files.bed(dog, tmp_path / "s"))
    assert warned(unnamed, "20 people have no heterozygote on it. If it is a sex chromosome")
    with pytest.raises(InputError, match="give --sex-chromosomes 39"):
        read_genotypes(files.vcf(dog, tmp_path / "s"))
    assert warned(read_genotypes(tmp_path / "s.bed", sex_chromosomes="38"), "no marker on")


def test_the_females_of_birds_have_one_z(tmp_path):
    birds = replace(relabelled(STUDY, **{"3": "W", "X": "Z"}), sex=MALE + FEMALE - STUDY.sex)
    genotypes = read_genotypes(files.bed(birds, tmp_path / "s"), sex_chromosomes=["Z", "W"])
    np.testing.assert_array_equal(genotypes.calls, unphased(STUDY.calls[:, STUDY.chrom != "3"]))
    assert warned(genotypes, "The Z is fitted and named as the X")


def test_the_x_of_a_nematode_is_a_sex_chromosome(tmp_path):
    data = relabelled(STUDY, **{"1": "I", "2": "IV", "3": "V"})
    assert read_genotypes(files.vcf(data, tmp_path / "s")).sex.tolist() == STUDY.sex.tolist()


@pytest.mark.parametrize("given", ["27,27", "1,2,3,4,5", "27,,28"])
def test_sex_chromosomes_that_make_no_sense(given, tmp_path):
    with pytest.raises(InputError, match="--sex-chromosomes has"):
        read_genotypes(files.bed(STUDY, tmp_path / "s"), sex_chromosomes=given)


def on_chromosomes(labels, each):
    """A study and a panel with so many markers on each chromosome, and no haploid calls."""
    study, panel, *_ = files.make(chromosomes=labels, m=each * len(labels), missing=0)
    return replace(study, calls=study.diploid_calls), replace(panel, calls=panel.diploid_calls)


@pytest.mark.parametrize("write", [files.vcf, files.bed])
def test_a_males_lone_heterozygote_is_missing(write, tmp_path):
    data = STUDY.markers(np.arange(175)).copy()
    data.calls[0, 160] = [0, 1]
    genotypes = read_genotypes(write(data, tmp_path / "s"))
    data.calls[0, 160] = [MISSING, NO_COPY]
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls))


@pytest.mark.parametrize("write", [files.vcf, files.bed])
def test_sex_is_judged_by_the_markers_that_selection_leaves_out_too(write, tmp_path):
    study, panel = on_chromosomes(("1", "X"), 100)
    options = {"reference": files.vcf(panel, tmp_path / "p"), "reference_labels": LABELS}
    first = read_study(write(study, tmp_path / "s"), max_markers=8, **options).genotypes
    assert first.sex.tolist() == study.sex.tolist()

    miscalled = first.markers.names[-1]
    study.calls[0, study.names == miscalled] = [0, 1]
    genotypes = read_study(write(study, tmp_path / "s"), max_markers=8, **options).genotypes
    assert genotypes.sex.tolist() == study.sex.tolist()
    assert genotypes.calls[0, -1].tolist() == [MISSING, NO_COPY]
    assert not warned(genotypes, "give --sex")


def test_a_number_for_unplaced_markers_does_not_make_the_human_x_an_autosome(tmp_path):
    data = relabelled(DIPLOID, **{"3": "99", "X": "23"})
    genotypes = read_genotypes(files.bed(data, tmp_path / "s"))
    np.testing.assert_array_equal(genotypes.calls, unphased(STUDY.calls))


def test_a_header_shows_the_species_of_a_file_with_one_chromosome(tmp_path):
    data, _ = on_chromosomes(("1",), 30)
    for label, other, read_as in [("23", "29", "23"), ("X", "XI", "X_autosome")]:
        path = files.vcf(relabelled(data, **{"1": label}), tmp_path / "s")
        path.write_text(path.read_text().replace("##FORMAT", f"##contig=<ID={other}>\n##FORMAT"))
        assert set(read_genotypes(path).markers.chrom) == {read_as}


def test_a_reference_shows_that_23_is_an_autosome(tmp_path):
    study, panel = on_chromosomes(("22", "23", "29"), 30)
    study = study.markers(np.arange(60))
    with pytest.raises(InputError, match="chromosome 23 is an autosome here"):
        read_with_map_and_panel(study, panel, tmp_path)
    read = read_with_map_and_panel(study, panel, tmp_path, sex_chromosomes="none")
    np.testing.assert_array_equal(read.genotypes.calls, unphased(study.calls))


def test_haploids_with_24_chromosomes_are_told_what_was_assumed(tmp_path):
    data, _ = on_chromosomes(("22", "23", "24"), 10)
    data.calls[..., 1] = NO_COPY
    assert warned(read_genotypes(files.vcf(data, tmp_path / "s")), "--sex-chromosomes none")


def test_stated_sexes_show_a_sex_chromosome_with_few_markers(tmp_path):
    data = relabelled(DIPLOID.markers(np.arange(155)), X="27")
    assert warned(read_genotypes(files.bed(data, tmp_path / "s")), "--sex-chromosomes 27.")


def test_advice_names_a_chromosome_as_the_file_does(tmp_path):
    path = files.vcf(relabelled(STUDY, **{"1": "VII"}), tmp_path / "s")
    with pytest.raises(InputError, match=r"give --sex-chromosomes X$"):
        read_genotypes(path)
    assert read_genotypes(path, sex_chromosomes="X").sex.tolist() == STUDY.sex.tolist()


def test_sex_chromosomes_in_the_wrong_order_are_pointed_out(tmp_path):
    path = files.bed(relabelled(STUDY, X="Z"), tmp_path / "s")
    assert warned(read_genotypes(path, sex_chromosomes="W,Z"), "no marker on W")


def test_new_people_are_told_to_name_the_fits_sex_chromosome(tmp_path):
    path = files.bed(relabelled(STUDY, X="27"), tmp_path / "s")
    fitted = read_genotypes(path, sex_chromosomes="27").markers
    assert warned(read_newcomers(fitted, path).genotypes, "give --sex-chromosomes 27 to use it")
    named = read_newcomers(fitted, path, sex_chromosomes="27").genotypes
    np.testing.assert_array_equal(named.calls, unphased(STUDY.calls))
    assert not named.provenance.warnings
