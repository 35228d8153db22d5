"""Who is in a study. Only what bears on the trait is drawn here, so that rejecting a person costs little."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, logsumexp, softmax

from jaxmix.data import InputError
from jaxmix.simulate.freqs import log_gamma_draws

DESIGNS = ("case-control", "cases", "cohort", "quantitative", "no-trait")
_PILOT = 200_000  # people drawn to find the intercept
_MAX_BATCH = 500_000
_MAX_CANDIDATES = 100_000_000


class People(NamedTuple):
    admixture: np.ndarray  # [people, 2, K]
    male: np.ndarray  # bool
    ancestry: np.ndarray  # [people, 2], at the risk locus
    state: np.ndarray  # [people, 2], the allele or haplotype at the risk locus
    covariates: np.ndarray  # [people, covariates]

    def take(self, index: np.ndarray) -> People:
        return People(*(part[index] for part in self))

    @classmethod
    def join(cls, groups: list[People]) -> People:
        return cls(*(np.concatenate(parts) for parts in zip(*groups, strict=True)))


def draw_category(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """One draw for each vector on the last axis."""
    cumulative = np.cumsum(probabilities, axis=-1)
    threshold = rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]
    return (threshold >= cumulative[..., :-1]).sum(axis=-1)


def x_admixture(admixture: np.ndarray, odds_ratio: np.ndarray) -> np.ndarray:
    """Admixture on the X, two thirds of which comes from female founders.

    Half of a gamete's founders are female, and a population's odds of being so are proportional to its ratio.
    """
    log_ratio = np.log(odds_ratio)
    if np.ptp(log_ratio) == 0:
        return admixture
    shift, step = np.full((*admixture.shape[:-1], 1), -(log_ratio.max() + log_ratio.min()) / 2), np.ptp(log_ratio) / 4
    for _ in range(30):  # bisection
        females = (admixture * expit(shift + log_ratio)).sum(axis=-1, keepdims=True)
        shift, step = shift + step * np.sign(0.5 - females), step / 2
    return admixture * (1 + expit(shift + log_ratio)) * 2 / 3


@dataclass(frozen=True)
class SourcePopulation:
    """The population that a study is drawn from, and the linear predictor of its trait."""

    alpha: np.ndarray
    random_mating: bool
    x_odds_ratio: np.ndarray
    on_x: bool  # the risk locus is on the X, where a male's one copy counts as two
    freqs: np.ndarray  # [states, K] at the risk locus
    risk_population: int
    ancestry_effect: float  # of 2 copies against 0
    state_effects: np.ndarray  # [states], of each copy
    admixture_effects: np.ndarray  # [K]
    covariate_effects: np.ndarray

    def draw(self, rng: np.random.Generator, n: int) -> People:
        shape = np.broadcast_to(self.alpha, (n, 2 if self.random_mating else 1, len(self.alpha)))
        admixture = softmax(log_gamma_draws(rng, shape), axis=-1)
        if not self.random_mating:
            admixture = admixture.repeat(2, axis=1)
        male = rng.random(n) < 0.5
        ancestry = draw_category(rng, x_admixture(admixture, self.x_odds_ratio) if self.on_x else admixture)
        state = draw_category(rng, self.freqs.T[ancestry])
        if self.on_x:
            ancestry[male, 1], state[male, 1] = ancestry[male, 0], state[male, 0]
        return People(admixture, male, ancestry, state, rng.standard_normal((n, len(self.covariate_effects))))

    def genetic_term(self, people: People) -> np.ndarray:
        """Admixture and locus ancestry are centred on their means in the population."""
        mean = self.alpha / self.alpha.sum()
        share = (people.ancestry == self.risk_population).mean(axis=1)
        return (
            (people.admixture.mean(axis=1) - mean) @ self.admixture_effects
            + (share - mean[self.risk_population]) * self.ancestry_effect
            + self.state_effects[people.state].sum(axis=1)
        )

    @property
    def largest_genetic_term(self) -> float:
        mean = self.alpha / self.alpha.sum()
        share = float(self.ancestry_effect > 0)
        return float(
            self.admixture_effects.max()
            - mean @ self.admixture_effects
            + (share - mean[self.risk_population]) * self.ancestry_effect
            + 2 * self.state_effects.max()
        )

    def predictor(self, people: People) -> np.ndarray:
        return self.genetic_term(people) + people.covariates @ self.covariate_effects

    def pilot(self, rng: np.random.Generator) -> People:
        """Enough people to average the predictor over; one will do if it is constant."""
        effects = (self.ancestry_effect, self.state_effects, self.admixture_effects, self.covariate_effects)
        return self.draw(rng, _PILOT if any(np.any(effect) for effect in effects) else 1)


def _intercept(rng: np.random.Generator, source: SourcePopulation, prevalence: float) -> float:
    """The intercept of the logistic model that has this prevalence."""
    predictor = source.predictor(source.pilot(rng))
    reach = np.abs(predictor).max() + abs(logit(prevalence)) + 1
    return brentq(lambda intercept: expit(intercept + predictor).mean() - prevalence, -reach, reach, xtol=1e-9)


def _ascertain(
    rng: np.random.Generator, source: SourcePopulation, n: int, affected: bool, intercept: float | None
) -> People:
    """Draw n cases or controls by rejection. No intercept means the limit of a rare disease, with log-linear risk."""
    if intercept is None and not affected:
        return source.draw(rng, n)
    groups: list[People] = []
    found, tried, expected = 0, 0, 0.0
    while found < n or not groups:
        rate = expected / tried if tried else 1.0
        if n > rate * _MAX_CANDIDATES:
            raise InputError(
                f"only a share {rate:.1g} of the population could enter this study, too few to draw from; make the "
                "effects smaller, or the prevalence less extreme (leave it out for a rare disease)"
            )
        batch = source.draw(rng, min(int(1.1 * (n - found) / rate) + 1000, _MAX_BATCH))
        if intercept is None:
            chance = np.exp(source.genetic_term(batch) - source.largest_genetic_term)
            # Weighting a standard normal by exp(b x) shifts it by b.
            batch = batch._replace(covariates=batch.covariates + source.covariate_effects)
        else:
            chance = expit((intercept + source.predictor(batch)) * (1 if affected else -1))
        kept = np.flatnonzero(rng.random(len(chance)) < chance)[: n - found]
        groups.append(batch.take(kept))
        found, tried, expected = found + len(kept), tried + len(chance), expected + chance.sum()
    return People.join(groups)


def recruit(
    rng: np.random.Generator,
    source: SourcePopulation,
    design: str,
    n: int,
    *,
    prevalence: float | None,
    case_fraction: float,
) -> tuple[People, np.ndarray | None, float | None]:
    """The people of a study, and its outcome and the intercept that holds in the sample if it has an outcome."""
    if design == "no-trait":
        return source.draw(rng, n), None, None
    if design == "quantitative":
        people = source.draw(rng, n)
        return people, source.predictor(people) + rng.standard_normal(n), 0.0
    if design == "cohort":
        people = source.draw(rng, n)
        baseline = _intercept(rng, source, 0.5 if prevalence is None else prevalence)
        return people, (rng.random(n) < expit(baseline + source.predictor(people))).astype(float), baseline

    intercept = None if prevalence is None else _intercept(rng, source, prevalence)
    if design == "cases":
        return _ascertain(rng, source, n, True, intercept), None, None
    n_cases = round(n * case_fraction)
    if not 0 < n_cases < n:
        raise InputError(
            f"{n} people with case_fraction {case_fraction:g} leave no cases or no controls; change either"
        )
    cases = _ascertain(rng, source, n_cases, True, intercept)
    controls = _ascertain(rng, source, n - n_cases, False, intercept)
    if intercept is None:
        genetic = source.genetic_term(source.pilot(rng))
        offset = np.log(len(genetic)) - logsumexp(genetic) - (source.covariate_effects**2).sum() / 2
    else:
        offset = intercept - logit(prevalence)
    return People.join([cases, controls]), (np.arange(n) < n_cases).astype(float), float(logit(n_cases / n) + offset)
