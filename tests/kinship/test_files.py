import gzip
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError
from jaxmix.data.provenance import Log
from jaxmix.kinship import gcta, listing, text
from jaxmix.kinship.files import read_kinship
from tests.kinship.pedigrees import array_freqs, as_dict, simulate_cohort, write_bed

IDS = np.array(["a", "b", "c", "d"])
RELATED = {(0, 1): 0.2512, (1, 2): 0.1234}
GRM = np.array([[1.02, 0, 0, 0], [0.5024, 1, 0, 0], [0.03, 0.2468, 0.98, 0], [-0.02, 0, 0.08, 1]])


def read(source, ids=IDS):
    log = Log()
    kinship = read_kinship(source, ids, log)
    return kinship, " ".join(log.provenance.warnings), " ".join(log.provenance.notes)


@pytest.fixture
def write(tmp_path):
    """Writes lines that are separated by bars, with tabs for their spaces."""

    def write(lines, name="kinship.txt"):
        (tmp_path / name).write_text(lines.replace(" ", "\t").replace("|", "\n") + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def grm(tmp_path, write):
    """One matrix in each of GCTA's formats. Returns their prefix."""
    write("F1 a|F1 b|F2 c|F3 d", "g.grm.id")
    lower = list(zip(*np.tril_indices(4), strict=True))
    GRM[np.tril_indices(4)].astype("<f4").tofile(tmp_path / "g.grm.bin")
    write("|".join(f"{i} {j} {GRM[i, j]}" for i, j in lower if GRM[i, j] > 0.05), "g.grm.sp")
    lines = "".join(f"{i + 1}\t{j + 1}\t1.0e+04\t{GRM[i, j]:e}\n" for i, j in lower)
    (tmp_path / "g.grm.gz").write_bytes(gzip.compress(lines.encode()))
    return tmp_path / "g"


@pytest.mark.parametrize(
    "lines",
    [
        "id1 id2 kinship|b a 0.2512|b c 0.1234|a d 0.01|c d -0.2",
        "#IID1 IID2 NSNP HETHET IBS0 KINSHIP|b a 9 0.1 0 0.2512|c b 9 0.1 0 0.1234",
        "FID1 ID1 FID2 ID2 IBD1Seg IBD2Seg PropIBD InfType|F a F b 1 0 0.5024 PO|F b G c 0.5 0 0.2468 2nd",
        "FID1 IID1 FID2 IID2 RT EZ PI_HAT|F a F b OT NA 0.5024|F b G c UN NA 0.2468",
        "ID1 ID2 Value|a a 1|b b 1|a b 0.5024|b c 0.2468",
        "a a 0.5|a b 0.2512|b c 0.1234",
        '"ID1","ID2","kin"|"1","a","b",0.2512|"2","b","c",0.1234',
        ",left,right,kinship|0,a,b,0.2512|1,b,c,0.1234",
        "A;B;Relationship|a;b;0,5024|b;c;0,2468",
        "F a F b 0.2512|F b G c 0.1234|F a F a 0.5",
    ],
)
def test_tables_of_every_layout(write, lines):
    kinship, warnings, notes = read(write(lines))
    assert as_dict(kinship) == pytest.approx(RELATED)
    assert kinship.own.tolist() == [0.5] * 4
    assert not warnings
    assert "is taken to hold" in notes


@pytest.mark.parametrize(
    ("lines", "sibs", "warning"),
    [
        ("a b 0.25|b c 0.125", 0.25, "to hold kinship"),
        ("a b 0.5|b c 0.25", 0.25, "to hold twice"),
        ("id1 id2 kinship|a b 0.5|a a 1", 0.25, "its header says otherwise"),
        ("id1 id2 kinship|a b 0.5|c d 1", 0.25, "its header says otherwise"),
        ("id1 id2 kinship|a b 0.5|c d 0.5", 0.5, "name the column relationship"),
    ],
)
def test_a_doubtful_scale_is_a_warning(write, lines, sibs, warning):
    kinship, warnings, _ = read(write(lines))
    assert as_dict(kinship)[0, 1] == sibs
    assert warning in warnings


@pytest.mark.parametrize("ending", [".kin", ".kin0"])
def test_kings_two_files_are_read_together(write, ending):
    files = {
        ".kin": write("FID ID1 ID2 N_SNP Phi Kinship|F a b 9 0 0.2512|G c d 9 0.25 0", "king.kin"),
        ".kin0": write("FID1 ID1 FID2 ID2 N_SNP Kinship|F b G c 9 0.1234|F a G c 9 0", "king.kin0"),
    }
    kinship, warnings, _ = read(files[ending], np.array(["F_a", "F_b", "G_c", "G_d"]))
    assert (as_dict(kinship), warnings) == (RELATED, "")

    path = files.pop(ending)
    files.popitem()[1].unlink()
    assert "has only the pairs" in read(path)[1]
    path.write_text(path.read_text()[:-1])
    assert "ends within a line" in read(path)[1]


@pytest.mark.parametrize("ending", [".grm.bin", ".grm.gz", ".grm.sp", ".grm.id", ""])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_gctas_formats(grm, ending, in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(gcta, "_VALUES_AT_ONCE", 4)
        monkeypatch.setattr(text, "_MOST_LINES_READ_WHOLE", 2)
        monkeypatch.setattr(text, "_LINES_AT_ONCE", 3)
        monkeypatch.setattr(listing, "_ENTRIES_HELD_WHOLE", 0)
    kinship, warnings, notes = read(f"{grm}{ending}", np.array(["c", "b", "a", "d", "e"]))
    assert as_dict(kinship) == pytest.approx({(1, 2): 0.2512, (0, 1): 0.1234})
    assert kinship.own == pytest.approx([0.49, 0.5, 0.51, 0.5, 0.5])
    assert "lacks 1 person of the study" in warnings
    if ending in (".grm.bin", ".grm.gz"):
        assert "1 negative value, and 2 under" in notes


def test_a_long_table_is_streamed_with_its_line_numbers(write, monkeypatch):
    monkeypatch.setattr(text, "_MOST_LINES_READ_WHOLE", 2)
    monkeypatch.setattr(text, "_LINES_AT_ONCE", 2)
    lines = "#IID1 IID2 KINSHIP|a b 0.2512|a c 0|a d 0.01|#IID1 IID2 KINSHIP|c b 0.1234"
    assert as_dict(read(write(lines))[0]) == RELATED
    with pytest.raises(InputError, match="line 7: 2 fields"):
        read(write(lines + "|c d"))


def test_damaged_gcta_files_are_refused(grm, write):
    for ending, kept in ((".grm.bin", 36), (".grm.gz", 60), (".grm.sp", -8)):
        path = grm.with_name("g" + ending)
        path.write_bytes(path.read_bytes()[:kept])
        with pytest.raises(InputError, match="truncated"):
            read(path)
    with pytest.raises(InputError, match="line 2: there is no person 4"):
        read(write("0 0 1|4 4 1", "g.grm.sp"))
    write("F a|F a", "g.grm.id")
    with pytest.raises(InputError, match="duplicate"):
        read(write("0 0 1|1 1 1", "g.grm.sp"))
    with pytest.raises(InputError, match=r"listed in h\.grm\.id"):
        read(write("0 0 1", "h.grm.sp"))


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("b a 0.2512", ""),
        ("a stranger 0.25", ""),
        ("b a 0.02", "0.02 and 0.251 for a and b"),
        ("c d NA", "no value in 1 of its 3"),
        ("c d -nan", "no value in 1 of its 3"),
        ("d d 0", "no positive kinship with themselves"),
        ("A d 0.25", "A beside a"),
    ],
)
def test_what_is_mended_is_counted(write, line, warning):
    kinship, warnings, _ = read(write(f"id1 id2 kinship|a b 0.2512|b c 0.1234|{line}"))
    assert as_dict(kinship) == RELATED
    assert kinship.own.tolist() == [0.5] * 4
    assert warning in warnings and bool(warning) == bool(warnings)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("id1 id2 kinship|x y 0.25", "none of its people"),
        ("id1 id2 kinship|a b NA", "every value is missing"),
        ("id1 id2 kinship|a b 25", "line 2: 25 in kinship is too great"),
        ("id1 id2 kinship|a b 0.25|a c sibs", "line 3: 'sibs'"),
        ("id1 id2 kinship|a b 0.25|a c 0.25|a d", "line 4: .*truncated"),
        ("id1,id2,kinship|a,b,0.25|a,,0.25", "line 3: id2 is empty"),
        ("id a b c|a 0.5 0.25 0|b 0.25 0.5 0|c 0 0 0.5", "a row for each pair"),
        ("id a b|a 0.5 0.25|b 0.25 0.5", "a row for each pair"),
        ("FID1 ID1 FID2 ID2 Kinship|F a G a 0.25|F b G c 0.25", "duplicate sample ID 'a'"),
    ],
)
def test_what_cannot_be_mended_is_refused_by_cause(write, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(write(lines))


def test_distant_relatives_are_kept_only_from_a_pedigree(write):
    exact, _, _ = read(write("id1 id2 kinship|a b 0.25|b c 0.0312|c d 0.015625"))
    assert exact.table().degree.tolist() == [1, 4, 5]
    estimated, _, _ = read(write("id1 id2 kinship|a b 0.2533|b c 0.0312|c d 0.0171"))
    assert list(as_dict(estimated)) == [(0, 1)]


def test_a_table_reads_back_even_if_it_is_empty(write, tmp_path):
    kinship, _, _ = read(write("id1 id2 kinship|a b 0.2512|b c 0.1234"))
    assert kinship.table().values.tolist() == [["a", "b", 0.2512, 1], ["b", "c", 0.1234, 2]]
    for each in (kinship, kinship.take(np.array([0, 3]))):
        each.table().to_csv(tmp_path / "table.tsv", sep="\t", index=False)
        for source in (each.table(), tmp_path / "table.tsv"):
            assert as_dict(read(source, each.ids)[0]) == as_dict(each)
    assert "lists no pairs" in read(tmp_path / "table.tsv")[1]


def test_a_data_frame_of_numbers_without_titles():
    frame = pd.DataFrame([[1, 2, 0.2512], [3, 2, 0.1234]], index=[7, 3])
    assert as_dict(read(frame, np.array(["1", "2", "3"]))[0]) == RELATED


def test_shared_ancestry_in_a_matrix_is_a_warning(tmp_path, write, monkeypatch):
    shares = np.random.default_rng(0).normal(0, 0.3, 100)
    matrix = np.outer(shares, shares) + np.eye(100)
    matrix[np.tril_indices(100)].astype("<f4").tofile(tmp_path / "g.grm.bin")
    ids = np.array([f"p{i}" for i in range(100)])
    write("|".join(["#IID", *ids]), "g.grm.id")
    assert "looks like shared ancestry" in read(tmp_path / "g", ids)[1]
    monkeypatch.setattr(listing, "_MOST_ENTRIES", 1000)
    with pytest.raises(InputError, match="looks like shared ancestry"):
        read(tmp_path / "g", ids)


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize(
    ("flag", "name"),
    [
        ("--make-king-table", "o.kin0"),
        ("--make-grm-bin", "o.grm.bin"),
        ("--make-grm-list", "o.grm"),
    ],
)
def test_what_plink_writes_gives_the_pedigree(tmp_path, flag, name):
    rng = np.random.default_rng(2)
    cohort = simulate_cohort(rng, array_freqs(rng, 4000, 1), families=1, unrelated=120)
    write_bed(tmp_path / "in", cohort.genotypes)
    command = ["plink2", "--bfile", "in", flag, "--out", "o", "--threads", "1", "--memory", "640"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    found = as_dict(read(tmp_path / name, cohort.genotypes.ids)[0])
    for pair, truth in cohort.truth.items():
        if truth >= 0.125:  # realised sharing has an sd of up to 0.02, and its estimate of 0.01
            assert found[pair] == pytest.approx(truth, abs=0.08)
