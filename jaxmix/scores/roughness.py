"""The variance that LD between close markers adds to a group's scores, and allowing for it.

LD within an ancestry misleads the model in the same way in everybody, so it biases the sum of their
scores. The bias is made afresh at each marker, while ancestry changes slowly. It therefore shows far
more clearly in the steps that the scores take between neighbouring loci than in the scores
themselves, and a genome has many more independent steps than independent tests.

Let ancestry be a Gaussian process with correlation exp(-tau d), seen through noise, so that the
share m of the complete information is lost. Add noise that the model does not know of, independent
at each marker. By integrating the two spectra,

    if short steps have 1 + rho times the variance that they should, the score has 1 + m rho times.

That is used in each of the K - 1 directions of ancestry in which the steps are uncorrelated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxmix.scores.moments import Score


class Steps(NamedTuple):
    """Sums over the steps of each block of the genome, [blocks, K - 1, K - 1]."""

    seen: np.ndarray  # of their squares
    expected: np.ndarray  # of the variances that the model gives them


class Roughness(NamedTuple):
    """How much more than the model allows a group's scores vary."""

    directions: np.ndarray  # [K - 1, K - 1], with a contrast of ancestries in each row
    of_steps: np.ndarray  # 1 + rho, in each direction
    of_scores: np.ndarray  # 1 + m rho

    @classmethod
    def of(cls, steps: Steps, score: Score) -> Roughness | None:
        """``score`` has a row for each position. None if the steps are no rougher than by chance."""
        expected = steps.expected.sum(axis=0)
        if not np.isfinite(expected).all() or np.linalg.eigvalsh(expected)[0] <= 0:
            return None
        ratios, columns = linalg.eigh(steps.seen.sum(axis=0), expected)
        directions = columns.T

        def along_directions(matrices: np.ndarray) -> np.ndarray:
            return np.einsum("ak,...km,am->...a", directions, matrices, directions)

        # The expected sum is 1 in each direction, and the blocks are nearly independent.
        residuals = along_directions(steps.seen) - ratios * along_directions(steps.expected)
        error = np.linalg.norm(residuals, axis=0)
        if (ratios - 1 <= error).all():
            return None
        # This is 0 up to one standard error, and then soon the whole excess, with no jump between.
        excess = np.maximum(ratios - 1, error)
        excess -= error**2 / excess

        observed = along_directions(np.nansum(score.observed_info, axis=0))
        complete = along_directions(np.nansum(score.complete_info, axis=0))
        lost = np.clip(1 - observed / complete, 0, 1)
        return cls(directions, 1 + excess, 1 + lost * excess)

    def allowed_for(self, score: Score) -> Score:
        """In each direction U and V are divided by ``of_scores``, so that U / V keeps its value."""
        root = np.linalg.solve(self.directions, self.directions / np.sqrt(self.of_scores)[:, None])
        u, complete, observed = score
        return Score(u @ (root @ root).T, complete, root @ observed @ root.T)

    @property
    def greatest_factor(self) -> float:
        """The most that any variance is multiplied, as run.json shows it."""
        return round(float(self.of_scores.max()), 3)

    @property
    def repeats(self) -> float:
        """How many times as often z crosses a level, as the bias changes faster than ancestry."""
        return float(np.mean(self.of_steps / self.of_scores))
