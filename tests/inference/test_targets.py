"""Every step of the default sampler targets the density of the NumPyro model, the one definition.

A step that holds quantiles works in other variables than the model's. Its target must then be the
model's density, times that of the auxiliary variables, times the Jacobian of the change.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy import stats
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxmix
from jaxmix.hmm.counts import Counts
from jaxmix.hmm.parameters import shift_odds
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates import admixture, frequencies, marginal, traits, x_odds
from jaxmix.inference.updates.quantiles import hold_admixture, hold_freqs
from jaxmix.models import prepare, study_model
from jaxmix.models.simplex import LogitDirichlet
from jaxmix.models.traits import design_matrix
from jaxmix.models.values import Values, from_sites, starting_values, to_sites

PEOPLE = 8
LOCI = 4
POPULATIONS = 3


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def example(everything):
    """A study with every option on, or with none; two points of its parameters; and made-up counts."""
    rng = np.random.default_rng(0)
    calls = rng.integers(0, 2, (PEOPLE, LOCI, 2))
    panel = rng.integers(1, 30, (LOCI, POPULATIONS, 2))
    if everything:
        options = {
            "chrom": ["1", "1", "X", "X"],
            "historic_freqs": panel,
            "outcome": {
                "case": np.arange(PEOPLE) % 2,
                "size": np.append(rng.normal(size=PEOPLE - 1), np.nan),
            },
            "covariates": {"age": rng.normal(size=PEOPLE)},
        }
    else:
        options = {"chrom": ["1"] * LOCI, "prior_freqs": panel}
    study = jaxmix.Study.from_arrays(calls, cm=[0, 5, 7, 20], sex=np.full(PEOPLE, 2), **options)
    priors = jaxmix.Priors(alpha=(2, 0.7), tau=(4, 0.6), x_log_odds_sd=0.7)
    mating = "random" if everything else "assortative"
    data = prepare(study, priors=priors, mating=mating, gamete_tau=everything)
    data = replace(data, rare_ancestry=everything)

    def random_point():
        freqs = rng.dirichlet([3, 3], (LOCI, POPULATIONS)).mT.reshape(-1, POPULATIONS)
        return starting_values(data, np.full(POPULATIONS, 1 / POPULATIONS), freqs, rng)

    values = random_point()
    other_values = random_point()
    on_autosomes, on_x = rng.integers(0, 4, (2, PEOPLE, data.gametes, POPULATIONS)).astype(float)
    if not everything:
        on_x = np.zeros_like(on_x)
    alleles = rng.integers(0, 9, (2 * LOCI, POPULATIONS)).astype(float)
    return data, values, other_values, Counts(alleles, on_autosomes + on_x, on_x)


def density(data, values, counts=None):
    """The model's log density. With counts, the complete data take the place of the genotypes."""
    model = study_model if counts is None else handlers.block(study_model, hide=["genotypes"])
    total, _ = log_density(model, (data,), {}, to_sites(data, values))
    if counts is None:
        return total
    total += ((counts.arrivals - counts.x_arrivals) * values.log_admixture).sum()
    if data.has_x:
        total += (
            counts.x_arrivals * jnp.log(shift_odds(values.admixture, values.x_log_odds))
        ).sum()
    return total + (counts.alleles * values.log_freqs).sum()


def collapsed(data, values, counts):
    """The model's log density with the frequencies integrated out, by Bayes' rule."""
    posterior = LogitDirichlet(
        frequencies.freq_concentration(data, values) + counts.alleles, data.loci
    )
    return density(data, values, counts) - posterior.log_prob(data.loci.to_logits(values.log_freqs))


def auxiliaries(quantiles, shape, total):
    """The two variables that make quantiles out of a Dirichlet vector, and their log density.

    They are the sum of its Gamma variables G, which ``total`` takes, and the exponential H - G.
    """
    log_g, _ = quantiles.at(shape)
    sums = total(jnp.exp(log_g))
    excess = jnp.exp(log_g - quantiles.log_u / shape) - jnp.exp(log_g)
    total_shape = total(jnp.broadcast_to(shape, log_g.shape))
    return (sums, excess), stats.gamma.logpdf(sums, total_shape).sum() - excess.sum()


