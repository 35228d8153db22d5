"""The Laplace step. The information is an arrow: blocks of frequencies, each tied to the few population parameters.

It gives the covariance, one last step of Newton's method, and for the tilts what that step changes and the variance
c' Sigma c that estimating everything costs, where c is their derivative by the parameters. A product of two estimates
always takes them from different segments of the run, so that their noise does not add to it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from jaxmix.inference import devices
from jaxmix.inference.fast import frequencies, people
from jaxmix.inference.fast.blocks import Block, Covariances, blocks_of
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.optimiser import AscentPoint, AscentState, Chains
from jaxmix.inference.fast.record import SEGMENTS, Record
from jaxmix.models.data import ModelData

_PAIRS = 4


class _Eliminated(NamedTuple):
    """One block's frequencies, integrated out. Fields by state are changes in log frequency [states, K, ...]."""

    information: np.ndarray  # [coordinates, coordinates], to subtract
    gradient: np.ndarray  # [batches, coordinates], to add
    step: np.ndarray  # by state, with the population's parameters held
    carried: np.ndarray  # by state [..., coordinates]: how the mode follows those
    variance: np.ndarray  # by state
    noise: np.ndarray  # by state [..., draws]
    response: np.ndarray  # [positions, statistics, K - 1, coordinates]
    shift: np.ndarray  # [positions, statistics, K - 1, batches]
    lost: np.ndarray  # [positions, statistics, K - 1, K - 1, segments]


@dataclass(frozen=True)
class Laplace:
    mode: AscentPoint  # after the last step
    root: np.ndarray  # of the covariance of ``mode.x``
    definite: bool  # whether the estimated information was positive definite
    step: np.ndarray  # [coordinates], in posterior standard deviations
    error: np.ndarray  # likewise: the Monte Carlo error of the mode
    freq_step: np.ndarray  # [states, K], likewise
    size: np.ndarray  # [states, K]: a + b of each frequency's Beta; infinite if fixed
    x_draws: np.ndarray  # [draws, coordinates], about 0
    freq_z: np.ndarray  # [draws, states, K]: standard normals that go with those
    shift: np.ndarray  # [batches, positions, statistics, K - 1]
    lost: np.ndarray  # [batches, positions, statistics, K - 1, K - 1]

    @property
    def freq_sd(self) -> np.ndarray:
        freqs = np.exp(self.mode.log_freqs)
        return np.sqrt(freqs * (1 - freqs) / (self.size + 1))


def _inverse_root(likelihood: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, bool]:
    """R with R'R the covariance. If noise has made the likelihood's part much too small, it is floored at zero."""
    try:
        np.linalg.cholesky(likelihood + prior / 2)
        definite = True
    except np.linalg.LinAlgError:
        values, vectors = linalg.eigh(likelihood, prior)
        likelihood, definite = (prior @ vectors * np.maximum(values, 0)) @ (prior @ vectors).T, False
    return np.linalg.inv(np.linalg.cholesky(likelihood + prior)), definite


def _freq_root(block: Block, freqs: np.ndarray, copies: np.ndarray, weight: np.ndarray, missing: np.ndarray) -> Any:
    own, row = block.states[block.later], block.row[block.later]
    by_copy = [np.diag(p) - np.outer(p, p) * (row == row[:, None]) + 1e-12 * np.eye(len(p)) for p in freqs[own].T]
    complete, prior = (linalg.block_diag(*map(np.multiply, by_copy, size[own].T)) for size in (copies, weight))
    return _inverse_root(complete - missing, prior)[0] if len(own) else missing


def _others(by_segment: np.ndarray) -> np.ndarray:
    return (by_segment.sum(0) - by_segment) / (len(by_segment) - 1)


