"""How often the 95% intervals for a locus's position and effect cover the truth.

The locus lies at a random place on a chromosome of 100 cM, which is typed at 50 random markers. The
part ``truth`` uses the likelihood of 800 cases at the true admixture and frequencies. The part
``fits`` fits each study with a short chain, three more chromosomes, and frequencies known only from
200 reference gametes. The part ``scan`` is of ``jaxmix.scan``, with known ancestry every 0.2 cM.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

import jaxmix
from benchmarks.common.peaks_truth import is_rate, true_map, true_scores, true_values
from benchmarks.common.verdicts import verdict
from jaxmix.data import Markers
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.mapping.peak.posterior import PeakProblem
from jaxmix.models import prepare
from jaxmix.scores import peaks
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import NullScan
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.skew import skew_of
from jaxmix.simulate.result import Simulation
from tests.association.cohorts import ALONE, Cohort

CASES = 800
TYPED = 50
PRIOR_SD = 2.0
CM = np.sort(np.append([0, 100], np.random.default_rng(0).uniform(0, 100, TYPED - 2)))
COPIES_OF_MAP = 20

# The effects are those of the commoner ancestry.
FITTED: dict[str, dict[str, Any]] = {
    "800 cases, ratio 0.25": {"design": "cases", "risk_ratio": 0.25},
    "400 cases and 400 controls, ratio 0.1": {"design": "case-control", "risk_ratio": 0.1},
    "800 people, difference 2": {"design": "quantitative", "effect": 2.0},
    "2,400 cases, ratio 0.25": {"design": "cases", "risk_ratio": 0.25, "people": 2400},
}

Row = dict[str, Any]


def markers_with_risk_locus(place: float, others: int) -> tuple[Markers, int]:
    """The markers and the risk locus's index. Each of the ``others`` chromosomes has every third."""
    risk = int(np.searchsorted(CM, place))
    by_chromosome = [np.insert(CM, risk, place)] + [CM[::3]] * others
    cm = np.concatenate(by_chromosome)
    chrom = np.repeat(np.arange(1, others + 2), list(map(len, by_chromosome))).astype(str)
    names = np.insert([f"m{number}" for number in range(1, len(cm))], risk, "x")
    markers = Markers(
        names, chrom, cm, alleles=(("1", "2"),) * len(cm), joined=np.zeros(len(cm), bool)
    )
    return markers, risk


def simulate(
    seed: int, others: int = 0, people: int = CASES, **design: Any
) -> tuple[Simulation, float]:
    """A study in which the risk locus itself is not typed, and its place in cM."""
    place = np.random.default_rng(seed).uniform(0, 100)
    markers, risk = markers_with_risk_locus(place, others)
    risk_locus = risk if {"risk_ratio", "effect"} & design.keys() else None
    truth = jaxmix.simulate_study(
        people=people, loci=markers, risk_locus=risk_locus, seed=seed, **design
    )

    study = truth.study
    risk_alleles = [2 * risk, 2 * risk + 1]
    genotypes = study.genotypes.take_markers(np.delete(np.arange(len(markers)), risk))
    freqs = replace(study.freqs, values=np.delete(study.freqs.values, risk_alleles, axis=0))
    untyped = replace(
        truth,
        study=replace(study, genotypes=genotypes, freqs=freqs),
        allele_freqs=np.delete(truth.allele_freqs, risk_alleles, axis=0),
    )
    return untyped, place


def judged(method: str, row: Any, place: float, effect: float) -> Row:
    """Whether the intervals in a row of peaks.tsv cover the truth."""
    return {
        "method": method,
        "position": row["cm_from"] <= place <= row["cm_to"],
        "effect": row["effect_low"] <= effect <= row["effect_high"],
        "width": row["cm_to"] - row["cm_from"],
        "estimate": row["effect"],
    }


