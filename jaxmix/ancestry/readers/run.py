"""``read_ancestry``: files of local ancestry, in any of the formats, to one ``LocalAncestry``."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from jaxmix.ancestry.local import LocalAncestry, Piece
from jaxmix.ancestry.readers import matching
from jaxmix.ancestry.readers.genome import end_to_end, in_genome_order
from jaxmix.ancestry.readers.grid import Grid
from jaxmix.ancestry.readers.matching import Arrangement
from jaxmix.ancestry.readers.recognise import open_sources
from jaxmix.ancestry.readers.source import Source
from jaxmix.ancestry.readers.spool import Slot, Spool
from jaxmix.ancestry.readers.stretches import Stretch, read_stretches
from jaxmix.data import InputError
from jaxmix.data.arguments import number
from jaxmix.data.checks import blame_arrays, check_unique
from jaxmix.data.provenance import Log
from jaxmix.io.formats import Files, expand
from jaxmix.io.genetic_map import read_map

PIECE_BYTES = 64 * 2**20

_TASK = "reading ancestry"


def read_ancestry(
    paths: Sequence[str | os.PathLike[str]],
    scratch: Path,
    log: Log,
    *,
    map_files: Files | None = None,
    grid_cm: float = 0.1,
    ancestries: Sequence[str] | None = None,
) -> LocalAncestry:
    """Read the files of FLARE, RFMix, Gnomix, admix-kit, Tractor or jaxmix.

    Args:
        paths: files, patterns or folders, in any order.
        scratch: a folder for the parsed values, which must last as long as the result is read.
        log: is told what was read, assumed and left out.
        map_files: a genetic map, for files that have no cM. Without it 1 cM a Mb is assumed.
        grid_cm: the least spacing of the rows that are kept.
        ancestries: their names in the order of their codes, for files that only number them.

    Returns:
        The "copies", in runs of positions for everybody, in genome order. NaN marks a missing call.
        On the X a male's copies may sum to 1 or to 2. If any file has windows, then
        ``attrs["window_cm"]`` is the length that each row stands for.

    Raises:
        InputError: if a file is not recognised, is damaged, or does not agree with the others.
        OSError: if ``scratch`` cannot be written.
    """
    spacing_cm = number("grid_cm", grid_cm, 0, math.inf, "[)")
    names = _checked_names(ancestries)
    sources = open_sources(expand(paths, "the local ancestry"), names, log)
    genetic_map = None if map_files is None else read_map(expand(map_files, "map"), log)

    with closing(Spool(scratch)) as spool:
        stretches = _read_all(sources, Grid(spacing_cm, genetic_map), spool, log)
    stretches = in_genome_order(stretches, log)
    used = list(dict.fromkeys(stretch.extent.source for stretch in stretches))
    populations = matching.shared_populations(used, names, log)
    ids = matching.shared_people(used, log)
    genome = end_to_end(stretches, genetic_map, log)
    _describe(stretches, spacing_cm, log)

    arrangements = {source: matching.arrangement(source, ids, populations) for source in used}
    all_rows = [
        (row.slot, arrangements[stretch.extent.source])
        for stretch in stretches
        for row in stretch.rows
    ]
    rows = [all_rows[j] for j in genome.rows]
    files: dict[str, list[Path]] = {}
    for stretch in stretches:
        files.setdefault(stretch.extent.chrom, []).extend(stretch.extent.source.files)
    return LocalAncestry(
        ids=np.array(ids),
        positions=genome.positions,
        populations=populations,
        variables=("copies",),
        read=partial(_pieces, spool, rows, len(populations), len(ids)),
        attrs={} if genome.window_cm is None else {"window_cm": genome.window_cm},
        files=files,
    )


def _checked_names(ancestries: Sequence[str] | None) -> tuple[str, ...] | None:
    if ancestries is None:
        return None
    listed = ancestries.split(",") if isinstance(ancestries, str) else ancestries
    names = tuple(str(name).strip() for name in listed)
    check_unique(names, "name in --ancestries", blame_arrays)
    if len(names) < 2:
        raise InputError("--ancestries must name two or more, in the order of their codes")
    return names


def _read_all(sources: Sequence[Source], grid: Grid, spool: Spool, log: Log) -> list[Stretch]:
    """The better layouts come first, so that the cells of those that they supersede go unparsed."""

    def report(n_done: int, share: float) -> None:
        log.progress(_TASK, (n_done + share) / len(sources))

    stretches: list[Stretch] = []
    for n_done, source in enumerate(sorted(sources, key=lambda source: source.layout.rank)):
        for path in source.files:
            log.file(path)
        earlier = [stretch.extent for stretch in stretches]
        stretches += read_stretches(source, earlier, grid, spool, partial(report, n_done), log)
    log.progress(_TASK, 1.0)
    return stretches


def _describe(stretches: Sequence[Stretch], spacing_cm: float, log: Log) -> None:
    """Say how many rows were skipped, and how many calls are missing."""
    n_listed = sum(stretch.n_listed for stretch in stretches)
    n_kept = sum(len(stretch.rows) for stretch in stretches)
    if n_kept < n_listed:
        log.note(
            f"Of {n_listed:,} rows of local ancestry, {n_kept:,} were kept, about {spacing_cm:g} cM "
            "or more apart."
        )
    n_calls = sum(len(stretch.rows) * len(stretch.extent.source.ids) for stretch in stretches)
    n_missing = sum(row.n_missing for stretch in stretches for row in stretch.rows)
    if n_missing == n_calls:
        path = stretches[0].extent.source.path
        raise InputError("every call of ancestry is missing; check the program's log", path)
    if n_missing:
        log.note(f"The files have no ancestry for {n_missing:,} of {n_calls:,} calls.")


def _pieces(
    spool: Spool,
    rows: Sequence[tuple[Slot, Arrangement]],
    n_populations: int,
    n_people: int,
    names: Collection[str],
) -> Iterator[Piece]:
    row_bytes = n_populations * n_people * np.dtype(np.float32).itemsize
    rows_a_piece = max(1, PIECE_BYTES // row_bytes)
    for start in range(0, len(rows), rows_a_piece):
        slots, arrangements = zip(*rows[start : start + rows_a_piece], strict=True)
        # Zeros, since a lanc file may lack an ancestry.
        block = np.zeros((len(slots), n_populations, n_people), np.float32)
        for copies, stored, order in zip(block, spool.rows(slots), arrangements, strict=True):
            copies[order.populations] = stored[:, order.people]
        positions = slice(start, start + len(slots))
        yield Piece(slice(0, n_people), positions, dict.fromkeys(names, block.transpose(2, 0, 1)))
