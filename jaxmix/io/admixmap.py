"""ADMIXMAP's locus and genotype files."""

import re
from collections import Counter

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_states, check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.layout import word
from jaxmix.io.numbers import is_missing
from jaxmix.io.source import GenotypeFile, chromosome, in_memory, pairs, read_sex
from jaxmix.io.text import TextTable, read_table

UNLINKED_CM = 10_000.0

_GENETIC_UNITS = {"m": 100.0, "morgans": 100.0, "cm": 1.0, "centimorgans": 1.0}
_PHYSICAL_UNITS = {"mb": 1.0, "kb": 1e-3, "bp": 1e-6}
_CALL = re.compile(r"([0-9]{1,9})(?:\s*[,/|; ]\s*([0-9]{1,9}))?")


def _unit(table: TextTable, column: int, log: Log) -> tuple[float, float]:
    """Centimorgans in one unit of a column, and the distance in cM from which markers are unlinked."""
    unit = word(table.header[column])
    if unit in _PHYSICAL_UNITS:
        log.warn(f"{table.path} gives physical distances; they are converted at 1 cM a Mb.")
        return _PHYSICAL_UNITS[unit], 10.0
    if unit not in _GENETIC_UNITS and re.search("cm|centim|mb|kb|bp", unit):
        log.warn(
            f"{table.path}: distances under the header {table.header[column]!r} are read as Morgans, as ADMIXMAP "
            "reads them; for another unit the header must be just cM, Mb, kb or bp."
        )
    return _GENETIC_UNITS.get(unit, 100.0), UNLINKED_CM


def _labels(table: TextTable, column: int) -> list[str]:
    for row, cell in enumerate(table.text(column)):
        if is_missing(cell):
            raise table.error("the chromosome is missing; give it for every locus or for none", row)
    return [chromosome(cell) for cell in table.text(column)]


def _steps(table: TextTable, log: Log) -> tuple[np.ndarray, list[str] | None, np.ndarray | None]:
    """Distances in cM (NaN where unlinked), and chromosome labels and positions if the file has them."""
    positions = None
    if table.width == 4 and word(table.header[2]) in ("chr", "chrom", "chromosome"):
        labels: list[str] | None = _labels(table, 2)
        positions = table.numbers(3) * _unit(table, 3, log)[0]
        steps = np.diff(positions, prepend=np.nan)
        steps[np.array(labels) != np.roll(np.array(labels), 1)] = np.nan
    else:
        labels = _labels(table, 3) if table.width == 4 and any(table.text(3)) else None
        scale, unlinked = _unit(table, 2, log)
        for row in np.flatnonzero((table.cells[:, 2] == "") & (table.separator == " "))[:1]:
            raise table.error("the distance is absent; write NA where a chromosome starts", row)
        steps = table.numbers(2, missing=True) * scale
        steps[steps >= unlinked * (1 - 1e-12)] = np.nan
    for row in np.flatnonzero(steps < 0)[:1]:
        raise table.error(f"negative distance before {table.cells[row, 0]}; put the loci in map order", row)
    steps[0] = np.nan
    return steps, labels, positions


def read_loci(path: FilePath, log: Log) -> Markers:
    """Name, number of alleles, distance from the previous locus, and optionally the chromosome."""
    table = read_table(path, ragged=True)
    log.add(table.provenance)
    if table.width not in (3, 4):
        raise table.error(
            f"{table.width} columns, but a locus file has name, number of alleles, distance and optionally chromosome"
        )
    names, n_alleles = table.text(0), table.integers(1)
    check_unique(names, "locus name", table.error)
    steps, labels, positions = _steps(table, log)
    chrom: list[str] = []
    cm = np.zeros(len(names))
    parts: Counter[str] = Counter()
    for j, step in enumerate(steps):
        label = labels[j] if labels else ""
        same = j > 0 and (not labels or label == labels[j - 1])
        if same and (label == "X" or not np.isnan(step)):
            chrom.append(chrom[-1])
            cm[j] = cm[j - 1] + (UNLINKED_CM if np.isnan(step) else step)
            continue
        if label == "X" and parts[label]:
            raise table.error("the loci of the X are not together; move them next to each other", j)
        parts[label] += 1
        steps[j] = np.nan
        chrom.append(str(parts[label]) if not labels else label if parts[label] == 1 else f"{label}_{parts[label]}")
    if "23" in parts and "24" not in parts and "X" not in parts:
        log.warn(f"{path}: chromosome 23 is read as an autosome, as ADMIXMAP reads it; if it is the X, label it X.")
    check_states(names, n_alleles, steps == 0, table.error)
    alleles = tuple(tuple(str(a + 1) for a in range(count)) for count in n_alleles)
    return Markers(np.array(names), np.array(chrom), cm if positions is None else positions, alleles, steps == 0)


