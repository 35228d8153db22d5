"""Matching the people that a table or a list names to those of a genotype file.

PLINK knows a person by a family's ID and an individual's (FID and IID). Other programs keep the IID
alone, or join the two as FID_IID, IID_IID or 0_IID. Either side may be in any of these forms.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.provenance import Log
from jaxmix.io.source import GenotypeFile, Pedigree

_WHOLE_NUMBER = re.compile(r"0*([0-9]+)([.,]0+)?")
_GROUPED_DIGITS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+")
# R writes 100000 as 1e+05. A spreadsheet's 1.23457E+11 has lost digits, and could be anyone's.
_ROUND_NUMBER = re.compile(r"([1-9])e\+([01][0-9])")
_NO_FAMILY = ("", "0", "NA", ".")


@dataclass(frozen=True, eq=False)
class Names:
    """People as one file names them."""

    individuals: Sequence[str]
    families: Sequence[str] | None = None

    def __len__(self) -> int:
        return len(self.individuals)

    @cached_property
    def full(self) -> Sequence[str]:
        """FID_IID, where there are families."""
        if self.families is None:
            return self.individuals
        return [f"{fid}_{iid}" for fid, iid in zip(self.families, self.individuals, strict=True)]

    @cached_property
    def bare(self) -> list[str]:
        """The IID, also of a name that is written IID_IID or 0_IID."""
        n_with_ending = Counter(name.partition("_")[2] for name in set(self.individuals))
        bare = map(_without_empty_family, self.individuals)
        # Beside 2_1, the name 1_1 is the first of family 1, and not the only person called 1.
        return [
            name if n_with_ending[iid] > 1 else iid
            for name, iid in zip(self.individuals, bare, strict=True)
        ]

    @cached_property
    def forms(self) -> list[Sequence[str]]:
        """The different ways to write them, the most telling first."""
        forms: list[Sequence[str]] = []
        for form in (list(self.full), list(self.individuals), self.bare):
            if form not in forms:
                forms.append(form)
        return forms

    @cached_property
    def needs_families(self) -> bool:
        """Whether some people share an IID, and only their families tell them apart."""
        return len(set(self.individuals)) < len(set(self.full))

    @property
    def shown(self) -> Sequence[str]:
        """The shortest names that tell them apart, for a message."""
        return self.full if self.needs_families else self.individuals

    def family(self, person: int) -> str | None:
        """None where the FID only fills its column, as 0 or a copy of the IID does."""
        if self.families is None:
            return None
        family = self.families[person]
        return None if family in (*_NO_FAMILY, self.individuals[person]) else _essence(family)

    def take(self, people: Sequence[int]) -> Names:
        individuals = [self.individuals[person] for person in people]
        if self.families is None:
            return Names(individuals)
        return Names(individuals, [self.families[person] for person in people])


@dataclass(frozen=True, eq=False)
class Roster:
    """Everyone in a genotype file, in its order."""

    ids: list[str]
    names: Names
    is_admixmap: bool = False  # so that its tables follow its order by definition

    @classmethod
    def of_ids(
        cls,
        ids: Sequence[str] | np.ndarray,
        pedigree: Pedigree | None = None,
        *,
        is_admixmap: bool = False,
    ) -> Roster:
        texts = [str(name) for name in ids]
        if not pedigree:
            return cls(texts, Names(texts), is_admixmap)
        pairs = [pedigree.get(name, ("0", name)) for name in texts]
        names = Names([iid for _, iid in pairs], [fid for fid, _ in pairs])
        return cls(texts, names, is_admixmap)

    @classmethod
    def of_file(cls, source: GenotypeFile) -> Roster:
        return cls.of_ids(source.ids, source.pedigree, is_admixmap=source.is_admixmap)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def known(self) -> frozenset[str]:
        """Every form of everyone's name."""
        return frozenset(name for form in self.names.forms for name in form)


class Match(NamedTuple):
    """Who the listed names are."""

    person: np.ndarray  # for each listed name, its place in the roster or -1
    row: np.ndarray  # for each person in the roster, the first place in the list or -1
    doubts: list[str]  # sentences on the matches that were not exact

    @property
    def n_people(self) -> int:
        return int((self.row >= 0).sum())

    def warn_of_doubts(self, path: str, log: Log) -> None:
        for doubt in self.doubts:
            log.warn(f"{path}: {doubt}")


def _essence(name: str) -> str:
    """What is left of an ID whatever a spreadsheet did to its case, digits or accents' encoding."""
    name = unicodedata.normalize("NFKC", name).casefold()
    if _GROUPED_DIGITS.fullmatch(name):
        return name.replace(",", "")
    if round_number := _ROUND_NUMBER.fullmatch(name):
        return round_number[1] + "0" * int(round_number[2])
    number = _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name


