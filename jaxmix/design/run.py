"""``power``: the size, power, resolution and markers of a planned study."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.data.arguments import index_of, number, numbers, one_of, whole_number
from jaxmix.design.panel import Population, even_spacing
from jaxmix.design.panel_plan import MarkerPanel, PanelSource, marker_information, open_panel, panel_tables, snp_freqs
from jaxmix.design.power import DESIGNS, LARGEST_EFFECT, METHODS, Design, detectable_effect, power_of, sample_size
from jaxmix.design.resolution import mapping_resolution
from jaxmix.design.result import Plan
from jaxmix.results.run_record import run_record

_FIGURES = (
    *("individuals", "information", "resolution_cm", "power", "risk_ratio", "effect", "admixture"),
    *("information_per_person", "score_test_power", "score_test_individuals"),
    *("resolution_q95_cm", "lod_drop", "resolution_coverage"),
    *("info_fraction", "marker_f", "marker_f_equal", "marker_i_n"),
)
_SMALLEST_EFFECT = 1e-4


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
    """Plan a study (Hoggart et al. 2004). Give two of the effect, ``individuals`` and ``power`` to get the third.

    Args:
        admixture: Mean share of the first of two populations, or the shares of all.
        risk_ratio: For 2 copies against 0 from the risk population; with a prevalence, an odds ratio.
        effect: The same as a log ratio or, for a quantitative trait, a difference in means.
        individuals: People in all.
        power: 0.9 unless it is what is asked for.
        alpha: One-sided significance level.
        design: "affected-only", "case-control" or "quantitative".
        prevalence: Of the disease; without it the disease is rare.
        case_fraction: Share of cases in a case-control study.
        residual_sd: Of a quantitative trait.
        method: "paper" (equation 4), "paper-full" (with the information under the alternative) or "score" (from the
            score's own mean and variance, the most accurate).
        risk_population: Its index in ``admixture``, or its name in the panel.
        concentration: Sum of the Dirichlet parameters of admixture; without it everyone has the mean.
        tau: Sum of intensities, per Morgan.
        confidence: Of the region for the position.
        info_fraction: Share of the information that the markers extract; 1 unless a panel or spacing is given.
        marker_freqs: One allele's frequency in each population, for a typical marker.
        spacing_cm: Distance between such markers.
        panel: A ``Study``, or a table or file with columns marker, chrom, cm and an allele's frequency in each
            population.
        candidates: Markers that could be added, in the same form.
        add: How many to choose: from the candidates, or else places for markers with ``marker_freqs``.
        seed: Of the simulation behind the information of a panel or spacing.
    """
    given, started = dict(locals()), time.perf_counter()
    one_of("design", design, DESIGNS)
    one_of("method", method, METHODS)
    _refuse_idle(given)
    alpha, confidence = number("alpha", alpha, 0, 0.5), number("confidence", confidence, 0.5, 1, "[)")
    residual_sd, case_fraction = number("residual_sd", residual_sd, 0), number("case_fraction", case_fraction, 0, 1)
    prevalence = None if prevalence is None else number("prevalence", prevalence, 0, 1)
    effect = _effect(risk_ratio, effect, design, residual_sd)
    individuals = None if individuals is None else whole_number("individuals", individuals, 1)
    target_power = 0.9 if power is None else number("power", power, alpha, 1)
    seed, add = whole_number("seed", seed, 0), whole_number("add", add, 0)

    markers = None if panel is None else open_panel(panel, "the panel")
    pool = None if candidates is None else open_panel(candidates, "the candidates")
    shares = _shares(admixture, markers)
    population = Population(
        admixture=shares,
        concentration=None if concentration is None else number("concentration", concentration, 0.1, ends="[)"),
        tau=number("tau", tau, 0),
        target=_target(risk_population, markers, len(shares)),
    )
    figures: dict[str, Any] = dict.fromkeys(_FIGURES)
    figures["admixture"] = theta = float(shares[population.target])
    figures["info_fraction"] = 1.0 if info_fraction is None else number("info_fraction", info_fraction, 0, 1, "(]")

    tables: dict[str, pd.DataFrame] = {}
    warnings: list[str] = []
    typical = None if marker_freqs is None else _typical_marker(marker_freqs, len(shares))
    if markers is not None:
        tables, warnings = panel_tables(markers, pool, typical, add, population, seed)
        figures["info_fraction"] = float(tables["information_map"]["info_fraction"].mean())
        figures |= {f"marker_{name}": float(tables["markers"][name].mean()) for name in ("f", "f_equal", "i_n")}
    elif typical is not None:
        figures |= {f"marker_{name}": value for name, value in marker_information(typical, population).items()}
        if spacing_cm is not None:
            figures["info_fraction"] = even_spacing(population, typical, number("spacing_cm", spacing_cm, 0), seed)

    if effect is not None or individuals is not None:
        if figures["info_fraction"] < 1e-6:
            raise InputError("the markers carry no information on ancestry; their frequencies must differ")
        # E theta (1 - theta) under a Dirichlet, over its value at the mean.
        within = 1.0 if population.concentration is None else 1 - 1 / (population.concentration + 1)
        study = Design(design, theta, prevalence, case_fraction, residual_sd, within * figures["info_fraction"])
        figures |= _solve(study, method, effect, individuals, target_power, alpha)
        # A study of another design resolves about as well as cases of a rare disease with the same LOD score steps.
        log_ratio = figures["effect"] * math.sqrt(study.relative_information)
        region = mapping_resolution(theta, log_ratio, figures["individuals"] * within, population.tau, confidence)
        figures |= {
            "resolution_cm": region.median_cm,
            "resolution_q95_cm": region.q95_cm,
            "lod_drop": region.lod_drop,
            "resolution_coverage": region.coverage,
        }
        warnings += _cautions(figures, study, population.tau)

    settings = {
        name: np.asarray(value).tolist() for name, value in given.items() if name not in ("panel", "candidates")
    }
    provenance = sum((source.provenance for source in (markers, pool) if source is not None), Provenance())
    run = run_record(
        "power",
        seed=seed,
        settings=settings,
        provenance=provenance,
        timings={"total": time.perf_counter() - started},
        warnings=warnings,
        figures=figures,
        risk_population=None if markers is None else markers.populations[population.target],
    )
    return Plan({"summary": pd.DataFrame([figures], dtype=float), **tables}, {}, run)


def _solve(
    study: Design, method: str, effect: float | None, individuals: int | None, target: float, alpha: float
) -> dict[str, Any]:
    """Fill in whichever of the effect, the size and the power is missing."""
    stated = target
    if effect is None:
        assert individuals is not None
        effect = detectable_effect(study, method, individuals, target, alpha)
    elif individuals is None:
        individuals = sample_size(study.statistic(effect, method), target, alpha)
    else:
        stated = power_of(study.statistic(effect, method), individuals, alpha)
    score = study.statistic(effect, "score")
    return {
        "individuals": individuals,
        "power": stated,
        "effect": effect,
        "risk_ratio": None if study.kind == "quantitative" else math.exp(effect),
        "information": individuals * study.information,
        "information_per_person": study.information,
        "score_test_power": power_of(score, individuals, alpha),
        "score_test_individuals": sample_size(score, stated, alpha) if alpha < stated < 1 else None,
    }


def _cautions(figures: dict[str, Any], study: Design, tau: float) -> list[str]:
    cautions = []
    if abs(figures["score_test_power"] - figures["power"]) > 0.05:
        needed = figures["score_test_individuals"]
        cautions.append(
            f"the paper's formula assumes a small effect; the score test has power {figures['score_test_power']:.0%} "
            "here" + (f", and {figures['power']:.0%} with {needed:,} individuals" if needed else "") + " (method score)"
        )
    if figures["individuals"] * 4 * study.ancestry_variance < 20:
        cautions.append("few people are expected to carry the rarer ancestry, so the normal approximation is rough")
    if figures["resolution_cm"] > 50 / tau:
        cautions.append(
            "the region is not small beside a block of ancestry, where the calculation holds; expect a wider one"
        )
    if study.kind == "affected-only" and (study.prevalence or 0) > 0.5:
        cautions.append(
            "at a prevalence above 0.5 unaffected people carry more information; plan for them with 1 - prevalence "
            "and the inverse ratio"
        )
    return cautions


def _effect(risk_ratio: float | None, effect: float | None, design: str, residual_sd: float) -> float | None:
    if risk_ratio is not None:
        if effect is not None:
            raise InputError("risk_ratio and effect (its log) say the same thing; give one")
        if design == "quantitative":
            raise InputError("a quantitative trait has no risk ratio; give effect, the difference in means")
        effect = math.log(number("risk_ratio", risk_ratio, 0))
    if effect is None:
        return None
    effect = number("effect", effect)
    what = f"an effect of {effect:g}" if risk_ratio is None else f"a risk ratio of {risk_ratio:g}"
    if abs(effect) < _SMALLEST_EFFECT * residual_sd:
        mend = "an effect further from 0" if risk_ratio is None else "a risk ratio further from 1, such as 2"
        raise InputError(f"{what} means that ancestry has no effect, which no study can detect; give {mend}")
    if abs(effect) > LARGEST_EFFECT * residual_sd:
        raise InputError(f"{what} is too extreme to plan for; check its scale")
    return effect


def _shares(admixture: float | Sequence[float], panel: MarkerPanel | None) -> np.ndarray:
    shares = numbers("admixture", admixture, 0, 1)
    if len(shares) == 1:
        shares = np.array([shares[0], 1 - shares[0]])
    if abs(shares.sum() - 1) > 0.011:
        raise InputError(f"the shares of admixture sum to {shares.sum():g}; give one share, or all, summing to 1")
    if panel is not None and len(shares) != len(panel.populations):
        raise InputError(
            f"admixture describes {len(shares)} populations and the panel has {len(panel.populations)} "
            f"({', '.join(panel.populations)}); give a share for each, in that order"
        )
    return shares / shares.sum()


def _target(risk_population: int | str, panel: MarkerPanel | None, k: int) -> int:
    if panel is not None:
        return index_of("risk_population", risk_population, panel.populations)
    if isinstance(risk_population, str):
        raise InputError("populations have names only in a panel; put the risk population first in admixture instead")
    return whole_number("risk_population", risk_population, 0, k - 1)


def _typical_marker(marker_freqs: Sequence[float], k: int) -> np.ndarray:
    first = numbers("marker_freqs", marker_freqs, 0, 1, "[]")
    if len(first) != k:
        raise InputError(
            f"marker_freqs has {len(first)} values; give one allele's frequency in each of {k} populations"
        )
    return snp_freqs(first)


def _refuse_idle(given: dict[str, Any]) -> None:
    """Refuse arguments that contradict each other or would do nothing."""
    has = {name for name, value in given.items() if value is not None}
    design, adding, sized = given["design"], given["add"] != 0, has & {"risk_ratio", "effect"}
    for wrong, message in (
        (
            sized and {"individuals", "power"} <= has,
            "the effect, individuals and power are all given; leave out the one to calculate",
        ),
        (
            not sized and "individuals" not in has and ("power" in has or not has & {"panel", "marker_freqs"}),
            "give a risk_ratio or effect (for the sample size), individuals (for the detectable effect) or both",
        ),
        ("prevalence" in has and design == "quantitative", "a quantitative trait has no prevalence; leave it out"),
        (given["case_fraction"] != 0.5 and design != "case-control", "case_fraction needs the design case-control"),
        (given["residual_sd"] != 1 and design != "quantitative", "residual_sd needs the design quantitative"),
        (
            len(has & {"info_fraction", "spacing_cm", "panel"}) > 1,
            "info_fraction, spacing_cm and panel each set the information that markers extract; give one",
        ),
        ("spacing_cm" in has and "marker_freqs" not in has, "spacing_cm needs marker_freqs, such as 0.8,0.2"),
        (adding and "panel" not in has, "add needs a panel to add to"),
        (
            adding and len(has & {"candidates", "marker_freqs"}) != 1,
            "add needs either candidates to choose from or marker_freqs for markers that could go anywhere",
        ),
        (
            not adding and ("candidates" in has or {"panel", "marker_freqs"} <= has),
            "candidates, or marker_freqs beside a panel, need add: the number of markers to choose",
        ),
    ):
        if wrong:
            raise InputError(message)
