"""The compiled passes over people. Given the population's parameters, people are independent.

A draw's complete data are the ancestry, the arrivals and the quantiles of admixture given those arrivals. With the
quantiles in place of admixture itself, the score of a rare ancestry's alpha has little noise.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmix import hmm
from jaxmix.hmm.counts import Counts, sample_counts
from jaxmix.hmm.parameters import shift_odds
from jaxmix.hmm.sampling import Complete, map_complete
from jaxmix.hmm.tiles import Sums, Tile
from jaxmix.inference import devices
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import not_conjugate, update_admixture
from jaxmix.inference.updates.quantiles import Quantiles, hold_admixture, release_admixture
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Tilts(Protocol):
    """A pytree. Each of its statistics, at each position and for each population but the first, sums over people a
    weight times the excess of that ancestry there."""

    def weights(self, data: ModelData, values: Values) -> Float[Array, "people statistics"]:
        """Differentiable."""

    def statistics(self, data: ModelData, values: Values) -> Float[Array, "positions statistics populations-1"]:
        """Their expectations given the calls."""


class AdmixtureDraw(NamedTuple):
    before: Array  # the log admixture under which ``key`` gave the ancestry, which can so be drawn again
    key: Array
    counts: Counts
    log_admixture: Array
    quantiles: Quantiles


class Scores(NamedTuple):
    """One draw's derivatives of the log-likelihood, on the host. Their expectations are the marginal ones."""

    people: Any  # [people, coordinates]
    traits: Any  # [coordinates, coordinates]: minus the Hessian of the outcomes' part
    freqs: Any  # [states, populations], by the logs of unnormalised frequencies
    copies: Any  # [states, populations]


@devices.compiled
def _sweep(data: ModelData, layout: hmm.Layout, values: Values, key: Array) -> AdmixtureDraw:
    path_key, noise_key = jax.random.split(key)
    counts, noise = sample_counts(layout, values.parameters, path_key), Noise(noise_key)
    after = update_admixture(data, values, counts, noise).kept_in_place(data).log_admixture
    quantiles = hold_admixture(after, values.alpha + counts.arrivals, noise)
    return AdmixtureDraw(values.log_admixture, path_key, counts, after, quantiles)


def sweep(data: ModelData, layout: hmm.Layout, values: Values, key: Any) -> AdmixtureDraw:
    """Draw ancestry at the layout's positions, then admixture."""
    return jax.block_until_ready(_sweep(data, layout, values, data.whole(key)))


@devices.compiled
def _kernel_gradient(data: ModelData, values: Values) -> tuple[Array, Array]:
    def total(log_tau: Array, logs: Array) -> Array:
        freqs = jnp.exp(data.loci.log_normalise(logs))
        return hmm.log_likelihood(
            data.layout, values.parameters._replace(tau=jnp.exp(log_tau), allele_freqs=freqs)
        ).sum()

    log_tau = jnp.full((data.n_people, data.gametes), jnp.log(values.tau))
    by_tau, by_freqs = jax.grad(total, (0, 1))(log_tau, values.log_freqs)
    return by_tau.sum(1), by_freqs


def _moved(data: ModelData, values: Values, draw: AdmixtureDraw, x: Array) -> tuple[Values, Array]:
    values = values._replace(**Coordinates.of(data).fields(data, x))
    log_admixture, density = release_admixture(draw.quantiles, values.alpha, values.alpha + draw.counts.arrivals)
    return values._replace(log_admixture=log_admixture), density


@devices.compiled
def _own_scores(data: ModelData, values: Values, draw: AdmixtureDraw, x: Array) -> tuple[Array, Array]:
    def terms(x: Array) -> Array:
        moved, density = _moved(data, values, draw, x)
        return density + not_conjugate(data, moved, draw.counts)

    def outcomes(x: Array) -> Array:
        return jnp.zeros(()) if data.traits is None else _moved(data, values, draw, x)[0].outcome_terms(data)[0].sum()

    return jax.jacfwd(terms)(x), -jax.hessian(outcomes)(x)


def kernel_gradient(data: ModelData, values: Values) -> tuple[Any, Any]:
    """With ancestry summed out: each person's by log tau, and the study's by the logs of unnormalised frequencies."""
    return devices.to_host(_kernel_gradient(data, values))


def scores(data: ModelData, values: Values, draw: AdmixtureDraw, x: Any) -> Scores:
    values = values._replace(log_admixture=draw.log_admixture)
    by_tau, by_freqs = kernel_gradient(data, values)
    people, traits = devices.to_host(_own_scores(data, values, draw, data.whole(x)))
    people = people.copy()
    people[:, Coordinates.of(data).tau.start] = by_tau
    return Scores(people, traits, by_freqs, devices.to_host(draw.counts.alleles).astype(float))


@devices.compiled
def tilt_statistics(tilts: Tilts, data: ModelData, values: Values) -> Array:
    return tilts.statistics(data, values)


@devices.compiled
def tilt_terms(tilts: Tilts, data: ModelData, values: Values, draw: AdmixtureDraw, x: Array) -> Any:
    """The weights, and the expected ancestry on the autosomes and on the X; then their derivatives, on a last axis."""

    def terms(x: Array) -> Any:
        moved = _moved(data, values, draw, x)[0]
        on_x = shift_odds(moved.admixture, moved.x_log_odds) if data.has_x else moved.admixture
        found = tilts.weights(data, moved), moved.admixture[..., 1:], on_x[..., 1:]
        return found, found

    slopes, found = jax.jacfwd(terms, has_aux=True)(x)
    return jax.tree.map(lambda array: array.astype(jnp.float32), (found, slopes))


@devices.compiled
def replay(layout: hmm.Layout, values: Values, key: Array, number: Array) -> tuple[Array, Array]:
    """One bin of a layout of one track, as ``sweep`` drew it: cells [rows, people], and who is diploid.

    A cell holds the two ancestries in 4 bits each, then the two alleles plus 1 in 12 bits each.
    """
    (track,) = layout.tracks
    rows = {name: getattr(track, name)[number][None] for name in ("locus", "first_row", "morgans")}
    track = replace(track, codes=lax.dynamic_slice_in_dim(track.codes, number, 1, axis=1), **rows)

    def packed(tile: Tile, complete: Complete) -> Sums:
        (first, second), (one, two) = complete.ancestry, complete.alleles
        cells = first | jnp.where(tile.diploid, second, first) << 4 | (one + 1) << 8 | (two + 1) << 20
        return Sums(people=tile.diploid.astype(jnp.int8), cells=cells.astype(jnp.int32))

    (sums,) = map_complete(packed, replace(layout, tracks=(track,)), values.parameters, key)
    return sums.cells[:, 0].T, sums.people
