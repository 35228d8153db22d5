"""STRUCTURE's genotype file: marker names, optional distances, then one or two lines a person."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_states, check_unique
from jaxmix.data.provenance import Log
from jaxmix.io import layout
from jaxmix.io.admixmap import read_loci
from jaxmix.io.decode import FilePath, read_lines
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.source import GenotypeFile, blame_file, in_memory
from jaxmix.io.text import TextTable, stack_rows

_Row = tuple[int, list[str]]

_LEADING_WORDS = {"id", "ind", "label", "sample", "individual", "pop", "popdata", "population", "popflag", "locdata"}
_ADMIXMAP_CALL = re.compile(r"\d+[,/]\d+")


def _rows(path: Path, log: Log) -> list[_Row]:
    warnings: list[str] = []
    lines = [
        (n, line) for n, line in read_lines(path, warnings) if line.strip(' \t,;"') and not layout.is_comment(line)
    ]
    if not lines:
        raise InputError("the file is empty", path)
    for warning in warnings:
        log.warn(warning)
    separator = layout.find_separator([line for _, line in lines[-6:]])
    rows = [(n, [cell for cell in layout.split(line, separator) if cell]) for n, line in lines]
    if any(map(_ADMIXMAP_CALL.fullmatch, rows[-1][1])):
        raise InputError("this looks like an ADMIXMAP genotype table; give its locus file with --loci", path)
    # The lines of markers may be separated otherwise than those of people.
    return [(n, cells[0].split() if len(cells) == 1 else cells) for n, cells in rows]


def _head(rows: list[_Row], path: Path) -> tuple[list[str] | None, TextTable | None, list[_Row]]:
    """Marker names, distances, and the lines of people."""
    names = distances = None
    if (
        len(rows) > 1
        and (len(rows[0][1]) < len(rows[-1][1]) or not is_number(rows[0][1][-1]))
        and rows[0][1][0] != "-1"
    ):
        names, rows = rows[0][1], rows[1:]
        while names and layout.word(names[0]) in _LEADING_WORDS:
            names = names[1:]
        if len(names) % 2 == 0 and names[::2] == names[1::2]:
            names = names[::2]
    if len(rows) > 1 and re.fullmatch(r"-1([.,]0*)?", rows[0][1][0]):
        (number, cells), rows = rows[0], rows[1:]
        distances = TextTable(
            str(path), ("the distances",), *stack_rows([(number, [c]) for c in cells], 1, False, path, "")
        )
    return names, distances, rows


def _markers(names: list[str], distances: TextTable | None, path: Path) -> tuple[Markers, str]:
    """Markers without their alleles, and what must be said of their positions if no map replaces them."""
    if distances is None:
        steps = np.full(len(names), -1.0)
        warning = f"{path} has no line of distances, so its markers are taken as unlinked"
    else:
        steps = distances.numbers(0)
        if len(steps) != len(names):
            raise distances.error(f"{len(steps)} distances for {len(names)} markers; give one for each", 0)
        for j in np.flatnonzero((steps < 0) & (steps != -1))[:1]:
            raise distances.error(f"negative distance before {names[j]}; only -1, for unlinked, may be negative", j)
        physical = (steps > 0).any() and np.median(steps[steps > 0]) >= 200
        warning = f"{path}: distances are taken as {'base pairs, at 1 cM a Mb' if physical else 'cM'}"
        steps = np.where(steps > 0, steps * (1e-6 if physical else 1), steps)
    starts = steps < 0
    cm = np.concatenate([np.cumsum(part) for part in np.split(np.maximum(steps, 0), np.flatnonzero(starts)[1:])])
    markers = Markers(np.array(names), np.cumsum(starts).astype(str), cm, (), np.zeros(len(names), bool))
    return markers, f"{warning}; give --loci, or a PLINK map with --map, to place them otherwise."


def _codes(table: TextTable, n_markers: int) -> tuple[np.ndarray, np.ndarray]:
    """Each person's first row, and alleles as written [people, markers, copies]."""
    labels = table.text(0)
    paired = len(labels) > 1 and labels[0] == labels[1]
    if paired:
        for row in range(0, len(labels), 2):
            if labels[row : row + 2] != [labels[row]] * 2:
                raise table.error(f"{labels[row]} has one line where others have two; is the file truncated?", row)
    across = 2 if not paired and table.width > 2 * n_markers else 1
    if not 1 <= table.width - across * n_markers <= 12:
        raise table.error(
            f"{table.width} fields do not fit {n_markers} markers in STRUCTURE's layout (an ID, any other columns, "
            "then the alleles); if this is an ADMIXMAP table, give its locus file with --loci",
            0,
        )
    cells = table.cells[:, -across * n_markers :]
    try:
        codes = cells.astype(np.int32)
    except (ValueError, OverflowError):
        plain = np.array([["-9" if is_missing(cell) else cell for cell in row] for row in cells.tolist()], cells.dtype)
        whole = replace(table, cells=plain, header=("the alleles",) * cells.shape[1])
        codes = np.column_stack([whole.integers(j) for j in range(whole.width)])
    if paired:
        return np.arange(0, len(table), 2), codes.reshape(-1, 2, n_markers).transpose(0, 2, 1)
    return np.arange(len(table)), codes.reshape(len(table), n_markers, across)


