"""The least-squares fit under the constraints (16) to (21), by an augmented Lagrangian and optax's L-BFGS.

Only constraints that have been seen broken are carried. The diagonal blocks of Sigma stay those of
S (equation 26), so loadings of zero, which make the blocks independent, always satisfy the
constraints. The solution is at last shrunk towards zero by whatever trace of a violation is left,
and so is feasible even if the search fails.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxmix.io.forks import refuse_forked_jax
from jaxmix.methods.admixture_ld.canonical import Whitened, discrepancy
from jaxmix.methods.admixture_ld.constraints import find_violations
from jaxmix.methods.admixture_ld.loadings import Minimum, block_membership, bounded, unbounded

_ROUNDS = 40  # of minimising and then moving the multipliers
_STEPS = 1000  # of L-BFGS in a round
_FIRST_PENALTY = 10.0
_MOST_PENALTY = 1e4
_FEASIBLE = 1e-7  # in units of a correlation
# Bounds on the gradient's largest entry: at which a round stops, and under which the last must end.
_STATIONARY = 1e-7
_NEARLY_STATIONARY = 1e-4
_PADDED_LENGTHS = 256 * 8 ** np.arange(8)


class _Constraints(NamedTuple):
    """Each is constant + sum(weights * (Lambda Lambda')[rows, columns]) >= 0, in units of a correlation."""

    constant: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    multipliers: np.ndarray

    def slack(self, lambda_: Any) -> Any:
        """In NumPy or JAX, as Lambda is."""
        entries = (lambda_[self.rows] * lambda_[self.columns]).sum(axis=2)
        return self.constant + (self.weights * entries).sum(axis=1)

    def padded(self) -> _Constraints:
        """Filled with empty constraints to one of few lengths, to spare compilations."""
        length = next(length for length in _PADDED_LENGTHS if length >= len(self.constant))
        extra = length - len(self.constant)
        return _Constraints(
            *(
                np.concatenate([field, np.zeros((extra, *field.shape[1:]), field.dtype)])
                for field in self
            )
        )

    def joined(self, other: _Constraints) -> _Constraints:
        """Those of both. One that is already here keeps its multiplier."""
        both = _Constraints(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        identities = np.hstack(
            [both.rows, both.columns, np.sign(both.weights), both.constant[:, None].round(8)]
        )
        _, first = np.unique(identities, axis=0, return_index=True)
        return _Constraints(*(field[first] for field in both))


def fitted_covariance(data: Whitened, loadings: np.ndarray) -> np.ndarray:
    """Sigma = Lambda Lambda' + Psi."""
    return data.covariance(np.where(data.between, loadings @ loadings.T, data.correlation))


def constrained_least_squares(data: Whitened, start: np.ndarray, freqs: np.ndarray) -> Minimum:
    """Minimise the discrepancy from ``start``, the unconstrained solution."""
    refuse_forked_jax()
    membership = block_membership(data.block)
    free = unbounded(start, data.block)
    loadings = start
    carried = _broken_by(start, data, freqs)
    penalty = _FIRST_PENALTY
    converged = False
    for _ in range(_ROUNDS):
        with jax.enable_x64():
            descent = _descend(
                free, data.correlation, data.root, data.block, membership, carried.padded(), penalty
            )
            free, steepest = jax.device_get(descent)
        if not np.isfinite(free).all():
            break
        loadings, _ = bounded(free, data.block, membership)
        carried = carried.joined(_broken_by(loadings, data, freqs))

        # Each multiplier becomes max(multiplier - penalty slack, 0). Its move, over the penalty,
        # measures both violation and complementary slackness.
        moves = np.minimum(carried.slack(data.root @ loadings), carried.multipliers / penalty)
        converged = bool(np.abs(moves).max(initial=0) < _FEASIBLE and steepest < _NEARLY_STATIONARY)
        if converged:
            break
        carried = carried._replace(multipliers=carried.multipliers - penalty * moves)
        penalty = min(3 * penalty, _MOST_PENALTY)
    loadings = _shrink_to_feasible(loadings, data, freqs)
    return Minimum(loadings, discrepancy(data, loadings), converged)


def _broken_by(loadings: np.ndarray, data: Whitened, freqs: np.ndarray) -> _Constraints:
    """The worst constraints that these loadings break, as functions of any loadings."""
    violations = find_violations(fitted_covariance(data, loadings), freqs)
    rows = violations.rows
    columns = violations.columns
    # An entry within a block is fixed at that of S.
    signs = violations.signs * data.between[rows, columns]
    sd = np.linalg.norm(data.root, axis=1)
    unit = np.linalg.norm(signs * sd[rows] * sd[columns], axis=1)
    zeros = np.zeros(len(unit))
    linear_part = _Constraints(
        zeros, rows, columns, weights=signs / unit[:, None], multipliers=zeros
    )
    return linear_part._replace(
        constant=violations.slack / unit - linear_part.slack(data.root @ loadings)
    )


class _Descent(NamedTuple):
    free: Array
    solver_state: optax.OptState
    steps: Array | int
    steepest: Array | float  # the gradient's largest entry before the last step
    value: Array | float
    moving: Array | bool  # whether the step before that changed the value


@jax.jit
def _descend(
    free: Array,
    correlation: Array,
    root: Array,
    block: Array,
    membership: Array,
    carried: _Constraints,
    penalty: Array,
) -> tuple[Array, Array]:
    """Minimise the augmented Lagrangian; return the minimum's place and its gradient's largest entry."""

    def lagrangian(free: Array) -> Array:
        """The discrepancy + sum max(multiplier - penalty slack, 0)^2 / (2 penalty)."""
        loadings, _ = bounded(free, block, membership, jnp)
        residual = jnp.where(block[:, None] != block, loadings @ loadings.T - correlation, 0)
        push = jnp.maximum(carried.multipliers - penalty * carried.slack(root @ loadings), 0)
        return (residual**2).sum() + (push**2).sum() / (2 * penalty)

    search = optax.scale_by_backtracking_linesearch(
        max_backtracking_steps=30, decrease_factor=0.5, increase_factor=4.0
    )
    solver = optax.lbfgs(linesearch=search)

    def step(descent: _Descent) -> _Descent:
        value, gradient = jax.value_and_grad(lagrangian)(descent.free)
        updates, solver_state = solver.update(
            gradient,
            descent.solver_state,
            descent.free,
            value=value,
            grad=gradient,
            value_fn=lagrangian,
        )
        return _Descent(
            free=optax.apply_updates(descent.free, updates),
            solver_state=solver_state,
            steps=descent.steps + 1,
            steepest=jnp.abs(gradient).max(),
            value=value,
            moving=value != descent.value,
        )

    def unfinished(descent: _Descent) -> Array | bool:
        return (descent.steps < _STEPS) & (descent.steepest > _STATIONARY) & descent.moving

    start = _Descent(free, solver.init(free), steps=0, steepest=jnp.inf, value=jnp.inf, moving=True)
    end = jax.lax.while_loop(unfinished, step, start)
    return end.free, jnp.asarray(end.steepest)


def _shrink_to_feasible(loadings: np.ndarray, data: Whitened, freqs: np.ndarray) -> np.ndarray:
    """Scaling Lambda Lambda' by f makes a slack constant + f (slack - constant), which is solved for 0."""
    while True:
        broken = _broken_by(loadings, data, freqs)
        if not len(broken.constant):
            return loadings
        fractions = broken.constant / (broken.constant - broken.slack(data.root @ loadings))
        loadings = loadings * np.sqrt(max(fractions.min(), 0))
