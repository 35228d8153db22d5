"""With no true locus, how often the combined p and the heterogeneity's fall below their levels."""

import itertools
import math
from argparse import Namespace
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.meta.inferred import inferred_copies
from tests.association.cohorts import ALONE, Cohort, highest, sibship

_MOST_TRAITS = 500  # of one draw of the cohorts


class Member(NamedTuple):
    """One cohort of a design."""

    people: int
    alpha: tuple[float, ...]
    loci: int = 704
    tau: float = 7.0
    cases: int | None = None  # None for a quantitative trait
    sibs: bool = False
    inferred: bool = False  # ancestry is a posterior mean, from markers at random loci


DESIGNS = {
    "same-loci": [Member(500, (8, 2)), Member(800, (5, 5)), Member(500, (8, 2), sibs=True)],
    "different-loci": [
        Member(500, (8, 2), loci=440, tau=5),
        Member(500, (3, 5, 2), loci=682, tau=12),
        Member(800, (1, 5, 4), loci=1100, tau=9),
    ],
    "inferred": [Member(400, (8, 2), loci=loci, inferred=True) for loci in (1320, 1540, 1760)],
    "10-cases-each": [Member(500, (1, 9), cases=10)] * 5,
    "unequal-cases": [
        Member(1000, (6, 3.8, 0.2), loci=440, cases=12),
        Member(600, (2, 7, 1), loci=528, cases=15),
        Member(200, (8, 2), loci=352, cases=120),
    ],
}


def null_scan(member: Member, n_traits: int, seed: int) -> jaxmix.CohortScan:
    families = {sibship(5): member.people // 5} if member.sibs else {ALONE: member.people}
    cohort = Cohort(
        families, loci=member.loci, chromosomes=22, alpha=member.alpha, tau=member.tau, seed=seed
    )
    # Every trait depends on overall admixture.
    values = cohort.liabilities(n_traits, genetic=0.6 * member.sibs) + cohort.admixture[:, :1]
    if member.cases is not None:
        values = highest(values, member.cases)
    ancestry = inferred_copies(cohort) if member.inferred else cohort.dataset()
    return jaxmix.scan(
        ancestry,
        phenotypes=cohort.table(values),
        all_outcomes=True,
        kinship=cohort.kinship() if member.sibs else None,
        progress=False,
    )


def false_positives(combined: jaxmix.MetaAnalysis) -> dict[str, np.ndarray]:
    """For each trait, each share of false positives over its nominal value."""
    tests = combined.association

    def rate(p: np.ndarray, level: float) -> np.ndarray:
        return (p <= level).sum(axis=(1, 2)) / np.isfinite(p).sum(axis=(1, 2)) / level

    p, of_random, of_q, z = (
        tests[name].to_numpy() for name in ("p", "p_random", "p_heterogeneity", "z")
    )
    return {
        "0.05": rate(p, 0.05),
        "0.0001": rate(p, 1e-4),
        "genome-wide": (combined.outcomes["peaks"] > 0).to_numpy() / 0.05,
        "random 0.0001": rate(of_random, 1e-4),
        "heterogeneity 0.05": rate(of_q, 0.05),
        "heterogeneity 0.001": rate(of_q, 1e-3),
        "normal 0.0001": rate(2 * stats.norm.sf(np.abs(z)), 1e-4),
    }


def run(options: Namespace) -> None:
    n_batches = math.ceil(options.traits / _MOST_TRAITS)
    n_traits = options.traits // n_batches
    print("False positives over their nominal number, with standard errors from the traits.")
    for name in options.designs or DESIGNS:
        seeds = itertools.count(options.seed)
        by_batch = []
        for _ in range(n_batches):
            scans = [null_scan(member, n_traits, next(seeds)) for member in DESIGNS[name]]
            by_batch.append(false_positives(jaxmix.meta(scans, progress=False)))
        rates = {key: np.concatenate([batch[key] for batch in by_batch]) for key in by_batch[0]}
        normal = rates.pop("normal 0.0001").mean()
        figures = [f"{key}: {x.mean():.2f} ± {stats.sem(x):.2f}" for key, x in rates.items()]
        verdict(
            all(x.mean() <= 1 + 3 * stats.sem(x) for x in rates.values()),
            f"{name}. {', '.join(figures)}. The normal p at 0.0001: {normal:.2f}",
        )
