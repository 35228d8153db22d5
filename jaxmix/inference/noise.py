"""Random numbers for one sweep, all hashed from one call of ``jax.random``.

Each call of ``jax.random`` adds a loop to the compiled program, and its Gamma sampler is not
vectorised on a CPU. These draws are element-wise, so they fuse with what uses them, and do not
depend on how people are split over devices.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.hmm.sampling import mix_bits

_STREAMS = 64  # more than any sweep uses
# Over 95% of attempts at a Gamma draw succeed, so this bound only ends the loop if a shape is NaN.
_MOST_ATTEMPTS = 30


class Noise:
    """Each call takes a new stream, so the order of the calls decides what is drawn.

    A loop's body is traced once, so inside one pass the iteration as ``turn``.
    """

    def __init__(self, key: Array) -> None:
        self._keys = jax.random.bits(key, (_STREAMS, 2), jnp.uint32)
        self._streams = iter(range(_STREAMS))

    def uniform(self, shape: tuple[int, ...], turn: Array | int = 0) -> Array:
        """On the open interval (0, 1)."""
        return self._uniform32(shape, turn).astype(float)

    def normal(self, shape: tuple[int, ...], turn: Array | int = 0) -> Array:
        return self._normal32(shape, turn).astype(float)

    def exponential(self, shape: tuple[int, ...], turn: Array | int = 0) -> Array:
        """-log U, so ``-exponential < log_ratio`` is the rule that accepts a Metropolis move."""
        return -jnp.log(self._uniform32(shape, turn)).astype(float)

    def log_gamma(self, shape: Array) -> Array:
        """Logs of Gamma(shape) draws: Marsaglia and Tsang (2000) at shape + 1, by U^(1/shape)."""
        d = (shape + 2 / 3).astype(jnp.float32)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            """Propose d v, with v = (1 + w)^3 and w = z / sqrt(9 d). NaN marks a draw to make."""
            turn, accepted_log_v = carry
            z = self._normal32(d.shape, turn)
            w = z * lax.rsqrt(9 * d)
            log_v = 3 * jnp.log1p(w)
            log_u = jnp.log(self._uniform32(d.shape, turn))
            # Accept if log U < z^2 / 2 + d (log v - (v - 1)), with v - 1 expanded for precision.
            accept = log_u < z * z / 2 + d * (log_v - w * (3 + w * (3 + w)))
            return turn + 1, jnp.where(jnp.isnan(accepted_log_v) & accept, log_v, accepted_log_v)

        def unfinished(carry: tuple[Array, Array]) -> Array:
            turn, accepted_log_v = carry
            return (turn < _MOST_ATTEMPTS) & jnp.isnan(accepted_log_v).any()

        start = (jnp.int32(0), jnp.full(d.shape, jnp.nan, jnp.float32))
        _, log_v = lax.while_loop(unfinished, attempt, start)
        return jnp.log(d).astype(float) + log_v - self.exponential(d.shape) / shape

    def _uniform32(self, shape: tuple[int, ...], turn: Array | int) -> Array:
        """A hash of each element's number with the two key words of the next stream."""
        first_word, second_word = self._keys[next(self._streams)]
        size = math.prod(shape)
        counter = lax.iota(jnp.uint32, size).reshape(shape)
        counter += jnp.asarray(turn).astype(jnp.uint32) * np.uint32(size)
        bits = mix_bits(mix_bits(counter ^ first_word) + second_word)
        # The midpoint of one of 2^23 intervals, which float32 holds exactly.
        interval = (bits >> 9).astype(jnp.int32).astype(jnp.float32)
        return (interval + 0.5) * np.float32(2.0**-23)

    def _normal32(self, shape: tuple[int, ...], turn: Array | int) -> Array:
        return math.sqrt(2) * lax.erf_inv(2 * self._uniform32(shape, turn) - 1)
