"""Score tests from the derivatives of a tilted likelihood, averaged over the posterior under the null.

With g and H the gradient and minus the Hessian by the tested parameter, the score is U = E[g] and the observed
information is V = E[H] - Var[g]. The variance of g is what estimating every other parameter costs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxmix.inference.observers import Recorded

MAX_Z_ERROR = 0.05
LITTLE_INFORMATION = 0.1  # below this fraction of the complete information, a z need not converge

Means = Mapping[str, np.ndarray]


class Score(NamedTuple):
    score: np.ndarray
    complete_info: np.ndarray
    observed_info: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return self.score / np.sqrt(self.observed_info)


def score_sums(gradient: Array, curvature: Array, complete: Array) -> dict[str, Array]:
    """What to sum over draws for a gradient [..., D], minus the Hessian [..., D, D] and the complete information."""
    gradient = gradient.astype(float)
    return {"score": gradient, "rest": curvature - gradient[..., None] * gradient[..., None, :], "complete": complete}


def vector_score(means: Means) -> Score:
    """From the means of ``score_sums``."""
    score = means["score"]
    return Score(score, means["complete"], means["rest"] + score[..., None] * score[..., None, :])


def along(score: Score, contrasts: np.ndarray) -> Score:
    """One test for each row of ``contrasts``, on a new last axis."""
    complete, observed = (((matrix @ contrasts.T) * contrasts.T).sum(-2) for matrix in score[1:])
    return Score(score.score @ contrasts.T, complete, observed)


def z_columns(recorded: Recorded, test: Callable[[Means], Score]) -> pd.DataFrame:
    """The columns that score tests share, a row for each entry of what ``test`` returns."""
    z, error = (x.ravel() for x in recorded.jackknife(lambda means: test(means).z))
    score, complete, observed = (x.ravel() for x in test({name: recorded.mean(name) for name in recorded.sums}))
    with np.errstate(all="ignore"):
        fraction = observed / complete
    trusted = (fraction >= LITTLE_INFORMATION) | ((error <= MAX_Z_ERROR) & (fraction > 1e-4))
    z = np.where(trusted, z, np.nan)
    columns = {"score": score, "complete_info": complete, "observed_info": observed, "info_fraction": fraction}
    return pd.DataFrame(columns | {"z": z, "p": 2 * special.ndtr(-np.abs(z)), "z_mcse": error})


def chi_square(score: Score) -> np.ndarray:
    """U' V^-1 U; NaN where some direction has too little information for V to be inverted safely."""
    size = score.score.shape[-1]
    sound = np.isfinite(score.observed_info).all((-2, -1))
    margin = np.where(sound[..., None, None], score.observed_info - 0.02 * score.complete_info, 0)
    sound &= np.linalg.eigvalsh(margin)[..., 0] > 0
    information = np.where(sound[..., None, None], score.observed_info, np.eye(size))
    return np.where(sound, (np.linalg.solve(information, score.score[..., None])[..., 0] * score.score).sum(-1), np.nan)


def exclusion_bounds(score: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effects at which the quadratic log-likelihood is a LOD of 2 below that of no effect."""
    with np.errstate(all="ignore"):
        information = np.where(information > 0, information, np.nan)
        half = np.sqrt(score**2 + 4 * np.log(10) * information)
        return (score - half) / information, (score + half) / information
