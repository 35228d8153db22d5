"""Whether the haplotype sampler converges on several studies of the CYP2D6 shape, and whether two runs then agree."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.haplotypes_data import cyp2d6_shape
from benchmarks.common.processes import timed
from benchmarks.common.verdicts import verdict
from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.sampling import Problem, SamplerSettings, sample

STUDIES = range(11, 19)  # the sampler was tuned on those with the seeds 1 to 4
MOST_SECONDS = 300
LEVEL = 0.01  # of the test that runs agree, over all studies and rows


def simulate(study: int) -> Problem:
    data = cyp2d6_shape(np.random.default_rng(study))
    no_covariates = make_design(np.zeros((len(data.case), 0)), [])
    return Problem(estimate_phases(data.calls), data.case, no_covariates)


def run(problem: Problem, settings: SamplerSettings, seed: int) -> tuple[dict, pd.DataFrame]:
    """How the run went, and the mean and Monte Carlo error of each row of its summary that varies."""
    posterior, seconds = timed(sample, problem, settings, np.random.default_rng(seed))
    varying = {name: trace for name, trace in posterior.traces.items() if np.ptp(trace) > 0}
    traces = np.stack(list(varying.values()), axis=-1)
    rows = pd.DataFrame(
        {"mean": traces.mean(axis=(0, 1)), "mcse": diagnostics.mcse(traces)}, list(varying)
    )
    outcome = {
        "converged": not posterior.unconverged,
        "sweeps": posterior.sweeps,
        "seconds": round(seconds),
        "least ess": round(float(diagnostics.ess(traces).min())),
        "most rhat": round(float(np.nanmax(diagnostics.rhat(traces))), 3),
        "mean K": round(float(rows.at["n_clusters", "mean"]), 2),
    }
    return outcome, rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one study, and chains too short")
    parser.add_argument("--studies", type=int, nargs="+", default=STUDIES, help="their seeds")
    args = parser.parse_args()
    settings = SamplerSettings(draws=500) if args.quick else SamplerSettings()

    outcomes = []
    differences = {}
    for study in args.studies[:1] if args.quick else args.studies:
        problem = simulate(study)
        summaries = []
        for seed in (1, 2):
            outcome, rows = run(problem, settings, seed)
            outcomes.append({"study": study, "seed": seed, **outcome})
            summaries.append(rows)
            print(outcomes[-1], flush=True)
        # The chains of one run share an archive, so only a second run can show a mode that it lacks.
        one, two = summaries
        differences[study] = (one["mean"] - two["mean"]) / np.hypot(one["mcse"], two["mcse"])

    table = pd.DataFrame(outcomes)
    print(f"\n{table.to_string(index=False)}")
    z = pd.concat(differences).dropna()
    print(
        f"\nDifferences of the two runs, in Monte Carlo errors\n{z.unstack(0).round(1).to_string()}"
    )
    verdict(
        table["converged"].all() and table["seconds"].max() <= MOST_SECONDS,
        f"{table['converged'].sum()} of {len(table)} runs converge; the median takes "
        f"{table['seconds'].median():.0f} CPU seconds and the longest {table['seconds'].max()} "
        f"(target {MOST_SECONDS})",
    )
    limit = stats.norm.isf(LEVEL / 2 / len(z))
    verdict(
        z.abs().max() <= limit,
        f"over {len(z)} means, two runs differ by {np.sqrt((z**2).mean()):.2f} errors in root mean "
        f"square, and by {z.abs().max():.1f} at most (limit {limit:.1f})",
    )


if __name__ == "__main__":
    main()
