"""A proposed marker panel: name, chromosome, position, and one allele's frequency in each population."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.io.decode import FilePath
from jaxmix.io.numbers import is_missing
from jaxmix.io.source import chromosome
from jaxmix.io.text import TextTable, read_table

_COLUMNS = {
    "marker": ("marker", "locus", "snp", "rsid", "name", "id"),
    "chrom": ("chrom", "chr", "chromosome"),
    "cm": ("cm", "position_cm", "map_cm"),
}
_IGNORED = ("bp", "pos", "position", "ref", "alt", "a1", "a2", "allele")
_LONGEST_CM = 5000
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,eE+-]*")


class PanelTable(NamedTuple):
    names: list[str]
    chrom: list[str]
    cm: np.ndarray
    populations: tuple[str, ...]
    freqs: np.ndarray  # [markers, populations]
    provenance: Provenance


def _column(table: TextTable, name: str) -> int:
    found = table.find(*_COLUMNS[name])
    if found is None:
        message = f"there is no column {name!r}; a panel has marker, chrom, cm and a frequency for each population"
        raise InputError(message, table.path, table.header_line)
    return found


def _is_remark(cells: list[str]) -> bool:
    """A column with words and no number, such as the nearest gene."""
    return not any(map(_NUMBER.fullmatch, cells)) and not all(map(is_missing, cells))


def read_panel(source: FilePath | pd.DataFrame, what: str) -> PanelTable:
    """Rows may come in any order. ``what`` names a data frame in messages."""
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, what)
    else:
        table = read_table(source, header_words=("marker", "chr", "cm"))
    name_at, chrom_at, cm_at = known = [_column(table, name) for name in _COLUMNS]
    ignored = {*known, *(table.find(name) for name in _IGNORED)}
    columns = [j for j in range(table.width) if j not in ignored and table.header[j] and not _is_remark(table.text(j))]
    populations = tuple(table.header[j] for j in columns)
    if len(populations) < 2 or len(set(populations)) < len(populations) or not len(table):
        message = "a panel needs markers, and frequencies for two or more populations with different names"
        raise InputError(message, table.path, table.header_line)

    names, chrom, cm = table.text(name_at), list(map(chromosome, table.text(chrom_at))), table.numbers(cm_at)
    seen: set[str] = set()
    for row, name in enumerate(names):
        if not name or is_missing(chrom[row]):
            raise table.error("a marker has no name or no chromosome; give both", row)
        if name in seen:
            raise table.error(f"marker {name} is listed twice; remove one", row)
        if chrom[row] in ("Y", "MT"):
            raise table.error(f"chromosome {chrom[row]} does not recombine, so it has no map; remove {name}", row)
        if abs(cm[row]) > _LONGEST_CM:
            raise table.error(f"{name} is at {cm[row]:g}, too far for cM; give genetic positions, not base pairs", row)
        seen.add(name)
    freqs = np.column_stack([table.numbers(j) for j in columns])
    for row, k in np.argwhere((freqs < 0) | (freqs > 1))[:1]:
        raise table.error(f"{freqs[row, k]:g} in {populations[k]} is not a frequency; give one from 0 to 1", row)
    return PanelTable(names, ["X" if c == "23" else c for c in chrom], cm, populations, freqs, table.provenance)
