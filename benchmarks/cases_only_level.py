"""The variance of the affected-only z under the null, in many studies from msprime with drifted panels.

Each has 1,500 cases of three ancestries and 75 SNPs a cM, and is read from files with default
flags: whole; as its first three chromosomes alone; and with the LD within each ancestry taken out.
The people belong to 20 groups, so their admixture is not Dirichlet. A genome holds few independent
tests, so one study's mean square is rough. Part of its noise is the chance excess of true ancestry,
which is known here. "variance" takes that part out: it is b^2 + the residual variance, from
regressing z on the z that true ancestry gives.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.coalescent import simulate_admixed, true_ancestry
from benchmarks.common.verdicts import verdict

PEOPLE = 1500
DESIGN = {"alpha": (5.0, 4.0, 1.0), "snps_per_cm": 75}
POPULATIONS = ["AFR", "EUR", "NAM"]
LEVEL = 0.05
SHORT_GENOME = ["1", "2", "3"]


def read(folder: Path, region: list[str] | None = None) -> jaxmix.Study:
    return jaxmix.read_study(
        folder / "study.bed",
        reference=folder / "reference.bed",
        reference_labels=folder / "labels.tsv",
        ancestries=POPULATIONS,
        map=folder / "map.txt",
        all_affected=True,
        region=region,
    )


def without_ld(folder: Path) -> jaxmix.Study:
    """The study with each allele drawn afresh, from its frequency in the gamete's true ancestry."""
    study = read(folder)
    markers = study.genotypes.markers
    tracts = pd.read_csv(folder / "tracts.tsv", sep="\t")
    ancestry = true_ancestry(tracts, markers.chrom, markers.bp)  # [people, markers, 2]

    # The frequencies are the slopes of the allele's copies on those of each ancestry.
    by_ancestry = [(ancestry == k).sum(axis=-1).T for k in range(len(POPULATIONS))]
    design = np.stack(by_ancestry, axis=-1).astype(float)  # [markers, people, ancestries]
    copies = study.genotypes.calls.sum(axis=-1).T[..., None]
    freqs = np.linalg.solve(design.mT @ design, design.mT @ copies)[..., 0]

    chances = freqs[np.arange(len(markers))[:, None], ancestry]
    calls = (np.random.default_rng(0).random(ancestry.shape) < chances).astype(np.int8)
    return replace(study, genotypes=replace(study.genotypes, calls=calls))


PARTS = {"whole": read, "short": partial(read, region=SHORT_GENOME), "without-ld": without_ld}


def true_z(folder: Path, loci: pd.DataFrame) -> np.ndarray:
    """The z of each locus and population, in the order of the scan's rows, if ancestry were known."""
    tracts = pd.read_csv(folder / "tracts.tsv", sep="\t")
    ancestry = true_ancestry(tracts, loci["chrom"], loci["bp"])
    shares = np.stack([(ancestry == k).mean(axis=-1) for k in range(len(POPULATIONS))], axis=-1)
    # The model estimates admixture from these same chromosomes, so a scan cannot see its own mean.
    excess = shares - shares.mean(axis=1, keepdims=True)
    return (excess.sum(axis=0) / np.sqrt((excess**2).sum(axis=0))).ravel()


def figures(fit: jaxmix.Fit, folder: Path) -> dict[str, float]:
    scan = fit.affected_only.assign(true=true_z(folder, fit.tables["loci"])).dropna(subset="z")
    slope = (scan.z * scan.true).sum() / (scan.true**2).sum()
    return {
        "loci": len(fit.tables["loci"]),
        "tau": fit.summary.set_index("parameter")["mean"]["tau"],
        "information": scan.info_fraction.mean(),
        "allowance": fit.run["ld_allowance"].get("affected_only", {}).get("affected", 1.0),
        "offset^2": (scan.groupby("population").z.mean() ** 2).mean(),
        "z^2": (scan.z**2).mean(),
        "true z^2": (scan.true**2).mean(),
        "variance": slope**2 + ((scan.z - slope * scan.true) ** 2).mean(),
        "p < 0.05": (scan.p < LEVEL).mean(),
        "false peak": scan.p_adjusted.min() <= LEVEL,
        "warned": any("cannot be trusted" in warning for warning in fit.warnings),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--studies", type=int, default=16)
    parser.add_argument("--people", type=int, default=PEOPLE)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--first-seed", type=int, default=103)
    parser.add_argument("--chromosomes", type=int, default=10, help="of 100 cM each")
    parser.add_argument("--drift", type=float, default=0.01, help="Fst of a panel and its source")
    parser.add_argument("--draws", type=int, default=300, help="of one chain; 0 for the defaults")
    parser.add_argument(
        "--work", type=Path, help="keep the simulated files here, and use them again"
    )
    args = parser.parse_args()
    length = {"chains": 1, "warmup": 100, "draws": args.draws} if args.draws else {}

    began = time.process_time()
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(args.first_seed, args.first_seed + args.studies):
            folder = (
                args.work or Path(scratch)
            ) / f"{args.people}-{args.chromosomes}-{args.drift}-{seed}"
            if not (folder / "tracts.tsv").exists():
                settings = {"chromosomes": args.chromosomes, "drift": args.drift, "seed": seed}
                simulate_admixed(people=args.people, **DESIGN, **settings).write(folder)
            for part in args.parts:
                fit = jaxmix.fit(PARTS[part](folder), engine=args.engine, progress=False, **length)
                row = rows[part, seed] = figures(fit, folder)
                print(seed, part, *(f"{name} {x:.4g};" for name, x in row.items()), flush=True)

    table = pd.DataFrame(rows).T.astype(float)
    for part in args.parts:
        summary = table.loc[part].agg(["mean", "sem", "min", "max"])
        print(summary.to_string(float_format="{:.3f}".format))
        variance, error = summary.variance[["mean", "sem"]]
        finding = f"{part}: the variance of z is {variance:.3f} (se {error:.3f})"
        verdict(variance < 1 + 2 * error, finding)
    print(f"{time.process_time() - began:.0f} CPU seconds")


if __name__ == "__main__":
    main()
