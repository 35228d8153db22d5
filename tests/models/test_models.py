"""The NumPyro models: their distributions, their use under NumPyro's own engines, and their guards."""

from dataclasses import replace

import jax
import numpy as np
import numpyro
import optax
import pytest
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density
from scipy import stats

import jaxmix
from jaxmix import models
from jaxmix.data import HAPLOID
from jaxmix.models.rough import mean_admixture
from jaxmix.models.simplex import LogitDirichlet, Simplexes
from tests.precision import assert_full_precision


def test_logit_dirichlet_is_a_dirichlet_with_its_jacobian():
    sizes = [2, 4, 3]
    simplexes = Simplexes.of(sizes)
    concentration = np.random.default_rng(0).uniform(0.3, 5, (sum(sizes), 2))
    prior = LogitDirichlet(concentration, simplexes)

    @jax.jit
    def draw(key):
        logits = prior.sample(key, (4000,))
        return jax.vmap(simplexes.from_logits)(logits), prior.log_prob(logits)

    logs, log_prob = jax.device_get(draw(jax.random.key(0)))
    expected = logs[0].sum()  # the first draw's Jacobian
    for rows in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]):
        for column in range(2):
            draws = np.exp(logs[:, rows, column].astype(float))
            shapes = concentration[rows, column]
            expected += stats.dirichlet.logpdf(draws[0] / draws[0].sum(), shapes)
            first_margin = stats.beta(shapes[0], shapes[1:].sum())
            assert stats.kstest(draws[:, 0], first_margin.cdf).pvalue > 1e-3
    assert log_prob[0] == pytest.approx(expected, abs=1e-4)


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
    median = guide.median(svi.run(jax.random.key(0), 1500, data, progress_bar=False).params)

    exact = small_fit.summary.set_index("parameter").loc["mean_admixture[AFR]"]
    assert abs(median["alpha"][0] / median["alpha"].sum() - exact["mean"]) < 2 * exact.sd
    standard_error = np.sqrt(4 / (200 * 2))  # of a logistic slope on a chi-square, with 200 people
    assert abs(median["curve"]) < 4 * standard_error


def test_a_gpu_would_round_no_product_of_the_priors_and_traits_or_of_their_gradient(
    small_simulation,
):
    data = models.prepare(small_simulation.study)

    def model():
        admixture = models.admixture_model(data)
        models.frequency_model(data)
        models.trait_model(data, admixture.proportions)

    def draw_latent():
        sites = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()
        samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
        return {name: site["value"] for name, site in samples.items() if not site["is_observed"]}

    density = jax.value_and_grad(lambda latent: log_density(model, (), {}, latent)[0])
    assert_full_precision(density, jax.eval_shape(draw_latent))


def test_the_centre_is_near_the_mean_admixture():
    truth = jaxmix.simulate_study(
        people=300,
        loci=300,
        alpha=(5, 4, 1),
        compound=20,
        multiallelic=20,
        freqs="fixed",
    )
    np.testing.assert_allclose(
        mean_admixture(truth.study), truth.admixture.mean((0, 1)), atol=0.015
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"tau": (3, -1)}, "above 0"),
        ({"alpha": 1}, "two numbers"),
        ({"x_log_odds_sd": (1, 2)}, "one number"),
    ],
)
def test_bad_priors_are_refused(given, cause):
    with pytest.raises(jaxmix.InputError, match=cause):
        jaxmix.Priors(**given)


def test_studies_that_would_give_wrong_tables_are_refused(small_simulation):
    study = small_simulation.study
    calls = study.genotypes.calls.copy()
    calls[3, :, 1] = HAPLOID
    with_a_haploid = replace(study, genotypes=replace(study.genotypes, calls=calls))
    only_cases = study.take_people(np.flatnonzero(study.traits.outcomes[0].values == 1))

    def with_populations(*names):
        return replace(study, freqs=replace(study.freqs, populations=names))

    for changed, options, cause in (
        (with_a_haploid, {"mating": "random"}, "two gametes"),
        (only_cases, {}, "constant"),
        (with_populations("id", "EUR"), {}, "'id' has the name"),
        (with_populations("A", "A_sd"), {}, "'A_sd' has the name"),
        (with_populations("A", "tau"), {"gamete_tau": True}, "'tau' has"),
        (study, {"priors": {"tau": (3, 1)}}, "give a jaxmix.Priors"),
    ):
        with pytest.raises(jaxmix.InputError, match=cause):
            jaxmix.fit(changed, **options)
