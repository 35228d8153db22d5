"""With ten times the people, or the loci, CPU time a draw and memory grow at most 12 times."""

import argparse
import json
import subprocess
import sys

import jaxmix
from benchmarks.common.processes import cpu_seconds, peak_gb
from benchmarks.common.verdicts import mark
from jaxmix.inference.memory import estimate_bytes

SIZES = [(1000, 1000), (10_000, 1000), (1000, 10_000)]  # people and loci
LIMIT = 12


def measure(people: int, loci: int) -> dict[str, float]:
    """The difference between two lengths of run leaves out all but the draws, with both tests on."""
    study = jaxmix.simulate_study(people=people, loci=loci).study
    extra = max(32, 2 * 10**8 // (people * loci))
    jaxmix.fit(study, chains=1, warmup=4, draws=4)  # to compile
    short = cpu_seconds(jaxmix.fit, study, chains=1, warmup=4, draws=32)
    long = cpu_seconds(jaxmix.fit, study, chains=1, warmup=4, draws=32 + extra)
    return {
        "ms": 1e3 * (long - short) / extra,
        "gb": peak_gb(),
        "estimate": estimate_bytes(study, 1) / 1e9,
    }


def measure_alone(people: int, loci: int) -> dict[str, float]:
    """In a process of its own, so that the peak of memory is this size's."""
    command = [sys.executable, "-m", "benchmarks.scaling", "--one", str(people), str(loci)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--one", nargs=2, type=int, metavar=("PEOPLE", "LOCI"), help="measure one size"
    )
    options = parser.parse_args()
    if options.one:
        print(json.dumps(measure(*options.one)))
        return
    base = None
    for people, loci in SIZES:
        cost = measure_alone(people, loci)
        if base is None:
            base = cost
        slower = cost["ms"] / base["ms"]
        larger = cost["gb"] / base["gb"]
        print(
            f"{people:,} x {loci:,}: {cost['ms']:.0f} ms a draw (x {slower:.1f}), {cost['gb']:.2f} GB "
            f"(x {larger:.1f}; estimated {cost['estimate']:.2f})  {mark(max(slower, larger) <= LIMIT)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
