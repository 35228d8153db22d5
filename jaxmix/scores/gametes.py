"""One draw of every gamete's ancestry and alleles, which the extra tests share, and how they go through it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.data import Study
from jaxmix.hmm.sampling import pick
from jaxmix.hmm.states import add
from jaxmix.hmm.tiles import MIN_ADMIXTURE, jump_probability, shift_odds
from jaxmix.models.data import ModelData, static
from jaxmix.models.values import Values
from jaxmix.scores.units import Unit, batched, width_of

_CPU_CELLS, _GPU_CELLS = 2**16, 2**24  # people times classes handled at once; a CPU's must stay in cache


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch:
    """Units of like width, on the devices. An entry is one state of one unit."""

    locus: Array  # [units]
    first_entry: Array  # [units]
    label: Array  # [entries]: the class
    row: Array  # [entries]: of the frequency table
    unit: Array  # [entries]
    width: int = static()
    plain: bool = static()  # each state is a class

    @classmethod
    def of(cls, units: Sequence[Unit], study: Study, data: ModelData, width: int | None = None) -> Batch:
        sizes, offsets = np.array([len(unit.label) for unit in units]), study.loci.offsets
        arrays = (
            np.array([unit.locus for unit in units]),
            np.cumsum(sizes) - sizes,
            np.concatenate([unit.label for unit in units]),
            np.concatenate([np.arange(*offsets[unit.locus : unit.locus + 2]) for unit in units]),
            np.repeat(np.arange(len(units)), sizes),
        )
        locus, first_entry, label, row, unit = (data.whole(x.astype(np.int32)) for x in arrays)
        return cls(locus, first_entry, label, row, unit, width or width_of(units), bool(sizes.max() <= 2))

    @classmethod
    def all_of(cls, units: Sequence[Unit], study: Study, data: ModelData) -> tuple[Batch, ...]:
        return tuple(cls.of(own, study, data) for own in batched(units))

    def freqs(self, values: Values) -> Array:
        """Of the classes: [units, width, populations]."""
        table = jnp.zeros((len(self.locus), self.width, values.log_freqs.shape[1]))
        return table.at[self.unit, self.label].add(jnp.exp(values.log_freqs)[self.row]).astype(jnp.float32)


class Gametes(NamedTuple):
    """Everyone's two copies of one unit. The last axes are [2, people]."""

    locus: Array
    ancestry: Array
    label: Array  # the class; -1 where there is no call or no copy
    freqs: Array  # [width, populations]
    admixture: Array  # [populations, 2, people], on this chromosome

    @property
    def called(self) -> Array:
        return (self.label >= 0).astype(jnp.float32)

    def carries(self, first: int = 0) -> Array:
        """[classes, 2, people], from the class ``first`` on."""
        return one_hot(self.label, first, len(self.freqs))

    def expected(self, first: int = 0) -> Array:
        """The mean of ``carries`` given the ancestry; zero without a call."""
        freqs = self.freqs[first:].T[..., None, None]
        return pick(jnp.broadcast_to(self.ancestry, (freqs.shape[1], *self.label.shape)), freqs) * self.called

    def mixed(self, shares: Sequence[Array] | Array, first: int = 0) -> Array:
        """The same, given only the probability of each ancestry."""
        return add(self.freqs[first:, k, None, None] * shares[k] for k in range(len(shares))) * self.called


def one_hot(index: Array, first: int, end: int) -> Array:
    return (index == jnp.arange(first, end, dtype=jnp.int32)[:, None, None]).astype(jnp.float32)


def both(x: Array) -> Array:
    """The sum over each person's two gametes."""
    return x[..., 0, :] + x[..., 1, :]


def cross(x: Array, y: Array) -> Array:
    """The inner products of the rows of ``x`` with those of ``y``."""
    return x.reshape(len(x), -1) @ y.reshape(len(y), -1).T


