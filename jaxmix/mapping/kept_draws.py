"""How many whole draws a run keeps, and which of the posterior's draws they are.

thinned_draws.nc gets up to 128. The outcomes' log-likelihood gets more where memory allows, since
from so few ArviZ's Pareto diagnostic is noisy enough to warn of a sound model.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from jaxmix.inference.chain import Flat
from jaxmix.inference.runner import Run
from jaxmix.models.values import Values

# Over all chains.
_SAVED_DRAWS = 128
_MOST_FOR_OUTCOMES = 1024
_MOST_BYTES_FOR_OUTCOMES = 64e6
_FLOAT32 = 4


def most_kept(starts: list[Values]) -> int:
    """The size of each chain's store of whole draws: that for thinned_draws.nc, or a multiple."""
    n_chains = len(starts)
    size = _saved_by_each_chain(n_chains)
    if starts[0].beta is None:
        return size
    draw_bytes = _FLOAT32 * sum(np.size(field) for field in jax.tree.leaves(starts[0]))
    affordable = min(_MOST_FOR_OUTCOMES, _MOST_BYTES_FOR_OUTCOMES / draw_bytes)
    while 2 * size * n_chains <= affordable:
        size *= 2
    return size


def _saved_by_each_chain(n_chains: int) -> int:
    """An even number, since a chain that has filled its store drops every other draw."""
    return 2 * max(2, _SAVED_DRAWS // (2 * n_chains))


class KeptDraws(NamedTuple):
    """A run's whole draws, by chain."""

    fields: Flat  # of ``Values``, each [chains, kept, ...]
    numbers: np.ndarray  # [kept]: the label of each along ArviZ's dimension "draw"

    @classmethod
    def of_exact(cls, run: Run) -> KeptDraws:
        n_chains, n_draws = run.draws["tau"].shape
        fields = {
            name: draws.reshape(n_chains, -1, *draws.shape[1:]) for name, draws in run.kept.items()
        }
        n_kept = fields["tau"].shape[1]
        # A chain has kept the last draw of each whole stride, which is a power of 2.
        stride = 2 ** int(np.log2(n_draws / n_kept))
        return cls(fields, stride * np.arange(1, n_kept + 1) - 1)

    @classmethod
    def of_fast(cls, run: Run) -> KeptDraws:
        """As one chain. They are drawn apart from the posterior's, so their numbers only count."""
        fields = {name: draws[None] for name, draws in run.kept.items()}
        return cls(fields, np.arange(len(run.kept["tau"])))

    @property
    def n_chains(self) -> int:
        return len(self.fields["tau"])

    @property
    def size(self) -> int:
        """Over all chains."""
        return self.fields["tau"].size

    def halved(self) -> KeptDraws:
        """Every other draw, as a chain thins its own store."""
        fields = {name: draws[:, 1::2] for name, draws in self.fields.items()}
        return KeptDraws(fields, self.numbers[1::2])

    def spread(self, most: int) -> list[Values]:
        """Up to so many, evenly spread over the chains."""
        places = np.unique(np.linspace(0, self.size - 1, most).astype(int))
        return [self._values(*divmod(place, len(self.numbers))) for place in places]

    def _values(self, chain: int, draw: int) -> Values:
        return Values(**{name: draws[chain, draw] for name, draws in self.fields.items()})

    def to_save(self) -> Flat:
        """Those of thinned_draws.nc, one chain after another."""
        kept = self
        while len(kept.numbers) >= _saved_by_each_chain(self.n_chains):
            kept = kept.halved()
        return {name: np.concatenate(draws) for name, draws in kept.fields.items()}
