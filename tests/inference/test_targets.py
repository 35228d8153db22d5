"""Every step of the default sampler targets the density of the NumPyro model, which stays the one definition."""

from dataclasses import replace
from functools import partial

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
from jaxmix.models.values import from_sites, starting_values, to_sites


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def example(everything):
    """A study with every option on, or with none; two points in its parameter space; and made-up counts."""
    rng, k = np.random.default_rng(0), 3
    study = jaxmix.Study.from_arrays(
        rng.integers(0, 2, (8, 4, 2)),
        chrom=["1", "1", "X", "X"] if everything else ["1"] * 4,
        cm=[0, 5, 7, 20],
        sex=np.full(8, 2),
        **{"historic_freqs" if everything else "prior_freqs": rng.integers(1, 30, (4, k, 2))},
        outcome={"case": np.arange(8) % 2, "size": np.append(rng.normal(size=7), np.nan)} if everything else None,
        covariates={"age": rng.normal(size=8)} if everything else None,
    )
    priors = jaxmix.Priors(alpha=(2, 0.7), tau=(4, 0.6), x_log_odds_sd=0.7)
    data = prepare(study, priors=priors, mating="random" if everything else "assortative", gamete_tau=everything)
    data = replace(data, rare_ancestry=everything)
    points = [
        starting_values(data, np.full(k, 1 / k), rng.dirichlet([3, 3], (4, k)).mT.reshape(8, k), rng) for _ in "ab"
    ]
    arrivals = rng.integers(0, 4, (2, 8, data.gametes, k)) * np.array([1.0, everything])[:, None, None, None]
    return data, *points, Counts(rng.integers(0, 9, (8, k)).astype(float), arrivals.sum(0), arrivals[1])


def density(data, values, counts=None):
    """The model's; with counts, that of the complete data takes the place of the genotypes' likelihood."""
    model = study_model if counts is None else handlers.block(study_model, hide=["genotypes"])
    total = log_density(model, (data,), {}, to_sites(data, values))[0]
    if counts is None:
        return total
    total += ((counts.arrivals - counts.x_arrivals) * values.log_admixture).sum()
    if data.has_x:
        total += (counts.x_arrivals * jnp.log(shift_odds(values.admixture, values.x_log_odds))).sum()
    return total + (counts.alleles * values.log_freqs).sum()


def auxiliaries(quantiles, shape, total):
    """The two variables that make quantiles out of a Dirichlet vector, and their log density."""
    log_g = quantiles.at(shape)[0]
    sums, excess = total(jnp.exp(log_g)), jnp.exp(log_g - quantiles.log_u / shape) - jnp.exp(log_g)
    return (sums, excess), stats.gamma.logpdf(sums, total(jnp.broadcast_to(shape, log_g.shape))).sum() - excess.sum()


def log_jacobian(function, point):
    flat, unflatten = ravel_pytree(point)
    return jnp.linalg.slogdet(jax.jacfwd(lambda x: ravel_pytree(function(unflatten(x)))[0])(flat))[1]


def assert_constant(function, points, tolerance):
    """``function`` gives the sampler's and the model's log density, which may differ by a constant."""
    jitted = jax.jit(function)
    ours, models = np.transpose([jitted(point) for point in points])
    assert np.ptp(models) > 0.05
    np.testing.assert_allclose(ours - ours[0], models - models[0], atol=tolerance)


@pytest.mark.parametrize("everything", [False, True])
def test_moves_on_the_marginal_likelihood(everything):
    data, values, _, counts = example(everything)
    pooled = counts.alleles.sum(1, keepdims=True)
    held = jax.jit(lambda: marginal.Held.draw(data, values, pooled, Noise(jax.random.key(0))))()
    moving = [
        "alpha",
        "admixture_logits",
        *(["tau_rate", "gamete_tau", "x_log_odds", "freq_logits"] if everything else ["tau"]),
    ]

    def variables(point):
        x, by_person, by_state, gamete_tau = point
        now = marginal.Held(by_person, by_state, pooled)
        new, _ = marginal.moved(data, values._replace(gamete_tau=gamete_tau), now, x)
        extra = [auxiliaries(by_person, new.alpha, lambda g: g.sum(-1))]
        if everything:
            extra.append(auxiliaries(by_state, marginal._ridge(data, new, pooled), data.loci.total))
        return ([to_sites(data, new)[name] for name in moving], [e[0] for e in extra]), new, sum(e[1] for e in extra)

    def both(x):
        point = x, held.admixture, held.freqs, values.gamete_tau
        _, new, extra = variables(point)
        expected = density(data, new) + extra + log_jacobian(lambda p: variables(p)[0], point)
        return marginal.log_target(data, values, held, x).sum(), expected

    start = marginal.position(data, values)
    assert_constant(both, start + 0.1 * np.random.default_rng(1).normal(size=(4, len(start))), 1e-4)  # float32 HMM
    back = jax.jit(marginal.moved)(data, values, held, start)[0]
    np.testing.assert_allclose(ravel_pytree(back)[0], ravel_pytree(values)[0], atol=1e-9)


