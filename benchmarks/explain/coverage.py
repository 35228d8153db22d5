"""How often the credible set holds the one causal SNP, and what is said when that is not typed."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.explain.studies import DESIGNS, Coalescent, trait

_STUDIES = 40  # of each design, with each kind of ancestry
_LEAST_DIFFERENCE = 0.3  # of the cause's frequency between the ancestries
# The effect of a copy of an ancestry, which gives it a z of about 4.5.
_OF_ANCESTRY = {"quantitative": 0.17, "500 cases": 0.4, "40 cases": 1.2}
_CLOSE_R2 = 0.8


def _without_the_cause(explanation: jaxmix.Explanation, r2: dict[str, float]) -> str:
    if explanation.summary["untyped_probability"] > 0.5:
        return "says so"
    if max(r2[name] for name in explanation.credible_set["variant"]) >= _CLOSE_R2:
        return "names a close proxy"
    if explanation.summary["untyped_in_credible_set"]:
        return "has an untyped cause in its set"
    return "names a looser proxy"


def _studies(
    cohort: Coalescent,
    ancestry: object,
    design: str,
    count: int,
    rng: np.random.Generator,
    folder: Path,
) -> list[dict[str, object]]:
    """Those whose scan has a significant peak on the cause's chromosome, which is then explained."""
    snps = cohort.snps
    differences = np.abs(np.subtract(*cohort.frequencies().T))
    causes = rng.choice(np.flatnonzero(differences >= _LEAST_DIFFERENCE), 2 * count)
    effects = rng.choice([-1, 1], len(causes)) * _OF_ANCESTRY[design] / differences[causes]
    shifts = effects[:, None] * snps.take(causes).dosages
    scan = cohort.scan(ancestry, [trait(design, shift, rng) for shift in shifts])
    peaks = scan.peaks[scan.peaks["p_adjusted"] <= 0.05]

    rows = []
    for number, cause in enumerate(causes):
        name, chrom = snps.sites.loc[cause, ["name", "chrom"]]
        found = peaks[(peaks["outcome"] == f"t{number}") & (peaks["chrom"] == chrom)]
        if not len(found) or len(rows) == count:
            continue
        target = {"outcome": f"t{number}", "locus": found["locus"].iloc[0], "ancestry": ancestry}
        there = snps.take(np.flatnonzero(snps.sites["chrom"] == chrom))
        others = there.take(np.flatnonzero(there.sites["name"] != name))
        typed, untyped = (
            jaxmix.explain(scan, genotypes=each.write_bed(folder / "snps.bed"), **target)
            for each in (there, others)
        )
        dosages = stats.zscore(others.dosages.astype(np.float32), axis=1)
        r2 = (dosages @ stats.zscore(snps.alleles[cause].sum(axis=1)) / dosages.shape[1]) ** 2
        r2_of = dict(zip(others.sites["name"], r2, strict=True))
        rows.append(
            {
                "covered": name in set(typed.credible_set["variant"]),
                "in_region": name in set(typed.variants["variant"]),
                "size": len(typed.credible_set),
                "denied": typed.summary["untyped_probability"] > 0.5,
                "without": _without_the_cause(untyped, r2_of),
                "lead_r2": r2_of[untyped.summary["lead"]],
            }
        )
    return rows


def _report(title: str, rows: list[dict[str, object]]) -> None:
    def values(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows])

    print(
        f"{title}: {len(rows)} studies; covered {values('covered').sum()}, in the region "
        f"{values('in_region').sum()}, median set {np.median(values('size')):g}, called untyped "
        f"{values('denied').sum()}. Without the cause: {dict(Counter(values('without').tolist()))}",
        flush=True,
    )
    is_loose = values("without") == "names a looser proxy"
    if is_loose.any():
        print(f"  a looser proxy's median r^2 is {np.median(values('lead_r2')[is_loose]):.2f}")


def run(options: Namespace, folder: Path) -> None:
    rng = np.random.default_rng(options.seed)
    by_design: dict[str, list[dict[str, object]]] = {design: [] for design in DESIGNS}
    for number, kind in enumerate(["true"] if options.quick else ["true", "inferred"]):
        cohort = Coalescent.simulated(options.seed + number, snps_per_cm=120)
        ancestry = cohort.true_ancestry() if kind == "true" else cohort.inferred_ancestry(folder)
        for design in DESIGNS:
            rows = _studies(
                cohort, ancestry, design, 10 if options.quick else _STUDIES, rng, folder
            )
            _report(f"{design}, {kind} ancestry", rows)
            by_design[design] += rows
    for design, rows in by_design.items():
        _report(design, rows)
    covered = [row["covered"] for rows in by_design.values() for row in rows]
    verdict(
        np.mean(covered) >= 0.95, f"{sum(covered)} of {len(covered)} credible sets hold the cause"
    )
