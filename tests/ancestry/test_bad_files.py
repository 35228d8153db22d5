"""Damaged and mismatched files of local ancestry are mended and counted, or refused by cause."""

import errno
import gzip
import resource
import signal
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from jaxmix import InputError
from jaxmix.io.bgzf import write_bgzf
from tests.ancestry import programs
from tests.ancestry.programs import LAYOUTS

TRUTH = programs.make()
NAMES = TRUTH.populations
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@every_layout
def test_a_file_that_is_cut_within_a_line_is_never_read_in_silence(layout, read, tmp_path):
    truth = programs.make(n_people=2, n_loci=2, chromosomes=("1",))
    path = layout.write(truth, tmp_path / "x")
    whole = path.read_bytes().rstrip()
    for size in [*range(0, len(whole), 37), *range(len(whole) - 9, len(whole))]:
        if b"\n" in whole[max(size - 1, 0) : size + 1]:
            continue
        path.write_bytes(whole[:size])
        # The last row is off this grid, so that its cells are never parsed.
        try:
            found = read(path, ancestries=NAMES, grid_cm=50)
        except InputError as error:
            assert path.name in str(error)
        else:
            assert "no line end" in found.warnings
            assert b"\t" not in whole[size:].partition(b"\n")[0]


@every_layout
def test_a_cut_gzip_is_refused(layout, read, tmp_path):
    path = layout.write(programs.make(n_loci=60), tmp_path / "x")
    path.write_bytes(gzip.compress(path.read_bytes())[:-12])
    with pytest.raises(InputError, match=f"{path.name}: the file is truncated"):
        read(tmp_path)


def test_a_bgzip_file_that_ends_between_blocks_is_refused(read, tmp_path):
    path = programs.flare(TRUTH, tmp_path / "x")
    write_bgzf(path, [path.read_bytes()])
    path.write_bytes(path.read_bytes()[:-28])
    with pytest.raises(InputError, match="closing block"):
        read(path)


@pytest.mark.parametrize(
    ("name", "line", "cells", "cause"),
    [
        ("rfmix msp", 4, {9: "3"}, "P1.1 has the ancestry code 3, but the key has only 0 to 2"),
        ("rfmix msp", 4, {9: "-1"}, "P1.1 has the ancestry code -1"),
        ("rfmix msp", 4, {9: "0.5"}, "P1.1 has the ancestry code 0.5"),
        ("rfmix msp", 4, {9: "AFR"}, "P1.1 has 'AFR' in place of a number"),
        ("rfmix msp", 4, {9: "1\t1"}, "too long: it has 17 columns where the header has 16"),
        ("rfmix msp", 4, {1: "1.5"}, "'1.5' in column 2 is not a position"),
        ("rfmix msp", 4, {2: "5"}, "ends before it begins"),
        ("rfmix msp", 4, {0: "NA"}, "the chromosome is missing"),
        ("rfmix msp", 1, {2: "NAT=3"}, "without a gap"),
        ("rfmix msp", 2, {8: "P0.1.0", 9: "P0.1.1"}, "duplicate sample ID 'P0.1'"),
        ("rfmix msp", 2, {9: "P2.1.1"}, "'P2.1.1' where 'P1.1.1' belongs"),
        ("rfmix fb", 5, {10: "0.5", 11: "0.2", 12: "0"}, "P1.1 has the probabilities 0.5, 0.2, 0"),
        ("rfmix fb", 5, {10: "1.5", 11: "-0.5", 12: "0"}, "must be from 0 to 1"),
        ("rfmix fb", 5, {10: "inf"}, "P1.1 has 'inf'"),
        ("rfmix fb", 2, {10: "P1.1:::hap1:::EUR"}, "each person's columns must be complete"),
        ("flare calls", 8, {10: "0|1:0:7"}, "P1.1 has the ancestry code 7"),
        ("flare calls", 8, {10: "0|1:0:x"}, "P1.1 has 'x'"),
        ("flare calls", 8, {8: "GT"}, "this record has no ancestry"),
        ("flare probabilities", 9, {10: "0|1:0:0:1,0:1,0"}, "P1.1 has 2 values in a field"),
        ("flare probabilities", 9, {10: "0|1:0:0:1,0,0:1,1,0"}, "1, 1, 0 for haplotype 2"),
    ],
)
def test_a_bad_cell_is_refused_with_its_line(name, line, cells, cause, read, tmp_path):
    path = LAYOUTS[name].write(TRUTH, tmp_path / "x")
    programs.set_cells(path, line, cells)
    with pytest.raises(InputError) as refusal:
        read(path)
    assert str(refusal.value).startswith(f"{path}, line {line}: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("id\tAFR\tEUR\nP0\t0.2\t0.8\n", "does not begin like a file of local ancestry"),
        ("\0\1\2\3" * 9, "binary file"),
        ("#Subpopulation order/codes: A=0\tB=1\n", "the line that names the people is missing"),
        ("#Subpopulation order/codes: A=0\tB=1\n#chm\tspos\te\ts\te\tn\tP.0\tP.1\n", "no rows"),
        (
            "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tP0\n"
            "1\t5\t.\tA\tG\t.\t.\t.\tGT\t0|1\n",
            "this VCF has no local ancestry",
        ),
    ],
)
def test_a_file_of_something_else_is_refused(text, cause, read, tmp_path):
    (tmp_path / "x.msp.tsv").write_text(text)
    programs.msp(TRUTH, tmp_path / "sound.msp.tsv")
    for path in tmp_path / "x.msp.tsv", tmp_path:
        with pytest.raises(InputError, match=f"x.msp.tsv: .*{cause}"):
            read(path)


