"""Genetic maps in the layouts of HapMap, Eagle, SHAPEIT, PLINK, RFMix and deCODE."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.genetic_map import GeneticMap, in_order
from jaxmix.data.karyotype import HUMAN, Karyotype
from jaxmix.data.map_scale import CM_PER_MORGAN, MapPoints, chromosomes_in_morgans, scaled_to_cm
from jaxmix.data.provenance import Log
from jaxmix.data.sites import chromosome_numbers, runs
from jaxmix.io.map_columns import (
    BP_IN_UNIT,
    CM_IN_UNIT,
    MapColumns,
    chromosome_in_name,
    map_columns,
    require_in_range,
    unit_of,
)
from jaxmix.io.map_intervals import (
    Intervals,
    cm_a_mb_per_unit,
    from_rates,
    positions_at_ends,
    read_rates,
    with_first_start,
)
from jaxmix.io.numbers import is_number
from jaxmix.io.source import chromosomes
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

_HEADER_WORDS = ("chr", "chromosome", "pos", "position")
_LEAST_SHARE_RISING = 0.95  # of a chromosome's points; with fewer, the column is not cumulative
_MOST_BP = 10**10  # a position in kb or Mb that comes to more is in base pairs already
_LEAST_TELLING_ROWS = 20  # so many rates do not all rise by chance


def _chromosomes(table: TextTable, column: int | None) -> np.ndarray:
    if column is not None:
        # The pseudoautosomal parts of the X, which are not modelled, keep names such as X_par1.
        return chromosomes(cell.removesuffix("_nonPAR") for cell in table.text(column))
    label = chromosome_in_name(table.path)
    if label is None:
        raise table.error(
            "there is no column of chromosomes; add one headed chr, or put the chromosome in the "
            "file's name, as in chr7"
        )
    return np.full(len(table), label, dtype=object)


def _base_pairs(table: TextTable, column: int, log: Log) -> np.ndarray:
    """A column of physical positions, from the unit that its title gives."""
    unit = unit_of(table, column)
    if unit in ("kb", "Mb"):
        values = table.numbers(column)
        if np.abs(values).max() <= _MOST_BP / BP_IN_UNIT[unit]:
            return np.rint(values * BP_IN_UNIT[unit]).astype(np.int64)
        log.warn(
            f"{table.path}: {table.name(column)} is too great for {unit}, so it is read as base pairs."
        )
    try:
        bp = table.integers(column)
    except InputError:
        fractional = np.flatnonzero(table.numbers(column) % 1)
        if not len(fractional):
            raise
        row = fractional[0]
        raise table.error(
            f"{table.cells[row, column]!r} in {table.name(column)} is not a whole number of base "
            "pairs; if it is cM, exchange the two columns, and if it is Mb, head the column "
            "position(Mb)",
            row,
        ) from None
    return require_in_range(table, column, bp)


def _rising(table: TextTable, rows: np.ndarray, points: MapPoints, log: Log) -> MapPoints:
    """The points of these rows, less the few that a lift to another build leaves out of order."""
    ordered = in_order(points.cm)
    if ordered.mean() < _LEAST_SHARE_RISING:
        first_fall = 1 + np.argmax(points.cm[1:] < points.cm[:-1])
        cause = f"negative distance: the map falls to {points.cm[first_fall]:g}"
        raise table.error(f"{cause}; it must hold cumulative cM, not rates", rows[first_fall])
    if not ordered.all():
        log.note(f"{table.path}: points that are out of order were left out of the map.")
    return MapPoints(points.bp[ordered], points.cm[ordered])


class _Rows(NamedTuple):
    """The columns that every layout has, in the file's order."""

    table: TextTable
    chrom: np.ndarray
    bp: np.ndarray

    def by_chromosome(self, ties: np.ndarray) -> dict[str, np.ndarray]:
        """The numbers of each chromosome's rows, in order of position and then of ``ties``."""
        order = np.lexsort((ties, self.bp, chromosome_numbers(self.chrom)))
        return {self.chrom[order[run.start]]: order[run] for run in runs(self.chrom[order])}


