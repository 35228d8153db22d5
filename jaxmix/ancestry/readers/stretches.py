"""One source to its stretches: on each chromosome, the rows that are kept, in order and spooled.

Rows are chosen as they stream past, on trust that they are in order and that their cM are real. The
choice is then made again from all the positions. Only if it differs is the file read a second time.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers.grid import Grid, Thinning
from jaxmix.ancestry.readers.overlaps import Extent, is_superseded
from jaxmix.ancestry.readers.places import Listed, Placed, placed
from jaxmix.ancestry.readers.source import NO_BP, Report, Row, Source
from jaxmix.ancestry.readers.spool import Slot, Spool
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.numbers import is_missing


class Stored(NamedTuple):
    """A row whose copies are in the spool."""

    name: str
    slot: Slot
    n_missing: int  # of its people


class Stretch(NamedTuple):
    """The rows that are kept of one chromosome in one source."""

    extent: Extent
    bp: np.ndarray | None
    cm: np.ndarray | None  # None if they are to come from the map
    window_cm: np.ndarray | None  # the length that each stands for, if the file has windows
    rows: list[Stored]
    n_listed: int  # rows of the file, kept or not


@dataclass
class _Seen:
    """The positions of all of a chromosome's rows. Lists would take four times the memory."""

    thinning: Thinning
    index: array = field(default_factory=lambda: array("q"))
    bp: array = field(default_factory=lambda: array("q"))
    start_cm: array = field(default_factory=lambda: array("d"))
    end_cm: array = field(default_factory=lambda: array("d"))

    def add(self, index: int, row: Row) -> None:
        self.index.append(index)
        self.bp.append(row.bp)
        self.start_cm.append(row.start_cm)
        self.end_cm.append(row.end_cm)

    def listed(self) -> Listed:
        return Listed(*map(np.asarray, (self.index, self.bp, self.start_cm, self.end_cm)))


def read_stretches(
    source: Source, earlier: Sequence[Extent], grid: Grid, spool: Spool, report: Report, log: Log
) -> list[Stretch]:
    """``earlier`` has what sources of the same or a better layout have already given."""
    likely_superseded = {
        extent.chrom for extent in earlier if extent.source.layout != source.layout
    }
    listed, stored = _first_pass(source, likely_superseded, grid, spool, report)

    chosen = []
    for chrom, rows in listed.items():
        extent = Extent(source, chrom, int(rows.bp.min()), int(rows.bp.max()))
        if not is_superseded(extent, earlier, log):
            chosen.append((extent, placed(rows, source, chrom, grid, log)))

    lacking = {index for _, rows in chosen for index in rows.place.tolist()} - set(stored)
    if lacking:
        for index, row in enumerate(source.rows(report)):
            if index in lacking:
                stored[index] = _store(source, row, spool)
    return [_stretch(extent, rows, stored, len(listed[extent.chrom].bp)) for extent, rows in chosen]


def _first_pass(
    source: Source, unwanted: Collection[str], grid: Grid, spool: Spool, report: Report
) -> tuple[dict[str, Listed], dict[int, Stored]]:
    """Each chromosome's positions, and the rows that were stored, by their places in the file."""
    seen: dict[str, _Seen] = {}
    stored = {}
    for index, row in enumerate(source.rows(report)):
        if row.chrom not in seen:
            if is_missing(row.chrom):
                raise InputError("the chromosome is missing; put it in", source.path, row.line)
            seen[row.chrom] = _Seen(Thinning(grid.spacing_cm))
        chromosome = seen[row.chrom]
        chromosome.add(index, row)
        if row.chrom not in unwanted and chromosome.thinning.keeps(*_likely_cm(row, grid)):
            stored[index] = _store(source, row, spool)
    return {chrom: chromosome.listed() for chrom, chromosome in seen.items()}, stored


def _likely_cm(row: Row, grid: Grid) -> tuple[float, float]:
    if not math.isnan(row.start_cm) or row.bp == NO_BP:
        return row.start_cm, row.end_cm
    cm = float(grid.cm(row.chrom, np.asarray(float(row.bp))))
    return cm, cm


def _store(source: Source, row: Row, spool: Spool) -> Stored:
    copies = source.copies(row)
    n_missing = 0 if copies.dtype == np.uint8 else np.count_nonzero(np.isnan(copies[0]))
    return Stored(row.name, spool.add(copies), int(n_missing))


def _stretch(extent: Extent, rows: Placed, stored: dict[int, Stored], n_listed: int) -> Stretch:
    kept = [stored[index] for index in rows.place.tolist()]
    return Stretch(extent, rows.bp, rows.cm, rows.window_cm, kept, n_listed)
