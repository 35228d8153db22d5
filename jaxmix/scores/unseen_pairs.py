"""The ancestry of two neighbouring loci, as it would be judged if neither had been typed.

With p the distribution of ancestry at the left locus given the calls before it, T the transition,
and b the likelihood of the calls after the right locus, the two loci's ancestries s and t have

    P(s, t | every other call)  proportional to  p(s) T(s, t) b(t).

So it does not depend on the allele frequencies of either locus.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.recursions import TINY, forward_messages, last_message, weighted_message
from jaxmix.hmm.states import States, times
from jaxmix.hmm.tiles import Rows, Sums, Tile, map_tiles
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

# There is a value for every person and locus, so memory counts for more than a fourth digit.
_STORED = jnp.float16


class UnseenPair(NamedTuple):
    """The moments of the copies of each ancestry but the first, at a locus and at the one before.

    A carrier is a gamete if the calls are phased, and otherwise a whole person.
    """

    left: Array  # the mean at the locus before, [K - 1, carriers of a person, people]
    right: Array  # the mean at this one
    covariance: Array  # of left with right, [K - 1, K - 1, carriers of a person, people]

    @classmethod
    def at_every_locus(cls, data: ModelData, values: Values, phased: bool) -> UnseenPair:
        """With a first axis of loci. The first locus of a chromosome has no meaningful values."""
        if data.n_populations == 1:
            last_axes = (2 if phased else 1, data.n_people)
            mean = jnp.zeros((data.layout.n_loci, 0, *last_axes), _STORED)
            return cls(mean, mean, jnp.zeros((data.layout.n_loci, 0, 0, *last_axes), _STORED))
        cells = map_tiles(partial(_tile_moments, phased), data.layout, values.parameters).cells
        return jax.tree.map(lambda by_person: jnp.moveaxis(by_person, 0, -1), cells)

    def at(self, locus: Array) -> UnseenPair:
        """One locus of ``at_every_locus``."""
        return jax.tree.map(lambda by_locus: by_locus[locus].astype(jnp.float32), self)


def _backward_messages(tile: Tile) -> States:
    """The likelihood of the calls after each row, up to a factor: [rows, people] for each state."""

    def step(backward: States, row: Rows) -> tuple[States, States]:
        backward, weighted = weighted_message(tile, backward, row)
        return tile.space.retrodict(weighted, tile.steps(row)), backward

    _, messages = elementwise_scan(step, last_message(tile), tile.rows, reverse=True)
    return messages


def _tile_moments(phased: bool, tile: Tile) -> Sums:
    """The ``UnseenPair`` of each row, with a first axis of rows."""
    space = tile.space
    jumps = tuple(jump.reshape(len(jump), -1) for jump in tile.rows.jump)
    steps = tile.steps(tile.rows._replace(jump=jumps))  # to every row at once

    # p is the prediction for the row before. ``after`` is b.
    filtered = forward_messages(tile, shifted=True)
    predicted = space.predict(filtered, 1 / space.total(filtered), steps)
    before = tuple(jnp.roll(by_row, 1, axis=0) for by_row in predicted)
    after = _backward_messages(tile)

    def carried_right(weights: States) -> States:
        """For each t, sum_s weights(s) T(s, t) b(t)."""
        return times(space.predict(weights, jnp.float32(1), steps), after)

    at_right = carried_right(before)
    scale = 1 / jnp.maximum(space.total(at_right), TINY)

    def mean(weights: States) -> Array:
        return space.total(weights) * scale

    def of_carrier(on_first: float, on_second: Array) -> UnseenPair:
        """For the carrier that holds the first gamete, the second, or both: each is 1 if so."""
        # For each ancestry k, its copies n_k in each state.
        copies = [
            tuple(on_first * (a == k) + on_second * (b == k) for a, b in space.pairs)
            for k in range(1, space.first)
        ]
        with_left = [carried_right(times(before, n)) for n in copies]
        left = jnp.stack([mean(weights) for weights in with_left], axis=1)
        right = jnp.stack([mean(times(at_right, n)) for n in copies], axis=1)
        products = [[mean(times(weights, n)) for n in copies] for weights in with_left]
        product = jnp.stack([jnp.stack(row, axis=1) for row in products], axis=1)
        return UnseenPair(left, right, product - left[:, :, None] * right[:, None])

    diploid = tile.diploid.astype(jnp.float32)
    carriers = [(1.0, jnp.zeros_like(diploid)), (0.0, diploid)] if phased else [(1.0, diploid)]
    by_carrier = [of_carrier(*carrier) for carrier in carriers]
    return Sums(cells=jax.tree.map(lambda *x: jnp.stack(x, axis=-2).astype(_STORED), *by_carrier))
