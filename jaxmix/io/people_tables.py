"""Opening a table that has a row for each person, and joining its rows to the genotypes' people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data.checks import check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import ID_WORDS, title_of
from jaxmix.io.decode import FilePath
from jaxmix.io.id_columns import IdColumns, could_be_ids, find_ids, is_row_number, mistitled_ids
from jaxmix.io.layout import is_value, word
from jaxmix.io.people import Match, Names, Roster, match_people
from jaxmix.io.plink import FAM_COLUMNS
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

if TYPE_CHECKING:
    import pandas as pd

# The second line of an Oxford sample file: 0 for an ID, D for a discrete covariate, C for a
# continuous one, P for a quantitative outcome and B for a binary one.
_OXFORD_TYPES = frozenset("0DCPB")
_FAM_SEXES = frozenset({"0", "1", "2", "-9", "NA", "M", "F", "U"})


class PeopleTable(NamedTuple):
    """A table, with what its format says of the columns."""

    table: TextTable
    types: tuple[str, ...] = ()  # those of an Oxford sample file


def _names_a_person(cells: Sequence[str], roster: Roster) -> bool:
    """Whether a line starts with someone's ID, or with a family's and then someone's."""
    first, *others = cells
    starts_with_title = word(first) in ID_WORDS
    if first in roster.known and not starts_with_title:
        return True
    if not others or word(others[0]) in ID_WORDS:
        return False
    # A family's ID may look like a title, and a title may be a number.
    is_numbered_column = starts_with_title and is_value(others[0])
    names = (others[0], f"{first}_{others[0]}")
    return not is_numbered_column and not roster.known.isdisjoint(names)


def _has_oxford_types(table: TextTable) -> bool:
    types = table.cells[0].tolist()
    if not table.header or len(table) < 2 or types[0] != "0" or not set(types) <= _OXFORD_TYPES:
        return False
    if title_of(table, 0) == "id1" or ".sample" in Path(table.path).suffixes:
        return True
    below = table.cells[1].tolist()
    return any(kind != "0" and is_value(cell) for kind, cell in zip(types, below, strict=True))


def _without_oxford_types(table: TextTable) -> PeopleTable:
    """The people's rows, with PLINK's names for the two IDs."""
    types = tuple(table.cells[0].tolist())
    if [word(title) for title in table.header[:2]] == ["id1", "id2"]:
        table = replace(table, header=("FID", "IID", *table.header[2:]))
    return PeopleTable(table.take_rows(slice(1, None)), types)


def _has_fam_layout(table: TextTable) -> bool:
    """Whether a table with no header starts with FID, IID, father, mother and sex."""
    if table.header or table.width < len(FAM_COLUMNS):
        return False
    if table.width == len(FAM_COLUMNS) and ".fam" in Path(table.path).suffixes:
        return True
    fathers, mothers, sexes = (table.text(column) for column in (2, 3, 4))
    has_founders = ("0", "0") in zip(fathers, mothers, strict=True)
    parents = {*fathers, *mothers} - {"0"}
    are_people = 2 * len(parents.intersection(table.text(1))) >= len(parents)
    are_apart = set(fathers) & set(mothers) == {"0"}
    return has_founders and are_people and are_apart and set(sexes) <= _FAM_SEXES


def read_people_table(
    path: FilePath, roster: Roster, header_words: Collection[str] = ()
) -> PeopleTable:
    """A file of people, with or without a header. The columns of a fam file get PLINK's names."""
    table = read_table(
        path,
        header=None,
        header_words=(*ID_WORDS, "id1", *header_words),
        row_names=True,
        is_data=lambda cells: _names_a_person(cells, roster),
    )
    if _has_oxford_types(table):
        return _without_oxford_types(table)
    if _has_fam_layout(table):
        further = (f"PHENO{j + 2}" for j in range(table.width - len(FAM_COLUMNS)))
        return PeopleTable(replace(table, header=(*FAM_COLUMNS, *further)))
    return PeopleTable(table)


def with_unknown_header(table: TextTable, roster: Roster) -> TextTable:
    """A table of words alone, with its first line as the header if that is unlike all the others."""
    first = table.cells[0].tolist()
    if table.header or len(table) < 2 or any(map(is_value, first)):
        return table
    below = table.take_rows(slice(1, None))
    columns = [set(below.text(column)) for column in range(table.width)]
    recurs = any(cell in column for cell, column in zip(first, columns, strict=True))
    if recurs or len(set(first)) < len(first) or match_people(roster, Names(first)).n_people:
        return table
    return replace(below, header=tuple(first), header_line=int(table.lines[0]))


def frame_of_people(frame: pd.DataFrame, name: str, roster: Roster) -> TextTable:
    """A data frame as a table. An unnamed index of numbers is kept only if they are people's IDs."""
    table = TextTable.from_frame(frame, name)
    if not len(table) or not table.width:
        raise table.error("it is empty; give a row for each person")
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return table
    labels = [str(label) for label in frame.index]
    n_people = match_people(roster, Names(labels), guess_families=False).n_people
    # Sorting leaves the rows' numbers from 0 in the index, and filtering leaves some of them.
    are_row_numbers = frame.index.min() == 0 and frame.index.max() < len(frame)
    are_beyond_rows = frame.index.min() > len(frame)
    all_match = n_people == min(len(roster), len(frame))
    if are_row_numbers or not (all_match or (are_beyond_rows and n_people)):
        return table
    cells = np.column_stack([np.array(labels, table.cells.dtype), table.cells])
    return replace(table, header=("", *table.header), cells=cells)


