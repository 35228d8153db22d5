"""How often the 95% intervals for a locus's position and effect cover the truth.

800 cases with a risk ratio of 2.5 at a random place on a chromosome of 100 cM, typed at 50 random
markers. The first rows use the likelihood at the true admixture and frequencies. The last fit each
study, with three more chromosomes and frequencies known only from 200 reference gametes.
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
from jaxmix.inference.devices import use_compilation_cache
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.mapping.peak.posterior import PeakProblem
from jaxmix.models import prepare
from jaxmix.scores import peaks
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import NullScan
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.skew import information_at_null, skew_of
from jaxmix.simulate.result import Simulation

CASES = 800
RISK_RATIO = 2.5
TYPED = 50
PRIOR_SD = 2.0
CM = np.sort(np.append([0, 100], np.random.default_rng(0).uniform(0, 100, TYPED - 2)))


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


def simulate(seed: int, ratio: float, others: int = 0) -> tuple[Simulation, float]:
    """A study in which the risk locus itself is not typed, and its place in cM."""
    place = np.random.default_rng(seed).uniform(0, 100)
    markers, risk = markers_with_risk_locus(place, others)
    risk_locus = None if ratio == 1 else risk
    truth = jaxmix.simulate_study(
        people=CASES,
        loci=markers,
        design="cases",
        risk_ratio=ratio,
        risk_locus=risk_locus,
        seed=seed,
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


def judged(method: str, row: Any, place: float, ratio: float = RISK_RATIO) -> dict[str, Any]:
    """Whether the intervals in a row of peaks.tsv cover the truth."""
    return {
        "method": method,
        "position": row["cm_from"] <= place <= row["cm_to"],
        "effect": row["effect_low"] <= ratio <= row["effect_high"],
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


def scan_at_truth(truth: Simulation) -> pd.DataFrame:
    """The columns of affected_only.tsv that a peak is found from."""
    scores = true_scores(truth, prepare(truth.study), np.ones((CASES, 1)))
    # Of the one group, and the first ancestry.
    first = Score._make(values[:, 0, 0] for values in scores)
    fraction = float((first.observed_info / first.complete_info).mean())
    null = NullScan.matching(true_map(truth), np.tile([True, False], (TYPED, 1)), fraction)
    information = information_at_null(first, skew_of(truth.admixture[:, 0], np.ones(CASES))[0])
    return pd.DataFrame(
        {
            "cm": CM,
            "score": first.score,
            "observed_info": information,
            "z": first.score / np.sqrt(information),
            "bp": np.nan,
            "neighbour": np.append(null.neighbours[:, 0], 0),
        }
    )


def at_truth(seed: int, ratio: float = RISK_RATIO) -> list[dict[str, Any]]:
    truth, place = simulate(seed, ratio)
    scan = scan_at_truth(truth)
    quick = peaks.approximate_posterior(
        scan, truth.tau / 100, peaks.cost_in_cases(truth.admixture[:, 0, 0]), PRIOR_SD
    )
    if ratio != RISK_RATIO:
        return [
            judged(
                f"true parameters, peaks.tsv, ratio {ratio}",
                quick.columns(True, scan),
                place,
                ratio,
            )
        ]

    effects = quick.effects[::3]
    problem, cm = exact_problem(truth, effects, grid_cm=0.5)
    estimate = problem.reweighted()
    exact = peaks.GridPosterior(cm, estimate.by_position, effects, estimate.by_effect)
    return [
        judged("true parameters, peaks.tsv", quick.columns(True, scan), place),
        judged("true parameters, exact likelihood", exact.columns(True, scan), place),
    ]


def fitted(seed: int, refit: bool) -> list[dict[str, Any]]:
    truth, place = simulate(seed, RISK_RATIO, others=3)
    fit = jaxmix.fit(truth.study, chains=1, warmup=60, draws=256, seed=seed, progress=False)
    rows = fit.peaks.query("chrom == '1' and population == 'AFR'")
    found = [judged("fitted, peaks.tsv", row, place) for _, row in rows.head(1).iterrows()]
    if refit and len(rows):
        peak = fit.peak(
            rows.locus.iloc[0], population="AFR", within_cm=100, draws=192, progress=False
        )
        found.append(judged("fitted, Fit.peak", peak.summary, place))
        weights = peak.run["weights"]
        print(
            f"z {peak.summary.z:.1f}: {weights['effective']} of {weights['draws']} draws carry the weight",
            flush=True,
        )
    return found


def null_p(seed: int) -> float:
    """Of the likelihood-ratio test, in a study with no effect."""
    truth, _ = simulate(seed, ratio=1)
    problem, _ = exact_problem(truth, np.linspace(-1, 1, 21), grid_cm=None)
    ratio, _ = problem.averaged_ratio()
    return float(special.chdtrc(1, 2 * ratio.log_ratio))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="60 studies at the truth, and no fits")
    parser.add_argument("--fits", type=int, default=20, help="studies that are fitted")
    parser.add_argument(
        "--refits", type=int, default=0, help="of those, how many go on to Fit.peak, at 15 s each"
    )
    options = parser.parse_args()
    start = time.process_time()
    studies = 60 if options.quick else 200
    fits = 0 if options.quick else options.fits
    use_compilation_cache()
    with jax.enable_x64(True):
        rows = [row for seed in range(studies) for row in at_truth(seed)]
        # The rarer ancestry is in excess.
        rows += [row for seed in range(studies) for row in at_truth(seed, 0.25)]
        p = np.array([null_p(seed) for seed in range(studies)])
    rows += [
        row for seed in range(fits) for row in fitted(10_000 + seed, refit=seed < options.refits)
    ]
    groups = pd.DataFrame(rows).groupby("method", sort=False)
    columns = {"position": "mean", "effect": "mean", "width": "median", "estimate": "median"}
    print(groups.agg(columns).assign(studies=groups.size()).to_string(float_format="{:.3f}".format))
    print(f"Widths are in cM; {time.process_time() - start:.0f} CPU seconds")
    for name in ("position", "effect"):
        holds = [is_rate(of_method[name].to_numpy(), 0.95) for _, of_method in groups]
        verdict(all(holds), f"{name} intervals cover at 95% in {sum(holds)} of {len(holds)} rows")
    holds_level = is_rate(p < 0.05, 0.05) and stats.kstest(p, "uniform").pvalue > 0.01
    verdict(
        holds_level,
        f"with no effect the likelihood-ratio test rejects {np.mean(p < 0.05):.3f} at 0.05",
    )


if __name__ == "__main__":
    main()
