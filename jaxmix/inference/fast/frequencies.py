"""The frequencies' prior as a table of Dirichlet parameters, and the dispersion model behind it.

Tables are [states, populations], on the host.
"""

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
_NEARLY_NORMAL = 100  # a Beta is, when both its parameters are at least this
_RAREST = 1e-30  # keeps the logarithm of a frequency finite


def totals(data: ModelData, table: np.ndarray) -> np.ndarray:
    """Each locus's sum, in each of its rows."""
    by_locus = np.add.reduceat(table, np.asarray(data.loci.first))
    return by_locus[np.asarray(data.loci.run)]


def normalised(data: ModelData, table: np.ndarray) -> np.ndarray:
    """Positive frequencies in proportion to the table."""
    table = np.maximum(table, _RAREST)
    return table / totals(data, table)


def prior_table(data: ModelData, eta: np.ndarray | None) -> np.ndarray:
    """The parameters of the frequencies' Dirichlet prior.

    In the dispersion model it is the Dirichlet with their mean and variance given the panel and
    eta.
    """
    table = np.asarray(data.freq_table)
    if eta is None:
        return table
    # The common mean is near Dirichlet(common), as in ``updates.frequencies.mean_guess``.
    common = 1 + table * (eta + 1) / (eta + totals(data, table) + 1)
    common_size = totals(data, common)
    # Drift from it gives the variance p (1 - p) (1 + eta / (common_size + 1)) / (eta + 1), and a
    # Dirichlet's is p (1 - p) / (size + 1).
    size = (eta + 1) / (1 + eta / (common_size + 1)) - 1
    return common / common_size * size


def effective_copies(
    data: ModelData,
    prior: np.ndarray,
    freqs: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """The ``size`` gene copies of known ancestry that would move the prior to ``freqs``."""
    # freqs = (prior + copies) / (the prior's total + size)
    return np.maximum((totals(data, prior) + size) * freqs - prior, 0)


def beta_quantiles(
    data: ModelData,
    freqs: np.ndarray,
    size: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    """Frequencies from correlated standard normals ``z``.

    Each margin is a Beta with mean ``freqs`` and a + b = ``size``, since a rare allele's is far
    from log-normal.
    """
    a = size * freqs
    b = size * np.maximum(1 - freqs, _RAREST)
    drawn = freqs + z * np.sqrt(freqs * (1 - freqs) / (size + 1))
    skewed = np.minimum(a, b) < _NEARLY_NORMAL  # only these are worth the slow inverse
    drawn[skewed] = special.betaincinv(a[skewed], b[skewed], special.ndtr(z[skewed]))
    return normalised(data, drawn)


class Dispersion(NamedTuple):
    """A chain on eta and the common means, given effective copies. It never looks at the genotypes.

    Checkpoints depend on the order of these fields.
    """

    eta: Any  # [populations]
    log_mean_freqs: Any  # [states, populations]
    tuning: Tuning
    sweeps: Any  # done so far

    @classmethod
    def start(cls, values: Values) -> Dispersion:
        tuning = devices.to_host(Tuning.start(len(values.eta), 1))
        return cls(values.eta, values.log_mean_freqs, tuning, sweeps=np.zeros((), np.int32))

    def advanced(
        self, data: ModelData, copies: np.ndarray, warming: bool, key: np.ndarray
    ) -> tuple[Dispersion, np.ndarray]:
        """The chain after ``SWEEPS`` more sweeps, and the draws of eta on the way."""
        arguments = jax.tree.map(data.whole, (self, copies, warming, key))
        return devices.to_host(_advance(data, *arguments))


@devices.compiled
def _advance(
    data: ModelData,
    state: Dispersion,
    copies: Array,
    warming: Array,
    key: Array,
) -> tuple[Dispersion, Array]:
    def sweep(state: Dispersion, key: Array) -> tuple[Dispersion, Array]:
        unused = jnp.zeros(())
        values = Values(
            alpha=unused,
            log_admixture=unused,
            tau=unused,
            log_freqs=unused,
            eta=state.eta,
            log_mean_freqs=state.log_mean_freqs,
        )
        clock = Clock(state.sweeps, warming)
        values, tuning = update_dispersion(data, values, copies, state.tuning, clock, Noise(key))
        return Dispersion(values.eta, values.log_mean_freqs, tuning, state.sweeps + 1), values.eta

    return lax.scan(sweep, state, jax.random.split(key, SWEEPS))
