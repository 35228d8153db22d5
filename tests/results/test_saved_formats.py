"""Results and checkpoints as each format wrote them, from a small simulated study. Never remake them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmix
from jaxmix.association.explain.regression import OutcomeModel
from jaxmix.association.model_inputs import MODEL_INPUTS, ModelInputs
from jaxmix.copying.checks import check
from jaxmix.copying.run import with_emissions
from jaxmix.data.dense import decode_emissions
from jaxmix.data.provenance import Log
from jaxmix.inference.checkpoint import read_checkpoint
from jaxmix.io.dense_files import DenseFiles
from jaxmix.mapping.predict.dense import in_windows

SAVED = Path(__file__).parents[1] / "fixtures/format-1"
RESULTS = {
    "fit": "Fit",
    "dense": "Fit",
    "scan": "CohortScan",
    "scan-with-relatives": "CohortScan",
    "explain": "Explanation",
    "summary": "CohortSummary",
    "meta": "MetaAnalysis",
    "peak": "Peak",
    "prediction": "Prediction",
    "power": "Plan",
    "reliability": "Reliability",
    "haplotypes": "HaplotypeFit",
    "admixture-ld": "AdmixtureLD",
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_opens_whole(name, tmp_path):
    record = json.loads((SAVED / name / "run.json").read_text())
    result = jaxmix.load(SAVED / name)
    assert type(result).__name__ == RESULTS[name]
    assert result.headline()
    assert set(result.arrays) >= set(record["arrays"])
    for table in record["tables"]:
        written = pd.read_csv(SAVED / name / f"{table}.tsv", sep="\t")
        numbers = [
            column for column in written if column not in record["tables"][table]["text_columns"]
        ]
        np.testing.assert_array_equal(result.tables[table][numbers], written[numbers])
    result.save(tmp_path, report=False)
    assert jaxmix.load(tmp_path).headline() == result.headline()


def test_a_saved_scan_still_gives_the_model_that_explain_needs():
    scan = jaxmix.load(SAVED / "scan-with-relatives")
    model = OutcomeModel(ModelInputs.of_tree(scan.arrays[MODEL_INPUTS]), Log())
    saved = scan.tables["variance_components"].set_index("component")["variance"]
    assert set(saved.index) == {"residual", "kinship", "site"}
    assert model.null.variances == pytest.approx(saved.to_dict(), rel=1e-3)


def test_a_saved_fit_still_gives_local_ancestry():
    fit = jaxmix.load(SAVED / "fit")
    copies = fit.local_ancestry().copies
    np.testing.assert_allclose(copies.sum("population"), 2, atol=1e-4)
    assert np.corrcoef(copies.sel(population="AFR").mean("locus"), fit.admixture.AFR)[0, 1] > 0.9


def test_a_saved_dense_fit_still_has_its_snps_emissions_and_calibration():
    fit = jaxmix.load(SAVED / "dense")
    files = DenseFiles.open(fit.study.dense)
    calls = files.calls(files.snps.used, fit.study.dense.rows).swapaxes(0, 1)
    np.testing.assert_array_equal(calls[:, files.snps.middles], fit.study.genotypes.calls)

    # Its people, taken for new ones, get the emissions that were saved.
    again = in_windows(replace(fit.study.genotypes, calls=calls), fit.study, files, lambda *_: None)
    saved = decode_emissions(fit.study.genotypes.emissions)
    np.testing.assert_allclose(decode_emissions(again.emissions), saved, atol=0.02)


def test_the_study_of_a_saved_dense_fit_is_ready_for_another(tmp_path):
    fit = jaxmix.load(shutil.copytree(SAVED / "dense", tmp_path / "dense"))
    study, reused = with_emissions(fit.study, lambda *_: None)
    assert reused and study.dense.shared_error is fit.study.dense.shared_error
    np.testing.assert_allclose(
        check(study).tables["person_fit"]["misfit"], fit.tables["person_fit"]["misfit"], atol=1e-5
    )


def test_a_saved_checkpoint_resumes(tmp_path):
    """It was broken off in the middle of a batch, and the saved fit is the same run unbroken."""
    shutil.copy(SAVED / "checkpoint.npz", tmp_path)
    unbroken = jaxmix.load(SAVED / "fit")
    _, arrays = read_checkpoint(SAVED / "checkpoint.npz")
    resumed = jaxmix.fit(
        unbroken.study, chains=1, warmup=50, draws=200, checkpoints=tmp_path, resume=True
    )
    saved = arrays["chain0/traces/draws/tau"]
    assert 16 < len(saved) < 200
    np.testing.assert_array_equal(
        resumed.arrays["posterior"]["posterior/tau"][0, : len(saved)], saved
    )
    assert resumed.arrays["posterior"]["log_likelihood"]["draw"][-1] == 199
    ours = resumed.summary
    theirs = unbroken.summary  # another machine's rounding parts the chains from there on
    assert (
        np.abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours.mcse_mean, theirs.mcse_mean)
    ).all()


def test_the_scans_of_a_format_1_checkpoint_keep_their_means(tmp_path):
    """They saw every draw, where now they see every second."""
    shutil.copy(SAVED / "checkpoint.npz", tmp_path)
    _, arrays = read_checkpoint(SAVED / "checkpoint.npz")
    drawn = len(arrays["chain0/traces/draws/tau"])
    study = jaxmix.load(SAVED / "fit").study
    fit = jaxmix.fit(study, chains=1, warmup=50, draws=drawn, checkpoints=tmp_path, resume=True)

    batches = arrays["chain0/batches/ancestry/score"][:, :, -1, 0] / 16
    in_open_batch = drawn % 16
    open_batch = arrays["chain0/open/ancestry/score"][:, -1, 0] / in_open_batch
    seen = [8] * len(batches) + [-(-in_open_batch // 2)]
    expected = np.average([*batches, open_batch], axis=0, weights=seen)
    np.testing.assert_allclose(fit.tables["ancestry_association"].score[1::2], expected, rtol=1e-6)


def test_a_format_2_checkpoint_resumes_with_its_control_variates(tmp_path):
    shutil.copy(SAVED.with_name("format-2") / "checkpoint.npz", tmp_path)
    _, arrays = read_checkpoint(tmp_path / "checkpoint.npz")
    plain = jaxmix.load(SAVED / "fit")
    resumed = jaxmix.fit(
        plain.study, chains=1, warmup=400, draws=400, checkpoints=tmp_path, resume=True
    )
    assert resumed.run["control_variates"]
    saved = arrays["chain0/traces/draws/tau"]
    taus = resumed.arrays["posterior"]["posterior/tau"][0]
    np.testing.assert_array_equal(taus[: len(saved)], saved)
    ours = resumed.affected_only
    theirs = plain.affected_only
    assert np.nanmax(np.abs(ours.z - theirs.z) / np.hypot(ours.z_mcse, theirs.z_mcse)) < 4.5


def test_results_of_a_later_format_are_refused(tmp_path):
    record = json.loads((SAVED / "power/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 999}))
    with pytest.raises(jaxmix.InputError, match="upgrade"):
        jaxmix.load(tmp_path)


def test_a_scan_goes_on_from_a_saved_batch(tmp_path):
    shutil.copytree(SAVED / "scan-checkpoint", tmp_path, dirs_exist_ok=True)
    resumed = jaxmix.scan(
        tmp_path / "cohort.anc0.hapcount.txt",
        phenotypes=tmp_path / "traits.csv",
        all_outcomes=True,
        groups="home",
        checkpoints=tmp_path,
        resume=True,
    )
    assert "2 outcomes were taken from the batches" in resumed.run["notes"][-1]
    assert resumed.association.equals(jaxmix.load(SAVED / "scan").association)
