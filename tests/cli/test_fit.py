import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.cli.main import main
from jaxmix.inference.diagnostics import load_arviz
from tests.commands import input_flags

SCAN = "locus chrom cm population score complete_info observed_info info_fraction z p exclude_below exclude_above"


@pytest.fixture(scope="module")
def flags(small_simulation, tmp_path_factory):
    return ["fit", *input_flags(small_simulation.save(tmp_path_factory.mktemp("study")))]


def test_fit_writes_the_files_of_the_interface(flags, small_simulation, tmp_path, monkeypatch):
    monkeypatch.delenv("JAXMIX_REPORT")
    run = CliRunner().invoke(
        main, [*flags, "--draws", "50", "--chains", "2", "--out", str(tmp_path)]
    )
    assert run.exit_code == 0, run.output
    assert "NOT CONVERGED" in run.stdout
    assert "effective draws" in run.stderr
    tables = {path.stem: pd.read_csv(path, sep="\t") for path in tmp_path.glob("*.tsv")}
    assert (
        " ".join(tables["summary"].columns[:8])
        == "parameter mean sd q2.5 median q97.5 ess_bulk rhat"
    )
    covariate = small_simulation.study.traits.covariate_names[0]
    assert " ".join(tables["summary"].parameter) == (
        f"alpha[AFR] alpha[EUR] mean_admixture[AFR] mean_admixture[EUR] tau beta[intercept] beta[{covariate}] beta[EUR]"
    )
    assert " ".join(tables["admixture"].columns) == "id AFR EUR AFR_sd EUR_sd"
    for name in ("affected_only", "ancestry_association"):
        assert " ".join(tables[name].columns[:12]) == SCAN
        assert len(tables[name]) == 2 * 60
    assert load_arviz().from_netcdf(str(tmp_path / "posterior.nc")).posterior["alpha"].shape == (
        2,
        50,
        2,
    )
    record = json.loads((tmp_path / "run.json").read_text())
    assert {
        "format_version",
        "versions",
        "seed",
        "settings",
        "inputs",
        "device",
        "timings",
        "warnings",
    } <= set(record)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "admixture.Q"), tables["admixture"][["AFR", "EUR"]], atol=1e-6
    )
    assert (tmp_path / "report.html").exists()

    loaded = jaxmix.load(tmp_path)
    np.testing.assert_array_equal(
        loaded.study.genotypes.calls, small_simulation.study.genotypes.calls
    )
    assert loaded.headline() in run.stdout


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--prior", "tua=3,1"], "give one of alpha"),
        (["--prior", "tau=3,x"], "the prior tau"),
        (["--prior", "admixture=1,1,1"], "3 values for 2 populations"),
        (["--draws", "0"], "draws is 0"),
        (["--tests", "hwe"], "hardy-weinberg"),
        (["--memory-gb", "0.1"], "GB of memory"),
        (["--grid-cm", "0"], "grid_cm"),
        (["--distributed"], "srun"),
        (["--processes", "2"], "together"),
    ],
)
def test_bad_settings_are_named(flags, tmp_path, extra, cause, monkeypatch):
    for name in ("SLURM_STEP_NODELIST", "OMPI_MCA_orte_hnp_uri"):
        monkeypatch.delenv(name, raising=False)
    run = CliRunner().invoke(main, [*flags, *extra, "--out", str(tmp_path / "out")])
    assert (run.exit_code, cause in run.stderr) == (2, True), run.output
    assert not (tmp_path / "out").exists()


def test_neither_a_fit_nor_an_input_is_lost_to_another_result(small_fit, tmp_path):
    users_file = tmp_path / "loci.tsv"
    users_file.write_text("mine")
    fit = replace(small_fit, run={**small_fit.run, "inputs": {str(users_file): None}})
    with pytest.raises(jaxmix.InputError, match="replace this input"):
        fit.save(tmp_path)
    assert users_file.rename(tmp_path / "map.tsv").read_text() == "mine"
    fit.save(tmp_path)
    with pytest.raises(jaxmix.InputError, match="would be lost"):
        jaxmix.power(admixture=0.8, risk_ratio=2, power=0.9).save(tmp_path)
    for command in (["demo"], ["reliability", "--estimates", "none.tsv"]):
        run = CliRunner().invoke(main, [*command, "--out", str(tmp_path)])
        assert (run.exit_code, "would be lost" in run.stderr) == (2, True), run.output
    jaxmix.load(tmp_path).save(tmp_path)
    assert jaxmix.load(tmp_path).headline() == fit.headline()


def test_the_demo_finds_its_locus(tmp_path):
    run = CliRunner().invoke(main, ["demo", "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    true, top = (line.split() for line in run.stdout.splitlines()[-2:])
    assert (true[:2], top[:2]) == (["True", "locus:"], ["Top", "locus:"])
    assert true[5] == top[5]
    assert abs(float(true[7]) - float(top[7])) < 10
    assert float(top[-1]) > 4
    assert "Converged" in run.stdout


def test_help_does_not_import_jax():
    code = "import sys, jaxmix.cli.main as m; m.main(['--help'], standalone_mode=False); sys.exit('jax' in sys.modules)"
    assert (
        "admixture-ld"
        in subprocess.run(
            [sys.executable, "-c", code], check=True, capture_output=True, text=True
        ).stdout
    )
