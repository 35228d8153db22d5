"""The common autosomal alleles from which kinship is estimated, spread evenly over the genome."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, Genotypes, Markers, Study
from jaxmix.data.genotypes import pack_calls, split_calls, unpack_calls
from jaxmix.io.dense_files import DenseFiles

# A rarer allele says little, and two people who share it by chance would look related.
LEAST_FREQUENCY = 0.05
_LEAST_CALL_RATE = 0.5

_CALLS_AT_ONCE = 1_000_000
_MOST_TRIED_FOR_EACH = 40  # of the SNPs wanted; in sequence data about one in ten is common
_ENOUGH = 0.75  # of those wanted, for the files not to be read again

# For increasing numbers of markers, yields places among those and their calls [places, people, 2].
ReadBlocks = Callable[[np.ndarray], Iterable[tuple[np.ndarray, np.ndarray]]]


class MarkerSource(NamedTuple):
    """Markers in the genome's order, and a way to read some people's calls at them."""

    markers: Markers
    blocks: ReadBlocks
    n_people: int

    @classmethod
    def of_genotypes(cls, genotypes: Genotypes, people: np.ndarray) -> MarkerSource:
        packed = pack_calls(np.ascontiguousarray(genotypes.calls))

        def read(numbers: np.ndarray) -> np.ndarray:
            return unpack_calls(packed[:, numbers][people].T)

        return cls(genotypes.markers, _in_blocks(read, len(people)), len(people))

    @classmethod
    def of_study(cls, study: Study, people: np.ndarray) -> MarkerSource:
        """A dense study has all its SNPs on disk, and only one of each window among its markers."""
        if study.dense is None:
            return cls.of_genotypes(study.genotypes, people)
        files = DenseFiles.open(study.dense)
        rows = study.dense.rows[people]
        blocks = _in_blocks(lambda numbers: files.calls(numbers, rows), len(people))
        return cls(files.snps.markers, blocks, len(people))


def _in_blocks(read: Callable[[np.ndarray], np.ndarray], n_people: int) -> ReadBlocks:
    def blocks(numbers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        step = max(_CALLS_AT_ONCE // n_people, 1)
        for start in range(0, len(numbers), step):
            places = np.arange(start, min(start + step, len(numbers)))
            yield places, read(numbers[places])

    return blocks


class Alleles(NamedTuple):
    """Each person's copies of some alleles. A marker with over two alleles may have several rows."""

    marker: np.ndarray  # the number of each row's marker
    copies: np.ndarray  # int8 [rows, people], or MISSING


def common_alleles(source: MarkerSource, wanted: int) -> Alleles:
    """At most ``wanted`` rows, in the genome's order. Only about so many are ever held."""
    autosomal = np.flatnonzero(source.markers.chrom != "X")
    tried = _spread(autosomal, wanted)
    found = _read_common(source, tried)
    n_found = sum(len(part.marker) for part in found)
    if n_found < _ENOUGH * wanted:
        tries_for_each = min(len(tried) / max(n_found, 1), _MOST_TRIED_FOR_EACH)
        untried = np.setdiff1d(autosomal, tried)
        found += _read_common(source, _spread(untried, int((wanted - n_found) * tries_for_each)))

    marker = np.concatenate([np.empty(0, np.int64), *(part.marker for part in found)])
    rows = [row for part in found for row in part.copies]
    kept = _spread(np.argsort(marker, kind="stable"), wanted)
    copies = np.array([rows[row] for row in kept], np.int8).reshape(len(kept), source.n_people)
    return Alleles(marker[kept], copies)


def _spread(items: np.ndarray, count: int) -> np.ndarray:
    if len(items) <= count:
        return items
    return items[np.arange(count) * len(items) // count]


def _read_common(source: MarkerSource, numbers: np.ndarray) -> list[Alleles]:
    found = []
    for places, calls in source.blocks(numbers):
        marker = numbers[places]
        first, second = split_calls(calls)
        # A haploid call counts as a homozygote, as most files write it.
        second = np.where(second == HAPLOID, first, second)
        missing = (first < 0) | (second < 0)
        n_alleles = source.markers.n_alleles[marker]
        # The copies of allele 0 follow from those of the others.
        for allele in range(1, n_alleles.max()):
            rows = n_alleles > allele
            copies = (first[rows] == allele).view(np.int8) + (second[rows] == allele).view(np.int8)
            found.append(_if_common(marker[rows], copies, missing[rows]))
    return found


def _if_common(marker: np.ndarray, copies: np.ndarray, missing: np.ndarray) -> Alleles:
    copies[missing] = 0
    n_called = missing.shape[1] - np.count_nonzero(missing, axis=1)
    frequency = copies.sum(axis=1, dtype=np.int32) / np.maximum(2 * n_called, 1)
    is_common = np.minimum(frequency, 1 - frequency) >= LEAST_FREQUENCY
    kept = is_common & (n_called >= _LEAST_CALL_RATE * missing.shape[1])
    copies[missing] = MISSING
    return Alleles(marker[kept], copies[kept])
