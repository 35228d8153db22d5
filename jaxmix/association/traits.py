"""A cohort's tables: many outcomes, of which a bad one must not stop the rest; covariates; groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data import InputError, Outcome
from jaxmix.data.checks import check_unique
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import is_titled_sex
from jaxmix.io.decode import FilePath
from jaxmix.io.levels import read_levels
from jaxmix.io.people import Roster
from jaxmix.io.people_tables import ids_or_order, join
from jaxmix.io.phenotypes import (
    JoinedTable,
    all_covariate_columns,
    covariate_design,
    joined_outcome,
    named_columns,
    open_trait_table,
    value_columns,
)
from jaxmix.io.table import TextTable

if TYPE_CHECKING:
    import pandas as pd

_MOST_NOTES = 10  # on how outcomes are coded; a thousand would bury the other notes


class Remark(NamedTuple):
    """Why an outcome was skipped, or a doubt about it."""

    outcome: str
    text: str


class TraitRequest(NamedTuple):
    """The arguments of ``scan`` that say what to read."""

    phenotypes: FilePath | pd.DataFrame
    outcomes: Sequence[str]  # none stands for all
    outcome_type: str
    covariates: FilePath | pd.DataFrame | None
    covariate_names: Sequence[str]
    categorical: Sequence[str]
    groups: Sequence[str]
    min_cases: int
    part: tuple[int, int]  # which, from 1, and of how many


@dataclass(frozen=True, eq=False)
class CohortTraits:
    """Every array has a row for each of ``people``.

    Attributes:
        people: Those of the ancestry who have a row of phenotypes and every covariate, by number.
        outcomes: Those that can be tested.
        n_columns: Of outcomes, with the skipped ones and those of any other parts.
        covariates: [people, covariates], with no intercept and no NaN.
        covariate_names: A name for each column.
        has_sex: Whether one of them is named as sex is.
        groups: By the name of its column, each person's level, numbered from 0.
        skipped: The outcomes that cannot be tested.
        cautions: Doubts about how the others were read.
    """

    people: np.ndarray
    outcomes: list[Outcome]
    n_columns: int
    covariates: np.ndarray
    covariate_names: list[str]
    has_sex: bool
    groups: dict[str, np.ndarray]
    skipped: list[Remark]
    cautions: list[Remark]


def read_cohort_traits(
    ids: np.ndarray, request: TraitRequest, dosages: Mapping[str, np.ndarray], log: Log
) -> CohortTraits:
    """The ``dosages`` of variants, by name, are further covariates."""
    roster = Roster.of_ids(ids)
    is_one_table = request.covariates is None
    in_phenotypes = [*request.outcomes, *(request.covariate_names if is_one_table else ())]
    with_outcomes = _joined(request.phenotypes, "phenotypes", roster, in_phenotypes, log)
    with_covariates = with_outcomes
    if request.covariates is not None:
        named = request.covariate_names
        with_covariates = _joined(request.covariates, "covariates", roster, named, log)

    group_columns = [_group_column(name, with_covariates, with_outcomes) for name in request.groups]
    group_titles = {joined.table.name(column) for joined, column in group_columns}
    table = with_outcomes.table
    named_outcomes = _named_columns(table, request.outcomes)
    covariate_columns = [with_covariates.table.index(name) for name in request.covariate_names]
    if not is_one_table and not covariate_columns:
        taken = {*map(table.name, named_outcomes), *group_titles}
        covariate_columns = _other_columns(with_covariates, taken, group_titles, log)
    covariates, covariate_names = covariate_design(
        with_covariates, covariate_columns, request.categorical, log
    )
    covariates = np.column_stack([covariates, *dosages.values()])
    covariate_names = [*covariate_names, *dosages]
    people = _people_with_covariates(
        ids, with_outcomes, with_covariates, covariates, covariate_names, log
    )

    not_outcomes = {*map(with_covariates.table.name, covariate_columns), *group_titles}
    columns = named_outcomes or _all_outcome_columns(with_outcomes, not_outcomes)
    check_unique([table.name(column) for column in columns], "outcome", table.header_error)
    outcomes, skipped, cautions = _outcomes(
        with_outcomes, _share(columns, request.part), people, request, log
    )
    groups = {
        joined.table.name(column): _levels(joined, column, people, log)
        for joined, column in group_columns
    }
    return CohortTraits(
        people=people,
        outcomes=outcomes,
        n_columns=len(columns),
        covariates=covariates[people],
        covariate_names=covariate_names,
        has_sex=any(_is_sex(with_covariates.table, column) for column in covariate_columns),
        groups=groups,
        skipped=skipped,
        cautions=cautions,
    )


def _is_sex(table: TextTable, column: int) -> bool:
    return is_titled_sex(table, column) or "male" in table.name(column).lower()


def _named_columns(table: TextTable, names: Sequence[str]) -> list[int]:
    """A column that is named twice counts once."""
    return list(dict.fromkeys(named_columns(table, names)))


def _joined(
    source: FilePath | pd.DataFrame,
    argument: str,
    roster: Roster,
    value_names: Sequence[str],
    log: Log,
) -> JoinedTable:
    table, types = open_trait_table(source, argument, roster, log)
    id_columns = ids_or_order(table, roster, log, _named_columns(table, value_names))
    return JoinedTable(table, types, id_columns, join(table, id_columns, roster, roster.ids, log))


def _group_column(name: str, *tables: JoinedTable) -> tuple[JoinedTable, int]:
    """From the first table that has it."""
    for joined in tables:
        column = joined.table.find(name)
        if column is not None:
            return joined, column
    titles = dict.fromkeys(title for joined in tables for title in joined.table.header)
    raise InputError(
        f"--groups names {name!r}, which is a column of neither the covariates nor the phenotypes; "
        f"the columns are {some(titles, 12)}"
    )


def _other_columns(joined: JoinedTable, taken: set[str], groups: set[str], log: Log) -> list[int]:
    """All the covariates of a table, which may hold nothing but groups."""
    titles = map(joined.table.name, value_columns(joined.table, joined.types, joined.id_columns))
    if groups and set(titles) <= groups:
        return []
    return all_covariate_columns(joined, taken, log)


def _all_outcome_columns(joined: JoinedTable, not_outcomes: set[str]) -> list[int]:
    table = joined.table
    columns = value_columns(table, joined.types, joined.id_columns)
    columns = [j for j in columns if table.name(j) not in not_outcomes]
    if joined.types:  # an Oxford file says which are outcomes
        columns = [j for j in columns if joined.types[j] in "BP"]
    if not columns:
        raise table.header_error(
            "every column here is an ID, a covariate or a group, so there is no outcome; choose "
            "the covariates with --covariate-names"
        )
    return columns


def _share(columns: list[int], part: tuple[int, int]) -> list[int]:
    which, n_parts = part
    if n_parts > len(columns):
        raise InputError(
            f"{counted(len(columns), 'outcome')} cannot be split into {n_parts} parts; use fewer"
        )
    return np.array_split(columns, n_parts)[which - 1].tolist()


def _people_with_covariates(
    ids: np.ndarray,
    with_outcomes: JoinedTable,
    with_covariates: JoinedTable,
    covariates: np.ndarray,
    names: Sequence[str],
    log: Log,
) -> np.ndarray:
    has_row = with_outcomes.rows >= 0
    log.drop("person", "has no row of phenotypes", ids[~has_row])
    is_missing = np.isnan(covariates)
    lost = ids[has_row & is_missing.any(axis=1)]
    people = np.flatnonzero(has_row & ~is_missing.any(axis=1))
    if not len(people):
        emptiest = names[int(is_missing[has_row].sum(axis=0).argmax())]
        raise with_covariates.table.header_error(
            f"nobody who has phenotypes has every covariate; {emptiest!r} is missing most often"
        )
    if len(lost):
        log.drop("person", "a covariate is missing", lost)
        log.warn(f"{len(lost):,} people lack a covariate ({some(lost)}), and are left out.")
    return people


def _outcomes(
    joined: JoinedTable, columns: list[int], people: np.ndarray, request: TraitRequest, log: Log
) -> tuple[list[Outcome], list[Remark], list[Remark]]:
    """Those that can be tested, why each other cannot, and any doubts."""
    outcomes = []
    skipped = []
    cautions = []
    notes: list[str] = []
    for n_read, column in enumerate(columns):
        log.progress("reading the outcomes", n_read / len(columns))
        name = joined.table.name(column)
        own_log = Log()
        try:
            outcome = joined_outcome(joined, column, request.outcome_type, own_log)
        except InputError as error:
            if request.outcomes:  # the user meant this very column, and will want to mend it
                raise
            skipped.append(Remark(name, f"it cannot be read: {error}"))
            continue
        outcome = replace(outcome, values=outcome.values[people])
        fault = _why_untestable(outcome, request.min_cases)
        if fault:
            skipped.append(Remark(name, fault))
            continue
        outcomes.append(outcome)
        cautions += [Remark(name, text) for text in own_log.provenance.warnings]
        notes += own_log.provenance.notes
    for note in notes[:_MOST_NOTES]:
        log.note(note)
    if len(notes) > _MOST_NOTES:
        log.note(
            f"{len(notes) - _MOST_NOTES:,} more such notes on the coding of outcomes are left out."
        )
    return outcomes, skipped, cautions


def _why_untestable(outcome: Outcome, min_cases: int) -> str | None:
    known = outcome.values[~np.isnan(outcome.values)]
    if not len(known):
        return "it is missing for everyone"
    if known.min() == known.max():
        return f"it is constant ({known[0]:g})"
    if outcome.binary:
        for count, noun in ((int(known.sum()), "case"), (int((1 - known).sum()), "control")):
            if count < min_cases:
                return f"it has {counted(count, noun)}, and --min-cases is {min_cases}"
    return None


def _levels(joined: JoinedTable, column: int, people: np.ndarray, log: Log) -> np.ndarray:
    """Whoever has no label is a group alone."""
    table = joined.table
    rows = joined.rows[people]
    labels = np.where(rows >= 0, read_levels(table, column, log)[rows], "")
    is_labelled = labels != ""
    names, of_labelled = np.unique(labels[is_labelled], return_inverse=True)
    n_alone = int((~is_labelled).sum())
    level = np.empty(len(people), int)
    level[is_labelled] = of_labelled
    level[~is_labelled] = len(names) + np.arange(n_alone)

    sizes = np.bincount(level)
    name = table.name(column)
    if len(sizes) == 1 or sizes.max() == 1:
        fault = "everybody is in one group" if len(sizes) == 1 else "no two people share a group"
        raise table.header_error(
            f"in {name} {fault}, so it is no random effect; leave it out of --groups"
        )
    note = f"{name} has {counted(len(names), 'group')}, the largest of {sizes.max():,} people."
    if n_alone:
        note += f" Each of the {n_alone:,} people who have no label there is a group alone."
    log.note(note)
    return level
