"""The null law of a combined scan, from null scans of each cohort that are combined in the same way."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry import Positions
from jaxmix.association.meta.contribution import Contribution
from jaxmix.association.meta.correlation import morgans_of
from jaxmix.association.meta.grid import chromosomes_of
from jaxmix.association.null_genome import Family, family_of

_N_DRAWS = 512
_NEARLY = 0.05  # outcomes whose tests differ by less in number and in roughness share a null law


class NullLaw(NamedTuple):
    family: Family
    spread: float  # the sd of the log of the mean z^2, from one null scan to another


class NullLaws:
    """Those of a meta-analysis's outcomes."""

    def __init__(self, grid: Positions, seed: int) -> None:
        self._grid = grid
        self._seed = seed
        self._made: dict[Hashable, NullLaw] = {}

    def of(self, parts: Sequence[Contribution]) -> NullLaw:
        n_tests = np.count_nonzero(sum(part.information for part in parts))
        key = (
            tuple(part.cohort.name for part in parts),
            round(np.log(n_tests) / _NEARLY),
            round(np.log(_roughness(parts)) / _NEARLY),
        )
        if key not in self._made:
            self._made[key] = self._simulated(parts)
        return self._made[key]

    def _simulated(self, parts: Sequence[Contribution]) -> NullLaw:
        rng = np.random.default_rng(self._seed)
        chromosomes = [
            _null_z(parts, chrom, run, rng) for chrom, run in chromosomes_of(self._grid).items()
        ]
        squares = sum(np.square(draws).sum(axis=(1, 2)) for draws in chromosomes)
        return NullLaw(family_of(chromosomes, rng), float(np.log(squares).std()))


def _roughness(parts: Sequence[Contribution]) -> float:
    """How far z travels along the genome, as a mean over the cohorts by their information."""
    lengths = []
    for part in parts:
        positions = part.cohort.positions
        is_linked = positions.chrom[1:] == positions.chrom[:-1]
        morgans = np.where(is_linked, np.diff(morgans_of(positions)), np.inf)
        lengths.append(1 + np.sqrt(np.maximum(1 - part.correlation.at(morgans), 0)).sum())
    return float(np.average(lengths, weights=[part.information.sum() for part in parts]))


def _null_z(
    parts: Sequence[Contribution], chrom: str, run: slice, rng: np.random.Generator
) -> np.ndarray:
    """On one chromosome, which is this ``run`` of the grid: [draws, tests, 1]."""
    total = np.zeros((*parts[0].information[run].shape, _N_DRAWS), np.float32)
    # The scores are scaled, since an outcome's own units could be beyond single precision.
    unit = max(part.own_information.max() for part in parts)
    for part in parts:
        has_test = part.information[run] > 0
        if not has_test.any():
            continue
        positions = part.cohort.positions
        own_run = chromosomes_of(positions)[chrom]
        z = part.correlation.draws(morgans_of(positions)[own_run], _N_DRAWS, rng)
        sd = np.sqrt(part.own_information[own_run] / unit).astype(np.float32)
        scores = part.interpolation.within(run, own_run).scores(sd[..., None] * z)
        total += has_test[..., None] * scores
    tested = total[total.any(axis=-1)]
    tested /= np.sqrt(np.mean(tested**2, axis=1, keepdims=True))
    return np.ascontiguousarray(tested.T)[..., None]
