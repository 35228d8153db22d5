"""Genotypes in every format: whole, unusual and damaged."""

import shutil
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from jaxmix import InputError, read_genotypes, read_study
from tests.io import files
from tests.io.files import assert_same, dropped, noted, unphased, warned

PHASED_FILES = [files.vcf, files.gzipped, files.bgzipped, files.bcf, files.pgen]
PHASED = [*PHASED_FILES, files.vcz]  # a Zarr store is a folder
STUDY, PANEL, LABELS, FREQS = files.make(chromosomes=("1", "2", "X"), m=150)


def autosomes():
    """A copy of STUDY without the X, which a test may change."""
    return STUDY.markers(np.arange(100))


@pytest.mark.parametrize("write", [files.bed, *PHASED])
def test_every_format_gives_the_written_study(write, tmp_path):
    study = read_study(
        write(STUDY, tmp_path / "study"),
        reference=write(PANEL, tmp_path / "panel"),
        reference_labels=LABELS,
        map=files.genetic_map(tmp_path / "map"),
    )
    markers = study.genotypes.markers
    assert study.ids.tolist() == STUDY.ids
    assert study.genotypes.sex.tolist() == STUDY.sex.tolist()
    assert markers.names.tolist() == STUDY.names.tolist()
    assert markers.chrom.tolist() == STUDY.chrom.tolist()
    assert markers.alleles == tuple(map(tuple, STUDY.alleles))
    assert markers.bp.tolist() == STUDY.bp.tolist()
    np.testing.assert_allclose(markers.cm, files.true_cm(STUDY.bp), atol=1e-9)
    np.testing.assert_array_equal(study.genotypes.calls, unphased(STUDY.calls))
    assert study.freqs.kind == "historic"
    assert study.populations == ("AFR", "EUR")
    for allele in (0, 1):
        counts = [(calls == allele).sum(axis=(0, 2)) for calls in np.split(PANEL.calls, 2)]
        np.testing.assert_array_equal(study.freqs.values[allele::2], np.transpose(counts))


def test_text_tables_give_the_same_study_as_plink(tmp_path):
    prior = files.prior_freqs(STUDY, FREQS, tmp_path / "prior", gametes=50)
    loci = files.loci(STUDY, tmp_path / "loci")
    expected = read_study(
        files.bed(STUDY, tmp_path / "s", files.true_cm(STUDY.bp)), prior_freqs=prior
    )
    tables = [
        files.admixmap(STUDY, tmp_path / "a"),
        files.structure(STUDY, tmp_path / "b", distances=False),
        files.structure(STUDY, tmp_path / "c", one_row=True, missing=0),
    ]
    for path in tables:
        assert_same(read_study(path, loci=loci, prior_freqs=prior), expected, alleles=False)


@pytest.mark.parametrize("one_row", [False, True])
def test_structure_takes_its_own_distances_or_a_plink_map(one_row, tmp_path):
    data = autosomes()
    expected = read_study(files.bed(data, tmp_path / "s", files.true_cm(data.bp)), populations=2)
    path = files.structure(data, tmp_path / "s", one_row)
    unmapped = read_study(path, populations=2)
    assert_same(unmapped, expected, alleles=False)
    assert warned(unmapped, "taken as cM")
    assert_same(read_study(path, populations=2, map=tmp_path / "s.bim"), expected, alleles=False)


def test_structure_microsatellites_are_numbered_by_length(tmp_path):
    rows = [
        ["a", "b"],
        ["x", 102, 1],
        ["x", 98, 1],
        ["y", -9, 2],
        ["y", -9, 1],
        ["z", 110, 2],
        ["z", 98, 2],
    ]
    genotypes = read_genotypes(files.table(tmp_path / "m.str", rows, " "))
    assert genotypes.markers.alleles == (("98", "102", "110"), ("1", "2"))
    assert genotypes.calls.tolist() == [[[0, 1], [0, 0]], [[-1, -1], [0, 1]], [[0, 2], [1, 1]]]
    assert np.isinf(genotypes.markers.loci.morgans).all()
    assert warned(genotypes, "unlinked")


