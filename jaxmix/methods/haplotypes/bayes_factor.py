"""The Bayes factor when association is so certain that the chains seldom visit a single cluster.

With the likelihood L raised to a low enough power t they do visit it. Let Z(t) be the prior mean of
L^t, and Z1(t) that mean given K = 1. Then P_t(K = 1) = f(K = 1) Z1(t) / Z(t), and so

    P(K = 1) = P_t(K = 1) * [Z1(1) / Z1(t)] / [Z(1) / Z(t)].

Each ratio is found by bridge sampling between the rungs of a ladder of powers.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from jaxmix.methods.haplotypes.archive import Archive
from jaxmix.methods.haplotypes.covariates import null_log_odds
from jaxmix.methods.haplotypes.kernel import BLOCK
from jaxmix.methods.haplotypes.layout import Shape
from jaxmix.methods.haplotypes.partition_moves import PARTITION_MOVES
from jaxmix.methods.haplotypes.sampling import WITH_ARCHIVE, Draws, Lanes, Problem, sweep_for

_CHAINS = 2
_RUNGS = 16  # so there are 32 lanes, and the compilation of a default run serves
_WARMUP = 400  # sweeps
_SWEEPS = 1500
_BATCHES = _CHAINS * 5  # five from each chain, for the jackknife
_HOTTEST_GAIN = 2  # the most log-likelihood that the haplotypes are worth on the last rung
_LEAST_GAIN = 8  # so the ladder reaches a power of 1/4 at least

TICKS = 2 * (_WARMUP + _SWEEPS) // BLOCK  # how often ``tick`` is called


def log_chance_of_one_cluster(
    problem: Problem,
    posterior: Draws,
    max_clusters: int,
    rng: np.random.Generator,
    shape: Shape | None = None,
    tick: Callable[[], None] = lambda: None,
    archive: Archive | None = None,
) -> tuple[float, float]:
    """The natural log of P(K = 1), and its Monte Carlo error.

    The posterior's ``archive`` lets these short chains reach the modes that its long ones found.
    """
    gain = posterior.log_likelihood.mean() - _gain_from_covariates(problem)
    powers = np.geomspace(1, _HOTTEST_GAIN / max(gain, _LEAST_GAIN), _RUNGS)
    space, data = problem.lay_out(_CHAINS * _RUNGS, max_clusters, shape)

    def run_ladder(sweep: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood and K, each as [rung, batch, draw]."""
        lanes = Lanes(space, data, powers, rng, sweep, archive)
        lanes.warm_up(_WARMUP, tick)
        draws = lanes.draw(_SWEEPS, tick=tick, tempered_too=True)
        by_batch = (_RUNGS, _BATCHES, -1)
        log_likelihood = draws.log_likelihood.astype(float).reshape(by_batch)
        return log_likelihood, np.reshape(draws.parameters.n_clusters, by_batch)

    sweep = sweep_for(len(problem.design.names))
    whole_model, n_clusters = run_ladder(sweep if archive is None else sweep | WITH_ARCHIVE)
    one_cluster, _ = run_ladder(_without_partition_moves(sweep))

    def estimate(batches: np.ndarray) -> float:
        hottest = n_clusters[-1]
        chance = max((hottest[batches] == 1).mean(), 1 / hottest.size)  # P_t(K = 1), kept above 0
        log_z1_ratio = _log_ratio_of_constants(one_cluster[:, batches], powers)
        log_z_ratio = _log_ratio_of_constants(whole_model[:, batches], powers)
        return np.log(chance) + log_z1_ratio - log_z_ratio

    # The jackknife's variance is (B - 1) times that of the B estimates that each omit a batch.
    all_batches = np.arange(_BATCHES)
    without_one = [estimate(np.delete(all_batches, batch)) for batch in all_batches]
    return estimate(all_batches), float(np.sqrt((_BATCHES - 1) * np.var(without_one)))


def _without_partition_moves(sweep: dict[str, int]) -> dict[str, int]:
    partition_names = tuple(move.__name__ for move in PARTITION_MOVES)  # a levelled one ends alike
    return {name: times for name, times in sweep.items() if not name.endswith(partition_names)}


def _gain_from_covariates(problem: Problem) -> float:
    """Their best log-likelihood, above that with everyone's risk equal to the share of cases."""
    case = problem.case
    log_odds = null_log_odds(problem.design.basis, case)
    baseline = np.log(np.where(case, case.mean(), 1 - case.mean()))
    return float((case * log_odds - np.logaddexp(0, log_odds) - baseline).sum())


def _log_ratio_of_constants(log_likelihood: np.ndarray, powers: np.ndarray) -> float:
    """The log of Z(first power) / Z(last power), from draws shaped [rung, ...]."""
    # The geometric bridge between powers a > b, with d = (a - b) / 2:
    # Z(a) / Z(b) = E_b[L^d] / E_a[L^-d]. The rungs have equally many draws, so sums serve as means.
    by_rung = log_likelihood.reshape(len(powers), -1)
    half_step = -np.diff(powers)[:, None] / 2
    from_hotter = logsumexp(half_step * by_rung[1:], axis=1)
    from_colder = logsumexp(-half_step * by_rung[:-1], axis=1)
    return float((from_hotter - from_colder).sum())
