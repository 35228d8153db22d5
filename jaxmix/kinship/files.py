"""Reading kinship from another program's files, or from a table, for the people of a study."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.people import Names, Roster, match_people, unmatched_names
from jaxmix.io.people_tables import check_not_ambiguous
from jaxmix.kinship.gcta import gcta_matrix, read_gcta
from jaxmix.kinship.listing import ANCESTRY_ADVICE, Listing
from jaxmix.kinship.pairs import LEAST_OF_THIRD_DEGREE, OUTBRED, Entries, Kinship
from jaxmix.kinship.scale import is_doubled
from jaxmix.kinship.tables import frame_as_table, read_pair_files, read_pair_tables

_SAME_BUT_FOR_ROUNDING = 0.001  # of two entries for one pair


def read_kinship(source: FilePath | pd.DataFrame, ids: np.ndarray, log: Log) -> Kinship:
    """The kinship among ``ids``. docs/kinship.md has the formats, and what is mended or refused."""
    ids = np.asarray(ids)
    listing = _listing(source, log)
    path = listing.path
    if not listing.sieve.n_entries:
        log.warn(f"{path} lists no pairs, so everybody is taken as unrelated.")
        return Kinship.unrelated(ids)
    _check_missing_values(listing, log)

    person = _people(listing, ids, log)
    listed = listing.sieve.entries()
    coefficient = listed.value / 2 if is_doubled(listing, listed, log) else listed.value
    entries = Entries(person[listed.one], person[listed.other], coefficient)
    entries = entries.take((entries.one >= 0) & (entries.other >= 0))
    entries = _each_once(entries, ids, path, log)

    on_diagonal = entries.one == entries.other
    own = _own_kinship(entries.take(on_diagonal), ids, path, log)
    related = _related(entries.take(~on_diagonal), listing, log)
    kinship = Kinship.of_pairs(ids, *related, own)
    log.note(f"{path} gives {kinship.in_words()}.")
    if not listing.sieve.is_exact and (size := kinship.implausible_family()):
        log.warn(
            f"{path} joins {size:,} of the {len(ids):,} people into one family, which looks like "
            f"shared ancestry and not like relatives. Unless they are one pedigree, {ANCESTRY_ADVICE}."
        )
    return kinship


def _listing(source: FilePath | pd.DataFrame, log: Log) -> Listing:
    if isinstance(source, pd.DataFrame):
        table = frame_as_table(source)
        return read_pair_tables([table], table.path)
    if not isinstance(source, str | PathLike):
        raise InputError(
            "kinship must be a file, or a data frame with the columns id1, id2 and kinship"
        )
    path = Path(source)
    matrix = gcta_matrix(path)
    return read_pair_files(path, log) if matrix is None else read_gcta(matrix, log)


def _check_missing_values(listing: Listing, log: Log) -> None:
    sieve = listing.sieve
    if sieve.n_missing == sieve.n_entries:
        raise InputError("every value is missing; check how the kinship was made", listing.path)
    if sieve.n_missing:
        log.warn(
            f"{listing.path} has no value in {sieve.n_missing:,} of its {sieve.n_entries:,} "
            "entries; those pairs are taken as unrelated."
        )


def _people(listing: Listing, ids: np.ndarray, log: Log) -> np.ndarray:
    """The place in ``ids`` of each person of the file, or -1."""
    names = listing.names
    roster = Roster.of_ids(ids)
    match = match_people(roster, names)
    check_not_ambiguous(listing.people, names, roster, match)
    if not match.n_people:
        raise listing.people.error(
            f"none of its people ({some(names.shown, 3)}) is among the study's ({some(ids, 3)}); "
            "use the same IDs in both"
        )
    match.warn_of_doubts(listing.path, log)

    if strangers := unmatched_names(names, match):
        # A file of the whole cohort is usual, but so many may mean that IDs are written otherwise.
        may_be_misspelt = len(strangers) > match.n_people and match.n_people < len(ids)
        tell = log.warn if may_be_misspelt else log.note
        tell(
            f"{listing.path}: the study lacks {len(strangers):,} of its {len(names):,} people, whose "
            f"pairs are left out: {some(strangers, 3)}."
        )
        _warn_of_second_spellings(strangers, roster, listing.path, log)
    # A table of related pairs has no reason to name everybody, but a matrix has.
    if listing.is_gcta and match.n_people < len(ids):
        absent = ids[match.row < 0]
        log.warn(
            f"{listing.people.path} lacks {counted(len(absent), 'person', 'people')} of the study, "
            f"taken as related to nobody: {some(absent)}."
        )
    return match.person


def _warn_of_second_spellings(strangers: list[str], roster: Roster, path: str, log: Log) -> None:
    """Beside S7, the name s7 may be a slip or another person of the cohort, so it is not matched."""
    match = match_people(roster, Names(strangers), guess_families=False)
    alike = [
        f"{strangers[row]} beside {roster.ids[match.person[row]]}"
        for row in np.flatnonzero(match.person >= 0)
    ]
    if alike:
        log.warn(
            f"{path} has IDs that differ from others only in case or the writing of numbers: "
            f"{some(alike, 3)}. They are taken for other people; if they are not, write them alike."
        )


def _each_once(entries: Entries, ids: np.ndarray, path: str, log: Log) -> Entries:
    """Of a pair's entries the greatest is kept, since to overlook relatives does the more harm."""
    first = np.minimum(entries.one, entries.other)
    second = np.maximum(entries.one, entries.other)
    pair = first * len(ids) + second
    order = np.lexsort((-entries.value, pair))
    ordered = Entries(first, second, entries.value).take(order)
    starts = np.flatnonzero(np.diff(pair[order], prepend=-1))
    n_repeats = len(order) - len(starts)
    if not n_repeats:
        return ordered

    log.note(f"{path} repeats a pair, in either order, {counted(n_repeats, 'time')}.")
    greatest = ordered.take(starts)
    least = np.minimum.reduceat(ordered.value, starts)
    differ = greatest.value - least > _SAME_BUT_FOR_ROUNDING
    conflicts = np.flatnonzero(differ & (greatest.value >= LEAST_OF_THIRD_DEGREE))
    if len(conflicts):
        example = conflicts[0]
        log.warn(
            f"{path} gives {counted(len(conflicts), 'pair')} more than one kinship, such as "
            f"{least[example]:.3g} and {greatest.value[example]:.3g} for {ids[greatest.one[example]]} "
            f"and {ids[greatest.other[example]]}. The greatest is used."
        )
    return greatest


