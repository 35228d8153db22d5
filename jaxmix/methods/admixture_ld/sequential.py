"""The sequential test: is what is left of S block-diagonal, once a part of rank k is taken out?

The statistic is the normal-theory likelihood ratio, which for two blocks is Bartlett's and at rank
0 is equation 30. Two corrections make it fit markers. Its mean and variance are taken at the
sample's size, not in the limit. And it is divided by Satorra and Bentler's scale, because sources
differ in heterozygosity: the residuals of one person are then large or small in all blocks
together, which uncorrected looks like one more source.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import digamma, gammaincc, polygamma

from jaxmix.methods.admixture_ld.canonical import (
    Whitened,
    block_slices,
    canonical_correlations,
    rao_loadings,
)
from jaxmix.methods.admixture_ld.loadings import maximum_likelihood

_PSI_FLOOR = 1e-3  # on the eigenvalues of whitened Psi, which a Heywood case takes to 0
_ZERO = 1e-9


class RankTest(NamedTuple):
    statistic: float  # n times the discrepancy, before either correction
    df: int
    scale: float
    p: float
    converged: bool


class _NullFit(NamedTuple):
    """The maximum-likelihood fit at one rank, and what its discrepancy would be for normal data."""

    loadings: np.ndarray
    discrepancy: float
    df: int
    mean: float
    variance: float
    converged: bool = True


def rank_test(data: Whitened, rank: int) -> RankTest:
    """Test that the admixture part has this rank, so that there are ``rank + 1`` sources, against more."""
    fit = _fit_two_blocks(data, rank) if len(data.sizes) == 2 else _fit_many_blocks(data, rank)
    scale = kurtosis_scale(data, fit.loadings)
    # The scaled discrepancy is referred to the gamma distribution with the null's mean and
    # variance.
    scaled = max(fit.discrepancy, 0) / max(scale, _ZERO)
    p = gammaincc(fit.mean**2 / fit.variance, scaled * fit.mean / fit.variance)
    return RankTest(
        float(len(data.scores) * fit.discrepancy), fit.df, scale, float(p), fit.converged
    )


def _fit_two_blocks(data: Whitened, rank: int) -> _NullFit:
    """Bartlett's test that the canonical correlations after the first ``rank`` are zero."""
    sizes = data.sizes
    mean, variance = _null_moments(sizes - rank, len(data.scores) - 1 - rank)
    return _NullFit(
        loadings=rao_loadings(data.correlation, sizes[0], rank),
        discrepancy=-np.log1p(-(canonical_correlations(data)[rank:] ** 2)).sum(),
        df=int(np.prod(sizes - rank)),
        mean=mean,
        variance=variance,
    )


def _fit_many_blocks(data: Whitened, rank: int) -> _NullFit:
    if rank == 0:
        loadings = data.no_loadings
        discrepancy = -np.linalg.slogdet(data.correlation).logabsdet
        converged = True
    else:
        loadings, discrepancy, converged = maximum_likelihood(data, rank)
    df = degrees_of_freedom(data.block, rank)
    # Bartlett's correction costs each factor 2/3 of an observation with many blocks, and none with
    # two.
    observations = max(
        len(data.scores) - 1 - 2 / 3 * rank * (1 - 2 / len(data.sizes)), len(data.block)
    )
    # The moments are those of rank 0, in proportion to the degrees of freedom that are left.
    share_left = df / (data.between.sum() / 2)
    mean, variance = _null_moments(data.sizes, observations)
    return _NullFit(loadings, discrepancy, df, share_left * mean, share_left * variance, converged)


def _null_moments(sizes: np.ndarray, observations: float) -> tuple[float, float]:
    """Mean and variance of -log|R| for independent normal blocks.

    By Bartlett's decomposition of a Wishart matrix, |R| is a product of independent beta variables.
    """
    of_whole = (observations - np.arange(sizes.sum())) / 2
    of_blocks = (observations - np.concatenate([np.arange(size) for size in sizes])) / 2
    mean = (digamma(of_blocks) - digamma(of_whole)).sum()
    variance = (polygamma(1, of_whole) - polygamma(1, of_blocks)).sum()
    return mean, variance


def largest_rank(block: np.ndarray, limit: int) -> int:
    """The first rank that leaves nothing to test, or ``limit`` if that is smaller."""
    for rank in range(1, limit):
        if degrees_of_freedom(block, rank) == 0:
            return rank
    return limit


