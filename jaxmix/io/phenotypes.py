"""Tables of outcomes and covariates: finding their columns, and joining their rows to people."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data import InputError, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.io.decode import FilePath
from jaxmix.io.id_columns import (
    IdColumns,
    could_be_ids,
    count_matches,
    find_ids,
    is_identifier,
    plink_ids,
)
from jaxmix.io.people import Roster
from jaxmix.io.people_tables import (
    PeopleTable,
    frame_of_people,
    ids_or_order,
    join,
    read_people_table,
    with_unknown_header,
)
from jaxmix.io.plink import FAM_COLUMNS
from jaxmix.io.source import GenotypeFile
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table
from jaxmix.io.trait_columns import read_covariate, read_outcome

if TYPE_CHECKING:
    import pandas as pd

_PLINK_STEMS = {"phenotypes": "PHENO", "covariates": "COVAR"}  # of the names of untitled columns


class JoinedTable(NamedTuple):
    """A table, and where the study's people are in it."""

    table: TextTable
    types: tuple[str, ...]  # those of an Oxford sample file
    id_columns: IdColumns | None
    rows: np.ndarray  # each person's row, or -1

    @property
    def used_rows(self) -> np.ndarray:
        return self.rows[self.rows >= 0]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each person from one for each of ``used_rows``; NaN where there is no row."""
        by_person = np.full(len(self.rows), np.nan)
        by_person[self.rows >= 0] = values
        return by_person


def _id_titles(table: TextTable, roster: Roster) -> tuple[str, ...] | None:
    """Titles for the first columns of a table with no header, if they hold FID and IID, or an ID."""
    pair = plink_ids(table, roster)
    first = IdColumns(0)
    if pair is None:
        if table.width == 1 or (table.width > 2 and could_be_ids(table, 1, roster)):
            return None  # other IIDs than the genotypes', beside FIDs that may match by chance
        return ("ID",) if find_ids(table, roster, Log()) == first else None
    # If the first column matches better, the second may be a trait that overlaps the IDs.
    n_matches = count_matches(table, pair, roster)
    is_sure = 2 * n_matches > len(roster) or n_matches >= count_matches(table, first, roster)
    return ("FID", "IID") if is_sure and table.width > 2 else None


def _with_header(table: TextTable, argument: str, roster: Roster) -> TextTable:
    """A table that has no known header, with its own or with PLINK's names for its columns."""
    table = with_unknown_header(table, roster)
    if table.header:
        return table
    id_titles = _id_titles(table, roster)
    if id_titles is not None:
        stem = _PLINK_STEMS.get(argument, "COLUMN")
        value_titles = (f"{stem}{j + 1}" for j in range(table.width - len(id_titles)))
        return replace(table, header=(*id_titles, *value_titles))
    try:
        return read_table(table.path)
    except InputError:
        like_ids = [j for j in (1, 0) if j < table.width - 1 and could_be_ids(table, j, roster)]
        if not like_ids or count_matches(table, IdColumns(like_ids[0]), roster):
            raise
    raise table.error(
        f"there is no header, and no ID in {table.name(like_ids[0])} "
        f"({some(table.text(like_ids[0]), 3)}) is among the genotypes' ({some(roster.ids, 3)}); "
        "use the same IDs in both, or add a header line of column names"
    )


def open_trait_table(
    source: FilePath | pd.DataFrame, argument: str, roster: Roster, log: Log
) -> PeopleTable:
    """The table, which must have a header unless it starts with the people's IDs."""
    if not isinstance(source, str | PathLike):
        if not hasattr(source, "columns"):
            raise InputError(
                f"{argument} must be a file or a data frame; for arrays use Study.from_arrays"
            )
        return PeopleTable(frame_of_people(source, f"the {argument} data frame", roster))
    table, types = read_people_table(source, roster)
    if argument in _PLINK_STEMS and table.header_line is None and not table.path.endswith(".fam"):
        # PLINK numbers all the columns after the IDs, even those of a file that is laid out as a fam.
        table = replace(table, header=())
    if not table.header:
        table = _with_header(table, argument, roster)
    log.add(table.provenance)
    return PeopleTable(table, types)


def value_columns(table: TextTable, types: Sequence[str], ids: IdColumns | None) -> list[int]:
    """All but those that identify a person or a row, and an Oxford file's share of missing calls."""
    columns = [j for j in range(table.width) if not is_identifier(table, j, ids)]
    return [j for j in columns if not types or types[j] != "0"]


def named_columns(table: TextTable, names: Sequence[str]) -> list[int]:
    """A name that is no column's may be several, separated by commas."""
    single_names = []
    for name in names:
        is_whole = table.find(name) is not None
        single_names += [name] if is_whole else [part.strip() for part in name.split(",")]
    return [table.index(name) for name in single_names]


