"""The number of sources, by the sequential test or by the paper's rule."""

from functools import partial
from itertools import takewhile
from typing import Literal, NamedTuple

import numpy as np

from jaxmix.io.progress import Report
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
    max_rank: int  # the first that cannot be tested, or that max_sources rules out
    by_rule: dict[str, int]  # the number of sources by each rule that could be applied


def _first_accepted(rejected: list[bool]) -> int:
    """The first number of sources that is not rejected, given the verdicts on 1, 2, and so on."""
    return 1 + len(list(takewhile(bool, rejected)))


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
    progress: Report = lambda stage, fraction: None,
) -> SourceCount:
    """Both rules begin with the permutation test.

    Two blocks are tested at every rank, which is cheap. More are tested until a rank is accepted.
    """
    two_blocks = len(data.sizes) == 2
    max_rank = largest_rank(data.block, max_sources - 1)
    permuting_rng, resampling_rng = rng.spawn(2)

    tests = [rank_test(data, 0)]
    permuted = None
    if permutations:
        report = partial(progress, "permuting")
        permuted = permutation_test(
            data, permutations, permuting_rng, scaled=imputed, progress=report
        )
        tests[0] = tests[0]._replace(p=permuted.p)
    while len(tests) < max_rank and (two_blocks or tests[-1].p <= alpha):
        progress("testing ranks", len(tests) / max_rank)
        tests.append(rank_test(data, len(tests)))
    by_rule = {"sequential": _first_accepted([test.p <= alpha for test in tests])}

    resampled = None
    if two_blocks and bootstraps:
        report = partial(progress, "bootstrapping")
        resampled = bootstrap(
            data, max_rank, bootstraps, resampling_rng, person=person, progress=report
        )
        if resampled.usable.sum() < bootstraps / 2:
            resampled = None
        else:
            rejected = resampled.excludes_zero(1 - alpha) & (tests[0].p <= alpha)
            by_rule["grote"] = _first_accepted(list(rejected))
    correlations = canonical_correlations(data)[: len(tests)]
    return SourceCount(correlations, tests, permuted, resampled, max_rank, by_rule)
