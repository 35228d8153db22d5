"""Proposals that change the partition, for one lane. Changes are numbered as in Appendix A2.

Each takes uniforms ``u`` and one standard normal ``z``. It returns the proposed parameters and the
log of its prior ratio times its Hastings ratio; the kernel adds the likelihood ratio. A proposal
that cannot be made, such as a centre that is one already, has a log ratio of minus infinity.

The symbols are those of ``model``. A move's function name is its name in a sweep and in run.json.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmix.methods.haplotypes.layout import HaplotypeSpace
from jaxmix.methods.haplotypes.model import (
    PartitionParameters,
    log_normal,
    log_prior_of_growth,
    take,
)

Proposal = tuple[PartitionParameters, Array]

_SPLIT_WIDTH = 0.3  # the sd of a new cluster's log-odds about its parent's, in units of sigma_B


class _Jump(NamedTuple):
    """A birth or a death."""

    proposed: PartitionParameters
    is_birth: Array
    slot: Array  # of the cluster that is born or dies
    beta: Array  # its log-odds
    # For the birth that this is, or that would undo it. The density of proposing the cluster's
    # centre and log-odds has still to be taken off.
    log_ratio: Array


def pick(u: Array, n: Array) -> Array:
    """A uniform whole number below ``n``."""
    return jnp.minimum((u * n).astype(jnp.int32), jnp.maximum(n - 1, 0))


def _slots(params: PartitionParameters) -> Array:
    return jnp.arange(len(params.centres))


def _is_centre(params: PartitionParameters, haplotype: Array) -> Array:
    return (params.active & (params.centres == haplotype)).any()


def _pick_neighbour(u: Array, haplotype: Array, space: HaplotypeSpace) -> Array:
    """Another haplotype, whose rank in nearness is log-uniform: small steps and long ones alike."""
    n = space.n_haplotypes
    rank = jnp.clip(jnp.exp(u * jnp.log(n)).astype(jnp.int32), 1, n - 1)  # floor(n^u)
    return take(space.neighbour, (haplotype, rank)).astype(jnp.int32)


def _neighbour_chance(origin: Array, haplotype: Array, space: HaplotypeSpace) -> Array:
    """q(haplotype | origin) under ``_pick_neighbour``: P(floor(n^u) = r) = log(1 + 1/r) / log n."""
    rank = take(space.neighbour_rank, (origin, haplotype))
    return jnp.log1p(1.0 / jnp.maximum(rank, 1)) / jnp.log(space.n_haplotypes)


def _birth_chance(n_clusters: Array, space: HaplotypeSpace) -> Array:
    """b(K), the chance that a jump is a birth: 1 at K = 1, 0 at the cap, and a half between."""
    return jnp.where(n_clusters == 1, 1.0, jnp.where(n_clusters < space.max_clusters, 0.5, 0.0))


def _jump(
    params: PartitionParameters, u: Array, centre: Array, log_odds: Array, space: HaplotypeSpace
) -> _Jump:
    """Add this cluster at a random place in the list, or remove a random one. Uses u[0] and u[1]."""
    is_birth = u[0] < _birth_chance(params.n_clusters, space)
    fewer = params.n_clusters - 1 + is_birth  # the smaller of K before and after
    slot = pick(u[1], fewer + 1)

    # Later clusters move up to make room, or down to close the gap.
    slots = _slots(params)
    shift = jnp.where(slots < slot, 0, jnp.where(is_birth, -1, 1))
    source = jnp.clip(slots + shift, 0, len(slots) - 1)
    is_new = is_birth & (slots == slot)
    proposed = params._replace(
        n_clusters=fewer + is_birth,
        centres=jnp.where(is_new, centre, take(params.centres, source)),
        log_odds=jnp.where(is_new, log_odds, take(params.log_odds, source)),
    )

    # A birth from K = fewer, of centre c with log-odds beta, has the ratio
    #
    #   f(K + 1) f(C' | K + 1)                             1 - b(K + 1)        1
    #   ---------------------- * N(beta; mu, sigma_B^2) * ------------ * ----------
    #       f(K) f(C | K)                                      b(K)       q(c, beta)
    #
    # The slot has the chance 1 / (K + 1) both ways, which cancels.
    log_growth = log_prior_of_growth(fewer, space)
    beta = jnp.where(is_birth, log_odds, take(params.log_odds, slot))
    log_prior_ratio = log_growth + log_normal(beta - params.mu, params.sigma_b)
    death_chance = 1 - _birth_chance(fewer + 1, space)
    log_ratio = log_prior_ratio + jnp.log(death_chance / _birth_chance(fewer, space))
    return _Jump(proposed, is_birth, slot, beta, log_ratio)


def _finish_jump(params: PartitionParameters, jump: _Jump, centre: Array, log_q: Array) -> Proposal:
    """Divide the ratio by q(c, beta). A death has the reciprocal of its reverse birth's ratio."""
    log_ratio = jump.log_ratio - log_q
    of_birth = jnp.where(_is_centre(params, centre), -jnp.inf, log_ratio)
    return jump.proposed, jnp.where(jump.is_birth, of_birth, -log_ratio)


