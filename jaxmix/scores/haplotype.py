"""Association of each outcome with the haplotypes of each compound locus, given admixture."""

from dataclasses import dataclass
from typing import Self

import jax

from jaxmix.data import Study
from jaxmix.inference.observers import Recorded
from jaxmix.models.data import ModelData
from jaxmix.scores.association import Association
from jaxmix.scores.base import Findings
from jaxmix.scores.units import Unit, locus_units, sample_freqs

_MOST_HAPLOTYPES = 32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HaplotypeAssociation(Association):
    table = "haplotype_association"

    @staticmethod
    def units(study: Study) -> list[Unit]:
        units = locus_units(study, sample_freqs(study.genotypes), _MOST_HAPLOTYPES)
        return [unit for unit in units if study.loci.n_markers[unit.locus] > 1]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        if study.loci.n_markers.max() == 1:
            return "it needs a compound locus (markers at a distance of 0 in the locus file)"
        return super().of(study, data)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        table = self.rows(study, recorded).drop(columns="marker")
        return Findings({self.table: table.rename(columns={"allele": "haplotype"})})
