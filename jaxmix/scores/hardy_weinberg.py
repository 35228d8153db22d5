"""The score test for too many or too few homozygotes at a marker, given its gametes' ancestry.

The score for the log odds of being homozygous, less its projection on the allele counts, is the
inner product of the two gametes' centred allele indicators. With that projection a wrong allele
frequency does not pass for inbreeding.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import HAPLOID, Study
from jaxmix.hmm.states import add
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes
from jaxmix.scores.shared_draw import SharingTest, by_batch, recorded_under
from jaxmix.scores.units import batched, in_map_order, marker_units


def _unit_sums(gametes: Gametes) -> dict[str, Array]:
    """The ``score_sums`` of one marker."""
    # The two alleles of a SNP contribute alike, so one is counted twice.
    is_snp = len(gametes.freqs) == 2
    first_allele = 1 if is_snp else 0
    times_counted = 2 if is_snp else 1

    # x and y are the two gametes' allele indicators, with means p and q: [alleles, people].
    x, y = gametes.carries(first_allele).swapaxes(0, 1)
    p, q = gametes.expected(first_allele).swapaxes(0, 1)
    score = times_counted * ((x - p) * (y - q)).sum()

    # Under the null x and y are independent, so Var[(x - p)'(y - q)] = trace(Cov[x] Cov[y]).
    if is_snp:  # noqa: SIM108
        variance = 4 * (p * (1 - p) * q * (1 - q))[0]
    else:
        variance = add(p * q * (1 - p - q)) + add(p * q) ** 2
    information = variance.sum().reshape(1, 1)
    return moments.score_sums(score[None], information, information)


def _marker_tests(means: moments.Means) -> moments.Score:
    return contrasts.singly(moments.vector_score(means))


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
        return by_batch([drawn.map(_unit_sums, batch) for batch in self.batches])

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = []
        for batch, units in enumerate(batched(marker_units(study))):
            tests = moments.z_columns(recorded_under(recorded, batch), _marker_tests)
            tests.loc[[not unit.varies for unit in units], ["z", "p", "z_mcse"]] = np.nan
            markers = [(unit.locus, unit.name) for unit in units]
            pieces.append(pd.DataFrame(markers, columns=["locus", "marker"]).join(tests))
        return Findings({"hardy_weinberg": in_map_order(study, pieces)})
