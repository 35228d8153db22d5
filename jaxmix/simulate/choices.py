"""Checking the arguments of a simulation, and filling in those left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import InputError, Loci, Markers
from jaxmix.data.arguments import index_of, number, numbers, one_of, whole_number
from jaxmix.data.freqs import MAX_POPULATIONS, FreqKind
from jaxmix.io.machine import machine_bytes
from jaxmix.simulate.maps import AUTOSOME_CM, paper_map, random_map
from jaxmix.simulate.people import DESIGNS, SourcePopulation

_DEFAULT_LOCI = 1500
_HUMAN_MORGANS = 35  # of all the autosomes

# What a simulation needs in memory.
_BYTES_PER_CELL = 6  # ancestry and calls, and a turned copy of one of them
_BYTES_PER_PERSON_OR_MARKER = 500

# The arguments that shape a random map, with their defaults.
_MAP_DEFAULTS = {"chromosomes": 22, "morgans": None, "x_loci": 0, "multiallelic": 0, "compound": 0}

# Columns of the truth's tables, and names of coefficients.
_RESERVED_NAMES = ("id", "locus", "intercept", "ancestry", "allele")


class Settings(NamedTuple):
    """The arguments of ``simulate_study``, unchecked. truth.json lists them in this order."""

    preset: str | None
    people: int | None
    loci: int | Markers | None
    alpha: Sequence[float]
    tau: float
    seed: int
    populations: Sequence[str] | None
    mating: str
    tau_shape: float | None
    x_odds_ratio: Sequence[float] | None
    design: str | None
    case_fraction: float
    prevalence: float | None
    risk_ratio: float | None
    effect: float | None
    risk_locus: int | str | None
    risk_population: int | str
    allelic_effect: float
    admixture_effect: float | Sequence[float]
    covariate_effects: Sequence[float]
    chromosomes: int
    morgans: float | None
    x_loci: int
    multiallelic: int
    compound: int
    allele_freqs: str | ArrayLike | None
    freqs: str
    panel_size: int | None
    eta: float | Sequence[float] | None
    phased: bool
    missing_calls: float
    missing_outcomes: float

    def for_json(self) -> dict[str, Any]:
        """As plain numbers, strings and lists. Markers and tables become the word "given"."""
        plain: dict[str, Any] = {}
        for name, value in self._asdict().items():
            too_large = isinstance(value, Markers) or np.ndim(value) > 1
            plain[name] = "given" if too_large else np.asarray(value).tolist()
        return plain


class Outline(NamedTuple):
    """The settings on which the others depend, checked and with their defaults filled in."""

    paper: bool  # the preset
    n_people: int
    design: str
    freq_kind: FreqKind
    alpha: np.ndarray
    tau: float
    populations: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings) -> Outline:
        paper = settings.preset is not None
        if paper:
            one_of("preset", settings.preset, ("paper",))
        people = settings.people
        if people is None:
            people = 800 if paper else 2000
        design = settings.design
        if design is None:
            design = "cases" if paper else "case-control"

        n_people = whole_number("people", people, 1)
        one_of("design", design, DESIGNS)
        one_of("freqs", settings.freqs, ("prior", "fixed", "historic", "unknown"))
        freq_kind = cast(FreqKind, settings.freqs)
        alpha = numbers("alpha", settings.alpha, 0)
        tau = number("tau", settings.tau, 0)
        whole_number("the number of values of alpha", len(alpha), 1, MAX_POPULATIONS)
        populations = _population_names(settings.populations, len(alpha), freq_kind)
        return cls(paper, n_people, design, freq_kind, alpha, tau, populations)

    @property
    def n_populations(self) -> int:
        return len(self.populations)


def _population_names(
    given: Sequence[str] | None,
    n_populations: int,
    freq_kind: FreqKind,
) -> tuple[str, ...]:
    if given is None:
        if n_populations in (2, 3) and freq_kind != "unknown":
            return ("AFR", "EUR", "NAM")[:n_populations]
        return tuple(f"Pop{i + 1}" for i in range(n_populations))
    if freq_kind == "unknown":
        raise InputError(
            "with unknown frequencies the populations are Pop1, Pop2, ...; leave out their names"
        )

    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != n_populations or len(set(names)) != n_populations or not all(names):
        raise InputError(
            f"populations is {given!r}; give {n_populations} different names, one for each value of alpha"
        )
    reserved = [name for name in names if name in _RESERVED_NAMES]
    if reserved:
        raise InputError(
            f"a population cannot be called {reserved[0]!r}, which names a part of the truth; rename it"
        )
    return names


def choose_map(
    rng: np.random.Generator,
    settings: Settings,
    outline: Outline,
) -> tuple[Markers, str | np.ndarray]:
    """The markers, and the frequencies that go with them unless others are asked for."""
    if outline.paper:
        _refuse_map_settings(settings, _MAP_DEFAULTS | {"loci": None})
        if outline.n_populations != 2:
            raise InputError(
                f"the paper's simulation has 2 populations and alpha has {outline.n_populations} values; give 2"
            )
        markers, freqs = paper_map()
        _check_memory(outline.n_people, len(markers))
        return markers, freqs

    if isinstance(settings.loci, Markers):
        _refuse_map_settings(settings, _MAP_DEFAULTS)
        _check_memory(outline.n_people, len(settings.loci))
        return settings.loci, "informative"

    return _random_markers(rng, settings, outline), "informative"


def _refuse_map_settings(settings: Settings, defaults: dict[str, int | None]) -> None:
    for name, default in defaults.items():
        if getattr(settings, name) != default:
            raise InputError(
                f"{name} cannot be set when the preset or given markers fix the map; leave it out"
            )


def _random_markers(rng: np.random.Generator, settings: Settings, outline: Outline) -> Markers:
    n_loci = whole_number("loci", _DEFAULT_LOCI if settings.loci is None else settings.loci, 1)
    _check_memory(outline.n_people, n_loci)
    chromosomes = whole_number("chromosomes", settings.chromosomes, 1, len(AUTOSOME_CM))
    multiallelic = whole_number("multiallelic", settings.multiallelic, 0, n_loci)
    if settings.morgans is None:
        morgans = _HUMAN_MORGANS * sum(AUTOSOME_CM[:chromosomes]) / sum(AUTOSOME_CM)
    else:
        morgans = number("morgans", settings.morgans, 0, 1e6)

    # A diagnostic locus needs an allele for each population.
    diagnostic = isinstance(settings.allele_freqs, str) and settings.allele_freqs == "diagnostic"
    return random_map(
        rng,
        n_loci,
        chromosomes=chromosomes,
        morgans=morgans,
        x_loci=whole_number("x_loci", settings.x_loci, 0, n_loci),
        multiallelic=multiallelic,
        compound=whole_number("compound", settings.compound, 0, n_loci - multiallelic),
        n_alleles=max(outline.n_populations, 2) if diagnostic else 2,
    )


def _check_memory(n_people: int, n_markers: int) -> None:
    needed = _BYTES_PER_CELL * n_people * n_markers
    needed += _BYTES_PER_PERSON_OR_MARKER * (n_people + n_markers)
    total = machine_bytes()
    if needed > total:
        raise InputError(
            f"{n_people:,} people x {n_markers:,} loci need about {needed / 1e9:,.0f} GB and this "
            f"machine has {total / 1e9:,.0f} GB; ask for fewer"
        )


def dispersion(settings: Settings, outline: Outline) -> np.ndarray:
    """The eta of all populations, or of each."""
    eta = numbers("eta", settings.eta, 0)
    if len(eta) != 1:
        _check_one_each("eta", eta, outline)
    return eta


def _check_one_each(name: str, values: np.ndarray, outline: Outline) -> None:
    if len(values) != outline.n_populations:
        raise InputError(
            f"{name} has {len(values)} values and alpha has {outline.n_populations}; give one for each population"
        )


def panel_size(settings: Settings, outline: Outline) -> int | None:
    """The reference gametes from each population; None if the study is told the frequencies."""
    if settings.panel_size is not None:
        return whole_number("panel_size", settings.panel_size, 1)
    if outline.freq_kind == "fixed":
        return None
    return 2000 if outline.paper else 200


def find_risk_locus(value: int | str | None, loci: Loci) -> int:
    """Its index. By default it is the middle locus of the first chromosome."""
    if value is None:
        return int(np.sum(loci.chrom == loci.chrom[0])) // 2
    return index_of("risk_locus", value, loci.names.tolist())


def source_population(
    settings: Settings,
    outline: Outline,
    markers: Markers,
    freqs: np.ndarray,
    risk_locus: int,
) -> SourcePopulation:
    """The population that the settings describe, whose ancestors have these frequencies."""
    loci = markers.loci
    risk_population = index_of("risk_population", settings.risk_population, outline.populations)
    admixture_effects = numbers("admixture_effect", settings.admixture_effect)
    if len(admixture_effects) == 1:
        admixture_effects = admixture_effects * np.eye(outline.n_populations)[risk_population]
    x_odds_ratio = np.ones(outline.n_populations)
    if settings.x_odds_ratio is not None:
        x_odds_ratio = numbers("x_odds_ratio", settings.x_odds_ratio, 0)
    mating = one_of("mating", settings.mating, ("assortative", "random"))
    _check_one_each("x_odds_ratio", x_odds_ratio, outline)
    ancestry_effect = _ancestry_effect(settings, outline)
    allelic_effect = number("allelic_effect", settings.allelic_effect)
    _check_one_each("admixture_effect", admixture_effects, outline)

    # Along a locus's states, the allele of its first marker changes slowest.
    n_states = loci.n_states[risk_locus]
    states_per_allele = n_states // markers.n_alleles[loci.first_marker[risk_locus]]
    has_risk_allele = np.arange(n_states) // states_per_allele == 1

    source = SourcePopulation(
        alpha=outline.alpha,
        random_mating=mating == "random",
        x_odds_ratio=x_odds_ratio,
        on_x=bool(loci.is_x[risk_locus]),
        freqs=freqs[loci.offsets[risk_locus] : loci.offsets[risk_locus + 1]],
        risk_population=risk_population,
        ancestry_effect=ancestry_effect,
        state_effects=has_risk_allele * allelic_effect,
        admixture_effects=admixture_effects,
        covariate_effects=numbers("covariate_effects", settings.covariate_effects),
    )
    _refuse_idle(settings, outline.design, source, loci)
    return source


def _ancestry_effect(settings: Settings, outline: Outline) -> float:
    """Of 2 copies against 0, on the scale of the linear predictor."""
    if settings.risk_ratio is not None and settings.effect is not None:
        raise InputError("risk_ratio and effect (its log) say the same thing; give one")
    if settings.effect is not None:
        return number("effect", settings.effect)
    if settings.risk_ratio is None:
        return float(np.log(2)) if outline.paper and outline.design != "no-trait" else 0.0
    if outline.design == "quantitative":
        raise InputError(
            "a quantitative trait has no risk ratio; give effect, in residual standard deviations"
        )
    return float(np.log(number("risk_ratio", settings.risk_ratio, 0)))


def _refuse_idle(settings: Settings, design: str, source: SourcePopulation, loci: Loci) -> None:
    """An argument that would do nothing is a mistake that would otherwise go unseen."""
    with_disease = ("case-control", "cases", "cohort")
    with_trait = (*with_disease, "quantitative")
    with_outcome = ("case-control", "cohort", "quantitative")
    for name, is_set, designs in (
        ("case_fraction", settings.case_fraction != 0.5, ("case-control",)),
        ("prevalence", settings.prevalence is not None, with_disease),
        ("missing_outcomes", settings.missing_outcomes != 0, with_outcome),
        ("covariate_effects", len(source.covariate_effects) > 0, with_outcome),
        ("risk_ratio or effect", source.ancestry_effect != 0, with_trait),
        ("allelic_effect", source.state_effects.any(), with_trait),
        ("admixture_effect", source.admixture_effects.any(), with_trait),
    ):
        if is_set and design not in designs:
            others = " or ".join(designs)
            raise InputError(
                f"{name} does nothing in the design {design}; leave it out or use {others}"
            )
    if settings.x_odds_ratio is not None and not loci.is_x.any():
        raise InputError(
            "x_odds_ratio does nothing without loci on the X; set x_loci or leave it out"
        )
    if len(source.alpha) == 1 and (source.ancestry_effect or source.admixture_effects.any()):
        raise InputError(
            "ancestry can have no effect in one population; give alpha two values or more"
        )


class Sampling(NamedTuple):
    """The settings of how people are drawn and recorded, checked."""

    missing_calls: float
    missing_outcomes: float
    tau_shape: float | None
    prevalence: float | None
    case_fraction: float

    @classmethod
    def of(cls, settings: Settings) -> Sampling:
        tau_shape = settings.tau_shape
        prevalence = settings.prevalence
        return cls(
            missing_calls=number("missing_calls", settings.missing_calls, 0, 1, "[)"),
            missing_outcomes=number("missing_outcomes", settings.missing_outcomes, 0, 1, "[)"),
            tau_shape=None if tau_shape is None else number("tau_shape", tau_shape, 0),
            prevalence=None if prevalence is None else number("prevalence", prevalence, 0, 1),
            case_fraction=number("case_fraction", settings.case_fraction, 0, 1),
        )