def test_alpha_carrying_admixture_given_the_arrivals():
    data, values, _, counts = example(True)
    held = jax.jit(
        lambda: hold_admixture(values.log_admixture, values.alpha + counts.arrivals, Noise(jax.random.key(0)))
    )()

    def variables(point):
        new, terms = admixture.carried(data, values, counts, point[1], point[0])
        extra, log_extra = auxiliaries(point[1], new.alpha + counts.arrivals, lambda g: g.sum(-1))
        return (new.alpha, to_sites(data, new)["admixture_logits"], extra), new, terms.sum(), log_extra

    def both(x):
        _, new, ours, log_extra = variables((x, held))
        return ours, density(data, new, counts) + log_extra + log_jacobian(lambda p: variables(p)[0], (x, held))

    assert_constant(
        both, admixture.alpha_position(values.alpha) + 0.1 * np.random.default_rng(1).normal(size=(4, 3)), 1e-6
    )


def collapsed(data, values, counts):
    """The model's density with the frequencies integrated out, by Bayes' rule."""
    posterior = LogitDirichlet(frequencies.freq_concentration(data, values) + counts.alleles, data.loci)
    return density(data, values, counts) - posterior.log_prob(data.loci.to_logits(values.log_freqs))


def test_eta_carrying_the_mean_frequencies():
    data, values, _, counts = example(True)
    loci, tables = data.loci, (data.freq_table, counts.alleles)
    guess = partial(frequencies.mean_guess, loci, panel=tables[0], copies=tables[1])
    held = jax.jit(lambda: hold_freqs(loci, values.log_mean_freqs, guess(values.eta), Noise(jax.random.key(0))))()

    def variables(point):
        each = jax.vmap(partial(frequencies.carried_eta, loci), (0, 0, 1, 1, 1), (1, 0))
        (log_mean, ours), eta = each(point[0], data.eta_prior, point[1], *tables), jnp.exp(point[0])
        extra, log_extra = auxiliaries(point[1], guess(eta), loci.total)
        new = values._replace(eta=eta, log_mean_freqs=log_mean)
        return (eta, loci.to_logits(log_mean), extra), new, ours.sum(), log_extra

    def both(x):
        _, new, ours, log_extra = variables((x, held))
        return ours, collapsed(data, new, counts) + log_extra + log_jacobian(lambda p: variables(p)[0], (x, held))

    assert_constant(both, np.log(values.eta) + np.random.default_rng(1).normal(size=(4, 3)), 1e-6)


def test_conditionals_given_the_complete_data():
    data, values, other, counts = example(True)
    log_sums = values.log_admixture.sum((0, 1))

    def conditionals(new):
        """Each pair is for the point with just that block changed."""

        def model(*names):
            point = values._replace(**{name: getattr(new, name) for name in names})
            return point, density(data, point, counts)

        point, joint = model("log_admixture")
        dirichlet = ((values.alpha + counts.arrivals) * new.log_admixture).sum()
        design, log_alpha = design_matrix(data.traits, values.admixture), jnp.log(new.alpha)
        beta = sum(
            traits.beta_given_admixture(data.traits, design, values.precision, i, new.beta[i])[0] for i in (0, 1)
        )
        freqs = (frequencies.freq_concentration(data, values) + counts.alleles) * new.log_freqs
        return {
            "admixture": (dirichlet + admixture.not_conjugate(data, point, counts).sum(), joint),
            "alpha": (
                admixture.alpha_given_admixture(data, log_sums, log_alpha)[0],
                model("alpha")[1] + log_alpha.sum(),
            ),
            "x": (
                x_odds.log_odds_density(data, values.admixture, counts, new.x_log_odds[1:]).sum(),
                model("x_log_odds")[1],
            ),
            "beta": (beta, model("beta")[1]),
            "freqs": (freqs.sum(), model("log_freqs")[1]),
            "mean": (
                frequencies.log_mean_density(data, values.eta, counts.alleles, new.log_mean_freqs).sum(),
                collapsed(data, model("log_mean_freqs")[0], counts),
            ),
        }

    here, there = map(jax.jit(conditionals), (values, other))
    for name in here:
        ours, models = np.subtract(there[name], here[name])
        assert abs(models) > 0.01, name
        assert ours == pytest.approx(models, abs=1e-6), name


def test_sites_and_values_say_the_same():
    data, values, *_ = example(True)
    back = jax.jit(lambda values: from_sites(data, to_sites(data, values)))(values)
    np.testing.assert_allclose(ravel_pytree(back)[0], ravel_pytree(values)[0], atol=1e-12)
