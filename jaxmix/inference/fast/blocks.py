"""Covariances of complete-data scores in a block of chromosomes, for Louis's (1982) identity.

The observed information is the complete information less the variance of the complete score, and
that variance is half the expected square of the difference between two independent draws for one
person. Sums over people are then matrix products, for which a random sample of a large study is
enough. Likewise for a statistic T of the complete data,

    d E[T | calls] / d parameter = E[d T / d parameter] + Cov(T, the complete score).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmix.hmm import Layout
from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.people import Cells, TiltTerms
from jaxmix.inference.fast.record import KeptDraw
from jaxmix.inference.memory import ONE_BLOCK
from jaxmix.models.data import ModelData

# People are taken a chunk at a time, which bounds the memory of their scores.
_CHUNK_CELLS = 2**20
_LEAST_CHUNK = 256


class Covariances(NamedTuple):
    """Between the scores of the frequencies, those of the population's parameters, and the tilts.

    Frequencies are in the order (population, later state), and tilts in the order (statistic,
    population, position).
    """

    freqs: np.ndarray  # [frequencies, frequencies]
    freqs_population: np.ndarray  # [frequencies, coordinates]
    tilts_freqs: np.ndarray  # [tilts, frequencies]
    tilts_population: np.ndarray  # [tilts, coordinates], with the direct derivative added


class _Bin(NamedTuple):
    track: int
    number: int  # within the track
    n_rows: int  # that are not padding, which comes last


class _Stretch(NamedTuple):
    """What decides the ancestry that is expected at the positions of one bin."""

    n_rows: int
    is_x: bool
    diploid: np.ndarray  # [people]


@dataclass(frozen=True)
class Block:
    """Whole chromosomes whose frequencies are eliminated together."""

    bins: list[_Bin]
    positions: np.ndarray  # in the layout
    states: np.ndarray  # rows of the frequency table; none if the frequencies are fixed
    row: np.ndarray  # of each of those states, among ``positions``
    allele: np.ndarray  # each state's number within its locus

    @classmethod
    def of(cls, data: ModelData, layout: Layout, members: list[tuple[int, int]]) -> Block:
        """The block of these bins, each given as its track and its number there."""
        bins = []
        positions_by_bin = []
        first_states_by_bin = []
        for track_number, bin_number in members:
            track = layout.tracks[track_number]
            locus = np.asarray(track.locus)[bin_number]
            real = np.flatnonzero(locus < layout.n_loci)
            bins.append(_Bin(track_number, bin_number, n_rows=len(real)))
            positions_by_bin.append(locus[real])
            first_states_by_bin.append(np.asarray(track.first_row)[bin_number, real])
        positions = np.concatenate(positions_by_bin)
        first_states = np.concatenate(first_states_by_bin)

        # A position without a marker points to row 0, which belongs to position 0 alone.
        is_locus = (first_states > 0) | (positions == 0)
        estimated = is_locus & (data.freq_kind != "fixed")
        locus_of_state = np.asarray(data.loci.run)
        n_states = np.where(estimated, np.bincount(locus_of_state)[locus_of_state[first_states]], 0)
        row = np.repeat(np.arange(len(positions)), n_states)
        allele = np.arange(len(row)) - (np.cumsum(n_states) - n_states)[row]
        return cls(bins, positions, states=first_states[row] + allele, row=row, allele=allele)

    @property
    def later(self) -> np.ndarray:
        """Which states are not their locus's first. Their logits are the coordinates."""
        return self.allele > 0

    def covariances(
        self, data: ModelData, layout: Layout, freqs: np.ndarray, pair: tuple[KeptDraw, KeptDraw]
    ) -> Covariances:
        """The estimate from one pair of independent draws. It has no bias, and much noise."""
        first, second = pair
        first_packed, stretches = self._replay(data, layout, first)
        second_packed, _ = self._replay(data, layout, second)
        population_gap = first.scores - second.scores

        n_people, n_coordinates = population_gap.shape
        n_freqs = data.n_populations * self.later.sum()
        tilts_a_position = 0
        if first.tilt is not None:
            terms, _ = first.tilt
            tilts_a_position = terms.weights.shape[1] * (data.n_populations - 1)
        n_tilts = tilts_a_position * len(self.positions)
        chunk_size = max(
            _LEAST_CHUNK, _CHUNK_CELLS // len(self.positions) // max(tilts_a_position, 2)
        )

        # Each is the sum over people of a product of two gaps between the draws.
        freqs_freqs = np.zeros((n_freqs, n_freqs), np.float32)
        freqs_population = np.zeros((n_freqs, n_coordinates))
        tilts_freqs = np.zeros((n_tilts, n_freqs), np.float32)
        tilts_population = np.zeros((n_tilts, n_coordinates))
        for start in range(0, n_people, chunk_size):
            chunk = slice(start, start + chunk_size)
            first_cells = people.unpack(first_packed[:, chunk])
            second_cells = people.unpack(second_packed[:, chunk])
            freq_gap = self._freq_score_gap(freqs, first_cells, second_cells)
            freqs_freqs += freq_gap @ freq_gap.T
            freqs_population += freq_gap @ population_gap[chunk]
            if n_tilts:
                tilt_gap, first_direct = _complete_tilts(first_cells, first, stretches, chunk)
                second_tilts, second_direct = _complete_tilts(
                    second_cells, second, stretches, chunk
                )
                tilt_gap -= second_tilts
                tilts_freqs += tilt_gap @ freq_gap.T
                tilts_population += tilt_gap @ population_gap[chunk] + first_direct + second_direct
        sums = (freqs_freqs, freqs_population, tilts_freqs, tilts_population)
        stands_for = data.n_people / n_people  # each of the chosen
        return Covariances(*(matrix * (stands_for / 2) for matrix in sums))

    def _replay(
        self,
        data: ModelData,
        layout: Layout,
        draw: KeptDraw,
    ) -> tuple[np.ndarray, list[_Stretch]]:
        """A draw's packed cells [positions, chosen people], and a stretch for each bin."""
        chosen = data.whole(draw.chosen)
        by_bin = []
        stretches = []
        for track_number, bin_number, n_rows in self.bins:
            track = layout.tracks[track_number]
            one_track = replace(layout, tracks=(track,))
            number = data.whole(np.int32(bin_number))
            replayed = people.replay(one_track, draw.values, draw.key, number, chosen)
            cells, diploid = devices.to_host(replayed)
            by_bin.append(cells[:n_rows])
            stretches.append(_Stretch(n_rows, track.is_x, diploid > 0))
        if len(by_bin) == 1:  # spares a copy
            return by_bin[0], stretches
        return np.concatenate(by_bin), stretches

    def _freq_score_gap(self, freqs: np.ndarray, first: Cells, second: Cells) -> np.ndarray:
        """The first draw's scores of the logits less the second's, [frequencies, people].

        A person's score for allele h in population k is n_kh - p_kh n_k, where n_k counts their
        called copies of ancestry k, and n_kh those of them that carry h.
        """
        row = self.row[self.later]
        allele = self.allele[self.later]
        freqs = freqs[self.states[self.later]]
        # The two gametes of the first draw, then those of the second: [4, later states, people]
        ancestry = np.concatenate([first.ancestry, second.ancestry])[:, row]
        alleles = np.concatenate([first.alleles, second.alleles])[:, row]
        called = alleles >= 0
        carried = alleles == allele[:, None].astype(alleles.dtype)

        def count_gap(by_gamete: np.ndarray) -> np.ndarray:
            ones = by_gamete.view(np.int8)
            return ones[0] + ones[1] - ones[2] - ones[3]

        n_populations = freqs.shape[1]
        gaps = np.empty((n_populations, *ancestry.shape[1:]), np.float32)
        for k in range(n_populations):
            from_k = ancestry == k
            expected = freqs[:, k, None].astype(np.float32) * count_gap(from_k & called)
            np.subtract(count_gap(from_k & carried), expected, out=gaps[k])
        return gaps.reshape(-1, ancestry.shape[-1])


