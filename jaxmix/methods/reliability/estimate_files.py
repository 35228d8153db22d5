"""Ancestry estimates made elsewhere, for subsets of markers: one long table, or one ADMIXTURE ``.Q`` file a subset."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.numbers import is_missing
from jaxmix.io.people import ID_WORDS, is_row_number
from jaxmix.io.text import TextTable, read_table

_ROUNDING = 0.005  # of one proportion printed to two decimals


class Estimates(NamedTuple):
    ids: np.ndarray  # str
    subsets: np.ndarray  # str
    populations: tuple[str, ...]
    values: np.ndarray  # float64 [people, subsets, populations]; NaN where a person is absent from a subset
    weights: np.ndarray  # float64 [subsets]


def read_estimates(source: FilePath | pd.DataFrame, log: Log) -> Estimates:
    """Columns ``id``, ``subset``, one for each population and optionally ``weight``; rows in any order."""
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, "estimates")
    else:
        table = read_table(source, header_words=("subset",))
    log.add(table.provenance)
    id_column, subset_column, weight_column = table.find("id", *ID_WORDS), table.find("subset"), table.find("weight")
    named = (id_column, subset_column, weight_column, table.find("fid"))
    columns = [j for j in range(table.width) if j not in named and not is_row_number(table, j)]
    if remarks := [j for j in columns if _is_text(table.text(j))]:
        log.note(f"{table.path}: ignored as text: column {some([table.name(j) for j in remarks])}.")
        columns = [j for j in columns if j not in remarks]
    if id_column is None or subset_column is None or len(columns) < 2:
        raise InputError(
            f"the columns are {some(table.header, 12)}; estimates need id, subset, the proportions of every "
            "population (two or more) and optionally weight",
            table.path,
            table.header_line,
        )
    populations = tuple(table.header[j] for j in columns)
    check_unique(populations, "population name", lambda text, _: InputError(text, table.path, table.header_line))

    person, ids = _labels(table, id_column)
    subset, subsets = _labels(table, subset_column)
    for row in np.flatnonzero(pd.Index(person * len(subsets) + subset).duplicated())[:1]:
        raise table.error(f"{ids[person[row]]} is in subset {subsets[subset[row]]} twice; keep one of the rows", row)
    values = np.full((len(ids), len(subsets), len(columns)), np.nan)
    values[person, subset] = _proportions(table, columns, log, ids[person], missing=True)
    weights = np.ones(len(subsets)) if weight_column is None else _weights(table, weight_column, subset, subsets)
    return Estimates(ids, subsets, populations, values, weights)


def _is_text(cells: Sequence[str]) -> bool:
    """Whether a column holds words and no proportion. One left out in error is caught by the rows' sums."""
    return not any(cell.lstrip("+-.,")[:1].isdigit() for cell in cells) and not all(map(is_missing, cells))


