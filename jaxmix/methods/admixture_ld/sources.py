"""The number of sources, by the sequential test or by the paper's rule."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from jaxmix.methods.admixture_ld.bootstrap import Bootstrap, bootstrap
from jaxmix.methods.admixture_ld.canonical import Whitened, canonical_correlations
from jaxmix.methods.admixture_ld.permutation import PermutationTest, permutation_test
from jaxmix.methods.admixture_ld.sequential import RankTest, largest_rank, rank_test

Rule = Literal["sequential", "grote"]


class SourceCount(NamedTuple):
    correlations: np.ndarray  # one for each test
    tests: list[RankTest]  # entry k tests rank k
    permutation: PermutationTest | None
    bootstrap: Bootstrap | None
    max_rank: int
    by_rule: dict[str, int]


def _before_first_acceptance(rejected: list[bool]) -> int:
    return int(np.cumprod(rejected).sum())


def count_sources(
    data: Whitened,
    rng: np.random.Generator,
    *,
    alpha: float = 0.05,
    max_sources: int = 10,
    permutations: int = 9999,
    bootstraps: int = 0,
    imputed: bool = False,
    person: np.ndarray | None = None,
    progress: Callable[[str, float], None] = lambda what, fraction: None,
) -> SourceCount:
    """Both rules begin with the permutation test. Two blocks are tested at every rank; more, until one is accepted."""
    two_blocks, max_rank = len(data.sizes) == 2, largest_rank(data.block, max_sources - 1)
    permuting, resampling = rng.spawn(2)
    tests, permuted, resampled = [rank_test(data, 0)], None, None
    if permutations:
        permuted = permutation_test(
            data, permutations, permuting, scaled=imputed, progress=partial(progress, "permuting")
        )
        tests[0] = tests[0]._replace(p=permuted.p)
    while len(tests) < max_rank and (two_blocks or tests[-1].p <= alpha):
        progress("testing ranks", len(tests) / max_rank)
        tests.append(rank_test(data, len(tests)))
    by_rule = {"sequential": 1 + _before_first_acceptance([test.p <= alpha for test in tests])}

    if two_blocks and bootstraps:
        resampled = bootstrap(
            data, max_rank, bootstraps, resampling, person=person, progress=partial(progress, "bootstrapping")
        )
        if 2 * resampled.usable.sum() < bootstraps:
            resampled = None
        else:
            excluded = resampled.excludes_zero(1 - alpha) & (tests[0].p <= alpha)
            by_rule["grote"] = 1 + _before_first_acceptance(list(excluded))
    return SourceCount(canonical_correlations(data)[: len(tests)], tests, permuted, resampled, max_rank, by_rule)
