"""The score test for linkage disequilibrium between neighbouring loci, beyond what ancestry gives.

The score for the log odds ratio of two alleles on a gamete is the product of their indicators,
each centred on its frequency in the gamete's ancestry. Without phase, half the product of a
person's two sums stands for it. That is its mean over phases when the two gametes share an
ancestry, and it spares the test the noise of sampling them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import (
    Batch,
    Drawn,
    Gametes,
    inner_products,
    multinomial_covariance,
    sum_gametes,
)
from jaxmix.scores.shared_draw import SharingTest, by_batch, recorded_under
from jaxmix.scores.units import (
    Unit,
    batch_indices,
    free_classes,
    in_map_order,
    locus_units,
    sample_freqs,
    width_of,
)

# A table of two loci's alleles is soon too sparse for a chi-square, so classes are pooled early.
_MOST_CLASSES = 4
_RARE = 0.05


class _Pairs(NamedTuple):
    """A batch of pairs of neighbouring loci."""

    left: list[Unit]
    right: list[Unit]
    width: int  # room for the classes of either side


def _neighbours(study: Study) -> list[_Pairs]:
    units = locus_units(study, sample_freqs(study.genotypes), _MOST_CLASSES, rare=_RARE)
    right_loci = np.flatnonzero(np.isfinite(study.loci.morgans))
    widths = [max(units[j - 1].width, units[j].width) for j in right_loci]
    batches = []
    for members in batch_indices(widths):
        left = [units[j - 1] for j in right_loci[members]]
        right = [units[j] for j in right_loci[members]]
        batches.append(_Pairs(left, right, width_of(left + right)))
    return batches


def _centred(gametes: Gametes) -> tuple[Array, Array]:
    """The centred indicators of all classes but the first, and their covariance, flattened.

    They are [classes, 2, people] and [classes^2, 2, people].
    """
    mean = gametes.expected(first=1)
    covariance = multinomial_covariance(mean)
    return gametes.carries(first=1) - mean, covariance.reshape(-1, *mean.shape[1:])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualLD(SharingTest):
    batches: tuple[tuple[Batch, Batch], ...]  # left and right
    phased: bool = static()

    @classmethod
    def of(cls, study: Study, data: ModelData) -> ResidualLD | str:
        if np.isinf(study.loci.morgans).all():
            return "it needs two loci on one chromosome"
        batches = tuple(
            (Batch.of(left, study, data, width), Batch.of(right, study, data, width))
            for left, right, width in _neighbours(study)
        )
        return cls(batches, study.genotypes.phased)

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        return by_batch([drawn.map(self._pair_sums, left, right) for left, right in self.batches])

    def _pair_sums(self, left: Gametes, right: Gametes) -> dict[str, Array]:
        """The ``score_sums`` of two loci, with a parameter for each pair of classes (s, t)."""
        x, x_covariance = _centred(left)
        y, y_covariance = _centred(right)
        if not self.phased:
            weight = 1 - left.called[1] / 2  # 1/2, or 1 for a haploid
            x = weight * sum_gametes(x)
            x_covariance = weight**2 * sum_gametes(x_covariance)
            y = sum_gametes(y)
            y_covariance = sum_gametes(y_covariance)

        # score[s, t] = sum x_s y_t. Under the null x and y are independent, so
        # information[(s, t), (s', t')] = sum Cov[x_s, x_s'] Cov[y_t, y_t'].
        n = len(left.freqs) - 1
        score = inner_products(x, y)
        information = inner_products(x_covariance, y_covariance)
        information = information.reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, n * n)
        return moments.score_sums(score.ravel(), information, information)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = []
        for batch, pairs in enumerate(_neighbours(study)):
            pieces.append(_batch_rows(study, pairs, recorded_under(recorded, batch)))
        return Findings({"residual_ld": in_map_order(study, pieces)})


def _batch_rows(study: Study, pairs: _Pairs, recorded: Recorded) -> pd.DataFrame:
    """A row for each pair of loci, with the test of one pair of alleles and the joint test."""
    left, right, width = pairs
    every_class = contrasts.with_first(width)
    every_pair = np.kron(every_class, every_class)  # [width^2, (width - 1)^2]

    shown_left = [_shown_class(unit) for unit in left]
    shown_right = [_shown_class(unit) for unit in right]
    shown_pair = np.ravel_multi_index([shown_left, shown_right], (width, width))
    single_contrast = every_pair[shown_pair, None]

    # No more than (width - 1)^2 pairs of classes are free. They are moved to the front.
    free_left = free_classes(left, width, _RARE)
    free_right = free_classes(right, width, _RARE)
    free = (free_left[:, :, None] & free_right[:, None]).reshape(len(left), -1)
    front = np.argsort(~free, axis=1, kind="stable")[:, : (width - 1) ** 2]
    free = np.take_along_axis(free, front, axis=1)
    joint_contrasts = every_pair[front]

    def single_test(means: moments.Means) -> moments.Score:
        return contrasts.singly(contrasts.transformed(moments.vector_score(means), single_contrast))

    def joint_test(means: moments.Means) -> moments.Score:
        return contrasts.transformed(moments.vector_score(means), joint_contrasts)

    loci = np.array([unit.locus for unit in left])
    table = pd.DataFrame(
        {
            "locus": loci,
            "next_locus": study.loci.names[loci + 1],
            "distance_cm": np.diff(study.loci.cm)[loci],
            "allele": [unit.classes[s] for unit, s in zip(left, shown_left, strict=True)],
            "next_allele": [unit.classes[s] for unit, s in zip(right, shown_right, strict=True)],
        }
    )
    table = table.join(moments.z_columns(recorded, single_test))
    table = table.join(contrasts.joint_columns(recorded, joint_test, free))
    untestable = [not (one.varies and other.varies) for one, other in zip(left, right, strict=True)]
    table.loc[untestable, ["z", "p", "z_mcse", "chi2", "chi2_p", "chi2_mcse"]] = np.nan
    return table


def _shown_class(unit: Unit) -> int:
    """The class of the single test: the last of two, as in the other tables; else the commonest."""
    if len(unit.freq) <= 2:
        return len(unit.freq) - 1
    return int(unit.freq.argmax())
