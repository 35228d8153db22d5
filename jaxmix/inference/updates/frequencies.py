"""Allele frequencies and the dispersion model, given a draw of the gene copies of each ancestry."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmix.inference.metropolis import Clock, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.special import log_gamma_function, log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


def freq_concentration(data: ModelData, values: Values) -> Array:
    return data.freq_table if data.freq_kind == "prior" else values.eta * jnp.exp(values.log_mean_freqs)


def update_freqs(data: ModelData, values: Values, copies: Array, noise: Noise) -> Values:
    prior = freq_concentration(data, values)
    return values._replace(log_freqs=data.loci.log_normalise(noise.log_gamma(prior + copies)))


def _rising(x: Array, panel: Array, copies: Array) -> Array:
    return log_gamma_function(x + panel) + log_gamma_function(x + copies) - 2 * log_gamma_function(x)


def log_eta_density(log_eta: Array, prior: Array, mean: Array, counts: tuple[Array, ...]) -> Array:
    """One population's, with the frequencies of both the panel and the ancestors integrated out.

    ``counts`` are the panel's and the study's by state, then their totals by locus.
    """
    eta = jnp.exp(log_eta)
    return _rising(eta * mean, *counts[:2]).sum() - _rising(eta, *counts[2:]).sum() + log_gamma_prior(log_eta, *prior)


def log_mean_density(data: ModelData, eta: Array, copies: Array, log_mean: Array) -> Array:
    """Of the logits of the mean frequencies, [loci, populations]."""
    return data.loci.total(_rising(eta * jnp.exp(log_mean), data.freq_table, copies) + log_mean)


def update_dispersion(
    data: ModelData, values: Values, copies: Array, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """``update_freqs`` must follow, since the frequencies are integrated out here."""
    loci, eta = data.loci, values.eta
    counts = (data.freq_table, copies, loci.total(data.freq_table), loci.total(copies))
    # Drift caps what a sample of any size says about the mean; this Dirichlet is close to its conditional.
    panel_worth, study_worth = (loci.spread((eta + 1) / (eta + total + 1)) for total in counts[2:])
    guess = 1 + panel_worth * data.freq_table + study_worth * copies
    fresh = loci.log_normalise(noise.log_gamma(guess))
    step = 2 * lax.rsqrt(guess * loci.spread(loci.total(jnp.ones_like(guess)) - 1))

    def move(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Turn 0 evaluates the target, turn 1 proposes from the Dirichlet, and turn 2 walks."""
        log_mean, value = carry
        walked = loci.log_normalise(log_mean + jnp.where(turn == 2, step, 0) * noise.normal(step.shape))
        proposal = jnp.where(turn == 1, fresh, walked)
        proposed = log_mean_density(data, eta, copies, proposal)
        ratio = proposed - value + jnp.where(turn == 1, loci.total(guess * (log_mean - proposal)), 0)
        accept = (turn == 0) | (-noise.exponential(ratio.shape, turn) < ratio)
        return jnp.where(loci.spread(accept), proposal, log_mean), jnp.where(accept, proposed, value)

    log_mean, _ = lax.fori_loop(0, 3, move, (values.log_mean_freqs, jnp.zeros_like(counts[2])))

    def one_population(
        log_eta: Array, prior: Array, mean: Array, counts: tuple[Array, ...], tuning: Tuning, uniforms: Array
    ) -> tuple[Array, Tuning]:
        moves = jnp.zeros(2, int), jnp.array([False, True])
        target = lambda x: log_eta_density(x, prior, mean, counts)  # noqa: E731
        return walk(target, 1, log_eta[None], jnp.ones((1, 1)), moves, tuning, clock, uniforms)

    log_eta, tuning = jax.vmap(one_population, (0, 0, 1, 1, 0, 0))(
        jnp.log(eta), data.eta_prior, jnp.exp(log_mean), counts, tuning, noise.uniform((len(eta), 3, 2))
    )
    return values._replace(eta=jnp.exp(log_eta[:, 0]), log_mean_freqs=log_mean), tuning
