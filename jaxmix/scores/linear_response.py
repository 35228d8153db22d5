"""Posterior sums from sums taken at the mode of the parameters, with admixture alone varying.

Near the mode a score is linear in the parameters, with slopes c. If they have covariance Sigma,
the score's mean is its value at their mean, and its variance gains c' Sigma c, which the
information loses.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.observers import Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.ancestry import AncestryScan


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScanTilts:
    """The ancestry scans' scores as weighted sums of excess ancestry."""

    scan: AncestryScan

    def weights(self, data: ModelData, values: Values) -> Array:
        """Each person's weight in each scan, [people, scans]: a group's, or the residual."""
        by_kind = [self.scan.groups.astype(float)]
        if data.traits is not None:
            _, residuals, _ = values.outcome_terms(data)
            by_kind.append(residuals)
        return jnp.concatenate(by_kind, axis=1)

    def statistics(self, data: ModelData, values: Values) -> Array:
        """The scores, [positions, scans, K - 1]."""
        gradient, _, _ = self.scan.derivatives(data, values)
        return gradient


def allow_for_estimates(scan: Recorded, shift: np.ndarray, lost: np.ndarray) -> Recorded:
    """A scan's sums with ``shift`` added to its scores and ``lost`` taken from its information.

    Both are given for each batch, and the batches must be of one length.
    """
    batch_length = scan.counts[0]
    unshifted = scan.sums["score"] / batch_length
    shifted = unshifted + shift

    # The information is rest + U U', so ``rest`` must also give back what the shift adds to U U'.
    change = lost + _linearised_square(shifted) - _linearised_square(unshifted)
    sums = {"score": batch_length * shifted, "rest": scan.sums["rest"] - batch_length * change}
    return Recorded({**scan.sums, **sums}, scan.counts, scan.trace)


def _linearised_square(scores: np.ndarray) -> np.ndarray:
    """For each batch's score u, u u' to first order about the mean U: u U' + U u' - U U'.

    Unlike u u' itself, it averages to U U' over the batches.
    """
    mean = scores.mean(0)
    half = (scores - mean / 2)[..., None] * mean[..., None, :]
    return half + half.mT


def with_freqs(means: Recorded, mean: np.ndarray, sd: np.ndarray) -> Recorded:
    """The sums of ``PosteriorMeans``, with these moments for the frequencies."""
    counts = means.counts[:, None, None]
    freqs = {"freqs": counts * mean, "freqs_square": counts * (mean**2 + sd**2)}
    return Recorded({**means.sums, **freqs}, means.counts, means.trace)