def _calls(codes: np.ndarray, counts: np.ndarray | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """Calls, and each marker's alleles in numerical order. 0 is missing, as PLINK writes it, unless it is needed."""
    lowest = 0 if (codes == 0).any() and (codes.max() <= 1 or codes.min() < 0) else 1
    calls = np.full((*codes.shape[:2], 2), HAPLOID, np.int8)
    alleles = []
    for j in range(codes.shape[1]):
        own = codes[:, j]
        seen = np.unique(own[own >= lowest])
        usual = lowest + np.arange(2 if counts is None else counts[j])
        seen = usual if np.isin(seen, usual).all() else seen
        calls[:, j, : codes.shape[2]] = np.where(own < lowest, MISSING, np.searchsorted(seen, own))
        alleles.append(seen)
    return calls, alleles


def open_structure(path: Path, loci: FilePath | None, has_map: bool, log: Log) -> GenotypeFile:
    names, distances, rows = _head(_rows(path, log), path)
    if loci is not None:
        markers = read_loci(loci, log)
        if names is not None and names != markers.names.tolist():
            raise InputError(f"its markers are not those of {loci}; list the same ones in the same order", path)
    elif names or distances is not None:
        markers, warning = _markers(names or [f"m{j + 1}" for j in range(len(distances or ()))], distances, path)
        if not has_map:
            log.warn(warning)
    else:
        raise InputError(
            "this is not PLINK, VCF, BCF or VCF Zarr. A STRUCTURE file must start with a line of marker names, and an "
            "ADMIXMAP table needs --loci",
            path,
        )
    check_unique(markers.names.tolist(), "marker name", blame_file(path))
    width = layout.usual_width([cells for _, cells in rows])
    table = TextTable(str(path), (), *stack_rows(rows, width, False, path, "the other lines have"))
    first, codes = _codes(table, len(markers))
    people = table.take_rows(first)
    check_unique(people.text(0), "sample ID", people.error)
    calls, seen = _calls(codes, None if loci is None else markers.n_alleles)
    if codes.shape[2] == 2:
        # STRUCTURE writes a male's X as one allele and one missing value.
        on_x = calls[:, markers.chrom == "X"]
        on_x[(on_x[..., 0] >= 0) & (on_x[..., 1] == MISSING), 1] = HAPLOID
        calls[:, markers.chrom == "X"] = on_x
    markers = replace(markers, alleles=tuple((*map(str, own), ".")[: max(len(own), 2)] for own in seen))
    check_states(markers.names.tolist(), markers.n_alleles, markers.joined, blame_file(path))
    ids = np.array(people.text(0))
    read = in_memory(people.error, calls)
    return GenotypeFile(
        str(path), ids, np.zeros(len(ids), np.int8), markers, read, people.error, loci is not None or not has_map
    )
