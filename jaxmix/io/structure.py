"""STRUCTURE's genotype file: marker names, optional distances, then one or two lines a person."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_states, check_unique
from jaxmix.data.genetic_map import CM_PER_BP
from jaxmix.data.provenance import Log
from jaxmix.io import layout
from jaxmix.io.admixmap import read_loci
from jaxmix.io.decode import FilePath, read_lines
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.other_formats import (
    COUNTS_NOT_READ,
    are_counts,
    could_be_counts,
    could_be_genotypes,
    unrecognised,
)
from jaxmix.io.source import GenotypeFile, at_least_two, blame_file, in_memory, unknown_sex
from jaxmix.io.table import Row, TextTable, stack_rows

# Headings that some programs put before the marker names.
_LEADING_WORDS = {
    "id",
    "ind",
    "label",
    "sample",
    "individual",
    "pop",
    "popdata",
    "population",
    "popflag",
    "locdata",
}
_MOST_LEADING_COLUMNS = 12  # before a person's alleles, with the ID
_LAST_LINES = 6  # show the separator, as they are surely people's

_UNLINKED = -1  # the distance of a marker that starts a chromosome
_UNLINKED_CELL = re.compile(r"-1([.,]0*)?")
_LEAST_MEDIAN_BP = 200  # distances whose median is as great are base pairs, and not cM
_MISSING_CELL = "-9"
_ADMIXMAP_CALL = re.compile(r"\d+[,/]\d+")


class _Sections(NamedTuple):
    names: list[str] | None  # of the markers
    distances: TextTable | None  # a row for each marker
    people: list[Row]
    has_headings: bool = False  # before the names, such as ID, which STRUCTURE itself does not take


def _rows(path: Path, log: Log) -> list[Row]:
    """The cells of each line, without empty ones."""
    warnings: list[str] = []
    lines = [(n, line) for n, line in read_lines(path, warnings) if not layout.is_blank(line)]
    lines = [(n, line) for n, line in lines if not layout.is_comment(line)]
    if not lines:
        raise InputError("the file is empty", path)
    for warning in warnings:
        log.warn(warning)
    separator = layout.find_separator([line for _, line in lines[-_LAST_LINES:]])
    rows = [(n, [cell for cell in layout.split(line, separator) if cell]) for n, line in lines]
    rows = [(n, cells) for n, cells in rows if cells]
    if not rows:
        raise InputError("the file is empty", path)
    _, last_cells = rows[-1]
    if any(map(_ADMIXMAP_CALL.fullmatch, last_cells)):
        raise InputError(
            "this looks like an ADMIXMAP genotype table; give its locus file with --loci", path
        )
    # The lines of markers may be separated otherwise than those of people.
    return [(n, cells[0].split() if len(cells) == 1 else cells) for n, cells in rows]


def _starts_with_names(rows: list[Row]) -> bool:
    if len(rows) < 2:
        return False
    _, first = rows[0]
    _, last = rows[-1]
    unlike_a_person = len(first) < len(last) or not is_number(first[-1])
    return unlike_a_person and first[0] != str(_UNLINKED)


def _marker_names(cells: list[str]) -> list[str]:
    """The line of names without other headings, and with one name where each allele has its own."""
    while cells and layout.word(cells[0]) in _LEADING_WORDS:
        cells = cells[1:]
    if cells[::2] == cells[1::2]:
        return cells[::2]
    return cells


def _sections(rows: list[Row], path: Path) -> _Sections:
    names = None
    has_headings = False
    if _starts_with_names(rows):
        _, cells = rows[0]
        has_headings = layout.word(cells[0]) in _LEADING_WORDS
        names = _marker_names(cells)
        rows = rows[1:]
    number, cells = rows[0]
    if len(rows) < 2 or not _UNLINKED_CELL.fullmatch(cells[0]):
        return _Sections(names, distances=None, people=rows, has_headings=has_headings)
    column = np.array(cells, dtype=np.dtypes.StringDType())[:, None]
    distances = TextTable(str(path), ("the distances",), column, np.full(len(cells), number))
    return _Sections(names, distances, people=rows[1:])


def _steps_in_cm(distances: TextTable, names: list[str]) -> tuple[np.ndarray, str]:
    """Each marker's distance from the one before, or ``_UNLINKED``; and the unit assumed."""
    steps = distances.numbers(0)
    if len(steps) != len(names):
        raise distances.error(
            f"{len(steps)} distances for {len(names)} markers; give one for each", 0
        )
    negative = np.flatnonzero((steps < 0) & (steps != _UNLINKED))
    if len(negative):
        j = negative[0]
        raise distances.error(
            f"negative distance before {names[j]}; only -1, for unlinked, may be negative", j
        )
    positive = steps > 0
    if positive.any() and np.median(steps[positive]) >= _LEAST_MEDIAN_BP:
        return np.where(positive, steps * CM_PER_BP, steps), "base pairs, at 1 cM a Mb"
    return steps, "cM"


