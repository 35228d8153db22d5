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
from jaxmix.io.text import TextTable

ID_WORDS = (
    *("iid", "id", "sampleid", "sample", "samples", "samplename", "individualid", "individual", "indid", "indiv"),
    *("ind", "subjectid", "subject", "subjid", "participantid", "participant", "personid", "person", "patientid"),
    *("patient", "eid"),
)
PEDIGREE_WORDS = ("fid", "familyid", "sid", "pat", "mat")


def _loose(name: str) -> str:
    """What is left of an ID whatever a spreadsheet did to its case, leading zeros or accents' encoding."""
    name = unicodedata.normalize("NFKC", name).casefold()
    match = re.fullmatch(r"0*([0-9]+)([.,]0+)?", name)
    return match[1] if match else name


def match_ids(ids: Sequence[str], listed: Sequence[str], log: Log | None = None, path: str = "") -> np.ndarray:
    """For each of ``ids``, its place in ``listed`` or -1. Inexact matches count only where they are one to one."""
    place = {name: row for row, name in enumerate(listed)}
    rows = np.array([place.get(name, -1) for name in ids], dtype=int)
    absent, used = np.flatnonzero(rows < 0).tolist(), set(rows.tolist())
    if len(absent) and len(used - {-1}) < len(listed):
        keys, others = [_loose(name) for name in ids], [_loose(name) for name in listed]
        counts = Counter(keys + others)
        spare = {key: row for row, key in enumerate(others) if row not in used and counts[key] == 2}
        rows[absent] = [spare.get(keys[i], -1) for i in absent]
        if log and (loose := [f"{listed[rows[i]]} as {ids[i]}" for i in absent if rows[i] >= 0]):
            log.warn(f"{path}: {len(loose):,} IDs match only apart from case or leading zeros: {some(loose, 3)}.")
    return rows


def is_row_number(table: TextTable, column: int) -> bool:
    """Whether this is the unnamed count of rows that R and pandas write."""
    cells = table.text(column)
    counted = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    return counted and word(table.header[column]) in ("", "unnamed0")


def id_column(table: TextTable, ids: Sequence[str], values: Sequence[int] = ()) -> int | None:
    """The column of IDs, known by its name or else by its contents. Those in ``values`` are known not to be it."""
    words = [word(name) for name in table.header]
    named = [words.index(name) for name in ID_WORDS if name in words and words.index(name) not in values]

    def matches(column: int) -> int:
        return int((match_ids(ids, table.text(column)) >= 0).sum())

    if named:
        return max(named, key=matches)
    for column in range(table.width):
        cells = [cell for cell in table.text(column) if not is_missing(cell)]
        if column in values or is_row_number(table, column) or len(cells) < 2:
            continue
        textual = not any(map(is_value, cells))
        distinct = len(set(cells)) >= (0.9 if textual else 1) * len(cells)
        # A few small whole numbers, such as ages, can be IDs by chance.
        telling = textual or column == 0 or len(cells) >= 20
        if distinct and telling and (matches(column) > (0 if textual else 0.8 * min(len(ids), len(cells)))):
            return column
        if column == 0 and textual and len(set(cells)) == len(table) > 5:
            return column
    return None


def _listed_ids(table: TextTable, column: int, ids: Sequence[str]) -> list[str]:
    """The table's IDs; as FID_IID if that is how the genotypes (a VCF made by PLINK) name people."""
    listed, family = table.text(column), table.find("fid")
    if family is not None and not set(ids) & set(listed):
        joined = [f"{fid}_{iid}" for fid, iid in zip(table.text(family), listed, strict=True)]
        return joined if set(ids) & set(joined) else listed
    return listed


def join(table: TextTable, column: int | None, ids: Sequence[str], log: Log, file_ids: Sequence[str]) -> np.ndarray:
    """Each person's row, or -1. With no ID column, rows are in the order of ``file_ids``, of which ``ids`` are some."""
    if column is None:
        order = ids if len(table) == len(ids) else file_ids
        if len(table) != len(order):
            raise table.error(
                f"{len(table):,} rows, but the genotypes have {len(file_ids):,} people; with no ID column rows go by "
                "order, so give one row a person (NA for a missing value), or add a column named id"
            )
        log.note(f"{table.path} has no ID column, so its rows are taken in the order of the genotypes.")
        return match_ids(ids, order)
    listed = _listed_ids(table, column, ids)
    check_unique(listed, "sample ID", table.error)
    rows = match_ids(ids, listed, log, table.path)
    found = int((rows >= 0).sum())
    if not found:
        raise table.error(
            f"no ID in {table.name(column)} ({some(listed, 3)}) is among the genotypes' ({some(ids, 3)}); "
            "use the same IDs in both"
        )
    extra = np.delete(np.array(listed), rows[rows >= 0])
    log.note(
        f"{table.path}: {found:,} people joined by ID; {len(ids) - found:,} with genotypes have no row, "
        f"and {len(extra):,} rows have no genotypes."
    )
    log.drop("person", f"in {table.path} but not in the genotypes", extra)
    if found < len(ids):
        log.warn(f"{len(ids) - found:,} people have no row in {table.path}: {some(np.array(ids)[rows < 0])}.")
    return rows