@pytest.mark.skipif(
    not (shutil.which("plink2") and shutil.which("bcftools")), reason="needs plink2 and bcftools"
)
def test_files_that_plink_and_bcftools_write(tmp_path):
    data = autosomes()
    expected = read_genotypes(files.bgzipped(data, tmp_path / "s", "|"), phased=True)
    for command in (
        "plink2 --threads 1 --memory 700 --vcf s.vcf.gz --make-pgen vzs --out p",
        "plink2 --threads 1 --memory 700 --vcf s.vcf.gz --make-bed --out b",
        "bcftools view -Ob -o c.bcf s.vcf.gz",
        "bcftools index c.bcf",
        "bcftools index -t s.vcf.gz",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_array_equal(read_genotypes(tmp_path / "p", phased=True).calls, expected.calls)
    from_bed = read_genotypes(tmp_path / "b.fam")
    np.testing.assert_array_equal(from_bed.calls, unphased(expected.calls))
    assert from_bed.markers.alleles == expected.markers.alleles
    inside = (data.chrom == "2") & (data.bp >= 10e6) & (data.bp <= 20e6)
    for name in ("c.bcf", "s.vcf.gz"):
        region = read_genotypes(tmp_path / name, region="chr2:10-20Mb", phased=True)
        np.testing.assert_array_equal(region.calls, expected.calls[:, inside])
        assert noted(region, "index")


@pytest.mark.parametrize("write", PHASED)
def test_phase_is_used_only_when_present_and_asked_for(write, tmp_path):
    path = write(STUDY, tmp_path / "phased", "|")
    np.testing.assert_array_equal(read_genotypes(path, phased=True).calls, STUDY.calls)
    assert not read_genotypes(path).phased
    with pytest.raises(InputError, match="is not phased at snp"):
        read_genotypes(write(STUDY, tmp_path / "unphased"), phased=True)


def test_bed_has_no_phase(tmp_path):
    with pytest.raises(InputError, match="no phase"):
        read_genotypes(files.bed(STUDY, tmp_path / "s"), phased=True)


@pytest.mark.parametrize("write", [files.bed, files.vcf])
def test_one_file_a_chromosome(write, tmp_path):
    whole = read_study(write(STUDY, tmp_path / "all"), populations=2)
    everyone = np.arange(40)
    for label, people in (("X", everyone), ("2", everyone[::-1]), ("1", everyone)):
        chromosome = STUDY.markers(STUDY.chrom == label).people(people)
        suffix = write(chromosome, tmp_path / f"chr{label}").suffix
    assert_same(read_study(str(tmp_path / f"chr*{suffix}"), populations=2), whole)
    assert_same(
        read_study([tmp_path / f"chr{label}{suffix}" for label in "X21"], populations=2), whole
    )

    write(STUDY.markers(STUDY.chrom == "2").people(everyone[:-1]), tmp_path / "chr2")
    with pytest.raises(InputError, match=r"chr2.*in one only: s39"):
        read_genotypes(str(tmp_path / f"chr*{suffix}"))


def test_chromosome_names_and_a_males_x_may_be_written_either_way(tmp_path):
    expected = read_study(files.vcf(STUDY, tmp_path / "a"), populations=2)
    diploid = replace(STUDY, calls=STUDY.diploid_calls)
    for chrom in ("chr" + STUDY.chrom, np.where(STUDY.chrom == "X", "23", STUDY.chrom)):
        study = read_study(files.vcf(replace(diploid, chrom=chrom), tmp_path / "b"), populations=2)
        assert_same(study, expected)
        assert warned(study, "inferred from the X: 20 male, 20 female")


def test_a_heterozygous_male_is_named(tmp_path):
    data = replace(STUDY, sex=np.where(np.arange(40) == 3, files.MALE, STUDY.sex))
    # The line is that of the whole file, though the first two people are left out.
    with pytest.raises(InputError, match=r"s\.fam, line 4: s3 is male but heterozygous on the X"):
        read_genotypes(files.bed(data, tmp_path / "s"), samples=STUDY.ids[2:])


def test_other_species_keep_their_autosomes(tmp_path):
    data, *_ = files.make(chromosomes=("23", "24", "29"))
    assert (
        read_genotypes(files.bed(data, tmp_path / "s")).markers.chrom.tolist()
        == data.chrom.tolist()
    )


def test_duplicate_unsorted_and_unplaced_markers(tmp_path):
    data = autosomes()
    data.names[[5, 7]] = "twice"
    data.names[9] = "."
    data.bp[21] = data.bp[20]
    data.alleles[21] = data.alleles[20]
    data.bp[31] = data.bp[30]
    data.alleles[31] = (data.alleles[30, 0], "ACC")
    data.chrom[[40, 41, 42]] = "0", "MT", "Y"
    order = np.concatenate([np.arange(50, 100)[::-1], np.arange(50)])
    genotypes = read_genotypes(files.bed(data.markers(order), tmp_path / "s"))
    assert dropped(genotypes) == {
        "duplicate of another marker": {"snp21"},
        "several variants at one position": {"snp30", "snp31"},
        "no position": {"snp40"},
        "on the Y or mitochondrial": {"snp41", "snp42"},
    }
    kept = np.delete(np.arange(100), [21, 30, 31, 40, 41, 42])
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls[:, kept]))
    assert genotypes.markers.names[[5, 9]].tolist() == [f"twice@1:{data.bp[5]}", f"1:{data.bp[9]}"]


