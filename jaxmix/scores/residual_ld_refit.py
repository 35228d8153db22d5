"""The parameters by which the test of residual LD judges ancestry, if the model's frequencies are off.

A fixed or firmly held frequency cannot follow the study. Where it is wrong it misjudges the ancestry
of the loci beside it, and the misfit passes for changes of ancestry, which raises tau. Both change
the association that two neighbours are expected to have. So a draw whose frequencies do not fit its
own allele counts is moved on by a few steps of EM, in which they and tau follow the calls, and
admixture is drawn again after each. The fit itself never sees the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmix import hmm
from jaxmix.data import Study
from jaxmix.hmm.counts import sample_counts
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import update_admixture
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.gametes import Batch, Drawn, Gametes, inner_products, one_hot
from jaxmix.scores.shared_draw import SharedDraw

# A cycle of steps, as multiples of EM's. If the calls hold a share f of a frequency's complete
# information, the cycle leaves (1 - f)^2 (1 - 2 f)^2 of its error: under 2% for any f above 0.4.
_STEP_LENGTHS = (1.0, 2.0, 2.0, 1.0)
_MOST_CYCLES = 3

# Pearson's statistic shows a misfit if it is so many sd above its mean, or has a term so large.
_MISFIT_IN_SD = 3.0
_MISFIT_OF_A_TERM = 30.0

_MODEL_GAMETES = 10.0  # what the model's frequency still counts for; it settles a rare ancestry's
_EVENLY_SPREAD = 0.01  # of each locus's frequencies before a step, since EM cannot leave 0
_LEAST_RATIO = 0.25  # of a frequency after a step to that before
_TAU_RIDGE = 10.0  # added to the information of log tau, of which unlinked loci have none
_LONGEST_TAU_STEP = 0.4  # in its logarithm


class _Cells(NamedTuple):
    """Arrays of one shape, with an entry for each class of each locus in each population."""

    copies: Array  # that were drawn
    totals: Array  # of those, over the classes of the locus
    freqs: Array


class _Progress(NamedTuple):
    values: Values
    totals: Array  # [states, populations]: each locus's gene copies, at the latest draw
    misfits: Array  # whether the frequencies did, at that draw
    steps: Array  # taken so far


def may_misfit(study: Study) -> bool:
    """The dispersion model's frequencies follow the study, and one ancestry cannot be misjudged."""
    return study.freqs.kind in ("fixed", "prior") and len(study.populations) > 1


def refitted(
    data: ModelData, drawn: Drawn, loci: Sequence[Batch], key: Array
) -> tuple[Drawn, Array]:
    """A draw under frequencies that fit the calls of ``loci``; and whether it is a new one."""
    steps_key, draw_key = jax.random.split(key)
    by_batch = [drawn.map(_cells_of, batch) for batch in loci]
    misfits = _misfits(jax.tree.map(lambda *arrays: jnp.concatenate(arrays, axis=None), *by_batch))

    totals = jnp.zeros((len(drawn.slot), data.n_populations), jnp.float32)
    for batch, cells in zip(loci, by_batch, strict=True):
        totals = totals.at[batch.locus].set(cells.totals[:, 0])
    start = _Progress(drawn.values, data.loci.spread(totals), misfits, steps=jnp.int32(0))
    values = _followed(data, start, steps_key)

    bits = 8 * drawn.codes.dtype.itemsize // 2
    shared = SharedDraw({}, drawn.slot, drawn.is_x, drawn.morgans, bits)
    return lax.cond(misfits, lambda: shared.draw(data, values, draw_key), lambda: drawn), misfits


def _cells_of(gametes: Gametes) -> _Cells:
    n_populations = gametes.freqs.shape[1]
    copies = inner_products(gametes.carries(), one_hot(gametes.ancestry, 0, n_populations))
    return _Cells(copies, jnp.broadcast_to(copies.sum(0), copies.shape), gametes.freqs)


