"""A flag that takes several names or files takes them with commas."""

import pandas as pd
import pytest

import jaxmix
from jaxmix.io.formats import expand, genotype_files
from jaxmix.reading.traits import read_traits

IDS = [f"p{i}" for i in range(40)]


def outcomes_named(outcome):
    columns = {"a": range(40), "b": [0, 1] * 20, "weight, kg": range(50, 90)}
    table = pd.DataFrame({"id": IDS} | columns)
    return [each.name for each in read_traits(IDS, phenotypes=table, outcome=outcome).outcomes]


def test_outcomes_are_split_unless_a_column_has_the_whole_name():
    assert outcomes_named("b, a") == ["b", "a"]
    assert outcomes_named(["a,b", "weight, kg"]) == ["a", "b", "weight, kg"]
    with pytest.raises(jaxmix.InputError, match="height"):
        outcomes_named("a,height")


def test_files_are_split_unless_one_has_the_whole_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "chr1.vcf", "chr2.vcf", "b,a", "a,c.bed"):
        (tmp_path / name).touch()

    def names(given):
        return [str(path) for path in expand(given, "genotypes")]

    assert names("a,b") == ["a", "b"]
    assert names("a,chr*.vcf") == ["a", "chr1.vcf", "chr2.vcf"]
    assert names("b,a") == ["b,a"]
    assert names("a,absent") == ["a", "absent"]  # the reader then reports that one
    assert names("absent, too") == ["absent, too"]
    assert [str(path) for path in genotype_files("a,c", "genotypes")] == ["a,c.bed"]
