"""Reading genetic maps, and placing markers on them."""

from dataclasses import replace

import numpy as np
import pytest

from jaxmix import InputError, read_study
from tests.io import files
from tests.io.files import dropped, noted, true_cm, warned

STUDY, *_ = files.make(n=8, chromosomes=("1", "10", "X"))


def read(tmp_path, data=STUDY, cm=0, **options):
    """The study and its markers' cM, from PLINK files whose own genetic positions are ``cm``."""
    study = read_study(files.bed(data, tmp_path / "s", cm), populations=2, select="off", **options)
    return study, study.genotypes.markers.cm


@pytest.mark.parametrize(
    "layout",
    [
        "hapmap",
        "eagle",
        "shapeit",
        "plink",
        "morgans",
        "rfmix",
        "rfmix#",
        "bare hapmap",
        "bare shapeit",
    ],
)
def test_layouts_are_told_apart(layout, tmp_path):
    study, cm = read(tmp_path, map=files.genetic_map(tmp_path / "map.gz", layout))
    np.testing.assert_allclose(cm, true_cm(STUDY.bp), atol=1e-9)
    assert len(study.provenance.warnings) == (1 if layout == "morgans" else 0)


@pytest.mark.parametrize("layout", ["shapeit", "impute", "plink"])
def test_one_map_a_chromosome(layout, tmp_path):
    for label in ("1", "10", "X"):
        files.genetic_map(tmp_path / f"map_chr{label}_b37.txt", layout, [label])
    _, cm = read(tmp_path, map=str(tmp_path / "map_*"))
    np.testing.assert_allclose(cm, true_cm(STUDY.bp), atol=1e-9)


def test_without_a_map_the_files_own_positions_serve_or_else_a_cm_a_mb(tmp_path):
    expected = true_cm(STUDY.bp)
    study, cm = read(tmp_path, cm=expected)
    assert cm.tolist() == expected.tolist()
    assert not study.provenance.warnings

    study, cm = read(tmp_path, cm=expected / 100)
    assert np.allclose(cm, expected)
    assert warned(study, "Morgans")

    study, cm = read(tmp_path)
    assert np.allclose(cm, STUDY.bp / 1e6)
    assert warned(study, "1 cM a Mb")

    # A 0 among other positions is one that is not known.
    _, cm = read(tmp_path, cm=np.where(np.arange(120) == 7, 0, expected))
    assert expected[6] < cm[7] < expected[8]

    study, cm = read(tmp_path, replace(STUDY, bp=0 * STUDY.bp), cm=expected)
    assert cm.tolist() == expected.tolist()
    assert study.genotypes.markers.bp is None

    with pytest.raises(InputError, match="negative distances"):
        read(tmp_path, cm=expected[::-1])


def test_markers_beyond_the_ends_are_extrapolated_and_stay_apart(tmp_path):
    study, cm = read(tmp_path, map=files.genetic_map(tmp_path / "map", last=21))
    beyond = STUDY.bp > 20e6
    np.testing.assert_allclose(cm[beyond], true_cm(20e6) + STUDY.bp[beyond] / 1e6 - 20)
    assert warned(study, f"{beyond.sum()} markers lie beyond the ends")
    assert warned(study, "genome build")

    # This map gives all the markers of a chromosome one position.
    flat = [
        (label, bp, cm) for label in ("1", "10", "X") for bp, cm in ((1, 0), (10**6, 1), (10**8, 1))
    ]
    study, _ = read(tmp_path, map=files.table(tmp_path / "flat", flat))
    assert len(study.loci) == 120
    assert (study.loci.morgans > 0).all()
    assert not noted(study, "beyond")


def test_a_chromosome_that_the_map_lacks_is_dropped_with_a_warning(tmp_path):
    study, _ = read(tmp_path, map=files.genetic_map(tmp_path / "map", chromosomes=["1", "10"]))
    assert len(dropped(study)["chromosome not in the map"]) == 40
    assert warned(study, "lacks chromosome X")
    with pytest.raises(InputError, match="the map has chromosomes 5"):
        read(tmp_path, map=files.genetic_map(tmp_path / "map", chromosomes=["5"]))


def test_stray_points_and_pseudoautosomal_parts_of_a_map_are_left_out(tmp_path):
    path = files.genetic_map(tmp_path / "map")
    stray = "chr1\t9500000\t1\t140\n"
    pseudoautosomal = "chrX_par1\t150000\t1\t0\nchrX_par1\t2600000\t1\t20\n"
    path.write_text(path.read_text() + stray + pseudoautosomal)
    study, cm = read(tmp_path, map=path)
    assert np.allclose(cm, true_cm(STUDY.bp))
    assert noted(study, "out of order")


def test_a_map_of_another_build(tmp_path):
    rows = zip(STUDY.chrom, STUDY.names, true_cm(STUDY.bp), STUDY.bp + 2_345_678, strict=True)
    study, cm = read(tmp_path, map=files.table(tmp_path / "map", rows))
    assert np.allclose(cm, true_cm(STUDY.bp))
    assert warned(study, "another genome build")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, f"v{j}", 0, j * 10**6) for j in range(1, 9)], "every genetic position is 0"),
        ([(1, j * 10**6, j % 3) for j in range(1, 9)], "line 3: negative distance.*not rates"),
        ([("a", "b"), (1, 2), (3, 4)], "not a genetic map"),
        ([("position", "cM"), (1, 2), (3, 4)], "no column of chromosomes"),
    ],
)
def test_bad_maps(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, map=files.table(tmp_path / "map", rows))