def _misfits(cells: _Cells) -> Array:
    """Whether the copies are too far from the frequencies. Under the model they are multinomial."""
    expected = cells.totals * cells.freqs
    scale = expected + 1  # the 1 shortens the tail of a rare allele's term
    terms = (cells.copies - expected) ** 2 / scale
    mean = (expected * (1 - cells.freqs) / scale).sum()
    all_are_off = terms.sum() > mean + _MISFIT_IN_SD * jnp.sqrt(2 * mean)
    return all_are_off | (terms.max() > _MISFIT_OF_A_TERM)


def _followed(data: ModelData, start: _Progress, key: Array) -> Values:
    """The values after whole cycles of steps, for as long as the frequencies misfit."""
    model_freqs = jnp.exp(start.values.log_freqs)
    cycle = len(_STEP_LENGTHS)

    def goes_on(progress: _Progress) -> Array:
        within_cycle = progress.steps % cycle > 0
        return within_cycle | (progress.misfits & (progress.steps < _MOST_CYCLES * cycle))

    def step(progress: _Progress) -> _Progress:
        length = jnp.array(_STEP_LENGTHS)[progress.steps % cycle]
        values = _em_step(data, progress.values, progress.totals, model_freqs, length)

        path_key, noise_key = jax.random.split(jax.random.fold_in(key, progress.steps))
        counts = sample_counts(data.layout, values.parameters, path_key)
        values = update_admixture(data, values, counts, Noise(noise_key)).kept_in_place(data)
        totals = _by_locus(data, counts.alleles)
        misfits = _misfits(_Cells(counts.alleles, totals, jnp.exp(values.log_freqs)))
        after = _Progress(values, totals, misfits, progress.steps + 1)
        return jax.tree.map(lambda new, old: new.astype(old.dtype), after, progress)

    return lax.while_loop(goes_on, step, start).values


def _by_locus(data: ModelData, table: Array) -> Array:
    """Each locus's sum, in each of its rows."""
    return data.loci.spread(data.loci.total(table))


def _em_step(
    data: ModelData, values: Values, totals: Array, model_freqs: Array, length: Array
) -> Values:
    """So many times EM's step in the frequencies, and Newton's in tau. Admixture is held."""
    even_freqs = 1 / _by_locus(data, jnp.ones_like(model_freqs))
    freqs = (1 - _EVENLY_SPREAD) * jnp.exp(values.log_freqs) + _EVENLY_SPREAD * even_freqs

    def log_likelihood(tau_changes: Array, log_freqs: Array) -> Array:
        parameters = values.parameters._replace(
            tau=values.parameters.tau * jnp.exp(tau_changes),
            allele_freqs=jnp.exp(data.loci.log_normalise(log_freqs)),
        )
        return hmm.log_likelihood(data.layout, parameters).sum()

    # With a change of log tau for each gamete, one backward pass gives every person's score.
    no_changes = jnp.zeros((data.n_people, data.gametes))
    by_tau, by_freqs = jax.grad(log_likelihood, argnums=(0, 1))(no_changes, jnp.log(freqs))

    # The gradient by log p_h is E[copies of h] - n p_h.
    gradient = by_freqs + _MODEL_GAMETES * (model_freqs - freqs)
    freq_step = gradient / (totals + _MODEL_GAMETES)
    new_freqs = jnp.maximum(freqs + length * freq_step, _LEAST_RATIO * freqs)

    tau_scores = by_tau.sum(1)
    tau_step = tau_scores.sum() / (data.n_people * tau_scores.var() + _TAU_RIDGE)
    tau_ratio = jnp.exp(jnp.clip(tau_step, -_LONGEST_TAU_STEP, _LONGEST_TAU_STEP))
    return values._replace(
        log_freqs=data.loci.log_normalise(jnp.log(new_freqs)),
        tau=values.tau * tau_ratio,
        gamete_tau=None if values.gamete_tau is None else values.gamete_tau * tau_ratio,
    )
