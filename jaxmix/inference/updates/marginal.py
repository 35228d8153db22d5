"""Moves judged on the likelihood with ancestry summed out.

They are for tau, the X's odds, and alpha with theta carried along. Each costs a forward pass.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag

from jaxmix import hmm
from jaxmix.inference.metropolis import Clock, Moves, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import alpha_at, alpha_directions, alpha_position
from jaxmix.inference.updates.frequencies import freq_concentration
from jaxmix.inference.updates.quantiles import (
    Quantiles,
    hold_admixture,
    hold_freqs,
    release_admixture,
    release_freqs,
)
from jaxmix.inference.updates.special import log_gamma_prior
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

# With more loci than this, a person's calls pin theta down, and carrying it along with alpha gains
# little.
_FEW_LOCI = 150
_RIDGE_EM_STEPS = 6
_TAU_DIRECTION = 0
_GAMETE_TAU_MOVES = 2


class Held(NamedTuple):
    """What stays fixed while alpha moves."""

    admixture: Quantiles
    freqs: Quantiles | None  # None unless the frequencies are carried along too
    pooled: Array  # [states, 1]: the copies of each allele or haplotype, averaged over warm-up

    @classmethod
    def draw(cls, data: ModelData, values: Values, pooled: Array, noise: Noise) -> "Held":
        freqs = None
        if data.freq_kind != "fixed" and data.rare_ancestry and data.layout.n_loci <= _FEW_LOCI:
            freqs = hold_freqs(data.loci, values.log_freqs, _ridge(data, values, pooled), noise)
        return cls(hold_admixture(values.log_admixture, values.alpha, noise), freqs, pooled)


def _ridge(data: ModelData, values: Values, pooled: Array) -> Array:
    """The frequencies' prior plus the pooled copies, shared out by EM at this mean admixture.

    An allele can be put down to a rare ancestry or to a higher frequency in a common one. The
    posterior is a ridge between the two, which alpha can travel only if the frequencies move with
    it.
    """
    prior = freq_concentration(data, values)
    loci = data.loci

    def em_step(_: Array, weights: Array) -> Array:
        # A copy of allele h is from population k with probability proportional to alpha_k p_k(h).
        joint = values.alpha * weights / loci.spread(loci.total(weights))
        return prior + pooled * joint / joint.sum(1, keepdims=True)

    return lax.fori_loop(0, _RIDGE_EM_STEPS, em_step, prior)


def position(data: ModelData, values: Values) -> Array:
    """The vector that is moved: log tau, then the X's log odds, then ``alpha_position``."""
    parts = [jnp.log(values.tau)[None]]
    if data.has_x:
        parts.append(values.x_log_odds[1:])
    if data.priors.admixture is None:
        parts.append(alpha_position(values.alpha))
    return jnp.concatenate(parts)


def _n_tau_and_odds(data: ModelData) -> int:
    return data.n_populations if data.has_x else 1


def directions(data: ModelData) -> np.ndarray:
    """In the space of ``position``: each coordinate alone, and last all the alphas together."""
    tau_and_odds = np.eye(_n_tau_and_odds(data))
    if data.priors.admixture is not None:
        return tau_and_odds
    return block_diag(tau_and_odds, alpha_directions(data.n_populations))


def moved(data: ModelData, values: Values, held: Held | None, x: Array) -> tuple[Values, Array]:
    """The values at a position, and each person's part of its log prior.

    ``held`` is None if alpha is not moved.
    """
    n_populations = data.n_populations
    priors = data.priors

    log_tau = x[0]
    new = values._replace(tau=jnp.exp(log_tau))
    if data.gamete_tau:
        # Every gamete's tau is scaled with their mean, which leaves only the prior of the rate,
        # shape / tau.
        new = new._replace(gamete_tau=values.gamete_tau * (new.tau / values.tau))
        log_rate = np.log(priors.gamete_tau_shape).item() - log_tau
        log_prior = log_gamma_prior(log_rate, *priors.gamete_tau_rate)
    else:
        log_prior = log_gamma_prior(log_tau, *priors.tau)

    if data.has_x:
        against_first = x[1:n_populations]
        new = new._replace(x_log_odds=jnp.pad(against_first, (1, 0)))
        log_prior -= ((against_first / priors.x_log_odds_sd) ** 2).sum() / 2
    if held is None:
        return new, log_prior / data.n_people

    alpha, log_alpha_prior = alpha_at(data, x[-n_populations:])
    log_admixture, by_person = release_admixture(held.admixture, alpha, shape=alpha)
    new = new._replace(alpha=alpha, log_admixture=log_admixture)
    if held.freqs is not None:
        freq_prior = freq_concentration(data, values)
        ridge = _ridge(data, new, held.pooled)
        log_freqs, log_freq_density = release_freqs(data.loci, held.freqs, freq_prior, ridge)
        new = new._replace(log_freqs=log_freqs)
        log_prior += log_freq_density
    return new, by_person + (log_prior + log_alpha_prior) / data.n_people


