"""Devices, hosts and compilation.

One code path serves them all: people are split over a mesh of every device.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh
from platformdirs import user_cache_path

from jaxmix.hmm.layout import PEOPLE

_COMPILER_OPTIONS: dict[str, Any] = {
    # XLA splits each small operation over threads, which doubles the CPU time of a sweep. Chains
    # use the cores instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # By default XLA uses half the width of AVX-512. A CPU without it uses the widest that it has.
    "xla_cpu_prefer_vector_width": 512,
}

# Early versions have a second code generator, which compiles a third faster.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

_WORTH_CACHING_SECONDS = 0.2  # of compilation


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


def use_compilation_cache() -> None:
    """Keep compiled programs in the user's cache folder, if it is writable and JAX has none."""
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = user_cache_path("jaxmix") / "programs"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_CACHING_SECONDS)
        # An entry that a full disk cuts short costs only the time to compile it again.
        warnings.filterwarnings("ignore", "Error (writing|reading) persistent compilation cache")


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


def placed_like(template: Any, tree: Any) -> Any:
    """Host arrays put on the devices as those of ``template`` are."""

    def put(model: jax.Array, array: np.ndarray) -> jax.Array:
        if len(model.sharding.device_set) == 1:
            return jax.device_put(array)
        return jax.make_array_from_callback(array.shape, model.sharding, lambda index: array[index])

    return jax.tree.map(put, template, tree)


def greatest(*numbers: float) -> list[float]:
    """The largest of each number over the processes, so that all take the same decision."""
    if jax.process_count() == 1:
        return list(numbers)
    by_process = multihost_utils.process_allgather(np.array(numbers, float))
    return np.max(by_process, axis=0).tolist()
