"""The predictive check for stratification that the model's populations leave unexplained (Hoggart et al. 2003).

Given admixture, unlinked markers are independent. The discrepancy is the share of the first principal component in the
variance of their residuals.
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

_MOST_MARKERS, _LEAST_CALLED = 100, 0.9


def _chosen(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """A marker on each chromosome, and its allele: the one nearest a frequency of 1/2, well called if any is."""
    units, genotypes = marker_units(study), study.genotypes
    allele = np.array([np.abs(unit.freq - 0.5).argmin() for unit in units])
    freq = np.array([unit.freq[a] for unit, a in zip(units, allele, strict=True)])
    called = (genotypes.calls[..., 0] >= 0).mean(0)
    order = np.lexsort((-freq * (1 - freq), -np.minimum(called, _LEAST_CALLED)))
    order = order[[units[m].varies for m in order]]
    first = np.sort(np.unique(genotypes.markers.chrom[order], return_index=True)[1])
    markers = np.sort(order[first[:_MOST_MARKERS]])
    return markers, allele[markers]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StratificationCheck(SharingTest):
    batch: Batch  # class 1 is the allele
    copies: Array  # [people, markers]
    called: Array  # [people, markers, 2]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> StratificationCheck | str:
        (markers, alleles), units = _chosen(study), marker_units(study)
        if len(markers) < 2:
            return "it needs markers on two chromosomes or more"
        chosen = [units[m]._replace(label=units[m].label == a) for m, a in zip(markers, alleles, strict=True)]
        calls = study.genotypes.calls[:, markers]
        copies = (calls == alleles[:, None]).sum(2, dtype=np.int8)
        return cls(Batch.of(chosen, study, data, 2), data.by_person(copies), data.by_person(calls >= 0))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        by_kind = jnp.einsum("mk,ckgp->cpmg", self.batch.freqs(values)[:, 1], drawn.admixture)
        chance = jnp.where(drawn.is_x[self.batch.locus, None], by_kind[1], by_kind[0]) * self.called
        again = (Noise(key).uniform(chance.shape) < chance).astype(jnp.float32)
        copies = jnp.stack([self.copies.astype(jnp.float32), again[..., 0] + again[..., 1]])
        residuals = copies - chance[..., 0] - chance[..., 1]
        variances = jnp.linalg.eigvalsh((residuals.swapaxes(1, 2) @ residuals).astype(float))
        observed, replicated = variances[:, -1:] / variances.sum(1, keepdims=True)
        return Observation(
            predictive.comparison(observed, replicated), {"observed": observed, "replicated": replicated}
        )

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        names = study.genotypes.markers.names[_chosen(study)[0]]
        table = predictive.check_columns(recorded).assign(n_markers=len(names), markers=",".join(names))
        warnings = []
        if predictive.fired(table.p, recorded).any():
            warnings.append(
                f"the stratification check fires (p {table.p[0]:.2g}): unlinked markers are correlated beyond what "
                f"{len(study.populations)} population(s) explain, so associations may be confounded; add a population, "
                "or check the allele frequencies"
            )
        groups = predictive.check_groups("stratification", recorded, "component", ["first"])
        return Findings({"stratification_check": table}, groups, warnings=warnings)
