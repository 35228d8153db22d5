"""Null studies from msprime, read from files with default flags: the tests' level, tau, and local ancestry.

A genome holds few independent tests, so the plain variance of z is rough. Most of its noise is the
chance excess of true ancestry, which is known here. "z variance" is therefore b^2 + the residual
variance, from regressing z on the z that true ancestry gives: what a null scan would have on
average. "true z^2" shows the part that this leaves out. Standard errors are by leaving out one
chromosome at a time.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.coalescent import simulate_admixed, true_ancestry
from benchmarks.common.verdicts import mark
from jaxmix.data.freqs import DEFAULT_REFERENCE_MODEL

GENERATIONS = 8
_TRAITS = ("case", "trait1", "trait2", "trait3")
_DESIGNS: dict[str, dict[str, Any]] = {
    "large": {},
    "small": {"people": 400, "size": 800, "chromosomes": 18, "cm": 40},
    "quick": {"people": 300, "chromosomes": 4, "cm": 30},
}


def people_with_traits(folder: Path) -> pd.DataFrame:
    """They are also written to phenotypes.tsv. Traits depend on overall admixture, and on no locus."""
    people = pd.read_csv(folder / "people.tsv", sep="\t")
    rng = np.random.default_rng(1)
    people["case"] = (3 * people["AFR"] + rng.logistic(size=len(people)) > 1).astype(int)
    for name in _TRAITS[1:]:
        people[name] = 3 * people["AFR"] + rng.normal(size=len(people))
    people.to_csv(folder / "phenotypes.tsv", sep="\t", index=False)
    return people


def fitted(folder: Path, args: argparse.Namespace, model: str) -> jaxmix.Fit:
    suffix = ".vcf" if args.phased else ".bed"
    tuned = {"min_cm": args.min_cm} if args.min_cm else {}
    study = jaxmix.read_study(
        folder / f"study{suffix}",
        reference=folder / f"reference{suffix}",
        reference_labels=folder / "labels.tsv",
        map=folder / "map.txt",
        reference_model=model,
        phased=args.phased,
        phenotypes=folder / "phenotypes.tsv",
        outcome=_TRAITS,
        **tuned,
    )
    if not args.draws:
        return jaxmix.fit(study)
    return jaxmix.fit(study, chains=1, warmup=150, draws=args.draws)


def jackknife(figure: Callable[[pd.DataFrame], float], table: pd.DataFrame) -> tuple[float, float]:
    left_out = [figure(table[table["chrom"] != chrom]) for chrom in table["chrom"].unique()]
    return figure(table), float(np.std(left_out) * np.sqrt(len(left_out) - 1))


def _null_variance(scan: pd.DataFrame) -> float:
    slope = (scan["z"] * scan["true"]).sum() / (scan["true"] ** 2).sum()
    return float(slope**2 + ((scan["z"] - slope * scan["true"]) ** 2).mean())


def with_true_z(
    scan: pd.DataFrame, test: str, people: pd.DataFrame, copies: np.ndarray
) -> pd.DataFrame:
    """The scan with a column "true": the z of the true African ``copies`` [people, loci]."""
    share = people["AFR"].to_numpy()
    excess = copies / 2 - share[:, None]
    # The model estimates admixture from these same chromosomes, so a scan cannot see its own mean.
    excess -= excess.mean(axis=1, keepdims=True)
    design = np.column_stack([np.ones(len(share)), share])

    scan = scan.query("population == 'AFR'").copy()
    for outcome, rows in scan.groupby("outcome"):
        y = people[outcome].to_numpy(float)
        weight = y if test == "affected_only" else y - design @ np.linalg.lstsq(design, y)[0]
        scan.loc[rows.index, "true"] = weight @ excess / np.sqrt(weight**2 @ excess**2)
    return scan.dropna(subset="z")


def levels(
    fit: jaxmix.Fit, people: pd.DataFrame, copies: np.ndarray
) -> tuple[dict[str, str], bool]:
    """The figures of both tests, and whether they hold their level."""
    figures = {}
    held = True
    for test in ("affected_only", "ancestry_association"):
        scan = with_true_z(fit.tables[test], test, people, copies)
        variance, variance_error = jackknife(_null_variance, scan)
        rate, rate_error = jackknife(lambda rows: (rows["p"] < 0.05).mean(), scan)
        figures[f"{test}: z variance"] = f"{variance:.2f} +- {variance_error:.2f}"
        figures[f"{test}: p < 0.05"] = f"{rate:.3f} +- {rate_error:.3f}"
        figures[f"{test}: z^2, true z^2"] = (
            f"{(scan['z'] ** 2).mean():.2f}, {(scan['true'] ** 2).mean():.2f}"
        )
        figures[f"{test}: least genome-wide p"] = f"{scan['p_adjusted'].min():.2g}"
        held &= variance < 1 + 2 * variance_error and rate < 0.05 + 2 * rate_error
    return figures, held


def ancestry_figures(fit: jaxmix.Fit, copies: np.ndarray) -> tuple[dict[str, str], bool]:
    found = fit.local_ancestry(probabilities=True, draws=32).sel(population="AFR")
    chance = found["count_probability"].to_numpy()
    happened = copies[..., None] == np.arange(3)
    tenth = np.minimum(chance * 10, 9).astype(int).ravel()
    gap = np.bincount(tenth, (happened - chance).ravel())
    worst = np.abs(gap / np.bincount(tenth)).max()
    figures = {
        "copies called right": f"{(chance.argmax(-1) == copies).mean():.3f}",
        "... as the fit expects": f"{chance.max(-1).mean():.3f}",
        "r^2 of copies": f"{np.corrcoef(found['copies'].to_numpy().ravel(), copies.ravel())[0, 1] ** 2:.3f}",
        "calibration error: mean, worst tenth": f"{np.abs(gap).sum() / tenth.size:.4f}, {worst:.3f}",
    }
    return figures, worst < 0.05


def judged(folder: Path, design: str, args: argparse.Namespace, model: str) -> dict[str, str]:
    began = time.process_time()
    if not (folder / "tracts.tsv").exists():
        simulated = simulate_admixed(generations=GENERATIONS, **_DESIGNS[design])
        simulated.write(folder)
        simulated.write(folder, vcf=True)
    people = people_with_traits(folder)
    fit = fitted(folder, args, model)

    loci = fit.tables["loci"]
    means = fit.summary.set_index("parameter")["mean"]
    tracts = pd.read_csv(folder / "tracts.tsv", sep="\t")
    copies = (true_ancestry(tracts, loci["chrom"], loci["bp"]) == 0).sum(axis=-1)
    tests, held = levels(fit, people, copies)
    ancestry, calibrated = ancestry_figures(fit, copies)
    warned = any("affected-only" in warning and "inflated" in warning for warning in fit.warnings)
    is_sound = held and calibrated and abs(means["tau"] / GENERATIONS - 1) < 0.15
    # Drift in a small admixed population inflates the affected-only test, and the fit must say so.
    met = warned if design == "small" else is_sound and not warned
    return {
        "people, cases, loci": f"{len(people)}, {people['case'].sum()}, {len(loci)}",
        f"tau (true: {GENERATIONS})": f"{means['tau']:.2f}",
        "African share, true": f"{fit.admixture['AFR'].mean():.3f}, {copies.mean() / 2:.3f}",
        "eta": ", ".join(f"{x:.0f}" for x in means.filter(regex="^eta")),
        **tests,
        **ancestry,
        "inflation warning": "yes" if warned else "no",
        "CPU-seconds": f"{time.process_time() - began:.0f}",
        "verdict": mark(met),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--designs", default="large,small", help="admixed populations of 1,000,000 and of 800"
    )
    parser.add_argument(
        "--models", default=DEFAULT_REFERENCE_MODEL, help="values of --reference-model"
    )
    parser.add_argument("--min-cm", type=float)
    parser.add_argument("--phased", action="store_true", help="read phased VCF, not PLINK bed")
    parser.add_argument(
        "--draws", type=int, default=300, help="of one chain; 0 for the default sampler flags"
    )
    parser.add_argument(
        "--work", type=Path, help="keep the simulated files here, and use them again"
    )
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    designs = ["quick"] if args.quick else args.designs.split(",")
    table = pd.DataFrame()
    with tempfile.TemporaryDirectory() as scratch:
        work = args.work or Path(scratch)
        for design in designs:
            for model in args.models.split(","):
                table[f"{design}, {model}"] = judged(work / design, design, args, model)
    print(table.to_string())
    print(mark((table.loc["verdict"] == "PASS").all()))


if __name__ == "__main__":
    main()
