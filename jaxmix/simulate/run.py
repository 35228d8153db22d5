"""``simulate_study``: a study with known truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import FEMALE, MALE, Genotypes, Markers, Outcome, Study, Traits
from jaxmix.data.arguments import index_of, number, numbers, one_of, whole_number
from jaxmix.data.freqs import MAX_POPULATIONS, FreqKind
from jaxmix.simulate import choices
from jaxmix.simulate.freqs import draw_freqs, drift, reference_panel
from jaxmix.simulate.genomes import draw_genomes
from jaxmix.simulate.people import DESIGNS, SourcePopulation, recruit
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
    """Simulate a study from the model of Hoggart et al. (2004). By default no locus affects the trait.

    Args:
        preset: "paper" changes the defaults to the paper's 800 cases, map and risk ratio of 2 at m51.
        people: How many; 2,000 by default.
        loci: How many (1,500 by default), or the ``genotypes.markers`` of another study.
        alpha: Dirichlet parameters of admixture, one for each population.
        tau: Sum of intensities, per Morgan.
        seed: The same seed and arguments give the same study.
        populations: Their names; by default AFR, EUR and NAM for two or three, else Pop1, Pop2, ...
        mating: "assortative" (one admixture vector a person) or "random" (one a gamete).
        tau_shape: If given, each admixture vector has its own tau, Gamma with this shape and mean ``tau``.
        x_odds_ratio: Ratio of female to male founders in each population, up to a constant; it shifts the X.
        design: "case-control" (the default), "cases", "cohort", "quantitative" or "no-trait".
        case_fraction: Share of cases in a case-control study.
        prevalence: Makes risk logistic. Without it the disease is rare (risk is log-linear), or 0.5 in a cohort.
        risk_ratio: For 2 copies against 0 from ``risk_population`` at ``risk_locus``; with a prevalence, an odds ratio.
        effect: The same on the scale of the linear predictor: a log ratio, or residual standard deviations.
        risk_locus: Index or name; by default the middle locus of the first chromosome.
        risk_population: Index or name.
        allelic_effect: Of each copy of the second allele of the risk locus's first marker.
        admixture_effect: Coefficient of overall admixture from ``risk_population``, or one for each population.
        covariate_effects: Coefficients of standard normal covariates x1, x2, ...
        chromosomes: How many autosomes.
        morgans: Their total length; by default their share of 35 Morgans.
        x_loci: How many of the loci are on the X.
        multiallelic: How many of the loci have 3 to 6 alleles.
        compound: How many of the loci are haplotypes of 2 or 3 SNPs.
        allele_freqs: "informative" (the default), "diagnostic" (fully informative), "uniform", the first allele's
            frequency in each population, or an array [states, populations].
        freqs: What the study is told of them: "prior", "fixed", "historic" or "unknown".
        panel_size: Reference gametes from each population; 200 by default, but "fixed" is then exact.
        eta: If given, the panel's populations and the study's ancestors each drift with Fst = 1 / (1 + eta).
        phased: Keep the two gametes apart in the calls.
        missing_calls: Chance that a call is missing.
        missing_outcomes: Chance that an outcome is missing.
    """
    given = dict(locals())
    paper = preset is not None and one_of("preset", preset, ("paper",)) == "paper"
    n = whole_number("people", (800 if paper else 2000) if people is None else people, 1)
    design = one_of("design", ("cases" if paper else "case-control") if design is None else design, DESIGNS)
    kind = cast(FreqKind, one_of("freqs", freqs, ("prior", "fixed", "historic", "unknown")))
    concentration, tau = numbers("alpha", alpha, 0), number("tau", tau, 0)
    k = whole_number("the number of values of alpha", len(concentration), 1, MAX_POPULATIONS)
    names = choices.population_names(populations, k, kind)
    if panel_size is None and kind != "fixed":
        panel_size = 2000 if paper else 200
    streams = np.random.default_rng(whole_number("seed", seed, 0)).spawn(8)
    map_rng, freq_rng, drift_rng, panel_rng, people_rng, tau_rng, genome_rng, outcome_rng = streams

    markers, map_freqs = choices.choose_map(map_rng, given, paper, n, k)
    sites = markers.loci
    true_freqs = panel_freqs = draw_freqs(freq_rng, map_freqs if allele_freqs is None else allele_freqs, sites, k)
    if eta is not None:
        dispersion = choices.each_population("eta", numbers("eta", eta, 0), k, or_one=True)
        true_freqs, panel_freqs = (drift(drift_rng, panel_freqs, dispersion, sites) for _ in range(2))
    gametes = None if panel_size is None else whole_number("panel_size", panel_size, 1)
    freq_prior = reference_panel(panel_rng, kind, names, panel_freqs, sites, gametes)

    anchor = choices.find_risk_locus(risk_locus, sites)
    target = index_of("risk_population", risk_population, names)
    on_admixture = numbers("admixture_effect", admixture_effect)
    ratios = np.ones(k) if x_odds_ratio is None else numbers("x_odds_ratio", x_odds_ratio, 0)
    n_states = sites.n_states[anchor]
    first_allele = np.arange(n_states) // (n_states // markers.n_alleles[sites.first_marker[anchor]])
    source = SourcePopulation(
        alpha=concentration,
        random_mating=one_of("mating", mating, ("assortative", "random")) == "random",
        x_odds_ratio=choices.each_population("x_odds_ratio", ratios, k),
        on_x=bool(sites.is_x[anchor]),
        freqs=true_freqs[sites.offsets[anchor] : sites.offsets[anchor + 1]],
        risk_population=target,
        ancestry_effect=choices.ancestry_effect(risk_ratio, effect, design, paper),
        state_effects=(first_allele == 1) * number("allelic_effect", allelic_effect),
        admixture_effects=on_admixture * np.eye(k)[target]
        if len(on_admixture) == 1
        else choices.each_population("admixture_effect", on_admixture, k),
        covariate_effects=numbers("covariate_effects", covariate_effects),
    )
    choices.refuse_idle(given, design, source, sites)
    missing_calls = number("missing_calls", missing_calls, 0, 1, "[)")
    missing_outcomes = number("missing_outcomes", missing_outcomes, 0, 1, "[)")
    shape = None if tau_shape is None else number("tau_shape", tau_shape, 0)
    prevalence = None if prevalence is None else number("prevalence", prevalence, 0, 1)
    case_fraction = number("case_fraction", case_fraction, 0, 1)

    sample, outcome, intercept = recruit(
        people_rng, source, design, n, prevalence=prevalence, case_fraction=case_fraction
    )
    gamete_tau = np.full((n, 2), tau)
    if shape is not None:
        gamete_tau[:] = np.maximum(tau_rng.gamma(shape, tau / shape, (n, 1 + source.random_mating)), 1e-30)
    ancestry, calls = draw_genomes(
        genome_rng,
        sample,
        markers,
        true_freqs,
        tau=gamete_tau,
        anchor=anchor,
        x_odds_ratio=ratios,
        phased=phased,
        missing=missing_calls,
    )
    ids = np.array([f"p{i + 1}" for i in range(n)])
    genotypes = Genotypes(ids, markers, calls, np.where(sample.male, MALE, FEMALE).astype(np.int8), bool(phased))
    traits = Traits.none(n, all_affected=design == "cases")
    covariates = tuple(f"x{i + 1}" for i in range(len(source.covariate_effects)))
    if outcome is not None:
        binary = design != "quantitative"
        outcome[outcome_rng.random(n) < missing_outcomes] = np.nan
        traits = Traits((Outcome("case" if binary else "trait", outcome, binary),), sample.covariates, covariates)

    contrasts = source.admixture_effects[1:] - source.admixture_effects[0]
    coefficients = {
        **({} if intercept is None else {"intercept": intercept}),
        **dict(zip(covariates, source.covariate_effects.tolist(), strict=True)),
        **dict(zip(freq_prior.populations[1:], contrasts.tolist(), strict=True)),
        "ancestry": source.ancestry_effect,
        "allele": float(allelic_effect),
    }
    settings = {name: _plain(value) for name, value in given.items()}
    return Simulation(
        study=Study(genotypes, freq_prior, traits),
        admixture=sample.admixture,
        ancestry=ancestry,
        allele_freqs=true_freqs,
        panel_freqs=panel_freqs,
        alpha=concentration,
        tau=tau,
        gamete_tau=gamete_tau,
        coefficients=coefficients,
        locus=anchor if source.ancestry_effect or allelic_effect else None,
        settings=settings | {"people": n, "design": design, "panel_size": gametes},
    )


def _plain(value: Any) -> Any:
    """An argument as JSON can hold it."""
    if isinstance(value, Markers) or np.ndim(value) > 1:
        return "given"
    return np.asarray(value).tolist()
