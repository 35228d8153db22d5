"""The far tail of a z whose ancestry is rare.

Two things make an excess of a rare ancestry look more significant than it is. The score is skewed; and where the
markers say little, the observed information falls as the score rises. Both are set by ``skew``, the third cumulant of
the complete data's score over its second.
"""

import numpy as np
from scipy import special

from jaxmix.scores.moments import Score


def skew_of(shares: np.ndarray, weights: np.ndarray, haploid: np.ndarray | bool = False) -> np.ndarray:
    """For each population, given people's ``shares`` [people, K] and their ``weights`` in the score."""
    part = np.where(haploid, 1, 0.5)  # of one gamete in x
    variance = shares * (1 - shares)
    return (weights**3 * part**2) @ (variance * (1 - 2 * shares)) / ((weights**2 * part) @ variance + 1e-300)


def information_at_null(score: Score, skew: np.ndarray) -> np.ndarray:
    """The information had the score been 0, where the score has lowered it; elsewhere, that observed."""
    u, complete, observed = score
    with np.errstate(all="ignore"):
        pull = np.maximum(skew * u, 0)
        return (observed + pull) / (1 + pull / complete)


def guarded_p(score: Score, skew: np.ndarray) -> np.ndarray:
    """The normal two-sided p, unless the heavy tail alone is more than that.

    So a test of little skew is left as it is, and one of much skew spends its whole level on its heavy side.
    """
    u, expected = score.score, information_at_null(score, skew)
    with np.errstate(all="ignore"):
        excess = np.maximum(skew * u / score.complete_info, 1e-4)
        deviance = u**2 / expected * 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2  # as of a Poisson count
        return np.maximum(2 * special.ndtr(-np.abs(score.z)), special.ndtr(-np.sqrt(deviance)))
