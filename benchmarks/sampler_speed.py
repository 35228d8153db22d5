"""CPU time of a default `jaxmix fit`, against ADMIXMAP's to 400 effective draws of tau.

jaxmix is timed from start-up to saved results. ADMIXMAP would take hours, so two short runs give
its cost an iteration, and its effective draws an iteration are the figures below, measured in long
runs and good to about a third. Its warm-up and start-up are not charged.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jaxmix
from benchmarks.common.admixmap_runs import file_options, launch
from benchmarks.common.processes import run_fit
from benchmarks.common.verdicts import mark

EFFECTIVE_DRAWS = 400
SHORT_RUN = 12  # iterations of ADMIXMAP


class Case(NamedTuple):
    design: dict[str, Any] | None  # None for the paper's
    effective_draws: float  # of tau, in an iteration of ADMIXMAP
    target: int  # times faster
    timed_iterations: int


STUDIES = {
    "two": Case({"people": 2000, "alpha": (8, 2), "tau": 6}, 0.048, target=250, timed_iterations=5),
    "three": Case(
        {"people": 1000, "alpha": (5, 4, 1), "tau": 10}, 0.035, target=50, timed_iterations=5
    ),
    "paper": Case(None, 0.083, target=10, timed_iterations=20),
}


def input_files(case: Case, paper: Path | None, folder: Path) -> dict[str, Any]:
    """The arguments of ``read_study``."""
    if case.design is not None:
        return jaxmix.simulate_study(loci=1500, missing_calls=0.01, **case.design).save(
            folder / "study"
        )
    if paper is None:
        return jaxmix.simulate_study(preset="paper").save(folder / "study")
    paper = paper.resolve()
    return {
        "genotypes": paper / "genotypes.txt",
        "loci": paper / "loci.txt",
        "prior_freqs": paper / "priorallelefreqs.txt",
        "all_affected": True,
    }


def admixmap_iteration(
    program: Path, inputs: dict[str, Any], folder: Path, iterations: int
) -> float:
    """CPU seconds, with both tests on, from the difference between two runs."""
    options = file_options(inputs) | {"affectedsonlytest": 1, "burnin": 1, "every": 1}
    if "phenotypes" in inputs:
        options["ancestryassociationtest"] = 1
    short = launch(program, options | {"samples": SHORT_RUN}, folder)
    long = launch(program, options | {"samples": SHORT_RUN + iterations}, folder)
    return (long.cpu_seconds - short.cpu_seconds) / iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--admixmap", type=Path, required=True, help="the path of the ADMIXMAP program"
    )
    parser.add_argument(
        "--paper", type=Path, help="a folder with the paper's design; simulated if not given"
    )
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the fits")
    options = parser.parse_args()
    for name in options.studies:
        case = STUDIES[name]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            inputs = input_files(case, options.paper, folder)
            iteration = admixmap_iteration(options.admixmap, inputs, folder, case.timed_iterations)
            out = (options.keep or folder) / name
            ours = run_fit(inputs, out)
            fit = jaxmix.load(out)
        theirs = iteration * EFFECTIVE_DRAWS / case.effective_draws
        ratio = theirs / ours.cpu_seconds
        print(
            f"{name}: jaxmix {ours.cpu_seconds:.0f} CPU s, {ours.wall_seconds:.0f} s on the clock, "
            f"{ours.peak_gb:.2f} GB; ADMIXMAP {iteration:.2f} s an iteration, {theirs:,.0f} s"
        )
        print(f"  {fit.run['stopped']} Fewest effective draws {fit.summary.ess_bulk.min():.0f}")
        met = ratio >= case.target and fit.converged
        print(f"  {ratio:.0f} times faster; target {case.target}: {mark(met)}", flush=True)


if __name__ == "__main__":
    main()
