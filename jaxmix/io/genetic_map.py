"""Genetic maps in the layouts of HapMap, Eagle, SHAPEIT, PLINK and RFMix.

The header tells which column is which, and failing that the values do.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.genetic_map import GeneticMap, MapPoints, cm_per_unit, in_order, scaled
from jaxmix.data.provenance import Log
from jaxmix.data.sites import chromosome_numbers, name_sex_chromosomes, runs
from jaxmix.io.layout import word
from jaxmix.io.numbers import decimal_mark, is_number, parse_number
from jaxmix.io.source import chromosome, chromosomes
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

# The titles of each column, in lower case and without punctuation.
_CHROM_TITLE = re.compile(r"chr|chm|chrom|chromosome|contig")
_NAME_TITLE = re.compile(r"id|snp|snpid|rsid|rs|marker|name|locus|variant")
_BP_TITLE = re.compile(r"(physical|phys|p)?(pos|position|bp|basepairs?)(bp)?")
_CM_TITLE = re.compile(
    r"(genetic|gen|g)?(map|pos|position|distance|dist)?(cm|centimorgans?)|(genetic|gen|g)(map|pos|position)|map"
)
_CHROMOSOME_IN_FILE_NAME = re.compile(r"chr(?:om)?_?(\d+|X)", re.IGNORECASE)

_SAMPLE_ROWS = 200  # evenly spread, show what each column holds
_LEAST_SHARE_RISING = 0.95  # of a chromosome's points; with fewer, the column is not cumulative


class _Columns(NamedTuple):
    bp: int
    cm: int
    chrom: int | None = None  # with none, the file's name must give it
    name: int | None = None  # only PLINK's layout has marker IDs


def _columns_by_header(table: TextTable) -> _Columns | None:
    def find(pattern: re.Pattern[str]) -> int | None:
        return next(
            (j for j, title in enumerate(table.header) if pattern.fullmatch(word(title))), None
        )

    bp = find(_BP_TITLE)
    cm = find(_CM_TITLE)
    if bp is None or cm is None:
        return None
    return _Columns(bp=bp, cm=cm, chrom=find(_CHROM_TITLE), name=find(_NAME_TITLE))


def _typical_value(cells: list[str]) -> float:
    mark = decimal_mark(cells) or "."
    return float(np.median([parse_number(cell, mark) or 0 for cell in cells[::10]]))


def _columns_by_values(table: TextTable) -> _Columns:
    """Base pairs are the greatest numbers; where they stand tells the layout."""
    sample = table.take_rows(np.unique(np.linspace(0, len(table) - 1, _SAMPLE_ROWS).astype(int)))
    numeric = [
        j for j in range(table.width) if np.mean([is_number(cell) for cell in sample.text(j)]) > 0.5
    ]
    bp = max(reversed(numeric), key=lambda j: _typical_value(sample.text(j)), default=None)

    # PLINK's map or bim: chromosome, ID, cM, bp.
    if table.width in (4, 6) and 2 in numeric and 3 in numeric and (bp == 3 or 1 not in numeric):
        return _Columns(chrom=0, name=1, cm=2, bp=3)
    # RFMix: chromosome, bp, cM. HapMap and Eagle have a rate before the cM.
    if table.width in (3, 4) and bp == 1:
        return _Columns(chrom=0, bp=1, cm=table.width - 1)
    # SHAPEIT: bp, then a chromosome or a rate, then cM. A chromosome has few distinct values.
    if table.width == 3 and bp == 0:
        has_chromosomes = len(set(sample.text(1))) <= max(len(sample) // 3, 1)
        return _Columns(bp=0, chrom=1 if has_chromosomes else None, cm=2)
    raise table.error(
        "this is not a genetic map in the layout of HapMap, Eagle, SHAPEIT, PLINK or RFMix; "
        "give it the header: chromosome position cM"
    )


def _chromosomes(table: TextTable, column: int | None) -> np.ndarray:
    if column is not None:
        # The pseudoautosomal parts of the X, which are not modelled, keep names such as X_par1.
        return chromosomes(cell.removesuffix("_nonPAR") for cell in table.text(column))
    match = _CHROMOSOME_IN_FILE_NAME.search(Path(table.path).name)
    if match is None:
        raise table.error(
            "there is no column of chromosomes; add one, or put the chromosome in the name, as in chr7"
        )
    return np.full(len(table), chromosome(match[1]), dtype=object)


def _rising(table: TextTable, rows: np.ndarray, cm: np.ndarray, log: Log) -> np.ndarray:
    """One chromosome's rows, less the few that a lift to another build leaves out of order."""
    ordered = in_order(cm[rows])
    if ordered.mean() < _LEAST_SHARE_RISING:
        falling = rows[1:][np.diff(cm[rows]) < 0]
        cause = f"negative distance: the map falls to {cm[falling[0]]:g}"
        raise table.error(f"{cause}; it must hold cumulative cM, not rates", falling[0])
    if not ordered.all():
        log.note(f"{table.path}: points that are out of order were left out of the map.")
    return rows[ordered]


