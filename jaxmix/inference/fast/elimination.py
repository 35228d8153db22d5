"""Integrating the frequencies out of the Laplace approximation, a block of chromosomes at a time.

The information is an arrow: blocks of frequencies, each tied to the few population parameters x.
For one block, in the logits of its frequencies, let

    R' R  be the inverse of their information, with x held;
    g     be their gradient, and B its derivative by x;
    C     be the derivative of the tilts by them, and D that by x.

With x held their mode is R' R g away, and it follows x at the rate R' R B. Taking them to it costs
x the information (R B)' (R B), and adds (R B)' (R g) to its gradient.

A product of two noisy estimates takes them from different segments of the run, so that their noise
does not add to it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxmix.inference import devices
from jaxmix.inference.fast import frequencies
from jaxmix.inference.fast.blocks import Block, Covariances, blocks_of
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.optimiser import AscentPoint, Chains, Stream, stack_trees
from jaxmix.inference.fast.record import SEGMENTS, KeptDraw, Record
from jaxmix.models.data import ModelData

_JITTER = 1e-12  # keeps the information definite where an allele is almost absent


class Eliminated(NamedTuple):
    """What is left of some frequencies that are integrated out. K is the number of populations."""

    # For the population's parameters.
    information: np.ndarray  # [coordinates, coordinates], to subtract
    gradient: np.ndarray  # [batches, coordinates], to add
    # Of the log frequencies, with the population's parameters held.
    step: np.ndarray  # [states, K]: to their mode
    carried: np.ndarray  # [states, K, coordinates]: how that mode follows the parameters
    variance: np.ndarray  # [states, K]
    noise: np.ndarray  # [states, K, draws]: draws about the mode
    # Of the tilts; each starts with [positions, statistics, K - 1].
    response: np.ndarray  # [..., coordinates]: their derivative as the frequencies follow
    shift: np.ndarray  # [..., batches]: what ``step`` adds to them
    lost: np.ndarray  # [..., K - 1, segments]: the variance that the frequencies give them


def eliminate_frequencies(
    chains: Chains,
    record: Record,
    point: AscentPoint,
    round_: int,
    draws: int,
    tick: Callable[[float], None],
) -> Eliminated:
    """Eliminate every block, a few at a time, since each has dense matrices."""
    data = chains.data
    mesh = data.layout.mesh
    blocks = blocks_of(data, chains.layout)
    in_segment = partial(_mean_covariances, chains, np.exp(point.log_freqs))

    def eliminate(task: tuple[int, list[Covariances]]) -> Eliminated:
        number, by_segment = task
        rng = np.random.default_rng(chains.key(round_, Stream.FREQ_DRAWS, number))
        return _eliminate(data, blocks[number], stack_trees(by_segment), record, point, rng, draws)

    by_block = []
    # The estimate of memory counts the chains, so no more cores than that are used.
    n_chains = len(record.log_admixture)
    at_once = max(2, 2 * n_chains // SEGMENTS)  # so that each core has two segments or more
    for start in range(0, len(blocks), at_once):
        tick(start / len(blocks))
        batch = blocks[start : start + at_once]
        segments = [(block, pairs) for block in batch for pairs in record.pairs]
        covariances = []
        for first in range(0, len(segments), n_chains):
            covariances += devices.side_by_side(
                mesh, in_segment, segments[first : first + n_chains]
            )
        tasks = [
            (start + i, covariances[i * SEGMENTS : (i + 1) * SEGMENTS]) for i in range(len(batch))
        ]
        by_block += devices.side_by_side(mesh, eliminate, tasks)
    return _joined(blocks, by_block)


def inverse_root(likelihood: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, bool]:
    """R with R' R the inverse of the sum of two informations; and whether that was definite.

    It counts as definite unless noise has made the likelihood's part more negative than half the
    prior's. The likelihood's eigenvalues against the prior are then floored at zero.
    """
    try:
        np.linalg.cholesky(likelihood + prior / 2)
        definite = True
    except np.linalg.LinAlgError:
        # With V' prior V = I, the likelihood's part is (prior V) diag(eigenvalues) (prior V)'.
        eigenvalues, vectors = linalg.eigh(likelihood, prior)
        basis = prior @ vectors
        likelihood = (basis * np.maximum(eigenvalues, 0)) @ basis.T
        definite = False
    return np.linalg.inv(np.linalg.cholesky(likelihood + prior)), definite


def _mean_covariances(
    chains: Chains, freqs: np.ndarray, segment: tuple[Block, list[tuple[KeptDraw, KeptDraw]]]
) -> Covariances:
    """A block's covariances, averaged over the pairs of draws in one segment."""
    block, pairs = segment
    of_pair = partial(block.covariances, chains.data, chains.layout, freqs)
    total = of_pair(pairs[0])
    for pair in pairs[1:]:
        total = Covariances(*map(np.add, total, of_pair(pair)))
    return Covariances(*(matrix / len(pairs) for matrix in total))


