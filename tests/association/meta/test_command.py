"""``jaxmix summarise`` and ``jaxmix meta``: their files, what may leave a cohort, and the pages."""

import base64
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import jaxmix
from jaxmix.association.meta import concerns
from jaxmix.cli.main import main
from tests.association.meta import made_up

SAVED = Path(__file__).parents[2] / "fixtures/format-1"


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def folders(thirds, tmp_path_factory):
    root = tmp_path_factory.mktemp("cohorts")
    for name, scan in zip("abc", thirds, strict=True):
        scan.save(root / name / "scan")
    return [root / name / "scan" for name in "abc"]


def test_the_command_gives_the_same_from_folders_and_summaries(folders, combined, tmp_path):
    run("summarise", folders[0], "--out", tmp_path / "a/scan")
    out = tmp_path / "meta"
    output = run("meta", tmp_path / "a/scan", *folders[1:], "--out", out).output
    assert "t0: AFR ancestry at m30" in output and "In 3 cohorts" in output
    promised = "outcome locus chrom cm bp population n effect se z p p_adjusted "
    assert (out / "ancestry_association.tsv").read_text().startswith(promised.replace(" ", "\t"))
    peak_header = (SAVED / "fit/peaks.tsv").read_text().splitlines()[0]
    assert (out / "peaks.tsv").read_text().startswith(peak_header)
    loaded = jaxmix.load(out)
    assert loaded.headline() == combined.headline()
    assert loaded.tables["cohorts"]["cohort"].tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(loaded.association["p"], combined.association["p"], rtol=1e-4)


def test_the_flags_rename_and_choose(folders, tmp_path):
    renames = ["--rename-ancestry", "AFR=West Africa, EUR=Europe", "--rename-outcome", "t0=level"]
    flags = [*renames, "--outcome", "level", "--names", "x,y", "--standardise", "--out", tmp_path]
    assert "level: West Africa ancestry at m30" in run("meta", *folders[:2], *flags).output
    for text in ("AFR", "AFR=a=b", "AFR=a,AFR=b"):
        refused = run("meta", *folders, "--rename-ancestry", text, "--out", tmp_path, status=2)
        assert "=NEW" in refused.stderr


def test_one_cohort_twice_is_refused_in_any_guise(folders, tmp_path):
    run("summarise", folders[0], "--outcome", "t2", "--out", tmp_path / "summary")
    copy = shutil.copytree(folders[0], tmp_path / "copy")
    for again in (folders[0], copy, tmp_path / "summary"):
        message = run("meta", folders[0], again, "--out", tmp_path / "out", status=2).stderr
        assert message.startswith(f"Error: {again}: this is the same cohort as {folders[0]}")
        assert message.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", ["fit", "scan"])
def test_a_summary_holds_nothing_of_any_person_or_file(kind, tmp_path, monkeypatch):
    source = jaxmix.load(SAVED / kind)
    admixture = source.tables["admixture"]
    private = {
        "warnings": [f"secret: {phrase} secret" for phrase in concerns.OF_THE_COHORT],
        "notes": ["secret.csv was joined by ID."],
        "inputs": {"/secret/traits.csv": "secret"},
        "covariates": ["home=secret"],
        "a later fact": "secret",
    }
    private["cohort_warnings"] = private["warnings"]
    tables = {
        "admixture": admixture.assign(id=[f"secret{i}" for i in range(len(admixture))]),
        "cautions": pd.DataFrame({"outcome": ["level"], "caution": ["secret has the value -9"]}),
    }
    source = replace(source, tables=source.tables | tables, run=source.run | private)
    source.save(tmp_path / "secret", report=False)
    monkeypatch.setenv("JAXMIX_REPORT", "1")
    sent = tmp_path / "sent"
    run("summarise", tmp_path / "secret", "--out", sent)

    assert {path.name for path in sent.iterdir()} == {
        *("association.nc", "outcomes.tsv", "ancestries.tsv", "cautions.tsv"),
        *("run.json", "report.html"),
    }
    for path in sent.iterdir():
        assert b"secret" not in path.read_bytes(), path.name
        assert str(tmp_path).encode() not in path.read_bytes(), path.name
    summary = jaxmix.load(sent)
    assert set(summary.association.dims) == {"outcome", "locus", "population"}
    assert max(map(len, summary.tables.values())) <= 3
    assert summary.warnings[: len(concerns.OF_THE_COHORT)] == list(concerns.OF_THE_COHORT.values())
    assert len(summary.tables["cautions"]) == (kind == "scan")
    digests = source.run.get("cohort", {}).get("people", "no digest")
    assert digests not in json.dumps(summary.run)


