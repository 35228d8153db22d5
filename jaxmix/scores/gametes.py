"""One draw of every gamete's ancestry and alleles, and how the extra tests go through it.

A test writes a function of one unit's ``Gametes``, and ``Drawn.map`` applies it to a ``Batch``.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.hmm.parameters import MIN_ADMIXTURE, jump_probability, shift_odds
from jaxmix.hmm.sampling import pick
from jaxmix.hmm.states import add
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.units import Unit, batched, width_of

# How many cells (people times classes) are handled at once.
_CPU_CELLS = 2**16  # few enough to stay in cache
_GPU_CELLS = 2**24

Tree = TypeVar("Tree")  # a pytree of arrays


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch:
    """Units of like width, on the devices. An entry is one state of one unit's locus."""

    locus: Array  # [units]
    first_entry: Array  # [units]
    label: Array  # [entries]: the class
    row: Array  # [entries]: of the frequency table
    unit: Array  # [entries]
    width: int = static()  # room for the classes of a unit
    plain: bool = static()  # each state is a class

    @classmethod
    def of(
        cls,
        units: Sequence[Unit],
        study: Study,
        data: ModelData,
        width: int | None = None,
    ) -> Batch:
        def on_devices(indices: np.ndarray) -> Array:
            return data.whole(indices.astype(np.int32))

        offsets = study.loci.offsets
        n_states = np.array([len(unit.label) for unit in units])
        rows = [np.arange(offsets[unit.locus], offsets[unit.locus + 1]) for unit in units]
        return cls(
            locus=on_devices(np.array([unit.locus for unit in units])),
            first_entry=on_devices(np.cumsum(n_states) - n_states),
            label=on_devices(np.concatenate([unit.label for unit in units])),
            row=on_devices(np.concatenate(rows)),
            unit=on_devices(np.repeat(np.arange(len(units)), n_states)),
            width=width or width_of(units),
            plain=bool(n_states.max() <= 2),
        )

    @classmethod
    def all_of(cls, units: Sequence[Unit], study: Study, data: ModelData) -> tuple[Batch, ...]:
        """The batches that hold units of any width."""
        return tuple(cls.of(alike, study, data) for alike in batched(units))

    def freqs(self, values: Values) -> Array:
        """Each class's frequency, the sum of its states': [units, width, populations]."""
        table = jnp.zeros((len(self.locus), self.width, values.log_freqs.shape[1]))
        by_entry = jnp.exp(values.log_freqs)[self.row]
        return table.at[self.unit, self.label].add(by_entry).astype(jnp.float32)


class Gametes(NamedTuple):
    """Everyone's two copies of one unit."""

    locus: Array
    ancestry: Array  # [2, people]
    label: Array  # [2, people]: the class; -1 where there is no call or no copy
    freqs: Array  # [width, populations]
    admixture: Array  # [populations, 2, people], on this chromosome

    @property
    def called(self) -> Array:
        return (self.label >= 0).astype(jnp.float32)

    def carries(self, first: int = 0) -> Array:
        """The indicator of each class from ``first`` on: [classes, 2, people]."""
        return one_hot(self.label, first, len(self.freqs))

    def expected(self, first: int = 0) -> Array:
        """The mean of ``carries`` given the ancestry; zero without a call."""
        freqs = self.freqs[first:].T[..., None, None]  # [populations, classes, 1, 1]
        ancestry = jnp.broadcast_to(self.ancestry, (freqs.shape[1], *self.label.shape))
        return pick(ancestry, freqs) * self.called

    def mixed(self, shares: Array, first: int = 0) -> Array:
        """The mean of ``carries`` given only ``shares``, the probability of each ancestry."""
        by_ancestry = (self.freqs[first:, k, None, None] * shares[k] for k in range(len(shares)))
        return add(by_ancestry) * self.called


def one_hot(index: Array, first: int, end: int) -> Array:
    """Whether ``index`` [2, people] is each of first, ..., end - 1, on a new first axis."""
    return (index == jnp.arange(first, end, dtype=jnp.int32)[:, None, None]).astype(jnp.float32)


def sum_gametes(x: Array) -> Array:
    """The sum over each person's two gametes: from [..., 2, people] to [..., people]."""
    return x[..., 0, :] + x[..., 1, :]


def inner_products(x: Array, y: Array) -> Array:
    """Of each row of ``x`` with each row of ``y``, over all their other axes."""
    return x.reshape(len(x), -1) @ y.reshape(len(y), -1).T


def multinomial_covariance(p: Array) -> Array:
    """Cov[s, t] = p_s ([s = t] - p_t), for indicators with means ``p`` [classes, 2, people]."""
    return p[:, None] * (jnp.eye(len(p), dtype=p.dtype)[..., None, None] - p)


