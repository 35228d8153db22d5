"""Numerical fits of the loadings to any number of blocks, and whether they are identified.

These problems are small and change shape with every rank, so SciPy solves them sooner than JAX could compile them.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from jaxmix.methods.admixture_ld.canonical import Whitened, block_slices

CEILING = 1 - 1e-7  # on the singular values of a block's loadings; at 1 its part of Psi is singular
_GRADIENT_TOLERANCE = 1e-4

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Minimum(NamedTuple):
    loadings: np.ndarray
    value: float
    converged: bool


def _block_products(a: Any, b: Any, membership: Any) -> Any:
    """a_b' b_b for every block, [blocks, rank, rank]."""
    rank = a.shape[1]
    return (membership @ (a[:, :, None] * b[:, None, :]).reshape(-1, rank * rank)).reshape(-1, rank, rank)


def _times(rows: Any, matrices: Any, block: Any) -> Any:
    """Each row times the matrix of its block."""
    return (rows[:, :, None] * matrices[block]).sum(axis=1)


def block_membership(block: np.ndarray) -> np.ndarray:
    return (np.arange(block[-1] + 1)[:, None] == block).astype(float)


def bounded(free: Any, block: Any, membership: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """Map any matrix C to loadings 2 C (I + C'C)^-1, block by block; also return those inverses.

    No singular value then exceeds 1, which is to say that Psi is non-negative definite. The bound is reached at a
    finite C, so that an optimiser converges on it as fast as anywhere else.
    """
    inverses = xp.linalg.inv(xp.eye(free.shape[1]) + _block_products(free, free, membership))
    return 2 * CEILING * _times(free, inverses, block), inverses


def unbounded(loadings: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Undo ``bounded``, from just inside the bound, where the gradient does not vanish."""
    free = np.empty_like(loadings)
    for part in block_slices(block):
        u, s, vt = np.linalg.svd(loadings[part], full_matrices=False)
        s = np.minimum(s, 0.99)
        free[part] = u * (s / (1 + np.sqrt(1 - s**2))) @ vt
    return free


def _minimise(objective: Objective, start: np.ndarray, block: np.ndarray, tolerance: float) -> Minimum:
    membership = block_membership(block)

    def value_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        free = flat.reshape(start.shape)
        loadings, inverses = bounded(free, block, membership)
        value, gradient = objective(loadings)
        pulled = _times(gradient, inverses, block)
        inner = _block_products(loadings, pulled, membership)
        return value, (2 * CEILING * pulled - _times(free, inner + inner.transpose(0, 2, 1), block)).ravel()

    options = {"maxiter": 2000, "ftol": tolerance**2, "gtol": tolerance, "maxcor": 20}
    found = minimize(value_and_gradient, unbounded(start, block).ravel(), jac=True, method="L-BFGS-B", options=options)
    converged = found.status == 0 or np.abs(found.jac).max() < _GRADIENT_TOLERANCE
    return Minimum(bounded(found.x.reshape(start.shape), block, membership)[0], float(found.fun), bool(converged))


def _leading_components(data: Whitened, rank: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(data.correlation)
    n_blocks = len(data.sizes)
    return vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - 1, 1e-3) * n_blocks / (n_blocks - 1))


def least_squares(data: Whitened, rank: int, start: np.ndarray | None = None, restarts: int = 4) -> Minimum:
    """Minimise the discrepancy (36) with Psi non-negative definite.

    Without a ``start``, the best of several: a rank beyond what the data support has local minima.
    """
    between = data.between

    def objective(loadings: np.ndarray) -> tuple[float, np.ndarray]:
        residual = (loadings @ loadings.T - data.correlation) * between
        return float(np.vdot(residual, residual)), 4 * residual @ loadings

    if start is not None:
        return _minimise(objective, start, data.block, 1e-8)
    # Drawn through the scores, the starts are the same however the alleles are coded.
    noise = np.random.default_rng(0).normal(size=(restarts, len(data.scores), rank))
    scale = 0.3 / np.sqrt(len(data.scores) * data.sizes[data.block, None])
    starts = [_leading_components(data, rank), *(data.scores.T @ noise * scale)]
    return min((_minimise(objective, each, data.block, 1e-8) for each in starts), key=lambda found: found.value)


def maximum_likelihood(data: Whitened, rank: int) -> Minimum:
    """Minimise log|Sigma| - log|S| + tr(S Sigma^-1) - L, the discrepancy whose distribution is known."""
    between, identity = data.between, np.eye(len(data.block))
    constant = np.linalg.slogdet(data.correlation)[1] + len(identity)

    def objective(loadings: np.ndarray) -> tuple[float, np.ndarray]:
        factor = cho_factor(identity + loadings @ loadings.T * between, check_finite=False)
        precision = cho_solve(factor, identity, check_finite=False)
        ratio = precision @ data.correlation
        value = 2 * np.log(np.diag(factor[0])).sum() + np.trace(ratio) - constant
        return float(value), 2 * ((precision - ratio @ precision) * between) @ loadings

    return _minimise(objective, _leading_components(data, rank), data.block, 1e-5)


def is_identified(data: Whitened, loadings: np.ndarray) -> bool:
    """Browne's (1980) condition: three blocks whose loadings have full column rank.

    Blocks too small for that may meet it together, since the model still holds when blocks are merged. A singular
    value below the standard error of a correlation counts as zero.
    """
    rank, parts = loadings.shape[1], [loadings[part] for part in block_slices(data.block)]
    if rank == 0:
        return True
    if len(parts) < 3:
        return False
    parts.sort(key=lambda part: -np.linalg.norm(part))
    merged = [np.vstack(parts[first::3]) for first in range(3)]
    floor = len(data.scores) ** -0.5
    return any(
        sum(np.linalg.matrix_rank(part, tol=floor) == rank for part in grouping) >= 3 for grouping in (parts, merged)
    )
