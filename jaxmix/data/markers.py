"""Markers, and the loci of the ancestry model that they form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MAX_ALLELES = 127
MAX_HAPLOTYPES = 4096


@dataclass(frozen=True, eq=False)
class Loci:
    """The positions of the ancestry model. A locus is one marker, or a run of joined markers (a compound locus).

    A locus's states are its alleles, or its haplotypes with the last marker changing fastest.
    """

    names: np.ndarray  # str; a compound locus takes its first marker's name
    chrom: np.ndarray  # str
    cm: np.ndarray  # float
    first_marker: np.ndarray  # int
    n_markers: np.ndarray  # int
    n_states: np.ndarray  # int

    def __len__(self) -> int:
        return len(self.names)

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
        same = np.concatenate([[False], self.chrom[1:] == self.chrom[:-1]])
        return np.where(same, np.diff(self.cm, prepend=0.0) / 100, np.inf)


@dataclass(frozen=True, eq=False)
class Markers:
    """One entry a marker, sorted by chromosome and position."""

    names: np.ndarray  # str, unique
    chrom: np.ndarray  # str, without "chr"; the X is "X"
    cm: np.ndarray  # float, position within the chromosome
    alleles: tuple[tuple[str, ...], ...]  # labels as in the input; a call is an index into them
    joined: np.ndarray  # bool: in the same compound locus as the previous marker
    bp: np.ndarray | None = None  # int

    def __len__(self) -> int:
        return len(self.names)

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

    def take(self, index: np.ndarray) -> Markers:
        """The markers at increasing positions ``index``. Those left of a compound locus stay joined."""
        locus = np.cumsum(~self.joined)[index]
        return Markers(
            names=self.names[index],
            chrom=self.chrom[index],
            cm=self.cm[index],
            alleles=tuple(self.alleles[i] for i in index),
            joined=np.diff(locus, prepend=-1) == 0,
            bp=None if self.bp is None else self.bp[index],
        )
