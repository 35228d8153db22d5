"""Which column of a table says who each row is about.

A title tells most. Without one, words that match the genotypes' IDs are believed; but numbers need
more, since ages and counts overlap numeric IDs by chance.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import (
    FAMILY_WORDS,
    ID_WORDS,
    LOOSE_FAMILY_WORDS,
    columns_titled,
    hints_at_ids,
    hints_at_measure,
    is_relative,
    says_id,
    title_of,
)
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.people import Match, Names, Roster, match_people
from jaxmix.io.table import TextTable

_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}\b.*|\d\d?:\d\d.*")
_WHOLE_NUMBER = re.compile(r"[0-9]+([.,]0+)?|[0-9]{1,3}(,[0-9]{3}){2,}")

_CELLS_JUDGED = 20
_LEAST_SHARE_DISTINCT = 0.9  # a few repeats are slips, which the join will name
_FEWEST_UNKNOWN_IDS = 6  # so many distinct words are IDs, though none matches
# For whole numbers whose title says nothing:
_FEWEST_NUMERIC_IDS = 20  # fewer, such as ages, can be distinct and match by chance
_SHARE_CONVINCING = 0.8  # of fewer than that, which must match
_SHARE_SUSPICIOUS = 0.25  # with more matching, they are not taken for a measurement unasked
_REPEATS_EXPECTED = 5  # a measurement that should have had so many repeats, and has none, is none
_DIGITS_OF_FIRST_COLUMN = 4  # numbers that all have as many digits, and this many, are like IDs
_DIGITS_OF_LATER_COLUMN = 7
_YEARS = (1900, 2100)


class IdColumns(NamedTuple):
    """Where a table has its IIDs, and its FIDs if it has any."""

    individual: int
    family: int | None = None

    def names(self, table: TextTable) -> Names:
        families = None if self.family is None else table.text(self.family)
        return Names(table.text(self.individual), families)


class _Candidate(NamedTuple):
    columns: IdColumns
    match: Match


def titled_ids(table: TextTable, titles: Sequence[str] = ID_WORDS) -> IdColumns | None:
    """The columns of IDs by their titles alone, for a table that is read without genotypes."""
    column = table.find(*titles)
    if column is None:
        hinted = [
            j
            for j in range(len(table.header))
            if hints_at_ids(table, j)
            and title_of(table, j) not in FAMILY_WORDS
            and not is_relative(table, j)
        ]
        if len(hinted) != 1:
            return None
        (column,) = hinted
    return IdColumns(column, table.find(*FAMILY_WORDS))


def _given(table: TextTable, column: int) -> list[str]:
    return [cell for cell in table.text(column) if not is_missing(cell)]


def _are_distinct(cells: Sequence[str]) -> bool:
    return len(cells) > 0 and len(set(cells)) >= _LEAST_SHARE_DISTINCT * len(cells)


def _are_numbers(cells: Sequence[str]) -> bool:
    """Whether most are numbers. Here and below, the first few spare a large table the rest."""
    first = cells[:_CELLS_JUDGED]
    return 2 * sum(map(is_number, first)) > len(first)


def _are_fractions(cells: Sequence[str]) -> bool:
    """Whether most are numbers with decimals or a sign."""
    first = cells[:_CELLS_JUDGED]
    n_fractions = sum(is_number(cell) and not _WHOLE_NUMBER.fullmatch(cell) for cell in first)
    return 2 * n_fractions > len(first)


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether these are the numbers of the rows, from 0 as pandas or from 1 as R writes them."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


def _is_unnamed(table: TextTable, column: int) -> bool:
    return bool(table.header) and title_of(table, column) in ("", "unnamed0")


def is_row_number(table: TextTable, column: int) -> bool:
    """Whether this is the unnamed count of rows that pandas and R write."""
    return _is_unnamed(table, column) and _counts_rows(table.text(column))


def is_row_name(table: TextTable, column: int) -> bool:
    """Whether this is an unnamed count of rows, or what sorting and filtering left of one, or IDs."""
    if column > 0 or not _is_unnamed(table, column):
        return is_row_number(table, column)
    cells = table.text(column)
    return len(set(cells)) == len(cells) and not _are_fractions(cells)


def _is_named_like_ids(table: TextTable, column: int) -> bool:
    """Whether title and contents both suit IDs, as those of study_id do and of site_id do not."""
    if not hints_at_ids(table, column):
        return False
    cells = _given(table, column)
    return _are_distinct(cells) and not _are_fractions(cells)


def _are_alike(table: TextTable, one: int, other: int) -> bool:
    """The first row nearly always settles it, which spares a wide table the comparison."""
    starts_alike = table.cells[:1, one].tolist() == table.cells[:1, other].tolist()
    return starts_alike and table.text(one) == table.text(other)


def is_identifier(table: TextTable, column: int, ids: IdColumns | None) -> bool:
    """Whether a column names a person, a family, a parent or a row, and so holds no trait."""
    if ids is not None and (column in ids or _are_alike(table, column, ids.individual)):
        return True
    title = title_of(table, column)
    if title in (*ID_WORDS, *FAMILY_WORDS, "sid", "pat", "mat") or is_row_name(table, column):
        return True
    return says_id(table, column) and (
        is_relative(table, column) or _is_named_like_ids(table, column)
    )


def _candidate(table: TextTable, column: int, roster: Roster, *, guess: bool = True) -> _Candidate:
    """A column as the IIDs, with the column of FIDs that is so titled or that matches more people."""
    titled = [j for j in columns_titled(table, FAMILY_WORDS) if j != column]
    families: list[int | None] = [titled[0]] if titled else [None]
    if not titled:
        families += [j for j in columns_titled(table, LOOSE_FAMILY_WORDS) if j != column]
        families += [0] if column == 1 and not is_row_name(table, 0) else []
    candidates = []
    for family in families:
        columns = IdColumns(column, family)
        match = match_people(roster, columns.names(table), guess_families=guess)
        candidates.append(_Candidate(columns, match))

    def merit(candidate: _Candidate) -> tuple[int, int]:
        # An FID that tells apart rows with one IID is needed, even if it finds nobody more.
        n_repeats = int((candidate.match.person >= 0).sum()) - candidate.match.n_people
        return candidate.match.n_people, -n_repeats - len(candidate.match.doubts)

    return max(candidates, key=merit)


def _n_full_names(table: TextTable, columns: IdColumns, roster: Roster) -> int:
    """How many people have the very FID and IID of a row."""
    if columns.family is None:
        return 0
    return len(roster.known.intersection(columns.names(table).full))


def _share_matching(candidate: _Candidate, table: TextTable, roster: Roster) -> float:
    return candidate.match.n_people / min(len(roster), len(table))


def _numbers_convince(
    table: TextTable, column: int, cells: Sequence[str], share_matching: float
) -> bool:
    """Whether distinct numbers, some of which are the genotypes' IDs, are so by more than chance."""
    if is_row_name(table, column):  # these may be what a filter left of the rows' numbers
        return share_matching > _SHARE_CONVINCING or _are_beyond_rows(cells)
    if hints_at_ids(table, column):
        return True
    if len(cells) >= _FEWEST_NUMERIC_IDS:
        return 2 * share_matching >= 1 and len(set(cells)) == len(cells)
    return column == 0 and share_matching > _SHARE_CONVINCING


