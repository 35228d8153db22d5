"""Every row that files of local ancestry have in one region, with the phase if they have it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers.phased import PhasedSource
from jaxmix.ancestry.readers.recognise import open_sources
from jaxmix.ancestry.readers.source import Source
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.filters import Region
from jaxmix.io.formats import Files, expand


class RegionRow(NamedTuple):
    """A window, or a locus whose two ends are one."""

    first_bp: int
    last_bp: int
    values: np.ndarray  # copies [populations, people], or gametes [2, populations, people]


def read_region(
    paths: Files,
    region: Region,
    ids: np.ndarray,
    populations: Sequence[str],
    log: Log,
    *,
    ancestries: Sequence[str] | None,
) -> Iterator[RegionRow]:
    """Of these people and populations, in their order. ``ancestries`` is as in ``read_ancestry``."""
    sources = open_sources(expand(paths, "the local ancestry"), ancestries, log)
    sources.sort(key=lambda source: source.layout.rank)
    for _, of_one_layout in groupby(sources, key=lambda source: source.layout):
        has_rows = False
        for source in of_one_layout:
            for row in _rows(source, region, ids, populations, log):
                has_rows = True
                yield row
        if has_rows:
            return
    raise InputError(
        f"there is no ancestry here for the region {region.in_words()}; give its chromosome's file",
        sources[0].path,
    )


def _rows(
    source: Source, region: Region, ids: np.ndarray, populations: Sequence[str], log: Log
) -> Iterator[RegionRow]:
    labels = {region.chrom, "23"} if region.chrom == "X" else {region.chrom}
    people, places = _arrangement(source, ids, populations)
    for path in source.files:
        log.file(path)
    for row in source.rows(lambda share: log.progress(f"reading {source.path}", share)):
        first_bp, last_bp = row.edges_bp or (row.bp, row.bp)
        if row.chrom not in labels or last_bp < region.first or first_bp > region.last:
            continue
        stored = source.gametes(row) if isinstance(source, PhasedSource) else source.copies(row)
        # Zeros, since a lanc file may lack an ancestry.
        values = np.zeros((*stored.shape[:-2], len(populations), len(ids)), np.float32)
        values[..., places, :] = stored[..., people]
        yield RegionRow(first_bp, last_bp, values)


def _arrangement(
    source: Source, ids: np.ndarray, populations: Sequence[str]
) -> tuple[np.ndarray, list[int]]:
    """Each person's column in the source, and the place of each of its ancestries."""
    if not set(source.populations) <= set(populations):
        raise InputError(
            f"its ancestries are {some(source.populations, 8)}, but those that were tested are "
            f"{some(populations, 8)}; give the ancestry that was scanned",
            source.path,
        )
    column = {name: number for number, name in enumerate(source.ids)}
    absent = [name for name in ids.tolist() if name not in column]
    if absent:
        raise InputError(
            f"it lacks {some(absent)}; give the ancestry that was scanned", source.path
        )
    people = np.array([column[name] for name in ids.tolist()])
    return people, [list(populations).index(name) for name in source.populations]
