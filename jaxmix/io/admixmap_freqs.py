"""ADMIXMAP's allele-frequency and eta-prior files."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from jaxmix.data import FreqPrior, Markers
from jaxmix.data.checks import check_eta_prior, check_n_populations, make_freqs
from jaxmix.data.freqs import FreqKind
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.text import TextTable, read_table


@dataclass(frozen=True, eq=False)
class FreqFile:
    """A frequency file laid against a genotype file's markers."""

    covered: np.ndarray  # the numbers of the markers that it gives frequencies for, increasing
    markers: Markers  # those markers
    freqs: FreqPrior

    def take(self, index: np.ndarray) -> FreqPrior:
        """The table for some covered markers. Markers left out of a compound locus are summed over."""
        places = np.searchsorted(self.covered, index)
        if np.array_equal(places, np.arange(len(self.covered))):
            return self.freqs
        loci, offsets = self.markers.loci, self.markers.loci.offsets
        owner = (np.cumsum(~self.markers.joined) - 1)[places]
        blocks = []
        for group in np.split(np.arange(len(places)), np.flatnonzero(np.diff(owner)) + 1):
            j = owner[group[0]]
            members = range(loci.first_marker[j], loci.first_marker[j] + loci.n_markers[j])
            block = self.freqs.values[offsets[j] : offsets[j + 1]].reshape(*self.markers.n_alleles[members], -1)
            absent = tuple(axis for axis, member in enumerate(members) if member not in places[group])
            blocks.append(block.sum(axis=absent).reshape(-1, block.shape[-1]))
        return replace(self.freqs, values=np.concatenate(blocks))


def _rows_by_name(table: TextTable, markers: Markers, allele: int | None) -> dict[int, list[int]]:
    """The rows of each locus that the file names, with the right number of rows and the same alleles."""
    rows = defaultdict(list)
    for row, name in enumerate(table.text(0)):
        rows[name].append(row)
    loci, found = markers.loci, {}
    for j, name in enumerate(loci.names.tolist()):
        own = rows.pop(name, [])
        if len(own) != loci.n_states[j]:
            continue
        if allele is not None and loci.n_markers[j] == 1:
            labels = {table.cells[row, allele]: row for row in own}
            if set(labels) != set(markers.alleles[loci.first_marker[j]]):
                continue
            own = [labels[label] for label in markers.alleles[loci.first_marker[j]]]
        found[j] = own
    return found


def _complete(values: np.ndarray, markers: Markers) -> np.ndarray:
    """Add each locus's last frequency, which ADMIXMAP's older layout leaves out."""
    ends = np.cumsum(markers.loci.n_states - 1)
    rest = 1 - np.add.reduceat(values, np.concatenate([[0], ends[:-1]]))
    return np.insert(values, ends, np.where(np.abs(rest) < 1e-6, 0, rest), axis=0)


def read_freqs(path: FilePath, kind: FreqKind, markers: Markers, by_order: bool, log: Log) -> FreqFile:
    """Read a row for each state of each locus, and a column for each population.

    Rows go by name where the file names the loci, and by order otherwise. Unless ``by_order``, the file may name
    only some of the markers.
    """
    table = read_table(path)
    log.add(table.provenance)
    allele = table.find("allele")
    columns = [j for j in range(1, table.width) if j != allele]
    check_n_populations(len(columns), table.error)
    values = np.column_stack([table.numbers(j) for j in columns])
    loci, covered = markers.loci, np.arange(len(markers))
    named = _rows_by_name(table, markers, allele)
    rows = np.array([row for own in named.values() for row in own], dtype=int)
    aligned = len(table) == loci.offsets[-1] and allele is None
    if len(named) == len(loci) or (named and not by_order and not aligned):
        covered = np.flatnonzero(np.isin(np.cumsum(~markers.joined) - 1, list(named)))
        markers, values = markers.take(covered), values[rows]
        if by_order and (np.diff(rows) < 0).any():
            log.warn(f"{path} has its loci in another order than the locus file; they were matched by name.")
        if len(rows) < len(table):
            log.note(f"{path}: {len(table) - len(rows):,} rows are for loci or alleles that the genotypes lack.")
    elif aligned:
        rows = np.arange(len(table))
        if misplaced := [loci.names[j] for j, own in named.items() if own[0] != loci.offsets[j]]:
            log.warn(f"{path}: rows were taken in order, but those named {misplaced[0]} are not in its place.")
    elif kind == "fixed" and len(table) == loci.offsets[-1] - len(loci) and values.max() <= 1:
        rows = np.insert(np.arange(len(table)), np.cumsum(loci.n_states - 1), np.cumsum(loci.n_states - 1) - 1)
        values = _complete(values, markers)
    else:
        odd = next(j for j in range(len(loci)) if j not in named)
        raise table.error(
            f"{len(table):,} rows, but the {len(loci):,} loci need {loci.offsets[-1]:,}: one for each allele, or each "
            f"haplotype of a compound locus; check from {loci.names[odd]}, which needs {loci.n_states[odd]}"
        )
    freqs = make_freqs(
        kind,
        [table.header[j] for j in columns],
        values,
        markers,
        lambda message, row: table.error(message, None if row is None else rows[row]),
    )
    if kind != "fixed" and np.allclose(np.add.reduceat(values, markers.loci.offsets[:-1]), 1, atol=0.02):
        log.warn(f"{path} holds frequencies, which as counts say almost nothing; use --fixed-freqs, or give counts.")
    return FreqFile(covered, markers, freqs)


def read_eta_priors(path: FilePath, populations: tuple[str, ...], log: Log) -> np.ndarray:
    """Shape and rate for each population, in order, or after the population's name."""
    table = read_table(path, header=None)
    log.add(table.provenance)
    named = table.width == 3 and sorted(table.text(0)) == sorted(populations)
    if named:
        table = table.take_rows(np.array([table.text(0).index(name) for name in populations]))
    values = np.column_stack([table.numbers(j) for j in range(named, table.width)])
    return check_eta_prior(values, populations, table.error)
