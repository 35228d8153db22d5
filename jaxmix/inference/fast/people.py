"""The compiled passes over people. Given the population's parameters, people are independent.

A draw's complete data are the ancestry, the arrivals and the quantiles of admixture given those
arrivals. With the quantiles in place of admixture itself, the score of a rare ancestry's alpha has
little noise.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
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

# A cell of ``replay`` holds the two ancestries in its lowest byte, and then the two alleles plus 1.
_ANCESTRY_BITS = 4
_ALLELE_BITS = 12
_FIRST_ALLELE_SHIFT = 2 * _ANCESTRY_BITS
_SECOND_ALLELE_SHIFT = _FIRST_ALLELE_SHIFT + _ALLELE_BITS


class Tilts(Protocol):
    """A pytree of statistics, at each position and for each population but the first.

    Each sums over people a weight times the excess of that ancestry there.
    """

    def weights(self, data: ModelData, values: Values) -> Float[Array, "people statistics"]:
        """Differentiable."""

    def derivatives(self, data: ModelData, values: Values) -> tuple[Array, Array, Array]:
        """Their expectations given the calls, [positions, statistics, populations - 1].

        Those are the gradient of a tilted likelihood. Then come its curvature and its complete
        information, which are matrices.
        """


class AdmixtureDraw(NamedTuple):
    before: Array  # the log admixture under which ancestry was drawn
    key: Array  # with ``before``, this draws the same ancestry again
    counts: Counts
    log_admixture: Array  # the new draw
    quantiles: Quantiles  # of that, given the arrivals


class Scores(NamedTuple):
    """One draw's derivatives of the log-likelihood, on the host.

    By Fisher's identity, the expectations of the first derivatives are the marginal ones.
    """

    people: np.ndarray  # [people, coordinates]
    complete: np.ndarray  # [coordinates, coordinates]: minus the Hessian, with zeros for tau
    freqs: np.ndarray  # [states, populations], by the logs of unnormalised frequencies
    copies: np.ndarray  # [states, populations]: the gene copies that were drawn


class TiltTerms(NamedTuple):
    """What the tilts take from each person, besides ancestry at the position."""

    weights: np.ndarray  # [people, statistics]
    # Expected ancestry, [people, gametes, populations - 1].
    on_autosomes: np.ndarray
    on_x: np.ndarray


class Cells(NamedTuple):
    """A draw of both gametes, [2, rows, people]. A haploid has its one ancestry twice."""

    ancestry: np.ndarray
    alleles: np.ndarray  # -1 if there is none


def sweep(data: ModelData, layout: hmm.Layout, values: Values, key: np.ndarray) -> AdmixtureDraw:
    """Draw ancestry at the layout's positions, then admixture."""
    return jax.block_until_ready(_sweep(data, layout, values, data.whole(key)))


@devices.compiled
def _sweep(data: ModelData, layout: hmm.Layout, values: Values, key: Array) -> AdmixtureDraw:
    path_key, noise_key = jax.random.split(key)
    counts = sample_counts(layout, values.parameters, path_key)
    noise = Noise(noise_key)
    after = update_admixture(data, values, counts, noise).kept_in_place(data).log_admixture
    quantiles = hold_admixture(after, values.alpha + counts.arrivals, noise)
    return AdmixtureDraw(values.log_admixture, path_key, counts, after, quantiles)


def scores(data: ModelData, values: Values, draw: AdmixtureDraw, x: np.ndarray) -> Scores:
    """The scores of a draw at the coordinates ``x``, which must be those of ``values``."""
    values = values._replace(log_admixture=draw.log_admixture)
    by_tau, by_freqs = kernel_gradient(data, values)
    by_person, complete = devices.to_host(_scores_given_arrivals(data, values, draw, data.whole(x)))
    by_person = by_person.copy()  # JAX's own is read-only
    by_person[:, Coordinates.of(data).tau.start] = by_tau
    copies = devices.to_host(draw.counts.alleles).astype(float)
    return Scores(people=by_person, complete=complete, freqs=by_freqs, copies=copies)


