"""Studentised bootstrap intervals and joint regions for two blocks' canonical correlations (equations 31-35).

A correlation r has the canonical variates s and t. A unit's influence on it is s t - r (s^2 + t^2)
/ 2, and on Fisher's z = atanh r that over 1 - r^2. The covariance of z is the sum over people of
the products of their influences, over n^2.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxmix.io.forks import refuse_forked_jax
from jaxmix.methods.admixture_ld.batches import Progress, in_batches
from jaxmix.methods.admixture_ld.canonical import Whitened

# A resample may lose a rare allele; this makes that the same as leaving the marker out.
_RIDGE = 1e-11
_PERFECT = 1 - 1e-7  # a correlation of at least this is taken for 1


class Bootstrap(NamedTuple):
    """Everything is on Fisher's scale, z = atanh r."""

    z: np.ndarray  # [ranks]
    covariance: np.ndarray  # [ranks, ranks], from the influence values
    pivots: np.ndarray  # [replicates, ranks]: (z* - z) / se*
    # [replicates, ranks]: column m - 1 is the quadratic form (34) of the first m correlations
    forms: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        """False for a resample in which a correlation is 1, or has no variance."""
        return np.isfinite(self.forms).all(axis=1)

    def intervals(self, level: float) -> np.ndarray:
        """Lower and upper limits of each correlation, [2, ranks]. As in the paper, a lower limit may be negative."""
        # The pivot's upper quantile gives the lower limit.
        upper_first = [(1 + level) / 2, (1 - level) / 2]
        quantiles = np.quantile(self.pivots[self.usable], upper_first, axis=0, method="weibull")
        return np.tanh(self.z - quantiles * np.sqrt(np.diag(self.covariance)))

    def region_bounds(self, level: float) -> np.ndarray:
        """The joint region of the first m correlations is where their form is at most entry m - 1 (equation 35)."""
        return np.quantile(self.forms[self.usable], level, axis=0, method="weibull")

    def excludes_zero(self, level: float) -> np.ndarray:
        """The paper's evidence for each correlation: the interval for the first, and the joint regions after it.

        On the plane where the last correlation is zero, the form's smallest value is z^2 over its
        variance.
        """
        excluded = self.z**2 > self.region_bounds(level) * np.diag(self.covariance)
        lower_limits, _ = self.intervals(level)
        excluded[0] = lower_limits[0] > 0
        return excluded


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

    ``person`` rises, and is shared by one person's two gametes. They have ancestry in common, so
    are drawn together.
    """
    units = np.arange(len(data.scores))
    _, first_units, owner = np.unique(
        units if person is None else person, return_index=True, return_inverse=True
    )
    n_people = len(first_units)
    second_units = np.setdiff1d(units, first_units)
    partner = None
    if len(second_units):
        partner = np.full(len(units), -1)
        partner[second_units] = second_units - 1
        partner[second_units - 1] = second_units

    # The smaller block goes first, as the eigenproblem of each resample has its size.
    in_smaller = data.block == data.sizes.argmin()
    x = data.scores[:, in_smaller]
    y = data.scores[:, ~in_smaller]
    z, covariance = _sample_estimates(x, y, first_units, ranks)
    refuse_forked_jax()
    with jax.enable_x64():
        scores = jax.device_put(np.hstack([x, y]))

    def run(size: int) -> tuple[Array, Array]:
        # Each resample's people are offset into a range of their own, so that one bincount counts
        # them all.
        drawn = rng.integers(n_people, size=(size, n_people)) + n_people * np.arange(size)[:, None]
        times_drawn = (
            np.bincount(drawn.ravel(), minlength=size * n_people)
            .reshape(size, n_people)
            .astype(float)
        )
        z_star, covariance_star = _resample_estimates(
            times_drawn[:, owner], scores, partner, x.shape[1], ranks
        )
        return _studentise(z_star - z, covariance_star)

    pivots, forms = in_batches(run, count, scores.size, progress)
    return Bootstrap(z, covariance, pivots, forms)


def _sample_estimates(
    x: np.ndarray, y: np.ndarray, first_units: np.ndarray, ranks: int
) -> tuple[np.ndarray, np.ndarray]:
    """z and its covariance in the sample itself, whose blocks are already whitened."""
    n = len(x)
    u, r, wt = np.linalg.svd(x.T @ y / n, full_matrices=False)
    r = r[:ranks]
    s = x @ u[:, :ranks]
    t = y @ wt[:ranks].T
    by_person = np.add.reduceat(s * t - r * (s**2 + t**2) / 2, first_units)
    influence = by_person / (1 - r**2) / n
    return np.arctanh(r), influence.T @ influence


@partial(jax.jit, static_argnames=("n_first", "ranks"))
def _resample_estimates(
    counts: Float[Array, "batch units"],
    scores: Float[Array, "units markers"],
    partner: Int[Array, " units"] | None,
    n_first: int,
    ranks: int,
) -> tuple[Float[Array, "batch ranks"], Float[Array, "batch ranks ranks"]]:
    """z and its covariance in each resample, given as the number of times that it holds each unit.

    ``partner`` is the other gamete of a unit's person, or -1.
    """
    n = counts.sum(axis=1, keepdims=True)
    weights = counts / n
    mean = weights @ scores
    second_moments = (weights[:, None, :] * scores.T) @ scores
    covariance = (
        second_moments - mean[:, :, None] * mean[:, None, :] + _RIDGE * jnp.eye(scores.shape[1])
    )

    # Whitened afresh, the blocks have the correlation C = Ly^-1 S_yx Lx^-T. The eigenvalues of C'C are r^2.
    x = slice(0, n_first)
    y = slice(n_first, None)
    root_x = jnp.linalg.cholesky(covariance[:, x, x])
    root_y = jnp.linalg.cholesky(covariance[:, y, y])
    half_whitened = solve_triangular(root_x, covariance[:, x, y], lower=True)
    cross = solve_triangular(root_y, half_whitened.mT, lower=True)
    squares, vectors = jnp.linalg.eigh(cross.mT @ cross)  # smallest first
    r = jnp.sqrt(jnp.maximum(squares[:, ::-1][:, :ranks], _RIDGE**2))
    directions = vectors[:, :, ::-1][:, :, :ranks]

    def variates(root: Array, directions: Array, block: slice) -> Float[Array, "batch ranks units"]:
        coefficients = solve_triangular(root, directions, lower=True, trans=1).mT
        return coefficients @ scores[:, block].T - (coefficients * mean[:, None, block]).sum(
            axis=2, keepdims=True
        )

    s = variates(root_x, directions, x)
    t = variates(root_y, cross @ directions / r[:, None, :], y)

    # A unit that is drawn c times counts c times in the sum of products, so its influence takes
    # sqrt(c) / n.
    on_r = s * t - r[:, :, None] * (s**2 + t**2) / 2
    influence = on_r * jnp.sqrt(weights / n)[:, None, :] / (1 - r**2)[:, :, None]
    of_person = influence
    if partner is not None:
        of_person += jnp.where(partner < 0, 0, influence[:, :, partner])
    return jnp.where(r < _PERFECT, jnp.arctanh(r), jnp.nan), influence @ of_person.mT


@jax.jit
def _studentise(
    shift: Float[Array, "batch ranks"], covariance: Float[Array, "batch ranks ranks"]
) -> tuple[Array, Array]:
    """The pivots and the forms of a ``Bootstrap``."""
    covariance += _RIDGE**2 * jnp.eye(shift.shape[1])
    # With L the Cholesky factor, the form of the first m is the sum of the first m squares of L^-1
    # shift.
    steps = solve_triangular(jnp.linalg.cholesky(covariance), shift[:, :, None], lower=True)[
        :, :, 0
    ]
    pivots = shift / jnp.sqrt(jnp.diagonal(covariance, axis1=1, axis2=2))
    return pivots, jnp.cumsum(steps**2, axis=1)
