"""Joining the rows of a table to the people of a genotype file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxmix.data.checks import check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.layout import is_value, word
from jaxmix.io.numbers import is_missing
from jaxmix.io.table import TextTable

# Titles of a column of IDs, as ``word`` reduces them. Of two that match as well, the earlier wins.
ID_WORDS = (
    "iid",
    "id",
    "sampleid",
    "sample",
    "samples",
    "samplename",
    "individualid",
    "individual",
    "indid",
    "indiv",
    "ind",
    "subjectid",
    "subject",
    "subjid",
    "participantid",
    "participant",
    "personid",
    "person",
    "patientid",
    "patient",
    "eid",
)
PEDIGREE_WORDS = ("fid", "familyid", "sid", "pat", "mat")

_WHOLE_NUMBER = re.compile(r"0*([0-9]+)([.,]0+)?")

# For a column whose title does not say that it holds IDs:
_LEAST_SHARE_DISTINCT = 0.9  # of words; a few repeats are slips, which the join will name
_LEAST_SHARE_MATCHING = 0.8  # of numbers
_FEWEST_NUMERIC_IDS = 20  # fewer small whole numbers, such as ages, can be IDs by chance
_FEWEST_UNKNOWN_IDS = 6  # so many distinct words in the first column are IDs, though none matches


def _essence(name: str) -> str:
    """What is left of an ID whatever a spreadsheet did to its case, zeros or accents' encoding."""
    name = unicodedata.normalize("NFKC", name).casefold()
    number = _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name


def match_ids(
    ids: Sequence[str], listed: Sequence[str], log: Log | None = None, path: str = ""
) -> np.ndarray:
    """For each of ``ids``, its place in ``listed`` or -1.

    An inexact match counts only where it is one to one, and earns a warning that names ``path``.
    """
    place = {name: row for row, name in enumerate(listed)}
    rows = np.array([place.get(name, -1) for name in ids], dtype=int)
    unmatched = np.flatnonzero(rows < 0).tolist()
    used = set(rows[rows >= 0].tolist())
    if not unmatched or len(used) == len(listed):
        return rows

    id_keys = [_essence(name) for name in ids]
    listed_keys = [_essence(name) for name in listed]
    counts = Counter(id_keys + listed_keys)
    # A key that is one to one comes twice, once on each side.
    spare = {
        key: row for row, key in enumerate(listed_keys) if row not in used and counts[key] == 2
    }
    rows[unmatched] = [spare.get(id_keys[i], -1) for i in unmatched]
    inexact = [f"{listed[rows[i]]} as {ids[i]}" for i in unmatched if rows[i] >= 0]
    if log is not None and inexact:
        log.warn(
            f"{path}: {len(inexact):,} IDs match only apart from case or leading zeros: {some(inexact, 3)}."
        )
    return rows


def unmatched_names(listed: Sequence[str], rows: np.ndarray) -> list[str]:
    """Those of ``listed`` that ``match_ids``, which gave ``rows``, matched to nobody."""
    return np.delete(np.array(listed), rows[rows >= 0]).tolist()


def count_matches(table: TextTable, column: int, ids: Sequence[str]) -> int:
    return int((match_ids(ids, table.text(column)) >= 0).sum())


def is_row_number(table: TextTable, column: int) -> bool:
    """Whether this is the unnamed count of rows that pandas (from 0) and R (from 1) write."""
    cells = table.text(column)
    counts_rows = any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
    return counts_rows and word(table.header[column]) in ("", "unnamed0")


def _looks_like_ids(table: TextTable, column: int, ids: Sequence[str]) -> bool:
    cells = [cell for cell in table.text(column) if not is_missing(cell)]
    if is_row_number(table, column) or len(cells) < 2:
        return False
    n_distinct = len(set(cells))
    if any(map(is_value, cells)):
        can_tell = column == 0 or len(cells) >= _FEWEST_NUMERIC_IDS
        if n_distinct < len(cells) or not can_tell:
            return False
        return count_matches(table, column, ids) > _LEAST_SHARE_MATCHING * min(len(ids), len(cells))
    if n_distinct >= _LEAST_SHARE_DISTINCT * len(cells) and count_matches(table, column, ids) > 0:
        return True
    return column == 0 and n_distinct == len(table) and n_distinct >= _FEWEST_UNKNOWN_IDS


def id_column(
    table: TextTable, ids: Sequence[str], value_columns: Sequence[int] = ()
) -> int | None:
    """The column of IDs, known by its title or else by its contents. No ``value_columns`` is it."""
    words = [word(title) for title in table.header]
    titled = [words.index(title) for title in ID_WORDS if title in words]
    titled = [column for column in titled if column not in value_columns]
    if titled:
        return max(titled, key=lambda column: count_matches(table, column, ids))
    for column in range(table.width):
        if column not in value_columns and _looks_like_ids(table, column, ids):
            return column
    return None


def _listed_ids(table: TextTable, column: int, ids: Sequence[str]) -> list[str]:
    """The table's IDs; as FID_IID if the genotypes name people so, as PLINK's VCF does."""
    listed = table.text(column)
    family_column = table.find("fid")
    if family_column is None or set(ids) & set(listed):
        return listed
    with_family = [
        f"{fid}_{iid}" for fid, iid in zip(table.text(family_column), listed, strict=True)
    ]
    return with_family if set(ids) & set(with_family) else listed


def _join_by_order(
    table: TextTable, ids: Sequence[str], log: Log, file_ids: Sequence[str]
) -> np.ndarray:
    people_of_rows = ids if len(table) == len(ids) else file_ids
    if len(table) != len(people_of_rows):
        raise table.error(
            f"{len(table):,} rows, but the genotypes have {len(file_ids):,} people; with no ID "
            "column rows go by order, so give one row a person (NA for a missing value), or add a "
            "column named id"
        )
    log.note(f"{table.path} has no ID column, so its rows are taken in the order of the genotypes.")
    return match_ids(ids, people_of_rows)


def join(
    table: TextTable, column: int | None, ids: Sequence[str], log: Log, file_ids: Sequence[str]
) -> np.ndarray:
    """The row of each person in ``ids``, or -1, by the IDs in ``column``.

    With no such column the rows follow ``ids``, or else ``file_ids``, of which ``ids`` are some.
    """
    if column is None:
        return _join_by_order(table, ids, log, file_ids)
    listed = _listed_ids(table, column, ids)
    check_unique(listed, "sample ID", table.error)
    rows = match_ids(ids, listed, log, table.path)
    without_row = np.array(ids)[rows < 0]
    n_joined = len(ids) - len(without_row)
    if not n_joined:
        raise table.error(
            f"no ID in {table.name(column)} ({some(listed, 3)}) is among the genotypes' "
            f"({some(ids, 3)}); use the same IDs in both"
        )
    without_genotypes = unmatched_names(listed, rows)
    log.note(
        f"{table.path}: {n_joined:,} people joined by ID; {len(without_row):,} with genotypes "
        f"have no row, and {len(without_genotypes):,} rows have no genotypes."
    )
    log.drop("person", f"in {table.path} but not in the genotypes", without_genotypes)
    if len(without_row):
        log.warn(f"{len(without_row):,} people have no row in {table.path}: {some(without_row)}.")
    return rows
