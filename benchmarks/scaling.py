"""Ten times the people, and ten times the loci: CPU time a draw (both tests on) and memory grow at most 12 times."""

import argparse
import json
import subprocess
import sys
import time

import jaxmix
from benchmarks.common.processes import peak_gb
from benchmarks.common.verdicts import mark
from jaxmix.inference.memory import estimate_bytes

BASE, LIMIT = (1000, 1000), 12


def measure(people: int, loci: int) -> dict[str, float]:
    """The difference between two lengths of run leaves out everything but the draws."""
    study, seconds = jaxmix.simulate_study(people=people, loci=loci).study, []
    extra = max(32, 2 * 10**8 // (people * loci))
    for draws in (4, 32, 32 + extra):
        began = time.process_time()
        jaxmix.fit(study, chains=1, warmup=4, draws=draws)
        seconds.append(time.process_time() - began)
    peak = peak_gb()
    return {"ms": 1e3 * (seconds[2] - seconds[1]) / extra, "gb": peak, "estimate": estimate_bytes(study, 1) / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one", nargs=2, type=int, metavar=("PEOPLE", "LOCI"), help="measure one size")
    if size := parser.parse_args().one:
        print(json.dumps(measure(*size)))
        return
    base = None
    for people, loci in BASE, (10 * BASE[0], BASE[1]), (BASE[0], 10 * BASE[1]):
        command = [sys.executable, "-m", "benchmarks.scaling", "--one", str(people), str(loci)]
        cost = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        base = base or cost
        slower, larger = cost["ms"] / base["ms"], cost["gb"] / base["gb"]
        print(
            f"{people:,} x {loci:,}: {cost['ms']:.0f} ms a draw (x {slower:.1f}), {cost['gb']:.2f} GB (x {larger:.1f}; "
            f"estimated {cost['estimate']:.2f})  {mark(max(slower, larger) <= LIMIT)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
