"""Blocks of markers whitened by QR, their canonical correlations, and the Rao solution for two blocks.

With the weight V = blockdiag(S)^-1 the discrepancy (22) is a plain sum of squares once each block
is whitened, so every fit and test works in those coordinates. ``loadings`` are whitened throughout:
Lambda is ``root @ loadings``.
"""

from typing import NamedTuple

import numpy as np


class Whitened(NamedTuple):
    """Centred data equal ``scores @ root.T``. The scores of one block are uncorrelated, with variance 1."""

    scores: np.ndarray  # [units, markers]
    root: np.ndarray  # [markers, markers], block-diagonal and lower triangular
    correlation: np.ndarray  # [markers, markers], of the scores
    block: np.ndarray  # int [markers], rising from 0 without gaps

    @property
    def sizes(self) -> np.ndarray:
        """The number of markers in each block."""
        return np.bincount(self.block)

    @property
    def between(self) -> np.ndarray:
        """True for the pairs of markers that lie in different blocks."""
        return self.block[:, None] != self.block

    @property
    def no_loadings(self) -> np.ndarray:
        """Those of rank 0: one source, and independent blocks."""
        return np.zeros((len(self.block), 0))

    def covariance(self, whitened: np.ndarray) -> np.ndarray:
        """A whitened matrix on the scale of S."""
        return self.root @ whitened @ self.root.T


def block_slices(block: np.ndarray) -> list[slice]:
    sizes = np.bincount(block)
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def whiten(values: np.ndarray, block: np.ndarray) -> Whitened:
    """The QR factors of each centred block (equation 40), scaled for a covariance with divisor n."""
    n, n_markers = values.shape
    centred = values - values.mean(axis=0)
    scores = np.empty((n, n_markers))
    root = np.zeros((n_markers, n_markers))
    for members in block_slices(block):
        q, r = np.linalg.qr(centred[:, members])
        scores[:, members] = q * np.sqrt(n)
        root[members, members] = r.T / np.sqrt(n)
    return Whitened(scores, root, scores.T @ scores / n, block)


def canonical_correlations(data: Whitened) -> np.ndarray:
    """Largest first. For B > 2 blocks, Carroll's generalisation: (eigenvalue - 1) / (B - 1)."""
    sizes = data.sizes
    if len(sizes) == 2:
        return np.linalg.svd(data.correlation[: sizes[0], sizes[0] :], compute_uv=False)
    eigenvalues = np.linalg.eigvalsh(data.correlation)[::-1]
    n_correlations = sizes.sum() - sizes.max()
    return (eigenvalues[:n_correlations] - 1) / (len(sizes) - 1)


def rao_loadings(correlation: np.ndarray, first_size: int, rank: int) -> np.ndarray:
    """Equation 29: of the many best fits to two blocks, the one that shares each correlation equally.

    With U diag(r) W' the correlation between the blocks, their loadings are U sqrt(r) and W
    sqrt(r).
    """
    u, r, wt = np.linalg.svd(correlation[:first_size, first_size:], full_matrices=False)
    return np.vstack([u[:, :rank], wt[:rank].T]) * np.sqrt(r[:rank])


def discrepancy(data: Whitened, loadings: np.ndarray) -> float:
    """Equation 22, tr[((S - Sigma) V)^2], with Psi = blockdiag(S - Lambda Lambda')."""
    residual = data.correlation - loadings @ loadings.T
    return float(np.square(residual[data.between]).sum())
