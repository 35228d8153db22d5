"""A scan that XLA's CPU back end compiles as one function.

By default each fused operation in a loop body is a separate call from XLA's runtime, which costs more than the
arithmetic of a short vector. XLA compiles loops that it judges small in one piece, and marks them with an attribute;
setting that attribute ourselves more than doubles the speed. It is not a stable interface, so it is used only with
the versions of JAX that it was tested on, and not if ``JAXMIX_PLAIN_LOOPS`` is set. Results do not depend on it.
"""

import os
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

_LAST_TESTED = (0, 12)
_SHORTEST = 8  # XLA unrolls a very short loop, and may then find an argument unused


def _one_piece_works() -> bool:
    tested = jax.__version_info__[:2] <= _LAST_TESTED
    return tested and jax.default_backend() == "cpu" and not os.environ.get("JAXMIX_PLAIN_LOOPS")


def _in_one_piece(function: Callable[[], Any]) -> Any:
    """XLA aborts if such a function has an argument that it does not use. So unused ones are pruned here, and a
    barrier keeps XLA from folding the constant ones into the body."""
    from jax.experimental.xla_metadata import set_xla_metadata
    from jax.interpreters.partial_eval import dce_jaxpr

    closed, shapes = jax.make_jaxpr(function, return_shape=True)()

    def run(*captured: Any) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, captured)

    explicit = jax.make_jaxpr(run)(*closed.consts)
    pruned, used = dce_jaxpr(explicit.jaxpr, [True] * len(explicit.out_avals))
    arguments = lax.optimization_barrier([x for x, keep in zip(closed.consts, used, strict=True) if keep])
    results = jax.jit(lambda *xs: jax.core.eval_jaxpr(pruned, explicit.consts, *xs))(*arguments)
    marked = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), marked)


def elementwise_scan(step: Callable[[Any, Any], Any], carry: Any, xs: Any, reverse: bool = False) -> Any:
    """``lax.scan`` for a body of element-wise operations only, which is never differentiated."""

    def run() -> Any:
        return lax.scan(step, carry, xs, reverse=reverse)

    return _in_one_piece(run) if _one_piece_works() and len(jax.tree.leaves(xs)[0]) >= _SHORTEST else run()
