"""A whole study's crossings, in jobs of a bounded size: a segment of a chromosome for a cohort."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.copying.sweeps import crossings_of
from jaxmix.inference import devices
from jaxmix.io.dense_files import PIECE_PEOPLE, DenseFiles, Snps, save_array

LEAST_PEOPLE = 128  # fewer know less of each other's phase than the panel does, and mislead
_COHORT_PIECES = 32  # at most, of ``PIECE_PEOPLE`` each
_SEGMENT_SNPS = 4096  # at most
_MARGIN_SNPS = 128  # are swept on each side of a segment, so that matches are long by its ends


class Segment(NamedTuple):
    """Two slices of the SNPs in use."""

    kept: slice
    swept: slice

    def crossings(self, calls: np.ndarray) -> np.ndarray:
        """int8 [kept SNPs, people], from the calls of the swept ones. Rounding costs no accuracy."""
        kept = slice(self.kept.start - self.swept.start, self.kept.stop - self.swept.start)
        return crossings_of(calls)[kept].round().clip(-127, 127).astype(np.int8)


def segments_of(snps: Snps) -> list[Segment]:
    segments = []
    for windows in snps.chromosomes:
        first, last = snps.window_edges[[windows.start, windows.stop]].tolist()
        n_segments = math.ceil((last - first) / _SEGMENT_SNPS)
        edges = first + np.arange(n_segments + 1) * (last - first) // n_segments
        for start, stop in pairwise(edges.tolist()):
            swept = slice(max(start - _MARGIN_SNPS, first), min(stop + _MARGIN_SNPS, last))
            segments.append(Segment(slice(start, stop), swept))
    return segments


def cohorts_of(n_people: int) -> list[np.ndarray]:
    """The people who are phased together.

    They are dealt out a piece at a time, so that cases who are listed first are not phased apart.
    """
    if n_people < LEAST_PEOPLE:
        return []
    piece = np.arange(n_people) // PIECE_PEOPLE
    n_cohorts = math.ceil((piece[-1] + 1) / _COHORT_PIECES)
    return [np.flatnonzero(piece % n_cohorts == cohort) for cohort in range(n_cohorts)]


def crossings_in_memory(snps: Snps, calls: np.ndarray) -> np.ndarray:
    """From calls [SNPs in use, people, 2] to their crossings, [SNPs in use, people]."""
    crossings = np.zeros(calls.shape[:2], np.int8)

    def fill_in(job: tuple[Segment, np.ndarray]) -> None:
        segment, cohort = job
        crossings[segment.kept, cohort] = segment.crossings(calls[segment.swept, cohort])

    jobs = list(product(segments_of(snps), cohorts_of(calls.shape[1])))
    devices.side_by_side(None, fill_in, jobs)
    return crossings


class Phasing:
    """Keeps the crossings in a folder, with a file for each segment and cohort."""

    def __init__(self, files: DenseFiles, folder: Path) -> None:
        self.files = files
        self.folder = folder
        self.segments = segments_of(files.snps)
        self.cohorts = cohorts_of(files.snps.n_people)
        self.cohort_number = np.full(files.snps.n_people, -1)  # of each person, if they have one
        for number, cohort in enumerate(self.cohorts):
            self.cohort_number[cohort] = number

    def jobs(self) -> dict[Path, Callable[[], None]]:
        return {
            self._path(segment, cohort): partial(self._write, segment, cohort)
            for segment in self.segments
            for cohort in self.cohorts
        }

    def _path(self, segment: Segment, cohort: np.ndarray) -> Path:
        return self.folder / f"crossings-{segment.kept.start}-{cohort[0]}.npy"

    def _write(self, segment: Segment, cohort: np.ndarray) -> None:
        calls = self.files.calls(self.files.snps.used[segment.swept], cohort)
        crossings = segment.crossings(calls)
        save_array(self._path(segment, cohort), crossings)

    def read(self, used: slice, people: np.ndarray) -> np.ndarray:
        """[snps, people], once the jobs are done."""
        crossings = np.zeros((used.stop - used.start, len(people)), np.int8)
        numbers = self.cohort_number[people]
        for segment in self.segments:
            start = max(used.start, segment.kept.start)
            stop = min(used.stop, segment.kept.stop)
            if start >= stop:
                continue
            for number in np.unique(numbers[numbers >= 0]):
                cohort = self.cohorts[number]
                members = numbers == number
                columns = cohort.searchsorted(people[members])
                file = np.load(self._path(segment, cohort), mmap_mode="r")
                rows = file[start - segment.kept.start : stop - segment.kept.start]
                crossings[start - used.start : stop - used.start, members] = rows[:, columns]
        return crossings
