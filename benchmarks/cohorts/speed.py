"""500 binary traits of 10,000 people at 2,000 loci, against plink2 --glm on the same copies."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import jaxmix
from benchmarks.cohorts.files import covariates, run_scan, with_gaps, write_table
from benchmarks.common.processes import run_program
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, Cohort, write_tractor

_PREVALENCES = (0.002, 0.3)  # the traits' are evenly spread between these, on a log scale
_TURNS = 5  # that the two programs take, so that a busy spell of the machine slows both
_AGRICOLA_TRAITS = 20  # all 500 would take it far longer than the rest of the benchmark


def _write_vcf(cohort: Cohort, path: Path) -> None:
    """The copies of the first ancestry as genotypes, as users of these programs make them."""
    calls = np.array([b"\t0|0", b"\t0|1", b"\t1|1"])
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *cohort.ids]
    with path.open("wb") as file:
        file.write(("##fileformat=VCFv4.2\n" + "\t".join(columns) + "\n").encode())
        for row, copies in zip(cohort.loci.itertuples(), cohort.copies[:, :, 0].T, strict=True):
            site = f"{row.chrom}\t{row.bp}\t{row.locus}\tA\tG\t.\t.\t.\tGT"
            file.write(site.encode() + calls[copies].tobytes() + b"\n")


def write_inputs(folder: Path, n_traits: int, seed: int) -> tuple[Cohort, list[Path]]:
    cohort = Cohort({ALONE: 10_000}, loci=2000, chromosomes=20, seed=seed)
    table = covariates(cohort)
    intercepts = special.logit(np.geomspace(*_PREVALENCES, n_traits))
    log_odds = intercepts + (0.3 * table["c0"].to_numpy() + cohort.admixture[:, 0] - 0.2)[:, None]
    write_table(with_gaps(cohort, cohort.cases(log_odds)), folder / "traits.tsv")
    write_table(table, folder / "covariates.tsv")
    write_table(table.assign(admixture=cohort.admixture[:, 0]), folder / "with_admixture.tsv")
    _write_vcf(cohort, folder / "copies.vcf")
    return cohort, write_tractor(folder, cohort, [cohort.copies.swapaxes(0, 1)])


def _plink2_seconds(command: str, traits: range, folder: Path) -> float:
    names = ["--pheno-name", ",".join(f"t{trait}" for trait in traits)]
    tables = ["--pheno", "traits.tsv", *names, "--1", "--covar", "with_admixture.tsv"]
    glm = ["--glm", "hide-covar", "omit-ref", "--out", "plink"]
    # plink2 has threads of its own, beside which those of OpenBLAS only spin and add to its time.
    one_blas_thread = {"OPENBLAS_NUM_THREADS": "1"}
    arguments = ["--pfile", "copies", *tables, *glm]
    return run_program([command, *arguments], folder, one_blas_thread).cpu_seconds


def _agricola_seconds(command: str, cohort: Cohort, folder: Path) -> float:
    """It tests SNPs within ancestries, so the copies are its genotypes, all of one ancestry."""
    n_loci = len(cohort.loci)
    (folder / "one.lanc").write_text(f"{n_loci} {len(cohort)}\n" + f"{n_loci}:00\n" * len(cohort))
    traits = pd.read_csv(folder / "traits.tsv", sep="\t", index_col=0)
    evenly_spread = np.linspace(0, traits.shape[1] - 1, _AGRICOLA_TRAITS).round().astype(int)
    write_table(traits.iloc[:, evenly_spread].reset_index(), folder / "some_traits.tsv")

    genotypes = ["--plink", "copies"]
    ancestry = ["--lanc", "one.lanc", "--ancestries", "ALL", "--no-adjust-lanc"]
    tables = ["--pheno-file", "some_traits.tsv", "--covar-file", "with_admixture.tsv"]
    binary = ["--trait-type", "bt"]
    arguments = ["step2", *genotypes, *ancestry, *tables, *binary, "--outdir", "agricola"]
    return run_program([command, *arguments], folder).cpu_seconds


def run(options: Namespace, folder: Path) -> None:
    n_traits = 20 if options.quick else 500
    cohort, sources = write_inputs(folder, n_traits, options.seed)
    run_program([options.plink2, "--vcf", "copies.vcf", "--make-pgen", "--out", "copies"], folder)

    seconds = []
    theirs = 0.0
    for turn in range(_TURNS):
        seconds.append(run_scan(sources, folder, "--phenotypes", "traits.tsv").cpu_seconds)
        theirs += _plink2_seconds(options.plink2, range(turn, n_traits, _TURNS), folder)
    ours = float(np.mean(seconds))
    print(
        f"jaxmix scan: {ours:.1f} CPU seconds ({min(seconds):.1f} to {max(seconds):.1f})",
        flush=True,
    )
    verdict(
        theirs >= 40 * ours,
        f"plink2 --glm: {theirs:.0f} CPU seconds, {theirs / ours:.0f} times as many",
    )

    # With many cases a Wald test and a score test must nearly agree.
    commonest = f"t{n_traits - 1}"
    wald = pd.read_csv(next(folder.glob(f"plink.{commonest}.glm.logistic*")), sep="\t")["Z_STAT"]
    z = jaxmix.load(folder / "scan").association["z"].sel(outcome=commonest)[:, 0].to_numpy()
    gap = np.abs(z - wald).max()
    verdict(gap < 0.02, f"for the commonest trait its z are within {gap:.4f} of the scan's")

    if options.agricola:
        theirs = _agricola_seconds(options.agricola, cohort, folder)
        print(
            f"agricola, for {_AGRICOLA_TRAITS} of the traits: {theirs:.0f} CPU seconds, "
            f"{theirs / ours:.1f} times the scan's for all {n_traits}"
        )
