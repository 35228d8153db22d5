"""Running chains side by side until a judge is content, with checkpoints.

Chains advance together in slices of about a second. Every decision that affects the result is taken at a number of
iterations that depends only on the draws, so where the slices end, and where a run was broken off, changes nothing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxmix.inference import devices, diagnostics, labels
from jaxmix.inference.chain import SHORTEST_BATCH, Chain, Flat, Job, part
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.interrupts import Interrupted, deferred_signals
from jaxmix.inference.observers import Recorded, observe
from jaxmix.models.values import Values

_FIRST_WARMUP, _LONGEST_WARMUP = 128, 2048
_FIRST_DRAWS = 512  # over all chains


class Schedule(NamedTuple):
    """``warmup`` and ``draws`` are for each chain; None leaves them to the diagnostics."""

    warmup: int | None
    draws: int | None
    max_draws: int
    relabel: bool


@dataclass(frozen=True)
class Run:
    """What a sampler hands on."""

    draws: Flat  # the population-level fields of ``Values``, [chains, draws, ...]
    statistics: Flat  # the sampler's own, [chains, draws]
    recorded: Mapping[str, Recorded]
    kept: Flat  # every field of ``Values`` for a thinned sample, [kept, ...]
    warmup: int
    timings: Mapping[str, float] = field(default_factory=dict)


@dataclass
class _Progress:
    """Where the run stands; with the chains and the pivot, this is a checkpoint."""

    warming: bool
    until: int  # the next decision is taken after so many iterations of this phase
    finished: bool = False
    timings: dict[str, float] = field(default_factory=dict)


class Sampler:
    """``shortfall(run)`` says how many times longer a run must be to pass its diagnostics; 1 or less is a pass."""

    def __init__(
        self, job: Job, schedule: Schedule, shortfall: Callable[[Run], float], checkpoints: Checkpoints | None
    ) -> None:
        self.job, self.schedule, self.shortfall, self.checkpoints = job, schedule, shortfall, checkpoints
        self.progress = _Progress(True, _FIRST_WARMUP if schedule.warmup is None else schedule.warmup)
        self.chains: list[Chain] = []
        self.pivot: np.ndarray | None = None

    def run(self, starts: list[Values], seed: int, saved: Saved | None, report: Callable[[str, float], None]) -> Run:
        report("compiling", 0)
        self._start(starts, seed, saved)
        with deferred_signals() as signals:
            progress, length, saved_at = self.progress, 1, time.monotonic()
            while not progress.finished:
                done = self.chains[0].warmed if progress.warming else self.chains[0].drawn
                report(
                    f"{'warm-up' if progress.warming else 'draw'} {done:,} of {progress.until:,}",
                    done / max(progress.until, 1),
                )
                if done >= progress.until:
                    self._timed("diagnostics", self._decide)
                    continue
                n = min(length, progress.until - done)
                seconds = self._timed("warmup" if progress.warming else "sampling", self._advance, n)
                interval = self.checkpoints.seconds if self.checkpoints else math.inf
                due = time.monotonic() - saved_at >= interval
                seconds, due, stop = devices.greatest(seconds, due, max(signals, default=0))  # type: ignore[assignment]
                length = max(1, min(4 * length, int(n * min(1, interval) / seconds)))
                if due or stop:
                    written, saved_at = self._save(), time.monotonic()
                    if stop:
                        raise Interrupted.after(written, int(stop))
            self._save()
        return self.result()

    def _timed(self, name: str, function: Callable[..., Any], *arguments: Any) -> float:
        began = time.perf_counter()
        function(*arguments)
        seconds = time.perf_counter() - began
        self.progress.timings[name] = self.progress.timings.get(name, 0) + seconds
        return seconds

    def _start(self, starts: list[Values], seed: int, saved: Saved | None) -> None:
        job, data, began = self.job, self.job.data, time.perf_counter()
        for number, values in enumerate(starts):
            keys = np.random.SeedSequence([seed, number]).generate_state(4).reshape(2, 2)
            self.chains.append(
                Chain(job.engine.start(data, values.placed(data), data.whole(keys[0])), data.whole(keys[1]))
            )
        first, values = self.chains[0], starts[0].placed(data)

        def prime(name: str | None) -> Any:
            if name is None:
                return job.engine.step(data, first.state, True)
            return observe(job.observers[name], data, values, first.key, 0).sums

        _, *sums = devices.side_by_side(self.job.data.layout.mesh, prime, [None, *job.observers])  # compiles each
        if saved is not None:
            header, arrays = saved
            self.progress, self.pivot = _Progress(**header["progress"]), arrays.get("pivot")
            for number, chain in enumerate(self.chains):
                chain.restore(part(arrays, f"chain{number}"), dict(zip(job.observers, sums, strict=True)))
            if not self.progress.warming:  # more draws may be asked for than before
                wanted = self.schedule.draws or min(self.progress.until, self.schedule.max_draws)
                self.progress.until, self.progress.finished = wanted, False
        self.progress.timings["compiling"] = self.progress.timings.get("compiling", 0) + time.perf_counter() - began

    def _advance(self, iterations: int) -> None:
        devices.side_by_side(
            self.job.data.layout.mesh,
            lambda chain: chain.advance(self.job, iterations, self.progress.warming, self.pivot),
            self.chains,
        )
        if self.schedule.relabel and self.progress.warming and self.chains[0].warmed == self.progress.until:
            assert self.chains[0].last is not None
            self.pivot = labels.pivot_of(self.chains[0].last)

    def _decide(self) -> None:
        progress, schedule = self.progress, self.schedule
        if progress.warming:
            if schedule.warmup is None and progress.until < _LONGEST_WARMUP and self._still_drifting():
                progress.until *= 2
                return
            first = max(4 * SHORTEST_BATCH, _FIRST_DRAWS // len(self.chains))
            progress.warming, progress.until = False, schedule.draws or min(first, schedule.max_draws)
        elif schedule.draws or progress.until >= schedule.max_draws or (lack := self.shortfall(self.result())) <= 1:
            progress.finished = True
        else:
            # The shortfall is the worst of many noisy figures, so go only part of the way that it suggests.
            batches = math.ceil(progress.until * min(2, 1.1 * lack**0.75) / SHORTEST_BATCH)
            progress.until = min(batches * SHORTEST_BATCH, schedule.max_draws)

    def _still_drifting(self) -> bool:
        """Whether the second half of warm-up still disagrees with itself, or between chains."""
        traces = self._traces("warmup")
        if self.schedule.relabel:  # only what does not depend on labels can be compared yet
            traces = {"alpha": np.sort(traces["alpha"], axis=-1), "tau": traces["tau"]}
        columns = np.concatenate([x.reshape(*x.shape[:2], -1) for x in traces.values()], axis=-1)
        return bool((diagnostics.rhat(columns[:, columns.shape[1] // 2 :]) > 1.3).any())

    def _traces(self, prefix: str) -> Flat:
        by_chain = [chain.trace(prefix) for chain in self.chains]
        return {name: np.stack([own[name] for own in by_chain]) for name in by_chain[0]}

    def result(self) -> Run:
        batches: list[Flat] = []
        lengths: list[int] = []
        for chain in self.chains:
            rest = chain.drawn % chain.batch_length
            batches += chain.batches + ([chain.open_sums()] if rest else [])
            lengths += [chain.batch_length] * len(chain.batches) + ([rest] if rest else [])
        recorded = {}
        for name, observer in self.job.observers.items():
            sums = {key: np.stack([batch[f"{name}/{key}"] for batch in batches]) for key in part(batches[0], name)}
            recorded[name] = Recorded(sums, -(-np.array(lengths) // observer.every), self._traces(name))
        kept = [draw for chain in self.chains for draw in chain.kept]
        whole = {name: np.stack([draw[name] for draw in kept]) for name in kept[0]}
        warmed, timings = self.chains[0].warmed, self.progress.timings
        return Run(self._traces("draws"), self._traces("sampler"), recorded, whole, warmed, timings)

    def _save(self) -> bool:
        if self.checkpoints is None:
            return False
        arrays = {} if self.pivot is None else {"pivot": self.pivot}
        for number, chain in enumerate(self.chains):
            arrays |= {f"chain{number}/{name}": x for name, x in chain.to_arrays().items()}
        header = {"progress": asdict(self.progress), "finished": self.progress.finished, "chains": len(self.chains)}
        return not devices.is_leader() or self.checkpoints.save(header, arrays)
