"""Score tests from the derivatives of a tilted likelihood, averaged over the null posterior.

At one draw, let g be the gradient of the log-likelihood by the tested parameter, and H minus its
Hessian. Over the draws (Louis's identity),

    the score is                  U = E[g],
    the observed information is   V = E[H] - Var[g].

Var[g] is what estimating every other parameter costs. The complete information is what V would be
if nothing were unknown. Under the null, z = U / sqrt(V) is standard normal.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxmix.inference.observers import Recorded

MAX_Z_ERROR = 0.05  # the Monte Carlo error of a z that has converged

# Fractions of the complete information.
LITTLE_INFORMATION = 0.1  # below this a z need not converge, and is shown only if it has
_NO_INFORMATION = 1e-4  # below this a z is never shown
_INVERTIBLE_INFORMATION = 0.02  # a chi-square needs this much in every direction

Means = Mapping[str, np.ndarray]  # an observer's statistics by name, averaged over draws


class Score(NamedTuple):
    """Single tests, all of one shape; or vectors [..., D] with their matrices [..., D, D]."""

    score: np.ndarray
    complete_info: np.ndarray
    observed_info: np.ndarray

    @property
    def z(self) -> np.ndarray:
        """Of single tests."""
        return self.score / np.sqrt(self.observed_info)


def two_sided_p(z: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def score_sums(gradient: Array, curvature: Array, complete: Array) -> dict[str, Array]:
    """What to sum over draws, from one draw's g [..., D], H [..., D, D] and complete information.

    Since V = E[H - g g'] + U U', one sum serves for both H and g g'. It is named ``rest``.
    """
    gradient = gradient.astype(float)
    rest = curvature - gradient[..., None] * gradient[..., None, :]
    return {"score": gradient, "rest": rest, "complete": complete}


def vector_score(means: Means) -> Score:
    """The score vector and its information, from the means of ``score_sums``."""
    score = means["score"]
    observed = means["rest"] + score[..., None] * score[..., None, :]
    return Score(score, means["complete"], observed)


def along(score: Score, contrasts: np.ndarray) -> Score:
    """One test for each row c of ``contrasts``, on the last axis: c'U, with information c'Vc."""

    def quadratic_forms(information: np.ndarray) -> np.ndarray:
        return ((information @ contrasts.T) * contrasts.T).sum(-2)

    complete = quadratic_forms(score.complete_info)
    observed = quadratic_forms(score.observed_info)
    return Score(score.score @ contrasts.T, complete, observed)


def z_columns(recorded: Recorded, test: Callable[[Means], Score]) -> pd.DataFrame:
    """The columns that score tests share, with a row for each single test that ``test`` returns."""
    z, z_error = (x.ravel() for x in recorded.jackknife(lambda means: test(means).z))
    means = {name: recorded.mean(name) for name in recorded.sums}
    score, complete, observed = (x.ravel() for x in test(means))
    with np.errstate(all="ignore"):
        fraction = observed / complete

    # Where little information is left, V is a small difference of two large and noisy terms.
    precise = (z_error <= MAX_Z_ERROR) & (fraction > _NO_INFORMATION)
    z = np.where((fraction >= LITTLE_INFORMATION) | precise, z, np.nan)
    return pd.DataFrame(
        {
            "score": score,
            "complete_info": complete,
            "observed_info": observed,
            "info_fraction": fraction,
            "z": z,
            "p": two_sided_p(z),
            "z_mcse": z_error,
        }
    )


def chi_square(score: Score) -> np.ndarray:
    """U' V^-1 U; NaN where some direction has too little information to invert V safely."""
    u, complete, observed = score

    # V is sound if V - 0.02 * complete is positive definite.
    sound = np.isfinite(observed).all((-2, -1))
    margin = np.where(sound[..., None, None], observed - _INVERTIBLE_INFORMATION * complete, 0)
    sound &= np.linalg.eigvalsh(margin)[..., 0] > 0

    invertible = np.where(sound[..., None, None], observed, np.eye(u.shape[-1]))
    estimate = np.linalg.solve(invertible, u[..., None])[..., 0]
    return np.where(sound, (estimate * u).sum(-1), np.nan)


def exclusion_bounds(score: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effects at which the quadratic log-likelihood is a LOD of 2 below that of no effect."""
    # The roots of b U - b^2 V / 2 = -2 log(10).
    with np.errstate(all="ignore"):
        information = np.where(information > 0, information, np.nan)
        root = np.sqrt(score**2 + 4 * np.log(10) * information)
        return (score - root) / information, (score + root) / information
