"""The score test for too many or too few homozygotes at each marker, given the ancestry of the two gametes.

The score for the log odds of being homozygous, less its projection on the allele counts, is the inner product of the
two gametes' centred allele indicators. With that projection a wrong allele frequency does not pass for inbreeding.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import pandas as pd
from jax import Array

from jaxmix.data import HAPLOID, Study
from jaxmix.hmm.states import add
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import moments
from jaxmix.scores.base import Findings
from jaxmix.scores.contrasts import singly
from jaxmix.scores.gametes import Batch, Drawn, Gametes
from jaxmix.scores.shared_draw import SharingTest, by_batch, share
from jaxmix.scores.units import batched, marker_units, placed


def _on_unit(g: Gametes) -> dict[str, Array]:
    snp = int(len(g.freqs) == 2)  # its two alleles contribute alike
    (x, y), (p, q) = g.carries(snp).swapaxes(0, 1), g.expected(snp).swapaxes(0, 1)
    score = (1 + snp) * ((x - p) * (y - q)).sum()
    variance = 4 * (p * (1 - p) * q * (1 - q))[0] if snp else add(p * q * (1 - p - q)) + add(p * q) ** 2
    information = variance.sum().reshape(1, 1)
    return moments.score_sums(score[None], information, information)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HardyWeinberg(SharingTest):
    batches: tuple[Batch, ...]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> HardyWeinberg | str:
        if (study.genotypes.calls[..., 1] == HAPLOID).all():
            return "it needs diploid calls"
        return cls(Batch.all_of(marker_units(study), study, data))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        return by_batch([drawn.map(_on_unit, batch) for batch in self.batches])

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = []
        for i, units in enumerate(batched(marker_units(study))):
            test = moments.z_columns(share(recorded, i), lambda means: singly(moments.vector_score(means)))
            test.loc[[not unit.varies for unit in units], ["z", "p", "z_mcse"]] = float("nan")
            pieces.append(
                pd.DataFrame([(unit.locus, unit.name) for unit in units], columns=["locus", "marker"]).join(test)
            )
        return Findings({"hardy_weinberg": placed(study, pieces)})
