"""Whole fits of the model's variants. ``benchmarks.exactness`` sets every one beside NUTS."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jaxmix
from jaxmix.data import Outcome
from jaxmix.inference import labels
from jaxmix.models.values import Values
from tests.inference.against_nuts import disagreement


def test_the_default_engine_agrees_with_nuts():
    gap, parameter = disagreement("prior frequencies, binary outcome, covariate")
    assert gap < 4, parameter


def test_one_person_has_the_posterior_that_integration_gives():
    rng = np.random.default_rng(0)
    n_loci = 25
    freq = rng.uniform(0.05, 0.95, (n_loci, 2))
    copies = rng.binomial(2, freq @ [0.7, 0.3])
    study = jaxmix.Study.from_arrays(
        copies[None],
        chrom=np.arange(n_loci) + 100,  # unlinked, so that the likelihood is a product
        cm=np.zeros(n_loci),
        fixed_freqs=freq,
        populations=["A", "B"],
    )
    fit = jaxmix.fit(study, chains=2, draws=2000, priors=jaxmix.Priors(admixture=(2, 1)))

    share = np.linspace(0, 1, 2001)
    p = freq @ [share, 1 - share]
    likelihood = np.prod(p ** copies[:, None] * (1 - p) ** (2 - copies[:, None]), axis=0)
    density = share * likelihood  # the prior is Beta(2, 1)
    mean = integrate.simpson(density * share) / integrate.simpson(density)
    mean_square = integrate.simpson(density * share**2) / integrate.simpson(density)
    sd = np.sqrt(mean_square - mean**2)

    effective_draws = 400  # at least, of 4,000
    assert abs(fit.admixture.A[0] - mean) < 4 * sd / np.sqrt(effective_draws)
    assert abs(fit.admixture.A_sd[0] - sd) < 4 * sd / np.sqrt(2 * effective_draws)
    assert fit.summary.parameter.tolist() == ["tau"]


def test_one_population_and_two_outcomes_are_ordinary_regressions():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    n_people = 600
    age = rng.normal(size=n_people)
    ill = (rng.random(n_people) < 1 / (1 + np.exp(-age))).astype(float)
    height = 170 + 3 * age + 8 * rng.normal(size=n_people)
    height[:50] = np.nan
    study = jaxmix.Study.from_arrays(
        rng.integers(0, 3, (n_people, 3)),
        chrom=[1] * 3,
        cm=[0, 1, 2],
        populations=1,
        outcome={"ill": ill, "height": height},
        covariates={"age": age},
    )
    fit = jaxmix.fit(study, chains=2, draws=1000)
    summary = fit.summary.set_index("parameter")

    design = sm.add_constant(age)
    regressions = {
        "ill": sm.Logit(ill, design, missing="drop").fit(disp=0),
        "height": sm.OLS(height, design, missing="drop").fit(),
    }
    for name, expected in regressions.items():
        row = summary.loc[f"beta[{name},age]"]
        allowed = 4 * row.mcse_mean + 0.1 * row.sd  # a mean is set against a mode
        assert abs(row["mean"] - expected.params[1]) < allowed
        assert row.sd == pytest.approx(expected.bse[1], rel=4 / np.sqrt(2 * row.ess_bulk))
    residual_sd = np.sqrt(regressions["height"].scale)
    assert summary["mean"]["residual_sd[height]"] == pytest.approx(residual_sd, rel=0.01)
    with pytest.raises(jaxmix.InputError, match="two populations"):
        _ = fit.ancestry_association


def test_unknown_frequencies_are_found_with_the_commonest_population_first():
    truth = jaxmix.simulate_study(
        people=150,
        loci=200,
        chromosomes=4,
        alpha=(1, 3),
        freqs="unknown",
        design="no-trait",
    )
    fit = jaxmix.fit(truth.study, chains=2, draws=150)
    assert np.corrcoef(fit.admixture.Pop1, truth.admixture[:, 0, 1])[0, 1] > 0.9
    assert fit.summary.rhat.max() < 1.2


def test_relabelling_undoes_a_swap_and_keeps_the_linear_predictor():
    rng = np.random.default_rng(0)
    values = Values(
        alpha=jnp.array([3.0, 2, 1]),
        log_admixture=np.log(rng.dirichlet(np.ones(3), (5, 1))),
        tau=jnp.ones(()),
        log_freqs=np.log(rng.random((8, 3))),
        beta=rng.normal(size=(1, 4)),
    )
    swapped = labels.relabel(values, np.array([2, 0, 1]))

    def predictor(values):
        centred = values.admixture[:, 0, 1:] - 1 / 3
        return values.beta[0, 0] + centred @ values.beta[0, 2:]

    np.testing.assert_allclose(predictor(swapped), predictor(values), atol=1e-5)
    restored = labels.aligned(swapped, labels.pivot_of(swapped, n_states=8))
    for name in ("alpha", "log_admixture", "beta"):
        np.testing.assert_allclose(getattr(restored, name), getattr(values, name), atol=1e-5)


def test_a_grid_leaves_the_loci_as_they_were_and_fills_the_gaps(small_simulation):
    short = {"chains": 1, "warmup": 30, "draws": 32}
    plain = jaxmix.fit(small_simulation.study, **short).affected_only
    grid = jaxmix.fit(small_simulation.study, grid_cm=1.0, **short).affected_only
    at_loci = grid.locus.isin(plain.locus)
    np.testing.assert_allclose(grid.score[at_loci], plain.score, atol=1e-3)
    assert grid.groupby("chrom").cm.diff().max() <= 1 + 1e-9
    assert grid.info_fraction[~at_loci].mean() < grid.info_fraction[at_loci].mean()


def test_a_covariate_named_like_a_population_is_refused(small_simulation):
    study = small_simulation.study
    outcome = Outcome("y", np.arange(200) % 2.0, True)
    traits = replace(study.traits, covariate_names=("EUR",), outcomes=(outcome,))
    with pytest.raises(jaxmix.InputError, match="rename the covariate"):
        jaxmix.fit(replace(study, traits=traits))
