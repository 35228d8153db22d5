"""Finding the pairs whose residuals are more alike than those of unrelated people can be."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from jaxmix.data import InputError
from jaxmix.kinship.absorption import unabsorbed
from jaxmix.kinship.pairs import LEAST_OF_THIRD_DEGREE, Entries, Kinship
from jaxmix.kinship.residuals import Residuals, residuals_of
from jaxmix.kinship.tiles import Tile, products_on_host, upper_tiles

FEWEST_MARKERS = 100
FEWEST_PEOPLE = 20  # from whom to learn the allele frequencies, and the noise

_FALSE_PAIRS_IN_A_STUDY = 0.002  # expected, were the noise normal

# Noise is measured within groups of like admixture: those whose main ancestry has a like share.
_SHARE_BINS = 5
_FEWEST_IN_A_GROUP = 30
_MOST_IN_A_GROUP = 200
_MEDIAN_OF_HALF_NORMAL = 0.6745

# Relatives are alike along much of the genome. Strangers who are alike by a few long tracts of one
# ancestry, as the first generations after admixture can be, fail a t test over its stretches.
_STRETCHES = 64
_LEAST_T = 3.5

_MOST_PAIRS_A_PERSON = 100
_CALLS_AT_ONCE = 4_000_000


class TooManyPairs(InputError):
    """So many people are alike that they cannot be relatives."""

    CAUSE = (
        f"people have on average over {2 * _MOST_PAIRS_A_PERSON} others whose genotypes are like a "
        "relative's, which suggests an ancestry that the model lacks, or a batch that differs"
    )


class Search(NamedTuple):
    kinship: Kinship
    cutoff: float  # the least kinship that is kept, for a typical pair
    excess_noise: float  # the typical noise, over that of as many unlinked markers
    n_called: np.ndarray  # each person's, of the markers that were used


# The products that NumPy works out here are small, and BLAS's threads would only spin between them.
@threadpool_limits.wrap(limits=1, user_api="blas")
def find_relatives(
    ids: np.ndarray,
    copies: np.ndarray,
    admixture: np.ndarray,
    *,
    least_kinship: float = LEAST_OF_THIRD_DEGREE,
    progress: Callable[[float], None] = lambda share_done: None,
) -> Search:
    """``copies`` are int8 [markers, people], with at least ``FEWEST_MARKERS`` and ``FEWEST_PEOPLE``."""
    residuals = residuals_of(copies, admixture)
    n_pairs = len(ids) * (len(ids) - 1) / 2
    least_z = -ndtri(_FALSE_PAIRS_IN_A_STUDY / n_pairs)
    noise = _noise(residuals, admixture)
    pairs = _related_pairs(_Judge(residuals, least_z * noise, 2 * least_kinship), progress)

    coefficient = unabsorbed(pairs, residuals.basis) / 2
    typical_noise = float(np.median(noise))
    return Search(
        kinship=Kinship.of_pairs(ids, pairs.one, pairs.other, coefficient),
        cutoff=max(least_kinship, float(least_z) * typical_noise / 2),
        excess_noise=typical_noise * residuals.n_markers**0.5,
        n_called=residuals.n_called,
    )


def _related_pairs(judge: _Judge, progress: Callable[[float], None]) -> Entries:
    found = [Entries.none()]
    n_candidates = 0
    for tile in upper_tiles(judge.residuals.values):
        candidates = judge.candidates(tile)
        n_candidates += len(candidates.value)
        if n_candidates > _MOST_PAIRS_A_PERSON * len(judge.chance):
            raise TooManyPairs(
                f"{TooManyPairs.CAUSE}; add the ancestry, or give kinship from a file"
            )
        found += judge.confirmed(candidates)
        progress(tile.share_done)
    return Entries.joined(found)


def _noise(residuals: Residuals, admixture: np.ndarray) -> np.ndarray:
    """For each person, the sd of their correlation with unrelated people of like admixture.

    With S_i the covariance of person i's residuals, a pair's variance is tr(S_i S_j). By Cauchy and
    Schwarz, its sd is then at most the geometric mean of the two people's noise.
    """
    share_bin = np.minimum(admixture.max(axis=1) * _SHARE_BINS, _SHARE_BINS - 1).astype(int)
    group = admixture.argmax(axis=1) * _SHARE_BINS + share_bin
    well_called = np.flatnonzero(2 * residuals.n_called >= np.median(residuals.n_called))
    noise = np.full(len(group), np.nan)
    for label in np.unique(group):
        members = well_called[group[well_called] == label]
        if len(members) >= _FEWEST_IN_A_GROUP:
            noise[group == label] = _noise_among(residuals, members)
    unmeasured = np.isnan(noise)
    if unmeasured.any():
        noise[unmeasured] = noise[~unmeasured].max(initial=_noise_among(residuals, well_called))
    return noise


def _noise_among(residuals: Residuals, people: np.ndarray) -> float:
    """From the median size of their correlations, which a minority of relatives hardly moves."""
    people = people[:: -(-len(people) // _MOST_IN_A_GROUP)]
    values = residuals.values[people]
    correlations = residuals.correlations(products_on_host(values, values), people, people)
    sizes = np.abs(correlations[np.triu_indices(len(people), 1)])
    of_unlinked_markers = residuals.n_markers**-0.5
    return max(float(np.median(sizes)) / _MEDIAN_OF_HALF_NORMAL, of_unlinked_markers)


class _Judge(NamedTuple):
    """Screens every pair by its correlation, and looks at the calls of the few that pass.

    With n_i calls for person i and n_ij for both, missing calls multiply a true correlation by the
    overlap n_ij / sqrt(n_i n_j), and the variance of a false one by M n_ij / (n_i n_j).
    """

    residuals: Residuals
    chance: np.ndarray  # for each person, the greatest correlation that chance would give
    least_correlation: float

    def candidates(self, tile: Tile) -> Entries:
        residuals = self.residuals
        correlations = residuals.correlations(tile.products, tile.rows, tile.columns)
        root_chance = np.sqrt(self.chance, dtype=np.float32)
        rows, columns = np.nonzero(
            correlations >= np.outer(root_chance[tile.rows], root_chance[tile.columns])
        )
        pairs = Entries(tile.rows[rows], tile.columns[columns], correlations[rows, columns])
        # This is the overlap of two people whose calls are missing independently.
        usual_overlap = self._mean_calls(pairs) / residuals.n_markers
        is_great = pairs.value >= self.least_correlation * usual_overlap
        return pairs.take(is_great & (pairs.one < pairs.other))

    def confirmed(self, candidates: Entries) -> list[Entries]:
        """The related pairs, with their correlations corrected for missing calls."""
        step = max(_CALLS_AT_ONCE // self.residuals.n_markers, 1)
        places = np.arange(len(candidates.value))
        return [
            self._confirmed(candidates.take(places[start : start + step]))
            for start in range(0, len(places), step)
        ]

    def _confirmed(self, pairs: Entries) -> Entries:
        residuals = self.residuals
        n_in_both = residuals.n_called_in_both(pairs.one, pairs.other)
        mean_calls = np.maximum(self._mean_calls(pairs), 1)
        overlap = np.maximum(n_in_both, 1) / mean_calls
        variance_ratio = overlap * residuals.n_markers / mean_calls
        chance = np.sqrt(self.chance[pairs.one] * self.chance[pairs.other] * variance_ratio)
        corrected = pairs.value / overlap

        is_related = (pairs.value >= chance) & (corrected >= self.least_correlation)
        is_related &= 2 * n_in_both >= FEWEST_MARKERS
        is_related &= self._is_spread(pairs)
        return Entries(pairs.one, pairs.other, corrected).take(is_related)

    def _mean_calls(self, pairs: Entries) -> np.ndarray:
        return np.sqrt(self.residuals.n_called[pairs.one] * self.residuals.n_called[pairs.other])

    def _is_spread(self, pairs: Entries) -> np.ndarray:
        values = self.residuals.values
        products = np.multiply(values[pairs.one], values[pairs.other], dtype=np.int16)
        starts = np.arange(_STRETCHES) * values.shape[1] // _STRETCHES
        by_stretch = np.add.reduceat(products, starts, axis=1, dtype=np.int32)
        standard_error = by_stretch.std(axis=1, ddof=1) / np.sqrt(_STRETCHES)
        return by_stretch.mean(axis=1) > _LEAST_T * standard_error
