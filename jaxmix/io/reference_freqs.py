"""A table of reference allele frequencies, which is also the form in which markers are saved."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Markers, Study
from jaxmix.data.errors import some
from jaxmix.data.freqs import JEFFREYS_COUNT
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.sites import UNPLACED
from jaxmix.io.atomic import replacing_file
from jaxmix.io.decode import FilePath
from jaxmix.io.filters import MARKER_WORDS
from jaxmix.io.freq_columns import (
    PopulationColumns,
    helpers_by_title,
    helpers_by_value,
    population_columns,
)
from jaxmix.io.labels import Ancestries, check_not_too_many, pooled_populations
from jaxmix.io.source import listed_markers, ref_and_alts
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table
from jaxmix.io.tsv import write_tsv

ASSUMED_GAMETES = 200  # behind a frequency whose table does not say
_MOST_GAMETES = 1e15

# The columns that describe a marker, and so are no population's, with the titles of each.
_MARKER_TITLES = {
    "name": MARKER_WORDS,
    "chrom": ("chrom", "chr", "chromosome"),
    "bp": ("bp", "pos", "position"),
    "ref": ("ref", "a2", "allele2", "otherallele"),
    "alt": ("alt", "a1", "allele1", "effectallele"),
    "cm": ("cm",),
    "quality": ("qual",),
}


class ReferenceFreqs(NamedTuple):
    markers: Markers  # in the table's order
    populations: tuple[str, ...]
    counts: AlleleCounts  # of ALT


class _Population(NamedTuple):
    """A value for each marker, which is NaN if the table has none."""

    freqs: np.ndarray
    gametes: np.ndarray


class _Contents(NamedTuple):
    """What either layout of the table holds."""

    marker_rows: TextTable  # a row for each marker
    names: list[str]  # of all its populations
    populations: dict[str, _Population]  # at least those wanted, or else all that are ancestries


def _numbers_up_to(high: float, fault: str, table: TextTable, column: int) -> np.ndarray:
    values = table.numbers(column, missing=True)
    impossible = np.flatnonzero((values < 0) | (values > high))
    if len(impossible):
        row = impossible[0]
        raise table.error(f"{table.cells[row, column]} in {table.name(column)} {fault}", row)
    return values


def _frequencies(table: TextTable, column: int, mend: str) -> np.ndarray:
    return _numbers_up_to(1, f"is not a frequency, from 0 to 1; {mend}", table, column)


def _counts(table: TextTable, column: int) -> np.ndarray:
    return _numbers_up_to(_MOST_GAMETES, "is not a possible count; mend it", table, column)


def _marker_columns(table: TextTable) -> dict[str, int]:
    """The position of each column of ``_MARKER_TITLES`` that is there."""
    positions = {role: table.find(*titles) for role, titles in _MARKER_TITLES.items()}
    columns = {role: column for role, column in positions.items() if column is not None}
    identified = "name" in columns or {"chrom", "bp"} <= columns.keys()
    if not identified or "ref" not in columns or "alt" not in columns:
        raise table.error(
            f"the columns are {some(table.header, 12)}, but a frequency table needs id (or chrom "
            "and bp), ref, alt and one a population; for a file in ADMIXMAP's layout use "
            "--prior-freqs"
        )
    return columns


def _ancestry_columns(table: TextTable, columns: PopulationColumns, log: Log) -> list[str]:
    """The populations to use when the user names none. Any doubt about a column is reported."""
    titled = helpers_by_title(list(columns.freqs), sized=columns.gametes)
    others = {name: column for name, column in columns.freqs.items() if name not in titled}
    derived = helpers_by_value(table, others, sized=columns.gametes)
    used = [name for name in others if name not in derived]
    helpers = [name for name in columns.freqs if name not in used]
    if helpers and len(used) < 2:
        raise table.header_error(
            f"{some(helpers, 12)} would not be taken for a population, which leaves fewer than two; "
            f"name the populations with --ancestries, from {some(columns.freqs, 30)}"
        )
    unsized = [name for name in used if name not in columns.gametes]
    if helpers:
        is_beyond_doubt = not unsized and not derived and columns.gametes.keys().isdisjoint(helpers)
        report = log.note if is_beyond_doubt else log.warn
        titles = [table.header[columns.freqs[name]] for name in helpers]
        report(
            f"{table.path}: left out as no population's frequencies: {some(titles, 12)}. The "
            f"ancestries are {some(used, 12)}; choose others with --ancestries."
        )
    return used


def _warn_of_assumed_gametes(
    table: TextTable, columns: PopulationColumns, used: list[str], are_chosen: bool, log: Log
) -> None:
    """Unless the ``used`` columns ``are_chosen`` by the user, one with no count may be no population."""
    unsized = [name for name in used if name not in columns.gametes]
    if not unsized:
        return
    warning = (
        f"{table.path} does not say how many gametes the frequencies of {some(unsized)} come "
        f"from, so {ASSUMED_GAMETES} are assumed; add a column {unsized[0]}_n"
    )
    if columns.stray_counts:
        warning += f", or rename {some(columns.stray_counts)}, which names no population"
    if not are_chosen and (len(used) > 2 or len(unsized) < len(used)):
        warning += (
            f". Each of {some(used, 12)} was taken as an ancestry; if one is not, name those that "
            "are with --ancestries"
        )
    log.warn(f"{warning}.")


def _read_wide(table: TextTable, marker_columns: set[int], wanted: set[str], log: Log) -> _Contents:
    """A row for each marker. Only the ``wanted`` populations are read, or all if none is."""
    columns = population_columns(table, marker_columns)
    names = list(columns.freqs)
    used = (
        [name for name in names if name in wanted]
        if wanted
        else _ancestry_columns(table, columns, log)
    )
    unsized = [name for name in used if name not in columns.gametes]
    _warn_of_assumed_gametes(table, columns, used, are_chosen=bool(wanted), log=log)
    assumed = np.full(len(table), float(ASSUMED_GAMETES))
    populations = {}
    for name in used:
        mend = "mend it"
        if not wanted and name in unsized:
            mend += f", or name the populations with --ancestries, from {some(names, 30)}"
        freqs = _frequencies(table, columns.freqs[name], mend)
        gametes = assumed if name in unsized else _counts(table, columns.gametes[name])
        populations[name] = _Population(freqs, gametes)
    return _Contents(table, names, populations)


def _read_stratified(table: TextTable) -> _Contents:
    """The output of ``plink --freq --within``: a row for each marker and cluster."""
    clusters = np.array(table.text("CLST"))
    names = sorted(set(clusters.tolist()))
    rows_of = {name: np.flatnonzero(clusters == name) for name in names}
    marker_rows = table.take_rows(rows_of[names[0]])
    if any(
        table.take_rows(rows).text("SNP") != marker_rows.text("SNP") for rows in rows_of.values()
    ):
        raise table.error("the clusters do not list the same markers; is the file truncated?")
    ones = _counts(table, table.index("MAC"))
    gametes = _counts(table, table.index("NCHROBS"))
    if (ones > gametes).any():
        row = int(np.argmax(ones > gametes))
        raise table.error("MAC is more than NCHROBS, the number of gametes; mend it", row)
    freqs = ones / np.maximum(gametes, 1)
    populations = {name: _Population(freqs[rows], gametes[rows]) for name, rows in rows_of.items()}
    return _Contents(marker_rows, names, populations)


def _pooled_counts(contents: _Contents, ancestries: Ancestries) -> AlleleCounts:
    """A population that lacks a frequency or a number of gametes adds nothing at that marker."""
    shape = (len(contents.marker_rows), len(ancestries))
    ones = np.zeros(shape)
    total = np.zeros(shape)
    for k, pool in enumerate(ancestries.values()):
        for label in pool:
            freqs, gametes = contents.populations[label]
            known = ~np.isnan(freqs) & ~np.isnan(gametes)
            ones[:, k] += np.where(known, freqs * gametes, 0)
            total[:, k] += np.where(known, gametes, 0)
    return AlleleCounts(ones, total)


def _warn_of_gaps(table: TextTable, names: Sequence[str], counts: AlleleCounts, log: Log) -> None:
    """Name an ancestry that costs most of the markers. One that costs all is refused later."""
    for name, gametes in zip(names, counts.total.T, strict=True):
        gaps = np.flatnonzero(gametes == 0)
        if len(table) / 2 < len(gaps) < len(table):
            log.warn(
                f"{table.path}, line {table.lines[gaps[0]]}: {name} has no frequency or no gametes "
                f"at {len(gaps):,} of {len(table):,} markers, which cannot be used; fill them in, "
                "or leave it out of --ancestries."
            )


def _markers(table: TextTable, columns: dict[str, int]) -> Markers:
    placed = "chrom" in columns and "bp" in columns
    markers = listed_markers(
        names=table.text(columns["name"]) if "name" in columns else ["."] * len(table),
        chrom=table.text(columns["chrom"]) if "chrom" in columns else [UNPLACED] * len(table),
        bp=table.integers(columns["bp"]) if placed else np.zeros(len(table), np.int64),
        alleles=ref_and_alts(table.text(columns["ref"]), table.text(columns["alt"])),
    )
    return replace(markers, bp=markers.bp if placed else None)


def read_reference_freqs(path: FilePath, ancestries: Ancestries | None, log: Log) -> ReferenceFreqs:
    """Columns for ID or position, REF and ALT; then ALT's frequency POP and gametes POP_n."""
    table = read_table(path, header_words=("ref", "alt", "snp", "chr", "pos"))
    log.add(table.provenance)
    columns = _marker_columns(table)
    wanted = set(pooled_populations(ancestries))
    if table.find("CLST") is None:
        contents = _read_wide(table, set(columns.values()), wanted, log)
    else:
        contents = _read_stratified(table)

    known = some(contents.names, 30)
    absent = sorted(wanted.difference(contents.names))
    if absent:
        raise table.error(f"there is no population {some(absent)}; its populations are {known}")
    if not ancestries:
        ancestries = {name: (name,) for name in contents.populations}
    if len(ancestries) < 2:
        raise table.error(
            f"a single reference population, but admixture needs two or more; it has {known}"
        )
    check_not_too_many(ancestries, table)
    markers = _markers(contents.marker_rows, columns)
    counts = _pooled_counts(contents, ancestries)
    _warn_of_gaps(contents.marker_rows, list(ancestries), counts, log)
    return ReferenceFreqs(markers, tuple(ancestries), counts)


