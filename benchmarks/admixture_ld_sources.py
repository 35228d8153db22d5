"""How often the number of sources is right, too small and too large, in samples simulated with 1 to 4 of them."""

import argparse
import time
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from benchmarks.common.verdicts import verdict
from jaxmix.data import MISSING, Outcome
from jaxmix.methods.admixture_ld.blocks import chromosome_blocks
from jaxmix.methods.admixture_ld.canonical import whiten
from jaxmix.methods.admixture_ld.fine_mapping import fine_map, place_trait
from jaxmix.methods.admixture_ld.sample import prepare_sample
from jaxmix.methods.admixture_ld.sources import SourceCount, count_sources
from tests.simulate.pulse import simulate_pulse

ALPHA = 0.05
PERMUTATIONS = 99  # the test is exact with any number; so few cost a little power


@dataclass(frozen=True)
class Design:
    people: int
    sizes: tuple[int, ...]
    phased: bool = False
    generations: int = 0
    fst: tuple[float, ...] = (0.15,) * 4
    missing: float = 0.0  # the share of calls lost by one person in five
    bootstraps: int = 0
    population_size: int | None = None

    def count(self, sources: int, rng: np.random.Generator) -> SourceCount:
        pulse = simulate_pulse(
            self.people,
            self.sizes,
            proportions=[1 / sources] * sources,
            fst=self.fst[:sources],
            generations=self.generations,
            population_size=self.population_size,
            seed=rng,
        )
        genotypes = pulse.genotypes(phased=self.phased)
        if self.missing:
            poor = genotypes.calls[::5]
            poor[rng.random(poor.shape[:2]) < self.missing] = MISSING
        sample = prepare_sample(genotypes, chromosome_blocks(genotypes.markers))
        data = whiten(sample.values, sample.block)
        imputed = bool(sample.missing.any())
        return count_sources(
            data,
            rng,
            permutations=PERMUTATIONS,
            bootstraps=self.bootstraps,
            imputed=imputed,
            person=sample.person,
        )

    def __str__(self) -> str:
        unit = "phased" if self.phased else "unphased"
        return f"{len(self.sizes):2} x {self.sizes[0]:2} {self.people:4} {unit:8}"


def cell(found: list[int], truth: int) -> str:
    """The shares that are right, and too many."""
    return f"{np.mean(np.equal(found, truth)):6.0%} /{np.mean(np.greater(found, truth)):5.1%}"


def table(
    title: str, designs: list[tuple[str, Design]], replicates: int, rng: np.random.Generator
) -> np.ndarray:
    """Print right / too many for each number of sources; return the counts of too many, [designs, sources]."""
    print(f"\n{title}\n{'':40}" + "".join(f"{k:>6} source" for k in range(1, 5)))
    excess = np.zeros((len(designs), 4), int)
    for row, (name, design) in enumerate(designs):
        found = {
            k: [design.count(k, rng).by_rule["sequential"] for _ in range(replicates)]
            for k in range(1, 5)
        }
        excess[row] = [np.greater(each, k).sum() for k, each in found.items()]
        print(
            f"{design} {name:18}" + "".join(cell(each, k) for k, each in found.items()), flush=True
        )
    return excess


def compare_rules(replicates: int, rng: np.random.Generator) -> None:
    print(
        "\nGrote's rule, at the size of the paper's first sample (110 gametes, blocks of 5 and 6; 999 bootstraps)"
    )
    design = Design(55, (5, 6), phased=True, fst=(0.3,) * 4, bootstraps=999)
    for k in (1, 2, 3):
        counts = [design.count(k, rng) for _ in range(replicates)]
        beyond = np.mean(
            [each.bootstrap.excludes_zero(1 - ALPHA)[k - 1] for each in counts if each.bootstrap]
        )
        rules = [
            f"{rule} {cell([each.by_rule[rule] for each in counts], k)}"
            for rule in ("sequential", "grote")
        ]
        print(
            f"{k} source: {'   '.join(rules)}   the region excludes 0 for the first zero correlation in {beyond:.0%}"
        )


