"""Whole analyses, from Python and from the command line."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from statsmodels.api import Logit, add_constant

import jaxmix
from jaxmix.cli.main import main
from jaxmix.data import MISSING
from tests.methods.haplotypes.toy import (
    as_genotypes,
    gametes_of,
    outcomes,
    phenotypes_of,
    write_study,
)

SHORT = {"warmup": 100, "draws": 200, "progress": False}


def test_the_command_finds_the_risk_haplotype_and_saves_everything(tmp_path):
    rng = np.random.default_rng(0)
    calls, chosen = gametes_of(["0000", "1100", "0110", "1010"], [0.4, 0.3, 0.2, 0.1], 1500, rng)
    calls[0] = MISSING
    copies = (chosen == 2).sum(axis=1)
    case = outcomes(0.7 * copies - 0.5, rng)
    flags = write_study(tmp_path, calls, case)
    ran = CliRunner().invoke(main, ["haplotypes", *flags, "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0, ran.output
    assert "overwhelming evidence" in ran.stdout and "diagnostics passed" in ran.stdout
    assert (
        "monomorphic in the people analysed: s4" in ran.stderr
        and "no call at these SNPs: p1" in ran.stderr
    )

    table = pd.read_csv(tmp_path / "out" / "haplotypes.tsv", sep="\t", dtype={0: str})
    assert list(table)[:4] == ["haplotype", "frequency", "log_rr", "log_rr_sd"]
    assert table["haplotype"][:4].tolist() == ["111", "221", "122", "212"]
    assert table["frequency"][:4].to_numpy() == pytest.approx(
        np.bincount(chosen[1:].ravel()) / 2998, abs=1e-3
    )
    known = Logit(case[1:], add_constant(copies[1:])).fit(disp=0)
    assert table["log_rr"][:3].to_numpy() == pytest.approx(
        [0, 0, known.params[1]], abs=known.bse[1]
    )
    assert table["log_rr_sd"][2] == pytest.approx(known.bse[1], rel=0.2)

    result = jaxmix.load(tmp_path / "out")
    summary = result.summary.set_index("parameter")
    assert summary.at["p_association", "mean"] == result.p_association == 1
    assert summary["ess_bulk"].min() >= 400 and summary["rhat"].max() <= 1.01
    # The likelihood ratio of the true model, less a penalty for one effect and one partition.
    assert -8 < result.association["log10_bayes_factor"][0] * np.log(10) - known.llr / 2 < -2
    assert result.tables["clusters"]["posterior"].sum() == pytest.approx(1)
    assert result.to_arviz().posterior["log_rr"].shape == (4, 1000, 4)
    linkage, labels = result.dendrogram("haplotypes")
    assert labels[int(linkage[-1, 0])] == "122"
    assert (tmp_path / "out" / "cases.nwk").read_text().count(",") == case[1:].sum() - 1
    assert set(result.tables["dropped"]["name"]) == {"p1", "s4"}
    assert len(json.loads((tmp_path / "out" / "run.json").read_text())["inputs"]) == 3


def test_windows_find_the_place_and_are_corrected_for_their_number():
    rng = np.random.default_rng(1)
    calls = rng.integers(2, size=(400, 6, 2), dtype=np.int8)
    case = outcomes(0.6 * calls[:, 2].sum(axis=1) - 0.6, rng)
    genotypes = as_genotypes(calls)
    result = jaxmix.fit_haplotypes(
        genotypes,
        phenotypes=phenotypes_of(case),
        window=2,
        step=2,
        permutations=31,
        similarity="frequency",
        **SHORT,
    )
    table = result.association
    assert result.run["best_window"] == 2 and result.tables["snps"]["locus"].tolist() == [
        "s3",
        "s4",
    ]
    assert table["p_association"][1] > 0.9 and (table["p_association"][[0, 2]] < 0.6).all()
    assert (table["p_association_corrected"] < table["p_association"]).all()
    assert table["permutation_p"][1] == table["permutation_p_corrected"][1] == 1 / 32
    assert (table["permutation_p_corrected"][[0, 2]] > 0.1).all()
    assert "the best of 3 windows" in result.headline()
    assert any("have not converged" in warning for warning in result.warnings)


def fit_with(ids, admixture, copies):
    """Stands for an admixture fit that is sure of the ancestry at ``near``; its people are in another order."""
    by_locus = {"near": copies, "far": copies[::-1]}

    def local_ancestry(*, loci):
        values = np.stack([2 - by_locus[loci[0]], by_locus[loci[0]]], axis=1)[::-1, None]
        coords = {"id": ids[::-1], "locus": loci, "population": ["EUR", "AFR"]}
        return xr.Dataset({"copies": (tuple(coords), values)}, coords)

    tables = {
        "admixture": pd.DataFrame({"id": ids, "EUR": 1 - admixture, "AFR": admixture})[::-1],
        "loci": pd.DataFrame(
            {"locus": ["near", "far"], "chrom": "1", "cm": [0.0, 9.0], "bp": [5000, 9_000_000]}
        ),
    }
    return SimpleNamespace(
        run={"analysis": "fit"},
        warnings=[],
        populations=("EUR", "AFR"),
        tables=tables,
        local_ancestry=local_ancestry,
    )


def test_ancestry_from_a_fit_removes_an_association_that_is_only_ancestry():
    rng = np.random.default_rng(2)
    admixture = rng.beta(3, 3, 250)
    african = rng.random((250, 2)) < admixture[:, None]
    calls = np.repeat(
        (rng.random((250, 1, 2)) < np.where(african, 0.85, 0.15)[:, None]).astype(np.int8),
        2,
        axis=1,
    )
    copies = african.sum(axis=1)
    case = outcomes(1.3 * copies - 1.3, rng)
    genotypes = as_genotypes(calls)
    assert Logit(case, add_constant(calls[:, 0].sum(axis=1))).fit(disp=0).tvalues[1] > 3.5

    fit = fit_with(genotypes.ids, admixture, copies)
    result = jaxmix.fit_haplotypes(
        genotypes, phenotypes=phenotypes_of(case), fit=fit, **SHORT | {"draws": 400}
    )
    assert result.p_association < 0.6
    assert result.run["covariates"] == ["AFR", "AFR@near"]
    expected = Logit(case, add_constant(np.column_stack([admixture, copies]))).fit(disp=0)
    found = result.summary.set_index("parameter").loc[["beta[AFR]", "beta[AFR@near]"]]
    assert np.all(np.abs(found["mean"] - expected.params[1:]) < 0.4 * expected.bse[1:])
    assert found["sd"].to_numpy() == pytest.approx(expected.bse[1:], rel=0.15)


def test_known_phase_and_given_phases_agree_and_a_run_at_its_caps_says_so():
    rng = np.random.default_rng(3)
    calls, chosen = gametes_of(["00", "01", "10", "11"], [0.4, 0.1, 0.2, 0.3], 120, rng)
    phenotypes = phenotypes_of(rng.random(120) < 0.5)
    spelt = np.array(["AA", "AG", "GA", "GG"])
    settings = {"phenotypes": phenotypes, "max_clusters": 2, "seed": 5, **SHORT}
    known = jaxmix.fit_haplotypes(as_genotypes(calls, phased=True), phased=True, **settings)
    pairs = pd.DataFrame(spelt[chosen], columns=["haplotype1", "haplotype2"]).assign(
        id=phenotypes["id"], probability=1
    )
    given = jaxmix.fit_haplotypes(
        as_genotypes(np.sort(calls, axis=2)), phase_probabilities=pairs, **settings
    )
    pd.testing.assert_frame_equal(known.haplotypes, given.haplotypes)
    frequency = known.haplotypes.set_index("haplotype")["frequency"][spelt]
    assert frequency.to_numpy() == pytest.approx(np.bincount(chosen.ravel()) / 240)
    assert (known.run["settings"]["phase"], given.run["settings"]["phase"]) == ("known", "given")
    assert any("met the cap of 2 clusters" in warning for warning in known.warnings)
