"""With no true locus, how often p falls below 0.05, 0.0001 and the genome-wide threshold."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, THREE_GENERATIONS, Cohort, Family, highest, sibship

_LOCI = 704
_MARKERS = 1496
_COHORTS = 4  # of each design, so that no figure rests on one draw of the ancestry
_TRAITS = 500  # of each cohort
_LEVELS = (0.05, 1e-4)


class Design(NamedTuple):
    families: dict[Family, int]
    alpha: tuple[float, ...]
    genetic: float = 0.0  # the share of the liability's variance
    household: float = 0.0
    cases: int | None = None  # None for a quantitative trait
    from_genotypes: bool = False  # ancestry is fitted and kinship estimated, and neither is known


DESIGNS = {
    "sibships": Design({sibship(5): 200}, (8, 2), genetic=0.8),
    "sibships-from-genotypes": Design({sibship(5): 200}, (8, 2), genetic=0.8, from_genotypes=True),
    "three-generations": Design({THREE_GENERATIONS: 72}, (3, 5, 2), genetic=0.4, household=0.2),
    "three-generations-binary": Design({THREE_GENERATIONS: 72}, (8, 2), 0.4, 0.2, cases=200),
    "20-cases": Design({ALONE: 10_000}, (6, 3, 1), cases=20),
    "rare-ancestry": Design({ALONE: 1000}, (6, 4, 0.03), cases=15),
    "few-cases-in-families": Design(
        {THREE_GENERATIONS: 72, sibship(5): 200}, (9, 1), genetic=0.6, household=0.2, cases=25
    ),
}


class _Genotyped(Cohort):
    """Two ancestries, and at each locus a marker whose frequency differs between them."""

    def __init__(self, *args: object, **options: object) -> None:
        super().__init__(*args, **options)
        self.freqs: list[np.ndarray] = []
        self.alleles: list[np.ndarray] = []

    def chromosome(self) -> np.ndarray:
        freqs = self.rng.uniform([0.6, 0.05], [0.95, 0.35], (len(self.cm), 2))
        self.freqs.append(freqs)
        ancestry, alleles = np.divmod(super().chromosome(), 2)
        self.alleles.append(alleles.sum(axis=-1))
        return ancestry

    def _founders(self, admixture: np.ndarray) -> np.ndarray:
        """The allele rides in the lowest bit, so that it is inherited with the ancestry."""
        ancestry = super()._founders(admixture)
        freq = self.freqs[-1][np.arange(len(self.cm))[:, None, None], ancestry]
        return 2 * ancestry + (self.rng.random(freq.shape) < freq)

    def fit(self) -> jaxmix.Fit:
        study = jaxmix.Study.from_arrays(
            np.concatenate(self.alleles).T,
            chrom=self.loci["chrom"],
            cm=self.loci["cm"],
            fixed_freqs=np.concatenate(self.freqs),
            ids=self.ids,
        )
        return jaxmix.fit(study, progress=False)


def _rates(design: Design, n_traits: int, seed: int) -> dict[str, np.ndarray]:
    """For each trait of one cohort, each share of false positives over its nominal value."""
    kind, n_loci = (_Genotyped, _MARKERS) if design.from_genotypes else (Cohort, _LOCI)
    cohort = kind(design.families, loci=n_loci, chromosomes=22, alpha=design.alpha, seed=seed)
    age = cohort.rng.normal(size=len(cohort))
    # Every trait depends on age and on overall admixture too.
    confounded = 0.3 * age + cohort.admixture[:, 0]
    values = cohort.liabilities(n_traits, genetic=design.genetic, household=design.household)
    values += confounded[:, None]
    if design.cases is not None:
        values = highest(values, design.cases)
    columns = {"age": age, **({"home": cohort.household} if design.household else {})}
    kinship = cohort.kinship() if design.genetic else None
    scan = jaxmix.scan(
        cohort.fit() if design.from_genotypes else cohort.dataset(),
        phenotypes=cohort.table(values, **columns),
        all_outcomes=True,
        covariate_names="age",
        kinship="auto" if design.from_genotypes else kinship,
        groups="home" if design.household else None,
        seed=seed,
        progress=False,
    )
    tests = scan.association
    rates = {"not converged": 1 - scan.outcomes["converged"].to_numpy()}
    rates["with a warning"] = (
        scan.outcomes["outcome"].isin(scan.tables["cautions"]["outcome"]).to_numpy()
    )
    for label, name in (("", "p"), ("joint ", "joint_p")):
        if name not in tests:
            continue
        p = tests[name].to_numpy().reshape(n_traits, -1)
        for level in _LEVELS:
            rates[f"{label}{level:g}"] = (p <= level).mean(axis=1) / level
        adjusted = tests[f"{name}_adjusted"].to_numpy().reshape(n_traits, -1)
        rates[f"{label}genome-wide"] = (adjusted <= 0.05).any(axis=1) / 0.05
    normal_p = 2 * stats.norm.sf(np.abs(tests["z"].to_numpy().reshape(n_traits, -1)))
    rates["normal 0.0001"] = (normal_p <= 1e-4).mean(axis=1) / 1e-4
    return rates


def run(options: Namespace, folder: Path) -> None:
    n_cohorts = 1 if options.quick else _COHORTS
    print("False positives over their nominal number, with standard errors from the traits.")
    for name in options.designs or DESIGNS:
        by_cohort = [_rates(DESIGNS[name], _TRAITS, options.seed + i) for i in range(n_cohorts)]
        rates = {key: np.concatenate([rates[key] for rates in by_cohort]) for key in by_cohort[0]}
        counts = [f"{rates.pop(key).sum()} {key}" for key in ("not converged", "with a warning")]
        normal = rates.pop("normal 0.0001")
        figures = ", ".join(
            f"{key}: {rate.mean():.2f} ± {stats.sem(rate):.2f}" for key, rate in rates.items()
        )
        verdict(
            all(rate.mean() <= 1 + 3 * stats.sem(rate) for rate in rates.values()),
            f"{name}, {len(normal):,} traits ({', '.join(counts)}). {figures}. The normal p at "
            f"0.0001: {normal.mean():.2f}",
        )
