"""The controls leave the scans' means where they are, and take most of their Monte Carlo error."""

import os
import signal

import numpy as np
import pytest

import jaxmix
from jaxmix.inference import runner
from jaxmix.inference.interrupts import Interrupted
from jaxmix.scores.control_variates import FrequencyPilot

LENGTH = {"chains": 2, "warmup": 580, "draws": 800, "seed": 1}


@pytest.fixture(scope="module")
def drifted():
    """With three ancestries the controls of the information are matrices."""
    return jaxmix.simulate_study(
        people=250,
        loci=48,
        chromosomes=8,
        morgans=3.0,
        alpha=(3, 3, 3),
        design="cases",
        freqs="historic",
        eta=15,
        panel_size=500,
        seed=3,
    ).study


@pytest.fixture(scope="module")
def controlled(drifted):
    return jaxmix.fit(drifted, **LENGTH)


def test_the_scores_and_their_information_agree_with_a_long_plain_run(
    drifted, controlled, monkeypatch
):
    monkeypatch.setattr(FrequencyPilot, "is_worthwhile", lambda *_: False)
    times_longer = 4
    plain = jaxmix.fit(drifted, **LENGTH | {"draws": times_longer * LENGTH["draws"], "seed": 2})
    assert controlled.run["control_variates"] and not plain.run["control_variates"]
    assert controlled.run["length"]["warmup"] == plain.run["length"]["warmup"] == LENGTH["warmup"]

    ours = controlled.affected_only
    theirs = plain.affected_only
    # Neighbours are correlated, so the 144 rows are worth about 40 tests, and this has an sd of 0.25.
    assert np.nanmean((ours.z - theirs.z) ** 2 / (ours.z_mcse**2 + theirs.z_mcse**2)) < 2
    # Leaving out the second term of Stein's identity would about double the information.
    assert (ours.observed_info / theirs.observed_info).median() == pytest.approx(1, abs=0.05)
    variance_ratios = times_longer * (theirs.z_mcse / ours.z_mcse) ** 2
    assert variance_ratios.median() > 2


def test_a_study_with_well_known_frequencies_goes_without(small_fit):
    assert not small_fit.run["control_variates"]


def test_a_run_that_is_broken_off_in_its_pilot_and_after_goes_on_exactly(
    drifted, controlled, tmp_path, monkeypatch
):
    advance = runner.advance

    def break_off_in(wanted):
        def signal_then_advance(team, job, iterations, phase, pivot):
            if phase is wanted:
                os.kill(os.getpid(), signal.SIGTERM)
            advance(team, job, iterations, phase, pivot)

        with monkeypatch.context() as patch, pytest.raises(Interrupted):
            patch.setattr(runner, "advance", signal_then_advance)
            jaxmix.fit(
                drifted, checkpoints=tmp_path, checkpoint_seconds=0.02, resume=True, **LENGTH
            )

    break_off_in(runner.Phase.PILOT)
    break_off_in(runner.Phase.DRAWS)
    resumed = jaxmix.fit(drifted, checkpoints=tmp_path, resume=True, **LENGTH)
    assert resumed.affected_only.equals(controlled.affected_only)
