"""The cost of simulating and saving a study, beside that of drawing one uniform number for each allele."""

import argparse
import tempfile
import time

import numpy as np

import jaxmix
from benchmarks.common.verdicts import mark

_LARGEST_RATIO = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the largest study")
    sizes = [(2000, 1500), (10_000, 5000)][: 1 if parser.parse_args().quick else 2]
    jaxmix.simulate_study(people=2, loci=2)  # Imports are not timed.
    print(f"{'people':>8}{'loci':>7}{'simulate s':>12}{'ns a cell':>11}{'x uniforms':>12}{'save s':>8}")
    ratios = []
    for people, loci in sizes:
        rng = np.random.default_rng(0)
        marks = [time.process_time()]
        for _ in range(loci):
            rng.random(2 * people)
        marks.append(time.process_time())
        simulation = jaxmix.simulate_study(people=people, loci=loci, risk_ratio=2)
        marks.append(time.process_time())
        with tempfile.TemporaryDirectory() as directory:
            simulation.save(directory)
        uniforms, drawing, saving = np.diff([*marks, time.process_time()])
        ratios.append(drawing / uniforms)
        cell = 1e9 * drawing / people / loci
        print(f"{people:8,}{loci:7,}{drawing:12.2f}{cell:11.0f}{ratios[-1]:12.1f}{saving:8.2f}")
    print(mark(ratios[-1] < _LARGEST_RATIO), f"(target: under {_LARGEST_RATIO} times the uniforms)")


if __name__ == "__main__":
    main()
