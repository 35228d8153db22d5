"""Whatever jaxmix writes, it reads again."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmix
from jaxmix.ancestry import LocalAncestry, Piece, Positions
from jaxmix.ancestry.files import write_local_ancestry
from jaxmix.ancestry.formats import FORMATS

# Some are names that the writers must guard from a spreadsheet.
IDS = ("=1+1", 'say "A"', "Muñoz", "a b", "007")
POPULATIONS = ("West Africa", "@EUR", "NAT")
N_LOCI = 40


@pytest.fixture(scope="module")
def written():
    """Loci of two chromosomes, as close as the grid allows."""
    study = jaxmix.simulate_study(people=len(IDS), loci=N_LOCI, design="no-trait").study
    along = np.tile(np.arange(N_LOCI // 2), 2)
    chrom = np.repeat(["7", "X"], N_LOCI // 2).astype(object)
    markers = replace(
        study.genotypes.markers, chrom=chrom, cm=1 + 0.1 * along, bp=1_000_000 + 100_000 * along
    )
    rng = np.random.default_rng(0)
    gametes = rng.dirichlet([1, 1, 1], (len(IDS), N_LOCI, 2)).astype(np.float32)
    values = {"gamete_probability": gametes, "copies": gametes.sum(2), "dosage": gametes[:, :, 0]}
    return LocalAncestry(
        ids=np.array(IDS),
        positions=Positions(markers.names, markers.chrom, markers.cm, markers.bp),
        populations=POPULATIONS,
        variables=tuple(values),
        read=lambda names: iter([Piece(slice(0, len(IDS)), slice(0, N_LOCI), values)]),
        genotypes=replace(study.genotypes, markers=markers),
    )


@pytest.fixture(scope="module")
def folder(written, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    write_local_ancestry(written, folder, list(FORMATS), chr_prefix=True, progress=False)
    return folder


@pytest.mark.parametrize(
    ("pattern", "rounding"),
    [("", 0), ("*.nc", 0), ("*.fb.tsv", 2e-5), ("*.vcf.gz", 1.1e-3), ("*.anc*.txt", 6e-4)],
)
def test_expected_copies_come_back(pattern, rounding, written, folder, read):
    found = read(folder / pattern)
    assert tuple(found.ancestry.ids) == IDS
    assert found.ancestry.populations == POPULATIONS
    assert_allclose(found.copies, written.to_dataset()["copies"], atol=rounding)
    assert_array_equal(found.ancestry.positions.chrom, written.positions.chrom)
    assert_array_equal(found.ancestry.positions.bp, written.positions.bp)
    assert_allclose(found.ancestry.positions.cm, written.positions.cm)
    assert not found.warnings


def test_calls_come_back_with_a_row_for_each_window(written, folder, read):
    found = read(folder / "*.msp.tsv")
    calls = written.to_dataset(["gamete_probability"])["gamete_probability"].values.argmax(-1)
    assert tuple(found.ancestry.ids) == IDS
    assert found.ancestry.populations == POPULATIONS
    assert_array_equal(found.copies, np.eye(3)[calls].sum(2))
    assert_allclose(found.ancestry.attrs["window_cm"].sum(), 2 * 1.9)


def test_loci_with_no_base_pairs_come_back(written, read, tmp_path):
    genotypes = replace(written.genotypes, markers=replace(written.genotypes.markers, bp=None))
    without = replace(written, positions=written.positions._replace(bp=None), genotypes=genotypes)
    write_local_ancestry(without, tmp_path, ["netcdf", "tractor"], progress=False)

    exact = read(tmp_path)
    assert exact.ancestry.positions.bp is None
    assert_array_equal(exact.ancestry.positions.cm, written.positions.cm)
    as_text = read(tmp_path / "*.hapcount.txt")
    assert_array_equal(as_text.ancestry.positions.names, written.positions.names)
    assert_allclose(as_text.copies, exact.copies, atol=6e-4)
    assert "taken to be 1 cM apart" in as_text.warnings


def test_a_truncated_netcdf_file_is_refused(folder, read, tmp_path):
    path = tmp_path / "local_ancestry.nc"
    path.write_bytes((folder / path.name).read_bytes()[:-500])
    with pytest.raises(jaxmix.InputError, match="truncated or damaged"):
        read(path)
