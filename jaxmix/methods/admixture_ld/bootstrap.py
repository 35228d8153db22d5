"""Studentised bootstrap intervals and joint regions for the canonical correlations of two blocks (equations 31-35)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxmix.methods.admixture_ld.batches import Progress, in_batches
from jaxmix.methods.admixture_ld.canonical import Whitened

# A resample may lose a rare allele. This ridge makes that the same as leaving the marker out.
_RIDGE = 1e-11


class Bootstrap(NamedTuple):
    """Everything is on Fisher's scale, z = atanh r."""

    z: np.ndarray  # [ranks]
    covariance: np.ndarray  # [ranks, ranks], from the influence values
    pivots: np.ndarray  # [replicates, ranks]: (z* - z) / se*
    forms: np.ndarray  # [replicates, ranks]: column m - 1 is the quadratic form (34) of the first m correlations

    @property
    def usable(self) -> np.ndarray:
        """False for a resample in which a correlation is 1, or has no variance."""
        return np.isfinite(self.forms).all(axis=1)

    def intervals(self, level: float) -> np.ndarray:
        """Lower and upper limits of each correlation, [2, ranks]. As in the paper, a lower limit may be negative."""
        quantiles = np.quantile(self.pivots[self.usable], [(1 + level) / 2, (1 - level) / 2], axis=0, method="weibull")
        return np.tanh(self.z - quantiles * np.sqrt(np.diag(self.covariance)))

    def region_bounds(self, level: float) -> np.ndarray:
        """The joint region of the first m correlations is where their form is at most entry m - 1 (equation 35)."""
        return np.quantile(self.forms[self.usable], level, axis=0, method="weibull")

    def excludes_zero(self, level: float) -> np.ndarray:
        """The paper's evidence for each correlation: the interval for the first, and the joint regions after it.

        On the plane where the last correlation is zero, the smallest value of the form is z^2 over its variance.
        """
        excluded = self.z**2 > self.region_bounds(level) * np.diag(self.covariance)
        excluded[0] = self.intervals(level)[0, 0] > 0
        return excluded


@partial(jax.jit, static_argnames=("n_first", "ranks"))
def _estimates(
    counts: Float[Array, "batch units"],
    scores: Float[Array, "units markers"],
    partner: Int[Array, " units"] | None,
    n_first: int,
    ranks: int,
) -> tuple[Float[Array, "batch ranks"], Float[Array, "batch ranks ranks"]]:
    """z and its covariance in each resample, given as the number of times that it holds each unit.

    ``partner`` is the other gamete of a unit's person, or -1.
    """
    n, n_markers = counts.sum(axis=1, keepdims=True), scores.shape[1]
    weights = counts / n
    mean = weights @ scores
    cov = (weights[:, None, :] * scores.T) @ scores - mean[:, :, None] * mean[:, None, :] + _RIDGE * jnp.eye(n_markers)
    x, y = slice(0, n_first), slice(n_first, None)
    root_x, root_y = jnp.linalg.cholesky(cov[:, x, x]), jnp.linalg.cholesky(cov[:, y, y])
    cross = solve_triangular(root_y, solve_triangular(root_x, cov[:, x, y], lower=True).mT, lower=True)
    squares, u = jnp.linalg.eigh(cross.mT @ cross)
    r, u = jnp.sqrt(jnp.maximum(squares[:, ::-1][:, :ranks], _RIDGE**2)), u[:, :, ::-1][:, :, :ranks]

    def variates(root: Array, vectors: Array, part: slice) -> Array:
        coefficients = solve_triangular(root, vectors, lower=True, trans=1).mT
        return coefficients @ scores[:, part].T - (coefficients * mean[:, None, part]).sum(axis=2, keepdims=True)

    s, t = variates(root_x, u, x), variates(root_y, cross @ u / r[:, None, :], y)
    influence = (s * t - r[:, :, None] * (s**2 + t**2) / 2) * jnp.sqrt(weights / n)[:, None, :] / (1 - r**2)[:, :, None]
    of_person = influence if partner is None else influence + jnp.where(partner < 0, 0, influence[:, :, partner])
    return jnp.where(r < 1 - 1e-7, jnp.arctanh(r), jnp.nan), influence @ of_person.mT


@jax.jit
def _studentise(
    shift: Float[Array, "batch ranks"], covariance: Float[Array, "batch ranks ranks"]
) -> tuple[Array, Array]:
    covariance += _RIDGE**2 * jnp.eye(shift.shape[1])
    steps = solve_triangular(jnp.linalg.cholesky(covariance), shift[:, :, None], lower=True)[:, :, 0]
    return shift / jnp.sqrt(jnp.diagonal(covariance, axis1=1, axis2=2)), jnp.cumsum(steps**2, axis=1)


def _sample_estimates(x: np.ndarray, y: np.ndarray, starts: np.ndarray, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    u, r, wt = np.linalg.svd(x.T @ y / len(x), full_matrices=False)
    s, t, r = x @ u[:, :ranks], y @ wt[:ranks].T, r[:ranks]
    influence = np.add.reduceat(s * t - r * (s**2 + t**2) / 2, starts) / (1 - r**2) / len(x)
    return np.arctanh(r), influence.T @ influence


def bootstrap(
    data: Whitened,
    ranks: int,
    count: int,
    rng: np.random.Generator,
    *,
    person: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Bootstrap:
    """Resample people ``count`` times, and studentise the first ``ranks`` correlations in each resample.

    ``person`` rises, and is shared by two gametes of one person. They have ancestry in common, so are drawn together.
    """
    units, smaller = np.arange(len(data.scores)), data.block == data.sizes.argmin()
    _, starts, owner = np.unique(units if person is None else person, return_index=True, return_inverse=True)
    n, second, partner = len(starts), np.setdiff1d(units, starts), np.full(len(units), -1)
    partner[second], partner[second - 1] = second - 1, second
    x, y = data.scores[:, smaller], data.scores[:, ~smaller]
    z, covariance = _sample_estimates(x, y, starts, ranks)
    with jax.enable_x64():
        scores = jax.device_put(np.hstack([x, y]))

    def run(size: int) -> tuple[Array, Array]:
        drawn = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=size * n).reshape(size, n).astype(float)
        z_star, covariance_star = _estimates(
            counts[:, owner], scores, partner if len(second) else None, x.shape[1], ranks
        )
        return _studentise(z_star - z, covariance_star)

    return Bootstrap(z, covariance, *in_batches(run, count, scores.size, progress))
