"""Maps that give intervals or rates, as points with cumulative cM."""

from typing import NamedTuple

import numpy as np

from jaxmix.data.map_scale import CM_PER_BP, MapPoints
from jaxmix.data.provenance import Log
from jaxmix.io.map_columns import CM_A_MB_IN_UNIT, require_in_range, unit_of
from jaxmix.io.table import TextTable

_MOST_CROSSOVERS_A_BP = 1e-4  # a mean rate below this is not in cM a Mb
_CM_A_MB_PER_CROSSOVER_A_BP = 1e8
_MOST_SHARE_IN_GAPS = 0.2  # of a chromosome; centromeres and gaps in the assembly take less


class Intervals(NamedTuple):
    """One chromosome's, in increasing order."""

    start: np.ndarray
    end: np.ndarray
    rate: np.ndarray | None  # cM a Mb

    @property
    def lengths(self) -> np.ndarray | None:
        """In cM."""
        return None if self.rate is None else self.rate * (self.end - self.start) * CM_PER_BP


def cm_a_mb_per_unit(table: TextTable, column: int) -> float | None:
    """What the title of a column of rates says of their unit, if anything."""
    return CM_A_MB_IN_UNIT.get(unit_of(table, column) or "")


def read_rates(table: TextTable, column: int, log: Log) -> np.ndarray:
    """In cM a Mb, from a map that has no genetic positions."""
    rates = require_in_range(table, column, table.numbers(column))
    if (rates < 0).any():
        row = int(np.argmax(rates < 0))
        raise table.error(f"the rate {table.cells[row, column]} is negative; mend it", row)
    added_up = f"The map has no cumulative cM, so the rates of {table.name(column)} were added up"
    if factor := cm_a_mb_per_unit(table, column):
        log.note(f"{added_up}.")
        return rates * factor
    is_per_bp = rates.mean() < _MOST_CROSSOVERS_A_BP
    unit = "crossovers a base pair" if is_per_bp else "cM a Mb"
    log.warn(f"{added_up}, as {unit}. To say what they are, give them in a column headed cM/Mb.")
    return rates * _CM_A_MB_PER_CROSSOVER_A_BP if is_per_bp else rates


def from_rates(intervals: Intervals, table: TextTable, rows: np.ndarray, log: Log) -> MapPoints:
    """Intervals that have only their rates, from these ``rows``. A gap has no recombination."""
    start, end, _ = intervals
    lengths = intervals.lengths
    assert lengths is not None
    gaps = start[1:] - end[:-1]
    if (gaps < 0).any():
        row = rows[1:][gaps < 0][0]
        raise table.error(
            "this interval overlaps another, so their rates cannot be added up; give cumulative cM",
            row,
        )
    if gaps.sum() > _MOST_SHARE_IN_GAPS * (end[-1] - start[0]):
        log.warn(
            "The map's intervals leave wide gaps, in which no recombination is assumed; "
            "give a map of cumulative cM."
        )
    at_end = np.cumsum(lengths)
    at_start = np.append(0, at_end[:-1])
    return MapPoints(np.ravel([start, end], order="F"), np.ravel([at_start, at_end], order="F"))


def positions_at_ends(intervals: Intervals, cm: np.ndarray) -> np.ndarray:
    """The cM where each interval ends, which is what deCODE gives.

    Others give the position of its start, or its own length. The rates show which.
    """
    lengths = intervals.lengths
    if lengths is None or len(cm) < 2:
        return cm
    steps = np.diff(cm)
    misfit_as_ends = np.abs(steps - lengths[1:]).sum()
    misfit_as_starts = np.abs(steps - lengths[:-1]).sum()
    misfit_as_lengths = np.abs(cm - lengths)[1:].sum()
    if misfit_as_lengths < 0.1 * min(misfit_as_ends, misfit_as_starts):
        return np.cumsum(cm)
    starts_at_zero = cm[0] == 0 < lengths[0] and np.isclose(steps[0], lengths[0], rtol=0.01)
    if starts_at_zero or misfit_as_starts < 0.1 * misfit_as_ends - 1e-6:
        return np.append(cm[1:], cm[-1] + lengths[-1])
    return cm


def with_first_start(intervals: Intervals, ends: MapPoints) -> MapPoints:
    """The ``ends`` of the intervals, after a point for the start of the first."""
    start = intervals.start[0]
    if start >= ends.bp[0]:
        return ends
    if intervals.rate is not None:
        cm_per_bp = intervals.rate[0] * CM_PER_BP
    elif ends.bp[-1] > ends.bp[0]:
        cm_per_bp = (ends.cm[-1] - ends.cm[0]) / (ends.bp[-1] - ends.bp[0])
    else:
        cm_per_bp = np.inf  # a chromosome that is one interval starts at 0 cM
    first_cm = min(max(ends.cm[0] - cm_per_bp * (ends.bp[0] - start), 0), ends.cm[0])
    return MapPoints(np.append(start, ends.bp), np.append(first_cm, ends.cm))
