"""Numbers that stand for "unknown" in a column of traits: PLINK's -9, and a survey's 9, 99 or -1."""

import re

import numpy as np

from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import is_titled_signed
from jaxmix.io.table import TextTable

# These are read as missing, unless they could be measurements.
MISSING_CODES = (-9, -99, -999, -9999, -99999)
# SPSS and Stata store a missing value as nearly the greatest float.
_GREATEST_MEASUREMENT = 1e30

# The others are only named. Codes of nines are the usual ones, and the rest go with them for
# "refused" or "not asked".
_NINES = re.compile(r"-?9+(\.9+)?")
_BESIDE_NINES = re.compile(r"-?(7+|8+|6{2,}|9+[5-8])")
_SMALL_NEGATIVES = (-1, -2, -3, -4, -5, -6, -7, -8)
_MOST_NEGATIVE_CODES = 3
_FAR_BELOW = 1.5  # times the greatest value
_MOST_OF_SCALE = 7
_MOST_SHARE_OF_PEAK = 0.6  # with more people near 0, a scale starts there
_LEAST_LONG_CODE = 600  # from here on, as with 777, a code needs no nines beside it

_FEWEST_VALUES_OF_MEASUREMENT = 10  # with fewer distinct values, a column may be a scale or a dose
_FEWEST_IN_A_HEAP = 3  # so many of one code are not a stray measurement
_FEWEST_IN_A_SPIKE = 5
_SPIKE_RATIO = 3  # to the commonest of the other values
_MOST_SHARE_OF_ZEROS = 0.2  # with more, 0 is the amount that people really have


def _is_nines(value: float) -> bool:
    return _NINES.fullmatch(f"{value:.12g}") is not None


def _is_code(value: float) -> bool:
    return _is_nines(value) or _BESIDE_NINES.fullmatch(f"{value:.12g}") is not None


def is_code_like(value: float) -> bool:
    """Whether surveys use this number for an answer that is missing."""
    return _is_code(value) or value in _SMALL_NEGATIVES


def without_missing_codes(table: TextTable, column: int, log: Log) -> np.ndarray:
    """A numeric column, in which -9 and its like are missing unless they could be measurements."""
    name = table.name(column)
    values = table.numbers(column, missing=True)
    too_great = np.flatnonzero(np.abs(values) > _GREATEST_MEASUREMENT)
    if len(too_great):
        cause = (
            f"{table.cells[too_great[0], column][:30]} in {name} is too great to be a measurement"
        )
        raise table.error(f"{cause}; write NA if it is missing, or use larger units", too_great[0])
    for code in MISSING_CODES:
        rows = np.flatnonzero(values == code).tolist()
        if not rows:
            continue
        has_neighbours = ((values < code / 2) & ~np.isin(values, MISSING_CODES)).any()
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


def _thins_out_below_zero(values: np.ndarray) -> bool:
    """Whether the negative values only continue the side of a hump, which passes through 0."""
    units, counts = np.unique(np.floor(values), return_counts=True)
    # A long tail is sparse, and may well skip 0 itself.
    near_zero = (0,) if units[-1] < _MOST_OF_SCALE else (0, 1)
    n_near_zero = counts[np.isin(units, near_zero)].max(initial=0)
    return bool(counts[units < 0].max() <= n_near_zero < _MOST_SHARE_OF_PEAK * counts.max())


def _negative_codes(values: np.ndarray) -> list[float]:
    """The only negative values of a column that has otherwise none, if they are all like codes."""
    distinct = np.unique(values)
    negative = distinct[distinct < 0].tolist()
    others = distinct[distinct >= 0].tolist()
    if not 0 < len(negative) <= _MOST_NEGATIVE_CODES or len(others) < 2:
        return []
    # Any number serves as a code if it dwarfs the measurements, as UK Biobank's -818 does.
    far_below = -_FAR_BELOW * others[-1]
    if not all(is_code_like(code) or (code < far_below and code % 1 == 0) for code in negative):
        return []
    if len(others) > 3 and _thins_out_below_zero(values):
        return []
    if negative == [-1] or others[0] >= 1:
        return negative
    # The others reach down to 0, so these could be the low end of a scale or of a change.
    is_unbroken = negative == list(range(-len(negative), 0))
    is_stray = negative == [-2] and (values < 0).sum() < _FEWEST_IN_A_HEAP and len(others) > 2
    return [] if is_unbroken or is_stray else negative


