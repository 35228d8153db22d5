"""Numerical fits of the loadings to any number of blocks, and whether they are identified.

These problems are small and change shape with every rank, so SciPy solves them sooner than JAX
could compile them.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from jaxmix.methods.admixture_ld.canonical import Whitened, block_slices

# On the singular values of a block's loadings; at 1 its part of Psi is singular.
_CEILING = 1 - 1e-7
_GRADIENT_TOLERANCE = 1e-4  # a search that stops short has converged all the same under this
_RANDOM_STARTS = 4

# Loadings to a value and its gradient.
_Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Minimum(NamedTuple):
    loadings: np.ndarray
    value: float
    converged: bool


def least_squares(data: Whitened, rank: int, start: np.ndarray | None = None) -> Minimum:
    """Minimise the discrepancy (36) with Psi non-negative definite.

    Without a ``start`` it is the best of several, since a rank beyond what the data support has
    local minima.
    """
    between = data.between

    def objective(loadings: np.ndarray) -> tuple[float, np.ndarray]:
        residual = (loadings @ loadings.T - data.correlation) * between
        return float(np.vdot(residual, residual)), 4 * residual @ loadings

    if start is not None:
        starts = [start]
    else:
        # Drawn through the scores, the starts are the same however the alleles are coded.
        noise = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(data.scores), rank))
        scale = 0.3 / np.sqrt(len(data.scores) * data.sizes[data.block, None])
        starts = [_leading_components(data, rank), *(data.scores.T @ noise * scale)]
    minima = [_minimise(objective, loadings, data.block, tolerance=1e-8) for loadings in starts]
    return min(minima, key=lambda minimum: minimum.value)


def maximum_likelihood(data: Whitened, rank: int) -> Minimum:
    """Minimise log|Sigma| - log|S| + tr(S Sigma^-1) - L, the discrepancy whose distribution is known."""
    between = data.between
    identity = np.eye(len(data.block))
    constant = np.linalg.slogdet(data.correlation).logabsdet + len(identity)

    def objective(loadings: np.ndarray) -> tuple[float, np.ndarray]:
        root, is_lower = cho_factor(identity + loadings @ loadings.T * between, check_finite=False)
        precision = cho_solve((root, is_lower), identity, check_finite=False)
        ratio = precision @ data.correlation
        value = 2 * np.log(np.diag(root)).sum() + np.trace(ratio) - constant
        # The derivative by Sigma is Sigma^-1 - Sigma^-1 S Sigma^-1.
        return float(value), 2 * ((precision - ratio @ precision) * between) @ loadings

    return _minimise(objective, _leading_components(data, rank), data.block, tolerance=1e-5)


def is_identified(data: Whitened, loadings: np.ndarray) -> bool:
    """Browne's (1980) condition: three blocks whose loadings have full column rank.

    Blocks too small for that may meet it together, since the model still holds when blocks are
    merged. A singular value below the standard error of a correlation counts as zero.
    """
    rank = loadings.shape[1]
    by_block = [loadings[members] for members in block_slices(data.block)]
    if rank == 0:
        return True
    if len(by_block) < 3:
        return False
    standard_error = len(data.scores) ** -0.5

    def three_have_full_rank(groups: list[np.ndarray]) -> bool:
        ranks = [np.linalg.matrix_rank(group, tol=standard_error) for group in groups]
        return ranks.count(rank) >= 3

    # The blocks are dealt into three groups like cards, strongest first.
    by_block.sort(key=lambda block: -np.linalg.norm(block))
    merged = [np.vstack(by_block[first::3]) for first in range(3)]
    return three_have_full_rank(by_block) or three_have_full_rank(merged)


def block_membership(block: np.ndarray) -> np.ndarray:
    """[blocks, markers], with 1 where the marker is in the block."""
    return (np.arange(block[-1] + 1)[:, None] == block).astype(float)


def bounded(free: Any, block: Any, membership: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """Map any matrix C to loadings 2 C (I + C'C)^-1, block by block; also return those inverses.

    No singular value then exceeds 1, which is to say that Psi is non-negative definite. The bound
    is reached at a finite C, so that an optimiser converges on it as fast as anywhere else. The
    arrays are those of ``xp``, which is NumPy or JAX's.
    """
    inverses = xp.linalg.inv(xp.eye(free.shape[1]) + _block_products(free, free, membership))
    return 2 * _CEILING * _times_own_block(free, inverses, block), inverses


def unbounded(loadings: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Undo ``bounded``, from just inside the bound, where the gradient does not vanish."""
    free = np.empty_like(loadings)
    for members in block_slices(block):
        u, s, vt = np.linalg.svd(loadings[members], full_matrices=False)
        s = np.minimum(s, 0.99)
        # s = 2 c / (1 + c^2), solved for the c under 1.
        free[members] = u * (s / (1 + np.sqrt(1 - s**2))) @ vt
    return free


def _minimise(
    objective: _Objective, start: np.ndarray, block: np.ndarray, *, tolerance: float
) -> Minimum:
    """L-BFGS over the free matrix C of ``bounded``."""
    membership = block_membership(block)

    def value_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        free = flat.reshape(start.shape)
        loadings, inverses = bounded(free, block, membership)
        value, by_loadings = objective(loadings)
        # With A = (I + C'C)^-1 and G the gradient by the loadings L, that by C is
        # 2 G A - C (M + M'), where M = L' G A.
        pulled_back = _times_own_block(by_loadings, inverses, block)
        inner = _block_products(loadings, pulled_back, membership)
        symmetric = inner + inner.transpose(0, 2, 1)
        by_free = 2 * _CEILING * pulled_back - _times_own_block(free, symmetric, block)
        return value, by_free.ravel()

    options = {"maxiter": 2000, "ftol": tolerance**2, "gtol": tolerance, "maxcor": 20}
    search = minimize(
        value_and_gradient,
        unbounded(start, block).ravel(),
        jac=True,
        method="L-BFGS-B",
        options=options,
    )
    loadings, _ = bounded(search.x.reshape(start.shape), block, membership)
    converged = search.status == 0 or np.abs(search.jac).max() < _GRADIENT_TOLERANCE
    return Minimum(loadings, float(search.fun), bool(converged))


def _leading_components(data: Whitened, rank: int) -> np.ndarray:
    """A start. A factor of squared length l that B blocks share equally has the eigenvalue 1 + l (B - 1) / B."""
    values, vectors = np.linalg.eigh(data.correlation)
    n_blocks = len(data.sizes)
    excess = np.maximum(values[-rank:] - 1, 1e-3)
    return vectors[:, -rank:] * np.sqrt(excess * n_blocks / (n_blocks - 1))


def _block_products(a: Any, b: Any, membership: Any) -> Any:
    """a' b over the rows of each block, [blocks, rank, rank]."""
    rank = a.shape[1]
    by_row = (a[:, :, None] * b[:, None, :]).reshape(-1, rank * rank)
    return (membership @ by_row).reshape(-1, rank, rank)


def _times_own_block(rows: Any, matrices: Any, block: Any) -> Any:
    """Each row times the matrix of its block."""
    return (rows[:, :, None] * matrices[block]).sum(axis=1)
