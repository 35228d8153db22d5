"""Updates of the continuous parameters, for one lane. Numbers are those of the paper's Appendix A2.

Step sizes follow from the partition and the prior's scales, which these steps leave alone, so nothing is tuned.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmix.methods.haplotypes.layout import HaplotypeSpace
from jaxmix.methods.haplotypes.model import PartitionParameters, effect_precision, log_prior_of_values, take
from jaxmix.methods.haplotypes.partition_moves import Proposal, pick


class Information(NamedTuple):
    """Rough Fisher information, good enough to size a step."""

    clusters: Float[Array, " slots"]
    covariate: Float[Array, ""]
    wide_precision: Float[Array, " covariates"]


def _step(u: Array, precision: Array) -> Array:
    """Uniform, as in the paper, with the sd of 2.4 / sqrt(precision) that suits a random walk."""
    return 8.3 * (u - 0.5) / jnp.sqrt(precision)


def _shares(info: Information) -> Array:
    return info.clusters / jnp.maximum(info.clusters.sum(), 1e-20)


def change_log_odds(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """Change 5. Where a cluster's people have all but certain outcomes it knows less than its size says."""
    slot = pick(u[0], p.n_clusters)
    step = _step(u[1], take(info.clusters, slot) * u[2] ** 4 + p.sigma_b**-2)
    return p._replace(log_odds=p.log_odds + step * (jnp.arange(len(p.centres)) == slot)), jnp.float32(0)


def tilt_log_odds(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """One cluster rises and the others fall, so that the overall risk stays."""
    slot = pick(u[0], p.n_clusters)
    share = take(_shares(info), slot)
    step = _step(u[1], take(info.clusters, slot) * (1 - share) * u[2] ** 4 + p.sigma_b**-2)
    log_odds = p.log_odds + step * ((jnp.arange(len(p.centres)) == slot) - share)
    return p._replace(log_odds=log_odds, mu=p.mu + step * (1 / p.n_clusters - share)), jnp.float32(0)


def shift_log_odds(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """All the log-odds move with their mean."""
    step = _step(u[0], 2 * info.clusters.sum() * u[1] + 1)
    return p._replace(log_odds=p.log_odds + step, mu=p.mu + step), jnp.float32(0)


def stretch_log_odds(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """The log-odds spread out or draw together with their sd, which frees it from the neck of their funnel."""
    log_factor = z * 0.1 ** u[0]
    factor = jnp.exp(log_factor)
    weights = jnp.where(p.active, info.clusters + 1e-6, 0.0)
    pivot = (weights * p.log_odds).sum() / weights.sum()
    proposed = p._replace(
        log_odds=jnp.where(p.active, pivot + factor * (p.log_odds - pivot), 0.0),
        mu=pivot + factor * (p.mu - pivot),
        sigma_b=factor * p.sigma_b,
    )
    return proposed, (p.n_clusters + 1) * log_factor


def change_effect(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """Change 6, along one of the orthonormal combinations of the covariates."""
    chosen = jnp.arange(len(p.effects)) == pick(u[0], jnp.int32(len(p.effects)))
    return p._replace(
        effects=p.effects + chosen * _step(u[1], info.covariate + effect_precision(p, info.wide_precision))
    ), jnp.float32(0)


def stretch_effects(p: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """sigma_C grows or shrinks with the effects that it governs."""
    log_factor = z * 0.2 ** u[0]
    factor, governed = jnp.exp(log_factor), info.wide_precision == 0
    proposed = p._replace(effects=jnp.where(governed, factor, 1.0) * p.effects, sigma_c=factor * p.sigma_c)
    return proposed, (governed.sum() + 1) * log_factor


# Each returns the proposed parameters and the log of the Hastings ratio.
LOG_ODDS_MOVES = (change_log_odds, tilt_log_odds, shift_log_odds, stretch_log_odds)
COVARIATE_MOVES = (change_effect, stretch_effects)


def change_mu(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 7."""
    proposed = p._replace(mu=p.mu + _step(u[0], p.n_clusters / p.sigma_b**2 + space.mu_precision))
    return proposed, log_prior_of_values(proposed, space) - log_prior_of_values(p, space)


def change_sigma_b(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 8, reflected at zero."""
    proposed = p._replace(sigma_b=jnp.abs(p.sigma_b + 4 * (u[0] - 0.5)))
    return proposed, log_prior_of_values(proposed, space) - log_prior_of_values(p, space)


def change_sigma_c(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 9, reflected at zero."""
    proposed = p._replace(sigma_c=jnp.abs(p.sigma_c + 8 * (u[0] - 0.5)))
    return proposed, log_prior_of_values(proposed, space) - log_prior_of_values(p, space)


def redraw_mu_and_sigma_b(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """A step in log sigma_B with mu drawn afresh from its conditional, so that neither holds the other back."""

    def conditional(sigma_b: Array) -> tuple[Array, Array]:
        precision = p.n_clusters / sigma_b**2 + space.mu_precision
        return jnp.where(p.active, p.log_odds, 0.0).sum() / sigma_b**2 / precision, precision**-0.5

    log_factor = _step(u[0], 2.0 * p.n_clusters - 1)
    sigma_b = p.sigma_b * jnp.exp(log_factor)
    (old_mean, old_sd), (new_mean, new_sd) = conditional(p.sigma_b), conditional(sigma_b)
    proposed = p._replace(mu=new_mean + new_sd * z, sigma_b=sigma_b)
    log_hastings = log_factor + jnp.log(new_sd / old_sd) + 0.5 * (z**2 - ((p.mu - old_mean) / old_sd) ** 2)
    return proposed, log_prior_of_values(proposed, space) - log_prior_of_values(p, space) + log_hastings


# These leave the likelihood alone. Each returns the proposed parameters and the log of the whole acceptance ratio.
PRIOR_MOVES = (change_mu, change_sigma_b, change_sigma_c, redraw_mu_and_sigma_b)
