"""The partition model: its parameters, prior and likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmix.methods.haplotypes.layout import SLOT_BLOCK, HaplotypeSpace, Observations, Pairs


class PartitionParameters(NamedTuple):
    """One lane's parameters; with several lanes each gains a first axis. Slots from ``n_clusters`` on are unused."""

    n_clusters: Int[Array, ""]  # K
    centres: Int[Array, " slots"]  # C
    log_odds: Float[Array, " slots"]  # beta
    effects: Float[Array, " covariates"]  # gamma in an orthonormal basis, where its prior is spherical
    mu: Float[Array, ""]
    sigma_b: Float[Array, ""]
    sigma_c: Float[Array, ""]

    @property
    def active(self) -> Array:
        return jnp.arange(self.centres.shape[-1]) < self.n_clusters[..., None]


def take(values: Array, index: Array | tuple[Array, ...]) -> Array:
    """``values[index]`` without the checks of bounds and sign, which cost more than the load."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def log_normal(x: Array, sd: Array) -> Array:
    return -0.5 * (x / sd) ** 2 - jnp.log(sd) - 0.5 * jnp.log(2 * jnp.pi)


def prior_of_clusters(max_clusters: int) -> np.ndarray:
    """f(K) for K from 1: a half, and the other half spread geometrically up to the cap."""
    return np.concatenate([[0.5], 0.5 ** np.arange(2, max_clusters + 1) / (1 - 0.5 ** (max_clusters - 1))])


def log_prior_of_growth(n_clusters: Array, space: HaplotypeSpace) -> Array:
    """Log of f(K + 1) f(C | K + 1) over f(K) f(C | K)."""
    from_one = -jnp.log1p(-(0.5 ** (space.max_clusters - 1.0)))
    return jnp.log(0.5) + jnp.where(n_clusters == 1, from_one, 0.0) - jnp.log(space.n_haplotypes - n_clusters)


def effect_precision(p: PartitionParameters, wide_precision: Array) -> Array:
    return jnp.where(wide_precision == 0, p.sigma_c**-2, wide_precision)


def log_prior_of_values(p: PartitionParameters, space: HaplotypeSpace) -> Array:
    """Log density of one lane's continuous parameters given K, up to a constant."""
    clusters = jnp.where(p.active, (p.log_odds - p.mu) ** 2, 0.0).sum()
    return (
        -0.5 * clusters / p.sigma_b**2
        - p.n_clusters * jnp.log(p.sigma_b)
        - 0.5 * (p.effects**2 * effect_precision(p, space.wide_precision)).sum()
        - (space.wide_precision == 0).sum() * jnp.log(p.sigma_c)
        - p.sigma_b
        - p.sigma_c
        - 0.5 * space.mu_precision * p.mu**2
    )


def tessellate(p: PartitionParameters, space: HaplotypeSpace) -> Int[Array, "haplotypes lanes"]:
    """Each haplotype's cluster in each lane, as an index into the flattened [lanes, slots]."""
    n_lanes, slots = p.centres.shape
    centres = jnp.where(p.active, p.centres, len(space.keys) - 1)
    dtype = space.keys.dtype

    def search(block: Array, nearest: Array) -> Array:
        start = block * SLOT_BLOCK
        rows = jax.lax.dynamic_slice_in_dim(centres, start, SLOT_BLOCK, axis=1, allow_negative_indices=False)
        keys = (take(space.keys, rows[:, k]) + (start + k).astype(dtype) for k in range(SLOT_BLOCK))
        return reduce(jnp.minimum, keys, nearest)

    # Only the slots that some lane uses are searched, so a high cap costs nothing.
    blocks = (p.n_clusters.max() + SLOT_BLOCK - 1) // SLOT_BLOCK
    nearest = jax.lax.fori_loop(
        0, blocks, search, jnp.full((n_lanes, space.keys.shape[1]), jnp.iinfo(dtype).max, dtype)
    )
    return (nearest & (slots - 1)).astype(jnp.int32).T + slots * jnp.arange(n_lanes, dtype=jnp.int32)


def covariate_odds(p: PartitionParameters, data: Observations) -> Float[Array, "units lanes"] | None:
    return _stored(lambda: jnp.exp(data.basis @ p.effects.T), data) if data.basis.shape[1] else None


def haplotype_odds(p: PartitionParameters, cluster: Array, data: Observations) -> Float[Array, "haplotypes lanes"]:
    cluster_odds = _stored(lambda: jnp.exp(p.log_odds), data)
    return _stored(lambda: take(cluster_odds.ravel(), cluster), data)


def log_likelihood(
    by_haplotype: Array, by_lane: Array | float, by_unit: Array | None, data: Observations
) -> Float[Array, " lanes"]:
    """Equation 2, less its value when everyone's risk is the share of cases; that keeps it small enough for float32.

    A person's odds are the product of their haplotypes' odds, a factor for the lane, and one from their covariates.
    """

    def terms(pairs: Pairs, factor: Array | None) -> Array:
        odds = take(by_haplotype, pairs.first) * take(by_haplotype, pairs.second) * by_lane
        odds = jnp.clip(odds if factor is None else odds * factor, 1e-30, 1e30)
        relative = jnp.where(pairs.case, odds * (1 / data.case_share), 1 / (1 - data.case_share))
        return pairs.probability[:, None] * relative / (1 + odds)

    extra = terms(data.extra, None if by_unit is None else take(by_unit, data.extra_unit))
    total = terms(data.leading, by_unit)
    total = total.at[data.extra_unit].add(extra, mode="promise_in_bounds", wrap_negative_indices=False)
    return _stored(lambda: data.size * quick_log(jnp.where(total > 1e-37, total, 1e-37)), data).sum(axis=0)


def _stored(compute: Callable[[], Array], data: Observations) -> Array:
    """``compute()``, behind a branch that is always taken.

    XLA's CPU compiler otherwise fuses it into the gather or sum that follows, to be redone for every pair in scalar
    code, at three times the cost. It drops an ``optimization_barrier`` before it fuses.
    """
    return jax.lax.cond(data.case_share >= 0, compute, lambda: jnp.zeros(jax.eval_shape(compute).shape, jnp.float32))


def quick_log(x: Array) -> Array:
    """The log of positive, finite, normal float32 numbers; with no special cases it takes a third of the time."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - 0x3F3504F3) >> 23  # leaves a mantissa between 1 / sqrt(2) and sqrt(2)
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 23), jnp.float32)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    return exponent * math.log(2) + s * (2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9)))))
