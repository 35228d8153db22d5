"""The state space of a pair of gametes, and one step of the chain on it.

A distribution over states is a tuple of arrays, one a state, each over people. Loops over states
are unrolled in Python, so every operation is element-wise, which is what XLA compiles well. The
transition of a gamete is ``stay * I + arrive``, so a step costs O(K^2) and not O(K^4).
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

States = tuple[Array, ...]


def add(terms: Iterable[Array]) -> Array:
    """The sum from left to right. Unlike ``sum`` it puts no zero into the traced program."""
    return reduce(operator.add, terms)


def times(left: Sequence[Array], right: Sequence[Array]) -> States:
    return tuple(x * y for x, y in zip(left, right, strict=True))


def over_people(cells: Array, weights: Array) -> Array:
    """The weighted sum of each row of ``cells`` [rows, people].

    XLA sums fastest as a product of matrices. With a vector, JAX 0.12 takes ten times as long.
    """
    return jnp.matmul(cells, jnp.stack([weights, weights], axis=1), precision="highest")[:, 0]


def over_rows(cells: Array, weights: Array) -> Array:
    """Likewise, of each person's column."""
    return jnp.matmul(jnp.stack([weights, weights]), cells, precision="highest")[0]


def _weighted_sum(values: Sequence[Array], weights: Sequence[Array] | None) -> Array:
    return add(values if weights is None else times(values, weights))


class Step(NamedTuple):
    """One gamete's passage to a locus: P(j -> k) = stay [j = k] + arrive[k]."""

    stay: Array  # the probability of no arrival
    arrive: States  # the probability of an arrival of each ancestry

    @classmethod
    def of(cls, jump: Array, admixture: Sequence[Array]) -> "Step":
        """An arrival has probability ``jump``, and its ancestry is drawn from ``admixture``."""
        return cls(stay=1 - jump, arrive=tuple(jump * share for share in admixture))


Steps = tuple[Step, Step]


class StateSpace(NamedTuple):
    """States are pairs (a, b) of ancestries. Haploid data have a second gamete with one ancestry.

    When the gametes are exchangeable only a <= b is stored, as the probability of that ordered
    pair.
    """

    first: int  # the number of ancestries that the first gamete can have
    second: int  # likewise for the second
    symmetric: bool  # the gametes are exchangeable

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The states that are stored, in their order."""
        return [(a, b) for a, b in self.ordered_pairs if a <= b or not self.symmetric]

    @property
    def ordered_pairs(self) -> list[tuple[int, int]]:
        """Every state, whether it is stored or its mirror image is."""
        return [(a, b) for a in range(self.first) for b in range(self.second)]

    @property
    def second_is_absent(self) -> bool:
        """True of haploid data, unless there is only one population."""
        return self.second < self.first

    def at(self, values: States, a: int, b: int) -> Array:
        stored = (b, a) if self.symmetric and a > b else (a, b)
        return values[self.pairs.index(stored)]

    def rows(self, values: States, weights: Sequence[Array] | None = None) -> States:
        """For each ancestry of the first gamete, the (weighted) sum over those of the second."""
        rows = ([self.at(values, a, b) for b in range(self.second)] for a in range(self.first))
        return tuple(_weighted_sum(row, weights) for row in rows)

    def columns(self, values: States, weights: Sequence[Array] | None = None) -> States:
        """For each ancestry of the second gamete, the (weighted) sum over those of the first."""
        columns = ([self.at(values, a, b) for a in range(self.first)] for b in range(self.second))
        return tuple(_weighted_sum(column, weights) for column in columns)

    def total(self, values: States) -> Array:
        return add(self.rows(values))

    def predict(self, filtered: States, scale: Array, steps: Steps) -> States:
        """``scale`` times the distribution at the next locus.

        Let f be ``scale * filtered``, with row sums R, column sums C and total F. With s and w for
        each gamete's ``stay`` and ``arrive``,

            predicted(a, b) = s1 s2 f(a, b) + s1 R(a) w2(b) + w1(a) s2 C(b) + F w1(a) w2(b).

        Half of the last term goes with each of the two before it, which treats the gametes alike.
        """
        one, two = steps
        half_total = self.total(filtered) * scale / 2

        def reached(step: Step, margin: States) -> States:
            # s R(a) + F w(a) / 2, or the same of C
            return tuple(
                step.stay * scale * before + half_total * arrive
                for before, arrive in zip(margin, step.arrive, strict=True)
            )

        via_one = reached(one, self.rows(filtered))
        via_two = reached(two, self.columns(filtered))
        both_stay = one.stay * two.stay * scale
        return tuple(
            both_stay * value + one.arrive[a] * via_two[b] + via_one[a] * two.arrive[b]
            for value, (a, b) in zip(filtered, self.pairs, strict=True)
        )

    def retrodict(self, message: States, steps: Steps) -> States:
        """The backward message at the previous locus: the transpose of ``predict``."""
        one, two = steps
        two_arrives = self.rows(message, two.arrive)  # sum_b m(a, b) w2(b)
        one_arrives = self.columns(message, one.arrive)  # sum_a w1(a) m(a, b)
        both_arrive = _weighted_sum(two_arrives, one.arrive)  # sum_ab w1(a) m(a, b) w2(b)
        return tuple(
            one.stay * two.stay * value
            + one.stay * two_arrives[a]
            + two.stay * one_arrives[b]
            + both_arrive
            for value, (a, b) in zip(message, self.pairs, strict=True)
        )


def power_of_two(total: Array) -> tuple[Array, Array]:
    """``(2^-e, e)`` with ``total * 2^-e`` in [1, 2).

    This rescaling is exact and needs no division or logarithm: e is read from the float's exponent
    field, and 2^-e is made by writing that field.
    """
    info = jnp.finfo(total.dtype)
    bias = info.maxexp - 1
    bits = lax.bitcast_convert_type(lax.stop_gradient(total), jnp.dtype(f"int{info.bits}"))
    biased_exponent = bits >> info.nmant  # e + bias, since the sign bit is 0
    scale = lax.bitcast_convert_type((2 * bias - biased_exponent) << info.nmant, total.dtype)
    return scale, biased_exponent - bias
