"""The number of sources in HapMap 3: three for CEU, CHB and YRI pooled, and one for CEU alone."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom

from benchmarks.common.verdicts import verdict
from jaxmix.data import Genotypes
from jaxmix.methods.admixture_ld.run import fit_admixture_ld
from jaxmix.reading.run import read_genotypes

# Populations; then chromosomes and the markers on each. The first layout has the most markers that draw no warning.
LAYOUTS = {
    ("CEU", "CHB", "YRI"): ((22, 6), (22, 4), (22, 2), (2, 20)),
    ("CEU",): ((22, 2), (2, 20)),
}


def count_sources(genotypes: Genotypes, n_blocks: int, size: int, rng: np.random.Generator) -> int:
    """With markers drawn at random, so not for their differences in frequency."""
    markers = genotypes.markers
    chromosomes = rng.choice(np.arange(1, 23), n_blocks, replace=False).astype(str)
    blocks = {}
    for chrom in chromosomes:
        names = rng.choice(markers.names[markers.chrom == chrom], size, replace=False)
        blocks |= dict.fromkeys(names, chrom)
    # With no permutations the first test too is by chi-square, which real data try harder.
    return fit_admixture_ld(
        genotypes, blocks=blocks, drop_unlisted=True, permutations=0, bootstraps=0, progress=False
    ).sources


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, required=True, help="folder of reference.bed and reference-labels.tsv"
    )
    parser.add_argument("--quick", action="store_true", help="3 sets of markers, not 30")
    arguments = parser.parse_args()
    n_sets = 3 if arguments.quick else 30
    rng = np.random.default_rng(0)
    everyone = read_genotypes(arguments.data / "reference.bed")
    labels = pd.read_csv(
        arguments.data / "reference-labels.tsv", sep="\t", header=None, index_col=0
    )[1]

    print(
        f"Sources found in {n_sets} random sets of markers\n{'':36}"
        + "".join(f"{k:>4}" for k in (1, 2, 3, "4+"))
    )
    passed = True
    for pool, layouts in LAYOUTS.items():
        genotypes = everyone.take_people(np.flatnonzero(labels.reindex(everyone.ids).isin(pool)))
        for n_blocks, size in layouts:
            found = np.array([count_sources(genotypes, n_blocks, size, rng) for _ in range(n_sets)])
            tally = np.bincount(np.minimum(found, 4), minlength=5)[1:]
            row = f"{'+'.join(pool):12}{len(genotypes):4} people, {n_blocks:2} x {size:2}    "
            print(row + "".join(f"{each:4}" for each in tally), flush=True)
            has_full_power = (n_blocks, size) == layouts[0]
            wrong = found != len(pool) if has_full_power else found > len(pool)
            passed &= wrong.sum() <= binom.isf(0.001, n_sets, 0.05)
    target = (
        "within what a level of 5% allows, right in each pool's first layout and never too many"
    )
    verdict(passed, f"{target}; {time.process_time():.0f} CPU s")


if __name__ == "__main__":
    main()
