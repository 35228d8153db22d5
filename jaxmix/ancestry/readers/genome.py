"""The stretches of all files end to end, as one list of named and placed positions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.local import Positions
from jaxmix.ancestry.readers.overlaps import given_twice
from jaxmix.ancestry.readers.stretches import Stretch
from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.genetic_map import GeneticMap, place
from jaxmix.data.karyotype import HUMAN
from jaxmix.data.provenance import Log
from jaxmix.data.sites import NOT_MODELLED, UNPLACED, Sites, natural_order, runs


class Genome(NamedTuple):
    """All the rows that are kept."""

    positions: Positions
    rows: np.ndarray  # of each position, among those of the stretches end to end
    window_cm: np.ndarray | None  # the length that each stands for, if any file has windows


def in_genome_order(stretches: Sequence[Stretch], log: Log) -> list[Stretch]:
    """With 23 called X, and without the chromosomes that jaxmix does not model."""
    labels = HUMAN.relabel(np.array([stretch.extent.chrom for stretch in stretches], dtype=object))
    reasons = {label: reason for reason, listed in NOT_MODELLED.items() for label in listed}
    reasons[UNPLACED] = "no position"
    kept = []
    for stretch, label in zip(stretches, labels, strict=True):
        renamed = stretch._replace(extent=stretch.extent._replace(chrom=label))
        if label in reasons:
            log.drop("marker", reasons[label], _names(renamed))
        else:
            kept.append(renamed)
    if not kept:
        cause = f"it has only chromosome {some(dict.fromkeys(labels))}, which is not modelled"
        raise InputError(f"{cause}; give the autosomes or the X", stretches[0].extent.source.path)

    kept.sort(key=lambda stretch: (natural_order(stretch.extent.chrom), stretch.extent.first_bp))
    for before, after in pairwise(kept):
        if before.extent.meets(after.extent):  # one as 23 and one as X
            raise given_twice(before.extent, after.extent)
    return kept


def end_to_end(stretches: Sequence[Stretch], genetic_map: GeneticMap | None, log: Log) -> Genome:
    """``stretches`` are in genome order."""
    sizes = [len(stretch.rows) for stretch in stretches]

    def column(parts: list[np.ndarray | None]) -> np.ndarray:
        pairs = zip(parts, sizes, strict=True)
        return np.concatenate([np.full(n, np.nan) if part is None else part for part, n in pairs])

    names = np.array([name for stretch in stretches for name in _names(stretch)], dtype=object)
    chrom = np.repeat(np.array([stretch.extent.chrom for stretch in stretches], object), sizes)
    bp = column([stretch.bp for stretch in stretches])
    cm = column([stretch.cm for stretch in stretches])
    window_cm = column([stretch.window_cm for stretch in stretches])

    path = str(stretches[0].extent.source.path)
    cm = _with_mapped_cm(Positions(names, chrom, cm, bp), genetic_map, path, log)
    rows = np.flatnonzero(~np.isnan(cm))
    whole_bp = None if np.isnan(bp).any() else bp[rows].astype(np.int64)
    positions = Positions(names[rows], chrom[rows], cm[rows], whole_bp)
    return Genome(_with_unique_names(positions, log), rows, _lengths(positions, window_cm[rows]))


def _names(stretch: Stretch) -> list[str]:
    places = range(1, len(stretch.rows) + 1) if stretch.bp is None else stretch.bp.tolist()
    return [
        f"{stretch.extent.chrom}:{bp}" if row.name in ("", ".") else row.name
        for row, bp in zip(stretch.rows, places, strict=True)
    ]


def _with_mapped_cm(
    positions: Positions, genetic_map: GeneticMap | None, path: str, log: Log
) -> np.ndarray:
    """The cM, from the map on chromosomes where the files' will not do. NaN if it lacks them."""
    names, chrom, cm, bp = positions
    assert bp is not None
    needs_map = np.zeros(len(cm), bool)
    for run in runs(chrom):
        if (np.diff(cm[run]) < 0).any():
            log.warn(
                f"The cM of chromosome {chrom[run.start]} start again in its next file, so they "
                "are not used."
            )
        needs_map[run] = np.isnan(cm[run]).any() or (np.diff(cm[run]) < 0).any()
    rows = np.flatnonzero(needs_map)
    if not len(rows):
        if genetic_map is not None:
            log.note("The files of ancestry have their own cM, so --map was not needed.")
        return cm

    markers = Markers(
        names=names[rows],
        chrom=chrom[rows],
        cm=np.full(len(rows), np.nan),
        alleles=((".", "."),) * len(rows),
        joined=np.zeros(len(rows), bool),
        bp=bp[rows].astype(np.int64),
    )
    sites = Sites(path, markers, rows, log)
    place(sites, genetic_map, quiet=True)
    mapped = np.where(needs_map, np.nan, cm)
    mapped[sites.index] = sites.markers.cm
    return mapped


def _with_unique_names(positions: Positions, log: Log) -> Positions:
    counts = Counter(positions.names.tolist())
    repeated = [j for j, name in enumerate(positions.names.tolist()) if counts[name] > 1]
    if not repeated:
        return positions
    names = positions.names.copy()
    for j in repeated:
        where = j + 1 if positions.bp is None else positions.bp[j]
        names[j] = f"{names[j]}@{positions.chrom[j]}:{where}"
    log.note(
        f"{len(repeated):,} loci share an ID, so their positions were added, as in "
        f"{names[repeated[0]]}."
    )
    return positions._replace(names=names)


def _lengths(positions: Positions, window_cm: np.ndarray) -> np.ndarray | None:
    """Beside windows, a row that is a point reaches half-way to each of its neighbours."""
    if np.isnan(window_cm).all():
        return None
    halfway = np.empty(len(window_cm))
    for run in runs(positions.chrom):
        cm = positions.cm[run]
        halfway[run] = np.diff(np.concatenate([cm[:1], (cm[1:] + cm[:-1]) / 2, cm[-1:]]))
    return np.where(np.isnan(window_cm), halfway, window_cm)