@pytest.mark.parametrize("write", [files.vcf, files.bcf, files.pgen, files.vcz])
def test_multiallelic_sites(write, tmp_path):
    data = autosomes()
    data.alleles[3] = ("A", "C,GT")
    data.calls[:3, 3] = [[0, 2], [2, 2], [1, 2]]
    path = write(data, tmp_path / "s")
    genotypes = read_genotypes(path)
    assert genotypes.markers.alleles[3] == ("A", "C", "GT")
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls))
    study = read_study(path, reference=files.bed(PANEL, tmp_path / "p"), reference_labels=LABELS)
    assert dropped(study) == {"more than two alleles": {"snp3"}}


def test_a_sample_with_no_calls_is_kept_and_named(tmp_path):
    data = autosomes()
    data.calls[7] = -1
    genotypes = read_genotypes(files.vcf(data, tmp_path / "s"))
    assert len(genotypes) == 40
    assert warned(genotypes, "No genotype is called in s7")


@pytest.mark.parametrize("write", [files.bed, *PHASED_FILES, files.structure])
@pytest.mark.parametrize("share", [0.6, 0.995])
def test_truncated_files_are_named_as_such(write, share, tmp_path, capfd):
    path = write(STUDY, tmp_path / "s")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"{path.name}.*truncated"):
        read_genotypes(path)
    assert not capfd.readouterr().err  # htslib has printed nothing of its own


@pytest.mark.parametrize(
    ("write", "suffix"),
    [(files.bed, ".fam"), (files.bed, ".bim"), (files.pgen, ".psam"), (files.pgen, ".pvar")],
)
def test_mismatched_or_incomplete_plink_sets(write, suffix, tmp_path):
    path = write(STUDY, tmp_path / "s")
    companion = path.with_suffix(suffix)
    all_but_the_last = companion.read_text().splitlines(keepends=True)[:-1]
    companion.write_text("".join(all_but_the_last))
    with pytest.raises(InputError, match="mismatched"):
        read_genotypes(path)
    companion.unlink()
    with pytest.raises(InputError, match=f"s{suffix} is not beside it"):
        read_genotypes(path)


@pytest.mark.parametrize("write", [files.bed, files.vcf, files.pgen, files.vcz, files.structure])
def test_duplicate_sample_ids(write, tmp_path):
    with pytest.raises(InputError, match="duplicate sample ID 's4'"):
        read_genotypes(write(replace(STUDY, ids=[*STUDY.ids[:-1], "s4"]), tmp_path / "s"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t0/1\t", "\t0/2\t", "beyond those in REF and ALT"),
        ("\t0/1\t", "\t0/257\t", "beyond those in REF and ALT"),
        ("\t0/1\t", "\t0/1/1\t", "3 alleles; the limit is 2"),
        ("\t0/1\t", "\t", "damaged at"),
        ("\t.\tGT\t", "\t.\tDS\t", "no GT field"),
        (
            "\t.\t.\t.\tGT",
            "," + ",".join("A" * n for n in range(2, 130)) + "\t.\t.\t.\tGT",
            "the limit is 127",
        ),
        ("\n2\t", "\n2\t17\n2\t", "is truncated"),
        ("\n2\t", "\n2 17 a A C\n2\t", "not separated by tabs"),
        ("##fileformat=VCFv4.2\n", "", "header is damaged"),
    ],
    ids=lambda value: value[:12],
)
def test_damaged_vcf(old, new, message, tmp_path):
    path = files.vcf(STUDY, tmp_path / "s")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_genotypes(path)


def test_a_vcf_made_by_hand(tmp_path):
    """It declares no contigs or fields, has Windows line ends, and ends with an empty line."""
    path = files.vcf(STUDY, tmp_path / "s")
    lines = [
        line
        for line in path.read_bytes().splitlines()
        if not line.startswith((b"##contig", b"##FORMAT"))
    ]
    path.write_bytes(b"\r\n".join([*lines, b"", b""]))
    np.testing.assert_array_equal(read_genotypes(path).calls, unphased(STUDY.calls))


def test_more_data_than_memory_is_refused_with_the_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: SimpleNamespace(available=1000, total=1000)
    )
    with pytest.raises(InputError, match=r"40 people at 150 markers need about .* GB"):
        read_genotypes(files.bed(STUDY, tmp_path / "s"))


def test_a_space_or_an_empty_cell_in_a_pvar_file_shifts_no_column(tmp_path):
    data = autosomes()
    data.names[[2, 3]] = "two words", ""
    markers = read_genotypes(files.pgen(data, tmp_path / "s")).markers
    assert markers.names[[2, 3]].tolist() == ["two words", f"1:{data.bp[3]}"]
    assert markers.alleles == tuple(map(tuple, data.alleles))
