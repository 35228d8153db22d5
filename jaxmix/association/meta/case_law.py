"""The law of the sum of several cohorts' scores for a binary outcome, however few the cases are.

A cohort is taken to be groups of people, each with one share of the ancestry. A group's gametes form a
table of cases and controls by whether they have the ancestry, and its margins are fixed. The score is

    U = step * (the cases' gametes that have the ancestry, less their expected number),

where the step gives U its stated variance. An effect b makes a table's odds ratio exp(step b), which
moves a share s of its gametes into each of two opposite cells. Over the N gametes,

    K(b) = N mean over the groups of (step b s - sum over the cells of x log(x / x at b = 0))

is the score's cumulant function, near enough, and those of the cohorts add. The sum gives the tails of
the summed score by the saddlepoint, and b U - K(b) is the log-likelihood of the log odds ratio b.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

LEAST_Z = 2.0  # below it the normal p is kept, as in a scan

_LEAST_SHARE = 1e-4
_LARGEST_TILT = 20.0  # of a table's log odds ratio; beyond it a cell would be rounding error
_DIRECTIONS = np.array([1, -1, -1, 1])[:, None, None, None]  # in which an effect moves the cells
_EDGE = 0.05  # in gametes: how near to the end of its range a score is taken to come
_MOST_STEPS = 100
_TOLERANCE = 1e-10  # of the square of Newton's step, in standard errors
_LONGEST_STEP = 2.0  # of a gamete's log odds
_GREATEST_EFFECT = 1000.0
_BISECTIONS = 28
_N_TABULATED = 100  # scores, at which the tail is found so that it can be inverted
_LEAST_CELL = 1e-30
_TINY = 1e-300
_CHI2_95 = float(special.chdtri(1, 0.05))


class Margins(NamedTuple):
    """Those of one cohort's tables, for one outcome and ancestry."""

    gametes: float
    prevalence: float
    shares: np.ndarray  # of each group

    @classmethod
    def of(cls, people: int, cases: int, shares: np.ndarray, information: float) -> Margins:
        """``information`` is that of a usual locus."""
        prevalence = cases / people
        shares = np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)
        # A gamete is half of an effect. If even such steps fall short of the information, the cases
        # are among the more admixed people, and count as those of a larger cohort would.
        of_a_gamete = prevalence * (1 - prevalence) * np.mean(shares * (1 - shares)) / 4
        return cls(max(2 * people, information / of_a_gamete), prevalence, shares)


