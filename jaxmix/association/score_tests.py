"""Testing a batch of traits at every locus, on whatever devices there are."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmix.association import saddlepoint
from jaxmix.association.copies import LEAST_VARIANCE, AdjustedCopies
from jaxmix.association.cumulants import case_cumulants, score_cumulants
from jaxmix.association.null_model import NullModel
from jaxmix.association.products import Weights, products
from jaxmix.association.random_effects import RandomEffects
from jaxmix.association.saddlepoint import Risks, Saddlepoints, Tests
from jaxmix.association.tile_tests import JointTests, Tails, TileTests
from jaxmix.inference import devices

_MOST_TRAITS = 128  # in a batch, which is what an interruption can lose
_BATCH_CELLS = 150_000_000  # of a batch's weights
_MOST_LOCI = 256  # in a tile; more would be no quicker
_TILE_CELLS = 30_000_000  # of a tile's products of ancestries
_TESTS_IN_A_CALL = 32  # of the saddlepoint's kernel

_LOCI = "loci"  # the axis of the mesh

_products = devices.compiled(products)
_cumulants = devices.compiled(score_cumulants)
_saddlepoints = devices.compiled(saddlepoint.saddlepoints, static_argnames="at_once")


class Scores(NamedTuple):
    """The tests of a batch. The information is that of the effect of one copy."""

    z: np.ndarray  # [traits, loci, K]; NaN where withheld
    information: np.ndarray
    p: np.ndarray
    probe_information: np.ndarray  # [traits, probes, K]
    joint: JointTests | None  # with two ancestries there is no such test


class Batch(NamedTuple):
    """The null models of some traits, padded to the size of every batch."""

    weights: Weights
    risks: Risks
    is_binary: np.ndarray
    dispersion: np.ndarray


def _even_size(total: int, most: int, multiple: int = 1) -> int:
    """The size of the fewest equal parts, so that one compiled program serves all with little padding."""
    n_parts = math.ceil(total / max(most, 1))
    return math.ceil(total / n_parts / multiple) * multiple


@dataclass(frozen=True, eq=False)
class Tester:
    """What all the batches of a scan share. The loci of each tile are split over the devices."""

    copies: AdjustedCopies
    design: np.ndarray
    effects: RandomEffects
    n_traits: int

    @cached_property
    def batch_size(self) -> int:
        # Beside the columns of H are the residuals, the diagonal, the risks and three cumulants.
        n_rows = self._n_columns + 6
        cells = n_rows * len(self.design) + len(self.effects.blocks.pairs)
        return _even_size(self.n_traits, min(_MOST_TRAITS, _BATCH_CELLS // cells))

    def empty_batch(self) -> Batch:
        size = self.batch_size
        weights = Weights.empty(size, self._n_columns, self.effects.blocks)
        risks = Risks.empty(size, self.design, len(self.copies.populations))
        return Batch(weights, risks, np.zeros(size, bool), np.ones(size))

    def fill(self, batch: Batch, slot: int, values: np.ndarray, model: NullModel) -> None:
        """Put a trait with these values, and its null model, in the batch."""
        batch.weights.fill(slot, model, self.effects.blocks)
        if model.logistic is not None:
            batch.risks.fill(slot, values, model.logistic.log_odds, self.design)
            batch.is_binary[slot] = True
            batch.dispersion[slot] = model.dispersion

    def scores(self, batch: Batch, report: Callable[[float], None]) -> Scores:
        n_loci = self.copies.n_loci
        least_information = LEAST_VARIANCE * np.asarray(batch.weights.own).sum(axis=1)
        weights = self._on_every_device(batch.weights)
        risks = self._on_every_device(batch.risks)
        of_cases = self._on_every_device(case_cumulants(batch.risks.risk))

        tested = self.copies.tested_contrasts
        singles = []
        joints = []
        for start in range(0, self.copies.n_rows, self._tile_size):
            report(start / self.copies.n_rows)
            tile = self._over_devices(self.copies.read(start, self._tile_size))
            found = in_double(_products(tile, weights))
            is_locus = start + np.arange(self._tile_size) < n_loci
            tails = None
            if batch.is_binary.any():
                cumulants = in_double(_cumulants(tile, tested.astype(np.float32), of_cases))
                search = partial(
                    search_saddlepoints, self._on_every_device(tile), self._terms, risks
                )
                tails = Tails(np.outer(batch.is_binary, is_locus), cumulants, search)
            tile_tests = TileTests(found, tested, least_information, batch.dispersion, tails)
            singles.append(tile_tests.singly())
            if self.copies.n_free > 1:
                joints.append(tile_tests.jointly())

        z, information, p = jax.tree.map(lambda *tiles: np.hstack(tiles), *singles)
        if len(tested) == 1:  # the second of two ancestries mirrors the first
            z = z * [1, -1]
            information = information.repeat(2, axis=2)
            p = p.repeat(2, axis=2)
        at_probes = information[:, n_loci : self.copies.n_rows]
        joint = None
        if joints:
            joint = jax.tree.map(lambda *tiles: np.hstack(tiles)[:, :n_loci], *joints)
        return Scores(z[:, :n_loci], information[:, :n_loci], p[:, :n_loci], at_probes, joint)

    @property
    def _n_columns(self) -> int:
        return self.design.shape[1] + self.effects.n_wide_columns

    @cached_property
    def _tile_size(self) -> int:
        n_free = self.copies.n_free
        n_products = n_free * (n_free + 1) // 2
        # The cells of one locus: in the products of its copies, and in what those give.
        factors = n_products * (len(self.design) + 3 * len(self.effects.blocks.pairs))
        sums = self.batch_size * self._n_columns * n_free
        most = min(_MOST_LOCI, _TILE_CELLS // max(factors, sums)) * self._mesh.size
        return _even_size(self.copies.n_rows, most, multiple=self._mesh.size)

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(jax.local_devices()), (_LOCI,))

    @cached_property
    def _terms(self) -> jax.Array:
        return self._on_every_device(np.ascontiguousarray(self.design.T, np.float32))

    def _on_every_device(self, arrays: Any) -> Any:
        return jax.device_put(arrays, NamedSharding(self._mesh, PartitionSpec()))

    def _over_devices(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, NamedSharding(self._mesh, PartitionSpec(_LOCI)))


def search_saddlepoints(
    tile: jax.Array, terms: jax.Array, risks: Risks, tests: Tests
) -> Saddlepoints:
    """Of any number of tests, in calls of one size. A score of 0 fills up the last."""
    n_tests = len(tests.score)
    n_spare = -n_tests % _TESTS_IN_A_CALL
    padded = jax.tree.map(lambda x: np.concatenate([x, np.repeat(x[:1], n_spare, 0)]), tests)
    padded.score[n_tests:] = 0
    # A CPU is quickest with one test in its cache, and a GPU with many side by side.
    at_once = 1 if jax.default_backend() == "cpu" else _TESTS_IN_A_CALL
    calls = []
    for start in range(0, n_tests, _TESTS_IN_A_CALL):
        some = Tests(*(x[start : start + _TESTS_IN_A_CALL] for x in padded))
        calls.append(_saddlepoints(tile, terms, risks, some, at_once=at_once))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_tests], *calls)


def in_double(arrays: Any) -> Any:
    return jax.tree.map(lambda array: np.asarray(array, float), arrays)
