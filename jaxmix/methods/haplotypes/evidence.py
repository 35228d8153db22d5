"""Evidence for association: its probability, Bayes factor and permutation p-value."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes import layout
from jaxmix.methods.haplotypes.covariates import null_log_odds
from jaxmix.methods.haplotypes.sampling import Lanes, Problem

LANES = 32  # permutations that are sampled side by side
_NEARLY_CERTAIN = 0.99  # above this, too few draws have a single cluster to give the odds
_LARGEST_LOG = 709  # of a float64
_STRATUM = 10  # people among whom outcomes are exchanged when there are covariates
_WARMUP = 100  # sweeps for each permutation
_SWEEPS = 300


class Evidence(NamedTuple):
    """The fields are columns of association.tsv."""

    p_association: float
    mcse: float
    bayes_factor: float  # infinite beyond 1e308
    log10_bayes_factor: float
    log10_bayes_factor_mcse: float


def weigh(associated: np.ndarray, by_tempering: Callable[[], tuple[float, float]]) -> Evidence:
    """The evidence, from whether each draw has several clusters.

    The prior odds are even, so the Bayes factor is the posterior odds p / (1 - p). If few draws
    have a single cluster, ``by_tempering`` gives log(1 - p) and its error.
    """
    p = float(associated.mean())
    error = float(diagnostics.mcse(associated)) if 0 < p < 1 else np.nan
    if p == 0:
        return Evidence(
            p, error, bayes_factor=0.0, log10_bayes_factor=np.nan, log10_bayes_factor_mcse=np.nan
        )
    if p > _NEARLY_CERTAIN:
        log_single, log_error = by_tempering()
        log_odds = np.log(p) - log_single
        if p == 1:  # the draws show no error, so take the binomial's, sqrt(P(K = 1) / draws)
            error = float(np.sqrt(expit(-log_odds) / associated.size))
    else:
        log_odds = logit(p)
        log_error = error / (p * (1 - p))  # the delta method
    return Evidence(
        p_association=p,
        mcse=error,
        bayes_factor=float(np.exp(log_odds)) if log_odds < _LARGEST_LOG else np.inf,
        log10_bayes_factor=log_odds / np.log(10),
        log10_bayes_factor_mcse=log_error / np.log(10),
    )


def corrected_for_windows(evidence: Evidence, n_windows: int) -> float:
    """The probability of association when the prior chance that any window is associated is a half.

    It takes the windows as independent, which errs on the safe side when they overlap.
    """
    prior_odds = 2 ** (1 / n_windows) - 1  # q / (1 - q), where (1 - q)^windows = 1/2
    return 1 - 1 / (1 + evidence.bayes_factor * prior_odds)


def strata_for(basis: np.ndarray, case: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A number for each person, shared by a few whom the covariates give a like risk.

    Permuting within these strata keeps the outcome's tie to the covariates.
    """
    if basis.shape[1] == 0:
        return np.zeros(len(case), np.int64)
    risk = null_log_odds(basis, case).round(9)
    # Ties are broken at random: files often list the cases first.
    order = np.lexsort((rng.random(len(case)), risk))
    return np.argsort(order) // _STRATUM


def permuted_outcomes(
    case: np.ndarray, strata: np.ndarray, n_permutations: int, seed: int
) -> Iterator[np.ndarray]:
    """Batches [people, LANES] that hold the true outcomes, then at least so many permutations."""
    rng = np.random.default_rng(seed)
    by_stratum = np.argsort(strata, kind="stable")
    for start in range(0, n_permutations + 1, LANES):
        batch = np.empty((len(case), LANES), bool)
        for lane in range(LANES):
            shuffled_by_stratum = np.lexsort((rng.random(len(case)), strata))
            batch[by_stratum, lane] = case[shuffled_by_stratum]
        if start == 0:
            batch[:, 0] = case
        yield batch


def permutation_statistics(
    problem: Problem,
    batches: Iterator[np.ndarray],
    max_clusters: int,
    rng: np.random.Generator,
    *,
    shape: layout.Shape,
    tick: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """The probability of association for each column of outcomes.

    The true outcomes get the same short chain as the permuted ones, so that its noise leaves the
    test exact. ``shape`` must hold ``problem.shape(permuted=True)``.
    """
    space = problem.space(shape, max_clusters)
    statistics = []
    for batch in batches:
        units = layout.find_units(problem.groups, batch, permuted=True)
        data = layout.lay_out_observations(problem.phases, problem.design.basis, units, shape)
        lanes = Lanes(space, data, powers=np.ones(1), rng=rng)
        lanes.warm_up(_WARMUP)
        lanes.draw(_SWEEPS)
        statistics.append(lanes.share_associated())
        tick()
    return np.concatenate(statistics)


def permutation_p_values(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each window's p-value, and its family-wise p-value against the largest statistic of any.

    ``statistics`` is [window, outcomes], with the true outcomes first. They count as one of the
    permutations, so p = (1 + those as large) / (1 + permutations).
    """
    observed = statistics[:, :1]
    alone = (statistics >= observed).mean(axis=1)
    family_wise = (statistics.max(axis=0) >= observed).mean(axis=1)
    return alone, family_wise


def sliding_windows(n_snps: int, width: int, step: int) -> list[slice]:
    """The SNPs of each window. The last is moved back, if need be, to end on the last SNP."""
    width = min(width, n_snps)
    last_start = n_snps - width
    starts = [*range(0, last_start, step), last_start]
    return [slice(start, start + width) for start in starts]
