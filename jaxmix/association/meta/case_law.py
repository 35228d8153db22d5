"""The law of the sum of several cohorts' scores for a binary outcome, however few the cases are.

A cohort's score counts the gametes of its cases that have the ancestry. It is taken to be

    U = step * (count - its mean),

where the count is over m gametes, each of which has the ancestry with the chance theta of one of the
cohort's groups of admixture. The step gives U its stated variance. The cumulant function is

    K(b) = m mean over the groups of (log(1 - theta + theta exp(step b)) - theta step b),

and those of the cohorts add. The sum gives the tails of the summed score by the saddlepoint, and
b U - K(b) is the log-likelihood of the log odds ratio b.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

LEAST_Z = 2.0  # below it the normal p is kept, as in a scan

_LEAST_SHARE = 1e-4
_LEAST_IMBALANCE = 1e-2  # of cases and controls; with none the law is the normal, and m infinite
_EDGE = 0.05  # in gametes: how near to the end of its range a score is taken to come
_MOST_STEPS = 100
_TOLERANCE = 1e-10  # of the square of Newton's step, in standard errors
_LONGEST_STEP = 2.0  # of a gamete's log odds
_GREATEST_EFFECT = 1000.0
_BISECTIONS = 28
_N_TABULATED = 100  # scores, at which the tail is found so that it can be inverted
_TINY = 1e-300
_CHI2_95 = float(special.chdtri(1, 0.05))


@dataclass(frozen=True)
class CaseLaw:
    """That of some tests of one ancestry. A cohort with no information at a test adds nothing.

    Attributes:
        gametes: m, [cohorts, 1].
        shares: theta, [cohorts, groups, 1].
        step: [cohorts, tests]. It is negative where the controls are the fewer, and so are counted.
    """

    gametes: np.ndarray
    shares: np.ndarray
    step: np.ndarray

    @classmethod
    def of(
        cls, people: np.ndarray, cases: np.ndarray, shares: np.ndarray, information: np.ndarray
    ) -> CaseLaw:
        """``shares`` is [cohorts, groups], and ``information`` [cohorts, tests]."""
        prevalence = (cases / people)[:, None]
        imbalance = 1 - 2 * prevalence
        # The cases' gametes are drawn without replacement. So many drawn with it have their skew.
        gametes = 2 * cases[:, None] * (1 - prevalence)
        gametes /= np.maximum(np.abs(imbalance), _LEAST_IMBALANCE) ** 2
        shares = np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)[:, :, None]
        count_variance = gametes * (shares * (1 - shares)).mean(axis=1)
        return cls(gametes, shares, np.copysign(np.sqrt(information / count_variance), imbalance))

    def at(self, tests: np.ndarray) -> CaseLaw:
        return replace(self, step=self.step[:, tests])

    def only(self, is_counted: np.ndarray) -> CaseLaw:
        """With the cohorts that ``is_counted`` [cohorts, tests] marks at each test."""
        return replace(self, step=self.step * is_counted)

    def of_cohort(self, cohort: int) -> CaseLaw:
        return CaseLaw(self.gametes[[cohort]], self.shares[[cohort]], self.step[[cohort]])

    def cumulant(self, effect: np.ndarray) -> np.ndarray:
        """Each cohort's K at each test's ``effect``, [cohorts, tests]."""
        tilt = (self.step * effect)[:, None]
        logs = np.logaddexp(np.log1p(-self.shares), np.log(self.shares) + tilt)
        return self.gametes * (logs - self.shares * tilt).mean(axis=1)

    def moments(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K' and K'': the mean and variance that each cohort's score has with that effect."""
        chance = self._chance(effect)
        mean = self.gametes * self.step * (chance - self.shares).mean(axis=1)
        variance = self.gametes * self.step**2 * (chance * (1 - chance)).mean(axis=1)
        return mean, variance

    def possible(self, scores: np.ndarray) -> np.ndarray:
        """The cohorts' ``scores``, with any that the law cannot give moved just inside its range."""
        return np.clip(scores, *self._range)

    def deviance(self, score: np.ndarray) -> np.ndarray:
        """Twice the greatest log-likelihood, for a summed ``score`` that is possible."""
        return self._deviance(score, self._saddlepoint(score))

    def normal_size(self, score: np.ndarray) -> np.ndarray:
        """The |z| whose normal p is the chance of a summed score so far from 0, either way."""
        lowest, highest = (ends.sum(axis=0) for ends in self._range)
        distance = np.minimum(np.abs(score), np.maximum(-lowest, highest))
        above = np.where(
            distance <= highest, self._log_tail(np.minimum(distance, highest)), -np.inf
        )
        below = np.where(
            -distance >= lowest, self._log_tail(np.maximum(-distance, lowest)), -np.inf
        )
        log_p = np.minimum(np.logaddexp(above, below), 0)
        return -special.ndtri_exp(log_p - np.log(2))

    def size_that_gives(self, normal_size: np.ndarray) -> np.ndarray:
        """The inverse of ``normal_size``, for a law of one test."""
        farthest = np.abs(self._range).sum(axis=1).max()
        sd = np.sqrt(self.moments(np.zeros(1))[1].sum())
        scores = np.geomspace(min(sd, farthest) / 4, farthest, _N_TABULATED)
        sizes = self.at(np.zeros(_N_TABULATED, int)).normal_size(scores)
        return np.interp(normal_size, np.maximum.accumulate(sizes), scores)

    def firth_effect(self, score: np.ndarray) -> np.ndarray:
        """The top of the likelihood with Firth's penalty, which is log(K'') / 2."""

        def is_below(effect: np.ndarray) -> np.ndarray:
            mean, variance = (moment.sum(axis=0) for moment in self.moments(effect))
            chance = self._chance(effect)
            skews = (chance * (1 - chance) * (1 - 2 * chance)).mean(axis=1)
            third = (self.gametes * self.step**3 * skews).sum(axis=0)
            return score - mean + third / (2 * variance + _TINY) > 0

        widest = np.full(len(score), _GREATEST_EFFECT)
        return _bisected(is_below, -widest, widest)

    def firth_interval(self, score: np.ndarray, effect: np.ndarray) -> list[np.ndarray]:
        """The ends of the 95% profile interval around Firth's ``effect``."""

        def height(at: np.ndarray) -> np.ndarray:
            penalty = np.log(self.moments(at)[1].sum(axis=0) + _TINY) / 2
            return at * score - self.cumulant(at).sum(axis=0) + penalty

        cut = height(effect) - _CHI2_95 / 2
        widest = np.full(len(score), _GREATEST_EFFECT)
        return [
            _bisected(lambda at: height(at) < cut, -widest, effect),
            _bisected(lambda at: height(at) > cut, effect, widest),
        ]

    def _chance(self, effect: np.ndarray) -> np.ndarray:
        """That a case's gamete has the ancestry, [cohorts, groups, tests]."""
        return special.expit(special.logit(self.shares) + (self.step * effect)[:, None])

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cohort's least and greatest score. At the very ends the saddlepoint is infinite."""
        with_it = self.gametes * self.shares.mean(axis=1)
        without = self.gametes - with_it
        if_none = -self.step * np.maximum(with_it - _EDGE, with_it / 2)
        if_all = self.step * np.maximum(without - _EDGE, without / 2)
        return np.minimum(if_none, if_all), np.maximum(if_none, if_all)

    def _saddlepoint(self, score: np.ndarray) -> np.ndarray:
        """The effect at which the summed K' is ``score``, by Newton's method within a bracket."""
        effect = np.zeros(len(score))
        low = np.full(len(score), -np.inf)
        high = np.full(len(score), np.inf)
        first_stride = _LONGEST_STEP / (np.abs(self.step).max(axis=0) + _TINY)
        for _ in range(_MOST_STEPS):
            mean, variance = (moment.sum(axis=0) for moment in self.moments(effect))
            gap = score - mean
            goes_on = gap**2 > _TOLERANCE * variance
            if not goes_on.any():
                break
            low = np.where(gap > 0, effect, low)
            high = np.where(gap > 0, high, effect)
            stride = first_stride + np.abs(effect)
            ahead = effect + np.clip(gap / (variance + _TINY), -stride, stride)
            overshoots = (ahead <= low) | (ahead >= high)
            ahead = np.where(overshoots, (low + high) / 2, ahead)
            effect = np.where(goes_on, ahead, effect)
        return effect

    def _deviance(self, score: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return np.maximum(2 * (effect * score - self.cumulant(effect).sum(axis=0)), 0)

    def _log_tail(self, score: np.ndarray) -> np.ndarray:
        """On the score's own side: Barndorff-Nielsen's normal tail beyond w + log(v / w) / w."""
        effect = self._saddlepoint(score)
        w = np.sqrt(self._deviance(score, effect) + 1e-12)
        v = np.abs(effect) * np.sqrt(self.moments(effect)[1].sum(axis=0))
        # Near the end of the range v falls to 0, and that fails. Chernoff's bound still holds.
        return np.minimum(special.log_ndtr(-w - np.log(v / w + _TINY) / w), -(w**2) / 2)


def _bisected(
    is_below: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The effects at which ``is_below`` turns false. Halving their arcsinh suits any size."""
    for _ in range(_BISECTIONS):
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        goes_up = is_below(middle)
        low = np.where(goes_up, middle, low)
        high = np.where(goes_up, high, middle)
    return (low + high) / 2
