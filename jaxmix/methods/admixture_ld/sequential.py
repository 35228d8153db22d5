"""The sequential test: is what is left of S block-diagonal, once a part of rank k is taken out?

The statistic is the normal-theory likelihood ratio, which for two blocks is Bartlett's and at rank 0 is equation 30.
Two corrections make it fit markers. Its mean and variance are taken at the sample's size, not in the limit. And it is
divided by Satorra and Bentler's scale, because sources differ in heterozygosity: the residuals of one person are
then large or small in all blocks together, which uncorrected looks like one more source.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import digamma, gammaincc, polygamma

from jaxmix.methods.admixture_ld.canonical import Whitened, block_slices, canonical_correlations, rao_loadings
from jaxmix.methods.admixture_ld.loadings import maximum_likelihood

_PSI_FLOOR = 1e-3
_ZERO = 1e-9


class RankTest(NamedTuple):
    statistic: float  # n times the discrepancy, before either correction
    df: int
    scale: float
    p: float
    converged: bool


def _untestable_part(basis: np.ndarray, block: np.ndarray, residuals: np.ndarray) -> tuple[float, int]:
    """The mean squared length of the part of e e' that a change in Psi would absorb, and that space's dimension.

    With P = I - basis basis', the space is {P D P: D block-diagonal}. In each block's singular vectors of ``basis``
    the map D -> blockdiag(P D P) is diagonal, but for the leading corners, which are solved for together.
    """
    length, dimension = np.zeros(len(residuals)), 0
    corners, diagonal, coupling = [], [], []
    for part in block_slices(block):
        u, s, vt = np.linalg.svd(basis[part], full_matrices=False)
        along = residuals[:, part] @ u
        rest = np.square(residuals[:, part]).sum(axis=1) - np.square(along).sum(axis=1)
        n_rest, free = len(u) - len(s), 1 - s**2 > _ZERO
        length += rest**2 + 2 * rest * (along[:, free] ** 2 / (1 - s[free] ** 2)).sum(axis=1)
        dimension += n_rest * (n_rest + 1) // 2 + n_rest * int(free.sum())
        i, j = np.triu_indices(len(s))
        weight, rows = np.where(i == j, 1, np.sqrt(2)), s[:, None] * vt
        outer = rows[i, :, None] * rows[j, None, :]
        corners.append(along[:, i] * along[:, j] * weight)
        diagonal.append(1 - s[i] ** 2 - s[j] ** 2)
        coupling.append((outer + outer.transpose(0, 2, 1)).reshape(len(i), vt.shape[1] ** 2) * weight[:, None] / 2)
    coupled = np.vstack(coupling)
    values, vectors = np.linalg.eigh(np.diag(np.concatenate(diagonal)) + coupled @ coupled.T)
    kept = values > _ZERO
    length += (np.square(np.hstack(corners) @ vectors[:, kept]) / values[kept]).sum(axis=1)
    return float(length.mean()), dimension + int(kept.sum())


def _free_entries(n_markers: int, rank: int) -> int:
    return (n_markers - rank) * (n_markers - rank + 1) // 2


def degrees_of_freedom(block: np.ndarray, rank: int) -> int:
    """Covariances between blocks, less the parameters that they determine. Right also where Lambda is unidentified."""
    return _degrees_of_freedom(tuple(block.tolist()), rank)


@lru_cache(maxsize=256)
def _degrees_of_freedom(blocks: tuple[int, ...], rank: int) -> int:
    block = np.array(blocks)
    generic = np.linalg.qr(np.random.default_rng(0).normal(size=(len(block), rank)))[0]
    return _free_entries(len(block), rank) - _untestable_part(generic, block, np.zeros((1, len(block))))[1]


def largest_rank(block: np.ndarray, limit: int) -> int:
    """The first rank that leaves nothing to test, or ``limit`` if that is smaller."""
    return next((rank for rank in range(1, limit) if degrees_of_freedom(block, rank) == 0), limit)


def kurtosis_scale(data: Whitened, loadings: np.ndarray) -> float:
    """The statistic's mean under the sample's fourth moments, over its mean under normality."""
    roots = []
    for part in block_slices(data.block):
        values, vectors = np.linalg.eigh(np.eye(part.stop - part.start) - loadings[part] @ loadings[part].T)
        roots.append(vectors / np.sqrt(np.maximum(values, _PSI_FLOOR)))
    to_unit_psi = block_diag(*roots)
    basis = np.linalg.qr(to_unit_psi.T @ loadings)[0]
    residuals = data.scores @ (to_unit_psi - to_unit_psi @ basis @ basis.T)
    absorbed, dimension = _untestable_part(basis, data.block, residuals)
    total = np.square(np.square(residuals).sum(axis=1)).mean()
    return float((total - absorbed) / (2 * (_free_entries(*loadings.shape) - dimension)))


def _null_moments(sizes: np.ndarray, dof: float) -> tuple[float, float]:
    """Mean and variance of -log|R| for independent normal blocks, from the Bartlett decomposition of a Wishart."""
    whole = (dof - np.arange(sizes.sum())) / 2
    within = (dof - np.concatenate([np.arange(size) for size in sizes])) / 2
    return (digamma(within) - digamma(whole)).sum(), (polygamma(1, whole) - polygamma(1, within)).sum()


def rank_test(data: Whitened, rank: int) -> RankTest:
    """Test that the admixture part has rank ``rank``, so that there are ``rank + 1`` sources, against more."""
    n, sizes, converged = len(data.scores), data.sizes, True
    if len(sizes) == 2:
        loadings = rao_loadings(data.correlation, sizes[0], rank)
        value = -np.log1p(-(canonical_correlations(data)[rank:] ** 2)).sum()
        df = int(np.prod(sizes - rank))
        mean, variance = _null_moments(sizes - rank, n - 1 - rank)
    else:
        if rank == 0:
            loadings, value = np.zeros((len(data.block), 0)), -np.linalg.slogdet(data.correlation)[1]
        else:
            loadings, value, converged = maximum_likelihood(data, rank)
        df = degrees_of_freedom(data.block, rank)
        # Bartlett's correction costs each factor 2/3 of an observation with many blocks, and none with two.
        dof = max(n - 1 - 2 / 3 * rank * (1 - 2 / len(sizes)), len(data.block))
        share = df / (data.between.sum() / 2)
        mean, variance = (share * moment for moment in _null_moments(sizes, dof))
    scale = kurtosis_scale(data, loadings)
    p = gammaincc(mean**2 / variance, max(value, 0) / max(scale, _ZERO) * mean / variance)
    return RankTest(float(n * value), df, scale, float(p), converged)