def _read_points(listed: _Rows, cm: np.ndarray, is_plink: bool, log: Log) -> dict[str, MapPoints]:
    table, _, bp = listed
    # PLINK writes 0 for a position that is not known. Another map may really start at 0 bp.
    points = {}
    for label, rows in listed.by_chromosome(ties=cm).items():
        is_two_point = len(rows) == 2 and bp[rows[0]] == cm[rows[0]] == 0 < bp[rows[1]]
        first_bp = 1 if is_plink and not is_two_point else 0
        rows = rows[bp[rows] >= first_bp]
        if is_plink:
            before_any_rise = np.maximum.accumulate(cm[rows]) <= 0
            rows = rows[(cm[rows] != 0) | before_any_rise]
        if len(rows):
            points[label] = _rising(table, rows, MapPoints(bp[rows], cm[rows]), log)
    return points


def _read_starts(listed: _Rows, column: int, log: Log) -> np.ndarray:
    start = _base_pairs(listed.table, column, log)
    if (start > listed.bp).any():
        row = int(np.argmax(start > listed.bp))
        raise listed.table.error("this interval ends before it begins; mend it", row)
    return start


def _read_intervals(
    listed: _Rows, start: np.ndarray, cm: np.ndarray, rate_column: int | None, log: Log
) -> dict[str, MapPoints]:
    table, _, end = listed
    rate = None
    if rate_column is not None:
        rate = np.nan_to_num(table.numbers(rate_column, missing=True))
        require_in_range(table, rate_column, rate)
        rate *= cm_a_mb_per_unit(table, rate_column) or 1
    points = {}
    for label, rows in listed.by_chromosome(ties=cm).items():
        intervals = Intervals(start[rows], end[rows], None if rate is None else rate[rows])
        ends = MapPoints(intervals.end, positions_at_ends(intervals, cm[rows]))
        points[label] = with_first_start(intervals, _rising(table, rows, ends, log))
    return points


def _read_rates(
    listed: _Rows, start: np.ndarray | None, rate_column: int, log: Log
) -> dict[str, MapPoints]:
    """A rate holds over its interval; or, as in HapMap, from its point to the next."""
    table, _, bp = listed
    rate = read_rates(table, rate_column, log)
    points = {}
    for label, rows in listed.by_chromosome(ties=rate).items():
        if start is not None:
            intervals = Intervals(start[rows], bp[rows], rate[rows])
        elif len(rows) > 1:
            intervals = Intervals(bp[rows[:-1]], bp[rows[1:]], rate[rows[:-1]])
        else:
            continue
        points[label] = from_rates(intervals, table, rows, log)
    return points


def _with_mistitled_positions(listed: _Rows, columns: MapColumns, log: Log) -> MapColumns:
    """Some programs call the cumulative cM a rate. True rates fall as often as they rise."""
    if columns.cm is not None or columns.rate is None:
        return columns
    table = listed.table
    values = require_in_range(table, columns.rate, table.numbers(columns.rate))
    steps = np.concatenate(
        [np.diff(values[rows]) for rows in listed.by_chromosome(values).values()]
    )
    if (steps > 0).sum() < _LEAST_TELLING_ROWS or (steps >= 0).mean() < _LEAST_SHARE_RISING:
        return columns
    log.note(f"{table.path}: {table.name(columns.rate)} keeps rising, so it is read as positions.")
    return columns._replace(cm=columns.rate, rate=None)


def _cm_per_unit(table: TextTable, columns: MapColumns, log: Log) -> float | None:
    """What the title of the genetic positions says of their unit, if anything."""
    assert columns.cm is not None
    unit = unit_of(table, columns.cm)
    # PLINK calls its third column CM whichever unit it holds.
    has_plink_order = (columns.chrom, columns.name, columns.cm, columns.bp) == (0, 1, 2, 3)
    if unit not in CM_IN_UNIT or (unit == "cM" and has_plink_order):
        return None
    if unit == "Morgans":
        log.warn(f"The map's column {table.name(columns.cm)} is read as Morgans, of 100 cM each.")
    return CM_IN_UNIT[unit]


class _MapFile(NamedTuple):
    points: dict[str, MapPoints]
    named: dict[str, tuple[str, int, float]]  # as in GeneticMap; empty unless the map has IDs
    is_in_cm: bool  # or else the unit is still to be found


