"""One chain and what it has recorded. Memory grows with the draws only by the traces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmix.inference import labels
from jaxmix.inference.devices import placed_like, to_host
from jaxmix.inference.engines import Engine
from jaxmix.inference.observers import Observer, add_sums, observe
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

SHORTEST_BATCH = 16  # draws
_MOST_BATCHES = 32  # then neighbours are merged
_POPULATION_LEVEL = ("alpha", "tau", "x_log_odds", "eta", "beta", "precision")  # kept at every draw

Flat = dict[str, np.ndarray]  # arrays by name, with a slash between the levels of a name


@dataclass(frozen=True)
class Job:
    """What the chains of a run share."""

    data: ModelData
    engine: Engine
    observers: Mapping[str, Observer]
    most_kept: int  # whole draws a chain, an even number; then every second one is dropped


def unprefixed(arrays: Mapping[str, np.ndarray], prefix: str) -> Flat:
    """The entries named ``prefix/NAME``, by NAME."""
    start = prefix + "/"
    return {
        name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)
    }


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of ``unprefixed``."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def stacked(rows: list[Flat]) -> Flat:
    """Each name's arrays, along a new first axis."""
    if not rows:
        return {}
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _unstacked(arrays: Flat) -> list[Flat]:
    return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def kept_fields(values: Values) -> Flat:
    """A whole draw as it is kept: the fields that the model has, on the host, in float32."""
    fields = to_host(values)._asdict()
    return {name: array.astype(np.float32) for name, array in fields.items() if array is not None}


@dataclass
class Chain:
    """Sums are named ``OBSERVER/NAME``.

    So are traces, or else ``draws/FIELD``, ``warmup/FIELD`` and ``sampler/NAME``.
    """

    state: Any  # the engine's
    key: Array  # of the observers
    warmed: int = 0  # iterations of warm-up done
    drawn: int = 0  # iterations done since
    batch_length: int = SHORTEST_BATCH
    stride: int = 1  # between the draws kept
    batches: list[Flat] = field(default_factory=list)
    # By observer; on the devices.
    open_batch: dict[str, Mapping[str, Array]] = field(default_factory=dict)
    traces: dict[str, list[np.ndarray]] = field(default_factory=dict)  # pieces, each [draws, ...]
    kept: list[Flat] = field(default_factory=list)
    last: Values | None = None  # the latest draw, before any relabelling

    def advance(self, job: Job, iterations: int, warming: bool, pivot: np.ndarray | None) -> None:
        """Run and record some iterations. Draws are relabelled to match any ``pivot``."""
        columns: dict[str, list[Array]] = {}
        for _ in range(iterations):
            self.state, values, statistics = job.engine.step(job.data, self.state, warming)
            self.last = values
            if pivot is not None:
                values = labels.aligned(values, pivot)

            if warming:
                row = prefixed("warmup", _population_level(values))
                self.warmed += 1
            else:
                row = prefixed("draws", _population_level(values))
                row |= prefixed("sampler", statistics)
                row |= self._record(job, values)
            for name, array in row.items():
                columns.setdefault(name, []).append(array)

            if job.data.layout.mesh is not None:
                # The collectives of programs that are in flight together can wait on each other.
                jax.block_until_ready((self.state, self.open_batch))
        for name, column in columns.items():
            self.traces.setdefault(name, []).append(np.stack(to_host(column)))

    def _record(self, job: Job, values: Values) -> dict[str, Array]:
        """Add one draw to the sums and perhaps keep it; return what the observers trace of it."""
        traced: dict[str, Array] = {}
        for name, observer in job.observers.items():
            if self.drawn % observer.every == 0:
                sums, trace = observe(observer, job.data, values, self.key, self.drawn)
                if name in self.open_batch:
                    sums = add_sums(self.open_batch[name], sums)
                self.open_batch[name] = sums
                traced |= prefixed(name, trace)
        self.drawn += 1
        if self.drawn % self.batch_length == 0:
            self._close_batch()
        if self.drawn % self.stride == 0:
            self._keep(values, job.most_kept)
        return traced

    def _close_batch(self) -> None:
        self.batches.append(self.open_sums())
        self.open_batch = {}
        if len(self.batches) == _MOST_BATCHES:
            neighbours = zip(self.batches[::2], self.batches[1::2], strict=True)
            self.batches = [
                {name: first[name] + second[name] for name in first} for first, second in neighbours
            ]
            self.batch_length *= 2

    def _keep(self, values: Values, most_kept: int) -> None:
        self.kept.append(kept_fields(values))
        if len(self.kept) == most_kept:
            self.kept = self.kept[1::2]
            self.stride *= 2

    def open_sums(self) -> Flat:
        """The sums of the batch that is not yet full, on the host."""
        sums: Flat = {}
        for observer, by_name in to_host(self.open_batch).items():
            sums |= prefixed(observer, by_name)
        return sums

    def trace(self, prefix: str) -> Flat:
        """The traces named ``prefix/NAME``, each [draws, ...]."""
        return unprefixed(self._joined_traces(), prefix)

    def _joined_traces(self) -> Flat:
        joined = {name: np.concatenate(pieces) for name, pieces in self.traces.items()}
        self.traces = {name: [trace] for name, trace in joined.items()}
        return joined

    def to_arrays(self) -> Flat:
        """Everything needed to go on exactly as if there had been no break."""
        leaves = jax.tree.leaves_with_path(to_host(self.state))
        return {
            "counters": np.array([self.warmed, self.drawn, self.batch_length, self.stride]),
            **{_saved_name(path): leaf for path, leaf in leaves},
            **prefixed("batches", stacked(self.batches)),
            **prefixed("open", self.open_sums()),
            **prefixed("traces", self._joined_traces()),
            **prefixed("kept", stacked(self.kept)),
        }

    def restore(self, arrays: Flat, example_sums: Mapping[str, Mapping[str, Array]]) -> None:
        """Undo ``to_arrays`` on a chain that has just started.

        ``example_sums`` shows how each observer's sums are placed on the devices.
        """
        self.warmed, self.drawn, self.batch_length, self.stride = arrays["counters"].tolist()
        saved_state = jax.tree.map_with_path(lambda path, _: arrays[_saved_name(path)], self.state)
        self.state = placed_like(self.state, saved_state)
        self.batches = _unstacked(unprefixed(arrays, "batches"))
        self.kept = _unstacked(unprefixed(arrays, "kept"))
        self.traces = {name: [trace] for name, trace in unprefixed(arrays, "traces").items()}
        self.open_batch = {}
        for observer, example in example_sums.items():
            saved_sums = unprefixed(arrays, f"open/{observer}")
            if saved_sums:
                self.open_batch[observer] = placed_like(example, saved_sums)


def _population_level(values: Values) -> dict[str, Array]:
    fields = values._asdict()
    return {name: fields[name] for name in _POPULATION_LEVEL if fields[name] is not None}


def _saved_name(path: jax.tree_util.KeyPath) -> str:
    """The name in a checkpoint of one array of the engine's state, such as ``state/z.alpha``."""
    return "state/" + jax.tree_util.keystr(path, simple=True, separator=".")
