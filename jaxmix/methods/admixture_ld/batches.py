"""Running many replicates through one compiled function, a cache-sized batch at a time."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_BATCH_VALUES = 2**19

Progress = Callable[[float], None]


def in_batches(
    run: Callable[[int], Any], count: int, values_each: int, progress: Progress | None = None
) -> Any:
    """Join the results of ``run(size)`` along their first axis, to ``count`` replicates in all.

    A replicate works on ``values_each`` numbers. All batches have one size, so that ``run``
    compiles once.
    """
    largest_size = max(_BATCH_VALUES // values_each, 1)
    n_batches = math.ceil(count / largest_size)
    size = math.ceil(count / n_batches)
    batches: list[Any] = []
    with jax.enable_x64():
        while len(batches) < n_batches:
            batches.append(jax.device_get(run(size)))
            if progress is not None:
                progress(len(batches) / n_batches)
    return jax.tree.map(lambda *by_batch: np.concatenate(by_batch)[:count], *batches)
