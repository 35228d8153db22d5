"""Draws from the approximation, in the forms that a ``Run`` holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.chain import Flat, kept_fields
from jaxmix.inference.fast import frequencies
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.laplace import Laplace
from jaxmix.inference.fast.optimiser import AscentPoint, AscentState, Chains, Stream, stack_trees
from jaxmix.inference.fast.record import SEGMENTS, Record, add_to_batches
from jaxmix.inference.observers import Observation, Observer, Recorded, observe
from jaxmix.models.values import Values

_POPULATION_DRAWS = 4000
_SWEEPS_A_DRAW = 2  # of admixture, under each draw that the observers see
# Calls of ``Dispersion.advanced``.
_ETA_WARMUP = 4
_ETA_CALLS = 64
# A relative change in eta that hardly moves the frequencies, however well eta is known.
_ETA_TOLERANCE = 0.1


@dataclass(frozen=True)
class Approximation:
    """The Laplace approximation of one round, with draws of the dispersion model beside it."""

    chains: Chains
    state: AscentState
    record: Record
    fitted: Laplace
    round_: int
    etas: np.ndarray | None  # [draws, populations]; None without the dispersion model
    log_mean_freqs: list[np.ndarray]  # at the end of each call that gave those

    @classmethod
    def of(
        cls,
        chains: Chains,
        state: AscentState,
        record: Record,
        fitted: Laplace,
        round_: int,
    ) -> Approximation:
        """Draw eta given the gene copies of known ancestry that the study is worth."""
        dispersion = state.dispersion
        if dispersion is None:
            return cls(chains, state, record, fitted, round_, etas=None, log_mean_freqs=[])

        data = chains.data
        prior = frequencies.prior_table(data, fitted.mode.eta)
        worth = state.retained * frequencies.totals(data, record.copies)
        copies = frequencies.effective_copies(data, prior, np.exp(fitted.mode.log_freqs), worth)
        etas = []
        log_mean_freqs = []
        for call in range(_ETA_WARMUP + _ETA_CALLS):
            warming = call < _ETA_WARMUP
            key = chains.key(round_, Stream.ETA_DRAWS, call)
            dispersion, drawn = dispersion.advanced(data, copies, warming, key)
            if not warming:
                etas.append(drawn)
                log_mean_freqs.append(dispersion.log_mean_freqs.astype(np.float32))
        return cls(chains, state, record, fitted, round_, np.concatenate(etas), log_mean_freqs)

    @property
    def log_eta(self) -> np.ndarray | None:
        """The log of eta's posterior mean."""
        return None if self.etas is None else np.log(self.etas.mean(0))

    @property
    def eta_step(self) -> float:
        """How far eta is from the value that gave the frequencies their prior, in sd."""
        if self.etas is None:
            return 0.0
        gap = np.log(self.etas.mean(0)) - self.fitted.mode.log_eta
        scale = np.maximum(np.log(self.etas).std(0), _ETA_TOLERANCE)
        return float((np.abs(gap) / scale).max())

    def population(self) -> Flat:
        """Independent draws of the population's parameters in antithetic pairs, as one chain."""
        data = self.chains.data
        root = self.fitted.root
        rng = np.random.default_rng(self.chains.key(self.round_, Stream.POPULATION_DRAWS))
        half = rng.standard_normal((_POPULATION_DRAWS // 2, len(root))) @ root
        x = self._centre + rng.permutation(np.concatenate([half, -half]))
        draws = Coordinates.of(data).fields(data, x)
        if self.etas is not None:
            draws["eta"] = self.etas[rng.permutation(_POPULATION_DRAWS) % len(self.etas)]
        return {name: array[None] for name, array in draws.items()}

    def kept(self) -> Flat:
        """Whole draws, [kept, ...]. The admixture in them was drawn at the mode."""
        log_admixture = self.record.kept

        def whole_draw(number: int) -> Flat:
            return kept_fields(self._values(number, log_admixture[number]))

        mesh = self.chains.data.layout.mesh
        return stack_trees(devices.side_by_side(mesh, whole_draw, range(len(log_admixture))))

    def observed(
        self, observers: Mapping[str, Observer], draws: int, tick: Callable[[float], None]
    ) -> dict[str, Recorded]:
        """What observers make of about so many draws of the parameters and then of admixture."""
        if not observers:
            return {}
        chains = self.chains
        data = chains.data
        log_admixture = list(self.state.log_admixture)
        n_chains = len(log_admixture)
        segment_length = max(draws // n_chains // SEGMENTS, 1)
        n_steps = SEGMENTS * segment_length

        def observe_draw(number: int) -> dict[str, Observation]:
            chain = number % n_chains
            values = self._values(number % len(self.fitted.x_draws), log_admixture[chain])
            values, _ = chains.advance(
                values, _SWEEPS_A_DRAW, self.round_, Stream.EXTRA_SWEEPS, number
            )
            log_admixture[chain] = devices.to_host(values.log_admixture)
            key = data.whole(chains.key(self.round_, Stream.EXTRA_OBSERVERS))
            return {
                name: devices.to_host(observe(observer, data, values, key, number))
                for name, observer in observers.items()
            }

        batches: list[Any] = []
        traces = []
        for step in range(n_steps):
            tick(step / n_steps)
            numbers = range(step * n_chains, (step + 1) * n_chains)
            by_chain = devices.side_by_side(data.layout.mesh, observe_draw, numbers)
            sums = [{name: seen[name].sums for name in seen} for seen in by_chain]
            add_to_batches(batches, sums, new_segment=step % segment_length == 0)
            traces += [{name: seen[name].trace for name in seen} for seen in by_chain]

        totals = stack_trees(batches)
        counts = np.full(len(batches), segment_length)
        as_one_chain = jax.tree.map(lambda array: array[None], stack_trees(traces))
        return {name: Recorded(totals[name], counts, as_one_chain[name]) for name in observers}

    @property
    def _centre(self) -> np.ndarray:
        """The mean of the normal from which the coordinates are drawn."""
        # The mode of the log of a Gamma variable is the log of its mean. A log-normal has that mean
        # if it is centred half its variance lower.
        variance = (self.fitted.root**2).sum(0)
        return self.fitted.mode.x - Coordinates.of(self.chains.data).is_log * variance / 2

    def point(self, number: int, sign: int = 1) -> AscentPoint:
        """One of the Laplace step's joint draws, or with a ``sign`` of -1 its mirror image."""
        data = self.chains.data
        fitted = self.fitted
        log_freqs = fitted.mode.log_freqs
        if data.freq_kind != "fixed":
            freqs = frequencies.beta_quantiles(
                data, np.exp(log_freqs), fitted.size, sign * fitted.freq_z[number]
            )
            log_freqs = np.log(freqs)
        return AscentPoint(self._centre + sign * fitted.x_draws[number], log_freqs, self.log_eta)

    def _values(self, number: int, log_admixture: np.ndarray) -> Values:
        """A joint draw, with one of eta's and with this admixture, on the devices."""
        state = self.state
        log_eta = None
        if state.dispersion is not None:
            assert self.etas is not None
            call = number % _ETA_CALLS
            log_eta = np.log(self.etas[(call + 1) * frequencies.SWEEPS - 1])  # its last sweep
            log_mean_freqs = self.log_mean_freqs[call].astype(float)
            state = state._replace(
                dispersion=state.dispersion._replace(log_mean_freqs=log_mean_freqs)
            )
        point = self.point(number)._replace(log_eta=log_eta)
        return self.chains.values(state, point, log_admixture)
