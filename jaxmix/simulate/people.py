"""Who is in a study.

Only what bears on the trait is drawn here, so that rejecting a person costs little.
"""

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
_MAX_BATCH = 500_000  # candidates drawn at once
_MAX_CANDIDATES = 100_000_000  # a study that would need more is refused
_BISECTIONS = 30


class People(NamedTuple):
    admixture: np.ndarray  # [people, 2, K]
    male: np.ndarray  # bool
    ancestry: np.ndarray  # [people, 2], at the risk locus
    state: np.ndarray  # [people, 2], the allele or haplotype at the risk locus
    covariates: np.ndarray  # [people, covariates]

    def take(self, index: np.ndarray) -> People:
        return People(*(field[index] for field in self))

    @classmethod
    def join(cls, groups: list[People]) -> People:
        return cls(*(np.concatenate(fields) for fields in zip(*groups, strict=True)))


class Sample(NamedTuple):
    """The people of a study. The other fields are None if it records no outcome."""

    people: People
    outcome: np.ndarray | None = None
    intercept: float | None = None  # the one that holds in the sample


def draw_category(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """One draw for each vector on the last axis."""
    cumulative = np.cumsum(probabilities, axis=-1)
    threshold = rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]
    return (threshold >= cumulative[..., :-1]).sum(axis=-1)


def x_admixture(admixture: np.ndarray, odds_ratio: np.ndarray) -> np.ndarray:
    """Admixture on the X, two thirds of which comes from female founders.

    Half of a gamete's founders are female, and a population's odds of being so are proportional to
    its ratio.
    """
    log_ratio = np.log(odds_ratio)
    if np.ptp(log_ratio) == 0:
        return admixture

    # A share f_k = expit(shift + log_ratio_k) of population k's founders are female. Find by
    # bisection the shift at which sum theta_k f_k = 1/2.
    shift = np.full((*admixture.shape[:-1], 1), -(log_ratio.max() + log_ratio.min()) / 2)
    step = np.ptp(log_ratio) / 4
    for _ in range(_BISECTIONS):
        female_share = (admixture * expit(shift + log_ratio)).sum(axis=-1, keepdims=True)
        shift = shift + step * np.sign(0.5 - female_share)
        step = step / 2

    # theta_k (4/3 f_k + 2/3 (1 - f_k))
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

    @property
    def mean_admixture(self) -> np.ndarray:
        return self.alpha / self.alpha.sum()

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(f"x{i + 1}" for i in range(len(self.covariate_effects)))

    def draw(self, rng: np.random.Generator, n_people: int) -> People:
        """People at random."""
        # A Dirichlet vector is Gamma draws over their sum.
        n_vectors = 2 if self.random_mating else 1
        shapes = np.broadcast_to(self.alpha, (n_people, n_vectors, len(self.alpha)))
        admixture = softmax(log_gamma_draws(rng, shapes), axis=-1)
        if not self.random_mating:
            admixture = admixture.repeat(2, axis=1)

        male = rng.random(n_people) < 0.5
        at_locus = x_admixture(admixture, self.x_odds_ratio) if self.on_x else admixture
        ancestry = draw_category(rng, at_locus)
        state = draw_category(rng, self.freqs.T[ancestry])
        if self.on_x:
            ancestry[male, 1] = ancestry[male, 0]
            state[male, 1] = state[male, 0]
        covariates = rng.standard_normal((n_people, len(self.covariate_effects)))
        return People(admixture, male, ancestry, state, covariates)

    def genetic_term(self, people: People) -> np.ndarray:
        """Admixture and locus ancestry are centred on their means in the population."""
        mean = self.mean_admixture
        risk_share = (people.ancestry == self.risk_population).mean(axis=1)
        return (
            (people.admixture.mean(axis=1) - mean) @ self.admixture_effects
            + (risk_share - mean[self.risk_population]) * self.ancestry_effect
            + self.state_effects[people.state].sum(axis=1)
        )

    @property
    def largest_genetic_term(self) -> float:
        """A bound on ``genetic_term``, with each of its parts at its largest."""
        mean = self.mean_admixture
        risk_share = 1.0 if self.ancestry_effect > 0 else 0.0
        return float(
            self.admixture_effects.max()
            - mean @ self.admixture_effects
            + (risk_share - mean[self.risk_population]) * self.ancestry_effect
            + 2 * self.state_effects.max()
        )

    def predictor(self, people: People) -> np.ndarray:
        """The linear predictor, without its intercept."""
        return self.genetic_term(people) + people.covariates @ self.covariate_effects

    def pilot(self, rng: np.random.Generator) -> People:
        """Enough people to average the predictor over; one will do if it is constant."""
        varies = (
            self.ancestry_effect != 0
            or self.state_effects.any()
            or self.admixture_effects.any()
            or self.covariate_effects.any()
        )
        return self.draw(rng, _PILOT if varies else 1)


