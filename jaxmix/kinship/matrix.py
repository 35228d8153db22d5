"""The sparse relationship matrix of a mixed model, which has a small block for each family."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.kinship.pairs import Kinship

# An eigenvalue is negative only beyond this share of its block's greatest. Identical twins have one
# of zero, which rounding can put on either side.
_ROUNDING = 1e-12
_ENTRIES_AT_ONCE = 4_000_000  # of the blocks of one size
_LINKS_AT_ONCE = 10_000


class _Blocks(NamedTuple):
    """The relationships within some families of one size."""

    members: np.ndarray  # [families, size]
    values: np.ndarray  # [families, size, size]


def relationship_matrix(kinship: Kinship, log: Log, *, largest_family: int) -> csr_array:
    """Twice the kinship: symmetric, with its diagonal, and positive semi-definite.

    A family of over ``largest_family`` people is split, and one whose block has a negative
    eigenvalue is mended. Each is a warning. Every other family's values stay exactly as they are.
    """
    kinship = _with_small_families(kinship, largest_family, log)
    matrix = _twice(kinship)
    invalid = [_not_semi_definite(blocks) for blocks in _family_blocks(matrix, kinship.families())]
    invalid = [blocks for blocks in invalid if len(blocks.members)]
    if not invalid:
        return matrix

    mended = _with_blocks(matrix, [_mended(blocks) for blocks in invalid])
    first_members = np.concatenate([blocks.members[:, 0] for blocks in invalid])
    n_people = sum(blocks.members.size for blocks in invalid)
    greatest_change = abs(mended - matrix).max() / 2
    log.warn(
        f"The kinship of {counted(len(first_members), 'family', 'families')} ({n_people:,} people, "
        f"with {some(kinship.ids[first_members], 3)}) is not positive semi-definite, as happens "
        "when estimates are noisy or some related pairs are not listed. It was mended, which "
        f"changed no coefficient by more than {greatest_change:.2g}."
    )
    return mended


def _twice(kinship: Kinship) -> csr_array:
    everyone = np.arange(len(kinship.ids))
    rows = np.concatenate([kinship.first, kinship.second, everyone])
    columns = np.concatenate([kinship.second, kinship.first, everyone])
    values = 2 * np.concatenate([kinship.coefficient, kinship.coefficient, kinship.own])
    return csr_array((values, (rows, columns)), shape=(len(everyone), len(everyone)))


def _with_small_families(kinship: Kinship, largest_family: int, log: Log) -> Kinship:
    family = kinship.families()
    sizes = np.bincount(family)
    too_large = sizes > largest_family
    if not too_large.any():
        return kinship

    in_large_family = too_large[family[kinship.first]]
    part = _parts(kinship.take_pairs(in_large_family), largest_family)
    cut = in_large_family & (part[kinship.first] != part[kinship.second])
    log.warn(
        f"Related pairs join {sizes[too_large].sum():,} people into "
        f"{counted(too_large.sum(), 'family', 'families')} of over {largest_family:,} (the largest "
        f"has {sizes.max():,}). To split them, the weakest links were cut: {cut.sum():,} of their "
        f"{in_large_family.sum():,} pairs, with a kinship of at most "
        f"{kinship.coefficient[cut].max():.3g}, are taken as unrelated."
    )
    return kinship.take_pairs(~cut)


def _parts(kinship: Kinship, largest: int) -> np.ndarray:
    """Labels each person's part. Links join parts from the strongest down, while there is room.

    Only links between parts are then cut, so a part's block is a principal submatrix of its
    family's, and is positive semi-definite if that is.
    """
    part = np.arange(len(kinship.ids))
    size = np.ones(len(part), np.int64)
    members: dict[int, list[int]] = {}  # of the parts with more than one

    def can_join(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (part[one] != part[other]) & (size[part[one]] + size[part[other]] <= largest)

    strongest_first = np.argsort(-kinship.coefficient, kind="stable")
    for start in range(0, len(strongest_first), _LINKS_AT_ONCE):
        links = strongest_first[start : start + _LINKS_AT_ONCE]
        # Most links of a dense family can be passed over together.
        links = links[can_join(kinship.first[links], kinship.second[links])]
        for one, other in zip(kinship.first[links], kinship.second[links], strict=True):
            if can_join(one, other):
                smaller, larger = sorted((part[one], part[other]), key=size.__getitem__)
                moved = members.pop(smaller, [smaller])
                members.setdefault(larger, [larger]).extend(moved)
                part[moved] = larger
                size[larger] += len(moved)
    return part


def _family_blocks(matrix: csr_array, family: np.ndarray) -> Iterator[_Blocks]:
    """The block of every family of two or more, with those of one size stacked."""
    size_of_person = np.bincount(family)[family]
    by_family = np.argsort(family, kind="stable")
    place_in_family = np.zeros(len(family), np.int64)
    for size in np.unique(size_of_person[size_of_person > 1]):
        all_members = by_family[size_of_person[by_family] == size].reshape(-1, size)
        place_in_family[all_members] = np.arange(size)
        step = max(_ENTRIES_AT_ONCE // size**2, 1)
        for start in range(0, len(all_members), step):
            members = all_members[start : start + step]
            rows = matrix[members.ravel()].tocoo()
            values = np.zeros((members.size, size))
            values[rows.row, place_in_family[rows.col]] = rows.data
            yield _Blocks(members, values.reshape(-1, size, size))


def _not_semi_definite(blocks: _Blocks) -> _Blocks:
    eigenvalues = np.linalg.eigvalsh(blocks.values)  # in ascending order
    invalid = eigenvalues[:, 0] < -_ROUNDING * eigenvalues[:, -1]
    return _Blocks(blocks.members[invalid], blocks.values[invalid])


def _mended(blocks: _Blocks) -> _Blocks:
    """With negative eigenvalues set to zero, and then scaled to the diagonal that they had."""
    eigenvalues, vectors = np.linalg.eigh(blocks.values)
    diagonal = np.einsum("fii->fi", blocks.values)
    # A = F F' is positive semi-definite whatever the lengths of the rows of F.
    factor = vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]
    factor *= np.sqrt(diagonal / (factor**2).sum(axis=2))[..., None]
    values = factor @ factor.mT
    values = (values + values.mT) / 2
    np.einsum("fii->fi", values)[:] = diagonal
    return _Blocks(blocks.members, values)


def _with_blocks(matrix: csr_array, replacements: list[_Blocks]) -> csr_array:
    entries = matrix.tocoo()
    replaced = np.concatenate([blocks.members.ravel() for blocks in replacements])
    kept = ~np.isin(entries.row, replaced)
    rows = [entries.row[kept]]
    columns = [entries.col[kept]]
    values = [entries.data[kept]]
    for members, block_values in replacements:
        rows.append(np.broadcast_to(members[:, :, None], block_values.shape).ravel())
        columns.append(np.broadcast_to(members[:, None, :], block_values.shape).ravel())
        values.append(block_values.ravel())
    places = (np.concatenate(rows), np.concatenate(columns))
    return coo_array((np.concatenate(values), places), shape=matrix.shape).tocsr()
