"""Genotypes that cannot be what they seem."""

import bz2
import gzip
import lzma
from dataclasses import replace

import numpy as np
import pytest

from jaxmix import InputError, Study, read_genotypes, read_study
from tests.io import files, vcf_fields
from tests.io.files import MISSING, NO_COPY, dropped, unphased, warned

STUDY, PANEL, LABELS, FREQS = files.make(m=300, missing=0)
FEW = STUDY.markers(np.arange(0, 300, 5))
SHAPE = STUDY.calls.shape[:2]
WITH_FIELDS = [vcf_fields.vcf, vcf_fields.undeclared_vcf, vcf_fields.bcf, vcf_fields.vcz]


def with_missing(data, where):
    return replace(data, calls=np.where(where[..., None], MISSING, data.calls).astype(np.int8))


def with_panel(path, tmp_path, **options):
    panel = files.vcf(PANEL, tmp_path / "panel")
    return read_study(path, reference=panel, reference_labels=LABELS, **options)


@pytest.mark.parametrize("write", WITH_FIELDS)
@pytest.mark.parametrize(
    ("field", "none", "some"), [("DP", "0", "9"), ("AD", "0,0", "0,9"), ("PL", "0,0,0", "0,9,90")]
)
def test_calls_with_no_reads_are_missing(write, field, none, some, tmp_path):
    unread = np.zeros(SHAPE, bool)
    unread[:3, ::4] = True
    written = replace(STUDY, calls=np.where(unread[..., None], 0, STUDY.calls))
    path = write(written, tmp_path / "s", by_call={field: np.where(unread, none, some)})

    genotypes = read_genotypes(path)
    np.testing.assert_array_equal(genotypes.calls, unphased(with_missing(STUDY, unread).calls))
    assert warned(genotypes, "no reads (their DP, AD or PL is 0): 225 calls of s0, s1, s2.")
    assert warned(read_genotypes(path, samples=STUDY.ids[2:]), ": 75 calls of s2.")


@pytest.mark.parametrize(
    "by_call",
    [
        {"DP": np.eye(*SHAPE, dtype=int), "DS": np.ones(SHAPE, int)},  # imputed from few reads
        {"DP": np.full(SHAPE, ".")},
        {"DP": np.zeros(SHAPE, int)},  # a filler
    ],
)
def test_depth_that_says_nothing_is_passed_over(by_call, tmp_path):
    data = STUDY.copy()
    data.calls[0, :, 1] = 1  # so that someone carries ALT at each marker
    genotypes = read_genotypes(vcf_fields.vcf(data, tmp_path / "s", by_call=by_call))
    np.testing.assert_array_equal(genotypes.calls, unphased(data.calls))
    assert not genotypes.provenance.warnings


@pytest.mark.parametrize("write", WITH_FIELDS)
def test_phase_must_hold_along_a_chromosome(write, tmp_path):
    by_chromosome = np.broadcast_to(STUDY.chrom.astype(int), SHAPE).astype(str).astype(object)
    homozygous = STUDY.calls[..., 0] == STUDY.calls[..., 1]
    sets = np.where(homozygous, ".", by_chromosome)
    whole = write(STUDY, tmp_path / "whole", bar="|", by_call={"PS": sets})
    np.testing.assert_array_equal(read_genotypes(whole, phased=True).calls, STUDY.calls)

    sets[7, 150:200] = "99"
    broken = write(STUDY, tmp_path / "broken", bar="|", by_call={"PS": sets})
    with pytest.raises(InputError, match=r"s7 starts another phase set \(PS\) .* chromosome 2"):
        read_genotypes(broken, phased=True)
    np.testing.assert_array_equal(read_genotypes(broken).calls, unphased(STUDY.calls))


@pytest.mark.parametrize("write", [files.vcf, files.bcf, files.pgen, files.vcz])
@pytest.mark.parametrize(("layout", "alt", "other"), [("{},<NON_REF>", 1, 2), ("*,{}", 2, 1)])
def test_alleles_that_name_no_sequence_are_left_out(write, layout, alt, other, tmp_path):
    data = replace(STUDY.copy(), calls=np.where(STUDY.calls == 1, alt, 0))
    data.alleles[:, 1] = [layout.format(label) for label in data.alleles[:, 1]]
    data.calls[4, 9] = [0, other]
    study = with_panel(write(data, tmp_path / "s"), tmp_path)

    expected = STUDY.copy()
    expected.calls[4, 9] = MISSING
    files.assert_same(study, with_panel(files.vcf(expected, tmp_path / "plain"), tmp_path))
    assert len(study.genotypes.markers) == 300
    assert warned(study, "names no sequence: 1 call of s4.")