def birth_or_death(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """Changes 1 and 2: the new centre is any haplotype, and its log-odds comes from the prior."""
    centre = pick(u[2], space.n_haplotypes)
    log_odds = params.mu + params.sigma_b * z
    jump = _jump(params, u, centre, log_odds, space)

    # q(c, beta) = N(beta; mu, sigma_B^2) / n, for the cluster that is born or dies.
    log_q = log_normal(jump.beta - params.mu, params.sigma_b) - jnp.log(space.n_haplotypes)
    return _finish_jump(params, jump, centre, log_q)


def split_or_merge(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """A birth near an existing cluster in both centre and log-odds, or the death that undoes one."""
    parent = pick(u[2], params.n_clusters)
    width = _SPLIT_WIDTH * params.sigma_b
    centre = _pick_neighbour(u[3], take(params.centres, parent), space)
    log_odds = take(params.log_odds, parent) + width * z
    jump = _jump(params, u, centre, log_odds, space)

    # Any other cluster k could have been the parent of the one that is born or dies, so
    # q(c, beta) = mean_k q(c | C_k) N(beta; beta_k, width^2).
    child = jnp.where(jump.is_birth, centre, take(params.centres, jump.slot))
    is_parent = params.active & (jump.is_birth | (_slots(params) != jump.slot))
    centre_chance = _neighbour_chance(params.centres, child, space)  # [slots]
    by_parent = centre_chance * jnp.exp(log_normal(jump.beta - params.log_odds, width))
    total = jnp.where(is_parent, by_parent, 0.0).sum()
    n_parents = params.n_clusters - 1 + jump.is_birth
    return _finish_jump(params, jump, centre, jnp.log(total / n_parents))


def swap_centres(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """Change 3: two clusters trade places in the list, which changes who wins ties.

    The proposal is symmetric and every order has the same prior, so the ratio is 1.
    """
    one = pick(u[0], params.n_clusters)
    slots = _slots(params)
    other = (one + 1 + pick(u[1], params.n_clusters - 1)) % params.n_clusters
    source = jnp.where(slots == one, other, jnp.where(slots == other, one, slots))
    proposed = params._replace(
        centres=take(params.centres, source), log_odds=take(params.log_odds, source)
    )
    return proposed, jnp.float32(0)


def _recentre(
    params: PartitionParameters, slot: Array, centre: Array, log_ratio: Array
) -> Proposal:
    proposed = params._replace(centres=jnp.where(_slots(params) == slot, centre, params.centres))
    return proposed, jnp.where(_is_centre(params, centre), -jnp.inf, log_ratio)


def change_centre(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """Change 4: a centre moves to any haplotype. This too has the ratio 1."""
    slot = pick(u[0], params.n_clusters)
    centre = pick(u[1], space.n_haplotypes)
    return _recentre(params, slot, centre, jnp.float32(0))


def nudge_centre(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace
) -> Proposal:
    """A centre moves to a haplotype near it, so that its cluster keeps most members."""
    slot = pick(u[0], params.n_clusters)
    old = take(params.centres, slot)
    new = _pick_neighbour(u[1], old, space)
    # Ranks in nearness are not mutual, so the ratio is q(old | new) / q(new | old).
    hastings = _neighbour_chance(new, old, space) / _neighbour_chance(old, new, space)
    return _recentre(params, slot, new, jnp.log(hastings))


# The order breaks ties in a sweep's schedule, and so decides which random numbers a move gets.
PARTITION_MOVES = (birth_or_death, swap_centres, change_centre, nudge_centre, split_or_merge)
