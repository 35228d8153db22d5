"""Markers, and the loci of the ancestry model that they form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxmix.data.errors import counted

MAX_ALLELES = 127  # of one marker, as a call is an int8
MAX_HAPLOTYPES = 4096  # of one compound locus


def chromosome_starts(chrom: np.ndarray) -> np.ndarray:
    """Marks the first entry of each chromosome in a sorted list."""
    return np.concatenate([[True], chrom[1:] != chrom[:-1]])


def _on_chromosomes(chrom: np.ndarray) -> str:
    return f"on {counted(len(set(chrom.tolist())), 'chromosome')}"


@dataclass(frozen=True, eq=False)
class Loci:
    """The positions of the ancestry model, in order along each chromosome.

    A locus is one marker, or a run of joined markers (a compound locus). Its states are its
    alleles, or its haplotypes with the last marker changing fastest. ``len`` counts the loci.

    Attributes:
        names: str [loci]. A compound locus takes its first marker's name and position.
        chrom: str [loci], the chromosome, without "chr". The X is "X".
        cm: float [loci], the position within the chromosome, in centimorgans.
        first_marker: int [loci], the index of the locus's first marker.
        n_markers: int [loci], which is above 1 for a compound locus.
        n_states: int [loci], the number of alleles or haplotypes.
    """

    names: np.ndarray
    chrom: np.ndarray
    cm: np.ndarray
    first_marker: np.ndarray
    n_markers: np.ndarray
    n_states: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Loci: {len(self):,} {_on_chromosomes(self.chrom)}>"

    @property
    def offsets(self) -> np.ndarray:
        """Locus j owns rows ``offsets[j]:offsets[j + 1]`` of a frequency table."""
        return np.concatenate([[0], np.cumsum(self.n_states)])

    @property
    def is_x(self) -> np.ndarray:
        return self.chrom == "X"

    @property
    def morgans(self) -> np.ndarray:
        """Distance from the previous locus; infinite at the start of a chromosome."""
        gaps = np.diff(self.cm, prepend=0.0) / 100
        return np.where(chromosome_starts(self.chrom), np.inf, gaps)

    def sum_over_states(self, table: np.ndarray) -> np.ndarray:
        """The sums [loci, ...] of each locus's rows in a table [states, ...]."""
        return np.add.reduceat(table, self.offsets[:-1])


@dataclass(frozen=True, eq=False)
class Markers:
    """The typed sites, sorted by chromosome and position. ``len`` counts them.

    Attributes:
        names: str [markers], unique.
        chrom: str [markers], the chromosome, without "chr". The X is "X".
        cm: float [markers], the position within the chromosome, in centimorgans.
        alleles: each marker's allele labels as in the input, REF first. A call is an index
            into them.
        joined: bool [markers], True where a marker is in one compound locus with the one before.
        bp: int [markers], the position in base pairs; None if the input gives none.
    """

    names: np.ndarray
    chrom: np.ndarray
    cm: np.ndarray
    alleles: tuple[tuple[str, ...], ...]
    joined: np.ndarray
    bp: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Markers: {len(self):,} {_on_chromosomes(self.chrom)}>"

    @cached_property
    def n_alleles(self) -> np.ndarray:
        return np.array([len(labels) for labels in self.alleles], dtype=np.int64)

    @cached_property
    def loci(self) -> Loci:
        first = np.flatnonzero(~self.joined)
        return Loci(
            names=self.names[first],
            chrom=self.chrom[first],
            cm=self.cm[first],
            first_marker=first,
            n_markers=np.diff(first, append=len(self)),
            n_states=np.multiply.reduceat(self.n_alleles, first),
        )

    @property
    def locus_index(self) -> np.ndarray:
        """The index in ``loci`` of each marker's locus."""
        return np.cumsum(~self.joined) - 1

    @property
    def in_compound_locus(self) -> np.ndarray:
        joined_to_next = np.append(self.joined[1:], False)
        return self.joined | joined_to_next

    def take(self, index: np.ndarray) -> Markers:
        """The markers at increasing ``index``. What remains of a compound locus stays joined."""
        locus = np.cumsum(~self.joined)[index]
        return Markers(
            names=self.names[index],
            chrom=self.chrom[index],
            cm=self.cm[index],
            alleles=tuple(self.alleles[i] for i in index),
            joined=np.diff(locus, prepend=-1) == 0,
            bp=None if self.bp is None else self.bp[index],
        )
