"""Small studies with known truth, each with one thing that parts jaxmix from ADMIXMAP; see ``admixmap_tables``."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxmix
from benchmarks.common.admixmap_runs import Z_TABLES, draws, frequency_draws, read, residual_ld_z, rms, run, z_scores
from jaxmix.simulate.result import Simulation

STUDY: dict[str, Any] = {"people": 300, "alpha": (3, 2, 1.5), "tau": 8, "design": "cohort", "covariate_effects": [0.5]}
SCENARIOS: dict[str, dict[str, Any]] = {
    "plain": {},
    "rare ancestry": {"alpha": (9, 6, 0.15)},
    "admixture affects the trait": {"admixture_effect": [0, 4, 0]},
    "panels have drifted": {"eta": 15},
    "dispersion model": {"eta": 15, "freqs": "historic", "design": "no-trait", "covariate_effects": ()},
}
TESTS = ("affectedsonlytest", "ancestryassociationtest", "allelicassociationtest", "hwtest", "residualldtest")
FILES = {
    "genotypes": "genotypesfile",
    "loci": "locusfile",
    "prior_freqs": "priorallelefreqfile",
    "historic_freqs": "historicallelefreqfile",
    "phenotypes": "outcomevarfile",
    "covariates": "covariatesfile",
}


class Row(NamedTuple):
    quantity: str
    truth: float
    measure: Callable[[Path], float]
    judged: bool = True  # jaxmix must be the nearer to the truth


def logistic_sd(simulation: Simulation) -> float:
    """Of the covariate's coefficient, from the Fisher information at the true admixture and coefficients."""
    study = simulation.study
    design = np.column_stack([np.ones(len(study.ids)), study.traits.covariates, simulation.admixture.mean(1)[:, 1:]])
    risk = special.expit(design @ [simulation.coefficients[x] for x in ("intercept", "x1", *study.populations[1:])])
    return float(np.sqrt(np.linalg.inv((design.T * risk * (1 - risk)) @ design)[1, 1]))


def hardy_weinberg_z(folder: Path) -> pd.Series:
    return z_scores(folder, "TestHardyWeinberg.txt")


def false_positives(eta: float, replicates: int = 2000, people: int = 200) -> Iterator[tuple[str, float, float]]:
    """The two programs' definitions, in NumPy, at a level of 5% where the null is true and ancestry and phase known."""
    rng = np.random.default_rng(0)
    own, panel = rng.beta(0.8 * eta, 0.2 * eta, (2, 2, replicates, 1))  # at two loci
    alleles, counts = rng.random((2, replicates, 2 * people)) < own, rng.binomial(200, panel)
    counts, n = counts + alleles.sum(-1, keepdims=True), 2 * people
    p, q = rng.beta(counts + 0.5, 200 + n - counts + 0.5, (2, replicates, 500))

    def rate(score: np.ndarray, information: np.ndarray) -> float:
        observed = information.mean(1) - score.var(1)
        return float(np.mean((score.mean(1) ** 2 > 3.841 * observed)[observed > 0.1 * information.mean(1)]))

    for name, (x, y), r in (("Hardy-Weinberg", np.split(alleles[0], 2, axis=1), p), ("residual LD", alleles, q)):
        size, (a, b, both) = x.shape[1], (v.sum(1, keepdims=True) for v in (x, y, x & y))
        alike = p * r + (1 - p) * (1 - r)
        ours = rate(both - a * r - b * p + size * p * r, size * p * (1 - p) * r * (1 - r))
        yield name, ours, rate(size - a - b + 2 * both - size * alike, size * alike * (1 - alike))


