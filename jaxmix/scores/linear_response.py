"""Posterior sums from sums taken at the mode of the parameters, with admixture alone varying.

Near the mode a score is linear in the parameters. Its mean is then its value at their mean, and its variance gains
c' Sigma c, which the information loses.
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
        residuals = [] if data.traits is None else [values.outcome_terms(data)[1]]
        return jnp.concatenate([self.scan.groups.astype(float), *residuals], axis=1)

    def statistics(self, data: ModelData, values: Values) -> Array:
        return self.scan.derivatives(data, values)[0]


def _tangent(scores: np.ndarray) -> np.ndarray:
    """By batch, the linear terms of U U' about the mean score U."""
    mean = scores.mean(0)
    product = (scores - mean / 2)[..., None] * mean[..., None, :]
    return product + product.mT


def allow_for_estimates(scan: Recorded, shift: np.ndarray, lost: np.ndarray) -> Recorded:
    """Add ``shift`` to the scores and take ``lost`` from their information. Both are by batch, of one length."""
    length = scan.counts[0]
    before = scan.sums["score"] / length
    rest = scan.sums["rest"] - length * (lost + _tangent(before + shift) - _tangent(before))
    return Recorded({**scan.sums, "score": length * (before + shift), "rest": rest}, scan.counts, scan.trace)


def with_freqs(means: Recorded, mean: np.ndarray, sd: np.ndarray) -> Recorded:
    """The sums of ``PosteriorMeans``, with these moments for the frequencies."""
    counts = means.counts[:, None, None]
    freqs = {"freqs": counts * mean, "freqs_square": counts * (mean**2 + sd**2)}
    return Recorded({**means.sums, **freqs}, means.counts, means.trace)