def over_populations(array):
    return array.sum(-1)


class Change(NamedTuple):
    """Where a point in a step's own variables lies for the model."""

    variables: Any  # the model's sites that move, and the auxiliary variables
    values: Values
    log_auxiliary: Any  # the log density of the auxiliary variables
    log_target: Any = None  # the step's own, if it comes out on the way


def log_jacobian(change_of, point):
    flat, unflatten = ravel_pytree(point)

    def flat_variables(flat):
        return ravel_pytree(change_of(unflatten(flat)).variables)[0]

    _, log_determinant = jnp.linalg.slogdet(jax.jacfwd(flat_variables)(flat))
    return log_determinant


def assert_differ_by_a_constant(both, points, tolerance):
    """``both`` gives the sampler's log density and the model's."""
    jitted = jax.jit(both)
    samplers, models = np.transpose([jitted(point) for point in points])
    assert np.ptp(models) > 0.05  # or any flat target would pass
    np.testing.assert_allclose(samplers - samplers[0], models - models[0], atol=tolerance)


def scattered(centre, sd):
    """Four points about a centre."""
    return centre + sd * np.random.default_rng(1).normal(size=(4, len(centre)))


def with_noise(function, *arguments):
    return jax.jit(lambda: function(*arguments, Noise(jax.random.key(0))))()


@pytest.mark.parametrize("everything", [False, True])
def test_moves_on_the_marginal_likelihood(everything):
    data, values, _, counts = example(everything)
    pooled = counts.alleles.sum(1, keepdims=True)
    held = with_noise(marginal.Held.draw, data, values, pooled)
    moving = ["alpha", "admixture_logits"]
    moving += ["tau_rate", "gamete_tau", "x_log_odds", "freq_logits"] if everything else ["tau"]

    def change_of(point):
        x, admixture_quantiles, freq_quantiles, gamete_tau = point
        held_here = marginal.Held(admixture_quantiles, freq_quantiles, pooled)
        new, _ = marginal.moved(data, values._replace(gamete_tau=gamete_tau), held_here, x)
        sites = to_sites(data, new)
        extra, log_auxiliary = auxiliaries(admixture_quantiles, new.alpha, over_populations)
        variables = [*(sites[name] for name in moving), extra]
        if everything:
            ridge = marginal._ridge(data, new, pooled)
            freq_extra, log_freq_auxiliary = auxiliaries(freq_quantiles, ridge, data.loci.total)
            variables.append(freq_extra)
            log_auxiliary += log_freq_auxiliary
        return Change(variables, new, log_auxiliary)

    def both(x):
        point = (x, held.admixture, held.freqs, values.gamete_tau)
        change = change_of(point)
        expected = (
            density(data, change.values) + change.log_auxiliary + log_jacobian(change_of, point)
        )
        return marginal.log_target(data, values, held, x).sum(), expected

    start = marginal.position(data, values)
    # The HMM is in float32.
    assert_differ_by_a_constant(both, scattered(start, 0.1), tolerance=1e-4)
    unmoved, _ = jax.jit(marginal.moved)(data, values, held, start)
    np.testing.assert_allclose(ravel_pytree(unmoved)[0], ravel_pytree(values)[0], atol=1e-9)


def test_alpha_carrying_admixture_given_the_arrivals():
    data, values, _, counts = example(everything=True)
    held = with_noise(hold_admixture, values.log_admixture, values.alpha + counts.arrivals)

    def change_of(point):
        position, quantiles = point
        new, terms = admixture.carried(data, values, counts, quantiles, position)
        extra, log_auxiliary = auxiliaries(quantiles, new.alpha + counts.arrivals, over_populations)
        variables = (new.alpha, to_sites(data, new)["admixture_logits"], extra)
        return Change(variables, new, log_auxiliary, log_target=terms.sum())

    def both(position):
        point = (position, held)
        change = change_of(point)
        expected = density(data, change.values, counts) + change.log_auxiliary
        return change.log_target, expected + log_jacobian(change_of, point)

    points = scattered(admixture.alpha_position(values.alpha), 0.1)
    assert_differ_by_a_constant(both, points, tolerance=1e-6)


