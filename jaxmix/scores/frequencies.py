"""The score test for a misspecified fixed allele frequency (McKeigue et al. 2000), on the scale of the frequency.

Given its ancestry at the two flanking loci, a gamete has ancestry k with probability pi_k, and so allele s with
probability q_s = sum_k pi_k p_ks. Its score for p_ks is pi_k [allele s] / q_s, with information pi_k pi_l / q_s.
Summing the locus's own ancestry out in this way leaves little Monte Carlo error, even between unlinked markers.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes, cross
from jaxmix.scores.shared_draw import SharingTest, by_batch, share
from jaxmix.scores.units import RARE, Unit, batched, class_rows, locus_units, placed, width_of

_MOST_CLASSES, _LEAST_PROBABILITY = 16, 1e-6


def _units(study: Study) -> list[Unit]:
    return locus_units(study, study.freqs.values.max(1), _MOST_CLASSES)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MisspecifiedFreqs(SharingTest):
    batches: tuple[Batch, ...]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> MisspecifiedFreqs | str:
        if study.freqs.kind != "fixed":
            return "it needs fixed allele frequencies; give --fixed-freqs, or use the dispersion check"
        return cls(Batch.all_of(_units(study), study, data))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        def on_unit(g: Gametes) -> dict[str, Array]:
            (width, k), pi = g.freqs.shape, drawn.given_flanks(g)
            q = g.mixed(pi)
            inverse = g.called / jnp.maximum(q, _LEAST_PROBABILITY)
            score = cross(pi, (g.carries() - q) * inverse)
            # This is the information only along changes that keep each population's total at 1, as those tested do.
            square = cross(pi, (pi[:, None] * inverse).reshape(k * width, -1))
            information = (square.reshape(k, 1, k, width) * np.eye(width)[:, None]).reshape(k * width, k * width)
            return moments.score_sums(score.ravel(), information, information)

        return by_batch([drawn.map(on_unit, batch) for batch in self.batches])

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = [_piece(study, units, share(recorded, i)) for i, units in enumerate(batched(_units(study)))]
        return Findings({"misspecified_freqs": placed(study, pieces)})


def _piece(study: Study, units: list[Unit], recorded: Recorded) -> pd.DataFrame:
    n, k, width, offsets = len(units), len(study.populations), width_of(units), study.loci.offsets
    p = np.zeros((n, k, width))
    for own, unit in zip(p, units, strict=True):
        np.add.at(own.T, unit.label, study.freqs.values[offsets[unit.locus] : offsets[unit.locus + 1]])
    real, one = np.arange(width) < np.array([len(unit.classes) for unit in units])[:, None, None], np.eye(width)

    # One class gains what the others lose in proportion; in the joint tests, what the commonest loses.
    rest = (p + 1e-12 * real * p.any(1, keepdims=True))[:, :, None] * (1 - one)
    alone = one - rest / np.maximum(rest.sum(-1, keepdims=True), 1e-300)
    order = np.argsort(-(p + 1e-12 * real), axis=-1, kind="stable")
    against = one[order[..., 1:]] - one[order[..., :1]]
    free = (np.take_along_axis(p, order[..., 1:], -1) > RARE) | (np.arange(width - 1) == 0)
    free &= real[..., 1:]

    def test(matrix: np.ndarray, means: moments.Means) -> moments.Score:
        """Within each population."""
        u, *informations = moments.vector_score(means)
        complete, observed = (np.einsum("nkskt->nkst", x.reshape(n, k, width, k, width)) for x in informations)
        return contrasts.transformed(moments.Score(u.reshape(n, k, width), complete, observed), matrix)

    together = np.einsum("nkst,kl->nkslt", against, np.eye(k)).reshape(n, k * (width - 1), k * width)
    by_locus = contrasts.joint_columns(
        recorded, lambda means: contrasts.transformed(moments.vector_score(means), together), free.reshape(n, -1)
    )
    table = class_rows(units).iloc[np.arange(n * width).reshape(n, width).repeat(k, 0).ravel()].reset_index(drop=True)
    table = table.drop(columns="marker").assign(frequency=p.ravel())
    table.insert(1, "population", np.tile(np.repeat(study.populations, width), n))
    columns = [
        moments.z_columns(recorded, lambda means: contrasts.singly(test(alone, means))),
        contrasts.repeated(contrasts.joint_columns(recorded, lambda means: test(against, means), free), width),
        contrasts.repeated(by_locus.add_prefix("locus_"), k * width),
    ]
    return table.join(columns).dropna(subset="allele")
