"""One column of a table as an outcome or as covariates, however people coded it."""

import re
from collections import Counter
from typing import Literal

import numpy as np

from jaxmix.data import Outcome
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.layout import commonest_spellings
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.table import TextTable

MAX_LEVELS = 50  # of a categorical covariate

_CASES = {"case", "cases", "affected", "aff", "yes", "y", "true", "t", "positive"}
_CONTROLS = {
    "control",
    "controls",
    "ctrl",
    "unaffected",
    "unaff",
    "healthy",
    "no",
    "n",
    "false",
    "f",
    "negative",
}
_MISSING_CODES = (-9, -99, -999, -9999)

# A column of 0, 1 and 2 with other values is binary with slips if it has at most this many
# distinct values, and the others are below this share.
_MOST_VALUES_OF_BINARY = 4
_MOST_SHARE_OF_SLIPS = 0.05

# Text such as "<5" or "12 kg", in more spellings than this, is a measurement and not a category.
_MEASUREMENT = re.compile(r"[-+<>$]?\d")
_MOST_MEASURED_LEVELS = 5


def sex_of(spelling: str) -> Literal["male", "female"] | None:
    """The sex that a word such as M or Woman stands for. Numbers depend on the file's convention."""
    plain = spelling.strip().casefold().rstrip(".")
    if plain in ("m", "male", "males", "man", "men", "boy"):
        return "male"
    if plain in ("f", "female", "females", "fem", "w", "woman", "women", "girl"):
        return "female"
    return None


def _given_cells(table: TextTable, column: int) -> list[str]:
    """The cells that are neither missing nor PLINK's -9."""
    return [cell for cell in table.text(column) if not is_missing(cell) and cell != "-9"]


def _is_textual(table: TextTable, column: int) -> bool:
    cells = _given_cells(table, column)
    return 2 * sum(map(is_number, cells)) < len(cells)


def _numbers(table: TextTable, column: int, log: Log) -> np.ndarray:
    """A numeric column, in which -9 and its like are missing unless they could be measurements."""
    name = table.name(column)
    values = table.numbers(column, missing=True)
    for code in _MISSING_CODES:
        rows = np.flatnonzero(values == code).tolist()
        if not rows:
            continue
        has_neighbours = ((values < code / 2) & ~np.isin(values, _MISSING_CODES)).any()
        if not has_neighbours:
            values[rows] = np.nan
            log.note(
                f"{table.path}: {len(rows):,} values of {code} in {name} are taken as missing."
            )
            continue
        without_decimals = [row for row in rows if not re.search("[.,]", table.cells[row, column])]
        if without_decimals:
            raise table.error(
                f"{code} in {name} could be a missing value or, like its neighbours, a measurement; "
                f"write NA if it is missing and {code}.0 if it is not",
                without_decimals[0],
            )
    return values


def _status_from_words(table: TextTable, column: int) -> np.ndarray:
    values = np.full(len(table), np.nan)
    for row, cell in enumerate(table.text(column)):
        status = cell.lower()
        if status in _CASES:
            values[row] = 1
        elif status in _CONTROLS:
            values[row] = 0
        elif not is_missing(cell) and status not in ("-9", "unknown"):
            cause = f"{cell!r} in {table.name(column)} is neither a number nor case or control"
            raise table.error(f"{cause}; write 1, 0 or NA", row)
    return values


def _status_from_plink_codes(
    table: TextTable, column: int, values: np.ndarray, outcome_type: str, log: Log
) -> np.ndarray:
    """1 is a control, 2 a case and 0 missing. A 0 is believed only of PLINK's files, or if told."""
    name = table.name(column)
    n_zeros = (values == 0).sum()
    if n_zeros and outcome_type == "auto" and table.find("iid") is None:
        rarer = 0 if n_zeros <= (values == 2).sum() else 2
        raise table.error(
            f"{name} holds 0, 1 and 2, which is ambiguous: use --outcome-type binary if they mean "
            "missing, control and case, as in PLINK, or --outcome-type quantitative",
            np.flatnonzero(values == rarer)[0],
        )
    reading = f"{table.path}: in {name}, 1 is read as control and 2 as case"
    if n_zeros:
        log.warn(f"{reading}, and {n_zeros:,} values of 0 as missing.")
    else:
        log.note(f"{reading}.")
    return np.where(values == 0, np.nan, values - 1)


def read_outcome(table: TextTable, column: int, outcome_type: str, log: Log) -> Outcome:
    """A value for each row. With the type "auto", the values tell whether it is binary."""
    name = table.name(column)
    if _is_textual(table, column):
        return Outcome(name, _status_from_words(table, column), binary=True)
    values = _numbers(table, column, log)
    if outcome_type == "quantitative":
        return Outcome(name, values, binary=False)
    seen = set(values[~np.isnan(values)].tolist())
    if seen <= {0, 1}:
        return Outcome(name, values, binary=True)
    if seen <= {0, 1, 2}:
        return Outcome(
            name, _status_from_plink_codes(table, column, values, outcome_type, log), binary=True
        )

    is_status = np.isin(values, (0, 1, 2))
    other_rows = np.flatnonzero(~is_status & ~np.isnan(values))
    few_others = len(other_rows) < _MOST_SHARE_OF_SLIPS * is_status.sum()
    if outcome_type == "binary" or (len(seen) <= _MOST_VALUES_OF_BINARY and few_others):
        row = other_rows[0]
        raise table.error(
            f"{name} is coded as cases and controls but holds {table.cells[row, column]!r}; write "
            "NA if that is missing, or use --outcome-type quantitative",
            row,
        )
    return Outcome(name, values, binary=False)


def read_covariate(
    table: TextTable, column: int, log: Log, *, categorical: bool
) -> dict[str, np.ndarray]:
    """Named columns of the design: one of numbers, or an indicator of each level but the commonest.

    Text is always taken as levels, and numbers are if ``categorical``. NaN is missing.
    """
    name = table.name(column)
    if not categorical and not _is_textual(table, column):
        return {name: _numbers(table, column, log)}
    spellings = commonest_spellings(_given_cells(table, column))
    levels = np.array([spellings.get(cell, "") for cell in table.text(column)])
    missing = levels == ""
    counts = Counter(levels[~missing].tolist())

    looks_measured = len(counts) > _MOST_MEASURED_LEVELS and all(map(_MEASUREMENT.match, counts))
    most_levels = min(MAX_LEVELS, max(len(table) // 2, 2))
    if len(counts) > most_levels or (looks_measured and not categorical):
        raise table.error(
            f"the covariate {name!r} is text with {len(counts):,} different values "
            f"({some(counts, 3)}), too many for categories; write plain numbers, or choose the "
            "covariates with --covariate-names"
        )
    if len(counts) < 2:  # the checks of the design then refuse it by name
        return {name: np.where(missing, np.nan, 0.0)}
    baseline = min(counts, key=lambda level: (-counts[level], level))
    log.note(
        f"{table.path}: {name} is categorical, with {len(counts)} levels and {baseline!r} as the baseline."
    )
    others = sorted(set(counts) - {baseline})
    return {f"{name}={level}": np.where(missing, np.nan, levels == level) for level in others}
