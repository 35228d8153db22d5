"""One list of loci for all the cohorts, and carrying a cohort's scores to it.

Loci are placed by base pairs if every cohort has them, since genetic maps differ, and else by cM.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.ancestry import Positions
from jaxmix.association.meta.correlation import Correlation, morgans_of
from jaxmix.data.sites import natural_order, runs
from jaxmix.scores.peaks import bridge_weight

_SAME_CM = 0.1  # loci that are nearer than this have the same ancestry, near enough
_CM_DECIMALS = 4  # places that agree to so many are the same
_CM_FOR_A_BP = 1e-6  # the usual rate, for where no map gives one
# By default a gap is so many times a cohort's median spacing, but within this range of cM.
_SPACINGS_IN_A_GAP = 10
_GAP_CM = (5.0, 20.0)


def places_of(positions: Positions) -> np.ndarray:
    """What loci are matched by."""
    return positions.cm.round(_CM_DECIMALS) if positions.bp is None else positions.bp


def chromosomes_of(positions: Positions) -> dict[str, slice]:
    return {str(positions.chrom[run.start]): run for run in runs(positions.chrom)}


def common_grid(cohorts: Sequence[Positions]) -> Positions:
    """The loci of the first cohort, and those of each other that are not next to an earlier one."""
    by_chromosome: dict[str, pd.DataFrame] = {}
    for positions in cohorts:
        loci = pd.DataFrame(
            {
                "locus": positions.names,
                "chrom": positions.chrom,
                "cm": positions.cm,
                "place": places_of(positions),
            }
        )
        for chrom, run in chromosomes_of(positions).items():
            earlier = by_chromosome.get(chrom)
            by_chromosome[chrom] = loci[run] if earlier is None else _merged(earlier, loci[run])
    grid = pd.concat([by_chromosome[chrom] for chrom in sorted(by_chromosome, key=natural_order)])

    has_bp = cohorts[0].bp is not None
    # Names that are only row numbers mean different loci in different cohorts.
    by_place = grid["chrom"] + ":" + grid["place"].astype(str) + ("" if has_bp else "cM")
    names = grid["locus"].where(~grid["locus"].duplicated(keep=False), by_place)
    bp = grid["place"].to_numpy() if has_bp else None
    return Positions(names.to_numpy(str), grid["chrom"].to_numpy(str), grid["cm"].to_numpy(), bp)


def _merged(earlier: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Of one chromosome. The ``added`` keep their own cM, unless they are of another map."""
    together = pd.concat([earlier, added]).sort_values(["place", "cm"])
    if not together["cm"].round(_CM_DECIMALS).is_monotonic_increasing:
        added = added.assign(cm=_on_the_map_of(earlier, added))
    nearest = _nearest(earlier["cm"].to_numpy(), added["cm"].to_numpy())
    is_apart = np.abs(earlier["cm"].to_numpy()[nearest] - added["cm"]) >= _SAME_CM
    is_new = is_apart & ~added["place"].isin(earlier["place"])
    return pd.concat([earlier, added[is_new]]).sort_values("place")


def _on_the_map_of(earlier: pd.DataFrame, added: pd.DataFrame) -> np.ndarray:
    """Beyond the ends of that map, the added loci go on at their own mean rate."""
    place = added["place"].to_numpy(float)
    rate = np.ptp(added["cm"]) / np.ptp(place) if len(place) > 1 else _CM_FOR_A_BP
    beyond = place - np.clip(place, earlier["place"].iloc[0], earlier["place"].iloc[-1])
    return np.interp(place, earlier["place"], earlier["cm"]) + rate * beyond


def _nearest(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)


def usual_gap_cm(positions: Positions) -> float:
    """Neighbours that are further apart than this have a gap between them."""
    spacings = np.diff(positions.cm)[positions.chrom[1:] == positions.chrom[:-1]]
    if not len(spacings):
        return _GAP_CM[1]
    return float(np.clip(_SPACINGS_IN_A_GAP * np.median(spacings), *_GAP_CM))


