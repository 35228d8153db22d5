"""Both tests hold their level when no locus has an effect, also when risk depends strongly on overall admixture."""

import argparse
from typing import Any

import numpy as np
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import mark

DESIGNS: dict[str, dict[str, Any]] = {
    "null": {},
    "confounded": {"admixture_effect": 5.0},
    "confounded, quantitative": {"admixture_effect": 3.0, "design": "quantitative"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    replicates, size = parser.parse_args().replicates, {"people": 400, "panel_size": 200}
    markers = jaxmix.simulate_study(loci=300, **size).study.genotypes.markers
    for offset, (name, design) in enumerate(DESIGNS.items()):
        seen: dict[str, list[tuple[float, ...]]] = {}
        for seed in range(1000 * offset, 1000 * offset + replicates):
            study = jaxmix.simulate_study(loci=markers, seed=seed, **size, **design).study
            fit = jaxmix.fit(study, chains=1, warmup=48, draws=128)
            for test in {"affected_only", "ancestry_association"} & set(fit.tables):
                scan = fit.tables[test].query("population == 'AFR'").dropna(subset="z")
                seen.setdefault(test, []).append(
                    ((scan.p < 0.05).mean(), (scan.p < 0.01).mean(), scan.p_adjusted.min() < 0.05)
                )
        for test, rows in sorted(seen.items()):
            (five, one, _), (five_error, one_error, _) = np.mean(rows, axis=0), stats.sem(rows)
            peaks = int(np.sum(rows, axis=0)[2])
            holds = five < 0.05 + 3 * five_error and one < 0.01 + 3 * one_error
            holds &= stats.binom.sf(peaks - 1, replicates, 0.05) > 0.003
            print(
                f"{mark(holds)}  {name}, {test}: {five:.3f} +/- {five_error:.3f} at 0.05, "
                f"{one:.4f} +/- {one_error:.4f} at 0.01; a genome-wide peak in {peaks} of {replicates}",
                flush=True,
            )


if __name__ == "__main__":
    main()
