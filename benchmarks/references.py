"""Default fits of San Luis Valley and of the paper's simulation, beside other programs' results on them."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_fit
from benchmarks.common.verdicts import mark
from jaxmix.data import MISSING
from tests.mapping.references import (
    Checks,
    paper_checks,
    paper_inputs,
    valley_checks,
    valley_inputs,
)

LINKED = 101  # markers on each of the paper's first two chromosomes


def information_with(study: jaxmix.Study, kept: list[np.ndarray]) -> pd.Series:
    """In the middle 90% of chromosome 2, with only the ``kept`` markers of the two chromosomes.

    The others are blanked, so every cM is still tested.
    """
    calls = study.genotypes.calls.copy()
    for chromosome, markers in enumerate(kept):
        calls[:, chromosome * LINKED + np.setdiff1d(np.arange(LINKED), markers)] = MISSING
    fit = jaxmix.fit(
        replace(study, genotypes=replace(study.genotypes, calls=calls)), warmup=100, draws=200
    )
    return fit.affected_only.query(
        "population == 'AFR' and chrom == '2' and 5 <= cm <= 95"
    ).info_fraction


def sparser_maps(study: jaxmix.Study) -> Checks:
    """The paper's two."""
    rng = np.random.default_rng(0)
    even = information_with(study, [np.arange(0, LINKED, 3)] * 2)
    random = information_with(study, [rng.choice(LINKED, 33, replace=False) for _ in range(2)])

    def described(share: pd.Series) -> str:
        return (
            f"information {share.mean():.1%} in the middle 90%, and {share.min():.1%} at its lowest"
        )

    return [
        (
            f"every third marker: {described(even)}; the paper has about 60%",
            abs(even.mean() - 0.6) < 0.05,
        ),
        (
            f"33 at random: {described(random)}; in the paper it falls to about 50% in places",
            random.min() < 0.55,
        ),
    ]


def checks_of(name: str, data: Path) -> Checks:
    inputs = valley_inputs(data) if name == "valley" else paper_inputs(data)
    with tempfile.TemporaryDirectory() as out:
        cost = run_fit(inputs, Path(out))
        fit = jaxmix.load(out)
    length = (
        f"{fit.run['stopped']} {cost.cpu_seconds:.0f} CPU s, {cost.wall_seconds:.0f} s on the clock"
    )
    if name == "valley":
        return [(length, fit.converged), *valley_checks(fit, data)]
    return [(length, fit.converged), *paper_checks(fit, data), *sparser_maps(fit.study)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument(
        "--studies", nargs="+", choices=["valley", "paper"], default=["valley", "paper"]
    )
    options = parser.parse_args()
    for name in options.studies:
        print(name)
        for text, passed in checks_of(name, options.data):
            print(f"  {mark(passed)}  {text}", flush=True)


if __name__ == "__main__":
    main()
