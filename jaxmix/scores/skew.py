"""The far tail of the z of a group of people, such as the cases, where an ancestry is rare.

Two things make an excess of a rare ancestry look more significant than it is. The score is skewed;
and where the markers say little, the observed information falls as the score rises. Both are set
by ``skew``, the third cumulant of the complete data's score over its second.
"""

import numpy as np
from scipy import special

from jaxmix.scores.moments import Score, two_sided_p

_LEAST_EXCESS = 1e-4  # here a Poisson's tail is the normal's; nearer 0 it loses precision


def skew_of(
    shares: np.ndarray,
    weights: np.ndarray,
    haploid: np.ndarray | bool = False,
) -> np.ndarray:
    """Each population's skew, from people's ``shares`` [people, K] and ``weights`` in the score."""
    # A gamete adds weight * h * ([it has the ancestry] - theta) to the score, and a person has
    # 1 / h gametes. The indicator's cumulants are theta (1 - theta), and that times 1 - 2 theta.
    h = np.where(haploid, 1, 0.5)
    variance = shares * (1 - shares)
    second_cumulant = (weights**2 * h) @ variance
    third_cumulant = (weights**3 * h**2) @ (variance * (1 - 2 * shares))
    return third_cumulant / (second_cumulant + 1e-300)


def information_at_null(score: Score, skew: np.ndarray) -> np.ndarray:
    """The information had the score been 0, where the score lowered it; elsewhere, as observed."""
    u, complete, observed = score
    with np.errstate(all="ignore"):
        # Solve observed = V0 - skew U (1 - V0 / complete) for V0.
        pull = np.maximum(skew * u, 0)
        return (observed + pull) / (1 + pull / complete)


def guarded_p(score: Score, skew: np.ndarray) -> np.ndarray:
    """The normal two-sided p, unless the heavy tail alone is more than that.

    So a test of little skew is left as it is, and one of much skew spends its whole level on its
    heavy side.
    """
    u = score.score
    information = information_at_null(score, skew)
    with np.errstate(all="ignore"):
        # The heavy tail is that of a Poisson count with the mean m and the value m (1 + excess).
        # Its z^2 = m excess^2 is U^2 / V0, and its deviance is 2 m times ``divergence``.
        excess = np.maximum(skew * u / score.complete_info, _LEAST_EXCESS)
        divergence = (1 + excess) * np.log1p(excess) - excess
        deviance = u**2 / information * 2 * divergence / excess**2
        return np.maximum(two_sided_p(score.z), special.ndtr(-np.sqrt(deviance)))