def recruit(
    rng: np.random.Generator,
    source: SourcePopulation,
    design: str,
    n_people: int,
    *,
    prevalence: float | None,
    case_fraction: float,
) -> Sample:
    """The people of a study with one of ``DESIGNS``."""
    if design == "no-trait":
        return Sample(source.draw(rng, n_people))

    if design == "quantitative":
        people = source.draw(rng, n_people)
        outcome = source.predictor(people) + rng.standard_normal(n_people)
        return Sample(people, outcome, intercept=0.0)

    if design == "cohort":
        people = source.draw(rng, n_people)
        baseline = _intercept(rng, source, 0.5 if prevalence is None else prevalence)
        affected = rng.random(n_people) < expit(baseline + source.predictor(people))
        return Sample(people, affected.astype(float), baseline)

    intercept = None if prevalence is None else _intercept(rng, source, prevalence)
    if design == "cases":
        return Sample(_ascertain(rng, source, n_people, intercept, affected=True))

    n_cases = round(n_people * case_fraction)
    if not 0 < n_cases < n_people:
        raise InputError(
            f"{n_people} people with case_fraction {case_fraction:g} leave no cases or no controls; change either"
        )
    cases = _ascertain(rng, source, n_cases, intercept, affected=True)
    controls = _ascertain(rng, source, n_people - n_cases, intercept, affected=False)
    outcome = (np.arange(n_people) < n_cases).astype(float)

    # Sampling by the outcome moves only the intercept: to logit(share of cases) plus an offset.
    offset = _rare_offset(rng, source) if intercept is None else intercept - logit(prevalence)
    in_sample = float(logit(n_cases / n_people) + offset)
    return Sample(People.join([cases, controls]), outcome, in_sample)


def _intercept(rng: np.random.Generator, source: SourcePopulation, prevalence: float) -> float:
    """The intercept of the logistic model that has this prevalence."""
    predictor = source.predictor(source.pilot(rng))

    def excess_prevalence(intercept: float) -> float:
        return expit(intercept + predictor).mean() - prevalence

    reach = np.abs(predictor).max() + abs(logit(prevalence)) + 1
    return brentq(excess_prevalence, -reach, reach, xtol=1e-9)


def _rare_offset(rng: np.random.Generator, source: SourcePopulation) -> float:
    """The limit of intercept - logit(prevalence) for a rare disease: -log E[exp(predictor)]."""
    genetic = source.genetic_term(source.pilot(rng))
    # For a standard normal covariate, log E[exp(b x)] = b^2 / 2.
    return np.log(len(genetic)) - logsumexp(genetic) - (source.covariate_effects**2).sum() / 2


def _ascertain(
    rng: np.random.Generator,
    source: SourcePopulation,
    n_wanted: int,
    intercept: float | None,
    *,
    affected: bool,
) -> People:
    """Cases or controls, drawn by rejection.

    No intercept means the limit of a rare disease. Risk is then log-linear, and controls are a
    random sample.
    """
    if intercept is None and not affected:
        return source.draw(rng, n_wanted)

    groups: list[People] = []
    n_kept = 0
    n_tried = 0
    total_chance = 0.0
    while n_kept < n_wanted:
        rate = total_chance / n_tried if n_tried else 1.0
        if n_wanted > rate * _MAX_CANDIDATES:
            raise InputError(
                f"only a share {rate:.1g} of the population could enter this study, too few to "
                "draw from; make the effects smaller, or the prevalence less extreme (leave it out "
                "for a rare disease)"
            )

        # Some more than should be needed, so that one more batch is usually enough.
        n_candidates = min(int(1.1 * (n_wanted - n_kept) / rate) + 1000, _MAX_BATCH)
        candidates = source.draw(rng, n_candidates)
        if intercept is None:
            chance = np.exp(source.genetic_term(candidates) - source.largest_genetic_term)
            # Weighting a standard normal by exp(b x) shifts it by b, so that needs no rejection.
            shifted = candidates.covariates + source.covariate_effects
            candidates = candidates._replace(covariates=shifted)
        else:
            log_odds = intercept + source.predictor(candidates)
            chance = expit(log_odds if affected else -log_odds)

        kept = np.flatnonzero(rng.random(n_candidates) < chance)[: n_wanted - n_kept]
        groups.append(candidates.take(kept))
        n_kept += len(kept)
        n_tried += n_candidates
        total_chance += chance.sum()
    return People.join(groups)
