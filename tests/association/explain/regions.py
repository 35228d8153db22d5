"""Variants in a region of a cohort whose ancestry is known, and their files. Nothing uses jaxmix."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from bed_reader import to_bed


@dataclass(frozen=True)
class Snps:
    ids: np.ndarray
    sites: pd.DataFrame  # name, chrom, bp
    alleles: np.ndarray  # [snps, people, 2]
    ancestry: np.ndarray  # of each of those alleles

    @classmethod
    def drawn(cls, cohort, chrom, bp, frequencies):
        """With no LD within an ancestry. Each SNP has the ancestry of the locus nearest to it."""
        loci = cohort.loci[cohort.loci["chrom"] == chrom]
        nearest = loci.index[np.abs(bp[:, None] - loci["bp"].to_numpy()).argmin(axis=1)]
        ancestry = cohort.gametes[nearest]
        chance = frequencies[np.arange(len(bp))[:, None, None], ancestry]
        alleles = (cohort.rng.random(ancestry.shape, np.float32) < chance).astype(np.int8)
        sites = pd.DataFrame({"name": [f"v{j}" for j in range(len(bp))], "chrom": chrom, "bp": bp})
        return cls(cohort.ids, sites, alleles, ancestry)

    @property
    def dosages(self):
        return self.alleles.sum(axis=2)

    def take(self, chosen):
        sites = self.sites.iloc[chosen].reset_index(drop=True)
        return Snps(self.ids, sites, self.alleles[chosen], self.ancestry[chosen])

    def moved(self, by_bp):
        return replace(self, sites=self.sites.assign(bp=self.sites["bp"] + by_bp))

    def tractor_terms(self, snp, n_populations):
        """[people, terms]: the copies of all ancestries but the first, and the allele on each."""
        has = [self.ancestry[snp] == k for k in range(n_populations)]
        copies = [each.sum(axis=1) for each in has[1:]]
        return np.column_stack([*copies, *((each * self.alleles[snp]).sum(axis=1) for each in has)])

    def write_bed(self, path):
        about = {"iid": self.ids, "sid": self.sites["name"], "chromosome": self.sites["chrom"]}
        labels = {"allele_1": ["G"] * len(self.sites), "allele_2": ["A"] * len(self.sites)}
        about |= {"bp_position": self.sites["bp"], **labels}
        to_bed(path, self.dosages.T.astype(np.int8), about, num_threads=1)
        return path

    def write_vcf(self, path, cells=None, fields="GT"):
        """Phased, unless ``cells`` gives each SNP's texts."""
        if cells is None:
            cells = np.array(["0|0", "0|1", "1|0", "1|1"])[self.alleles @ [2, 1]]
        types = {"GT": "1,Type=String", "DS": "A,Type=Float", "GP": "G,Type=Float"}
        header = [
            "##fileformat=VCFv4.2",
            *(
                f'##FORMAT=<ID={name},Number={types[name]},Description="">'
                for name in fields.split(":")
            ),
            "\t".join(
                ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *self.ids]
            ),
        ]
        records = [
            "\t".join([site.chrom, str(site.bp), site.name, "A", "G", ".", ".", ".", fields, *row])
            for site, row in zip(self.sites.itertuples(), cells, strict=True)
        ]
        path.write_text("\n".join([*header, *records, ""]))
        return path


def write_msp(cohort, path):
    """RFMix's calls, with a window around each locus that reaches half-way to the next."""
    key = "\t".join(f"{name}={code}" for code, name in enumerate(cohort.populations))
    titles = [f"{name}.{gamete}" for name in cohort.ids for gamete in (0, 1)]
    reach = int(np.diff(cohort.cm)[0] * 1e6 / 2)
    with path.open("w") as file:
        file.write(f"#Subpopulation order/codes: {key}\n")
        file.write("\t".join(["#chm", "spos", "epos", "sgpos", "egpos", "n snps", *titles]) + "\n")
        for locus, codes in zip(cohort.loci.itertuples(), cohort.gametes, strict=True):
            first, last = max(locus.bp - reach, 1), locus.bp + reach
            cells = [locus.chrom, first, last, f"{first / 1e6:.2f}", f"{last / 1e6:.2f}", 5]
            file.write("\t".join(map(str, [*cells, *codes.ravel().tolist()])) + "\n")
    return path