def exact_problem(
    truth: Simulation, effects: np.ndarray, grid_cm: float | None
) -> tuple[PeakProblem, np.ndarray]:
    """A problem whose one null draw is the truth, and the cM of its candidates."""
    positions = scan_positions(truth.study.genotypes.markers, grid_cm)
    cm = positions.cm.to_numpy()
    everyone = np.ones(CASES, bool)
    model = LocusModel(
        chromosome=Chromosomes.of(truth.study, ["1"], hmm_positions(positions)),
        candidates=np.arange(len(cm)),
        effects=effects,
        log_position_prior=peaks.log_widths(cm),
        log_effect_prior=-((effects / PRIOR_SD) ** 2) / 2,
        diploid=everyone,
        cases=everyone,
        outcome=None,
        population=0,
    )
    one_draw = jax.tree.map(lambda values: values[None], true_values(truth))
    problem = PeakProblem(
        prepare(truth.study), model, rest=None, null_draws=one_draw, centre=len(cm) // 2, seed=0
    )
    return problem, cm


def null_law(truth: Simulation, fraction: float) -> NullScan:
    """For scores at the true admixture, whose first rows are those of the study's chromosome.

    A ``NullScan`` estimates mean admixture from its map. On one chromosome that would take much of
    the neighbours' correlation, so the chromosome is repeated until it takes next to nothing.
    """
    one = true_map(truth)
    genome = one._replace(
        decay=np.tile(one.decay, COPIES_OF_MAP),
        information=np.tile(one.information, (COPIES_OF_MAP, 1, 1)),
    )
    return NullScan.matching(genome, np.tile([True, False], (len(genome.decay), 1)), fraction)


def scan_at_truth(truth: Simulation) -> pd.DataFrame:
    """The columns of affected_only.tsv that a peak is found from."""
    scores = true_scores(truth, prepare(truth.study), np.ones((CASES, 1)))
    # Of the one group, and the first ancestry.
    first = Score._make(values[:, 0, 0] for values in scores)
    rows = pd.DataFrame({"cm": CM, **first._asdict(), "z": first.z, "z_mcse": 0.0, "bp": np.nan})
    null = null_law(truth, float((first.observed_info / first.complete_info).mean()))
    skew = skew_of(truth.admixture[:, 0], np.ones(CASES))[0]
    return rows.assign(
        observed_info=peaks.information_in_cases(rows, skew), neighbour=null.neighbours[:TYPED, 0]
    )


def at_truth(seed: int, ratio: float, exactly: bool) -> list[Row]:
    truth, place = simulate(seed, design="cases", risk_ratio=ratio)
    scan = scan_at_truth(truth)
    quick = peaks.approximate_posterior(
        scan,
        truth.tau / 100,
        peaks.cost_in_cases(truth.admixture[:, 0, 0]),
        PRIOR_SD,
        temperature=peaks.temperature(scan.loc[scan.z.abs().idxmax()]),
    )
    found = [judged(f"ratio {ratio}, peaks.tsv", quick.columns(True, scan), place, ratio)]
    if exactly:
        effects = quick.effects[::3]
        problem, cm = exact_problem(truth, effects, grid_cm=0.5)
        estimate = problem.reweighted()
        exact = peaks.GridPosterior(cm, estimate.by_position, effects, estimate.by_effect)
        method = f"ratio {ratio}, exact likelihood"
        found.append(judged(method, exact.columns(True, scan), place, ratio))
    return found


def null_p(seed: int) -> float:
    """Of the likelihood-ratio test, in a study with no effect."""
    truth, _ = simulate(seed, design="cases")
    problem, _ = exact_problem(truth, np.linspace(-1, 1, 21), grid_cm=None)
    ratio, _ = problem.averaged_ratio()
    return float(special.chdtrc(1, 2 * ratio.log_ratio))


