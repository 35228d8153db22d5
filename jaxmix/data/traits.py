"""Outcomes and covariates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Provenance

OUTCOME_TYPES = ("auto", "binary", "quantitative")


class PhenotypeFile(NamedTuple):
    """A table of phenotypes with how to read it, so that a command passes both as one argument."""

    path: str
    outcome_type: str
    covariate_names: tuple[str, ...]
    categorical: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """One trait to be explained.

    Attributes:
        name: the name of its column.
        values: float64 [people], NaN where missing.
        binary: True for controls (0) and cases (1), False for a quantitative trait.
    """

    name: str
    values: np.ndarray
    binary: bool

    def __repr__(self) -> str:
        n_known = np.count_nonzero(~np.isnan(self.values))
        return f"<Outcome: {_with_type(self)}, known for {n_known:,} of {len(self.values):,}>"


def _with_type(outcome: Outcome) -> str:
    return f"{outcome.name} ({'binary' if outcome.binary else 'quantitative'})"


@dataclass(frozen=True, eq=False)
class Traits:
    """Outcomes and covariates, with a row for each person in the order of the genotypes.

    Attributes:
        outcomes: the outcomes, of which there may be none.
        covariates: float64 [people, covariates], with no intercept and no NaN. Whoever lacks a
            covariate has its mean here, and has every outcome missing.
        covariate_names: a name for each column. A categorical covariate has a column
            ``name=level`` for each level but its baseline.
        all_affected: everyone is a case. There is then no outcome.
        provenance: what was read, assumed and dropped on the way to these traits.
    """

    outcomes: tuple[Outcome, ...]
    covariates: np.ndarray
    covariate_names: tuple[str, ...] = ()
    all_affected: bool = False
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        covariates = counted(len(self.covariate_names), "covariate")
        return f"<Traits: {self.outcomes_in_words()}; {covariates}>"

    @classmethod
    def none(cls, n_people: int, all_affected: bool = False) -> Traits:
        return cls(outcomes=(), covariates=np.zeros((n_people, 0)), all_affected=all_affected)

    def outcomes_in_words(self) -> str:
        """The first few outcomes with their types, or what stands in their place."""
        if self.outcomes:
            return some(map(_with_type, self.outcomes), 3)
        return "everyone is a case" if self.all_affected else "none"

    def take_people(self, index: np.ndarray) -> Traits:
        outcomes = tuple(
            replace(outcome, values=outcome.values[index]) for outcome in self.outcomes
        )
        return replace(self, outcomes=outcomes, covariates=self.covariates[index])
