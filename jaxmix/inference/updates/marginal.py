"""Moves judged on the likelihood with ancestry summed out: tau, the X's odds, and alpha with theta carried along."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag

from jaxmix import hmm
from jaxmix.inference.metropolis import Clock, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import alpha_at, alpha_directions, alpha_position
from jaxmix.inference.updates.frequencies import freq_concentration
from jaxmix.inference.updates.quantiles import Quantiles, hold_admixture, hold_freqs, release_admixture, release_freqs
from jaxmix.inference.updates.special import log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

# With more loci than this, a person's calls pin theta down, and carrying it along with alpha gains little.
_FEW_LOCI = 150


class Held(NamedTuple):
    """What stays fixed while alpha moves."""

    admixture: Quantiles
    freqs: Quantiles | None
    pooled: Array  # [states, 1]: the study's copies of each allele or haplotype, averaged over warm-up

    @classmethod
    def draw(cls, data: ModelData, values: Values, pooled: Array, noise: Noise) -> "Held":
        carried = data.freq_kind != "fixed" and data.rare_ancestry and data.layout.n_loci <= _FEW_LOCI
        freqs = hold_freqs(data.loci, values.log_freqs, _ridge(data, values, pooled), noise) if carried else None
        return cls(hold_admixture(values.log_admixture, values.alpha, noise), freqs, pooled)


def _ridge(data: ModelData, values: Values, pooled: Array) -> Array:
    """The frequencies' prior plus the pooled copies, shared out by a few steps of EM at this mean admixture.

    An allele can be put down to a rare ancestry or to a higher frequency in a common one. The posterior is a ridge
    between the two, which alpha can travel only if the frequencies move with it.
    """
    prior, loci = freq_concentration(data, values), data.loci

    def improve(_: Array, weights: Array) -> Array:
        joint = values.alpha * weights / loci.spread(loci.total(weights))
        return prior + pooled * joint / joint.sum(1, keepdims=True)

    return lax.fori_loop(0, 6, improve, prior)


def directions(data: ModelData) -> np.ndarray:
    """In the space of ``position``."""
    k = data.n_populations
    alone = np.eye(k if data.has_x else 1)
    return block_diag(alone, alpha_directions(k)) if data.priors.admixture is None else alone


def position(data: ModelData, values: Values) -> Array:
    """Log tau, then the X's log odds, then ``alpha_position``."""
    parts = [jnp.log(values.tau)[None]]
    if data.has_x:
        parts.append(values.x_log_odds[1:])
    if data.priors.admixture is None:
        parts.append(alpha_position(values.alpha))
    return jnp.concatenate(parts)


def moved(data: ModelData, values: Values, held: Held | None, x: Array) -> tuple[Values, Array]:
    """The values at a position, and each person's part of its log prior."""
    k, priors = data.n_populations, data.priors
    new = values._replace(tau=jnp.exp(x[0]))
    if data.gamete_tau:
        new = new._replace(gamete_tau=values.gamete_tau * (new.tau / values.tau))
        prior = log_gamma_prior(np.log(priors.gamete_tau_shape).item() - x[0], *priors.gamete_tau_rate)
    else:
        prior = log_gamma_prior(x[0], *priors.tau)
    if data.has_x:
        new = new._replace(x_log_odds=jnp.pad(x[1:k], (1, 0)))
        prior -= ((x[1:k] / priors.x_log_odds_sd) ** 2).sum() / 2
    if held is None:
        return new, prior / data.n_people
    alpha, alpha_prior = alpha_at(data, x[-k:])
    log_admixture, density = release_admixture(held.admixture, alpha, alpha)
    new = new._replace(alpha=alpha, log_admixture=log_admixture)
    if held.freqs is not None:
        shapes = freq_concentration(data, values), _ridge(data, new, held.pooled)
        log_freqs, freq_density = release_freqs(data.loci, held.freqs, *shapes)
        new, prior = new._replace(log_freqs=log_freqs), prior + freq_density
    return new, density + (prior + alpha_prior) / data.n_people


def log_target(data: ModelData, values: Values, held: Held | None, x: Array) -> Array:
    new, terms = moved(data, values, held, x)
    if data.traits is not None:
        terms += new.outcome_terms(data)[0].sum(1)
    return terms + hmm.log_likelihood(data.layout, new.parameters)


def update_marginally(
    data: ModelData, values: Values, pooled: Array, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    lines = directions(data)
    held = Held.draw(data, values, pooled, noise) if data.priors.admixture is None else None
    # Each move costs a forward pass. Tau has a step and a fresh proposal every sweep, and the others take turns.
    n, k = len(lines), data.n_populations
    steps = jnp.stack([0, 1 + clock.sweep % max(n - 1, 1)])[:n]
    if held is not None:
        few, rarest = data.layout.n_loci <= _FEW_LOCI, n - k - 1 + jnp.argmin(tuning.mean[-k - 1 : -1])
        steps = jnp.stack([*steps, *[n - 1] * few, *[rarest] * (data.rare_ancestry * (3 if few else 1))])
    moves = jnp.append(steps, 0), jnp.arange(len(steps) + 1) == len(steps)
    x, tuning = walk(
        lambda x: log_target(data, values, held, x),
        data.n_people,
        position(data, values),
        jnp.array(lines),
        moves,
        tuning,
        clock,
        noise.uniform((len(steps) + 2, 2)),
    )
    return moved(data, values, held, x)[0], tuning


def update_gamete_tau(data: ModelData, values: Values, noise: Noise) -> Values:
    """A random walk for each person, side by side; then the rate that they share."""
    shape, (prior_shape, prior_rate) = data.priors.gamete_tau_shape, data.priors.gamete_tau_rate

    def move(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        log_tau, value = carry
        size = jnp.where(turn == 0, 0, 1.5 * shape**-0.5 * noise.uniform((data.n_people, 1), turn))
        proposal = log_tau + size * noise.normal(log_tau.shape, turn)
        proposed = hmm.log_likelihood(data.layout, values._replace(gamete_tau=jnp.exp(proposal)).parameters)
        proposed += log_gamma_prior(proposal, shape, shape / values.tau).sum(1)
        accept = (turn == 0) | (-noise.exponential(value.shape, turn) < proposed - value)
        return jnp.where(accept[:, None], proposal, log_tau), jnp.where(accept, proposed, value)

    tau = jnp.exp(lax.fori_loop(0, 3, move, (jnp.log(values.gamete_tau), jnp.zeros(data.n_people)))[0])
    rate = jnp.exp(noise.log_gamma(jnp.array(prior_shape + shape * tau.size))) / (prior_rate + tau.sum())
    return values._replace(gamete_tau=tau, tau=shape / rate)
