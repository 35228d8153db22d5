"""The paper's sampler as one would write it in NumPy: one chain, the moves and weights of Table IV, no covariates."""

import math
import time

import numpy as np

from jaxmix.methods.haplotypes.sampling import Problem

# Birth, death, swap, centre, log-odds, mu, sigma_B. The two covariate moves have nothing to do.
_WEIGHTS = {1: (0.385, 0, 0, 0.154, 0.092, 0.092, 0.092), 2: (0.25, 0.25, 0.1, 0.1, 0.06, 0.06, 0.06)}
_WIDTHS = {"log_odds": 8.0, "mu": 12.0, "sigma_b": 8.0}  # near the posterior spread on data of the CYP2D6 shape


class Chain:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.rng, self.phases, self.distance = rng, problem.phases, problem.remoteness()
        self.sign = np.where(problem.case, -1.0, 1.0)[self.phases.person]
        self.starts, self.n = self.phases.offsets[:-1], len(self.distance)
        self.chances = {k: np.divide(weights, sum(weights)) for k, weights in _WEIGHTS.items()}
        self.bounds = {k: np.cumsum(chances)[:-1] for k, chances in self.chances.items()}
        self.mu, self.sigma_b = math.log(problem.case.mean() / (1 - problem.case.mean())) / 2, 1.0
        self.centres, self.beta = [int(rng.integers(self.n))], [self.mu]
        self.cluster, self.log_likelihood, self.evaluations = np.zeros(self.n, int), -math.inf, 0

    def run(self, seconds: float, watched: np.ndarray) -> np.ndarray:
        """Every 100 iterations: K, the log-likelihood, and the log relative risks of the watched haplotypes."""
        rows, end = [], time.process_time() + seconds
        while time.process_time() < end:
            for _ in range(100):
                self._iterate()
            psi = np.array(self.beta)[self.cluster]
            rows.append([len(self.centres), self.log_likelihood, *(psi[watched] - psi[0])])
        return np.array(rows)

    def _try(self, centres: list[int], beta: list[float], log_ratio: float) -> None:
        cluster = self.cluster if centres is self.centres else self.distance[centres].argmin(axis=0)
        psi, phases = np.array(beta)[cluster], self.phases
        terms = phases.probability / (1 + np.exp(self.sign * (psi[phases.first] + psi[phases.second])))
        log_likelihood = np.log(np.add.reduceat(terms, self.starts)).sum()
        self.evaluations += 1
        if -self.rng.exponential() < log_likelihood - self.log_likelihood + log_ratio:
            self.centres, self.beta, self.cluster, self.log_likelihood = centres, beta, cluster, log_likelihood

    def _new_centre(self) -> int:
        while (centre := int(self.rng.integers(self.n))) in self.centres:
            pass
        return centre

    def _log_birth_ratio(self, k: int) -> float:
        return math.log(0.5 * self.chances[2][1] / self.chances[min(k, 2)][0])

    def _log_prior(self, beta: list[float], mu: float, sigma: float) -> float:
        return -sum((b - mu) ** 2 for b in beta) / (2 * sigma**2) - len(beta) * math.log(sigma) - sigma

    def _iterate(self) -> None:
        rng, k = self.rng, len(self.centres)
        move = np.searchsorted(self.bounds[min(k, 2)], rng.random(), side="right")
        for _ in range(k if move in (2, 3, 4) else 1):
            centres, beta, slot = self.centres.copy(), self.beta.copy(), int(rng.integers(k + (move == 0)))
            if move == 0:
                centres.insert(slot, self._new_centre())
                beta.insert(slot, rng.normal(self.mu, self.sigma_b))
                self._try(centres, beta, self._log_birth_ratio(k))
            elif move == 1:
                del centres[slot], beta[slot]
                self._try(centres, beta, -self._log_birth_ratio(k - 1))
            elif move == 2:
                other = (slot + 1 + int(rng.integers(k - 1))) % k
                for values in centres, beta:
                    values[slot], values[other] = values[other], values[slot]
                self._try(centres, beta, 0.0)
            elif move == 3:
                centres[slot] = self._new_centre()
                self._try(centres, beta, 0.0)
            else:
                self._change_value(move, beta, slot)

    def _change_value(self, move: int, beta: list[float], slot: int) -> None:
        u, mu, sigma = self.rng.random() - 0.5, self.mu, self.sigma_b
        old = self._log_prior(beta, mu, sigma)
        if move == 4:
            beta[slot] += u * _WIDTHS["log_odds"]
            self._try(self.centres, beta, self._log_prior(beta, mu, sigma) - old)
            return
        mu, sigma = (mu + u * _WIDTHS["mu"], sigma) if move == 5 else (mu, abs(sigma + u * _WIDTHS["sigma_b"]))
        if -self.rng.exponential() < self._log_prior(beta, mu, sigma) - old:
            self.mu, self.sigma_b = mu, sigma
