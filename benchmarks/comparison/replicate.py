"""One simulated study, as every method receives it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxmix.data import Study

POPULATIONS = ("AFR", "EUR", "NAM")
RISK_CHROMOSOME = 1


@dataclass(frozen=True)
class Replicate:
    """Methods are scored at the ``loci``. With dense data those are a choice of the SNPs, and otherwise all of them."""

    snp_chrom: np.ndarray  # int [snps]
    snp_cm: np.ndarray
    haplotypes: np.ndarray  # 0 or 1, [people, snps, 2], in their true phase
    reference: np.ndarray  # the same for the panels, [populations, people, snps, 2]
    loci: np.ndarray  # indices of SNPs
    counts: np.ndarray  # of each allele in the panels, [loci, populations, 2]
    dispersion: bool  # the analyst allows for drift between the panels and the ancestors
    case: np.ndarray  # bool [people]; all true in a study of cases
    population: int  # the ancestry that is tested
    true_copies: np.ndarray  # [people, loci, populations]
    true_admixture: np.ndarray  # [people, populations]
    true_cm: float  # of the risk locus; the other chromosomes have none

    @property
    def chrom(self) -> np.ndarray:
        return self.snp_chrom[self.loci]

    @property
    def cm(self) -> np.ndarray:
        return self.snp_cm[self.loci]

    @property
    def genotypes(self) -> np.ndarray:
        """Copies of allele 1, [people, loci]."""
        return self.haplotypes[:, self.loci].sum(axis=2)

    @property
    def populations(self) -> tuple[str, ...]:
        return POPULATIONS[: len(self.reference)]

    @property
    def has_controls(self) -> bool:
        return not self.case.all()

    def study(self) -> Study:
        """The loci, unphased."""
        return Study.from_arrays(
            self.genotypes,
            chrom=self.chrom.astype(str),
            cm=self.cm,
            historic_freqs=self.counts if self.dispersion else None,
            prior_freqs=None if self.dispersion else self.counts + 0.5,
            populations=self.populations,
            outcome={"case": self.case.astype(float)} if self.has_controls else None,
            all_affected=not self.has_controls,
        )

    def write_vcfs(self, folder: Path) -> None:
        """Every SNP, phased and in order: study.vcf, reference.vcf, labels.tsv, and map.txt in PLINK's layout."""
        import pandas as pd

        from benchmarks.common.coalescent import Admixed

        number = np.arange(len(self.snp_cm))
        sites = {
            "name": [f"s{j}" for j in number],
            "chrom": self.snp_chrom,
            "bp": 100 * number + 1,
            "cm": self.snp_cm,
        }
        labels = np.repeat(self.populations, self.reference.shape[1])
        Admixed(
            sites=pd.DataFrame(sites),
            study=self.haplotypes.swapaxes(0, 1),
            reference=np.concatenate(list(self.reference)).swapaxes(0, 1),
            labels=pd.DataFrame(
                {"id": [f"r{i}" for i in range(len(labels))], "population": labels}
            ),
            people=pd.DataFrame({"id": [f"p{i}" for i in range(len(self.case))]}),
            tracts=pd.DataFrame(),
        ).write(folder, vcf=True)
