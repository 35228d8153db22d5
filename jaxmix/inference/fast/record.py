"""Drawing admixture with all else held at the mode, and keeping what the Laplace step needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.optimiser import AscentState, Chains, Stream, stack_trees
from jaxmix.inference.observers import Observer, Recorded, observe
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

SEGMENTS = 4  # of each chain; a batch is one segment of one chain
_SWEEPS_A_DRAW = 2
_LOG_TAU_STEP = 0.03  # of a central difference


class KeptDraw(NamedTuple):
    """A draw whose ancestry can be drawn again, a bin at a time."""

    values: Values  # on the devices, with the admixture from before the draw
    key: Array
    chosen: np.ndarray  # the people who stand for the study; the rest has a row for each of them
    scores: np.ndarray  # [chosen, coordinates]
    tilt: tuple[people.TiltTerms, people.TiltTerms] | None  # from ``people.tilt_terms``


@dataclass
class Record:
    """Fields with a first axis of batches hold means within each, in the order (segment, chain)."""

    recorded: dict[str, Recorded]  # by observer
    gradient: np.ndarray  # [batches, coordinates]
    freq_gradient: np.ndarray  # [batches, states, populations]
    copies: np.ndarray  # [states, populations]
    complete: np.ndarray  # [coordinates, coordinates]: the complete information; 0 for tau
    missing: np.ndarray  # [coordinates, coordinates]: the variance of the complete score
    # ``complete - missing`` from each pair of draws alone, in ``Coordinates.of_admixture``.
    louis_by_pair: np.ndarray
    # Two independent estimates of each person's marginal score, [2, people, coordinates].
    marginal_scores: np.ndarray
    # Derivatives by log tau, with admixture held.
    freqs_by_tau: np.ndarray  # of ``freq_gradient``: [segments, states, populations]
    tilts_by_tau: np.ndarray | None  # [segments, positions, statistics, populations - 1]
    pairs: list[list[tuple[KeptDraw, KeptDraw]]]  # by segment; a pair is from two chains
    kept: np.ndarray  # log admixture, [kept, people, gametes, populations]
    log_admixture: np.ndarray  # where the chains ended


class RecordingPlan(NamedTuple):
    draws: int  # of each chain, a multiple of SEGMENTS
    pairs: int  # of ``KeptDraw``, from each two chains in each segment
    paired_people: int  # in each such pair
    kept: int  # draws of admixture, of each chain
    antithetic_pairs: int  # of draws of the genetic parameters, in each segment; see ``averaging``


class _BatchSums(NamedTuple):
    """What is added up over the draws of a batch."""

    observed: dict[str, Mapping[str, np.ndarray]]  # each observer's sums
    scores: people.Scores  # with ``people`` summed over people


class _ChainDraw(NamedTuple):
    sums: _BatchSums
    by_person: np.ndarray  # ``Scores.people``
    kept: KeptDraw | None


def record(
    chains: Chains,
    state: AscentState,
    observers: Mapping[str, Observer],
    tilts: people.Tilts | None,
    plan: RecordingPlan,
    round_: int,
    tick: Callable[[float], None],
) -> Record:
    """Run the chains at ``state.average``. ``tick`` is told the fraction done, and may raise."""
    data = chains.data
    x = state.average.x
    n_chains = len(state.log_admixture)
    segment_length = plan.draws // SEGMENTS
    paired_steps = _evenly_spaced(plan.pairs, segment_length)
    kept_steps = _evenly_spaced(plan.kept, plan.draws)
    latest = [chains.values(state, state.average, admixture) for admixture in state.log_admixture]

    def advance(step: int, chain: int) -> _ChainDraw:
        values, draw = chains.advance(
            latest[chain], _SWEEPS_A_DRAW, round_, Stream.RECORDING, step, chain
        )
        latest[chain] = values
        scores = people.scores(data, values, draw, x)
        observed = {
            name: devices.to_host(observe(observer, data, values, draw.key, step).sums)
            for name, observer in observers.items()
        }
        kept_draw = None
        if step % segment_length in paired_steps:
            # The two chains of a pair choose the same people.
            rng = np.random.default_rng(chains.key(round_, Stream.PAIRED_PEOPLE, step, chain // 2))
            chosen = np.sort(rng.choice(data.n_people, plan.paired_people, replace=False))
            kept_draw = _kept_draw(data, tilts, values, draw, scores, x, chosen)
        sums = _BatchSums(observed, scores._replace(people=scores.people.sum(0)))
        return _ChainDraw(sums, scores.people, kept_draw)

    batches: list[_BatchSums] = []
    pairs: list[list[Any]] = [[] for _ in range(SEGMENTS)]
    by_tau = []
    kept = []
    even_chains_total = np.zeros((data.n_people, len(x)))
    odd_chains_total = np.zeros((data.n_people, len(x)))
    missing = np.zeros((len(x), len(x)))
    of_admixture = Coordinates.of(data).of_admixture
    louis_by_pair = []
    for step in range(plan.draws):
        tick(step / plan.draws)
        segment, step_in_segment = divmod(step, segment_length)
        draws = devices.side_by_side(data.layout.mesh, partial(advance, step), range(n_chains))
        add_to_batches(batches, [draw.sums for draw in draws], new_segment=step_in_segment == 0)

        for even, odd in zip(draws[::2], draws[1::2], strict=True):
            even_chains_total += even.by_person
            odd_chains_total += odd.by_person
            # For two independent draws S and S' of a person's score, Var S = E[(S - S')^2] / 2.
            gap = even.by_person - odd.by_person
            pair_missing = gap.T @ gap / 2
            missing += pair_missing
            louis = (even.sums.scores.complete + odd.sums.scores.complete) / 2 - pair_missing
            louis_by_pair.append(louis[np.ix_(of_admixture, of_admixture)])
            if even.kept is not None:
                pairs[segment].append((even.kept, odd.kept))
        if step in kept_steps:
            kept += [devices.to_host(values.log_admixture).astype(np.float32) for values in latest]
        if step_in_segment == segment_length - 1:
            by_tau.append(_slopes_by_log_tau(data, tilts, latest[0]))

    totals = stack_trees(batches)
    means = jax.tree.map(lambda total: total / segment_length, totals.scores)
    counts = np.full(len(batches), segment_length)
    freqs_by_tau, tilts_by_tau = stack_trees(by_tau)
    n_pairs = plan.draws * n_chains // 2
    return Record(
        recorded={name: Recorded(sums, counts, trace={}) for name, sums in totals.observed.items()},
        gradient=means.people,
        freq_gradient=means.freqs,
        copies=means.copies.mean(0),
        complete=means.complete.mean(0),
        missing=missing / n_pairs,
        louis_by_pair=np.stack(louis_by_pair),
        # A person's marginal score is the mean of their complete ones.
        marginal_scores=np.stack([even_chains_total, odd_chains_total]) / n_pairs,
        freqs_by_tau=freqs_by_tau,
        tilts_by_tau=tilts_by_tau,
        pairs=pairs,
        kept=np.stack(kept),
        log_admixture=np.stack([devices.to_host(values.log_admixture) for values in latest]),
    )


def add_to_batches(batches: list[Any], by_chain: list[Any], new_segment: bool) -> None:
    """Add each chain's pytree of sums to its latest batch, or start a batch with it."""
    if new_segment:
        batches += by_chain
    else:
        latest = slice(-len(by_chain), None)
        batches[latest] = jax.tree.map(np.add, batches[latest], by_chain)


