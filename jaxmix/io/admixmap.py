"""ADMIXMAP's locus and genotype files."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, Markers
from jaxmix.data.checks import check_states, check_unique
from jaxmix.data.errors import some
from jaxmix.data.genotypes import pack_calls, unpack_calls
from jaxmix.data.markers import MAX_ALLELES, chromosome_starts
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.layout import WHITESPACE, word
from jaxmix.io.numbers import is_missing
from jaxmix.io.other_formats import COUNTS_NOT_READ, are_counts
from jaxmix.io.source import GenotypeFile, chromosome, in_memory, read_sex, unknown_sex
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

# Loci are taken as unlinked from a distance of 100 Morgans, or of 10 Mb.
UNLINKED_CM = 10_000.0
_UNLINKED_PHYSICAL_CM = 10.0

# Centimorgans in each unit that a heading may name.
_GENETIC_UNITS = {"m": 100.0, "morgans": 100.0, "cm": 1.0, "centimorgans": 1.0}
_PHYSICAL_UNITS = {"mb": 1.0, "kb": 1e-3, "bp": 1e-6}
_HINT_OF_A_UNIT = re.compile("cm|centim|mb|kb|bp")

_CALL = re.compile(r"([0-9]{1,9})(?:\s*[,/|; ]\s*([0-9]{1,9}))?")
_MISSING_PAIR = re.compile(r"(NA|\.)[,/|](NA|\.)")


class _Unit(NamedTuple):
    cm: float  # in one unit
    unlinked_cm: float  # the distance from which markers are unlinked


class _Distances(NamedTuple):
    """What a locus file says of where each marker lies."""

    steps: np.ndarray  # cM from the marker before; NaN where they are unlinked
    labels: list[str] | None = None  # chromosomes, if the file has them
    positions: np.ndarray | None = None  # cM, if the file has them in place of distances


def _unit(table: TextTable, column: int, log: Log) -> _Unit:
    name = word(table.header[column])
    if name in _PHYSICAL_UNITS:
        log.warn(f"{table.path} gives physical distances; they are converted at 1 cM a Mb.")
        return _Unit(_PHYSICAL_UNITS[name], _UNLINKED_PHYSICAL_CM)
    if name in _GENETIC_UNITS:
        return _Unit(_GENETIC_UNITS[name], UNLINKED_CM)
    if _HINT_OF_A_UNIT.search(name):
        log.warn(
            f"{table.path}: distances under the header {table.header[column]!r} are read as "
            "Morgans, as ADMIXMAP reads them; for another unit the header must be just cM, Mb, kb "
            "or bp."
        )
    return _Unit(_GENETIC_UNITS["morgans"], UNLINKED_CM)


def _chromosome_labels(table: TextTable, column: int) -> list[str]:
    cells = table.text(column)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            raise table.error("the chromosome is missing; give it for every locus or for none", row)
    return [chromosome(cell) for cell in cells]


def _from_positions(table: TextTable, log: Log) -> _Distances:
    """The columns name, number of alleles, chromosome and position."""
    labels = _chromosome_labels(table, 2)
    positions = table.within_range(3, table.numbers(3), "a position") * _unit(table, 3, log).cm
    steps = np.diff(positions, prepend=np.nan)
    steps[chromosome_starts(np.array(labels))] = np.nan
    return _Distances(steps, labels, positions)


def _from_steps(table: TextTable, log: Log) -> _Distances:
    """The columns name, number of alleles, distance and perhaps chromosome."""
    has_labels = table.width == 4 and any(table.text(3))
    labels = _chromosome_labels(table, 3) if has_labels else None
    unit = _unit(table, 2, log)
    cells = table.text(2)
    # Between other separators, an empty cell is a way of writing NA.
    if table.separator == WHITESPACE and "" in cells:
        raise table.error(
            "the distance is absent; write NA where a chromosome starts", cells.index("")
        )
    with np.errstate(over="ignore"):  # any distance so great means that the loci are unlinked
        steps = table.numbers(2, missing=True) * unit.cm
    steps[steps >= unit.unlinked_cm * (1 - 1e-12)] = np.nan
    return _Distances(steps, labels)


def _distances(table: TextTable, log: Log) -> _Distances:
    has_positions = table.width == 4 and word(table.header[2]) in ("chr", "chrom", "chromosome")
    distances = _from_positions(table, log) if has_positions else _from_steps(table, log)
    negative = np.flatnonzero(distances.steps < 0)
    if len(negative):
        row = negative[0]
        raise table.error(
            f"negative distance before {table.cells[row, 0]}; put the loci in map order", row
        )
    return distances


def _chromosomes_and_cm(distances: _Distances, table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    """Each marker's chromosome, and its distance in cM from the first marker there.

    An unlinked marker starts a chromosome of the model, which is numbered if the file has no
    labels, and named 7_2 if it is the second piece of 7. The X alone stays in one piece.
    """
    labels = distances.labels or [""] * len(table)
    chrom: list[str] = []
    cm = np.zeros(len(table))
    n_pieces: Counter[str] = Counter()
    for j, (label, step) in enumerate(zip(labels, distances.steps, strict=True)):
        unlinked = np.isnan(step)
        same_label = j > 0 and label == labels[j - 1]
        if same_label and (label == "X" or not unlinked):
            chrom.append(chrom[-1])
            cm[j] = cm[j - 1] + (UNLINKED_CM if unlinked else step)
            continue
        n_pieces[label] += 1
        if distances.labels is None:
            chrom.append(str(n_pieces[label]))
        elif n_pieces[label] == 1:
            chrom.append(label)
        elif label == "X":
            raise table.error("the loci of the X are not together; move them next to each other", j)
        else:
            chrom.append(f"{label}_{n_pieces[label]}")
    return np.array(chrom), cm


def _starts(distances: _Distances) -> np.ndarray:
    """Marks the first marker, and each one whose label is not that of the marker before."""
    return chromosome_starts(np.array(distances.labels or [""] * len(distances.steps)))


def read_loci(path: FilePath, log: Log) -> Markers:
    """Name, number of alleles, distance from the previous locus, and optionally the chromosome."""
    table = read_table(path, ragged=True)
    log.add(table.provenance)
    if table.width not in (3, 4):
        raise table.error(
            f"{table.width} columns, but a locus file has name, number of alleles, distance and optionally chromosome"
        )
    names = table.text(0)
    n_alleles = table.integers(1)
    check_unique(names, "locus name", table.error)
    distances = _distances(table, log)
    chrom, cm = _chromosomes_and_cm(distances, table)
    labels = set(distances.labels or ())
    if "23" in labels and labels.isdisjoint({"24", "X"}):
        log.warn(
            f"{path}: chromosome 23 is read as an autosome, as ADMIXMAP reads it; if it is the X, label it X."
        )
    joined = (distances.steps == 0) & ~_starts(distances)
    check_states(names, n_alleles, joined, table.error)
    return Markers(
        names=np.array(names),
        chrom=chrom,
        cm=cm if distances.positions is None else distances.positions,
        alleles=tuple(tuple(str(allele) for allele in range(1, count + 1)) for count in n_alleles),
        joined=joined,
    )


def _has_sex_column(table: TextTable, names: list[str], loci: FilePath) -> bool:
    """Whether sex follows the ID. Columns that do not fit the loci ``names`` are refused."""
    n_leading = table.width - len(names)
    if n_leading in (1, 2):
        has_sex = n_leading == 2
        marker_taken_for_sex = has_sex and table.header[1] in names
        sex_taken_for_marker = word(table.header[n_leading]) in ("sex", "gender")
        if not marker_taken_for_sex and not sex_taken_for_marker:
            return has_sex
    message = (
        f"{table.width} columns, but the {len(names)} loci of {loci} need {len(names) + 1} "
        f"(ID and genotypes), or {len(names) + 2} with sex; make the files agree"
    )
    in_one_only = sorted(set(table.header[1:]) ^ set(names))
    if in_one_only:
        message += f" (in one only: {some(in_one_only)})"
    raise table.header_error(message)


def _marker_columns(table: TextTable, names: list[str], loci: FilePath, log: Log) -> list[int]:
    """The column of each marker: by name if the header has the same names, or else by order."""
    columns = list(range(table.width - len(names), table.width))
    titles = [table.header[column] for column in columns]
    if titles != names and sorted(titles) == sorted(names):
        log.warn(
            f"{table.path} has its loci in another order than {loci}; they were matched by name."
        )
        column_of = dict(zip(titles, columns, strict=True))
        return [column_of[name] for name in names]
    renamed = [
        f"{title} ({name})"
        for title, name in zip(titles, names, strict=True)
        if word(title) != word(name)
    ]
    if renamed:
        log.warn(
            f"{table.path} names loci otherwise than {loci}: {some(renamed, 3)}; they were matched by order."
        )
    return columns


def _allele(number: str) -> int:
    """The file counts from 1, so 0 becomes MISSING. One too large for an int8 stays too large."""
    return min(int(number) - 1, MAX_ALLELES)


def _parse_call(cell: str) -> tuple[int, int] | None:
    if is_missing(cell) or _MISSING_PAIR.fullmatch(cell):
        return MISSING, MISSING
    match = _CALL.fullmatch(cell)
    if match is None:
        return None
    first, second = match.groups()
    return _allele(first), _allele(second) if second else HAPLOID


class _PackedCalls(dict[str, int]):
    """The packed call for each spelling, which is parsed once. A bad one raises KeyError."""

    def __missing__(self, cell: str) -> int:
        call = _parse_call(cell)
        if call is None:
            raise KeyError(cell)
        self[cell] = int(pack_calls(np.array(call, np.int8)))
        return self[cell]


def _calls(table: TextTable, columns: list[int], markers: Markers, loci: FilePath) -> np.ndarray:
    """The calls [people, markers, 2] in these columns."""
    ids = table.text(0)
    packed = np.empty((len(ids), len(markers)), np.int16)
    packed_calls = _PackedCalls()
    for row, person in enumerate(ids):
        whole_row = table.cells[row].tolist()
        cells = [whole_row[column] for column in columns]
        try:
            packed[row] = list(map(packed_calls.__getitem__, cells))
        except KeyError as error:
            cell = error.args[0]
            raise table.error(
                f"{cell!r} at {markers.names[cells.index(cell)]} of {person} is not a genotype; "
                "write two alleles numbered from 1, as 1,2, or 0,0 if missing",
                row,
            ) from None
    calls = unpack_calls(packed)

    beyond_alleles = calls >= markers.n_alleles[:, None].astype(np.int8)
    if beyond_alleles.any():
        row, j, _ = np.argwhere(beyond_alleles)[0]
        raise table.error(
            f"{ids[row]} has {table.cells[row, columns[j]]!r} at {markers.names[j]}, an allele "
            f"beyond the {markers.n_alleles[j]} that {loci} gives it; mend the call or the number "
            "of alleles",
            row,
        )
    return calls


def _refuse_counts(calls: np.ndarray, table: TextTable, columns: list[int]) -> None:
    """One number is a haploid call and 0 a missing one, so counts would pass unnoticed."""
    if (calls[..., 1] >= 0).any():
        return
    written = table.cells[:, columns]
    codes = np.select([written == "0", written == "1", written == "2"], [0, 1, 2], MISSING)
    if are_counts(codes):
        raise table.error(f"{COUNTS_NOT_READ}. If it is haploid, write a missing call as NA")


def open_admixmap(path: FilePath, loci: FilePath, log: Log) -> GenotypeFile:
    """ID, optionally sex, and a call such as ``1,2`` for each locus of the locus file."""
    markers = read_loci(loci, log)
    table = read_table(path)
    log.add(table.provenance)
    names = markers.names.tolist()
    has_sex = _has_sex_column(table, names, loci)
    columns = _marker_columns(table, names, loci, log)
    ids = table.text(0)
    check_unique(ids, "sample ID", table.error)
    calls = _calls(table, columns, markers, loci)
    _refuse_counts(calls, table, columns)
    return GenotypeFile(
        path=table.path,
        ids=np.array(ids),
        sex=read_sex(table, 1) if has_sex else unknown_sex(len(ids)),
        markers=markers,
        read=in_memory(calls, table.error),
        blame=table.error,
        mapped=True,
        is_admixmap=True,
    )