def gamete_admixture(data: ModelData, values: Values) -> Array:
    """Each gamete's admixture: [autosomes and X, populations, 2, people]."""
    autosomal = values.admixture
    on_x = autosomal if values.x_log_odds is None else shift_odds(autosomal, values.x_log_odds)
    shape = (2, data.n_people, 2, data.n_populations)
    return jnp.broadcast_to(jnp.stack([autosomal, on_x]), shape).swapaxes(1, 3).astype(jnp.float32)


def ancestry_bits(n_populations: int) -> int:
    """How many bits of a gamete's code hold its ancestry."""
    return (n_populations - 1).bit_length()


class Drawn(NamedTuple):
    """The draw, packed into one unsigned code for each locus and person.

    The high half of a code is the first gamete, and the low half the second. In each half the low
    bits are the ancestry, and the rest are the state plus 1, or 0 with no call or no copy.
    """

    codes: Array  # [slots, people], in the order of the kernel's layout
    slot: Array  # [loci]: the row of ``codes``
    is_x: Array  # [loci]
    morgans: Array  # [loci + 1]: from the locus before, halved on the X; the last is for the end
    admixture: Array  # see ``gamete_admixture``
    values: Values

    def computed_once(self, tree: Tree) -> Tree:
        """``tree`` itself, which XLA must then store.

        Its CPU back end would repeat the work in every use, often without vectors, and it ignores
        barriers. But it cannot fuse through a branch, so here is one that is always taken.
        """
        if jax.default_backend() != "cpu":
            return tree
        always = self.slot[0] >= 0
        return lax.cond(always, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), tree)

    def at(self, locus: Array) -> tuple[Array, Array]:
        """Each gamete's ancestry and state, [2, people]."""
        gamete_bits = 8 * self.codes.dtype.itemsize // 2
        low_bits = ancestry_bits(self.admixture.shape[1])
        slot = self.slot.at[locus].get(mode="clip")
        codes = self.codes.at[slot].get(mode="promise_in_bounds").astype(jnp.uint32)
        shifts = np.array([[gamete_bits], [0]], np.uint32)
        halves = ((codes >> shifts) & (2**gamete_bits - 1)).astype(jnp.int32)
        ancestry = halves & (2**low_bits - 1)
        state = (halves >> low_bits) - 1
        return self.computed_once((ancestry, state))

    def given_flanks(self, gametes: Gametes) -> Array:
        """P(ancestry | that at the loci on either side): [populations, 2, people]."""
        locus = gametes.locus
        theta = jnp.maximum(gametes.admixture, MIN_ADMIXTURE)
        n_populations = len(theta)
        tau = jnp.asarray(self.values.parameters.tau, jnp.float32).T

        # At the end of a chromosome a jump is certain, so the flank that is read does not count.
        jump_in = jump_probability(tau, self.morgans[locus])
        jump_out = jump_probability(tau, self.morgans[locus + 1])
        before, _ = self.at(locus - 1)
        after, _ = self.at(locus + 1)

        # P(k | before, after) is proportional to T(before, k) T(k, after), where
        # T(a, b) = (1 - jump) [a = b] + jump theta_b.
        arriving = (1 - jump_in) * one_hot(before, 0, n_populations) + jump_in * theta
        leaving = (1 - jump_out) * one_hot(after, 0, n_populations) + jump_out * pick(after, theta)
        weights = self.computed_once(arriving * leaving)
        return self.computed_once(weights * (1 / add(weights)))

    def map(self, function: Callable[..., Tree], *batches: Batch) -> Tree:
        """``function`` of each unit's ``Gametes``, stacked.

        With several batches, which must be equally long, it gets a unit from each.
        """

        @jax.vmap
        def on_units(units: list[tuple[Array, Array, Array]]) -> Tree:
            pairs = zip(batches, units, strict=True)
            return function(*(self._gametes(batch, *unit) for batch, unit in pairs))

        units = [(batch.locus, batch.first_entry, batch.freqs(self.values)) for batch in batches]
        n_units = len(batches[0].locus)
        n_cells = n_units * batches[0].width * self.codes.shape[1]
        cells_at_once = _CPU_CELLS if jax.default_backend() == "cpu" else _GPU_CELLS
        n_turns = min(n_units, math.ceil(n_cells / cells_at_once))
        if n_turns == 1:
            return on_units(units)

        # The last unit is repeated until the turns are equally long.
        per_turn = math.ceil(n_units / n_turns)
        by_turn = np.minimum(np.arange(n_turns * per_turn), n_units - 1).reshape(n_turns, per_turn)
        results = lax.map(on_units, jax.tree.map(lambda x: x[by_turn], units))
        return jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:n_units], results)

    def _gametes(self, batch: Batch, locus: Array, first_entry: Array, freqs: Array) -> Gametes:
        ancestry, state = self.at(locus)
        label = state
        if not batch.plain:
            label = jnp.where(state < 0, -1, batch.label.at[first_entry + state].get(mode="clip"))
        on_x = 0 if self.values.x_log_odds is None else self.is_x[locus].astype(jnp.int32)
        return Gametes(locus, ancestry, label, freqs, self.admixture[on_x])
