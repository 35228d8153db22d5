"""Draws from the approximation, in the forms that a ``Run`` holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.chain import Flat
from jaxmix.inference.fast import frequencies
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.laplace import Laplace
from jaxmix.inference.fast.optimiser import AscentPoint, AscentState, Chains
from jaxmix.inference.fast.record import SEGMENTS, Record
from jaxmix.inference.observers import Observer, Recorded, observe

_POPULATION_DRAWS, _ETA_CALLS, _ETA_WARMUP = 4000, 64, 4
_ETA_TOLERANCE = 0.1  # a relative change in eta that hardly moves the frequencies, however well eta is known


@dataclass(frozen=True)
class Approximation:
    chains: Chains
    state: AscentState
    found: Record
    fitted: Laplace
    round_: int
    etas: Any  # [draws, populations]; None without the dispersion model
    log_mean_freqs: list[np.ndarray]

    @classmethod
    def of(cls, chains: Chains, state: AscentState, found: Record, fitted: Laplace, round_: int) -> Approximation:
        data, chain, etas, means = chains.data, state.dispersion, [], []
        if chain is not None:
            prior, size = frequencies.prior_table(data, fitted.mode.eta), frequencies.totals(data, found.copies)
            copies = frequencies.effective_copies(data, prior, np.exp(fitted.mode.log_freqs), state.retained * size)
            for call in range(-_ETA_WARMUP, _ETA_CALLS):
                chain, drawn = chain.advanced(data, copies, call < 0, chains.key(round_, 5, call + _ETA_WARMUP))
                if call >= 0:
                    etas.append(drawn)
                    means.append(chain.log_mean_freqs.astype(np.float32))
        return cls(chains, state, found, fitted, round_, np.concatenate(etas) if etas else None, means)

    @property
    def log_eta(self) -> Any:
        return None if self.etas is None else np.log(self.etas.mean(0))

    @property
    def eta_step(self) -> float:
        """How far eta is from the value that gave the frequencies their prior."""
        if self.etas is None:
            return 0.0
        scale = np.maximum(np.log(self.etas).std(0), _ETA_TOLERANCE)
        return float((np.abs(self.log_eta - self.fitted.mode.log_eta) / scale).max())

    @property
    def _centre(self) -> np.ndarray:
        """The mode of the log of a Gamma variable is the log of its mean, which the draws are made to have."""
        return self.fitted.mode.x - Coordinates.of(self.chains.data).is_log * (self.fitted.root**2).sum(0) / 2

    def population(self) -> Flat:
        """Independent draws in antithetic pairs, as one chain."""
        data, rng = self.chains.data, np.random.default_rng(self.chains.key(self.round_, 6))
        half = rng.standard_normal((_POPULATION_DRAWS // 2, len(self.fitted.root))) @ self.fitted.root
        draws = Coordinates.of(data).fields(data, self._centre + rng.permutation(np.concatenate([half, -half])))
        if self.etas is not None:
            draws["eta"] = self.etas[rng.permutation(_POPULATION_DRAWS) % len(self.etas)]
        return {name: x[None] for name, x in draws.items()}

    def _draw(self, i: int) -> tuple[AscentState, AscentPoint]:
        data, fitted, state, log_eta = self.chains.data, self.fitted, self.state, None
        log_freqs = fitted.mode.log_freqs
        if data.freq_kind != "fixed":
            log_freqs = np.log(frequencies.beta_quantiles(data, np.exp(log_freqs), fitted.size, fitted.freq_z[i]))
        if state.dispersion is not None:
            call = i % _ETA_CALLS
            log_eta = np.log(self.etas[(call + 1) * frequencies.SWEEPS - 1])
            means = self.log_mean_freqs[call].astype(float)
            state = state._replace(dispersion=state.dispersion._replace(log_mean_freqs=means))
        return state, AscentPoint(self._centre + fitted.x_draws[i], log_freqs, log_eta)

    def kept(self) -> Flat:
        """Admixture in these was drawn at the mode."""

        def one(i: int) -> Flat:
            values = devices.to_host(self.chains.values(*self._draw(i), self.found.kept[i]))
            return {name: x.astype(np.float32) for name, x in values._asdict().items() if x is not None}

        return _stacked(devices.side_by_side(self.chains.data.layout.mesh, one, range(len(self.found.kept))))

    def observed(
        self, observers: Mapping[str, Observer], draws: int, tick: Callable[[float], None]
    ) -> dict[str, Recorded]:
        """Observers see draws of the parameters, and admixture after two sweeps under each."""
        if not observers:
            return {}
        chains, admixture = self.chains, list(self.state.log_admixture)
        n_chains, length = len(admixture), max(draws // len(admixture) // SEGMENTS, 1)

        def one(i: int) -> Any:
            values = chains.values(*self._draw(i % len(self.fitted.x_draws)), admixture[i % n_chains])
            values, _ = chains.advance(values, 2, self.round_, 7, i)
            admixture[i % n_chains] = devices.to_host(values.log_admixture)
            key = chains.data.whole(chains.key(self.round_, 8))
            return {name: devices.to_host(observe(own, chains.data, values, key, i)) for name, own in observers.items()}

        batches: list[Any] = []
        traces = []
        for step in range(SEGMENTS * length):
            tick(step / (SEGMENTS * length))
            seen = devices.side_by_side(chains.data.layout.mesh, one, range(step * n_chains, (step + 1) * n_chains))
            sums = [{name: x.sums for name, x in own.items()} for own in seen]
            batches = (
                batches[:-n_chains] + jax.tree.map(np.add, batches[-n_chains:], sums)
                if step % length
                else batches + sums
            )
            traces += [{name: x.trace for name, x in own.items()} for own in seen]
        totals, trace = _stacked(batches), jax.tree.map(lambda x: x[None], _stacked(traces))
        return {name: Recorded(totals[name], np.full(len(batches), length), trace[name]) for name in observers}


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)
