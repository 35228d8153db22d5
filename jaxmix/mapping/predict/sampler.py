"""Sampling the admixture of people who were not in a fit.

They are sampled under each of the fit's draws in turn, and never move those draws.
"""

from __future__ import annotations

from itertools import cycle

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.hmm.counts import Counts, sample_counts
from jaxmix.inference.devices import compiled
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Recorded
from jaxmix.inference.updates.admixture import update_admixture
from jaxmix.inference.updates.marginal import update_gamete_tau
from jaxmix.io.progress import Report
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

_SWEEPS = 8  # under one of the fit's draws: enough to forget the last
_WARMUP_DRAWS = 8
_BATCHES = 16  # their spread gives the Monte Carlo error
_BATCH_LENGTHS = (2, 4, 8, 16, 32, 64, 128)  # in draws; tried in turn
# A mean is precise enough if its Monte Carlo error is under either of these.
_ERROR_IN_SD = 0.1
_NEGLIGIBLE_ERROR = 0.002

_Sums = dict[str, np.ndarray]


def sample_newcomers(
    data: ModelData, draws: Values, seed: int, report: Report
) -> tuple[Recorded, np.ndarray]:
    """The sums that ``PosteriorMeans`` would keep, and who still has too much Monte Carlo error."""
    chain = _Chain(data, draws, seed)
    report("compiling", 0)
    chain.advance(_WARMUP_DRAWS)
    batches: list[_Sums] = []
    for length in _BATCH_LENGTHS:
        # The batches so far are joined in pairs, to make half of those of the new length.
        batches = [
            _added(first, second) for first, second in zip(batches[::2], batches[1::2], strict=True)
        ]
        while len(batches) < _BATCHES:
            report(f"{_SWEEPS * length * _BATCHES:,} sweeps", len(batches) / _BATCHES)
            batches.append(chain.advance(length))
        stacked = {name: np.stack([batch[name] for batch in batches]) for name in batches[0]}
        recorded = Recorded(stacked, np.full(_BATCHES, length), {})
        imprecise = _imprecise(recorded)
        if not imprecise.any():
            break
    return recorded, imprecise


class _Chain:
    """The new people's own parameters, which are carried from one of the fit's draws to the next."""

    def __init__(self, data: ModelData, draws: Values, seed: int) -> None:
        self.data = data
        self.draws = draws
        self.order = cycle(np.random.default_rng(seed).permutation(len(draws.tau)))
        self.key = np.random.SeedSequence(seed).generate_state(2)
        shape = (data.n_people, data.gametes)
        self.log_admixture = np.full((*shape, data.n_populations), -np.log(data.n_populations))
        self.gamete_tau = np.full(shape, float(draws.tau.mean())) if data.gamete_tau else None

    def advance(self, n_draws: int) -> _Sums:
        """The sums of the moments over the next so many of the fit's draws."""
        sums: _Sums = {}
        for _ in range(n_draws):
            start = self._under(next(self.order))
            values, self.key, moments = jax.device_get(_sweeps(self.data, start, self.key))
            self.log_admixture = values.log_admixture
            self.gamete_tau = values.gamete_tau
            sums = _added(sums, moments)
        return sums

    def _under(self, number: int) -> Values:
        """The population's parameters from one draw, with the people's own as they stand."""
        fields = {"log_admixture": self.log_admixture, "gamete_tau": self.gamete_tau}
        of_population = ["alpha", "tau", "log_freqs"]
        if self.data.has_x:
            of_population.append("x_log_odds")
        for name in of_population:
            fields[name] = np.asarray(getattr(self.draws, name)[number], float)
        return Values(**fields)  # type: ignore[arg-type]


@compiled
def _sweeps(data: ModelData, values: Values, key: Array) -> tuple[Values, Array, dict[str, Array]]:
    """Gibbs sweeps under one draw. Returns the last values, the next key, and the mean moments."""

    def sweep(values: Values, key: Array) -> tuple[Values, dict[str, Array]]:
        path_key, noise_key = jax.random.split(key)
        counts = sample_counts(data.layout, values.parameters, path_key)
        noise = Noise(noise_key)
        values = update_admixture(data, values, counts, noise)
        moments = _admixture_moments(data, values, counts)
        if data.gamete_tau:
            values = values._replace(gamete_tau=update_gamete_tau(data, values, noise).gamete_tau)
            tau = values.gamete_tau.mean(1)
            moments |= {"tau": tau, "tau_square": tau**2}
        return values, moments

    keys = jax.random.split(key, _SWEEPS + 1)
    values, moments = jax.lax.scan(sweep, values, keys[1:])
    return values, keys[0], {name: by_sweep.mean(0) for name, by_sweep in moments.items()}


def _admixture_moments(data: ModelData, values: Values, counts: Counts) -> dict[str, Array]:
    """Estimates of E[theta] and E[theta^2], for the mean theta of each person's gametes."""
    if data.has_x:
        mean = values.admixture
        variance = jnp.zeros_like(values.log_admixture)
    else:
        # Given the arrivals theta is Dirichlet(alpha + arrivals), whose moments are less noisy than
        # a draw.
        concentration = values.alpha + counts.arrivals
        total = concentration.sum(-1, keepdims=True)
        mean = concentration / total
        variance = mean * (1 - mean) / (total + 1)
    person_mean = mean.mean(1)
    person_variance = variance.mean(1) / data.gametes  # given the arrivals, gametes are independent
    return {"admixture": person_mean, "admixture_square": person_mean**2 + person_variance}


def _added(sums: _Sums, more: _Sums) -> _Sums:
    return {name: sums.get(name, 0) + values for name, values in more.items()}


def _imprecise(recorded: Recorded) -> np.ndarray:
    mean, error = recorded.jackknife(lambda means: means["admixture"])
    sd = np.sqrt(np.maximum(recorded.mean("admixture_square") - mean**2, 0))
    return (error > np.maximum(_ERROR_IN_SD * sd, _NEGLIGIBLE_ERROR)).any(1)
