"""Association of each outcome with each allele of each marker, given admixture."""

from dataclasses import dataclass

import jax

from jaxmix.scores.association import Association
from jaxmix.scores.units import marker_units


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicAssociation(Association):
    table = "allelic_association"
    units = staticmethod(marker_units)
