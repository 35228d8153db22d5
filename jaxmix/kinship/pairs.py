"""Kinship as a list of related pairs. Any pair that is not listed is unrelated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxmix.data.errors import counted

OUTBRED = 0.5  # the kinship with themself of someone whose parents are unrelated

# Relatives of degree d have a kinship of 2^-(d + 1). KING's bounds lie at the geometric means.
LEAST_OF_DUPLICATES = 2**-1.5
LEAST_OF_FIRST_DEGREE = 2**-2.5
LEAST_OF_SECOND_DEGREE = 2**-3.5
LEAST_OF_THIRD_DEGREE = 2**-4.5

_DEGREE_WORDS = (
    "of duplicates or identical twins",
    "of the first degree",
    "of the second degree",
    "of the third degree or beyond",
)

# A group of more than so many people is unlike a family if it also has more than this share of
# everybody, or if its members have on average more than so many relatives.
_PLAUSIBLE_FAMILY = 30
_PLAUSIBLE_SHARE = 0.2
_PLAUSIBLE_RELATIVES = 25


class Entries(NamedTuple):
    """Values for pairs of people, who are numbered. A person may be paired with themself."""

    one: np.ndarray
    other: np.ndarray
    value: np.ndarray

    @classmethod
    def none(cls) -> Entries:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: np.ndarray) -> Entries:
        return Entries(self.one[index], self.other[index], self.value[index])


@dataclass(frozen=True, eq=False)
class Kinship:
    """The related pairs among some people."""

    ids: np.ndarray
    first: np.ndarray  # places in ``ids``, with first < second, and each pair once
    second: np.ndarray
    coefficient: np.ndarray  # 0.25 for full sibs, and 0.5 for duplicates
    own: np.ndarray  # each person's kinship with themself

    @classmethod
    def of_pairs(
        cls,
        ids: np.ndarray,
        one: np.ndarray,
        other: np.ndarray,
        coefficient: np.ndarray,
        own: np.ndarray | None = None,
    ) -> Kinship:
        """From distinct pairs in any order. Without ``own``, nobody is inbred."""
        first = np.minimum(one, other).astype(np.int64)
        second = np.maximum(one, other).astype(np.int64)
        order = np.lexsort((second, first))
        if own is None:
            own = np.full(len(ids), OUTBRED)
        return cls(ids, first[order], second[order], coefficient[order].astype(float), own)

    @classmethod
    def unrelated(cls, ids: np.ndarray) -> Kinship:
        return cls.of_pairs(ids, *Entries.none())

    @property
    def degree(self) -> np.ndarray:
        """Of each pair: 0 for duplicates, 1 for sibs or a parent and child, 2 for half sibs, ..."""
        return np.maximum(np.rint(-np.log2(2 * self.coefficient)), 0).astype(np.int64)

    def table(self) -> pd.DataFrame:
        """A row for each pair, which ``read_kinship`` can read back. It leaves out ``own``."""
        return pd.DataFrame(
            {
                "id1": self.ids[self.first],
                "id2": self.ids[self.second],
                "kinship": self.coefficient,
                "degree": self.degree,
            }
        )

    def take(self, people: np.ndarray) -> Kinship:
        """Among some of the people: their places, each once and in any order, or a mask."""
        ids = self.ids[people]
        place = np.full(len(self.ids), -1)
        place[people] = np.arange(len(ids))
        one = place[self.first]
        other = place[self.second]
        kept = (one >= 0) & (other >= 0)
        own = self.own[people]
        return Kinship.of_pairs(ids, one[kept], other[kept], self.coefficient[kept], own)

    def take_pairs(self, kept: np.ndarray) -> Kinship:
        """The same people, with only the pairs that a mask marks."""
        return Kinship(
            self.ids, self.first[kept], self.second[kept], self.coefficient[kept], self.own
        )

    def families(self) -> np.ndarray:
        """Numbers each person's family from 0: those whom a chain of related pairs joins."""
        n_people = len(self.ids)
        is_linked = np.ones(len(self.first), bool)
        links = coo_array((is_linked, (self.first, self.second)), shape=(n_people, n_people))
        return connected_components(links, directed=False)[1]

    def implausible_family(self) -> int | None:
        """The size of the largest family that shared ancestry is likelier to have made, if any."""
        family = self.families()
        size = np.bincount(family)
        n_pairs = np.bincount(family[self.first], minlength=len(size))
        is_wide = size > _PLAUSIBLE_SHARE * len(self.ids)
        is_dense = 2 * n_pairs > _PLAUSIBLE_RELATIVES * size
        implausible = size[(size > _PLAUSIBLE_FAMILY) & (is_wide | is_dense)]
        return int(implausible.max()) if len(implausible) else None

    def in_words(self) -> str:
        """Such as "3 related pairs among 5 people (1 of the first degree, 2 of the second degree)"."""
        if not len(self.first):
            return "no related pairs"
        counts = np.bincount(np.minimum(self.degree, len(_DEGREE_WORDS) - 1))
        by_degree = [f"{n:,} {_DEGREE_WORDS[degree]}" for degree, n in enumerate(counts) if n]
        n_people = len(np.union1d(self.first, self.second))
        pairs = counted(len(self.first), "related pair")
        return f"{pairs} among {n_people:,} people ({', '.join(by_degree)})"
