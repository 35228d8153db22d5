"""Small studies with known truth, each with one thing that parts jaxmix from ADMIXMAP."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxmix
from benchmarks.common import admixmap_runs
from benchmarks.common.admixmap_runs import (
    draws,
    frequency_draws,
    read,
    residual_ld_z,
    rms,
    z_scores,
)
from benchmarks.common.verdicts import mark
from jaxmix.simulate.result import Simulation

STUDY: dict[str, Any] = {
    "people": 300,
    "alpha": (3, 2, 1.5),
    "tau": 8,
    "design": "cohort",
    "covariate_effects": [0.5],
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "plain": {},
    "rare ancestry": {"alpha": (9, 6, 0.15)},
    "admixture affects the trait": {"admixture_effect": [0, 4, 0]},
    "panels have drifted": {"eta": 15},
    "dispersion model": {
        "eta": 15,
        "freqs": "historic",
        "design": "no-trait",
        "covariate_effects": (),
    },
}
TESTS = (
    "affectedsonlytest",
    "ancestryassociationtest",
    "allelicassociationtest",
    "hwtest",
    "residualldtest",
)

_AFFECTED_ONLY = "TestAffectedsOnlyFinal.txt"
_ANCESTRY = "TestAncestryAssocFinal.txt"
_ALLELIC = "TestAllelicAssocFinal.txt"
_CHI_SQUARE_AT_5 = 3.841  # on one degree of freedom


class Quantity(NamedTuple):
    name: str
    truth: float
    measure: Callable[[Path], float]  # from a folder of either program's results
    judged: bool = False  # whether jaxmix must be the nearer to the truth


class Comparison(NamedTuple):
    scenario: str
    quantity: str
    judged: bool
    truth: float
    jaxmix: float
    ADMIXMAP: float


def compare(admixmap: Path, work: Path, replicates: int) -> pd.DataFrame:
    layout = jaxmix.simulate_study(people=2, loci=40, chromosomes=8, morgans=8, design="no-trait")
    markers = layout.study.genotypes.markers
    comparisons: list[Comparison] = []
    for scenario, changes in SCENARIOS.items():
        for seed in range(replicates):
            simulation = jaxmix.simulate_study(**STUDY | changes, loci=markers, seed=seed)
            folder = work / f"{scenario.replace(' ', '-')}-{seed}"
            comparisons += _run_both(scenario, simulation, admixmap, folder)
    comparisons += _compare_definitions("definitions, right panel", eta=1e9, judged=False)
    comparisons += _compare_definitions("definitions, drifted panel", eta=49, judged=True)

    table = pd.DataFrame(comparisons).groupby(["scenario", "quantity"], sort=False).mean()
    is_judged = table.pop("judged") > 0
    is_nearer = (table.jaxmix - table.truth).abs() < (table.ADMIXMAP - table.truth).abs()
    return table.assign(verdict=is_nearer.map(mark).where(is_judged, ""))


def _run_both(
    scenario: str, simulation: Simulation, admixmap: Path, folder: Path
) -> Iterator[Comparison]:
    options = admixmap_runs.file_options(simulation.save(folder))
    options |= {"samples": 1100, "burnin": 300, "every": 2, "paramfile": "param.txt"}
    if scenario == "dispersion model":  # as in the reference run, no test is on
        options |= {
            "allelefreqoutputfile": "freqs.txt",
            "etapriormean": 15,
            "etapriorvar": 1,
            "every": 10,
        }
    else:
        options |= {"regparamfile": "reg.txt", "dispersiontest": 1} | dict.fromkeys(TESTS, 1)
    ours = admixmap_runs.jaxmix_results(folder / "jaxmix", options)
    theirs = admixmap_runs.admixmap_results(admixmap, folder / "admixmap", options)

    quantities = list(_quantities(scenario, simulation, ours))
    for name, truth, measure, judged in quantities:
        yield Comparison(scenario, name, judged, truth, measure(ours), measure(theirs))
    if scenario == "dispersion model":  # a test makes ADMIXMAP count the study's alleles
        options |= {"affectedsonlytest": 1}
        theirs = admixmap_runs.admixmap_results(admixmap, folder / "admixmap-with-test", options)
        for name, truth, measure, _ in quantities:
            yield Comparison(
                scenario, f"{name}, with a test on", False, truth, measure(ours), measure(theirs)
            )


def _quantities(scenario: str, simulation: Simulation, ours: Path) -> Iterator[Quantity]:
    if scenario in ("plain", "rare ancestry", "dispersion model"):
        yield Quantity(
            "sum of alpha", simulation.alpha.sum(), lambda folder: _sum_of_alpha(folder).mean()
        )
        yield Quantity("tau", simulation.tau, lambda folder: draws(folder).sumIntensities.mean())
    if scenario == "rare ancestry":
        yield Quantity(
            "posterior sd of the sum of alpha", np.nan, lambda folder: _sum_of_alpha(folder).std()
        )
    if scenario in ("plain", "rare ancestry"):
        yield from _of_last_ancestry(simulation, judged=scenario == "rare ancestry")
        yield from _gaps_in_z(ours, _AFFECTED_ONLY, _ANCESTRY, _ALLELIC)
    if scenario == "plain":
        sd = _logistic_sd(simulation)
        yield Quantity(
            "sd of a logistic coefficient", sd, lambda folder: draws(folder).x1.std(), judged=True
        )
    if scenario == "admixture affects the trait":
        yield from _of_confounding(simulation)
        yield from _gaps_in_z(ours, _ANCESTRY, _ALLELIC)
    if scenario in ("plain", "panels have drifted"):
        yield from _of_null_test(
            "Hardy-Weinberg", partial(z_scores, name="TestHardyWeinberg.txt"), ours
        )
        yield from _of_null_test("residual LD", residual_ld_z, ours)
    if scenario == "dispersion model":
        yield from _of_frequencies(simulation)


def _sum_of_alpha(folder: Path) -> pd.Series:
    return draws(folder).filter(like="Dirichlet").sum(axis=1)


def _people_means(folder: Path, simulation: Simulation) -> np.ndarray:
    means = read(folder / "IndAdmixPosteriorMeans.txt")
    return means[list(simulation.study.populations)].to_numpy()


def _admixture_error(simulation: Simulation) -> Quantity:
    truth = simulation.admixture.mean(axis=1)
    return Quantity(
        "rms error of people's admixture",
        0,
        lambda folder: rms(_people_means(folder, simulation) - truth),
    )


def _of_last_ancestry(simulation: Simulation, *, judged: bool) -> Iterator[Quantity]:
    name = simulation.study.populations[-1]
    share = simulation.admixture[..., -1].mean()

    def from_people(folder: Path) -> float:
        return _people_means(folder, simulation)[:, -1].mean()

    yield Quantity(
        f"share of {name}", share, lambda folder: draws(folder)[f"mean.{name}"].mean(), judged
    )
    yield Quantity("the same, from the people's means", share, from_people, judged)
    yield _admixture_error(simulation)
    yield Quantity(
        f"dispersion p, {name}",
        np.nan,
        lambda folder: read(folder / "DispersionTest.txt")[name].mean(),
    )


def _of_confounding(simulation: Simulation) -> Iterator[Quantity]:
    name = simulation.study.populations[1]

    def slopes(folder: Path) -> pd.Series:
        return draws(folder)[f"slope.{name}"]

    def mean_z(folder: Path) -> float:
        return z_scores(folder, _ANCESTRY).xs(name, level="Population").mean()

    yield Quantity(
        "its slope",
        simulation.coefficients[name],
        lambda folder: slopes(folder).mean(),
        judged=True,
    )
    yield Quantity("posterior sd of the slope", np.nan, lambda folder: slopes(folder).std())
    yield Quantity("mean ancestry z at null loci", 0, mean_z, judged=True)
    yield _admixture_error(simulation)


def _gaps_in_z(ours: Path, *tables: str) -> Iterator[Quantity]:
    def gap(table: str, folder: Path) -> float:
        return np.nan if folder == ours else rms(z_scores(folder, table) - z_scores(ours, table))

    for table in tables:
        yield Quantity(f"rms z less jaxmix's, {table}", np.nan, partial(gap, table))


def _of_null_test(name: str, z_of: Callable[[Path], pd.Series], ours: Path) -> Iterator[Quantity]:
    # Too few loci to judge by.
    yield Quantity(f"null {name} z^2", 1, lambda folder: rms(z_of(folder)) ** 2)
    yield Quantity(
        f"rms z less jaxmix's, {name}", np.nan, lambda folder: rms(z_of(folder) - z_of(ours))
    )


def _of_frequencies(simulation: Simulation) -> Iterator[Quantity]:
    def error(folder: Path) -> float:
        return rms(
            frequency_draws(folder / "freqs.txt").mean(axis=0) - simulation.allele_freqs[::2]
        )

    def mean_sd(folder: Path) -> float:
        return frequency_draws(folder / "freqs.txt").std(axis=0).mean()

    yield Quantity("rms error of frequencies", 0, error, judged=True)
    yield Quantity("mean posterior sd of those", np.nan, mean_sd)


def _logistic_sd(simulation: Simulation) -> float:
    """Of the covariate's coefficient, from the Fisher information at the truth."""
    study = simulation.study
    admixture = simulation.admixture.mean(axis=1)
    design = np.column_stack([np.ones(len(study.ids)), study.traits.covariates, admixture[:, 1:]])
    coefficients = [
        simulation.coefficients[name] for name in ("intercept", "x1", *study.populations[1:])
    ]
    risk = special.expit(design @ coefficients)
    information = (design.T * risk * (1 - risk)) @ design
    return float(np.sqrt(np.linalg.inv(information)[1, 1]))


