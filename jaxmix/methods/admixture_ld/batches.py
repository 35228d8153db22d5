"""Running many replicates through one compiled function, a cache-sized batch at a time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_BATCH_VALUES = 2**19

Progress = Callable[[float], None]


def in_batches(run: Callable[[int], Any], count: int, values_each: int, progress: Progress | None = None) -> Any:
    """Join ``run(size)`` along the first axis to ``count`` replicates. Batches have one size, so compile once."""
    most = max(_BATCH_VALUES // values_each, 1)
    n_batches = -(-count // most)
    size = -(-count // n_batches)
    results = []
    with jax.enable_x64():
        for done in range(n_batches):
            results.append(jax.device_get(run(size)))
            if progress is not None:
                progress((done + 1) / n_batches)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
