"""Default fits of San Luis Valley and of the paper's simulation, beside other programs' results on them."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jaxmix
from benchmarks.common.processes import run_fit
from benchmarks.common.verdicts import mark
from tests.mapping.references import Checks, paper_checks, paper_inputs, valley_checks, valley_inputs


def sparser(study: Any) -> Checks:
    """The paper's two sparser maps. The other linked markers are blanked, so every cM is still tested."""
    rng = np.random.default_rng(0)
    checks = []
    for name, paper in ("every third marker", 0.6), ("33 at random", 0.5):
        calls = study.genotypes.calls.copy()
        for start in (0, 101):
            kept = np.arange(0, 101, 3) if paper == 0.6 else rng.choice(101, 33, replace=False)
            calls[:, start + np.setdiff1d(np.arange(101), kept)] = -1
        fit = jaxmix.fit(replace(study, genotypes=replace(study.genotypes, calls=calls)), warmup=100, draws=200)
        middle = fit.affected_only.query("population == 'AFR' and chrom == '2' and 5 <= cm <= 95").info_fraction
        text = f"{name}: information {middle.mean():.1%} in the middle 90%, and {middle.min():.1%} at its lowest"
        if paper == 0.6:
            checks.append((f"{text}; the paper has about 60%", abs(middle.mean() - paper) < 0.05))
        else:
            checks.append((f"{text}; in the paper it falls to about 50% in places", middle.min() < paper + 0.05))
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument("--studies", nargs="+", choices=["valley", "paper"], default=["valley", "paper"])
    options = parser.parse_args()
    for name in options.studies:
        inputs = (valley_inputs if name == "valley" else paper_inputs)(options.data)
        with tempfile.TemporaryDirectory() as out:
            cost = run_fit(inputs, Path(out))
            fit = jaxmix.load(out)
        checks = [
            (
                f"{fit.run['stopped']} {cost.cpu_seconds:.0f} CPU s, {cost.wall_seconds:.0f} s on the clock",
                fit.converged,
            )
        ]
        checks += (
            valley_checks(fit, options.data)
            if name == "valley"
            else paper_checks(fit, options.data) + sparser(fit.study)
        )
        print(name, *(f"  {mark(passed)}  {text}" for text, passed in checks), sep="\n", flush=True)


if __name__ == "__main__":
    main()
