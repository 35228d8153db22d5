"""What the tests of alleles look at.

A unit is a marker or a locus. Its classes are sets of the locus's states (alleles or haplotypes).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from jaxmix.data import Genotypes, Study
from jaxmix.hmm.patterns import table_codes
from jaxmix.scores.means import state_labels

RARE = 0.01  # a class no commoner than this is pooled, or is no parameter of a joint test
NEGLIGIBLE_FREQ = 1e-9  # nobody has such a class
_WIDTHS = (2, 8)  # units up to each of these widths share a program, and so do all wider ones
_EM_STEPS = 50

# Several tests ask for a study's frequencies, and more than once.
_sample_freqs: WeakKeyDictionary[Genotypes, np.ndarray] = WeakKeyDictionary()


class Unit(NamedTuple):
    locus: int
    name: str
    label: np.ndarray  # the class of each state of the locus
    classes: Sequence[str]  # their names
    freq: np.ndarray  # of each class
    # Room for the classes. It depends only on the markers, so studies of one panel share a program.
    width: int

    @property
    def varies(self) -> bool:
        return bool(NEGLIGIBLE_FREQ < self.freq.max() < 1 - NEGLIGIBLE_FREQ)

    def free(self, rare: float = RARE) -> np.ndarray:
        """The classes that get a parameter in a joint test.

        The commonest is the baseline, and the rare ones join it; but the next commonest never does.
        """
        commonest_first = np.argsort(-self.freq, kind="stable")
        n_common = np.count_nonzero(self.freq > rare)
        return commonest_first[1 : max(2, n_common)]


def sample_freqs(genotypes: Genotypes) -> np.ndarray:
    """Each state's frequency in the whole sample, whatever its ancestry."""
    if genotypes not in _sample_freqs:
        n_loci = len(genotypes.markers.loci)
        by_locus = [_locus_freqs(genotypes, locus) for locus in range(n_loci)]
        _sample_freqs[genotypes] = np.concatenate(by_locus)
    return _sample_freqs[genotypes]


def _locus_freqs(genotypes: Genotypes, locus: int) -> np.ndarray:
    """By counting alleles, or for haplotypes by EM."""
    loci = genotypes.markers.loci
    n_states = loci.n_states[locus]
    markers = slice(loci.first_marker[locus], loci.first_marker[locus] + loci.n_markers[locus])
    calls = genotypes.calls[:, markers]
    if loci.n_markers[locus] == 1:
        counts = np.bincount(calls[calls >= 0], minlength=n_states).astype(float)
        return counts / max(counts.sum(), 1)

    # People with the same calls share a pattern, which lists the pairs of haplotypes that fit them.
    # In a pair, row -1 stands for no haplotype.
    n_alleles = genotypes.markers.n_alleles[markers]
    (pattern_of_person,), patterns = table_codes([(locus, calls, n_alleles, 0)], genotypes.phased)
    n_people = np.bincount(pattern_of_person, minlength=len(patterns.start) - 1)
    freq = np.ones(n_states)
    for _ in range(_EM_STEPS):
        # E: share each pattern's people among its pairs, in proportion to p_s p_t.
        chance = np.append(freq, 1)[patterns.rows].prod(1)
        pattern_chance = np.bincount(patterns.pattern, weights=chance)
        n_with_pair = chance * (n_people / pattern_chance)[patterns.pattern]

        # M: count the two haplotypes of each pair.
        bins = patterns.rows.ravel() + 1
        counts = np.bincount(bins, weights=n_with_pair.repeat(2), minlength=n_states + 1)[1:]
        freq = counts / max(counts.sum(), 1) + 1e-100
    return freq


def marker_units(study: Study) -> list[Unit]:
    """Every marker, with its alleles as classes."""
    markers = study.genotypes.markers
    loci = study.loci
    freqs_by_locus = np.split(sample_freqs(study.genotypes), loci.offsets[1:-1])
    units = []
    for locus, state_freqs in enumerate(freqs_by_locus):
        members = range(loci.first_marker[locus], loci.first_marker[locus] + loci.n_markers[locus])
        # For each marker, its allele in each of the locus's states.
        labels = np.unravel_index(np.arange(len(state_freqs)), markers.n_alleles[members])
        for marker, label in zip(members, labels, strict=True):
            alleles = markers.alleles[marker]
            freq = np.bincount(label, weights=state_freqs)
            units.append(Unit(locus, markers.names[marker], label, alleles, freq, len(alleles)))
    return units


