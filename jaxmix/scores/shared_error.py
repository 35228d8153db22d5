"""Allowing, in the tests of a dense study, for an error in ancestry that everybody shares.

An error b in everybody's share at a window adds W b to the score of a group whose weights add up to
W. So the score U has the variance V + B, where B = W^2 Var[b], and still has the mean V lambda. The
score and information of that model are

    V (V + B)^-1 U    and    V (V + B)^-1 V.

Another part of the error is the same at every window. The model estimates admixture from how many
tracts each ancestry has, so if one's short tracts are missed or made up, its mean copies and its
admixture disagree everywhere. The genome's mean score is therefore taken from each score. That
loses next to nothing, since the estimate of admixture has already used it.

A comparison of cases with controls has W = 0, and so has a regression. Neither needs any of this.
"""

import numpy as np
import pandas as pd

from jaxmix.data.dense import SharedError
from jaxmix.scores.moments import Score


def allowing_for(
    error: SharedError, score: Score, positions: pd.DataFrame, total_weight: float
) -> Score:
    """A group's score vectors at ``positions``, with both parts of the error allowed for."""
    u = score.score.copy()
    on_x = (positions["chrom"] == "X").to_numpy()
    for rows in (on_x, ~on_x):  # the X has shares of its own
        if rows.any():
            u[rows] -= u[rows].mean(axis=0)

    # A point of a grid takes the window before it. The first population is left out of a score.
    window = np.cumsum(positions["n_markers"].to_numpy()) - 1
    bias_variance = total_weight**2 * error.covariance[window, 1:, 1:]
    return with_shared_error(score._replace(score=u), bias_variance)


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
