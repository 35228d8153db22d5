"""A checkpoint of the fast engine as format 1 wrote it, from ``small_simulation``. Never remake it.

It was broken off before the last of the optimiser's 12 steps, when the average had parted from the
point.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxmix
from jaxmix.inference.checkpoint import read_checkpoint
from jaxmix.inference.fast import engine

SAVED = Path(__file__).parents[1] / "fixtures/format-1/fast-checkpoint.npz"
SETTINGS = {"engine": "fast", "chains": 2, "warmup": 12, "draws": 8}


@pytest.mark.filterwarnings("ignore::jaxmix.results.notices.SlowEngineNotice")
def test_a_saved_checkpoint_of_the_fast_engine_resumes(small_simulation, tmp_path, monkeypatch):
    study = small_simulation.study
    unbroken = jaxmix.fit(study, **SETTINGS)

    ascend = engine.ascend
    state_at_step = {}

    def watched(chains, state, round_, step, steps):
        state_at_step[step] = state
        return ascend(chains, state, round_, step, steps)

    monkeypatch.setattr(engine, "ascend", watched)
    shutil.copy(SAVED, tmp_path / "checkpoint.npz")
    resumed = jaxmix.fit(study, checkpoints=tmp_path, resume=True, **SETTINGS)
    assert list(state_at_step) == [11]

    # The arrays are named by position and several share a shape, so each must reach its own field.
    state = state_at_step[11]
    momentum_of_x, momentum_of_freqs = state.momentum[0].trace
    in_saved_order = [
        state.point.x,
        state.point.log_freqs,
        state.average.x,
        state.average.log_freqs,
        momentum_of_x,
        momentum_of_freqs,
        state.log_admixture,
        state.retained,
    ]
    _, arrays = read_checkpoint(SAVED)
    assert len(arrays) == len(in_saved_order)
    for position, restored in enumerate(in_saved_order):
        np.testing.assert_array_equal(restored, arrays[f"state/{position}"])

    # Another machine's rounding can part the two runs, but by no more than another seed would. Over
    # six seeds the largest gaps were 0.6 posterior standard deviations, and 0.75 in z.
    gaps = (resumed.summary["mean"] - unbroken.summary["mean"]) / unbroken.summary.sd
    assert (gaps.abs() < 1).all()
    assert ((resumed.affected_only.z - unbroken.affected_only.z).abs() < 1).all()
