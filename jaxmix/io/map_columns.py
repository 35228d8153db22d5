"""Which column of a genetic map is which, and in what unit.

The header tells, and failing that the values do.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from jaxmix.data.errors import some
from jaxmix.io.layout import word
from jaxmix.io.numbers import decimal_mark, parse_number
from jaxmix.io.source import chromosome
from jaxmix.io.table import TextTable

BP_IN_UNIT = {"bp": 1, "kb": 10**3, "Mb": 10**6}
CM_IN_UNIT = {"cM": 1.0, "Morgans": 100.0}
CM_A_MB_IN_UNIT = {
    f"{genetic}/{physical}": cm * BP_IN_UNIT["Mb"] / bp
    for genetic, cm in CM_IN_UNIT.items()
    for physical, bp in BP_IN_UNIT.items()
}

# Titles and their parts, in lower case and without punctuation.
_UNIT_SPELLINGS = {
    "bp": r"bps?|basepairs?",
    "kb": r"kbp?|kilobases?",
    "Mb": r"mbp?|megabases?",
    "cM": r"cms?|centimorgans?",
    "Morgans": r"m|morgans?",
}
_BEFORE_UNIT = r"([a-z]*(pos|position|map|dist|distance|start|begin|end))?"  # as in PositionMb
# As in cM/Mb, cMperkb and rate_M_per_bp. The M of Mbp is no Morgan, so that needs a gap.
_RATE_UNIT = re.compile(
    r"(?:(c[\W_]*m|centimorgans?)|(?<![a-z])(?:m(?=[\W_]|per)|morgans?))[\W_]*(?:per)?[\W_]*(mb|kb|bp)"
)
_CHROM_TITLE = re.compile(r"(chr|chm|chrom|chromosome|contig|scaffold)(name|id)?|seqnames?")
_NAME_TITLE = re.compile(r"(snp|rs|marker|locus|variant)(id|name)?|id|name")
_BP_TITLE = re.compile(r"(physical|phys|p)?(pos|position|bp|basepairs?)(bp)?")
_CM_TITLE = re.compile(
    r"(genetic|gen|g)?(map|pos|position|distance|dist)?(cm|centimorgans?)|(genetic|gen|g)(map|pos|position)|map"
)
_RATE_TITLE = re.compile(r".*rate.*")
_START_TITLE = re.compile(
    r"(chrom|pos|bp|bin|window)?(start|begin|left|from)(pos|position|bp|kb|mb)?"
)
_END_TITLE = re.compile(r"(chrom|pos|bp|bin|window)?(end|stop|right|to)(pos|position|bp|kb|mb)?")
_BUILD_IN_TITLE = re.compile(r"(?:hg|grch|build|ncbi|b|mm)([0-9]{1,2})")
_PREFERRED_CM = re.compile(r"av(era)?ge?|sexav|mean|combined|end|stop")  # among several
_CHROMOSOME_IN_FILE_NAME = re.compile(r"chr(?:om)?_?(\d+|X)", re.IGNORECASE)

_SAMPLE_ROWS = 200  # evenly spread, show what each column holds
_MOST_CM = 5000  # greater numbers are base pairs

_Role = Literal["chrom", "name", "start", "end", "bp", "cm", "rate"]


class MapColumns(NamedTuple):
    """A map has ``cm``, ``rate`` or both."""

    bp: int  # a point's position, or where an interval ends
    cm: int | None
    chrom: int | None = None  # with none, the file's name must give it
    name: int | None = None  # marker IDs, as in PLINK's layout
    start: int | None = None  # where an interval begins
    rate: int | None = None


def unit_of(table: TextTable, column: int) -> str | None:
    """The one unit that a column's title names: a key of the tables above."""
    title = table.header[column] if table.header else ""
    if rate := _RATE_UNIT.search(title.lower()):
        return f"{'cM' if rate[1] else 'Morgans'}/{rate[2].replace('mb', 'Mb')}"
    # Left apart, the M of "c M" and "centi-Morgans" would be taken for Morgans.
    joined = re.sub(r"(?<![a-z])(c|centi)[\W_]+(?=m)", r"\1", title.lower())
    words = re.findall(r"[a-z]+", joined)
    units = [
        unit
        for unit, spelling in _UNIT_SPELLINGS.items()
        if any(re.fullmatch(f"{_BEFORE_UNIT}({spelling})", part) for part in words)
    ]
    if "cM" in units and "m" in words:  # the M of cM_M is for males
        return "cM"
    return units[0] if len(units) == 1 else None


def require_in_range(table: TextTable, column: int, values: np.ndarray) -> np.ndarray:
    return table.within_range(column, values, "a map")


def chromosome_in_name(path: str) -> str | None:
    match = _CHROMOSOME_IN_FILE_NAME.search(Path(path).name)
    return None if match is None else chromosome(match[1])


