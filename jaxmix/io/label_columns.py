"""Which column of a table of reference samples holds their populations."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.genotypes import UNKNOWN_SEX
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import (
    FAMILY_WORDS,
    is_relative,
    is_titled_sex,
    title_of,
    words_of_title,
)
from jaxmix.io.id_columns import IdColumns, is_identifier
from jaxmix.io.levels import CASES, CONTROLS, sex_of
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.people import Match
from jaxmix.io.table import TextTable

# Titles of a column of labels, the likeliest first.
LABEL_WORDS = (
    "population",
    "pop",
    "ancestry",
    "label",
    "group",
    "panel",
    "superpop",
    "superpopulation",
    "cluster",
)
_LOOSE_LABEL_WORDS = ("label", "group", "panel")  # these can be of anything
_ORIGIN_TITLE = re.compile(r"pop|ancestry|ethnic")
# These count only in a table that has none of the above.
_FURTHER_LABEL_WORDS = (
    "populationcode",
    "popcode",
    "populationid",
    "popid",
    "populationname",
    "popname",
    "populationlabel",
    "poplabel",
    "superpopulationcode",
    "superpopcode",
    "superpopulationname",
)

# One word of the title of a column that is about the sample's handling, family or health.
_HELPER_TITLE = re.compile(
    r"(batch|plate|well|lane|run|chip|array|platform|instrument|coverage|depth|qc|pass|keep|include"
    r"|exclude|unrelated|related|relationship|founder|family|fam|fid|age|date|notes?|comments?"
    r"|tissue|phase|sexe|sexo|sesso|geschlecht)\d*"
)
_HELPER_CELL = re.compile(r"(batch|plate|lane|run|chip)[-_ ]?\w{1,3}|illumina|abi_solid|ls454")
_TRAIT_TITLE = re.compile(r"(pheno(type)?|status|affect(ed|ion)|case|outcome|trait)\d*")
_PARENT_STOCK = re.compile(r"parent(al)?(pop(ulation)?|species|group|line|breed)?")
_UNKNOWN = frozenset({"0", "-9", "u", "unknown"})  # as a sex or a status
_KARYOTYPES = ("xx", "xy", "zz", "zw")
_SHARE_OF_SEXES = 0.9  # a column is the sex if so many of its cells are, or agree with the panel's
_FEWEST_BEYOND_FAMILY = 10  # people in a group, on average
# Neighbours in a panel differ in sex half of the time, and seldom in population.
_LEAST_SHARE_OF_CHANGES = 0.25
_MOST_LISTED = 12  # columns in a message


def named_column(table: TextTable, name: str | int) -> int:
    """The column that ``--label-column`` gives by its title, or by its number from 1."""
    text = str(name).strip()
    if text in table.header or not text.isdecimal():
        if not table.header:
            raise table.error(
                f"there is no header to find {text!r} in; give --label-column as a number, from "
                f"1 to {table.width}"
            )
        return table.index(text)
    if not 1 <= float(text) <= table.width:
        raise table.error(f"--label-column is {text}; give a number from 1 to {table.width}")
    return int(text) - 1


def _labels(table: TextTable, column: int) -> list[str]:
    return [cell for cell in table.text(column) if not is_missing(cell)]


def _known_words(table: TextTable, column: int) -> list[str]:
    return [cell.lower() for cell in _labels(table, column) if cell.lower() not in _UNKNOWN]


def _spells_sex(table: TextTable, column: int) -> bool:
    cells = _known_words(table, column)
    n_sexes = sum(sex_of(cell) is not None or cell in _KARYOTYPES for cell in cells)
    return n_sexes > _SHARE_OF_SEXES * len(cells)


def _codes_sex(table: TextTable, column: int, sex_of_row: np.ndarray) -> bool:
    """Whether a column of numbers follows the panel's own sexes, in any coding."""
    pairs = [(sex, cell) for sex, cell in zip(sex_of_row, table.text(column), strict=True) if sex]
    if len({sex for sex, _ in pairs}) < 2:
        return False
    codings = ({1: "1", 2: "2"}, {1: "1", 2: "0"}, {1: "0", 2: "1"})
    n_agreeing = max(sum(coding[sex] == cell for sex, cell in pairs) for coding in codings)
    return n_agreeing > _SHARE_OF_SEXES * len(pairs)


def _is_helper(table: TextTable, column: int) -> bool:
    """Whether the title or the cells show a batch, a measurement, a status or the like."""
    words = words_of_title(table, column)
    cells = set(_known_words(table, column))
    if any(map(_HELPER_TITLE.fullmatch, words)):
        return True
    if any(map(_TRAIT_TITLE.fullmatch, words)) and all(map(is_number, cells)):
        return True
    are_fractions = all(map(is_number, cells)) and any(re.search(r"[.,]\d*[1-9]", c) for c in cells)
    is_status = cells <= CASES | CONTROLS
    return bool(cells) and (are_fractions or is_status or all(map(_HELPER_CELL.fullmatch, cells)))


def _groups_people(table: TextTable, column: int) -> bool:
    """Whether a column makes at least two groups of several people, and is not mostly names."""
    sizes = Counter(_labels(table, column)).values()
    return sum(size > 1 for size in sizes) >= 2 and len(sizes) <= len(table) / 2


