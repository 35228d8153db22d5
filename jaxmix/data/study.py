"""Everything a fit needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import arrays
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

    @classmethod
    def from_arrays(
        cls,
        genotypes: ArrayLike,
        *,
        chrom: ArrayLike,
        cm: ArrayLike,
        prior_freqs: ArrayLike | None = None,
        fixed_freqs: ArrayLike | None = None,
        historic_freqs: ArrayLike | None = None,
        eta_priors: ArrayLike | None = None,
        populations: int | Sequence[str] | None = None,
        outcome: ArrayLike | Mapping[str, ArrayLike] | None = None,
        covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
        all_affected: bool = False,
        ids: ArrayLike | None = None,
        sex: ArrayLike | None = None,
        marker_names: ArrayLike | None = None,
        n_alleles: ArrayLike | None = None,
        joined: ArrayLike | None = None,
        bp: ArrayLike | None = None,
        phased: bool = False,
    ) -> Study:
        """A checked study from arrays, which are copied.

        Args:
            genotypes: copies of allele 1, [people, markers]; or alleles from 0, [people, markers, 2], with -2 as the
                second of a haploid call. A missing call is -1 or NaN.
            chrom, cm: each marker's chromosome ("X" for the X) and position, in order along each chromosome.
            prior_freqs, fixed_freqs, historic_freqs: at most one of Dirichlet parameters, frequencies and panel
                counts, as [markers, populations, alleles] or with a row for each state of each locus,
                [states, populations]. ``fixed_freqs`` may also be allele 1's frequency, [markers, populations].
            eta_priors: Gamma shape and rate for each population, with ``historic_freqs``.
            populations: their names; or, with no frequencies, their number.
            outcome, covariates: arrays with a row a person, or mappings (or data frames) from name to column.
                NaN is missing. An outcome of 0s and 1s is binary.
            sex: 1 male, 2 female, 0 unknown.
            joined: True where a marker is in one compound locus with the previous marker.
        """
        called = arrays.genotypes_from_arrays(
            genotypes, chrom, cm, ids, sex, marker_names, n_alleles, joined, bp, phased
        )
        freqs = arrays.freqs_from_arrays(called, prior_freqs, fixed_freqs, historic_freqs, eta_priors, populations)
        traits = arrays.traits_from_arrays(called.ids, outcome, covariates, all_affected)
        return cls(arrays.judged(called, freqs), freqs, traits)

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
