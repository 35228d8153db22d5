"""Rounds of ascent, recording and a Laplace step, each longer than the last, until checks pass."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxmix.inference import devices
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.fast import frequencies, people
from jaxmix.inference.fast.averaging import averaged_gains
from jaxmix.inference.fast.laplace import Laplace, laplace
from jaxmix.inference.fast.lengths import Lengths
from jaxmix.inference.fast.optimiser import AscentState, Chains, ascend
from jaxmix.inference.fast.record import SEGMENTS, Record, record
from jaxmix.inference.fast.sample import Approximation
from jaxmix.inference.interrupts import Interrupted, deferred_signals
from jaxmix.inference.observers import Observer, Recorded
from jaxmix.inference.runner import Run
from jaxmix.io.progress import Report
from jaxmix.models.values import Values

# The checks, in posterior standard deviations.
LONGEST_STEP = 1.0  # the last step, which is only a linear correction
LARGEST_ERROR = 0.25  # the Monte Carlo error of the mode

_OPTIMISING = "optimising"  # the one stage in which the state changes, and is saved by the clock


class Task(NamedTuple):
    """What the engine is to fit and to record."""

    chains: Chains
    at_mode: Mapping[str, Observer]  # these see draws of admixture, with all else at the mode
    on_draws: Mapping[str, Observer]  # these see draws from the approximation
    tilts: people.Tilts | None
    # Turns what was recorded at the mode into posterior sums, and lists what is wrong with them.
    settle: Callable[[Mapping[str, Recorded], Laplace], tuple[Mapping[str, Recorded], list[str]]]


class FastRun(NamedTuple):
    run: Run
    rounds: int
    draws: int  # of admixture, in each chain of the last round
    longest_step: float  # in posterior standard deviations
    failures: list[str]  # empty if the run converged


@dataclass
class Optimisation:
    """One run of the fast engine."""

    task: Task
    lengths: Lengths
    checkpoints: Checkpoints | None
    report: Report  # is told what is being done, and what fraction of it is
    round_: int = 0
    step: int = 0  # of the optimiser, within the round
    timings: dict[str, float] = field(default_factory=dict)  # seconds in each stage

    def run(self, starts: list[Values], saved: Saved | None) -> FastRun:
        """Run a chain from each start, or go on from ``saved``."""
        self.state = AscentState.start(self.task.chains.data, starts)
        if saved is not None:
            self._restore(saved)
        # Each thread takes a chain or a block, so BLAS must not start threads of its own.
        with deferred_signals() as self._signals, threadpool_limits(1, "blas"):
            self._stage: str | None = None
            self._saved_at = self._ticked_at = time.monotonic()
            outcome = self._round()
            while outcome is None:
                self.round_ += 1
                self.step = 0
                outcome = self._round()
            self._save(finished=True)
        return outcome

    def _round(self) -> FastRun | None:
        """Finish this round. Returns None, with ``state`` at the new mode, if another is needed."""
        task = self.task
        chains = task.chains
        steps = self.lengths.optimiser_steps(self.round_)
        while self.step < steps:
            self._tick(_OPTIMISING, self.step / steps)
            self.state = ascend(chains, self.state, self.round_, self.step, steps)
            self.step += 1
        self._save()

        plan = self.lengths.recording(self.round_)
        scoring = partial(self._tick, "scoring")
        at_mode = record(chains, self.state, task.at_mode, task.tilts, plan, self.round_, scoring)

        extra_draws = self.lengths.extra_draws if task.on_draws else 0
        joint_draws = max(extra_draws, len(at_mode.kept), SEGMENTS * plan.antithetic_pairs)
        fitted = laplace(
            chains,
            self.state,
            at_mode,
            task.tilts,
            self.round_,
            joint_draws,
            self._tick,
        )
        state = self.state._replace(
            log_admixture=at_mode.log_admixture, retained=self._retained(at_mode, fitted)
        )
        approximation = Approximation.of(chains, state, at_mode, fitted, self.round_)
        if task.tilts is not None and plan.antithetic_pairs:
            correcting = partial(self._tick, "corrections")
            gains = averaged_gains(approximation, task.tilts, plan.antithetic_pairs, correcting)
            fitted = replace(fitted, gains=gains)

        recorded, scan_failures = task.settle(at_mode.recorded, fitted)
        longest = max(
            np.abs(fitted.step).max(), np.abs(fitted.freq_step).max(), approximation.eta_step
        )
        failures = _failures(fitted, longest) + scan_failures
        schedule = self.lengths.schedule
        may_go_on = not schedule.draws and plan.draws < schedule.max_draws
        is_pilot = self.round_ == 0 and self.lengths.has_pilot
        if (is_pilot or (failures and may_go_on)) and np.isfinite(longest):
            self.state = state.at_rest(fitted.mode._replace(log_eta=approximation.log_eta))
            return None

        extra = approximation.observed(
            task.on_draws, extra_draws, partial(self._tick, "extra tests")
        )
        run = Run(
            kept=approximation.kept(),
            draws=approximation.population(),
            statistics={},
            recorded={**recorded, **extra},
            warmup=steps,
            timings=self.timings,
        )
        self._tick("summarising", 1)
        return FastRun(run, self.round_ + 1, plan.draws, float(longest), failures)

    def _retained(self, at_mode: Record, fitted: Laplace) -> np.ndarray:
        """``AscentState.retained``: what each copy adds to the size of the prior."""
        data = self.task.chains.data
        if data.freq_kind != "historic":  # only the dispersion model needs it
            return self.state.retained
        posterior_size = frequencies.totals(data, fitted.size * np.exp(fitted.mode.log_freqs))
        prior_size = frequencies.totals(data, frequencies.prior_table(data, fitted.mode.eta))
        n_copies = np.maximum(frequencies.totals(data, at_mode.copies), 1e-9)
        return np.clip((posterior_size - prior_size) / n_copies, 0, 1)

    def _tick(self, stage: str, fraction: float) -> None:
        """A safe point to save or stop at: ``self.state`` is whole, and every process is here."""
        now = time.monotonic()
        timed = self._stage or stage
        self.timings[timed] = self.timings.get(timed, 0) + now - self._ticked_at
        self._stage = stage
        self._ticked_at = now
        self.report(f"round {self.round_ + 1}: {stage}", fraction)

        checkpoint_seconds = self.checkpoints.seconds if self.checkpoints else math.inf
        due_here = stage == _OPTIMISING and now - self._saved_at >= checkpoint_seconds
        due, signal = devices.greatest(due_here, max(self._signals, default=0))
        if due or signal:
            written = self._save()
            if signal:
                raise Interrupted.after(written, int(signal))

    def _save(self, finished: bool = False) -> bool:
        """Whether a checkpoint was written. Only the leader writes it."""
        self._saved_at = time.monotonic()
        if self.checkpoints is None:
            return False
        if not devices.is_leader():
            return True
        header = {
            "round": self.round_,
            "step": self.step,
            "timings": self.timings,
            "finished": finished,
            "chains": len(self.state.log_admixture),
        }
        arrays = {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(self.state))}
        return self.checkpoints.save(header, arrays)

    def _restore(self, saved: Saved) -> None:
        header, arrays = saved
        self.round_ = header["round"]
        self.step = header["step"]
        self.timings = header["timings"]
        leaves, structure = jax.tree.flatten(self.state)
        saved_leaves = [arrays[f"state/{i}"] for i in range(len(leaves))]
        self.state = jax.tree.unflatten(structure, saved_leaves)


def _failures(fitted: Laplace, longest_step: float) -> list[str]:
    """What is wrong with the mode. The comparisons are so written that NaN fails them."""
    failures = []
    if not longest_step <= LONGEST_STEP:
        failures.append(
            f"the optimiser ended {longest_step:.1f} posterior standard deviations from the mode"
        )
    error = fitted.error.max()
    if not error <= LARGEST_ERROR:
        failures.append(
            f"a Monte Carlo error of {error:.2f} posterior standard deviations in the mode"
        )
    if not fitted.definite:
        failures.append("the information of the population's parameters is not positive definite")
    return failures
