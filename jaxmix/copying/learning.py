"""Learning the calibration from the study: first for the whole genome, and then block by block.

Each step is Newton's, with the scores' outer products for the information and a normal prior. A
small study therefore keeps the prior's values, and a large one corrects each block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.copying.calibration import (
    BLOCK_WINDOWS,
    UNLINKED_MORGANS,
    Agreement,
    Blocks,
    Cells,
    Mixture,
    agreement,
    n_parameters,
    split_parameters,
)
from jaxmix.data.dense import pair_members

# The priors. A parameter's centre in a block is its value in the whole genome.
_USUAL_POWER = 0.7
_USUAL_LOOKALIKE = 0.03  # M(a, c) / M(a, a)
_FIXED = 1e-4


class _Spreads(NamedTuple):
    """Standard deviations, on the scales of the parameters."""

    power: float
    offset: float
    lookalike: float


_GENOME_SPREADS = _Spreads(power=0.5, offset=0.5, lookalike=1.5)
_BLOCK_SPREADS = _Spreads(power=_FIXED, offset=0.1, lookalike=1.0)

_GENOME_STEPS = 8
_BLOCK_STEPS = 3
_LONGEST_STEP = 1.0

_FIRST_TAU = 8.0
_TAU_LIMITS = (1.0, 100.0)
_PRIOR_CHANGES = 3  # of ancestry; their weight keeps a small study's tau near the first
_PRIOR_TRACTS = 4  # the weight of everybody's mean in a person's admixture
_LEAST_SHARE = 1e-3


class Calibration(NamedTuple):
    """What was learnt of the whole genome."""

    parameters: np.ndarray
    tau: float

    @property
    def power(self) -> float:
        power, _, _ = split_parameters(self.parameters)
        return float(power)

    @property
    def looks_like(self) -> np.ndarray:
        """M, [ancestries, panels], with rows that add up to 1."""
        _, _, looks_like = split_parameters(self.parameters)
        return looks_like


def _by_parameter(n_populations: int, power: float, offset: float, lookalike: float) -> np.ndarray:
    matrix = np.where(np.eye(n_populations, dtype=bool), offset, lookalike)
    return np.append(power, matrix)


def shares_of(posterior: np.ndarray, n_populations: int) -> np.ndarray:
    """From pairs [windows, pairs, people] to half the copies, [windows, populations, people]."""
    return pair_members(n_populations).mean(axis=0).T @ posterior


class Tile(NamedTuple):
    """Some people on one chromosome."""

    n_people: int
    cells: Callable[[], Cells]  # they are read again for each pass, and not held


class Chromosome:
    """The tiles of one chromosome, and rough estimates of their people's admixture on it."""

    def __init__(
        self, tiles: Sequence[Tile], morgans: np.ndarray, n_blocks: int, n_populations: int
    ) -> None:
        """``n_blocks`` counts the padding, and ``morgans`` does not."""
        self.tiles = tiles
        self.n_windows = len(morgans)
        self.n_blocks = n_blocks
        self.n_populations = n_populations
        self.length = float(morgans[morgans < UNLINKED_MORGANS].sum())
        self.admixture = [
            np.full((n_populations, tile.n_people), 1 / n_populations) for tile in tiles
        ]
        # The changes of ancestry that the last pass found, and those that a tau of 1 would give.
        self.changes = np.zeros(2)

    def passes(self, parameters: np.ndarray, tau: float) -> Iterator[tuple[Cells, Agreement]]:
        """Each tile's results, without padding. Once all are taken, the admixture is updated."""
        blocks = Blocks.of(np.broadcast_to(parameters, (self.n_blocks, parameters.shape[-1])))
        means = []
        self.changes = np.zeros(2)
        for tile, admixture in zip(self.tiles, self.admixture, strict=True):
            cells = tile.cells()
            n_lanes = len(cells.haploid)
            padded = np.pad(admixture, ((0, 0), (0, n_lanes - tile.n_people)), mode="edge")
            mixture = Mixture(*jax.device_put((padded.astype(np.float32), np.float32(tau))))
            found = jax.device_get(agreement(blocks, cells, mixture))

            real = np.s_[: self.n_windows, ..., : tile.n_people]
            found = found._replace(posterior=found.posterior[real], emissions=found.emissions[real])
            means.append(shares_of(found.posterior, self.n_populations).mean(axis=0))
            would_change = self.length * (1 - (admixture**2).sum(axis=0))
            self.changes += [found.changes[: tile.n_people].sum(), would_change.sum()]
            unpadded = {name: getattr(cells, name)[real] for name in ("relative", "best", "called")}
            yield cells._replace(**unpadded), found
        self._update(means, tau)

    def _update(self, means: list[np.ndarray], tau: float) -> None:
        overall = np.maximum(np.hstack(means).mean(axis=1, keepdims=True), _LEAST_SHARE)
        overall /= overall.sum()
        n_tracts = 2 + tau * self.length  # as many independent draws as two gametes are worth
        weight = n_tracts / (n_tracts + _PRIOR_TRACTS)
        self.admixture = [weight * mean + (1 - weight) * overall for mean in means]

    def score(self, parameters: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Each block's score and information, over all the tiles."""
        size = n_parameters(self.n_populations)
        score = np.zeros((self.n_blocks, size))
        information = np.zeros((self.n_blocks, size, size))
        for _, found in self.passes(parameters, tau):
            score += found.score
            information += found.information
        return score, information


def _newton_step(
    deviation: np.ndarray, score: np.ndarray, information: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """The new deviation from the prior's centre. Leading axes are problems side by side."""
    precision = spreads**-2.0
    gradient = score - precision * deviation
    step = np.linalg.solve(information + np.diag(precision), gradient[..., None])[..., 0]
    return deviation + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def learn_genome(sample: Sequence[Chromosome]) -> Calibration:
    """From a sample of the study's people and chromosomes."""
    n_populations = sample[0].n_populations
    centre = _by_parameter(n_populations, np.log(_USUAL_POWER), 0, np.log(_USUAL_LOOKALIKE))
    spreads = _by_parameter(n_populations, *_GENOME_SPREADS)
    deviation = np.zeros_like(centre)
    tau = _FIRST_TAU
    for step in range(_GENOME_STEPS + 1):
        parts = [chromosome.score(centre + deviation, tau) for chromosome in sample]
        if step == 0:  # this pass only finds each person's admixture
            continue
        score, information = (np.concatenate(sums).sum(axis=0) for sums in zip(*parts, strict=True))
        deviation = _newton_step(deviation, score, information, spreads)

        seen, at_tau_of_1 = np.sum([chromosome.changes for chromosome in sample], axis=0)
        tau = (seen + _PRIOR_CHANGES) / (at_tau_of_1 + _PRIOR_CHANGES / _FIRST_TAU)
        tau = float(np.clip(tau, *_TAU_LIMITS))
    return Calibration(centre + deviation, tau)


def learn_blocks(chromosome: Chromosome, genome: Calibration) -> np.ndarray:
    """The parameters [blocks, parameters] of one chromosome, from all its people."""
    spreads = _by_parameter(chromosome.n_populations, *_BLOCK_SPREADS)
    deviation = np.zeros((chromosome.n_blocks, len(spreads)))
    n_real = -(-chromosome.n_windows // BLOCK_WINDOWS)
    is_offset = _by_parameter(chromosome.n_populations, 0, 1, 0) == 1

    chromosome.score(genome.parameters, genome.tau)  # only to find each person's admixture
    for _ in range(_BLOCK_STEPS):
        score, information = chromosome.score(genome.parameters + deviation, genome.tau)
        deviation = _newton_step(deviation, score, information, spreads)
        # A bias in all blocks at once would pass for admixture, and could grow without check.
        deviation[:n_real, is_offset] -= deviation[:n_real, is_offset].mean(axis=0)
    return genome.parameters + deviation
