"""Evidence for association: its posterior probability, Bayes factor and permutation p-value, alone or in windows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes import layout
from jaxmix.methods.haplotypes.covariates import null_log_odds
from jaxmix.methods.haplotypes.sampling import Lanes, Problem

LANES = 32
_NEARLY_CERTAIN = 0.99
_STRATUM = 10  # people among whom outcomes are exchanged when there are covariates
_WARMUP, _SWEEPS = 100, 300  # for each permutation


class Evidence(NamedTuple):
    p_association: float
    mcse: float
    bayes_factor: float  # infinite beyond 1e308
    log10_bayes_factor: float
    log10_bayes_factor_mcse: float


def weigh(associated: np.ndarray, by_tempering: Callable[[], tuple[float, float]]) -> Evidence:
    """From whether each draw has several clusters. The prior odds are even, so the Bayes factor is the posterior odds.

    If few draws have a single cluster, ``by_tempering`` gives the log of its probability and the error of that.
    """
    p = float(associated.mean())
    error = float(diagnostics.mcse(associated)) if 0 < p < 1 else np.nan
    if p == 0:
        return Evidence(p, error, 0.0, np.nan, np.nan)
    if p > _NEARLY_CERTAIN:
        log_single, log_error = by_tempering()
        log_odds = np.log(p) - log_single
        error = error if p < 1 else float(np.sqrt(expit(-log_odds) / associated.size))
    else:
        log_odds, log_error = logit(p), error / (p * (1 - p))
    factor = float(np.exp(log_odds)) if log_odds < 709 else np.inf
    return Evidence(p, error, factor, log_odds / np.log(10), log_error / np.log(10))


def corrected_for_windows(evidence: Evidence, n_windows: int) -> float:
    """The probability of association when the prior chance that any of the windows is associated is a half.

    It takes the windows as independent, which errs on the safe side when they overlap.
    """
    return 1 - 1 / (1 + evidence.bayes_factor * (2 ** (1 / n_windows) - 1))


def strata_for(basis: np.ndarray, case: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """People of like risk from covariates. Permuting within strata keeps the outcome's tie to the covariates."""
    if not basis.shape[1]:
        return np.zeros(len(case), np.int64)
    risk = null_log_odds(basis, case).round(9)
    # Ties are broken at random: files often list the cases first.
    return np.argsort(np.lexsort((rng.random(len(case)), risk))) // _STRATUM


def permuted_outcomes(case: np.ndarray, strata: np.ndarray, n: int, seed: int) -> Iterator[np.ndarray]:
    """Batches [people, LANES] that hold the true outcomes first and then at least ``n`` permutations."""
    rng, places = np.random.default_rng(seed), np.argsort(strata, kind="stable")
    for first in range(0, n + 1, LANES):
        batch = np.empty((len(case), LANES), bool)
        for lane in range(LANES):
            batch[places, lane] = case[np.lexsort((rng.random(len(case)), strata))]
        if first == 0:
            batch[:, 0] = case
        yield batch


def permutation_statistics(
    problem: Problem,
    batches: Iterator[np.ndarray],
    max_clusters: int,
    rng: np.random.Generator,
    *,
    shape: layout.Shape | None = None,
    tick: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """The probability of association for each column of outcomes.

    The true outcomes get the same short chain as the permuted ones, so that its noise leaves the test exact.
    """
    shape = shape or problem.shape(permuted=True)
    space = problem.space(shape, max_clusters)
    statistics = []
    for batch in batches:
        units = layout.find_units(problem.groups, batch, permuted=True)
        lanes = Lanes(
            space, layout.lay_out_observations(problem.phases, problem.design.basis, units, shape), np.ones(1), rng
        )
        lanes.warm_up(_WARMUP)
        lanes.draw(_SWEEPS)
        statistics.append(lanes.share_associated())
        tick()
    return np.concatenate(statistics)


def permutation_p_values(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each window's p-value, and its family-wise p-value against the largest statistic of any window.

    ``statistics`` is [window, outcomes], with the true outcomes first.
    """
    observed = statistics[:, :1]
    return (statistics >= observed).mean(axis=1), (statistics.max(axis=0) >= observed).mean(axis=1)


def sliding_windows(n_snps: int, width: int, step: int) -> list[slice]:
    """The last window is moved back, if need be, to end on the last SNP."""
    width = min(width, n_snps)
    starts = dict.fromkeys([*range(0, n_snps - width + 1, step), n_snps - width])
    return [slice(start, start + width) for start in starts]
