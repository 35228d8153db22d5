"""Sound files of every program, alone and together."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxmix.ancestry.readers import cells, read_ancestry, run
from jaxmix.ancestry.readers.source import Source
from jaxmix.data.provenance import Log
from tests.ancestry import programs
from tests.ancestry.programs import LAYOUTS

TRUTH = programs.make()
NAMES = TRUTH.populations
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@every_layout
def test_a_file_gives_its_people_positions_and_copies(layout, read, tmp_path):
    path = layout.write(TRUTH, tmp_path / "x")
    map_file = None if layout.has_cm else programs.genetic_map(tmp_path / "map.txt")
    found = read(path, map_files=map_file, ancestries=None if layout.has_key else NAMES)
    positions = found.ancestry.positions
    assert tuple(found.ancestry.ids) == TRUTH.ids
    assert found.ancestry.populations == NAMES
    assert found.copies.dtype == np.float32
    assert_allclose(found.copies, layout.copies(TRUTH), atol=1e-6)
    assert_array_equal(positions.chrom, TRUTH.chrom)
    assert_array_equal(positions.bp, TRUTH.bp)
    assert_allclose(positions.cm, TRUTH.cm)
    assert positions.names[-1] == ("2:6000000" if layout.has_cm else "rs2_6000000")
    assert str(path) in found.provenance.files
    assert not found.provenance.warnings


@every_layout
def test_a_folder_of_gzipped_chromosomes_is_matched_by_name(layout, read, tmp_path):
    truth = programs.make(chromosomes=("2", "10", "23"))
    layout.write(truth.on("2"), tmp_path / "c")
    tenth = truth.on("10").people([4, 2, 0, 1, 3])
    tenth = replace(tenth, chrom=np.full(6, "chr10"))
    layout.write(tenth.renumbered([2, 0, 1]) if layout.has_key else tenth, tmp_path / "b")
    layout.write(truth.on("23"), tmp_path / "a")
    for path in list(tmp_path.iterdir()):
        if path.suffix not in (".pvar", ".psam"):
            path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    (tmp_path / "notes.txt").write_text("Called in May.\n")

    found = read(tmp_path, ancestries=NAMES)
    assert found.ancestry.positions.chrom[::6].tolist() == ["2", "10", "X"]
    assert_allclose(found.copies, layout.copies(truth), atol=1e-6)
    assert "notes.txt" in found.notes


@every_layout
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\t", " ").encode(),
        lambda text: text.replace("\n", "\t\n\n").encode(),
    ],
    ids=["Windows", "UTF-16", "spaces", "padding"],
)
def test_a_file_that_was_saved_again_gives_the_same(layout, save, read, tmp_path):
    path = layout.write(TRUTH, tmp_path / "x")
    path.write_bytes(save(path.read_text()))
    found = read(path, ancestries=NAMES)
    assert tuple(found.ancestry.ids) == TRUTH.ids
    assert_allclose(found.copies, layout.copies(TRUTH), atol=1e-6)


@pytest.mark.parametrize("name", ["rfmix fb", "flare calls", "tractor", "lanc"])
def test_dense_rows_are_reduced_to_the_grid_unparsed(name, read, tmp_path, monkeypatch):
    parsed = []
    parse = Source.copies
    monkeypatch.setattr(Source, "copies", lambda *both: parsed.append(both) or parse(*both))
    truth = programs.make(n_people=3, n_loci=42, step_bp=10_000)  # 0.02 cM apart
    path = LAYOUTS[name].write(truth, tmp_path / "x")
    found = read(path, map_files=programs.genetic_map(tmp_path / "map.txt"))
    kept = truth.loci(np.tile(np.arange(42) % 5 == 0, 2))
    assert_array_equal(found.ancestry.positions.bp, kept.bp)
    assert_allclose(found.copies, LAYOUTS[name].copies(kept), atol=1e-6)
    assert len(parsed) == 18
    assert "Of 84 rows of local ancestry, 18 were kept" in found.notes
    assert read(path, grid_cm=0).ancestry.n_positions == 84


def test_rows_that_are_just_far_enough_apart_are_all_kept(read, tmp_path):
    truth = programs.make(n_loci=40, step_bp=50_000)  # 0.1 cM, which floats round either way
    for path in programs.fb(truth, tmp_path / "a"), programs.msp(truth, tmp_path / "b", 25_000):
        assert_array_equal(read(path).ancestry.positions.bp, truth.bp)


def test_windows_that_are_kept_have_the_length_of_all(read, tmp_path):
    path = programs.msp(TRUTH.on("1"), tmp_path / "x.msp.tsv")
    edges = ["0.00", "12.00", "12.02", "12.04", "12.07", "20.00", "20.50"]
    for j in range(6):
        programs.set_cells(path, 3 + j, {3: edges[j], 4: edges[j + 1]})
    found = read(path)
    assert_allclose(found.copies, TRUTH.called_copies[:, [0, 1, 4, 5]])
    assert_allclose(found.ancestry.attrs["window_cm"], [12, 0.07, 7.93, 0.5])

    # Points beside windows reach half-way to their neighbours, and alone they have no lengths.
    points = programs.fb(TRUTH.on("2"), tmp_path / "y.fb.tsv")
    assert_allclose(read(path, points).ancestry.attrs["window_cm"][4:], [1, 2, 2, 2, 2, 1])
    assert "window_cm" not in read(points).ancestry.attrs


@pytest.mark.parametrize(
    ("cm", "cm_a_mb", "said"),
    [
        (0 * TRUTH.cm, 1, "1 cM a Mb is assumed"),
        (TRUTH.cm / 100, 2, "read as Morgans"),
        (TRUTH.cm[::-1], 1, "do not rise"),
    ],
)
def test_cm_that_are_not_real_are_replaced(cm, cm_a_mb, said, read, tmp_path):
    found = read(programs.fb(replace(TRUTH, cm=cm), tmp_path / "x"))
    assert_allclose(found.ancestry.positions.cm, cm_a_mb * TRUTH.bp / 1e6)
    assert_allclose(found.copies, TRUTH.expected_copies, atol=1e-6)
    assert said in found.notes + found.warnings


def test_chromosomes_with_no_map_or_no_model_are_dropped(read, tmp_path):
    truth = programs.make(chromosomes=("1", "2", "chrY"))
    genetic_map = programs.genetic_map(tmp_path / "map.txt", ["2"])
    found = read(programs.flare(truth, tmp_path / "x"), map_files=genetic_map)
    assert_array_equal(found.copies, truth.on("2").called_copies)
    assert found.provenance.dropped_lines() == [
        "Dropped 6 markers: on the Y or mitochondrial",
        "Dropped 6 markers: chromosome not in the map",
    ]


def test_probabilities_are_preferred_to_calls_of_the_same_chromosome(read, tmp_path):
    calls = programs.msp(TRUTH, tmp_path / "x.msp.tsv")
    found = read(calls, programs.fb(TRUTH.on("2"), tmp_path / "x.fb.tsv"), calls)
    assert_allclose(found.copies[:, :6], TRUTH.called_copies[:, :6])
    assert_allclose(found.copies[:, 6:], TRUTH.expected_copies[:, 6:], atol=1e-6)
    assert "probabilities of the fb file were used" in found.notes
    assert not found.warnings

    partial = read(calls, programs.fb(TRUTH.loci(slice(8)), tmp_path / "x.fb.tsv"))
    assert "goes 4 Mb further along chromosome 2" in partial.warnings
    fewer = read(calls, programs.fb(TRUTH.people([0, 1]), tmp_path / "x.fb.tsv"))
    assert "lacks 3 people" in fewer.warnings


def test_a_chromosome_may_be_in_pieces_of_any_format(read, tmp_path):
    first = programs.flare(TRUTH.loci(slice(0, 2)), tmp_path / "c")
    second = programs.msp(TRUTH.loci(slice(2, 4)), tmp_path / "b")
    third = programs.flare(TRUTH.loci(slice(4, 12)), tmp_path / "a")
    found = read(third, second, first)
    assert_array_equal(found.copies, TRUTH.called_copies)
    assert_allclose(found.ancestry.positions.cm, TRUTH.bp / 1e6)


def test_files_that_were_joined_end_to_end_are_read(read, tmp_path):
    parts = [programs.msp(TRUTH.on(chrom), tmp_path / chrom).read_text() for chrom in "21"]
    (tmp_path / "both").write_text("".join(parts))
    assert_array_equal(read(tmp_path / "both").copies, TRUTH.called_copies)


def test_tractors_dosages_are_passed_over_and_its_ancestries_numbered(read, tmp_path):
    for path in programs.tractor(TRUTH, tmp_path / "x"):
        path.with_name(path.name.replace("hapcount", "dosage")).write_text(path.read_text())
    found = read(tmp_path / "x.*")
    assert found.ancestry.populations == ("anc0", "anc1", "anc2")
    assert_array_equal(found.copies, TRUTH.called_copies)
    assert "x.anc0.dosage.txt" in found.notes


def test_an_ancestry_may_be_absent_from_one_lanc_file(read, tmp_path):
    probabilities = TRUTH.probabilities.copy()
    probabilities[:6, ..., 2] = 0
    truth = replace(TRUTH, probabilities=probabilities)
    paths = [programs.lanc(truth.on(chrom), tmp_path / f"{chrom}.lanc") for chrom in "12"]
    assert_array_equal(read(*paths).copies, truth.called_copies)


def test_a_missing_call_is_nan_and_a_haploid_x_has_one_copy(read, tmp_path):
    truth = programs.make(n_people=2, n_loci=1, chromosomes=("1", "X"))
    nobody = [np.nan] * 3

    calls = programs.flare(truth, tmp_path / "calls")
    programs.set_cells(calls, 7, {9: "0|1:2:.", 10: "0|1:0:1"})
    programs.set_cells(calls, 8, {9: "1:2", 10: "."})
    probabilities = programs.flare(truth, tmp_path / "probabilities", probabilities=True)
    programs.set_cells(probabilities, 9, {9: "0|1:2:.:0,0,1:.", 10: "0|1:0:1:1,0,0:0,1,0"})
    programs.set_cells(probabilities, 10, {9: "1:2:.:0,0,1", 10: "./."})
    msp = programs.msp(truth, tmp_path / "msp")
    programs.set_cells(msp, 3, {6: "2", 7: "NA", 8: "0", 9: "1"})
    programs.set_cells(msp, 4, {6: "2", 7: ".", 8: "", 9: ""})
    counts = programs.tractor(truth, tmp_path / "x")
    for code, path in enumerate(counts):
        programs.set_cells(path, 2, {5: "0", 6: int(code < 2)})
        programs.set_cells(path, 3, {5: int(code == 2), 6: "NA"})

    for path in calls, probabilities, msp, counts[0]:
        found = read(path)
        assert_array_equal(found.copies, [[nobody, [0, 0, 1]], [[1, 1, 0], nobody]])
        assert "no ancestry for 2 of 4 calls" in found.notes


def test_loci_that_share_an_id_or_have_none_get_their_positions(read, tmp_path):
    path = programs.flare(TRUTH, tmp_path / "x")
    for line, name in (7, "."), (8, "rs1"), (9, "rs1"):
        programs.set_cells(path, line, {2: name})
    names = read(path).ancestry.positions.names
    assert names[:3].tolist() == ["1:1000000", "rs1@1:2000000", "rs1@1:3000000"]


def test_pieces_are_bounded_runs_for_everybody_and_progress_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "PIECE_BYTES", 5 * (5 * 3 * 4))
    shares = []
    log = Log(progress=lambda task, share: shares.append(share))
    paths = [programs.lanc(TRUTH.on(chrom), tmp_path / f"{chrom}.lanc") for chrom in "12"]
    ancestry = read_ancestry(paths, tmp_path, log)
    assert shares == [0, 0.5, 1]
    for _ in range(2):
        runs = [piece.positions for piece in ancestry.pieces()]
        assert runs == [slice(0, 5), slice(5, 10), slice(10, 12)]
    assert_array_equal(ancestry.to_dataset()["copies"], TRUTH.called_copies)


@pytest.mark.parametrize("spelling", [".0f", ".1f", ".3f", ".8f", ".12f", "g", ".3e", ""])
def test_numbers_are_those_that_python_reads(spelling):
    values = 2 * np.random.default_rng(0).random(300) ** 6
    words = [format(value, spelling) for value in values]
    text = "\t".join(words).encode()
    expected = list(map(float, words))
    assert_allclose(cells.of_any_width(text), expected, rtol=2e-7)
    if spelling in (".0f", ".1f", ".3f", ".8f"):
        assert_allclose(cells.of_one_width(text, 300), expected, rtol=2e-7)
    else:
        assert cells.of_one_width(text, 300) is None
