"""Taking out of a group's scores the excess of an ancestry that is the same all over the genome.

Each person's admixture is drawn towards the mean of a Dirichlet. If people's admixture has another
shape, that mean is not theirs, and a little ancestry is left unexplained at every locus. Over n
people the bias of z grows as the square root of n, and it is largest in a short genome.

So a tilt of the whole genome is treated as a nuisance parameter. In a large study its score would
be near 0 under the model, since mean admixture is estimated, and the information is therefore left
as it is. In a small one that score is mostly chance, which the priors leave in it, and there is
little bias. The share of it that is taken out grows with the group.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.scores.moments import Score
from jaxmix.scores.positions import hmm_positions

_PEOPLE_FOR_HALF = 300  # in a group of so many, half of the excess is taken out
_USUAL_TAU = 8.0  # for the weights of the positions, which hardly depend on it
_LEAST_FRACTION = 0.01  # of the complete information, in any direction
_LEAST_INFORMATION = 1e-12


class Centring(NamedTuple):
    """U_j becomes U_j - f V_j (sum w V)^-1 sum w U on the autosomes. The X has a mean of its own."""

    weights: np.ndarray  # w, [positions]
    shares: np.ndarray  # f V_j (sum w V)^-1, [positions, K - 1, K - 1]

    @classmethod
    def of(cls, score: Score, positions: pd.DataFrame, n_people: float) -> Centring:
        is_locus = positions.n_markers.to_numpy() > 0  # the points of a grid have nothing to add
        is_x = (positions.chrom == "X").to_numpy()
        _, morgans, _ = hmm_positions(positions[is_locus])
        # These are the row sums of the precision of a process with correlation exp(-tau d). With
        # them, sum w U is the score for mean admixture.
        of_gap = np.tanh(_USUAL_TAU * np.append(morgans, np.inf) / 2) / 2
        weights = np.zeros(len(positions))
        weights[is_locus] = of_gap[:-1] + of_gap[1:]
        weights[is_x] = 0
        if is_x.all():
            return cls(weights, np.zeros_like(score.observed_info))
        information = _made_positive(score) * ~is_x[:, None, None]
        taken = n_people / (n_people + _PEOPLE_FOR_HALF)  # f
        of_genome = np.tensordot(weights, information, 1)
        return cls(weights, taken * information @ np.linalg.inv(of_genome))

    def applied(self, score: Score) -> Score:
        return score._replace(score=score.score - self.shares @ (self.weights @ score.score))


def _made_positive(score: Score) -> np.ndarray:
    """The observed information, which is noisy, held between a little and all of the complete."""
    identity = np.eye(score.score.shape[-1])
    sizes, directions = np.linalg.eigh(score.complete_info)
    root = directions * np.sqrt(np.maximum(sizes, _LEAST_INFORMATION))[:, None]
    whiten = np.linalg.solve(root, identity[None])
    fractions, directions = np.linalg.eigh(whiten @ score.observed_info @ whiten.mT)
    half = root @ directions * np.sqrt(np.clip(fractions, _LEAST_FRACTION, 1))[:, None]
    return half @ half.mT
