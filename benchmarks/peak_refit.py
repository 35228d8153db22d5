"""Refitting with the locus in the model, against two answers that share none of its sampler.

Where the effect is weak, reweighting the null fit's draws is sound. Where markers show ancestry and everyone has the
same admixture, the likelihood is that of a logistic regression, however strong the effect.
"""

from __future__ import annotations

import argparse
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.mapping.peak.result import Peak


def described(peak: Peak) -> dict[str, float]:
    effect, row = peak.tables["effect"], peak.summary
    x = effect.effect if row.scale == "difference" else np.log(effect.effect)
    mean = x @ effect.probability
    sd = np.sqrt((x - mean) ** 2 @ effect.probability)
    return {
        "effect": mean,
        "sd": sd,
        "mcse": sd / np.sqrt(row.effective_draws),
        "lod": row.lod,
        "lod_mcse": row.lod_mcse,
    }


def on_the_x() -> dict[str, dict[str, float]]:
    """Three ancestries, haploid males, compound loci, random mating, the dispersion model and a quantitative trait."""
    options = {"alpha": (4, 3, 2), "chromosomes": 2, "x_loci": 20, "compound": 6, "freqs": "historic", "eta": 100}
    truth = jaxmix.simulate_study(people=200, loci=50, design="quantitative", mating="random", seed=2, **options)
    fit = jaxmix.fit(truth.study, mating="random", chains=2, warmup=100, draws=480, progress=False)
    locus = fit.peaks.query("chrom == 'X'").iloc[0]
    found = (
        fit.peak(locus.locus, population=locus.population, method=m, progress=False) for m in ("reweight", "refit")
    )
    return dict(zip(("X, reweighted", "X, refitted"), map(described, found), strict=True))


def known_ancestry() -> dict[str, dict[str, float]]:
    options = {"alpha": (7e3, 3e3), "allele_freqs": "diagnostic", "freqs": "fixed", "chromosomes": 2}
    truth = jaxmix.simulate_study(people=600, loci=12, risk_ratio=10, covariate_effects=[1], seed=3, **options)
    study = truth.study
    fit = jaxmix.fit(study, priors=jaxmix.Priors(admixture=(7e3, 3e3)), chains=2, warmup=50, draws=128, progress=False)
    peak = fit.peak(study.loci.names[truth.locus], test="ancestry_association", within_cm=0.1, method="refit")
    y, design = study.traits.outcomes[0].values, sm.add_constant(study.traits.covariates)
    share = (truth.ancestry[:, truth.locus] == 0).mean(1)
    null, full = (sm.Logit(y, x).fit(disp=0) for x in (design, np.column_stack([design, share])))
    precision = full.bse[-1] ** -2 + jaxmix.Priors().coefficient_precision
    regression = {"effect": full.params[-1] / full.bse[-1] ** 2 / precision, "sd": precision**-0.5, "mcse": 0}
    regression |= {"lod": (full.llf - null.llf) / np.log(10), "lod_mcse": 0}
    return {"known ancestry, statsmodels": regression, "known ancestry, refitted": described(peak)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the study with known ancestry")
    start, rows = time.process_time(), known_ancestry()
    table = pd.DataFrame(rows | ({} if parser.parse_args().quick else on_the_x())).T
    print(table.to_string(float_format="{:.3f}".format))
    print(f"{time.process_time() - start:.0f} CPU seconds")
    for pair in (table[i : i + 2] for i in range(0, len(table), 2)):
        gaps = [abs(np.diff(pair[a]).item()) / np.hypot(*pair[b]) for a, b in (("effect", "mcse"), ("lod", "lod_mcse"))]
        verdict(max(gaps) < 4, f"{pair.index[1]}: effect and LOD are {gaps[0]:.1f} and {gaps[1]:.1f} errors away")


if __name__ == "__main__":
    main()
