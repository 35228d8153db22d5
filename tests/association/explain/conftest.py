from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmix
from tests.association.cohorts import Cohort, sibship
from tests.association.explain.regions import Snps, write_msp

CAUSE = 20
ONLY_IN_AFR = 5
RARE = 6


@dataclass
class Example:
    """The variant v20, in the window at 80 Mb on chromosome 2, affects every outcome."""

    cohort: Cohort
    snps: Snps
    traits: pd.DataFrame
    folder: Path

    def scan(self, **options):
        options = {"phenotypes": self.traits, "all_outcomes": True, **options}
        return jaxmix.scan(self.folder / "cohort.msp.tsv", covariate_names="age", **options)

    @property
    def design(self):
        admixture = jaxmix.load(self.folder / "scan").tables["admixture"]["AFR"]
        return np.column_stack([np.ones(len(self.cohort)), admixture, self.traits["age"]])

    @property
    def at_peak(self):
        return self.cohort.copies[:, 81 + 40, 0]


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Tests keep to its 500 people where they can, since a new number takes seconds to compile."""
    cohort = Cohort({sibship(2): 250}, loci=324, chromosomes=4, alpha=(5, 5), seed=3)
    frequencies = cohort.rng.uniform(0.1, 0.9, (40, 2))
    frequencies[[CAUSE, ONLY_IN_AFR, RARE]] = [(0.85, 0.12), (0.3, 0), (0.02, 0.3)]
    snps = Snps.drawn(cohort, "2", 76_000_017 + 200_000 * np.arange(40), frequencies)
    age = cohort.rng.normal(size=len(cohort))
    effect = snps.dosages[CAUSE] - 1 + 0.3 * age
    liabilities = cohort.liabilities(2, genetic=0.8)
    traits = cohort.table(
        age=age, level=effect + liabilities[:, 0], ill=(effect + liabilities[:, 1] > 0.5) * 1
    )
    folder = tmp_path_factory.mktemp("example")
    write_msp(cohort, folder / "cohort.msp.tsv")
    snps.write_vcf(folder / "phased.vcf")
    snps.write_bed(folder / "snps.bed")
    traits.to_csv(folder / "traits.csv", index=False)
    made = Example(cohort, snps, traits, folder)
    made.scan(phenotypes=folder / "traits.csv").save(folder / "scan")
    return made


@pytest.fixture(scope="session")
def explain(example):
    def run(genotypes="snps.bed", outcome="level", result=example.folder / "scan", **options):
        options.setdefault("locus", "2:80000001")
        return jaxmix.explain(
            result, genotypes=example.folder / genotypes, outcome=outcome, **options
        )

    return run
