"""The state space of a pair of gametes, and one step of the chain on it.

A distribution over states is a tuple of arrays, one a state, each over people. Loops over states are unrolled in
Python, so every operation is element-wise, which is what XLA compiles well. The transition of a gamete is
``stay * I + arrive``, so a step costs O(K^2) and not O(K^4).
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

States = tuple[Array, ...]


def add(terms: Iterable[Array]) -> Array:
    return reduce(operator.add, terms)


class Step(NamedTuple):
    """One gamete's passage to a locus."""

    stay: Array  # the probability of no arrival
    arrive: States  # the probability of an arrival of each ancestry

    @classmethod
    def of(cls, jump: Array, admixture: Sequence[Array]) -> "Step":
        return cls(1 - jump, tuple(jump * share for share in admixture))


Steps = tuple[Step, Step]


class StateSpace(NamedTuple):
    """States are pairs (a, b) of ancestries. Haploid data have a second gamete with a single ancestry.

    When the gametes are exchangeable (``symmetric``) only a <= b is stored, as the probability of that ordered pair.
    """

    first: int
    second: int
    symmetric: bool

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(self.first) for b in range(a if self.symmetric else 0, self.second)]

    def at(self, values: States, a: int, b: int) -> Array:
        return values[self.pairs.index((b, a) if self.symmetric and a > b else (a, b))]

    def rows(self, values: States, weights: Sequence[Array] | None = None) -> States:
        """For each ancestry of the first gamete, the (weighted) sum over those of the second."""
        return tuple(_dot([self.at(values, a, b) for b in range(self.second)], weights) for a in range(self.first))

    def columns(self, values: States, weights: Sequence[Array] | None = None) -> States:
        """For each ancestry of the second gamete, the (weighted) sum over those of the first."""
        return tuple(_dot([self.at(values, a, b) for a in range(self.first)], weights) for b in range(self.second))

    def total(self, values: States) -> Array:
        return add(self.rows(values))

    def predict(self, filtered: States, scale: Array, steps: Steps) -> States:
        """``scale`` times the distribution at the next locus."""
        one, two = steps
        half = self.total(filtered) * scale / 2
        via_one = [one.stay * scale * m + half * w for m, w in zip(self.rows(filtered), one.arrive, strict=True)]
        via_two = [two.stay * scale * m + half * w for m, w in zip(self.columns(filtered), two.arrive, strict=True)]
        stay = one.stay * two.stay * scale
        return tuple(
            stay * value + one.arrive[a] * via_two[b] + via_one[a] * two.arrive[b]
            for value, (a, b) in zip(filtered, self.pairs, strict=True)
        )

    def retrodict(self, message: States, steps: Steps) -> States:
        """The backward message at the previous locus: the transpose of ``predict``."""
        one, two = steps
        rows, columns = self.rows(message, two.arrive), self.columns(message, one.arrive)
        both = _dot(rows, one.arrive)
        return tuple(
            one.stay * two.stay * value + one.stay * rows[a] + two.stay * columns[b] + both
            for value, (a, b) in zip(message, self.pairs, strict=True)
        )


def _dot(values: Sequence[Array], weights: Sequence[Array] | None) -> Array:
    return add(values if weights is None else times(values, weights))


def times(left: Sequence[Array], right: Sequence[Array]) -> States:
    return tuple(x * y for x, y in zip(left, right, strict=True))


def power_of_two(total: Array) -> tuple[Array, Array]:
    """``(2^-e, e)`` with ``total * 2^-e`` in [1, 2): a rescaling that is exact and needs no division or logarithm."""
    info = jnp.finfo(total.dtype)
    bias = info.maxexp - 1
    biased = lax.bitcast_convert_type(lax.stop_gradient(total), jnp.dtype(f"int{info.bits}")) >> info.nmant
    return lax.bitcast_convert_type((2 * bias - biased) << info.nmant, total.dtype), biased - bias
