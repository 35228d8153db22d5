"""The least-squares fit under the constraints (16) to (21), by an augmented Lagrangian and optax's L-BFGS.

Only constraints that have been seen broken are carried. The diagonal blocks of Sigma stay those of S (equation 26),
so loadings of zero, which make the blocks independent, always satisfy the constraints. The solution is at last
shrunk towards zero by whatever trace of a violation is left, and so is feasible even if the search fails.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxmix.methods.admixture_ld.canonical import Whitened, discrepancy
from jaxmix.methods.admixture_ld.constraints import Violations, find_violations
from jaxmix.methods.admixture_ld.loadings import Minimum, block_membership, bounded, unbounded

_ROUNDS = 40
_STEPS = 1000
_MAX_PENALTY = 1e4
_FEASIBLE = 1e-7  # in units of a correlation
_STATIONARY = 1e-7


class _Carried(NamedTuple):
    """Constraints as constant + sum(weights * (Lambda Lambda')[rows, columns]) >= 0, in units of a correlation."""

    constant: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    multipliers: np.ndarray

    def slack(self, lambda_: np.ndarray | Array) -> np.ndarray | Array:
        return self.constant + (self.weights * (lambda_[self.rows] * lambda_[self.columns]).sum(axis=2)).sum(axis=1)

    def padded(self) -> "_Carried":
        """Filled with empty constraints to one of few lengths, to spare compilations."""
        extra = next(size for size in 256 * 8 ** np.arange(8) if size >= len(self.constant)) - len(self.constant)
        return _Carried(*(np.concatenate([part, np.zeros((extra, *part.shape[1:]), part.dtype)]) for part in self))

    def joined(self, other: "_Carried") -> "_Carried":
        both = _Carried(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        keys = np.hstack([both.rows, both.columns, np.sign(both.weights), both.constant[:, None].round(8)])
        first = np.unique(keys, axis=0, return_index=True)[1]
        return _Carried(*(part[first] for part in both))


def fitted_covariance(data: Whitened, loadings: np.ndarray) -> np.ndarray:
    """Sigma = Lambda Lambda' + Psi."""
    return data.covariance(np.where(data.between, loadings @ loadings.T, data.correlation))


def _carry(found: Violations, data: Whitened, loadings: np.ndarray) -> _Carried:
    sd = np.linalg.norm(data.root, axis=1)
    signs = found.signs * data.between[found.rows, found.columns]
    unit = np.linalg.norm(signs * sd[found.rows] * sd[found.columns], axis=1)
    raw = _Carried(np.zeros(len(unit)), found.rows, found.columns, signs / unit[:, None], np.zeros(len(unit)))
    return raw._replace(constant=found.slack / unit - np.asarray(raw.slack(data.root @ loadings)))


@jax.jit
def _descend(
    free: Array, correlation: Array, root: Array, block: Array, membership: Array, carried: _Carried, penalty: Array
) -> tuple[Array, Array]:
    """Minimise the augmented Lagrangian; return the minimum's place and its gradient's largest entry."""

    def lagrangian(free: Array) -> Array:
        loadings = bounded(free, block, membership, jnp)[0]
        residual = jnp.where(block[:, None] != block, loadings @ loadings.T - correlation, 0)
        push = jnp.maximum(carried.multipliers - penalty * carried.slack(root @ loadings), 0)
        return (residual**2).sum() + (push**2).sum() / (2 * penalty)

    search = optax.scale_by_backtracking_linesearch(max_backtracking_steps=30, decrease_factor=0.5, increase_factor=4.0)
    solver = optax.lbfgs(linesearch=search)

    def step(carry: tuple) -> tuple:
        free, state, count, _, last, _ = carry
        value, grad = jax.value_and_grad(lagrangian)(free)
        updates, state = solver.update(grad, state, free, value=value, grad=grad, value_fn=lagrangian)
        return optax.apply_updates(free, updates), state, count + 1, jnp.abs(grad).max(), value, value != last

    def unfinished(carry: tuple) -> Array:
        _, _, count, steepest, _, moving = carry
        return (count < _STEPS) & (steepest > _STATIONARY) & moving

    free, _, _, steepest, _, _ = jax.lax.while_loop(
        unfinished, step, (free, solver.init(free), 0, jnp.inf, jnp.inf, True)
    )
    return free, jnp.asarray(steepest)


def _shrink_to_feasible(data: Whitened, loadings: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    while (found := find_violations(fitted_covariance(data, loadings), freqs)).total:
        broken = _carry(found, data, loadings)
        fraction = broken.constant / (broken.constant - np.asarray(broken.slack(data.root @ loadings)))
        loadings = loadings * np.sqrt(max(fraction.min(), 0))
    return loadings


def constrained_least_squares(data: Whitened, start: np.ndarray, freqs: np.ndarray) -> Minimum:
    """Minimise the discrepancy from ``start``, the unconstrained solution."""
    membership, free = block_membership(data.block), unbounded(start, data.block)
    carried = _carry(find_violations(fitted_covariance(data, start), freqs), data, start)
    loadings, penalty, converged = start, 10.0, False
    for _ in range(_ROUNDS):
        with jax.enable_x64():
            free, steepest = jax.device_get(
                _descend(free, data.correlation, data.root, data.block, membership, carried.padded(), penalty)
            )
        if not np.isfinite(free).all():
            break
        loadings = bounded(free, data.block, membership)[0]
        carried = carried.joined(_carry(find_violations(fitted_covariance(data, loadings), freqs), data, loadings))
        # The move of a multiplier, over the penalty, measures both violation and complementary slackness.
        moves = np.minimum(np.asarray(carried.slack(data.root @ loadings)), carried.multipliers / penalty)
        if converged := bool(np.abs(moves).max(initial=0) < _FEASIBLE and steepest < 1e-4):
            break
        carried = carried._replace(multipliers=carried.multipliers - penalty * moves)
        penalty = min(3 * penalty, _MAX_PENALTY)
    loadings = _shrink_to_feasible(data, loadings, freqs)
    return Minimum(loadings, discrepancy(data, loadings), converged)
