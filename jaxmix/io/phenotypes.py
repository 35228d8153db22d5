"""Tables of outcomes and covariates: finding their columns, and joining their rows to people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data import InputError, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.io import people
from jaxmix.io.decode import FilePath
from jaxmix.io.layout import word
from jaxmix.io.plink import FAM_COLUMNS
from jaxmix.io.source import GenotypeFile
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table
from jaxmix.io.trait_columns import read_covariate, read_outcome

if TYPE_CHECKING:
    import pandas as pd

_PLINK_STEMS = {"phenotypes": "PHENO", "covariates": "COVAR"}  # of the names of untitled columns
_IID = FAM_COLUMNS.index("IID")  # where each of PLINK's files has a person's ID


class _Joined(NamedTuple):
    """A table, and where the study's people are in it."""

    table: TextTable
    id_column: int | None
    rows: np.ndarray  # each person's row, or -1

    @property
    def used_rows(self) -> np.ndarray:
        return self.rows[self.rows >= 0]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each person from one for each of ``used_rows``; NaN where there is no row."""
        by_person = np.full(len(self.rows), np.nan)
        by_person[self.rows >= 0] = values
        return by_person


def _header_is_a_person(table: TextTable, ids: Sequence[str]) -> bool:
    """Whether what was taken for a header is the first line of one of PLINK's files."""
    if len(table.header) <= _IID or table.header[_IID] not in ids:
        return False
    return table.find(*people.ID_WORDS) in (None, 0)  # a family's ID may look like a title


def _plink_header(table: TextTable, argument: str, ids: Sequence[str]) -> tuple[str, ...] | None:
    """PLINK's own names for the columns, if the table starts with a family's and a person's ID."""
    if table.width <= 2 or 2 * people.count_matches(table, _IID, ids) <= len(ids):
        return None
    if table.path.endswith(".fam") and table.width == len(FAM_COLUMNS):
        return FAM_COLUMNS
    return (
        "FID",
        "IID",
        *(f"{_PLINK_STEMS.get(argument, 'COLUMN')}{j + 1}" for j in range(table.width - 2)),
    )


def _open(
    source: FilePath | pd.DataFrame, argument: str, ids: Sequence[str], log: Log
) -> TextTable:
    """The table, which must have a header unless it is one of PLINK's files."""
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "columns"):
            raise InputError(
                f"{argument} must be a file or a data frame; for arrays use Study.from_arrays"
            )
        return TextTable.from_frame(source, f"the {argument} data frame")
    table = read_table(source, header=None, header_words=people.ID_WORDS)
    if _header_is_a_person(table, ids):
        table = read_table(source, header=False)
    if not table.header:
        header = _plink_header(table, argument, ids)
        table = read_table(source) if header is None else replace(table, header=header)
    log.add(table.provenance)
    return table


def _value_columns(table: TextTable, id_column: int | None) -> list[int]:
    """All but those that identify a person or a row."""
    id_words = (*people.ID_WORDS, *people.PEDIGREE_WORDS)
    columns = [
        j for j in range(table.width) if j != id_column and word(table.header[j]) not in id_words
    ]
    return [j for j in columns if not people.is_row_number(table, j)]


def _sole_outcome_column(table: TextTable, id_column: int | None) -> int:
    columns = _value_columns(table, id_column)
    if table.header == FAM_COLUMNS:
        columns = [j for j in columns if table.header[j] == "PHENO1"]
    if len(columns) != 1:
        raise table.error(
            f"name the outcome with --outcome; the columns are {some(table.header, 12)}"
        )
    return columns[0]


def _outcome(joined: _Joined, column: int, outcome_type: str, log: Log) -> Outcome:
    # The whole column shows how it is coded, even if the genotyped people are all cases.
    outcome = read_outcome(joined.table, column, outcome_type, log)
    return replace(outcome, values=joined.spread(outcome.values[joined.used_rows]))


