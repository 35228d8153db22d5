"""A Gibbs sampler for the model with one locus in it, started from a fit of the null model.

A sweep draws the position and the effect with ancestry summed out, then ancestry on that chromosome, and then the
frequencies, admixture and regression as the default sampler does. The other chromosomes' ancestry is drawn once in
``BLOCK`` sweeps. Tau, which one locus hardly moves, is not refitted: it takes the values of the null fit's draws.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.counts import Counts, sample_counts
from jaxmix.hmm.tilted import sample_tilted_counts
from jaxmix.inference.devices import compiled
from jaxmix.inference.metropolis import Clock, Tuning
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates import admixture, frequencies, traits
from jaxmix.mapping.peak.model import LocusModel, Part
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

BLOCK = 4
_PINNED = 1e14  # a prior precision


class LocusState(NamedTuple):
    values: Values
    position: Array  # among the candidates
    effect: Array
    key: Array


class LocusDraw(NamedTuple):
    position: Array
    effect: Array
    by_position: Array  # the conditional probabilities from which they were drawn
    by_effect: Array
    slope: Array  # of the log likelihood ratio, by the effect


def _whole(part: Part, counts: Counts, data: ModelData) -> Counts:
    return counts._replace(alleles=jnp.zeros(data.freq_table.shape).at[part.states].set(counts.alleles))


def _update_regression(
    data: ModelData, values: Values, offset: Array, outcome: int, clock: Clock, noise: Noise
) -> Values:
    """The offset enters as a covariate whose coefficient is pinned, at 1 for its outcome and 0 for the rest."""
    own = data.traits
    assert own is not None
    pinned = (jnp.arange(len(own.binary)) == outcome).astype(float)
    wider = replace(
        own,
        covariates=jnp.column_stack([offset, own.covariates]),
        prior_mean=jnp.insert(own.prior_mean, 1, pinned, axis=1),
        prior_precision=jnp.insert(own.prior_precision, 1, _PINNED, axis=1),
    )
    values = values._replace(beta=jnp.insert(values.beta, 1, pinned, axis=1))
    values = traits.update_traits(replace(data, traits=wider), values, clock, noise)
    return values._replace(beta=jnp.delete(values.beta, 1, axis=1))


def _update_parameters(
    data: ModelData, model: LocusModel, values: Values, effect: Array, counts: Counts, copies: Array, noise: Noise
) -> Values:
    clock, k = Clock(jnp.int32(0), jnp.bool_(False)), data.n_populations

    def at_copies(table: Array) -> Array:
        return jnp.take_along_axis(table, copies[:, None], axis=1)[:, 0]

    def terms(values: Values) -> Array:
        return admixture.not_conjugate(data, values, counts) + at_copies(model.log_weights(data, values, effect))

    if data.freq_kind == "historic":
        values, _ = frequencies.update_dispersion(data, values, counts.alleles, Tuning.start(k, 1), clock, noise)
    if data.freq_kind != "fixed":
        values = frequencies.update_freqs(data, values, counts.alleles, noise)
    proposal = values._replace(log_admixture=jax.nn.log_softmax(noise.log_gamma(values.alpha + counts.arrivals)))
    accept = (-noise.exponential((data.n_people,)) < terms(proposal) - terms(values))[:, None, None]
    values = values._replace(log_admixture=jnp.where(accept, proposal.log_admixture, values.log_admixture))
    if data.priors.admixture is None:
        values = admixture.update_alpha(data, values, clock, noise)
    if data.has_x:
        old, sd = values.x_log_odds, data.priors.x_log_odds_sd
        step = noise.uniform((1,)) * jnp.minimum(2 * sd, 60 * jax.lax.rsqrt(1 + counts.x_arrivals.sum()))
        new = old + jnp.pad(step * noise.normal((k - 1,)), (1, 0))
        ratio = (terms(values._replace(x_log_odds=new)) - terms(values)).sum() + (old @ old - new @ new) / (2 * sd**2)
        values = values._replace(x_log_odds=jnp.where(-noise.exponential((1,)) < ratio, new, old))
    if model.outcome is not None:
        return _update_regression(data, values, effect * at_copies(model.excess(values)), model.outcome, clock, noise)
    return values if data.traits is None else traits.update_traits(data, values, clock, noise)


@compiled
def sweeps(
    data: ModelData, model: LocusModel, rest: Part | None, state: LocusState, held: Array
) -> tuple[LocusState, LocusDraw]:
    """``BLOCK`` sweeps. Where ``held`` is not NaN the effect takes that value, and the position stays."""
    key, rest_key = jax.random.split(state.key)
    if rest is not None:
        elsewhere = _whole(rest, sample_counts(rest.layout, rest.parameters(state.values), rest_key), data)

    def sweep(state: LocusState, held: Array) -> tuple[LocusState, LocusDraw]:
        key, path_key, noise_key = jax.random.split(state.key, 3)
        values, noise, free = state.values, Noise(noise_key), jnp.isnan(held)

        def draw(logs: Array) -> tuple[Array, Array]:
            return jnp.argmax(logs - jnp.log(noise.exponential(logs.shape))), jax.nn.softmax(logs)

        copies = model.copies(values)
        position, by_position = draw(model.log_ratios(data, values, copies, state.effect) + model.log_position_prior)
        position = jnp.where(free, position, state.position)
        here = copies[:, position, None]
        choice, by_effect = draw(model.table(data, values, here)[:, 0] + model.log_effect_prior)
        effect = jnp.where(free, model.effects[choice], held)
        slope = jax.jacfwd(lambda x: model.log_ratios(data, values, here, x)[0])(effect)

        part, weights = model.chromosome, model.log_weights(data, values, effect)
        locus = model.candidates[position]
        counts, drawn = sample_tilted_counts(
            part.layout, part.parameters(values), model.population, locus, weights, path_key
        )
        counts = _whole(part, counts, data)
        if rest is not None:
            counts = jax.tree.map(jnp.add, counts, elsewhere)
        values = _update_parameters(data, model, values, effect, counts, drawn, noise)
        return LocusState(values, position, effect, key), LocusDraw(position, effect, by_position, by_effect, slope)

    return jax.lax.scan(sweep, state._replace(key=key), held)