@pytest.mark.parametrize("declares_contigs", [True, False])
@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("|0|1", r"the call \|0\|1 of s0 at 2:\d+ starts with a phase mark"),
        ("A/G", r"'A/G' of s0 at 2:\d+ is not a call"),
        ("0/x", r"'0/x' of s0 at 2:\d+ is not a call"),
    ],
)
def test_a_call_that_cannot_be_parsed_is_named(declares_contigs, call, message, tmp_path):
    lines = files.vcf(STUDY, tmp_path / "s").read_text().splitlines()
    lines = [line for line in lines if declares_contigs or not line.startswith("##contig")]
    row = next(row for row, line in enumerate(lines) if line.startswith("2\t"))
    fields = lines[row].split("\t")
    lines[row] = "\t".join([*fields[:9], call, *fields[10:]])
    (tmp_path / "s.vcf").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=f"line {row + 1}: {message}"):
        read_genotypes(tmp_path / "s.vcf")


VARIANTS_ONLY = with_missing(STUDY, STUDY.copies == 0)


@pytest.mark.parametrize("write", [files.vcf, files.bed])
def test_a_file_of_variants_only_is_named(write, tmp_path):
    path = write(VARIANTS_ONLY.swapped(np.arange(300) % 3 == 0), tmp_path / "s")
    assert warned(read_genotypes(path), "next to no call is 0/0")
    with pytest.raises(InputError, match=r"poorly called.*next to no call is 0/0"):
        with_panel(
            path, tmp_path, select="on", snps=STUDY.names[(STUDY.copies == 0).sum(axis=0) > 4]
        )


def test_variants_only_in_a_panel_or_in_some_people(tmp_path):
    panel = files.vcf(with_missing(PANEL, PANEL.copies == 0), tmp_path / "thin")
    study = read_study(files.vcf(STUDY, tmp_path / "s"), reference=panel, reference_labels=LABELS)
    assert warned(study, "thin.vcf: next to no call is 0/0")

    merged = STUDY.copy()
    merged.calls[:2] = VARIANTS_ONLY.calls[:2]
    assert warned(read_genotypes(files.vcf(merged, tmp_path / "m")), "no call of s0, s1 is 0/0")


def test_calls_that_are_missing_at_random_earn_no_warning(tmp_path):
    data, *_ = files.make(m=300, missing=0.5)
    assert not read_genotypes(files.vcf(data, tmp_path / "s")).provenance.warnings


def test_inbred_lines_are_named(tmp_path):
    lines = replace(STUDY, calls=STUDY.calls[..., [0, 0]])
    path = files.vcf(lines, tmp_path / "lines")
    for result in (read_genotypes(path), with_panel(path, tmp_path)):
        assert sum("Write inbred lines haploid" in text for text in result.provenance.warnings) == 1
    from_arrays = Study.from_arrays(
        lines.copies, chrom=STUDY.chrom, cm=STUDY.bp / 1e6, populations=2
    )
    assert warned(from_arrays, "Heterozygotes are all but absent")

    haploid = STUDY.copy()
    haploid.calls[..., 1] = NO_COPY
    assert not warned(with_panel(files.vcf(haploid, tmp_path / "haploid"), tmp_path), "inbred")

    mixed = STUDY.copy()
    mixed.calls[5:7] = lines.calls[5:7]
    assert warned(with_panel(files.vcf(mixed, tmp_path / "mixed"), tmp_path), "absent in s5, s6,")


def test_unadmixed_people_at_fixed_differences_are_not_inbred():
    """They are homozygous throughout, as is many a whole chromosome of a hybrid."""
    rng = np.random.default_rng(0)
    share = np.r_[np.zeros(15), np.ones(15), np.full(30, 0.5)]
    ancestry = rng.binomial(2, share[:, None], (60, 6))
    study = Study.from_arrays(
        np.repeat(ancestry, 40, axis=1),
        chrom=np.repeat(np.arange(1, 7), 40),
        cm=np.tile(np.arange(40), 6),
        fixed_freqs=np.tile([0.001, 0.999], (240, 1)),
    )
    assert not study.provenance.warnings


def counts_table(path, heading=("ID",), missing=None):
    rows = [[name, *copies] for name, copies in zip(STUDY.ids, STUDY.copies, strict=True)]
    if missing is not None:
        rows[3][5] = missing
    return files.table(path, [[*heading, *STUDY.names], *rows])