def log_target(data: ModelData, values: Values, held: Held | None, x: Array) -> Array:
    """Each person's part of the log posterior at a position."""
    new, terms = moved(data, values, held, x)
    if data.traits is not None:
        terms += new.outcome_terms(data).log_likelihood.sum(1)
    return terms + hmm.log_likelihood(data.layout, new.parameters)


def _moves_alpha(data: ModelData) -> bool:
    """Otherwise the moves of alpha given the arrivals do as well, with no forward pass."""
    if data.priors.admixture is not None:
        return False
    return data.rare_ancestry or data.layout.n_loci <= _FEW_LOCI


def _moves(data: ModelData, tuning: Tuning, clock: Clock) -> Moves:
    """Tau has a step and, last, a fresh proposal in every sweep. The others take turns."""
    n_directions = len(directions(data)) if _moves_alpha(data) else _n_tau_and_odds(data)
    in_turn = 1 + clock.sweep % max(n_directions - 1, 1)
    steps = jnp.stack([_TAU_DIRECTION, in_turn])[:n_directions]  # tau may be the only one

    if _moves_alpha(data):
        all_alphas = n_directions - 1
        first_alpha = all_alphas - data.n_populations
        rarest = first_alpha + jnp.argmin(tuning.mean[first_alpha:all_alphas])
        few_loci = data.layout.n_loci <= _FEW_LOCI
        more: list[Array | int] = []
        if few_loci:
            more.append(all_alphas)
        if data.rare_ancestry:
            more += [rarest] * (3 if few_loci else 1)
        steps = jnp.stack([*steps, *more])

    direction = jnp.append(steps, _TAU_DIRECTION)
    return Moves(direction, fresh=jnp.arange(len(direction)) == len(steps))


def update_marginally(
    data: ModelData, values: Values, pooled: Array, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """A few Metropolis moves of ``position``. ``pooled`` is as in ``Held``."""
    held = Held.draw(data, values, pooled, noise) if _moves_alpha(data) else None
    moves = _moves(data, tuning, clock)
    x, tuning = walk(
        partial(log_target, data, values, held),
        n_terms=data.n_people,
        x=position(data, values),
        directions=jnp.array(directions(data)),
        moves=moves,
        tuning=tuning,
        clock=clock,
        uniforms=noise.uniform((len(moves.direction) + 1, 2)),
    )
    values, _ = moved(data, values, held, x)
    return values, tuning


def update_gamete_tau(data: ModelData, values: Values, noise: Noise) -> Values:
    """A random walk on log tau for each person, side by side; then the rate that they share."""
    shape = data.priors.gamete_tau_shape
    longest_step = 1.5 * shape**-0.5  # the prior sd of log tau is about shape^-1/2

    def move(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Turn 0 only evaluates the target."""
        log_tau, log_density = carry
        step = jnp.where(turn == 0, 0, longest_step * noise.uniform((data.n_people, 1), turn))
        proposal = log_tau + step * noise.normal(log_tau.shape, turn)

        parameters = values._replace(gamete_tau=jnp.exp(proposal)).parameters
        proposed_density = hmm.log_likelihood(data.layout, parameters)
        proposed_density += log_gamma_prior(proposal, shape, rate=shape / values.tau).sum(1)
        log_u = -noise.exponential(log_density.shape, turn)
        accept = (turn == 0) | (log_u < proposed_density - log_density)
        log_tau = jnp.where(accept[:, None], proposal, log_tau)
        return log_tau, jnp.where(accept, proposed_density, log_density)

    start = (jnp.log(values.gamete_tau), jnp.zeros(data.n_people))
    log_tau, _ = lax.fori_loop(0, _GAMETE_TAU_MOVES + 1, move, start)
    tau = jnp.exp(log_tau)

    # rate | taus ~ Gamma(prior shape + n shape, prior rate + the sum of the n taus)
    prior_shape, prior_rate = data.priors.gamete_tau_rate
    gamma = jnp.exp(noise.log_gamma(jnp.array(prior_shape + shape * tau.size)))
    rate = gamma / (prior_rate + tau.sum())
    return values._replace(gamete_tau=tau, tau=shape / rate)