def locus_units(
    study: Study,
    freqs: np.ndarray,
    most_classes: int,
    rare: float = RARE,
) -> list[Unit]:
    """Every locus, with its states as classes.

    States that are rare by ``freqs``, or for which there is no room, become the class "others".
    """
    loci = study.loci
    all_names = state_labels(study.genotypes.markers)
    units = []
    for locus in range(len(loci)):
        states = slice(loci.offsets[locus], loci.offsets[locus + 1])
        label, classes = _pooled(all_names[states], freqs[states], most_classes, rare)
        freq = np.bincount(label, weights=freqs[states])
        width = min(len(label), most_classes)
        units.append(Unit(locus, loci.names[locus], label, classes, freq, width))
    return units


def _pooled(
    names: list[str],
    freqs: np.ndarray,
    most_classes: int,
    rare: float,
) -> tuple[np.ndarray, list[str]]:
    """The class of each state of one locus, and the names of the classes."""
    n_states = len(freqs)
    n_common = int((freqs > rare).sum())
    n_kept = max(1, min(n_common, most_classes - 1))
    if n_kept >= n_states - 1:  # one state alone is no pool
        return np.arange(n_states), names

    kept = np.sort(np.argsort(-freqs, kind="stable")[:n_kept])
    label = np.full(n_states, n_kept)
    label[kept] = np.arange(n_kept)
    return label, [*(names[state] for state in kept), "others"]


def batch_indices(widths: Sequence[int]) -> list[np.ndarray]:
    """The indices of units of like width, so that a few wide ones cost the SNPs nothing."""
    batch_of_unit = np.searchsorted(_WIDTHS, widths)
    return [np.flatnonzero(batch_of_unit == batch) for batch in np.unique(batch_of_unit)]


def batched(units: Sequence[Unit]) -> list[list[Unit]]:
    """The units, in batches of like width."""
    widths = [unit.width for unit in units]
    return [[units[i] for i in members] for members in batch_indices(widths)]


def width_of(units: Sequence[Unit]) -> int:
    """The width of a batch of these units."""
    return max(2, *(unit.width for unit in units))


def free_classes(units: Sequence[Unit], width: int, rare: float = RARE) -> np.ndarray:
    """A mask [units, width] of each ``Unit.free``."""
    free = np.zeros((len(units), width), bool)
    for row, unit in zip(free, units, strict=True):
        row[unit.free(rare)] = True
    return free


def class_rows(units: Sequence[Unit]) -> pd.DataFrame:
    """A row for each class of each unit. Rows that only pad it to the width have no ``allele``."""
    width = width_of(units)
    rows: list[tuple[int, str, str | None, float]] = []
    for unit in units:
        for name, freq in zip(unit.classes, unit.freq, strict=True):
            rows.append((unit.locus, unit.name, name, freq))
        rows += [(unit.locus, unit.name, None, np.nan)] * (width - len(unit.classes))
    return pd.DataFrame(rows, columns=["locus", "marker", "allele", "frequency"])


def in_map_order(study: Study, pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables of several batches, joined in the order of the map.

    In the pieces ``locus`` is an index. The result starts with the locus's name, chrom and cm.
    """
    table = pd.concat(pieces, ignore_index=True)
    place = table.locus
    if "marker" in table:
        place = pd.Index(study.genotypes.markers.names).get_indexer(table.marker)
    table = table.iloc[np.argsort(np.asarray(place), kind="stable")].reset_index(drop=True)

    loci = study.loci
    index = table.pop("locus").to_numpy()
    places = {"locus": loci.names[index], "chrom": loci.chrom[index], "cm": loci.cm[index]}
    return pd.DataFrame(places).join(table)
