"""A Gibbs sampler for the model with one locus in it, started from a fit of the null model.

A sweep draws the position and the effect with ancestry summed out, then ancestry on that
chromosome, and then the frequencies, admixture and regression as the default sampler does. The
other chromosomes' ancestry is drawn once in ``BLOCK`` sweeps. Tau, which one locus hardly moves, is
not refitted: it takes the values of the null fit's draws.
"""

from __future__ import annotations

from collections.abc import Callable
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
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

BLOCK = 4
_PINNING_PRECISION = 1e14  # of a prior that holds a coefficient at its mean


class LocusState(NamedTuple):
    values: Values
    position: Array  # among the candidates
    effect: Array
    key: Array


class LocusDraw(NamedTuple):
    position: Array
    effect: Array
    by_position: Array  # the conditional probabilities from which the position was drawn
    by_effect: Array  # and the effect
    slope: Array  # of the log likelihood ratio, by the effect


@compiled
def sweeps(
    data: ModelData,
    model: LocusModel,
    rest: Chromosomes | None,
    state: LocusState,
    held_effects: Array,
) -> tuple[LocusState, LocusDraw]:
    """``BLOCK`` sweeps, one for each of ``held_effects``. ``rest`` are the other chromosomes.

    Where a held effect is NaN the locus is drawn. Elsewhere the effect takes that value, and the
    position stays.
    """
    key, rest_key = jax.random.split(state.key)
    counts_elsewhere = None
    if rest is not None:
        counts_elsewhere = sample_counts(rest.layout, rest.parameters(state.values), rest_key)
        counts_elsewhere = _on_whole_genome(counts_elsewhere, rest, data)

    def sweep(state: LocusState, held_effect: Array) -> tuple[LocusState, LocusDraw]:
        key, path_key, noise_key = jax.random.split(state.key, 3)
        noise = Noise(noise_key)
        draw = _draw_locus(data, model, state, held_effect, noise)

        # Ancestry along the chromosome, from the HMM with each person's copies at the locus
        # weighted.
        chromosome = model.chromosome
        log_weights = model.log_weights(data, state.values, draw.effect)
        locus = model.candidates[draw.position]
        counts, copies = sample_tilted_counts(
            chromosome.layout,
            chromosome.parameters(state.values),
            model.population,
            locus,
            log_weights,
            path_key,
        )
        counts = _on_whole_genome(counts, chromosome, data)
        if counts_elsewhere is not None:
            counts = jax.tree.map(jnp.add, counts, counts_elsewhere)

        values = _update_parameters(data, model, state.values, draw.effect, counts, copies, noise)
        return LocusState(values, draw.position, draw.effect, key), draw

    return jax.lax.scan(sweep, state._replace(key=key), held_effects)


def _draw_locus(
    data: ModelData, model: LocusModel, state: LocusState, held_effect: Array, noise: Noise
) -> LocusDraw:
    """The position given the effect, and then the effect given the position, with ancestry summed out."""
    values = state.values
    is_free = jnp.isnan(held_effect)
    copies = model.copies(values)

    log_posterior = model.log_ratios(data, values, copies, state.effect) + model.log_position_prior
    position, by_position = _draw_index(log_posterior, noise)
    position = jnp.where(is_free, position, state.position)

    copies_here = copies[:, position, None]
    log_posterior = model.log_ratio_grid(data, values, copies_here)[:, 0] + model.log_effect_prior
    choice, by_effect = _draw_index(log_posterior, noise)
    effect = jnp.where(is_free, model.effects[choice], held_effect)

    slope = jax.jacfwd(lambda effect: model.log_ratios(data, values, copies_here, effect)[0])(
        effect
    )
    return LocusDraw(position, effect, by_position, by_effect, slope)


def _draw_index(log_weights: Array, noise: Noise) -> tuple[Array, Array]:
    """One draw, by the Gumbel-max trick (-log of an exponential is Gumbel), and the probabilities."""
    index = jnp.argmax(log_weights - jnp.log(noise.exponential(log_weights.shape)))
    return index, jax.nn.softmax(log_weights)


def _on_whole_genome(counts: Counts, chromosomes: Chromosomes, data: ModelData) -> Counts:
    """The counts of alleles, put in their rows of the whole frequency table."""
    alleles = jnp.zeros(data.freq_table.shape).at[chromosomes.states].set(counts.alleles)
    return counts._replace(alleles=alleles)