def test_paths_with_no_ancestry_are_refused(read, tmp_path):
    xr.Dataset({"tau": ("draw", [1.0])}).to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="no local ancestry is here"):
        read(tmp_path)
    with pytest.raises(InputError, match="has no copies of ancestry"):
        read(tmp_path / "draws.nc")
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.msp.tsv")


def test_a_file_that_lost_its_key_needs_the_names(read, tmp_path):
    path = programs.msp(TRUTH, tmp_path / "x")
    assert "--ancestries is not used" in read(path, ancestries=["A", "B", "C"]).warnings
    path.write_text(path.read_text().partition("\n")[2])
    with pytest.raises(InputError, match="--ancestries"):
        read(path)
    assert_array_equal(read(path, ancestries=NAMES).copies, TRUTH.called_copies)


def test_tractors_files_must_be_a_whole_set(read, tmp_path):
    first, second, third = programs.tractor(TRUTH, tmp_path / "x")
    with pytest.raises(InputError, match="has 3 files, one for each ancestry, but the ancestries"):
        read(first, ancestries=["AFR", "EUR"])

    whole = second.read_text()
    second.write_text("".join(whole.splitlines(keepends=True)[:-2]))
    with pytest.raises(InputError, match=r"anc1\.hapcount\.txt: it ends before line 12 of x\.anc0"):
        read(first)
    second.write_text(whole.replace("\t2000000\t", "\t2000001\t"))
    with pytest.raises(InputError, match="line 3: the position is not that in line 3"):
        read(first)
    second.write_text(whole.replace("P0", "Q0"))
    with pytest.raises(InputError, match="its people are not those of"):
        read(first)

    second.write_text(whole)
    dosage = third.rename(tmp_path / "x.anc2.dosage.txt")
    with pytest.raises(InputError, match="sum to 2; if there are more than 2 ancestries"):
        read(first)
    with pytest.raises(InputError, match="dosage of an allele"):
        read(dosage)
    with pytest.raises(InputError, match="only its name can say what it holds"):
        read(second.rename(tmp_path / "EUR.txt"))
    with pytest.raises(InputError, match=r"x\.anc1\.hapcount\.txt is not beside it"):
        read(first)


