"""The partition model of Morris (2005): its parameters, prior and likelihood.

    f(K)       = 1/2 at K = 1, then in proportion to 2^-K up to the cap
    f(C | K)   = (n - K)! / n!           an ordered list of K centres, from n haplotypes
    beta_k     ~ N(mu, sigma_B^2)        the log-odds of cluster k; mu has a flat prior
    gamma_l    ~ N(0, sigma_C^2)         the covariates' effects, in an orthonormal basis
    sigma_B, sigma_C ~ Exponential(1)

Haplotype j joins the most similar centre, and its log-odds psi_j is that cluster's beta. Someone
with haplotypes j and k and covariates x is a case with log-odds psi_j + psi_k + x'gamma.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmix.methods.haplotypes.layout import HaplotypeSpace, Observations, Pairs

_SLOT_BLOCK = 4  # cluster slots are searched this many at a time
_LEAST_ODDS = 1e-30  # these three keep every term a normal float32, as ``quick_log`` needs
_MOST_ODDS = 1e30
_LEAST_LIKELIHOOD = 1e-37
_MANTISSA_BITS = 23  # of a float32
_ROOT_HALF_BITS = 0x3F3504F3  # 1 / sqrt(2) as a float32


class PartitionParameters(NamedTuple):
    """One lane's parameters. With several lanes each gains a first axis."""

    n_clusters: Int[Array, ""]  # K
    centres: Int[Array, " slots"]  # C
    log_odds: Float[Array, " slots"]  # beta
    effects: Float[Array, " covariates"]  # gamma, in the basis where its prior is spherical
    mu: Float[Array, ""]
    sigma_b: Float[Array, ""]
    sigma_c: Float[Array, ""]

    @property
    def active(self) -> Array:
        """Which slots hold a cluster: the first K."""
        return jnp.arange(self.centres.shape[-1]) < self.n_clusters[..., None]


def take(values: Array, index: Array | tuple[Array, ...]) -> Array:
    """``values[index]`` without the checks of bounds and sign, which cost more than the load."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def log_normal(x: Array, sd: Array) -> Array:
    """log N(x; 0, sd^2)."""
    return -0.5 * (x / sd) ** 2 - jnp.log(sd) - 0.5 * jnp.log(2 * jnp.pi)


def prior_of_clusters(max_clusters: int) -> np.ndarray:
    """f(K) for K from 1: a half, and the other half spread geometrically up to the cap."""
    several = 0.5 ** np.arange(2, max_clusters + 1) / (1 - 0.5 ** (max_clusters - 1))
    return np.concatenate([[0.5], several])


def log_prior_of_growth(n_clusters: Array, space: HaplotypeSpace) -> Array:
    """The log of f(K + 1) f(C | K + 1) over f(K) f(C | K)."""
    # f(K + 1) / f(K) = 1/2, divided at K = 1 by 1 - 2^-(cap - 1), the normaliser of the tail.
    from_one = -jnp.log1p(-(0.5 ** (space.max_clusters - 1.0)))
    log_ratio_of_k = jnp.log(0.5) + jnp.where(n_clusters == 1, from_one, 0.0)
    # f(C | K + 1) / f(C | K) = 1 / (n - K)
    return log_ratio_of_k - jnp.log(space.n_haplotypes - n_clusters)


def effect_precision(params: PartitionParameters, wide_precision: Array) -> Array:
    """The prior precision of each effect: 1 / sigma_C^2, unless it has the wide prior."""
    return jnp.where(wide_precision == 0, params.sigma_c**-2, wide_precision)


def log_prior_of_values(params: PartitionParameters, space: HaplotypeSpace) -> Array:
    """The log density of one lane's continuous parameters given K, up to a constant."""
    squares = jnp.where(params.active, (params.log_odds - params.mu) ** 2, 0.0).sum()
    return (
        # beta_k ~ N(mu, sigma_B^2)
        -0.5 * squares / params.sigma_b**2
        - params.n_clusters * jnp.log(params.sigma_b)
        # gamma_l ~ N(0, sigma_C^2), or N(0, 1 / wide_precision_l)
        - 0.5 * (params.effects**2 * effect_precision(params, space.wide_precision)).sum()
        - (space.wide_precision == 0).sum() * jnp.log(params.sigma_c)
        # sigma_B, sigma_C ~ Exponential(1)
        - params.sigma_b
        - params.sigma_c
        # mu ~ N(0, 1 / mu_precision)
        - 0.5 * space.mu_precision * params.mu**2
    )


