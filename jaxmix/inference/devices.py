"""Devices, hosts and compilation.

One code path serves them all: people are split over a mesh of every device.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh

from jaxmix.data.tile_sizes import ACCELERATOR_CHAINS
from jaxmix.hmm.layout import PEOPLE, accelerator_bytes
from jaxmix.inference.memory import Accelerators

_COMPILER_OPTIONS: dict[str, Any] = {
    # XLA splits each small operation over threads, which doubles the CPU time of a sweep. Chains
    # use the cores instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # By default XLA uses half the width of AVX-512. A CPU without it uses the widest that it has.
    "xla_cpu_prefer_vector_width": 512,
}

# Early versions have a second code generator, which compiles a third faster.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def compiled(
    function: Callable[..., Any], *, vector_functions: bool = False, **options: Any
) -> Any:
    """``jax.jit`` for a program that is called from Python, and never from inside another.

    Ask for ``vector_functions`` if its time goes on functions such as log and tanh, which the code
    generator that is quick to compile does not vectorise.
    """
    compiler_options = dict(_COMPILER_OPTIONS)
    if not vector_functions:
        compiler_options |= _QUICK_TO_COMPILE

    @wraps(function)
    def in_full_precision(*args: Any, **kwargs: Any) -> Any:
        # Left to itself, a recent NVIDIA card keeps 10 bits of each factor of a float32 product.
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return jax.jit(in_full_precision, compiler_options=compiler_options, **options)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def side_by_side(
    mesh: Mesh | None,
    function: Callable[[Any], Any],
    items: Iterable[Any],
) -> list[Any]:
    """``function`` of each item, on a thread for each core.

    Threads serve because compiled programs release the interpreter. Programs on a mesh take turns,
    since every device must meet their collectives in one order.
    """

    def call(item: Any) -> Any:
        with jax.enable_x64(True):  # each thread has its own setting
            return jax.block_until_ready(function(item))

    if mesh is not None:
        return [call(item) for item in items]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(call, items))


def accelerators() -> Accelerators | None:
    """None if JAX runs on the CPU."""
    if jax.default_backend() == "cpu":
        return None
    return Accelerators(jax.device_count(), accelerator_bytes())


def chains_abreast() -> int:
    """How many chains one program advances. A CPU gives each chain a core of its own instead."""
    return 1 if jax.default_backend() == "cpu" else ACCELERATOR_CHAINS


def abreast(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Inside a jitted function: ``function`` of each of several like pytrees, as one operation."""
    if len(items) == 1:
        return [function(items[0])]
    results = jax.vmap(function)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *items))
    return [jax.tree.map(itemgetter(number), results) for number in range(len(items))]


def people_mesh() -> Mesh | None:
    """A mesh of every device, or None if there is only one."""
    if jax.device_count() == 1:
        return None
    return Mesh(np.array(jax.devices()), (PEOPLE,))


def is_leader() -> bool:
    """Only the leader writes files."""
    return jax.process_index() == 0


def to_host(tree: Any) -> Any:
    """NumPy copies of whole arrays. With several processes every one must call this."""

    def whole(array: jax.Array | np.ndarray) -> np.ndarray:
        if isinstance(array, jax.Array) and not (
            array.is_fully_addressable or array.is_fully_replicated
        ):
            return np.asarray(multihost_utils.process_allgather(array, tiled=True))
        return np.asarray(array)

    return jax.tree.map(whole, tree)


def committed(tree: Any) -> Any:
    """The arrays, bound to where they are.

    The results of a program that was read from disk are, and JAX compiles apart for each kind.
    """
    return jax.tree.map(lambda array: jax.device_put(array, array.sharding), tree)


def placed_like(template: Any, tree: Any) -> Any:
    """Host arrays put on the devices as those of ``template`` are."""

    def put(model: jax.Array, array: np.ndarray) -> jax.Array:
        if len(model.sharding.device_set) == 1:
            return jax.device_put(array, model.sharding if model.committed else None)
        return jax.make_array_from_callback(array.shape, model.sharding, lambda index: array[index])

    return jax.tree.map(put, template, tree)


def greatest(*numbers: float) -> list[float]:
    """The largest of each number over the processes, so that all take the same decision."""
    if jax.process_count() == 1:
        return list(numbers)
    by_process = multihost_utils.process_allgather(np.array(numbers, float))
    return np.max(by_process, axis=0).tolist()
