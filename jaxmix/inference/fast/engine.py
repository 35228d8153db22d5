"""Rounds of ascent, recording and a Laplace step, each twice as long as the last, until the checks pass."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxmix.inference import devices
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.fast import frequencies, people
from jaxmix.inference.fast.laplace import Laplace, laplace
from jaxmix.inference.fast.optimiser import AscentPoint, AscentState, Chains, ascend
from jaxmix.inference.fast.record import SEGMENTS, Record, RecordingPlan, record
from jaxmix.inference.fast.sample import Approximation
from jaxmix.inference.interrupts import Interrupted, deferred_signals
from jaxmix.inference.observers import Observer, Recorded
from jaxmix.inference.runner import Run, Schedule
from jaxmix.models.values import Values

# In posterior standard deviations: the last step, which is a linear correction, and the mode's Monte Carlo error.
LONGEST_STEP, LARGEST_ERROR = 1.0, 0.25
_KEPT, _CELLS, _LEAST_PEOPLE_DRAWN = 64, 2e8, 40_000


class Task(NamedTuple):
    """``settle`` turns what was recorded at the mode into posterior sums, and lists what is wrong with them."""

    chains: Chains
    at_mode: Mapping[str, Observer]
    on_draws: Mapping[str, Observer]
    tilts: people.Tilts | None
    settle: Callable[[Mapping[str, Recorded], Laplace], tuple[Mapping[str, Recorded], list[str]]]


class FastRun(NamedTuple):
    run: Run
    rounds: int
    draws: int  # of admixture, in each chain of the last round
    longest_step: float
    failures: list[str]


@dataclass
class Optimisation:
    """In ``schedule``, ``warmup`` counts the optimiser's steps in the first round."""

    task: Task
    schedule: Schedule
    checkpoints: Checkpoints | None
    report: Callable[[str, float], None]
    round_: int = 0
    step: int = 0
    timings: dict[str, float] = field(default_factory=dict)

    def run(self, starts: list[Values], saved: Saved | None) -> FastRun:
        self.state = AscentState.start(self.task.chains.data, starts)
        if saved is not None:
            header, arrays = saved
            self.round_, self.step, self.timings = header["round"], header["step"], header["timings"]
            leaves, tree = jax.tree.flatten(self.state)
            self.state = jax.tree.unflatten(tree, [arrays[f"state/{i}"] for i in range(len(leaves))])
        with deferred_signals() as self._signals, threadpool_limits(1, "blas"):  # threads take a chain or a block each
            self._saved_at = self._ticked_at = time.monotonic()
            while (outcome := self._round()) is None:
                self.round_, self.step = self.round_ + 1, 0
            self._save(finished=True)
        return outcome

    def _lengths(self) -> tuple[int, RecordingPlan]:
        """Fewer markers leave more to the chains, and make them cheaper."""
        data, schedule, n_chains = self.task.chains.data, self.schedule, len(self.state.log_admixture)
        usual, growth = min(_CELLS / (data.n_people * data.layout.n_loci), 192), 2**self.round_
        draws = schedule.draws or min(max(usual, 24) * 2 / n_chains * growth, schedule.max_draws)
        people_drawn = max(_LEAST_PEOPLE_DRAWN, _CELLS / 2 / data.layout.n_loci) * growth
        pairs = int(np.ceil(people_drawn / data.n_people / SEGMENTS / (n_chains // 2)))
        plan = RecordingPlan(SEGMENTS * int(np.ceil(draws / SEGMENTS)), pairs, -(-_KEPT // n_chains))
        return (schedule.warmup or int(max(usual * 2 / 3, 32))) * max(growth // 2, 1), plan

    def _round(self) -> FastRun | None:
        task, (steps, plan) = self.task, self._lengths()
        while self.step < steps:
            self._tick("optimising", self.step / steps)
            self.state, self.step = ascend(task.chains, self.state, self.round_, self.step, steps), self.step + 1
        self._save()
        state, data = self.state, task.chains.data
        found = record(task.chains, state, task.at_mode, task.tilts, plan, self.round_, self._ticker("scoring"))
        extra = int(np.clip(8 * _CELLS / (data.n_people * data.layout.n_loci), 128, 512)) if task.on_draws else 0
        draws = max(extra, len(found.kept))
        fitted = laplace(task.chains, state, found, self.round_, draws, self._ticker("information"))
        state = state._replace(log_admixture=found.log_admixture, retained=self._retained(found, fitted))
        approximation = Approximation.of(task.chains, state, found, fitted, self.round_)
        recorded, failures = task.settle(found.recorded, fitted)
        longest = max(np.abs(fitted.step).max(), np.abs(fitted.freq_step).max(), approximation.eta_step)
        failures = _failures(fitted, longest) + failures
        if failures and not self.schedule.draws and plan.draws < self.schedule.max_draws and np.isfinite(longest):
            self.state = state.at_rest(AscentPoint(*fitted.mode[:2], approximation.log_eta))
            return None
        recorded = {**recorded, **approximation.observed(task.on_draws, extra, self._ticker("extra tests"))}
        kept, population = approximation.kept(), approximation.population()
        self._tick("summarising", 1)
        run = Run(population, {}, recorded, kept, steps, self.timings)
        return FastRun(run, self.round_ + 1, plan.draws, float(longest), failures)

    def _retained(self, found: Record, fitted: Laplace) -> np.ndarray:
        data = self.task.chains.data
        if data.freq_kind != "historic":
            return self.state.retained
        size = frequencies.totals(data, fitted.size * np.exp(fitted.mode.log_freqs))
        gained = size - frequencies.totals(data, frequencies.prior_table(data, fitted.mode.eta))
        return np.clip(gained / np.maximum(frequencies.totals(data, found.copies), 1e-9), 0, 1)

    def _ticker(self, what: str) -> Callable[[float], None]:
        return lambda fraction: self._tick(what, fraction)

    def _tick(self, what: str, fraction: float) -> None:
        """A safe point: ``self.state`` is whole, and every process is here."""
        now, before = time.monotonic(), getattr(self, "_doing", what)
        self.timings[before] = self.timings.get(before, 0) + now - self._ticked_at
        self._doing, self._ticked_at = what, now
        self.report(f"round {self.round_ + 1}: {what}", fraction)
        due = what == "optimising" and self.checkpoints is not None and now - self._saved_at >= self.checkpoints.seconds
        due, stop = devices.greatest(due, max(self._signals, default=0))  # type: ignore[assignment]
        written = (due or stop) and self._save()
        if stop:
            raise Interrupted.after(bool(written), int(stop))

    def _save(self, finished: bool = False) -> bool:
        self._saved_at = time.monotonic()
        if self.checkpoints is None:
            return False
        arrays = {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(self.state))}
        header: dict[str, Any] = {"round": self.round_, "step": self.step, "timings": self.timings}
        header |= {"finished": finished, "chains": len(self.state.log_admixture)}
        return not devices.is_leader() or self.checkpoints.save(header, arrays)


def _failures(fitted: Laplace, longest: float) -> list[str]:
    checks = {
        f"the optimiser ended {longest:.1f} posterior standard deviations from the mode": longest <= LONGEST_STEP,
        f"a Monte Carlo error of {fitted.error.max():.2f} posterior standard deviations in the mode": fitted.error.max()
        <= LARGEST_ERROR,
        "the information of the population's parameters is not positive definite": fitted.definite,
    }
    return [failure for failure, passed in checks.items() if not passed]
