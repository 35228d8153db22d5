"""Choosing, from dense data, markers that are informative for ancestry and free of LD within an ancestry."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.markers import Markers
from jaxmix.data.sites import runs

SELECT_MODES = ("auto", "on", "off")
MIN_CM, MIN_DELTA, MAX_R2, MIN_CALL_RATE = 0.5, 0.25, 0.05, 0.9
DENSE_CM, DENSE_MARKERS = 0.3, 100
LD_WINDOW_CM = 3.0
# The study's calls are read only for the best few markers in each stretch of the least spacing.
CANDIDATES_A_STRETCH = 6
NOT_THINNED = (
    "The markers are dense and were not thinned. LD within an ancestry inflates tau and makes false peaks; "
    "unless you know that there is none, use --select on."
)

# The square of a correlation among n people must exceed this over n to be more than chance (p = 0.005).
_CHANCE = 7.9

# For a stretch of markers, a test of whether one of them is in LD with any of some others, all numbered within it.
LinkageTest = Callable[[slice], Callable[[int, list[int]], bool]]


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
        number("--max-r2", self.max_r2, 0, 1, "[]")
        number("--min-call-rate", self.min_call_rate, 0, 1, "[]")
        if self.min_delta is not None:
            number("--min-delta", self.min_delta, 0, 1, "[]")
        if self.max_markers is not None:
            whole_number("--max-markers", self.max_markers, 1)

    @property
    def is_tuned(self) -> bool:
        return self != Selection(self.mode)

    def applies(self, markers: Markers, hand_made: bool) -> bool:
        if self.mode != "auto":
            return self.mode == "on"
        return self.is_tuned or (is_dense(markers) and not hand_made)


def is_dense(markers: Markers) -> bool:
    gaps = markers.loci.morgans * 100
    return len(gaps) >= DENSE_MARKERS and bool(np.median(gaps) < DENSE_CM)


def ranks(score: np.ndarray) -> np.ndarray:
    """0 for the highest. Rounding keeps ties, which go by position, whichever allele was counted."""
    rank = np.empty(len(score))
    rank[np.argsort(-np.round(score, 9), kind="stable")] = np.arange(len(score))
    return rank


def rank_by_freqs(freqs: np.ndarray, min_delta: float | None) -> tuple[np.ndarray, float]:
    """Each marker's best rank for telling a pair of populations apart; infinite if it tells none apart well enough.

    Ranks, not scores, are pooled, so that a close pair gets its share of markers. With no ``min_delta`` a pair needs
    ``MIN_DELTA``, or less if that would leave it under a tenth of the markers. Returns also the least that was used.
    """
    best, least = np.full(len(freqs), np.inf), []
    if freqs.shape[1] == 1:
        return ranks(freqs[:, 0] * (1 - freqs[:, 0])), 0.0
    common = np.abs(freqs.mean(axis=1) - 0.5) < 0.45
    for a, b in combinations(freqs.T, 2):
        delta, middle = np.round(np.abs(a - b), 9), (a + b) / 2
        usual = min(MIN_DELTA, float(np.quantile(delta[common] if common.any() else delta, 0.9)))
        least.append(usual if min_delta is None else min_delta)
        information = delta**2 / np.maximum(4 * middle * (1 - middle), 1e-12)  # Hoggart's f
        best = np.minimum(best, np.where(delta >= least[-1], ranks(information), np.inf))
    return best, min(least)


def rank_by_structure(copies: np.ndarray, n_populations: int) -> tuple[np.ndarray, np.ndarray]:
    """With no frequencies: ranks by how well the study's leading principal components predict each marker.

    Returns also those components, [people, n_populations - 1].
    """
    rows = standardised(copies[:: max(len(copies) // 3000, 1)])
    if n_populations > 1 and len(rows) < rows.shape[1]:
        axes = rows.T @ np.linalg.eigh(rows @ rows.T)[1][:, -(n_populations - 1) :]
    else:
        axes = np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, : n_populations - 1]
    axes = axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-12)
    blocks = (standardised(copies[start : start + 1000]) for start in range(0, len(copies), 1000))
    return ranks(np.round(np.concatenate([np.square(block @ axes).sum(axis=1) for block in blocks]), 5)), axes


def shortlist(markers: Markers, rank: np.ndarray, min_cm: float) -> np.ndarray:
    """Marks the best few of each stretch."""
    if min_cm == 0:
        return np.isfinite(rank)
    edges = (np.diff(np.floor(markers.cm / min_cm)) != 0) | (markers.chrom[1:] != markers.chrom[:-1])
    stretch = np.concatenate([[0], np.cumsum(edges)])
    listed = np.zeros(len(rank), bool)
    listed[np.lexsort((rank, stretch))] = (
        np.arange(len(rank)) - np.searchsorted(stretch, stretch) < CANDIDATES_A_STRETCH
    )
    return listed & np.isfinite(rank)


def centred(copies: np.ndarray) -> np.ndarray:
    """Copies [markers, people] less each marker's mean; 0 where missing."""
    called, values = copies >= 0, np.maximum(copies, 0).astype(np.float32)
    values -= (values.sum(axis=1) / np.maximum(called.sum(axis=1), 1))[:, None].astype(np.float32)
    return values * called


