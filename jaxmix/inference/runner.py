"""Running chains side by side until a judge is content, with checkpoints.

Chains advance together in slices of about a second. Every decision that affects the result is taken
at a number of iterations that depends only on the draws, so where the slices end, and where a run
was broken off, changes nothing.
"""

from __future__ import annotations

import math
import operator
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxmix.inference import devices, diagnostics, labels
from jaxmix.inference.chain import (
    SHORTEST_BATCH,
    Chain,
    Flat,
    Job,
    Phase,
    advance,
    prefixed,
    stacked,
    unprefixed,
)
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.interrupts import Interrupted, deferred_signals
from jaxmix.inference.memory import LEAST_PILOT
from jaxmix.inference.observers import Observer, Recorded, add_sums, observe_each
from jaxmix.io.collector import collector_paused
from jaxmix.io.progress import Report
from jaxmix.io.spare_time import use_spare_time
from jaxmix.models.values import Values

# Warm-up of no set length starts at the first, and doubles while the chains drift.
_FIRST_WARMUP = 128
_LONGEST_WARMUP = 2048
_DRIFTING_RHAT = 1.3
_STEPS_APART = 12  # after so many, two draws are nearly independent

_FIRST_DRAWS = 512  # over all chains, before the diagnostics are first asked
_LEAST_BATCHES = 4  # in each chain by then

_SLICE_SECONDS = 1
_SLICE_GROWTH = 4  # the most by which a slice may be longer than the last


class Schedule(NamedTuple):
    """``warmup`` and ``draws`` are for each chain; None leaves them to the diagnostics."""

    warmup: int | None
    draws: int | None
    max_draws: int  # the cap when ``draws`` is None
    relabel: bool  # the populations' labels are arbitrary


@dataclass(frozen=True)
class Run:
    """What a sampler hands on."""

    draws: Flat  # the population-level fields of ``Values``, [chains, draws, ...]
    statistics: Flat  # the sampler's own, [chains, draws]
    recorded: Mapping[str, Recorded]  # by observer
    kept: Flat  # every field of ``Values`` for a thinned sample, [kept, ...]
    warmup: int
    timings: Mapping[str, float] = field(default_factory=dict)  # in seconds
    piloted: bool = False  # the job's pilot replaced an observer


@dataclass
class _Progress:
    """Where the run stands. With the arrays of ``_save`` this is a checkpoint, names and all."""

    warming: bool
    until: int  # the next decision is taken after so many iterations of this phase
    finished: bool = False
    timings: dict[str, float] = field(default_factory=dict)
    piloting: bool = False  # the end of warm-up is a pilot

    @property
    def phase(self) -> Phase:
        if not self.warming:
            return Phase.DRAWS
        return Phase.PILOT if self.piloting else Phase.WARMUP