def test_each_phrase_that_marks_a_concern_is_still_in_some_warning():
    paths = set(Path(jaxmix.__file__).parent.rglob("*.py")) - {Path(concerns.__file__)}
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    phrases = [*concerns.OF_THE_COHORT, *concerns.OF_AN_OUTCOME, concerns.HARMLESS]
    assert [phrase for phrase in [*phrases, concerns.OF_A_FIT] if phrase not in source] == []


def test_a_fit_is_combined_with_a_scan_and_its_doubts_are_passed_on(thirds):
    fit = jaxmix.load(SAVED / "fit")
    loci = fit.tables["loci"]
    other = made_up.at_loci(jaxmix.summarise(thirds[0], outcome="t3"), slice(0, len(loci)))
    other = made_up.with_coords(other, locus=loci["locus"], chrom=loci["chrom"], cm=loci["cm"])
    doubt = pd.DataFrame({"outcome": ["t3"], "caution": ["A doubt."]})
    other = made_up.with_tests(other, other.association, cautions=doubt)
    result = jaxmix.meta(SAVED / "fit", other, rename_outcome={"t3": "case"})
    assert result.warnings == [f"fit: {concerns.UNCONVERGED}", "cohort2: For case: A doubt."]
    assert "Do not rely on this result" in result._repr_html_()
    tests = result.association
    score = fit.ancestry_association["score"].to_numpy() + other.association["score"].values.ravel()
    np.testing.assert_allclose(
        (tests["z"] * tests["information"] ** 0.5).values.ravel(), score, 1e-4
    )


def test_the_forest_shows_each_cohort_and_both_means(combined):
    ax = jaxmix.plot.forest(combined, "t1", locus="m90", ax=Figure().subplots())
    rows = combined.peak_effects.query("outcome == 't1' and locus == 'm90'")
    peak = combined.peaks.query("outcome == 't1' and locus == 'm90'").iloc[0]
    intervals, squares = ax.collections
    np.testing.assert_allclose(squares.get_offsets()[:, 0], rows["effect"])
    ends = np.array(intervals.get_segments())[..., 0]
    np.testing.assert_allclose(ends, rows[["effect_low", "effect_high"]])
    for diamond, name in zip(ax.patches, ("effect", "effect_random"), strict=True):
        expected = peak[[f"{name}_low", name, f"{name}_high"]].to_numpy(float)
        np.testing.assert_allclose(diamond.get_xy()[:3, 0], expected)
    assert ax.get_xscale() == "log"
    assert ax.get_yticklabels()[0].get_text() == f"a ({rows['cases'].iloc[0]} cases in 134)"
    with pytest.raises(jaxmix.InputError, match="locus is 'm1'; give one of m90"):
        jaxmix.plot.forest(combined, "t1", locus="m1")


def test_the_page_of_a_saved_result_has_its_plots(tmp_path):
    jaxmix.load(SAVED / "meta").write_report(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    pictures = re.findall(r"svg\+xml;base64,([^\"]+)", html)
    drawn = "".join(base64.b64decode(picture).decode() for picture in pictures)
    assert "AFR ancestry near m90" in html and "could not be drawn" not in html
    for words in ("Fixed effect", "Random effects", "genome-wide 5%", "Expected"):
        assert words in drawn
