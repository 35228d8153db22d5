"""Proposals for the continuous parameters, for one lane. Changes are numbered as in Appendix A2.

Each takes uniforms ``u`` and one standard normal ``z``; the other symbols are those of ``model``.
Step sizes follow from the partition and the prior's scales, which the step leaves alone, so nothing
is tuned. A move's function name is its name in a sweep and in run.json.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmix.methods.haplotypes.layout import HaplotypeSpace
from jaxmix.methods.haplotypes.model import (
    PartitionParameters,
    effect_precision,
    log_prior_of_values,
    take,
)
from jaxmix.methods.haplotypes.partition_moves import Proposal, pick

_STEP_WIDTH = 8.3  # a uniform this wide has the sd of 2.4 that suits a random walk
_SIGMA_B_WIDTH = 4  # of the uniform step in sigma_B
_SIGMA_C_WIDTH = 8  # and of that in sigma_C


class Information(NamedTuple):
    """Rough Fisher information of the tempered likelihood, good enough to size a step."""

    clusters: Float[Array, " slots"]  # I_k, on each cluster's log-odds
    covariate: Float[Array, ""]  # on any one effect, since the basis is orthonormal
    wide_precision: Float[Array, " covariates"]  # as in ``CovariateDesign``


def _step(u: Array, precision: Array) -> Array:
    """A step that is uniform, as in the paper, with an sd of 2.4 / sqrt(precision)."""
    return _STEP_WIDTH * (u - 0.5) / jnp.sqrt(precision)


# Moves that change the likelihood. Each returns the proposed parameters and the log of the Hastings
# ratio, which is 0 for a symmetric step; the kernel adds the prior and likelihood ratios.


def change_log_odds(params: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """Change 5: beta_k' = beta_k + step, for one cluster."""
    slot = pick(u[0], params.n_clusters)
    # Where a cluster's people have all but certain outcomes it knows less than its size says. The
    # factor u^4 lets some steps be long enough for that.
    precision = take(info.clusters, slot) * u[2] ** 4 + params.sigma_b**-2
    step = _step(u[1], precision)
    is_chosen = jnp.arange(len(params.centres)) == slot
    return params._replace(log_odds=params.log_odds + step * is_chosen), jnp.float32(0)


