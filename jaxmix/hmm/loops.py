"""A scan that XLA's CPU back end compiles as one function.

By default each fused operation in a loop body is a separate call from XLA's runtime, which costs more than the
arithmetic of a short vector. XLA compiles loops that it judges small in one piece, and marks them with an attribute;
setting that attribute ourselves more than doubles the speed. It is not a stable interface, so it is tried once on a
toy loop, and left off if that fails or if ``JAXMIX_PLAIN_LOOPS`` is set. Results do not depend on it.
"""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def _in_one_piece(function: Callable[..., Any], *args: Any) -> Any:
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(jax.jit(function)(*args), xla_cpu_small_call="true", inlineable="false")


@cache
def _one_piece_works() -> bool:
    if jax.default_backend() != "cpu" or os.environ.get("JAXMIX_PLAIN_LOOPS"):
        return False

    def cumulate(rows: jax.Array) -> jax.Array:
        return _in_one_piece(lambda xs: lax.scan(lambda total, x: (total + x, total), xs[0], xs)[1], rows)

    try:
        jax.jit(cumulate).lower(jax.ShapeDtypeStruct((4, 8), np.float32)).compile()
    except (ImportError, TypeError, ValueError, jax.errors.JaxRuntimeError):
        return False
    return True


def elementwise_scan(step: Callable[[Any, Any], Any], carry: Any, xs: Any, reverse: bool = False) -> Any:
    """``lax.scan`` for a body of element-wise operations only, which is never differentiated."""

    def run(carry: Any, xs: Any) -> Any:
        return lax.scan(step, carry, xs, reverse=reverse)

    carry = jax.tree.map(jnp.asarray, carry)
    is_loop = len(jax.tree.leaves(xs)[0]) > 1  # asked to compile a single step in one piece, XLA can abort the process
    return _in_one_piece(run, carry, xs) if is_loop and _one_piece_works() else run(carry, xs)
