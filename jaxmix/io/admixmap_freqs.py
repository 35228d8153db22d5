"""ADMIXMAP's allele-frequency and eta-prior files."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmix.data import FreqPrior, InputError, Loci, Markers
from jaxmix.data.checks import SUM_TOLERANCE, check_eta_prior, check_n_populations, make_freqs
from jaxmix.data.freqs import FreqKind
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.freq_columns import without_helpers
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

_ROUNDING = 1e-6  # a frequency that is left over from 1 and is smaller than this is 0

_RowsOfLoci = dict[int, list[int]]  # a locus's index, and the file's row for each of its states


@dataclass(frozen=True, eq=False)
class FreqFile:
    """A frequency file laid against a genotype file's markers."""

    covered: np.ndarray  # the numbers of the markers that it gives frequencies for, increasing
    markers: Markers  # those markers
    freqs: FreqPrior

    def take(self, index: np.ndarray) -> FreqPrior:
        """The table for some covered markers. The rest of a compound locus is summed over."""
        places = np.searchsorted(self.covered, index)
        if np.array_equal(places, np.arange(len(self.covered))):
            return self.freqs
        kept = np.zeros(len(self.markers), bool)
        kept[places] = True
        loci = self.markers.loci
        offsets = loci.offsets
        n_populations = len(self.freqs.populations)
        blocks = []
        # In the order of ``index``, which is not the file's if the markers had to be sorted.
        for locus in dict.fromkeys(self.markers.locus_index[places].tolist()):
            first = loci.first_marker[locus]
            members = slice(first, first + loci.n_markers[locus])
            rows = self.freqs.values[offsets[locus] : offsets[locus + 1]]
            by_marker = rows.reshape(*self.markers.n_alleles[members], n_populations)
            left_out = tuple(np.flatnonzero(~kept[members]).tolist())
            blocks.append(by_marker.sum(axis=left_out).reshape(-1, n_populations))
        return replace(self.freqs, values=np.concatenate(blocks))


class _Matched(NamedTuple):
    """A file's values in the order of the markers' states."""

    covered: np.ndarray  # the numbers of the markers that have values
    values: np.ndarray  # [states, populations]
    rows: np.ndarray  # [states], the row of the file to blame for each


def _rows_by_name(table: TextTable, markers: Markers, allele_column: int | None) -> _RowsOfLoci:
    """The rows of each locus that the file names, if their number and alleles are right."""
    rows_of_name = defaultdict(list)
    for row, name in enumerate(table.text(0)):
        rows_of_name[name].append(row)
    loci = markers.loci
    rows_of_loci = {}
    for locus, name in enumerate(loci.names.tolist()):
        rows = rows_of_name.pop(name, [])
        if len(rows) != loci.n_states[locus]:
            continue
        if allele_column is not None and loci.n_markers[locus] == 1:
            alleles = markers.alleles[loci.first_marker[locus]]
            row_of_allele = {table.cells[row, allele_column]: row for row in rows}
            if set(row_of_allele) != set(alleles):
                continue
            rows = [row_of_allele[allele] for allele in alleles]
        rows_of_loci[locus] = rows
    return rows_of_loci


def _matched_by_name(values: np.ndarray, named: _RowsOfLoci, markers: Markers) -> _Matched:
    rows = np.array([row for rows in named.values() for row in rows], dtype=int)
    covered = np.flatnonzero(np.isin(markers.locus_index, list(named)))
    return _Matched(covered, values[rows], rows)


def _with_last_states(values: np.ndarray, markers: Markers) -> _Matched:
    """Add each locus's last frequency, which ADMIXMAP's older layout leaves out."""
    ends = np.cumsum(markers.loci.n_states - 1)
    starts = np.concatenate([[0], ends[:-1]])
    rest = 1 - np.add.reduceat(values, starts)
    rest[np.abs(rest) < _ROUNDING] = 0
    return _Matched(
        covered=np.arange(len(markers)),
        values=np.insert(values, ends, rest, axis=0),
        rows=np.insert(np.arange(len(values)), ends, ends - 1),
    )


