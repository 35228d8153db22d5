"""Keeping some people and markers."""

import numpy as np
import pytest

from jaxmix import InputError, read_genotypes
from jaxmix.data.provenance import Log
from jaxmix.io.filters import find_people
from tests.io import files
from tests.io.files import dropped, unphased, warned

STUDY, *_ = files.make(chromosomes=("1", "2", "X"), m=150)


def test_filters(tmp_path):
    path = files.bed(STUDY, tmp_path / "s")
    keep = files.table(
        tmp_path / "keep", [("#FID", "IID"), ("F", "s9"), ("F", "s2"), ("F", "nobody")], " "
    )
    inside = (STUDY.chrom == "2") | ((STUDY.chrom == "1") & (STUDY.bp >= 5e6) & (STUDY.bp <= 9e6))
    for samples in (keep, "s9,s2,nobody", ["s9", "s2", "nobody"]):
        genotypes = read_genotypes(path, samples=samples, region="chr1:5,000,000-9,000,000,2")
        np.testing.assert_array_equal(genotypes.calls, unphased(STUDY.calls[[2, 9]][:, inside]))
        assert warned(genotypes, "nobody")
        assert len(dropped(genotypes, "person")["not in --samples"]) == 38

    for snps in ("snp8,snp3", files.table(tmp_path / "snps", [["SNP"], ["snp8"], ["snp3"]])):
        genotypes = read_genotypes(path, snps=snps)
        assert genotypes.markers.names.tolist() == ["snp3", "snp8"]
        assert not genotypes.provenance.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "7"}, "no marker lies in the region 7"),
        ({"region": "1:9-3"}, "ends before it starts"),
        ({"region": "1:a-b"}, "not understood"),
        ({"snps": "snp1,rs5"}, "no marker rs5"),
        ({"snps": "list.txt"}, "no such file"),
        ({"samples": "a,b"}, "none of --samples"),
    ],
)
def test_bad_filters(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_genotypes(files.bed(STUDY, tmp_path / "s"), **options)


def test_absent_people_are_returned_and_not_warned_of():
    log = Log()
    people = find_people(["b", "nobody", "a"], np.array(["a", "b", "c"]), "the fit", log)
    assert people.rows.tolist() == [0, 1]
    assert people.absent == ["nobody"]
    assert people.absence_message("the fit") == "1 of --samples are not in the fit: nobody."
    assert not log.provenance.warnings