def _sole_outcome_column(table: TextTable, types: Sequence[str], ids: IdColumns | None) -> int:
    columns = value_columns(table, types, ids)
    if table.header == FAM_COLUMNS:
        columns = [j for j in columns if table.header[j] == "PHENO1"]
    if types:
        columns = [j for j in columns if types[j] in "BP"]
    if len(columns) != 1:
        raise table.error(
            f"name the outcome with --outcome; the columns are {some(table.header, 12)}"
        )
    return columns[0]


def joined_outcome(joined: JoinedTable, column: int, outcome_type: str, log: Log) -> Outcome:
    if outcome_type == "auto" and joined.types and joined.types[column] == "P":
        outcome_type = "quantitative"
    # The whole column shows how it is coded, even if the genotyped people are all cases.
    outcome = read_outcome(joined.table, column, outcome_type, log)
    return replace(outcome, values=joined.spread(outcome.values[joined.used_rows]))


def all_covariate_columns(
    joined: JoinedTable, outcome_names: Collection[str], log: Log
) -> list[int]:
    table = joined.table
    columns = value_columns(table, joined.types, joined.id_columns)
    other_ids = set(range(table.width)).difference(columns, joined.id_columns or ())
    names = [table.header[j] for j in sorted(other_ids) if table.header[j]]
    if names and not joined.types:
        log.note(f"{table.path}: left out of the covariates, as IDs: {some(names)}.")
    columns = [j for j in columns if table.header[j] not in outcome_names]
    if joined.types:
        columns = [j for j in columns if joined.types[j] in "CD"]
    if not columns:
        raise table.error("there is no covariate here, only IDs and outcomes")
    return columns


def covariate_design(
    joined: JoinedTable, columns: Sequence[int], categorical: Sequence[str], log: Log
) -> tuple[np.ndarray, list[str]]:
    """The covariates [people, covariates] that these columns give, and their names."""
    table = joined.table
    categorical_columns = {table.index(name) for name in categorical}
    strays = categorical_columns - set(columns)
    if strays:
        raise table.error(
            f"--categorical names {table.name(min(strays))!r}, which is not a covariate"
        )
    categorical_columns.update(j for j, kind in enumerate(joined.types) if kind == "D")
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
    roster: Roster,
    phenotypes: FilePath | pd.DataFrame,
    outcome_names: Sequence[str],
    outcome_type: str,
    covariates: FilePath | pd.DataFrame | None,
    covariate_names: Sequence[str],
    categorical: Sequence[str],
) -> Traits:
    """Join outcomes and covariates to ``ids``, who are some of the genotype file's ``roster``.

    Covariates with no table of their own come from the phenotypes.
    """
    log = Log()
    table, types = open_trait_table(phenotypes, "phenotypes", roster, log)
    outcome_columns = named_columns(table, outcome_names)
    covariate_columns = (
        [table.index(name) for name in covariate_names] if covariates is None else []
    )
    id_columns = ids_or_order(table, roster, log, outcome_columns + covariate_columns)
    if not outcome_columns:
        outcome_columns = [_sole_outcome_column(table, types, id_columns)]
    with_outcomes = JoinedTable(table, types, id_columns, join(table, id_columns, roster, ids, log))
    outcomes = [
        joined_outcome(with_outcomes, column, outcome_type, log) for column in outcome_columns
    ]

    with_covariates = with_outcomes
    if covariates is not None:
        table, types = open_trait_table(covariates, "covariates", roster, log)
        asked_for = [table.index(name) for name in covariate_names]
        id_columns = ids_or_order(table, roster, log, asked_for)
        rows = join(table, id_columns, roster, ids, log)
        with_covariates = JoinedTable(table, types, id_columns, rows)
        taken = {outcome.name for outcome in outcomes}
        covariate_columns = asked_for or all_covariate_columns(with_covariates, taken, log)
    design, names = covariate_design(with_covariates, covariate_columns, categorical, log)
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
    roster = Roster.of_file(source)
    table, types = open_trait_table(given, argument, roster, log)
    column = table.find(*titles)
    id_columns = ids_or_order(table, roster, log, [] if column is None else [column])
    if id_columns is None:
        raise table.error(
            f"no column holds the genotypes' IDs ({some(roster.ids, 3)}); add one named id"
        )
    if column is None:
        others = value_columns(table, types, id_columns)
        if len(others) != 1:
            raise table.header_error(
                f"there is no column {titles[0]!r}; the columns are {some(table.header, 12)}"
            )
        (column,) = others
    return table, column, join(table, id_columns, roster, roster.ids, log)