def _role(table: TextTable, column: int) -> _Role | None:
    title = word(table.header[column])
    unit = unit_of(table, column)
    if unit in CM_IN_UNIT:
        return "cm"
    if unit in CM_A_MB_IN_UNIT:
        return "rate"
    patterns: dict[_Role, re.Pattern[str]] = {
        "chrom": _CHROM_TITLE,
        "name": _NAME_TITLE,
        "rate": _RATE_TITLE,
        "start": _START_TITLE,
        "end": _END_TITLE,
        "bp": _BP_TITLE,
        "cm": _CM_TITLE,
    }
    for role, pattern in patterns.items():
        if pattern.fullmatch(title):
            return role
    return "bp" if unit in BP_IN_UNIT else None


def _usual_first(table: TextTable, columns: list[int], usual: re.Pattern[str]) -> list[int]:
    return sorted(columns, key=lambda j: not usual.fullmatch(word(table.header[j])))


def _one_genetic_column(table: TextTable, columns: list[int]) -> int:
    """Of several, as for each sex, the one with a plain title or else the average."""
    first = _usual_first(table, columns, _CM_TITLE)[0]
    if len(columns) == 1 or _CM_TITLE.fullmatch(word(table.header[first])):
        return first
    preferred = [j for j in columns if _PREFERRED_CM.search(word(table.header[j]))]
    if len(preferred) != 1:
        titles = some(table.header[j] for j in columns)
        raise table.header_error(
            f"{titles} could each be the genetic position; head one of them cM"
        )
    return preferred[0]


def _by_header(table: TextTable) -> MapColumns | None:
    found: dict[_Role | None, list[int]] = defaultdict(list)
    for column in range(len(table.header)):
        found[_role(table, column)].append(column)

    def first(role: _Role) -> int | None:
        return next(iter(found[role]), None)

    has_intervals = not found["bp"] and found["start"] and found["end"]
    physical = _usual_first(table, found["bp"], _BP_TITLE) or found["end"] or found["start"]
    genetic = found["cm"]
    # A title that gives its unit leaves no doubt of a single column whose title is not known.
    titled = physical + genetic
    if len(titled) == 1 and len(found[None]) == 1 and unit_of(table, titled[0]) and found["chrom"]:
        physical = physical or found[None]
        genetic = genetic or found[None]
    has_rates_alone = len(found["rate"]) == 1 and not genetic and not found[None]
    if not physical or not (genetic or has_rates_alone):
        return None
    return MapColumns(
        bp=physical[0],
        cm=_one_genetic_column(table, genetic) if genetic else None,
        chrom=first("chrom"),
        name=first("name"),
        start=first("start") if has_intervals else None,
        rate=first("rate"),
    )


