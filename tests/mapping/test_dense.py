"""A dense fit from the command line, and all that is done with one."""

import html
import json
import shutil
from dataclasses import replace

import cyvcf2
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix import InputError
from jaxmix.cli.main import main
from jaxmix.copying import run
from jaxmix.copying.phasing import LEAST_PEOPLE
from tests.commands import input_flags
from tests.copying.studies import simulate, write_vcf

CAUSAL = "s700"  # at 28 cM of chromosome 1
IN_PANEL = np.arange(3000) % 20 != 0
SHORT = ["--chains", "2", "--warmup", "64", "--draws", "128"]


@pytest.fixture(scope="module")
def simulated():
    return simulate(people=LEAST_PEOPLE)  # enough to be phased


def fit_from_command_line(simulated, folder, *flags, phased=False, seed=0):
    inputs = simulated.write(folder, phased=phased, in_panel=IN_PANEL)
    risk = 1 / (1 + np.exp(-2 * (simulated.copies([CAUSAL])[:, 0, 0] - 1)))
    is_case = np.random.default_rng(seed).random(len(risk)) < risk
    pd.DataFrame({"id": simulated.ids, "case": is_case * 1}).to_csv(folder / "y.csv", index=False)

    inputs |= {"phenotypes": folder / "y.csv", "out": folder / "fit", "dense": True}
    arguments = ["fit", *input_flags(inputs), *SHORT, *map(str, flags)]
    outcome = CliRunner().invoke(main, arguments + ["--phased"] * phased)
    assert outcome.exit_code == 0, outcome.output
    return folder / "fit"


@pytest.fixture(scope="module")
def folder(simulated, tmp_path_factory):
    return fit_from_command_line(simulated, tmp_path_factory.mktemp("dense"))


@pytest.fixture(scope="module")
def fit(folder):
    return jaxmix.load(folder)


def r_squared(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1] ** 2


def test_ancestry_tau_and_the_locus_are_found(simulated, fit):
    ancestry = fit.local_ancestry(draws=8)
    truth = simulated.copies(ancestry["locus"].to_numpy())
    copies = ancestry["copies"].to_numpy()
    on_x = (ancestry["chrom"] == "X").to_numpy()
    np.testing.assert_allclose(copies.sum(axis=-1), truth.sum(axis=-1), atol=1e-4)
    for people, windows in ((slice(None), ~on_x), (simulated.male, on_x), (~simulated.male, on_x)):
        assert r_squared(copies[people][:, windows, 0], truth[people][:, windows, 0]) > 0.9

    tau = fit.summary.set_index("parameter").loc["tau"]
    assert abs(tau["mean"] - 8) < 3 * tau["sd"]
    top = fit.peaks.query("test == 'ancestry_association'").iloc[0]
    assert top["chrom"] == "1" and top["cm_from"] < 28 < top["cm_to"] and top["p_adjusted"] < 0.001
    assert len(fit.ancestry_association) == 2 * len(fit.tables["windows"])


def test_the_page_says_how_it_was_made_and_how_the_panel_fits(fit, tmp_path):
    fit.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Fit of the panel" in page and "copying haplotypes" in page
    assert "gave a prior of phase" in page
    assert "Allele frequencies were fixed" not in page
    assert fit.run["study_warnings"], "the people's sex is not given"
    assert all(warning in html.unescape(page) for warning in fit.run["study_warnings"])


def tractor_values(folder, kind):
    tables = [pd.read_csv(folder / f"local_ancestry.anc{k}.{kind}.txt", sep="\t") for k in (0, 1)]
    return tables[0]["ID"].tolist(), np.stack([table.iloc[:, 5:] for table in tables], axis=-1)


def true_dosage(simulated):
    return np.stack(
        [((simulated.ancestry == k) & (simulated.calls == 1)).sum(-1) for k in (0, 1)], -1
    )


