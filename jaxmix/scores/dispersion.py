"""The predictive check of Hoggart et al. (2004) for frequencies that drifted from their reference.

The discrepancy is minus the log multinomial probability of the allele counts on the gametes of one
ancestry.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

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
from jaxmix.scores.gametes import Batch, Drawn, Gametes, inner_products, one_hot
from jaxmix.scores.shared_draw import SharingTest, by_batch, prefixed, recorded_under
from jaxmix.scores.units import Unit, batched, in_map_order, locus_units

_MOST_CLASSES = 32
_LEAST_FREQ = 1e-37  # near the least normal float32; keeps the logarithm finite


def _units(study: Study) -> list[Unit]:
    highest_freqs = study.freqs.mean(study.loci).max(1)
    return locus_units(study, highest_freqs, _MOST_CLASSES, rare=-1)  # no state counts as rare


def _tail_counts(noise: Noise, gametes: Gametes) -> Array:
    """How many gametes of each ancestry are in each class or a later one.

    The shape is [observed and replicated, classes, populations].
    """
    n_classes, n_populations = gametes.freqs.shape
    tail_freqs = jnp.cumsum(gametes.freqs[::-1], axis=0)[::-1]
    by_ancestry = one_hot(gametes.ancestry, 0, n_populations)
    uniform = noise.uniform(gametes.label.shape, gametes.locus).astype(jnp.float32)
    observed = gametes.label >= jnp.arange(n_classes, dtype=jnp.int32)[:, None, None]

    # By inversion, a new class is s or later when uniform < P(class >= s | ancestry).
    replicated = uniform < gametes._replace(freqs=tail_freqs / tail_freqs[0]).expected()
    counts = [inner_products(x.astype(jnp.float32), by_ancestry) for x in (observed, replicated)]
    return jnp.stack(counts)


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
        count_tails = partial(_tail_counts, Noise(key))
        discrepancies = []  # for each batch, [observed and replicated, loci, populations]
        for batch in self.batches:
            tails = jnp.moveaxis(drawn.map(count_tails, batch), 1, 0).astype(float)
            counts = -jnp.diff(tails, axis=2, append=0)  # [2, loci, classes, populations]
            log_freqs = jnp.log(jnp.maximum(batch.freqs(values), _LEAST_FREQ).astype(float))

            # -log P(n | p) = sum over classes of (log n_s! - n_s log p_s), less log (sum n_s)!.
            by_class = gammaln(counts + 1) - counts * log_freqs
            discrepancies.append(by_class.sum(2) - gammaln(tails[:, :, 0] + 1))

        observed, replicated = jnp.concatenate(discrepancies, axis=1).sum(1)
        by_locus = by_batch([predictive.comparison(*pair) for pair in discrepancies]).sums
        overall = predictive.observation(observed, replicated)
        return Observation({**by_locus, **prefixed("all", overall.sums)}, overall.trace)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        populations = list(study.populations)
        pieces = []
        for batch, units in enumerate(batched(_units(study))):
            loci = np.repeat([unit.locus for unit in units], len(populations))
            rows = pd.DataFrame({"locus": loci, "population": populations * len(units)})
            pieces.append(rows.join(predictive.check_columns(recorded_under(recorded, batch))))

        summary = predictive.check_columns(recorded_under(recorded, "all"))
        summary = summary.assign(locus="all", population=populations)
        table = pd.concat([in_map_order(study, pieces), summary], ignore_index=True)
        groups = predictive.check_groups("dispersion", recorded, "population", populations)
        misfits = summary[predictive.fired(summary.p, recorded)]
        warnings = [_warning(study, misfits)] if len(misfits) else []
        return Findings({"dispersion_check": table}, groups, warnings=warnings)


def _warning(study: Study, misfits: pd.DataFrame) -> str:
    populations = ", ".join(f"{row.population} (p {row.p:.2g})" for row in misfits.itertuples())
    allows_drift = study.freqs.kind == "historic"
    advice = "look for wrongly coded alleles" if allows_drift else "use --historic-freqs"
    return (
        "the dispersion check fires: the frequencies given do not fit the study's ancestors in "
        f"{populations}, which can make false affected-only peaks; {advice}, and see "
        "dispersion_check.tsv"
    )
