"""Everything a fit needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jaxmix.data.freqs import FreqPrior
from jaxmix.data.genotypes import Genotypes
from jaxmix.data.markers import Loci
from jaxmix.data.provenance import Provenance
from jaxmix.data.traits import Traits


@dataclass(frozen=True, eq=False)
class Study:
    """Genotypes, what is known of the allele frequencies, and traits."""

    genotypes: Genotypes
    freqs: FreqPrior
    traits: Traits

    @property
    def ids(self) -> np.ndarray:
        return self.genotypes.ids

    @property
    def loci(self) -> Loci:
        return self.genotypes.markers.loci

    @property
    def populations(self) -> tuple[str, ...]:
        return self.freqs.populations

    @property
    def provenance(self) -> Provenance:
        return self.genotypes.provenance + self.traits.provenance

    def take_people(self, index: np.ndarray) -> Study:
        return replace(self, genotypes=self.genotypes.take_people(index), traits=self.traits.take_people(index))
