"""The permutation test that the blocks are independent, which is to say that there is one source."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmix.io.forks import refuse_forked_jax
from jaxmix.methods.admixture_ld.batches import Progress, in_batches
from jaxmix.methods.admixture_ld.canonical import Whitened
from jaxmix.methods.admixture_ld.sequential import kurtosis_scale

_TIE = 1e-9  # binary data tie often, and rounding must not break the ties
_DEFAULT_WORK = 2e11  # permutations x units x markers^2


class PermutationTest(NamedTuple):
    statistic: float
    null: np.ndarray  # the statistic in each permuted sample
    p: float


def default_permutations(n_units: int, n_markers: int) -> int:
    """The paper's 9,999, or 999 or 199 where that many would take minutes."""
    for count in (9999, 999):
        if count * n_units * n_markers**2 <= _DEFAULT_WORK:
            return count
    return 199


def permutation_test(
    data: Whitened,
    count: int,
    rng: np.random.Generator,
    *,
    scaled: bool = False,
    progress: Progress | None = None,
) -> PermutationTest:
    """Permute the units of every block but the largest, each block by itself.

    ``scaled`` divides each statistic by its kurtosis scale. Imputed data need that: a person with
    few calls lies near the mean in all blocks at once, a dependence that permuting destroys but
    that is no admixture.
    """
    n = len(data.scores)
    n_moved_blocks = len(data.sizes) - 1
    stays = data.block == data.sizes.argmax()
    _, moved_block = np.unique(data.block[~stays], return_inverse=True)
    refuse_forked_jax()
    with jax.enable_x64():
        fixed = jax.device_put(data.scores[:, stays])
        moved = jax.device_put(data.scores[:, ~stays].T)
        block = jax.device_put(moved_block.astype(np.int32))

    def run(size: int) -> Array:
        orders = rng.permuted(np.broadcast_to(np.arange(n), (size, n_moved_blocks, n)), axis=2)
        return _statistics(orders.astype(np.int32), fixed, moved, block, scaled)

    observed = -n * np.linalg.slogdet(data.correlation).logabsdet
    if scaled:
        observed /= kurtosis_scale(data, data.no_loadings)
    null = in_batches(run, count, n * len(moved_block), progress)
    as_extreme = np.count_nonzero(null >= observed - _TIE * (n + observed))
    return PermutationTest(float(observed), null, p=(1 + as_extreme) / (count + 1))


@partial(jax.jit, static_argnames="scaled")
def _statistics(
    orders: Int[Array, "batch moved_blocks units"],
    fixed: Float[Array, "units fixed"],
    moved: Float[Array, "moved units"],
    block: Int[Array, " moved"],
    scaled: bool,
) -> Float[Array, " batch"]:
    """T0 = -n log|R| (equation 30), for each set of orders."""
    n_moved, n = moved.shape
    n_blocks = orders.shape[1]
    # One block keeps its own correlation, the identity, however it is permuted.
    shuffled = (
        moved[:, orders[:, 0]].swapaxes(0, 1)
        if n_blocks == 1
        else _shuffle(moved, orders[:, block])
    )
    cross = shuffled @ fixed / n
    among_moved = jnp.eye(n_moved) if n_blocks == 1 else shuffled @ shuffled.mT / n

    # The fixed block's correlation is the identity, so |R| is that of its Schur complement.
    root = jnp.linalg.cholesky(among_moved - cross @ cross.mT)
    statistic = -2 * n * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum(axis=1)

    if scaled:
        # At rank 0 the scale is the mean, over units, of the products of the squared lengths of
        # different blocks, over what independent blocks would give: the products of their sizes.
        lengths = _shuffle(jax.ops.segment_sum(moved**2, block, n_blocks), orders)
        total = lengths.sum(axis=1)
        products = (total**2 - (lengths**2).sum(axis=1) + 2 * total * (fixed**2).sum(axis=1)).mean(
            axis=1
        )
        expected = (
            n_moved**2
            - (jnp.bincount(block, length=n_blocks) ** 2).sum()
            + 2 * n_moved * fixed.shape[1]
        )
        statistic *= expected / products
    return jnp.where(jnp.isnan(statistic), jnp.inf, statistic)  # a singular R is a correlation of 1


def _shuffle(rows: Float[Array, "rows units"], orders: Int[Array, "batch rows units"]) -> Array:
    """Each row in its own order. The indices are known to be sound, so XLA is spared checking them."""
    row_numbers = jnp.arange(len(rows))[:, None]
    return rows.at[row_numbers, orders].get(mode="promise_in_bounds", wrap_negative_indices=False)
