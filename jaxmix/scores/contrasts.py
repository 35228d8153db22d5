"""From a score vector and its information to the tests that a table shows.

Leading axes are tests side by side.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxmix.inference.observers import Recorded
from jaxmix.scores.moments import Means, Score, chi_square


def transformed(score: Score, matrix: np.ndarray) -> Score:
    """The score vector of the contrasts in the rows of ``matrix``: A U, with information A V A'."""
    transposed = matrix.swapaxes(-1, -2)
    return Score(
        (matrix @ score.score[..., None])[..., 0],
        matrix @ score.complete_info @ transposed,
        matrix @ score.observed_info @ transposed,
    )


def with_first(n: int) -> np.ndarray:
    """Contrasts [n, n - 1] that give ``n`` terms that add to zero from all but the first."""
    return np.vstack([-np.ones(n - 1), np.eye(n - 1)])


def singly(score: Score) -> Score:
    """A single test of each parameter, with the others at zero."""
    return Score(
        score.score,
        np.diagonal(score.complete_info, axis1=-2, axis2=-1),
        np.diagonal(score.observed_info, axis1=-2, axis2=-1),
    )


def adjusted(score: Score, n_nuisance: int) -> Score:
    """The score vector left when the last ``n_nuisance`` parameters are estimated.

    It is NaN where the data cannot estimate one of them.
    """
    u, complete, observed = score
    for _ in range(n_nuisance):
        _, complete = _eliminate_last(complete)
        slopes, observed = _eliminate_last(observed)
        u = u[..., :-1] - slopes * u[..., -1:]  # U_a - V_ab U_b / V_bb
    return Score(u, complete, observed)


def _eliminate_last(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With b the last parameter and a the others: V_ab / V_bb, and V_aa - V_ab V_ba / V_bb."""
    last = information[..., -1:, -1]
    slopes = information[..., :-1, -1] / np.where(last > 0, last, np.nan)
    return slopes, information[..., :-1, :-1] - slopes[..., None] * information[..., -1:, :-1]


def joint_columns(
    recorded: Recorded,
    test: Callable[[Means], Score],
    free: np.ndarray,
) -> pd.DataFrame:
    """The chi-square test of the parameters that ``free`` marks, a row for each score vector."""
    from scipy import stats  # only here, since it is slow to import

    both_free = free[..., None] & free[..., None, :]
    identity = np.eye(free.shape[-1])

    def statistic(means: Means) -> np.ndarray:
        # A parameter with no score and unit information adds nothing, and keeps the shapes alike.
        u, complete, observed = test(means)
        masked = Score(
            np.where(free, u, 0),
            np.where(both_free, complete, identity),
            np.where(both_free, observed, identity),
        )
        return chi_square(masked)

    chi2, error = recorded.jackknife(statistic)
    df = np.broadcast_to(free.sum(-1), chi2.shape).ravel()
    chi2 = np.where(df > 0, chi2.ravel(), np.nan)
    p = stats.chi2.sf(chi2, df)
    return pd.DataFrame({"chi2": chi2, "df": df, "chi2_p": p, "chi2_mcse": error.ravel()})


def repeated(table: pd.DataFrame, times: int) -> pd.DataFrame:
    """Each row so many times running, with a fresh index."""
    return table.loc[table.index.repeat(times)].reset_index(drop=True)
