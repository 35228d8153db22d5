"""The parameters of the HMM, and the forms in which a track's kernel takes them."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmix.hmm.layout import Track
from jaxmix.hmm.states import StateSpace

# Floors that keep float32 messages finite. Data that the model calls impossible cost log(1e-20) a call.
MIN_EMISSION, MIN_ADMIXTURE, MIN_JUMP = 1e-20, 1e-12, 2.0**-23


class Parameters(NamedTuple):
    """What the likelihood depends on. ``gametes`` is 1 if a person's two share their admixture, else 2."""

    admixture: Float[Array, "people gametes populations"]  # theta
    tau: Float[Array, ""] | Float[Array, "people gametes"]  # arrivals a Morgan
    allele_freqs: Float[Array, "states populations"]  # a SNP's first row is taken to be one minus its second
    x_log_odds: Float[Array, " populations"] | None = None  # of a founder's being female; see ``x_factors``


class TrackParameters(NamedTuple):
    """``Parameters`` as one track's kernel takes them, in float32."""

    admixture: Float[Array, "people gametes populations"]
    tau: Array
    # For SNPs, the frequency of allele 1 [bins, rows, populations]; else each pattern's probability in each state.
    emission: Array


def state_space(track: Track, admixture: Array) -> StateSpace:
    _, gametes, k = admixture.shape
    return StateSpace(k, 1 if track.haploid else k, symmetric=gametes == 1 and not track.ordered)


def shift_odds(admixture: Array, log_odds: Array) -> Array:
    """Admixture on the X, two thirds of which comes from female founders."""
    return admixture * x_factors(admixture, log_odds)


def x_factors(admixture: Array, log_odds: Array) -> Array:
    """Half of a gamete's founders are female, and each population's log odds of being so are ``log_odds`` plus a
    constant. Newton's method finds that constant; its last step alone carries the derivative."""

    def newton(shift: Array, admixture: Array, log_odds: Array) -> Array:
        female = jax.nn.sigmoid(shift + log_odds)
        excess, slope = ((admixture * x).sum(-1, keepdims=True) for x in (female - 0.5, female * (1 - female)))
        return shift - jnp.clip(excess / slope, -1, 1)

    fixed = lax.stop_gradient((admixture, log_odds))
    shift = lax.fori_loop(0, 8, lambda _, x: newton(x, *fixed), -(fixed[0] * fixed[1]).sum(-1, keepdims=True))
    return (1 + jax.nn.sigmoid(newton(shift, admixture, log_odds) + log_odds)) * 2 / 3


def pair_probabilities(track: Track, allele_freqs: Array) -> Float[Array, "pairs first second"]:
    """The probability of each listed pair of alleles, given the ancestries of the two gametes."""
    assert track.patterns is not None
    freqs = jnp.concatenate([allele_freqs, jnp.ones_like(allele_freqs[:1])]).astype(jnp.float32)
    first, second = freqs[track.patterns.rows[:, 0]], freqs[track.patterns.rows[:, 1]]
    return first[:, :, None] * second[:, None, : 1 if track.haploid else None]


def by_pattern(track: Track, by_pair: Array) -> Array:
    assert track.patterns is not None
    n_patterns = len(track.patterns.start) - 1
    return jax.ops.segment_sum(by_pair, track.patterns.pattern, n_patterns, indices_are_sorted=True)


def track_parameters(track: Track, parameters: Parameters) -> TrackParameters:
    admixture = parameters.admixture
    if track.is_x and parameters.x_log_odds is not None:
        admixture = shift_odds(admixture, parameters.x_log_odds)
    if track.patterns is None:
        emission = jnp.asarray(parameters.allele_freqs)[track.first_row + 1].astype(jnp.float32)
    else:
        a, b = np.transpose(state_space(track, admixture).pairs)
        emission = by_pattern(track, pair_probabilities(track, parameters.allele_freqs))[:, a, b]
    admixture = jnp.maximum(admixture.astype(jnp.float32), MIN_ADMIXTURE)
    return TrackParameters(admixture, jnp.asarray(parameters.tau, jnp.float32), emission)


def jump_probability(tau: Array, morgans: Array) -> Array:
    finite = jnp.isfinite(morgans)
    return jnp.where(finite, jnp.maximum(-jnp.expm1(-tau * jnp.where(finite, morgans, 0)), MIN_JUMP), 1)
