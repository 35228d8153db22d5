"""Tables with a row for each pair of named people: KING's, PLINK's, and any of three columns."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.layout import word
from jaxmix.io.table import TextTable
from jaxmix.kinship.listing import Listing, Sieve
from jaxmix.kinship.pairs import Entries
from jaxmix.kinship.text import table_blocks, values_of

# Whether a column of each title holds twice the kinship. Of several, the first here is read: KING's
# Kinship is the estimate, and its Phi is only what the pedigree claims.
_IS_DOUBLED = {
    "kinship": False,
    "kinshipcoefficient": False,
    "kin": False,  # PC-Relate
    "kincoef": False,  # REAP
    "relatednessphi": False,  # VCFtools
    "propibd": True,  # KING's --ibdseg
    "pihat": True,  # PLINK's --genome
    "phi": False,
    "grm": True,
    "relationship": True,
    "relatedness": True,
}
_ID_STEMS = ("iid", "id", "indv", "ind", "individual", "sample", "sampleid", "person", "subject")
_ID_TITLES = [(stem + one, stem + other) for stem in _ID_STEMS for one, other in ("12", "ab")]
_HEADER_WORDS = frozenset({"fid1", *_IS_DOUBLED, *(first for first, _ in _ID_TITLES)})

_GREATEST_VALUE = 2  # twice the kinship of a wholly inbred person with themself
_KING_ENDING = re.compile(r"\.kin(0?)((\.gz)?)$")


class _Columns(NamedTuple):
    one: list[int]  # a person's FID if there is one, and then their IID
    other: list[int]
    value: int
    is_doubled: bool | None


def read_pair_files(path: Path, log: Log) -> Listing:
    """KING puts the pairs within families in ``.kin`` and the rest in ``.kin0``; both are read."""
    paths = [path]
    if ending := _KING_ENDING.search(path.name):
        other_ending = (".kin" if ending[1] else ".kin0") + ending[2]
        companion = path.with_name(path.name[: ending.start()] + other_ending)
        if companion.is_file() and companion.stat().st_size:
            log.note(f"{companion} is read together with {path}.")
            paths.append(companion)
    blocks = chain.from_iterable(table_blocks(each, _HEADER_WORDS, log) for each in paths)
    first_block = next(blocks)
    listing = read_pair_tables(chain([first_block], blocks), str(path))

    if ending and len(paths) == 1:
        _warn_of_half_of_king(first_block, listing, companion, log)
    if ending:
        for each in paths:
            _warn_of_open_last_line(each, log)
    return listing


def _warn_of_half_of_king(table: TextTable, listing: Listing, absent: Path, log: Log) -> None:
    """PLINK 2 has every pair in its ``.kin0``, and writes NSNP where KING writes N_SNP."""
    if "N_SNP" not in table.header:
        return
    families = listing.names.families or []
    if "FID" in table.header and len(set(families)) > 1:
        log.warn(
            f"{listing.path} has only the pairs within families. If KING wrote {absent.name}, with "
            "those between families, put it beside this file."
        )
    elif "FID1" in table.header and len(set(families)) < len(families):
        log.warn(
            f"{listing.path} has only the pairs between families, and some people share a family. "
            f"Put KING's {absent.name} beside it, or they are taken as unrelated."
        )


def _warn_of_open_last_line(path: Path, log: Log) -> None:
    """A number that is cut short is still a number. A compressed file has a check of its own."""
    if path.suffix == ".gz":
        return
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        last_character = file.read(1)
    if last_character in b"0123456789.-":
        log.warn(f"{path} ends within a line, as KING's files do not; check that it is complete.")


def read_pair_tables(tables: Iterable[TextTable], path: str) -> Listing:
    sieve = Sieve(path)
    people = _People()
    is_doubled = None
    for number, table in enumerate(tables):
        columns = _find_columns(table)
        if number and columns.is_doubled != is_doubled:
            raise table.header_error(
                f"its values are not of the kind that {path} has; move it away"
            )
        is_doubled = columns.is_doubled
        values = values_of(table, columns.value)
        _check_range(table, columns.value, values)
        one = people.numbers(table, columns.one)
        other = people.numbers(table, columns.other)
        sieve.add(Entries(one, other, values))
    return Listing(people.table(path), sieve, is_doubled)


def _check_range(table: TextTable, column: int, values: np.ndarray) -> None:
    too_great = np.flatnonzero(values > _GREATEST_VALUE)
    if len(too_great):
        row = too_great[0]
        raise table.error(
            f"{table.cells[row, column]} in {table.name(column)} is too great for kinship; give "
            "coefficients, such as 0.25 for full sibs, and not degrees, percentages or lengths",
            row,
        )


class _People:
    """Numbers the people as they first appear."""

    def __init__(self) -> None:
        self._number: dict[tuple[str, str], int] = {}  # by FID, which may be empty, and IID
        self._lines: list[int] = []

    def numbers(self, table: TextTable, columns: list[int]) -> np.ndarray:
        individuals = table.text(columns[-1])
        if "" in individuals:
            cause = f"{table.name(columns[-1])} is empty; give both IDs of each pair"
            raise table.error(cause, individuals.index(""))
        families = table.text(columns[0]) if len(columns) > 1 else [""] * len(table)
        known = self._number
        n_before = len(known)
        names = zip(families, individuals, strict=True)
        numbers = np.array([known.setdefault(name, len(known)) for name in names], np.int64)

        new_rows = np.flatnonzero(numbers >= n_before)
        _, first_rows = np.unique(numbers[new_rows], return_index=True)
        self._lines += table.lines[new_rows[first_rows]].tolist()
        return numbers

    def table(self, path: str) -> TextTable:
        cells = np.array(list(self._number), StringDType()).reshape(-1, 2)
        has_families = (cells[:, 0] != "").any()
        return TextTable(path, (), cells if has_families else cells[:, 1:], np.array(self._lines))


def frame_as_table(frame: pd.DataFrame) -> TextTable:
    """An index that names neither person, such as what is left of the rows' numbers, is ignored."""
    if frame.index.nlevels == 1 and frame.index.name is None:
        frame = frame.reset_index(drop=True)
    elif frame.index.nlevels > 1 and not any(frame.index.names):
        frame = frame.rename_axis([f"id{level + 1}" for level in range(frame.index.nlevels)])
    return TextTable.from_frame(frame, "the table of kinship")