class _Sample:
    """The numbers in rows from all over a table, with NaN for any other cell."""

    def __init__(self, table: TextTable) -> None:
        spread = np.unique(np.linspace(0, len(table) - 1, _SAMPLE_ROWS).astype(int))
        self.rows = table.take_rows(spread)
        self.values = [self._numbers(column) for column in range(table.width)]
        self.numeric = [j for j, values in enumerate(self.values) if np.isnan(values).mean() < 0.5]

    def _numbers(self, column: int) -> np.ndarray:
        cells = self.rows.text(column)
        mark = decimal_mark(cells) or "."
        values = np.array([parse_number(cell, mark) for cell in cells], dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    def size(self, column: int) -> float:
        """A high value, which a stray one does not sway, nor the 0 that starts a two-point map."""
        return float(np.nanquantile(self.values[column], 0.9, method="higher"))

    def n_labels(self, column: int) -> int:
        return len(set(self.rows.text(column)))

    def share_rising(self, column: int) -> float:
        values = self.values[column]
        return float(np.sum(values[1:] > values[:-1]) / len(values))

    def has_fractions(self, column: int) -> bool:
        return bool((self.values[column] % 1 > 0).any())

    def has_intervals(self, start: int) -> bool:
        """Whether this column and the next bound stretches that follow one another."""
        if start not in self.numeric or start + 1 not in self.numeric:
            return False
        starts, ends = self.values[start : start + 2]
        n_following = np.sum(starts[1:] >= ends[:-1])
        return bool(
            (ends >= starts).all() and (ends > starts).any() and 2 * n_following >= len(ends)
        )

    def has_marker_names(self, column: int) -> bool:
        """Every chromosome of a map has several rows, and a marker has one."""
        return column not in self.numeric and self.n_labels(column) == len(self.rows) > 2


def _intervals(sample: _Sample, chrom: int | None, start: int) -> MapColumns:
    """After the two ends comes a rate, a position, or one and then the other."""
    columns = MapColumns(chrom=chrom, start=start, bp=start + 1, cm=None)
    last = sample.rows.width - 1
    if last == start + 3:
        return columns._replace(rate=last - 1, cm=last)
    # Rates rise from one row to the next half of the time, and positions nearly always.
    values = sample.values[last]
    same_chromosome = sample.values[start][1:] > sample.values[start][:-1]
    steps = (values[1:] - values[:-1])[same_chromosome]
    is_cumulative = (steps > 0).sum() > 9 * (steps < 0).sum()
    return columns._replace(cm=last) if is_cumulative else columns._replace(rate=last)


def _has_chromosomes(sample: _Sample, column: int) -> bool:
    """Whether the column holds chromosomes, where another layout has rates."""
    if column not in sample.numeric:
        return True
    if sample.has_fractions(column):
        return False
    in_name = chromosome_in_name(sample.rows.path)
    if in_name is None:
        return 2 * sample.n_labels(column) <= max(len(sample.rows), 2)
    has_few_labels = sample.n_labels(column) <= max(len(sample.rows) // 3, 1)
    labels = set(map(chromosome, sample.rows.text(column)))
    return has_few_labels and not labels.isdisjoint([in_name, "23" if in_name == "X" else in_name])


def _by_values(table: TextTable) -> MapColumns | None:
    """Base pairs are the greatest numbers; where they stand tells the layout."""
    width = table.width
    if not 3 <= width <= 6:
        return None
    sample = _Sample(table)
    numeric = sample.numeric
    bp = max(reversed(numeric), key=sample.size, default=None)
    if bp is None:
        return None
    if sample.size(bp) < _MOST_CM and sample.has_fractions(bp) and width < 6:
        raise table.error(
            "no column holds base pairs; give positions in base pairs, or a header with the "
            "units, such as: chromosome position(Mb) cM"
        )

    # BED and deCODE: chromosome, start, end. pyrho has no chromosome.
    if width in (4, 5) and bp in (1, 2) and sample.has_intervals(1):
        return _intervals(sample, chrom=0, start=1)
    if width == 3 and bp in (0, 1) and sample.has_intervals(0):
        return _intervals(sample, chrom=None, start=0)
    # PLINK's map or bim: chromosome, ID, cM, bp. EIGENSTRAT has the ID first.
    if width in (4, 6) and 2 in numeric and 3 in numeric and (bp == 3 or 1 not in numeric):
        has_id_first = sample.has_marker_names(0) and 2 * sample.n_labels(1) <= len(sample.rows)
        chrom, name = (1, 0) if has_id_first else (0, 1)
        has_bp_first = sample.size(3) < _MOST_CM < sample.size(2) and not sample.has_fractions(2)
        bp, cm = (2, 3) if has_bp_first else (3, 2)
        return MapColumns(chrom=chrom, name=name, cm=cm, bp=bp)
    if width == 3 and bp == 1 and sample.has_marker_names(0) and chromosome_in_name(table.path):
        return MapColumns(name=0, bp=1, cm=2)
    # RFMix: chromosome, bp, cM; or with the last two exchanged.
    if width == 3 and bp in (1, 2):
        return MapColumns(chrom=0, bp=bp, cm=3 - bp)
    # HapMap and Eagle have a rate before the cM, and a few others have it after.
    if width == 4 and bp == 1:
        has_rate_last = sample.share_rising(2) > max(sample.share_rising(3) + 0.25, 0.7)
        return MapColumns(chrom=0, bp=1, cm=2 if has_rate_last else 3)
    # SHAPEIT: bp, then a chromosome or a rate, then cM.
    if width == 3 and bp == 0:
        return MapColumns(bp=0, chrom=1 if _has_chromosomes(sample, 1) else None, cm=2)
    return None


def _refuse_several_builds(table: TextTable) -> None:
    """Positions in two builds rise together, and would pass for the ends of intervals."""
    titles = [title for title in table.header if _BUILD_IN_TITLE.search(word(title))]
    has_plain_title = any(_BP_TITLE.fullmatch(word(title)) for title in table.header)
    builds = {build for title in titles for build in _BUILD_IN_TITLE.findall(word(title))}
    if len(builds) > 1 and not has_plain_title:
        raise table.header_error(
            f"{some(titles)} are of different genome builds; head that of the genotypes position"
        )


def map_columns(table: TextTable) -> MapColumns:
    _refuse_several_builds(table)
    columns = _by_header(table)
    if columns is None and {"male", "female"} <= set(map(word, table.header)):
        raise table.header_error(
            "male and female could each be the genetic position; head one of them, or their "
            "average, cM"
        )
    columns = columns or _by_values(table)
    if columns is None:
        raise table.error(
            "this is not a genetic map in the layout of HapMap, Eagle, SHAPEIT, PLINK, RFMix or "
            "deCODE; give it the header: chromosome position cM"
        )
    return columns
