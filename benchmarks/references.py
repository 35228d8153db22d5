"""Default fits of San Luis Valley and of the paper's simulation, beside other programs' results on them."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_fit
from benchmarks.common.verdicts import mark

Checks = list[tuple[str, bool]]


def valley_inputs(data: Path) -> dict[str, Any]:
    files = {"genotypes": "genotypes", "loci": "loci", "prior_freqs": "priorallelefreqs"}
    files |= {"phenotypes": "outcomevars", "covariates": "covariates2std"}
    return {key: data / f"data/san-luis-valley/{name}.txt" for key, name in files.items()} | {"outcome": "DiabBaseline"}


def paper_inputs(data: Path) -> dict[str, Any]:
    files = {"genotypes": "genotypes", "loci": "loci", "prior_freqs": "priorallelefreqs"}
    return {key: data / f"data/paper-simulation/{name}.txt" for key, name in files.items()} | {"all_affected": True}


def valley_checks(fit: Any, data: Path) -> Checks:
    """Against a plain float64 Gibbs sampler."""
    folder = data / "reference/san-luis-valley"
    exact = pd.read_csv(folder / "exact-summary.tsv", sep="\t", index_col=0)
    ours = fit.summary.set_index("parameter").loc[exact.index]
    gap = ((ours["mean"] - exact["mean"]) / np.hypot(ours.mcse_mean, exact.sd / np.sqrt(exact.ess_bulk))).abs()
    scan = pd.read_csv(folder / "exact-affected-only.tsv", sep="\t").query("population != 'WAfr'")
    scan = scan.merge(fit.affected_only, on=["locus", "population"], suffixes=("_exact", ""))
    z_gap, withheld = (scan.z - scan.z_exact).abs(), scan.z.isna()
    people = pd.read_csv(folder / "exact-admixture.tsv", sep="\t")[fit.populations]
    person_gap = np.abs(people.to_numpy() - fit.admixture[fit.populations].to_numpy()).max()
    rare = ours.loc["mean_admixture[WAfr]"]
    return [
        (f"largest gap in a mean: {gap.max():.1f} Monte Carlo errors, for {gap.idxmax()}", gap.max() < 3.5),
        (f"West African share {rare['mean']:.4f} (sd {rare.sd:.4f}, {rare.ess_bulk:.0f} effective draws)", True),
        (f"largest gap in z: {z_gap.max():.3f}; {withheld.sum()} of {len(scan)} withheld", z_gap.max() < 0.15),
        (f"largest gap in a person's admixture: {person_gap:.3f}", True),
    ]


def _middle_information(fit: Any) -> float:
    scan = fit.affected_only.query("population == 'AFR' and chrom in ('1', '2')")
    return scan.info_fraction[scan.cm.between(30, 70)].mean()


def paper_checks(fit: Any, data: Path) -> Checks:
    """Against ADMIXMAP."""
    theirs = pd.read_csv(data / "reference/paper-simulation/TestAffectedsOnlyFinal.txt", sep="\t")
    scan = fit.affected_only.query("population == 'AFR'").reset_index()
    tau, top = fit.summary.set_index("parameter").loc["tau"], scan.loc[scan.z.abs().idxmax()]
    gap, information = (scan.z + theirs.StdNormal).abs(), _middle_information(fit)
    excluded = scan.query("chrom == '2'").exclude_above.max()
    return [
        (f"tau {tau['mean']:.2f} (sd {tau.sd:.2f})", abs(tau["mean"] - 6) < 2 * tau.sd),
        (f"peak at {top.locus}, z {top.z:.2f}", top.locus in ("m50", "m51") and abs(top.z - 5.1) < 0.2),
        (f"largest gap in z: {gap.max():.3f}; {gap.isna().sum()} withheld", gap.max(skipna=False) < 0.2),
        (f"information in mid-chromosome {information:.1%}", abs(information - 0.78) < 0.02),
        (f"a risk ratio above {excluded:.2f} is excluded along the second chromosome", abs(excluded - 2.1) < 0.1),
    ]


def sparser(study: Any) -> Checks:
    """The paper's two sparser maps. The other linked markers are blanked, so every cM is still tested."""
    rng, checks = np.random.default_rng(0), []
    for name, paper in ("every third marker", 0.6), ("33 at random", 0.5):
        calls = study.genotypes.calls.copy()
        for start in (0, 101):
            kept = np.arange(0, 101, 3) if paper == 0.6 else rng.choice(101, 33, replace=False)
            calls[:, start + np.setdiff1d(np.arange(101), kept)] = -1
        fit = jaxmix.fit(replace(study, genotypes=replace(study.genotypes, calls=calls)), warmup=100, draws=200)
        middle = fit.affected_only.query("population == 'AFR' and chrom == '2' and 5 <= cm <= 95").info_fraction
        text = f"{name}: information {middle.mean():.1%} in the middle 90%, and {middle.min():.1%} at its lowest"
        if paper == 0.6:
            checks.append((f"{text}; the paper has about 60%", abs(middle.mean() - paper) < 0.05))
        else:
            checks.append((f"{text}; in the paper it falls to about 50% in places", middle.min() < paper + 0.05))
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument("--studies", nargs="+", choices=["valley", "paper"], default=["valley", "paper"])
    options = parser.parse_args()
    for name in options.studies:
        inputs = (valley_inputs if name == "valley" else paper_inputs)(options.data)
        with tempfile.TemporaryDirectory() as out:
            cost, fit = run_fit(inputs, Path(out)), jaxmix.load(out)
        checks = [
            (
                f"{fit.run['stopped']} {cost.cpu_seconds:.0f} CPU s, {cost.wall_seconds:.0f} s on the clock",
                fit.converged,
            )
        ]
        checks += (
            valley_checks(fit, options.data)
            if name == "valley"
            else paper_checks(fit, options.data) + sparser(fit.study)
        )
        print(name, *(f"  {mark(passed)}  {text}" for text, passed in checks), sep="\n", flush=True)


if __name__ == "__main__":
    main()
