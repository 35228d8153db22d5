"""The likelihood with ancestry summed out, and its hand-written gradient."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmix.hmm.layout import Layout, Track
from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.parameters import Parameters, TrackParameters, track_parameters
from jaxmix.hmm.patterns import SNP_PAIRS
from jaxmix.hmm.recursions import TINY, as_log, forward_likelihood, forward_messages, last_message, weighted_message
from jaxmix.hmm.states import States, add, times
from jaxmix.hmm.tiles import Sums, Tile, allele_probabilities, map_track, select


def log_likelihood(layout: Layout, parameters: Parameters) -> Float[Array, " people"]:
    """Each person's log-probability of their calls. Differentiable once, in reverse mode.

    The recursions run in float32, with an absolute error near 1e-5 a person. The result has JAX's default precision:
    enable x64 if the sum over a large study feeds an accept step.
    """
    return add(_track_likelihood(layout, track, track_parameters(track, parameters)) for track in layout.tracks)


@jax.custom_vjp
def _track_likelihood(layout: Layout, track: Track, parameters: TrackParameters) -> Array:
    return as_log(*map_track(lambda tile: Sums(people=forward_likelihood(tile)), layout, track, parameters).people)


def _forward(layout: Layout, track: Track, parameters: TrackParameters) -> tuple[Array, Any]:
    # Nothing is kept: repeating the forward pass a tile at a time is quicker than fetching it from main memory.
    return _track_likelihood(layout, track, parameters), (layout, track, parameters)


def _backward(saved: Any, cotangent: Array) -> tuple[None, None, TrackParameters]:
    layout, track, parameters = saved
    weight = cotangent.astype(jnp.float32)
    n_patterns = len(parameters.emission)
    sums = map_track(lambda tile: _tile_gradient(tile, n_patterns), layout, track, parameters, weight)
    by_admixture, by_tau = (jnp.einsum("i...,i->i...", part, weight) for part in sums.people)
    if parameters.admixture.shape[1] == 1:
        by_admixture, by_tau = by_admixture.sum(1, keepdims=True), by_tau.sum(1, keepdims=True)
    by_emission = sums.loci if track.patterns is None else sums.total
    return None, None, TrackParameters(by_admixture, by_tau if parameters.tau.ndim else by_tau.sum(), by_emission)


_track_likelihood.defvjp(_forward, _backward)


def _tile_gradient(tile: Tile, n_patterns: int) -> Sums:
    """One backward scan. With A_k the derivative of the log-likelihood by the chance of an arrival of ancestry k at a
    locus d from the last, theta_k gains (1 - exp(-tau d)) A_k, and tau gains d (theta . A - 1)."""
    space = tile.space
    gametes = 1 if space.symmetric or space.second < space.first else 2
    slopes = None
    if tile.freq is not None:
        # How the emission changes with the frequency in one gamete's ancestry, for each ancestry of the other.
        pairs, other = SNP_PAIRS[list(tile.snp_codes)], allele_probabilities(tile.freq)[:, :, None, :]
        slopes = tuple(
            (other * change).sum(-1) for change in (pairs[:, 1] - pairs[:, 0], pairs[..., 1] - pairs[..., 0])
        )

    def step(carry: Any, inputs: Any) -> tuple[Any, States]:
        backward, by_admixture, by_tau = carry
        row, before, distance, slopes = inputs
        steps = tile.steps(row)
        backward, weighted = weighted_message(tile, backward, row)
        scale = 1 / space.total(before)
        predicted = space.predict(before, scale, steps)
        inverse = 1 / jnp.maximum(space.total(times(predicted, weighted)), TINY)
        new_admixture, new_tau = [], []
        for g in range(gametes):
            own, other = (space.rows, space.columns) if g == 0 else (space.columns, space.rows)
            partner = steps[1 - g]
            reached = [partner.stay * scale * m + w for m, w in zip(other(before), partner.arrive, strict=True)]
            arrival = [value * inverse for value in own(weighted, reached)]
            jump = row.jump[-g]
            new_admixture.append(tuple(old + jump * a for old, a in zip(by_admixture[g], arrival, strict=True)))
            new_tau.append(by_tau[g] + distance * (add(times(arrival, tile.admixture[g])) - 1))
        by_state = tuple(value * inverse for value in times(predicted, backward))
        if slopes is not None:
            first, second = ([select(row.codes, tile.snp_codes, s, 0.0) for s in slope] for slope in slopes)
            by_freq = space.rows(by_state, first[: space.second])
            if gametes == 2:
                by_freq = tuple(map(jnp.add, by_freq, space.columns(by_state, second)))
            by_state = by_freq
        return (space.retrodict(weighted, steps), new_admixture, new_tau), by_state

    zero = jnp.zeros_like(tile.admixture[0][0])
    start = (last_message(tile), [(zero,) * space.first] * gametes, [zero] * gametes)
    distance = jnp.where(jnp.isfinite(tile.morgans), tile.morgans, 0)
    inputs = (tile.rows, forward_messages(tile, shifted=True), distance, slopes)
    (_, by_admixture, by_tau), by_cell = elementwise_scan(step, start, inputs, reverse=True)
    if gametes == 1:  # the second gamete's gradient equals the first's, or there is no second gamete
        by_admixture.append(by_admixture[0] if space.symmetric else (zero,) * space.first)
        by_tau.append(by_tau[0] if space.symmetric else zero)
    people, weight = (jnp.array(by_admixture), jnp.array(by_tau)), tile.by_person
    if slopes is not None:
        weight = weight * (2 if space.symmetric else 1)
        return Sums(loci=jnp.stack([values @ weight for values in by_cell], axis=-1), people=people)
    copies = jnp.array([2 if space.symmetric and a != b else 1 for a, b in space.pairs], jnp.float32)
    values = jnp.stack(by_cell, axis=-1) * weight[:, None] * copies
    return Sums(people=people, total=jnp.zeros((n_patterns, len(copies)), jnp.float32).at[tile.rows.codes].add(values))
