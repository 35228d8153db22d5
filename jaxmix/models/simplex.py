"""Proportions held as logarithms.

Dirichlet parameters below 0.01 occur, and their draws underflow even float64.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints

from jaxmix.hmm.layout import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simplexes:
    """Splits the rows of a table into runs, each of which is a simplex in every column."""

    run: Array | np.ndarray  # of each row
    first: Array | np.ndarray  # each run's first row
    rest: Array | np.ndarray  # the other rows
    # Of every run, if they are all alike. A reshape then takes the place of a scatter or gather.
    width: int | None = static()

    @classmethod
    def of(cls, sizes: Sequence[int] | np.ndarray) -> Simplexes:
        """Runs of these lengths, one after another."""
        lengths = np.asarray(sizes)
        first = np.cumsum(lengths) - lengths
        return cls(
            run=np.repeat(np.arange(len(lengths)), lengths).astype(np.int32),
            first=first.astype(np.int32),
            rest=np.delete(np.arange(lengths.sum()), first).astype(np.int32),
            width=int(lengths[0]) if np.ptp(lengths) == 0 else None,
        )

    def total(self, table: Array) -> Array:
        """Each run's sum: [rows, ...] -> [runs, ...]."""
        if self.width:
            return table.reshape(-1, self.width, *table.shape[1:]).sum(1)
        return jax.ops.segment_sum(table, self.run, len(self.first), indices_are_sorted=True)

    def spread(self, by_run: Array) -> Array:
        """Each run's value in each of its rows: [runs, ...] -> [rows, ...]."""
        return jnp.repeat(by_run, self.width, axis=0) if self.width else by_run[self.run]

    def log_normalise(self, logs: Array) -> Array:
        """The log-softmax within each run."""
        if self.width:
            largest = logs.reshape(-1, self.width, *logs.shape[1:]).max(1)
        else:
            largest = jax.ops.segment_max(logs, self.run, len(self.first), indices_are_sorted=True)
        logs = logs - self.spread(jax.lax.stop_gradient(largest))
        return logs - self.spread(jnp.log(self.total(jnp.exp(logs))))

    def to_logits(self, logs: Array) -> Array:
        """The log ratio of each later row to its run's first."""
        return (logs - self.spread(logs[self.first]))[self.rest]

    def from_logits(self, logits: Array) -> Array:
        """Log proportions: the inverse of ``to_logits``."""
        zeros = jnp.zeros((len(self.run), *logits.shape[1:]), logits.dtype)
        return self.log_normalise(zeros.at[self.rest].set(logits))


class LogitDirichlet(Distribution):
    """Independent Dirichlet vectors, one for each run and column, as ``to_logits`` gives them."""

    arg_constraints: ClassVar[dict[str, Any]] = {"concentration": constraints.positive}  # type: ignore[misc]
    pytree_data_fields = ("concentration", "simplexes")

    def __init__(self, concentration: Array, simplexes: Simplexes) -> None:
        self.concentration = concentration
        self.simplexes = simplexes
        super().__init__(event_shape=(len(simplexes.rest), *concentration.shape[1:]))

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        # A Dirichlet vector is Gamma variables over their sum, and the sum cancels in a logit.
        logs = jax.random.loggamma(key, self.concentration, sample_shape + self.concentration.shape)
        return self._for_each_table(self.simplexes.to_logits, logs)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        # The Jacobian of the logits is prod_h p_h, which turns the Dirichlet's a_h - 1 into a_h:
        #   log Gamma(sum_h a_h) - sum_h log Gamma(a_h) + sum_h a_h log p_h
        a = self.concentration
        constant = gammaln(self.simplexes.total(a)).sum() - gammaln(a).sum()

        def unnormalised(logits: Array) -> Array:
            return (a * self.simplexes.from_logits(logits)).sum()

        return constant + self._for_each_table(unnormalised, value)

    def _for_each_table(self, function: Callable[[Array], Array], tables: Array) -> Array:
        """Map a function of one table over any leading axes."""
        for _ in range(tables.ndim - len(self.event_shape)):
            function = jax.vmap(function)
        return function(tables)
