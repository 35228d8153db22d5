"""Fixed and random effects and heterogeneity, from the cohorts' scores for one ancestry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.association.firth import NORMAL_975
from jaxmix.association.meta.case_law import LEAST_Z, CaseLaw


class Estimate(NamedTuple):
    """An effect with its 95% interval, on the scale of the linear predictor."""

    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray


def normal_p(z: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


@dataclass(frozen=True)
class Pool:
    """Some tests, at each of which at least one cohort has information. Arrays are [cohorts, tests].

    Attributes:
        score: For the effect of two copies against none; 0 where the cohort has no test.
        calibrated: The score that has the cohort's own p, by ``law`` or else by the normal law.
        information: The variance of the score.
        law: That of a binary outcome's scores. None for a quantitative one.
    """

    score: np.ndarray
    calibrated: np.ndarray
    information: np.ndarray
    law: CaseLaw | None

    def at(self, tests: np.ndarray) -> Pool:
        law = None if self.law is None else self.law.at(tests)
        return Pool(
            self.score[:, tests], self.calibrated[:, tests], self.information[:, tests], law
        )

    def apart_and_together(self) -> Pool:
        """A pool of one test, as several: that of each cohort that has it, alone, and last that of them all."""
        has_it = self.information[:, 0] > 0
        is_counted = np.column_stack([np.eye(len(has_it), dtype=bool)[:, has_it], has_it])
        repeated = self.at(np.zeros(is_counted.shape[1], int))
        return Pool(
            repeated.score * is_counted,
            repeated.calibrated * is_counted,
            repeated.information * is_counted,
            None if repeated.law is None else repeated.law.only(is_counted),
        )

    @cached_property
    def n_cohorts(self) -> np.ndarray:
        return (self.information > 0).sum(axis=0)

    @cached_property
    def z(self) -> np.ndarray:
        """Of the plain score test."""
        return self.score.sum(axis=0) / np.sqrt(self.information.sum(axis=0))

    @cached_property
    def deviate(self) -> np.ndarray:
        """The z whose normal p is the test's p."""
        total = self.calibrated.sum(axis=0)
        deviate = total / np.sqrt(self.information.sum(axis=0))
        far = np.flatnonzero(np.abs(deviate) > LEAST_Z)
        if self.law is not None:
            deviate[far] = np.sign(total[far]) * self.law.at(far).normal_size(total[far])
        return deviate

    @cached_property
    def q(self) -> np.ndarray:
        """Twice what the log-likelihood gains if each cohort has an effect of its own.

        For normal scores that is Cochran's Q. With few cases his would be too large at a true locus,
        where the score varies more than it does with no effect.
        """
        if self.law is None:
            q = _ratio(self.calibrated**2, self.information).sum(axis=0) - self.deviate**2
        else:
            q = self.law.heterogeneity(self.calibrated)
        return np.where(self.n_cohorts > 1, np.maximum(q, 0), 0)

    def heterogeneity(self) -> dict[str, np.ndarray]:
        """Q, its p, and I^2, the share of Q that is beyond chance. One cohort alone has none."""
        df = np.where(self.n_cohorts > 1, self.n_cohorts - 1, np.nan)
        q = np.where(self.n_cohorts > 1, self.q, np.nan)
        return {
            "q": q,
            "p_heterogeneity": special.chdtrc(df, q),
            "i2": 1 - df / np.maximum(q, df),
        }

    def score_effects(self) -> dict[str, np.ndarray]:
        """Each cohort's estimate is its score over its information."""
        return self._effects(_ratio(self.score, self.information), self.information)

    def firth_effects(self) -> dict[str, np.ndarray]:
        """As ``score_effects``, but with the likelihood taken as normal about Firth's estimate."""
        assert self.law is not None
        scores = self.law.possible(self.score)
        common = self.law.firth_effect(scores.sum(axis=0))
        mean, variance = self.law.moments(common)
        # The departures add to the slope of the penalty. Without that, the mean is Firth's.
        departures = scores - mean
        of_penalty = departures.sum(axis=0) / variance.sum(axis=0)
        return self._effects(common + _ratio(departures, variance) - of_penalty, variance)

    def estimate(self) -> Estimate:
        """The fixed effect. That of a binary outcome is Firth's, with his profile interval."""
        if self.law is None:
            se = self.information.sum(axis=0) ** -0.5
            effect = self.z * se
            return Estimate(effect, effect - NORMAL_975 * se, effect + NORMAL_975 * se)
        total = self.law.possible(self.score).sum(axis=0)
        effect = self.law.firth_effect(total)
        return Estimate(effect, *self.law.firth_interval(total, effect))

    def _effects(self, estimates: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        """The weighted means, with random effects by DerSimonian and Laird's method."""
        total = weights.sum(axis=0)
        effect = (weights * estimates).sum(axis=0) / total
        se = total**-0.5

        excess = np.maximum(self.q - (self.n_cohorts - 1), 0)
        between = _ratio(excess, total - (weights**2).sum(axis=0) / total)
        random_weights = weights / (1 + weights * between)
        random_total = random_weights.sum(axis=0)
        random_effect = (random_weights * estimates).sum(axis=0) / random_total
        random_se = random_total**-0.5

        # The saddlepoint's correction is carried over, so that with no heterogeneity the two p agree.
        correction = self.deviate * se - effect
        return {
            "effect": effect,
            "se": se,
            "effect_random": random_effect,
            "se_random": random_se,
            "p_random": normal_p((random_effect + correction) / random_se),
            "sd_between": np.sqrt(between),
        }
