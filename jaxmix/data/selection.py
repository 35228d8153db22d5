"""Choosing, from dense data, markers that tell ancestries apart and are free of LD within one.

Markers are ranked (0 is the best), shortlisted, and then taken from the best down.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.linkage import LinkageTest, standardised
from jaxmix.data.markers import Markers, chromosome_starts
from jaxmix.data.sites import runs

SELECT_MODES = ("auto", "on", "off")

# The defaults for a chosen marker.
MIN_CM = 0.5  # its distance from any other
MIN_DELTA = 0.25  # its difference in frequency between some two ancestries
MAX_R2 = 0.05  # its LD with any other, within an ancestry
MIN_CALL_RATE = 0.9  # the share of people in whom it is called

DENSE_MARKERS = 100  # fewer loci are never dense
DENSE_CM = 0.3  # more are dense if their median gap is below this
LD_WINDOW_CM = 3.0  # LD is looked for within this distance
# The study's calls are read only for the best few markers in each stretch of the least spacing.
CANDIDATES_A_STRETCH = 6

NOT_THINNED = (
    "The markers are dense and were not thinned. LD within an ancestry inflates tau and makes "
    "false peaks; unless you know that there is none, use --select on."
)

_COMMON_WITHIN = 0.45  # a common marker's mean frequency is this near a half
_DELTA_QUANTILE = 0.9  # so that a close pair of ancestries keeps a tenth of the common markers
_PCA_MARKERS = 3000  # about this many, evenly spread, give the principal components
_BLOCK_MARKERS = 1000  # are held as floats at a time


@dataclass(frozen=True)
class Selection:
    """The user's settings; see ``read_study``."""

    mode: str = "auto"
    min_cm: float = MIN_CM
    min_delta: float | None = None
    max_r2: float = MAX_R2
    min_call_rate: float = MIN_CALL_RATE
    max_markers: int | None = None

    def __post_init__(self) -> None:
        one_of("--select", self.mode, SELECT_MODES)
        number("--min-cm", self.min_cm, 0, ends="[)")
        number("--max-r2", self.max_r2, 0, 1, ends="[]")
        number("--min-call-rate", self.min_call_rate, 0, 1, ends="[]")
        if self.min_delta is not None:
            number("--min-delta", self.min_delta, 0, 1, ends="[]")
        if self.max_markers is not None:
            whole_number("--max-markers", self.max_markers, 1)

    @property
    def is_tuned(self) -> bool:
        """Whether any setting but the mode differs from its default."""
        return self != Selection(self.mode)

    def applies(self, markers: Markers, hand_made: bool) -> bool:
        """Whether to choose among these markers. ``hand_made`` ones are thinned only on request."""
        if self.mode != "auto":
            return self.mode == "on"
        return self.is_tuned or (is_dense(markers) and not hand_made)


def is_dense(markers: Markers) -> bool:
    gaps_cm = markers.loci.morgans * 100
    return len(gaps_cm) >= DENSE_MARKERS and bool(np.median(gaps_cm) < DENSE_CM)


def _ranks(score: np.ndarray) -> np.ndarray:
    """0 for the highest. Rounding keeps ties, which go by position, whichever allele is counted."""
    best_first = np.argsort(-np.round(score, 9), kind="stable")
    rank = np.empty(len(score))
    rank[best_first] = np.arange(len(score))
    return rank


def rank_by_freqs(freqs: np.ndarray, min_delta: float | None) -> tuple[np.ndarray, float]:
    """Each marker's best rank for any pair of populations, and the least difference asked of one.

    ``freqs`` are [markers, populations]. The rank is infinite where no pair differs by enough.
    Ranks, not scores, are pooled, so that a close pair gets its share of markers. With no
    ``min_delta`` a pair needs ``MIN_DELTA``, or less if that would leave it too few.
    """
    if freqs.shape[1] == 1:
        return _ranks(freqs[:, 0] * (1 - freqs[:, 0])), 0.0
    common = np.abs(freqs.mean(axis=1) - 0.5) < _COMMON_WITHIN
    best = np.full(len(freqs), np.inf)
    thresholds = []
    for first, second in combinations(freqs.T, 2):
        delta = np.round(np.abs(first - second), 9)
        threshold = min_delta
        if threshold is None:
            common_deltas = delta[common] if common.any() else delta
            threshold = min(MIN_DELTA, float(np.quantile(common_deltas, _DELTA_QUANTILE)))
        thresholds.append(threshold)
        # Hoggart's f = delta^2 / (4 p (1 - p)), where p is the mean of the two frequencies.
        middle = (first + second) / 2
        information = delta**2 / np.maximum(4 * middle * (1 - middle), 1e-12)
        rank = np.where(delta >= threshold, _ranks(information), np.inf)
        best = np.minimum(best, rank)
    return best, min(thresholds)


