"""The units, scale and less usual layouts of genetic maps."""

from dataclasses import replace

import numpy as np
import pytest

from jaxmix import InputError, read_genotypes
from jaxmix.data.provenance import Log
from jaxmix.io.genetic_map import read_map
from tests.io import files
from tests.io.files import true_cm, warned

STUDY, *_ = files.make(n=4, m=60, chromosomes=("1", "2"))
EXPECTED = true_cm(STUDY.bp)
MB = 10**6
GRID = [(chrom, bp, float(true_cm(bp))) for chrom in (1, 2) for bp in range(MB, 60 * MB, MB)]


@pytest.fixture
def read(tmp_path):
    def run(rows=None, header=None, *, name="map", cm=0, data=STUDY):
        path = None
        if rows is not None:
            path = files.table(tmp_path / name, [header.split(), *rows] if header else rows)
        return read_genotypes(files.bed(data, tmp_path / "s", cm), map=path)

    return run


def rate_after(bp):
    return float(true_cm(bp + MB) - true_cm(bp))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Chromosome Position(Mb) Rate(cM/Mb) Map(cM)", lambda c, bp, cm: (c, bp / MB, 1.25, cm)),
        ("chr cM pos_kb", lambda c, bp, cm: (c, cm, bp / 1000)),
        ("chr PositionMb gen", lambda c, bp, cm: (c, bp / MB, cm)),
        ("chr pos male_cM sex_averaged_cM", lambda c, bp, cm: (c, bp, cm / 2, cm)),
        ("chr pos cM_F cM_M cM", lambda c, bp, cm: (c, bp, cm * 2, cm / 2, cm)),
        ("chr pos male female cM", lambda c, bp, cm: (c, bp, cm / 2, cm * 2, cm)),
        ("chr pos Map_c_M", lambda c, bp, cm: (c, bp, cm)),
        ("chr pos rate integrated_cM", lambda c, bp, cm: (c, bp, 1, cm)),
        ("chr pos rate", lambda c, bp, cm: (c, bp, cm)),
        (None, lambda c, bp, cm: (c, cm, bp)),
        (None, lambda c, bp, cm: (c, bp, cm, rate_after(bp))),
        (None, lambda c, bp, cm: (c, f"v{c}_{bp}", bp, cm)),
        (None, lambda c, bp, cm: (f"v{c}_{bp}", c, cm, bp)),
        ("Chr Begin End cMperMb cM", lambda c, bp, cm: (c, bp - MB, bp, rate_after(bp - MB), cm)),
        ("Chr Begin End cMperMb cM", lambda c, bp, cm: (c, bp, bp + MB, rate_after(bp), cm)),
        ("chrom start end cM", lambda c, bp, cm: (c, bp - MB, bp, cm)),
        (None, lambda c, bp, cm: (c, bp - MB, bp, rate_after(bp - MB), cm)),
        (None, lambda c, bp, cm: (c, bp - MB, bp, cm)),
    ],
)
def test_units_orders_and_intervals(read, header, row):
    genotypes = read([row(*point) for point in GRID], header)
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED)
    assert not genotypes.provenance.warnings


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("chr start end cM/Mb", lambda c, bp, rate: (c, bp, bp + MB, rate), None),
        ("chr start end cM/Mb cM", lambda c, bp, rate: (c, bp, bp + MB, rate, rate), None),
        ("chr pos Rate(cM/Mb)", lambda c, bp, rate: (c, bp, rate), None),
        ("chr pos cM/kb", lambda c, bp, rate: (c, bp, rate / 1000), None),
        ("chr pos rate_cM_per_bp", lambda c, bp, rate: (c, bp, rate / MB), None),
        ("chr Mbp Morgans/Mb", lambda c, bp, rate: (c, bp / MB, rate / 100), None),
        ("chr start end cM/kb cM", lambda c, bp, rate: (c, bp, bp + MB, rate / 1000, rate), None),
        (None, lambda c, bp, rate: (c, bp, bp + MB, rate), "as cM a Mb"),
        ("chr start end rate", lambda c, bp, rate: (c, bp, bp + MB, rate / 1e8), "a base pair"),
    ],
)
def test_rates_are_added_up(read, header, row, warning):
    genotypes = read([row(c, bp, rate_after(bp)) for c, bp, _ in GRID], header)
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED - true_cm(MB))
    assert warned(genotypes, warning) if warning else not genotypes.provenance.warnings


