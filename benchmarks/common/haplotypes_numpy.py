"""The paper's sampler as one would write it in NumPy.

It has one chain, the moves and weights of Table IV, and no covariates.
"""

import math
import time

import numpy as np

from jaxmix.methods.haplotypes.sampling import Problem

THIN = 100  # iterations

# The two moves of the covariates have nothing to do.
_BIRTH, _DEATH, _SWAP, _CENTRE, _LOG_ODDS, _MU, _SIGMA_B = range(7)
_WEIGHTS_AT_ONE = (0.385, 0, 0, 0.154, 0.092, 0.092, 0.092)
_WEIGHTS_AT_SEVERAL = (0.25, 0.25, 0.1, 0.1, 0.06, 0.06, 0.06)
_CHANCES = {  # by whether there are several clusters
    False: np.divide(_WEIGHTS_AT_ONE, sum(_WEIGHTS_AT_ONE)),
    True: np.divide(_WEIGHTS_AT_SEVERAL, sum(_WEIGHTS_AT_SEVERAL)),
}
_BOUNDS = {several: np.cumsum(chances)[:-1] for several, chances in _CHANCES.items()}
_WIDTHS = {_LOG_ODDS: 8.0, _MU: 12.0, _SIGMA_B: 8.0}  # near the posterior's, on the CYP2D6 shape


def _log_birth_ratio(n_clusters: int) -> float:
    return math.log(0.5 * _CHANCES[True][_DEATH] / _CHANCES[n_clusters > 1][_BIRTH])


def _log_prior(beta: list[float], mu: float, sigma: float) -> float:
    return (
        -sum((value - mu) ** 2 for value in beta) / (2 * sigma**2)
        - len(beta) * math.log(sigma)
        - sigma
    )


class Chain:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.rng = rng
        self.phases = problem.phases
        self.distance = problem.remoteness()
        self.n_haplotypes = len(self.distance)
        self.sign = np.where(problem.case, -1.0, 1.0)[self.phases.person]
        self.starts = self.phases.offsets[:-1]

        self.mu = math.log(problem.case.mean() / (1 - problem.case.mean())) / 2
        self.sigma_b = 1.0
        self.centres = [int(rng.integers(self.n_haplotypes))]
        self.beta = [self.mu]
        self.cluster = np.zeros(self.n_haplotypes, int)
        self.log_likelihood = -math.inf
        self.evaluations = 0  # of the likelihood

    def run(self, seconds: float, watched: np.ndarray) -> np.ndarray:
        """Thinned draws of K, the log-likelihood, and the watched haplotypes' log relative risks."""
        rows = []
        end = time.process_time() + seconds
        while time.process_time() < end:
            for _ in range(THIN):
                self._iterate()
            psi = np.array(self.beta)[self.cluster]
            rows.append([len(self.centres), self.log_likelihood, *(psi[watched] - psi[0])])
        return np.array(rows)

    def _iterate(self) -> None:
        n_clusters = len(self.centres)
        move = int(np.searchsorted(_BOUNDS[n_clusters > 1], self.rng.random(), side="right"))
        repeats = n_clusters if move in (_SWAP, _CENTRE, _LOG_ODDS) else 1
        n_slots = n_clusters + 1 if move == _BIRTH else n_clusters
        for _ in range(repeats):
            slot = int(self.rng.integers(n_slots))
            if move in _WIDTHS:
                self._change_value(move, slot)
            else:
                self._change_partition(move, slot)

    def _change_partition(self, move: int, slot: int) -> None:
        n_clusters = len(self.centres)
        centres = self.centres.copy()
        beta = self.beta.copy()
        log_ratio = 0.0
        if move == _BIRTH:
            centres.insert(slot, self._new_centre())
            beta.insert(slot, self.rng.normal(self.mu, self.sigma_b))
            log_ratio = _log_birth_ratio(n_clusters)
        elif move == _DEATH:
            del centres[slot]
            del beta[slot]
            log_ratio = -_log_birth_ratio(n_clusters - 1)
        elif move == _SWAP:
            other = (slot + 1 + int(self.rng.integers(n_clusters - 1))) % n_clusters
            centres[slot], centres[other] = centres[other], centres[slot]
            beta[slot], beta[other] = beta[other], beta[slot]
        else:
            centres[slot] = self._new_centre()
        self._propose(centres, beta, log_ratio)

    def _change_value(self, move: int, slot: int) -> None:
        step = (self.rng.random() - 0.5) * _WIDTHS[move]
        old_prior = _log_prior(self.beta, self.mu, self.sigma_b)
        if move == _LOG_ODDS:
            beta = self.beta.copy()
            beta[slot] += step
            self._propose(self.centres, beta, _log_prior(beta, self.mu, self.sigma_b) - old_prior)
            return
        mu = self.mu + step if move == _MU else self.mu
        sigma_b = abs(self.sigma_b + step) if move == _SIGMA_B else self.sigma_b
        if self._accepts(_log_prior(self.beta, mu, sigma_b) - old_prior):
            self.mu = mu
            self.sigma_b = sigma_b

    def _propose(self, centres: list[int], beta: list[float], log_ratio: float) -> None:
        phases = self.phases
        cluster = self.cluster if centres is self.centres else self.distance[centres].argmin(axis=0)
        psi = np.array(beta)[cluster]
        by_pair = phases.probability / (
            1 + np.exp(self.sign * (psi[phases.first] + psi[phases.second]))
        )
        log_likelihood = np.log(np.add.reduceat(by_pair, self.starts)).sum()
        self.evaluations += 1
        if self._accepts(log_likelihood - self.log_likelihood + log_ratio):
            self.centres = centres
            self.beta = beta
            self.cluster = cluster
            self.log_likelihood = log_likelihood

    def _accepts(self, log_ratio: float) -> bool:
        return -self.rng.exponential() < log_ratio

    def _new_centre(self) -> int:
        while True:
            centre = int(self.rng.integers(self.n_haplotypes))
            if centre not in self.centres:
                return centre
