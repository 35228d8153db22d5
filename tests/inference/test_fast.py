"""The fast engine.

Most of the fits share the shape of ``small_simulation``, and so its compiled programs.
"""

import os
import signal
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxmix
from jaxmix.data import InputError, Outcome, Traits
from jaxmix.inference.fast import engine, frequencies, people
from jaxmix.inference.fast.blocks import blocks_of
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.lengths import Lengths
from jaxmix.inference.fast.optimiser import AscentState, Chains
from jaxmix.inference.fast.record import KeptDraw
from jaxmix.inference.fast.regressions import Spread, TiltMoments
from jaxmix.inference.interrupts import Interrupted
from jaxmix.inference.observers import Recorded
from jaxmix.inference.runner import Schedule
from jaxmix.mapping.engine_costs import surely_quicker
from jaxmix.models import prepare
from jaxmix.models.traits import design_matrix
from jaxmix.models.values import starting_values
from jaxmix.results.notices import SlowEngineNotice
from jaxmix.scores import moments
from jaxmix.scores.ancestry import GATED, AncestryScan
from jaxmix.scores.linear_response import ScanTilts, allow_for_estimates
from tests.commands import finish, start_fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxmix.results.notices.SlowEngineNotice")

SHORT = {"engine": "fast", "chains": 2, "warmup": 12, "draws": 8}


@pytest.fixture(scope="module")
def fast_fit(small_simulation):
    return jaxmix.fit(small_simulation.study, engine="fast", chains=2, seed=1)


def test_the_outcomes_log_likelihood_agrees_with_the_exact_engine(small_fit, fast_fit):
    exact, fast = (fit.posterior.log_likelihood["case"] for fit in (small_fit, fast_fit))
    draws = ["chain", "draw"]
    error = exact.std(draws) / np.sqrt(fast.draw.size)
    assert (abs(fast.mean(draws) - exact.mean(draws)) < 5 * error).all()


def test_the_scans_agree_with_the_exact_engine(small_fit, fast_fit):
    """With 200 people the approximation is at its worst. It may add 0.05 to z's Monte Carlo error."""
    for name in GATED:
        exact = small_fit.tables[name]
        fast = fast_fit.tables[name]
        assert ((fast.z - exact.z).abs() < 0.05 + 3 * np.hypot(fast.z_mcse, exact.z_mcse)).all()

        allowed = 3 * np.hypot(0.008, 0.008)  # each engine's ratio varies by about 0.008 over seeds
        assert (fast.observed_info / exact.observed_info).mean() == pytest.approx(1, abs=allowed)


def test_the_information_agrees_when_the_regression_has_few_people_a_term(small_simulation):
    """Taken at the mode of the coefficients, it is 12% too high."""
    study = small_simulation.study
    (case,) = study.traits.outcomes
    one_in_four = np.where(np.arange(len(study.ids)) % 4 == 0, case.values, np.nan)
    study = replace(
        study, traits=replace(study.traits, outcomes=(Outcome("case", one_in_four, True),))
    )
    exact = jaxmix.fit(study, chains=2, draws=1000).ancestry_association
    fast = jaxmix.fit(study, engine="fast", chains=2, warmup=48, draws=96).ancestry_association

    allowed = 3 * np.hypot(0.002, 0.01)  # how each engine's mean information varies over seeds
    assert (fast.observed_info / exact.observed_info).mean() == pytest.approx(1, abs=allowed)


def test_a_residual_precision_is_moved_from_its_mode_to_its_mean():
    """Given admixture, a linear regression with a flat prior has a posterior in closed form."""
    study = jaxmix.simulate_study(
        people=200, loci=10, design="quantitative", covariate_effects=[0.3] * 8
    ).study
    with jax.enable_x64(True):
        data = prepare(study, priors=jaxmix.Priors(coefficient_precision=1e-9))
        freqs = study.freqs.mean(study.loci)
        values = starting_values(data, np.array([0.8, 0.2]), freqs, np.random.default_rng(0))
        design = np.asarray(design_matrix(data.traits, values.admixture))
        n_people, n_terms = design.shape
        beta, (squares,), _, _ = np.linalg.lstsq(design, study.traits.outcomes[0].values)
        shape, rate = data.priors.residual_precision
        rate = rate * float(data.traits.variance[0]) + squares / 2
        precision = (shape + n_people / 2) / rate

        at = Coordinates.of(data)
        x = at.vector(data, values._replace(beta=beta[None], precision=np.array([precision])))
        information = np.zeros((at.size, at.size))
        information[at.beta, at.beta] = precision * design.T @ design
        information[at.precision, at.precision] = precision * squares / 2
        spread = Spread.of(data, values.placed(data), x, information)

    # The precision is Gamma(shape + (n - p) / 2, rate). The next term is of the order of (p / n)^2.
    mean_of_log = special.digamma(shape + (n_people - n_terms) / 2) - np.log(rate)
    expected = mean_of_log - np.log(precision)
    assert spread.offset[-1] == pytest.approx(expected, abs=(n_terms / n_people) ** 2)
    assert np.allclose(spread.offset[:-1], 0, atol=1e-6)