@pytest.mark.parametrize(
    "row",
    [lambda bp, cm: (f"v{bp}", bp, cm), lambda bp, cm: (bp, 1, cm), lambda bp, cm: (bp, 0.7, cm)],
)
def test_the_chromosome_may_be_in_the_name_alone(read, row):
    rows = [row(bp, cm) for chrom, bp, cm in GRID if chrom == 2]
    genotypes = read(rows, name="chr2.map", data=STUDY.markers(STUDY.chrom == "2"))
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED[30:])


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (None, lambda c: [(c, 0, 0), (c, 100 * MB, 150.0)]),
        (None, lambda c: [(0, c, 0), (100 * MB, c, 150)]),
        (None, lambda c: [(c, 0, 1.5, 0), (c, 100 * MB, 0, 150)]),
        (None, lambda c: [(c, ".", 0, 0), (c, ".", 150, 100 * MB)]),
        ("chr start end cM", lambda c: [(c, 0, 100 * MB, 150)]),
    ],
)
def test_two_points_are_a_map(read, header, rows):
    genotypes = read(rows(1) + rows(2), header)
    np.testing.assert_allclose(genotypes.markers.cm, 1.5 * STUDY.bp / MB)
    assert not genotypes.provenance.warnings


@pytest.mark.parametrize("header", [None, "chr pos Morgans", "chr pos Map(M)", "chr pos map"])
def test_morgans_are_read_in_any_layout(read, header):
    genotypes = read([(c, bp, cm / 100) for c, bp, cm in GRID], header)
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED)
    assert warned(genotypes, "as Morgans")


@pytest.mark.parametrize("in_morgans", ["1", "2"])
def test_one_chromosome_in_morgans(read, in_morgans):
    rows = [(c, bp, cm / 100 if str(c) == in_morgans else cm) for c, bp, cm in GRID]
    own_cm = np.where(STUDY.chrom == in_morgans, EXPECTED / 100, EXPECTED)
    for genotypes in (read(rows), read(cm=own_cm)):
        np.testing.assert_allclose(genotypes.markers.cm, EXPECTED)
        assert warned(genotypes, f"positions of chromosome {in_morgans} come to")


def test_a_heading_is_believed_but_doubted(read):
    genotypes = read([(c, bp, cm / 100) for c, bp, cm in GRID], "chr pos cM")
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED / 100)
    assert warned(genotypes, "implausibly few")


@pytest.mark.parametrize(
    ("cm_a_mb", "scale"),
    [(0.04, 40), (0.2, 20), (30, 1), (350, 0.04)],
    ids=["conifer", "wheat", "bee", "yeast"],
)
def test_other_species_get_no_warning(read, cm_a_mb, scale):
    data = replace(STUDY, bp=(STUDY.bp * scale).astype(int))
    expected = data.bp / MB * cm_a_mb
    rows = zip(data.chrom, data.bp, expected, strict=True)
    for genotypes in (read(rows, data=data), read(cm=expected, data=data)):
        np.testing.assert_allclose(genotypes.markers.cm, expected)
        assert not genotypes.provenance.warnings


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda c, bp, cm: bp, "chromosome 1 .* seems to hold physical positions"),
        (lambda c, bp, cm: bp / 1000, "seems to hold physical positions"),
        (lambda c, bp, cm: bp if str(c) == "2" else cm, "chromosome 2 .* no species"),
        (lambda c, bp, cm: cm * 100, "multiplied by 100"),
        (lambda c, bp, cm: 1.25, "hardly rise.*rates"),
    ],
)
def test_impossible_positions_are_refused(read, wrong, message):
    with pytest.raises(InputError, match=message):
        read([(c, bp, wrong(c, bp, cm)) for c, bp, cm in GRID])
    with pytest.raises(InputError, match=message):
        read([(c, ".", wrong(c, bp, cm), bp) for c, bp, cm in GRID])
    with pytest.raises(InputError, match=message):
        read(cm=list(map(wrong, STUDY.chrom, STUDY.bp, EXPECTED)))


