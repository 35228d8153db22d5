"""Covariances of the complete-data scores within a block of chromosomes, for Louis's (1982) identity.

The observed information is the complete information less the variance of the complete score, and that variance is half
the expected square of the difference between two independent draws for one person. Sums over people are then matrix
products.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmix.hmm import Layout
from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.record import KeptDraw
from jaxmix.inference.memory import ONE_BLOCK
from jaxmix.models.data import ModelData

_CHUNK_CELLS = 2**20


class Covariances(NamedTuple):
    """Frequencies are in the order (population, later state); tilts in the order (statistic, population, position)."""

    freqs: Any  # [frequencies, frequencies]
    freqs_population: Any  # [frequencies, coordinates]
    tilts_freqs: Any  # [tilts, frequencies]
    tilts_population: Any  # [tilts, coordinates], with the direct derivative added


class _Cells(NamedTuple):
    ancestry: np.ndarray  # [2, positions, people]
    alleles: np.ndarray  # likewise; -1 if there is none


@dataclass(frozen=True)
class Block:
    bins: list[tuple[int, int, np.ndarray]]  # a track, a bin, and its rows that are not padding
    positions: np.ndarray
    states: np.ndarray  # rows of the frequency table; none if the frequencies are fixed
    row: np.ndarray  # of each of those states, among the positions
    allele: np.ndarray  # its number within the locus

    @classmethod
    def of(cls, data: ModelData, layout: Layout, members: list[tuple[int, int]]) -> Block:
        bins, positions, first = [], [], []
        for t, b in members:
            locus = np.asarray(layout.tracks[t].locus)[b]
            bins.append((t, b, real := np.flatnonzero(locus < layout.n_loci)))
            positions.append(locus[real])
            first.append(np.asarray(layout.tracks[t].first_row)[b, real])
        where, starts, run = np.concatenate(positions), np.concatenate(first), np.asarray(data.loci.run)
        estimated = ((starts > 0) | (where == 0)) & (data.freq_kind != "fixed")  # a bare position points to row 0
        sizes = np.where(estimated, np.bincount(run)[run[starts]], 0)
        row = np.repeat(np.arange(len(where)), sizes)
        allele = np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row]
        return cls(bins, where, starts[row] + allele, row, allele)

    @property
    def later(self) -> np.ndarray:
        """The states that are not their locus's first. Their logits are the coordinates."""
        return self.allele > 0

    def covariances(
        self, data: ModelData, layout: Layout, freqs: np.ndarray, pair: tuple[KeptDraw, KeptDraw]
    ) -> Covariances:
        (one, kinds), (two, _) = (self._replay(data, layout, sample) for sample in pair)
        by_population = pair[0].scores - pair[1].scores
        n_people, n_coordinates = by_population.shape
        n_freqs = data.n_populations * self.later.sum()
        by_tilt = 0 if pair[0].tilt is None else pair[0].tilt[0][0].shape[1] * (data.n_populations - 1)
        n_tilts, chunk = by_tilt * len(self.positions), max(256, _CHUNK_CELLS // len(self.positions) // max(by_tilt, 2))
        square, across = np.zeros((n_freqs, n_freqs), np.float32), np.zeros((n_tilts, n_freqs), np.float32)
        freq_slopes, tilt_slopes = np.zeros((n_freqs, n_coordinates)), np.zeros((n_tilts, n_coordinates))
        for start in range(0, n_people, chunk):
            own = slice(start, start + chunk)
            cells = [_unpacked(packed[:, own]) for packed in (one, two)]
            by_freqs = self._freq_scores(freqs, *cells)
            square += by_freqs @ by_freqs.T
            freq_slopes += by_freqs @ by_population[own]
            if n_tilts:
                (by_tilts, direct), (other, more) = (
                    _tilt_scores(drawn, sample.tilt, kinds, own) for drawn, sample in zip(cells, pair, strict=True)
                )
                by_tilts -= other
                across += by_tilts @ by_freqs.T
                tilt_slopes += by_tilts @ by_population[own] + direct + more
        return Covariances(square / 2, freq_slopes / 2, across / 2, tilt_slopes / 2)

    def _replay(self, data: ModelData, layout: Layout, sample: KeptDraw) -> tuple[np.ndarray, list[Any]]:
        """The packed cells; and for each bin its number of rows, whether it is on the X, and who is diploid."""
        cells, kinds = [], []
        for t, b, real in self.bins:
            alone = replace(layout, tracks=(layout.tracks[t],))
            packed, diploid = devices.to_host(people.replay(alone, sample.values, sample.key, data.whole(np.int32(b))))
            cells.append(packed[: len(real)])  # padding comes last
            kinds.append((len(real), layout.tracks[t].is_x, diploid > 0))
        return cells[0] if len(cells) == 1 else np.concatenate(cells), kinds

    def _freq_scores(self, freqs: np.ndarray, one: _Cells, two: _Cells) -> np.ndarray:
        """The difference of the two draws' scores, [frequencies, people]."""
        row, allele, freqs = self.row[self.later], self.allele[self.later], freqs[self.states[self.later]]
        ancestry, alleles = (np.concatenate(parts)[:, row] for parts in zip(one, two, strict=True))
        called, carried = alleles >= 0, alleles == allele[:, None].astype(alleles.dtype)
        scores = np.empty((freqs.shape[1], *ancestry.shape[1:]), np.float32)
        for k, out in enumerate(scores):
            mine = ancestry == k
            seen, total = (x[0] + x[1] - x[2] - x[3] for x in ((mine & m).view(np.int8) for m in (carried, called)))
            np.subtract(seen, freqs[:, k, None].astype(np.float32) * total, out=out)
        return scores.reshape(-1, ancestry.shape[-1])


def _unpacked(packed: np.ndarray) -> _Cells:
    """Undo ``people.replay``."""
    low = packed.astype(np.uint8)
    alleles = np.stack([(packed >> shift).astype(np.int16) for shift in (8, 20)])
    return _Cells(np.stack([low & 15, low >> 4]), (alleles & 4095) - 1)


def _tilt_scores(cells: _Cells, tilt: Any, kinds: list[Any], own: slice) -> tuple[np.ndarray, np.ndarray]:
    """Each person's complete statistics [tilts, people], and their sum's derivatives [tilts, coordinates]."""
    (weights, *shares), (weight_slopes, *share_slopes) = ([x[own] for x in terms] for terms in tilt)
    (n_people, n_statistics, n_coordinates), others = weight_slopes.shape, shares[0].shape[-1]
    copies = np.stack([np.add(*(cells.ancestry == k + 1).view(np.int8)) for k in range(others)])
    excess, end = copies * np.float32(0.5), 0
    direct = np.empty((n_statistics, *excess.shape[:2], n_coordinates), np.float32)
    for n_rows, on_x, diploid in kinds:
        rows, end = slice(end, end + n_rows), end + n_rows
        expected = np.where(diploid[own, None], shares[on_x].mean(1), shares[on_x][:, 0])
        slopes = np.where(diploid[own, None, None], share_slopes[on_x].mean(1), share_slopes[on_x][:, 0])
        excess[:, rows] -= expected.T[:, None]
        direct[:, :, rows] = -np.tensordot(weights, slopes, (0, 0))[:, :, None]
    direct += np.moveaxis(np.tensordot(excess, weight_slopes, 1), 2, 0)
    by_person = np.ascontiguousarray(weights.T)[:, None, None] * excess
    return by_person.reshape(-1, n_people), direct.reshape(-1, n_coordinates)


def blocks_of(data: ModelData, layout: Layout) -> list[Block]:
    members = [(t, b) for t, track in enumerate(layout.tracks) for b in range(len(track.locus))]
    together = data.freq_kind != "fixed" and data.n_populations * len(data.loci.rest) <= ONE_BLOCK
    return [Block.of(data, layout, own) for own in ([members] if together else [[member] for member in members])]
