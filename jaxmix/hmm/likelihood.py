"""The likelihood with ancestry summed out, and its hand-written gradient.

In the notation of ``recursions``, the likelihood is proportional at every locus j to

    Z_j = sum_rs f_{j-1}(r) T_j(r, s) e_j(s) b_j(s),

in which the transition and the emission of that locus appear once. So the derivative of the
log-likelihood by either is that of Z_j, over Z_j.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.parameters import Parameters, TrackParameters, track_parameters
from jaxmix.hmm.patterns import SNP_PAIRS
from jaxmix.hmm.recursions import (
    TINY,
    as_log,
    forward_likelihood,
    forward_messages,
    last_message,
    weighted_message,
)
from jaxmix.hmm.states import States, add, over_people, times
from jaxmix.hmm.tiles import Rows, Sums, Tile, allele_probabilities, map_track, select

_Arguments = tuple[Layout, Track, TrackParameters]


def log_likelihood(layout: Layout, parameters: Parameters) -> Float[Array, " people"]:
    """Each person's log-probability of their calls. Differentiable once, in reverse mode.

    The recursions run in float32, with an absolute error near 1e-5 a person. The result has JAX's
    default precision: enable x64 if the sum over a large study feeds an accept step.
    """
    return add(
        _track_likelihood(layout, track, track_parameters(track, parameters))
        for track in layout.tracks
    )


@jax.custom_vjp
def _track_likelihood(layout: Layout, track: Track, parameters: TrackParameters) -> Array:
    sums = map_track(lambda tile: Sums(people=forward_likelihood(tile)), layout, track, parameters)
    return as_log(*sums.people)


def _forward(layout: Layout, track: Track, parameters: TrackParameters) -> tuple[Array, _Arguments]:
    # No message is kept: repeating the forward pass a tile at a time is quicker than fetching it
    # from main memory.
    return _track_likelihood(layout, track, parameters), (layout, track, parameters)


def _backward(arguments: _Arguments, cotangent: Array) -> tuple[None, None, TrackParameters]:
    """The gradient of the people's log-likelihoods, weighted by ``cotangent`` and summed."""
    layout, track, parameters = arguments
    weight = cotangent.astype(jnp.float32)
    on_tile = partial(_tile_gradient, n_patterns=len(parameters.emission))
    sums = map_track(on_tile, layout, track, parameters, by_person=weight)

    by_admixture, by_tau = sums.people
    by_admixture = by_admixture * weight[:, None, None]
    by_tau = by_tau * weight[:, None]
    if parameters.admixture.shape[1] == 1:  # the gametes share their parameters
        by_admixture = by_admixture.sum(1, keepdims=True)
        by_tau = by_tau.sum(1, keepdims=True)
    if parameters.tau.ndim == 0:
        by_tau = by_tau.sum()
    by_emission = sums.loci if track.patterns is None else sums.total
    if track.has_windows:
        by_emission = jnp.zeros_like(parameters.emission)
    return None, None, TrackParameters(by_admixture, by_tau, by_emission)


_track_likelihood.defvjp(_forward, _backward)


class _Carry(NamedTuple):
    """What the backward scan carries. The lists have an entry for each gamete that is followed."""

    backward: States
    by_admixture: list[States]
    by_tau: list[Array]


class _Locus(NamedTuple):
    """What the backward scan reads at each locus."""

    row: Rows
    before: States  # f_{j-1}
    distance: Array  # in Morgans; 0 where a chromosome starts, since tau has no effect there
    slopes: tuple[Array, Array] | None  # see ``_emission_slopes``


def _tile_gradient(tile: Tile, n_patterns: int) -> Sums:
    """One backward scan.

    ``people`` has each person's derivatives by theta and by tau. Those by the emissions are summed
    with the weights ``tile.by_person``: into ``loci`` for SNPs, and into ``total`` for patterns.
    """
    space = tile.space
    # The second gamete is not followed if its gradient equals the first's, or if it is not there.
    n_followed = 1 if space.symmetric or space.second_is_absent else 2
    slopes = None if tile.freq is None else _emission_slopes(tile.snp_codes, tile.freq)

    zero = jnp.zeros_like(tile.admixture[0][0])
    zeros = (zero,) * space.first
    start = _Carry(
        last_message(tile), by_admixture=[zeros] * n_followed, by_tau=[zero] * n_followed
    )
    distance = jnp.where(jnp.isfinite(tile.morgans), tile.morgans, 0)
    loci = _Locus(tile.rows, forward_messages(tile, shifted=True), distance, slopes)
    end, by_cell = elementwise_scan(partial(_gradient_step, tile), start, loci, reverse=True)

    _, by_admixture, by_tau = end
    if n_followed == 1:
        by_admixture.append(by_admixture[0] if space.symmetric else zeros)
        by_tau.append(by_tau[0] if space.symmetric else zero)
    people = (jnp.array(by_admixture), jnp.array(by_tau))

    if tile.has_windows:
        return Sums(people=people)

    weight = tile.by_person
    if slopes is not None:
        weight = weight * (2 if space.symmetric else 1)  # for the gamete that was not followed
        return Sums(
            loci=jnp.stack([over_people(by_freq, weight) for by_freq in by_cell], axis=-1),
            people=people,
        )

    # A stored state off the diagonal stands for its mirror image too.
    copies = jnp.array(
        [2 if space.symmetric and a != b else 1 for a, b in space.pairs], jnp.float32
    )
    by_state = jnp.stack(by_cell, axis=-1) * weight[:, None] * copies  # [rows, people, states]
    by_pattern = jnp.zeros((n_patterns, len(copies)), jnp.float32).at[tile.rows.codes].add(by_state)
    return Sums(people=people, total=by_pattern)


