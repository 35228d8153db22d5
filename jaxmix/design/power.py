"""Sample size, power and detectable effect for the designs of Hoggart et al. (2004), Table 1.

x is the share (0, 1/2 or 1) of a person's copies of the locus that come from the risk population.
The effect is that of x = 1 against x = 0: a log risk ratio, a log odds ratio or a difference in
means.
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


@dataclass(frozen=True)
class Design:
    kind: str  # one of DESIGNS
    theta: float  # admixture from the risk population
    prevalence: float | None = None  # None is the limit of a rare disease
    case_fraction: float = 0.5
    residual_sd: float = 1.0
    # Share of the information left after imperfect markers and varying admixture.
    efficiency: float = 1.0

    @property
    def ancestry_variance(self) -> float:
        """Var(x), which is also the information of one case of a rare disease."""
        return self.theta * (1 - self.theta) / 2

    @property
    def relative_information(self) -> float:
        """The last column of Table 1 over its first row.

        The paper multiplies by the residual variance where it should divide.
        """
        if self.kind == "affected-only":
            return (1 - (self.prevalence or 0.0)) ** 2
        if self.kind == "case-control":
            return self.case_fraction * (1 - self.case_fraction)
        return 1 / self.residual_sd**2

    @property
    def information(self) -> float:
        """Expected from one person, at the null."""
        return self.ancestry_variance * self.relative_information * self.efficiency

    def statistic(self, effect: float, method: str) -> Statistic:
        """The distribution of z when the effect is real.

        The method "paper" is its equation 4, and "paper-full" the equation before that, with
        V_lambda. "score" takes the score's own mean and variance.
        """
        null_information = self.ancestry_variance * self.relative_information
        if method == "score":
            shift, spread = self._score_statistic(effect)
        else:
            shift = abs(effect) * np.sqrt(null_information)
            spread = (
                1.0
                if method == "paper"
                else np.sqrt(null_information / self.information_at(effect))
            )
        # What is seen is sqrt(efficiency) times that z, plus independent noise of variance 1 -
        # efficiency.
        return Statistic(
            shift * np.sqrt(self.efficiency), np.sqrt(1 + self.efficiency * (spread**2 - 1))
        )

    def information_at(self, effect: float) -> float:
        """The paper's V_lambda: expected from one person whose ancestry is known, when the effect is real."""
        if self.kind == "quantitative":
            return self.ancestry_variance * self.relative_information
        in_cases, in_controls = self._cases_and_controls(effect)
        if self.kind == "affected-only":
            # E[(d log P(x | case) / d effect)^2], by a central difference.
            step = 1e-4
            above, _ = self._cases_and_controls(effect + step)
            below, _ = self._cases_and_controls(effect - step)
            score = (np.log(above) - np.log(below)) / (2 * step)
            return float(in_cases @ score**2)
        # Logistic regression with a free intercept: the variance of x under the weights P(x) p (1 -
        # p).
        cases = self.case_fraction * in_cases
        controls = (1 - self.case_fraction) * in_controls
        weights = cases * controls / (cases + controls)
        _, variance = _moments(weights / weights.sum())
        return float(weights.sum() * variance)

    def _cases_and_controls(self, effect: float) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of x in each."""
        theta = self.theta
        population = np.array([(1 - theta) ** 2, 2 * theta * (1 - theta), theta**2])
        prevalence = self.prevalence
        if prevalence is None:
            cases = population * np.exp(effect * _X)
            controls = population
        else:
            # The intercept a at which E[expit(a + effect x)] is the prevalence.
            reach = abs(effect) + abs(logit(prevalence)) + 1
            intercept = brentq(
                lambda a: population @ expit(a + effect * _X) - prevalence,
                -reach,
                reach,
                xtol=1e-14,
            )
            cases = population * expit(intercept + effect * _X)
            controls = population * expit(-intercept - effect * _X)
        return cases / cases.sum(), controls / controls.sum()

    def _score_statistic(self, effect: float) -> Statistic:
        """From the mean and variance that the score has when the effect is real."""
        if self.kind == "quantitative":
            # z is sqrt(n) times the sample correlation r, whose variance is by the delta method
            # (1 - r^2)^2 (1 + r^2 (kurtosis of x - 3) / 4) / n.
            explained = effect**2 * self.ancestry_variance
            r2 = explained / (explained + self.residual_sd**2)
            kurtosis = 1 / (4 * self.ancestry_variance)
            return Statistic(
                shift=np.sqrt(r2), spread=(1 - r2) * np.sqrt(1 + r2 * (kurtosis - 3) / 4)
            )

        in_cases, in_controls = self._cases_and_controls(effect)
        case_mean, case_variance = _moments(in_cases)
        if self.kind == "affected-only":
            # z compares the cases' mean x with theta, on the scale of the null.
            null_variance = self.ancestry_variance
            return Statistic(
                shift=abs(case_mean - self.theta) / np.sqrt(null_variance),
                spread=np.sqrt(case_variance / null_variance),
            )
        # z compares the cases' mean x with the controls', on the scale of the two pooled.
        p = self.case_fraction
        control_mean, control_variance = _moments(in_controls)
        _, pooled_variance = _moments(p * in_cases + (1 - p) * in_controls)
        return Statistic(
            shift=abs(case_mean - control_mean) * np.sqrt(p * (1 - p) / pooled_variance),
            spread=np.sqrt(((1 - p) * case_variance + p * control_variance) / pooled_variance),
        )


def power_of(statistic: Statistic, individuals: float, alpha: float) -> float:
    """P(z > the critical value), for a one-sided ``alpha``."""
    critical = -ndtri(alpha)
    return float(ndtr((statistic.shift * np.sqrt(individuals) - critical) / statistic.spread))


def sample_size(statistic: Statistic, power: float, alpha: float) -> int:
    """The fewest people who reach the power: ``power_of``, solved for sqrt(n)."""
    root_n = max(ndtri(power) * statistic.spread - ndtri(alpha), 0.0) / statistic.shift
    return max(int(np.ceil(root_n**2 - 1e-9)), 1)  # rounding must not add a person


def detectable_effect(
    design: Design, method: str, individuals: int, power: float, alpha: float
) -> float:
    """The smallest positive effect that is found with this power."""

    def excess_power(effect: float) -> float:
        return power_of(design.statistic(effect, method), individuals, alpha) - power

    largest = LARGEST_EFFECT * (design.residual_sd if design.kind == "quantitative" else 1.0)
    # Power need not rise with the effect for ever, so the first crossing is bracketed from below.
    too_small = 0.0
    for effect in largest * np.geomspace(1e-4, 1, 80):
        if excess_power(effect) >= 0:
            return brentq(excess_power, too_small, effect, xtol=1e-13 * largest)
        too_small = effect
    raise InputError(
        f"no effect is found with power {power:g} in {individuals:,} individuals; study more, or ask for "
        "less power or a larger alpha"
    )


def _moments(probabilities: np.ndarray) -> tuple[float, float]:
    """The mean and variance of x."""
    mean = probabilities @ _X
    return mean, probabilities @ (_X - mean) ** 2