def degrees_of_freedom(block: np.ndarray, rank: int) -> int:
    """Covariances between blocks, less the parameters that they determine, even if Lambda is unidentified."""
    return _degrees_of_freedom(tuple(block.tolist()), rank)


@lru_cache(maxsize=256)
def _degrees_of_freedom(blocks: tuple[int, ...], rank: int) -> int:
    """Counted at random loadings, where the dimension that Psi absorbs is almost surely its usual one."""
    n_markers = len(blocks)
    basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(n_markers, rank)))
    _, absorbed_dimension = _absorbed_by_psi(basis, np.array(blocks), np.zeros((1, n_markers)))
    return _free_entries(n_markers, rank) - absorbed_dimension


def kurtosis_scale(data: Whitened, loadings: np.ndarray) -> float:
    """The statistic's mean under the sample's fourth moments, over its mean under normality."""
    # In coordinates where Psi is the identity, a unit's residual e is what the factors leave of it.
    inverse_roots = []
    for members in block_slices(data.block):
        psi = np.eye(members.stop - members.start) - loadings[members] @ loadings[members].T
        values, vectors = np.linalg.eigh(psi)
        inverse_roots.append(vectors / np.sqrt(np.maximum(values, _PSI_FLOOR)))
    to_unit_psi = block_diag(*inverse_roots)
    basis, _ = np.linalg.qr(to_unit_psi.T @ loadings)
    residuals = data.scores @ (to_unit_psi - to_unit_psi @ basis @ basis.T)

    # The test sees the part of e e' that no change in Psi absorbs. Under normality its mean squared
    # length is twice its dimension.
    absorbed, absorbed_dimension = _absorbed_by_psi(basis, data.block, residuals)
    total = np.square(np.square(residuals).sum(axis=1)).mean()
    tested_dimension = _free_entries(*loadings.shape) - absorbed_dimension
    return float((total - absorbed) / (2 * tested_dimension))


def _free_entries(n_markers: int, rank: int) -> int:
    """Of a symmetric matrix on the space that the loadings leave."""
    return (n_markers - rank) * (n_markers - rank + 1) // 2


def _absorbed_by_psi(
    basis: np.ndarray, block: np.ndarray, residuals: np.ndarray
) -> tuple[float, int]:
    """The mean squared length of the part of e e' that a change in Psi would absorb, and that space's dimension.

    With P = I - basis basis', the space is {P D P: D block-diagonal}. In each block's singular
    vectors of ``basis`` the map D -> blockdiag(P D P) is diagonal, but for the leading corners,
    which are solved for together.
    """
    length = np.zeros(len(residuals))
    dimension = 0
    corners = []  # each unit's e e' in a block's leading corner, as a vector
    diagonal = []  # the map on the corners is diag(diagonal) + coupling coupling'
    coupling = []
    for members in block_slices(block):
        u, s, vt = np.linalg.svd(basis[members], full_matrices=False)
        along = residuals[:, members] @ u
        across_squared = np.square(residuals[:, members]).sum(axis=1) - np.square(along).sum(axis=1)
        n_across = len(u) - len(s)

        # The map is 1 where both directions are across the factors, and 1 - s^2 where one is along
        # them.
        is_free = 1 - s**2 > _ZERO
        along_squared = (along[:, is_free] ** 2 / (1 - s[is_free] ** 2)).sum(axis=1)
        length += across_squared**2 + 2 * across_squared * along_squared
        dimension += n_across * (n_across + 1) // 2 + n_across * int(is_free.sum())

        i, j = np.triu_indices(len(s))
        weight = np.where(i == j, 1, np.sqrt(2))  # an entry off the diagonal stands for two
        rows = s[:, None] * vt
        outer = rows[i, :, None] * rows[j, None, :]
        symmetric = (outer + outer.transpose(0, 2, 1)).reshape(len(i), vt.shape[1] ** 2)
        corners.append(along[:, i] * along[:, j] * weight)
        diagonal.append(1 - s[i] ** 2 - s[j] ** 2)
        coupling.append(symmetric * weight[:, None] / 2)

    coupled = np.vstack(coupling)
    values, vectors = np.linalg.eigh(np.diag(np.concatenate(diagonal)) + coupled @ coupled.T)
    is_kept = values > _ZERO
    length += (np.square(np.hstack(corners) @ vectors[:, is_kept]) / values[is_kept]).sum(axis=1)
    return float(length.mean()), dimension + int(is_kept.sum())
