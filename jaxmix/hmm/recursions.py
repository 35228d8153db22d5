"""The forward and backward recursions over one tile."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.states import States, power_of_two, times
from jaxmix.hmm.tiles import Rows, Tile

TINY = 1e-37


def _start(tile: Tile) -> States:
    """Any distribution will do, since a tile's first row starts a chromosome."""
    return tuple(tile.admixture[0][a] * tile.admixture[1][b] for a, b in tile.space.pairs)


def _filter(tile: Tile, filtered: States, row: Rows) -> tuple[States, Array]:
    scale, exponent = power_of_two(tile.space.total(filtered))
    return times(tile.space.predict(filtered, scale, tile.steps(row)), tile.emissions(row)), exponent


def forward_likelihood(tile: Tile) -> tuple[Array, Array]:
    """Each person's log-likelihood as ``(e, r)``, meaning ``e log 2 + r``. The large part is an exact integer."""

    def step(carry: tuple[States, Array], row: Rows) -> tuple[tuple[States, Array], None]:
        filtered, exponent = _filter(tile, carry[0], row)
        return (filtered, carry[1] + exponent), None

    start = _start(tile)
    (filtered, exponent), _ = elementwise_scan(step, (start, jnp.zeros(start[0].shape, jnp.int32)), tile.rows)
    return exponent, jnp.log(tile.space.total(filtered))


def as_log(exponent: Array, rest: Array) -> Array:
    return exponent.astype(float) * math.log(2) + rest


def forward_messages(tile: Tile, shifted: bool = False) -> States:
    """Unnormalised P(state, calls so far), [rows, people] for each state; ``shifted``, those of the row before."""

    def step(before: States, row: Rows) -> tuple[States, States]:
        after, _ = _filter(tile, before, row)
        return after, before if shifted else after

    return elementwise_scan(step, _start(tile), tile.rows)[1]


def weighted_message(tile: Tile, backward: States, row: Rows) -> tuple[States, States]:
    """A backward message rescaled, and that times the row's emissions."""
    scale, _ = power_of_two(tile.space.total(backward))
    backward = tuple(value * scale for value in backward)
    return backward, times(backward, tile.emissions(row))


def last_message(tile: Tile) -> States:
    return tuple(jnp.ones_like(value) for value in _start(tile))


def smoothed(tile: Tile) -> States:
    """The posterior probability of each ordered pair of ancestries, [rows, people] for each state."""

    def step(backward: States, row: Rows) -> tuple[States, Any]:
        backward, weighted = weighted_message(tile, backward, row)
        return tile.space.retrodict(weighted, tile.steps(row)), backward

    joint = times(forward_messages(tile), elementwise_scan(step, last_message(tile), tile.rows, reverse=True)[1])
    scale = 1 / jnp.maximum(tile.space.total(joint), TINY)
    return tuple(value * scale for value in joint)
