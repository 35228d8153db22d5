"""How large an error in inferred ancestry everybody shares at a window.

A haplotype that is common in the ancestors and absent from their panel misleads in everybody who
carries it. Calibration removes part of that bias, and what is left must be in the variance of the
affected-only test. It shows in the steps that people's shares take between two windows: true
ancestry steps independently in different people, so any covariance between them is of the bias.
For windows so far apart that their biases are independent, it is twice the bias's variance.
"""

import numpy as np

from jaxmix.copying.summary import Summary
from jaxmix.data.dense import SharedError

_TINY = 1e-12


def shared_error(summary: Summary) -> SharedError:
    n_people = len(summary.loss)
    n_steps = np.maximum(summary.n_steps, 1)[:, None, None]
    shared_near, shared_far = summary.shared_steps / (n_steps * max(n_people * (n_people - 1), 1))
    own_near, _ = summary.own_steps / (n_steps * n_people)

    # The estimate is unbiased, and so may fall below 0 in some direction.
    variances, directions = np.linalg.eigh(shared_far / 2)
    covariance = (directions * np.maximum(variances, 0)) @ directions.T

    # There is more room for a bias where ancestry is less certain.
    uncertainty = summary.uncertainty.sum(axis=1) + _TINY
    by_window = covariance * (uncertainty / uncertainty.mean())[:, None, None]

    own_variance = summary.spread.mean(axis=0).sum() / n_people
    return SharedError(
        by_window,
        relative_variance=float(np.trace(covariance) / (own_variance + _TINY)),
        relative_steps=float(max(np.trace(shared_near), 0) / (np.trace(own_near) + _TINY)),
    )
