"""Two ways to the posterior of a locus and to its likelihood ratio.

One reweights the null fit's draws, which is quick but fails when the effect is strong, as few of
them then carry the weight. The other samples with the locus in the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.polynomial import Polynomial
from scipy import interpolate, special

from jaxmix.inference import devices, diagnostics
from jaxmix.io.progress import Report
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.mapping.peak.sampler import BLOCK, LocusDraw, LocusState, sweeps
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

ENOUGH_WEIGHTS = 32  # the effective number of null draws that reweighting needs
ENOUGH_DRAWS = 200  # and that of a refit's draws
_MOST_RHAT = 1.05

# A refit's lengths, in sweeps of each chain.
_CHAINS = 2
_WARMUP = 64
_FIRST_DRAWS = 256
_MOST_DRAWS = 8192

# Thermodynamic integration is repeated, and the spread of the repeats gives its error.
_RAMPS = 4
_RAMP_SWEEPS = 192


class LikelihoodRatio(NamedTuple):
    """The greatest likelihood ratio at one position, over effects."""

    log_ratio: float
    mcse: float  # of its log
    effect: float


class LocusEstimate(NamedTuple):
    """The posterior probability of each candidate position, and of each effect."""

    by_position: np.ndarray
    by_effect: np.ndarray
    effective_draws: float
    converged: bool


@dataclass(frozen=True)
class PeakProblem:
    """A locus to be estimated, with the null fit from which both methods start."""

    data: ModelData
    model: LocusModel
    rest: Chromosomes | None  # the other chromosomes
    null_draws: Values  # each field has a first axis of draws
    centre: int  # the candidate at which the likelihood ratio is wanted
    seed: int

    def averaged_ratio(self) -> tuple[LikelihoodRatio, float]:
        """The likelihood ratio by reweighting, and the effective number of draws that carry it.

        The marginal ratio is the mean, over the null posterior, of the ratio given the parameters.
        """
        at_centre = replace(self.model, candidates=self.model.candidates[self.centre, None])
        log_ratios = self._null_log_ratios(at_centre)[..., 0]  # [draws, effects]
        n_draws = len(log_ratios)
        effects = np.asarray(self.model.effects)
        fine_effects = np.linspace(effects[0], effects[-1], 20 * len(effects))
        log_ratios = interpolate.CubicSpline(effects, log_ratios, axis=1)(fine_effects)

        log_mean = special.logsumexp(log_ratios, axis=0) - np.log(n_draws)
        best = int(np.argmax(log_mean))
        carrying = _effective_number(log_ratios[:, best])
        # By the delta method, var(log mean w) = var(w) / (n mean(w)^2) = 1 / carrying - 1 / n.
        mcse = np.sqrt(max(1 / carrying - 1 / n_draws, 0))
        return LikelihoodRatio(max(log_mean[best], 0), mcse, fine_effects[best]), carrying

    def reweighted(self) -> LocusEstimate:
        """P(effect, position | data) is in proportion to the prior times the mean ratio over the null draws."""
        log_prior = np.add.outer(
            np.asarray(self.model.log_effect_prior), np.asarray(self.model.log_position_prior)
        )
        log_weights = self._null_log_ratios(self.model) + log_prior  # [draws, effects, positions]
        joint = special.softmax(log_weights).sum(0)
        carrying = _effective_number(special.logsumexp(log_weights, axis=(1, 2)))
        return LocusEstimate(
            by_position=joint.sum(0),
            by_effect=joint.sum(1),
            effective_draws=carrying,
            converged=carrying >= ENOUGH_WEIGHTS,
        )

    def refitted(self, guess: float, draws: int | None, report: Report) -> LocusEstimate:
        """Sample, from effects on either side of ``guess``.

        ``draws`` are for each chain; with None the chains double in length until they pass.
        """
        report("refitting: warm-up", 0)
        # Compile it here, or each thread would.
        self._advance(self._start(0, effect=0), np.zeros(BLOCK))
        starts = [
            self._start(chain, effect=guess * 2 * chain / (_CHAINS - 1)) for chain in range(_CHAINS)
        ]
        states, _ = self._run_chains(starts, _WARMUP)
        states, kept = self._run_chains(states, math.ceil((draws or _FIRST_DRAWS) / BLOCK) * BLOCK)
        while True:
            effective, passed = _diagnose(kept)
            length = kept.effect.shape[1]
            if passed or draws is not None or length >= _MOST_DRAWS:
                break
            report(
                f"refitting: {effective:.0f} effective draws of {ENOUGH_DRAWS}",
                effective / ENOUGH_DRAWS,
            )
            states, more = self._run_chains(states, length)
            kept = jax.tree.map(lambda *halves: np.concatenate(halves, axis=1), kept, more)
        # The mean of the conditional probabilities is smoother than a histogram of the draws.
        return LocusEstimate(
            by_position=np.asarray(kept.by_position).mean((0, 1)),
            by_effect=np.asarray(kept.by_effect).mean((0, 1)),
            effective_draws=effective,
            converged=passed,
        )

    def integrated_ratio(self, furthest: float) -> LikelihoodRatio:
        """The likelihood ratio by thermodynamic integration.

        The slope of the marginal log likelihood at an effect is the posterior mean, at that effect,
        of the slope given the parameters. The effect is led from 0 to ``furthest`` and back, so
        that the sampler's lag cancels. A parabola through the slopes is then integrated.
        """
        ramp = furthest * (1 - np.abs(np.linspace(-1, 1, _RAMP_SWEEPS)))

        def slopes_from(state: LocusState) -> jax.Array:
            _, drawn = self._advance(state, ramp)
            return drawn.slope

        starts = [self._start(_CHAINS + repeat, effect=0) for repeat in range(_RAMPS)]
        effects = furthest * np.linspace(-0.25, 1.1, 1351)
        integrals = [
            Polynomial.fit(ramp, slopes, deg=2).integ(lbnd=0)
            for slopes in devices.side_by_side(None, slopes_from, starts)
        ]
        log_ratios = np.array([integral(effects) for integral in integrals])  # [repeats, effects]
        best = int(np.argmax(log_ratios.mean(0)))
        repeats = log_ratios[:, best]
        return LikelihoodRatio(
            max(repeats.mean(), 0), repeats.std(ddof=1) / np.sqrt(_RAMPS), effects[best]
        )

    def _null_draw(self, number: int) -> Values:
        """Any whole number will do: it is taken modulo the number of draws."""
        return jax.tree.map(
            lambda draws: np.asarray(draws[number % len(draws)], float), self.null_draws
        )

    def _null_log_ratios(self, model: LocusModel) -> np.ndarray:
        """Log likelihood ratios given each null draw, [draws, effects, positions]."""

        def under_draw(number: int) -> np.ndarray:
            return np.asarray(_log_ratio_grid(self.data, model, self._null_draw(number)))

        first = under_draw(0)  # alone, or else each thread would compile it
        others = devices.side_by_side(None, under_draw, range(1, len(self.null_draws.tau)))
        return np.stack([first, *others])

    def _start(self, chain: int, effect: float) -> LocusState:
        """At the centre, with the parameters of a null draw taken at random."""
        words = np.random.SeedSequence([self.seed, chain]).generate_state(3)
        values = self._null_draw(int(words[0]))
        return LocusState(values, np.int64(self.centre), np.float64(effect), key=words[1:])  # type: ignore[arg-type]

    def _advance(self, state: LocusState, held_effects: np.ndarray) -> tuple[LocusState, LocusDraw]:
        """A sweep for each of ``held_effects``. Each block takes its tau from a random null draw."""
        blocks = []
        for held_in_block in held_effects.reshape(-1, BLOCK):
            null = self._null_draw(int(state.key[0]))
            state = state._replace(
                values=state.values._replace(tau=null.tau, gamete_tau=null.gamete_tau)
            )
            state, drawn = jax.device_get(
                sweeps(self.data, self.model, self.rest, state, held_in_block)
            )
            blocks.append(drawn)
        return state, jax.tree.map(lambda *by_block: np.concatenate(by_block), *blocks)

    def _run_chains(
        self, states: Iterable[LocusState], n_sweeps: int
    ) -> tuple[list[LocusState], LocusDraw]:
        """With the effect free. The draws have the axes [chains, sweeps, ...]."""
        free = np.full(n_sweeps, np.nan)
        finished = devices.side_by_side(None, lambda state: self._advance(state, free), states)
        last_states = [state for state, _ in finished]
        draws = [drawn for _, drawn in finished]
        return last_states, jax.tree.map(lambda *by_chain: np.stack(by_chain), *draws)


@devices.compiled
def _log_ratio_grid(data: ModelData, model: LocusModel, values: Values) -> jax.Array:
    return model.log_ratio_grid(data, values, model.copies(values))


def _effective_number(log_weights: np.ndarray) -> float:
    """Kish's: 1 / sum(w^2), for weights that sum to 1."""
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def _diagnose(draws: LocusDraw) -> tuple[float, bool]:
    """The fewest effective draws of effect and position, and whether the chains pass."""
    watched = [draws.effect]
    if np.ptp(draws.position) > 0:  # a lone locus has one position
        watched.append(draws.position)
    traces = np.stack(watched, axis=-1)
    effective = float(diagnostics.ess(traces).min())
    return effective, effective >= ENOUGH_DRAWS and bool(
        np.nanmax(diagnostics.rhat(traces)) <= _MOST_RHAT
    )
