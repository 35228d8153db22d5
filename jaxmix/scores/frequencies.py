"""The score test for a misspecified fixed allele frequency (McKeigue et al. 2000).

It is on the scale of the frequency. Given its ancestry at the two flanking loci, a gamete has
ancestry k with probability pi_k, and so allele s with probability q_s = sum_k pi_k p_ks. Its score
for p_ks is pi_k [allele s] / q_s, with information pi_k pi_l / q_s. Summing the locus's own
ancestry out in this way leaves little Monte Carlo error, even between unlinked markers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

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
from jaxmix.scores.gametes import Batch, Drawn, Gametes, inner_products
from jaxmix.scores.shared_draw import SharingTest, by_batch, recorded_under
from jaxmix.scores.units import RARE, Unit, batched, class_rows, in_map_order, locus_units, width_of

_MOST_CLASSES = 16
_LEAST_PROBABILITY = 1e-6  # of an allele, where it divides
_TRACE_FREQ = 1e-12  # puts a real class of frequency zero above those that only pad a batch


def _units(study: Study) -> list[Unit]:
    return locus_units(study, study.freqs.values.max(1), _MOST_CLASSES)


def _unit_sums(drawn: Drawn, gametes: Gametes) -> dict[str, Array]:
    """The ``score_sums`` of one locus, whose parameters are [populations, classes] flattened."""
    width, n_populations = gametes.freqs.shape
    size = n_populations * width
    pi = drawn.given_flanks(gametes)  # [populations, 2, people]
    q = gametes.mixed(pi)  # [classes, 2, people]
    inverse_q = gametes.called / jnp.maximum(q, _LEAST_PROBABILITY)

    # score[k, s] = sum over gametes of pi_k ([allele s] - q_s) / q_s
    score = inner_products(pi, (gametes.carries() - q) * inverse_q)

    # information[k, s, l, t] = [s = t] times the sum of pi_k pi_l / q_s. That holds only along
    # changes that keep each population's total at 1, as those tested do.
    by_class = inner_products(pi, (pi[:, None] * inverse_q).reshape(size, -1))
    by_class = by_class.reshape(n_populations, 1, n_populations, width)
    information = (by_class * np.eye(width)[:, None]).reshape(size, size)
    return moments.score_sums(score.ravel(), information, information)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MisspecifiedFreqs(SharingTest):
    batches: tuple[Batch, ...]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> MisspecifiedFreqs | str:
        if study.freqs.kind != "fixed":
            return (
                "it needs fixed allele frequencies; give --fixed-freqs, or use the dispersion check"
            )
        return cls(Batch.all_of(_units(study), study, data))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        return by_batch([drawn.map(partial(_unit_sums, drawn), batch) for batch in self.batches])

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = [
            _batch_rows(study, units, recorded_under(recorded, batch))
            for batch, units in enumerate(batched(_units(study)))
        ]
        return Findings({"misspecified_freqs": in_map_order(study, pieces)})


def _batch_rows(study: Study, units: list[Unit], recorded: Recorded) -> pd.DataFrame:
    """A row for each locus, population and class, with the test of each of the three."""
    freqs = _given_freqs(study, units)
    n_units, n_populations, width = freqs.shape
    n_classes = np.array([len(unit.classes) for unit in units])
    real = np.arange(width) < n_classes[:, None, None]  # [units, 1, width]: not padding
    against_rest = _against_the_rest(freqs, real)
    against_commonest, free = _against_the_commonest(freqs, real)

    # The contrasts of every population, as the blocks of one matrix for the locus.
    block_diagonal = np.einsum("nkst,kl->nkslt", against_commonest, np.eye(n_populations))
    block_diagonal = block_diagonal.reshape(n_units, -1, n_populations * width)

    def class_tests(means: moments.Means) -> moments.Score:
        score = _within_populations(means, freqs.shape)
        return contrasts.singly(contrasts.transformed(score, against_rest))

    def population_tests(means: moments.Means) -> moments.Score:
        return contrasts.transformed(_within_populations(means, freqs.shape), against_commonest)

    def locus_tests(means: moments.Means) -> moments.Score:
        return contrasts.transformed(moments.vector_score(means), block_diagonal)

    by_locus = contrasts.joint_columns(recorded, locus_tests, free.reshape(n_units, -1))
    by_population = contrasts.joint_columns(recorded, population_tests, free)
    tests = [
        moments.z_columns(recorded, class_tests),
        contrasts.repeated(by_population, width),
        contrasts.repeated(by_locus.add_prefix("locus_"), n_populations * width),
    ]

    # Each unit's rows, once for each population.
    rows = np.arange(n_units * width).reshape(n_units, width).repeat(n_populations, axis=0)
    table = class_rows(units).iloc[rows.ravel()].reset_index(drop=True)
    table = table.drop(columns="marker").assign(frequency=freqs.ravel())
    table.insert(1, "population", np.tile(np.repeat(study.populations, width), n_units))
    return table.join(tests).dropna(subset="allele")


def _given_freqs(study: Study, units: list[Unit]) -> np.ndarray:
    """The fixed frequency of each class: [units, populations, width]."""
    offsets = study.loci.offsets
    freqs = np.zeros((len(units), len(study.populations), width_of(units)))
    for unit_freqs, unit in zip(freqs, units, strict=True):
        by_state = study.freqs.values[offsets[unit.locus] : offsets[unit.locus + 1]]
        np.add.at(unit_freqs.T, unit.label, by_state)
    return freqs


def _against_the_rest(freqs: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Contrasts [units, populations, width, width]: a class gains what the rest lose, pro rata."""
    identity = np.eye(freqs.shape[-1])
    in_some_population = freqs.any(1, keepdims=True)
    losers = (freqs + _TRACE_FREQ * real * in_some_population)[:, :, None] * (1 - identity)
    return identity - losers / np.maximum(losers.sum(-1, keepdims=True), 1e-300)


def _against_the_commonest(freqs: np.ndarray, real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Contrasts [units, populations, width - 1, width]: a class gains what the commonest loses.

    Also marks those that a joint test covers: the next commonest, and any other that is not rare.
    """
    width = freqs.shape[-1]
    identity = np.eye(width)
    order = np.argsort(-(freqs + _TRACE_FREQ * real), axis=-1, kind="stable")
    commonest = order[..., :1]
    others = order[..., 1:]
    free = (np.take_along_axis(freqs, others, -1) > RARE) | (np.arange(width - 1) == 0)
    return identity[others] - identity[commonest], free & real[..., 1:]


def _within_populations(means: moments.Means, shape: tuple[int, ...]) -> moments.Score:
    """Each population's score vector, with the other populations' frequencies taken as right."""
    _, n_populations, width = shape
    score = moments.vector_score(means)

    def diagonal_blocks(information: np.ndarray) -> np.ndarray:
        return np.einsum("nkskt->nkst", information.reshape(*shape, n_populations, width))

    return moments.Score(
        score.score.reshape(shape),
        diagonal_blocks(score.complete_info),
        diagonal_blocks(score.observed_info),
    )