def rows(scenario: str, simulation: Simulation, ours: Path) -> Iterator[Row]:
    names, shares = simulation.study.populations, simulation.admixture.mean(1)

    def means(folder: Path) -> np.ndarray:
        return read(folder / "IndAdmixPosteriorMeans.txt")[list(names)].to_numpy()

    def z_apart(name: str, folder: Path) -> float:
        return np.nan if folder == ours else rms(z_scores(folder, name) - z_scores(ours, name))

    if scenario in ("plain", "rare ancestry", "dispersion model"):
        yield Row("sum of alpha", simulation.alpha.sum(), lambda x: draws(x).filter(like="Dir").mean().sum(), False)
        yield Row("tau", simulation.tau, lambda x: draws(x).sumIntensities.mean(), False)
    if scenario == "rare ancestry":
        yield Row(
            "posterior sd of the sum of alpha", np.nan, lambda x: draws(x).filter(like="Dir").sum(axis=1).std(), False
        )
    if scenario in ("plain", "rare ancestry"):
        rare = scenario != "plain"
        yield Row(f"share of {names[2]}", shares[:, 2].mean(), lambda x: draws(x)[f"mean.{names[2]}"].mean(), rare)
        yield Row("the same, from the people's means", shares[:, 2].mean(), lambda x: means(x)[:, 2].mean(), rare)
        yield Row("rms error of people's admixture", 0, lambda x: rms(means(x) - shares), False)
        yield Row("dispersion p, " + names[2], np.nan, lambda x: read(x / "DispersionTest.txt")[names[2]].mean(), False)
        for name in list(Z_TABLES)[:3]:
            yield Row(f"rms z less jaxmix's, {name}", np.nan, partial(z_apart, name), False)
    if scenario == "plain":
        yield Row("sd of a logistic coefficient", logistic_sd(simulation), lambda x: draws(x).x1.std())
    if scenario == "admixture affects the trait":
        scan = "TestAncestryAssocFinal.txt"
        yield Row("its slope", simulation.coefficients[names[1]], lambda x: draws(x)[f"slope.{names[1]}"].mean())
        yield Row("posterior sd of the slope", np.nan, lambda x: draws(x)[f"slope.{names[1]}"].std(), False)
        yield Row("mean ancestry z at null loci", 0, lambda x: z_scores(x, scan).xs(names[1], level=1).mean())
        yield Row("rms error of people's admixture", 0, lambda x: rms(means(x) - shares), False)
        for name in list(Z_TABLES)[1:3]:
            yield Row(f"rms z less jaxmix's, {name}", np.nan, partial(z_apart, name), False)
    if scenario in ("plain", "panels have drifted"):
        for name, z in (("Hardy-Weinberg", hardy_weinberg_z), ("residual LD", residual_ld_z)):
            yield Row(f"null {name} z^2", 1, lambda x, z=z: rms(z(x)) ** 2, False)  # too few loci to judge by
            yield Row(f"rms z less jaxmix's, {name}", np.nan, lambda x, z=z: rms(z(x) - z(ours)), False)
    if scenario == "dispersion model":
        freqs = simulation.allele_freqs[::2]
        yield Row("rms error of frequencies", 0, lambda x: rms(frequency_draws(x / "freqs.txt").mean(0) - freqs))
        yield Row("mean posterior sd of those", np.nan, lambda x: frequency_draws(x / "freqs.txt").std(0).mean(), False)


def compare(admixmap: Path, work: Path, replicates: int) -> pd.DataFrame:
    markers = jaxmix.simulate_study(
        people=2, loci=40, chromosomes=8, morgans=8, design="no-trait"
    ).study.genotypes.markers
    found = []
    for scenario, changes in SCENARIOS.items():
        for seed in range(replicates):
            folder = work / f"{scenario.replace(' ', '-')}-{seed}"
            simulation = jaxmix.simulate_study(**STUDY | changes, loci=markers, seed=seed)
            options = {FILES[name]: path for name, path in simulation.save(folder).items() if name in FILES}
            options |= {"samples": 1100, "burnin": 300, "every": 2, "paramfile": "param.txt"}
            if scenario == "dispersion model":  # as in the reference run, no test is on; the prior's mean is the truth
                options |= {"allelefreqoutputfile": "freqs.txt", "etapriormean": 15, "etapriorvar": 1, "every": 10}
            else:
                options |= {"regparamfile": "reg.txt", "dispersiontest": 1} | dict.fromkeys(TESTS, 1)
            ours, theirs = run(folder / "jaxmix", options), run(folder / "admixmap", options, admixmap=admixmap)
            for row in rows(scenario, simulation, ours):
                found.append((scenario, row.quantity, row.judged, row.truth, row.measure(ours), row.measure(theirs)))
            if scenario == "dispersion model":  # a test makes ADMIXMAP count the study's alleles
                again = run(folder / "admixmap-with-test", options | {"affectedsonlytest": 1}, admixmap=admixmap)
                for row in rows(scenario, simulation, ours):
                    quantity = f"{row.quantity}, with a test on"
                    found.append((scenario, quantity, False, row.truth, row.measure(ours), row.measure(again)))
    for scenario, eta in (("definitions, right panel", 1e9), ("definitions, drifted panel", 49)):
        found += [(scenario, f"{x} false positives", eta < 1e9, 0.05, a, b) for x, a, b in false_positives(eta)]
    table = pd.DataFrame(found, columns=["scenario", "quantity", "judged", "truth", "jaxmix", "ADMIXMAP"])
    table = table.groupby(["scenario", "quantity"], sort=False).mean()
    nearer = (table.jaxmix - table.truth).abs() < (table.ADMIXMAP - table.truth).abs()
    verdict = np.where(table.pop("judged") > 0, np.where(nearer, "PASS", "MISS"), "")
    return table.assign(verdict=verdict)