def marker_table(study: Study) -> pd.DataFrame:
    """The study's markers; with their reference frequencies if all are separate and biallelic."""
    markers = study.genotypes.markers
    freqs = study.freqs
    table = pd.DataFrame({"id": markers.names, "chrom": markers.chrom})
    if markers.bp is not None:
        table["bp"] = markers.bp
    table["cm"] = markers.cm
    table["ref"] = [labels[0] for labels in markers.alleles]
    table["alt"] = [",".join(labels[1:]) for labels in markers.alleles]
    only_snps = len(freqs.values) == 2 * len(markers) and not markers.joined.any()
    if freqs.kind == "unknown" or not only_snps:
        return table

    added = JEFFREYS_COUNT if freqs.kind == "prior" else 0.0
    counts = AlleleCounts.from_states(np.maximum(freqs.values - added, 0))
    for name, alt_freqs, gametes in zip(
        freqs.populations, counts.freqs.T, counts.total.T, strict=True
    ):
        # A population that is called "id" or "alt" must not replace that column.
        table.insert(table.shape[1], name, alt_freqs, allow_duplicates=True)
        if freqs.kind != "fixed":
            table[f"{name}_n"] = gametes
    return table


def write_markers(study: Study, path: FilePath) -> None:
    with replacing_file(Path(path)) as partial:
        write_tsv(marker_table(study), partial)