def _find_columns(table: TextTable) -> _Columns:
    if table.width == len(table) + 1 and table.text(0) == list(table.header[1:]):
        raise table.header_error(
            "this is a square matrix; give a row for each pair, with the columns id1, id2 and kinship"
        )
    titles = [word(title) for title in table.header]
    value_title = next((title for title in _IS_DOUBLED if title in titles), None)
    is_doubled = None if value_title is None else _IS_DOUBLED[value_title]
    value = None if value_title is None else table.find(value_title)

    ids = _titled_ids(table)
    # R and pandas write the rows' numbers first, under no title.
    others = [j for j in range(table.width) if j != value and (not titles or titles[j])]
    if ids is not None:
        others = [j for j in others if j not in chain(*ids)]
    elif len(others) + (value is not None) in (3, 5):
        n_each = len(others) // 2
        ids = others[:n_each], others[n_each : 2 * n_each]
        others = others[2 * n_each :]
    if value is None and len(others) == 1:
        value = others[0]
    if ids is None or value is None:
        found = f"the columns are {some(table.header, 8)}" if titles else f"it has {table.width}"
        raise table.header_error(
            "a table of kinship needs a row for each pair, with three columns or with columns "
            f"named id1, id2 and kinship; {found}"
        )
    return _Columns(*ids, value, is_doubled)


def _titled_ids(table: TextTable) -> tuple[list[int], list[int]] | None:
    for first_title, second_title in _ID_TITLES:
        first = table.find(first_title)
        second = table.find(second_title)
        if first is None or second is None:
            continue
        # KING's .kin has one FID for both.
        first_family = table.find("fid1", "fid")
        second_family = table.find("fid2", "fid")
        if first_family is None or second_family is None:
            return [first], [second]
        return [first_family, first], [second_family, second]
    return None