def fine_mapping(replicates: int, rng: np.random.Generator) -> None:
    """A trait that depends on the source alone, so that every association with a marker is false."""
    naive = []
    adjusted = []
    for _ in range(replicates):
        pulse = simulate_pulse(500, (5,) * 6, seed=rng)
        first, second = pulse.source_freqs.clip(1e-9, 1 - 1e-9)
        copies = pulse.gametes.sum(axis=1)
        log_odds = copies @ np.log(first / second)
        log_odds += (2 - copies) @ np.log((1 - first) / (1 - second))
        # A draw from its posterior has the source's own joint distribution.
        source = rng.logistic(size=500) < log_odds
        trait = Outcome("trait", source + rng.normal(size=500), binary=False)
        genotypes = pulse.genotypes(phased=False)
        sample = prepare_sample(genotypes, chromosome_blocks(genotypes.markers))
        placed = place_trait(sample, trait, np.zeros((500, 0)), 0)
        adjusted += list(fine_map(placed, 1, rng).p <= ALPHA)
        correlations = np.corrcoef(trait.values, sample.values[:, placed.markers].T)[0, 1:]
        naive += list(np.abs(correlations) > 1.96 / 500**0.5)
    print(
        f"\nFine mapping (500 genotypes, 6 x 5, 2 sources): false associations at {np.mean(naive):.1%} of "
        f"{len(naive)} markers before adjustment, and {np.mean(adjusted):.1%} after"
    )


def holds_level(excess: np.ndarray, replicates: int) -> bool:
    """Whether the counts of too many, [designs, sources], are 5% with one source and never more."""
    low, high = binom.interval(0.999, len(excess) * replicates, ALPHA)
    most_in_a_cell = binom.isf(0.001 / excess.size, replicates, ALPHA)
    by_sources = excess.sum(axis=0)
    return by_sources[0] >= low and by_sources.max() <= high and excess.max() <= most_in_a_cell


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="samples in each cell")
    parser.add_argument("--quick", action="store_true", help="5 samples in each cell")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    replicates = 5 if arguments.quick else arguments.replicates
    rng = np.random.default_rng(arguments.seed)

    print(
        f"Cells are right / too many, in {replicates} samples. Rows are blocks x markers, people. Fst is 0.15."
    )
    grid = [
        Design(n, sizes, phased)
        for sizes, phased, n in product([(10,) * 2, (5,) * 6], [True, False], [75, 200, 500])
    ]
    plain = table("Pooled sources", [("", design) for design in grid], replicates, rng)
    base = Design(200, (5,) * 6)
    harder = {
        "1 generation": replace(base, people=500, generations=1, phased=True),
        "2 generations": replace(base, people=500, generations=2),
        "Fst 0.02 to 0.4": replace(base, fst=(0.02, 0.4, 0.1, 0.2)),
        "20% lose half": replace(base, missing=0.5),
        "many markers": replace(base, people=100, sizes=(12,) * 6),
    }
    excess = np.vstack([plain, table("Harder cases", list(harder.items()), replicates, rng)])
    related = [("of 400, 2 gen.", replace(base, generations=2, population_size=400))]
    table(
        "Relatives in the sample, which the model does not allow (not in the verdict)",
        related,
        replicates,
        rng,
    )
    compare_rules(replicates, np.random.default_rng([arguments.seed, 1]))
    fine_mapping(replicates, np.random.default_rng([arguments.seed, 2]))

    total = len(excess) * replicates
    rates = ", ".join(f"{rate:.1%}" for rate in excess.sum(axis=0) / total)
    print(
        f"\nToo many over all {total} samples each of 1, 2, 3 and 4 sources: {rates}; {time.process_time():.0f} CPU s"
    )
    verdict(
        holds_level(excess, replicates), "too many in 5% with one source, and no oftener with more"
    )


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):  # as fit_admixture_ld has it
        main()
