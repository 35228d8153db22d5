"""Small studies with known truth, each with one thing that parts jaxmix from ADMIXMAP; see ``admixmap_tables``."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxmix
from benchmarks.admixmap_runs import Z_TABLES, draws, frequency_draws, read, rms, run, z_scores
from jaxmix.results.simulation import Simulation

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


def rows(scenario: str, simulation: Simulation, ours: Path) -> Iterator[Row]:
    names, shares = simulation.study.populations, simulation.admixture.mean(1)

    def means(folder: Path) -> np.ndarray:
        return read(folder / "IndAdmixPosteriorMeans.txt")[list(names)].to_numpy()

    def z_apart(name: str, folder: Path) -> float:
        return np.nan if folder == ours else rms(z_scores(folder, name) - z_scores(ours, name))

    if scenario in ("plain", "rare ancestry"):
        rare = scenario != "plain"
        yield Row(f"share of {names[2]}", shares[:, 2].mean(), lambda x: draws(x)[f"mean.{names[2]}"].mean(), rare)
        yield Row("the same, from the people's means", shares[:, 2].mean(), lambda x: means(x)[:, 2].mean(), rare)
        yield Row("sum of alpha", simulation.alpha.sum(), lambda x: draws(x).filter(like="Dir").mean().sum(), False)
        yield Row("rms error of people's admixture", 0, lambda x: rms(means(x) - shares), False)
        yield Row("dispersion p, " + names[2], np.nan, lambda x: read(x / "DispersionTest.txt")[names[2]].mean(), False)
        for name in list(Z_TABLES)[:3]:
            yield Row(f"rms z less jaxmix's, {name}", np.nan, partial(z_apart, name), False)
    if scenario == "plain":
        yield Row("sd of a logistic coefficient", logistic_sd(simulation), lambda x: draws(x).x1.std())
    if scenario == "admixture affects the trait":
        scan = "TestAncestryAssocFinal.txt"
        yield Row("its slope", simulation.coefficients[names[1]], lambda x: draws(x)[f"slope.{names[1]}"].mean())
        yield Row("mean ancestry z at null loci", 0, lambda x: z_scores(x, scan).xs(names[1], level=1).mean())
    if scenario in ("plain", "panels have drifted"):
        drifted = scenario != "plain"
        yield Row("null Hardy-Weinberg z^2", 1, lambda x: rms(z_scores(x, "TestHardyWeinberg.txt")) ** 2, drifted)
        yield Row("null residual LD z^2", 1, lambda x: read(x / "TestResidualLDFinal.txt").ChiSquared.mean(), drifted)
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
    table = pd.DataFrame(found, columns=["scenario", "quantity", "judged", "truth", "jaxmix", "ADMIXMAP"])
    table = table.groupby(["scenario", "quantity"], sort=False).mean()
    nearer = (table.jaxmix - table.truth).abs() < (table.ADMIXMAP - table.truth).abs()
    verdict = np.where(table.pop("judged") > 0, np.where(nearer, "PASS", "MISS"), "")
    return table.assign(verdict=verdict)