@dataclass(frozen=True)
class CaseLaw:
    """That of some tests of one ancestry. A cohort with no information at a test adds nothing.

    Attributes:
        gametes: N, [cohorts, 1].
        prevalence: [cohorts, 1, 1].
        shares: [cohorts, groups, 1].
        step: [cohorts, tests].
    """

    gametes: np.ndarray
    prevalence: np.ndarray
    shares: np.ndarray
    step: np.ndarray

    @classmethod
    def of(cls, cohorts: Sequence[Margins], information: np.ndarray) -> CaseLaw:
        """``information`` is [cohorts, tests]."""
        gametes, prevalence, shares = map(np.array, zip(*cohorts, strict=True))
        unit = cls(gametes[:, None], prevalence[:, None, None], shares[..., None], np.ones((1, 1)))
        _, count_variance = unit.moments(np.zeros(1))
        return replace(unit, step=np.sqrt(information / count_variance))

    def at(self, tests: np.ndarray) -> CaseLaw:
        return replace(self, step=self.step[:, tests])

    def only(self, is_counted: np.ndarray) -> CaseLaw:
        """With the cohorts that ``is_counted`` [cohorts, tests] marks at each test."""
        return replace(self, step=self.step * is_counted)

    def cumulant(self, effect: np.ndarray) -> np.ndarray:
        """Each cohort's K at each test's ``effect``, [cohorts, tests]."""
        shift, cells = self._tables(effect)
        divergence = (cells * np.log(cells / self._null_cells)).sum(axis=0)
        return self.gametes * (self.step * effect * shift.mean(axis=1) - divergence.mean(axis=1))

    def moments(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K' and K'': the mean and variance that each cohort's score has with that effect."""
        shift, cells = self._tables(effect)
        mean = self.gametes * self.step * shift.mean(axis=1)
        variance = self.gametes * self.step**2 * _slope(cells).mean(axis=1)
        return mean, variance

    def possible(self, scores: np.ndarray) -> np.ndarray:
        """The cohorts' ``scores``, with any that the law cannot give moved just inside its range."""
        return np.clip(scores, *self._range)

    def heterogeneity(self, scores: np.ndarray) -> np.ndarray:
        """The likelihood-ratio statistic for equal effects, from each cohort's ``scores``."""
        scores = self.possible(scores)
        apart = np.zeros(scores.shape[1])
        for cohort, score in enumerate(scores):
            own = self._of_cohort(cohort)
            apart += own._deviance(score, own._saddlepoint(score))
        total = scores.sum(axis=0)
        common = self._saddlepoint(total)

        # Bartlett's correction: the deviance of a count of variance v averages 1 + 1 / (6 v).
        has_test = self.step > 0
        variances = self.moments(common)[1] / np.where(has_test, self.step**2, 1)
        excess = has_test / (6 * np.maximum(variances, 1))  # with a smaller v it grows no more
        of_total = 1 / (6 * np.maximum(variances.sum(axis=0), 1))
        df = np.maximum(has_test.sum(axis=0) - 1, 1)
        return (apart - self._deviance(total, common)) / (1 + (excess.sum(axis=0) - of_total) / df)

    def normal_size(self, score: np.ndarray) -> np.ndarray:
        """The |z| whose normal p is the chance of a summed score so far from 0, either way."""
        lowest, highest = (ends.sum(axis=0) for ends in self._range)
        distance = np.minimum(np.abs(score), np.maximum(-lowest, highest))
        above = self._log_tail(np.minimum(distance, highest))
        below = self._log_tail(np.maximum(-distance, lowest))
        above[distance > highest] = -np.inf
        below[-distance < lowest] = -np.inf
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
            _, cells = self._tables(effect)
            skews = (_slope(cells) ** 3 * (_DIRECTIONS / cells**2).sum(axis=0)).mean(axis=1)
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

    def _of_cohort(self, cohort: int) -> CaseLaw:
        row = [cohort]
        return CaseLaw(self.gametes[row], self.prevalence[row], self.shares[row], self.step[row])

    @cached_property
    def _null_cells(self) -> np.ndarray:
        """Cases with the ancestry and without, and then controls: [4, cohorts, groups, 1]."""
        rows = (self.prevalence, 1 - self.prevalence)
        return np.array([row * column for row in rows for column in (self.shares, 1 - self.shares)])

    def _tables(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s [cohorts, groups, tests], and the four cells that it gives."""
        tilt = (self.step * effect)[:, None]
        odds = np.exp(np.minimum(np.abs(tilt), _LARGEST_TILT))
        # The cell of cases that grows is the root of a quadratic. In this form nothing cancels.
        row = self.prevalence
        column = np.where(tilt > 0, self.shares, 1 - self.shares)
        excess = odds - 1
        off_diagonal = row + column - 2 * row * column
        root = np.sqrt(1 + 2 * excess * off_diagonal + (excess * (row - column)) ** 2)
        grown = 2 * odds * row * column / (1 + excess * (row + column) + root)
        shift = np.sign(tilt) * (grown - row * column)
        return shift, np.maximum(self._null_cells + _DIRECTIONS * shift, _LEAST_CELL)

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cohort's least and greatest score. At the very ends the saddlepoint is infinite."""

        def farthest(shrinking: list[int]) -> np.ndarray:
            count = self.gametes * self._null_cells[shrinking].min(axis=0).mean(axis=1)
            return self.step * np.maximum(count - _EDGE, count / 2)

        return -farthest([0, 3]), farthest([1, 2])

    def _saddlepoint(self, score: np.ndarray) -> np.ndarray:
        """The effect at which the summed K' is ``score``, by Newton's method within a bracket."""
        effect = np.zeros(len(score))
        low = np.full(len(score), -np.inf)
        high = np.full(len(score), np.inf)
        first_stride = _LONGEST_STEP / (self.step.max(axis=0) + _TINY)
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


def _slope(cells: np.ndarray) -> np.ndarray:
    """That of s on a table's log odds ratio."""
    return 1 / (1 / cells).sum(axis=0)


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
