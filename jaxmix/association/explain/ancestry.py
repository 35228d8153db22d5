"""Local ancestry at any position of the region, as the probability of each ordered pair."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxmix.ancestry import LocalAncestry
from jaxmix.ancestry.readers.region import RegionRow
from jaxmix.association.copies import RowFile
from jaxmix.data import InputError
from jaxmix.data.dense import pair_numbers
from jaxmix.data.errors import some


@dataclass(frozen=True, eq=False)
class RegionAncestry:
    """Within a window it is the window's, and between two rows it is linear in base pairs.

    Attributes:
        file: Holds [rows, K, K, people]. A haploid's ancestry a counts as the pair (a, a).
        edges_bp: [rows, 2], the first and last position of each.
        n_populations: K.
        is_phased: Whether the two of a pair are those of the first gamete and the second.
    """

    file: RowFile
    edges_bp: np.ndarray
    n_populations: int
    is_phased: bool

    @classmethod
    def of_rows(
        cls, rows: Iterable[RegionRow], admixture: np.ndarray, file: RowFile
    ) -> RegionAncestry:
        """``admixture`` [people, K] stands in for a missing call."""
        edges = []
        is_phased = True
        for number, (first_bp, last_bp, values) in enumerate(rows):
            edges.append((first_bp, last_bp))
            is_phased &= values.ndim == 3
            pairs = _pairs_of_gametes(values) if values.ndim == 3 else _pairs_of_copies(values)
            _write(file, number, pairs, admixture)
        return cls(file, np.array(edges), admixture.shape[1], is_phased)

    @classmethod
    def of_source(
        cls,
        source: LocalAncestry,
        ids: np.ndarray,
        populations: tuple[str, ...],
        admixture: np.ndarray,
        file: RowFile,
    ) -> RegionAncestry:
        """From a fit or a dataset that has only the region's loci, and all of ``ids`` in order."""
        people = np.flatnonzero(np.isin(source.ids, ids))
        if not np.array_equal(source.ids[people], ids) or source.populations != populations:
            raise InputError(
                f"this ancestry is of {some(source.populations, 8)} in {source.n_people:,} people, "
                "who are not those that were tested, in their order; give the one that was scanned"
            )
        name = source.joint_variable if source.joint_variable in source.variables else "copies"
        for piece in source.pieces([name]):
            start, stop = np.searchsorted(people, [piece.people.start, piece.people.stop]).tolist()
            values = np.moveaxis(piece.values[name][people[start:stop] - piece.people.start], 0, -1)
            for number, at_locus in enumerate(
                values if stop > start else (), piece.positions.start
            ):
                _write(file, number, _PAIRS_OF[name](at_locus), admixture[start:stop], start)
        assert source.positions.bp is not None
        edges = np.column_stack([source.positions.bp] * 2)
        return cls(file, edges, len(populations), source.is_phased)

    def pairs_at(self, bp: np.ndarray) -> np.ndarray:
        """[positions, K, K, people]."""
        order = np.argsort(self.edges_bp[:, 0], kind="stable")
        first, last = self.edges_bp[order].T
        left = np.maximum(np.searchsorted(first, bp, "right") - 1, 0)
        right = np.minimum(left + 1, len(order) - 1)
        way = np.clip((bp - last[left]) / np.maximum(first[right] - last[left], 1), 0, 1)

        size = self.n_populations**2
        rows = {row: self.file.read(order[row] * size, size) for row in {*left, *right}}
        pairs = np.stack([rows[row] for row in left])
        for place in np.flatnonzero(way > 0):
            pairs[place] += float(way[place]) * (rows[right[place]] - pairs[place])
        return pairs.reshape(len(bp), self.n_populations, self.n_populations, -1)

    def copies_at(self, bp: np.ndarray) -> np.ndarray:
        """[positions, K, people]."""
        return np.concatenate([copies_of_pairs(self.pairs_at(one)) for one in bp[:, None]])


def copies_of_pairs(pairs: np.ndarray) -> np.ndarray:
    """From [..., K, K, people] to [..., K, people]."""
    return pairs.sum(axis=-2) + pairs.sum(axis=-3)


def _write(
    file: RowFile, number: int, pairs: np.ndarray, admixture: np.ndarray, first_person: int = 0
) -> None:
    is_missing = ~(pairs.sum(axis=(0, 1)) > 0)
    shares = admixture[is_missing].T
    pairs[..., is_missing] = shares[:, None] * shares
    size = len(pairs) ** 2
    file.write(number * size, pairs.reshape(size, -1), first_person)


def _with_haploids(pairs: np.ndarray, is_haploid: np.ndarray, shares: np.ndarray) -> np.ndarray:
    pairs[..., is_haploid] = np.eye(len(pairs))[..., None] * shares[:, is_haploid]
    return pairs


def _pairs_of_gametes(gametes: np.ndarray) -> np.ndarray:
    """``gametes`` is [2, K, people], with NaN for one that is lacking."""
    first, second = gametes
    is_haploid = np.isnan(gametes).any(axis=1).sum(axis=0) == 1
    return _with_haploids(first[:, None] * second, is_haploid, np.nansum(gametes, axis=0))


def _pairs_of_copies(copies: np.ndarray) -> np.ndarray:
    """The copies [K, people] fill one gamete and then the other, which is exact if they are whole."""
    totals = copies.sum(axis=0)
    shares = copies / np.where(totals > 0, totals, np.nan)
    first = np.diff(np.minimum(2 * shares.cumsum(axis=0), 1), axis=0, prepend=0)
    second = np.maximum(2 * shares - first, 0)
    pairs = first[:, None] * second
    return _with_haploids((pairs + pairs.swapaxes(0, 1)) / 2, totals < 1.5, shares)


def _pairs_of_unordered(probabilities: np.ndarray) -> np.ndarray:
    n_populations = int(np.sqrt(2 * len(probabilities)))
    share_in_order = np.where(np.eye(n_populations), 1, 0.5)[..., None]
    return probabilities[pair_numbers(n_populations)] * share_in_order


_PAIRS_OF = {
    "copies": _pairs_of_copies,
    "gamete_probability": _pairs_of_gametes,
    "pair_probability": _pairs_of_unordered,
}