def _marker_columns(table: TextTable, markers: Markers, loci: FilePath, log: Log) -> tuple[np.ndarray, bool]:
    """The column of each marker, and whether the second column is sex."""
    names, extra = markers.names.tolist(), table.width - len(markers)
    has_sex = extra == 2
    found = list(table.header[1 + has_sex :])
    if extra not in (1, 2) or (has_sex and table.header[1] in names) or word(found[0]) in ("sex", "gender"):
        odd = sorted(set(table.header[1:]) ^ set(names))
        raise InputError(
            f"{table.width} columns, but the {len(names)} loci of {loci} need {len(names) + 1} "
            f"(ID and genotypes), or {len(names) + 2} with sex; make the files agree"
            + (f" (in one only: {some(odd)})" if odd else ""),
            table.path,
            table.header_line,
        )
    order = np.arange(len(names))
    if found != names and sorted(found) == sorted(names):
        place = {name: j for j, name in enumerate(found)}
        order = np.array([place[name] for name in names])
        log.warn(f"{table.path} has its loci in another order than {loci}; they were matched by name.")
    elif differ := [f"{a} ({b})" for a, b in zip(found, names, strict=True) if word(a) != word(b)]:
        log.warn(f"{table.path} names loci otherwise than {loci}: {some(differ, 3)}; they were matched by order.")
    return order + 1 + has_sex, has_sex


class _Calls(dict[str, int]):
    """Each spelling of a call, parsed once, as its two int8 alleles in one number."""

    def __missing__(self, cell: str) -> int:
        alleles = [MISSING, MISSING]
        if not is_missing(cell) and not re.fullmatch(r"(NA|\.)[,/|](NA|\.)", cell):
            match = _CALL.fullmatch(cell)
            if match is None:
                raise KeyError(cell)
            alleles = [min(int(match[1]) - 1, 127), min(int(match[2]) - 1, 127) if match[2] else HAPLOID]
        self[cell] = int(np.array(alleles, np.int8).view(np.int16)[0])
        return self[cell]


def open_admixmap(path: FilePath, loci: FilePath, log: Log) -> GenotypeFile:
    """ID, optionally sex, and a call such as ``1,2`` for each locus of the locus file."""
    markers = read_loci(loci, log)
    table = read_table(path)
    log.add(table.provenance)
    columns, has_sex = _marker_columns(table, markers, loci, log)
    ids = table.text(0)
    check_unique(ids, "sample ID", table.error)
    packed, parsed = np.empty((len(ids), len(markers)), np.int16), _Calls()
    for row in range(len(ids)):
        cells = table.cells[row].tolist()
        cells = [cells[column] for column in columns.tolist()]
        try:
            packed[row] = list(map(parsed.__getitem__, cells))
        except KeyError as error:
            raise table.error(
                f"{error.args[0]!r} at {markers.names[cells.index(error.args[0])]} of {ids[row]} is not a genotype; "
                "write two alleles numbered from 1, as 1,2, or 0,0 if missing",
                row,
            ) from None
    calls = pairs(packed)
    for row, j, _ in np.argwhere(calls >= markers.n_alleles[:, None].astype(np.int8))[:1]:
        raise table.error(
            f"{ids[row]} has {table.cells[row, columns[j]]!r} at {markers.names[j]}, an allele beyond the "
            f"{markers.n_alleles[j]} that {loci} gives it; mend the call or the number of alleles",
            row,
        )
    sex = read_sex(table, 1) if has_sex else np.zeros(len(ids), np.int8)
    return GenotypeFile(
        table.path, np.array(ids), sex, markers, in_memory(table.error, calls), table.error, mapped=True
    )
