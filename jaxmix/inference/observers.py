"""What is kept of the draws.

An observer turns each draw into statistics, whose sums are kept in batches.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.cache import remembered
from jaxmix.inference.devices import abreast, compiled
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Observation(NamedTuple):
    sums: Mapping[str, Array]  # added up over draws
    trace: Mapping[str, Array] = {}  # kept for every draw, so small
    lesson: Mapping[str, Array] = {}  # kept for every draw of a ``Pilot``, and of no other


class Observer(Protocol):
    """A pytree, whose arrays are placed with ``ModelData.by_person`` or ``ModelData.whole``."""

    @property
    def every(self) -> int:
        """It sees one draw in so many: 1, 2, 4, 8 or 16, which all divide a batch."""

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        """A pure function, which is jitted."""


@compiled
@partial(remembered, returns=[Observation])
def observe_each(
    observer: Observer,
    data: ModelData,
    chains: list[tuple[Values, Array]],
    draw: Array,
) -> list[Observation]:
    """What the observer makes of draw number ``draw`` of some chains, given their values and keys.

    The sums have JAX's default precision.
    """

    def of_chain(chain: tuple[Values, Array]) -> Observation:
        values, key = chain
        seen = observer.observe(data, values, jax.random.fold_in(key, draw))
        sums = {name: array.astype(float) for name, array in seen.sums.items()}
        return Observation(sums, dict(seen.trace), dict(seen.lesson))

    return abreast(of_chain, chains)


def observe(
    observer: Observer, data: ModelData, values: Values, key: Array, draw: Array | int
) -> Observation:
    """``observe_each`` for one chain."""
    (observation,) = observe_each(observer, data, [(values, key)], draw)
    return observation


@compiled
def add_sums(old: Mapping[str, Array], new: Mapping[str, Array]) -> Mapping[str, Array]:
    return jax.tree.map(jnp.add, old, new)


@dataclass(frozen=True)
class Recorded:
    """What one observer saw of a run.

    Batches are stretches of a chain, long enough to be nearly independent.
    """

    sums: Mapping[str, np.ndarray]  # [batches, ...]
    counts: np.ndarray  # [batches]: the draws in each
    trace: Mapping[str, np.ndarray]  # [chains, draws, ...]

    def mean(self, name: str) -> np.ndarray:
        return self.sums[name].sum(0) / self.counts.sum()

    def jackknife(
        self,
        function: Callable[[Mapping[str, np.ndarray]], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """A function of the means, and its Monte Carlo error, from leaving out one batch at a time.

        The error is NaN if there is only one batch.
        """
        totals = {name: by_batch.sum(0) for name, by_batch in self.sums.items()}
        n_draws = self.counts.sum()
        n_batches = len(self.counts)
        with np.errstate(all="ignore"):
            estimate = function({name: total / n_draws for name, total in totals.items()})
            if n_batches <= 1:
                return estimate, np.sqrt(np.full_like(estimate, np.nan))
            # Leaving out m of n draws moves the estimate with variance Var m / (n - m). Each batch
            # so gives an estimate of Var, and these are averaged.
            variance = np.zeros_like(estimate)
            for batch, count in enumerate(self.counts):
                n_left = n_draws - count
                means = {
                    name: (total - self.sums[name][batch]) / n_left
                    for name, total in totals.items()
                }
                variance += (function(means) - estimate) ** 2 * n_left / (count * n_batches)
        return estimate, np.sqrt(variance)