class Interpolation(NamedTuple):
    """For each locus of the grid, a cohort's loci on either side of it.

    The expected ancestry between two loci is a weighted sum of theirs, and so is the score. The two
    are one locus if the cohort has that very place. Both weights are 0 where it has nothing to say.
    """

    left: np.ndarray
    right: np.ndarray
    left_weight: np.ndarray
    right_weight: np.ndarray
    morgans: np.ndarray  # between the two

    @classmethod
    def of(
        cls, own: Positions, grid: Positions, generations: float, gap_cm: float
    ) -> Interpolation:
        left = np.zeros(len(grid.cm), int)
        right = np.zeros(len(grid.cm), int)
        is_covered = np.zeros(len(grid.cm), bool)
        own_places = places_of(own)
        grid_places = places_of(grid)
        own_chromosomes = chromosomes_of(own)
        for chrom, run in chromosomes_of(grid).items():
            if chrom in own_chromosomes:
                flanks = _flanks(own, own_chromosomes[chrom], grid_places[run], gap_cm)
                left[run], right[run], is_covered[run] = flanks

        is_between = is_covered & (left != right)
        width = np.where(is_between, own_places[right] - own_places[left], 1)
        along = is_between * (grid_places - own_places[left]) / width
        morgans = morgans_of(own)[right] - morgans_of(own)[left]
        # Where the map is flat, the small constant leaves the weights in proportion to the places.
        decay = generations * morgans + 1e-9
        left_weight = is_covered * bridge_weight(along * decay, (1 - along) * decay)
        right_weight = is_covered * bridge_weight((1 - along) * decay, along * decay)
        return cls(left, right, left_weight, right_weight, morgans)

    @property
    def is_covered(self) -> np.ndarray:
        return self.left_weight > 0

    def within(self, run: slice, own_run: slice) -> Interpolation:
        """For one chromosome of the grid, from the cohort's loci of that chromosome alone."""
        part = Interpolation(*(field[run] for field in self))
        return part._replace(left=part.left - own_run.start, right=part.right - own_run.start)

    def scores(self, scores: np.ndarray) -> np.ndarray:
        """From [own loci, ...] to [loci of the grid, ...]."""
        other_axes = tuple(range(1, scores.ndim))
        left_weight = np.expand_dims(self.left_weight.astype(scores.dtype), other_axes)
        right_weight = np.expand_dims(self.right_weight.astype(scores.dtype), other_axes)
        return left_weight * scores[self.left] + right_weight * scores[self.right]

    def information(self, information: np.ndarray, correlation: Correlation) -> np.ndarray:
        """The variance of ``scores``, [loci, K]. It is 0 unless both sides have a test.

        It is less than the mean of the two informations, since the two scores are not one.
        """
        from_left = self.left_weight[:, None] * np.sqrt(information[self.left])
        from_right = self.right_weight[:, None] * np.sqrt(information[self.right])
        covariance = correlation.at(self.morgans)[:, None] * from_left * from_right
        has_both = (information[self.left] > 0) & (information[self.right] > 0)
        return has_both * (from_left**2 + from_right**2 + 2 * covariance)


def _flanks(
    own: Positions, own_run: slice, places: np.ndarray, gap_cm: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On one chromosome: the cohort's loci before and after each place, and whether they serve."""
    own_places = places_of(own)[own_run]
    own_cm = own.cm[own_run]
    before = np.searchsorted(own_places, places, "right") - 1
    after = np.searchsorted(own_places, places, "left")
    is_inside = (before >= 0) & (after < len(own_places))
    before = np.maximum(before, 0)
    after = np.minimum(after, len(own_places) - 1)
    is_bridged = is_inside & (own_cm[after] - own_cm[before] <= gap_cm)

    # A locus at the end of a stretch may have been left off the grid for one just outside it.
    nearest = _nearest(own_places, places)
    reach = _SAME_CM if own.bp is None else _SAME_CM / _CM_FOR_A_BP
    is_beside = np.abs(own_places[nearest] - places) < reach
    before = np.where(is_bridged, before, nearest)
    after = np.where(is_bridged, after, nearest)
    return own_run.start + before, own_run.start + after, is_bridged | is_beside
