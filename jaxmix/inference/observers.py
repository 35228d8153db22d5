"""What is kept of the draws. An observer turns each draw into statistics, whose sums are kept in batches."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.devices import compiled
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Observation(NamedTuple):
    sums: Mapping[str, Array]  # added up over draws
    trace: Mapping[str, Array] = {}  # kept for every draw, so small


class Observer(Protocol):
    """A pytree, whose arrays are put on the devices with ``ModelData.by_person`` or ``ModelData.whole``."""

    @property
    def every(self) -> int:
        """It sees one draw in so many: 1, 2, 4, 8 or 16."""

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        """A pure function, which is jitted."""


@compiled
def observe(observer: Observer, data: ModelData, values: Values, key: Array, draw: Array) -> Observation:
    seen = observer.observe(data, values, jax.random.fold_in(key, draw))
    return Observation({name: x.astype(float) for name, x in seen.sums.items()}, dict(seen.trace))


@compiled
def add_sums(old: Any, new: Any) -> Any:
    return jax.tree.map(jnp.add, old, new)


@dataclass(frozen=True)
class Recorded:
    """What one observer saw of a run. Batches are stretches of a chain, long enough to be nearly independent."""

    sums: Mapping[str, np.ndarray]  # [batches, ...]
    counts: np.ndarray  # [batches]: the draws in each
    trace: Mapping[str, np.ndarray]  # [chains, draws, ...]

    def mean(self, name: str) -> np.ndarray:
        return self.sums[name].sum(0) / self.counts.sum()

    def jackknife(self, function: Callable[[Mapping[str, np.ndarray]], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A function of the means, and its Monte Carlo error, from leaving out one batch at a time."""
        totals, n, batches = {name: x.sum(0) for name, x in self.sums.items()}, self.counts.sum(), len(self.counts)
        with np.errstate(all="ignore"):
            estimate = function({name: total / n for name, total in totals.items()})
            variance = np.zeros_like(estimate) if batches > 1 else np.full_like(estimate, np.nan)
            for i, count in enumerate(self.counts if batches > 1 else ()):
                without = function({name: (x - self.sums[name][i]) / (n - count) for name, x in totals.items()})
                variance += (without - estimate) ** 2 * (n - count) / (count * batches)
        return estimate, np.sqrt(variance)