class _MapFile(NamedTuple):
    points: dict[str, MapPoints]
    named: dict[str, tuple[str, int, float]]  # as in GeneticMap; empty unless the layout is PLINK's


def _read_file(path: Path, log: Log) -> _MapFile:
    table = read_table(path, header=None, header_words=("chr", "chromosome", "pos", "position"))
    log.add(table.provenance)
    columns = _columns_by_header(table) or _columns_by_values(table)
    chrom = _chromosomes(table, columns.chrom)
    bp = table.integers(columns.bp)
    cm = table.numbers(columns.cm)
    if not cm.any():
        raise table.error(
            "every genetic position is 0; give a real map, or leave out --map to assume 1 cM a Mb"
        )

    # PLINK writes 0 for a position that is not known. Another map may really start at 0 bp.
    is_plink = columns.name is not None
    order = np.lexsort((cm, bp, chromosome_numbers(chrom)))
    if is_plink or bp.all():
        order = order[bp[order] > 0]
    points = {}
    for run in runs(chrom[order]):
        rows = order[run]
        if is_plink:
            before_any_rise = np.maximum.accumulate(cm[rows]) <= 0
            rows = rows[(cm[rows] != 0) | before_any_rise]
        rows = _rising(table, rows, cm, log)
        if cm[rows].any() or len(rows) == 1:
            points[chrom[rows[0]]] = MapPoints(bp[rows], cm[rows])

    if columns.name is None:
        return _MapFile(points, named={})
    positions = zip(chrom, bp.tolist(), cm.tolist(), strict=True)
    return _MapFile(points, named=dict(zip(table.text(columns.name), positions, strict=True)))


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
    is_new_position = np.diff(bp, prepend=-1) > 0
    return MapPoints(bp[is_new_position], cm[is_new_position])


def read_map(paths: Sequence[Path], log: Log) -> GeneticMap:
    """One file, or one for each chromosome or piece of a chromosome."""
    pieces: dict[str, list[MapPoints]] = defaultdict(list)
    named: dict[str, tuple[str, int, float]] = {}
    for path in paths:
        file = _read_file(path, log)
        for label, piece in file.points.items():
            pieces[label].append(piece)
        named |= file.named
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"

    usual_labels = name_sex_chromosomes(np.array(list(pieces), dtype=object))
    renamed = dict(zip(pieces, usual_labels, strict=True))
    points = {renamed[label]: _end_to_end(pieces[label], label, name) for label in pieces}
    scale = cm_per_unit(points, name, log) if named else 1.0
    named.pop(".", None)  # no ID
    named = {
        marker: (renamed.get(label, label), bp, cm * scale)
        for marker, (label, bp, cm) in named.items()
    }
    return GeneticMap(name, scaled(points, scale), named)