def _all_covariate_columns(joined: _Joined, outcomes: Sequence[Outcome]) -> list[int]:
    table = joined.table
    outcome_names = {outcome.name for outcome in outcomes}
    columns = [
        j for j in _value_columns(table, joined.id_column) if table.header[j] not in outcome_names
    ]
    if not columns:
        raise table.error("there is no covariate here, only IDs and outcomes")
    return columns


def _design(
    joined: _Joined, columns: Sequence[int], categorical: Sequence[str], log: Log
) -> tuple[np.ndarray, list[str]]:
    """The covariates [people, covariates] that these columns give, and their names."""
    table = joined.table
    categorical_columns = {table.index(name) for name in categorical}
    strays = categorical_columns - set(columns)
    if strays:
        raise table.error(
            f"--categorical names {table.name(min(strays))!r}, which is not a covariate"
        )
    # Levels and their baseline are those of the study's people, and not of the whole file.
    of_study = table.take_rows(joined.used_rows)
    names = []
    design = [np.zeros((len(joined.rows), 0))]
    for column in columns:
        covariates = read_covariate(
            of_study, column, log, categorical=column in categorical_columns
        )
        for name, values in covariates.items():
            names.append(name)
            design.append(joined.spread(values))
    return np.column_stack(design), names


def read_trait_tables(
    ids: Sequence[str],
    *,
    file_ids: Sequence[str],
    phenotypes: FilePath | pd.DataFrame,
    outcome_names: Sequence[str],
    outcome_type: str,
    covariates: FilePath | pd.DataFrame | None,
    covariate_names: Sequence[str],
    categorical: Sequence[str],
) -> Traits:
    """Join outcomes and covariates to ``ids``, who are some of the genotype file's ``file_ids``.

    Covariates with no table of their own come from the phenotypes.
    """
    log = Log()

    def join(table: TextTable, id_column: int | None) -> _Joined:
        return _Joined(table, id_column, people.join(table, id_column, ids, log, file_ids))

    table = _open(phenotypes, "phenotypes", file_ids, log)
    outcome_columns = [table.index(name) for name in outcome_names]
    covariate_columns = (
        [table.index(name) for name in covariate_names] if covariates is None else []
    )
    id_column = people.id_column(table, file_ids, outcome_columns + covariate_columns)
    if not outcome_columns:
        outcome_columns = [_sole_outcome_column(table, id_column)]
    with_outcomes = join(table, id_column)
    outcomes = [_outcome(with_outcomes, column, outcome_type, log) for column in outcome_columns]

    with_covariates = with_outcomes
    if covariates is not None:
        table = _open(covariates, "covariates", file_ids, log)
        named_columns = [table.index(name) for name in covariate_names]
        with_covariates = join(table, people.id_column(table, file_ids, named_columns))
        all_columns = _all_covariate_columns(with_covariates, outcomes)
        covariate_columns = named_columns or all_columns
    design, names = _design(with_covariates, covariate_columns, categorical, log)
    return make_traits(
        np.array(ids),
        outcomes,
        design,
        names,
        log,
        blame_outcome=with_outcomes.table.header_error,
        blame_covariate=with_covariates.table.header_error,
    )


def read_column_by_person(
    given: FilePath | pd.DataFrame,
    argument: str,
    source: GenotypeFile,
    titles: Sequence[str],
    log: Log,
) -> tuple[TextTable, int, np.ndarray]:
    """A table of people, its column with one of ``titles``, and each person's row or -1.

    A table's only column besides the IDs needs no such title. Rows never go by order.
    """
    ids = source.ids.tolist()
    table = _open(given, argument, ids, log)
    column = table.find(*titles)
    id_column = people.id_column(table, ids, [] if column is None else [column])
    if id_column is None:
        raise table.error("there is no column of IDs; add one named id")
    if column is None:
        others = _value_columns(table, id_column)
        if len(others) != 1:
            raise table.header_error(
                f"name one column {titles[0]}; they are {some(table.header, 12)}"
            )
        (column,) = others
    return table, column, people.join(table, id_column, ids, log, ids)