def principal_components(copies: np.ndarray, count: int) -> np.ndarray:
    """The leading components of ``copies`` [markers, people], as unit columns [people, count]."""
    step = max(len(copies) // _PCA_MARKERS, 1)
    rows = standardised(copies[::step])
    n_markers, n_people = rows.shape
    # Decompose the smaller of the two Gram matrices. Eigenvalues come in increasing order.
    if count > 0 and n_markers < n_people:
        axes = rows.T @ np.linalg.eigh(rows @ rows.T).eigenvectors[:, -count:]
    else:
        axes = np.linalg.eigh(rows.T @ rows).eigenvectors[:, ::-1][:, :count]
    return axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-12)


def rank_by_structure(copies: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """With no frequencies: ranks by the share of a marker's variance that ``axes`` explain."""
    explained = []
    for start in range(0, len(copies), _BLOCK_MARKERS):
        correlations = standardised(copies[start : start + _BLOCK_MARKERS]) @ axes
        explained.append(np.square(correlations).sum(axis=1))
    return _ranks(np.round(np.concatenate(explained), 5))  # float32 holds little more


def shortlist(markers: Markers, rank: np.ndarray, min_cm: float) -> np.ndarray:
    """Marks the best few of each stretch of ``min_cm``."""
    if min_cm == 0:
        return np.isfinite(rank)
    starts = chromosome_starts(markers.chrom)
    starts[1:] |= np.diff(np.floor(markers.cm / min_cm)) != 0
    stretch = np.cumsum(starts)
    # Sorting by stretch and then by rank leaves each stretch where it was, with its best first.
    order = np.lexsort((rank, stretch))
    place_in_stretch = np.arange(len(rank)) - np.searchsorted(stretch, stretch)
    listed = np.zeros(len(rank), bool)
    listed[order] = place_in_stretch < CANDIDATES_A_STRETCH
    return listed & np.isfinite(rank)


def _distance_to_neighbour(positions: list[float], slot: int, position: float) -> float:
    """From ``position`` to the nearer of the sorted ``positions`` on either side of ``slot``."""
    neighbours = positions[max(slot - 1, 0) : slot + 1]
    return min([abs(other - position) for other in neighbours]) if neighbours else np.inf


def thin(
    markers: Markers, rank: np.ndarray, linkage: LinkageTest, selection: Selection
) -> dict[str, np.ndarray]:
    """Take markers from the best down, unless near or in LD with one that is already taken.

    Returns a mask of the rest for each of those two reasons.
    """
    near = np.zeros(len(markers), bool)
    linked = np.zeros(len(markers), bool)
    for run in runs(markers.chrom):
        cm = markers.cm[run].tolist()
        in_linkage = linkage(run)
        taken: list[int] = []  # in order along the chromosome
        taken_cm: list[float] = []
        for j in np.argsort(rank[run], kind="stable").tolist():
            slot = bisect_left(taken, j)
            if _distance_to_neighbour(taken_cm, slot, cm[j]) < selection.min_cm - 1e-9:
                near[run.start + j] = True
                continue
            window_start = bisect_left(taken_cm, cm[j] - LD_WINDOW_CM)
            window_stop = bisect_left(taken_cm, cm[j] + LD_WINDOW_CM)
            others = taken[window_start:window_stop]
            if others and selection.max_r2 < 1 and in_linkage(j, others):
                linked[run.start + j] = True
                continue
            taken.insert(slot, j)
            taken_cm.insert(slot, cm[j])
    return {"near a more informative marker": near, "in LD within an ancestry": linked}


def surplus(markers: Markers, rank: np.ndarray, most: int) -> np.ndarray:
    """Marks the markers to drop so that ``most`` remain: those nearest to a better one go first."""
    gap_to_better = np.full(len(markers), np.inf)
    for run in runs(markers.chrom):
        better_cm: list[float] = []
        best_first = run.start + np.argsort(rank[run], kind="stable")
        for j in best_first.tolist():
            slot = bisect_left(better_cm, markers.cm[j])
            gap_to_better[j] = _distance_to_neighbour(better_cm, slot, markers.cm[j])
            better_cm.insert(slot, markers.cm[j])
    loneliest_first = np.lexsort((rank, -np.round(gap_to_better, 7)))
    dropped = np.ones(len(markers), bool)
    dropped[loneliest_first[:most]] = False
    return dropped