def test_the_posterior_agrees_with_the_exact_engine(small_fit, fast_fit):
    exact = small_fit.summary.set_index("parameter")
    fast = fast_fit.summary.set_index("parameter")
    allowed = engine.LARGEST_ERROR * exact.sd + 3 * exact.mcse_mean
    assert ((fast["mean"] - exact["mean"]).abs() < allowed).all()
    # 400 draws give an sd to 1 / sqrt(800). The fast engine's vary by 0.013 over seeds, but tau's
    # is from an outer product of 200 scores, which gives it to about 1 / sqrt(200).
    fast_error = np.where(fast.index == "tau", 200**-0.5, 0.013)
    assert (abs(fast.sd / exact.sd - 1) < 3 * np.hypot(fast_error, 800**-0.5)).all()

    for name in ("admixture", "allele_freqs"):
        exact = small_fit.tables[name]
        fast = fast_fit.tables[name]
        gaps = (fast.EUR - exact.EUR) / exact.EUR_sd
        assert np.sqrt((gaps**2).mean()) < 0.15
        assert (fast.EUR_sd / exact.EUR_sd).mean() == pytest.approx(1, abs=0.03)


def test_the_result_says_that_it_is_approximate(small_fit, fast_fit, tmp_path):
    fast_fit.save(tmp_path)
    fast = jaxmix.load(tmp_path)
    assert fast.run["approximate"]
    assert not small_fit.run["approximate"]
    assert fast.converged
    assert "approximate" in fast.headline()
    notice, *others = fast.run["warnings"]
    assert "may be slower" in notice
    assert others == small_fit.run["warnings"]
    assert fast.summary[["ess_bulk", "rhat"]].isna().all(axis=None)
    assert fast.tables.keys() == small_fit.tables.keys()

    # The draws that are kept have the mean and sd that the table reports.
    draws = np.exp(fast.arrays["thinned_draws"]["log_freqs"].to_numpy()[..., 1])
    table = fast.tables["allele_freqs"]
    assert (np.abs(draws.mean(0) - table.EUR) < 5 * table.EUR_sd / len(draws) ** 0.5).all()
    sd_ratio = (draws.std(0, ddof=1) / table.EUR_sd).mean()
    assert sd_ratio == pytest.approx(1, abs=4 / np.sqrt(len(draws) * len(table)))