@pytest.mark.parametrize("name", ["counts.txt", "counts.str"])
@pytest.mark.parametrize("heading", [("ID",), ()])
@pytest.mark.parametrize("missing", [None, "NA", -9])
def test_allele_counts_are_not_taken_for_haploid_alleles(name, heading, missing, tmp_path):
    with pytest.raises(InputError, match=r"allele counts \(0, 1 and 2\)"):
        read_genotypes(counts_table(tmp_path / name, heading, missing))


def test_allele_counts_with_a_locus_file(tmp_path):
    loci = files.loci(STUDY, tmp_path / "loci")
    with pytest.raises(InputError, match="allele counts"):
        read_genotypes(counts_table(tmp_path / "counts.txt"), loci=loci)

    # A haploid's alleles are 1 and 2, and 0 is missing.
    data, *_ = files.make(m=300, missing=0.15)
    data.calls[..., 1] = NO_COPY
    genotypes = read_genotypes(files.admixmap(data, tmp_path / "haploid"), loci=loci)
    np.testing.assert_array_equal(genotypes.calls, data.calls)


@pytest.mark.parametrize(
    "options", [{}, {"distances": False}, {"distances": False, "one_row": True}]
)
def test_structure_is_known_by_its_layout_under_any_name(options, tmp_path):
    path = files.structure(STUDY, tmp_path / "s", **options).rename(tmp_path / "project_data")
    np.testing.assert_array_equal(read_genotypes(path).calls, unphased(STUDY.calls))


PED = "F s0 0 0 1 2" + " A C" * 9 + "\nF s1 0 0 2 1" + " A A" * 9 + "\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.ped.gz", PED, r"\.ped files are not read; convert it with plink2"),
        ("s.txt", PED, r"\.ped files are not read"),
        ("s.txt", "FID IID PAT MAT SEX PHENOTYPE a_A b_C\nF s0 0 0 1 2 0 1\n", r"\.raw tables"),
        ("s.traw", "CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\tF_s0\n1\ta\t0\t5\tA\tC\t2\n", r"\.traw"),
        ("s.geno", "0129\n2210\n", r"\.geno files are not read"),
        ("traits.tsv", "ID\tage\theight\ns0\t41\t170\ns1\t35\t182\n", "format is not recognised"),
        ("notes.txt", "Dear all,\nthe data are attached.\n", "format is not recognised"),
    ],
)
def test_other_formats_are_named_or_refused(name, text, message, tmp_path):
    path = tmp_path / name
    path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    with pytest.raises(InputError, match=message):
        read_genotypes(path)


FILTERS = np.array(["PASS", ".", "PASS;GENOTYPED"] * 100, dtype=object)
FILTERS[[3, 8]] = "LowQual"
R2 = np.array(["0.95", ".", "0.8"] * 100, dtype=object)
R2[[8, 20, 21]] = "0.3"


@pytest.mark.parametrize("write", [*WITH_FIELDS, vcf_fields.pgen])
@pytest.mark.parametrize("key", ["R2", "DR2", "INFO"])
def test_filter_and_imputation_quality_are_honoured_or_said_to_be_ignored(write, key, tmp_path):
    path = write(STUDY, tmp_path / "s", filters=FILTERS, info={key: R2})
    everything = read_genotypes(path)
    assert len(everything.markers) == 300
    assert warned(everything, "FILTER is ignored, and 2 of the 300 markers in use failed it")
    assert warned(everything, "imputation quality is ignored, and 3 of the 300")

    sound = read_genotypes(path, pass_only=True, min_imputation_r2=0.8)
    assert dropped(sound) == {
        "failed FILTER": {"snp3", "snp8"},
        "below --min-imputation-r2": {"snp20", "snp21"},
    }
    kept = np.delete(STUDY.calls, [3, 8, 20, 21], axis=1)
    np.testing.assert_array_equal(sound.calls, unphased(kept))
    assert not sound.provenance.warnings
    assert not read_genotypes(path, region="2").provenance.warnings


def test_the_filters_of_quality_reach_the_panel(tmp_path):
    study = files.bed(STUDY, tmp_path / "s")
    panel = vcf_fields.vcf(PANEL, tmp_path / "panel", filters=FILTERS)
    options = {"reference": panel, "reference_labels": LABELS}
    assert warned(read_study(study, **options), "panel.vcf: FILTER is ignored")

    passed = read_study(study, pass_only=True, **options)
    assert dropped(passed) == {"failed FILTER in the reference": {"snp3", "snp8"}}
    expected = read_study(study, snps=np.delete(STUDY.names, [3, 8]).tolist(), **options)
    files.assert_same(passed, expected)