def by_batch(by_segment: np.ndarray, n_batches: int) -> np.ndarray:
    """Pseudo-values for the batches, with the segments' mean and its Monte Carlo error."""
    mean = by_segment.mean(0)
    # The chains of a segment share its value, and the root allows for their being counted as
    # independent batches.
    deviations = np.sqrt((n_batches - 1) / (SEGMENTS - 1)) * (by_segment - mean)
    return mean + np.repeat(deviations, n_batches // SEGMENTS, axis=0)


def _evenly_spaced(count: int, n_steps: int) -> set[int]:
    """So many evenly spaced steps, the last among them; or all, if there are too few."""
    count = min(count, n_steps)
    return {n_steps - 1 - i * n_steps // count for i in range(count)}


def _kept_draw(
    data: ModelData,
    tilts: people.Tilts | None,
    values: Values,
    draw: people.AdmixtureDraw,
    scores: people.Scores,
    x: np.ndarray,
    chosen: np.ndarray,
) -> KeptDraw:
    tilt = None
    if tilts is not None:
        of_all = devices.to_host(people.tilt_terms(tilts, data, values, draw, data.whole(x)))
        tilt = jax.tree.map(lambda array: array[chosen], of_all)
    before = values._replace(log_admixture=draw.before)
    return KeptDraw(before, draw.key, chosen, scores.people[chosen].astype(np.float32), tilt)


def _slopes_by_log_tau(
    data: ModelData, tilts: people.Tilts | None, values: Values
) -> tuple[np.ndarray, np.ndarray | None]:
    """The derivatives by log tau of the frequencies' gradient and of the tilts' statistics.

    They are central differences, since the kernel can be differentiated only once.
    """

    def at_change(change: float) -> tuple[np.ndarray, np.ndarray | None]:
        moved = values._replace(tau=data.whole(np.asarray(values.tau) * np.exp(change)))
        statistics = None
        if tilts is not None:
            statistics, _, _ = devices.to_host(people.tilt_derivatives(tilts, data, moved))
        _, by_freqs = people.kernel_gradient(data, moved)
        return by_freqs, statistics

    below, above = devices.side_by_side(
        data.layout.mesh, at_change, (-_LOG_TAU_STEP, _LOG_TAU_STEP)
    )
    return jax.tree.map(lambda low, high: (high - low) / (2 * _LOG_TAU_STEP), below, above)
