"""``LocalAncestry`` from a source that is not a fit: arrays, cut into pieces of any shape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxmix
from jaxmix.ancestry import LocalAncestry, Piece, Positions
from jaxmix.ancestry.files import write_local_ancestry
from jaxmix.ancestry.netcdf import spooled

PEOPLE = 7
LOCI = 70  # three chunks of a netCDF file, the last of them short
COPIES = 2 * np.random.default_rng(0).dirichlet([1, 1], (PEOPLE, LOCI)).astype(np.float32)
VALUES = {"copies": COPIES, "dosage": COPIES / 2}


def cut_into(people, loci):
    """Ancestry whose pieces have so many people and loci."""
    study = jaxmix.simulate_study(people=PEOPLE, loci=LOCI, design="no-trait").study

    def read(names):
        for first_locus in range(0, LOCI, loci):
            for first_person in range(0, PEOPLE, people):
                rows = slice(first_person, min(first_person + people, PEOPLE))
                columns = slice(first_locus, min(first_locus + loci, LOCI))
                yield Piece(rows, columns, {name: VALUES[name][rows, columns] for name in names})

    return LocalAncestry(
        ids=study.ids,
        positions=Positions(study.loci.names, study.loci.chrom, study.loci.cm, bp=None),
        populations=("AFR", "EUR"),
        variables=tuple(VALUES),
        read=read,
        genotypes=study.genotypes,
    )


PIECE_SHAPES = {"by people": (3, LOCI), "by loci": (PEOPLE, 9), "by both": (2, 11)}


@pytest.mark.parametrize("shape", PIECE_SHAPES.values(), ids=PIECE_SHAPES)
def test_the_whole_is_the_same_however_it_is_cut(shape, tmp_path):
    ancestry = cut_into(*shape)
    dataset = ancestry.to_dataset()
    np.testing.assert_array_equal(dataset["copies"], COPIES)
    assert dataset["id"].values.tolist() == ancestry.ids.tolist()

    write_local_ancestry(ancestry, tmp_path, ["netcdf", "tractor"])
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "local_ancestry.nc"), dataset)
    dosage = pd.read_csv(tmp_path / "local_ancestry.anc1.dosage.txt", sep="\t")
    # Three decimals.
    np.testing.assert_allclose(dosage[ancestry.ids].T, VALUES["dosage"][..., 1], atol=5.1e-4)


def test_spooling_lets_a_source_that_comes_by_people_be_read_by_position(tmp_path):
    ancestry = cut_into(*PIECE_SHAPES["by people"])
    with pytest.raises(ValueError, match="spool it first"):
        next(ancestry.by_position())

    shares_written = []
    with spooled(ancestry, {tmp_path / "spool.nc": ["copies"]}, shares_written.append) as stored:
        np.testing.assert_array_equal(list(stored.by_position()), COPIES.swapaxes(0, 1))
    assert shares_written == pytest.approx([3 / 7, 6 / 7, 1])


def test_what_the_source_lacks_is_named(tmp_path):
    ancestry = cut_into(*PIECE_SHAPES["by loci"])
    with pytest.raises(ValueError, match="no gamete_probability; it has copies, dosage"):
        write_local_ancestry(ancestry, tmp_path, ["flare"])
    with pytest.raises(ValueError, match="has no genotypes"):
        write_local_ancestry(replace(ancestry, genotypes=None), tmp_path, ["tractor"])
    assert not list(tmp_path.iterdir())


def test_it_prints_as_one_line():
    assert repr(cut_into(1, 1)) == "LocalAncestry of 7 people at 70 positions (AFR, EUR)"