def test_tractor_has_every_snp_and_dosages_that_add_up(simulated, fit, tmp_path):
    fit.write_local_ancestry(tmp_path, "tractor", draws=8)
    names, dosage = tractor_values(tmp_path, "dosage")
    _, copies = tractor_values(tmp_path, "hapcount")
    assert names == simulated.sites.name.tolist()
    called = simulated.calls[..., 0] >= 0
    genotypes = (simulated.calls == 1).sum(axis=-1)
    np.testing.assert_allclose(dosage.sum(axis=-1)[called], genotypes[called], atol=2e-3)
    assert (dosage <= copies + 2e-3).all()
    assert r_squared(copies, simulated.copies(names).swapaxes(0, 1)) > 0.9

    # An expectation has a slope of 1, here where it is hardest and the panel gives no help.
    is_split = (genotypes == 1) & (simulated.ancestry.sum(axis=-1) == 1) & ~IN_PANEL[:, None]
    found = dosage[is_split, 0]
    truth = true_dosage(simulated)[is_split, 0]
    (slope, _), covariance = np.polyfit(found, truth, 1, cov=True)
    assert slope == pytest.approx(1, abs=4 * covariance[0, 0] ** 0.5)

    region = "1:20Mb-30Mb,X:40Mb-45Mb"
    fit.write_local_ancestry(tmp_path, "tractor", draws=8, region=region)
    some_names, some_copies = tractor_values(tmp_path, "hapcount")
    assert 325 < len(some_names) < 425
    differences = np.abs(some_copies - copies[np.isin(names, some_names)]).max(axis=(1, 2))
    assert (differences > 2e-3).sum() <= 4 * 13  # only beyond the middle of a region's end windows


def test_phase_gives_each_haplotypes_ancestry_in_spite_of_switch_errors(simulated, tmp_path):
    rng = np.random.default_rng(0)
    heterozygous = (simulated.calls.sum(axis=-1) == 1) & (simulated.calls.min(axis=-1) == 0)
    crossed = np.cumsum(heterozygous & (rng.random(heterozygous.shape) < 0.005), axis=0) % 2 == 1
    crossed &= simulated.calls[..., 1] != -2

    def switched(array):
        return np.where(crossed[..., None], array[..., ::-1], array)

    simulated = replace(
        simulated, calls=switched(simulated.calls), ancestry=switched(simulated.ancestry)
    )
    folder = fit_from_command_line(simulated, tmp_path, phased=True)
    fit = jaxmix.load(folder)
    fit.write_local_ancestry(folder, ["flare", "rfmix", "tractor"], draws=8)
    tau = fit.summary.set_index("parameter").loc["tau"]
    assert abs(tau["mean"] - 8) < 3 * tau["sd"]

    records = list(cyvcf2.VCF(str(folder / "local_ancestry.anc.vcf.gz")))
    assert [record.ID for record in records] == simulated.sites.name.tolist()
    called = np.array(
        [[record.format(name)[:, 0] for name in ("AN1", "AN2")] for record in records]
    )
    mixed = simulated.ancestry.sum(axis=-1) == 1  # where the order of the gametes matters
    assert (called.swapaxes(1, 2) == simulated.ancestry)[mixed].mean() > 0.9
    assert r_squared(tractor_values(folder, "dosage")[1], true_dosage(simulated)) > 0.9

    windows = pd.read_csv(folder / "local_ancestry.chr1.msp.tsv", sep="\t", skiprows=1)
    assert windows["n snps"].sum() == 1500
    assert (windows["spos"][1:].to_numpy() == windows["epos"][:-1].to_numpy()).all()
    middles = pd.read_csv(folder / "local_ancestry.chr1.fb.tsv", sep="\t", skiprows=1)
    assert (
        middles["physical_position"].tolist()
        == fit.tables["windows"]["bp"][: len(windows)].tolist()
    )