def truth_part(options: argparse.Namespace) -> list[Row]:
    """The exact likelihood is slower, and is used in a fifth of the studies."""
    n_studies = 100 if options.quick else 1000
    with jax.enable_x64(True):
        p = np.array([null_p(seed) for seed in range(n_studies // 5)])
        holds_level = is_rate(p < 0.05, 0.05) and stats.kstest(p, "uniform").pvalue > 0.01
        rejected = f"{np.mean(p < 0.05):.3f} of {len(p)}"
        verdict(holds_level, f"with no effect the likelihood-ratio test rejects {rejected} at 0.05")
        return [
            row
            for ratio in (2.5, 0.25)  # with the second, the rarer ancestry carries the risk
            for seed in range(n_studies)
            for row in at_truth(seed, ratio, exactly=seed < n_studies // 5)
        ]


def fitted(name: str, seed: int, refit: bool) -> list[Row]:
    """The strongest peak of each scan on the locus's chromosome."""
    design = FITTED[name]
    truth, place = simulate(seed, others=3, **design)
    effect = design.get("risk_ratio") or design["effect"]
    fit = jaxmix.fit(truth.study, chains=1, warmup=48, draws=192, seed=seed, progress=False)
    found = []
    for _, row in fit.peaks.query("chrom == '1'").drop_duplicates("test").iterrows():
        of_named = effect if row.population == "AFR" else 1 / effect
        found.append(judged(f"{name}, {row.test}", row, place, of_named))
        if refit:
            wanted = {"population": row.population, "test": row.test}
            peak = fit.peak(row.locus, **wanted, within_cm=100, draws=192, progress=False)
            found.append(judged(f"{name}, {row.test}, Fit.peak", peak.summary, place, of_named))
    return found


def fits_part(options: argparse.Namespace) -> list[Row]:
    """Each design gets about the same time, so a larger one has fewer studies."""
    n_fits = 10 if options.quick else options.fits
    return [
        row
        for name, design in FITTED.items()
        for number in range(n_fits * CASES // design.get("people", CASES))
        for row in fitted(name, seed=10_000 + number, refit=number < options.refits)
    ]


def scan_part(options: argparse.Namespace) -> list[Row]:
    """Each trait has a locus on the first chromosome. The others serve to estimate admixture."""
    n_traits = 100 if options.quick else 1000
    cohort = Cohort({ALONE: 2000}, loci=8 * 1601, chromosomes=8)
    locus = np.arange(len(cohort.loci))
    ancestry = cohort.dataset().isel(locus=locus % np.where(locus < len(cohort.cm), 2, 80) == 0)
    causal = cohort.rng.integers(len(cohort.cm), size=n_traits)
    halves = cohort.copies[:, causal, 0] / 2
    noise = cohort.liabilities(n_traits)
    designs = {
        "scan, difference 0.6": (0.6, noise + 0.6 * halves),
        "scan, difference 1.5": (1.5, noise + 1.5 * halves),
        "scan, odds ratio 10": (10, cohort.cases(-2.5 + np.log(10) * halves)),
    }
    found = []
    for name, (effect, values) in designs.items():
        traits = cohort.table(values)
        scan = jaxmix.scan(ancestry, phenotypes=traits, all_outcomes=True, progress=False)
        rows = scan.peaks.query("chrom == '1' and population == 'AFR'").drop_duplicates("outcome")
        for _, row in rows.iterrows():
            place = cohort.cm[causal[int(row.outcome.removeprefix("t"))]]
            found.append(judged(name, row, place, effect))
    return found


PARTS = {"truth": truth_part, "fits": fits_part, "scan": scan_part}


def report(rows: list[Row]) -> None:
    """A row is missed if it covers less than 95% by a one-sided binomial test at 0.5%."""
    groups = pd.DataFrame(rows).groupby("method", sort=False)
    columns = {"position": "mean", "effect": "mean", "width": "median", "estimate": "median"}
    table = groups.agg(columns).assign(studies=groups.size())
    table["error"] = np.sqrt(0.95 * 0.05 / table.studies)
    print(table.to_string(float_format="{:.3f}".format))
    for name in ("position", "effect"):
        holds = groups[name].sum() >= stats.binom.ppf(0.005, table.studies, 0.95)
        verdict(holds.all(), f"{name} intervals cover at 95% in {holds.sum()} of {len(holds)} rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few studies; verdicts mean little")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument(
        "--fits", type=int, default=200, help="studies of each design of 800 people"
    )
    parser.add_argument(
        "--refits", type=int, default=0, help="of those, how many go on to Fit.peak, at 15 s each"
    )
    options = parser.parse_args()
    use_compilation_cache()
    for name, part in PARTS.items():
        if options.only in (None, name):
            start = time.process_time()
            report(part(options))
            print(f"Widths are in cM; {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
