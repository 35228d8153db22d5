"""From a score vector and its information to the tests that a table shows. Leading axes are tests side by side."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from jaxmix.inference.observers import Recorded
from jaxmix.scores.moments import Means, Score, chi_square


def transformed(score: Score, matrix: np.ndarray) -> Score:
    """For the contrasts in the rows of ``matrix``."""
    complete, observed = (matrix @ information @ matrix.swapaxes(-1, -2) for information in score[1:])
    return Score((matrix @ score.score[..., None])[..., 0], complete, observed)


def with_first(n: int) -> np.ndarray:
    """Contrasts that give back all ``n`` of a set of terms that add to a constant, from all but the first."""
    return np.vstack([-np.ones(n - 1), np.eye(n - 1)])


def singly(score: Score) -> Score:
    """Each parameter alone, with the others at zero."""
    return Score(score.score, *(np.diagonal(information, axis1=-2, axis2=-1) for information in score[1:]))


def adjusted(score: Score, nuisance: int) -> Score:
    """With the last ``nuisance`` parameters estimated; NaN where the data cannot estimate one of them."""
    u, complete, observed = score
    for _ in range(nuisance):
        slopes = [
            v[..., :-1, -1] / np.where(v[..., -1:, -1] > 0, v[..., -1:, -1], np.nan) for v in (complete, observed)
        ]
        u = u[..., :-1] - slopes[1] * u[..., -1:]
        complete, observed = (
            v[..., :-1, :-1] - slope[..., None] * v[..., -1:, :-1]
            for v, slope in zip((complete, observed), slopes, strict=True)
        )
    return Score(u, complete, observed)


def joint_columns(recorded: Recorded, test: Callable[[Means], Score], free: np.ndarray) -> pd.DataFrame:
    """The chi-square test of the parameters that ``free`` marks, a row for each score vector."""
    both, unit = free[..., None] & free[..., None, :], np.eye(free.shape[-1])

    def statistic(means: Means) -> np.ndarray:
        u, complete, observed = test(means)
        return chi_square(Score(np.where(free, u, 0), np.where(both, complete, unit), np.where(both, observed, unit)))

    chi2, error = recorded.jackknife(statistic)
    df = np.broadcast_to(free.sum(-1), chi2.shape).ravel()
    chi2 = np.where(df > 0, chi2.ravel(), np.nan)
    return pd.DataFrame({"chi2": chi2, "df": df, "chi2_p": stats.chi2.sf(chi2, df), "chi2_mcse": error.ravel()})


def repeated(table: pd.DataFrame, times: int) -> pd.DataFrame:
    return table.loc[table.index.repeat(times)].reset_index(drop=True)