def _by_contents(table: TextTable, column: int, roster: Roster) -> _Candidate | None:
    """The column as IDs, if it matches the genotypes' in a way that chance does not explain."""
    cells = _given(table, column)
    if not cells or is_row_number(table, column):
        return None
    if _are_fractions(cells) and 2 * len(roster.known.intersection(cells)) <= len(cells):
        return None
    is_numeric = _are_numbers(cells)
    if is_numeric and hints_at_measure(table, column):
        return None
    are_distinct = _are_distinct(cells)
    may_be_iids = column == 1 or hints_at_ids(table, column)  # which repeat across families
    if (
        not are_distinct
        and not may_be_iids
        and (is_numeric or len(set(cells)) < _FEWEST_UNKNOWN_IDS)
    ):
        return None

    # Any count matches the ends of names such as ind_7, so numbers need a sign that they are IDs.
    leads_bare_table = column == 0 and not table.header
    is_expected = hints_at_ids(table, column) or is_row_name(table, column) or leads_bare_table
    candidate = _candidate(table, column, roster, guess=is_expected or not is_numeric)
    n_people = candidate.match.n_people
    if not n_people:
        return None
    if 2 * _n_full_names(table, candidate.columns, roster) > n_people:
        convinces = _are_distinct(candidate.columns.names(table).full)
    elif is_numeric:
        share = _share_matching(candidate, table, roster)
        convinces = are_distinct and _numbers_convince(table, column, cells, share)
    else:
        # With many repeats they are still IDs if most are known, as in a table with a row a visit.
        convinces = are_distinct or 2 * n_people > len(set(cells)) >= _FEWEST_UNKNOWN_IDS
    return candidate if convinces else None


