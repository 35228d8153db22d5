"""Choosing the rows to keep, so that they lie some way apart on the genetic map."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxmix.data.genetic_map import GeneticMap
from jaxmix.data.karyotype import PLINK_CODES
from jaxmix.data.map_scale import CM_PER_BP, MapPoints

_ROUNDING = 0.015  # rows may fall short of the spacing by this share, as their cM are rounded


class Thinning:
    """Goes along one chromosome, and keeps each row that is far enough from the last one kept."""

    def __init__(self, spacing_cm: float) -> None:
        self._least_gap = spacing_cm * (1 - _ROUNDING)
        self._start = -math.inf
        self._end = -math.inf

    def keeps(self, start_cm: float, end_cm: float) -> bool:
        # Either edge will do, so a wide window is always kept, and never stands for its neighbours.
        if start_cm - self._start < self._least_gap and end_cm - self._end < self._least_gap:
            return False
        self._start = start_cm
        self._end = end_cm
        return True


@dataclass(frozen=True)
class Grid:
    """The spacing that is wanted, and the map for files that have no genetic positions."""

    spacing_cm: float
    genetic_map: GeneticMap | None

    @cached_property
    def _map_in_floats(self) -> GeneticMap | None:
        """``np.interp`` would otherwise convert a whole chromosome's points for every row."""
        if self.genetic_map is None:
            return None
        points = {
            label: MapPoints(bp.astype(float), np.ascontiguousarray(cm))
            for label, (bp, cm) in self.genetic_map.points.items()
        }
        return replace(self.genetic_map, points=points)

    def cm(self, chrom: str, bp: np.ndarray) -> np.ndarray:
        """By the map; or at 1 cM a Mb, if there is none for this chromosome."""
        genetic_map = self._map_in_floats
        if genetic_map is not None:
            for label in (chrom, PLINK_CODES.get(chrom, chrom)):
                if label in genetic_map.points:
                    return genetic_map.cm(label, bp)
        return bp * CM_PER_BP

    def kept(self, start_cm: np.ndarray, end_cm: np.ndarray) -> np.ndarray:
        """The places of the rows to keep, among those of one chromosome in order."""
        thinning = Thinning(self.spacing_cm)
        return np.flatnonzero(list(map(thinning.keeps, start_cm.tolist(), end_cm.tolist())))