def test_a_filter_with_nothing_to_go_by_says_so(tmp_path):
    path = files.bed(STUDY, tmp_path / "s")
    genotypes = read_genotypes(path, pass_only=True, min_imputation_r2=0.5)
    assert warned(genotypes, "--pass-only drops nothing")
    assert warned(genotypes, "--min-imputation-r2 drops nothing")
    with pytest.raises(InputError, match="from 0 to 1"):
        read_genotypes(path, min_imputation_r2=80)


@pytest.mark.parametrize("compression", [lzma, bz2])
def test_a_vcf_in_another_compression_is_named(compression, tmp_path):
    path = tmp_path / "packed.vcf"
    path.write_bytes(compression.compress(files.vcf(FEW, tmp_path / "s").read_bytes()))
    with pytest.raises(InputError, match=r"compressed with (xz|bzip2) is not read"):
        read_genotypes(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_that_lacks_a_name_gives_nobody_anothers_calls(pack, tmp_path):
    path = files.vcf(FEW, tmp_path / "s")
    path.write_bytes(pack(path.read_bytes().replace(b"\ts3\t", b"\t")))
    with pytest.raises(InputError, match="line 7: it has 40 calls, but the #CHROM line names 39"):
        read_genotypes(path)


@pytest.mark.parametrize("write", [vcf_fields.vcf, vcf_fields.undeclared_vcf])
@pytest.mark.parametrize(("field", "of_ref", "other"), [("AD", "0", "9"), ("PL", "0,.,.", "9,0,9")])
def test_a_lone_zero_is_no_lack_of_reads(write, field, of_ref, other, tmp_path):
    path = write(FEW, tmp_path / "s", by_call={field: np.where(FEW.copies == 0, of_ref, other)})
    np.testing.assert_array_equal(read_genotypes(path).calls, unphased(FEW.calls))


@pytest.mark.parametrize("codes", [(1, 2, 3), (-1, 0, 1), (11, 12, 22), ("0101", "0102", "0202")])
def test_other_codes_for_genotypes_are_not_taken_for_haploid_alleles(codes, tmp_path):
    rows = np.column_stack([FEW.ids, np.array(codes)[FEW.copies]])
    with pytest.raises(InputError, match="format is not recognised"):
        read_genotypes(files.table(tmp_path / "s.txt", [FEW.names, *rows]))


def test_allele_counts_with_nine_for_missing(tmp_path):
    with pytest.raises(InputError, match="allele counts"):
        read_genotypes(counts_table(tmp_path / "counts.str", missing=9))


@pytest.mark.parametrize("n_thin", [10, 36])
def test_a_batch_of_variants_only_at_few_markers(n_thin, tmp_path):
    thin = (np.arange(40) < n_thin)[:, None] & (FEW.copies == 0)
    genotypes = read_genotypes(files.vcf(with_missing(FEW, thin), tmp_path / "s"))
    assert warned(genotypes, "merging files of variants only")


def test_variants_only_of_one_person_or_of_haploids(tmp_path):
    person = STUDY.people([0])
    assert not read_genotypes(files.vcf(person, tmp_path / "s")).provenance.warnings
    path = files.vcf(person.markers(person.copies[0] > 0), tmp_path / "s")
    assert warned(read_genotypes(path), "no call of s0 is 0/0")

    haploid = with_missing(FEW, FEW.calls[..., 0] == 0)
    haploid.calls[..., 1] = NO_COPY
    assert warned(read_genotypes(files.vcf(haploid, tmp_path / "s")), "variants only")


def test_ancestry_that_leaves_no_reference_homozygote_is_not_variants_only(tmp_path):
    data, *_ = files.make(m=300, missing=0.2)
    data.calls[:3, :, 0] = np.where(data.calls[:3, :, 0] < 0, MISSING, 1)  # backcrosses
    assert not read_genotypes(files.vcf(data, tmp_path / "s")).provenance.warnings


def test_a_study_of_only_unadmixed_people_is_not_inbred(tmp_path):
    _, unadmixed, *_ = files.make(m=600, fst=0.98)
    assert not read_genotypes(files.vcf(unadmixed, tmp_path / "s")).provenance.warnings


def test_haploid_structure_may_have_minus_one_for_missing(tmp_path):
    data, *_ = files.make(m=60, missing=0.1)
    rows = np.column_stack([data.ids, data.calls[..., 0]])
    genotypes = read_genotypes(files.table(tmp_path / "s.txt", [data.names, *rows]))
    np.testing.assert_array_equal(genotypes.calls[..., 0], data.calls[..., 0])
