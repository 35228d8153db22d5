"""How often the 95% intervals for a locus's position and effect cover the truth.

800 cases with a risk ratio of 2.5 at a random place on a chromosome of 100 cM, typed at 50 random markers. The first
rows use the likelihood at the true admixture and frequencies. The last fit each study, with three more chromosomes
and frequencies known only from 200 reference gametes.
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


def simulate(seed: int, ratio: float, others: int = 0) -> tuple[Simulation, float]:
    """The risk locus itself is not typed. Each of the ``others`` chromosomes has every third marker."""
    place = np.random.default_rng(seed).uniform(0, 100)
    risk = int(np.searchsorted(CM, place))
    cm = np.concatenate([np.sort(np.append(CM, place)), *[CM[::3]] * others])
    chrom = np.repeat(np.arange(1, others + 2), [TYPED + 1] + [len(CM[::3])] * others).astype(str)
    names = np.insert([f"m{j + 1}" for j in range(len(cm) - 1)], risk, "x")
    markers = Markers(names, chrom, cm, (("1", "2"),) * len(cm), np.zeros(len(cm), bool))
    truth = jaxmix.simulate_study(
        people=CASES, loci=markers, design="cases", risk_ratio=ratio, seed=seed, **_at(risk, ratio)
    )
    study = truth.study
    states = [2 * risk, 2 * risk + 1]
    genotypes = study.genotypes.take_markers(np.delete(np.arange(len(cm)), risk))
    study = replace(
        study, genotypes=genotypes, freqs=replace(study.freqs, values=np.delete(study.freqs.values, states, 0))
    )
    return replace(truth, study=study, allele_freqs=np.delete(truth.allele_freqs, states, 0)), place


def _at(risk: int, ratio: float) -> dict[str, Any]:
    return {} if ratio == 1 else {"risk_locus": risk}


def judged(method: str, row: Any, place: float, ratio: float = RISK_RATIO) -> dict[str, Any]:
    covered = {
        "position": row["cm_from"] <= place <= row["cm_to"],
        "effect": row["effect_low"] <= ratio <= row["effect_high"],
    }
    return {"method": method, **covered, "width": row["cm_to"] - row["cm_from"], "estimate": row["effect"]}


def exact_problem(truth: Simulation, effects: np.ndarray, grid_cm: float | None) -> tuple[PeakProblem, np.ndarray]:
    """Its one null draw is the truth."""
    positions = scan_positions(truth.study.genotypes.markers, grid_cm)
    everyone = np.ones(CASES, bool)
    cm = positions.cm.to_numpy()
    chromosome = Chromosomes.of(truth.study, ["1"], hmm_positions(positions))
    arrays: Any = (
        np.arange(len(cm)),
        effects,
        peaks.log_widths(cm),
        -((effects / PRIOR_SD) ** 2) / 2,
        everyone,
        everyone,
    )
    model = LocusModel(chromosome, *arrays, outcome=None, population=0)
    draws = true_values(truth)  # type: ignore[misc]
    return PeakProblem(prepare(truth.study), model, None, jax.tree.map(lambda x: x[None], draws), len(cm) // 2, 0), cm


def at_truth(seed: int, ratio: float = RISK_RATIO) -> list[dict[str, Any]]:
    truth, place = simulate(seed, ratio)
    u, complete, v = (x[:, 0, 0] for x in true_scores(truth, prepare(truth.study), np.ones((CASES, 1))))
    null = NullScan.matching(true_map(truth), np.tile([True, False], (TYPED, 1)), float((v / complete).mean()))
    v = information_at_null(Score(u, complete, v), skew_of(truth.admixture[:, 0], np.ones(CASES))[0])
    columns = {"cm": CM, "score": u, "observed_info": v, "z": u / np.sqrt(v), "bp": np.nan}
    rows = pd.DataFrame(columns | {"neighbour": np.append(null.neighbours[:, 0], 0)})
    quick = peaks.approximate_posterior(rows, truth.tau / 100, peaks.cost_in_cases(truth.admixture[:, 0, 0]), PRIOR_SD)
    if ratio != RISK_RATIO:
        return [judged(f"true parameters, peaks.tsv, ratio {ratio}", quick.columns(True, rows), place, ratio)]
    problem, cm = exact_problem(truth, quick.effects[::3], 0.5)
    estimate = problem.reweighted()
    exact = peaks.GridPosterior(cm, estimate.by_position, quick.effects[::3], estimate.by_effect)
    named = {"true parameters, peaks.tsv": quick, "true parameters, exact likelihood": exact}
    return [judged(name, posterior.columns(True, rows), place) for name, posterior in named.items()]


def fitted(seed: int, refit: bool) -> list[dict[str, Any]]:
    truth, place = simulate(seed, RISK_RATIO, others=3)
    fit = jaxmix.fit(truth.study, chains=1, warmup=60, draws=256, seed=seed, progress=False)
    rows = fit.peaks.query("chrom == '1' and population == 'AFR'")
    found = [judged("fitted, peaks.tsv", row, place) for _, row in rows.head(1).iterrows()]
    if refit and len(rows):
        peak = fit.peak(rows.locus.iloc[0], population="AFR", within_cm=100, draws=192, progress=False)
        found.append(judged("fitted, Fit.peak", peak.summary, place))
        weights = peak.run["weights"]
        print(
            f"z {peak.summary.z:.1f}: {weights['effective']} of {weights['draws']} draws carry the weight", flush=True
        )
    return found


def null_p(seed: int) -> float:
    ratio, _ = exact_problem(simulate(seed, 1)[0], np.linspace(-1, 1, 21), None)[0].averaged_ratio()
    return float(special.chdtrc(1, 2 * ratio.log_ratio))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="60 studies at the truth, and no fits")
    parser.add_argument("--fits", type=int, default=20, help="studies that are fitted")
    parser.add_argument("--refits", type=int, default=0, help="of those, how many go on to Fit.peak, at 15 s each")
    options = parser.parse_args()
    start = time.process_time()
    studies, fits, refits = (60, 0, 0) if options.quick else (200, options.fits, options.refits)
    use_compilation_cache()
    with jax.enable_x64(True):
        rows = [row for seed in range(studies) for row in at_truth(seed)]
        rows += [row for seed in range(studies) for row in at_truth(seed, 0.25)]  # the rarer ancestry is in excess
        p = np.array([null_p(seed) for seed in range(studies)])
    rows += [row for seed in range(fits) for row in fitted(10_000 + seed, seed < refits)]
    groups = pd.DataFrame(rows).groupby("method", sort=False)
    columns = {"position": "mean", "effect": "mean", "width": "median", "estimate": "median"}
    print(groups.agg(columns).assign(studies=groups.size()).to_string(float_format="{:.3f}".format))
    print(f"Widths are in cM; {time.process_time() - start:.0f} CPU seconds")
    for name in ("position", "effect"):
        holds = [is_rate(own[name].to_numpy(), 0.95) for _, own in groups]
        verdict(all(holds), f"{name} intervals cover at 95% in {sum(holds)} of {len(holds)} rows")
    holds_level = is_rate(p < 0.05, 0.05) and stats.kstest(p, "uniform").pvalue > 0.01
    verdict(holds_level, f"with no effect the likelihood-ratio test rejects {np.mean(p < 0.05):.3f} at 0.05")


if __name__ == "__main__":
    main()
