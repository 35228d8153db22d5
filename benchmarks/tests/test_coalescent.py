"""The benchmarks' truth must be true."""

import numpy as np
import pytest

import jaxmix

tspop = pytest.importorskip("tspop", reason="needs the dev extra")
coalescent = pytest.importorskip("benchmarks.common.coalescent", reason="needs the dev extra")


def test_tracts_are_those_of_tspop_and_files_read_back(tmp_path, monkeypatch):
    seen = []
    ours = coalescent.census_tracts
    monkeypatch.setattr(
        coalescent, "census_tracts", lambda trees, n: seen.append(trees) or ours(trees, n)
    )
    monkeypatch.setattr(coalescent, "_WINDOW", 200_000)
    study = coalescent.simulate_admixed(
        people=20,
        alpha=(3, 3, 3),
        generations=200,
        gene_flow=0.005,
        panel=10,
        chromosomes=1,
        cm=0.5,
    )
    theirs = tspop.get_pop_ancestry(seen[0], 200.5).squashed_table.query("sample < 40")
    truth = coalescent.true_ancestry(study.tracts, study.sites.chrom, study.sites.bp)
    bp = study.sites.bp - 1
    assert len(theirs) == len(study.tracts) > 45
    for tract in theirs.itertuples():
        inside = truth[tract.sample // 2, (tract.left <= bp) & (bp < tract.right), tract.sample % 2]
        assert (
            np.array(["AFR", "EUR", "NAM"])[inside]
            == seen[0].population(tract.population).metadata["name"]
        ).all()

    study.write(tmp_path)
    study.write(tmp_path, vcf=True)
    phased = jaxmix.read_genotypes(tmp_path / "study.vcf", map=tmp_path / "map.txt", phased=True)
    assert (phased.calls == study.study.swapaxes(0, 1)).all()
    assert (
        jaxmix.read_genotypes(tmp_path / "study.bed", map=tmp_path / "map.txt").copies()
        == phased.copies()
    ).all()
