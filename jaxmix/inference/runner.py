"""Running chains side by side until a judge is content, with checkpoints.

Chains advance together in slices of about a second. Every decision that affects the result is taken
at a number of iterations that depends only on the draws, so where the slices end, and where a run
was broken off, changes nothing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxmix.inference import devices, diagnostics, labels
from jaxmix.inference.chain import SHORTEST_BATCH, Chain, Flat, Job, prefixed, stacked, unprefixed
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.interrupts import Interrupted, deferred_signals
from jaxmix.inference.observers import Recorded, observe
from jaxmix.io.progress import Report
from jaxmix.models.values import Values

# Warm-up of no set length starts at the first, and doubles while the chains drift.
_FIRST_WARMUP = 128
_LONGEST_WARMUP = 2048
_DRIFTING_RHAT = 1.3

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


@dataclass
class _Progress:
    """Where the run stands. With the chains and the pivot this is a checkpoint, names and all."""

    warming: bool
    until: int  # the next decision is taken after so many iterations of this phase
    finished: bool = False
    timings: dict[str, float] = field(default_factory=dict)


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
        warmup = _FIRST_WARMUP if schedule.warmup is None else schedule.warmup
        self.progress = _Progress(warming=True, until=warmup)
        self.chains: list[Chain] = []
        self.pivot: np.ndarray | None = None  # see ``labels``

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
        self._start(starts, seed)
        example_sums = self._compile(starts[0])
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
        )

    def _start(self, starts: list[Values], seed: int) -> None:
        data = self.job.data
        for number, values in enumerate(starts):
            words = np.random.SeedSequence([seed, number]).generate_state(4)
            engine_key, observer_key = words.reshape(2, 2)
            state = self.job.engine.start(data, values.placed(data), data.whole(engine_key))
            self.chains.append(Chain(state, key=data.whole(observer_key)))

    def _compile(self, start: Values) -> dict[str, Mapping[str, Array]]:
        """Compile the step and the observers side by side, by calling each. Returns their sums."""
        job = self.job
        chain = self.chains[0]
        values = start.placed(job.data)

        def call(observer: str | None) -> Any:
            if observer is None:
                return job.engine.step(job.data, chain.state, True)
            return observe(job.observers[observer], job.data, values, chain.key, 0).sums

        _, *sums = devices.side_by_side(job.data.layout.mesh, call, [None, *job.observers])
        return dict(zip(job.observers, sums, strict=True))

    def _restore(self, saved: Saved, example_sums: Mapping[str, Mapping[str, Array]]) -> None:
        header, arrays = saved
        self.progress = _Progress(**header["progress"])
        self.pivot = arrays.get("pivot")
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
        warming = self.progress.warming

        def advance(chain: Chain) -> None:
            chain.advance(self.job, iterations, warming, self.pivot)

        devices.side_by_side(self.job.data.layout.mesh, advance, self.chains)
        first = self.chains[0]
        if self.schedule.relabel and warming and first.warmed == self.progress.until:
            assert first.last is not None
            self.pivot = labels.pivot_of(first.last)

    def _decide(self) -> None:
        """At ``progress.until``: lengthen the phase, or end it."""
        if self.progress.warming:
            self._decide_on_warmup()
        else:
            self._decide_on_draws()

    def _decide_on_warmup(self) -> None:
        progress = self.progress
        schedule = self.schedule
        if schedule.warmup is None and progress.until < _LONGEST_WARMUP and self._still_drifting():
            progress.until *= 2
            return
        first_draws = max(_LEAST_BATCHES * SHORTEST_BATCH, _FIRST_DRAWS // len(self.chains))
        progress.warming = False
        progress.until = schedule.draws or min(first_draws, schedule.max_draws)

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
