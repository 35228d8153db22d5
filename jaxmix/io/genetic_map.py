"""Genetic maps in the layouts of HapMap, Eagle, SHAPEIT, PLINK and RFMix, told apart by header and values."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.genetic_map import GeneticMap, in_centimorgans, in_order
from jaxmix.data.provenance import Log
from jaxmix.data.sites import chromosome_numbers, name_sex_chromosomes, runs
from jaxmix.io.layout import word
from jaxmix.io.numbers import decimal_mark, is_number, parse_number
from jaxmix.io.source import chromosome, chromosomes
from jaxmix.io.text import TextTable, read_table

_HEADINGS = {
    "chrom": r"(chr|chm|chrom|chromosome|contig)",
    "name": r"(id|snp|snpid|rsid|rs|marker|name|locus|variant)",
    "bp": r"(physical|phys|p)?(pos|position|bp|basepairs?)(bp)?",
    "cm": r"(genetic|gen|g)?(map|pos|position|distance|dist)?(cm|centimorgans?)|(genetic|gen|g)(map|pos|position)|map",
}


class _Columns(NamedTuple):
    chrom: int | None
    name: int | None
    bp: int
    cm: int


def _by_header(table: TextTable) -> _Columns | None:
    found = {
        role: next((j for j, title in enumerate(table.header) if re.fullmatch(pattern, word(title))), None)
        for role, pattern in _HEADINGS.items()
    }
    if found["bp"] is None or found["cm"] is None:
        return None
    return _Columns(found["chrom"], found["name"], found["bp"], found["cm"])


def _by_values(table: TextTable) -> _Columns:
    """Base pairs are the greatest numbers; where they stand tells the layout."""
    sample = table.take_rows(np.unique(np.linspace(0, len(table) - 1, 200).astype(int)))
    numeric = [j for j in range(table.width) if np.mean([is_number(cell) for cell in sample.text(j)]) > 0.5]

    def size(column: int) -> float:
        cells = sample.text(column)
        return float(np.median([parse_number(cell, decimal_mark(cells) or ".") or 0 for cell in cells[::10]]))

    bp = max(reversed(numeric), key=size, default=None)
    if table.width in (4, 6) and 3 in numeric and 2 in numeric and (bp == 3 or 1 not in numeric):
        return _Columns(0, 1, 3, 2)
    if table.width in (3, 4) and bp == 1:
        return _Columns(0, None, 1, table.width - 1)
    if table.width == 3 and bp == 0:
        return _Columns(1 if len(set(sample.text(1))) <= max(len(sample) // 3, 1) else None, None, 0, 2)
    raise table.error(
        "this is not a genetic map in the layout of HapMap, Eagle, SHAPEIT, PLINK or RFMix; "
        "give it the header: chromosome position cM"
    )


def _chromosomes(table: TextTable, column: int | None) -> np.ndarray:
    if column is not None:
        # The pseudoautosomal parts of the X, which are not modelled, keep their own names, such as X_par1.
        return chromosomes(cell.removesuffix("_nonPAR") for cell in table.text(column))
    match = re.search(r"chr(?:om)?_?(\d+|X)", Path(table.path).name, re.IGNORECASE)
    if match is None:
        raise table.error("there is no column of chromosomes; add one, or put the chromosome in the name, as in chr7")
    return np.full(len(table), chromosome(match[1]), dtype=object)


def _rising(table: TextTable, rows: np.ndarray, cm: np.ndarray, log: Log) -> np.ndarray:
    """One chromosome's rows, less the few that lifting a map to another build leaves out of order."""
    ordered = in_order(cm[rows])
    if ordered.mean() < 0.95:
        row = rows[1:][np.diff(cm[rows]) < 0][0]
        raise table.error(
            f"negative distance: the map falls to {cm[row]:g}; it must hold cumulative cM, not rates", row
        )
    if not ordered.all():
        log.note(f"{table.path}: points that are out of order were left out of the map.")
    return rows[ordered]


def read_map(paths: Sequence[Path], log: Log) -> GeneticMap:
    """One file, or one a chromosome."""
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    named: dict[str, tuple[str, int, float]] = {}
    is_plink = False
    for path in paths:
        table = read_table(path, header=None, header_words=("chr", "chromosome", "pos", "position"))
        log.add(table.provenance)
        columns = _by_header(table) or _by_values(table)
        chrom, bp, cm = _chromosomes(table, columns.chrom), table.integers(columns.bp), table.numbers(columns.cm)
        if not cm.any():
            raise table.error("every genetic position is 0; give a real map, or leave out --map to assume 1 cM a Mb")
        order = np.lexsort((cm, bp, chromosome_numbers(chrom)))
        order = order[bp[order] > 0] if bp.all() or columns.name is not None else order
        for part in runs(chrom[order]):
            rows = order[part]
            if columns.name is not None:
                rows = rows[(cm[rows] != 0) | (np.maximum.accumulate(cm[rows]) <= 0)]
            rows = _rising(table, rows, cm, log)
            if cm[rows].any() or len(rows) == 1:
                pieces[chrom[rows[0]]].append((bp[rows], cm[rows]))
        if columns.name is not None:
            is_plink = True
            named |= zip(table.text(columns.name), zip(chrom, bp.tolist(), cm.tolist(), strict=True), strict=True)
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    labels = dict(zip(pieces, name_sex_chromosomes(np.array(list(pieces), dtype=object)), strict=True))
    points = {labels[label]: _end_to_end(parts, label, name) for label, parts in pieces.items()}
    scale = in_centimorgans(points, name, log) if is_plink else 1.0
    named.pop(".", None)
    return GeneticMap(
        name,
        {label: (bp, cm * scale) for label, (bp, cm) in points.items()},
        {key: (labels.get(label, label), bp, cm * scale) for key, (label, bp, cm) in named.items()},
    )


def _end_to_end(parts: list[tuple[np.ndarray, np.ndarray]], label: str, path: str) -> tuple[np.ndarray, np.ndarray]:
    """One chromosome from its parts in several files, each of which may start again at 0."""
    parts = sorted(parts, key=lambda part: part[0][0])
    bp, cm = parts[0]
    for more_bp, more_cm in parts[1:]:
        if more_bp[0] < bp[-1]:
            raise InputError(f"two files map the same stretch of chromosome {label}; give only one of them", path)
        bp, cm = np.append(bp, more_bp), np.append(cm, more_cm + max(cm[-1] - more_cm[0], 0))
    first = np.diff(bp, prepend=-1) > 0
    return bp[first], cm[first]
