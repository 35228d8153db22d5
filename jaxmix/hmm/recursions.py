"""The forward and backward recursions over one tile.

With s_j the pair of ancestries at locus j, y_j its calls, T_j the transition and e_j the emission:

    forward   f_j(s)     = e_j(s) sum_r f_{j-1}(r) T_j(r, s),  proportional to P(s_j = s, y_1..j)
    backward  b_{j-1}(r) = sum_s T_j(r, s) e_j(s) b_j(s),      proportional to P(y_j.. | s_{j-1} = r)

Both are rescaled by a power of two at every step.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.states import States, power_of_two, times
from jaxmix.hmm.tiles import Rows, Tile

TINY = 1e-37  # a floor for divisors, just above the least normal float32


def _first_message(tile: Tile) -> States:
    """Any distribution will do, since a tile's first row starts a chromosome."""
    first, second = tile.admixture
    return tuple(first[a] * second[b] for a, b in tile.space.pairs)


def last_message(tile: Tile) -> States:
    """The backward message at a tile's last row, after which there are no calls."""
    return tuple(jnp.ones_like(value) for value in _first_message(tile))


def _filter(tile: Tile, filtered: States, row: Rows) -> tuple[States, Array]:
    """One forward step: f_j times 2^-e, and that exponent e."""
    scale, exponent = power_of_two(tile.space.total(filtered))
    predicted = tile.space.predict(filtered, scale, tile.steps(row))
    return times(predicted, tile.emissions(row)), exponent


def forward_likelihood(tile: Tile) -> tuple[Array, Array]:
    """Each person's log-likelihood as ``(e, r)``, meaning ``e log 2 + r``.

    The large part is an integer, and so adds up exactly over any number of loci.
    """

    def step(carry: tuple[States, Array], row: Rows) -> tuple[tuple[States, Array], None]:
        filtered, exponent_sum = carry
        filtered, exponent = _filter(tile, filtered, row)
        return (filtered, exponent_sum + exponent), None

    start = (_first_message(tile), jnp.zeros(tile.diploid.shape, jnp.int32))
    (filtered, exponent_sum), _ = elementwise_scan(step, start, tile.rows)
    return exponent_sum, jnp.log(tile.space.total(filtered))


def as_log(exponent: Array, rest: Array) -> Array:
    """The log-likelihood that ``forward_likelihood`` means, in JAX's default precision."""
    return exponent.astype(float) * math.log(2) + rest


def forward_messages(tile: Tile, shifted: bool = False) -> States:
    """f_j, unnormalised, [rows, people] for each state; or if ``shifted``, f_{j-1}."""

    def step(before: States, row: Rows) -> tuple[States, States]:
        after, _ = _filter(tile, before, row)
        return after, (before if shifted else after)

    _, messages = elementwise_scan(step, _first_message(tile), tile.rows)
    return messages


def weighted_message(tile: Tile, backward: States, row: Rows) -> tuple[States, States]:
    """b_j rescaled, and that times the row's emissions e_j."""
    scale, _ = power_of_two(tile.space.total(backward))
    backward = tuple(value * scale for value in backward)
    return backward, times(backward, tile.emissions(row))


def smoothed(tile: Tile) -> States:
    """The posterior of each ordered pair of ancestries, [rows, people] for each state."""

    def step(backward: States, row: Rows) -> tuple[States, States]:
        backward, weighted = weighted_message(tile, backward, row)
        return tile.space.retrodict(weighted, tile.steps(row)), backward

    forward = forward_messages(tile)
    _, backward = elementwise_scan(step, last_message(tile), tile.rows, reverse=True)
    # P(s_j = s | y) = f_j(s) b_j(s) / sum_r f_j(r) b_j(r)
    joint = times(forward, backward)
    scale = 1 / jnp.maximum(tile.space.total(joint), TINY)
    return tuple(value * scale for value in joint)