def _is_population_as_family(table: TextTable, column: int) -> bool:
    """Whether the FIDs beside IIDs alone, or a hybrid's "parent" stocks, are too large for families."""
    title = title_of(table, column)
    is_only_family = table.width == 2 and title in (*FAMILY_WORDS, "family")
    if not is_only_family and not _PARENT_STOCK.fullmatch(title):
        return False
    return len(table) >= _FEWEST_BEYOND_FAMILY * len(set(table.text(column)))


def _divides(table: TextTable, column: int, coarser: int) -> bool:
    """Whether each group of ``column`` lies within one of ``coarser``."""
    cells = table.text(column)
    return len(set(zip(cells, table.text(coarser), strict=True))) == len(set(cells))


def _described(table: TextTable, columns: Sequence[int]) -> str:
    descriptions = [
        f"{table.name(column)} ({some(dict.fromkeys(table.text(column)), 3)})"
        for column in columns[:_MOST_LISTED]
    ]
    return "; ".join(descriptions) + ("; and more" if len(columns) > _MOST_LISTED else "")


def _ask_for_column(table: TextTable, cause: str, columns: Sequence[int]) -> InputError:
    return table.header_error(
        f"{cause}: {_described(table, columns)}. Name the column of populations with "
        "--label-column, by its title or number"
    )


def _with_most_wanted(table: TextTable, columns: list[int], wanted: Collection[str]) -> list[int]:
    """The columns that hold the most of the wanted labels; none if none holds any."""
    counts = [len(set(wanted).intersection(table.text(column))) for column in columns]
    return [j for j, count in zip(columns, counts, strict=True) if count == max(counts) > 0]


def _by_title(table: TextTable, columns: Sequence[int]) -> int | None:
    titles = [title_of(table, column) for column in columns]
    known = (title for title in (*LABEL_WORDS, *_FURTHER_LABEL_WORDS) if title in titles)
    chosen = next((columns[titles.index(title)] for title in known), None)
    if chosen is None or title_of(table, chosen) not in _LOOSE_LABEL_WORDS:
        return chosen
    rivals = [
        column
        for column, title in zip(columns, titles, strict=True)
        if _ORIGIN_TITLE.search(title) and _groups_people(table, column)
    ]
    if not all(_divides(table, chosen, j) or _divides(table, j, chosen) for j in rivals):
        raise _ask_for_column(table, "several columns could be the population", [chosen, *rivals])
    return chosen


def _by_contents(table: TextTable, columns: list[int], log: Log) -> int:
    """The only column that groups people; or the first, if the others only pool its groups."""
    grouping = [column for column in columns if _groups_people(table, column)]
    first, *others = grouping or columns
    if not all(_divides(table, first, column) for column in others):
        raise _ask_for_column(table, "several columns could be the population", [first, *others])
    if others:
        log.note(
            f"{table.path}: the populations are those of {_described(table, [first])}; "
            f"--label-column chooses another: {_described(table, others)}."
        )
    return first


def _warn_if_like_sex(table: TextTable, column: int, panel_rows: np.ndarray, log: Log) -> None:
    """Two populations may be numbered as the sexes are, but a panel seldom mingles them."""
    cells = table.cells[panel_rows, column]
    if set(cells.tolist()) not in ({"1", "2"}, {"0", "1"}, {"0", "1", "2"}):
        return
    if (cells[1:] != cells[:-1]).mean() >= _LEAST_SHARE_OF_CHANGES:
        log.warn(
            f"{table.path}: {_described(table, [column])} is taken as the population, but looks "
            f"like sex or case status. If it is the population, give --label-column {column + 1}; "
            "if not, add a column of populations."
        )


def label_column(
    table: TextTable,
    ids: IdColumns,
    wanted: Collection[str],
    match: Match,
    panel_sex: np.ndarray,
    log: Log,
) -> int:
    """The column with the most ``wanted`` labels; then the likeliest title; then the only one left.

    ``match`` pairs the rows with the panel's people, whose own file gives ``panel_sex``, or 0.
    """
    sex_of_row = np.where(match.person >= 0, panel_sex[match.person], UNKNOWN_SEX)
    others = [*range(ids.individual + 1, table.width), *range(ids.individual)]
    surely_titled = {*LABEL_WORDS, *_FURTHER_LABEL_WORDS} - set(_LOOSE_LABEL_WORDS)

    def is_sex_or_relative(column: int) -> bool:
        if title_of(table, column) in surely_titled:
            return False
        names_a_sex = not {"male", "female"}.isdisjoint(words_of_title(table, column))
        is_sex = (
            names_a_sex or is_titled_sex(table, column) or _codes_sex(table, column, sex_of_row)
        )
        is_stock = _is_population_as_family(table, column)
        return is_sex or (is_relative(table, column) and not is_stock)

    def could_be_population(column: int) -> bool:
        if _spells_sex(table, column):
            return False
        if title_of(table, column) in surely_titled or _is_population_as_family(table, column):
            return True
        return not _is_helper(table, column) and not is_identifier(table, column, ids)

    possible = [column for column in others if not is_sex_or_relative(column)]
    # Labels that the user names are believed in any column, as in the FID of a fam file.
    holding_wanted = _with_most_wanted(table, possible, wanted)
    columns = list(filter(could_be_population, holding_wanted or possible)) or holding_wanted
    if not columns:
        cause = "no column looks like a population, as sex, family, status and batch are none"
        raise _ask_for_column(table, cause, others)
    by_title = _by_title(table, columns)
    if by_title is not None:
        return by_title
    column = _by_contents(table, columns, log)
    if not holding_wanted:
        _warn_if_like_sex(table, column, match.row[match.row >= 0], log)
    return column
