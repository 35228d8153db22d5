"""Two Metropolis-Hastings steps for a few parameters.

Each traces its target once, which keeps compilation short: the first turn of its loop proposes the
point where it stands, and so only evaluates the target.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

_FIRST_STEP = 0.1
_TARGET_ACCEPTANCE = 0.4  # near the best for a random walk in one dimension
_GREEDY_SWEEPS = 20  # of warm-up, in which ``newton`` accepts any improvement
_FULL_STEP_SHARE = 0.65  # of Newton proposals that go the whole way

Point = TypeVar("Point")


class Clock(NamedTuple):
    sweep: Array  # sweeps done
    warming: Array  # tuning changes only while this is true

    @property
    def weight(self) -> Array:
        """The weight of this sweep in a running average that soon forgets the start."""
        return jnp.where(self.warming, 5 / (self.sweep + 5), 0).astype(float)


class Tuning(NamedTuple):
    """What warm-up learns for each direction of ``walk``. Checkpoints hold the fields' names."""

    log_step: Array  # the scale of the random walk
    mean: Array  # of the position along the direction
    variance: Array  # likewise

    @classmethod
    def start(cls, *shape: int) -> "Tuning":
        # Filled by NumPy, since JAX would compile a program for each shape.
        log_step = np.full(shape, math.log(_FIRST_STEP))
        return jax.device_put(cls(log_step, np.zeros(shape), np.ones(shape)))  # type: ignore[arg-type]


class Moves(NamedTuple):
    """What ``walk`` is to do, in order."""

    direction: Array  # the index of each move's direction
    # Whether it proposes a fresh position, from the distribution learnt in warm-up, or else a step.
    fresh: Array


def _log_logistic(t: Array) -> Array:
    """The log density of the standard logistic distribution."""
    return -jnp.abs(t) - 2 * jnp.log1p(jnp.exp(-jnp.abs(t)))


def _choose(accept: Array, new: Point, old: Point) -> Point:
    return jax.tree.map(lambda proposed, present: jnp.where(accept, proposed, present), new, old)


def walk(
    log_target: Callable[[Array], Array],
    n_terms: int,
    x: Array,
    directions: Array,
    moves: Moves,
    tuning: Tuning,
    clock: Clock,
    uniforms: Array,
) -> tuple[Array, Tuning]:
    """Move ``x`` along one of the ``directions`` at a time; return it and the new tuning.

    The target is the sum of the ``n_terms`` that ``log_target`` returns. They are differenced
    before they are added, so that rounding stays small. ``uniforms`` is [moves + 1, 2].
    """
    # The position of x along a direction d is x . d / |d|^2.
    projections = directions / (directions**2).sum(1, keepdims=True)
    # The Robbins-Monro gain with which the step sizes are tuned.
    gain = jnp.where(clock.warming, 1.5 * lax.rsqrt(1 + clock.sweep / 5), 0).astype(x.dtype)

    def move(carry: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        x, terms, log_step = carry
        is_first, direction, fresh, uniform_pair = inputs
        u_propose, u_accept = uniform_pair

        # With t standard logistic, a step goes to here + step t, and a fresh proposal to
        # centre + scale t, which is a little wider than what warm-up saw.
        here = projections[direction] @ x
        t = jnp.log(u_propose / (1 - u_propose))
        step = jnp.exp(log_step[direction])
        centre = tuning.mean[direction]
        scale = jnp.maximum(0.7 * jnp.sqrt(tuning.variance[direction]), 0.4 * step)
        distance = jnp.where(fresh, centre + scale * t - here, step * t)
        proposal = x + jnp.where(is_first, 0, distance) * directions[direction]

        # A step is symmetric. A fresh proposal needs Hastings's q(here) / q(proposal).
        proposed_terms = log_target(proposal)
        log_ratio = (proposed_terms - terms).sum()
        log_ratio += jnp.where(fresh, _log_logistic((here - centre) / scale) - _log_logistic(t), 0)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))  # NaN is out of bounds

        adjustment = jnp.where(is_first | fresh, 0, gain * (chance - _TARGET_ACCEPTANCE))
        log_step = log_step.at[direction].add(adjustment)
        x, terms = _choose(is_first | (u_accept < chance), (proposal, proposed_terms), (x, terms))
        return (x, terms, log_step), None

    direction, fresh = (jnp.pad(column, (1, 0)) for column in moves)  # for the first turn
    inputs = (jnp.arange(len(direction)) == 0, direction, fresh, uniforms)
    start: tuple[Array, ...] = (x, jnp.zeros(n_terms, x.dtype), tuning.log_step)
    (x, _, log_step), _ = lax.scan(move, start, inputs)

    # An exponentially weighted mean and variance of the position along each direction.
    weight = clock.weight
    gap = projections @ x - tuning.mean
    mean = tuning.mean + weight * gap
    variance = (1 - weight) * (tuning.variance + weight * gap**2)
    return x, Tuning(log_step, mean, variance)


class _Gaussian(NamedTuple):
    """A point, and the Gaussian N(x + drift, (L L')^-1) that fits the target there."""

    x: Array
    log_target: Array
    drift: Array  # Newton's step: the gradient over the information
    root: Array  # L, the lower Cholesky factor of the information


def newton(
    local: Callable[[Array], tuple[Array, Array, Array]],
    x: Array,
    clock: Clock,
    normals: Array,
    uniforms: Array,
) -> Array:
    """Move ``x`` by proposals from the Gaussian that fits the target where it stands.

    ``local`` gives the target's log, its gradient and its information. ``normals`` is
    [moves + 1, size] and ``uniforms`` [moves + 1, 2].
    """
    # Far from the mode the way back is so unlikely that the exact rule would refuse every move.
    greedy = clock.warming & (clock.sweep < _GREEDY_SWEEPS)

    def move(old: _Gaussian, inputs: tuple[Array, Array, Array]) -> tuple[_Gaussian, None]:
        is_first, z, uniform_pair = inputs
        u_length, u_accept = uniform_pair

        # x' = x + r drift + sqrt(r (2 - r)) L'^-1 z leaves a Gaussian target unchanged for any r in
        # (0, 1]. Some proposals go only part of the way, for targets that are far from Gaussian.
        r = jnp.exp(-15 * jnp.maximum(u_length - _FULL_STEP_SHARE, 0))
        spread = jnp.sqrt(r * (2 - r))
        centre = old.x + r * old.drift
        proposal = centre + spread * solve_triangular(old.root, z, trans=1, lower=True)
        proposal = jnp.where(is_first, old.x, proposal)

        log_target, gradient, information = local(proposal)
        root = jnp.linalg.cholesky(information)
        new = _Gaussian(proposal, log_target, cho_solve((root, True), gradient), root)

        # log q(x | x') - log q(x' | x) = log (det L_new / det L_old) + (|z|^2 - |z_back|^2) / 2,
        # where z_back is the normal that would lead from x' to x.
        z_back = (old.x - new.x - r * new.drift) @ new.root / spread
        log_ratio = new.log_target - old.log_target
        log_ratio += jnp.log(jnp.diag(new.root) / jnp.diag(old.root)).sum()
        log_ratio += (z @ z - z_back @ z_back) / 2

        accept = is_first | (jnp.log(u_accept) < log_ratio)
        accept |= greedy & (new.log_target > old.log_target) & jnp.isfinite(log_ratio)
        return _choose(accept, new, old), None

    start = _Gaussian(x, jnp.zeros((), x.dtype), jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype))
    end, _ = lax.scan(move, start, (jnp.arange(len(normals)) == 0, normals, uniforms))
    return end.x