def _own_kinship(diagonal: Entries, ids: np.ndarray, path: str, log: Log) -> np.ndarray:
    own = np.full(len(ids), OUTBRED)
    possible = diagonal.value > 0
    own[diagonal.one[possible]] = diagonal.value[possible]
    if not possible.all():
        names = ids[diagonal.one[~possible]]
        log.warn(
            f"{path} gives {counted(len(names), 'person', 'people')} no positive kinship with "
            f"themselves, so {OUTBRED} is used: {some(names)}."
        )
    return own


def _related(pairs: Entries, listing: Listing, log: Log) -> Entries:
    """A small estimate is mostly noise or shared ancestry. A pedigree's small values are true."""
    sieve = listing.sieve
    positive = pairs.value > 0
    related = positive if sieve.is_exact else pairs.value >= LEAST_OF_THIRD_DEGREE
    n_negative = sieve.n_negative + (pairs.value < 0).sum()
    n_small = sieve.n_small + (positive & ~related).sum()
    if n_negative or n_small:
        log.note(
            f"{listing.path}: taken as zero are {counted(n_negative, 'negative value')}, and "
            f"{n_small:,} under the third degree's kinship of {LEAST_OF_THIRD_DEGREE:.3f}."
        )
    if (pairs.value[related] < LEAST_OF_THIRD_DEGREE).any():
        log.note(f"{listing.path} has a pedigree's exact values, so distant relatives are kept.")
    return pairs.take(related)