class Sampler:
    """Runs the chains of a job.

    ``shortfall(run)`` says how many times longer a run must be to pass its diagnostics; 1 or less
    is a pass.
    """

    def __init__(
        self,
        job: Job,
        schedule: Schedule,
        shortfall: Callable[[Run], float],
        checkpoints: Checkpoints | None,
    ) -> None:
        self.job = job
        self.schedule = schedule
        self.shortfall = shortfall
        self.checkpoints = checkpoints
        self.progress = _Progress(warming=True, until=schedule.warmup or _FIRST_WARMUP)
        self.starts: list[Values] = []
        self.chains: list[Chain] = []
        self.pivot: np.ndarray | None = None  # see ``labels``
        self.learnt: Flat = {}  # by the pilot

    def run(
        self,
        starts: list[Values],
        seed: int,
        saved: Saved | None,
        report: Report,
    ) -> Run:
        """Run a chain from each start, or go on from ``saved``.

        ``report`` is told what is being done, and what fraction of it is.
        """
        report("compiling", 0)
        began = time.perf_counter()
        self.starts = [devices.committed(values.placed(self.job.data)) for values in starts]
        self._start(seed)
        example_sums = self._compile()
        if saved is not None:
            self._restore(saved, example_sums)
        self._add_time("compiling", began)

        with deferred_signals() as signals:
            self._run_slices(report, signals)
            self._save()
        return self.result()

    def result(self) -> Run:
        """The run so far."""
        batches: list[Flat] = []
        lengths: list[int] = []
        for chain in self.chains:
            batches += chain.batches
            lengths += [chain.batch_length] * len(chain.batches)
            in_open_batch = chain.drawn % chain.batch_length
            if in_open_batch:
                batches.append(chain.open_sums())
                lengths.append(in_open_batch)

        recorded = {}
        for name, observer in self.job.observers.items():
            sums = stacked([unprefixed(batch, name) for batch in batches])
            # Rounded up, since an observer sees the first draw of a batch.
            counts = -(-np.array(lengths) // observer.every)
            recorded[name] = Recorded(sums, counts, self._traces(name))
        return Run(
            draws=self._traces("draws"),
            statistics=self._traces("sampler"),
            recorded=recorded,
            kept=stacked([draw for chain in self.chains for draw in chain.kept]),
            warmup=self.chains[0].warmed,
            timings=self.progress.timings,
            piloted=self.progress.piloting,
        )

    def _start(self, seed: int) -> None:
        data = self.job.data
        for number, values in enumerate(self.starts):
            words = np.random.SeedSequence([seed, number]).generate_state(4)
            engine_key, observer_key = words.reshape(2, 2)
            state = self.job.engine.start(data, values, data.whole(engine_key))
            self.chains.append(Chain(state, key=data.whole(observer_key)))
        # A warm-up of set length gives its end to any pilot, if as much is left before it.
        if self.schedule.warmup and self.schedule.warmup >= 2 * self._pilot_length:
            self.progress.until -= self._pilot_length

    @property
    def _teams(self) -> list[list[Chain]]:
        """The chains that each program advances together."""
        size = devices.chains_abreast()
        return [self.chains[start : start + size] for start in range(0, len(self.chains), size)]

    @property
    def _pilot_length(self) -> int:
        """In iterations of each chain."""
        if self.job.pilot is None:
            return 0
        return max(LEAST_PILOT, math.ceil(self.job.pilot.draws / len(self.chains)))

    def _compile(self) -> dict[str, Mapping[str, Array]]:
        """Compile the step and the observers side by side, by calling each. Returns example sums."""
        job = self.job
        team = self._teams[0]
        with_keys = [(self.starts[0], chain.key) for chain in team]
        step = partial(job.engine.step, job.data, [chain.state for chain in team], True)

        def observe_and_add(observer: Observer) -> Mapping[str, Array]:
            first, *_ = jax.block_until_ready(observe_each(observer, job.data, with_keys, 0))
            return add_sums(first.sums, first.sums)  # or each chain's thread would compile this

        observe = [partial(observe_and_add, observer) for observer in job.observers.values()]
        # The step takes longest, which leaves a core free to import what is needed later.
        tasks = [step, *observe, use_spare_time]
        with collector_paused():
            _, *sums, _ = devices.side_by_side(job.data.layout.mesh, operator.call, tasks)
        return dict(zip(job.observers, sums, strict=True))

    def _restore(self, saved: Saved, example_sums: Mapping[str, Mapping[str, Array]]) -> None:
        header, arrays = saved
        self.progress = _Progress(**header["progress"])
        self.pivot = arrays.get("pivot")
        self.learnt = unprefixed(arrays, "learnt")
        if self.progress.piloting:
            self._take_pilots_observer()
        for number, chain in enumerate(self.chains):
            chain.restore(unprefixed(arrays, f"chain{number}"), example_sums)
        if not self.progress.warming:  # more draws may be asked for than before
            self.progress.until = self.schedule.draws or min(
                self.progress.until, self.schedule.max_draws
            )
            self.progress.finished = False

    def _run_slices(self, report: Report, signals: list[int]) -> None:
        progress = self.progress
        checkpoint_seconds = self.checkpoints.seconds if self.checkpoints else math.inf
        slice_seconds = min(_SLICE_SECONDS, checkpoint_seconds)
        slice_length = 1
        saved_at = time.monotonic()
        while not progress.finished:
            done = self.chains[0].warmed if progress.warming else self.chains[0].drawn
            phase = "warm-up" if progress.warming else "draw"
            report(f"{phase} {done:,} of {progress.until:,}", done / max(progress.until, 1))

            began = time.perf_counter()
            if done >= progress.until:
                self._decide()
                self._add_time("diagnostics", began)
                continue
            iterations = min(slice_length, progress.until - done)
            self._advance(iterations)
            seconds = self._add_time("warmup" if progress.warming else "sampling", began)

            due_here = time.monotonic() - saved_at >= checkpoint_seconds
            seconds, due, signal = devices.greatest(seconds, due_here, max(signals, default=0))
            affordable = int(iterations * slice_seconds / seconds)
            slice_length = max(1, min(_SLICE_GROWTH * slice_length, affordable))
            if due or signal:
                written = self._save()
                saved_at = time.monotonic()
                if signal:
                    raise Interrupted.after(written, int(signal))

    def _add_time(self, name: str, began: float) -> float:
        """Add the seconds since ``began`` to a timing, and return them."""
        seconds = time.perf_counter() - began
        self.progress.timings[name] = self.progress.timings.get(name, 0) + seconds
        return seconds

    def _advance(self, iterations: int) -> None:
        progress = self.progress

        def advance_team(team: list[Chain]) -> None:
            advance(team, self.job, iterations, progress.phase, self.pivot)

        devices.side_by_side(self.job.data.layout.mesh, advance_team, self._teams)
        first = self.chains[0]
        if self.schedule.relabel and progress.warming and first.warmed == progress.until:
            assert first.last is not None
            self.pivot = labels.pivot_of(first.last, n_states=len(self.job.unpadded.freq_table))

    def _decide(self) -> None:
        """At ``progress.until``: lengthen the phase, or end it."""
        if self.progress.phase is Phase.WARMUP:
            self._decide_on_warmup()
        elif self.progress.phase is Phase.PILOT:
            self._learn()
            self._begin_draws()
        else:
            self._decide_on_draws()

    def _decide_on_warmup(self) -> None:
        progress = self.progress
        set_length = self.schedule.warmup
        if set_length is None and progress.until < _LONGEST_WARMUP and self._still_drifting():
            progress.until *= 2
        elif progress.until != set_length and self._wants_pilot():
            progress.until += self._pilot_length
            progress.piloting = True
            self._take_pilots_observer()
            self._compile()  # or the chains' threads would each do it
        elif set_length and progress.until < set_length:
            progress.until = set_length
        else:
            self._begin_draws()

    def _wants_pilot(self) -> bool:
        """The pilot judges from steps that are made for it alone, and then forgotten."""
        job = self.job
        if job.pilot is None:
            return False
        states = [chain.state for chain in self._teams[0]]
        draws = []
        for _ in range(1 + _STEPS_APART):
            steps = jax.block_until_ready(job.engine.step(job.data, states, True))
            states = [step.state for step in steps]
            draws.append(steps[0].values)
        return job.pilot.is_worthwhile(job.data, draws[0], draws[-1])

    def _take_pilots_observer(self) -> None:
        pilot = self.job.pilot
        assert pilot is not None
        better = {pilot.replaces: pilot.observer(self.learnt or None)}
        self.job = replace(self.job, observers={**self.job.observers, **better})

    def _learn(self) -> None:
        assert self.job.pilot is not None
        by_chain = self._traces("lesson")
        for chain in self.chains:
            chain.forget("lesson")
        lessons = {name: x.reshape(-1, *x.shape[2:]) for name, x in by_chain.items()}
        self.learnt = self.job.pilot.learn(lessons)
        self._take_pilots_observer()

    def _begin_draws(self) -> None:
        first_draws = max(_LEAST_BATCHES * SHORTEST_BATCH, _FIRST_DRAWS // len(self.chains))
        self.progress.warming = False
        self.progress.until = self.schedule.draws or min(first_draws, self.schedule.max_draws)

    def _decide_on_draws(self) -> None:
        progress = self.progress
        if self.schedule.draws or progress.until >= self.schedule.max_draws:
            progress.finished = True
            return
        shortfall = self.shortfall(self.result())
        if shortfall <= 1:
            progress.finished = True
            return
        # The shortfall is the worst of many noisy figures, so go only part of the way that it
        # suggests.
        growth = min(2, 1.1 * shortfall**0.75)
        batches = math.ceil(progress.until * growth / SHORTEST_BATCH)
        progress.until = min(batches * SHORTEST_BATCH, self.schedule.max_draws)

    def _still_drifting(self) -> bool:
        """Whether the second half of warm-up still disagrees with itself, or between chains."""
        traces = self._traces("warmup")
        if self.schedule.relabel:  # only what does not depend on labels can be compared yet
            traces = {"alpha": np.sort(traces["alpha"], axis=-1), "tau": traces["tau"]}
        columns = [trace.reshape(*trace.shape[:2], -1) for trace in traces.values()]
        draws = np.concatenate(columns, axis=-1)
        second_half = draws[:, draws.shape[1] // 2 :]
        return bool((diagnostics.rhat(second_half) > _DRIFTING_RHAT).any())

    def _traces(self, prefix: str) -> Flat:
        """The traces named ``prefix/NAME``, each [chains, draws, ...]."""
        return stacked([chain.trace(prefix) for chain in self.chains])

    def _save(self) -> bool:
        """Whether a checkpoint was written. Every process gathers it, and the leader writes it."""
        if self.checkpoints is None:
            return False
        arrays = {} if self.pivot is None else {"pivot": self.pivot}
        arrays |= prefixed("learnt", self.learnt)
        for number, chain in enumerate(self.chains):
            arrays |= prefixed(f"chain{number}", chain.to_arrays())
        header = {
            "progress": asdict(self.progress),
            "finished": self.progress.finished,
            "chains": len(self.chains),
        }
        if not devices.is_leader():
            return True
        return self.checkpoints.save(header, arrays)
