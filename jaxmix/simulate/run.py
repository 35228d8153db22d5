"""``simulate_study``: a study with known truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import FEMALE, MALE, Genotypes, Markers, Outcome, Study, Traits
from jaxmix.data.arguments import whole_number
from jaxmix.simulate import choices
from jaxmix.simulate.choices import Outline, Sampling, Settings
from jaxmix.simulate.freqs import draw_freqs, drift, reference_panel
from jaxmix.simulate.genomes import draw_genomes
from jaxmix.simulate.people import Sample, SourcePopulation, recruit
from jaxmix.simulate.result import Simulation


def simulate_study(
    *,
    preset: str | None = None,
    people: int | None = None,
    loci: int | Markers | None = None,
    alpha: Sequence[float] = (8.0, 2.0),
    tau: float = 6.0,
    seed: int = 0,
    populations: Sequence[str] | None = None,
    mating: str = "assortative",
    tau_shape: float | None = None,
    x_odds_ratio: Sequence[float] | None = None,
    design: str | None = None,
    case_fraction: float = 0.5,
    prevalence: float | None = None,
    risk_ratio: float | None = None,
    effect: float | None = None,
    risk_locus: int | str | None = None,
    risk_population: int | str = 0,
    allelic_effect: float = 0.0,
    admixture_effect: float | Sequence[float] = 0.0,
    covariate_effects: Sequence[float] = (),
    chromosomes: int = 22,
    morgans: float | None = None,
    x_loci: int = 0,
    multiallelic: int = 0,
    compound: int = 0,
    allele_freqs: str | ArrayLike | None = None,
    freqs: str = "prior",
    panel_size: int | None = None,
    eta: float | Sequence[float] | None = None,
    phased: bool = False,
    missing_calls: float = 0.0,
    missing_outcomes: float = 0.0,
) -> Simulation:
    """Simulate a study of admixed people, and keep the truth beside it.

    Each person's admixture is Dirichlet. Over d Morgans a gamete keeps its ancestry with
    probability exp(-tau d), and otherwise redraws it from its admixture. Each allele is drawn from
    the frequencies of its ancestry, so loci are independent given ancestry. The trait may depend
    on ancestry and allele at one risk locus, on overall admixture and on covariates. By default it
    depends on none of them.

    Args:
        preset: "paper" fixes the map to that of the paper, and changes the defaults to its 800
            cases, a risk ratio of 2 at m51, and a panel of 2,000 gametes. By default there is none.
        people: How many; 2,000 by default.
        loci: How many to place at random (1,500 by default), or the ``genotypes.markers`` of
            another study.
        alpha: The positive Dirichlet parameters of admixture, one for each population; (8, 2) by
            default. Mean admixture is alpha over its sum.
        tau: The sum of intensities, per Morgan; 6 by default. It is halved on the X.
        seed: A whole number, 0 by default. The same seed, arguments and version of NumPy give the
            same study.
        populations: Their names. By default two or three are AFR, EUR and NAM, and any other number
            are Pop1, Pop2, ... With ``freqs="unknown"`` they are always the latter.
        mating: "assortative" (the default) gives a person one admixture vector, and "random" gives
            one to each gamete.
        tau_shape: If given, each admixture vector has its own tau, which is Gamma with this shape
            and the mean ``tau``. By default all share one.
        x_odds_ratio: The ratio of female to male founders in each population, up to a constant. It
            shifts admixture on the X, and needs loci there. By default the ratios are equal.
        design: "case-control" (the default), "cases" (everyone is affected), "cohort" (a random
            sample with a binary outcome), "quantitative" (a random sample whose outcome has a
            residual standard deviation of 1) or "no-trait".
        case_fraction: The share of cases in a case-control study, between 0 and 1; 0.5 by default.
        prevalence: Of the disease in the population, between 0 and 1. It makes risk logistic. By
            default the disease is rare and risk is log-linear, except in a cohort, where it is 0.5.
        risk_ratio: For 2 copies against 0 from ``risk_population`` at ``risk_locus``; 1 by default.
            Where risk is logistic it is an odds ratio. A male's one X counts as 2 copies.
        effect: In place of ``risk_ratio``, the same on the scale of the linear predictor: a log
            ratio, or residual standard deviations of a quantitative trait.
        risk_locus: An index from 0, or a name such as "m51". By default it is the middle locus of
            the first chromosome.
        risk_population: An index from 0, or a name; the first by default.
        allelic_effect: What each copy of the second allele of the risk locus's first marker adds to
            the linear predictor; 0 by default.
        admixture_effect: The coefficient of overall admixture from ``risk_population``, or one for
            each population; 0 by default.
        covariate_effects: The coefficients of standard normal covariates x1, x2, ... By default
            there are none.
        chromosomes: How many autosomes, from 1 to 22 (the default). They have human proportions.
        morgans: The total length of the autosomes; by default their share of 35 Morgans.
        x_loci: How many of the loci are on an X of 180 cM; 0 by default.
        multiallelic: How many of the loci have 3 to 6 alleles; 0 by default.
        compound: How many of the loci are haplotypes of 2 or 3 SNPs; 0 by default.
        allele_freqs: The true frequencies. With "informative" (the default), a SNP's allele has
            0.65 to 0.97 in one population and 0.03 to 0.3 in the rest. With "diagnostic", each
            allele occurs in one population only. With "uniform", they are uniform on the simplex.
            Or give the first allele's frequency in each population, for every SNP; or an array
            [states, populations] with a row for each allele or haplotype.
        freqs: What the study is told of them: "prior" (the default; the panel's counts plus 0.5),
            "historic" (its counts), "fixed" or "unknown".
        panel_size: The number of reference gametes from each population; 200 by default. If it is
            left out, "fixed" frequencies are exactly those of the panel's populations.
        eta: One positive number, or one for each population. If given, the panel's populations and
            the study's ancestors each drift from ``allele_freqs`` with Fst = 1 / (1 + eta).
        phased: Whether the calls keep the two gametes apart; False by default.
        missing_calls: The chance that a call is missing, from 0 (the default) to under 1.
        missing_outcomes: The chance that an outcome is missing, from 0 (the default) to under 1.

    Returns:
        A ``Simulation``, whose ``study`` is ready to fit.

    Raises:
        InputError: If an argument is out of range, contradicts another or would do nothing; if the
            study would not fit in memory; or if cases or controls are too rare to draw.

    Example:
        >>> simulation = jaxmix.simulate_study(people=100, loci=50, risk_ratio=2, risk_locus="m7")
        >>> simulation.study.populations
        ('AFR', 'EUR')
        >>> simulation.ancestry.shape
        (100, 50, 2)
        >>> simulation.locus
        6

    References:
        Hoggart, Shriver, Kittles, Clayton and McKeigue (2004). Design and analysis of admixture
        mapping studies.
    """
    settings = Settings(
        preset=preset,
        people=people,
        loci=loci,
        alpha=alpha,
        tau=tau,
        seed=seed,
        populations=populations,
        mating=mating,
        tau_shape=tau_shape,
        x_odds_ratio=x_odds_ratio,
        design=design,
        case_fraction=case_fraction,
        prevalence=prevalence,
        risk_ratio=risk_ratio,
        effect=effect,
        risk_locus=risk_locus,
        risk_population=risk_population,
        allelic_effect=allelic_effect,
        admixture_effect=admixture_effect,
        covariate_effects=covariate_effects,
        chromosomes=chromosomes,
        morgans=morgans,
        x_loci=x_loci,
        multiallelic=multiallelic,
        compound=compound,
        allele_freqs=allele_freqs,
        freqs=freqs,
        panel_size=panel_size,
        eta=eta,
        phased=phased,
        missing_calls=missing_calls,
        missing_outcomes=missing_outcomes,
    )
    return _simulate(settings)


class _Streams(NamedTuple):
    """A random stream for each stage, so that changing one stage leaves the others as they are."""

    map: np.random.Generator
    freqs: np.random.Generator
    drift: np.random.Generator
    panel: np.random.Generator
    people: np.random.Generator
    tau: np.random.Generator
    genomes: np.random.Generator
    outcomes: np.random.Generator

    @classmethod
    def of(cls, seed: int) -> _Streams:
        return cls(*np.random.default_rng(seed).spawn(len(cls._fields)))


def _simulate(settings: Settings) -> Simulation:
    outline = Outline.of(settings)
    streams = _Streams.of(whole_number("seed", settings.seed, 0))

    # The markers and their frequencies, and what the study is told of those.
    markers, map_freqs = choices.choose_map(streams.map, settings, outline)
    loci = markers.loci
    freq_design = map_freqs if settings.allele_freqs is None else settings.allele_freqs
    freqs = draw_freqs(streams.freqs, freq_design, loci, outline.n_populations)
    true_freqs = panel_freqs = freqs
    if settings.eta is not None:
        eta = choices.dispersion(settings, outline)
        true_freqs = drift(streams.drift, freqs, eta, loci)
        panel_freqs = drift(streams.drift, freqs, eta, loci)
    panel_size = choices.panel_size(settings, outline)
    freq_prior = reference_panel(
        streams.panel,
        outline.freq_kind,
        outline.populations,
        panel_freqs,
        loci,
        panel_size,
    )

    # The people are chosen by what bears on the trait, and the rest of their genomes drawn after.
    risk_locus = choices.find_risk_locus(settings.risk_locus, loci)
    source = choices.source_population(settings, outline, markers, true_freqs, risk_locus)
    sampling = Sampling.of(settings)
    sample = recruit(
        streams.people,
        source,
        outline.design,
        outline.n_people,
        prevalence=sampling.prevalence,
        case_fraction=sampling.case_fraction,
    )
    gamete_tau = _draw_tau(streams.tau, outline, sampling.tau_shape, source.random_mating)
    ancestry, calls = draw_genomes(
        streams.genomes,
        sample.people,
        markers,
        true_freqs,
        tau=gamete_tau,
        anchor=risk_locus,
        x_odds_ratio=source.x_odds_ratio,
        phased=settings.phased,
        missing=sampling.missing_calls,
    )

    ids = np.array([f"p{i + 1}" for i in range(outline.n_people)])
    sex = np.where(sample.people.male, MALE, FEMALE).astype(np.int8)
    genotypes = Genotypes(ids, markers, calls, sex, bool(settings.phased))
    traits = _traits(streams.outcomes, outline, source, sample, sampling.missing_outcomes)
    filled_in = {"people": outline.n_people, "design": outline.design, "panel_size": panel_size}
    return Simulation(
        study=Study(genotypes, freq_prior, traits),
        admixture=sample.people.admixture,
        ancestry=ancestry,
        allele_freqs=true_freqs,
        panel_freqs=panel_freqs,
        alpha=outline.alpha,
        tau=outline.tau,
        gamete_tau=gamete_tau,
        coefficients=_coefficients(source, sample, freq_prior.populations, settings.allelic_effect),
        locus=risk_locus if source.ancestry_effect or settings.allelic_effect else None,
        settings=settings.for_json() | filled_in,
    )


def _draw_tau(
    rng: np.random.Generator,
    outline: Outline,
    shape: float | None,
    random_mating: bool,
) -> np.ndarray:
    """Each gamete's tau, [people, 2]. Gametes that share their admixture share their tau."""
    gamete_tau = np.full((outline.n_people, 2), outline.tau)
    if shape is not None:
        size = (outline.n_people, 2 if random_mating else 1)
        gamete_tau[:] = np.maximum(rng.gamma(shape, outline.tau / shape, size), 1e-30)
    return gamete_tau


def _traits(
    rng: np.random.Generator,
    outline: Outline,
    source: SourcePopulation,
    sample: Sample,
    missing: float,
) -> Traits:
    """What the study records of the sample. Each outcome is lost with the chance ``missing``."""
    if sample.outcome is None:
        return Traits.none(outline.n_people, all_affected=outline.design == "cases")
    values = np.where(rng.random(outline.n_people) < missing, np.nan, sample.outcome)
    binary = outline.design != "quantitative"
    outcome = Outcome("case" if binary else "trait", values, binary)
    return Traits((outcome,), sample.people.covariates, source.covariate_names)


def _coefficients(
    source: SourcePopulation,
    sample: Sample,
    populations: tuple[str, ...],
    allelic_effect: float,
) -> dict[str, float]:
    """Those that a regression on the truth would estimate, by name."""
    coefficients = {}
    if sample.intercept is not None:
        coefficients["intercept"] = sample.intercept
    coefficients.update(zip(source.covariate_names, source.covariate_effects.tolist(), strict=True))
    against_first = source.admixture_effects[1:] - source.admixture_effects[0]
    coefficients.update(zip(populations[1:], against_first.tolist(), strict=True))
    coefficients["ancestry"] = source.ancestry_effect
    coefficients["allele"] = float(allelic_effect)
    return coefficients