def _compare_definitions(scenario: str, *, eta: float, judged: bool) -> Iterator[Comparison]:
    """The false positives of each program's tests, in NumPy, where ancestry and phase are known."""
    replicates = 2000
    n_gametes = 400
    n_panel = 200
    rng = np.random.default_rng(0)
    # The first axis of each array is for two loci.
    study_freq, panel_freq = rng.beta(0.8 * eta, 0.2 * eta, (2, 2, replicates, 1))
    alleles = rng.random((2, replicates, n_gametes)) < study_freq
    counts = rng.binomial(n_panel, panel_freq) + alleles.sum(axis=-1, keepdims=True)
    # Posterior draws.
    p, q = rng.beta(counts + 0.5, n_panel + n_gametes - counts + 0.5, (2, replicates, 500))

    maternal, paternal = np.split(alleles[0], 2, axis=1)
    rates = {
        "Hardy-Weinberg": _false_positives(maternal, paternal, p, p),
        "residual LD": _false_positives(alleles[0], alleles[1], p, q),
    }
    for test, (ours, theirs) in rates.items():
        yield Comparison(scenario, f"{test} false positives", judged, 0.05, ours, theirs)


def _false_positives(
    x: np.ndarray, y: np.ndarray, p: np.ndarray, q: np.ndarray
) -> tuple[float, float]:
    """Of tests that alleles x and y, of frequency p and q, are independent: jaxmix's, and ADMIXMAP's."""

    def rate(score: np.ndarray, complete: np.ndarray) -> float:
        observed = complete.mean(axis=1) - score.var(axis=1)
        rejected = score.mean(axis=1) ** 2 > _CHI_SQUARE_AT_5 * observed
        return float(np.mean(rejected[observed > 0.1 * complete.mean(axis=1)]))

    n = x.shape[1]
    n_x = x.sum(axis=1, keepdims=True)
    n_y = y.sum(axis=1, keepdims=True)
    n_both = (x & y).sum(axis=1, keepdims=True)
    # jaxmix scores sum (x - p)(y - q), and ADMIXMAP the pairs that are alike, less those expected.
    ours = rate(n_both - n_x * q - n_y * p + n * p * q, n * p * (1 - p) * q * (1 - q))
    alike = p * q + (1 - p) * (1 - q)
    theirs = rate(n - n_x - n_y + 2 * n_both - n * alike, n * alike * (1 - alike))
    return ours, theirs
