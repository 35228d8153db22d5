"""Null studies from msprime, read from files with default flags: the tests' level, tau, and local ancestry.

A genome holds few independent tests, so the plain variance of z is rough. Most of its noise is the chance excess of
true ancestry, which is known here. "z variance" is therefore b^2 + the residual variance, from regressing z on the z
that true ancestry gives: what a null scan would have on average. "true z^2" shows the part that this leaves out.
Standard errors are by leaving out one chromosome at a time.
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


def fitted(folder: Path, design: str, args: argparse.Namespace, model: str) -> tuple[jaxmix.Fit, pd.DataFrame]:
    """The fit, and its people. Traits depend on overall admixture, and on no locus."""
    if not (folder / "tracts.tsv").exists():
        simulated = simulate_admixed(generations=GENERATIONS, **_DESIGNS[design])
        simulated.write(folder)
        simulated.write(folder, vcf=True)
    people = pd.read_csv(folder / "people.tsv", sep="\t")
    rng = np.random.default_rng(1)
    people["case"] = (3 * people["AFR"] + rng.logistic(size=len(people)) > 1).astype(int)
    for name in _TRAITS[1:]:
        people[name] = 3 * people["AFR"] + rng.normal(size=len(people))
    people.to_csv(folder / "phenotypes.tsv", sep="\t", index=False)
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
    return jaxmix.fit(study, **({"chains": 1, "warmup": 150, "draws": args.draws} if args.draws else {})), people


def jackknife(figure: Callable[[pd.DataFrame], float], table: pd.DataFrame) -> tuple[float, float]:
    left_out = [figure(table[table["chrom"] != chrom]) for chrom in table["chrom"].unique()]
    return figure(table), float(np.std(left_out) * np.sqrt(len(left_out) - 1))


def _null_variance(scan: pd.DataFrame) -> float:
    slope = (scan["z"] * scan["true"]).sum() / (scan["true"] ** 2).sum()
    return float(slope**2 + ((scan["z"] - slope * scan["true"]) ** 2).mean())


def levels(fit: jaxmix.Fit, people: pd.DataFrame, copies: np.ndarray) -> tuple[dict[str, str], bool]:
    """``copies`` are the true African ones, [people, loci]."""
    share = people["AFR"].to_numpy()
    excess = copies / 2 - share[:, None]
    figures = {}
    held = True
    # The model estimates admixture from these same chromosomes, so a scan cannot see its own mean.
    excess -= excess.mean(axis=1, keepdims=True)
    design = np.column_stack([np.ones(len(share)), share])
    for test in ("affected_only", "ancestry_association"):
        scan = fit.tables[test].query("population == 'AFR'").copy()
        for outcome, own in scan.groupby("outcome"):
            y = people[outcome].to_numpy(float)
            weight = y if test == "affected_only" else y - design @ np.linalg.lstsq(design, y)[0]
            scan.loc[own.index, "true"] = weight @ excess / np.sqrt(weight**2 @ excess**2)
        scan = scan.dropna(subset="z")
        variance = jackknife(_null_variance, scan)
        rate = jackknife(lambda rows: (rows["p"] < 0.05).mean(), scan)
        figures[f"{test}: z variance"] = "{:.2f} +- {:.2f}".format(*variance)
        figures[f"{test}: p < 0.05"] = "{:.3f} +- {:.3f}".format(*rate)
        figures[f"{test}: z^2, true z^2"] = f"{(scan['z'] ** 2).mean():.2f}, {(scan['true'] ** 2).mean():.2f}"
        figures[f"{test}: least genome-wide p"] = f"{scan['p_adjusted'].min():.2g}"
        held &= variance[0] < 1 + 2 * variance[1] and rate[0] < 0.05 + 2 * rate[1]
    return figures, held


def ancestry_figures(fit: jaxmix.Fit, copies: np.ndarray) -> tuple[dict[str, str], bool]:
    found = fit.local_ancestry(probabilities=True, draws=32).sel(population="AFR")
    chance = found["count_probability"].to_numpy()
    happened = copies[..., None] == np.arange(3)
    tenth = np.minimum(chance * 10, 9).astype(int).ravel()
    gap = np.bincount(tenth, (happened - chance).ravel())
    worst = np.abs(gap / np.bincount(tenth)).max()
    return {
        "copies called right": f"{(chance.argmax(-1) == copies).mean():.3f}",
        "... as the fit expects": f"{chance.max(-1).mean():.3f}",
        "r^2 of copies": f"{np.corrcoef(found['copies'].to_numpy().ravel(), copies.ravel())[0, 1] ** 2:.3f}",
        "calibration error: mean, worst tenth": f"{np.abs(gap).sum() / tenth.size:.4f}, {worst:.3f}",
    }, worst < 0.05


def judged(folder: Path, design: str, args: argparse.Namespace, model: str) -> dict[str, str]:
    began = time.process_time()
    fit, people = fitted(folder, design, args, model)
    loci = fit.tables["loci"]
    means = fit.summary.set_index("parameter")["mean"]
    copies = (true_ancestry(pd.read_csv(folder / "tracts.tsv", sep="\t"), loci["chrom"], loci["bp"]) == 0).sum(-1)
    (tests, held) = levels(fit, people, copies)
    (ancestry, calibrated) = ancestry_figures(fit, copies)
    warned = any("affected-only" in warning and "inflated" in warning for warning in fit.warnings)
    good = warned if design == "small" else held and calibrated and abs(means["tau"] / GENERATIONS - 1) < 0.15
    return {
        "people, cases, loci": f"{len(people)}, {people['case'].sum()}, {len(loci)}",
        f"tau (true: {GENERATIONS})": f"{means['tau']:.2f}",
        "African share, true": f"{fit.admixture['AFR'].mean():.3f}, {copies.mean() / 2:.3f}",
        "eta": ", ".join(f"{x:.0f}" for x in means.filter(regex="^eta")),
        **tests,
        **ancestry,
        "inflation warning": "yes" if warned else "no",
        "CPU-seconds": f"{time.process_time() - began:.0f}",
        "verdict": mark(good and warned == (design == "small")),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--designs", default="large,small", help="admixed populations of 1,000,000 and of 800")
    parser.add_argument("--models", default=DEFAULT_REFERENCE_MODEL, help="values of --reference-model")
    parser.add_argument("--min-cm", type=float)
    parser.add_argument("--phased", action="store_true", help="read phased VCF, not PLINK bed")
    parser.add_argument("--draws", type=int, default=300, help="of one chain; 0 for the default sampler flags")
    parser.add_argument("--work", type=Path, help="keep the simulated files here, and use them again")
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table = pd.DataFrame(
            {
                f"{design}, {model}": judged((args.work or Path(scratch)) / design, design, args, model)
                for design in (["quick"] if args.quick else args.designs.split(","))
                for model in args.models.split(",")
            }
        )
    print(table.to_string())
    print(mark((table.loc["verdict"] == "PASS").all()))


if __name__ == "__main__":
    main()
