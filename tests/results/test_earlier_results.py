"""Saving into a folder that holds a result: nothing is lost, and nothing stale is left."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.cli.main import main
from jaxmix.io import atomic
from jaxmix.results.notices import FolderNotice
from jaxmix.results.trees import fit_digests
from tests.commands import input_flags

pytestmark = pytest.mark.filterwarnings("error::jaxmix.results.notices.FolderNotice")

SAVED = Path(__file__).parents[1] / "fixtures/format-1"


@pytest.fixture(scope="module")
def fit():
    return jaxmix.load(SAVED / "fit")


def with_other_calls(fit, person):
    """As if this person's genotypes had been missing."""
    study = fit.arrays["study"].copy(deep=True)
    study["calls"].values[person] = -1
    return replace(fit, arrays={**fit.arrays, "study": study})


def rerun(fit, *, seed=None, more_draws=0):
    """As if with another seed or length, which gives other draws."""
    run = json.loads(json.dumps(fit.run))
    if seed is not None:
        run["settings"]["seed"] = seed
    run["length"]["draws"] += more_draws
    draws = fit.arrays["thinned_draws"].copy(deep=True)
    draws["tau"].values[0] += 1
    return replace(fit, arrays={**fit.arrays, "thinned_draws": draws}, run=run)


def peak_of(fit):
    peak = jaxmix.load(SAVED / "peak")
    return replace(peak, run={**peak.run, "from_fit": fit_digests(fit.arrays)["fit"]})


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def subfolders(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_dir())


def notices(result, folder):
    with pytest.warns(FolderNotice) as caught:
        result.save(folder)
    return " ".join(str(warning.message) for warning in caught)


def is_saved(fit, folder):
    return fit_digests(jaxmix.load(folder).arrays) == fit_digests(fit.arrays)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["fit", "dense"])
def test_a_fit_of_other_inputs_is_set_aside_whole(fit, name, has_links, tmp_path, monkeypatch):
    out = shutil.copytree(SAVED / name, tmp_path / "out")
    shutil.copytree(SAVED / "peak", out / "peak-m1")
    shutil.copytree(SAVED / "prediction", out / "new/people")
    earlier = contents(out)
    shutil.copytree(SAVED / "power", out / "plan")
    shutil.copytree(SAVED / "fit", out / "trait-2")
    shutil.copytree(SAVED / "peak", out / "trait-2/peak-m1")
    for path in ("notes.txt", "peak-m1/figure.R"):
        (out / path).write_text("mine")
    unrelated = {path: data for path, data in contents(out).items() if path not in earlier}
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat(tmp_path / "unsupported"))

    other = with_other_calls(fit, 0)
    assert notices(other, out) == (
        f"{out} held a fit of other inputs, which is now in {out / 'previous-1'} "
        "with its new/people, peak-m1"
    )
    assert is_saved(other, out)
    set_aside = contents(out / "previous-1")
    assert set_aside.pop("set-aside.json")
    assert set_aside == earlier
    assert unrelated.items() <= contents(out).items()
    assert subfolders(out) == ["peak-m1", "plan", "previous-1", "trait-2"]
    assert list(contents(out / "peak-m1")) == ["figure.R"]
    assert not list(out.glob("dense-*"))


@pytest.mark.parametrize("name", ["fit", "dense", "power", "haplotypes", "admixture-ld"])
def test_the_same_result_again_leaves_no_copy(name, tmp_path):
    out = shutil.copytree(SAVED / name, tmp_path / "out")
    for _ in range(2):
        jaxmix.load(out).save(out)
    assert subfolders(out) == []


def test_a_longer_run_replaces_a_fit_unless_something_was_made_from_that(fit, tmp_path):
    fit.save(tmp_path)
    longer = rerun(fit, more_draws=100)
    longer.save(tmp_path)
    peak_of(longer).save(tmp_path / "peak")
    longer.save(tmp_path)
    assert subfolders(tmp_path) == ["peak"]

    assert "with its peak" in notices(rerun(longer, more_draws=100), tmp_path)
    assert subfolders(tmp_path) == ["previous-1"]
    assert is_saved(longer, tmp_path / "previous-1")
    assert jaxmix.load(tmp_path / "previous-1/peak").warnings == peak_of(longer).warnings
    assert "another fit of the same study" in notices(fit, tmp_path)  # which is shorter


def test_three_are_kept_and_other_settings_do_not_push_out_another_study(fit, tmp_path):
    fit.save(tmp_path)
    other = with_other_calls(fit, 0)
    for seed in (1, 2, 3):
        assert "deleted" not in notices(rerun(other, seed=seed), tmp_path)
    (tmp_path / "previous-3/notes.txt").write_text("mine")
    for seed, dropped in ((4, "previous-2"), (5, "previous-3")):
        assert f"{tmp_path / dropped} was deleted" in notices(rerun(other, seed=seed), tmp_path)
    assert subfolders(tmp_path) == ["previous-1", "previous-3", "previous-4", "previous-5"]
    assert is_saved(fit, tmp_path / "previous-1")
    assert contents(tmp_path / "previous-3") == {"notes.txt": b"mine"}


