"""What is known of the ancestry-specific allele frequencies before the study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxmix.data.markers import Loci

MAX_POPULATIONS = 12

# What Jeffreys' prior, Dirichlet(1/2, ..., 1/2), adds to the count of each allele.
JEFFREYS_COUNT = 0.5

# What a reference's counts are taken to say of the ancestors' frequencies.
REFERENCE_MODELS = ("dispersion", "prior", "fixed")
DEFAULT_REFERENCE_MODEL = "dispersion"

FreqKind = Literal["fixed", "prior", "historic", "unknown"]

KIND_IN_WORDS: dict[FreqKind, str] = {
    "fixed": "fixed",
    "prior": "Dirichlet prior",
    "historic": "dispersion model",
    "unknown": "unknown, to be estimated",
}


def numbered_populations(count: int) -> tuple[str, ...]:
    return tuple(f"Pop{k + 1}" for k in range(count))


@dataclass(frozen=True, eq=False)
class FreqPrior:
    """What is known of each ancestry's allele frequencies before the study.

    Attributes:
        kind: what ``values`` holds. "fixed": frequencies that are taken as known. "prior":
            Dirichlet parameters. "historic": the allele counts of unadmixed panels, from which the
            ancestors may have drifted (the dispersion model). "unknown": the Dirichlet parameters
            of Jeffreys' prior, for populations whose labels are arbitrary.
        populations: the names of the ancestries.
        values: float64 [states, populations], with a row for each state of each locus. Locus j
            has the rows ``loci.offsets[j]:loci.offsets[j + 1]``.
        eta_prior: float64 [populations, 2], the shape and rate of a Gamma prior on each
            dispersion parameter, for "historic". None leaves the model's default.
    """

    kind: FreqKind
    populations: tuple[str, ...]
    values: np.ndarray
    eta_prior: np.ndarray | None = None

    def __repr__(self) -> str:
        populations = ", ".join(self.populations)
        return f"<FreqPrior: {self.kind}, for {len(self.values):,} states in {populations}>"

    @classmethod
    def unknown(cls, n_populations: int, loci: Loci) -> FreqPrior:
        """Jeffreys' prior, for populations Pop1, Pop2, ..."""
        values = np.full((int(loci.n_states.sum()), n_populations), JEFFREYS_COUNT)
        return cls("unknown", numbered_populations(n_populations), values)

    def mean(self, loci: Loci) -> np.ndarray:
        """Expected frequencies, shaped like ``values``."""
        values = self.values + JEFFREYS_COUNT if self.kind == "historic" else self.values
        return values / np.repeat(loci.sum_over_states(values), loci.n_states, axis=0)