def test_a_fault_in_a_chromosome_that_is_not_used_does_no_harm(read):
    genotypes = read([*GRID, (3, MB, MB), (3, 90 * MB, 90 * MB)])
    np.testing.assert_allclose(genotypes.markers.cm, EXPECTED)
    assert not genotypes.provenance.warnings


def test_base_pairs_in_the_cm_column_alone_are_refused(read):
    with pytest.raises(InputError, match="base pairs seem to stand in place of its cM"):
        read(cm=STUDY.bp, data=replace(STUDY, bp=0 * STUDY.bp))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("chr pos cM", lambda c, bp, cm: (c, cm, bp), "line 2: .* in pos .*exchange the two"),
        ("chr pos cM", lambda c, bp, cm: (c, bp // 1000, cm), "snp.* runs from 1000 to 59000.*kb"),
        (None, lambda c, bp, cm: (c, bp / MB + 0.5, cm), "no column holds base pairs"),
        ("chr pos Morgans", lambda c, bp, cm: (c, bp, 1e308), "line 2: .* too great for a map"),
        ("chr pos male_cM female_cM", lambda c, bp, cm: (c, bp, cm, cm), "could each be"),
        ("chr start end cM/Mb", lambda c, bp, cm: (c, bp, bp + 2 * MB, 1), "line 3: .*overlaps"),
        (None, lambda c, bp, cm: (f"NC_00000{c}.11", bp, cm), "NC_000001.11.* 1, 2; .*same names"),
    ],
)
def test_refusals_name_the_cause(read, header, row, message):
    with pytest.raises(InputError, match=message) as caught:
        read([row(*point) for point in GRID], header)
    assert "build" not in str(caught.value)


def test_warnings_name_the_cause(read):
    assert warned(read([(1, 500, "n/a"), *GRID]), "line 1: this was taken for a header")
    short = read([point for point in GRID if point[1] <= 12 * MB])
    assert warned(short, "runs from 1000000 to 12000000")
    assert warned(short, "covers whole chromosomes")
    assert warned(
        read([(c, bp, cm * (c == 1)) for c, bp, cm in GRID]), "every genetic position is 0"
    )


def test_the_map_of_one_sex_is_not_taken_for_both(read):
    with pytest.raises(InputError, match="male and female could each be the genetic position"):
        read([(c, bp, cm / 2, cm * 2) for c, bp, cm in GRID], "chr pos male female")


@pytest.mark.parametrize("titles", [("pos_hg19", "pos_hg38"), ("bp_b37", "bp_b38")])
def test_positions_in_two_builds_are_no_intervals(titles, tmp_path):
    points = [(1, j * 10**6, j * 10**6 + 65_000, 1.1 * j) for j in range(1, 40)]
    path = files.table(tmp_path / "map", [("chr", *titles, "cM"), *points])
    with pytest.raises(InputError, match="are of different genome builds"):
        read_map([path], Log())

    files.table(path, [("chr", titles[0], "position", "cM"), *points])
    assert read_map([path], Log()).points["1"].bp[0] == 1_065_000


@pytest.mark.parametrize("layout", ["plink", "rfmix", "bare hapmap", "bare shapeit"])
def test_a_first_line_of_the_x_is_no_header(layout, tmp_path):
    path = files.genetic_map(tmp_path / "map", layout, ("1", "X"), last=50)
    *others, last = path.read_text().splitlines(keepends=True)
    path.write_text("".join([last, *others]))
    assert read_map([path], Log()).points["X"].bp.tolist() == list(range(MB, 50 * MB, MB))
