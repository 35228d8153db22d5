"""Local ancestry as a scan uses it: on disk, adjusted for the covariates, read a tile at a time.

Every test projects the covariates out of the ancestry again, with the trait's own weights. Doing
it once beforehand changes no test, but spares single precision the cancellation.
"""

from __future__ import annotations

import io
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry import LocalAncestry, Positions
from jaxmix.data.errors import InputError, some
from jaxmix.data.provenance import Log
from jaxmix.data.sites import runs
from jaxmix.io.write_errors import writing_to

LEAST_VARIANCE = 1e-8  # of adjusted copies; less is rounding error

_CELLS_AT_ONCE = 8_000_000
_MOST_PROBES = 128
_VALUE_BYTES = 4
_NOTABLY_MISSING = 1e-4  # a smaller share could be rounding error


class RowFile:
    """Rows of float32 in an open file, each with a value for every person.

    It is read and written, and not mapped, so that a full disk is an ordinary error and the rows
    never count as the process's memory.
    """

    def __init__(self, file: io.BufferedRandom, n_people: int, folder: Path) -> None:
        self._file = file
        self._n_people = n_people
        self._folder = folder  # for a message

    @classmethod
    @contextmanager
    def temporary(cls, folder: Path, n_people: int) -> Iterator[RowFile]:
        """It has no name, so nothing is left of it even if the process is killed."""
        with tempfile.TemporaryFile(dir=folder) as file:
            yield cls(file, n_people, folder)

    def write(self, first_row: int, rows: np.ndarray, first_person: int = 0) -> None:
        """``rows`` is [rows, some people in a run]."""
        rows = np.ascontiguousarray(rows, np.float32)
        stretches = [rows] if rows.shape[1] == self._n_people else rows
        with writing_to(self._folder):
            for row, stretch in enumerate(stretches, start=first_row):
                self._file.seek((row * self._n_people + first_person) * _VALUE_BYTES)
                self._file.write(stretch.data)
            self._file.flush()

    def read(self, first_row: int, n_rows: int) -> np.ndarray:
        """Rows beyond the end are 0."""
        rows = np.zeros((n_rows, self._n_people), np.float32)
        self._file.seek(first_row * self._n_people * _VALUE_BYTES)
        self._file.readinto(rows.data)
        return rows

    def cut(self, n_rows: int) -> None:
        self._file.truncate(n_rows * self._n_people * _VALUE_BYTES)


class Gathered(NamedTuple):
    """The copies of every ancestry, which are in the file as [loci, K, people]."""

    file: RowFile
    admixture: np.ndarray  # [people, K]: the mean share over the genome
    shares: np.ndarray  # [loci, K]: the mean share over the people; NaN if none has a call
    share_errors: np.ndarray  # their standard errors
    checksum: int  # of the copies as the source gave them


def _lengths(ancestry: LocalAncestry) -> np.ndarray:
    """The stretch of the genome that each position stands for. The X counts only if it is alone."""
    positions = ancestry.positions
    lengths = np.zeros(ancestry.n_positions)
    if "window_cm" in ancestry.attrs:
        lengths += ancestry.attrs["window_cm"]
    else:
        for run in runs(positions.chrom):
            if run.stop - run.start > 1:
                lengths[run] = np.gradient(positions.cm[run])
    # A locus that is alone on its chromosome counts as a usual one.
    is_alone = np.zeros(len(lengths), bool)
    is_alone[[run.start for run in runs(positions.chrom) if run.stop - run.start == 1]] = True
    has_length = lengths > 0
    lengths[is_alone & ~has_length] = np.median(lengths[has_length]) if has_length.any() else 1
    is_autosomal = positions.chrom != "X"
    if is_autosomal.any():
        lengths *= is_autosomal
    return lengths if lengths.any() else np.ones(len(lengths))


def gather(ancestry: LocalAncestry, people: np.ndarray, file: RowFile, log: Log) -> Gathered:
    """One pass over the source, for the ``people``, who are numbers in their order."""
    n_populations = len(ancestry.populations)
    lengths = _lengths(ancestry)
    by_person = np.zeros((n_populations, len(people)))
    sums = np.zeros((ancestry.n_positions, n_populations))
    squares = np.zeros_like(sums)
    cells_read = 0
    checksum = 0
    for piece in ancestry.pieces():
        start, stop = np.searchsorted(people, [piece.people.start, piece.people.stop]).tolist()
        copies = piece.values["copies"].transpose(1, 2, 0)  # [loci, K, people]
        cells_read += copies.size // n_populations
        log.progress("local ancestry", cells_read / (ancestry.n_people * ancestry.n_positions))
        if start == stop:
            continue
        copies = copies.take(people[start:stop] - piece.people.start, axis=2)
        checksum = zlib.crc32(copies.data, checksum)
        # A male's one X counts as two copies, as in a fit. A missing call becomes NaN.
        with np.errstate(invalid="ignore", divide="ignore"):
            copies *= 2 / copies.sum(axis=1, keepdims=True)
        file.write(piece.positions.start * n_populations, copies.reshape(-1, stop - start), start)

        np.copyto(copies, 0, where=np.isnan(copies))
        by_person[:, start:stop] += np.tensordot(
            lengths[piece.positions].astype(np.float32), copies, 1
        )
        sums[piece.positions] += copies.sum(axis=2)
        squares[piece.positions] += np.einsum("lkn,lkn->lk", copies, copies)

    n_called = sums.sum(axis=1, keepdims=True) / 2
    if not n_called.any():
        raise InputError("the local ancestry is missing for everyone who has phenotypes")
    uncalled = ancestry.ids[people[~by_person.any(axis=0)]]
    _warn_of_missing_calls(1 - n_called.mean() / len(people), uncalled, log)
    n_called = np.where(n_called > 0, n_called, np.nan)
    means = sums / n_called
    errors = np.sqrt(np.maximum(squares / n_called - means**2, 0) / n_called)
    by_person[:, ~by_person.any(axis=0)] = np.nanmean(means, axis=0)[:, None]
    return Gathered(file, (by_person / by_person.sum(axis=0)).T, means / 2, errors / 2, checksum)