def test_a_lanc_file_must_have_every_person_and_snp(read, tmp_path):
    path = programs.lanc(TRUTH, tmp_path / "x.lanc")
    with pytest.raises(InputError, match="code 2, but --ancestries has only AFR, EUR"):
        read(path, ancestries=["AFR", "EUR"])
    sizes, _, *others = path.read_text().splitlines()
    for lines, cause in [
        ([sizes, *others], "lines for 4 people where its first line says 5"),
        (["12 4", *others], "4 people, but the psam file beside it has 5"),
        (["11 5", *["11:00"] * 5], "11 SNPs, but the pvar file beside it has 12"),
        ([sizes, "7:01", *others], "line 2: the tracts end at SNP 7 of 12"),
        ([sizes, "7:01 3:00 12:11", *others], "line 2: the tracts are out of order"),
    ]:
        path.write_text("\n".join(lines))
        with pytest.raises(InputError, match=cause):
            read(path)
    path.with_suffix(".psam").unlink()
    with pytest.raises(InputError, match=r"x\.psam is not beside it"):
        read(path)


def test_only_those_who_are_in_every_file_are_kept(read, tmp_path):
    first = programs.msp(TRUTH.on("1").people([0, 1, 2, 3]), tmp_path / "1")
    found = read(first, programs.msp(TRUTH.on("2").people([4, 3, 0, 1]), tmp_path / "2"))
    assert found.ancestry.ids.tolist() == ["P0.1", "P1.1", "P3.1"]
    assert_array_equal(found.copies, TRUTH.called_copies[[0, 1, 3]])
    assert found.provenance.dropped[0].names == ("P2.1", "P4.1")
    assert "only the 3 who are in all were kept" in found.warnings


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (TRUTH.on("2").people([4]), "include none of those in the files before it"),
        (TRUTH.on("2").renumbered([0, 1]), "its ancestries are AFR, EUR, but those of"),
        (TRUTH.loci(slice(4, 12)), "a region of chromosome 1 .* give only one"),
        (TRUTH.on("1").people([4]), "they have different people, so merge them"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(other, cause, read, tmp_path):
    first = programs.msp(TRUTH.on("1").people([0, 1]), tmp_path / "first")
    with pytest.raises(InputError, match=f"second: .*{cause}"):
        read(first, programs.msp(other, tmp_path / "second"))


def test_the_x_may_not_be_given_under_both_its_names(read, tmp_path):
    path = programs.msp(programs.make(chromosomes=("23", "X")), tmp_path / "x")
    with pytest.raises(InputError, match="a region of chromosome X"):
        read(path)


def test_joined_files_must_have_one_header_and_no_region_twice(read, tmp_path):
    start = programs.msp(TRUTH.on("1"), tmp_path / "x").read_text()
    for other, cause in [
        (TRUTH.on("2").renumbered([1, 0, 2]), "line 9: a second header"),
        (TRUTH.on("2").people([1, 0, 2, 3, 4]), "line 10: a second header"),
        (TRUTH.loci(slice(3, 12)), "chromosome 1 from 4,000,000 to 6,000,000 bp twice"),
    ]:
        path = programs.msp(other, tmp_path / "x")
        path.write_text(start + path.read_text())
        with pytest.raises(InputError, match=cause):
            read(path)


@every_layout
def test_rows_are_sorted_and_a_repeated_position_is_dropped(layout, read, tmp_path):
    shuffled = TRUTH.loci([7, 3, 3, 11, 0, 5, 6, 1, 10, 4, 2, 9, 8])
    found = read(layout.write(shuffled, tmp_path / "x"), ancestries=NAMES)
    assert_allclose(found.copies, layout.copies(TRUTH), atol=1e-6)
    assert "sorted by position" in found.notes
    assert found.provenance.dropped[0].names == ("1:4000000",)


def test_a_file_with_no_calls_at_all_is_refused(read, tmp_path):
    path = programs.fb(replace(TRUTH, probabilities=np.nan * TRUTH.probabilities), tmp_path / "x")
    with pytest.raises(InputError, match="every call of ancestry is missing"):
        read(path)


def test_a_full_disk_is_not_blamed_on_the_input(read, tmp_path):
    path = programs.fb(programs.make(n_people=50, n_loci=20), tmp_path / "x")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError) as failure:
            read(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert failure.value.errno == errno.EFBIG