def _eliminate(
    data: ModelData,
    block: Block,
    sums: Covariances,
    found: Record,
    point: AscentPoint,
    noise: np.random.Generator,
    draws: int,
) -> _Eliminated:
    """Every field of ``sums`` but the first has an axis of segments."""
    k, tau, own = data.n_populations, Coordinates.of(data).tau.start, block.states[block.later]
    freqs, prior = np.exp(point.log_freqs), frequencies.prior_table(data, point.eta)
    weight = frequencies.totals(data, prior)
    root = _freq_root(block, freqs, frequencies.totals(data, found.copies), weight, sums.freqs)

    def flat(tables: np.ndarray) -> np.ndarray:
        return tables[:, own].swapaxes(1, 2).reshape(len(tables), -1)

    def by_state(logits: np.ndarray) -> np.ndarray:
        changes = np.zeros((len(block.states), k, logits.shape[1]))
        changes[block.later] = logits.reshape(k, len(own), logits.shape[1]).swapaxes(0, 1)
        means = np.add.reduceat(freqs[block.states, :, None] * changes, np.flatnonzero(~block.later))
        return changes - means[np.cumsum(~block.later) - 1]

    def by_position(tilts: np.ndarray) -> np.ndarray:
        n_statistics = len(tilts) // len(block.positions) // (k - 1)
        return np.moveaxis(tilts.reshape(n_statistics, k - 1, len(block.positions), *tilts.shape[1:]), 2, 0)

    sums.freqs_population[..., tau] += flat(found.freqs_by_tau)
    population, gradient = root @ sums.freqs_population, root @ flat(found.freq_gradient + prior - weight * freqs).T
    tilts, centre = sums.tilts_freqs @ root.T.astype(np.float32), population.mean(0)
    response = by_position((sums.tilts_population + tilts @ _others(population)).mean(0))
    if found.tilts_by_tau is not None:
        response[..., tau] += found.tilts_by_tau.mean(0)[block.positions]
    lost = np.stack([by_position(a) @ by_position(b).mT for a, b in zip(tilts, _others(tilts), strict=True)], -1)
    factor = by_state(root.T)
    return _Eliminated(
        information=(population.mT @ _others(population)).mean(0),
        gradient=gradient.T @ centre,
        step=factor @ gradient.mean(1),
        carried=np.tensordot(factor, centre, 1),
        variance=(factor**2).sum(-1),
        noise=np.tensordot(factor, noise.standard_normal((len(root), draws)), 1).astype(np.float32),
        response=response,
        shift=by_position(tilts.mean(0) @ gradient),
        lost=(lost + lost.swapaxes(2, 3)) / 2,
    )


