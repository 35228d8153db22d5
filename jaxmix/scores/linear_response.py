"""Posterior sums from sums taken at the mode of the parameters, with admixture alone varying.

Near the mode a score is linear in the parameters, with slopes c. If they have covariance Sigma,
the score's mean is its value at their mean, and its variance gains c' Sigma c, which the
information loses. ``inference.fast.regressions`` adds the terms of second order.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.fast.regressions import TiltMoments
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

    def derivatives(self, data: ModelData, values: Values) -> tuple[Array, Array, Array]:
        """The scores [positions, scans, K - 1], their curvature and their complete information."""
        return self.scan.derivatives(data, values)


def allow_for_estimates(scan: Recorded, gains: TiltMoments) -> Recorded:
    """A scan's sums with the gains added to its scores and its two kinds of information.

    They are given for each batch, and the batches must be of one length.
    """
    batch_length = scan.counts[0]
    unshifted = scan.sums["score"] / batch_length
    shifted = unshifted + gains.score

    # The information is rest + U U', so ``rest`` must also give back what the shift adds to U U'.
    to_rest = gains.information - _linearised_square(shifted) + _linearised_square(unshifted)
    sums = {
        "score": batch_length * shifted,
        "rest": scan.sums["rest"] + batch_length * to_rest,
        "complete": scan.sums["complete"] + batch_length * gains.complete,
    }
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
