"""The Bayes factor when association is so certain that the chains seldom or never visit a single cluster.

With the likelihood raised to a low enough power they do visit it. Its probability there is carried back to the full
likelihood by two ratios of normalising constants, the whole model's and the single cluster's, each found by bridge
sampling between the rungs of a ladder of powers.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from jaxmix.methods.haplotypes.covariates import null_log_odds
from jaxmix.methods.haplotypes.kernel import BLOCK
from jaxmix.methods.haplotypes.layout import Shape
from jaxmix.methods.haplotypes.partition_moves import PARTITION_MOVES
from jaxmix.methods.haplotypes.sampling import Draws, Lanes, Problem, sweep_for

_CHAINS, _RUNGS = 2, 16
_WARMUP, _SWEEPS = 400, 1500
_BATCHES = 5  # of each chain, for the jackknife
CALLS = 2 * (_WARMUP + _SWEEPS) // BLOCK  # of ``tick``


def log_chance_of_one_cluster(
    problem: Problem,
    posterior: Draws,
    max_clusters: int,
    rng: np.random.Generator,
    shape: Shape | None = None,
    tick: Callable[[], None] = lambda: None,
) -> tuple[float, float]:
    """The natural log of P(K = 1), and its Monte Carlo error."""
    gain = posterior.log_likelihood.mean() - _gain_from_covariates(problem)
    powers = np.geomspace(1, 2 / max(gain, 8), _RUNGS)  # at the last, the haplotypes are worth 2 units at most
    sweep = sweep_for(len(problem.design.names))
    fixed = {name: n for name, n in sweep.items() if not name.endswith(tuple(m.__name__ for m in PARTITION_MOVES))}

    space, data = problem.lay_out(_CHAINS * _RUNGS, max_clusters, shape)

    def climb(moves: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        lanes = Lanes(space, data, powers, rng, moves)
        lanes.warm_up(_WARMUP, tick)
        draws = lanes.draw(_SWEEPS, tick=tick, tempered_too=True)
        by_batch = _RUNGS, _CHAINS * _BATCHES, -1
        return draws.log_likelihood.astype(float).reshape(by_batch), np.reshape(draws.parameters.n_clusters, by_batch)

    (whole, n_clusters), (single, _) = climb(sweep), climb(fixed)

    def estimate(batches: np.ndarray) -> float:
        hottest = np.log(max((n_clusters[-1, batches] == 1).mean(), 1 / n_clusters[-1].size))
        return hottest + _log_ratio(single[:, batches], powers) - _log_ratio(whole[:, batches], powers)

    every = np.arange(_CHAINS * _BATCHES)
    without_one = [estimate(np.delete(every, batch)) for batch in every]
    return estimate(every), float(np.sqrt((len(every) - 1) * np.var(without_one)))


def _gain_from_covariates(problem: Problem) -> float:
    """Their best log-likelihood, above that with everyone's risk equal to the share of cases."""
    log_odds, case = null_log_odds(problem.design.basis, problem.case), problem.case
    baseline = np.log(np.where(case, case.mean(), 1 - case.mean()))
    return float((case * log_odds - np.logaddexp(0, log_odds) - baseline).sum())


def _log_ratio(log_likelihood: np.ndarray, powers: np.ndarray) -> float:
    """Log of the normalising constant at the first power over that at the last, from draws shaped [rung, ...]."""
    values, half_step = log_likelihood.reshape(len(powers), -1), -np.diff(powers)[:, None] / 2
    return float((logsumexp(half_step * values[1:], axis=1) - logsumexp(-half_step * values[:-1], axis=1)).sum())
