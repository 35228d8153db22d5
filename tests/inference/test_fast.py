"""The fast engine. All but the last test share the shape of ``small_simulation``, and so its compiled programs."""

import os
import signal
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmix
from jaxmix.data import InputError, Outcome
from jaxmix.inference.fast import engine, frequencies, people
from jaxmix.inference.fast.blocks import blocks_of
from jaxmix.inference.fast.optimiser import AscentState, Chains
from jaxmix.inference.fast.record import KeptDraw
from jaxmix.inference.interrupts import Interrupted
from jaxmix.inference.observers import Recorded
from jaxmix.models import prepare
from jaxmix.models.values import starting_values
from jaxmix.scores import moments
from jaxmix.scores.ancestry import GATED, AncestryScan
from jaxmix.scores.linear_response import ScanTilts, allow_for_estimates
from tests.commands import finish, start_fit

SHORT = {"engine": "fast", "chains": 2, "warmup": 12, "draws": 8}


@pytest.fixture(scope="module")
def both(small_simulation, small_fit):
    return small_fit, jaxmix.fit(small_simulation.study, engine="fast", chains=2, seed=1)


def test_the_scans_agree_with_the_exact_engine(both):
    """With 200 people the Laplace approximation is at its worst. The target of 0.1 is beyond Monte Carlo error."""
    for name in GATED:
        exact, fast = (fit.tables[name] for fit in both)
        assert ((fast.z - exact.z).abs() < 0.1 + 3 * np.hypot(fast.z_mcse, exact.z_mcse)).all()
        # Each engine's ratio varies by about 0.008 over seeds, and a regression's is biased by about terms / people.
        allowed = 3 * np.hypot(0.008, 0.008) + (name == "ancestry_association") * 3 / 200
        assert (fast.observed_info / exact.observed_info).mean() == pytest.approx(1, abs=allowed)


def test_the_posterior_agrees_with_the_exact_engine(both):
    exact, fast = (fit.summary.set_index("parameter") for fit in both)
    allowed = engine.LARGEST_ERROR * exact.sd + 3 * exact.mcse_mean
    assert ((fast["mean"] - exact["mean"]).abs() < allowed).all()
    # An outer product of 200 scores gives an sd to about 1 / sqrt(200), and 400 draws give one to half that.
    assert np.allclose(fast.sd / exact.sd, 1, atol=3 * np.hypot(200**-0.5, 800**-0.5))
    for name in ("admixture", "allele_freqs"):
        exact, fast = (fit.tables[name] for fit in both)
        assert (((fast.EUR - exact.EUR) / exact.EUR_sd) ** 2).mean() ** 0.5 < 0.15
        assert (fast.EUR_sd / exact.EUR_sd).mean() == pytest.approx(1, abs=0.03)


def test_the_result_says_that_it_is_approximate(both, tmp_path):
    both[1].save(tmp_path)
    exact, fast = both[0], jaxmix.load(tmp_path)
    assert fast.run["approximate"] and fast.converged and not exact.run["approximate"]
    assert "approximate" in fast.headline() and fast.run["warnings"] == exact.run["warnings"]
    assert fast.summary[["ess_bulk", "rhat"]].isna().all(axis=None)
    assert fast.tables.keys() == exact.tables.keys()
    draws, table = np.exp(fast.arrays["thinned_draws"]["log_freqs"].to_numpy()[..., 1]), fast.tables["allele_freqs"]
    assert (np.abs(draws.mean(0) - table.EUR) < 5 * table.EUR_sd / len(draws) ** 0.5).all()
    assert (draws.std(0, ddof=1) / table.EUR_sd).mean() == pytest.approx(1, abs=4 / np.sqrt(len(draws) * len(table)))


def test_louis_identity_gives_the_derivatives_of_the_kernel(small_simulation):
    """With admixture held, the covariances of complete scores must be what finite differences give."""
    study, rng, repeats = small_simulation.study, np.random.default_rng(0), 100
    with jax.enable_x64(True):
        data, freqs = prepare(study), study.freqs.mean(study.loci)
        state = AscentState.start(data, [starting_values(data, np.array([0.8, 0.2]), freqs, rng)])
        chains, tilts = Chains(data, data.layout, 0), ScanTilts(AncestryScan.of(study, data))
        values, (block,) = chains.values(state, state.point, state.log_admixture[0]), blocks_of(data, data.layout)
        draws = [people.sweep(data, data.layout, values, chains.key(i)) for i in range(2 * repeats)]
        tilt = jax.device_get(people.tilt_terms(tilts, data, values, draws[0], data.whole(state.point.x)))
        samples = [KeptDraw(values, own.key, np.zeros((200, len(state.point.x)), np.float32), tilt) for own in draws]
        found = [block.covariances(data, data.layout, freqs, samples[i : i + 2]) for i in range(0, 2 * repeats, 2)]

        later = block.states[block.later]
        direction, ends = rng.normal(size=(2, len(later))), []
        for change in (-0.01, 0.01):
            table = freqs.copy()
            table[later] *= np.exp(change * direction.T)
            moved = values._replace(log_freqs=data.whole(np.log(frequencies.normalised(data, table))))
            by_tilt = np.asarray(people.tilt_statistics(tilts, data, moved))[block.positions, 0, 0]
            ends.append(np.append(people.kernel_gradient(data, moved)[1][later].T, by_tilt))
    copies = [frequencies.totals(data, np.asarray(own.counts.alleles, float)) for own in draws[::2]]
    complete = np.array([(n * freqs * (1 - freqs))[later].T * direction for n in copies]).reshape(repeats, -1)
    missing, across = (np.array([own[i] @ direction.ravel() for own in found]) for i in (0, 2))
    slopes, expected = np.hstack([missing - complete, across[:, : len(later)]]), (ends[1] - ends[0]) / 0.02
    errors = slopes.std(0, ddof=1) / repeats**0.5
    assert np.mean(((slopes.mean(0) - expected) / errors) ** 2) < 1.5
    assert np.mean((expected / errors)[-len(later) :] ** 2) > 20  # so leaving the covariance out would show