def standardised(copies: np.ndarray) -> np.ndarray:
    values = centred(copies)
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-6)


def linkage_in_panel(copies: Callable[[slice], Sequence[np.ndarray]], max_r2: float) -> LinkageTest:
    """LD in any one of the reference populations, whose ``copies`` are [markers, people]."""

    def within(part: slice) -> Callable[[int, list[int]], bool]:
        groups = [(standardised(own), max(max_r2, _CHANCE / own.shape[1])) for own in copies(part)]
        return lambda j, others: any(np.square(rows[others] @ rows[j]).max() > limit + 1e-5 for rows, limit in groups)

    return within


def linkage_beyond_admixture(copies: np.ndarray, freqs: np.ndarray, shares: np.ndarray, max_r2: float) -> LinkageTest:
    """LD in the study, less what its mixture of populations makes between close markers (Grote 2007, eq. 5)."""
    loadings = (freqs - (freqs @ shares)[:, None]) * np.sqrt(2 * shares)
    limit = max(max_r2, _CHANCE / copies.shape[1])

    def within(part: slice) -> Callable[[int, list[int]], bool]:
        rows = standardised(copies[part])
        own = loadings[part] / np.maximum(centred(copies[part]).std(axis=1), 0.05)[:, None]
        return lambda j, others: np.square(rows[others] @ rows[j] - own[others] @ own[j]).max() > limit

    return within


def linkage_in_study(copies: np.ndarray, axes: np.ndarray, max_r2: float) -> LinkageTest:
    """LD in the study given its principal components. Some admixture LD is in it, so the limit is more lenient."""
    limit = max(np.sqrt(max_r2), _CHANCE / copies.shape[1])

    def within(part: slice) -> Callable[[int, list[int]], bool]:
        rows = standardised(copies[part])
        rows = rows - (rows @ axes) @ axes.T
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)
        return lambda j, others: np.square(rows[others] @ rows[j]).max() > limit + 1e-5

    return within


def thin(markers: Markers, rank: np.ndarray, linkage: LinkageTest, selection: Selection) -> dict[str, np.ndarray]:
    """Take markers from the best down, unless near or in LD with one already taken. Marks the rest, by reason."""
    near, linked = np.zeros(len(markers), bool), np.zeros(len(markers), bool)
    for part in runs(markers.chrom):
        cm, in_linkage = markers.cm[part].tolist(), linkage(part)
        taken: list[int] = []
        at: list[float] = []
        for j in np.argsort(rank[part], kind="stable").tolist():
            slot = bisect_left(taken, j)
            if any(abs(other - cm[j]) < selection.min_cm - 1e-9 for other in at[max(slot - 1, 0) : slot + 1]):
                near[part.start + j] = True
                continue
            others = taken[bisect_left(at, cm[j] - LD_WINDOW_CM) : bisect_left(at, cm[j] + LD_WINDOW_CM)]
            if others and selection.max_r2 < 1 and in_linkage(j, others):
                linked[part.start + j] = True
                continue
            taken.insert(slot, j)
            at.insert(slot, cm[j])
    return {"near a more informative marker": near, "in LD within an ancestry": linked}


def surplus(markers: Markers, rank: np.ndarray, most: int) -> np.ndarray:
    """Marks the markers to leave so that ``most`` remain: those with the nearest better neighbour go first."""
    gap = np.full(len(markers), np.inf)
    for part in runs(markers.chrom):
        at: list[float] = []
        for j in (part.start + np.argsort(rank[part], kind="stable")).tolist():
            slot = bisect_left(at, markers.cm[j])
            gap[j] = min((abs(other - markers.cm[j]) for other in at[max(slot - 1, 0) : slot + 1]), default=np.inf)
            at.insert(slot, markers.cm[j])
    left = np.ones(len(markers), bool)
    left[np.lexsort((rank, -np.round(gap, 7)))[:most]] = False
    return left
