"""A file's list of markers to the list that ``Markers`` promises: placed, sorted and unique."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxmix.data.errors import InputError
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log

_PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
_NOT_MODELLED = {"Y": "on the Y or mitochondrial", "MT": "on the Y or mitochondrial"} | dict.fromkeys(
    ("XY", "PAR1", "PAR2"), "pseudoautosomal"
)


def name_sex_chromosomes(chrom: np.ndarray) -> np.ndarray:
    """Read 23 to 26 as PLINK's codes for a human, unless the other labels show a species with more autosomes."""
    labels = set(chrom.tolist())
    many = any(label.isdecimal() and int(label) > 26 for label in labels) or {"23", "24", "X"} <= labels
    if many or not labels & set(_PLINK_CODES):
        return chrom
    return np.array([_PLINK_CODES.get(label, label) for label in chrom.tolist()], dtype=object)


def natural_order(label: str) -> list[tuple[int, str]]:
    """A key that sorts 1, 2, ..., 10, ..., X."""
    return [(int(part), part) if part.isdecimal() else (2**63, part) for part in re.findall(r"\d+|\D", label)]


def chromosome_numbers(chrom: np.ndarray) -> np.ndarray:
    place = {label: i for i, label in enumerate(sorted(set(chrom.tolist()), key=natural_order))}
    return np.array([place[label] for label in chrom.tolist()], dtype=np.int64)


def runs(chrom: np.ndarray) -> list[slice]:
    """The stretch of each chromosome in a sorted list."""
    edges = [0, *(np.flatnonzero(chrom[1:] != chrom[:-1]) + 1).tolist(), len(chrom)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


@dataclass
class Sites:
    """The markers that are still in the running, each with its number in the file."""

    path: str
    markers: Markers
    index: np.ndarray
    log: Log

    def __len__(self) -> int:
        return len(self.index)

    def take(self, places: np.ndarray) -> None:
        self.markers, self.index = self.markers.take(places), self.index[places]

    def drop(self, reasons: dict[str, np.ndarray]) -> np.ndarray:
        """Drop each marker for the first reason that holds of it. Returns the places of those that are left."""
        left = np.ones(len(self), bool)
        for reason, holds in reasons.items():
            self.log.drop("marker", reason, self.markers.names[holds & left])
            left &= ~holds
        if not left.any():
            raise InputError(f"no marker is left (dropped: {self.log.dropped_markers()})", self.path)
        if not left.all():
            self.take(np.flatnonzero(left))
        return np.flatnonzero(left)

    def sort(self) -> None:
        """Drop what has no place in the model, sort the rest, and settle duplicates."""
        markers = self.markers
        reasons: dict[str, np.ndarray] = {}
        for label in set(markers.chrom.tolist()) & set(_NOT_MODELLED):
            reasons[_NOT_MODELLED[label]] = reasons.get(_NOT_MODELLED[label], False) | (markers.chrom == label)
        if markers.bp is not None and not markers.bp.any() and (markers.cm > 0).any():
            self.markers = markers = replace(markers, bp=None)
        unplaced = (markers.chrom == "0") | (False if markers.bp is None else markers.bp <= 0)
        self.drop(dict(sorted(reasons.items())) | {"no position": unplaced})
        markers = self.markers
        order = np.lexsort((markers.cm if markers.bp is None else markers.bp, chromosome_numbers(markers.chrom)))
        if (np.diff(order) < 0).any():
            self.log.note("The markers were sorted by chromosome and position.")
            self.take(order)
        self._drop_repeated_positions()
        self._rename_repeated_names()

    def _drop_repeated_positions(self) -> None:
        markers = self.markers
        if markers.bp is None:
            return
        again = np.concatenate([[False], (np.diff(markers.bp) == 0) & (markers.chrom[1:] == markers.chrom[:-1])])
        site = np.cumsum(~again)
        # In the records of a split multi-allelic site, "REF" also counts the other records' alleles.
        split = [site[j] for j in np.flatnonzero(again) if set(markers.alleles[j]) != set(markers.alleles[j - 1])]
        self.drop({"several variants at one position": np.isin(site, split), "duplicate of another marker": again})

    def _rename_repeated_names(self) -> None:
        markers = self.markers
        names = markers.names.tolist()
        if len(set(names)) == len(names):
            return
        counts = Counter(names)
        repeated = [j for j, name in enumerate(names) if counts[name] > 1]
        for j in repeated:
            names[j] = f"{names[j]}@{markers.chrom[j]}:{j + 1 if markers.bp is None else markers.bp[j]}"
        self.markers = replace(markers, names=np.array(names, dtype=object))
        self.log.warn(
            f"{len(repeated):,} markers share an ID, so their positions were added, as in {names[repeated[0]]}."
        )
