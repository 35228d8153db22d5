"""The products of everybody's residuals with everybody's, a tile of people at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxmix.inference.devices import compiled

_TILE_PEOPLE = 1024
_SMALL_TILE_PEOPLE = 512  # wastes less on the diagonal, whose tiles are worked out in full
# Of people x people x markers. Less takes NumPy about a second, so that compiling would be noticed.
_WORTH_COMPILING = 1e11


class Tile(NamedTuple):
    rows: np.ndarray  # the people
    columns: np.ndarray
    products: np.ndarray  # float32 [rows, columns]
    share_done: float


def products_on_host(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return rows.astype(np.float32) @ columns.astype(np.float32).T


@compiled
def products_on_device(rows: jax.Array, columns: jax.Array) -> jax.Array:
    # A byte is exact in bfloat16, which an accelerator multiplies fastest. Sums are in float32.
    dtype = jnp.float32 if jax.default_backend() == "cpu" else jnp.bfloat16
    return jnp.matmul(rows.astype(dtype), columns.astype(dtype).T, preferred_element_type="float32")


def upper_tiles(values: np.ndarray) -> Iterator[Tile]:
    """Tiles that cover each pair of the rows of ``values``, which are int8 [people, markers]."""
    n_people, n_markers = values.shape
    on_device = n_people**2 * n_markers > _WORTH_COMPILING
    size = _TILE_PEOPLE if on_device else _SMALL_TILE_PEOPLE
    groups = [np.arange(start, min(start + size, n_people)) for start in range(0, n_people, size)]

    def operand(people: np.ndarray) -> np.ndarray | jax.Array:
        group = values[people[0] : people[-1] + 1]
        if not on_device:
            return group
        # Every tile has one shape, and so one compiled program.
        return jax.device_put(np.pad(group, ((0, size - len(people)), (0, 0))))

    multiply: Callable[..., ArrayLike] = products_on_device if on_device else products_on_host
    n_tiles = len(groups) * (len(groups) + 1) // 2
    n_done = 0
    for number, rows in enumerate(groups):
        row_values = operand(rows)
        for columns in groups[number:]:
            products = np.asarray(multiply(row_values, operand(columns)))
            n_done += 1
            yield Tile(rows, columns, products[: len(rows), : len(columns)], n_done / n_tiles)
