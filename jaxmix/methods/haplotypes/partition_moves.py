"""Proposals that change the partition, for one lane. Numbers are those of the paper's Appendix A2.

Each returns the proposed parameters and the log of its prior ratio times its Hastings ratio. A proposal that cannot
be made, such as a centre that is one already, has a log ratio of minus infinity.
"""

from __future__ import annotations

import jax.numpy as jnp
from jaxtyping import Array

from jaxmix.methods.haplotypes.layout import HaplotypeSpace
from jaxmix.methods.haplotypes.model import PartitionParameters, log_normal, log_prior_of_growth, take

Proposal = tuple[PartitionParameters, Array]


def pick(u: Array, n: Array) -> Array:
    """A uniform whole number below ``n``."""
    return jnp.minimum((u * n).astype(jnp.int32), jnp.maximum(n - 1, 0))


def _slots(p: PartitionParameters) -> Array:
    return jnp.arange(len(p.centres))


def _is_centre(p: PartitionParameters, haplotype: Array) -> Array:
    return (p.active & (p.centres == haplotype)).any()


def _pick_neighbour(u: Array, haplotype: Array, space: HaplotypeSpace) -> Array:
    """Another haplotype, whose rank in nearness is log-uniform: small steps and long ones alike."""
    n = space.n_haplotypes
    rank = jnp.clip(jnp.exp(u * jnp.log(n)).astype(jnp.int32), 1, n - 1)
    return take(space.neighbour, (haplotype, rank)).astype(jnp.int32)


def _neighbour_chance(origin: Array, haplotype: Array, space: HaplotypeSpace) -> Array:
    rank = take(space.neighbour_rank, (origin, haplotype))
    return jnp.log1p(1.0 / jnp.maximum(rank, 1)) / jnp.log(space.n_haplotypes)


def _birth_chance(n_clusters: Array, space: HaplotypeSpace) -> Array:
    return jnp.where(n_clusters == 1, 1.0, jnp.where(n_clusters < space.max_clusters, 0.5, 0.0))


def _jump(
    p: PartitionParameters, u: Array, centre: Array, value: Array, space: HaplotypeSpace
) -> tuple[PartitionParameters, Array, Array, Array]:
    """Add a cluster at a random place in the list, or remove a random one.

    Returns the proposal, whether it is a birth, the place, and the log ratio for the birth that it is or that would
    undo it, still to be divided by the chance of proposing the centre and its log-odds.
    """
    birth = u[0] < _birth_chance(p.n_clusters, space)
    fewer = p.n_clusters - 1 + birth
    place, slots = pick(u[1], fewer + 1), _slots(p)
    source = jnp.clip(slots + jnp.where(slots < place, 0, jnp.where(birth, -1, 1)), 0, len(slots) - 1)
    new = birth & (slots == place)
    proposed = p._replace(
        n_clusters=fewer + birth,
        centres=jnp.where(new, centre, take(p.centres, source)),
        log_odds=jnp.where(new, value, take(p.log_odds, source)),
    )
    log_ratio = (
        log_prior_of_growth(fewer, space)
        + log_normal(jnp.where(birth, value, take(p.log_odds, place)) - p.mu, p.sigma_b)
        + jnp.log((1 - _birth_chance(fewer + 1, space)) / _birth_chance(fewer, space))
    )
    return proposed, birth, place, log_ratio


def _signed(p: PartitionParameters, birth: Array, centre: Array, log_ratio: Array) -> Array:
    return jnp.where(birth, jnp.where(_is_centre(p, centre), -jnp.inf, log_ratio), -log_ratio)


def birth_or_death(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Changes 1 and 2: the new centre is any haplotype, and its log-odds comes from the prior."""
    centre, value = pick(u[2], space.n_haplotypes), p.mu + p.sigma_b * z
    proposed, birth, place, log_ratio = _jump(p, u, centre, value, space)
    value = jnp.where(birth, value, take(p.log_odds, place))
    log_chance = log_normal(value - p.mu, p.sigma_b) - jnp.log(space.n_haplotypes)
    return proposed, _signed(p, birth, centre, log_ratio - log_chance)


def swap_centres(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 3: two clusters trade places in the list, which changes who wins ties."""
    one, slots = pick(u[0], p.n_clusters), _slots(p)
    other = (one + 1 + pick(u[1], p.n_clusters - 1)) % p.n_clusters
    source = jnp.where(slots == one, other, jnp.where(slots == other, one, slots))
    proposed = p._replace(centres=take(p.centres, source), log_odds=take(p.log_odds, source))
    return proposed, jnp.float32(0)


def _recentre(p: PartitionParameters, slot: Array, centre: Array, log_ratio: Array) -> Proposal:
    proposed = p._replace(centres=jnp.where(_slots(p) == slot, centre, p.centres))
    return proposed, jnp.where(_is_centre(p, centre), -jnp.inf, log_ratio)


def change_centre(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """Change 4: a centre moves to any haplotype."""
    return _recentre(p, pick(u[0], p.n_clusters), pick(u[1], space.n_haplotypes), jnp.float32(0))


def nudge_centre(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """A centre moves to a haplotype near it, so that its cluster keeps most members."""
    slot = pick(u[0], p.n_clusters)
    old = take(p.centres, slot)
    new = _pick_neighbour(u[1], old, space)
    return _recentre(p, slot, new, jnp.log(_neighbour_chance(new, old, space) / _neighbour_chance(old, new, space)))


def split_or_merge(p: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace) -> Proposal:
    """A birth near an existing cluster in both centre and log-odds, or the death that undoes one."""
    parent, width = pick(u[2], p.n_clusters), 0.3 * p.sigma_b
    centre = _pick_neighbour(u[3], take(p.centres, parent), space)
    value = take(p.log_odds, parent) + width * z
    proposed, birth, place, log_ratio = _jump(p, u, centre, value, space)
    child = jnp.where(birth, centre, take(p.centres, place))
    value = jnp.where(birth, value, take(p.log_odds, place))
    parents = p.active & (birth | (_slots(p) != place))
    chances = _neighbour_chance(p.centres, child, space) * jnp.exp(log_normal(value - p.log_odds, width))
    log_chance = jnp.log(jnp.where(parents, chances, 0.0).sum() / (p.n_clusters - 1 + birth))
    return proposed, _signed(p, birth, centre, log_ratio - log_chance)


PARTITION_MOVES = (birth_or_death, swap_centres, change_centre, nudge_centre, split_or_merge)
