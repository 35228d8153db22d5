"""Both tests hold their level when no locus has an effect, even if overall admixture has a strong one."""

import argparse
from collections import defaultdict
from typing import Any

import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import mark
from jaxmix.data import Markers

SIZE: dict[str, Any] = {"people": 400, "panel_size": 200}
DESIGNS: dict[str, dict[str, Any]] = {
    "null": {},
    "confounded": {"admixture_effect": 5.0},
    "confounded, quantitative": {"admixture_effect": 3.0, "design": "quantitative"},
}


def rejections(markers: Markers, design: dict[str, Any], seeds: range) -> dict[str, pd.DataFrame]:
    """For each test, a row for each study: the shares of loci rejected, and whether it has a peak."""
    rows = defaultdict(list)
    for seed in seeds:
        study = jaxmix.simulate_study(loci=markers, seed=seed, **SIZE, **design).study
        fit = jaxmix.fit(study, chains=1, warmup=48, draws=128)
        for test in ("affected_only", "ancestry_association"):
            if test not in fit.tables:
                continue
            scan = fit.tables[test].query("population == 'AFR'").dropna(subset="z")
            rows[test].append(
                {
                    "five": (scan.p < 0.05).mean(),
                    "one": (scan.p < 0.01).mean(),
                    "peak": scan.p_adjusted.min() < 0.05,
                }
            )
    return {test: pd.DataFrame(by_study) for test, by_study in rows.items()}


def judge(label: str, studies: pd.DataFrame) -> None:
    rate = studies[["five", "one"]].mean()
    error = studies[["five", "one"]].sem()
    n_peaks = int(studies.peak.sum())
    holds_at_loci = rate.five < 0.05 + 3 * error.five and rate.one < 0.01 + 3 * error.one
    holds_genome_wide = stats.binom.sf(n_peaks - 1, len(studies), 0.05) > 0.003
    print(
        f"{mark(holds_at_loci and holds_genome_wide)}  {label}: {rate.five:.3f} +/- {error.five:.3f} at 0.05, "
        f"{rate.one:.4f} +/- {error.one:.4f} at 0.01; a genome-wide peak in {n_peaks} of {len(studies)}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    options = parser.parse_args()
    markers = jaxmix.simulate_study(loci=300, **SIZE).study.genotypes.markers
    for number, (name, design) in enumerate(DESIGNS.items()):
        seeds = range(1000 * number, 1000 * number + options.replicates)
        for test, studies in rejections(markers, design, seeds).items():
            judge(f"{name}, {test}", studies)


if __name__ == "__main__":
    main()
