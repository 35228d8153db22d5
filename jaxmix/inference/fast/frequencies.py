"""The prior of the frequencies as a table of Dirichlet parameters, and the dispersion model behind it."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxmix.inference import devices
from jaxmix.inference.metropolis import Clock, Tuning
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.frequencies import update_dispersion
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

SWEEPS = 8  # in one call of ``Dispersion.advanced``
_NEARLY_NORMAL, _RAREST = 100, 1e-30


def totals(data: ModelData, table: np.ndarray) -> np.ndarray:
    """Each locus's sum, in each of its rows."""
    return np.add.reduceat(table, np.asarray(data.loci.first))[np.asarray(data.loci.run)]


def normalised(data: ModelData, table: np.ndarray) -> np.ndarray:
    table = np.maximum(table, _RAREST)
    return table / totals(data, table)


def prior_table(data: ModelData, eta: np.ndarray | None) -> np.ndarray:
    """In the dispersion model, the Dirichlet with the mean and variance of the frequencies given the panel and eta."""
    table = np.asarray(data.freq_table)
    if eta is None:
        return table
    mean = 1 + table * (eta + 1) / (eta + totals(data, table) + 1)  # the Dirichlet of the common mean
    size = totals(data, mean)
    return mean / size * ((eta + 1) / (1 + eta / (size + 1)) - 1)


def effective_copies(data: ModelData, prior: np.ndarray, freqs: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The gene copies of known ancestry, ``size`` of them, that would have moved the prior to these frequencies."""
    return np.maximum((totals(data, prior) + size) * freqs - prior, 0)


def beta_quantiles(data: ModelData, freqs: np.ndarray, size: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Frequencies from correlated normals. Each margin is a Beta, since a rare allele's is far from log-normal."""
    a, b = size * freqs, size * np.maximum(1 - freqs, _RAREST)
    drawn, skewed = freqs + z * np.sqrt(freqs * (1 - freqs) / (size + 1)), np.minimum(a, b) < _NEARLY_NORMAL
    drawn[skewed] = special.betaincinv(a[skewed], b[skewed], special.ndtr(z[skewed]))
    return normalised(data, drawn)


class Dispersion(NamedTuple):
    """A chain on eta and the common means, given effective copies. It never looks at the genotypes."""

    eta: Any
    log_mean_freqs: Any
    tuning: Tuning
    sweeps: Any

    @classmethod
    def start(cls, values: Values) -> Dispersion:
        tuning = devices.to_host(Tuning.start(len(values.eta), 1))
        return cls(values.eta, values.log_mean_freqs, tuning, np.zeros((), np.int32))

    def advanced(self, data: ModelData, copies: np.ndarray, warming: bool, key: Any) -> tuple[Dispersion, np.ndarray]:
        """Also the draws of eta on the way."""
        return devices.to_host(_advance(data, *jax.tree.map(data.whole, (self, copies, warming, key))))


@devices.compiled
def _advance(data: ModelData, state: Dispersion, copies: Array, warming: Array, key: Array) -> Any:
    def step(state: Dispersion, key: Array) -> tuple[Dispersion, Array]:
        none = jnp.zeros(())
        values = Values(none, none, none, none, eta=state.eta, log_mean_freqs=state.log_mean_freqs)
        values, tuning = update_dispersion(data, values, copies, state.tuning, Clock(state.sweeps, warming), Noise(key))
        return Dispersion(values.eta, values.log_mean_freqs, tuning, state.sweeps + 1), values.eta

    return lax.scan(step, state, jax.random.split(key, SWEEPS))