def kernel_gradient(data: ModelData, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Derivatives of the log-likelihood of the calls, with ancestry summed out.

    They are each person's by log tau, and the study's by the logs of unnormalised frequencies.
    """
    return devices.to_host(_kernel_gradient(data, values))


@devices.compiled
def _kernel_gradient(data: ModelData, values: Values) -> tuple[Array, Array]:
    def log_likelihood(log_tau: Array, log_freqs: Array) -> Array:
        freqs = jnp.exp(data.loci.log_normalise(log_freqs))
        parameters = values.parameters._replace(tau=jnp.exp(log_tau), allele_freqs=freqs)
        return hmm.log_likelihood(data.layout, parameters).sum()

    # With a copy of tau for each gamete, one backward pass gives every person's derivative.
    log_tau = jnp.full((data.n_people, data.gametes), jnp.log(values.tau))
    by_tau, by_freqs = jax.grad(log_likelihood, argnums=(0, 1))(log_tau, values.log_freqs)
    return by_tau.sum(1), by_freqs


def _moved(data: ModelData, values: Values, draw: AdmixtureDraw, x: Array) -> tuple[Values, Array]:
    """The values at ``x`` with the draw's quantiles held, and each person's log density."""
    values = values._replace(**Coordinates.of(data).fields(data, x))
    shape = values.alpha + draw.counts.arrivals
    log_admixture, log_density = release_admixture(draw.quantiles, values.alpha, shape)
    return values._replace(log_admixture=log_admixture), log_density


@devices.compiled
def _scores_given_arrivals(
    data: ModelData,
    values: Values,
    draw: AdmixtureDraw,
    x: Array,
) -> tuple[Array, Array]:
    """``Scores.people``, but for the column of tau; and ``Scores.complete``."""

    def by_person(x: Array) -> Array:
        moved, log_density = _moved(data, values, draw, x)
        return log_density + not_conjugate(data, moved, draw.counts)

    return jax.jacfwd(by_person)(x), -jax.hessian(lambda x: by_person(x).sum())(x)


def outcome_gradient(data: ModelData, values: Values, x: np.ndarray) -> np.ndarray:
    """The gradient at ``x`` of the outcomes' log-likelihood, with admixture held."""
    return devices.to_host(_outcome_gradient(data, values, data.whole(x)))


@devices.compiled
def _outcome_gradient(data: ModelData, values: Values, x: Array) -> Array:
    def log_likelihood(x: Array) -> Array:
        moved = values._replace(**Coordinates.of(data).fields(data, x))
        return moved.outcome_terms(data).log_likelihood.sum()

    return jax.grad(log_likelihood)(x)


@devices.compiled
def tilt_derivatives(tilts: Tilts, data: ModelData, values: Values) -> tuple[Array, Array, Array]:
    return tilts.derivatives(data, values)


@devices.compiled
def tilt_terms(
    tilts: Tilts, data: ModelData, values: Values, draw: AdmixtureDraw, x: Array
) -> tuple[TiltTerms, TiltTerms]:
    """The terms in float32; and their derivatives by ``x``, on a last axis."""

    def terms_twice(x: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        moved, _ = _moved(data, values, draw, x)
        on_x = shift_odds(moved.admixture, moved.x_log_odds) if data.has_x else moved.admixture
        terms = (tilts.weights(data, moved), moved.admixture[..., 1:], on_x[..., 1:])
        return terms, terms  # to be differentiated, and to be handed back as they are

    slopes, terms = jax.jacfwd(terms_twice, has_aux=True)(x)
    return jax.tree.map(
        lambda array: array.astype(jnp.float32), (TiltTerms(*terms), TiltTerms(*slopes))
    )


@devices.compiled
def replay(
    layout: hmm.Layout,
    values: Values,
    key: Array,
    bin_number: Array,
    chosen: Array,
) -> tuple[Array, Array]:
    """One bin of a layout of one track, as ``sweep`` drew it, for the ``chosen`` people.

    Returns cells [rows, chosen] for ``unpack``, and who is diploid. Packing keeps a block small.
    """
    (track,) = layout.tracks
    one_bin = replace(
        track,
        locus=track.locus[bin_number][None],
        first_row=track.first_row[bin_number][None],
        morgans=track.morgans[bin_number][None],
        codes=lax.dynamic_slice_in_dim(track.codes, bin_number, 1, axis=1),
    )

    def packed(tile: Tile, complete: Complete) -> Sums:
        first_ancestry, second_ancestry = complete.ancestry
        first_allele, second_allele = complete.alleles
        second_ancestry = jnp.where(tile.diploid, second_ancestry, first_ancestry)
        cells = first_ancestry | second_ancestry << _ANCESTRY_BITS
        cells |= (first_allele + 1) << _FIRST_ALLELE_SHIFT
        cells |= (second_allele + 1) << _SECOND_ALLELE_SHIFT
        return Sums(people=tile.diploid.astype(jnp.int8), cells=cells.astype(jnp.int32))

    (sums,) = map_complete(packed, replace(layout, tracks=(one_bin,)), values.parameters, key)
    return sums.cells[chosen, 0].T, sums.people[chosen]


def unpack(cells: np.ndarray) -> Cells:
    """The ancestries and alleles in the cells of ``replay``."""
    lowest_byte = cells.astype(np.uint8)
    ancestry = np.stack([lowest_byte & (2**_ANCESTRY_BITS - 1), lowest_byte >> _ANCESTRY_BITS])
    shifts = (_FIRST_ALLELE_SHIFT, _SECOND_ALLELE_SHIFT)
    alleles = np.stack([(cells >> shift).astype(np.int16) for shift in shifts])
    return Cells(ancestry, (alleles & (2**_ALLELE_BITS - 1)) - 1)
