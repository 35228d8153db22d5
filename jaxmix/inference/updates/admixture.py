"""Admixture and alpha, given a draw of the arrivals."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from jaxmix.hmm.counts import Counts
from jaxmix.hmm.parameters import x_factors
from jaxmix.inference.metropolis import Clock, Tuning, newton, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.quantiles import Quantiles, hold_admixture, release_admixture
from jaxmix.inference.updates.special import log_gamma_function, log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


def alpha_position(alpha: Array) -> Array:
    """A scale on which one size of step suits every alpha: a logarithm when it is large, a square root when small."""
    return jnp.arcsinh(jnp.sqrt(alpha))


def alpha_at(data: ModelData, position: Array) -> tuple[Array, Array]:
    """Alpha, and the log prior density of its position; NaN where that is negative."""
    root = jnp.sinh(position)
    prior = log_gamma_prior(2 * jnp.log(root), *data.priors.alpha) - jnp.log(jnp.tanh(position))
    return root**2, prior.sum()


def alpha_directions(k: int) -> np.ndarray:
    """Each alpha alone, and all together."""
    return np.vstack([np.eye(k), np.ones(k)])


def not_conjugate(data: ModelData, values: Values, counts: Counts) -> Array:
    """For each person, what the trait and the X add to the log of the Dirichlet that the arrivals give."""
    terms = jnp.zeros(data.n_people)
    if data.traits is not None:
        terms += values.outcome_terms(data)[0].sum(1)
    if data.has_x:
        terms += (counts.x_arrivals * jnp.log(x_factors(values.admixture, values.x_log_odds))).sum((1, 2))
    return terms


def update_admixture(data: ModelData, values: Values, counts: Counts, noise: Noise) -> Values:
    """Propose from the Dirichlet, and accept for each person apart."""
    proposal = values._replace(log_admixture=jax.nn.log_softmax(noise.log_gamma(values.alpha + counts.arrivals)))
    if data.traits is None and not data.has_x:
        return proposal
    ratio = not_conjugate(data, proposal, counts) - not_conjugate(data, values, counts)
    accept = (-noise.exponential(ratio.shape) < ratio)[:, None, None]
    return values._replace(log_admixture=jnp.where(accept, proposal.log_admixture, values.log_admixture))


def carried(
    data: ModelData, values: Values, counts: Counts, quantiles: Quantiles, position: Array
) -> tuple[Values, Array]:
    """The values at a position of alpha, and each person's part of their log density given the arrivals."""
    alpha, prior = alpha_at(data, position)
    log_admixture, density = release_admixture(quantiles, alpha, alpha + counts.arrivals)
    new = values._replace(alpha=alpha, log_admixture=log_admixture)
    return new, density + not_conjugate(data, new, counts) + prior / data.n_people


def carry_alpha(
    data: ModelData, values: Values, counts: Counts, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """Move alpha with theta's conditional quantiles held, which nearly integrates theta out."""
    quantiles = hold_admixture(values.log_admixture, values.alpha + counts.arrivals, noise)

    directions = jnp.array(alpha_directions(data.n_populations))
    # The rarest ancestry gains most, and the others take turns.
    moves = jnp.stack([jnp.argmin(tuning.mean[:-1]), clock.sweep % len(directions)]), jnp.zeros(2, bool)
    position, tuning = walk(
        lambda x: carried(data, values, counts, quantiles, x)[1],
        data.n_people,
        alpha_position(values.alpha),
        directions,
        moves,
        tuning,
        clock,
        noise.uniform((3, 2)),
    )
    return carried(data, values, counts, quantiles, position)[0], tuning


def alpha_given_admixture(data: ModelData, log_sums: Array, log_alpha: Array) -> tuple[Array, Array, Array]:
    """The log density of log alpha given the sums of log theta, its gradient, and roughly its information."""
    n, alpha, (shape, rate) = data.n_people * data.gametes, jnp.exp(log_alpha), data.priors.alpha
    both = jnp.append(alpha, alpha.sum())
    logs, slopes, bends = log_gamma_function(both), digamma(both), 1 / both**2 + 1 / (both + 0.5)
    value = n * (logs[-1] - logs[:-1].sum()) + alpha @ log_sums + log_gamma_prior(log_alpha, shape, rate).sum()
    gradient = alpha * (n * (slopes[-1] - slopes[:-1]) + log_sums - rate) + shape
    information = n * jnp.outer(alpha, alpha) * (jnp.diag(bends[:-1]) - bends[-1]) + jnp.diag(rate * alpha + 0.5)
    return value, gradient, information


def update_alpha(data: ModelData, values: Values, clock: Clock, noise: Noise) -> Values:
    log_sums, moves = values.log_admixture.sum((0, 1)), 3
    randomness = noise.normal((moves + 1, data.n_populations)), noise.uniform((moves + 1, 2))
    log_alpha = newton(lambda x: alpha_given_admixture(data, log_sums, x), jnp.log(values.alpha), clock, *randomness)
    return values._replace(alpha=jnp.exp(log_alpha))