def _freq_root(
    block: Block,
    freqs: np.ndarray,
    n_copies: np.ndarray,
    prior_size: np.ndarray,
    missing: np.ndarray,
) -> np.ndarray:
    """R, by Louis's identity: the complete information less ``missing``, plus the prior's."""
    states = block.states[block.later]
    if not len(states):  # the frequencies are fixed, and every matrix is empty
        return missing
    row = block.row[block.later]
    same_locus = row == row[:, None]
    # One gene copy has the information diag(p) - p p' on the logits of its locus.
    of_one_copy = [
        np.diag(p) - np.outer(p, p) * same_locus + _JITTER * np.eye(len(p)) for p in freqs[states].T
    ]

    def information_of(copies: np.ndarray) -> np.ndarray:
        return linalg.block_diag(*map(np.multiply, of_one_copy, copies[states].T))

    root, _ = inverse_root(information_of(n_copies) - missing, information_of(prior_size))
    return root


def _others(by_segment: np.ndarray) -> np.ndarray:
    """For each segment, the mean of the other segments."""
    return (by_segment.sum(0) - by_segment) / (len(by_segment) - 1)


def _eliminate(
    data: ModelData,
    block: Block,
    covariances: Covariances,
    record: Record,
    point: AscentPoint,
    rng: np.random.Generator,
    draws: int,
) -> Eliminated:
    """Eliminate one block, whose ``covariances`` have a first axis of segments."""
    n_populations = data.n_populations
    tau = Coordinates.of(data).tau.start
    later_states = block.states[block.later]
    freqs = np.exp(point.log_freqs)
    prior = frequencies.prior_table(data, point.eta)
    prior_size = frequencies.totals(data, prior)

    def by_logit(tables: np.ndarray) -> np.ndarray:
        """[n, states, K] -> [n, the block's logits]"""
        return tables[:, later_states].swapaxes(1, 2).reshape(len(tables), -1)

    def by_state(logits: np.ndarray) -> np.ndarray:
        """Changes in the logits [logits, n] as changes in the log frequencies [states, K, n]."""
        n = logits.shape[1]
        changes = np.zeros((len(block.states), n_populations, n))
        changes[block.later] = logits.reshape(n_populations, len(later_states), n).swapaxes(0, 1)
        # d log p_h = d logit_h - sum_h' p_h' d logit_h'
        starts_locus = ~block.later
        means = np.add.reduceat(
            freqs[block.states, :, None] * changes, np.flatnonzero(starts_locus)
        )
        return changes - means[np.cumsum(starts_locus) - 1]

    def by_position(tilts: np.ndarray) -> np.ndarray:
        """[tilts, ...] -> [positions, statistics, K - 1, ...]"""
        n_positions = len(block.positions)
        n_statistics = len(tilts) // n_positions // (n_populations - 1)
        shape = (n_statistics, n_populations - 1, n_positions, *tilts.shape[1:])
        return np.moveaxis(tilts.reshape(shape), 2, 0)

    missing = covariances.freqs.mean(0, dtype=float)
    root = _freq_root(block, freqs, frequencies.totals(data, record.copies), prior_size, missing)

    # Tau's score has ancestry summed out, so the covariances hold only what it does through
    # admixture. Its direct effects were recorded apart.
    covariances.freqs_population[..., tau] += by_logit(record.freqs_by_tau)
    r_b = root @ covariances.freqs_population  # [segments, logits, coordinates]
    r_g = root @ by_logit(record.freq_gradient + prior - prior_size * freqs).T  # [logits, batches]
    c_r = covariances.tilts_freqs @ root.T.astype(np.float32)  # C R': [segments, tilts, logits]
    mean_r_b = r_b.mean(0)

    # D + C R' R B
    response = by_position((covariances.tilts_population + c_r @ _others(r_b)).mean(0))
    if record.tilts_by_tau is not None:
        response[..., tau] += record.tilts_by_tau.mean(0)[block.positions]

    # C R' R C', within each statistic at each position
    products = [
        by_position(one) @ by_position(rest).mT for one, rest in zip(c_r, _others(c_r), strict=True)
    ]
    lost = np.stack(products, axis=-1)

    to_log_freqs = by_state(root.T)  # R', in log frequencies
    normals = rng.standard_normal((len(root), draws))
    return Eliminated(
        information=(r_b.mT @ _others(r_b)).mean(0),
        gradient=r_g.T @ mean_r_b,
        step=to_log_freqs @ r_g.mean(1),
        carried=np.tensordot(to_log_freqs, mean_r_b, 1),
        variance=(to_log_freqs**2).sum(-1),
        noise=np.tensordot(to_log_freqs, normals, 1).astype(np.float32),
        response=response,
        shift=by_position(c_r.mean(0) @ r_g),
        lost=(lost + lost.swapaxes(2, 3)) / 2,
    )


def _joined(blocks: list[Block], by_block: list[Eliminated]) -> Eliminated:
    """The whole genome's, with states and positions in their own order."""
    state_order = np.argsort(np.concatenate([block.states for block in blocks]))
    position_order = np.argsort(np.concatenate([block.positions for block in blocks]))
    # Each field of this is a tuple, with an array for each block.
    parts = Eliminated(*zip(*by_block, strict=True))  # type: ignore[arg-type]
    return Eliminated(
        information=np.sum(parts.information, 0),
        gradient=np.sum(parts.gradient, 0),
        step=np.concatenate(parts.step)[state_order],
        carried=np.concatenate(parts.carried)[state_order],
        variance=np.concatenate(parts.variance)[state_order],
        noise=np.concatenate(parts.noise)[state_order],
        response=np.concatenate(parts.response)[position_order],
        shift=np.concatenate(parts.shift)[position_order],
        lost=np.concatenate(parts.lost)[position_order],
    )
