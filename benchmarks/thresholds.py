"""The family-wise error of the genome-wide threshold in simulated genomes, and what the threshold costs.

Genotypes come from the hidden Markov model, and scores from its likelihood at the true parameters.
Each replicate is a random tenth or less of a simulated population; the error of a rate is taken
from its spread over populations.
"""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxmix
from benchmarks.common.peaks_truth import true_map, true_scores
from benchmarks.common.processes import cpu_seconds
from benchmarks.common.verdicts import verdict
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.models import prepare
from jaxmix.scores.genome_wide import LEVEL
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import NullScan
from jaxmix.scores.skew import guarded_p, skew_of

POPULATION = 8000
SAMPLE = 800
GROUPS = 250


class Design(NamedTuple):
    options: dict[str, Any]
    controls: bool = False  # half of the sample are controls


DESIGNS = {
    "1,000 loci, 22 chromosomes, tau 6": Design({"loci": 1000}),
    "the same, cases against controls": Design({"loci": 1000}, controls=True),
    "300 loci, 3 ancestries, tau 10": Design({"loci": 300, "alpha": (5, 4, 1), "tau": 10}),
    "300 loci 1 cM apart, ancestry known": Design(
        {"loci": 300, "chromosomes": 3, "morgans": 3.0, "allele_freqs": "diagnostic"}
    ),
}


def draw_samples(rng: np.random.Generator, controls: bool) -> np.ndarray:
    """[people, samples]: 1 for a case, -1 for a control, and 0 for someone not in the sample."""
    rank = rng.random((POPULATION, GROUPS)).argsort(axis=0)
    is_control = controls & (rank % 2 == 1)
    return (rank < SAMPLE) * np.where(is_control, -1, 1)


def error_rates(scores: Score, skews: np.ndarray, null: NullScan, n_tests: int) -> list[float]:
    """The shares of samples with a false peak: by the guarded p, by z alone, and by Bonferroni."""
    # The observed information may be negative, and there is then no z.
    with np.errstate(invalid="ignore"):
        guarded = guarded_p(scores, skews)
        plain = 2 * special.ndtr(-np.abs(scores.z))
    least_guarded = np.nanmin(guarded, axis=(0, 2))
    least_plain = np.nanmin(plain, axis=(0, 2))
    adjusted = [null.adjusted(least_guarded), null.adjusted(least_plain), least_plain * n_tests]
    return [(p <= LEVEL).mean() for p in adjusted]


def measure(design: Design, populations: int, rng: np.random.Generator) -> dict[str, float]:
    options: dict[str, Any] = {
        "people": POPULATION,
        "design": "no-trait",
        "freqs": "fixed",
    } | design.options
    null = None
    rates = []
    for _ in range(populations):
        truth = jaxmix.simulate_study(**options, seed=int(rng.integers(2**31)))
        # Every later population has the first's markers and frequencies, and so its threshold.
        options |= {"loci": truth.study.genotypes.markers, "allele_freqs": truth.allele_freqs}
        options.pop("chromosomes", None)
        options.pop("morgans", None)

        weights = draw_samples(rng, design.controls)
        scores = true_scores(truth, prepare(truth.study), weights)
        tested = np.ones_like(scores.score[:, 0], bool)
        tested[:, 0] = len(truth.alpha) > 2  # two ancestries have one test
        fraction = float((scores.observed_info / scores.complete_info).mean())
        if null is None:
            null = NullScan.matching(true_map(truth), tested, fraction)
        skews = np.stack([skew_of(truth.admixture[:, 0], of_sample) for of_sample in weights.T])
        rates.append(error_rates(scores, skews, null, tested.sum()))

    assert null is not None
    rate, by_z, bonferroni = np.mean(rates, axis=0)
    n_genomes = populations * GROUPS
    between_populations = np.std(rates, axis=0, ddof=1)[0] / populations**0.5
    binomial = (LEVEL * (1 - LEVEL) / n_genomes) ** 0.5
    return {
        "information": fraction,
        "threshold z": -special.ndtri(null.threshold(LEVEL) / 2),
        "genomes": n_genomes,
        "error rate": rate,
        "se": max(between_populations, binomial),
        "by z alone": by_z,
        "Bonferroni's": bonferroni,
    }


def cost(loci: int, alpha: tuple[float, ...]) -> float:
    genome = true_map(jaxmix.simulate_study(people=2, loci=loci, alpha=alpha, design="no-trait"))
    tested = np.ones((loci, len(alpha)), bool)
    return cpu_seconds(lambda: NullScan.matching(genome, tested, 0.6).threshold(LEVEL))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500 genomes a design, not 2,000")
    populations = 2 if parser.parse_args().quick else 8
    rng = np.random.default_rng(0)
    use_compilation_cache()
    table = pd.DataFrame(
        {name: measure(design, populations, rng) for name, design in DESIGNS.items()}
    ).T
    print(table.to_string(float_format="{:.4g}".format))
    for loci, alpha in ((1500, (8.0, 2.0)), (10_000, (5.0, 4.0, 1.0))):
        print(
            f"One threshold for {loci:,} loci and {len(alpha)} ancestries: {cost(loci, alpha):.2f} CPU seconds"
        )
    holds = (table["error rate"] - LEVEL).abs() <= 3 * table.se
    verdict(
        holds.all(),
        f"the family-wise error is within 3 se of {LEVEL} in {holds.sum()} of {len(holds)} designs",
    )


if __name__ == "__main__":
    main()
