"""The extra tests run as one observer, so that they share a draw of the gametes."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.hmm.sampling import Complete, map_complete
from jaxmix.hmm.tiles import Sums, Tile
from jaxmix.inference.chain import unprefixed
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Drawn, ancestry_bits, gamete_admixture

_GAMETE_BITS = (4, 8, 16)  # half of each size of unsigned integer


class SharingTest(ABC):
    """A pytree like ``Test``, whose statistics may use the shared draw.

    Where no test uses the draw, XLA does not compute it.
    """

    @abstractmethod
    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        """What to record of one draw. It is jitted."""

    @abstractmethod
    def finish(self, study: Study, recorded: Recorded) -> Findings:
        """Runs on the host, in NumPy."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SharedDraw:
    """Several tests as one. What each finds does not depend on which others are run."""

    tests: dict[str, SharingTest]
    slot: Array  # this, ``is_x`` and ``morgans`` are as in ``Drawn``
    is_x: Array
    morgans: Array
    bits: int = static()  # of a gamete's code
    every: ClassVar[int] = 4

    @classmethod
    def of(cls, tests: dict[str, SharingTest], study: Study, data: ModelData) -> SharedDraw:
        loci = study.loci
        by_track = [np.asarray(track.locus).ravel() for track in data.layout.tracks]
        locus_of_slot = np.concatenate(by_track)
        slot = np.argsort(locus_of_slot, kind="stable")[: len(loci)]  # padding sorts last
        morgans = np.append(loci.morgans / np.where(loci.is_x, 2, 1), np.inf)
        bits_needed = int(loci.n_states.max()).bit_length() + ancestry_bits(data.n_populations)
        return cls(
            tests=tests,
            slot=data.whole(slot.astype(np.int32)),
            is_x=data.whole(loci.is_x),
            morgans=data.whole(morgans.astype(np.float32)),
            bits=next(bits for bits in _GAMETE_BITS if bits >= bits_needed),
        )

    def draw(self, data: ModelData, values: Values, key: Array) -> Drawn:
        """Every gamete's ancestry and state, drawn given the calls and ``values``."""
        dtype = jnp.dtype(f"uint{2 * self.bits}")
        low_bits = ancestry_bits(data.n_populations)

        def packed(tile: Tile, complete: Complete) -> Sums:
            first, second = (
                (((state + 1) << low_bits) | ancestry).astype(dtype)
                for ancestry, state in zip(complete.ancestry, complete.alleles, strict=True)
            )
            return Sums(cells=(first << self.bits) | second)

        by_track = map_complete(packed, data.layout, values.parameters, key)
        codes = jnp.concatenate([sums.cells.reshape(data.n_people, -1).T for sums in by_track])
        admixture = gamete_admixture(data, values)
        return Drawn(codes, self.slot, self.is_x, self.morgans, admixture, values)

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        drawn = self.draw(data, values, key)
        sums: dict[str, Array] = {}
        trace: dict[str, Array] = {}
        for name, test in self.tests.items():
            # Keyed by its name, a test gets the same random numbers whatever else is run.
            test_key = jax.random.fold_in(key, zlib.crc32(name.encode()))
            observation = test.statistics(data, values, drawn, test_key)
            sums |= prefixed(name, observation.sums)
            trace |= prefixed(name, observation.trace)
        return Observation(sums, trace)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        findings = Findings()
        for name, test in self.tests.items():
            findings += test.finish(study, recorded_under(recorded, name))
        return findings


def prefixed(prefix: str | int, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays under the names ``prefix/NAME``."""
    return {f"{prefix}/{name}": x for name, x in arrays.items()}


def by_batch(sums_of_batches: Sequence[dict[str, Array]]) -> Observation:
    """The sums of several batches of units, each prefixed with its number."""
    sums: dict[str, Array] = {}
    for batch, batch_sums in enumerate(sums_of_batches):
        sums |= prefixed(batch, batch_sums)
    return Observation(sums)


def recorded_under(recorded: Recorded, prefix: str | int) -> Recorded:
    """What was recorded with this prefix, under the names that it had without."""
    sums = unprefixed(recorded.sums, str(prefix))
    trace = unprefixed(recorded.trace, str(prefix))
    return Recorded(sums, recorded.counts, trace)