def _update_parameters(
    data: ModelData,
    model: LocusModel,
    values: Values,
    effect: Array,
    counts: Counts,
    copies: Array,
    noise: Noise,
) -> Values:
    """Everything but tau, given a draw of ancestry: its ``counts``, and each person's ``copies`` at the locus."""
    # The chain starts near its target, so nothing is tuned.
    clock = Clock(jnp.int32(0), jnp.bool_(False))

    def at_copies(by_copies: Array) -> Array:
        return jnp.take_along_axis(by_copies, copies[:, None], axis=1)[:, 0]

    def other_terms(values: Values) -> Array:
        """Each person's log density, beyond the Dirichlet that the arrivals give their admixture."""
        not_conjugate = admixture.not_conjugate(data, values, counts)
        return not_conjugate + at_copies(model.log_weights(data, values, effect))

    if data.freq_kind == "historic":
        tuning = Tuning.start(data.n_populations, 1)
        values, _ = frequencies.update_dispersion(
            data, values, counts.alleles, tuning, clock, noise
        )
    if data.freq_kind != "fixed":
        values = frequencies.update_freqs(data, values, counts.alleles, noise)
    values = _update_admixture(data, values, counts, other_terms, noise)
    if data.priors.admixture is None:
        values = admixture.update_alpha(data, values, clock, noise)
    if data.has_x:
        values = _update_x_odds(data, values, counts, other_terms, noise)
    if model.outcome is not None:
        offset = effect * at_copies(model.excess(values))
        return _update_regression(data, values, offset, model.outcome, clock, noise)
    if data.traits is not None:
        return traits.update_traits(data, values, clock, noise)
    return values


def _update_admixture(
    data: ModelData,
    values: Values,
    counts: Counts,
    other_terms: Callable[[Values], Array],
    noise: Noise,
) -> Values:
    """Propose theta ~ Dirichlet(alpha + arrivals), so that only the other terms decide acceptance."""
    proposed = values._replace(
        log_admixture=jax.nn.log_softmax(noise.log_gamma(values.alpha + counts.arrivals))
    )
    log_uniform = -noise.exponential((data.n_people,))
    accepted = log_uniform < other_terms(proposed) - other_terms(values)
    return values._replace(
        log_admixture=jnp.where(
            accepted[:, None, None], proposed.log_admixture, values.log_admixture
        )
    )


def _update_x_odds(
    data: ModelData,
    values: Values,
    counts: Counts,
    other_terms: Callable[[Values], Array],
    noise: Noise,
) -> Values:
    """A random walk. Nothing is tuned, so its step is drawn, up to a bound that shrinks as the posterior does."""
    current = values.x_log_odds
    prior_sd = data.priors.x_log_odds_sd
    longest_step = jnp.minimum(2 * prior_sd, 60 * jax.lax.rsqrt(1 + counts.x_arrivals.sum()))
    step = noise.uniform((1,)) * longest_step
    # The first stays at 0.
    proposed = current + jnp.pad(step * noise.normal((data.n_populations - 1,)), (1, 0))
    log_likelihood_ratio = (
        other_terms(values._replace(x_log_odds=proposed)) - other_terms(values)
    ).sum()
    log_prior_ratio = (current**2 - proposed**2).sum() / (2 * prior_sd**2)
    log_ratio = log_likelihood_ratio + log_prior_ratio
    log_uniform = -noise.exponential((1,))
    return values._replace(x_log_odds=jnp.where(log_uniform < log_ratio, proposed, current))


def _update_regression(
    data: ModelData, values: Values, offset: Array, outcome: int, clock: Clock, noise: Noise
) -> Values:
    """The offset enters as a first covariate, whose coefficient is pinned: at 1 for its outcome, else 0."""
    regression = data.traits
    assert regression is not None
    pinned = (jnp.arange(len(regression.binary)) == outcome).astype(float)
    column = 1  # after the intercept
    with_offset = replace(
        regression,
        covariates=jnp.column_stack([offset, regression.covariates]),
        prior_mean=jnp.insert(regression.prior_mean, column, pinned, axis=1),
        prior_precision=jnp.insert(regression.prior_precision, column, _PINNING_PRECISION, axis=1),
    )
    values = values._replace(beta=jnp.insert(values.beta, column, pinned, axis=1))
    values = traits.update_traits(replace(data, traits=with_offset), values, clock, noise)
    return values._replace(beta=jnp.delete(values.beta, column, axis=1))
