"""Two ways to the posterior of a locus: reweighting the null fit's draws, and sampling with the locus in the model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.polynomial import Polynomial
from scipy import interpolate, special

from jaxmix.inference import devices, diagnostics
from jaxmix.mapping.peak.model import LocusModel, Part
from jaxmix.mapping.peak.sampler import BLOCK, LocusDraw, LocusState, sweeps
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

ENOUGH_WEIGHTS = 32  # effective draws
ENOUGH_DRAWS, MAX_RHAT = 200, 1.05
_CHAINS, _WARMUP, _FIRST_DRAWS, _MOST_DRAWS = 2, 64, 256, 8192
_RAMPS, _RAMP_SWEEPS = 4, 192


class Ratio(NamedTuple):
    """The greatest log likelihood ratio at one position, over effects."""

    log_ratio: float
    mcse: float
    effect: float


class LocusEstimate(NamedTuple):
    by_position: np.ndarray
    by_effect: np.ndarray
    effective_draws: float
    converged: bool


def effective_number(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


@devices.compiled
def _table(data: ModelData, model: LocusModel, values: Values) -> jax.Array:
    return model.table(data, values, model.copies(values))


@dataclass(frozen=True)
class PeakProblem:
    data: ModelData
    model: LocusModel
    rest: Part | None
    null_draws: Values  # each field has a first axis of draws
    centre: int  # the candidate at which the likelihood ratio is wanted
    seed: int

    def _null(self, number: int) -> Values:
        return jax.tree.map(lambda x: np.asarray(x[number % len(x)], float), self.null_draws)

    def _tables(self, model: LocusModel) -> np.ndarray:
        """Log likelihood ratios [draws, effects, positions]."""

        def table(number: int) -> np.ndarray:
            return np.asarray(_table(self.data, model, self._null(number)))

        return np.stack(
            [table(0), *devices.side_by_side(None, table, range(1, len(self.null_draws.tau)))]
        )  # the first compiles

    def averaged_ratio(self) -> tuple[Ratio, float]:
        """The mean of the likelihood ratio over the null draws, and how many of them carry its greatest value."""
        model = self.model
        logs = self._tables(replace(model, candidates=model.candidates[self.centre, None]))[..., 0]
        effects, n = np.asarray(model.effects), len(logs)
        fine = np.linspace(effects[0], effects[-1], 20 * len(effects))
        logs = interpolate.CubicSpline(effects, logs, axis=1)(fine)
        curve = special.logsumexp(logs, axis=0) - np.log(n)
        best = int(np.argmax(curve))
        carrying = effective_number(logs[:, best])
        return Ratio(max(curve[best], 0), np.sqrt(max(1 / carrying - 1 / n, 0)), fine[best]), carrying

    def reweighted(self) -> LocusEstimate:
        priors = np.add.outer(np.asarray(self.model.log_effect_prior), np.asarray(self.model.log_position_prior))
        logs = self._tables(self.model) + priors
        joint, carrying = special.softmax(logs).sum(0), effective_number(special.logsumexp(logs, axis=(1, 2)))
        return LocusEstimate(joint.sum(0), joint.sum(1), carrying, carrying >= ENOUGH_WEIGHTS)

    def _start(self, number: int, effect: float) -> LocusState:
        seeds = np.random.SeedSequence([self.seed, number]).generate_state(3)
        return LocusState(self._null(int(seeds[0])), np.int64(self.centre), np.float64(effect), seeds[1:])  # type: ignore[arg-type]

    def _advance(self, state: LocusState, held: np.ndarray) -> tuple[LocusState, LocusDraw]:
        blocks = []
        for own in held.reshape(-1, BLOCK):
            null = self._null(int(state.key[0]))
            state = state._replace(values=state.values._replace(tau=null.tau, gamete_tau=null.gamete_tau))
            state, draws = jax.device_get(sweeps(self.data, self.model, self.rest, state, own))
            blocks.append(draws)
        return state, jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    def refitted(self, start: float, draws: int | None, report: Callable[[str, float], None]) -> LocusEstimate:
        """``draws`` are for each chain; with None the chains double in length until they pass."""

        def run(states: Iterable[LocusState], n: int) -> tuple[list[LocusState], LocusDraw]:
            done = devices.side_by_side(None, lambda state: self._advance(state, np.full(n, np.nan)), states)
            return [state for state, _ in done], jax.tree.map(lambda *x: np.stack(x), *(own for _, own in done))

        report("refitting: warm-up", 0)
        self._advance(self._start(0, 0), np.zeros(BLOCK))  # or else each thread would compile it
        states, _ = run((self._start(i, start * 2 * i / (_CHAINS - 1)) for i in range(_CHAINS)), _WARMUP)
        states, kept = run(states, -(-(draws or _FIRST_DRAWS) // BLOCK) * BLOCK)
        while True:
            traces = np.stack([kept.effect, kept.position], axis=-1)[..., : 1 + (np.ptp(kept.position) > 0)]
            effective = float(diagnostics.ess(traces).min())
            passed = effective >= ENOUGH_DRAWS and bool(np.nanmax(diagnostics.rhat(traces)) <= MAX_RHAT)
            if passed or draws or (n := traces.shape[1]) >= _MOST_DRAWS:
                by_position, by_effect = (np.asarray(x).mean((0, 1)) for x in (kept.by_position, kept.by_effect))
                return LocusEstimate(by_position, by_effect, effective, passed)
            report(f"refitting: {effective:.0f} effective draws of {ENOUGH_DRAWS}", effective / ENOUGH_DRAWS)
            states, more = run(states, n)
            kept = jax.tree.map(lambda *x: np.concatenate(x, axis=1), kept, more)

    def integrated_ratio(self, furthest: float) -> Ratio:
        """Thermodynamic integration: the slope of the log likelihood is the posterior mean of the draws' slopes.

        The effect is led from 0 to ``furthest`` and back, so that the sampler's lag cancels.
        """
        effects = furthest * (1 - np.abs(np.linspace(-1, 1, _RAMP_SWEEPS)))
        starts = (self._start(_CHAINS + i, 0) for i in range(_RAMPS))
        slopes = devices.side_by_side(None, lambda state: self._advance(state, effects)[1].slope, starts)
        fine = furthest * np.linspace(-0.25, 1.1, 1351)
        curves = np.array([Polynomial.fit(effects, own, 2).integ(lbnd=0)(fine) for own in slopes])
        best = int(np.argmax(curves.mean(0)))
        return Ratio(max(curves[:, best].mean(), 0), curves[:, best].std(ddof=1) / np.sqrt(_RAMPS), fine[best])
