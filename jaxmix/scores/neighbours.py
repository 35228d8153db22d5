"""The steps of a group's scores between neighbouring loci, beside what the model expects of them.

People are independent given a draw of the parameters. So at a draw the variance of a step of the
summed score g is the sum of each person's own squared step. The score U is the posterior mean of g,
and its step has that variance less the posterior variance of g's. ``roughness`` has their use.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.tiles import Sums, Tile, map_tiles
from jaxmix.inference import devices
from jaxmix.inference.observers import Observation, Recorded, observe
from jaxmix.models.data import ModelData
from jaxmix.models.room import values_for
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.ancestry import (
    OF_ONE_GROUP,
    AncestryScan,
    ScanDefinition,
    gametes_of,
    mean_score,
    scans_of,
)
from jaxmix.scores.positions import scan_positions
from jaxmix.scores.roughness import Roughness, Steps

DRAWS = 32  # their Monte Carlo error is then a small part of the steps' own variance
_FEWEST_DRAWS = 8

_CLOSE_CM = 2.0  # markers with a wider median gap hold too little LD to matter
_LEAST_GAP_CM = 0.01  # a shorter step is mostly rounding
_FEWEST_STEPS = 200
_BLOCK_CM = 20.0  # steps in different blocks are nearly independent

# A true locus makes steps too. So those within so many arrivals of ancestry of such a z are left out.
_PEAK_Z = 4.0
_PEAK_ARRIVALS = 2.0


def _tile_steps(tile: Tile) -> Sums:
    """The groups' steps to each row from the one before, and the sums of their people's squares."""
    gametes = gametes_of(tile, smoothed(tile))
    by_gamete = [g.weight * jnp.stack(g.posterior[1:], axis=1) for g in gametes]
    shares = sum(by_gamete[1:], by_gamete[0])  # [rows, K - 1, people]
    steps = jnp.diff(shares, axis=0, prepend=shares[:1])
    in_group = tile.by_person  # 0 or 1, [groups, people]
    summed = jnp.einsum("rkp,gp->rgk", steps, in_group)
    squares = jnp.einsum("rkmp,gp->rgkm", steps[:, :, None] * steps[:, None], in_group)
    return Sums(loci=(summed, squares))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NeighbourSteps:
    """An observer of the steps, whose values at the first locus of a chromosome mean nothing."""

    groups: Array  # [people, groups]
    every: ClassVar[int] = 1

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        steps, squares = map_tiles(_tile_steps, data.layout, values.parameters, self.groups).loci
        return Observation({"steps": steps, "own_squares": squares})


def _may_hold_ld(study: Study) -> bool:
    """Whether the steps can tell of LD.

    Without the dispersion model they would tell of wrong frequencies as well, which no one factor
    mends. A dense study has an allowance of its own.
    """
    gaps_cm = 100 * study.loci.morgans[np.isfinite(study.loci.morgans)]
    if study.dense is not None or study.freqs.kind != "historic" or len(gaps_cm) < _FEWEST_STEPS:
        return False
    return bool(np.median(gaps_cm) < _CLOSE_CM)


def roughness_of_groups(
    study: Study, data: ModelData, scan: AncestryScan, recorded: Recorded, draws: Sequence[Values]
) -> dict[ScanDefinition, Roughness]:
    """For those scans of one group that are too rough. ``draws`` are on the host."""
    scans, group_weights = scans_of(study)
    numbers = [n for n, definition in enumerate(scans) if definition.table in OF_ONE_GROUP]
    if not numbers or len(draws) < _FEWEST_DRAWS or not _may_hold_ld(study):
        return {}

    observer = NeighbourSteps(data.by_person(group_weights[:, numbers]))
    steps, own_squares = _observed(observer, data, draws, len(study.loci))
    is_locus = scan_positions(study.genotypes.markers, scan.grid_cm).n_markers.to_numpy() > 0
    tau = float(np.mean([values.tau for values in draws]))
    gaps_cm = 100 * study.loci.morgans
    has_step = np.isfinite(gaps_cm) & (gaps_cm >= _LEAST_GAP_CM)

    found = {}
    for group, number in enumerate(numbers):
        at_positions = mean_score(recorded, number, len(is_locus))
        score = moments.Score(*(part[is_locus] for part in at_positions))
        usable = has_step & ~_near_peaks(study, score, tau)
        if usable.sum() < _FEWEST_STEPS:
            continue
        blocks = _blocks(study)[usable]
        summed = _by_block(steps[:, usable, group], own_squares[usable, group], blocks)
        if (roughness := Roughness.of(summed, score)) is not None:
            found[scans[number]] = roughness
    return found


def _observed(
    observer: NeighbourSteps, data: ModelData, draws: Sequence[Values], n_loci: int
) -> tuple[np.ndarray, np.ndarray]:
    """The steps [draws, loci, groups, K - 1], and the mean over draws of people's own squares."""
    key = data.whole(np.zeros(2, np.uint32))
    seen = [
        devices.to_host(observe(observer, data, values_for(data, values).placed(data), key, 0).sums)
        for values in draws
    ]
    steps = np.stack([sums["steps"][:n_loci] for sums in seen])
    return steps, np.mean([sums["own_squares"][:n_loci] for sums in seen], axis=0)


def _near_peaks(study: Study, score: moments.Score, tau: float) -> np.ndarray:
    loci = study.loci
    with np.errstate(invalid="ignore", divide="ignore"):
        z = moments.along(score, contrasts.with_first(len(study.populations))).z
    is_high = (np.abs(z) > _PEAK_Z).any(axis=1)
    reach_cm = _PEAK_ARRIVALS * np.where(loci.is_x, 200, 100) / tau
    near = np.zeros(len(loci), bool)
    for high in np.flatnonzero(is_high):
        near |= (loci.chrom == loci.chrom[high]) & (np.abs(loci.cm - loci.cm[high]) < reach_cm)
    return near


def _blocks(study: Study) -> np.ndarray:
    """The number of each locus's block."""
    loci = study.loci
    starts = np.isinf(loci.morgans)
    starts[1:] |= np.diff(loci.cm // _BLOCK_CM) != 0
    return np.cumsum(starts)


def _by_block(steps: np.ndarray, own_squares: np.ndarray, blocks: np.ndarray) -> Steps:
    """From one group's ``steps`` [draws, steps, K - 1] and their ``own_squares``."""
    n_draws = len(steps)
    mean = steps.mean(axis=0)
    about_mean = steps - mean
    posterior_variance = np.einsum("dsk,dsm->skm", about_mean, about_mean) / (n_draws - 1)
    seen = mean[:, :, None] * mean[:, None] - posterior_variance / n_draws
    expected = own_squares - posterior_variance

    # Each step gets about the same weight, or the few widest gaps would decide.
    sizes = np.trace(own_squares, axis1=1, axis2=2)[:, None, None]
    weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    _, firsts = np.unique(blocks, return_index=True)
    return Steps(*(np.add.reduceat(weights * x, firsts) for x in (seen, expected)))