def _markers_of_file(sections: _Sections, path: Path, has_map: bool, log: Log) -> Markers:
    """The markers as the file itself names and places them, without their alleles."""
    if sections.distances is not None:
        names = sections.names or [f"m{j + 1}" for j in range(len(sections.distances))]
        steps, unit = _steps_in_cm(sections.distances, names)
        assumption = f"{path}: distances are taken as {unit}"
    elif sections.names:
        names = sections.names
        steps = np.full(len(names), float(_UNLINKED))
        assumption = f"{path} has no line of distances, so its markers are taken as unlinked"
    else:
        raise InputError(
            "a STRUCTURE file must start with a line of marker names, unless --loci gives them",
            path,
        )
    if not has_map:
        log.warn(f"{assumption}; give --loci, or a PLINK map with --map, to place them otherwise.")
    starts = steps < 0
    steps_by_chromosome = np.split(np.maximum(steps, 0), np.flatnonzero(starts)[1:])
    return Markers(
        names=np.array(names),
        chrom=np.cumsum(starts).astype(str),
        cm=np.concatenate([np.cumsum(chromosome) for chromosome in steps_by_chromosome]),
        alleles=(),
        joined=np.zeros(len(names), bool),
    )


def _has_two_lines_each(table: TextTable) -> bool:
    ids = table.text(0)
    if len(ids) < 2 or ids[0] != ids[1]:
        return False
    for row in range(0, len(ids), 2):
        if ids[row : row + 2] != [ids[row], ids[row]]:
            raise table.error(
                f"{ids[row]} has one line where others have two; is the file truncated?", row
            )
    return True


def _last_columns(table: TextTable, count: int) -> np.ndarray:
    """The last ``count`` columns as whole numbers, with a negative one where a cell is missing."""
    cells = table.cells[:, -count:]
    try:
        return cells.astype(np.int32)
    except (ValueError, OverflowError):
        filled = [
            [_MISSING_CELL if is_missing(cell) else cell for cell in row] for row in cells.tolist()
        ]
        alleles = replace(
            table, cells=np.array(filled, cells.dtype), header=("the alleles",) * cells.shape[1]
        )
        return np.column_stack([alleles.integers(j) for j in range(alleles.width)])


def _people_and_codes(table: TextTable, n_markers: int) -> tuple[TextTable, np.ndarray]:
    """Each person's first row, and the alleles as they are written, [people, markers, copies]."""
    two_lines = _has_two_lines_each(table)
    copies_a_line = 2 if not two_lines and table.width > 2 * n_markers else 1
    n_allele_columns = copies_a_line * n_markers
    if not 1 <= table.width - n_allele_columns <= _MOST_LEADING_COLUMNS:
        raise table.error(
            f"{table.width} fields do not fit {n_markers} markers in STRUCTURE's layout (an ID, "
            "any other columns, then the alleles); if this is an ADMIXMAP table, give its locus "
            "file with --loci",
            0,
        )
    codes = _last_columns(table, n_allele_columns)
    if two_lines:
        return table.take_rows(np.arange(0, len(table), 2)), codes.reshape(
            -1, 2, n_markers
        ).transpose(0, 2, 1)
    return table, codes.reshape(len(table), n_markers, copies_a_line)


