"""Random numbers for one sweep, all hashed from one call of ``jax.random``.

Each call of ``jax.random`` adds a loop to the compiled program, and its Gamma sampler is not vectorised on a CPU. These
draws are element-wise, so they fuse with what uses them, and do not depend on how people are split over devices.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.hmm.sampling import mix_bits

_STREAMS = 64


class Noise:
    """Each call takes a new stream. A loop's body is traced once, so inside one pass the iteration as ``turn``."""

    def __init__(self, key: Array) -> None:
        self._keys = jax.random.bits(key, (_STREAMS, 2), jnp.uint32)
        self._streams = iter(range(_STREAMS))

    def _uniform32(self, shape: tuple[int, ...], turn: Any) -> Array:
        one, two = self._keys[next(self._streams)]
        size = math.prod(shape)
        counter = lax.iota(jnp.uint32, size).reshape(shape) + jnp.asarray(turn).astype(jnp.uint32) * np.uint32(size)
        bits = mix_bits(mix_bits(counter ^ one) + two)
        return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * np.float32(2.0**-23)

    def _normal32(self, shape: tuple[int, ...], turn: Any) -> Array:
        return math.sqrt(2) * lax.erf_inv(2 * self._uniform32(shape, turn) - 1)

    def uniform(self, shape: tuple[int, ...], turn: Any = 0) -> Array:
        """On the open interval (0, 1)."""
        return self._uniform32(shape, turn).astype(float)

    def normal(self, shape: tuple[int, ...], turn: Any = 0) -> Array:
        return self._normal32(shape, turn).astype(float)

    def exponential(self, shape: tuple[int, ...], turn: Any = 0) -> Array:
        return -jnp.log(self._uniform32(shape, turn)).astype(float)

    def log_gamma(self, shape: Array) -> Array:
        """Logs of Gamma(shape, 1) draws: Marsaglia and Tsang (2000) at shape + 1, times U^(1/shape)."""
        d = (shape + 2 / 3).astype(jnp.float32)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            turn, found = carry
            z = self._normal32(d.shape, turn)
            w = z * lax.rsqrt(9 * d)
            log_cube = 3 * jnp.log1p(w)
            fits = jnp.log(self._uniform32(d.shape, turn)) < z * z / 2 + d * (log_cube - w * (3 + w * (3 + w)))
            return turn + 1, jnp.where(jnp.isnan(found) & fits, log_cube, found)

        # Over 95% of attempts succeed. The bound only ends the loop if a shape is NaN.
        start = (jnp.int32(0), jnp.full(d.shape, jnp.nan, jnp.float32))
        _, log_cube = lax.while_loop(lambda carry: (carry[0] < 30) & jnp.isnan(carry[1]).any(), attempt, start)
        return jnp.log(d).astype(float) + log_cube - self.exponential(d.shape) / shape
