"""Drawing admixture with everything else held at the mode, and keeping what the Laplace step needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.optimiser import AscentState, Chains
from jaxmix.inference.observers import Observer, Recorded, observe
from jaxmix.models.values import Values

SEGMENTS = 4  # of each chain; a batch is one segment of one chain
_SWEEPS, _TAU_STEP = 2, 0.03


class KeptDraw(NamedTuple):
    """A draw whose ancestry can be drawn again, a bin at a time."""

    values: Values  # on the devices, with the admixture from before the draw
    key: Any
    scores: np.ndarray  # [people, coordinates]
    tilt: Any  # ``people.tilt_terms``


@dataclass
class Record:
    """Fields that start with an axis of batches hold means within each, in the order (segment, chain)."""

    recorded: dict[str, Recorded]
    gradient: np.ndarray  # [batches, coordinates]
    freq_gradient: np.ndarray  # [batches, states, populations]
    copies: np.ndarray  # [states, populations]
    traits: np.ndarray  # [coordinates, coordinates]: the complete information of the outcomes
    missing: np.ndarray  # [coordinates, coordinates]: the variance of the complete score
    products: np.ndarray  # [coordinates, coordinates]: of people's marginal scores
    freqs_by_tau: np.ndarray  # [segments, states, populations]: the derivative of the gradient by log tau
    tilts_by_tau: Any  # [segments, positions, statistics, populations - 1]
    pairs: list[list[tuple[KeptDraw, KeptDraw]]]  # by segment; the two of a pair come from different chains
    kept: np.ndarray  # [kept, people, gametes, populations]
    log_admixture: np.ndarray  # where the chains ended


class RecordingPlan(NamedTuple):
    draws: int  # of each chain, a multiple of SEGMENTS
    pairs: int  # of samples, from two chains in each segment
    kept: int  # of each chain


def _spread(count: int, among: int) -> set[int]:
    """So many evenly spaced steps, the last among them."""
    return {among - 1 - i * among // min(count, among) for i in range(min(count, among))}


def record(
    chains: Chains,
    state: AscentState,
    observers: Mapping[str, Observer],
    tilts: people.Tilts | None,
    plan: RecordingPlan,
    round_: int,
    tick: Callable[[float], None],
) -> Record:
    data, x, n_chains, length = chains.data, state.average.x, len(state.log_admixture), plan.draws // SEGMENTS
    values = [chains.values(state, state.average, own) for own in state.log_admixture]
    sampled, keeping = _spread(plan.pairs, length), _spread(plan.kept, plan.draws)

    def one(place: tuple[int, int]) -> tuple[dict[str, Any], np.ndarray, KeptDraw | None]:
        step, chain = place
        now, draw = chains.advance(values[chain], _SWEEPS, round_, 2, step, chain)
        values[chain], scores, sample = now, people.scores(data, now, draw, x), None
        sums = {name: devices.to_host(observe(own, data, now, draw.key, step).sums) for name, own in observers.items()}
        if step % length in sampled:
            tilt = None if tilts is None else devices.to_host(people.tilt_terms(tilts, data, now, draw, data.whole(x)))
            sample = KeptDraw(now._replace(log_admixture=draw.before), draw.key, scores.people.astype(np.float32), tilt)
        return {"sums": sums, "scores": scores._replace(people=scores.people.sum(0))}, scores.people, sample

    def at_tau(change: float) -> Any:
        moved = values[0]._replace(tau=data.whole(np.asarray(values[0].tau) * np.exp(change)))
        statistics = None if tilts is None else devices.to_host(people.tilt_statistics(tilts, data, moved))
        return people.kernel_gradient(data, moved)[1], statistics

    batches: list[Any] = []
    pairs: list[list[Any]] = [[] for _ in range(SEGMENTS)]
    by_tau, kept, own_scores, missing = [], [], np.zeros((2, data.n_people, len(x))), np.zeros((len(x), len(x)))
    for step in range(plan.draws):
        tick(step / plan.draws)
        found, scores, samples = zip(
            *devices.side_by_side(data.layout.mesh, one, ((step, c) for c in range(n_chains))), strict=True
        )
        if step % length:
            batches[-n_chains:] = jax.tree.map(np.add, batches[-n_chains:], list(found))
        else:
            batches += found
        for first, second in zip(scores[::2], scores[1::2], strict=True):
            own_scores += first, second
            missing += (first - second).T @ (first - second) / 2
        if samples[0] is not None:
            pairs[step // length] += zip(samples[::2], samples[1::2], strict=True)
        if step in keeping:
            kept += [devices.to_host(own.log_admixture).astype(np.float32) for own in values]
        if (step + 1) % length == 0:
            ends = devices.side_by_side(data.layout.mesh, at_tau, (-_TAU_STEP, _TAU_STEP))
            by_tau.append(jax.tree.map(lambda low, high: (high - low) / (2 * _TAU_STEP), *ends))

    totals, slopes = (jax.tree.map(lambda *parts: np.stack(parts), *own) for own in (batches, by_tau))
    means, n_pairs = jax.tree.map(lambda total: total / length, totals["scores"]), plan.draws * n_chains // 2
    products = own_scores[0].T @ own_scores[1] / n_pairs**2  # the chains' errors are independent, and so cancel
    return Record(
        recorded={name: Recorded(sums, np.full(len(batches), length), {}) for name, sums in totals["sums"].items()},
        gradient=means.people,
        freq_gradient=means.freqs,
        copies=means.copies.mean(0),
        traits=means.traits.mean(0),
        missing=missing / n_pairs,
        products=(products + products.T) / 2,
        freqs_by_tau=slopes[0],
        tilts_by_tau=slopes[1],
        pairs=pairs,
        kept=np.stack(kept),
        log_admixture=np.stack([devices.to_host(own.log_admixture) for own in values]),
    )
