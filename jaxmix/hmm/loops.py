"""Loops that steer XLA's CPU back end; above all, a scan that it compiles as one function.

By default each fused operation in a loop body is a separate call from XLA's runtime, which costs
more than the arithmetic of a short vector. XLA compiles loops that it judges small in one piece,
and marks them with an attribute; setting that attribute ourselves more than doubles the speed. It
is not a stable interface, and from JAX 0.12 it gains nothing. So it is used only before that, and
not if ``JAXMIX_PLAIN_LOOPS`` is set. Results do not depend on it.
"""

import os
from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

_LAST_JAX_THAT_GAINS = (0, 11)
_SHORTEST_LOOP = 8  # XLA unrolls a very short loop, and may then find an argument unused


def elementwise_scan(
    step: Callable[[Any, Any], Any],
    carry: Any,
    xs: Any,
    reverse: bool = False,
    unroll: int = 1,
) -> tuple[Any, Any]:
    """``lax.scan`` for a body that is never differentiated.

    It may have element-wise operations and products of a vector and a matrix, and no other sums.
    """

    def scan() -> tuple[Any, Any]:
        return lax.scan(step, carry, xs, reverse=reverse, unroll=unroll)

    length = len(jax.tree.leaves(xs)[0])
    if _one_piece_works() and length >= _SHORTEST_LOOP:
        return _in_one_piece(scan)
    return scan()


def stored(array: Array) -> Array:
    """An array with no negative element, worked out once and not again by each of its users.

    It passes through a loop that never turns. Before JAX 0.12, XLA's CPU back end drops an
    ``optimization_barrier`` before it decides what to repeat.
    """
    return lax.while_loop(lambda x: x.ravel()[0] < 0, lax.neg, array)


def _one_piece_works() -> bool:
    gains = jax.__version_info__[:2] <= _LAST_JAX_THAT_GAINS
    return gains and jax.default_backend() == "cpu" and not os.environ.get("JAXMIX_PLAIN_LOOPS")


def _in_one_piece(function: Callable[[], Any]) -> Any:
    """The result of ``function``, from a call that is marked for XLA to compile as one function.

    XLA aborts if such a function has an argument that it does not use.
    """
    # Imported only here, since a later JAX may lack them.
    from jax.experimental.xla_metadata import set_xla_metadata
    from jax.interpreters.partial_eval import dce_jaxpr

    # Make arguments of the arrays that the function captures.
    closed, result_shapes = jax.make_jaxpr(function, return_shape=True)()

    def with_arguments(*captured: Array) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, captured)

    explicit = jax.make_jaxpr(with_arguments)(*closed.consts)

    # Drop the unused ones. The barrier keeps XLA from folding constant ones into the body, which
    # would leave them unused too.
    pruned, is_used = dce_jaxpr(explicit.jaxpr, [True] * len(explicit.out_avals))
    used = [array for array, keep in zip(closed.consts, is_used, strict=True) if keep]
    arguments = lax.optimization_barrier(used)

    call = jax.jit(lambda *arrays: jax.core.eval_jaxpr(pruned, explicit.consts, *arrays))
    results = set_xla_metadata(call(*arguments), xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(result_shapes), results)
