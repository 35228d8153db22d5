"""Time and memory for a biobank with relatives, and for a tenth of its people, loci or traits."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from benchmarks.cohorts.files import covariates, run_scan, with_gaps, write_table
from benchmarks.common.processes import Cost
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import ALONE, THREE_GENERATIONS, Cohort, sibship, write_tractor


def _cost(folder: Path, seed: int, people: int, loci: int, traits: int) -> Cost:
    """A fifth of the people have a relative, and half of the traits are binary."""
    folder.mkdir()
    families = {
        THREE_GENERATIONS: people // 500,
        sibship(3): people // 50,
        sibship(2): people * 56 // 1000,
    }
    families[ALONE] = people - sum(len(kind.studied) * count for kind, count in families.items())
    cohort = Cohort(families, loci=loci, chromosomes=20, seed=seed)
    gametes = (cohort.chromosome() for _ in range(cohort.chromosomes))
    of_second = (pair[..., 0] + pair[..., 1] for pair in gametes)
    sources = write_tractor(folder, cohort, (np.stack([2 - n, n], axis=-1) for n in of_second))

    values = cohort.liabilities(traits, genetic=0.5)
    values[:, ::2] = values[:, ::2] > np.linspace(1, 3, traits // 2)
    write_table(with_gaps(cohort, values), folder / "traits.tsv")
    write_table(covariates(cohort), folder / "covariates.tsv")
    cohort.kinship().to_csv(folder / "kinship.tsv", sep="\t", index=False)
    cost = run_scan(sources, folder, "--phenotypes", "traits.tsv", "--kinship", "kinship.tsv")
    for path in sources:
        path.unlink()
    return cost


def run(options: Namespace, folder: Path) -> None:
    whole = {"people": 10_000 if options.quick else 100_000, "loci": 5000, "traits": 100}
    cost = _cost(folder / "whole", options.seed, **whole)
    verdict(
        cost.peak_gb < 6,
        f"{whole}: {cost.cpu_seconds:.0f} CPU seconds, {cost.wall_seconds:.0f} by the clock, {cost.peak_gb:.1f} GB",
    )
    for name, count in whole.items():
        tenth = _cost(folder / name, options.seed, **{**whole, name: count // 10})
        ratio = cost.cpu_seconds / tenth.cpu_seconds
        verdict(ratio <= 12, f"ten times the {name} cost {ratio:.1f} times the CPU time")