def tessellate(
    params: PartitionParameters, space: HaplotypeSpace
) -> Int[Array, "haplotypes lanes"]:
    """Each haplotype's cluster in each lane, as an index into the flattened [lanes, slots].

    The least of remoteness * slots + slot is at the nearest centre, or the first in the list if
    several tie. Its low bits are the slot, so a minimum serves as an argmin.
    """
    n_lanes, slots = params.centres.shape
    empty_slot_row = len(space.keys) - 1
    centres = jnp.where(params.active, params.centres, empty_slot_row)
    dtype = space.keys.dtype

    def search_block(block: Array, least_key: Array) -> Array:
        start = block * _SLOT_BLOCK
        rows = jax.lax.dynamic_slice_in_dim(
            centres, start, _SLOT_BLOCK, axis=1, allow_negative_indices=False
        )
        for offset in range(_SLOT_BLOCK):
            key = take(space.keys, rows[:, offset]) + (start + offset).astype(dtype)
            least_key = jnp.minimum(least_key, key)
        return least_key

    # Only the slots that some lane uses are searched, so a high cap costs nothing.
    n_blocks = (params.n_clusters.max() + _SLOT_BLOCK - 1) // _SLOT_BLOCK
    no_key = jnp.full((n_lanes, space.keys.shape[1]), jnp.iinfo(dtype).max, dtype)
    least_key = jax.lax.fori_loop(0, n_blocks, search_block, no_key)  # [lanes, haplotypes]
    slot = (least_key & (slots - 1)).astype(jnp.int32)
    return slot.T + slots * jnp.arange(n_lanes, dtype=jnp.int32)


def covariate_odds(
    params: PartitionParameters, data: Observations
) -> Float[Array, "units lanes"] | None:
    """exp(x'gamma), or None if there are no covariates."""
    if data.basis.shape[1] == 0:
        return None
    # The highest precision, since a GPU would otherwise round the factors to 10 bits.
    return _stored(
        lambda: jnp.exp(jnp.matmul(data.basis, params.effects.T, precision="highest")), data
    )


def haplotype_odds(
    params: PartitionParameters, cluster: Array, data: Observations
) -> Float[Array, "haplotypes lanes"]:
    """exp(psi), where ``cluster`` is from ``tessellate``."""
    cluster_odds = _stored(lambda: jnp.exp(params.log_odds), data)
    return _stored(lambda: take(cluster_odds.ravel(), cluster), data)


def log_likelihood(
    by_haplotype: Array, by_lane: Array | float, by_unit: Array | None, data: Observations
) -> Float[Array, " lanes"]:
    """The log of the paper's equation 2, less its value when everyone's risk is the share of cases.

        sum_i log sum_(j,k) P(i has j and k) P(y_i | odds) / P(y_i | share)
        odds = by_haplotype[j] * by_haplotype[k] * by_lane * by_unit[i]

    Taking that value away keeps the sum small enough for float32.
    """

    def terms(pairs: Pairs, from_covariates: Array | None) -> Array:
        odds = take(by_haplotype, pairs.first) * take(by_haplotype, pairs.second) * by_lane
        if from_covariates is not None:
            odds = odds * from_covariates
        odds = jnp.clip(odds, _LEAST_ODDS, _MOST_ODDS)
        # P(y | odds) = odds^y / (1 + odds), and P(y | share) = share^y (1 - share)^(1 - y).
        relative = jnp.where(pairs.case, odds * (1 / data.case_share), 1 / (1 - data.case_share))
        return pairs.probability[:, None] * relative / (1 + odds)

    extra = terms(data.extra, None if by_unit is None else take(by_unit, data.extra_unit))
    total = terms(data.leading, by_unit)  # [units, lanes]
    total = total.at[data.extra_unit].add(
        extra, mode="promise_in_bounds", wrap_negative_indices=False
    )

    def log_of_each_unit() -> Array:
        return data.size * quick_log(jnp.where(total > _LEAST_LIKELIHOOD, total, _LEAST_LIKELIHOOD))

    return _stored(log_of_each_unit, data).sum(axis=0)


def _stored(compute: Callable[[], Array], data: Observations) -> Array:
    """``compute()``, behind a branch that is always taken.

    XLA's CPU compiler otherwise fuses it into the gather or sum that follows, to be redone for
    every pair in scalar code, at three times the cost. It drops an ``optimization_barrier`` before
    it fuses.
    """

    def never_taken() -> Array:
        return jnp.zeros(jax.eval_shape(compute).shape, jnp.float32)

    return jax.lax.cond(data.case_share >= 0, compute, never_taken)


def quick_log(x: Array) -> Array:
    """The log of positive, finite, normal float32 numbers.

    With no special cases it takes a third of the time of ``jnp.log``.
    """
    # x = 2^exponent * mantissa, with the mantissa between 1 / sqrt(2) and sqrt(2).
    bits = jax.lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float32)
    # log mantissa = 2 atanh(s) = 2 (s + s^3/3 + s^5/5 + ...), where |s| < 0.172.
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    return exponent * math.log(2) + s * (
        2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7 + s2 * (2 / 9))))
    )