def _eliminate_all(
    chains: Chains, found: Record, point: AscentPoint, round_: int, draws: int, tick: Callable[[float], None]
) -> _Eliminated:
    data, layout, freqs, done = chains.data, chains.layout, np.exp(point.log_freqs), []
    blocks, at_once = blocks_of(data, layout), 2 * devices.cores()

    def in_segment(task: tuple[Block, list[Any]]) -> Covariances:
        block, pairs = task
        total = block.covariances(data, layout, freqs, pairs[0])
        for pair in pairs[1:]:
            total = Covariances(*map(np.add, total, block.covariances(data, layout, freqs, pair)))
        return Covariances(*(x / len(pairs) for x in total))

    def eliminated(task: tuple[int, list[Covariances]]) -> _Eliminated:
        number, sums = task[0], Covariances(*map(np.stack, zip(*task[1], strict=True)))
        noise, mean = np.random.default_rng(chains.key(round_, 3, number)), sums.freqs.mean(0, dtype=float)
        return _eliminate(data, blocks[number], sums._replace(freqs=mean), found, point, noise, draws)

    for start in range(0, len(blocks), width := max(2, at_once // SEGMENTS)):
        tick(start / len(blocks))
        some = blocks[start : start + width]
        sums = devices.side_by_side(
            data.layout.mesh, in_segment, [(block, pairs) for block in some for pairs in found.pairs]
        )
        tasks = [(start + i, sums[i * SEGMENTS : (i + 1) * SEGMENTS]) for i in range(len(some))]
        done += devices.side_by_side(data.layout.mesh, eliminated, tasks)

    states, positions = (
        np.argsort(np.concatenate([getattr(b, name) for b in blocks])) for name in ("states", "positions")
    )
    fields = list(zip(*done, strict=True))
    by_state, by_position = (
        [np.concatenate(x)[order] for x in own] for own, order in ((fields[2:6], states), (fields[6:], positions))
    )
    return _Eliminated(np.sum(fields[0], 0), np.sum(fields[1], 0), *by_state, *by_position)


def _pull_on_tau(
    chains: Chains, state: AscentState, log_admixture: np.ndarray, size: np.ndarray, z: np.ndarray, carried: np.ndarray
) -> float:
    """What the gradient by log tau gains when the frequencies are integrated out, and not held at their mode.

    Thousands of frequencies fitted to the data explain away some changes of ancestry, and tau comes out a standard
    deviation too low. The gain is a second difference over the antithetic draws ``z`` and ``-z``.
    """
    data, point = chains.data, state.average

    def along_ridge(log_freqs: np.ndarray) -> float:
        values = chains.values(state, point._replace(log_freqs=log_freqs), log_admixture)
        by_tau, by_freqs = people.kernel_gradient(data, values)
        by_freqs = by_freqs - weight * np.exp(log_freqs)  # the prior's part, less a constant
        return by_tau.sum() + (by_freqs * carried).sum()

    weight = frequencies.totals(data, frequencies.prior_table(data, point.eta))
    drawn = [np.log(frequencies.beta_quantiles(data, np.exp(point.log_freqs), size, own)) for own in (*z, *-z)]
    centre, *around = devices.side_by_side(data.layout.mesh, along_ridge, [point.log_freqs, *drawn])
    return float(np.mean(around) - centre)


def laplace(
    chains: Chains, state: AscentState, found: Record, round_: int, draws: int, tick: Callable[[float], None]
) -> Laplace:
    data, at, point = chains.data, Coordinates.of(chains.data), state.average
    blocks = _eliminate_all(chains, found, point, round_, draws, tick)
    information = found.traits - found.missing
    information[at.genetic, at.genetic] = found.products[at.genetic, at.genetic]  # far less noisy for these
    gradient, diagonal = at.prior(data, point.x)
    root, definite = _inverse_root(information - (blocks.information + blocks.information.T) / 2, np.diag(diagonal))
    steps = (gradient + found.gradient + blocks.gradient) @ root.T @ root
    step, sd, batches = steps.mean(0), np.linalg.norm(root, axis=0), len(steps)
    x_draws = np.random.default_rng(chains.key(round_, 4)).standard_normal((draws, at.size)) @ root

    log_freqs, size = point.log_freqs, np.full_like(point.log_freqs, np.inf)
    freq_step, freq_z, pulled = np.zeros_like(size), np.zeros((draws, 0, 0)), np.zeros(at.size)
    if data.freq_kind != "fixed":
        freqs, change = np.exp(log_freqs), blocks.step + blocks.carried @ step
        spread = np.sqrt(blocks.variance + ((blocks.carried @ root.T) ** 2).sum(-1) + 1e-100)
        size, freq_step = np.maximum(1 - freqs, 1e-16) / (freqs * spread**2), change / spread
        freq_z = np.moveaxis((blocks.noise + blocks.carried @ x_draws.T) / spread[..., None], -1, 0)
        tau = at.tau.start
        pull = _pull_on_tau(chains, state, found.log_admixture[0], size, freq_z[:_PAIRS], blocks.carried[..., tau])
        pulled = pull * root[:, tau] @ root
        change = np.clip(change + blocks.carried @ pulled, -1, 1)
        log_freqs = np.log(frequencies.normalised(data, freqs * np.exp(change)))

    # Pseudo-values, whose spread over the batches shows the Monte Carlo error. A segment's chains share theirs.
    whitened, lost = blocks.response @ root.T, np.moveaxis(blocks.lost, -1, 0)
    deviations = 2 * np.sqrt((batches - 1) / (SEGMENTS - 1)) * (lost - lost.mean(0))
    return Laplace(
        mode=AscentPoint(point.x + pulled + np.clip(step, -3 * sd - 0.1, 3 * sd + 0.1), log_freqs, point.log_eta),
        root=root,
        definite=definite,
        step=step / sd,
        error=steps.std(0, ddof=1) / np.sqrt(batches) / sd,
        freq_step=freq_step,
        size=size,
        x_draws=x_draws,
        freq_z=freq_z,
        shift=np.moveaxis(blocks.shift + blocks.response @ steps.T, -1, 0),  # to the joint mode, without the pull
        lost=lost.mean(0) + whitened @ whitened.mT + np.repeat(deviations, batches // SEGMENTS, axis=0),
    )
