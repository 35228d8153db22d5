"""The score test for linkage disequilibrium between neighbouring loci that ancestry does not explain.

The score for the log odds ratio of two alleles on a gamete is the product of their indicators, each centred on its
frequency in the gamete's ancestry. Without phase, half the product of a person's two sums stands for it. That is its
mean over phases when the two gametes share an ancestry, and it spares the test the noise of sampling them.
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
from jaxmix.models.data import ModelData, static
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes, both, cross
from jaxmix.scores.shared_draw import SharingTest, by_batch, share
from jaxmix.scores.units import Unit, batches, free_classes, locus_units, placed, sample_freqs, width_of

# A table of two loci's alleles is soon too sparse for a chi-square.
_MOST_CLASSES, _RARE = 4, 0.05


def _neighbours(study: Study) -> list[tuple[list[Unit], list[Unit], int]]:
    """Batches of the loci on the left, those on the right, and their width."""
    units = locus_units(study, sample_freqs(study.genotypes), _MOST_CLASSES, _RARE)
    right = np.flatnonzero(np.isfinite(study.loci.morgans))
    groups = [right[own] for own in batches([max(units[j - 1].width, units[j].width) for j in right])]
    sides = [([units[j - 1] for j in own], [units[j] for j in own]) for own in groups]
    return [(left, right, width_of(left + right)) for left, right in sides]


def _centred(g: Gametes) -> tuple[Array, Array]:
    """The indicators of every class but the first, centred, and their covariance [classes^2, 2, people]."""
    p = g.expected(1)
    covariance = p[:, None] * (jnp.eye(len(p), dtype=p.dtype)[..., None, None] - p)
    return g.carries(1) - p, covariance.reshape(-1, *p.shape[1:])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualLD(SharingTest):
    batches: tuple[tuple[Batch, ...], ...]  # left and right
    phased: bool = static()

    @classmethod
    def of(cls, study: Study, data: ModelData) -> ResidualLD | str:
        if np.isinf(study.loci.morgans).all():
            return "it needs two loci on one chromosome"
        sides = (tuple(Batch.of(side, study, data, width) for side in pair) for *pair, width in _neighbours(study))
        return cls(tuple(sides), study.genotypes.phased)

    def _on_pair(self, left: Gametes, right: Gametes) -> dict[str, Array]:
        n, (u, u_variance), (v, v_variance) = len(left.freqs) - 1, _centred(left), _centred(right)
        if not self.phased:
            weight = 1 - left.called[1] / 2
            u, u_variance, v, v_variance = weight * both(u), weight**2 * both(u_variance), both(v), both(v_variance)
        score, information = cross(u, v), cross(u_variance, v_variance)
        information = information.reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, n * n)
        return moments.score_sums(score.ravel(), information, information)

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        return by_batch([drawn.map(self._on_pair, *sides) for sides in self.batches])

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        pieces = [_piece(study, share(recorded, i), *batch) for i, batch in enumerate(_neighbours(study))]
        return Findings({"residual_ld": placed(study, pieces)})


def _piece(study: Study, recorded: Recorded, left: list[Unit], right: list[Unit], width: int) -> pd.DataFrame:
    every_pair = np.kron(*[contrasts.with_first(width)] * 2)
    one, two = (free_classes(side, width, _RARE) for side in (left, right))
    # The single score is for each locus's last allele if it has two, as in the other tables; else for its commonest.
    shown = [[len(u.freq) - 1 if len(u.freq) <= 2 else int(u.freq.argmax()) for u in side] for side in (left, right)]
    chosen = every_pair[np.ravel_multi_index(shown, (width, width)), None]
    free = (one[:, :, None] & two[:, None]).reshape(len(left), -1)
    order = np.argsort(~free, axis=1, kind="stable")[:, : (width - 1) ** 2]

    def test(matrix: np.ndarray, means: moments.Means) -> moments.Score:
        return contrasts.transformed(moments.vector_score(means), matrix)

    j = np.array([unit.locus for unit in left])
    table = pd.DataFrame({"locus": j, "next_locus": study.loci.names[j + 1], "distance_cm": np.diff(study.loci.cm)[j]})
    for name, side, own in zip(("allele", "next_allele"), (left, right), shown, strict=True):
        table[name] = [unit.classes[s] for unit, s in zip(side, own, strict=True)]
    table = table.join(moments.z_columns(recorded, lambda means: contrasts.singly(test(chosen, means))))
    free = np.take_along_axis(free, order, 1)
    table = table.join(contrasts.joint_columns(recorded, partial(test, every_pair[order]), free))
    alike = [not (a.varies and b.varies) for a, b in zip(left, right, strict=True)]
    table.loc[alike, ["z", "p", "z_mcse", "chi2", "chi2_p", "chi2_mcse"]] = np.nan
    return table