def test_a_shift_of_the_score_leaves_the_information_alone():
    rng = np.random.default_rng(0)
    gradient, shift = rng.normal(size=(8, 5, 3, 2)), rng.normal(size=(8, 3, 2))
    curvature = np.broadcast_to(9 * np.eye(2), (8, 5, 3, 2, 2))
    sums = {name: x.sum(1) for name, x in moments.score_sums(gradient, curvature, curvature).items()}
    before = Recorded(sums, np.full(8, 5), {})
    after = allow_for_estimates(before, shift, np.broadcast_to(np.eye(2), (8, 3, 2, 2)))
    old, new = (moments.vector_score({name: own.mean(name) for name in sums}) for own in (before, after))
    assert np.allclose(new.score, old.score + shift.mean(0))
    assert np.allclose(new.observed_info, old.observed_info - np.eye(2))


def test_a_run_cut_short_says_so(small_simulation):
    fit = jaxmix.fit(small_simulation.study, **SHORT | {"warmup": 1, "draws": 4})
    assert not fit.converged and "NOT CONVERGED" in fit.headline()
    assert any("from the mode" in warning and "--draws" in warning for warning in fit.run["warnings"])


def test_an_interrupted_run_resumes_to_the_same_result(small_simulation, tmp_path, monkeypatch):
    study, ascend, steps = small_simulation.study, engine.ascend, []
    unbroken = jaxmix.fit(study, **SHORT)

    def signalling(chains, state, round_, step, length):
        steps.append(step)
        if len(steps) == 10:
            os.kill(os.getpid(), signal.SIGTERM)
        return ascend(chains, state, round_, step, length)

    monkeypatch.setattr(engine, "ascend", signalling)
    with pytest.raises(Interrupted, match="--resume"):
        jaxmix.fit(study, checkpoints=tmp_path, **SHORT)
    resumed = jaxmix.fit(study, checkpoints=tmp_path, resume=True, **SHORT)
    assert steps == list(range(12))
    for name, table in unbroken.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table, check_exact=True)


@pytest.mark.parametrize(
    ("design", "options", "cause"),
    [
        ({"freqs": "unknown"}, {}, "unknown allele frequencies"),
        ({}, {"gamete_tau": True}, "--gamete-tau"),
        ({"people": 99}, {}, "100 people"),
        ({"alpha": [1], "design": "no-trait"}, {}, "two populations"),
        ({"loci": 2001}, {}, "4,002 free allele frequencies"),
        ({"loci": 1000}, {"grid_cm": 0.01}, "wider --grid-cm"),
    ],
)
def test_what_it_cannot_do_is_refused(design, options, cause):
    study = jaxmix.simulate_study(**{"people": 100, "loci": 10, "chromosomes": 1} | design).study
    with pytest.raises(InputError, match=f"{cause}.*--engine auto"):
        jaxmix.fit(study, engine="fast", **options)


def test_many_variants_at_once_on_four_devices(tmp_path):
    """The dispersion model, the X, compound loci, a grid, two outcomes, and people who do not divide evenly."""
    design = {"people": 301, "loci": 80, "chromosomes": 2, "morgans": 2.0, "x_loci": 20, "compound": 3}
    truth = jaxmix.simulate_study(**design, freqs="historic", eta=100, risk_ratio=12, seed=3)
    noise = Outcome("noise", np.random.default_rng(0).normal(size=301), False)
    study = replace(truth.study, traits=replace(truth.study.traits, outcomes=(*truth.study.traits.outcomes, noise)))
    inputs = replace(truth, study=study).save(tmp_path / "study")
    flags = "--engine", "fast", "--warmup", 48, "--draws", 48, "--grid-cm", 20, "--outcome", "noise"
    finish(start_fit(inputs, tmp_path / "fit", *flags, JAX_NUM_CPU_DEVICES="4"))
    fit = jaxmix.load(tmp_path / "fit")
    assert fit.run["device"]["count"] == 4 and not fit.converged  # one short round is too few for so small a study
    summary = fit.summary.set_index("parameter")
    true = {"alpha[AFR]": 8, "alpha[EUR]": 2, "tau": 6, "x_log_odds[EUR]": 0, "eta[AFR]": 100, "residual_sd[noise]": 1}
    for name, value in true.items():
        assert abs(summary["mean"][name] - value) < 3.5 * summary.sd[name], name
    scan = fit.ancestry_association
    assert set(scan.outcome) == {"case", "noise"} and scan.locus.str.endswith("cM").any()
    assert scan.z.notna().all() and scan[scan.outcome == "noise"].z.abs().max() < 4
    assert fit.affected_only.chrom[fit.affected_only.z.idxmax()] == "1" and fit.affected_only.z.max() > 3
