"""The table that says which population each sample of a reference panel belongs to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jaxmix.data.checks import blame_arrays, check_n_populations, check_unique
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import FAMILY_WORDS
from jaxmix.io.decode import FilePath
from jaxmix.io.id_columns import IdColumns, count_matches, likeliest_ids
from jaxmix.io.label_columns import LABEL_WORDS, label_column, named_column
from jaxmix.io.layout import commonest_spellings
from jaxmix.io.missing_codes import on_lines, suspected_codes
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.people import Match, Names, Roster, match_people
from jaxmix.io.people_tables import (
    check_not_ambiguous,
    frame_of_people,
    read_people_table,
    with_unknown_header,
)
from jaxmix.io.source import GenotypeFile
from jaxmix.io.table import TextTable

if TYPE_CHECKING:
    import pandas as pd

# Each ancestry's name, and the reference populations that are pooled for it.
Ancestries = dict[str, tuple[str, ...]]
Labels: TypeAlias = "FilePath | Mapping[str, str] | pd.DataFrame"

FEW_PEOPLE = 20  # an ancestry with fewer earns a warning

_HEADER_WORDS = (*LABEL_WORDS, *FAMILY_WORDS, "sex", "gender")
# Labels that say that the population is not known, besides the words for any missing value.
_NO_POPULATION = re.compile(r"unknown|unk|none|unassigned|-1|-9+|9{2,}", re.IGNORECASE)
_NO_POPULATION_AMONG_WORDS = ("0", "9")
_PLAINLY_MISSING = ("", ".", "-", "?", "missing", "#n/a", "<na>", "nan", "n/a")


def parse_ancestries(given: str | Sequence[str] | None) -> Ancestries | None:
    """``YRI,CEU``, or ``AFR=YRI+LWK,EUR=CEU`` to pool and rename."""
    if given is None:
        return None
    items = given.split(",") if isinstance(given, str) else map(str, given)
    names = []
    pools = []
    for item in items:
        name, equals, pool = item.partition("=")
        members = pool.split("+") if equals else [name]
        names.append(name.strip())
        pools.append(tuple(member.strip() for member in members))
    check_unique(names, "name in --ancestries", blame_arrays)
    ancestries = dict(zip(names, pools, strict=True))
    check_unique(pooled_populations(ancestries), "name in --ancestries", blame_arrays)
    return ancestries


def pooled_populations(ancestries: Ancestries | None) -> list[str]:
    """Every reference population that the ancestries name."""
    if ancestries is None:
        return []
    return [label for pool in ancestries.values() for label in pool]


def check_not_too_many(ancestries: Ancestries, table: TextTable) -> None:
    check_n_populations(
        len(ancestries), lambda message, _: table.error(f"{message} with --ancestries")
    )


def _open(given: Labels, roster: Roster, log: Log) -> TextTable:
    if isinstance(given, Mapping):
        cells = np.array([[str(sample), str(label)] for sample, label in given.items()], str)
        lines = np.arange(1, len(cells) + 1)
        return TextTable("reference_labels", ("sample", "population"), cells.reshape(-1, 2), lines)
    if hasattr(given, "columns"):
        return frame_of_people(given, "the reference_labels data frame", roster)
    table = read_people_table(given, roster, _HEADER_WORDS).table
    log.add(table.provenance)
    return with_unknown_header(table, roster)


def _samples_and_cells(
    table: TextTable,
    roster: Roster,
    sex: np.ndarray,
    wanted: set[str],
    column: str | None,
    log: Log,
) -> tuple[Names, Match, list[str]]:
    """Whom the rows name, who they are in the panel, and what the column of populations holds."""
    named = [] if column is None else [named_column(table, column)]
    if named and 2 * count_matches(table, IdColumns(named[0]), roster) > len(table):
        raise table.header_error(
            f"{table.name(named[0])} holds the samples' IDs; give --label-column the column of "
            "their populations"
        )
    id_columns = likeliest_ids(table, roster, log, named)
    listed = id_columns.names(table)
    match = match_people(roster, listed)
    check_not_ambiguous(table, listed, roster, match)
    match.warn_of_doubts(table.path, log)
    if named:
        return listed, match, table.text(named[0])
    if table.width == 2:  # the other column is the population, even if it is also the FID
        id_columns = IdColumns(id_columns.individual)
    return listed, match, table.text(label_column(table, id_columns, wanted, match, sex, log))


def _codes_for_no_label(labels: set[str]) -> set[str]:
    codes = {label for label in labels if is_missing(label) or _NO_POPULATION.fullmatch(label)}
    names = labels.difference(codes, _NO_POPULATION_AMONG_WORDS)
    if len(names) > 1 and not any(map(is_number, names)):
        codes.update(_NO_POPULATION_AMONG_WORDS)
    return codes


def _read_label_cells(cells: list[str], wanted: set[str], path: str, log: Log) -> list[str]:
    """Each row's label in its usual spelling, or "" for none. NA is a label only if it is wanted."""
    usual = commonest_spellings(cells)
    for label in wanted.intersection(usual):
        if usual[label] in wanted:  # the user tells the two apart
            usual[label] = label
    respelt = [f"{cell} as {label}" for cell, label in usual.items() if cell != label]
    if respelt:
        log.warn(
            f"{path}: labels that differ only in spelling are one population: {some(respelt)}."
        )
    absent = _codes_for_no_label(set(usual.values())) - wanted
    return ["" if usual[cell] in absent else usual[cell] for cell in cells]