def _stands_apart(codes: np.ndarray, others: np.ndarray) -> bool:
    """Whether the values ``codes``, which are all above ``others``, are too far to be of them."""
    distinct, counts = np.unique(others, return_counts=True)
    if len(distinct) < 2:
        return False
    gap = codes.min() - distinct[-1]
    spread = distinct[-1] - distinct[0]
    greatest_step = np.diff(distinct[-4:]).max()
    if np.abs(distinct).max() < np.abs(codes).max() < 10:
        # A count's tail thins out towards a lone 9, whereas a scale ends abruptly.
        ends_abruptly = counts[-1] >= _FEWEST_IN_A_HEAP or len(distinct) == 2
        is_heap = len(codes) >= _FEWEST_IN_A_HEAP and len(codes) > counts[-1]
        return gap > 2 * greatest_step and (is_heap or (ends_abruptly and gap >= spread))
    if len(codes) >= _FEWEST_IN_A_HEAP and gap > 3 * greatest_step:
        return True
    return gap > spread / 2 and gap > 2 * greatest_step


def _outlying_codes(values: np.ndarray, sign: int) -> list[float]:
    """The codes that lie far above the other values, or with a ``sign`` of -1 far below."""
    turned = sign * values
    descending = np.unique(turned)[::-1].tolist()
    n_codes = next((i for i, value in enumerate(descending) if not _is_code(sign * value)), 0)
    for n_taken in range(n_codes, 0, -1):
        codes = [sign * value for value in descending[:n_taken]]
        is_code = turned >= descending[n_taken - 1]
        is_usual = any(_is_nines(code) or abs(code) > _LEAST_LONG_CODE for code in codes)
        is_beside_status = set(values[~is_code].tolist()) in ({0, 1}, {1, 2})
        if (is_usual or is_beside_status) and _stands_apart(turned[is_code], turned[~is_code]):
            return codes
    return []


def _impossible_zero(values: np.ndarray) -> list[float]:
    """0, where all else is positive and far from it, as with a blood pressure."""
    others = values[values != 0]
    is_rare = 0 < len(values) - len(others) <= _MOST_SHARE_OF_ZEROS * len(values)
    if not is_rare or len(np.unique(others)) < _FEWEST_VALUES_OF_MEASUREMENT:
        return []
    return [0.0] if others.min() > np.ptp(others) / 2 else []


def _heaped_code(values: np.ndarray) -> list[float]:
    """A code of nines that is far commoner than any other value, wherever it lies among them."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _FEWEST_VALUES_OF_MEASUREMENT:
        return []
    second, first = np.argsort(counts)[-2:]
    is_spike = counts[first] >= _FEWEST_IN_A_SPIKE and counts[first] > _SPIKE_RATIO * counts[second]
    return [float(distinct[first])] if is_spike and _is_nines(distinct[first]) else []


def suspected_codes(values: np.ndarray) -> list[float]:
    """The values that look more like codes for "unknown" than like the column's others."""
    remaining = values[~np.isnan(values)]
    codes: list[float] = []
    # Each search sees the column without the codes already found, which would widen its spread.
    for search in (
        _negative_codes,
        lambda rest: _outlying_codes(rest, 1),
        lambda rest: _outlying_codes(rest, -1),
        _heaped_code,
        _impossible_zero,
    ):
        codes += search(remaining)
        remaining = remaining[~np.isin(remaining, codes)]
    return sorted(codes)


def on_lines(table: TextTable, rows: np.ndarray) -> str:
    """Where some rows are, as "lines 2, 7"."""
    return f"{'line' if len(rows) == 1 else 'lines'} {some(sorted(table.lines[rows].tolist()))}"


def warn_of_codes(table: TextTable, column: int, values: np.ndarray, log: Log) -> None:
    """Name the values of a column that may be codes for "unknown". They are used as they are."""
    codes = suspected_codes(values)
    if is_titled_signed(table, column):
        codes = [code for code in codes if code not in _SMALL_NEGATIVES]
    if not codes:
        return
    is_code = np.isin(values, codes)
    others = values[~is_code]
    rows = np.flatnonzero(is_code)
    log.warn(
        f"{table.path}, {on_lines(table, rows)}: {table.name(column)} is "
        f"{' or '.join(f'{code:.12g}' for code in codes)} for {counted(len(rows), 'person', 'people')}, "
        f"and from {np.nanmin(others):g} to {np.nanmax(others):g} for the rest. That looks like a "
        "code for a missing value, but is used as it stands; write NA if it is missing."
    )
