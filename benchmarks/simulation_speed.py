"""The cost of simulating and saving a study, beside that of drawing one uniform number for each allele."""

import argparse
import tempfile

import numpy as np

import jaxmix
from benchmarks.common.processes import cpu_seconds, timed
from benchmarks.common.verdicts import mark

_LARGEST_RATIO = 10


def draw_uniforms(people: int, loci: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(loci):
        rng.random(2 * people)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the largest study")
    options = parser.parse_args()
    sizes = [(2000, 1500)] if options.quick else [(2000, 1500), (10_000, 5000)]
    jaxmix.simulate_study(people=2, loci=2)  # so that imports are not timed
    print(
        f"{'people':>8}{'loci':>7}{'simulate s':>12}{'ns a cell':>11}{'x uniforms':>12}{'save s':>8}"
    )
    for people, loci in sizes:
        uniforms = cpu_seconds(draw_uniforms, people, loci)
        simulation, drawing = timed(jaxmix.simulate_study, people=people, loci=loci, risk_ratio=2)
        with tempfile.TemporaryDirectory() as folder:
            saving = cpu_seconds(simulation.save, folder)
        ratio = drawing / uniforms
        ns_a_cell = 1e9 * drawing / people / loci
        print(f"{people:8,}{loci:7,}{drawing:12.2f}{ns_a_cell:11.0f}{ratio:12.1f}{saving:8.2f}")
    print(mark(ratio < _LARGEST_RATIO), f"(target: under {_LARGEST_RATIO} times the uniforms)")


if __name__ == "__main__":
    main()
