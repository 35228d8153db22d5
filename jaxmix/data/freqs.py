"""What is known of the ancestry-specific allele frequencies before the study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxmix.data.markers import Loci

MAX_POPULATIONS = 12

# What a reference's counts are taken to say of the ancestors' frequencies.
REFERENCE_MODELS = ("dispersion", "prior", "fixed")
DEFAULT_REFERENCE_MODEL = "dispersion"

FreqKind = Literal["fixed", "prior", "historic", "unknown"]


@dataclass(frozen=True, eq=False)
class FreqPrior:
    """A table with a row for each state of each locus (see ``Loci.offsets``) and a column for each population.

    ``values`` holds frequencies (``fixed``), Dirichlet parameters (``prior``, and ``unknown``, whose labels are
    arbitrary), or the allele counts of unadmixed panels (``historic``, the dispersion model).
    """

    kind: FreqKind
    populations: tuple[str, ...]
    values: np.ndarray  # float64 [states, populations]
    eta_prior: np.ndarray | None = None  # float64 [populations, 2]: Gamma shape and rate, for ``historic``

    @classmethod
    def unknown(cls, n_populations: int, loci: Loci) -> FreqPrior:
        """Jeffreys' prior, for populations Pop1, Pop2, ..."""
        names = tuple(f"Pop{k + 1}" for k in range(n_populations))
        return cls("unknown", names, np.full((int(loci.n_states.sum()), n_populations), 0.5))

    def mean(self, loci: Loci) -> np.ndarray:
        """Expected frequencies, shaped like ``values``."""
        values = self.values + 0.5 if self.kind == "historic" else self.values
        return values / np.repeat(np.add.reduceat(values, loci.offsets[:-1]), loci.n_states, axis=0)
