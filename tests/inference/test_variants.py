"""Whole fits of the model's variants. ``benchmarks.exactness`` sets every one beside NUTS."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jaxmix
from benchmarks import exactness
from jaxmix.data import Outcome
from jaxmix.inference import labels
from jaxmix.models.values import Values


def test_the_default_engine_agrees_with_nuts():
    assert exactness.disagreement("prior frequencies, binary outcome, covariate")[0] < 4


def test_one_person_has_the_posterior_that_integration_gives():
    rng, n = np.random.default_rng(0), 25
    freq = rng.uniform(0.05, 0.95, (n, 2))
    copies = rng.binomial(2, freq @ [0.7, 0.3])
    study = jaxmix.Study.from_arrays(
        copies[None], chrom=np.arange(n) + 100, cm=np.zeros(n), fixed_freqs=freq, populations=["A", "B"]
    )
    result = jaxmix.fit(study, chains=2, draws=2000, priors=jaxmix.Priors(admixture=(2, 1)))
    share = np.linspace(0, 1, 2001)
    p = freq @ [share, 1 - share]
    density = share * np.prod(p ** copies[:, None] * (1 - p) ** (2 - copies[:, None]), axis=0)
    mean, square = (integrate.simpson(density * share**m) / integrate.simpson(density) for m in (1, 2))
    sd = np.sqrt(square - mean**2)
    assert abs(result.admixture.A[0] - mean) < 4 * sd / np.sqrt(400)  # at least 400 effective draws of 4,000
    assert abs(result.admixture.A_sd[0] - sd) < 4 * sd / np.sqrt(800)
    assert result.summary.parameter.tolist() == ["tau"]


def test_one_population_and_two_outcomes_are_ordinary_regressions():
    import statsmodels.api as sm

    rng, n = np.random.default_rng(0), 600
    age = rng.normal(size=n)
    outcomes = {
        "ill": (rng.random(n) < 1 / (1 + np.exp(-age))).astype(float),
        "height": 170 + 3 * age + 8 * rng.normal(size=n),
    }
    outcomes["height"][:50] = np.nan
    study = jaxmix.Study.from_arrays(
        rng.integers(0, 3, (n, 3)),
        chrom=[1] * 3,
        cm=[0, 1, 2],
        populations=1,
        outcome=outcomes,
        covariates={"age": age},
    )
    result = jaxmix.fit(study, chains=2, draws=1000)
    summary, design = result.summary.set_index("parameter"), sm.add_constant(age)
    for name, model in ("ill", sm.Logit), ("height", sm.OLS):
        expected = model(outcomes[name], design, missing="drop").fit(**{"disp": 0} if name == "ill" else {})
        row = summary.loc[f"beta[{name},age]"]
        assert abs(row["mean"] - expected.params[1]) < 4 * row.mcse_mean + 0.1 * row.sd  # mean against mode
        assert row.sd == pytest.approx(expected.bse[1], rel=4 / np.sqrt(2 * row.ess_bulk))
    assert summary["mean"]["residual_sd[height]"] == pytest.approx(np.sqrt(expected.scale), rel=0.01)
    with pytest.raises(jaxmix.InputError, match="two populations"):
        _ = result.ancestry_association


def test_unknown_frequencies_are_found_with_the_commonest_population_first():
    truth = jaxmix.simulate_study(people=150, loci=200, chromosomes=4, alpha=(1, 3), freqs="unknown", design="no-trait")
    result = jaxmix.fit(truth.study, chains=2, draws=150)
    assert np.corrcoef(result.admixture.Pop1, truth.admixture[:, 0, 1])[0, 1] > 0.9
    assert result.summary.rhat.max() < 1.2


def test_relabelling_undoes_a_swap_and_keeps_the_linear_predictor():
    rng, order = np.random.default_rng(0), np.array([2, 0, 1])
    theta, freqs = rng.dirichlet(np.ones(3), (5, 1)), rng.random((8, 3))
    values = Values(jnp.array([3.0, 2, 1]), np.log(theta), jnp.ones(()), np.log(freqs), beta=rng.normal(size=(1, 4)))
    swapped = labels.relabel(values, order)

    def predictor(v):
        return v.beta[0, 0] + (v.admixture[:, 0, 1:] - 1 / 3) @ v.beta[0, 2:]

    np.testing.assert_allclose(predictor(swapped), predictor(values), atol=1e-5)
    back = labels.aligned(swapped, labels.pivot_of(swapped))
    for name in ("alpha", "log_admixture", "beta"):
        np.testing.assert_allclose(getattr(back, name), getattr(values, name), atol=1e-5)


def test_a_grid_leaves_the_loci_as_they_were_and_fills_the_gaps(small_simulation):
    short = {"chains": 1, "warmup": 30, "draws": 32}
    plain, grid = (jaxmix.fit(small_simulation.study, grid_cm=cm, **short).affected_only for cm in (None, 1.0))
    at_loci = grid.locus.isin(plain.locus)
    np.testing.assert_allclose(grid.score[at_loci], plain.score, atol=1e-3)
    assert grid.groupby("chrom").cm.diff().max() <= 1 + 1e-9
    assert grid.info_fraction[~at_loci].mean() < grid.info_fraction[at_loci].mean()


def test_a_covariate_named_like_a_population_is_refused(small_simulation):
    study = small_simulation.study
    traits = replace(study.traits, covariate_names=("EUR",), outcomes=(Outcome("y", np.arange(200) % 2.0, True),))
    with pytest.raises(jaxmix.InputError, match="rename the covariate"):
        jaxmix.fit(replace(study, traits=traits))
