"""Whether genetic positions rise at a rate that some species could have.

Whole chromosomes range from about 0.05 cM a Mb (conifers) through 1 (mammals) and 30 (bees) to 600
(yeast), so a rate alone proves little. But nearly all are between 30 and 1,000 cM long, and a wrong
unit or column upsets both the rate and the length.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.provenance import Log

CM_PER_BP = 1e-6  # 1 cM a Mb, which is assumed wherever no map reaches
CM_PER_MORGAN = 100.0

_LEAST_TELLING_SPAN = 5e6  # base pairs; a shorter stretch may just be a cold spot
_MOST_MORGANS_A_MB = 0.05  # positions in Morgans rise more slowly than this,
_MOST_MORGANS = 10  # and by less than this along a chromosome
_LEAST_CM_A_MB = 0.001  # a map that is slower throughout holds no positions
_MOST_CM_A_MB = 800
# A chromosome is doubtful, or impossible, if it exceeds both this length in cM and this rate.
_DOUBTFUL_CM, _DOUBTFUL_CM_A_MB = 1200, 10
_IMPOSSIBLE_CM, _IMPOSSIBLE_CM_A_MB = 2000, 50
_MOST_RATE_RATIO = 2.5  # between chromosomes whose rates are alike


class MapPoints(NamedTuple):
    """The known positions of one chromosome, in increasing order."""

    bp: np.ndarray
    cm: np.ndarray


class _Extent(NamedTuple):
    """The genetic and physical lengths of one chromosome, or of several together."""

    cm: float
    bp: float

    @classmethod
    def of(cls, *chromosomes: MapPoints) -> _Extent:
        return cls(
            cm=sum(float(points.cm[-1]) - float(points.cm[0]) for points in chromosomes),
            bp=sum(float(points.bp[-1]) - float(points.bp[0]) for points in chromosomes),
        )

    @property
    def rate(self) -> float:
        """In cM a Mb."""
        return self.cm / max(self.bp, 1) / CM_PER_BP

    @property
    def is_slow(self) -> bool:
        return self.bp >= _LEAST_TELLING_SPAN and self.rate < _MOST_MORGANS_A_MB

    @property
    def is_impossibly_long(self) -> bool:
        return self.cm > _IMPOSSIBLE_CM and self.rate > _IMPOSSIBLE_CM_A_MB

    @property
    def is_doubtfully_fast(self) -> bool:
        is_long = self.cm > _DOUBTFUL_CM and self.rate > _DOUBTFUL_CM_A_MB
        return is_long or self.rate > _MOST_CM_A_MB

    def __str__(self) -> str:
        return (
            f"{_figure(self.cm)} cM in {_figure(self.bp / 1e6)} Mb ({_figure(self.rate)} cM a Mb)"
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def _without_flat_ends(points: MapPoints) -> MapPoints:
    rises = np.flatnonzero(points.cm[1:] > points.cm[:-1])
    rising = slice(rises[0], rises[-1] + 2) if len(rises) else slice(1)
    return MapPoints(points.bp[rising], points.cm[rising])


def chromosomes_in_morgans(points: Mapping[str, MapPoints], path: str, log: Log) -> set[str]:
    """Of chromosomes whose unit no heading gives, those that rise too slowly to be in cM."""
    rising = {label: _without_flat_ends(chromosome) for label, chromosome in points.items()}
    extents = {label: _Extent.of(chromosome) for label, chromosome in rising.items()}
    labels = [label for label, extent in extents.items() if extent.cm < _MOST_MORGANS]
    rates_in_cm = [extent.rate for extent in extents.values() if extent.cm >= _MOST_MORGANS]
    if rates_in_cm:
        # Beside chromosomes in cM, a slow one is in Morgans only if that makes it like them.
        usual = float(np.median(rates_in_cm)) / CM_PER_MORGAN
        labels = [
            label
            for label in labels
            if extents[label].is_slow
            and usual / _MOST_RATE_RATIO < extents[label].rate < usual * _MOST_RATE_RATIO
        ]
    together = _Extent.of(*(rising[label] for label in labels))
    if not together.is_slow or together.rate * CM_PER_MORGAN < _LEAST_CM_A_MB:
        return set()
    which = f" of chromosome {some(labels)}" if rates_in_cm else ""
    log.warn(
        f"{path}: the genetic positions{which} come to {together.rate:.2g} a Mb, so they are read "
        "as Morgans. If they are cM, give a map with the header: chromosome position cM."
    )
    return set(labels)


def scaled_to_cm(points: Mapping[str, MapPoints], in_morgans: set[str]) -> dict[str, MapPoints]:
    return {
        label: MapPoints(bp, cm * CM_PER_MORGAN if label in in_morgans else cm)
        for label, (bp, cm) in points.items()
    }


def _why_so_long(points: MapPoints) -> str:
    rate = _Extent.of(points).rate
    if rate > 1e8:  # a copy of the base pairs gives 1e6, and a swap about the square of that
        return "the columns of cM and base pairs seem to be swapped"
    if rate > _MOST_CM_A_MB:
        return "the column of cM seems to hold physical positions"
    return "the positions seem to be cM that were multiplied by 100, as if they were Morgans"


def check_scale(points: Mapping[str, MapPoints], path: str, mend: str, log: Log) -> None:
    """Refuse chromosomes that no species has, with the advice ``mend``, and warn of doubtful ones."""
    extents = {label: _Extent.of(chromosome) for label, chromosome in points.items()}
    for label, extent in extents.items():
        if extent.is_impossibly_long:
            cause = f"chromosome {label} has {extent}, which no species has"
            raise InputError(f"{cause}: {_why_so_long(points[label])}; {mend}", path)
    together = _Extent.of(*points.values())
    if together.is_slow and together.rate < _LEAST_CM_A_MB:
        cause = f"the genetic positions hardly rise, with {together}"
        raise InputError(f"{cause}: their column may hold rates, not cumulative cM; {mend}", path)

    slow = [
        label for label, extent in extents.items() if extent.is_slow and extent.cm < _MOST_MORGANS
    ]
    fast = [label for label, extent in extents.items() if extent.is_doubtfully_fast]
    doubts = [
        (slow, "few", "If the positions are Morgans, multiply them by 100"),
        (fast, "many", "Check that the positions are cM and base pairs"),
    ]
    for labels, amount, advice in doubts:
        if labels:
            others = f", and so it is with {some(labels[1:])}" if labels[1:] else ""
            log.warn(
                f"{path}: chromosome {labels[0]} has {extents[labels[0]]}, which is implausibly "
                f"{amount}{others}. {advice}."
            )
