"""One chain and what it has recorded. Memory grows with the draws only by the traces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmix.inference import labels
from jaxmix.inference.devices import placed_like, to_host
from jaxmix.inference.engines import Engine
from jaxmix.inference.observers import Observation, Observer, add_sums, observe_each
from jaxmix.inference.pilot import Pilot
from jaxmix.models.data import ModelData
from jaxmix.models.room import resized, values_for
from jaxmix.models.values import Values

SHORTEST_BATCH = 16  # draws
_MOST_BATCHES = 32  # then neighbours are merged
_POPULATION_LEVEL = ("alpha", "tau", "x_log_odds", "eta", "beta", "precision")  # kept at every draw

Flat = dict[str, np.ndarray]  # arrays by name, with a slash between the levels of a name
Row = dict[str, Array]  # what is traced of one iteration


class Phase(Enum):
    WARMUP = auto()
    PILOT = auto()  # is warm-up too
    DRAWS = auto()


@dataclass(frozen=True)
class Job:
    """What the chains of a run share."""

    data: ModelData  # perhaps with room; see ``models.room``
    unpadded: ModelData  # without it
    engine: Engine
    observers: Mapping[str, Observer]
    most_kept: int  # whole draws a chain, an even number; then every second one is dropped
    pilot: Pilot | None = None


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

    So are traces, or else ``draws/FIELD``, ``warmup/FIELD``, ``lesson/NAME`` and ``sampler/NAME``.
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

    def _record(self, job: Job, values: Values, seen: Mapping[str, Observation]) -> Row:
        """Add one draw to the sums and perhaps keep it; return what the observers trace of it."""
        traced: Row = {}
        for name, (sums, trace, _) in seen.items():
            if name in self.open_batch:
                sums = add_sums(self.open_batch[name], sums)
            self.open_batch[name] = sums
            traced |= prefixed(name, trace)
        self.drawn += 1
        if self.drawn % self.batch_length == 0:
            self._close_batch()
        if self.drawn % self.stride == 0:
            self._keep(job, values)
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

    def _keep(self, job: Job, values: Values) -> None:
        self.kept.append(kept_fields(values_for(job.unpadded, to_host(values))))
        if len(self.kept) == job.most_kept:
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

    def forget(self, prefix: str) -> None:
        for name in unprefixed(self._joined_traces(), prefix):
            del self.traces[f"{prefix}/{name}"]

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

        ``example_sums`` shows the shapes of each observer's sums, and their places on the devices.
        What was saved may have had more padding or less, on which no result depends.
        """
        self.warmed, self.drawn, self.batch_length, self.stride = arrays["counters"].tolist()
        saved_state = jax.tree.map_with_path(
            lambda path, leaf: resized(arrays[_saved_name(path)], leaf.shape[:1]), self.state
        )
        self.state = placed_like(self.state, saved_state)

        shapes = {
            f"{observer}/{name}": array.shape
            for observer, example in example_sums.items()
            for name, array in example.items()
        }

        def in_shape(sums: Flat) -> Flat:
            return {name: resized(array, shapes[name][:1]) for name, array in sums.items()}

        self.batches = [in_shape(batch) for batch in _unstacked(unprefixed(arrays, "batches"))]
        self.kept = _unstacked(unprefixed(arrays, "kept"))
        self.traces = {name: [trace] for name, trace in unprefixed(arrays, "traces").items()}
        self.open_batch = {}
        open_sums = in_shape(unprefixed(arrays, "open"))
        for observer, example in example_sums.items():
            # A statistic that is newer than the checkpoint has summed nothing so far.
            zeros = {name: np.zeros(x.shape, x.dtype) for name, x in example.items()}
            self.batches = [prefixed(observer, zeros) | batch for batch in self.batches]
            saved_sums = unprefixed(open_sums, observer)
            if saved_sums:
                self.open_batch[observer] = placed_like(example, zeros | saved_sums)


def advance(
    team: Sequence[Chain], job: Job, iterations: int, phase: Phase, pivot: np.ndarray | None
) -> None:
    """Run and record some iterations of chains that one program advances together.

    Draws are relabelled to match any ``pivot``.
    """
    rows: list[list[Row]] = [[] for _ in team]
    for _ in range(iterations):
        for of_chain, row in zip(rows, _iterate(team, job, phase, pivot), strict=True):
            of_chain.append(row)
        if job.data.layout.mesh is not None:
            # The collectives of programs that are in flight together can wait on each other.
            jax.block_until_ready([(chain.state, chain.open_batch) for chain in team])
            jax.block_until_ready([of_chain[-1] for of_chain in rows])

    for chain, of_chain in zip(team, rows, strict=True):
        columns: dict[str, list[Array]] = {}
        for row in of_chain:
            for name, array in row.items():
                columns.setdefault(name, []).append(array)
        for name, column in columns.items():
            chain.traces.setdefault(name, []).append(np.stack(to_host(column)))


def _iterate(team: Sequence[Chain], job: Job, phase: Phase, pivot: np.ndarray | None) -> list[Row]:
    steps = job.engine.step(job.data, [chain.state for chain in team], phase is not Phase.DRAWS)
    draws = [step.values if pivot is None else labels.aligned(step.values, pivot) for step in steps]

    number = team[0].drawn  # the same in every chain
    with_keys = [(values, chain.key) for values, chain in zip(draws, team, strict=True)]
    observations = {
        name: observe_each(job.observers[name], job.data, with_keys, number)
        for name in _watching(job, phase, number)
    }

    rows = []
    for place, (chain, step, values) in enumerate(zip(team, steps, draws, strict=True)):
        chain.state = step.state
        chain.last = step.values
        seen = {name: by_chain[place] for name, by_chain in observations.items()}
        if phase is Phase.DRAWS:
            row = prefixed("draws", _population_level(values))
            row |= prefixed("sampler", step.statistics)
            row |= chain._record(job, values, seen)
        else:
            row = prefixed("warmup", _population_level(values))
            for observation in seen.values():
                row |= prefixed("lesson", observation.lesson)
            chain.warmed += 1
        rows.append(row)
    return rows


def _watching(job: Job, phase: Phase, draw: int) -> list[str]:
    """The names of the observers that see this iteration."""
    if phase is Phase.DRAWS:
        return [name for name, observer in job.observers.items() if draw % observer.every == 0]
    return [job.pilot.replaces] if job.pilot and phase is Phase.PILOT else []


def _population_level(values: Values) -> Row:
    fields = values._asdict()
    return {name: fields[name] for name in _POPULATION_LEVEL if fields[name] is not None}


def _saved_name(path: jax.tree_util.KeyPath) -> str:
    """The name in a checkpoint of one array of the engine's state, such as ``state/z.alpha``."""
    return "state/" + jax.tree_util.keystr(path, simple=True, separator=".")
