"""Refitting with the locus in the model, against two answers that share none of its sampler.

Where the effect is weak, reweighting the null fit's draws is sound. Where markers show ancestry and
everyone has the same admixture, the likelihood is that of a logistic regression, however strong the
effect.
"""

from __future__ import annotations

import argparse
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.mapping.peak.result import Peak


class Finding(NamedTuple):
    name: str
    effect: float  # the posterior mean, on the scale of the linear predictor
    sd: float
    mcse: float
    lod: float
    lod_mcse: float


def finding_of(name: str, peak: Peak) -> Finding:
    posterior = peak.tables["effect"]
    summary = peak.summary
    grid = posterior.effect if summary.scale == "difference" else np.log(posterior.effect)
    mean = grid @ posterior.probability
    sd = np.sqrt((grid - mean) ** 2 @ posterior.probability)
    return Finding(
        name, mean, sd, sd / np.sqrt(summary.effective_draws), summary.lod, summary.lod_mcse
    )


def on_the_x() -> tuple[Finding, Finding]:
    """A study with everything awkward in it, haploid males too."""
    truth = jaxmix.simulate_study(
        people=200,
        loci=50,
        chromosomes=2,
        x_loci=20,
        compound=6,
        alpha=(4, 3, 2),
        mating="random",
        freqs="historic",
        eta=100,
        design="quantitative",
        seed=2,
    )
    fit = jaxmix.fit(truth.study, mating="random", chains=2, warmup=100, draws=480, progress=False)
    top = fit.peaks.query("chrom == 'X'").iloc[0]
    reweighted = fit.peak(top.locus, population=top.population, method="reweight", progress=False)
    refitted = fit.peak(top.locus, population=top.population, method="refit", progress=False)
    return finding_of("X, reweighted", reweighted), finding_of("X, refitted", refitted)


def known_ancestry() -> tuple[Finding, Finding]:
    alpha = (7e3, 3e3)  # so that everyone has the same admixture
    truth = jaxmix.simulate_study(
        people=600,
        loci=12,
        chromosomes=2,
        alpha=alpha,
        allele_freqs="diagnostic",
        freqs="fixed",
        risk_ratio=10,
        covariate_effects=[1],
        seed=3,
    )
    study = truth.study
    priors = jaxmix.Priors(admixture=alpha)
    fit = jaxmix.fit(study, priors=priors, chains=2, warmup=50, draws=128, progress=False)
    peak = fit.peak(
        study.loci.names[truth.locus], test="ancestry_association", within_cm=0.1, method="refit"
    )

    y = study.traits.outcomes[0].values
    design = sm.add_constant(study.traits.covariates)
    share = (truth.ancestry[:, truth.locus] == 0).mean(axis=1)
    null = sm.Logit(y, design).fit(disp=0)
    full = sm.Logit(y, np.column_stack([design, share])).fit(disp=0)
    precision = full.bse[-1] ** -2 + priors.coefficient_precision  # the posterior is near normal
    regression = Finding(
        "known ancestry, statsmodels",
        effect=full.params[-1] / full.bse[-1] ** 2 / precision,
        sd=precision**-0.5,
        mcse=0,
        lod=(full.llf - null.llf) / np.log(10),
        lod_mcse=0,
    )
    return regression, finding_of("known ancestry, refitted", peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the study with known ancestry")
    options = parser.parse_args()
    began = time.process_time()
    pairs = [known_ancestry()]
    if not options.quick:
        pairs.append(on_the_x())
    table = pd.DataFrame([finding for pair in pairs for finding in pair]).set_index("name")
    print(table.to_string(float_format="{:.3f}".format, index_names=False))
    print(f"{time.process_time() - began:.0f} CPU seconds")
    for other, refit in pairs:
        in_effect = abs(refit.effect - other.effect) / np.hypot(refit.mcse, other.mcse)
        in_lod = abs(refit.lod - other.lod) / np.hypot(refit.lod_mcse, other.lod_mcse)
        finding = f"{refit.name}: effect and LOD are {in_effect:.1f} and {in_lod:.1f} errors away"
        verdict(max(in_effect, in_lod) < 4, finding)


if __name__ == "__main__":
    main()