def test_the_oldest_is_dropped_but_not_one_that_is_renamed_or_read(fit, tmp_path):
    fit.save(tmp_path)
    for person in range(3):
        notices(with_other_calls(fit, person), tmp_path)
    (tmp_path / "previous-1").rename(tmp_path / "kept")
    notices(with_other_calls(fit, 3), tmp_path)
    inputs = {str(tmp_path / "previous-2/posterior_freqs.txt"): None}
    notices(replace(with_other_calls(fit, 4), run={**fit.run, "inputs": inputs}), tmp_path)
    assert subfolders(tmp_path) == ["kept", "previous-2", "previous-4", "previous-5"]


def test_another_analysis_is_set_aside_too(tmp_path):
    first, second = (jaxmix.power(admixture=0.8, risk_ratio=ratio) for ratio in (2, 3))
    first.save(tmp_path)
    assert "previous-1" in notices(second, tmp_path)
    assert jaxmix.load(tmp_path / "previous-1").figures == first.figures
    assert jaxmix.load(tmp_path).figures == second.figures


def test_a_users_file_with_the_name_of_a_result_is_never_dropped(fit, tmp_path):
    for name in ("summary.tsv", "run.json"):
        (tmp_path / name).write_text("mine")
    assert "run.json, summary.tsv" in notices(fit, tmp_path)
    for person in range(5):
        notices(with_other_calls(fit, person), tmp_path)
    assert contents(tmp_path / "previous-1") == {"run.json": b"mine", "summary.tsv": b"mine"}


def test_a_peak_of_a_third_fit_is_left_but_named_as_such(fit, tmp_path):
    peak_of(with_other_calls(fit, 0)).save(tmp_path / "theirs")
    peak_of(fit).save(tmp_path / "ours")
    assert "from another fit than this one, in theirs;" in notices(fit, tmp_path)
    assert "made from another fit" in jaxmix.load(tmp_path / "theirs").warnings[-1]
    assert jaxmix.load(tmp_path / "ours").warnings == peak_of(fit).warnings


def test_local_ancestry_of_unknown_origin_is_left_but_named(fit, tmp_path):
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy/local_ancestry.nc").write_text("mine")
    fit.save(tmp_path)
    fit.save(tmp_path)
    assert "than this one, in copy;" in notices(with_other_calls(fit, 0), tmp_path)
    assert contents(tmp_path / "copy") == {"local_ancestry.nc": b"mine"}


def test_an_analysis_that_was_given_the_fit_goes_with_it(fit, tmp_path):
    fit.save(tmp_path)
    haplotypes = jaxmix.load(SAVED / "haplotypes")
    haplotypes.save(tmp_path / "alone")
    inputs = {str(tmp_path / "run.json"): None}
    replace(haplotypes, run={**haplotypes.run, "inputs": inputs}).save(tmp_path / "adjusted")
    assert notices(with_other_calls(fit, 0), tmp_path).endswith("with its adjusted")


def test_a_save_that_is_broken_off_leaves_the_earlier_fit_to_be_found(fit, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def save_until(step):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*step, interrupt)
            other.save(tmp_path)

    other = with_other_calls(fit, 0)
    fit.save(tmp_path)
    before = contents(tmp_path)
    save_until((Path, "rename"))  # which would commit it
    assert contents(tmp_path) == before
    save_until((atomic, "_remove"))
    assert is_saved(other, tmp_path)
    assert is_saved(fit, tmp_path / "previous-1")


def test_the_command_keeps_the_earlier_fit_with_its_checkpoint_and_local_ancestry(
    small_simulation, tmp_path
):
    inputs = small_simulation.save(tmp_path / "study")
    out = tmp_path / "out"

    def run(*arguments, status=0):
        outcome = CliRunner().invoke(main, list(map(str, arguments)))
        assert outcome.exit_code == status, outcome.output
        return outcome.stderr

    command = ("fit", *input_flags(inputs), "--chains", 2, "--warmup", 8, "--draws", 8)
    run(*command, "--out", out)
    assert "previous" not in run(*command, "--out", out)
    run("local-ancestry", out, "--out", out / "ancestry")
    run("local-ancestry", out)
    earlier = contents(out)
    run(*command, "--out", out, "--outcome", "absent", status=2)
    assert contents(out) == earlier

    # The same file, with one outcome changed.
    header, first, *rows = inputs["phenotypes"].read_text().splitlines()
    inputs["phenotypes"].write_text("\n".join([header, str(1 - int(first)), *rows]) + "\n")
    assert (
        f"Warning: {out} held a fit of other inputs, which is now in {out / 'previous-1'} "
        "with its ancestry\n"
    ) in run(*command, "--out", out)
    set_aside = contents(out / "previous-1")
    assert set_aside.pop("set-aside.json")
    assert set_aside == earlier
    assert subfolders(out) == ["previous-1"]
    assert not list(out.glob("local_ancestry*"))
    assert [path.name for path in out.glob("checkpoint*")] == ["checkpoint.npz"]
