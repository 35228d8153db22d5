"""Proportions held as logarithms. Dirichlet parameters below 0.01 occur, and their draws underflow even float64."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simplexes:
    """Splits the rows of a table into runs, each of which is a simplex in every column."""

    run: Array  # of each row
    first: Array  # each run's first row
    rest: Array  # the other rows
    width: int | None = field(metadata={"static": True})  # of every run, if they are all alike

    @classmethod
    def of(cls, sizes: Any) -> Simplexes:
        sizes = np.asarray(sizes)
        first = np.cumsum(sizes) - sizes
        indices = np.repeat(np.arange(len(sizes)), sizes), first, np.delete(np.arange(sizes.sum()), first)
        run, first, rest = (index.astype(np.int32) for index in indices)
        return cls(run, first, rest, int(sizes[0]) if np.ptp(sizes) == 0 else None)  # type: ignore[arg-type]

    def total(self, table: Array) -> Array:
        if self.width:
            return table.reshape(-1, self.width, *table.shape[1:]).sum(1)
        return jax.ops.segment_sum(table, self.run, len(self.first), indices_are_sorted=True)

    def spread(self, by_run: Array) -> Array:
        return jnp.repeat(by_run, self.width, axis=0) if self.width else by_run[self.run]

    def log_normalise(self, logs: Array) -> Array:
        if self.width:
            top = logs.reshape(-1, self.width, *logs.shape[1:]).max(1)
        else:
            top = jax.ops.segment_max(logs, self.run, len(self.first), indices_are_sorted=True)
        logs = logs - self.spread(jax.lax.stop_gradient(top))
        return logs - self.spread(jnp.log(self.total(jnp.exp(logs))))

    def to_logits(self, logs: Array) -> Array:
        """The log ratio of each later row to its run's first."""
        return (logs - self.spread(logs[self.first]))[self.rest]

    def from_logits(self, logits: Array) -> Array:
        return self.log_normalise(jnp.zeros((len(self.run), *logits.shape[1:]), logits.dtype).at[self.rest].set(logits))


class LogitDirichlet(Distribution):
    """A table of independent Dirichlet vectors, one for each run and column, in the coordinates of ``to_logits``."""

    arg_constraints: ClassVar[dict[str, Any]] = {"concentration": constraints.positive}  # type: ignore[misc]
    pytree_data_fields = ("concentration", "simplexes")

    def __init__(self, concentration: Array, simplexes: Simplexes) -> None:
        self.concentration, self.simplexes = concentration, simplexes
        super().__init__(event_shape=(len(simplexes.rest), *concentration.shape[1:]))

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        logs = jax.random.loggamma(key, self.concentration, sample_shape + self.concentration.shape)
        return self._each(self.simplexes.to_logits, logs)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        a, runs = self.concentration, self.simplexes
        constant = gammaln(runs.total(a)).sum() - gammaln(a).sum()
        return constant + self._each(lambda logits: (a * runs.from_logits(logits)).sum(), value)

    def _each(self, function: Any, tables: Array) -> Array:
        for _ in range(tables.ndim - len(self.event_shape)):
            function = jax.vmap(function)
        return function(tables)
