"""The predictive check for stratification beyond the model's populations (Hoggart et al. 2003).

Given admixture, unlinked markers are independent. The discrepancy is the share of the first
principal component in the variance of their residuals.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.data import Study
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import predictive
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn
from jaxmix.scores.shared_draw import SharingTest
from jaxmix.scores.units import marker_units

_MOST_MARKERS = 100
_WELL_CALLED = 0.9  # above this call rate, markers are judged by their frequency alone


def _unlinked_markers(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """A marker on each chromosome, and an allele of each.

    It is the allele whose frequency is nearest 1/2, at a well called marker if there is one.
    """
    units = marker_units(study)
    allele = np.array([np.abs(unit.freq - 0.5).argmin() for unit in units])
    freq = np.array([unit.freq[a] for unit, a in zip(units, allele, strict=True)])
    call_rate = (study.genotypes.calls[..., 0] >= 0).mean(0)

    best_first = np.lexsort((-freq * (1 - freq), -np.minimum(call_rate, _WELL_CALLED)))
    best_first = best_first[[units[marker].varies for marker in best_first]]
    _, best_of_chromosome = np.unique(study.genotypes.markers.chrom[best_first], return_index=True)
    markers = np.sort(best_first[np.sort(best_of_chromosome)[:_MOST_MARKERS]])
    return markers, allele[markers]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StratificationCheck(SharingTest):
    batch: Batch  # class 1 is the chosen allele, and class 0 all the others
    copies: Array  # [people, markers]
    called: Array  # [people, markers, 2]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> StratificationCheck | str:
        markers, alleles = _unlinked_markers(study)
        if len(markers) < 2:
            return "it needs markers on two chromosomes or more"
        units = marker_units(study)
        two_class_units = [
            units[marker]._replace(label=units[marker].label == allele)
            for marker, allele in zip(markers, alleles, strict=True)
        ]
        calls = study.genotypes.calls[:, markers]
        copies = (calls == alleles[:, None]).sum(2, dtype=np.int8)
        return cls(
            batch=Batch.of(two_class_units, study, data, width=2),
            copies=data.by_person(copies),
            called=data.by_person(calls >= 0),
        )

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        # P(a gamete has the allele) = sum_k theta_k p_k, or 0 without a call: [people, markers, 2].
        allele_freqs = self.batch.freqs(values)[:, 1]
        if_autosomal, if_on_x = jnp.einsum("mk,ckgp->cpmg", allele_freqs, drawn.admixture)
        chance = jnp.where(drawn.is_x[self.batch.locus, None], if_on_x, if_autosomal) * self.called

        # From here the first axis is the data and their replicate.
        carries = (Noise(key).uniform(chance.shape) < chance).astype(jnp.float32)
        copies = jnp.stack([self.copies.astype(jnp.float32), carries[..., 0] + carries[..., 1]])
        residuals = copies - chance[..., 0] - chance[..., 1]
        variances = jnp.linalg.eigvalsh((residuals.swapaxes(1, 2) @ residuals).astype(float))
        observed, replicated = variances[:, -1:] / variances.sum(1, keepdims=True)
        return predictive.observation(observed, replicated)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        markers, _ = _unlinked_markers(study)
        names = study.genotypes.markers.names[markers]
        table = predictive.check_columns(recorded)
        table = table.assign(n_markers=len(names), markers=",".join(names))
        warnings = []
        if predictive.fired(table.p, recorded).any():
            warnings.append(
                f"the stratification check fires (p {table.p[0]:.2g}): unlinked markers are "
                f"correlated beyond what {len(study.populations)} population(s) explain, so "
                "associations may be confounded; add a population, or check the allele frequencies"
            )
        groups = predictive.check_groups("stratification", recorded, "component", ["first"])
        return Findings({"stratification_check": table}, groups, warnings=warnings)
