"""What the tests of alleles look at. A unit is a marker or a locus; its classes are sets of the locus's states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from jaxmix.data import Genotypes, Study
from jaxmix.hmm.patterns import table_codes
from jaxmix.scores.means import state_labels

RARE = 0.01
_WIDTHS = (2, 8)  # units up to each of these widths share a program, and so do all wider ones
_EM_STEPS = 50
_sample_freqs: WeakKeyDictionary[Genotypes, np.ndarray] = WeakKeyDictionary()


class Unit(NamedTuple):
    locus: int
    name: str
    label: np.ndarray  # the class of each state of the locus
    classes: Sequence[str]
    freq: np.ndarray  # of each class
    width: int  # room for the classes; it depends only on the markers, so studies of one panel share a program

    @property
    def varies(self) -> bool:
        return bool(1e-9 < self.freq.max() < 1 - 1e-9)

    def free(self, rare: float = RARE) -> np.ndarray:
        """The classes that get a parameter in a joint test. The rare ones join the commonest, which is the baseline."""
        order = np.argsort(-self.freq, kind="stable")
        return order[1 : max(2, np.count_nonzero(self.freq > rare))]


def sample_freqs(genotypes: Genotypes) -> np.ndarray:
    """Each state's frequency in the whole sample, whatever its ancestry; by EM for haplotypes."""
    if genotypes not in _sample_freqs:
        _sample_freqs[genotypes] = np.concatenate(
            [_locus_freqs(genotypes, j) for j in range(len(genotypes.markers.loci))]
        )
    return _sample_freqs[genotypes]


def _locus_freqs(genotypes: Genotypes, j: int) -> np.ndarray:
    loci = genotypes.markers.loci
    own, size = slice(loci.first_marker[j], loci.first_marker[j] + loci.n_markers[j]), loci.n_states[j]
    calls = genotypes.calls[:, own]
    if loci.n_markers[j] == 1:
        counts = np.bincount(calls[calls >= 0], minlength=size).astype(float)
        return counts / max(counts.sum(), 1)
    (codes,), patterns = table_codes([(j, calls, genotypes.markers.n_alleles[own], 0)], genotypes.phased)
    people, freq = np.bincount(codes, minlength=len(patterns.start) - 1), np.ones(size)
    for _ in range(_EM_STEPS):
        weight = np.append(freq, 1)[patterns.rows].prod(1)
        weight *= (people / np.bincount(patterns.pattern, weight))[patterns.pattern]
        counts = np.bincount(patterns.rows.ravel() + 1, weight.repeat(2), size + 1)[1:]
        freq = counts / max(counts.sum(), 1) + 1e-100
    return freq


def marker_units(study: Study) -> list[Unit]:
    """Every marker, with its alleles as classes."""
    markers, loci, units = study.genotypes.markers, study.loci, []
    for j, freq in enumerate(np.split(sample_freqs(study.genotypes), loci.offsets[1:-1])):
        own = range(loci.first_marker[j], loci.first_marker[j] + loci.n_markers[j])
        labels = np.unravel_index(np.arange(len(freq)), markers.n_alleles[own])
        for m, label in zip(own, labels, strict=True):
            alleles = markers.alleles[m]
            units.append(Unit(j, markers.names[m], label, alleles, np.bincount(label, freq), len(alleles)))
    return units


def locus_units(study: Study, freqs: np.ndarray, most: int, rare: float = RARE) -> list[Unit]:
    """Every locus, with its states as classes. Those rare by ``freqs``, or beyond the ``most``, become "others"."""
    loci, names, units = study.loci, state_labels(study.genotypes.markers), []
    for j, (first, freq) in enumerate(zip(loci.offsets, np.split(freqs, loci.offsets[1:-1]), strict=False)):
        size = len(freq)
        n_kept = max(1, min(int((freq > rare).sum()), most - 1))
        if n_kept >= size - 1:
            label, classes = np.arange(size), names[first : first + size]
        else:
            kept = np.sort(np.argsort(-freq, kind="stable")[:n_kept])
            label, classes = np.full(size, n_kept), [*(names[first + s] for s in kept), "others"]
            label[kept] = np.arange(n_kept)
        units.append(Unit(j, loci.names[j], label, classes, np.bincount(label, freq), min(size, most)))
    return units


def batches(widths: Sequence[int]) -> list[np.ndarray]:
    """The indices of units of like width, so that a few wide ones cost the SNPs nothing."""
    kind = np.searchsorted(_WIDTHS, widths)
    return [np.flatnonzero(kind == own) for own in np.unique(kind)]


def batched(units: Sequence[Unit]) -> list[list[Unit]]:
    return [[units[i] for i in own] for own in batches([unit.width for unit in units])]


def width_of(units: Sequence[Unit]) -> int:
    return max(2, *(unit.width for unit in units))


def free_classes(units: Sequence[Unit], width: int, rare: float = RARE) -> np.ndarray:
    """bool [units, width]: see ``Unit.free``."""
    free = np.zeros((len(units), width), bool)
    for row, unit in zip(free, units, strict=True):
        row[unit.free(rare)] = True
    return free


def class_rows(units: Sequence[Unit]) -> pd.DataFrame:
    """A row for each class of each unit. Rows that only pad a batch to its width have no ``allele``."""
    width = width_of(units)
    return pd.DataFrame(
        [
            (unit.locus, unit.name, *((unit.classes[s], unit.freq[s]) if s < len(unit.classes) else (None, np.nan)))
            for unit in units
            for s in range(width)
        ],
        columns=["locus", "marker", "allele", "frequency"],
    )


def placed(study: Study, pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of batches, whose ``locus`` is an index, in the order of the map with locus, chrom, cm first."""
    table, loci = pd.concat(pieces, ignore_index=True), study.loci
    order = table.locus
    if "marker" in table:
        order = pd.Index(study.genotypes.markers.names).get_indexer(table.marker)
    table = table.iloc[np.argsort(np.asarray(order), kind="stable")].reset_index(drop=True)
    j = table.pop("locus").to_numpy()
    return pd.DataFrame({"locus": loci.names[j], "chrom": loci.chrom[j], "cm": loci.cm[j]}).join(table)
