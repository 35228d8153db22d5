"""The scores of a batch of traits at a tile of loci, and their information, as matrix products.

The log likelihood of a trait has the gradient x'P y in the effect of a term x, and the curvature
x'P x, where P = A - H H' (see ``null_model``). A is block diagonal, so

    x'P x = sum_i A_ii x_i^2 + 2 sum_(i<j) A_ij x_i x_j - |H'x|^2,

where the pairs are those within a block. The products of x are the same for every trait.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmix.association.null_model import NullModel
from jaxmix.association.random_effects import Blocks

_FAR_SMALLER = 8


class Weights(NamedTuple):
    """The null models of a batch of traits, in single precision."""

    linear: Array  # [traits, 1 + columns of H, people]: P y, and then H'
    own: Array  # [traits, people]: A_ii
    shared: Array  # [traits, pairs]: A_ij
    first: Array  # [pairs]: i
    second: Array  # [pairs]: j

    @classmethod
    def empty(cls, n_traits: int, n_columns: int, blocks: Blocks) -> Weights:
        """In NumPy, for ``fill``. A trait that is left empty has no information anywhere."""
        fields: Sequence[np.ndarray] = (
            np.zeros((n_traits, 1 + n_columns, blocks.n_people), np.float32),
            np.zeros((n_traits, blocks.n_people), np.float32),
            np.zeros((n_traits, len(blocks.pairs)), np.float32),
            blocks.rows[blocks.pairs].astype(np.int32),
            blocks.columns[blocks.pairs].astype(np.int32),
        )
        return cls(*fields)  # type: ignore[arg-type]

    def fill(self, trait: int, model: NullModel, blocks: Blocks) -> None:
        self.linear[trait, 0] = model.residuals
        self.linear[trait, 1:] = model.explained.T
        self.own[trait] = model.precision[blocks.diagonal]
        self.shared[trait] = model.precision[blocks.pairs]


class Products(NamedTuple):
    """D is the number of free ancestries."""

    score: Array  # [traits, loci, D]
    information: Array  # [traits, loci, D, D]
    gross: Array  # [traits, loci, D, D]: x'A x, from which the covariates' part was taken


def over_people(left: Array, right: Array) -> Array:
    """Sums of products over the last axes, [left's other axes, right's other axes]."""
    # On a CPU the second factor is copied, which for one trait would take most of the time.
    if _FAR_SMALLER * left.size < right.size:
        n_own = right.ndim - 1
        swapped = over_people(right, left)
        return jnp.moveaxis(swapped, range(n_own), range(swapped.ndim - n_own, swapped.ndim))
    # The highest precision, since a GPU would otherwise round the factors to 10 bits.
    return jnp.tensordot(left, right, axes=(-1, -1), precision=lax.Precision.HIGHEST)


def products(copies: Array, weights: Weights) -> Products:
    """``copies`` is [loci, D, people]."""
    n_free = copies.shape[1]
    linear = over_people(weights.linear, copies)  # [traits, 1 + columns, loci, D]
    score = linear[:, 0]
    with_h = linear[:, 1:]
    explained = (with_h[..., :, None] * with_h[..., None, :]).sum(axis=1)

    # The matrices are symmetric, so only the pairs of ancestries a <= b are worked out.
    a, b = np.triu_indices(n_free)
    upper = over_people(
        weights.own,
        jnp.stack([copies[:, i] * copies[:, j] for i, j in zip(a, b, strict=True)], axis=1),
    )
    if weights.shared.shape[1]:
        first = copies[..., weights.first]
        second = copies[..., weights.second]
        upper += over_people(
            weights.shared, first[:, a] * second[:, b] + first[:, b] * second[:, a]
        )
    place = np.zeros((n_free, n_free), int)
    place[a, b] = place[b, a] = np.arange(len(a))
    gross = upper[..., place]
    return Products(score, gross - explained, gross)
