from dataclasses import replace

import jax
import numpy as np
import numpyro
import optax
import pytest
from numpyro.infer import MCMC, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

import jaxmix
from jaxmix import models
from jaxmix.inference.diagnostics import mcse
from jaxmix.inference.gibbs import StructuredGibbs
from jaxmix.models.rough import mean_admixture
from jaxmix.models.simplex import LogitDirichlet, Simplexes


def test_logit_dirichlet_is_a_dirichlet_with_its_jacobian():
    rng, sizes = np.random.default_rng(0), [2, 4, 3]
    runs, concentration = Simplexes.of(sizes), rng.uniform(0.3, 5, (9, 2))
    prior = LogitDirichlet(concentration, runs)

    @jax.jit
    def draw(key):
        logits = prior.sample(key, (4000,))
        return jax.vmap(runs.from_logits)(logits), prior.log_prob(logits)

    logs, log_prob = jax.device_get(draw(jax.random.key(0)))
    expected = logs[0].sum()  # the Jacobian
    for rows in np.split(np.arange(9), np.cumsum(sizes)[:-1]):
        for k in range(2):
            p, a = np.exp(logs[:, rows, k].astype(float)), concentration[rows, k]
            expected += stats.dirichlet.logpdf(p[0] / p[0].sum(), a)
            assert stats.kstest(p[:, 0], stats.beta(a[0], a[1:].sum()).cdf).pvalue > 1e-3
    assert log_prob[0] == pytest.approx(expected, abs=1e-4)


def test_the_kernel_runs_under_numpyros_own_mcmc(small_simulation, small_fit):
    mcmc = MCMC(StructuredGibbs(), num_warmup=150, num_samples=600, progress_bar=False)
    mcmc.run(jax.random.key(0), models.prepare(small_simulation.study))
    draws, summary = mcmc.get_samples(group_by_chain=True), small_fit.summary.set_index("parameter")
    for name, own in ("tau", draws["tau"]), ("alpha[AFR]", draws["alpha"][..., 0]):
        assert abs(own.mean() - summary["mean"][name]) < 4 * np.hypot(mcse(own), summary.mcse_mean[name])


def test_an_extended_model_runs_under_svi(small_simulation, small_fit):
    """The covariate's square is added to the regression; the truth has no such effect."""

    def model(data):
        admixture = models.admixture_model(data)
        models.genotype_model(data, admixture, models.frequency_model(data))
        curve = numpyro.sample("curve", numpyro.distributions.Normal(0, 2))
        models.trait_model(data, admixture.proportions, offset=curve * data.traits.covariates**2)

    data = models.prepare(small_simulation.study)
    guide = AutoNormal(model, init_loc_fn=numpyro.infer.init_to_feasible)
    svi = SVI(model, guide, optax.adam(optax.cosine_decay_schedule(0.1, 1500)), Trace_ELBO())
    found = guide.median(svi.run(jax.random.key(0), 1500, data, progress_bar=False).params)
    exact = small_fit.summary.set_index("parameter").loc["mean_admixture[AFR]"]
    assert abs(found["alpha"][0] / found["alpha"].sum() - exact["mean"]) < 2 * exact.sd
    assert abs(found["curve"]) < 4 * np.sqrt(4 / (200 * 2))  # standard error of a logistic slope on a chi-square


def test_the_centre_is_near_the_mean_admixture():
    truth = jaxmix.simulate_study(people=300, loci=300, alpha=(5, 4, 1), compound=20, multiallelic=20, freqs="fixed")
    np.testing.assert_allclose(mean_admixture(truth.study), truth.admixture.mean((0, 1)), atol=0.015)


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"tau": (3, -1)}, "above 0"), ({"alpha": 1}, "two numbers"), ({"x_log_odds_sd": (1, 2)}, "one number")],
)
def test_bad_priors_are_refused(given, cause):
    with pytest.raises(jaxmix.InputError, match=cause):
        jaxmix.Priors(**given)


def test_studies_that_would_give_wrong_tables_are_refused(small_simulation):
    study, calls = small_simulation.study, small_simulation.study.genotypes.calls.copy()
    calls[3, :, 1] = -2
    for changed, options, cause in (
        (replace(study, genotypes=replace(study.genotypes, calls=calls)), {"mating": "random"}, "two gametes"),
        (study.take_people(np.flatnonzero(study.traits.outcomes[0].values == 1)), {}, "constant"),
        (replace(study, freqs=replace(study.freqs, populations=("id", "EUR"))), {}, "'id' has the name"),
        (replace(study, freqs=replace(study.freqs, populations=("A", "A_sd"))), {}, "'A_sd' has the name"),
        (replace(study, freqs=replace(study.freqs, populations=("A", "tau"))), {"gamete_tau": True}, "'tau' has"),
        (study, {"priors": {"tau": (3, 1)}}, "give a jaxmix.Priors"),
    ):
        with pytest.raises(jaxmix.InputError, match=cause):
            jaxmix.fit(changed, **options)