def _calls(
    codes: np.ndarray, n_alleles: np.ndarray
) -> tuple[np.ndarray, tuple[tuple[str, ...], ...]]:
    """Calls [people, markers, 2], and each marker's allele labels in numerical order.

    A marker whose codes all lie among the first ``n_alleles`` numbers has those alleles, seen or
    not. Any other, such as a microsatellite, has those that are seen.
    """
    n_people, n_markers, ploidy = codes.shape
    # PLINK writes 0 for missing. It is an allele if missing has another code, or none is above 1.
    zero_is_allele = (codes == 0).any() and (codes.max() <= 1 or codes.min() < 0)
    lowest = 0 if zero_is_allele else 1
    calls = np.full((n_people, n_markers, 2), HAPLOID, np.int8)
    labels = []
    for j in range(n_markers):
        written = codes[:, j]
        seen = np.unique(written[written >= lowest])
        usual = lowest + np.arange(n_alleles[j])
        alleles = usual if np.isin(seen, usual).all() else seen
        calls[:, j, :ploidy] = np.where(
            written < lowest, MISSING, np.searchsorted(alleles, written)
        )
        labels.append(at_least_two(tuple(map(str, alleles))))
    return calls, tuple(labels)


def _mark_single_x(calls: np.ndarray, on_x: np.ndarray) -> None:
    """STRUCTURE writes a male's X as one allele and one missing value."""
    x_calls = calls[:, on_x]
    single = (x_calls[..., 0] >= 0) & (x_calls[..., 1] == MISSING)
    x_calls[single, 1] = HAPLOID
    calls[:, on_x] = x_calls


def _read_people(sections: _Sections, n_markers: int, path: Path) -> tuple[TextTable, np.ndarray]:
    width = layout.usual_width([cells for _, cells in sections.people])
    cells, lines = stack_rows(sections.people, width, path, standard="the other lines have")
    return _people_and_codes(TextTable(str(path), (), cells, lines), n_markers)


def _require_signs_of_structure(sections: _Sections, path: Path) -> None:
    """Many a table of whole numbers could be parsed as STRUCTURE, and would be misread."""
    if sections.distances is not None:
        return
    if not sections.names:
        raise unrecognised(path)
    try:
        _, codes = _read_people(sections, len(sections.names), path)
    except InputError:
        raise unrecognised(path) from None
    if codes.shape[2] == 1 and could_be_counts(codes):
        raise InputError(f"{COUNTS_NOT_READ}. If it is STRUCTURE, end its name in .str", path)
    if codes.shape[2] == 1 and (sections.has_headings or could_be_genotypes(codes[..., 0])):
        raise unrecognised(path)


def open_structure(
    path: Path, loci: FilePath | None, has_map: bool, log: Log, *, named_so: bool
) -> GenotypeFile:
    """A locus file, or else a genetic map (``has_map``), replaces the file's own distances.

    A file whose suffix does not say STRUCTURE (``named_so``) must show it by its layout.
    """
    sections = _sections(_rows(path, log), path)
    if not named_so:
        _require_signs_of_structure(sections, path)
    if loci is None:
        markers = _markers_of_file(sections, path, has_map, log)
        n_alleles = np.full(len(markers), 2)
    else:
        markers = read_loci(loci, log)
        n_alleles = markers.n_alleles
        if sections.names is not None and sections.names != markers.names.tolist():
            raise InputError(
                f"its markers are not those of {loci}; list the same ones in the same order", path
            )
    check_unique(markers.names.tolist(), "marker name", blame_file(path))

    people, codes = _read_people(sections, len(markers), path)
    if codes.shape[2] == 1 and are_counts(codes[..., 0]):
        raise InputError(f"{COUNTS_NOT_READ}. If it is haploid, write no allele or gap as 0", path)
    ids = people.text(0)
    check_unique(ids, "sample ID", people.error)
    calls, alleles = _calls(codes, n_alleles)
    _mark_single_x(calls, markers.chrom == "X")
    markers = replace(markers, alleles=alleles)
    check_states(markers.names.tolist(), markers.n_alleles, markers.joined, blame_file(path))
    return GenotypeFile(
        path=str(path),
        ids=np.array(ids),
        sex=unknown_sex(len(ids)),
        markers=markers,
        read=in_memory(calls, people.error),
        blame=people.error,
        mapped=loci is not None or not has_map,
    )
