"""With one true locus of the same effect in every cohort: the estimate, and false heterogeneity."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import jaxmix
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, Cohort

_ALPHAS = ((2, 8), (5, 5), (8, 2))  # one for each cohort
_PEOPLE = 1000
_LOCI = 198


class Design(NamedTuple):
    effect: float  # of two copies against none, on the scale of the linear predictor
    cases: int | None  # that each cohort has on average; None for a quantitative trait


DESIGNS = {
    "a difference of 0.45 sd": Design(0.45, None),
    "an odds ratio of 3, with 250 cases in each": Design(np.log(3), 250),
    "an odds ratio of 30, with 20 cases in each": Design(np.log(30), 20),
}


def _scan(
    design: Design, cohort: Cohort, true_loci: np.ndarray, typed: slice = slice(None)
) -> jaxmix.CohortScan:
    predictor = design.effect * cohort.copies[:, true_loci, 0] / 2
    if design.cases is None:
        values = cohort.liabilities(len(true_loci)) + predictor
    else:
        baseline = special.logit(design.cases / _PEOPLE) - np.log(np.exp(predictor).mean(axis=0))
        values = cohort.cases(baseline + predictor)
    ancestry = cohort.dataset().isel(locus=typed)
    return jaxmix.scan(ancestry, phenotypes=cohort.table(values), all_outcomes=True, progress=False)


def _cohorts(n_loci: int, n_chromosomes: int, seed: int) -> list[Cohort]:
    return [
        Cohort({ALONE: _PEOPLE}, loci=n_loci, chromosomes=n_chromosomes, alpha=alpha, seed=seed + i)
        for i, alpha in enumerate(_ALPHAS)
    ]


def _margin(n_traits: int) -> float:
    """Three standard errors of a share that should be 0.05 or 0.95."""
    return 3 * stats.bernoulli.std(0.05) / np.sqrt(n_traits)


def _between_loci(options: Namespace) -> None:
    """Each cohort has its own loci, 4 cM apart, and the true one is at any whole cM."""
    cohorts = _cohorts(161 * 8, 8, options.seed)
    loci = cohorts[0].loci
    true_loci = np.random.default_rng(options.seed).integers(len(loci), size=options.traits)
    design = Design(0.45, None)
    scans = [_scan(design, one, true_loci, slice(i, None, 4)) for i, one in enumerate(cohorts)]
    peaks = jaxmix.meta(scans, progress=False).peaks.drop_duplicates("outcome")
    truth = loci.iloc[true_loci].set_index(peaks.index)
    is_found = (peaks["p_adjusted"] <= 0.05) & (peaks["chrom"] == truth["chrom"])
    of_position = truth["cm"].between(peaks["cm_from"], peaks["cm_to"])[is_found].mean()
    is_covered = (peaks["effect_low"] <= design.effect) & (design.effect <= peaks["effect_high"])
    of_effect = is_covered[is_found].mean()
    verdict(
        min(of_position, of_effect) >= 0.95 - _margin(is_found.sum()),
        f"a difference of {design.effect} sd, with no locus in common: {is_found.sum()} significant "
        f"peaks. Median estimate {peaks['effect'][is_found].median():.3g}, coverage {of_effect:.3f}, "
        f"coverage of the position {of_position:.3f}",
    )


def run(options: Namespace) -> None:
    _between_loci(options)
    cohorts = _cohorts(_LOCI, 22, options.seed)
    true_loci = np.random.default_rng(options.seed).integers(_LOCI, size=options.traits)
    true_names = {f"t{trait}": f"m{locus}" for trait, locus in enumerate(true_loci)}
    for name, design in DESIGNS.items():
        combined = jaxmix.meta([_scan(design, one, true_loci) for one in cohorts], progress=False)
        peaks = combined.peaks
        is_true = peaks["locus"] == peaks["outcome"].map(true_names)
        peaks = peaks[is_true & (peaks["population"] == "AFR")]
        truth = design.effect if design.cases is None else np.exp(design.effect)
        coverage = ((peaks["effect_low"] <= truth) & (truth <= peaks["effect_high"])).mean()
        false_heterogeneity = (peaks["p_heterogeneity"] <= 0.05).mean()
        margin = _margin(len(peaks))
        verdict(
            coverage >= 0.95 - margin and false_heterogeneity <= 0.05 + margin,
            f"{name}: a peak is at the true locus of {len(peaks)} of {options.traits} traits. Median "
            f"estimate {peaks['effect'].median():.3g}, coverage {coverage:.3f}, heterogeneity p "
            f"under 0.05 in {false_heterogeneity:.3f}",
        )
