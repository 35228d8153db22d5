"""Allele frequencies and the dispersion model, given a draw of the gene copies of each ancestry."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmix.inference.metropolis import Clock, Moves, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.quantiles import Quantiles, hold_freqs, release_freqs
from jaxmix.inference.updates.special import log_gamma_function, log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.simplex import Simplexes
from jaxmix.models.values import Values

# The turns of the loop that moves the mean frequencies.
_EVALUATE = 0
_PROPOSE_AFRESH = 1
_WALK = 2

_ETA_MOVES = 2  # a step, and then a fresh proposal


def freq_concentration(data: ModelData, values: Values) -> Array:
    """The parameters of the frequencies' Dirichlet prior, [states, populations]."""
    if data.freq_kind == "prior":
        return data.freq_table
    return values.eta * jnp.exp(values.log_mean_freqs)


def update_freqs(data: ModelData, values: Values, copies: Array, noise: Noise) -> Values:
    """Draw the frequencies from their conditional, Dirichlet(prior + copies)."""
    log_gammas = noise.log_gamma(freq_concentration(data, values) + copies)
    return values._replace(log_freqs=data.loci.log_normalise(log_gammas))


def update_dispersion(
    data: ModelData, values: Values, copies: Array, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """Move the common mean of the panel and the ancestors, and then eta.

    ``update_freqs`` must follow, since the frequencies are integrated out here.
    """
    loci = data.loci
    guess = mean_guess(loci, values.eta, data.freq_table, copies)
    log_mean = _update_mean(data, values, copies, guess, noise)

    # Given the mean, the panel alone would pin eta down, so the mean is carried along.
    quantiles = hold_freqs(loci, log_mean, guess, noise)

    def one_population(
        log_eta: Array,
        prior: Array,
        quantiles: Quantiles,
        panel: Array,
        copies: Array,
        tuning: Tuning,
        uniforms: Array,
    ) -> tuple[Array, Array, Tuning]:
        def at_position(log_eta: Array) -> tuple[Array, Array]:
            return carried_eta(loci, log_eta, prior, quantiles, panel, copies)

        moves = Moves(direction=jnp.zeros(_ETA_MOVES, int), fresh=jnp.array([False, True]))
        log_eta, tuning = walk(
            lambda log_eta: at_position(log_eta)[1],
            n_terms=1,
            x=log_eta[None],
            directions=jnp.ones((1, 1)),
            moves=moves,
            tuning=tuning,
            clock=clock,
            uniforms=uniforms,
        )
        eta = jnp.exp(log_eta[0])
        log_mean, _ = at_position(log_eta)
        return eta, log_mean, tuning

    # Populations are independent. They are the columns of the tables, and the rows of the rest.
    each_population = jax.vmap(one_population, in_axes=(0, 0, 1, 1, 1, 0, 0), out_axes=(0, 1, 0))
    log_eta = jnp.log(values.eta)
    uniforms = noise.uniform((len(log_eta), _ETA_MOVES + 1, 2))
    eta, log_mean, tuning = each_population(
        log_eta, data.eta_prior, quantiles, data.freq_table, copies, tuning, uniforms
    )
    return values._replace(eta=eta, log_mean_freqs=log_mean), tuning


def mean_guess(loci: Simplexes, eta: Array, panel: Array, copies: Array) -> Array:
    """The parameters of a Dirichlet that is close to the mean's conditional."""

    def worth(counts: Array) -> Array:
        # After drift, n copies say as much of the mean as n (eta + 1) / (eta + n + 1) of its own.
        return loci.spread((eta + 1) / (eta + loci.total(counts) + 1))

    panel_worth = worth(panel)
    study_worth = worth(copies)
    return 1 + panel_worth * panel + study_worth * copies


def log_mean_density(data: ModelData, eta: Array, copies: Array, log_mean: Array) -> Array:
    """The conditional log density of the logits of the mean frequencies, [loci, populations]."""
    # The mean's prior is uniform, so it adds only the logits' Jacobian, prod_h mean_h.
    return data.loci.total(_log_rising(eta * jnp.exp(log_mean), data.freq_table, copies) + log_mean)


def carried_eta(
    loci: Simplexes, log_eta: Array, prior: Array, quantiles: Quantiles, panel: Array, copies: Array
) -> tuple[Array, Array]:
    """For one population, the log mean frequencies at this eta with their quantiles held.

    Also returns the log density, with the frequencies of the panel and the ancestors integrated
    out.
    """
    eta = jnp.exp(log_eta)
    uniform_prior = jnp.ones(())
    guess = mean_guess(loci, eta, panel, copies)
    log_mean, log_density = release_freqs(loci, quantiles, uniform_prior, guess)
    # Both counts are Dirichlet-multinomial: prod_h rising(eta mean_h, n_h) / rising(eta, n).
    log_density += _log_rising(eta * jnp.exp(log_mean), panel, copies).sum()
    log_density -= _log_rising(eta, loci.total(panel), loci.total(copies)).sum()
    return log_mean, log_density + log_gamma_prior(log_eta, *prior)


def _log_rising(x: Array, panel: Array, copies: Array) -> Array:
    """log (rising(x, panel) rising(x, copies)), with rising(x, n) = Gamma(x + n) / Gamma(x)."""
    at_ends = log_gamma_function(x + panel) + log_gamma_function(x + copies)
    return at_ends - 2 * log_gamma_function(x)


def _update_mean(
    data: ModelData,
    values: Values,
    copies: Array,
    guess: Array,
    noise: Noise,
) -> Array:
    """The log mean frequencies, after a proposal from Dirichlet(guess) and a step of a random walk.

    Each locus and population is accepted apart. A loop lets the target be traced once.
    """
    loci = data.loci
    fresh = loci.log_normalise(noise.log_gamma(guess))
    # The log of a Gamma(guess) variable has a standard deviation near guess^-1/2, and the best step
    # shrinks with the root of the dimension.
    dimension = loci.spread(loci.total(jnp.ones_like(guess)) - 1)
    step = 2 * lax.rsqrt(guess * dimension)

    def move(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        log_mean, log_density = carry
        change = jnp.where(turn == _WALK, step, 0) * noise.normal(step.shape)
        walked = loci.log_normalise(log_mean + change)
        proposal = jnp.where(turn == _PROPOSE_AFRESH, fresh, walked)

        proposed_density = log_mean_density(data, values.eta, copies, proposal)
        log_ratio = proposed_density - log_density
        # Hastings's q(old) / q(new), with q proportional to prod_h mean_h^guess_h on the logits.
        log_ratio += jnp.where(
            turn == _PROPOSE_AFRESH, loci.total(guess * (log_mean - proposal)), 0
        )
        accept = (turn == _EVALUATE) | (-noise.exponential(log_ratio.shape, turn) < log_ratio)
        log_mean = jnp.where(loci.spread(accept), proposal, log_mean)
        return log_mean, jnp.where(accept, proposed_density, log_density)

    start = (values.log_mean_freqs, jnp.zeros_like(loci.total(guess)))
    log_mean, _ = lax.fori_loop(_EVALUATE, _WALK + 1, move, start)
    return log_mean
