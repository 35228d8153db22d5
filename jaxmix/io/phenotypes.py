"""Outcomes and covariates, as people save them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from jaxmix.data import InputError, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.io import people
from jaxmix.io.layout import commonest_spellings, word
from jaxmix.io.numbers import is_missing, is_number
from jaxmix.io.text import TextTable, read_table

MAX_LEVELS = 50

_CASES = {"case", "cases", "affected", "aff", "yes", "y", "true", "t", "positive"}
_CONTROLS = {"control", "controls", "ctrl", "unaffected", "unaff", "healthy", "no", "n", "false", "f", "negative"}
_MISSING_CODES = (-9, -99, -999, -9999)
_FAM_HEADER = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO1")


def _open(source: Any, what: str, ids: Sequence[str], log: Log) -> TextTable:
    """The table, with PLINK's own column names if it is one of PLINK's files without a header."""
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "columns"):
            raise InputError(f"{what} must be a file or a data frame; for arrays use Study.from_arrays")
        return TextTable.from_frame(source, f"the {what} data frame")
    table = read_table(source, header=None, header_words=people.ID_WORDS)
    if table.header and set(table.header[1:2]) & set(ids) and not table.find(*people.ID_WORDS):
        table = read_table(source, header=False)
    if not table.header and table.width > 2 and (people.match_ids(ids, table.text(1)) >= 0).mean() > 0.5:
        stem = "PHENO" if what == "phenotypes" else "COVAR"
        numbered = ("FID", "IID", *(f"{stem}{j + 1}" for j in range(table.width - 2)))
        table = replace(table, header=_FAM_HEADER if table.path.endswith(".fam") and table.width == 6 else numbered)
    elif not table.header:
        table = read_table(source)
    log.add(table.provenance)
    return table


def _numbers(table: TextTable, column: int, log: Log) -> np.ndarray:
    """A numeric column, in which -9 is missing unless it could be a measurement."""
    values = table.numbers(column, missing=True)
    for code in _MISSING_CODES:
        rows = np.flatnonzero(values == code).tolist()
        if not len(rows):
            continue
        if not ((values < code / 2) & ~np.isin(values, _MISSING_CODES)).any():
            values[rows] = np.nan
            log.note(f"{table.path}: {len(rows):,} values of {code} in {table.name(column)} are taken as missing.")
        elif bare := [row for row in rows if not re.search("[.,]", table.cells[row, column])]:
            raise table.error(
                f"{code} in {table.name(column)} could be a missing value or, like its neighbours, a measurement; "
                f"write NA if it is missing and {code}.0 if it is not",
                bare[0],
            )
    return values


def _is_textual(table: TextTable, column: int) -> bool:
    cells = [cell for cell in table.text(column) if not is_missing(cell) and cell != "-9"]
    return 2 * sum(map(is_number, cells)) < len(cells)


def _outcome(table: TextTable, column: int, kind: str, log: Log) -> Outcome:
    name = table.name(column)
    if _is_textual(table, column):
        values = np.full(len(table), np.nan)
        for row, cell in enumerate(table.text(column)):
            if cell.lower() in _CASES | _CONTROLS:
                values[row] = cell.lower() in _CASES
            elif not is_missing(cell) and cell.lower() not in ("-9", "unknown"):
                raise table.error(f"{cell!r} in {name} is neither a number nor case or control; write 1, 0 or NA", row)
        return Outcome(name, values, True)
    values = _numbers(table, column, log)
    seen = set(values[~np.isnan(values)].tolist())
    if kind == "quantitative":
        return Outcome(name, values, False)
    if seen <= {0, 1}:
        return Outcome(name, values, True)
    if seen <= {0, 1, 2}:
        if 0 in seen and kind == "auto" and table.find("iid") is None:
            raise table.error(
                f"{name} holds 0, 1 and 2, which is ambiguous: use --outcome-type binary if they mean missing, control "
                "and case, as in PLINK, or --outcome-type quantitative",
                int(np.argmax(values == min((0, 2), key=lambda code: (values == code).sum() or np.inf))),
            )
        zeros = f", and {(values == 0).sum():,} values of 0 as missing" if 0 in seen else ""
        (log.warn if zeros else log.note)(f"{table.path}: in {name}, 1 is read as control and 2 as case{zeros}.")
        return Outcome(name, np.where(values == 0, np.nan, values - 1), True)
    odd = ~np.isin(values, (0, 1, 2)) & ~np.isnan(values)
    if kind == "binary" or (len(seen) <= 4 and odd.sum() < 0.05 * np.isin(values, (0, 1, 2)).sum()):
        row = int(np.argmax(odd))
        raise table.error(
            f"{name} is coded as cases and controls but holds {table.cells[row, column]!r}; write NA if that is "
            "missing, or use --outcome-type quantitative",
            row,
        )
    return Outcome(name, values, False)


def _covariate(table: TextTable, column: int, categorical: bool, log: Log) -> dict[str, np.ndarray]:
    """One column of numbers, or an indicator for each level but the commonest."""
    name = table.name(column)
    if not categorical and not _is_textual(table, column):
        return {name: _numbers(table, column, log)}
    cells = table.text(column)
    spellings = commonest_spellings([cell for cell in cells if not is_missing(cell) and cell != "-9"])
    levels = np.array([spellings.get(cell, "") for cell in cells])
    counts = Counter(levels[levels != ""].tolist())
    measured = not categorical and len(counts) > 5 and all(re.match(r"[-+<>$]?\d", level) for level in counts)
    if measured or len(counts) > min(MAX_LEVELS, max(len(cells) // 2, 2)):
        raise table.error(
            f"the covariate {name!r} is text with {len(counts):,} different values ({some(counts, 3)}), too many for "
            "categories; write plain numbers, or choose the covariates with --covariate-names"
        )
    if len(counts) < 2:
        return {name: np.where(levels == "", np.nan, 0.0)}
    baseline = min(counts, key=lambda level: (-counts[level], level))
    log.note(f"{table.path}: {name} is categorical, with {len(counts)} levels and {baseline!r} as the baseline.")
    others = sorted(set(counts) - {baseline})
    return {f"{name}={level}": np.where(levels == "", np.nan, levels == level) for level in others}


def _value_columns(table: TextTable, id_column: int | None) -> list[int]:
    labels = (*people.ID_WORDS, *people.PEDIGREE_WORDS)
    columns = [j for j in range(table.width) if j != id_column and word(table.header[j]) not in labels]
    return [j for j in columns if not people.is_row_number(table, j)]


def _spread(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values of the people who have a row, in their places among everyone."""
    spread = np.full(len(rows), np.nan)
    spread[rows >= 0] = values
    return spread