def _are_beyond_rows(cells: Sequence[str]) -> bool:
    """Whether even the least of these numbers is too great to count the rows."""
    return min(len(cell) for cell in cells) > len(str(len(cells)))


def mistitled_ids(table: TextTable, roster: Roster, values: Collection[int]) -> IdColumns | None:
    """A column titled as a relative or a measurement, which names most of the people even so.

    The people may themselves be twins or mothers. Small numbers match too easily to count.
    """
    for column in range(table.width):
        is_passed_over = is_relative(table, column) or hints_at_measure(table, column)
        if column in values or not is_passed_over:
            continue
        cells = _given(table, column)
        if not _are_distinct(cells) or (_are_numbers(cells) and not _are_beyond_rows(cells)):
            continue
        candidate = _candidate(table, column, roster, guess=False)
        if 2 * candidate.match.n_people > max(len(roster), len(table)):
            return candidate.columns
    return None


def plink_ids(table: TextTable, roster: Roster) -> IdColumns | None:
    """The first two columns of a table with no header, if they are FID and IID."""
    if table.header or table.width < 2:
        return None
    columns = IdColumns(1, 0)
    individuals = table.text(1)
    if _n_full_names(table, columns, roster):
        return columns
    if not _are_distinct(individuals):
        # Repeated IIDs are still IIDs if they are words, and most are known.
        are_known = 2 * len(roster.known.intersection(individuals)) > len(set(individuals))
        return columns if are_known and not _are_numbers(individuals) else None
    return columns if count_matches(table, columns, roster) else None


def count_matches(table: TextTable, columns: IdColumns, roster: Roster) -> int:
    return match_people(roster, columns.names(table)).n_people


def _candidates(table: TextTable, roster: Roster, values: Collection[int]) -> list[_Candidate]:
    """The columns that could hold the IDs, with the likelier titles first."""
    titled = [column for column in columns_titled(table, ID_WORDS) if column not in values]
    families = columns_titled(table, FAMILY_WORDS)
    others = [
        column
        for column in range(table.width)
        if column not in (*values, *titled, *families) and not is_relative(table, column)
    ]
    found = [_candidate(table, column, roster) for column in titled]
    if any(2 * _share_matching(candidate, table, roster) >= 1 for candidate in found):
        others = [column for column in others if hints_at_ids(table, column)]
    elif found:
        # Beside a titled column, numbers that are not named like IDs match by chance.
        others = [
            column
            for column in others
            if hints_at_ids(table, column)
            or not (is_row_name(table, column) or _are_numbers(table.text(column)))
        ]
    others.sort(
        key=lambda column: (
            title_of(table, column) in LOOSE_FAMILY_WORDS,
            not hints_at_ids(table, column),
            _counts_rows(table.text(column)),
        )
    )
    found += filter(None, (_by_contents(table, column, roster) for column in others))
    if found or not families or families[0] in values:
        return found
    # Unrelated people are often known by their FID alone, if nothing else could be their ID.
    is_numeric = _are_numbers(table.text(families[0]))
    for column in others:
        if _is_named_like_ids(table, column) or (
            is_numeric and could_be_ids(table, column, roster)
        ):
            return []
    by_family = _by_contents(table, families[0], roster)
    return [] if by_family is None else [by_family]


def _warn_of_rivals(
    table: TextTable, best: _Candidate, candidates: Sequence[_Candidate], log: Log
) -> None:
    """Name a column that was passed over, but has a claim to be the ID and gives other rows."""
    chosen = best.columns.individual
    is_named = title_of(table, chosen) in ID_WORDS or hints_at_ids(table, chosen)
    for rival in candidates:
        column = rival.columns.individual
        title = title_of(table, column)
        if title in LOOSE_FAMILY_WORDS or np.array_equal(rival.match.row, best.match.row):
            continue
        is_as_good = rival.match.n_people == best.match.n_people
        contradicts = np.any((rival.match.row >= 0) & (rival.match.row != best.match.row))
        has_better_title = title in ID_WORDS and title_of(table, chosen) not in ID_WORDS
        if is_as_good or (has_better_title and (contradicts or not is_named)):
            log.warn(
                f"{table.path}: {table.name(chosen)} is taken as the ID, and matches "
                f"{best.match.n_people:,} of the genotypes' people; {table.name(column)} matches "
                f"{rival.match.n_people:,}, on other lines. Name the right one IID."
            )


