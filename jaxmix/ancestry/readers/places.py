"""Putting one chromosome's rows in order, judging their cM, and reducing them to the grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers.grid import Grid
from jaxmix.ancestry.readers.source import NO_BP, Layout, Source
from jaxmix.data import InputError
from jaxmix.data.map_scale import CM_PER_MORGAN, MapPoints, check_scale, chromosomes_in_morgans
from jaxmix.data.provenance import Log

_MOST_FALL_CM = 0.011  # that RFMix's two decimals could explain


class Listed(NamedTuple):
    """The positions of all the rows of one chromosome in a file."""

    place: np.ndarray  # among the file's rows
    bp: np.ndarray
    start_cm: np.ndarray
    end_cm: np.ndarray

    @property
    def middle_cm(self) -> np.ndarray:
        return (self.start_cm + self.end_cm) / 2

    def take(self, chosen: np.ndarray) -> Listed:
        return Listed(*(column[chosen] for column in self))


class Placed(NamedTuple):
    """The rows that are kept, in order along the chromosome."""

    place: np.ndarray  # among the file's rows
    bp: np.ndarray | None
    cm: np.ndarray | None  # None if they are to come from the map
    window_cm: np.ndarray | None  # the length that each stands for, if the file has windows


def placed(rows: Listed, source: Source, chrom: str, grid: Grid, log: Log) -> Placed:
    has_bp = rows.bp != NO_BP
    if source.layout is Layout.NETCDF and np.isfinite(rows.start_cm).all():
        # These cM were checked when the study was read, and they set the order of its loci.
        rows = rows.take(np.argsort(rows.start_cm, kind="stable"))
        rows = rows.take(grid.kept(rows.start_cm, rows.end_cm))
        return Placed(rows.place, rows.bp if has_bp.all() else None, rows.start_cm, None)
    if not has_bp.all():
        return _without_positions(rows, source, chrom, log)

    rows = _in_order(rows, source, chrom, log)
    in_cm = _with_real_cm(rows, source, chrom, log)
    if in_cm is None:
        cm = grid.cm(chrom, rows.bp.astype(float))
        rows = rows.take(grid.kept(cm, cm))
        return Placed(rows.place, rows.bp, None, None)

    kept = grid.kept(in_cm.start_cm, in_cm.end_cm)
    # A window that is kept stands also for the narrow ones after it that are not.
    lengths = np.add.reduceat(np.maximum(in_cm.end_cm - in_cm.start_cm, 0), kept)
    cm = np.maximum.accumulate(in_cm.middle_cm[kept])
    return Placed(rows.place[kept], rows.bp[kept], cm, lengths if lengths.any() else None)


def _without_positions(rows: Listed, source: Source, chrom: str, log: Log) -> Placed:
    if (rows.bp != NO_BP).any():
        raise InputError(
            f"some loci of chromosome {chrom} have NA for their position; mend or remove them",
            source.path,
        )
    log.warn(
        f"{source.path} has no positions, so its loci are taken to be 1 cM apart. The "
        "local_ancestry.nc or the folder of the same fit has their true distances."
    )
    return Placed(rows.place, None, np.arange(len(rows.place), dtype=float), None)


def _in_order(rows: Listed, source: Source, chrom: str, log: Log) -> Listed:
    """Sorted by position, and with only the first of any rows that share one."""
    if (np.diff(rows.bp) < 0).any():
        rows = rows.take(np.argsort(rows.bp, kind="stable"))
        log.note(f"{source.path}: its rows were sorted by position.")
    is_repeat = np.append(False, np.diff(rows.bp) == 0)
    # The records of a site with several alleles are neighbours. Repeats that are not come from
    # joining files that overlap.
    is_far_repeat = is_repeat & np.append(False, np.diff(rows.place) > 1)
    if is_far_repeat.sum() > 1:
        first, *_, last = rows.bp[is_far_repeat].tolist()
        raise InputError(
            f"it has chromosome {chrom} from {first:,} to {last:,} bp twice; remove one of the two",
            source.path,
        )
    repeats = (f"{chrom}:{bp}" for bp in rows.bp[is_repeat].tolist())
    log.drop("marker", "at the same position as the row before it", repeats)
    return rows.take(~is_repeat)


def _with_real_cm(rows: Listed, source: Source, chrom: str, log: Log) -> Listed | None:
    """The rows with their positions in cM, or None if the file's are absent or of no use."""
    cm = rows.middle_cm
    is_flat = not cm.any() or (len(cm) > 1 and rows.start_cm.min() == rows.end_cm.max())
    if np.isnan(cm).all() or is_flat:
        return None
    if np.isnan(cm).any() or (np.diff(cm) < -_MOST_FALL_CM).any():
        log.warn(
            f"{source.path}: the cM of chromosome {chrom} have gaps, or do not rise with its base "
            "pairs, so they are not used."
        )
        return None

    path = str(source.path)
    is_in_morgans = chromosomes_in_morgans({chrom: MapPoints(rows.bp, cm)}, path, log)
    scale = CM_PER_MORGAN if is_in_morgans else 1
    mend = "infer the ancestry again with a sound map"
    check_scale({chrom: MapPoints(rows.bp, cm * scale)}, path, mend, log)
    return rows._replace(start_cm=rows.start_cm * scale, end_cm=rows.end_cm * scale)