def read_trait_tables(
    ids: Sequence[str],
    file_ids: Sequence[str],
    phenotypes: Any,
    outcome_names: Sequence[str],
    outcome_type: str,
    covariates: Any,
    covariate_names: Sequence[str],
    categorical: Sequence[str],
) -> Traits:
    """Join outcomes and covariates to ``ids``. Covariates with no file of their own come from the phenotypes."""
    log = Log()
    table = _open(phenotypes, "phenotypes", file_ids, log)
    columns = [table.index(name) for name in outcome_names]
    also = [table.index(name) for name in covariate_names] if covariates is None else []
    id_column = people.id_column(table, file_ids, columns + also)
    if not columns:
        columns = [j for j in _value_columns(table, id_column) if table.header != _FAM_HEADER or j == 5]
        if len(columns) != 1:
            raise table.error(f"name the outcome with --outcome; the columns are {some(table.header, 12)}")
    rows = people.join(table, id_column, ids, log, file_ids)
    outcomes = []
    for column in columns:
        # The whole column shows how it is coded, even if the genotyped people are all cases.
        outcome = _outcome(table, column, outcome_type, log)
        outcomes.append(replace(outcome, values=_spread(outcome.values[rows[rows >= 0]], rows)))

    other, chosen = table, []
    if covariates is not None:
        other = _open(covariates, "covariates", file_ids, log)
        id_column = people.id_column(other, file_ids, [other.index(name) for name in covariate_names])
        rows = people.join(other, id_column, ids, log, file_ids)
        taken = {outcome.name for outcome in outcomes}
        chosen = [j for j in _value_columns(other, id_column) if other.header[j] not in taken]
        if not chosen:
            raise other.error("there is no covariate here, only IDs and outcomes")
    chosen = [other.index(name) for name in covariate_names] or chosen
    levelled = {other.index(name) for name in categorical}
    if not levelled <= set(chosen):
        raise other.error(f"--categorical names {other.name(min(levelled - set(chosen)))!r}, which is not a covariate")
    joined = other.take_rows(rows[rows >= 0])
    design = [item for j in chosen for item in _covariate(joined, j, j in levelled, log).items()]
    matrix = np.column_stack([np.zeros((len(ids), 0)), *(_spread(values, rows) for _, values in design)])
    return make_traits(
        np.array(ids),
        outcomes,
        matrix,
        [name for name, _ in design],
        log,
        lambda message, _: InputError(message, table.path, table.header_line),
        lambda message, _: InputError(message, other.path, other.header_line),
    )
