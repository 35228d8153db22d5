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


def _scan(design: Design, cohort: Cohort, true_loci: np.ndarray) -> jaxmix.CohortScan:
    predictor = design.effect * cohort.copies[:, true_loci, 0] / 2
    if design.cases is None:
        values = cohort.liabilities(len(true_loci)) + predictor
    else:
        baseline = special.logit(design.cases / _PEOPLE) - np.log(np.exp(predictor).mean(axis=0))
        values = cohort.cases(baseline + predictor)
    return jaxmix.scan(
        cohort.dataset(), phenotypes=cohort.table(values), all_outcomes=True, progress=False
    )


def run(options: Namespace) -> None:
    cohorts = [
        Cohort({ALONE: _PEOPLE}, loci=_LOCI, chromosomes=22, alpha=alpha, seed=options.seed + i)
        for i, alpha in enumerate(_ALPHAS)
    ]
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
        margin = 3 * stats.bernoulli.std(0.05) / np.sqrt(len(peaks))
        verdict(
            coverage >= 0.95 - margin and false_heterogeneity <= 0.05 + margin,
            f"{name}: a peak is at the true locus of {len(peaks)} of {options.traits} traits. Median "
            f"estimate {peaks['effect'].median():.3g}, coverage {coverage:.3f}, heterogeneity p "
            f"under 0.05 in {false_heterogeneity:.3f}",
        )
