"""CPU time of a default `jaxmix fit`, from start-up to saved results, against ADMIXMAP's to 400 effective draws of tau.

ADMIXMAP would take hours, so two short runs give its cost an iteration, and its effective draws an iteration are the
figures below, measured in long runs and good to about a third. Its warm-up and start-up are not charged.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import jaxmix
from benchmarks.common.processes import run_admixmap, run_fit
from benchmarks.common.verdicts import mark

# name: the simulation (None for the outside data), ADMIXMAP's effective draws of tau an iteration, the target ratio
STUDIES: dict[str, tuple[dict[str, Any] | None, float, int]] = {
    "two": ({"people": 2000, "alpha": (8, 2), "tau": 6}, 0.048, 50),
    "three": ({"people": 1000, "alpha": (5, 4, 1), "tau": 10}, 0.035, 50),
    "paper": (None, 0.083, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--admixmap", type=Path, required=True, help="the path of the ADMIXMAP program")
    parser.add_argument("--paper", type=Path, help="a folder with the paper's design; simulated if not given")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the fits")
    options = parser.parse_args()
    for name in options.studies:
        design, rate, target = STUDIES[name]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            if design is not None:
                inputs = jaxmix.simulate_study(loci=1500, missing_calls=0.01, **design).save(folder / "study")
            elif options.paper is None:
                inputs = jaxmix.simulate_study(preset="paper").save(folder / "study")
            else:
                files = {"genotypes": "genotypes", "loci": "loci", "prior_freqs": "priorallelefreqs"}
                inputs = {key: options.paper.resolve() / f"{file}.txt" for key, file in files.items()}
                inputs["all_affected"] = True
            extra = 20 if design is None else 5
            short, long = (run_admixmap(options.admixmap, inputs, folder, 1, n).cpu_seconds for n in (12, 12 + extra))
            theirs = (long - short) / extra * 400 / rate
            out = (options.keep or folder) / name
            ours, fit = run_fit(inputs, out), jaxmix.load(out)
        ratio = theirs / ours.cpu_seconds
        print(
            f"{name}: jaxmix {ours.cpu_seconds:.0f} CPU s, {ours.wall_seconds:.0f} s on the clock, "
            f"{ours.peak_gb:.2f} GB; ADMIXMAP {(long - short) / extra:.2f} s an iteration, {theirs:,.0f} s\n"
            f"  {fit.run['stopped']} "
            f"Fewest effective draws {fit.summary.ess_bulk.min():.0f}\n  {ratio:.0f} times faster; target {target}: "
            + mark(ratio >= target and fit.converged),
            flush=True,
        )


if __name__ == "__main__":
    main()
