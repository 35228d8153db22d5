"""``jaxmix scan``: its files, going on after an interruption, parts, devices and the report."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.association import score_tests, tables
from jaxmix.association.analysis import Analysis
from jaxmix.cli.main import main


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["scan", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def assert_same_tables(found, expected):
    for name in ("ancestry_association", "outcomes", "peaks", "admixture", "variance_components"):
        pd.testing.assert_frame_equal(
            found.tables[name].astype("object").fillna(np.nan).infer_objects(),
            expected.tables[name].astype("object").fillna(np.nan).infer_objects(),
            check_dtype=False,
            rtol=1e-3,
            atol=1e-5,
        )


def test_the_command_writes_the_promised_columns_and_finds_the_loci(files, scan, tmp_path):
    output = run(*files, "--outcome", "t0", "t1", "--outcome", "t2,t3", "--out", tmp_path).output
    assert "t0: AFR ancestry at m30" in output and "t1: AFR ancestry at m90" in output
    promised = {
        "ancestry_association": "outcome locus chrom cm bp population n effect se z p p_adjusted",
        "outcomes": "outcome n cases inflation threshold_p top_locus top_p",
        "peaks": "test outcome population locus chrom cm z p p_adjusted scale effect effect_low "
        "effect_high cm_from cm_to bp_from bp_to",
    }
    for name, columns in promised.items():
        assert (tmp_path / f"{name}.tsv").read_text().split()[
            : len(columns.split())
        ] == columns.split()
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]
    assert_same_tables(jaxmix.load(tmp_path), scan)


def test_a_list_of_names_is_never_cut_short(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t1").mkdir()
    run(
        *files,
        "--outcome=t0",
        "t1",
        "--covariate-names",
        "t2",
        "--covariate-names",
        "t3",
        "--out",
        "t1",
    )
    found = jaxmix.load("t1")
    assert (found.outcomes.outcome.tolist(), found.run["covariates"]) == (
        ["t0", "t1"],
        ["t2", "t3"],
    )

    refused = run(*files, "--outcome", "t9", "--out", "nowhere", status=2)
    assert "no column 't9'" in refused.output and not (tmp_path / "nowhere").exists()


def test_with_many_outcomes_the_table_has_the_rows_worth_reading(cohort, traits, scan, monkeypatch):
    monkeypatch.setattr(tables, "MOST_OUTCOMES_IN_FULL", 3)
    short = jaxmix.scan(cohort.dataset(), phenotypes=traits, all_outcomes=True)
    full = scan.ancestry_association
    is_worth_it = (full.p <= 1e-3) | (full.p == full.groupby("outcome").p.transform("min"))
    pd.testing.assert_frame_equal(
        short.ancestry_association, full[is_worth_it].reset_index(drop=True)
    )
    assert short.association.p.size == len(full)


@pytest.fixture
def interrupted(files, tmp_path, monkeypatch):
    """A run in batches of two that stopped after the first. The list gains each later batch."""
    monkeypatch.setattr(score_tests, "_MOST_TRAITS", 2)
    test_batch = Analysis.test_batch
    batches = []

    def noting(self, outcomes, report):
        batches.append([outcome.name for outcome in outcomes])
        if len(batches) == 2:
            raise KeyboardInterrupt
        return test_batch(self, outcomes, report)

    monkeypatch.setattr(Analysis, "test_batch", noting)
    run(*files, "--all-outcomes", "--out", tmp_path, status=130)
    return batches


@pytest.mark.parametrize("flags", [[], ["--resume"]])
def test_an_interrupted_run_goes_on_from_its_last_batch(interrupted, files, scan, tmp_path, flags):
    run(*files, "--all-outcomes", "--out", tmp_path, *flags)
    assert interrupted[2:] == [["t2", "t3"]]
    assert_same_tables(jaxmix.load(tmp_path), scan)


def test_a_damaged_batch_is_tested_again(interrupted, files, scan, tmp_path):
    (saved,) = tmp_path.glob("scan-batches/*/association.nc")
    saved.write_bytes(saved.read_bytes()[:100])
    run(*files, "--all-outcomes", "--out", tmp_path)
    assert interrupted[2:] == [["t0", "t1"], ["t2", "t3"]]
    assert_same_tables(jaxmix.load(tmp_path), scan)


def test_a_batch_of_other_inputs_is_never_used(interrupted, files, cohort, tmp_path):
    cohort.kinship().to_csv(tmp_path / "kinship.csv", index=False)
    changed = [*files, "--all-outcomes", "--kinship", tmp_path / "kinship.csv", "--out", tmp_path]
    assert "other inputs or settings" in run(*changed, "--resume", status=2).output
    run(*changed)
    assert interrupted[2:] == [["t0", "t1"], ["t2", "t3"]]


def test_parts_join_to_the_whole(files, scan, tmp_path):
    run(*files, "--all-outcomes", "--part", "2/2", "--out", tmp_path)
    assert "part 1 of 2 is missing" in run("--join", tmp_path, "--out", tmp_path, status=2).output
    run(*files, "--all-outcomes", "--part", "1/2", "--seed", 1, "--out", tmp_path)
    assert "differ in their seed" in run("--join", tmp_path, "--out", tmp_path, status=2).output
    run(*files, "--all-outcomes", "--part", "1/2", "--out", tmp_path)
    run("--join", tmp_path, "--out", tmp_path)
    assert_same_tables(jaxmix.load(tmp_path), scan)

    shutil.copytree(tmp_path / "part-1-of-2", tmp_path / "copy")
    twice = run("--join", tmp_path, tmp_path / "copy", "--out", tmp_path, status=2)
    assert "in more than one of the scans" in twice.output


def test_a_part_whose_outcomes_are_all_skipped_still_joins(cohort, traits, tmp_path):
    table = traits[["id", "t0"]].assign(flat=1.0)
    for part in (1, 2):
        found = jaxmix.scan(cohort.dataset(), phenotypes=table, all_outcomes=True, part=(part, 2))
        found.save(tmp_path / f"part-{part}-of-2", report=part == 2)
    joined = jaxmix.join_scans(tmp_path)
    assert joined.outcomes.outcome.tolist() == ["t0"]
    assert joined.tables["skipped"].outcome.tolist() == ["flat"]
    assert (tmp_path / "part-2-of-2/report.html").exists()


def test_loci_split_over_three_devices_give_the_same_tests(files, scan, tmp_path):
    command = [sys.executable, "-m", "jaxmix", "scan", *files, "--all-outcomes", "--out", tmp_path]
    subprocess.run(
        command, check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, capture_output=True
    )
    found = jaxmix.load(tmp_path)
    assert found.run["device"]["count"] == 3
    assert_same_tables(found, scan)


def test_small_tiles_give_the_same_tests(cohort, traits, scan, monkeypatch):
    monkeypatch.setattr(score_tests, "_MOST_LOCI", 50)
    assert_same_tables(jaxmix.scan(cohort.dataset(), phenotypes=traits, all_outcomes=True), scan)


@pytest.mark.filterwarnings("error:a plot of the report")
def test_the_report_has_an_overview_and_plots_of_the_findings(scan, tmp_path):
    scan.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Every outcome" in page and page.count("<img") == 1 + 2 * 3
    assert 'alt="t0: AFR ancestry at m30' in page and 'alt="t2' not in page

    ax = jaxmix.plot.outcome_scan(scan, "t0", chrom=2)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), scan.association.z[0, 20:40, 0], atol=1e-5)
    assert [text.get_text() for text in ax.texts] == ["m30 (AFR)"]