def _labelled_rows(table: TextTable, listed: Names, labels: list[str]) -> list[int]:
    """The first row that labels each sample. Any later one must agree."""
    first_rows: dict[str, int] = {}
    for row, (sample, label) in enumerate(zip(listed.full, labels, strict=True)):
        if not label:
            continue
        earlier = labels[first_rows.setdefault(sample, row)]
        if earlier != label:
            raise table.error(
                f"duplicate sample ID {listed.shown[row]!r}, labelled {earlier} and {label}; keep one",
                row,
            )
    return list(first_rows.values())


def _warn_of_code_labels(table: TextTable, labels: list[str], log: Log) -> None:
    """Name a label such as the 9 beside 1 and 2, among populations that are numbered."""
    if not all(label.isdecimal() for label in labels if label):
        return
    numbers = np.array([float(label) if label else np.nan for label in labels])
    for code in suspected_codes(numbers):
        log.warn(
            f"{table.path}, {on_lines(table, np.flatnonzero(numbers == code))}: the label {code:g} "
            "looks like a code for a missing value, but is taken as a population. Write NA if it is "
            "missing, or name the populations with --ancestries."
        )


def _warn_of_lost_populations(
    table: TextTable, cells: list[str], labels: list[str], match: Match, log: Log
) -> None:
    """Name each label of the panel's samples that was taken as missing, but could be a name."""
    is_lost = (np.array(labels) == "") & (match.person >= 0)
    populations = sorted(set(labels) - {""})
    for cell, count in Counter(np.array(cells)[is_lost].tolist()).items():
        if cell.lower() in _PLAINLY_MISSING or (count == 1 and is_missing(cell)):
            continue
        rows = np.flatnonzero(is_lost & (np.array(cells) == cell))
        log.warn(
            f"{table.path}, {on_lines(table, rows)}: the label {cell} of "
            f"{counted(count, 'sample')} is taken as missing. If it is a population, keep it with "
            f"--ancestries {','.join([*populations, cell])}."
        )


class _Tally(NamedTuple):
    """How many samples have each label."""

    listed: Counter[str]  # in the table
    present: Counter[str]  # of those, in the panel
    panel_path: str

    def in_words(self) -> str:
        counts = [
            f"{label} {self.present[label]} of {self.listed[label]}"
            for label in sorted(self.listed)
        ]
        return (
            f"samples found in {self.panel_path} for each population: {some(counts, 30) or 'none'}"
        )


