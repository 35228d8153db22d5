"""Outcomes and covariates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxmix.data.provenance import Provenance

OUTCOME_TYPES = ("auto", "binary", "quantitative")


class PhenotypeFile(NamedTuple):
    """A table of phenotypes with how to read it, which lets every command pass both on as one argument."""

    path: str
    outcome_type: str
    covariate_names: tuple[str, ...]
    categorical: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    values: np.ndarray  # float64 [people], NaN where missing; 0 or 1 when binary
    binary: bool


@dataclass(frozen=True, eq=False)
class Traits:
    """Rows are in the order of the genotypes. Covariates are complete: a person who lacks one has no outcome."""

    outcomes: tuple[Outcome, ...]
    covariates: np.ndarray  # float64 [people, covariates], without an intercept
    covariate_names: tuple[str, ...] = ()
    all_affected: bool = False  # everyone is a case; there is then no outcome
    provenance: Provenance = field(default_factory=Provenance)

    @classmethod
    def none(cls, n_people: int, all_affected: bool = False) -> Traits:
        return cls((), np.zeros((n_people, 0)), (), all_affected)

    def take_people(self, index: np.ndarray) -> Traits:
        outcomes = tuple(replace(outcome, values=outcome.values[index]) for outcome in self.outcomes)
        return replace(self, outcomes=outcomes, covariates=self.covariates[index])