def _warn_of_missing_calls(share: float, uncalled: np.ndarray, log: Log) -> None:
    if share > _NOTABLY_MISSING:
        log.warn(
            f"{share:.2%} of the local ancestry is missing. A person's overall admixture stands in "
            "for it."
        )
    if len(uncalled):
        log.warn(
            f"There is no ancestry on the autosomes for {some(uncalled)}, whose admixture is taken as the mean."
        )


@dataclass(frozen=True, eq=False)
class AdjustedCopies:
    """The residuals of the copies on the covariates, for all but the commonest ancestry.

    After the loci come the probes. Each is the difference between a locus and the next, whose
    information shows how quickly a trait's z changes along the genome.

    Attributes:
        file: Holds [loci and then probes, D, people], where D is K - 1.
        positions: The loci.
        populations: The K ancestries.
        contrasts: [K, D], which gives each ancestry's copies from the D that are kept.
        probed: The first locus of each probe.
    """

    file: RowFile
    positions: Positions
    populations: tuple[str, ...]
    contrasts: np.ndarray
    probed: np.ndarray

    @property
    def n_free(self) -> int:
        return self.contrasts.shape[1]

    @property
    def tested_contrasts(self) -> np.ndarray:
        """Two ancestries are one test."""
        return self.contrasts[:1] if len(self.contrasts) == 2 else self.contrasts

    @property
    def n_loci(self) -> int:
        return len(self.positions.names)

    @property
    def n_rows(self) -> int:
        return self.n_loci + len(self.probed)

    def read(self, start: int, count: int) -> np.ndarray:
        """[count, D, people], with zeros beyond the last probe."""
        rows = self.file.read(start * self.n_free, count * self.n_free)
        return rows.reshape(count, self.n_free, -1)

    def tiles(self, n_people: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of the loci and probes that are of a size for NumPy, with their values."""
        for span in _spans(self.n_rows, self.n_free * n_people):
            yield span, self.read(span.start, span.stop - span.start)


def _spans(n_rows: int, cells_in_row: int) -> Iterator[slice]:
    step = max(_CELLS_AT_ONCE // cells_in_row, 1)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def adjust(
    gathered: Gathered,
    ancestry: LocalAncestry,
    design: np.ndarray,
    report: Callable[[str, float], None],
) -> AdjustedCopies:
    """Rewrite the file in place. ``design`` has orthogonal columns, each with a mean square of 1."""
    n_loci, n_populations = gathered.shares.shape
    n_people = len(design)
    file = gathered.file
    # The commonest ancestry is left out, since one that is found by subtraction loses precision.
    commonest = int(np.nanmean(gathered.shares, axis=0).argmax())
    free = np.delete(np.arange(n_populations), commonest)
    contrasts = np.eye(n_populations)[:, free]
    contrasts[commonest] = -1

    expected = 2 * gathered.admixture.T[free].astype(np.float32)
    terms = np.ascontiguousarray(design.T, np.float32)
    for span in _spans(n_loci, n_populations * n_people):
        report("adjusting for the covariates", span.start / n_loci)
        rows = file.read(span.start * n_populations, (span.stop - span.start) * n_populations)
        copies = rows.reshape(-1, n_populations, n_people)[:, free]
        np.copyto(copies, expected, where=np.isnan(copies))
        copies = copies.reshape(-1, n_people)
        copies -= (copies @ terms.T / n_people) @ terms
        file.write(span.start * len(free), copies)

    adjusted = AdjustedCopies(
        file, ancestry.positions, ancestry.populations, contrasts, _probed(ancestry.positions)
    )
    for row, locus in enumerate(adjusted.probed.tolist(), start=n_loci):
        here, following = adjusted.read(locus, 2)
        file.write(row * len(free), following - here)
    file.cut(adjusted.n_rows * len(free))
    return adjusted


def _probed(positions: Positions) -> np.ndarray:
    """Loci that have a neighbour after them, evenly spread."""
    linked = np.flatnonzero(positions.chrom[:-1] == positions.chrom[1:])
    count = min(len(linked), _MOST_PROBES)
    return linked[np.linspace(0, len(linked) - 1, count).round().astype(int)]