def _wrong_length(table: TextTable, loci: Loci, named: _RowsOfLoci) -> InputError:
    unmatched = next(locus for locus in range(len(loci)) if locus not in named)
    return table.error(
        f"{len(table):,} rows, but the {len(loci):,} loci need {loci.offsets[-1]:,}: one for each "
        f"allele, or each haplotype of a compound locus; check from {loci.names[unmatched]}, "
        f"which needs {loci.n_states[unmatched]}"
    )


def _match_rows(
    table: TextTable, values: np.ndarray, kind: FreqKind, markers: Markers, by_order: bool, log: Log
) -> _Matched:
    loci = markers.loci
    offsets = loci.offsets
    allele_column = table.find("allele")
    named = _rows_by_name(table, markers, allele_column)
    fits_in_order = len(table) == offsets[-1] and allele_column is None
    some_will_do = not by_order and not fits_in_order

    if len(named) == len(loci) or (named and some_will_do):
        matched = _matched_by_name(values, named, markers)
        if by_order and (np.diff(matched.rows) < 0).any():
            log.warn(
                f"{table.path} has its loci in another order than the locus file; they were matched by name."
            )
        n_unused = len(table) - len(matched.rows)
        if n_unused:
            log.note(
                f"{table.path}: {n_unused:,} rows are for loci or alleles that the genotypes lack."
            )
        return matched
    if fits_in_order:
        misplaced = [
            loci.names[locus] for locus, rows in named.items() if rows[0] != offsets[locus]
        ]
        if misplaced:
            log.warn(
                f"{table.path}: rows were taken in order, but those named {misplaced[0]} are not in its place."
            )
        return _Matched(np.arange(len(markers)), values, np.arange(len(table)))
    if kind == "fixed" and len(table) == offsets[-1] - len(loci) and values.max() <= 1:
        return _with_last_states(values, markers)
    raise _wrong_length(table, loci, named)


def read_freqs(
    path: FilePath, kind: FreqKind, markers: Markers, by_order: bool, log: Log
) -> FreqFile:
    """Read a row for each state of each locus, and a column for each population.

    Rows go by name where the file names the loci, and by order otherwise. Unless ``by_order``, the
    file may name only some of the markers.
    """
    table = read_table(path)
    log.add(table.provenance)
    allele_column = table.find("allele")
    columns = without_helpers(table, [j for j in range(1, table.width) if j != allele_column], log)
    check_n_populations(len(columns), table.error)
    values = np.column_stack([table.within_range(j, table.numbers(j), "a count") for j in columns])
    matched = _match_rows(table, values, kind, markers, by_order, log)
    if len(matched.covered) < len(markers):
        markers = markers.take(matched.covered)

    def blame(message: str, state: int | None) -> InputError:
        return table.error(message, None if state is None else matched.rows[state])

    freqs = make_freqs(kind, [table.header[j] for j in columns], matched.values, markers, blame)
    if kind != "fixed" and np.allclose(
        markers.loci.sum_over_states(matched.values), 1, atol=SUM_TOLERANCE
    ):
        log.warn(
            f"{path} holds frequencies, which as counts say almost nothing; use --fixed-freqs, or give counts."
        )
    return FreqFile(matched.covered, markers, freqs)


def read_eta_priors(path: FilePath, populations: tuple[str, ...], log: Log) -> np.ndarray:
    """Shape and rate for each population, in order, or after the population's name."""
    table = read_table(path, header=None)
    log.add(table.provenance)
    columns = list(range(table.width))
    first_cells = table.text(0)
    if table.width == 3 and sorted(first_cells) == sorted(populations):
        table = table.take_rows(np.array([first_cells.index(name) for name in populations]))
        columns = [1, 2]
    values = np.column_stack([table.numbers(j) for j in columns])
    check_eta_prior(values, populations, table.error)
    return values
