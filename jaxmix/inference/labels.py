"""With unknown frequencies the populations' labels are arbitrary. Each draw is relabelled to match one pivot."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import linear_sum_assignment

from jaxmix.inference.devices import compiled
from jaxmix.models.values import Values


def pivot_of(values: Values) -> np.ndarray:
    """A draw's frequencies, with the commonest population first."""
    return np.exp(np.asarray(values.log_freqs))[:, np.argsort(-np.asarray(values.alpha), kind="stable")]


def aligned(values: Values, pivot: np.ndarray) -> Values:
    """The labelling whose frequencies are nearest to the pivot's, in squared distance."""
    _, order = linear_sum_assignment(pivot.T @ np.exp(np.asarray(values.log_freqs)), maximize=True)
    return values if (order == np.arange(len(order))).all() else relabel(values, order)


@compiled
def relabel(values: Values, order: Array) -> Values:
    """Effects are against the first population, so they change when it does. Their centre is symmetric."""
    new = values._replace(
        alpha=values.alpha[order], log_admixture=values.log_admixture[..., order], log_freqs=values.log_freqs[:, order]
    )
    if values.x_log_odds is not None:
        new = new._replace(x_log_odds=values.x_log_odds[order] - values.x_log_odds[order[0]])
    if values.beta is not None:
        first = values.beta.shape[1] - len(order) + 1
        effects = jnp.pad(values.beta[:, first:], ((0, 0), (1, 0)))[:, order]
        new = new._replace(beta=values.beta.at[:, first:].set(effects[:, 1:] - effects[:, :1]))
    return new