def _without_empty_family(name: str) -> str:
    half = name[: len(name) // 2]
    if half and name == f"{half}_{half}":
        return half
    return name.removeprefix("0_")


def _one_to_one(ours: Sequence[str], theirs: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The places of each key that comes exactly once on each side."""
    our_counts = Counter(ours)
    their_counts = Counter(theirs)
    place = {key: row for row, key in enumerate(theirs) if their_counts[key] == 1}
    for person, key in enumerate(ours):
        if key in place and our_counts[key] == 1:
            yield person, place[key]


def _after_family(names: Names, others: Names) -> list[str] | None:
    """Each name less a leading FID_; or None unless that leaves everyone an IID of their own."""
    if not all("_" in name for name in names.individuals):
        return None
    # A table that gives real families would have matched as FID_IID, were these its people.
    if any(others.family(person) for person in range(len(others))):
        return None
    known = set(others.bare)

    def individual(name: str) -> str:
        # Both IDs may hold underscores of their own.
        tails = [name[mark.end() :] for mark in re.finditer("_", name)]
        return next((tail for tail in tails if tail in known), tails[0])

    individuals = [individual(name) for name in names.individuals]
    return individuals if len(set(individuals)) == len(names) else None


class _Pairing:
    """Pairs two sets of distinct names, by one form after another."""

    def __init__(self, ours: Names, theirs: Names) -> None:
        self.ours = ours
        self.theirs = theirs
        self.row_of: dict[int, int] = {}

    @property
    def is_complete(self) -> bool:
        return len(self.row_of) == min(len(self.ours), len(self.theirs))

    def families_agree(self, person: int, row: int) -> bool | None:
        """None unless both sides give a family."""
        families = (self.ours.family(person), self.theirs.family(row))
        return None if None in families else families[0] == families[1]

    def add(self, our_keys: Sequence[str], their_keys: Sequence[str]) -> list[int]:
        """Pair those still single who alone have the same key, and return our side of them."""
        taken = set(self.row_of.values())
        needs_families = self.ours.needs_families or self.theirs.needs_families
        paired = []
        for person, row in _one_to_one(our_keys, their_keys):
            if person in self.row_of or row in taken:
                continue
            if needs_families and self.families_agree(person, row) is False:
                continue
            self.row_of[person] = row
            paired.append(person)
        return paired

    def add_exact(self) -> None:
        for our_form, their_form in product(self.ours.forms, self.theirs.forms):
            if not self.is_complete:
                self.add(our_form, their_form)

    def add_respelt(self) -> list[int]:
        paired = []
        for our_form, their_form in product(self.ours.forms, self.theirs.forms):
            if not self.is_complete:
                paired += self.add(list(map(_essence, our_form)), list(map(_essence, their_form)))
        return paired

    @property
    def may_lack_families(self) -> bool:
        """Whether nobody is paired yet, but for those whom one side alone writes IID_IID or 0_IID."""
        return all(
            (self.ours.bare[person] == self.ours.individuals[person])
            != (self.theirs.bare[row] == self.theirs.individuals[row])
            for person, row in self.row_of.items()
        )

    def add_without_families(self) -> list[int]:
        """Take one side for FID_IID, although the other has no FID to confirm it."""
        ours = _after_family(self.ours, self.theirs)
        paired = [] if ours is None else self.add(ours, self.theirs.bare)
        theirs = None if paired else _after_family(self.theirs, self.ours)
        return paired if theirs is None else self.add(self.ours.bare, theirs)

    def in_other_families(self) -> list[int]:
        """Those paired despite their FIDs. If no FID agrees, the files only use them differently."""
        agrees = {person: self.families_agree(person, row) for person, row in self.row_of.items()}
        if not any(agrees.values()):
            return []
        return [person for person, verdict in agrees.items() if verdict is False]

    def examples(self, people: Sequence[int]) -> str:
        theirs = self.theirs.individuals
        return some((f"{theirs[self.row_of[i]]} as {self.ours.shown[i]}" for i in people), 3)


def match_people(roster: Roster, listed: Names, *, guess_families: bool = True) -> Match:
    """Find the listed people, who may be listed more than once. A match is always one to one.

    If nobody matches otherwise, ``guess_families`` lets a name such as F1_S7 be S7.
    """
    first_rows: dict[str, int] = {}
    for row, name in enumerate(listed.full):
        first_rows.setdefault(name, row)
    distinct_rows = list(first_rows.values())
    pairing = _Pairing(roster.names, listed.take(distinct_rows))

    doubts = []
    pairing.add_exact()
    if respelt := pairing.add_respelt():
        doubts.append(
            f"{len(respelt):,} IDs match only apart from case or the writing of numbers: "
            f"{pairing.examples(respelt)}."
        )
    may_guess = guess_families and pairing.may_lack_families
    if may_guess and (guessed := pairing.add_without_families()):
        doubts.append(
            f"{len(guessed):,} IDs match only if what comes before an underscore is a family's ID: "
            f"{pairing.examples(guessed)}."
        )
    if moved := pairing.in_other_families():
        doubts.append(
            f"{len(moved):,} people are matched by IID, but have another FID in the genotypes: "
            f"{some(roster.ids[person] for person in moved)}."
        )

    row_of_person = np.full(len(roster), -1)
    person_named = {}
    for person, place in pairing.row_of.items():
        row_of_person[person] = distinct_rows[place]
        person_named[pairing.theirs.full[place]] = person
    person_of_row = np.array([person_named.get(name, -1) for name in listed.full], dtype=int)
    return Match(person_of_row, row_of_person, doubts)


def numbers_in_file(file: GenotypeFile, ids: np.ndarray, log: Log) -> np.ndarray:
    """The number in a further file of each of a study's people, or -1."""
    match = match_people(Roster.of_file(file), Names([str(name) for name in ids]))
    if not match.n_people:
        raise InputError(
            f"none of its people ({some(file.ids, 3)}) is among the study's ({some(ids, 3)}); use "
            "the same IDs in both",
            file.path,
        )
    match.warn_of_doubts(file.path, log)
    return match.person


def unmatched_names(listed: Names, match: Match) -> list[str]:
    """The listed names that are nobody's, without repeats."""
    shown = listed.shown
    return list(dict.fromkeys(shown[row] for row in np.flatnonzero(match.person < 0).tolist()))