def test_louis_identity_gives_the_derivatives_of_the_kernel(small_simulation):
    """With admixture held, the covariances of complete scores must be what finite differences give."""
    study = small_simulation.study
    rng = np.random.default_rng(0)
    n_pairs = 100
    n_chosen = 150  # of the 200 people, as in a large study
    step = 0.01
    with jax.enable_x64(True):
        data = prepare(study)
        freqs = study.freqs.mean(study.loci)
        state = AscentState.start(data, [starting_values(data, np.array([0.8, 0.2]), freqs, rng)])
        chains = Chains(data, data.layout, seed=0)
        values = chains.values(state, state.point, state.log_admixture[0])
        tilts = ScanTilts(AncestryScan.of(study, data))
        (block,) = blocks_of(data, data.layout)

        draws = [people.sweep(data, data.layout, values, chains.key(i)) for i in range(2 * n_pairs)]
        tilt = jax.device_get(
            people.tilt_terms(tilts, data, values, draws[0], data.whole(state.point.x))
        )
        no_scores = np.zeros((n_chosen, len(state.point.x)), np.float32)

        def covariances_of(*two_draws):
            chosen = rng.choice(data.n_people, n_chosen, replace=False)
            own_tilt = jax.tree.map(lambda array: array[chosen], tilt)
            pair = [KeptDraw(values, draw.key, chosen, no_scores, own_tilt) for draw in two_draws]
            return block.covariances(data, data.layout, freqs, pair)

        covariances = list(map(covariances_of, draws[::2], draws[1::2]))

        later = block.states[block.later]
        direction = rng.normal(size=(2, len(later)))  # in the logits of the frequencies

        def gradient_and_tilts(distance):
            table = freqs.copy()
            table[later] *= np.exp(distance * direction.T)
            moved = values._replace(
                log_freqs=data.whole(np.log(frequencies.normalised(data, table)))
            )
            statistics, _, _ = people.tilt_derivatives(tilts, data, moved)
            first_tilt = np.asarray(statistics)[block.positions, 0, 0]
            _, by_freqs = people.kernel_gradient(data, moved)
            return np.append(by_freqs[later].T, first_tilt)

        expected = (gradient_and_tilts(step) - gradient_and_tilts(-step)) / (2 * step)

    # The gradient's slope is the missing information less the complete one, and a tilt's slope is
    # its covariance with the score. Each pair of draws gives an estimate.
    n_copies = [
        frequencies.totals(data, np.asarray(draw.counts.alleles, float)) for draw in draws[::2]
    ]
    complete = np.array(
        [((n * freqs * (1 - freqs))[later].T * direction).ravel() for n in n_copies]
    )
    missing = np.array([pair.freqs @ direction.ravel() for pair in covariances])
    tilt_slopes = np.array([pair.tilts_freqs @ direction.ravel() for pair in covariances])
    slopes = np.hstack([missing - complete, tilt_slopes[:, : len(later)]])
    errors = slopes.std(0, ddof=1) / n_pairs**0.5
    assert np.mean(((slopes.mean(0) - expected) / errors) ** 2) < 1.5
    # The tilts' slopes are far from 0, so leaving the covariance out would show.
    assert np.mean((expected / errors)[-len(later) :] ** 2) > 20


def test_a_shift_of_the_score_leaves_the_information_alone():
    rng = np.random.default_rng(0)
    gradient = rng.normal(size=(8, 5, 3, 2))  # [batches, draws, positions, populations]
    shift = rng.normal(size=(8, 3, 2))
    curvature = np.broadcast_to(9 * np.eye(2), (8, 5, 3, 2, 2))
    by_draw = moments.score_sums(gradient, curvature, curvature)
    sums = {name: array.sum(1) for name, array in by_draw.items()}
    before = Recorded(sums, np.full(8, 5), trace={})
    identity = np.broadcast_to(np.eye(2), (8, 3, 2, 2))
    after = allow_for_estimates(before, TiltMoments(shift, -identity, 2 * identity))

    old = moments.vector_score({name: before.mean(name) for name in sums})
    new = moments.vector_score({name: after.mean(name) for name in sums})
    assert np.allclose(new.score, old.score + shift.mean(0))
    assert np.allclose(new.observed_info, old.observed_info - np.eye(2))
    assert np.allclose(new.complete_info, old.complete_info + 2 * np.eye(2))


def test_a_run_cut_short_says_so(small_simulation):
    fit = jaxmix.fit(small_simulation.study, **SHORT | {"warmup": 1, "draws": 4})
    assert not fit.converged
    assert "NOT CONVERGED" in fit.headline()
    assert any(
        "from the mode" in warning and "--draws" in warning for warning in fit.run["warnings"]
    )


def test_an_interrupted_run_resumes_to_the_same_result(small_simulation, tmp_path, monkeypatch):
    study = small_simulation.study
    unbroken = jaxmix.fit(study, **SHORT)
    ascend = engine.ascend
    steps_taken = []

    def signalling(chains, state, round_, step, steps):
        steps_taken.append(step)
        if len(steps_taken) == 10:
            os.kill(os.getpid(), signal.SIGTERM)
        return ascend(chains, state, round_, step, steps)

    monkeypatch.setattr(engine, "ascend", signalling)
    with pytest.raises(Interrupted, match="--resume"):
        jaxmix.fit(study, checkpoints=tmp_path, **SHORT)
    resumed = jaxmix.fit(study, checkpoints=tmp_path, resume=True, **SHORT)
    assert steps_taken == list(range(SHORT["warmup"]))  # none was repeated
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
    smallest = {"people": 100, "loci": 10, "chromosomes": 1}
    study = jaxmix.simulate_study(**smallest | design).study
    with pytest.raises(InputError, match=f"{cause}.*--engine auto"):
        jaxmix.fit(study, engine="fast", **options)


