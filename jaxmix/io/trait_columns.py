"""One column of a table as an outcome or as covariates, however people coded it."""

import re
from collections import Counter

import numpy as np

from jaxmix.data import Outcome
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import is_titled_sex
from jaxmix.io.levels import (
    CASES,
    CONTROLS,
    has_plus_grades,
    is_unknown,
    read_levels,
    warn_of_levels,
)
from jaxmix.io.missing_codes import (
    is_code_like,
    on_lines,
    suspected_codes,
    warn_of_codes,
    without_missing_codes,
)
from jaxmix.io.numbers import is_number
from jaxmix.io.table import TextTable

MAX_LEVELS = 50  # of a categorical covariate

# A column of 0, 1 and 2 with other values is binary with slips if it has at most this many
# distinct values, and the others are below this share.
_MOST_VALUES_OF_BINARY = 4
_MOST_SHARE_OF_SLIPS = 0.05

# Text such as "<5" or "12 kg", in more spellings than this, is a measurement and not a category.
_MEASUREMENT = re.compile(r"[-+<>$]?\d")
_MOST_MEASURED_LEVELS = 5


def _is_textual(table: TextTable, column: int) -> bool:
    cells, place = table.distinct(column)
    counts = dict(zip(cells, np.bincount(place).tolist(), strict=True))
    numbers = set(filter(is_number, counts))
    n_words = sum(counts[cell] for cell in counts.keys() - numbers if not is_unknown(cell))
    return n_words > 0 and n_words > sum(counts[cell] for cell in numbers if not is_unknown(cell))


def _status_from_words(table: TextTable, column: int) -> np.ndarray:
    cells = table.text(column)
    statuses = {cell.lower() for cell in cells}
    # Beside a word for controls, a dash is a gap.
    minus_is_control = has_plus_grades(statuses) and statuses.isdisjoint(CONTROLS)
    values = np.full(len(table), np.nan)
    for row, cell in enumerate(cells):
        status = cell.lower()
        if status in CASES:
            values[row] = 1
        elif status in CONTROLS or (minus_is_control and status in ("-", "\u2212", "\u2013")):
            values[row] = 0
        elif not is_unknown(cell) and status != "unknown":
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


def _is_status_with_codes(values: np.ndarray) -> bool:
    """Whether all that is not a case or a control is a code such as 9 or -1, however common."""
    seen = set(values[~np.isnan(values)].tolist())
    statuses = seen & {0, 1, 2}
    others = seen - statuses
    if not statuses or statuses == {0, 2} or not all(map(is_code_like, others)):
        return False
    # With all of 0, 1 and 2 it could be a count or a scale, of which 7 or -1 is a part.
    return len(statuses) < 3 or (others == set(suspected_codes(values)) and -1 not in others)


def read_outcome(table: TextTable, column: int, outcome_type: str, log: Log) -> Outcome:
    """A value for each row. With the type "auto", the values tell whether it is binary."""
    name = table.name(column)
    if _is_textual(table, column):
        return Outcome(name, _status_from_words(table, column), binary=True)
    values = without_missing_codes(table, column, log)
    if outcome_type == "quantitative":
        if not _is_status_with_codes(values) or np.nanmin(values) != -1:  # else a scale about 0
            warn_of_codes(table, column, values, log)
        return Outcome(name, values, binary=False)
    seen = set(np.unique(values[~np.isnan(values)]).tolist())
    if seen <= {0, 1}:
        return Outcome(name, values, binary=True)
    if seen <= {0, 1, 2}:
        return Outcome(
            name, _status_from_plink_codes(table, column, values, outcome_type, log), binary=True
        )

    is_status = np.isin(values, (0, 1, 2))
    other_rows = np.flatnonzero(~is_status & ~np.isnan(values))
    few_others = len(other_rows) < _MOST_SHARE_OF_SLIPS * is_status.sum()
    has_slips = len(seen) <= _MOST_VALUES_OF_BINARY and few_others
    if outcome_type == "binary" or has_slips or _is_status_with_codes(values):
        row = other_rows[0]
        n_alike = int((values == values[row]).sum())
        raise table.error(
            f"{name} is coded as cases and controls but holds {table.cells[row, column]!r}, on "
            f"{counted(n_alike, 'line')}; write NA if that is missing, or use --outcome-type "
            "quantitative",
            row,
        )
    warn_of_codes(table, column, values, log)
    return Outcome(name, values, binary=False)


def _warn_of_unknown_sex(table: TextTable, column: int, log: Log) -> None:
    """PLINK writes 0 for an unknown sex, which as a number lies beyond the males."""
    if not is_titled_sex(table, column):
        return
    cells = np.array([re.sub(r"[.,]0+$", "", cell) for cell in table.text(column)])
    if {"0", "1", "2"} <= set(cells.tolist()):
        log.warn(
            f"{table.path}, {on_lines(table, np.flatnonzero(cells == '0'))}: {table.name(column)} "
            "is 0 beside 1 and 2. That is PLINK's code for an unknown sex, but is used as it "
            "stands; write NA if it is missing."
        )


def read_covariate(
    table: TextTable, column: int, log: Log, *, categorical: bool
) -> dict[str, np.ndarray]:
    """Named columns of the design: one of numbers, or an indicator of each level but the commonest.

    Text is always taken as levels, and numbers are if ``categorical``. NaN is missing.
    """
    name = table.name(column)
    _warn_of_unknown_sex(table, column, log)
    if not categorical and not _is_textual(table, column):
        values = without_missing_codes(table, column, log)
        warn_of_codes(table, column, values, log)
        return {name: values}
    levels = read_levels(table, column, log)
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
    warn_of_levels(table, column, levels, log)
    baseline = min(counts, key=lambda level: (-counts[level], level))
    log.note(
        f"{table.path}: {name} is categorical, with {len(counts)} levels and {baseline!r} as the baseline."
    )
    others = sorted(set(counts) - {baseline})
    return {f"{name}={level}": np.where(missing, np.nan, levels == level) for level in others}