def test_without_phase_those_layouts_count_copies_and_claim_no_phase(
    simulated, folder, fit, tmp_path
):
    flags = ["--format", "flare,rfmix,netcdf", "--draws", "8", "--out", str(tmp_path)]
    outcome = CliRunner().invoke(main, ["local-ancestry", str(folder), *flags])
    assert "Warning: The genotypes have no phase, so in the flare and rfmix" in outcome.stderr

    records = list(cyvcf2.VCF(str(tmp_path / "local_ancestry.anc.vcf.gz")))
    assert not any(record.gt_phases.any() for record in records)
    called = np.array(
        [[record.format(name)[:, 0] for name in ("AN1", "AN2")] for record in records]
    )
    # A male's X is written twice.
    truth = np.where(simulated.ancestry < 0, simulated.ancestry[..., :1], simulated.ancestry)
    assert (called.swapaxes(1, 2) == np.sort(truth, axis=-1)).mean() > 0.95

    table = pd.read_csv(tmp_path / "local_ancestry.chr1.fb.tsv", sep="\t", skiprows=1)
    summed = table.iloc[:, 4:].to_numpy().reshape(len(table), -1, 2, 2).sum(axis=2)
    copies = fit.local_ancestry(draws=8, region="1")["copies"]
    np.testing.assert_allclose(summed.swapaxes(0, 1), copies, atol=1e-4)


def test_a_new_trait_and_a_resumed_run_reuse_the_emissions(
    simulated, folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(run, "_Work", None)
    other = fit_from_command_line(simulated, tmp_path, "--emissions", folder, seed=1)
    assert json.loads((other / "run.json").read_text())["dense"]["emissions_reused"]

    # The new folder has all that it needs, wherever it is moved to, and goes on from its checkpoint.
    moved = tmp_path / "moved"
    moved.mkdir()
    other.rename(moved / "fit")
    resumed = jaxmix.load(
        fit_from_command_line(simulated, moved, "--resume", "--draws", 160, seed=1)
    )
    assert resumed.run["settings"]["resumed"] and resumed.run["length"]["draws"] == 160
    assert len(list((moved / "fit").glob("dense-*"))) == 5


def test_lost_files_are_named(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "fit", ignore=shutil.ignore_patterns("*.emissions.npy"))
    fit = jaxmix.load(tmp_path / "fit")
    assert len(fit.peaks)
    with pytest.raises(InputError, match=r"emissions\.npy: this file of the dense study is absent"):
        fit.local_ancestry()


def test_new_people_get_what_they_would_in_the_fit(simulated, fit, tmp_path):
    ids = [f"new{i}" for i in range(len(simulated.ids))]
    path = write_vcf(tmp_path / "new.vcf", simulated.sites, ids, simulated.calls, "/")
    predicted = fit.predict(path, progress=False).admixture
    # They differ by Monte Carlo error, and by what the trait says of a person in the fit.
    difference = (predicted["A"] - fit.admixture["A"]) / fit.admixture["A_sd"]
    assert difference.abs().mean() < 0.25
    with pytest.raises(InputError, match="give the new people's genotype files"):
        fit.predict(fit.study)


def test_a_peak(fit):
    peak = fit.peak(test="ancestry_association", method="refit", draws=64, progress=False)
    row = peak.tables["peak"].iloc[0]
    assert row["cm_from"] < 28 < row["cm_to"]
    odds_ratio = np.exp(4 if row["population"] == "A" else -4)
    assert row["effect_low"] < odds_ratio < row["effect_high"]


def test_the_outcome_has_its_log_likelihood_for_arviz(simulated, fit):
    by_person = fit.posterior.log_likelihood["case"].mean(["chain", "draw"])
    assert by_person["id"].values.tolist() == list(simulated.ids)
    share = fit.study.traits.outcomes[0].values.mean()
    intercept_only = share * np.log(share) + (1 - share) * np.log(1 - share)
    assert intercept_only - 0.05 < by_person.mean() < 0
