"""Admixture and alpha, given a draw of the arrivals."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from jaxmix.hmm.counts import Counts
from jaxmix.hmm.parameters import x_factors
from jaxmix.inference.metropolis import Clock, Moves, Tuning, newton, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.quantiles import Quantiles, hold_admixture, release_admixture
from jaxmix.inference.updates.special import log_gamma_function, log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

_NEWTON_MOVES = 3  # of alpha in a sweep


def not_conjugate(data: ModelData, values: Values, counts: Counts) -> Array:
    """For each person, what the trait and the X add to the log of theta's Dirichlet."""
    terms = jnp.zeros(data.n_people)
    if data.traits is not None:
        terms += values.outcome_terms(data).log_likelihood.sum(1)
    if data.has_x:
        # An arrival on the X has probability theta_k factor_k, and the Dirichlet has the theta_k.
        log_factors = jnp.log(x_factors(values.admixture, values.x_log_odds))
        terms += (counts.x_arrivals * log_factors).sum((1, 2))
    return terms


def update_admixture(data: ModelData, values: Values, counts: Counts, noise: Noise) -> Values:
    """Propose theta from Dirichlet(alpha + arrivals), and accept for each person apart."""
    log_gammas = noise.log_gamma(values.alpha + counts.arrivals)
    proposal = values._replace(log_admixture=jax.nn.log_softmax(log_gammas))
    if data.traits is None and not data.has_x:  # the Dirichlet is then the conditional itself
        return proposal
    log_ratio = not_conjugate(data, proposal, counts) - not_conjugate(data, values, counts)
    accept = (-noise.exponential(log_ratio.shape) < log_ratio)[:, None, None]
    log_admixture = jnp.where(accept, proposal.log_admixture, values.log_admixture)
    return values._replace(log_admixture=log_admixture)


def alpha_position(alpha: Array) -> Array:
    """A scale on which one size of step suits every alpha.

    It is like a logarithm where alpha is large, and a square root where it is small.
    """
    return jnp.arcsinh(jnp.sqrt(alpha))


def alpha_at(data: ModelData, position: Array) -> tuple[Array, Array]:
    """Alpha, and the log prior density of its position; NaN where that is negative."""
    root = jnp.sinh(position)
    # log alpha = 2 log sinh(x), so the Jacobian is 2 / tanh(x).
    log_prior = log_gamma_prior(2 * jnp.log(root), *data.priors.alpha) - jnp.log(jnp.tanh(position))
    return root**2, log_prior.sum()


def alpha_directions(n_populations: int) -> np.ndarray:
    """Each alpha alone, and then all together."""
    return np.vstack([np.eye(n_populations), np.ones(n_populations)])


def carried(
    data: ModelData, values: Values, counts: Counts, quantiles: Quantiles, position: Array
) -> tuple[Values, Array]:
    """The values at a position of alpha, and each person's part of their conditional density.

    The density is a logarithm, and is given the arrivals.
    """
    alpha, log_prior = alpha_at(data, position)
    log_admixture, log_density = release_admixture(quantiles, alpha, alpha + counts.arrivals)
    new = values._replace(alpha=alpha, log_admixture=log_admixture)
    return new, log_density + not_conjugate(data, new, counts) + log_prior / data.n_people


def carry_alpha(
    data: ModelData, values: Values, counts: Counts, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """Move alpha with theta's conditional quantiles held, which nearly integrates theta out."""
    quantiles = hold_admixture(values.log_admixture, values.alpha + counts.arrivals, noise)
    at_position = partial(carried, data, values, counts, quantiles)

    # The rarest ancestry gains most, so it has a step in every sweep. The directions take turns
    # at a second step.
    directions = jnp.array(alpha_directions(data.n_populations))
    rarest = jnp.argmin(tuning.mean[:-1])
    in_turn = clock.sweep % len(directions)
    moves = Moves(direction=jnp.stack([rarest, in_turn]), fresh=jnp.zeros(2, bool))
    position, tuning = walk(
        lambda position: at_position(position)[1],
        n_terms=data.n_people,
        x=alpha_position(values.alpha),
        directions=directions,
        moves=moves,
        tuning=tuning,
        clock=clock,
        uniforms=noise.uniform((len(moves.direction) + 1, 2)),
    )
    values, _ = at_position(position)
    return values, tuning


def alpha_given_admixture(
    data: ModelData,
    log_sums: Array,
    log_alpha: Array,
) -> tuple[Array, Array, Array]:
    """The log density of log alpha given theta, its gradient, and roughly its information.

    ``log_sums`` is S_k, the sum of log theta_k over the n admixture vectors. With A = sum_k
    alpha_k,

        log p = n (log Gamma(A) - sum_k log Gamma(alpha_k)) + alpha . S + the log prior.
    """
    n = data.n_people * data.gametes
    shape, rate = data.priors.alpha
    alpha = jnp.exp(log_alpha)
    each_and_total = jnp.append(alpha, alpha.sum())
    log_gammas = log_gamma_function(each_and_total)
    digammas = digamma(each_and_total)
    # An approximation will do, since the information only shapes a proposal.
    trigammas = 1 / each_and_total**2 + 1 / (each_and_total + 0.5)

    log_likelihood = n * (log_gammas[-1] - log_gammas[:-1].sum()) + alpha @ log_sums
    log_density = log_likelihood + log_gamma_prior(log_alpha, shape, rate).sum()
    gradient = alpha * (n * (digammas[-1] - digammas[:-1]) + log_sums - rate) + shape
    # Fisher's information of log alpha, then the prior's, with 0.5 more to keep it definite.
    fisher = n * jnp.outer(alpha, alpha) * (jnp.diag(trigammas[:-1]) - trigammas[-1])
    return log_density, gradient, fisher + jnp.diag(rate * alpha + 0.5)


def update_alpha(data: ModelData, values: Values, clock: Clock, noise: Noise) -> Values:
    """Newton proposals for alpha given theta, which suit the common ancestries."""
    log_sums = values.log_admixture.sum((0, 1))
    normals = noise.normal((_NEWTON_MOVES + 1, data.n_populations))
    uniforms = noise.uniform((_NEWTON_MOVES + 1, 2))
    target = partial(alpha_given_admixture, data, log_sums)
    log_alpha = newton(target, jnp.log(values.alpha), clock, normals, uniforms)
    return values._replace(alpha=jnp.exp(log_alpha))
