"""A proposed marker panel: name, chromosome, position, and one allele's frequency in each population."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.freq_columns import without_helpers
from jaxmix.io.numbers import is_missing
from jaxmix.io.source import chromosome
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

# The columns that every panel has, and the headings that each may bear.
_COLUMNS = {
    "marker": ("marker", "locus", "snp", "rsid", "name", "id"),
    "chrom": ("chrom", "chr", "chromosome"),
    "cm": ("cm", "position_cm", "map_cm"),
}
_IGNORED = ("bp", "pos", "position", "ref", "alt", "a1", "a2", "allele")
_LONGEST_CM = 5000  # a position beyond this is taken for base pairs
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,eE+-]*")


class PanelTable(NamedTuple):
    names: list[str]
    chrom: list[str]
    cm: np.ndarray
    populations: tuple[str, ...]
    freqs: np.ndarray  # [markers, populations]
    provenance: Provenance


def read_panel(source: FilePath | pd.DataFrame, name: str) -> PanelTable:
    """Rows may come in any order. ``name`` is what messages call a data frame."""
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, name)
    else:
        table = read_table(source, header_words=("marker", "chr", "cm"))
    columns = {heading: _required_column(table, heading) for heading in _COLUMNS}
    log = Log(table.provenance)
    candidates = _frequency_columns(table, taken=set(columns.values()))
    freq_columns = without_helpers(table, candidates, log)
    populations = tuple(table.header[column] for column in freq_columns)
    if len(populations) < 2 or len(set(populations)) < len(populations) or not len(table):
        message = "a panel needs markers, and frequencies for two or more populations with different names"
        raise InputError(message, table.path, table.header_line)

    names = table.text(columns["marker"])
    chrom = [chromosome(text) for text in table.text(columns["chrom"])]
    cm = table.numbers(columns["cm"])
    _check_markers(table, names, chrom, cm)
    freqs = np.column_stack([table.numbers(column) for column in freq_columns])
    out_of_range = np.argwhere((freqs < 0) | (freqs > 1))
    if len(out_of_range):
        row, k = out_of_range[0]
        raise table.error(
            f"{freqs[row, k]:g} in {populations[k]} is not a frequency; give one from 0 to 1", row
        )
    chrom = ["X" if label == "23" else label for label in chrom]  # PLINK's code
    return PanelTable(names, chrom, cm, populations, freqs, log.provenance)


def _required_column(table: TextTable, heading: str) -> int:
    column = table.find(*_COLUMNS[heading])
    if column is None:
        message = f"there is no column {heading!r}; a panel has marker, chrom, cm and a frequency for each population"
        raise InputError(message, table.path, table.header_line)
    return column


def _frequency_columns(table: TextTable, taken: set[int]) -> list[int]:
    """Every other column that has a heading and is not a remark."""
    ignored = taken | {table.find(heading) for heading in _IGNORED}
    return [
        column
        for column in range(table.width)
        if column not in ignored and table.header[column] and not _is_remark(table.text(column))
    ]


def _is_remark(cells: list[str]) -> bool:
    """A column with words and no number, such as the nearest gene."""
    return not any(map(_NUMBER.fullmatch, cells)) and not all(map(is_missing, cells))


def _check_markers(table: TextTable, names: list[str], chrom: list[str], cm: np.ndarray) -> None:
    seen: set[str] = set()
    for row, name in enumerate(names):
        if not name or is_missing(chrom[row]):
            raise table.error("a marker has no name or no chromosome; give both", row)
        if name in seen:
            raise table.error(f"marker {name} is listed twice; remove one", row)
        if chrom[row] in ("Y", "MT"):
            raise table.error(
                f"chromosome {chrom[row]} does not recombine, so it has no map; remove {name}", row
            )
        if abs(cm[row]) > _LONGEST_CM:
            raise table.error(
                f"{name} is at {cm[row]:g}, too far for cM; give genetic positions, not base pairs",
                row,
            )
        seen.add(name)