def gamete_admixture(data: ModelData, values: Values) -> Array:
    """[autosomes and X, populations, 2, people]."""
    shares = values.admixture
    by_kind = jnp.stack([shares, shares if values.x_log_odds is None else shift_odds(shares, values.x_log_odds)])
    return jnp.broadcast_to(by_kind, (2, data.n_people, 2, data.n_populations)).swapaxes(1, 3).astype(jnp.float32)


def ancestry_bits(n_populations: int) -> int:
    return (n_populations - 1).bit_length()


class Drawn(NamedTuple):
    codes: Array  # [slots, people]; each half of the bits is a gamete: its state + 1, then its ancestry
    slot: Array  # of each locus
    is_x: Array
    morgans: Array  # from the locus before, halved on the X; with one more entry, for the end
    admixture: Array  # see ``gamete_admixture``
    values: Values

    def stored(self, tree: Any) -> Any:
        """``tree``, computed once. XLA's CPU back end would repeat the work in every use, often without vectors, and
        ignores barriers; but it cannot fuse through a branch. This one is always taken."""
        if jax.default_backend() != "cpu":
            return tree
        return lax.cond(self.slot[0] >= 0, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), tree)

    def at(self, locus: Array) -> tuple[Array, Array]:
        """Each gamete's ancestry and state."""
        bits, low = 4 * self.codes.dtype.itemsize, ancestry_bits(self.admixture.shape[1])
        codes = self.codes.at[self.slot.at[locus].get(mode="clip")].get(mode="promise_in_bounds")
        halves = (codes.astype(jnp.uint32) >> np.array([[bits], [0]], np.uint32) & (2**bits - 1)).astype(jnp.int32)
        return self.stored((halves & (2**low - 1), (halves >> low) - 1))

    def given_flanks(self, gametes: Gametes) -> Array:
        """The probability of each ancestry [populations, 2, people], given that at the loci on either side."""
        j, theta, k = gametes.locus, jnp.maximum(gametes.admixture, MIN_ADMIXTURE), len(gametes.admixture)
        tau = jnp.asarray(self.values.parameters.tau, jnp.float32).T
        into, out = (jump_probability(tau, self.morgans[j + i]) for i in range(2))
        before, after = self.at(j - 1)[0], self.at(j + 1)[0]
        weights = (1 - into) * one_hot(before, 0, k) + into * theta
        weights *= (1 - out) * one_hot(after, 0, k) + out * pick(after, theta)
        weights = self.stored(weights)
        return self.stored(weights * (1 / add(weights)))

    def map(self, function: Callable[..., Any], *batches: Batch) -> Any:
        """``function`` of each unit's ``Gametes``, stacked. With several batches it gets a unit from each."""

        def gametes(batch: Batch, locus: Array, first_entry: Array, freqs: Array) -> Gametes:
            ancestry, label = self.at(locus)
            if not batch.plain:
                label = jnp.where(label < 0, -1, batch.label.at[first_entry + label].get(mode="clip"))
            kind = 0 if self.values.x_log_odds is None else self.is_x[locus].astype(jnp.int32)
            return Gametes(locus, ancestry, label, freqs, self.admixture[kind])

        @jax.vmap
        def on_units(units: Any) -> Any:
            return function(*(gametes(batch, *unit) for batch, unit in zip(batches, units, strict=True)))

        units = [(batch.locus, batch.first_entry, batch.freqs(self.values)) for batch in batches]
        n, at_once = len(batches[0].locus), _CPU_CELLS if jax.default_backend() == "cpu" else _GPU_CELLS
        turns = min(n, -(-n * batches[0].width * self.codes.shape[1] // at_once))
        if turns == 1:
            return on_units(units)
        index = np.minimum(np.arange(turns * -(-n // turns)), n - 1).reshape(turns, -1)
        results = lax.map(on_units, jax.tree.map(lambda x: x[index], units))
        return jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:n], results)
