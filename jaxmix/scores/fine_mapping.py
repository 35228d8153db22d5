"""Association with each allele given locus ancestry too, which removes the long-range signal of admixture."""

from dataclasses import dataclass
from typing import Self

import jax

from jaxmix.data import Study
from jaxmix.models.data import ModelData
from jaxmix.scores.association import Association
from jaxmix.scores.units import marker_units


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicGivenAncestry(Association):
    table = "allelic_given_ancestry"
    given_ancestry = True
    units = staticmethod(marker_units)

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        return super().of(study, data) if data.n_populations > 1 else "it needs two populations or more; use allelic"
