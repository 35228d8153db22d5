"""With a true locus: power against one person a family, and the coverage of the peaks' intervals."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, THREE_GENERATIONS, Cohort, highest, sibship

_CHROMOSOMES = 22
_SIMULATED = 241  # loci of a chromosome, any of which may be the true one
_STEP = 3  # one in so many is tested, which is one every 2 cM


class _Study:
    """Traits that each have one true locus."""

    def __init__(self, families: dict, n_traits: int, seed: int) -> None:
        self.cohort = Cohort(
            families, loci=_CHROMOSOMES * _SIMULATED, chromosomes=_CHROMOSOMES, seed=seed
        )
        loci = self.cohort.loci
        causal = self.cohort.rng.integers(len(loci), size=n_traits)
        self.truth = loci.iloc[causal].set_axis([f"t{t}" for t in range(n_traits)])
        self.halves = self.cohort.copies[:, causal, 0] / 2
        self.ancestry = self.cohort.dataset().isel(
            locus=np.arange(len(loci)) % _SIMULATED % _STEP == 0
        )

    def found(self, traits: pd.DataFrame, **options: object) -> pd.DataFrame:
        """Each trait's strongest significant peak on the true chromosome, if it has one."""
        scan = jaxmix.scan(
            self.ancestry, phenotypes=traits, all_outcomes=True, progress=False, **options
        )
        peaks = scan.peaks.join(self.truth, on="outcome", rsuffix="_true")
        peaks = peaks[(peaks["p_adjusted"] <= 0.05) & (peaks["chrom"] == peaks["chrom_true"])]
        return peaks.drop_duplicates("outcome")


def _against_one_a_family(
    name: str, families: dict, cases: int | None, effect: float, options: Namespace
) -> None:
    n_traits = 100 if options.quick else 400
    study = _Study(families, n_traits, options.seed)
    cohort = study.cohort
    values = cohort.liabilities(n_traits, genetic=0.5) + effect * study.halves
    traits = cohort.table(values if cases is None else highest(values, cases))
    everybody = len(study.found(traits, kinship=cohort.kinship())) / n_traits
    _, first_of_family = np.unique(cohort.family, return_index=True)
    one_each = len(study.found(traits.iloc[first_of_family], min_cases=2)) / n_traits
    verdict(
        everybody >= one_each,
        f"{name}: power {everybody:.2f}, and {one_each:.2f} with one person a family",
    )


def _coverage(
    name: str, study: _Study, values: np.ndarray, effect: float, **options: object
) -> None:
    peaks = study.found(study.cohort.table(values), **options)
    covered = {
        "position": peaks["cm_true"].between(peaks["cm_from"], peaks["cm_to"]),
        "effect": (peaks["effect_low"] <= effect) & (effect <= peaks["effect_high"]),
    }
    least = stats.binom.ppf(0.005, len(peaks), 0.95)
    verdict(
        covered["position"].sum() >= least,
        f"{name}: of {len(peaks)} peaks from {values.shape[1]} traits, the position's interval covers "
        f"{covered['position'].mean():.3f} (median {(peaks['cm_to'] - peaks['cm_from']).median():.0f} cM), "
        f"and the effect's {covered['effect'].mean():.3f} (median {peaks['effect'].median():.2f}, truth {effect:.2f})",
    )


def run(options: Namespace, folder: Path) -> None:
    _against_one_a_family("300 sibships of 4", {sibship(4): 300}, None, 0.6, options)
    _against_one_a_family("the same, with 240 cases", {sibship(4): 300}, 240, 0.9, options)
    _against_one_a_family(
        "100 three-generation families", {THREE_GENERATIONS: 100}, None, 0.6, options
    )

    n_traits = 100 if options.quick else 500
    study = _Study({sibship(4): 300}, n_traits, options.seed)
    noise = study.cohort.liabilities(n_traits, genetic=0.5)
    for effect in (0.7, 1.5):
        name = f"a difference of {effect} in sibships"
        _coverage(
            name, study, noise + effect * study.halves, effect, kinship=study.cohort.kinship()
        )
    study = _Study({ALONE: 5000}, n_traits, options.seed)
    cases = study.cohort.cases(-6.3 + np.log(30) * study.halves)
    _coverage(f"an odds ratio of 30 with {cases.sum(axis=0).mean():.0f} cases", study, cases, 30)
