"""With unknown frequencies the populations' labels are arbitrary.

Each draw is therefore relabelled to match one pivot.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import linear_sum_assignment

from jaxmix.inference.devices import compiled
from jaxmix.models.values import Values


def pivot_of(values: Values, n_states: int) -> np.ndarray:
    """A draw's frequencies, less any padding, with the commonest population first."""
    commonest_first = np.argsort(-np.asarray(values.alpha), kind="stable")
    return np.exp(np.asarray(values.log_freqs))[:n_states, commonest_first]


def aligned(values: Values, pivot: np.ndarray) -> Values:
    """The labelling whose frequencies are nearest to the pivot's, in squared distance."""
    # A permutation leaves the norms alone, so the nearest has the largest inner product.
    inner_products = pivot.T @ np.exp(np.asarray(values.log_freqs)[: len(pivot)])
    _, order = linear_sum_assignment(inner_products, maximize=True)
    if (order == np.arange(len(order))).all():
        return values
    return relabel(values, order)


@compiled
def relabel(values: Values, order: Array) -> Values:
    """The same draw, in which population k is the one that was ``order[k]``.

    Effects are against the first population, so they change when it does. The intercept does not,
    since admixture is centred on equal shares.
    """
    new = values._replace(
        alpha=values.alpha[order],
        log_admixture=values.log_admixture[..., order],
        log_freqs=values.log_freqs[:, order],
    )
    if values.x_log_odds is not None:
        new = new._replace(x_log_odds=values.x_log_odds[order] - values.x_log_odds[order[0]])
    if values.beta is not None:
        first_effect = values.beta.shape[1] - len(order) + 1  # the admixture terms come last
        effects = jnp.pad(values.beta[:, first_effect:], ((0, 0), (1, 0)))[:, order]
        against_first = effects[:, 1:] - effects[:, :1]
        new = new._replace(beta=values.beta.at[:, first_effect:].set(against_first))
    return new
