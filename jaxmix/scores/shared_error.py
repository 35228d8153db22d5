"""Allowing, in the tests of a dense study, for an error in ancestry that everybody shares.

An error b in everybody's share at a window adds W b to the score of a group whose weights add up to
W. So the score U has the variance V + B, where B = W^2 Var[b], and still has the mean V lambda. The
score and information of that model are

    V (V + B)^-1 U    and    V (V + B)^-1 V.

A comparison of cases with controls has W = 0, and so has a regression.
"""

import numpy as np
import pandas as pd

from jaxmix.data.dense import SharedError
from jaxmix.scores.moments import Score


def variance_at(positions: pd.DataFrame, error: SharedError) -> np.ndarray:
    """Var[b] of all populations but the first. A point of a grid takes the window's before it."""
    window = np.cumsum(positions["n_markers"].to_numpy()) - 1
    return error.covariance[window, 1:, 1:]


def with_shared_error(score: Score, bias_variance: np.ndarray) -> Score:
    """``bias_variance`` is B, which has the shape of the information."""
    u, complete, observed = score
    variance = np.nan_to_num(observed + bias_variance)  # a NaN still reaches the result
    weight = observed @ np.linalg.pinv(variance, hermitian=True)
    return Score((weight @ u[..., None])[..., 0], complete, weight @ observed)


def roughness(error: SharedError, weights: np.ndarray) -> float:
    """How many times as often the scan's z crosses a level, as the bias changes faster than ancestry.

    The ratio of the two variances, of z and of its steps, grows by the effective number of people.
    """
    n_people = weights.sum() ** 2 / max(np.square(weights).sum(), 1e-300)
    in_steps = 1 + n_people * error.relative_steps
    in_variance = 1 + n_people * error.relative_variance
    return max(float(in_steps / in_variance), 1.0)