def _gradient_step(tile: Tile, carry: _Carry, locus: _Locus) -> tuple[_Carry, States]:
    """Add one locus to the derivatives by theta and tau, and go back to the locus before.

    Also returns the derivatives by each population's frequency (SNPs), or each state's emission.
    """
    space = tile.space
    row = locus.row
    steps = tile.steps(row)
    backward, weighted = weighted_message(tile, carry.backward, row)  # b_j, and e_j b_j
    scale = 1 / space.total(locus.before)
    predicted = space.predict(locus.before, scale, steps)
    inverse_z = 1 / jnp.maximum(space.total(times(predicted, weighted)), TINY)

    # Sums that leave the ancestry of the first gamete, and of the second.
    margins = (space.rows, space.columns)
    n_followed = len(carry.by_tau)
    by_admixture = []
    by_tau = []
    for gamete in range(n_followed):
        other = 1 - gamete
        # The other gamete's ancestry at this locus, given the calls before it.
        other_predicted = [
            steps[other].stay * scale * before + arrive
            for before, arrive in zip(
                margins[other](locus.before), steps[other].arrive, strict=True
            )
        ]
        # A_k = d log L / d arrive_k = sum_b other_predicted(b) e_j(k, b) b_j(k, b) / Z_j
        by_arrival = [value * inverse_z for value in margins[gamete](weighted, other_predicted)]

        # arrive_k = jump theta_k, so theta_k gains jump A_k.
        jump = row.jump[-gamete]  # the first, or the last
        so_far = zip(carry.by_admixture[gamete], by_arrival, strict=True)
        by_admixture.append(tuple(total + jump * slope for total, slope in so_far))

        # With S = d log L / d stay, tau gains d stay (theta . A - S). Z_j is linear in the
        # transition, so stay S + jump theta . A = 1, and the gain is d (theta . A - 1).
        by_jump = add(times(by_arrival, tile.admixture[gamete])) - 1
        by_tau.append(carry.by_tau[gamete] + locus.distance * by_jump)

    # d log L / d e_j(s) = predicted(s) b_j(s) / Z_j
    by_emission = tuple(value * inverse_z for value in times(predicted, backward))
    if tile.has_windows:  # their emissions are constants
        by_emission = ()
    elif locus.slopes is not None:
        by_emission = _by_snp_frequency(tile, row, locus.slopes, by_emission, n_followed)
    return _Carry(space.retrodict(weighted, steps), by_admixture, by_tau), by_emission


def _emission_slopes(snp_codes: tuple[int, ...], freq: Array) -> tuple[Array, Array]:
    """For each gamete, how a SNP's emission changes with the frequency in that gamete's ancestry.

    Each is [rows, the other gamete's ancestry b, codes]. For the first gamete it is
    sum_h (fits(1, h) - fits(0, h)) p_b(h).
    """
    fits = SNP_PAIRS[list(snp_codes)]
    other_allele = allele_probabilities(freq)[:, :, None, :]
    first = (other_allele * (fits[:, 1] - fits[:, 0])).sum(-1)
    second = (other_allele * (fits[..., 1] - fits[..., 0])).sum(-1)
    return first, second


def _by_snp_frequency(
    tile: Tile, row: Rows, slopes: tuple[Array, Array], by_emission: States, n_followed: int
) -> States:
    """The chain rule, from each state's emission to each population's frequency of allele 1."""
    space = tile.space
    first, second = (
        [select(row.codes, tile.snp_codes, by_code, 0.0) for by_code in by_ancestry]
        for by_ancestry in slopes
    )
    by_freq = space.rows(by_emission, first[: space.second])
    if n_followed == 2:
        by_freq = tuple(map(jnp.add, by_freq, space.columns(by_emission, second)))
    return by_freq
