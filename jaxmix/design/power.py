"""Sample size, power and detectable effect for the designs of Hoggart et al. (2004), Table 1.

x is the share (0, 1/2 or 1) of a person's copies of the locus that come from the risk population, and the effect is
that of x = 1 against x = 0: a log risk ratio, a log odds ratio or a difference in means.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from jaxmix.data import InputError

DESIGNS = ("affected-only", "case-control", "quantitative")
METHODS = ("paper", "paper-full", "score")
LARGEST_EFFECT = 20.0  # as a log ratio, or in residual standard deviations
_X = np.array([0.0, 0.5, 1.0])


class Statistic(NamedTuple):
    """With n people, z is normal with mean ``shift * sqrt(n)`` and standard deviation ``spread``."""

    shift: float
    spread: float


def _moments(probabilities: np.ndarray) -> tuple[float, float]:
    mean = probabilities @ _X
    return mean, probabilities @ (_X - mean) ** 2


@dataclass(frozen=True)
class Design:
    kind: str  # one of DESIGNS
    theta: float  # admixture from the risk population
    prevalence: float | None = None  # None is the limit of a rare disease
    case_fraction: float = 0.5
    residual_sd: float = 1.0
    efficiency: float = 1.0  # share of the information left after imperfect markers and varying admixture

    @property
    def ancestry_variance(self) -> float:
        """Var(x), which is also the information of one case of a rare disease."""
        return self.theta * (1 - self.theta) / 2

    @property
    def relative_information(self) -> float:
        """The last column of Table 1 over its first row. The paper multiplies by the residual variance in error."""
        if self.kind == "affected-only":
            return (1 - (self.prevalence or 0.0)) ** 2
        if self.kind == "case-control":
            return self.case_fraction * (1 - self.case_fraction)
        return 1 / self.residual_sd**2

    @property
    def information(self) -> float:
        """Expected from one person, at the null."""
        return self.ancestry_variance * self.relative_information * self.efficiency

    @property
    def _population(self) -> np.ndarray:
        return np.array([(1 - self.theta) ** 2, 2 * self.theta * (1 - self.theta), self.theta**2])

    def _cases_and_controls(self, effect: float) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of x in each."""
        population, prevalence = self._population, self.prevalence
        if prevalence is None:
            cases, controls = population * np.exp(effect * _X), population
        else:
            reach = abs(effect) + abs(logit(prevalence)) + 1
            intercept = brentq(lambda a: population @ expit(a + effect * _X) - prevalence, -reach, reach, xtol=1e-14)
            cases, controls = population * expit(intercept + effect * _X), population * expit(-intercept - effect * _X)
        return cases / cases.sum(), controls / controls.sum()

    def information_at(self, effect: float) -> float:
        """The paper's V_lambda: expected from one person whose ancestry is known, when the effect is real."""
        if self.kind == "quantitative":
            return self.ancestry_variance * self.relative_information
        cases, controls = self._cases_and_controls(effect)
        if self.kind == "affected-only":
            step = 1e-4
            above, below = (np.log(self._cases_and_controls(effect + h)[0]) for h in (step, -step))
            return float(cases @ ((above - below) / (2 * step)) ** 2)
        cases, controls = self.case_fraction * cases, (1 - self.case_fraction) * controls
        weights = cases * controls / (cases + controls)
        return float(weights.sum() * _moments(weights / weights.sum())[1])

    def _score_statistic(self, effect: float) -> Statistic:
        """From the mean and variance that the score has when the effect is real."""
        if self.kind == "quantitative":
            explained = effect**2 * self.ancestry_variance
            r2 = explained / (explained + self.residual_sd**2)
            kurtosis = 1 / (4 * self.ancestry_variance)
            return Statistic(np.sqrt(r2), (1 - r2) * np.sqrt(1 + r2 * (kurtosis - 3) / 4))
        cases, controls = self._cases_and_controls(effect)
        case_mean, case_variance = _moments(cases)
        if self.kind == "affected-only":
            null = self.ancestry_variance
            return Statistic(abs(case_mean - self.theta) / np.sqrt(null), np.sqrt(case_variance / null))
        p = self.case_fraction
        control_mean, control_variance = _moments(controls)
        pooled = _moments(p * cases + (1 - p) * controls)[1]
        return Statistic(
            abs(case_mean - control_mean) * np.sqrt(p * (1 - p) / pooled),
            np.sqrt(((1 - p) * case_variance + p * control_variance) / pooled),
        )

    def statistic(self, effect: float, method: str) -> Statistic:
        """ "paper" is equation 4; "paper-full" the equation before it, with V_lambda; "score" the score's moments."""
        null = self.ancestry_variance * self.relative_information
        if method == "score":
            shift, spread = self._score_statistic(effect)
        else:
            shift = abs(effect) * np.sqrt(null)
            spread = 1.0 if method == "paper" else np.sqrt(null / self.information_at(effect))
        return Statistic(shift * np.sqrt(self.efficiency), np.sqrt(1 + self.efficiency * (spread**2 - 1)))


def power_of(statistic: Statistic, individuals: float, alpha: float) -> float:
    """``alpha`` is one-sided."""
    return float(ndtr((statistic.shift * np.sqrt(individuals) + ndtri(alpha)) / statistic.spread))


def sample_size(statistic: Statistic, power: float, alpha: float) -> int:
    """The fewest people who reach the power."""
    root = max(ndtri(power) * statistic.spread - ndtri(alpha), 0.0) / statistic.shift
    return max(int(np.ceil(root**2 - 1e-9)), 1)


def detectable_effect(design: Design, method: str, individuals: int, power: float, alpha: float) -> float:
    """The smallest positive effect that is found with this power. Power need not rise with the effect for ever."""

    def excess(effect: float) -> float:
        return power_of(design.statistic(effect, method), individuals, alpha) - power

    largest = LARGEST_EFFECT * (design.residual_sd if design.kind == "quantitative" else 1.0)
    previous = 0.0
    for effect in largest * np.geomspace(1e-4, 1, 80):
        if excess(effect) >= 0:
            return brentq(excess, previous, effect, xtol=1e-13 * largest)
        previous = effect
    raise InputError(
        f"no effect is found with power {power:g} in {individuals:,} individuals; study more, or ask for less power "
        "or a larger alpha"
    )
