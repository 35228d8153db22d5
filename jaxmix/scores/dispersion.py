"""The predictive check of Hoggart et al. (2004) for allele frequencies that have drifted from their reference.

The discrepancy is minus the log multinomial probability of the allele counts on the gametes of one ancestry.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import gammaln

from jaxmix.data import Study
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import predictive
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes, cross, one_hot
from jaxmix.scores.shared_draw import SharingTest, by_batch, named, share
from jaxmix.scores.units import Unit, batched, locus_units, placed

_MOST_CLASSES = 32


def _units(study: Study) -> list[Unit]:
    return locus_units(study, study.freqs.mean(study.loci).max(1), _MOST_CLASSES, rare=-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DispersionCheck(SharingTest):
    batches: tuple[Batch, ...]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> DispersionCheck | str:
        if study.freqs.kind == "unknown":
            return "it compares the study with reference allele frequencies, and there are none; give --prior-freqs"
        return cls(Batch.all_of(_units(study), study, data))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        noise, k = Noise(key), data.n_populations

        def counts(g: Gametes) -> Array:
            """The gametes in each class or a later one: [observed and replicated, classes, populations]."""
            beyond, by_ancestry = jnp.cumsum(g.freqs[::-1], axis=0)[::-1], one_hot(g.ancestry, 0, k)
            uniform = noise.uniform(g.label.shape, g.locus).astype(jnp.float32)
            seen = g.label >= jnp.arange(len(beyond), dtype=jnp.int32)[:, None, None]
            again = uniform < g._replace(freqs=beyond / beyond[0]).expected()
            return jnp.stack([cross(x.astype(jnp.float32), by_ancestry) for x in (seen, again)])

        by_locus = []
        for batch in self.batches:
            later = jnp.moveaxis(drawn.map(counts, batch), 1, 0).astype(float)
            n, log_p = (
                -jnp.diff(later, axis=2, append=0),
                jnp.log(jnp.maximum(batch.freqs(values), 1e-37).astype(float)),
            )
            by_locus.append((gammaln(n + 1) - n * log_p).sum(2) - gammaln(later[:, :, 0] + 1))
        observed, replicated = jnp.concatenate(by_locus, axis=1).sum(1)
        sums = {**by_batch([predictive.comparison(*own) for own in by_locus]).sums}
        sums |= named("all", predictive.comparison(observed, replicated))
        return Observation(sums, {"observed": observed, "replicated": replicated})

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        names, pieces = list(study.populations), []
        for i, units in enumerate(batched(_units(study))):
            where = {"locus": np.repeat([unit.locus for unit in units], len(names)), "population": names * len(units)}
            pieces.append(pd.DataFrame(where).join(predictive.check_columns(share(recorded, i))))
        summary = predictive.check_columns(share(recorded, "all")).assign(locus="all", population=names)
        warnings = []
        if len(bad := summary[predictive.fired(summary.p, recorded)]):
            which = ", ".join(f"{row.population} (p {row.p:.2g})" for row in bad.itertuples())
            mend = "look for wrongly coded alleles" if study.freqs.kind == "historic" else "use --historic-freqs"
            warnings.append(
                f"the dispersion check fires: the frequencies given do not fit the study's ancestors in {which}, "
                f"which can make false affected-only peaks; {mend}, and see dispersion_check.tsv"
            )
        table = pd.concat([placed(study, pieces), summary], ignore_index=True)
        groups = predictive.check_groups("dispersion", recorded, "population", names)
        return Findings({"dispersion_check": table}, groups, warnings=warnings)
