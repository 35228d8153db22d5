"""Subset estimates made elsewhere: one long table, or one ADMIXTURE ``.Q`` file a subset."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import ID_WORDS
from jaxmix.io.decode import FilePath
from jaxmix.io.id_columns import IdColumns, is_row_name, titled_ids
from jaxmix.io.numbers import is_missing
from jaxmix.io.people import Roster
from jaxmix.io.people_tables import read_people_table
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table
from jaxmix.methods.reliability.panel import SubsetEstimates

_ROUNDING = 0.005  # of one proportion printed to two decimals


class _Columns(NamedTuple):
    """Where things are in a table of estimates."""

    ids: IdColumns
    subset: int
    weight: int | None
    proportions: list[int]


def read_estimates(source: FilePath | pd.DataFrame, log: Log) -> SubsetEstimates:
    """The columns are ``id``, ``subset``, one for each population, and optionally ``weight``.

    The rows may be in any order.
    """
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, "estimates")
    else:
        table = read_table(source, header_words=("subset",))
    log.add(table.provenance)
    columns = _find_columns(table, log)
    populations = tuple(table.header[column] for column in columns.proportions)
    check_unique(
        populations,
        "population name",
        lambda text, _: InputError(text, table.path, table.header_line),
    )

    person, ids = _people(table, columns.ids)
    subset, subsets = _labels(table, columns.subset)
    is_repeat = pd.Index(person * len(subsets) + subset).duplicated()
    if is_repeat.any():
        row = _first(is_repeat)
        raise table.error(
            f"{ids[person[row]]} is in subset {subsets[subset[row]]} twice; keep one of the rows",
            row,
        )

    values = np.full((len(ids), len(subsets), len(populations)), np.nan)
    values[person, subset] = _proportions(
        table, columns.proportions, log, owners=ids[person], missing=True
    )
    weights = np.ones(len(subsets))
    if columns.weight is not None:
        weights = _weights(table, columns.weight, subset, subsets)
    return SubsetEstimates(ids, subsets, populations, values, weights)


def _first(is_faulty: ArrayLike) -> int:
    return int(np.argmax(is_faulty))


def _find_columns(table: TextTable, log: Log) -> _Columns:
    """Every column of numbers that has no other meaning is a population's."""
    ids = titled_ids(table, ("id", *ID_WORDS))
    subset_column = table.find("subset")
    weight_column = table.find("weight")
    named = (*(ids or ()), subset_column, weight_column)
    others = [
        column
        for column in range(table.width)
        if column not in named and not is_row_name(table, column)
    ]
    remarks = [column for column in others if _is_text(table.text(column))]
    if remarks:
        log.note(
            f"{table.path}: ignored as text: column {some([table.name(column) for column in remarks])}."
        )
    proportions = [column for column in others if column not in remarks]
    if ids is None or subset_column is None or len(proportions) < 2:
        raise InputError(
            f"the columns are {some(table.header, 12)}; estimates need id, subset, the proportions "
            "of every population (two or more) and optionally weight",
            table.path,
            table.header_line,
        )
    return _Columns(ids, subset_column, weight_column, proportions)


def _is_text(cells: Sequence[str]) -> bool:
    """Whether a column holds words and no number. The rows' sums catch one left out in error."""
    has_a_number = any(cell.lstrip("+-.,")[:1].isdigit() for cell in cells)
    return not has_a_number and not all(map(is_missing, cells))


