"""People's calls at markers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Provenance

MISSING = -1
HAPLOID = -2
UNKNOWN_SEX, MALE, FEMALE = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Genotypes:
    """``calls[person, marker, copy]`` indexes ``markers.alleles[marker]``.

    A missing call is ``MISSING`` in every copy. Where a person has one copy (a male on the X, or haploid data) the
    second is ``HAPLOID``, for every marker of that chromosome, called or not.
    """

    ids: np.ndarray  # str, unique
    markers: Markers
    calls: np.ndarray  # int8 [people, markers, 2]
    sex: np.ndarray  # int8: UNKNOWN_SEX, MALE or FEMALE
    phased: bool = False  # copy 0 and copy 1 are each one gamete along a chromosome
    provenance: Provenance = field(default_factory=Provenance)

    def __len__(self) -> int:
        return len(self.ids)

    def take_people(self, index: np.ndarray) -> Genotypes:
        return replace(self, ids=self.ids[index], calls=self.calls[index], sex=self.sex[index])

    def take_markers(self, index: np.ndarray) -> Genotypes:
        return replace(self, markers=self.markers.take(index), calls=self.calls[:, index])

    def copies(self, allele: int = 1) -> np.ndarray:
        """Copies of one allele as int8 [people, markers], ``MISSING`` where there is no call."""
        count = (self.calls == allele).sum(axis=2, dtype=np.int8)
        return np.where(self.calls[:, :, 0] == MISSING, np.int8(MISSING), count)
