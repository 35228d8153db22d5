"""A file's list of markers to the list that ``Markers`` promises: placed, sorted and unique."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxmix.data.errors import InputError
from jaxmix.data.markers import Markers, chromosome_starts
from jaxmix.data.provenance import Log

UNPLACED = "0"  # PLINK's chromosome for a marker that has none

# The chromosomes that the model has no place for, under the reason for dropping their markers.
NOT_MODELLED = {
    "on the Y or mitochondrial": ["Y", "MT"],
    "pseudoautosomal": ["XY", "PAR1", "PAR2"],
}


def natural_order(label: str) -> list[tuple[float, str]]:
    """A key that sorts 1, 2, ..., 10, ..., X."""
    tokens = re.findall(r"\d+|\D", label)
    return [(float(token) if token.isdecimal() else math.inf, token) for token in tokens]


def chromosome_numbers(chrom: np.ndarray) -> np.ndarray:
    """For each entry, its chromosome's rank in natural order."""
    labels = sorted(set(chrom.tolist()), key=natural_order)
    rank = {label: i for i, label in enumerate(labels)}
    return np.array([rank[label] for label in chrom.tolist()], dtype=np.int64)


def runs(chrom: np.ndarray) -> list[slice]:
    """The stretch of each chromosome in a sorted list."""
    edges = [*np.flatnonzero(chromosome_starts(chrom)).tolist(), len(chrom)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


@dataclass
class Sites:
    """The markers of a file that are still in the running. Dropping one logs its reason.

    A marker's *place* is its position in this list, which changes as others are dropped.
    """

    path: str
    markers: Markers
    index: np.ndarray  # each one's position in the file
    log: Log

    def __len__(self) -> int:
        return len(self.index)

    def take(self, places: np.ndarray) -> None:
        self.markers = self.markers.take(places)
        self.index = self.index[places]

    def drop(self, reasons: dict[str, np.ndarray]) -> np.ndarray:
        """Drop each marker for the first reason that marks it. Returns the places of the rest."""
        left = np.ones(len(self), bool)
        for reason, holds in reasons.items():
            self.log.drop("marker", reason, self.markers.names[holds & left])
            left &= ~holds
        if not left.any():
            raise InputError(
                f"no marker is left (dropped: {self.log.dropped_markers()})", self.path
            )
        places = np.flatnonzero(left)
        if not left.all():
            self.take(places)
        return places

    def sort(self) -> None:
        """Drop what has no place in the model, sort the rest, and settle duplicates."""
        markers = self.markers
        placed_by_cm_alone = (
            markers.bp is not None and not markers.bp.any() and (markers.cm > 0).any()
        )
        if placed_by_cm_alone:
            self.markers = replace(markers, bp=None)
        self._drop_unmodelled()
        self._sort_by_position()
        self._drop_repeated_positions()
        self._rename_repeated_names()

    def _drop_unmodelled(self) -> None:
        markers = self.markers
        present = set(markers.chrom.tolist())
        reasons = {
            reason: np.isin(markers.chrom, labels)
            for reason, labels in NOT_MODELLED.items()
            if present.intersection(labels)
        }
        unplaced = markers.chrom == UNPLACED
        if markers.bp is not None:
            unplaced |= markers.bp <= 0
        self.drop(reasons | {"no position": unplaced})

    def _sort_by_position(self) -> None:
        markers = self.markers
        position = markers.cm if markers.bp is None else markers.bp
        order = np.lexsort((position, chromosome_numbers(markers.chrom)))
        if (np.diff(order) < 0).any():
            self.log.note("The markers were sorted by chromosome and position.")
            self.take(order)

    def _drop_repeated_positions(self) -> None:
        markers = self.markers
        if markers.bp is None:
            return
        same_bp = np.concatenate([[False], np.diff(markers.bp) == 0])
        repeated = same_bp & ~chromosome_starts(markers.chrom)
        site = np.cumsum(~repeated)
        # In the records of a split multi-allelic site, "REF" also counts the other records'
        # alleles, so none of them can be kept.
        alleles = markers.alleles
        split_sites = [
            site[j] for j in np.flatnonzero(repeated) if set(alleles[j]) != set(alleles[j - 1])
        ]
        self.drop(
            {
                "several variants at one position": np.isin(site, split_sites),
                "duplicate of another marker": repeated,
            }
        )

    def _rename_repeated_names(self) -> None:
        markers = self.markers
        names = markers.names.tolist()
        if len(set(names)) == len(names):
            return
        counts = Counter(names)
        repeated = [j for j, name in enumerate(names) if counts[name] > 1]
        for j in repeated:
            position = j + 1 if markers.bp is None else markers.bp[j]
            names[j] = f"{names[j]}@{markers.chrom[j]}:{position}"
        self.markers = replace(markers, names=np.array(names, dtype=object))
        example = names[repeated[0]]
        self.log.warn(
            f"{len(repeated):,} markers share an ID, so their positions were added, as in {example}."
        )
