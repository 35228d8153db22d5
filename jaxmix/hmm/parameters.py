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

# Floors that keep float32 messages finite.
MIN_EMISSION = 1e-20  # so a call that the model holds impossible costs log(1e-20)
MIN_ADMIXTURE = 1e-12
MIN_JUMP = 2.0**-23  # float32's epsilon

_NEWTON_STEPS = 8  # that find the constant of ``x_factors``, before the one that is differentiated


class Parameters(NamedTuple):
    """What the likelihood depends on. ``gametes`` is 1 if the two share admixture, else 2."""

    admixture: Float[Array, "people gametes populations"]  # theta
    tau: Float[Array, ""] | Float[Array, "people gametes"]  # arrivals a Morgan
    # A SNP's first row is taken to be one minus its second.
    allele_freqs: Float[Array, "states populations"]
    # Of a founder's being female; see ``x_factors``.
    x_log_odds: Float[Array, " populations"] | None = None


class TrackParameters(NamedTuple):
    """``Parameters`` as one track's kernel takes them, in float32."""

    admixture: Float[Array, "people gametes populations"]  # shifted, if the track is the X
    tau: Float[Array, ""] | Float[Array, "people gametes"]
    # For SNPs, the frequency of allele 1; else each pattern's probability in each state.
    emission: Float[Array, "bins rows populations"] | Float[Array, "patterns states"]


def track_parameters(track: Track, parameters: Parameters) -> TrackParameters:
    admixture = parameters.admixture
    if track.is_x and parameters.x_log_odds is not None:
        admixture = shift_odds(admixture, parameters.x_log_odds)

    if track.patterns is None:
        emission = jnp.asarray(parameters.allele_freqs)[track.first_row + 1].astype(jnp.float32)
    else:
        # P(pattern | a, b) = the sum over its pairs (h, h') of p_a(h) p_b(h')
        a, b = np.transpose(state_space(track, admixture).pairs)
        emission = sum_by_pattern(track, pair_probabilities(track, parameters.allele_freqs))[
            :, a, b
        ]

    return TrackParameters(
        admixture=jnp.maximum(admixture.astype(jnp.float32), MIN_ADMIXTURE),
        tau=jnp.asarray(parameters.tau, jnp.float32),
        emission=emission,
    )


def state_space(track: Track, admixture: Array) -> StateSpace:
    """The smallest state space that serves a track and this shape of admixture."""
    _, gametes, n_populations = admixture.shape
    return StateSpace(
        first=n_populations,
        second=1 if track.haploid else n_populations,
        symmetric=gametes == 1 and not track.ordered,
    )


def jump_probability(tau: Array, morgans: Array) -> Array:
    """1 - exp(-tau d): the probability of an arrival within d Morgans; 1 if d is infinite."""
    linked = jnp.isfinite(morgans)
    # The inner ``where`` keeps an infinite distance from making the gradient NaN.
    jump = -jnp.expm1(-tau * jnp.where(linked, morgans, 0))
    return jnp.where(linked, jnp.maximum(jump, MIN_JUMP), 1)


def shift_odds(admixture: Array, log_odds: Array) -> Array:
    """Admixture on the X, two thirds of which comes from female founders."""
    return admixture * x_factors(admixture, log_odds)


def x_factors(admixture: Array, log_odds: Array) -> Array:
    """Each population's share of the X, over its share of the autosomes.

    A founder from population k is female with probability f_k = sigmoid(c + log_odds_k). Half of a
    gamete's founders are female, so the constant c solves sum_k theta_k f_k = 1/2.
    """

    def newton_step(constant: Array, admixture: Array, log_odds: Array) -> Array:
        female = jax.nn.sigmoid(constant + log_odds)
        over_half = female - 0.5
        by_constant = female * (1 - female)  # d f_k / d c
        excess = (admixture * over_half).sum(-1, keepdims=True)
        slope = (admixture * by_constant).sum(-1, keepdims=True)
        return constant - jnp.clip(excess / slope, -1, 1)

    # One step of Newton's method from the root has the root's own derivative, so the loop that
    # finds the root need not be differentiated.
    held_admixture, held_odds = lax.stop_gradient((admixture, log_odds))
    guess = -(held_admixture * held_odds).sum(-1, keepdims=True)
    root = lax.fori_loop(
        0, _NEWTON_STEPS, lambda _, c: newton_step(c, held_admixture, held_odds), guess
    )
    female = jax.nn.sigmoid(newton_step(root, admixture, log_odds) + log_odds)
    # Female founders weigh (2/3) / (1/2) and male ones (1/3) / (1/2): 4 f / 3 + 2 (1 - f) / 3.
    return (1 + female) * 2 / 3


def pair_probabilities(track: Track, allele_freqs: Array) -> Float[Array, "pairs first second"]:
    """The probability of each listed pair of alleles, given the ancestries of the two gametes."""
    assert track.patterns is not None
    no_allele = jnp.ones_like(allele_freqs[:1])  # row -1
    freqs = jnp.concatenate([allele_freqs, no_allele]).astype(jnp.float32)
    first = freqs[track.patterns.rows[:, 0]]
    second = freqs[track.patterns.rows[:, 1]]
    second_ancestries = slice(1) if track.haploid else slice(None)
    return first[:, :, None] * second[:, None, second_ancestries]


def sum_by_pattern(
    track: Track,
    by_pair: Float[Array, "pairs ..."],
) -> Float[Array, "patterns ..."]:
    assert track.patterns is not None
    n_patterns = len(track.patterns.start) - 1
    return jax.ops.segment_sum(by_pair, track.patterns.pattern, n_patterns, indices_are_sorted=True)
