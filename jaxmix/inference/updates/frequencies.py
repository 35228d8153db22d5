"""Allele frequencies and the dispersion model, given a draw of the gene copies of each ancestry."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmix.inference.metropolis import Clock, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.quantiles import Quantiles, hold_freqs, release_freqs
from jaxmix.inference.updates.special import log_gamma_function, log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.simplex import Simplexes
from jaxmix.models.values import Values


def freq_concentration(data: ModelData, values: Values) -> Array:
    return data.freq_table if data.freq_kind == "prior" else values.eta * jnp.exp(values.log_mean_freqs)


def update_freqs(data: ModelData, values: Values, copies: Array, noise: Noise) -> Values:
    prior = freq_concentration(data, values)
    return values._replace(log_freqs=data.loci.log_normalise(noise.log_gamma(prior + copies)))


def _rising(x: Array, panel: Array, copies: Array) -> Array:
    return log_gamma_function(x + panel) + log_gamma_function(x + copies) - 2 * log_gamma_function(x)


def mean_guess(loci: Simplexes, eta: Array, panel: Array, copies: Array) -> Array:
    """A Dirichlet close to the mean's conditional. Drift caps what a sample of any size says about it."""
    panel_worth, study_worth = (loci.spread((eta + 1) / (eta + loci.total(n) + 1)) for n in (panel, copies))
    return 1 + panel_worth * panel + study_worth * copies


def carried_eta(
    loci: Simplexes, log_eta: Array, prior: Array, quantiles: Quantiles, panel: Array, copies: Array
) -> tuple[Array, Array]:
    """For one population: the log mean frequencies at this eta, with their quantiles held; and the log density, with
    the frequencies of both the panel and the ancestors integrated out."""
    eta = jnp.exp(log_eta)
    log_mean, density = release_freqs(loci, quantiles, jnp.ones(()), mean_guess(loci, eta, panel, copies))
    density += _rising(eta * jnp.exp(log_mean), panel, copies).sum()
    return log_mean, density - _rising(eta, loci.total(panel), loci.total(copies)).sum() + log_gamma_prior(
        log_eta, *prior
    )


def log_mean_density(data: ModelData, eta: Array, copies: Array, log_mean: Array) -> Array:
    """Of the logits of the mean frequencies, [loci, populations]."""
    return data.loci.total(_rising(eta * jnp.exp(log_mean), data.freq_table, copies) + log_mean)


def update_dispersion(
    data: ModelData, values: Values, copies: Array, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """``update_freqs`` must follow, since the frequencies are integrated out here."""
    loci, eta = data.loci, values.eta
    guess = mean_guess(loci, eta, data.freq_table, copies)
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

    log_mean, _ = lax.fori_loop(0, 3, move, (values.log_mean_freqs, jnp.zeros_like(loci.total(guess))))

    def one_population(log_eta: Array, prior: Array, tables: Any, tuning: Tuning, uniforms: Array) -> Any:
        moves = jnp.zeros(2, int), jnp.array([False, True])
        target = lambda x: carried_eta(loci, x, prior, *tables)[1]  # noqa: E731
        log_eta, tuning = walk(target, 1, log_eta[None], jnp.ones((1, 1)), moves, tuning, clock, uniforms)
        return jnp.exp(log_eta[0]), carried_eta(loci, log_eta, prior, *tables)[0], tuning

    # Given the mean, the panel alone would pin eta down, so the mean is carried along.
    tables = hold_freqs(loci, log_mean, guess, noise), data.freq_table, copies
    eta, log_mean, tuning = jax.vmap(one_population, (0, 0, 1, 0, 0), (0, 1, 0))(
        jnp.log(eta), data.eta_prior, tables, tuning, noise.uniform((len(eta), 3, 2))
    )
    return values._replace(eta=eta, log_mean_freqs=log_mean), tuning
