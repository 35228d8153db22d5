"""Checkpoints of the exact engine: however a run is broken off, it goes on to the same result."""

import errno
import os
import shutil
import signal
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmix
from jaxmix.inference import checkpoint
from jaxmix.inference.chain import Chain
from jaxmix.inference.interrupts import Interrupted
from tests.commands import finish, start_fit, wait_until

SHORT = {"chains": 2, "warmup": 40, "draws": 100, "seed": 3}
SIGNALLED_AT = 37  # draws, which is not a multiple of a batch


@pytest.fixture(scope="module")
def unbroken(small_simulation):
    return jaxmix.fit(small_simulation.study, **SHORT)


@pytest.fixture(scope="module")
def broken_off(small_simulation, tmp_path_factory):
    """The folder of a run that got SIGTERM in the middle of a batch, and has two checkpoints."""
    folder = tmp_path_factory.mktemp("broken")
    record = Chain._record

    def record_then_signal(chain, *arguments):
        if chain.drawn == SIGNALLED_AT:
            os.kill(os.getpid(), signal.SIGTERM)
        return record(chain, *arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted, match="--resume"):
        patch.setattr(Chain, "_record", record_then_signal)
        jaxmix.fit(small_simulation.study, checkpoints=folder, checkpoint_seconds=0.02, **SHORT)
    return folder


def assert_same(one, other):
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(other.tables[name], table, check_exact=True)
    assert one.arrays["thinned_draws"].equals(other.arrays["thinned_draws"])


def drawn(folder):
    """How many draws of each chain the latest checkpoint holds."""
    try:
        saved = checkpoint.read_checkpoint(folder / "checkpoint.npz")
    except FileNotFoundError:
        return 0
    _warmed, draws, *_ = saved.arrays["chain0/counters"]
    return int(draws)


def test_a_resumed_run_is_the_unbroken_one_and_repeats_nothing(
    small_simulation, unbroken, broken_off, tmp_path, monkeypatch
):
    folder = shutil.copytree(broken_off, tmp_path / "run")
    saved = drawn(folder)
    record = Chain._record
    new_draws = []

    def note_then_record(chain, *arguments):
        new_draws.append(chain.drawn)
        return record(chain, *arguments)

    monkeypatch.setattr(Chain, "_record", note_then_record)
    resumed = jaxmix.fit(small_simulation.study, checkpoints=folder, resume=True, **SHORT)
    assert_same(unbroken, resumed)
    assert SIGNALLED_AT <= saved < SHORT["draws"]
    assert len(new_draws) == SHORT["chains"] * (SHORT["draws"] - saved)


def test_a_finished_run_can_be_lengthened(small_simulation, unbroken, tmp_path):
    jaxmix.fit(small_simulation.study, checkpoints=tmp_path, **SHORT | {"draws": 21})
    lengthened = jaxmix.fit(small_simulation.study, checkpoints=tmp_path, resume=True, **SHORT)
    assert_same(unbroken, lengthened)


def test_a_torn_checkpoint_falls_back_on_the_one_before(
    small_simulation,
    unbroken,
    broken_off,
    tmp_path,
):
    folder = shutil.copytree(broken_off, tmp_path / "run")
    os.truncate(folder / "checkpoint.npz", 5000)
    resumed = jaxmix.fit(small_simulation.study, checkpoints=folder, resume=True, **SHORT)
    assert_same(unbroken, resumed)
    assert any("damaged" in warning for warning in resumed.warnings)


def test_a_full_disk_loses_nothing(small_simulation, unbroken, broken_off, tmp_path, monkeypatch):
    folder = shutil.copytree(broken_off, tmp_path / "run")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def half_write(path, **arrays):
        path.write_bytes(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoint.np, "savez", half_write)
    resumed = jaxmix.fit(
        small_simulation.study, checkpoints=folder, resume=True, checkpoint_seconds=0.05, **SHORT
    )
    assert_same(unbroken, resumed)
    assert any("No space" in warning for warning in resumed.warnings)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_changed_inputs_or_model_are_refused(small_simulation, broken_off):
    study = small_simulation.study
    calls = study.genotypes.calls.copy()
    calls[0, 0] = -1
    with_a_call_lost = replace(study, genotypes=replace(study.genotypes, calls=calls))
    for changed, options, cause in (
        (with_a_call_lost, {}, "its genotypes differed"),
        (study, {"priors": jaxmix.Priors(tau=(2, 1))}, "its priors differed"),
        (study, {"seed": 4, "mating": "random"}, "its seed, mating differed"),
        (study, {"chains": 3}, "2 chains"),
    ):
        with pytest.raises(jaxmix.InputError, match=cause):
            jaxmix.fit(changed, checkpoints=broken_off, resume=True, **SHORT | options)


def test_starting_again_sets_an_unfinished_run_aside(small_simulation, broken_off, tmp_path):
    folder = shutil.copytree(broken_off, tmp_path / "run")
    fit = jaxmix.fit(small_simulation.study, checkpoints=folder, **SHORT | {"draws": 8})
    set_aside = folder / "checkpoint-unfinished.npz"
    assert set_aside.read_bytes() == (broken_off / "checkpoint.npz").read_bytes()
    assert any("set aside" in warning for warning in fit.warnings)


def test_sigkill_and_resume_of_a_run_that_stops_by_itself(small_simulation, tmp_path):
    inputs = small_simulation.save(tmp_path / "study")
    out = tmp_path / "out"
    unbroken = jaxmix.fit(jaxmix.read_study(**inputs), chains=2)
    process = start_fit(inputs, out, "--chains", 2, "--checkpoint-seconds", 0.1, "--resume")
    wait_until(lambda: drawn(out) > 100, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    resumed = jaxmix.fit(jaxmix.read_study(**inputs), checkpoints=out, resume=True)
    assert_same(unbroken, resumed)
    assert resumed.converged
    assert resumed.run["settings"]["resumed"]


def test_nothing_compiles_from_draw_to_draw_or_for_another_seed(small_simulation, unbroken):
    events = []

    def listen(name, seconds, **_):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        other = jaxmix.fit(small_simulation.study, **SHORT | {"seed": 4, "draws": 130})
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    compiling = ("backend_compile_duration", "mlir_module_duration")
    assert not [name for name in events if name.endswith(compiling)]
    assert not np.allclose(other.summary["mean"], unbroken.summary["mean"])