def tilt_log_odds(params: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """One cluster rises and the others fall, so that the overall risk stays.

    With w = I_k / sum I, beta_l' = beta_l + step ([l = k] - w), which keeps sum_l I_l beta_l.
    mu moves as the plain mean of the log-odds does, by step (1/K - w).
    """
    slot = pick(u[0], params.n_clusters)
    shares = info.clusters / jnp.maximum(info.clusters.sum(), 1e-20)
    share = take(shares, slot)
    precision = take(info.clusters, slot) * (1 - share) * u[2] ** 4 + params.sigma_b**-2
    step = _step(u[1], precision)
    is_chosen = jnp.arange(len(params.centres)) == slot
    proposed = params._replace(
        log_odds=params.log_odds + step * (is_chosen - share),
        mu=params.mu + step * (1 / params.n_clusters - share),
    )
    return proposed, jnp.float32(0)


def shift_log_odds(params: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """All the log-odds and mu take the same step."""
    precision = 2 * info.clusters.sum() * u[1] + 1  # a shift reaches both of a person's haplotypes
    step = _step(u[0], precision)
    return params._replace(log_odds=params.log_odds + step, mu=params.mu + step), jnp.float32(0)


def stretch_log_odds(
    params: PartitionParameters, u: Array, z: Array, info: Information
) -> Proposal:
    """The log-odds spread out or draw together with sigma_B, which frees it from their funnel's neck.

    With the pivot m = sum I_k beta_k / sum I_k, which does not move,
    beta' = m + c (beta - m), mu' = m + c (mu - m) and sigma_B' = c sigma_B.
    """
    log_factor = z * 0.1 ** u[0]  # log c, with an sd between 0.1 and 1
    factor = jnp.exp(log_factor)
    weights = jnp.where(params.active, info.clusters + 1e-6, 0.0)
    pivot = (weights * params.log_odds).sum() / weights.sum()
    proposed = params._replace(
        log_odds=jnp.where(params.active, pivot + factor * (params.log_odds - pivot), 0.0),
        mu=pivot + factor * (params.mu - pivot),
        sigma_b=factor * params.sigma_b,
    )
    # The Jacobian is c^(K + 1): K - 1 contrasts of the log-odds are stretched, and mu and sigma_B.
    return proposed, (params.n_clusters + 1) * log_factor


def change_effect(params: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """Change 6: gamma_l' = gamma_l + step, for one orthonormal combination of the covariates."""
    n_effects = len(params.effects)
    is_chosen = jnp.arange(n_effects) == pick(u[0], jnp.int32(n_effects))
    step = _step(u[1], info.covariate + effect_precision(params, info.wide_precision))
    return params._replace(effects=params.effects + is_chosen * step), jnp.float32(0)


def stretch_effects(params: PartitionParameters, u: Array, z: Array, info: Information) -> Proposal:
    """sigma_C and the L effects that it governs are multiplied by c; the Jacobian is c^(L + 1)."""
    log_factor = z * 0.2 ** u[0]  # log c, with an sd between 0.2 and 1
    factor = jnp.exp(log_factor)
    is_governed = info.wide_precision == 0
    proposed = params._replace(
        effects=jnp.where(is_governed, factor, 1.0) * params.effects,
        sigma_c=factor * params.sigma_c,
    )
    return proposed, (is_governed.sum() + 1) * log_factor


LOG_ODDS_MOVES = (change_log_odds, tilt_log_odds, shift_log_odds, stretch_log_odds)
COVARIATE_MOVES = (change_effect, stretch_effects)


# Moves that leave the likelihood alone. Each returns the proposed parameters and the log of the
# whole acceptance ratio.


def _log_prior_ratio(
    proposed: PartitionParameters, current: PartitionParameters, space: HaplotypeSpace
) -> Array:
    return log_prior_of_values(proposed, space) - log_prior_of_values(current, space)


def change_mu(params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 7: mu' = mu + step, sized by its conditional precision."""
    step = _step(u[0], params.n_clusters / params.sigma_b**2 + space.mu_precision)
    proposed = params._replace(mu=params.mu + step)
    return proposed, _log_prior_ratio(proposed, params, space)


def change_sigma_b(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """Change 8: sigma_B' = |sigma_B + step|. Reflection at zero keeps the step symmetric."""
    proposed = params._replace(sigma_b=jnp.abs(params.sigma_b + _SIGMA_B_WIDTH * (u[0] - 0.5)))
    return proposed, _log_prior_ratio(proposed, params, space)


def change_sigma_c(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """Change 9: sigma_C' = |sigma_C + step|."""
    proposed = params._replace(sigma_c=jnp.abs(params.sigma_c + _SIGMA_C_WIDTH * (u[0] - 0.5)))
    return proposed, _log_prior_ratio(proposed, params, space)


def redraw_mu_and_sigma_b(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """A step in log sigma_B with mu drawn afresh, so that neither holds the other back."""

    def mean_and_sd_of_mu(sigma_b: Array) -> tuple[Array, Array]:
        # mu | beta, sigma_B ~ N(sum beta / (sigma_B^2 P), 1 / P), P = K / sigma_B^2 + mu_precision
        precision = params.n_clusters / sigma_b**2 + space.mu_precision
        total = jnp.where(params.active, params.log_odds, 0.0).sum()
        return total / sigma_b**2 / precision, precision**-0.5

    log_factor = _step(u[0], 2.0 * params.n_clusters - 1)
    sigma_b = params.sigma_b * jnp.exp(log_factor)
    old_mean, old_sd = mean_and_sd_of_mu(params.sigma_b)
    new_mean, new_sd = mean_and_sd_of_mu(sigma_b)
    proposed = params._replace(mu=new_mean + new_sd * z, sigma_b=sigma_b)

    # Hastings = (sigma_B' / sigma_B) N(mu; old_mean, old_sd^2) / N(mu'; new_mean, new_sd^2)
    log_scales = log_factor + jnp.log(new_sd / old_sd)
    log_hastings = log_scales + 0.5 * (z**2 - ((params.mu - old_mean) / old_sd) ** 2)
    return proposed, _log_prior_ratio(proposed, params, space) + log_hastings


PRIOR_MOVES = (change_mu, change_sigma_b, change_sigma_c, redraw_mu_and_sigma_b)