def _labels(table: TextTable, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's index among the column's distinct labels, which keep their order."""
    cells = np.array(table.text(column))
    for row in np.flatnonzero(cells == "")[:1]:
        raise table.error(f"{table.name(column)} is empty; fill it in on every line", row)
    index, labels = pd.factorize(cells)
    return index, np.array(labels, str)


def _proportions(
    table: TextTable, columns: Sequence[int], log: Log, who: Sequence[str] | np.ndarray, missing: bool
) -> np.ndarray:
    """Rows that sum to 1 exactly. A gap that rounding cannot explain is refused."""
    values = np.column_stack([table.numbers(j, missing=missing) for j in columns])
    absent = np.isnan(values)
    for row in np.flatnonzero(absent.any(axis=1) & ~absent.all(axis=1))[:1]:
        raise table.error(f"some proportions of {who[row]} are missing; give all of them, or NA for all", row)
    sums = values.sum(axis=1)
    for row in np.flatnonzero(np.abs(sums - 1) > _ROUNDING * len(columns) + 1e-9)[:1]:
        mend = (
            "divide percentages by 100"
            if abs(sums[row] - 100) < 2
            else "give a column for every population and no other"
        )
        names = some([table.name(j) for j in columns])
        raise table.error(f"the proportions of {who[row]} ({names}) sum to {sums[row]:.4g}, not 1; {mend}", row)
    if (rounded := np.abs(sums - 1) > 1e-4).any():
        log.note(f"{table.path}: {rounded.sum():,} rows sum to 1 only to within rounding, and were rescaled.")
    if len(outside := np.flatnonzero((values < -_ROUNDING).any(axis=1))):
        log.warn(
            f"{table.path}: {len(outside):,} rows (first on line {table.lines[outside[0]]}) have a negative "
            "proportion; they are used as they are, as from an unconstrained estimator"
        )
    return values / sums[:, None]


def _weights(table: TextTable, column: int, subset: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    given = table.numbers(column)
    for row in np.flatnonzero(given < 0)[:1]:
        message = f"subset {subsets[subset[row]]} has the negative weight {given[row]:g}"
        raise table.error(f"{message}; give its informativeness, or 0 to leave it out", row)
    weights = given[np.unique(subset, return_index=True)[1]]
    for row in np.flatnonzero(~np.isclose(given, weights[subset], rtol=1e-6, atol=0))[:1]:
        message = f"subset {subsets[subset[row]]} has weight {given[row]:g} here and {weights[subset[row]]:g} above"
        raise table.error(f"{message}; a weight belongs to the subset, so give the same on all its rows", row)
    return weights


def read_ids(path: FilePath, log: Log) -> np.ndarray:
    """IDs in order, from a PLINK ``.fam`` file, a list of FID and IID, a table with an ID column, or a list."""
    table = read_table(path, header=None, header_words=ID_WORDS)
    log.add(table.provenance)
    column = table.find(*ID_WORDS)
    ids = table.text(min(1, table.width - 1) if column is None else column)
    check_unique(ids, "sample ID", table.error)
    return np.array(ids)


def read_q_files(paths: Sequence[FilePath], ids: np.ndarray | None, log: Log) -> Estimates:
    """Columns are left in each file's own order. A subset is named by what sets its path apart from the others."""
    resolved = [Path(path).resolve() for path in paths]
    for j, path in enumerate(resolved):
        if path in resolved[:j]:
            raise InputError("this file is given twice, which would hide error; give each subset once", paths[j])
    tables = [read_table(path, header=False) for path in paths]
    n, k = len(tables[0]), tables[0].width
    values = []
    for table in tables:
        log.add(table.provenance)
        if table.width != k or k < 2:
            raise table.error(
                f"{table.width} column(s), and {tables[0].path} has {k}; "
                "every file needs the same populations, two or more"
            )
        if len(table) != (n if ids is None else len(ids)):
            expected = f"{tables[0].path} has {n:,}" if ids is None else f"there are {len(ids):,} IDs"
            raise table.error(
                f"{len(table):,} rows, but {expected}; a .Q file has no IDs, so each needs the same people in the "
                "same order. If some are absent from a subset, give a table with --estimates"
            )
        values.append(_proportions(table, range(k), log, ["this row"] * n, missing=False))
    names = np.arange(1, n + 1).astype(str) if ids is None else ids
    populations = tuple(f"Pop{j + 1}" for j in range(k))
    return Estimates(names, _distinguish(resolved), populations, np.stack(values, axis=1), np.ones(len(paths)))


def _distinguish(paths: Sequence[Path]) -> np.ndarray:
    """chr1 and chr2, from run/study.chr1.3.Q and run/study.chr2.3.Q."""
    if len(paths) == 1:
        return np.array([paths[0].name])
    parts = [str(path).replace(os.sep, ".").replace("_", ".").split(".") for path in paths]
    for end in (0, -1):
        while all(len(words) > 1 and words[end] == parts[0][end] for words in parts):
            for words in parts:
                words.pop(end)
    names = [".".join(words) for words in parts]
    return np.array(names if len(set(names)) == len(names) else [str(path) for path in paths])