def _complete_tilts(
    cells: Cells, draw: KeptDraw, stretches: list[_Stretch], chunk: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's statistics [tilts, people], and their sum's derivatives [tilts, coordinates].

    A statistic is weight * excess, where the excess is half the copies of an ancestry less their
    expectation. With the copies held, its derivative is excess d weight - weight d expectation.
    """
    assert draw.tilt is not None
    terms, slopes = (TiltTerms(*(array[chunk] for array in arrays)) for arrays in draw.tilt)
    n_people, n_statistics, n_coordinates = slopes.weights.shape
    n_populations = terms.on_autosomes.shape[-1] + 1

    def copies_of(population: int) -> np.ndarray:
        first, second = (cells.ancestry == population).view(np.int8)
        return first + second

    # Both start with [populations - 1, positions], and the derivative has statistics before that.
    excess = np.stack([copies_of(k) for k in range(1, n_populations)]) * np.float32(0.5)
    derivative = np.empty((n_statistics, *excess.shape[:2], n_coordinates), np.float32)
    start = 0
    for stretch in stretches:
        rows = slice(start, start + stretch.n_rows)
        start = rows.stop
        shares = terms.on_x if stretch.is_x else terms.on_autosomes
        share_slopes = slopes.on_x if stretch.is_x else slopes.on_autosomes
        # A haploid has only the first gamete.
        diploid = stretch.diploid[chunk]
        expected = np.where(diploid[:, None], shares.mean(1), shares[:, 0])
        expected_slopes = np.where(diploid[:, None, None], share_slopes.mean(1), share_slopes[:, 0])
        excess[:, rows] -= expected.T[:, None]
        derivative[:, :, rows] = -np.tensordot(terms.weights, expected_slopes, (0, 0))[:, :, None]
    derivative += np.moveaxis(np.tensordot(excess, slopes.weights, 1), 2, 0)
    by_person = np.ascontiguousarray(terms.weights.T)[:, None, None] * excess
    return by_person.reshape(-1, n_people), derivative.reshape(-1, n_coordinates)


def blocks_of(data: ModelData, layout: Layout) -> list[Block]:
    """One block for each bin, or a single one if there are few frequencies to estimate."""
    bins = [
        (track_number, bin_number)
        for track_number, track in enumerate(layout.tracks)
        for bin_number in range(len(track.locus))
    ]
    n_freqs = data.n_populations * len(data.loci.rest)
    if data.freq_kind != "fixed" and n_freqs <= ONE_BLOCK:
        return [Block.of(data, layout, bins)]
    return [Block.of(data, layout, [member]) for member in bins]
