"""The extra tests run as one observer, so that they share a draw of the gametes."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.sampling import Complete, map_complete
from jaxmix.hmm.tiles import Sums, Tile
from jaxmix.inference.chain import part
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData, static
from jaxmix.models.values import Values
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Drawn, ancestry_bits, gamete_admixture


class SharingTest(ABC):
    """A pytree like ``Test``, whose statistics may use the shared draw. Where none does, it is not computed."""

    @abstractmethod
    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation: ...

    @abstractmethod
    def finish(self, study: Study, recorded: Recorded) -> Findings: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SharedDraw:
    """Several tests as one. What each finds does not depend on which others are run."""

    tests: dict[str, SharingTest]
    slot: Array
    is_x: Array
    morgans: Array
    bits: int = static()  # of a gamete's code
    every: ClassVar[int] = 4

    @classmethod
    def of(cls, tests: dict[str, SharingTest], study: Study, data: ModelData) -> SharedDraw:
        order = np.concatenate([np.asarray(track.locus).ravel() for track in data.layout.tracks])
        slot = np.argsort(order, kind="stable")[: len(study.loci)].astype(np.int32)
        needed = int(study.loci.n_states.max()).bit_length() + ancestry_bits(data.n_populations)
        morgans = np.append(study.loci.morgans / (1 + study.loci.is_x), np.inf).astype(np.float32)
        bits = next(n for n in (4, 8, 16) if n >= needed)
        return cls(tests, data.whole(slot), data.whole(study.loci.is_x), data.whole(morgans), bits)

    def draw(self, data: ModelData, values: Values, key: Array) -> Drawn:
        def packed(tile: Tile, complete: Complete) -> Sums:
            dtype, low = jnp.dtype(f"uint{2 * self.bits}"), ancestry_bits(data.n_populations)
            one, two = (((h + 1) << low | a).astype(dtype) for a, h in zip(*complete[:2], strict=True))
            return Sums(cells=one << self.bits | two)

        by_track = map_complete(packed, data.layout, values.parameters, key)
        codes = jnp.concatenate([sums.cells.reshape(data.n_people, -1).T for sums in by_track])
        return Drawn(codes, self.slot, self.is_x, self.morgans, gamete_admixture(data, values), values)

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        drawn = self.draw(data, values, key)
        sums: dict[str, Array] = {}
        trace: dict[str, Array] = {}
        with jax.default_matmul_precision("highest"):
            for name, test in self.tests.items():
                seen = test.statistics(data, values, drawn, jax.random.fold_in(key, zlib.crc32(name.encode())))
                sums |= named(name, seen.sums)
                trace |= named(name, seen.trace)
        return Observation(sums, trace)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        return sum((test.finish(study, share(recorded, name)) for name, test in self.tests.items()), Findings())


def named(prefix: object, arrays: Any) -> dict[str, Array]:
    return {f"{prefix}/{name}": x for name, x in arrays.items()}


def by_batch(sums: Sequence[dict[str, Array]]) -> Observation:
    return Observation({name: x for i, own in enumerate(sums) for name, x in named(i, own).items()})


def share(recorded: Recorded, prefix: object) -> Recorded:
    """What was recorded under ``named(prefix, ...)``."""
    return Recorded(part(recorded.sums, str(prefix)), recorded.counts, part(recorded.trace, str(prefix)))
