"""One chain and what it has recorded. Memory grows with the draws only by the traces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxmix.inference import labels
from jaxmix.inference.devices import like, to_host
from jaxmix.inference.engines import Engine
from jaxmix.inference.observers import Observer, add_sums, observe
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

SHORTEST_BATCH = 16
_MOST_BATCHES = 32  # then neighbours are merged
_POPULATION_LEVEL = ("alpha", "tau", "x_log_odds", "eta", "beta", "precision")

Flat = dict[str, np.ndarray]


@dataclass(frozen=True)
class Job:
    """What the chains of a run share."""

    data: ModelData
    engine: Engine
    observers: Mapping[str, Observer]
    most_kept: int  # whole draws a chain, an even number; then every second one is dropped


def _stacked(rows: list[dict[str, Any]]) -> Flat:
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]} if rows else {}


def _unstacked(arrays: Flat) -> list[Flat]:
    return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def part(arrays: Mapping[str, np.ndarray], prefix: str) -> Flat:
    """The entries named ``prefix/NAME``, by NAME."""
    return {name.removeprefix(prefix + "/"): x for name, x in arrays.items() if name.startswith(prefix + "/")}


def _named(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{name}": x for name, x in arrays.items()}


@dataclass
class Chain:
    """Sums are named ``OBSERVER/NAME``. Traces are too, or ``draws/FIELD``, ``warmup/FIELD`` and ``sampler/NAME``."""

    state: Any
    key: Any  # of the observers
    warmed: int = 0
    drawn: int = 0
    batch_length: int = SHORTEST_BATCH
    stride: int = 1  # between the draws kept
    batches: list[Flat] = field(default_factory=list)
    open_batch: dict[str, Any] = field(default_factory=dict)  # by observer; on the devices
    traces: dict[str, list[np.ndarray]] = field(default_factory=dict)  # pieces, each [draws, ...]
    kept: list[Flat] = field(default_factory=list)
    last: Values | None = None

    def advance(self, job: Job, iterations: int, warming: bool, pivot: np.ndarray | None) -> None:
        rows: dict[str, list[Any]] = {}
        for _ in range(iterations):
            self.state, values, statistics = job.engine.step(job.data, self.state, warming)
            self.last = values
            if pivot is not None:
                values = labels.aligned(values, pivot)
            small = {name: x for name in _POPULATION_LEVEL if (x := getattr(values, name)) is not None}
            if warming:
                row = _named("warmup", small)
                self.warmed += 1
            else:
                row = _named("draws", small) | _named("sampler", statistics) | self._record(job, values)
            for name, x in row.items():
                rows.setdefault(name, []).append(x)
            if job.data.layout.mesh is not None:  # collectives of programs in flight together can wait on each other
                jax.block_until_ready((self.state, self.open_batch))
        for name, column in rows.items():
            self.traces.setdefault(name, []).append(np.stack(to_host(column)))

    def _record(self, job: Job, values: Values) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for name, observer in job.observers.items():
            if self.drawn % observer.every == 0:
                sums, trace = observe(observer, job.data, values, self.key, self.drawn)
                self.open_batch[name] = add_sums(self.open_batch[name], sums) if name in self.open_batch else sums
                row |= _named(name, trace)
        self.drawn += 1
        if self.drawn % self.batch_length == 0:
            self.batches.append(self.open_sums())
            self.open_batch = {}
            if len(self.batches) == _MOST_BATCHES:
                pairs = zip(self.batches[::2], self.batches[1::2], strict=True)
                self.batches = [{name: a[name] + b[name] for name in a} for a, b in pairs]
                self.batch_length *= 2
        if self.drawn % self.stride == 0:
            fields = to_host(values)._asdict().items()
            self.kept.append({name: x.astype(np.float32) for name, x in fields if x is not None})
            if len(self.kept) == job.most_kept:
                self.kept, self.stride = self.kept[1::2], 2 * self.stride
        return row

    def open_sums(self) -> Flat:
        return {f"{own}/{name}": x for own, sums in to_host(self.open_batch).items() for name, x in sums.items()}

    def trace(self, prefix: str) -> Flat:
        self.traces = {name: [np.concatenate(pieces)] for name, pieces in self.traces.items()}
        return part({name: pieces[0] for name, pieces in self.traces.items()}, prefix)

    def to_arrays(self) -> Flat:
        """Everything needed to go on exactly as if there had been no break."""
        leaves = jax.tree.leaves_with_path(to_host(self.state))
        return {
            "counters": np.array([self.warmed, self.drawn, self.batch_length, self.stride]),
            **{"state/" + _leaf_name(path): x for path, x in leaves},
            **_named("batches", _stacked(self.batches)),
            **_named("open", self.open_sums()),
            **_named("traces", {name: np.concatenate(pieces) for name, pieces in self.traces.items()}),
            **_named("kept", _stacked(self.kept)),
        }

    def restore(self, arrays: Flat, sums: Mapping[str, Any]) -> None:
        """Undo ``to_arrays`` on a chain that has just started. ``sums`` shows where each observer's are placed."""
        self.warmed, self.drawn, self.batch_length, self.stride = arrays["counters"].tolist()
        self.state = like(self.state, jax.tree.map_with_path(lambda p, _: arrays["state/" + _leaf_name(p)], self.state))
        self.batches, self.kept = _unstacked(part(arrays, "batches")), _unstacked(part(arrays, "kept"))
        self.traces = {name: [x] for name, x in part(arrays, "traces").items()}
        self.open_batch = {
            name: like(template, saved) for name, template in sums.items() if (saved := part(arrays, f"open/{name}"))
        }


def _leaf_name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
