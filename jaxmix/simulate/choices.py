"""Checking the arguments of a simulation, and filling in those left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import psutil

from jaxmix.data import InputError, Loci, Markers
from jaxmix.data.arguments import index_of, number, whole_number
from jaxmix.data.freqs import FreqKind
from jaxmix.simulate.maps import AUTOSOME_CM, paper_map, random_map
from jaxmix.simulate.people import DESIGNS, SourcePopulation

_BYTES_PER_CELL = 6  # ancestry and calls, and a turned copy of one of them


def choose_map(rng: np.random.Generator, given: dict[str, Any], paper: bool, n: int, k: int) -> tuple[Markers, Any]:
    """The markers, and the frequencies that go with them unless others are asked for."""
    loci = given["loci"]
    if paper or isinstance(loci, Markers):
        defaults = {"chromosomes": 22, "morgans": None, "x_loci": 0, "multiallelic": 0, "compound": 0}
        for name, default in (defaults | ({"loci": None} if paper else {})).items():
            if given[name] != default:
                raise InputError(f"{name} cannot be set when the preset or given markers fix the map; leave it out")
        if paper and k != 2:
            raise InputError(f"the paper's simulation has 2 populations and alpha has {k} values; give 2")
        markers, freqs = paper_map() if paper else (loci, "informative")
        _check_memory(n, len(markers))
        return markers, freqs

    n_loci = whole_number("loci", 1500 if loci is None else loci, 1)
    _check_memory(n, n_loci)
    chromosomes = whole_number("chromosomes", given["chromosomes"], 1, len(AUTOSOME_CM))
    human = 35 * sum(AUTOSOME_CM[:chromosomes]) / sum(AUTOSOME_CM)
    multiallelic = whole_number("multiallelic", given["multiallelic"], 0, n_loci)
    diagnostic = isinstance(given["allele_freqs"], str) and given["allele_freqs"] == "diagnostic"
    markers = random_map(
        rng,
        n_loci,
        chromosomes=chromosomes,
        morgans=human if given["morgans"] is None else number("morgans", given["morgans"], 0, 1e6),
        x_loci=whole_number("x_loci", given["x_loci"], 0, n_loci),
        multiallelic=multiallelic,
        compound=whole_number("compound", given["compound"], 0, n_loci - multiallelic),
        n_alleles=max(k, 2) if diagnostic else 2,
    )
    return markers, "informative"


def _check_memory(n_people: int, n_markers: int) -> None:
    needed, total = _BYTES_PER_CELL * n_people * n_markers + 500 * (n_people + n_markers), psutil.virtual_memory().total
    if needed > total:
        raise InputError(
            f"{n_people:,} people x {n_markers:,} loci need about {needed / 1e9:,.0f} GB and this machine has "
            f"{total / 1e9:,.0f} GB; ask for fewer"
        )


def population_names(populations: Sequence[str] | None, k: int, kind: FreqKind) -> tuple[str, ...]:
    if populations is None:
        named = k in (2, 3) and kind != "unknown"
        return ("AFR", "EUR", "NAM")[:k] if named else tuple(f"Pop{i + 1}" for i in range(k))
    if kind == "unknown":
        raise InputError("with unknown frequencies the populations are Pop1, Pop2, ...; leave out their names")
    names = (populations,) if isinstance(populations, str) else tuple(map(str, populations))
    if len(names) != k or len(set(names)) != k or not all(names):
        raise InputError(f"populations is {populations!r}; give {k} different names, one for each value of alpha")
    for name in {"id", "locus", "intercept", "ancestry", "allele"}.intersection(names):
        raise InputError(f"a population cannot be called {name!r}, which names a part of the truth; rename it")
    return names


def each_population(name: str, values: np.ndarray, k: int, or_one: bool = False) -> np.ndarray:
    if len(values) != k and not (or_one and len(values) == 1):
        raise InputError(f"{name} has {len(values)} values and alpha has {k}; give one for each population")
    return values


def find_risk_locus(value: int | str | None, loci: Loci) -> int:
    if value is None:
        return int(np.sum(loci.chrom == loci.chrom[0])) // 2
    return index_of("risk_locus", value, loci.names.tolist())


def ancestry_effect(risk_ratio: float | None, effect: float | None, design: str, paper: bool) -> float:
    if risk_ratio is not None and effect is not None:
        raise InputError("risk_ratio and effect (its log) say the same thing; give one")
    if effect is not None:
        return number("effect", effect)
    if risk_ratio is None:
        return float(np.log(2)) if paper and design != "no-trait" else 0.0
    if design == "quantitative":
        raise InputError("a quantitative trait has no risk ratio; give effect, in residual standard deviations")
    return float(np.log(number("risk_ratio", risk_ratio, 0)))


def refuse_idle(given: dict[str, Any], design: str, source: SourcePopulation, loci: Loci) -> None:
    """An argument that would do nothing is a mistake that would otherwise go unseen."""
    with_trait, with_outcome = DESIGNS[:4], ("case-control", "cohort", "quantitative")
    for name, used, designs in (
        ("case_fraction", given["case_fraction"] != 0.5, ("case-control",)),
        ("prevalence", given["prevalence"] is not None, ("case-control", "cases", "cohort")),
        ("missing_outcomes", given["missing_outcomes"] != 0, with_outcome),
        ("covariate_effects", len(source.covariate_effects) > 0, with_outcome),
        ("risk_ratio or effect", source.ancestry_effect != 0, with_trait),
        ("allelic_effect", source.state_effects.any(), with_trait),
        ("admixture_effect", source.admixture_effects.any(), with_trait),
    ):
        if used and design not in designs:
            raise InputError(f"{name} does nothing in the design {design}; leave it out or use {' or '.join(designs)}")
    if given["x_odds_ratio"] is not None and not loci.is_x.any():
        raise InputError("x_odds_ratio does nothing without loci on the X; set x_loci or leave it out")
    if len(source.alpha) == 1 and (source.ancestry_effect or source.admixture_effects.any()):
        raise InputError("ancestry can have no effect in one population; give alpha two values or more")
