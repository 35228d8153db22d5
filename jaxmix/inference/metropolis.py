"""Two Metropolis-Hastings steps for a few parameters. Each traces its target once, which keeps compilation short."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular


class Clock(NamedTuple):
    sweep: Array  # sweeps done
    warming: Array  # tuning changes only while this is true

    @property
    def weight(self) -> Array:
        """Of this sweep in a running average that soon forgets the start."""
        return jnp.where(self.warming, 5 / (self.sweep + 5), 0).astype(float)


class Tuning(NamedTuple):
    """For each direction: the scale of its random walk, and the mean and variance of the position along it."""

    log_step: Array
    mean: Array
    variance: Array

    @classmethod
    def start(cls, *shape: int) -> "Tuning":
        return cls(jnp.full(shape, math.log(0.1), float), jnp.zeros(shape), jnp.ones(shape))


def _log_logistic(t: Array) -> Array:
    return -jnp.abs(t) - 2 * jnp.log1p(jnp.exp(-jnp.abs(t)))


def choose(accept: Array, new: Any, old: Any) -> Any:
    return tuple(jnp.where(accept, x, y) for x, y in zip(new, old, strict=True))


def walk(
    log_target: Callable[[Array], Array],
    n_terms: int,
    x: Array,
    directions: Array,
    moves: tuple[Array, Array],
    tuning: Tuning,
    clock: Clock,
    uniforms: Array,
) -> tuple[Array, Tuning]:
    """Move along one of the ``directions`` at a time.

    ``moves`` holds each move's direction, and whether it proposes a fresh position (from the distribution learnt in
    warm-up) or a step from the present one. ``uniforms`` is [moves + 1, 2]. The target is the sum of the
    ``n_terms`` that ``log_target`` returns; they are differenced before they are added, so that rounding stays small.
    """
    projections = directions / (directions**2).sum(1, keepdims=True)
    gain = jnp.where(clock.warming, 1.5 * lax.rsqrt(1 + clock.sweep / 5), 0).astype(x.dtype)

    def move(carry: Any, inputs: Any) -> tuple[Any, None]:
        x, terms, log_step = carry
        first, line, fresh, (u, v) = inputs
        here, t, step = projections[line] @ x, jnp.log(u / (1 - u)), jnp.exp(log_step[line])
        centre, scale = tuning.mean[line], jnp.maximum(0.7 * jnp.sqrt(tuning.variance[line]), 0.4 * step)
        distance = jnp.where(first, 0, jnp.where(fresh, centre + scale * t - here, step * t))
        proposal = x + distance * directions[line]
        proposed = log_target(proposal)
        ratio = (proposed - terms).sum() + jnp.where(
            fresh, _log_logistic((here - centre) / scale) - _log_logistic(t), 0
        )
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(ratio, 0)))
        log_step = log_step.at[line].add(jnp.where(first | fresh, 0, gain * (chance - 0.4)))
        return (*choose(first | (v < chance), (proposal, proposed), (x, terms)), log_step), None

    lines, fresh = (jnp.pad(column, (1, 0)) for column in moves)  # the first pass only evaluates the target
    inputs = (jnp.arange(len(lines)) == 0, lines, fresh, uniforms)
    (x, _, log_step), _ = lax.scan(move, (x, jnp.zeros(n_terms, x.dtype), tuning.log_step), inputs)

    weight, gap = clock.weight, projections @ x - tuning.mean
    return x, Tuning(log_step, tuning.mean + weight * gap, (1 - weight) * (tuning.variance + weight * gap**2))


def newton(
    local: Callable[[Array], tuple[Array, Array, Array]], x: Array, clock: Clock, normals: Array, uniforms: Array
) -> Array:
    """Propose from the Gaussian that fits the target here; ``local`` gives its log, gradient and information.

    Some proposals go only part of the way, for targets far from Gaussian. In the first sweeps of warm-up any
    improvement is accepted. ``normals`` is [moves + 1, size] and ``uniforms`` [moves + 1, 2].
    """
    greedy = clock.warming & (clock.sweep < 20)

    def move(carry: Any, inputs: Any) -> tuple[Any, None]:
        x, value, drift, root = carry
        first, z, (u, v) = inputs
        part = jnp.exp(-15 * jnp.maximum(u - 0.65, 0))
        spread = jnp.sqrt(part * (2 - part))
        proposal = jnp.where(first, x, x + part * drift + spread * solve_triangular(root, z, trans=1, lower=True))
        new_value, gradient, information = local(proposal)
        new_root = jnp.linalg.cholesky(information)
        new_drift = cho_solve((new_root, True), gradient)
        back = (x - proposal - part * new_drift) @ new_root / spread
        ratio = new_value - value + jnp.log(jnp.diag(new_root) / jnp.diag(root)).sum() + (z @ z - back @ back) / 2
        accept = first | (jnp.log(v) < ratio) | (greedy & (new_value > value) & jnp.isfinite(ratio))
        return choose(accept, (proposal, new_value, new_drift, new_root), carry), None

    start = (x, jnp.zeros((), x.dtype), jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype))
    return lax.scan(move, start, (jnp.arange(len(normals)) == 0, normals, uniforms))[0][0]
