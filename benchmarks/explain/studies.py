"""A coalescent cohort with its true ancestry, and traits that one of its SNPs causes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

import jaxmix
from benchmarks.common.coalescent import BP_PER_CM, Admixed, simulate_admixed, true_ancestry
from tests.association.explain.regions import Snps

PEOPLE = 2000
POPULATIONS = ["AFR", "EUR"]

_CHROMOSOMES = 6
_CM = 20
_GRID_CM = 0.25
_CASES = {"500 cases": 500, "40 cases": 40}  # on average

DESIGNS = ("quantitative", *_CASES)


@dataclass(frozen=True)
class Coalescent:
    admixed: Admixed
    snps: Snps

    @classmethod
    def simulated(cls, seed: int, snps_per_cm: float) -> "Coalescent":
        admixed = simulate_admixed(
            people=PEOPLE,
            alpha=(5.0, 4.0),
            chromosomes=_CHROMOSOMES,
            cm=_CM,
            snps_per_cm=snps_per_cm,
            seed=seed,
        )
        sites = admixed.sites.astype({"chrom": str})
        ancestry = true_ancestry(admixed.tracts, sites["chrom"], sites["bp"]).swapaxes(0, 1)
        return cls(
            admixed, Snps(admixed.people["id"].to_numpy(str), sites, admixed.study, ancestry)
        )

    def frequencies(self) -> np.ndarray:
        """[snps, populations]."""
        on_each = [self.snps.ancestry == k for k in range(len(POPULATIONS))]
        return np.transpose(
            [(self.snps.alleles * on).sum((1, 2)) / on.sum((1, 2)) for on in on_each]
        )

    def true_ancestry(self) -> xr.Dataset:
        cm = np.tile(np.arange(_GRID_CM / 2, _CM, _GRID_CM), _CHROMOSOMES)
        chrom = np.repeat(np.arange(1, _CHROMOSOMES + 1), len(cm) // _CHROMOSOMES).astype(str)
        bp = (cm * BP_PER_CM).astype(int)
        gametes = true_ancestry(self.admixed.tracts, chrom, bp)
        copies = np.stack([(gametes == k).sum(axis=2) for k in range(len(POPULATIONS))], axis=2)
        loci = {"locus": [f"m{j}" for j in range(len(cm))], "chrom": chrom, "cm": cm, "bp": bp}
        coords = {name: ("locus", values) for name, values in loci.items()}
        coords |= {"id": self.snps.ids, "population": POPULATIONS}
        return xr.Dataset(
            {"copies": (("id", "locus", "population"), copies.astype(np.float32))}, coords
        )

    def inferred_ancestry(self, folder: Path) -> xr.Dataset:
        """By a short dense fit to the unphased calls."""
        self.admixed.write(folder, vcf=True)
        self.admixed.write(folder)
        study = jaxmix.read_study(
            folder / "study.bed",
            reference=folder / "reference.vcf",
            reference_labels=folder / "labels.tsv",
            map=folder / "map.txt",
            dense=True,
            emissions=folder / "emissions",
        )
        return jaxmix.fit(study, chains=1, warmup=64, draws=64, progress=False).local_ancestry()

    def scan(self, ancestry: xr.Dataset, traits: list[np.ndarray]) -> jaxmix.CohortScan:
        """The traits are named t0, t1 and so on."""
        table = pd.DataFrame({"id": self.snps.ids, **{f"t{t}": y for t, y in enumerate(traits)}})
        return jaxmix.scan(ancestry, phenotypes=table, all_outcomes=True, progress=False)


def trait(design: str, genetic: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """``genetic`` is each person's shift, in standard deviations or in log odds."""
    if design == "quantitative":
        return genetic + rng.normal(size=len(genetic))
    intercept = optimize.brentq(
        lambda a: special.expit(a + genetic).sum() - _CASES[design], -30, 30
    )
    return (rng.random(len(genetic)) < special.expit(intercept + genetic)) * 1.0
