"""Who is correlated with whom: the random effects of the mixed model, as sparse matrices.

Relatives and households fall into small blocks, within which the covariance is inverted exactly.
A grouping with a few large levels, such as sites, would join everybody in one block. So it is
"wide" instead: its levels are further columns of the regression, with a ridge penalty.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxmix.data import InputError

KINSHIP = "kinship"  # the name of the polygenic effect
LARGEST_FAMILY = 1000  # a larger block would take seconds to invert, for each trait and iteration

_MOST_CELLS = 50_000_000  # of the blocks together, or of a wide grouping's columns


@dataclass(frozen=True, eq=False)
class Blocks:
    """The cells of a block-diagonal matrix, as one flat list.

    Blocks of one size lie together, so that their cells can be seen as an array [blocks, size, size].
    """

    n_people: int
    rows: np.ndarray  # of each cell
    columns: np.ndarray
    cells_by_size: Mapping[int, slice]

    @classmethod
    def of(cls, block: np.ndarray) -> Blocks:
        """``block`` is the number of each person's block."""
        size = np.bincount(block)[block]
        order = np.lexsort((block, size))
        rows = []
        columns = []
        cells_by_size = {}
        start = 0
        for block_size in np.unique(size).tolist():
            members = order[size[order] == block_size].reshape(-1, block_size)
            rows.append(np.repeat(members, block_size, axis=1).ravel())
            columns.append(np.tile(members, block_size).ravel())
            cells_by_size[block_size] = slice(start, start + len(rows[-1]))
            start += len(rows[-1])
        return cls(len(block), np.concatenate(rows), np.concatenate(columns), cells_by_size)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Each person's cell on the diagonal."""
        cells = np.flatnonzero(self.rows == self.columns)
        return cells[np.argsort(self.rows[cells])]

    @cached_property
    def pairs(self) -> np.ndarray:
        """The cells above the diagonal."""
        return np.flatnonzero(self.rows < self.columns)

    def cells_of(self, matrix: sparse.csr_array) -> np.ndarray:
        return np.asarray(matrix[self.rows, self.columns], float)

    def matrix(self, cells: np.ndarray) -> sparse.csr_array:
        places = self._places
        return sparse.csr_array((cells[places.data], places.indices, places.indptr), places.shape)

    def inverse(self, cells: np.ndarray) -> np.ndarray:
        inverted = np.empty_like(cells)
        for size, span in self.cells_by_size.items():
            if size == 1:
                inverted[span] = 1 / cells[span]
            else:
                inverted[span] = np.linalg.inv(cells[span].reshape(-1, size, size)).ravel()
        return inverted

    @cached_property
    def _places(self) -> sparse.csr_array:
        """The matrix whose values are the numbers of its cells, which so need sorting only once."""
        order = np.lexsort((self.columns, self.rows))
        row_starts = np.searchsorted(self.rows[order], np.arange(self.n_people + 1))
        shape = (self.n_people, self.n_people)
        return sparse.csr_array((order, self.columns[order], row_starts), shape)


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The covariance of the random effects is the sum of each one's variance times its matrix G.

    Attributes:
        blocks: Those of the narrow effects together.
        narrow: By name, the cells of G.
        wide: By name, the indicators Z [people, levels], so that G = Z Z'.
    """

    blocks: Blocks
    narrow: Mapping[str, np.ndarray]
    wide: Mapping[str, sparse.csr_array]

    @classmethod
    def of(
        cls,
        n_people: int,
        relationship: sparse.csr_array | None,
        groups: Mapping[str, np.ndarray],
    ) -> RandomEffects:
        """``relationship`` is twice the kinship. ``groups`` number each person's level from 0."""
        links = sparse.eye_array(n_people, format="csr")  # joins the people of a block
        matrices = {}
        wide = {}
        if relationship is not None:
            links = links + abs(relationship)
            matrices[KINSHIP] = relationship

        # Households come before sites, since they gain most from the blocks.
        for name in sorted(groups, key=lambda name: -groups[name].max()):
            level = groups[name]
            joined_links = links + _links_within(level)
            block_sizes = np.bincount(_block_of_each(joined_links)).astype(float)
            indicators = sparse.csr_array((np.ones(n_people), (np.arange(n_people), level)))
            if _is_cheaper_in_blocks(name, block_sizes, n_levels=indicators.shape[1]):
                links = joined_links
                matrices[name] = indicators @ indicators.T
            else:
                wide[name] = indicators

        blocks = Blocks.of(_block_of_each(links))
        narrow = {name: blocks.cells_of(matrix) for name, matrix in matrices.items()}
        return cls(blocks, narrow, wide)

    @property
    def names(self) -> list[str]:
        return [*self.narrow, *self.wide]

    @property
    def n_wide_columns(self) -> int:
        return sum(indicators.shape[1] for indicators in self.wide.values())

    def is_shared(self, name: str, among: np.ndarray) -> bool:
        """Whether this effect joins any two of the people that ``among`` marks."""
        if name in self.wide:
            return bool((self.wide[name].T @ among.astype(float)).max() > 1)
        pairs = self.blocks.pairs
        are_both_there = among[self.blocks.rows[pairs]] & among[self.blocks.columns[pairs]]
        return bool(self.narrow[name][pairs][are_both_there].any())

    def times(self, name: str, vectors: np.ndarray) -> np.ndarray:
        """G times ``vectors`` [people, ...]."""
        if name in self.narrow:
            return self._narrow_matrices[name] @ vectors
        return self.wide[name] @ (self.wide[name].T @ vectors)

    def trace(self, name: str, cells: np.ndarray) -> float:
        """The trace of G times the symmetric matrix that has these cells."""
        return float(cells @ self._cells_of_every_effect[name])

    @cached_property
    def _narrow_matrices(self) -> dict[str, sparse.csr_array]:
        return {name: self.blocks.matrix(cells) for name, cells in self.narrow.items()}

    @cached_property
    def _cells_of_every_effect(self) -> dict[str, np.ndarray]:
        """A wide effect's G has others too, but the blocks' matrices are 0 there."""
        cells = dict(self.narrow)
        for name, indicators in self.wide.items():
            level = indicators.indices
            cells[name] = (level[self.blocks.rows] == level[self.blocks.columns]).astype(float)
        return cells


def _links_within(level: np.ndarray) -> sparse.csr_array:
    """Each person is linked to the first of the level, which connects them all in few links."""
    _, first_of_level = np.unique(level, return_index=True)
    n_people = len(level)
    places = (np.arange(n_people), first_of_level[level])
    return sparse.csr_array((np.ones(n_people), places), (n_people, n_people))


def _block_of_each(links: sparse.csr_array) -> np.ndarray:
    _, block = connected_components(links, directed=False)
    return block


def _is_cheaper_in_blocks(name: str, block_sizes: np.ndarray, n_levels: int) -> bool:
    """Whether a grouping is better put in the blocks, which it would give these sizes, than wide."""
    n_people = block_sizes.sum()
    fits_in_blocks = (block_sizes**2).sum() <= _MOST_CELLS
    fits_wide = n_people * n_levels <= _MOST_CELLS
    if not fits_in_blocks and not fits_wide:
        raise InputError(
            f"--groups {name} has {n_levels:,} levels, and with the other random effects joins "
            f"{block_sizes.max():,.0f} people in one block, which is more than the mixed model can "
            "hold; merge its levels into fewer, or leave it out"
        )
    if fits_in_blocks and fits_wide:
        return bool((block_sizes**3).sum() <= n_people * n_levels**2)
    return bool(fits_in_blocks)
