"""Admixture of people who were not in a fit. They are sampled under each of its draws in turn, and never move them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.hmm.counts import sample_counts
from jaxmix.inference.devices import compiled
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Recorded
from jaxmix.inference.updates.admixture import update_admixture
from jaxmix.inference.updates.marginal import update_gamete_tau
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

_SWEEPS = 8  # under one draw: enough to forget the last
_WARMUP, _BATCHES, _MOST_DOUBLINGS = 8, 16, 6
_ERROR_IN_SD, _NEGLIGIBLE_ERROR = 0.1, 0.002


@compiled
def _under_one_draw(data: ModelData, values: Values, key: Array) -> tuple[Values, Array, dict[str, Array]]:
    def sweep(values: Values, key: Array) -> tuple[Values, dict[str, Array]]:
        path_key, noise_key = jax.random.split(key)
        counts, noise = sample_counts(data.layout, values.parameters, path_key), Noise(noise_key)
        values = update_admixture(data, values, counts, noise)
        mean, variance = values.admixture, jnp.zeros_like(values.log_admixture)
        if not data.has_x:  # given the arrivals it is Dirichlet, whose moments have less noise than a draw
            total = (values.alpha + counts.arrivals).sum(-1, keepdims=True)
            mean = (values.alpha + counts.arrivals) / total
            variance = mean * (1 - mean) / (total + 1)
        sums = {"admixture": mean.mean(1), "admixture_square": mean.mean(1) ** 2 + variance.mean(1) / data.gametes}
        if data.gamete_tau:
            values = values._replace(gamete_tau=update_gamete_tau(data, values, noise).gamete_tau)
            sums |= {"tau": values.gamete_tau.mean(1), "tau_square": values.gamete_tau.mean(1) ** 2}
        return values, sums

    keys = jax.random.split(key, _SWEEPS + 1)
    values, sums = jax.lax.scan(sweep, values, keys[1:])
    return values, keys[0], {name: x.mean(0) for name, x in sums.items()}


def sample_newcomers(
    data: ModelData, draws: Values, seed: int, report: Callable[[str, float], None]
) -> tuple[Recorded, np.ndarray]:
    """The sums that ``PosteriorMeans`` would keep, and who still has too much Monte Carlo error."""
    shape, order = (data.n_people, data.gametes), cycle(np.random.default_rng(seed).permutation(len(draws.tau)))
    key = np.random.SeedSequence(seed).generate_state(2)
    log_admixture = np.full((*shape, data.n_populations), -np.log(data.n_populations))
    gamete_tau = np.full(shape, float(draws.tau.mean())) if data.gamete_tau else None

    def batch(length: int) -> dict[str, np.ndarray]:
        nonlocal key, log_admixture, gamete_tau
        totals: dict[str, np.ndarray] = {}
        for _ in range(length):
            i = next(order)
            alpha, tau, log_freqs = (np.asarray(x[i], float) for x in (draws.alpha, draws.tau, draws.log_freqs))
            odds = np.asarray(draws.x_log_odds[i], float) if data.has_x else None
            values = Values(alpha, log_admixture, tau, log_freqs, gamete_tau, odds)  # type: ignore[arg-type]
            values, key, sums = jax.device_get(_under_one_draw(data, values, key))
            log_admixture, gamete_tau = values.log_admixture, values.gamete_tau  # type: ignore[assignment]
            totals = {name: totals.get(name, 0) + x for name, x in sums.items()}
        return totals

    report("compiling", 0)
    batch(_WARMUP)
    batches: list[dict[str, np.ndarray]] = []
    for length in (2 << i for i in range(_MOST_DOUBLINGS + 1)):
        batches = [{name: a[name] + b[name] for name in a} for a, b in zip(batches[::2], batches[1::2], strict=True)]
        while len(batches) < _BATCHES:
            report(f"{_SWEEPS * length * _BATCHES:,} sweeps", len(batches) / _BATCHES)
            batches.append(batch(length))
        recorded = Recorded(
            {name: np.stack([b[name] for b in batches]) for name in batches[0]}, np.full(_BATCHES, length), {}
        )
        mean, error = recorded.jackknife(lambda means: means["admixture"])
        sd = np.sqrt(np.maximum(recorded.mean("admixture_square") - mean**2, 0))
        short = (error > np.maximum(_ERROR_IN_SD * sd, _NEGLIGIBLE_ERROR)).any(1)
        if not short.any():
            break
    return recorded, short
