"""The probability of association on coalescent data, beside Tables II and III and Figure 5 of Morris (2005)."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common.haplotypes_data import CandidateGene
from benchmarks.common.verdicts import verdict
from jaxmix.methods.haplotypes import evidence
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.layout import Shape
from jaxmix.methods.haplotypes.sampling import Lanes, Problem

Risk = Callable[[np.ndarray], np.ndarray]

# SNPs and cases: the paper's haplotypes, mean probability, and shares above 0.75 and 0.95.
TABLE_II = {
    (5, 200): (11.7, 0.415, 0.000, 0.000),
    (5, 500): (12.7, 0.398, 0.006, 0.000),
    (5, 1000): (13.1, 0.385, 0.002, 0.002),
    (10, 200): (41.1, 0.417, 0.004, 0.002),
    (10, 500): (47.3, 0.400, 0.002, 0.000),
    (10, 1000): (50.5, 0.387, 0.002, 0.002),
}
# Frequency of the two variants and relative risk: the mean probability, and shares above 0.75 and 0.95.
TABLE_III = {
    (0.2, 1.1): (0.391, 0.006, 0.002),
    (0.2, 1.2): (0.404, 0.014, 0.006),
    (0.2, 1.5): (0.506, 0.146, 0.068),
    (0.2, 2): (0.719, 0.516, 0.408),
    (0.2, 5): (0.993, 0.998, 0.966),
    (0.1, 1.1): (0.388, 0.006, 0.002),
    (0.1, 1.2): (0.390, 0.006, 0.000),
    (0.1, 1.5): (0.422, 0.040, 0.014),
    (0.1, 2): (0.562, 0.270, 0.208),
    (0.1, 5): (0.759, 0.570, 0.456),
}
_COLUMNS = ["paper mean", "paper >0.75", "paper >0.95"]
_CHAINS = 4
_MAX_CLUSTERS = 32


def simulate(
    n_snps: int,
    n_each: int,
    frequency: float,
    n_variants: int,
    risk: Risk,
    rng: np.random.Generator,
) -> Problem:
    gene = CandidateGene(n_snps, rng)
    sample = gene.case_control(n_each, gene.variants(frequency, n_variants, rng), risk, rng)
    return Problem(
        estimate_phases(sample.calls), sample.case, make_design(np.zeros((2 * n_each, 0)), [])
    )


def few_shapes(problems: list[Problem], *, permuted: bool) -> list[Shape]:
    """Three sizes serve all, since each costs a compilation."""
    shapes = np.array([problem.shape(permuted=permuted) for problem in problems])
    for group in np.array_split(
        np.argsort(shapes.sum(axis=1)), [len(shapes) // 2, len(shapes) * 9 // 10]
    ):
        shapes[group] = shapes[group].max(axis=0, initial=0)
    return [Shape(*row) for row in shapes.tolist()]


def describe(p: np.ndarray) -> dict[str, float]:
    """``p`` is [genealogy, replicate]; replicates on one genealogy are not counted as independent."""
    error = p.mean(axis=1).std(ddof=1) / np.sqrt(len(p))
    return {"mean": p.mean(), "se": error, ">0.75": (p > 0.75).mean(), ">0.95": (p > 0.95).mean()}


def mean_without_mcmc(
    problem: Problem, n_priors: int = 500, n_scores: int = 100, most: int = 10
) -> float:
    """The mean probability of association with no disease gene, by a route that shares nothing with the sampler.

    Phase is taken as known and the score of the haplotypes as normal. The log-odds then integrate
    out exactly, and the Bayes factor is a mean over draws of the centres and sigma_B from their
    priors.
    """
    rng = np.random.default_rng(len(problem.phases.person))
    haplotypes = problem.phases.haplotypes
    h = problem.phases.frequency

    # Partitions with K > 1 from the prior, as indicators [priors, slots, haplotypes].
    centres = np.argsort(rng.random((n_priors, len(h))), axis=1)[:, :most]
    slots = np.arange(centres.shape[1])[:, None]
    matches = (haplotypes[:, None] == haplotypes).sum(axis=2)[centres]
    matches = np.where(slots <= rng.geometric(0.5, (n_priors, 1, 1)), matches, -1)
    member = 1.0 * (matches.argmax(axis=1)[:, None] == slots)

    # Null scores of the haplotypes have the covariance diag(h) - hh'. They are summed over each
    # cluster, and turned to axes on which they are independent.
    noise = rng.normal(size=(len(h), n_scores)) * np.sqrt(h)[:, None]
    variance, axes = np.linalg.eigh(member @ (np.diag(h) - np.outer(h, h)) @ member.mT)
    scores = axes.mT @ member @ (noise - np.outer(h, noise.sum(axis=0)))

    # On each axis, with s = information * sigma_B^2, the Bayes factor is
    # exp(s score^2 / (2 (1 + s variance))) / sqrt(1 + s variance).
    scale = 2 * problem.case.var() * len(problem.case) * rng.exponential(size=(n_priors, 1, 1)) ** 2
    spread = 1 + scale * variance[..., None]
    log_factor = 0.5 * (scale * scores**2 / spread - np.log(spread)).sum(axis=1)
    factor = np.exp(log_factor).mean(axis=0)
    return float((factor / (1 + factor)).mean())


def if_both_carried(risk: float, copies: np.ndarray) -> np.ndarray:
    return np.where(copies.all(axis=1), risk, 1.0)


def by_copies(risks: np.ndarray, copies: np.ndarray) -> np.ndarray:
    return risks[copies[:, 0]]


def without_a_gene(n_genealogies: int, rng: np.random.Generator) -> None:
    """With no disease gene, shuffled outcomes are fresh replicates: each sample gives 32, side by side."""
    problems = [
        simulate(n_snps, n_each, 0.2, 1, lambda copies: np.ones(len(copies)), rng)
        for n_snps, n_each in TABLE_II
        for _ in range(n_genealogies)
    ]
    found = []
    for problem, shape in zip(problems, few_shapes(problems, permuted=True), strict=True):
        one_stratum = np.zeros(len(problem.case), int)
        batch = evidence.permuted_outcomes(
            problem.case, one_stratum, n_permutations=0, seed=int(rng.integers(2**32))
        )
        found.append(
            evidence.permutation_statistics(problem, batch, _MAX_CLUSTERS, rng, shape=shape)
        )
    p = np.reshape(found, (len(TABLE_II), n_genealogies, -1))
    table = pd.DataFrame(
        map(describe, p), pd.MultiIndex.from_tuples(TABLE_II, names=["SNPs", "cases"])
    )
    table["no MCMC"] = np.reshape(
        [mean_without_mcmc(problem) for problem in problems], p.shape[:2]
    ).mean(axis=1)
    table["haplotypes"] = np.reshape(
        [len(problem.phases.frequency) for problem in problems], p.shape[:2]
    ).mean(axis=1)
    table[["paper haplotypes", *_COLUMNS]] = list(TABLE_II.values())
    print(f"Table II: no disease gene, {p[0].size} replicates a row\n{table.round(3).to_string()}")
    verdict(
        table["mean"].between(0.35, 0.45).all(),
        f"mean probability {p.mean():.3f} (target near 0.4)",
    )
    verdict(
        (p > 0.75).mean() <= 0.01,
        f"above 0.75 in {(p > 0.75).mean():.2%} of {p.size:,} (target 1% at most)",
    )


def with_a_gene(n_replicates: int, rng: np.random.Generator) -> None:
    models: list[tuple[float, int, Risk]] = [
        (frequency, 2, partial(if_both_carried, risk)) for frequency, risk in TABLE_III
    ]
    single = {"1.5, 1.5": np.array([1, 1.5, 1.5]), "1.5, 2.25": np.array([1, 1.5, 2.25])}
    models += [(0.2, 1, partial(by_copies, risks)) for risks in single.values()]
    problems = [simulate(10, 1000, *model, rng) for model in models for _ in range(n_replicates)]
    found = []
    for problem, shape in zip(problems, few_shapes(problems, permuted=False), strict=True):
        space, data = problem.lay_out(_CHAINS, _MAX_CLUSTERS, shape)
        lanes = Lanes(space, data, powers=np.ones(1), rng=rng)
        lanes.warm_up(50)
        lanes.draw(200)
        found.append(lanes.share_associated().mean())
    rows = [describe(p) for p in np.reshape(found, (len(models), n_replicates, 1))]

    table = pd.DataFrame(
        rows[:-2], pd.MultiIndex.from_tuples(TABLE_III, names=["frequency", "risk"])
    )
    table[_COLUMNS] = list(TABLE_III.values())
    print(
        f"\nTable III: two interacting variants, {n_replicates} replicates a row\n{table.round(3).to_string()}"
    )
    allowed = 3 * table["se"] * np.sqrt(1 + n_replicates / 500)
    near = (table["mean"] - table["paper mean"]).abs() <= allowed
    verdict(
        near.all(), f"{near.sum()} of {len(near)} means are within 3 standard errors of the paper's"
    )
    table = pd.DataFrame(rows[-2:], pd.Index(single, name="risks of 1 and 2 copies"))
    print(f"\nOne variant of frequency 0.2\n{table.round(3).to_string()}")
    dominant = table.loc["1.5, 1.5"]
    verdict(
        dominant["mean"] > 0.5 and dominant[">0.75"] > 0.3,
        "at 1.5: the paper has a mean over 0.5, and 30% over 0.75",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too few replicates to judge by")
    parser.add_argument(
        "--genealogies",
        type=int,
        default=12,
        help="for each row of Table II; each gives 32 replicates",
    )
    parser.add_argument(
        "--replicates", type=int, default=50, help="for each model with a disease gene"
    )
    args = parser.parse_args()
    without_a_gene(2 if args.quick else args.genealogies, np.random.default_rng(1))
    with_a_gene(2 if args.quick else args.replicates, np.random.default_rng(2))
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
