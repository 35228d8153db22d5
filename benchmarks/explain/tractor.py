"""With phase and ancestry known, the effects by ancestry against those of Tractor's own scripts."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_program
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, Cohort
from tests.association.explain.regions import Snps, write_msp

_SNPS = 200
_TOLERANCE = 0.01  # in standard errors


def _compare(options: Namespace, folder: Path, alpha: tuple[float, ...]) -> None:
    cohort = Cohort({ALONE: 2000}, loci=324, chromosomes=4, alpha=alpha, seed=options.seed)
    frequencies = cohort.rng.uniform(0.1, 0.9, (_SNPS, len(alpha)))
    snps = Snps.drawn(cohort, "1", 76_000_017 + 40_000 * np.arange(_SNPS), frequencies)
    age = cohort.rng.normal(size=len(cohort))
    shift = 0.8 * snps.tractor_terms(_SNPS // 2, len(alpha))[:, -1] + 0.3 * age
    traits = cohort.table(
        age=age, level=shift + cohort.liabilities(1)[:, 0], ill=cohort.cases(shift - 1)
    )
    genotypes = snps.write_vcf(folder / "study.vcf")
    calls = write_msp(cohort, folder / "study.msp.tsv")
    scan = jaxmix.scan(calls, phenotypes=traits, all_outcomes=True, covariate_names="age")

    shares = list(cohort.populations[1:])
    people = traits.merge(scan.tables["admixture"]).rename(columns={"id": "IID"})
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    extract = [
        sys.executable,
        options.tractor / "extract_tracts.py",
        "--vcf",
        genotypes,
        "--msp",
        calls,
    ]
    run_program([*extract, "--num-ancs", len(alpha), "--output-dir", folder], folder)
    for outcome, method in {"level": "linear", "ill": "logistic"}.items():
        flags = {
            "--hapdose": "study",
            "--phenofile": "people.tsv",
            "--phenocol": outcome,
            "--covarcollist": ",".join(["age", *shares]),
            "--method": method,
            "--output": f"{outcome}.tsv",
        }
        words = [word for pair in flags.items() for word in pair]
        run_program([options.rscript, options.tractor / "run_tractor.R", *words], folder)
        theirs = pd.read_csv(folder / f"{outcome}.tsv", sep="\t")
        ours = jaxmix.explain(
            scan, genotypes=genotypes, outcome=outcome, region="1:75-85Mb"
        ).variants
        assert ours["variant"].tolist() == theirs["ID"].tolist()
        gaps = [
            (ours[f"{our_name}_{name}"] - theirs[f"{their_name}_anc{k}"]) / theirs[f"se_anc{k}"]
            for k, name in enumerate(cohort.populations)
            for our_name, their_name in (("effect", "beta"), ("se", "se"))
        ]
        gap = np.abs(gaps).max()
        verdict(
            gap < _TOLERANCE,
            f"{len(alpha)} ancestries, {method}: the effects and errors of {len(ours)} SNPs are within "
            f"{gap:.4f} standard errors of Tractor's; {ours['penalised'].sum()} were penalised",
        )


def run(options: Namespace, folder: Path) -> None:
    if options.tractor is None:
        raise SystemExit("give the folder of Tractor's scripts with --tractor")
    for alpha in ((4, 6), (3, 4, 3)):
        own_folder = folder / f"{len(alpha)}-ancestries"
        own_folder.mkdir()
        _compare(options, own_folder, alpha)