def _row_numbers_as_ids(table: TextTable, roster: Roster) -> IdColumns | None:
    """The count of rows, if everyone's ID is such a number and both readings give the same rows."""
    for column in range(table.width):
        if not is_row_number(table, column):
            continue
        numbers = table.text(column)
        match = match_people(roster, Names(numbers), guess_families=False)
        if match.n_people < len(roster):
            continue
        if match.row.tolist() == list(range(len(table))):
            return IdColumns(column)
        raise table.error(
            f"{table.name(column)} ({some(numbers, 3)}) could count the rows, or hold the "
            f"genotypes' IDs ({some(roster.ids, 3)}); name it id if they are IDs, or else remove it"
        )
    return None


def ids_or_order(
    table: TextTable, roster: Roster, log: Log, values: Collection[int] = ()
) -> IdColumns | None:
    """The columns of IDs; or None if nothing but ``values`` is like one, so that rows go by order."""
    if table.width == 1 and title_of(table, 0) not in ID_WORDS:
        return None
    columns = find_ids(table, roster, log, values)
    if columns is not None:
        return columns
    for column in range(table.width):
        if column in values or not could_be_ids(table, column, roster):
            continue
        listed = table.text(column)
        n_people = match_people(roster, Names(listed), guess_families=False).n_people
        how_many = f"only {n_people:,} of them match" if n_people else "none of them matches"
        raise table.error(
            f"{table.name(column)} looks like IDs ({some(listed, 3)}), but {how_many} the "
            f"genotypes' ({some(roster.ids, 3)}); add a column named id that has the genotypes' "
            "IDs. Rows go by order only if this column is removed, or named as an outcome or a covariate"
        )
    return mistitled_ids(table, roster, values) or _row_numbers_as_ids(table, roster)


def _join_by_order(table: TextTable, roster: Roster, ids: Sequence[str], log: Log) -> np.ndarray:
    people_of_rows = ids if len(table) == len(ids) else roster.ids
    if len(table) != len(people_of_rows):
        raise table.error(
            f"{len(table):,} rows, but the genotypes have {len(roster):,} people; with no ID "
            "column rows go by order, so give one row a person (NA for a missing value), or add a "
            "column named id"
        )
    assumption = (
        f"{table.path} has no ID column, so its rows are taken in the order of the genotypes"
    )
    if roster.is_admixmap:
        log.note(f"{assumption}.")
    else:
        log.warn(
            f"{assumption} ({some(people_of_rows, 3)}). In any other order people get each other's "
            "values; add a column named id to be sure."
        )
    row_of = {name: row for row, name in enumerate(people_of_rows)}
    return np.array([row_of.get(name, -1) for name in ids], dtype=int)


def check_not_ambiguous(table: TextTable, listed: Names, roster: Roster, match: Match) -> None:
    """Refuse an IID of several families, if it is that of someone whose family is not known."""
    if not listed.needs_families:
        return
    n_families = Counter(iid for _, iid in set(zip(listed.full, listed.bare, strict=True)))
    for person in np.flatnonzero(match.row < 0).tolist():
        name = roster.names.bare[person]
        if n_families[name] > 1 and roster.names.family(person) is None:
            rows = [row for row, iid in enumerate(listed.bare) if iid == name]
            raise table.error(
                f"duplicate sample ID {name!r}: the genotypes do not say which of "
                f"{some(listed.full[row] for row in rows)} theirs is; keep one, or name the "
                "genotypes' people FID_IID",
                rows[1],
            )


def _check_one_row_each(table: TextTable, listed: Names, roster: Roster) -> None:
    if listed.families is None and roster.names.needs_families:
        check_unique(
            listed.individuals,
            "sample ID",
            lambda message, row: table.error(f"{message}, or add the column FID", row),
        )
    are_named = all(listed.individuals)
    check_unique(listed.shown if are_named else listed.individuals, "sample ID", table.error)


def join(
    table: TextTable, columns: IdColumns | None, roster: Roster, ids: Sequence[str], log: Log
) -> np.ndarray:
    """The row of each of ``ids``, who are some of the roster, or -1.

    With no ``columns`` of IDs the rows follow ``ids``, or else the whole roster.
    """
    if columns is None:
        return _join_by_order(table, roster, ids, log)
    listed = columns.names(table)
    _check_one_row_each(table, listed, roster)
    match = match_people(roster, listed)
    check_not_ambiguous(table, listed, roster, match)
    match.warn_of_doubts(table.path, log)

    row_of = dict(zip(roster.ids, match.row.tolist(), strict=True))
    rows = np.array([row_of.get(name, -1) for name in ids], dtype=int)
    without_row = np.array(ids)[rows < 0]
    n_joined = len(ids) - len(without_row)
    if not n_joined:
        raise table.error(
            f"no ID in {table.name(columns.individual)} ({some(listed.shown, 3)}) is among the "
            f"genotypes' ({some(ids, 3)}); use the same IDs in both"
        )
    without_genotypes = np.delete(np.array(listed.shown), rows[rows >= 0])
    if title_of(table, columns.individual) not in ID_WORDS:
        log.note(f"{table.path}: {table.name(columns.individual)} is taken as the ID.")
    log.note(
        f"{table.path}: {n_joined:,} people joined by ID; {len(without_row):,} with genotypes "
        f"have no row, and {len(without_genotypes):,} rows have no genotypes."
    )
    log.drop("person", f"in {table.path} but not in the genotypes", without_genotypes)
    if len(without_row):
        log.warn(f"{len(without_row):,} people have no row in {table.path}: {some(without_row)}.")
    return rows
