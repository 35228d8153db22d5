"""``jaxmix.power``: the size, power, resolution and markers of a planned study."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.data.arguments import number
from jaxmix.design.panel import Population, even_spacing
from jaxmix.design.panel_plan import (
    MarkerPanel,
    PanelSource,
    marker_information,
    open_panel,
    panel_tables,
)
from jaxmix.design.power import Design, detectable_effect, power_of, sample_size
from jaxmix.design.request import PlanRequest
from jaxmix.design.resolution import mapping_resolution
from jaxmix.design.result import Plan
from jaxmix.results.run_record import run_record

# Every plan has them all, in this order, with None for those that do not apply.
_FIGURES = (
    "individuals",
    "information",
    "resolution_cm",
    "power",
    "risk_ratio",
    "effect",
    "admixture",
    "information_per_person",
    "score_test_power",
    "score_test_individuals",
    "resolution_q95_cm",
    "lod_drop",
    "resolution_coverage",
    "info_fraction",
    "marker_f",
    "marker_f_equal",
    "marker_i_n",
)
_NO_INFORMATION = 1e-6
# Between the method asked for and the score test, beyond which the user is warned.
_POWER_GAP = 0.05
_FEW_CARRIERS = 20


def power(
    *,
    admixture: float | Sequence[float],
    risk_ratio: float | None = None,
    effect: float | None = None,
    individuals: int | None = None,
    power: float | None = None,
    alpha: float = 1e-5,
    design: str = "affected-only",
    prevalence: float | None = None,
    case_fraction: float = 0.5,
    residual_sd: float = 1.0,
    method: str = "paper",
    risk_population: int | str = 0,
    concentration: float | None = None,
    tau: float = 6.0,
    confidence: float = 0.95,
    info_fraction: float | None = None,
    marker_freqs: Sequence[float] | None = None,
    spacing_cm: float | None = None,
    panel: PanelSource | None = None,
    candidates: PanelSource | None = None,
    add: int = 0,
    seed: int = 0,
) -> Plan:
    """Plan an admixture mapping study: its size or power, its resolution, and its markers.

    Give two of the effect, ``individuals`` and ``power`` to get the third. Give only ``panel`` or
    ``marker_freqs`` to judge markers alone. To size a real study use ``method="score"``, since the
    paper's formulas hold only for small effects.

    Args:
        admixture: The mean share of the first of two populations, or the shares of all.
        risk_ratio: For 2 copies from the risk population against 0; with a prevalence, an odds
            ratio.
        effect: The same as a log ratio or, for a quantitative trait, a difference in means.
        individuals: The number of people in all.
        power: The chance of finding the locus. It is 0.9 unless it is what is asked for.
        alpha: The one-sided significance level.
        design: "affected-only", "case-control" or "quantitative".
        prevalence: Of the disease. Without it the disease is rare.
        case_fraction: The share of cases in a case-control study.
        residual_sd: Of a quantitative trait.
        method: "paper" (its equation 4), "paper-full" (with the information under the alternative)
            or "score" (from the score's own mean and variance, the most accurate).
        risk_population: Its index in ``admixture``, or its name in the panel.
        concentration: The sum of the Dirichlet parameters of admixture. Without it everyone has the
            mean.
        tau: The sum of intensities, per Morgan: about the number of generations since admixture.
        confidence: Of the region for the locus's position.
        info_fraction: The share of the information on ancestry that the markers extract. It is 1
            unless a panel or a spacing is given.
        marker_freqs: One allele's frequency in each population, for a typical marker.
        spacing_cm: The distance between such markers.
        panel: A ``Study``, or a table or file with the columns marker, chrom, cm and an allele's
            frequency in each population.
        candidates: Markers that could be added, in the same form.
        add: How many to choose: from the candidates, or else places for markers with
            ``marker_freqs``.
        seed: Of the simulation behind the information of a panel or a spacing.

    Returns:
        The figures, and for a panel its information map and the markers to add.

    Raises:
        InputError: An argument is out of range, contradicts another or would do nothing; the panel
            cannot be read; or no effect can be found with that power in so few people.

    Example:
        The paper's own design:

        >>> plan = jaxmix.power(admixture=0.8, risk_ratio=2)
        >>> plan.individuals, round(plan.resolution_cm)
        (801, 4)

    References:
        Hoggart, Shriver, Kittles, Clayton and McKeigue (2004). Design and analysis of admixture
        mapping studies. American Journal of Human Genetics 74: 965-978.
    """
    began = time.perf_counter()
    as_given = PlanRequest(
        admixture=admixture,
        risk_ratio=risk_ratio,
        effect=effect,
        individuals=individuals,
        power=power,
        alpha=alpha,
        design=design,
        prevalence=prevalence,
        case_fraction=case_fraction,
        residual_sd=residual_sd,
        method=method,
        risk_population=risk_population,
        concentration=concentration,
        tau=tau,
        confidence=confidence,
        info_fraction=info_fraction,
        marker_freqs=marker_freqs,
        spacing_cm=spacing_cm,
        panel=panel,
        candidates=candidates,
        add=add,
        seed=seed,
    )
    request = as_given.checked()
    typed = None if panel is None else open_panel(panel, "the panel")
    offered = None if candidates is None else open_panel(candidates, "the candidates")
    population = request.population(typed)

    figures: dict[str, Any] = dict.fromkeys(_FIGURES)
    figures["admixture"] = population.risk_share
    markers = _judge_markers(request, population, typed, offered)
    figures |= markers.figures
    warnings = markers.warnings
    if request.effect is not None or request.individuals is not None:
        study = _design(request, population, figures["info_fraction"])
        figures |= _size_and_power(request, study)
        figures |= _resolution(
            request, study, population, figures["effect"], figures["individuals"]
        )
        warnings += _cautions(figures, study, population.tau)

    provenances = [source.provenance for source in (typed, offered) if source is not None]
    record = run_record(
        "power",
        seed=request.seed,
        settings=as_given.settings(),
        provenance=sum(provenances, Provenance()),
        timings={"total": time.perf_counter() - began},
        warnings=warnings,
        figures=figures,
        risk_population=None if typed is None else typed.populations[population.target],
    )
    return Plan({"summary": pd.DataFrame([figures], dtype=float), **markers.tables}, {}, record)


class _MarkerFindings(NamedTuple):
    # info_fraction, and those of a typical or mean marker if there is one
    figures: dict[str, float]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def _judge_markers(
    request: PlanRequest,
    population: Population,
    typed: MarkerPanel | None,
    offered: MarkerPanel | None,
) -> _MarkerFindings:
    """How much of the information on ancestry the markers extract, however they were described."""
    figures = {"info_fraction": 1.0}
    if request.info_fraction is not None:
        figures["info_fraction"] = number("info_fraction", request.info_fraction, 0, 1, "(]")
    typical = request.typical_marker(len(population.admixture))

    if typed is not None:
        tables, warnings = panel_tables(
            typed,
            population,
            candidates=offered,
            typical=typical,
            add=request.add,
            seed=request.seed,
        )
        figures["info_fraction"] = float(tables["information_map"]["info_fraction"].mean())
        figures |= {
            f"marker_{name}": float(tables["markers"][name].mean())
            for name in ("f", "f_equal", "i_n")
        }
        return _MarkerFindings(figures, tables, warnings)
    if typical is not None:
        figures |= {
            f"marker_{name}": value
            for name, value in marker_information(typical, population).items()
        }
        if request.spacing_cm is not None:
            spacing_cm = number("spacing_cm", request.spacing_cm, 0)
            figures["info_fraction"] = even_spacing(population, typical, spacing_cm, request.seed)
    return _MarkerFindings(figures, tables={}, warnings=[])


def _design(request: PlanRequest, population: Population, info_fraction: float) -> Design:
    if info_fraction < _NO_INFORMATION:
        raise InputError(
            "the markers carry no information on ancestry; their frequencies must differ"
        )
    return Design(
        kind=request.design,
        theta=population.risk_share,
        prevalence=request.prevalence,
        case_fraction=request.case_fraction,
        residual_sd=request.residual_sd,
        efficiency=population.share_within_people * info_fraction,
    )


def _size_and_power(request: PlanRequest, study: Design) -> dict[str, Any]:
    """Fill in whichever of the effect, the size and the power is missing."""
    effect = request.effect
    individuals = request.individuals
    power = request.target_power
    alpha = request.alpha
    if effect is None:
        assert individuals is not None
        effect = detectable_effect(study, request.method, individuals, power, alpha)
    elif individuals is None:
        individuals = sample_size(study.statistic(effect, request.method), power, alpha)
    else:
        power = power_of(study.statistic(effect, request.method), individuals, alpha)
    score_test = study.statistic(effect, "score")
    return {
        "individuals": individuals,
        "power": power,
        "effect": effect,
        "risk_ratio": None if study.kind == "quantitative" else math.exp(effect),
        "information": individuals * study.information,
        "information_per_person": study.information,
        "score_test_power": power_of(score_test, individuals, alpha),
        "score_test_individuals": sample_size(score_test, power, alpha)
        if alpha < power < 1
        else None,
    }


def _resolution(
    request: PlanRequest, study: Design, population: Population, effect: float, individuals: int
) -> dict[str, float]:
    # Another design resolves about as well as cases of a rare disease whose LOD score takes the
    # same steps.
    region = mapping_resolution(
        theta=study.theta,
        log_ratio=effect * math.sqrt(study.relative_information),
        cases=individuals * population.share_within_people,
        tau=population.tau,
        confidence=request.confidence,
    )
    return {
        "resolution_cm": region.median_cm,
        "resolution_q95_cm": region.q95_cm,
        "lod_drop": region.lod_drop,
        "resolution_coverage": region.coverage,
    }


def _cautions(figures: dict[str, Any], study: Design, tau: float) -> list[str]:
    cautions = []
    if abs(figures["score_test_power"] - figures["power"]) > _POWER_GAP:
        needed = figures["score_test_individuals"]
        with_more = f", and {figures['power']:.0%} with {needed:,} individuals" if needed else ""
        cautions.append(
            "the paper's formula assumes a small effect; the score test has power "
            f"{figures['score_test_power']:.0%} here{with_more} (method score)"
        )
    # A share 2 theta (1 - theta) of people have one copy of each ancestry.
    if figures["individuals"] * 4 * study.ancestry_variance < _FEW_CARRIERS:
        cautions.append(
            "few people are expected to carry the rarer ancestry, so the normal approximation is rough"
        )
    block_cm = 100 / tau
    if figures["resolution_cm"] > block_cm / 2:
        cautions.append(
            "the region is not small beside a block of ancestry, where the calculation holds; expect a wider one"
        )
    if study.kind == "affected-only" and study.prevalence is not None and study.prevalence > 0.5:
        cautions.append(
            "at a prevalence above 0.5 unaffected people carry more information; plan for them with "
            "1 - prevalence and the inverse ratio"
        )
    return cautions