def test_a_study_too_small_to_gain_is_told_so_before_any_work(small_simulation, monkeypatch):
    class Started(Exception):
        pass

    def prepare(*args, **kwargs):
        raise Started

    monkeypatch.setattr("jaxmix.mapping.run.prepare", prepare)
    with pytest.warns(SlowEngineNotice, match="slower.*--engine auto"), pytest.raises(Started):
        jaxmix.fit(small_simulation.study, engine="fast")


@pytest.mark.parametrize(
    ("people", "design", "quicker"),
    [
        (100_000, {"loci": 5000}, True),
        (100_000, {"loci": 5000, "freqs": "historic"}, True),
        (600, {"loci": 400, "freqs": "historic"}, False),
        (2000, {"loci": 1500}, False),
        (100_000, {"loci": 60}, False),
    ],
)
def test_only_a_large_study_counts_as_sure_to_gain(people, design, quicker):
    few = jaxmix.simulate_study(people=10, **design).study
    # Only the shape of a study counts, so it needs no calls.
    study = SimpleNamespace(
        ids=range(people),
        loci=few.loci,
        genotypes=few.genotypes,
        freqs=few.freqs,
        populations=few.populations,
        traits=Traits.none(people, all_affected=True),
    )
    schedule = Schedule(warmup=None, draws=None, max_draws=1536, relabel=False)
    lengths = Lengths(people, design["loci"], 2, few.freqs.kind == "historic", schedule)
    assert surely_quicker(study, lengths, grid_cm=None, extras=False) == quicker


def test_a_pilot_is_short_and_leaves_the_next_round_its_usual_length():
    schedule = Schedule(warmup=None, draws=None, max_draws=1536, relabel=False)
    plain = Lengths(600, 400, n_chains=2, has_dispersion=False, schedule=schedule)
    piloted = replace(plain, has_dispersion=True)
    assert piloted.recording(0).draws < plain.recording(0).draws
    assert piloted.recording(1) == plain.recording(0)
    # It is never the last round, so there is none if no other could follow.
    assert not replace(piloted, schedule=schedule._replace(draws=192)).has_pilot
    assert not replace(piloted, schedule=schedule._replace(max_draws=48)).has_pilot


def test_many_variants_at_once_on_four_devices(tmp_path):
    """The dispersion model, the X, compound loci, a grid, two outcomes, and people who divide unevenly."""
    truth = jaxmix.simulate_study(
        people=301,
        loci=80,
        chromosomes=2,
        morgans=2.0,
        x_loci=20,
        compound=3,
        freqs="historic",
        eta=100,
        risk_ratio=12,
        seed=3,
    )
    noise = Outcome("noise", np.random.default_rng(0).normal(size=301), False)
    traits = replace(truth.study.traits, outcomes=(*truth.study.traits.outcomes, noise))
    inputs = replace(truth, study=replace(truth.study, traits=traits)).save(tmp_path / "study")
    flags = (
        "--engine",
        "fast",
        "--warmup",
        48,
        "--draws",
        48,
        "--grid-cm",
        20,
        "--outcome",
        "noise",
    )
    errors = finish(start_fit(inputs, tmp_path / "fit", *flags, JAX_NUM_CPU_DEVICES="4"))
    assert errors.count("Warning: on this study of 301 people") == 1
    fit = jaxmix.load(tmp_path / "fit")
    assert fit.run["device"]["count"] == 4
    assert not fit.converged  # one short round is too few for so small a study

    summary = fit.summary.set_index("parameter")
    true_values = {
        "alpha[AFR]": 8,
        "alpha[EUR]": 2,
        "tau": 6,
        "x_log_odds[EUR]": 0,
        "eta[AFR]": 100,
        "residual_sd[noise]": 1,
    }
    for name, value in true_values.items():
        assert abs(summary["mean"][name] - value) < 3.5 * summary.sd[name], name

    scan = fit.ancestry_association
    assert set(scan.outcome) == {"case", "noise"}
    assert scan.locus.str.endswith("cM").any()  # a position of the grid
    assert scan.z.notna().all()
    assert scan[scan.outcome == "noise"].z.abs().max() < 4
    peak = fit.affected_only.loc[fit.affected_only.z.idxmax()]
    assert peak.chrom == "1"
    assert peak.z > 3