def _every_label(table: TextTable, tally: _Tally) -> Ancestries:
    """An ancestry for each label, in alphabetical order."""
    labels = sorted(tally.listed)
    lone = [label for label in labels if tally.present[label] == 1]
    if lone:
        cause = f"only one sample is labelled {some(lone)} ({tally.in_words()})"
        raise table.error(f"{cause}; mend the label, or name the populations with --ancestries")
    return {label: (label,) for label in labels}


def _check_ancestries(ancestries: Ancestries, table: TextTable, tally: _Tally) -> None:
    absent = [label for label in pooled_populations(ancestries) if not tally.present[label]]
    if absent:
        cause = f"no sample is labelled {some(absent)} ({tally.in_words()})"
        raise table.error(f"{cause}; mend the labels or --ancestries")
    if len(ancestries) < 2:
        raise table.error(
            f"a single reference population, but admixture needs two or more ({tally.in_words()})"
        )
    check_not_too_many(ancestries, table)


def _report_sizes(groups: dict[str, np.ndarray], log: Log) -> None:
    sizes = ", ".join(f"{name} {len(people):,}" for name, people in groups.items())
    log.note(f"Reference people: {sizes}.")
    small = some(name for name, people in groups.items() if len(people) < FEW_PEOPLE)
    if small:
        log.warn(
            f"The reference has fewer than {FEW_PEOPLE} people for {small}, so frequencies are poorly known."
        )


def read_labels(
    given: Labels,
    panel: GenotypeFile,
    ancestries: Ancestries | None,
    log: Log,
    *,
    holds_study: bool,
    column: str | None = None,
) -> dict[str, np.ndarray]:
    """The numbers in ``panel`` of each ancestry's people.

    Its other people are logged as dropped, unless the file also ``holds_study``. ``column`` is the
    title or the number of the column of populations, which is otherwise looked for.
    """
    roster = Roster.of_file(panel)
    table = _open(given, roster, log)
    if table.width < 2:
        raise table.error("there is one column; give two, the sample and its population")
    wanted = set(pooled_populations(ancestries))
    listed, match, cells = _samples_and_cells(table, roster, panel.sex, wanted, column, log)
    label_of_row = _read_label_cells(cells, wanted, table.path, log)
    rows = _labelled_rows(table, listed, label_of_row)

    labels = np.full(len(roster), "", dtype=object)
    for row in rows:
        if match.person[row] >= 0:
            labels[match.person[row]] = label_of_row[row]
    labelled = labels != ""
    listed_labels = Counter(label_of_row[row] for row in rows)
    tally = _Tally(listed_labels, Counter(labels[labelled].tolist()), panel.path)
    if not labelled.any():
        raise table.error(
            f"no label matches a sample ({tally.in_words()}); it names {some(listed.shown, 3)}, "
            f"the reference {some(roster.ids, 3)}; use the same IDs in both"
        )
    if ancestries is None:
        ancestries = _every_label(table, tally)
        _warn_of_code_labels(table, label_of_row, log)
        # Where one file holds both, and the table lists everyone, the unlabelled are the study.
        if not holds_study or match.n_people < len(roster):
            _warn_of_lost_populations(table, cells, label_of_row, match, log)
    _check_ancestries(ancestries, table, tally)

    groups = {name: np.flatnonzero(np.isin(labels, pool)) for name, pool in ancestries.items()}
    if not holds_study:
        used = np.isin(labels, pooled_populations(ancestries))
        log.drop("reference sample", "no label", panel.ids[~labelled])
        log.drop(
            "reference sample", "of a population not in --ancestries", panel.ids[labelled & ~used]
        )
    not_in_panel = [listed.shown[row] for row in rows if match.person[row] < 0]
    log.drop("reference sample", "labelled, but not in the file", not_in_panel)
    _report_sizes(groups, log)
    return groups