def find_ids(
    table: TextTable, roster: Roster, log: Log, values: Collection[int] = ()
) -> IdColumns | None:
    """The columns of IDs, known by title or by whom they match. None of ``values`` is one."""
    pair = plink_ids(table, roster)
    if pair is not None and pair.individual not in values:
        return pair
    candidates = _candidates(table, roster, values)
    if not candidates:
        return None
    best = max(candidates, key=lambda candidate: candidate.match.n_people)
    if title_of(table, best.columns.individual) != "iid":
        _warn_of_rivals(table, best, candidates, log)
    return best.columns


def _names_people(table: TextTable, candidate: _Candidate) -> bool:
    """Whether a column other than a count of the rows is distinct, and matches someone."""
    column = candidate.columns.individual
    if is_row_number(table, column):
        return False
    return candidate.match.n_people > 0 and _are_distinct(table.text(column))


def likeliest_ids(
    table: TextTable, roster: Roster, log: Log, values: Collection[int] = ()
) -> IdColumns:
    """As ``find_ids``, for a table that surely has IDs, however few of them match."""
    found = find_ids(table, roster, log, values)
    if found is not None and count_matches(table, found, roster):
        return found
    usable = [j for j in range(table.width) if j not in values and not is_relative(table, j)]
    if found is not None:
        # Numbers in another column than the titled one match by chance.
        usable = [j for j in usable if not _are_numbers(table.text(j))]
    candidates = [_candidate(table, column, roster) for column in usable]
    # A count of the rows matches small numeric IDs by chance, so it is the last resort.
    if any(_names_people(table, candidate) for candidate in candidates):
        candidates = [
            candidate
            for candidate in candidates
            if not is_row_number(table, candidate.columns.individual)
        ]
    best = max(candidates, key=lambda candidate: candidate.match.n_people, default=None)
    if best is not None and best.match.n_people:
        return best.columns
    most_varied = max(usable, key=lambda column: len(set(table.text(column))), default=0)
    return found or IdColumns(most_varied)


def _numbers_are_like_ids(cells: Sequence[str], column: int) -> bool:
    """Whether distinct whole numbers are written, or packed together, as no measurement is."""
    if not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    if any(len(cell) > 1 and cell.startswith("0") for cell in cells):
        return True
    widths = {len(cell) for cell in cells}
    least_digits = _DIGITS_OF_FIRST_COLUMN if column == 0 else _DIGITS_OF_LATER_COLUMN
    numbers = [float(cell) for cell in cells]
    are_years = _YEARS[0] <= min(numbers) and max(numbers) <= _YEARS[1]
    if len(widths) == 1 and min(widths) >= least_digits and not are_years:
        return True
    # Among n draws from a range of r values, about n^2 / 2r pairs are equal.
    return len(cells) ** 2 / (2 * (max(numbers) - min(numbers) + 1)) > _REPEATS_EXPECTED


def could_be_ids(table: TextTable, column: int, roster: Roster) -> bool:
    """Whether a column that ``find_ids`` passed over is too like IDs for rows to go by order."""
    cells = _given(table, column)
    if is_row_number(table, column) or is_relative(table, column):
        return False
    n_distinct = len(set(cells))
    is_varied = 2 * n_distinct >= len(cells) and n_distinct >= _FEWEST_UNKNOWN_IDS
    if says_id(table, column) and is_varied:
        return True
    if 2 * len(cells) < len(table) or _are_fractions(cells):
        return False
    are_distinct = _are_distinct(cells)
    if are_distinct and (hints_at_ids(table, column) or is_row_name(table, column)):
        return True
    if not _are_numbers(cells):
        return are_distinct and is_varied and not all(map(_DATE_OR_TIME.fullmatch, cells))
    if hints_at_measure(table, column) or _counts_rows(cells):
        return False
    if are_distinct or (is_varied and _are_beyond_rows(cells)):
        share = _share_matching(_candidate(table, column, roster, guess=False), table, roster)
        if share > (_SHARE_SUSPICIOUS if is_varied else _SHARE_CONVINCING):
            return True
    # ADMIXMAP's tables are numbers with no IDs by definition.
    if roster.is_admixmap or not is_varied or n_distinct < len(cells):
        return False
    return _numbers_are_like_ids(cells, column)