def _labels(table: TextTable, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's index among the column's distinct labels, and those labels in their order."""
    cells = np.array(table.text(column))
    is_empty = cells == ""
    if is_empty.any():
        raise table.error(
            f"{table.name(column)} is empty; fill it in on every line", _first(is_empty)
        )
    index, labels = pd.factorize(cells)
    return index, np.array(labels, str)


def _people(table: TextTable, columns: IdColumns) -> tuple[np.ndarray, np.ndarray]:
    """As ``_labels``. People are named FID_IID if their IIDs alone do not tell them apart."""
    person, ids = _labels(table, columns.individual)
    names = columns.names(table)
    if names.needs_families:
        person, ids = pd.factorize(np.array(names.full))
    return person, np.array(ids, str)


def _proportions(
    table: TextTable,
    columns: Sequence[int],
    log: Log,
    *,
    owners: Sequence[str] | np.ndarray,
    missing: bool,
) -> np.ndarray:
    """Rows that sum to 1 exactly. A gap that rounding cannot explain is refused."""
    values = np.column_stack([table.numbers(column, missing=missing) for column in columns])
    absent = np.isnan(values)
    partly_absent = absent.any(axis=1) & ~absent.all(axis=1)
    if partly_absent.any():
        row = _first(partly_absent)
        raise table.error(
            f"some proportions of {owners[row]} are missing; give all of them, or NA for all", row
        )

    with np.errstate(over="ignore"):  # an infinite sum is refused like any other that is not 1
        sums = values.sum(axis=1)
    far_from_one = np.abs(sums - 1) > _ROUNDING * len(columns) + 1e-9
    if far_from_one.any():
        row = _first(far_from_one)
        names = some([table.name(column) for column in columns])
        advice = "give a column for every population and no other"
        if abs(sums[row] - 100) < 2:
            advice = "divide percentages by 100"
        raise table.error(
            f"the proportions of {owners[row]} ({names}) sum to {sums[row]:.4g}, not 1; {advice}",
            row,
        )

    n_rounded = (np.abs(sums - 1) > 1e-4).sum()
    if n_rounded:
        log.note(
            f"{table.path}: {n_rounded:,} rows sum to 1 only to within rounding, and were rescaled."
        )
    has_negative = (values < -_ROUNDING).any(axis=1)
    if has_negative.any():
        log.warn(
            f"{table.path}: {has_negative.sum():,} rows (first on line {table.lines[_first(has_negative)]}) "
            "have a negative proportion; they are used as they are, as from an unconstrained estimator"
        )
    return values / sums[:, None]


def _weights(table: TextTable, column: int, subset: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """Each subset's weight, which all its rows must agree on."""
    by_row = table.numbers(column)
    if (by_row < 0).any():
        row = _first(by_row < 0)
        cause = f"subset {subsets[subset[row]]} has the negative weight {by_row[row]:g}"
        raise table.error(f"{cause}; give its informativeness, or 0 to leave it out", row)

    _, first_rows = np.unique(subset, return_index=True)
    weights = by_row[first_rows]
    disagrees = ~np.isclose(by_row, weights[subset], rtol=1e-6, atol=0)
    if disagrees.any():
        row = _first(disagrees)
        cause = f"subset {subsets[subset[row]]} has weight {by_row[row]:g} here and {weights[subset[row]]:g} above"
        raise table.error(
            f"{cause}; a weight belongs to the subset, so give the same on all its rows", row
        )
    return weights


def read_ids(path: FilePath, log: Log) -> np.ndarray:
    """IDs in order: from a ``.fam`` file, a list of FID and IID, a table's ID column, or a list."""
    table = read_people_table(path, Roster.of_ids([])).table
    log.add(table.provenance)
    untitled = IdColumns(0) if table.width == 1 else IdColumns(1, 0)
    ids = (titled_ids(table) or untitled).names(table).shown
    check_unique(ids, "sample ID", table.error)
    return np.array(ids)


def read_q_files(paths: Sequence[FilePath], ids: np.ndarray | None, log: Log) -> SubsetEstimates:
    """Columns are left in each file's own order. Without ``ids``, people are numbered from 1."""
    resolved = [Path(path).resolve() for path in paths]
    repeats = [path for place, path in enumerate(paths) if resolved[place] in resolved[:place]]
    if repeats:
        raise InputError(
            "this file is given twice, which would hide error; give each subset once", repeats[0]
        )

    tables = [read_table(path, header=False) for path in paths]
    n_people = len(tables[0])
    n_populations = tables[0].width
    values = []
    for table in tables:
        log.add(table.provenance)
        _check_shape(table, tables[0], ids)
        values.append(
            _proportions(
                table, range(n_populations), log, owners=["this row"] * n_people, missing=False
            )
        )
    return SubsetEstimates(
        ids=np.arange(1, n_people + 1).astype(str) if ids is None else ids,
        subsets=_subset_names(resolved),
        populations=tuple(f"Pop{k + 1}" for k in range(n_populations)),
        values=np.stack(values, axis=1),
        weights=np.ones(len(paths)),
    )


def _check_shape(table: TextTable, first: TextTable, ids: np.ndarray | None) -> None:
    if table.width != first.width or first.width < 2:
        raise table.error(
            f"{table.width} column(s), and {first.path} has {first.width}; "
            "every file needs the same populations, two or more"
        )
    if len(table) != len(first if ids is None else ids):
        expected = (
            f"{first.path} has {len(first):,}" if ids is None else f"there are {len(ids):,} IDs"
        )
        raise table.error(
            f"{len(table):,} rows, but {expected}; a .Q file has no IDs, so each needs the same people "
            "in the same order. If some are absent from a subset, give a table with --estimates"
        )


def _subset_names(paths: Sequence[Path]) -> np.ndarray:
    """What sets each path apart: chr1 and chr2, from run/study.chr1.3.Q and run/study.chr2.3.Q."""
    if len(paths) == 1:
        return np.array([paths[0].name])
    words_by_path = [str(path).replace(os.sep, ".").replace("_", ".").split(".") for path in paths]
    for end in (0, -1):  # drop the words that all begin with, and then those that all end with
        while all(
            len(words) > 1 and words[end] == words_by_path[0][end] for words in words_by_path
        ):
            for words in words_by_path:
                words.pop(end)
    names = [".".join(words) for words in words_by_path]
    if len(set(names)) < len(names):
        names = [str(path) for path in paths]
    return np.array(names)
