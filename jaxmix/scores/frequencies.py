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
from jaxmix.hmm.sampling import pick
from jaxmix.hmm.tiles import MIN_ADMIXTURE, jump_probability
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Pair, SharingTest, by_batch, cross, one_hot, share
from jaxmix.scores.units import RARE, Unit, batched, class_rows, locus_units, placed, width_of

_MOST_CLASSES, _LEAST_PROBABILITY = 16, 1e-6


def _units(study: Study) -> list[Unit]:
    return locus_units(study, study.freqs.values.max(1), _MOST_CLASSES)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MisspecifiedFreqs(SharingTest):
    batches: tuple[Batch, ...]
    morgans: Array  # from the locus before, halved on the X; with one more entry for the end

    @classmethod
    def of(cls, study: Study, data: ModelData) -> MisspecifiedFreqs | str:
        if study.freqs.kind != "fixed":
            return "it needs fixed allele frequencies; give --fixed-freqs, or use the dispersion check"
        morgans = np.append(study.loci.morgans / (1 + study.loci.is_x), np.inf)
        return cls(Batch.all_of(_units(study), study, data), data.whole(morgans.astype(np.float32)))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        k, tau = data.n_populations, jnp.asarray(values.parameters.tau, jnp.float32)

        def on_unit(pair: Pair) -> tuple[Array, Array]:
            j, scores, squares = pair[0].locus, [], []
            flanks = drawn.at(jnp.maximum(j - 1, 0)), drawn.at(jnp.minimum(j + 1, len(drawn.slot) - 1))
            for g, (gamete, (before, _), (after, _)) in enumerate(zip(pair, *flanks, strict=True)):
                into, out = (jump_probability(tau[:, -g] if tau.ndim else tau, self.morgans[j + i]) for i in range(2))
                theta = jnp.maximum(gamete.admixture, MIN_ADMIXTURE)
                pi = (1 - into) * one_hot(before, 0, k) + into * theta
                pi *= (1 - out) * one_hot(after, 0, k) + out * pick(after, theta)
                pi /= sum(pi)
                q = gamete.mixed(pi)
                inverse = gamete.called / jnp.maximum(q, _LEAST_PROBABILITY)
                scores.append(cross(pi, (gamete.carries() - q) * inverse))
                squares.append(cross((pi[:, None] * pi).reshape(k * k, -1), inverse))
            return scores[0] + scores[1], squares[0] + squares[1]

        sums = []
        for batch in self.batches:
            score, square = (x.astype(float) for x in drawn.map(on_unit, batch))
            # This is the information only along changes that keep each population's total at 1, as those tested do.
            size = k * batch.width
            information = (square.reshape(-1, k, 1, k, batch.width) * np.eye(batch.width)[:, None]).reshape(
                -1, size, size
            )
            sums.append(moments.score_sums(score.reshape(-1, size), information, information))
        return by_batch(sums)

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