def _is_point(cells: Sequence[str]) -> bool:
    """Among numbered chromosomes, a first line that is of the X would look like a header."""
    return len(cells) >= 3 and is_number(cells[-1]) and any(map(is_number, cells[:-1]))


def _read_file(path: Path, log: Log) -> _MapFile:
    table = read_table(path, header=None, header_words=_HEADER_WORDS, is_data=_is_point)
    log.add(table.provenance)
    columns = map_columns(table)
    if table.header and is_number(table.header[columns.bp]):
        log.warn(
            f"{path}, line {table.header_line}: this was taken for a header, since not all its "
            "positions are numbers; mend it if it is a point of the map."
        )
    listed = _Rows(table, _chromosomes(table, columns.chrom), _base_pairs(table, columns.bp, log))
    columns = _with_mistitled_positions(listed, columns, log)
    start = None if columns.start is None else _read_starts(listed, columns.start, log)
    if columns.cm is None:
        assert columns.rate is not None
        return _MapFile(_read_rates(listed, start, columns.rate, log), named={}, is_in_cm=True)

    cm_per_unit = _cm_per_unit(table, columns, log)
    cm = require_in_range(table, columns.cm, table.numbers(columns.cm)) * (cm_per_unit or 1)
    if start is None:
        points = _read_points(listed, cm, is_plink=columns.name is not None, log=log)
    else:
        points = _read_intervals(listed, start, cm, columns.rate, log)
    if not cm.any():
        raise table.error(
            "every genetic position is 0; give a real map, or leave out --map to assume 1 cM a Mb"
        )
    named = {}
    if columns.name is not None:
        positions = zip(listed.chrom, listed.bp.tolist(), cm.tolist(), strict=True)
        named = dict(zip(table.text(columns.name), positions, strict=True))
    return _MapFile(points, named, is_in_cm=cm_per_unit is not None)


def _end_to_end(pieces: list[MapPoints], label: str, path: str) -> MapPoints:
    """One chromosome from its pieces in several files, each of which may start again at 0 cM."""
    first, *others = sorted(pieces, key=lambda piece: piece.bp[0])
    bp, cm = first
    for piece in others:
        if piece.bp[0] < bp[-1]:
            raise InputError(
                f"two files map the same stretch of chromosome {label}; give only one of them", path
            )
        shift = max(cm[-1] - piece.cm[0], 0)
        bp = np.append(bp, piece.bp)
        cm = np.append(cm, piece.cm + shift)
    is_new_position = np.append(True, np.diff(bp) > 0)
    return MapPoints(bp[is_new_position], cm[is_new_position])


def read_map(paths: Sequence[Path], log: Log, karyotype: Karyotype = HUMAN) -> GeneticMap:
    """One file, or one for each chromosome or piece of a chromosome."""
    pieces: dict[str, list[MapPoints]] = defaultdict(list)
    named: dict[str, tuple[str, int, float]] = {}
    known_to_be_cm: set[str] = set()
    all_zero = []
    for path in paths:
        file = _read_file(path, log)
        for label, piece in file.points.items():
            if piece.cm.any() or len(piece.cm) == 1:
                pieces[label].append(piece)
            else:
                all_zero.append(label)
        named |= file.named
        if file.is_in_cm:
            known_to_be_cm.update(file.points)
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if not pieces:
        raise InputError(
            "no row has both a base-pair position and a genetic one; give a real map, or leave "
            "out --map to assume 1 cM a Mb",
            name,
        )

    usual_labels = karyotype.relabel(np.array(list(pieces), dtype=object))
    renamed = dict(zip(pieces, usual_labels, strict=True))
    points = {label: _end_to_end(pieces[label], label, name) for label in pieces}
    of_unknown_unit = {label: points[label] for label in points if label not in known_to_be_cm}
    in_morgans = chromosomes_in_morgans(of_unknown_unit, name, log)
    points = {renamed[label]: piece for label, piece in scaled_to_cm(points, in_morgans).items()}
    named.pop(".", None)  # no ID
    named = {
        marker: (renamed.get(label, label), bp, cm * CM_PER_MORGAN if label in in_morgans else cm)
        for marker, (label, bp, cm) in named.items()
    }
    zero_labels = karyotype.relabel(np.array(all_zero, dtype=object))
    return GeneticMap(name, points, named, all_zero=frozenset(zero_labels))