def test_eta_carrying_the_mean_frequencies():
    data, values, _, counts = example(everything=True)
    loci = data.loci
    guess = partial(frequencies.mean_guess, loci, panel=data.freq_table, copies=counts.alleles)
    held = jax.jit(
        lambda: hold_freqs(loci, values.log_mean_freqs, guess(values.eta), Noise(jax.random.key(0)))
    )()
    each_population = jax.vmap(partial(frequencies.carried_eta, loci), (0, 0, 1, 1, 1), (1, 0))

    def change_of(point):
        log_eta, quantiles = point
        eta = jnp.exp(log_eta)
        log_mean, terms = each_population(
            log_eta, data.eta_prior, quantiles, data.freq_table, counts.alleles
        )
        extra, log_auxiliary = auxiliaries(quantiles, guess(eta), loci.total)
        new = values._replace(eta=eta, log_mean_freqs=log_mean)
        return Change(
            (eta, loci.to_logits(log_mean), extra), new, log_auxiliary, log_target=terms.sum()
        )

    def both(log_eta):
        point = (log_eta, held)
        change = change_of(point)
        expected = collapsed(data, change.values, counts) + change.log_auxiliary
        return change.log_target, expected + log_jacobian(change_of, point)

    assert_differ_by_a_constant(both, scattered(np.log(values.eta), 1), tolerance=1e-6)


def test_conditionals_given_the_complete_data():
    data, values, other_values, counts = example(everything=True)
    log_sums = values.log_admixture.sum((0, 1))

    @jax.jit
    def conditionals(new):
        """The sampler's and the model's log densities, with each block in turn taken from ``new``."""

        def with_new(field):
            return values._replace(**{field: getattr(new, field)})

        def model(field):
            return density(data, with_new(field), counts)

        dirichlet = ((values.alpha + counts.arrivals) * new.log_admixture).sum()
        of_admixture = (
            dirichlet + admixture.not_conjugate(data, with_new("log_admixture"), counts).sum()
        )

        log_alpha = jnp.log(new.alpha)
        of_alpha, _, _ = admixture.alpha_given_admixture(data, log_sums, log_alpha)

        of_x = x_odds.log_odds_density(data, values.admixture, counts, new.x_log_odds[1:]).sum()

        design = design_matrix(data.traits, values.admixture)
        of_beta = sum(
            traits.beta_given_admixture(
                data.traits, design, values.precision, outcome, new.beta[outcome]
            )[0]
            for outcome in range(2)
        )

        posterior = frequencies.freq_concentration(data, values) + counts.alleles
        of_freqs = (posterior * new.log_freqs).sum()
        of_mean = frequencies.log_mean_density(
            data, values.eta, counts.alleles, new.log_mean_freqs
        ).sum()
        return {
            "admixture": (of_admixture, model("log_admixture")),
            "alpha": (of_alpha, model("alpha") + log_alpha.sum()),  # the Jacobian of the logarithm
            "x": (of_x, model("x_log_odds")),
            "beta": (of_beta, model("beta")),
            "freqs": (of_freqs, model("log_freqs")),
            "mean": (of_mean, collapsed(data, with_new("log_mean_freqs"), counts)),
        }

    here = conditionals(values)
    there = conditionals(other_values)
    for name in here:
        samplers_change, models_change = np.subtract(there[name], here[name])
        assert abs(models_change) > 0.01, name
        assert samplers_change == pytest.approx(models_change, abs=1e-6), name


def test_sites_and_values_say_the_same():
    data, values, *_ = example(everything=True)
    restored = jax.jit(lambda values: from_sites(data, to_sites(data, values)))(values)
    np.testing.assert_allclose(ravel_pytree(restored)[0], ravel_pytree(values)[0], atol=1e-12)
