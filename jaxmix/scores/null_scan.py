"""The joint distribution of a scan's z under the null, for one map and tau.

Summed over people, ancestry along a chromosome is a Gaussian process with correlation exp(-tau d), and each locus is a
noisy view of it. The score is the posterior mean of that process, less what estimating mean admixture takes. Its
precision is block tridiagonal, so everything here is linear in the number of positions.

Ancestry is whitened: it has K - 1 independent components, and ``loadings`` turns them into populations.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

_LEAST_MORGANS, _MOST_EXPLAINED, _LOG_SCALES = 1e-6, 0.999, (-12.0, 8.0)
_CELLS, _LEAST_DRAWS, _CLUMPS = 600_000, 48, 8000
_LEVELS = np.array([1.0, 1.75, 2.5, 3.0, 3.5, 4.0, 4.5, 5.5, 8.0, 20.0])


class Map(NamedTuple):
    decay: np.ndarray  # [positions]: tau times the distance from the position before; infinite at a chromosome's start
    information: np.ndarray  # [positions, K - 1, K - 1], in one gamete's allele
    loadings: np.ndarray  # [K, K - 1], with rows of length 1

    @classmethod
    def of(cls, decay: np.ndarray, n_states: np.ndarray, freqs: np.ndarray, shares: np.ndarray) -> Map:
        """``n_states`` is 0 where there is no locus; ``freqs`` is [states, K] and ``shares`` the mean admixture."""
        shares = np.maximum(shares, 1e-6) / np.maximum(shares, 1e-6).sum()
        basis = linalg.null_space(np.sqrt(shares)[None])
        views = (freqs * np.sqrt(shares)) @ basis / np.sqrt(np.maximum(freqs @ shares, 1e-12))[:, None]
        explained = np.zeros((len(decay), basis.shape[1], basis.shape[1]))
        np.add.at(explained, np.repeat(np.arange(len(decay)), n_states), views[:, :, None] * views[:, None])
        values, vectors = np.linalg.eigh(explained)
        values = np.clip(values, 0, _MOST_EXPLAINED)
        information = (vectors * (values / (1 - values))[:, None]) @ vectors.swapaxes(1, 2)
        return cls(np.maximum(decay, _LEAST_MORGANS), information, basis / np.linalg.norm(basis, axis=1)[:, None])


class _Tridiagonal:
    """A positive definite matrix with ``blocks`` on its diagonal and ``beside[j]`` times I between j and j + 1."""

    def __init__(self, blocks: np.ndarray, beside: np.ndarray) -> None:
        n, size, _ = self.shape = blocks.shape
        bands = np.zeros((size + 1, n, size))
        for i in range(size):
            bands[i, :, : size - i] = blocks.diagonal(-i, 1, 2)
        bands[size, :-1] = beside[:, None]
        self.root = linalg.cholesky_banded(bands.reshape(size + 1, -1), lower=True, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For [columns, positions, components]."""
        flat = right.reshape(len(right), -1).T
        return linalg.cho_solve_banded((self.root, True), flat, check_finite=False).T.reshape(right.shape)

    def complements(self) -> np.ndarray:
        """Each block once those before it are eliminated."""
        lower, (n, size, _) = np.zeros(self.shape), self.shape
        for row, column in zip(*np.tril_indices(size), strict=True):
            lower[:, row, column] = self.root[row - column].reshape(n, size)[:, column]
        return lower @ lower.swapaxes(1, 2)


class NullScan:
    """``tested`` [positions, K] marks the tests of the family. Every locus's information is multiplied by ``scale``."""

    def __init__(self, genome: Map, tested: np.ndarray, scale: float) -> None:
        self.genome, self.tested, self._information = genome, tested, scale * genome.information
        self._kept, self._fresh = np.exp(-genome.decay), -np.expm1(-2 * genome.decay)
        beside, identity = -(self._kept / self._fresh)[1:], np.eye(genome.loadings.shape[1])
        self._beside, self._diagonal = beside, 1 / self._fresh - np.append(beside * self._kept[1:], 0)
        blocks = self._diagonal[:, None, None] * identity + self._information
        self._posterior = _Tridiagonal(blocks, beside)
        self._forward = self._posterior.complements()
        backward = _Tridiagonal(blocks[::-1], beside[::-1]).complements()[::-1]
        self._unknown = np.linalg.inv(self._forward + backward - blocks)

        # The score for mean admixture weights the positions so; ``_shared`` is its covariance with each, whitened.
        self._weights = self._diagonal + np.append(beside, 0) + np.append(0, beside)
        with_mean = self._posterior.solve(self._information.transpose(2, 0, 1)).transpose(1, 2, 0)
        variance = np.tensordot(self._weights, with_mean, 1) + 1e-9 * identity
        self._whiten = np.linalg.inv(np.linalg.cholesky(variance)).T
        self._shared = with_mean @ self._whiten
        own = identity - self._unknown - self._shared @ self._shared.swapaxes(1, 2)
        self.fraction = np.maximum(self._by_population(own), 1e-12)  # of the complete information
        self._starts = np.flatnonzero(np.isinf(genome.decay))
        self._chromosome = np.cumsum(np.isinf(genome.decay)) - 1

    @classmethod
    def matching(cls, genome: Map, tested: np.ndarray, fraction: float) -> NullScan:
        """The one whose tests have this mean fraction of the complete information.

        That allows at once for missing calls, unknown phase and uncertain frequencies.
        """

        def excess(log_scale: float) -> float:
            return cls(genome, tested, np.exp(log_scale)).fraction[tested].mean() - fraction

        low, high = _LOG_SCALES
        best = high if excess(high) <= 0 else low if excess(low) >= 0 else optimize.brentq(excess, low, high, xtol=0.03)
        return cls(genome, tested, np.exp(best))

    def _by_population(self, blocks: np.ndarray) -> np.ndarray:
        return np.einsum("ka,jab,kb->jk", self.genome.loadings, blocks, self.genome.loadings, optimize=True)

    @cached_property
    def _prior(self) -> _Tridiagonal:
        return _Tridiagonal(self._diagonal[:, None, None] * np.eye(self.genome.loadings.shape[1]), self._beside)

    def _standardised(self, scores: np.ndarray) -> np.ndarray:
        """From [..., positions, components] to [..., tests]."""
        where, population = np.nonzero(self.tested)
        by_test = self.genome.loadings[population] / np.sqrt(self.fraction[self.tested])[:, None]
        return sum(scores[..., i].take(where, axis=-1) * by_test[:, i] for i in range(by_test.shape[1]))  # type: ignore[return-value]

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The correlation of each z with the same population's at the next position, [positions - 1, K]."""
        lost = -self._beside[:, None, None] * np.linalg.solve(self._forward[:-1], self._unknown[1:])
        lost += self._shared[:-1] @ self._shared[1:].swapaxes(1, 2)
        covariance = self._kept[1:, None] - self._by_population(lost)
        return np.clip(covariance / np.sqrt(self.fraction[:-1] * self.fraction[1:]), -1, 1)

    @cached_property
    def draws(self) -> np.ndarray:
        """Of the z of the tests, [draws, tests]. They are the same in every run."""
        n, size = self._information.shape[:2]
        count = max(_LEAST_DRAWS, min(_CELLS // (n * size), max(400, _CLUMPS // len(self._starts))))
        steps, noise = np.random.default_rng(0).standard_normal((2, count, n, size))
        steps /= np.sqrt(self._fresh)[:, None]
        steps[:, :-1] -= self._kept[1:, None] * steps[:, 1:]  # its covariance is now the prior's precision
        values, vectors = np.linalg.eigh(self._information)
        seen = _times(self._information, self._prior.solve(steps))
        scores = self._posterior.solve(seen + _times(vectors * np.sqrt(np.abs(values))[:, None], noise))
        for_mean = (self._weights @ scores) @ self._whiten
        return self._standardised(scores - np.tensordot(for_mean, self._shared, (1, 2)))

    def _correlations(self, chosen: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Of each test with one of those ``chosen`` [rows, n], which are on different chromosomes.

        ``owner`` [positions] says with which.
        """
        where, population = (index[chosen] for index in np.nonzero(self.tested))
        picked = self.genome.loadings[population] / np.sqrt(self.fraction[where, population])[..., None]
        right = np.zeros((len(chosen), *self._information.shape[:2]))
        right[np.arange(len(chosen))[:, None], where] = picked
        through_mean = np.einsum("rca,rcab->rcb", picked, self._shared[where])[:, owner]
        columns = self._prior.solve(right) - self._posterior.solve(right) - _times(self._shared, through_mean)
        return self._standardised(columns)

    def correlations(self, test: int) -> np.ndarray:
        """Of every test with one of them."""
        return self._correlations(np.array([[test]]), np.zeros(len(self.tested), int))[0]

    @cached_property
    def _log_hazards(self) -> tuple[np.ndarray, np.ndarray]:
        """At each of ``_LEVELS``, log(-log(1 - p)) for one test and for the family.

        The chance that some of m tests exceeds a level is m p E[1 / number that do], given that one picked at random
        does (Owen, Maximov and Chertkov 2019). That is as precise far in the tail as near it.
        """
        rng, draws, of_test = np.random.default_rng(1), self.draws, self._chromosome[np.nonzero(self.tested)[0]]
        present, first, sizes = np.unique(of_test, return_index=True, return_counts=True)
        strata = (np.arange(len(draws)) + 0.5)[:, None] / len(draws)
        chosen = first + (strata * sizes).astype(int)
        owner = np.minimum(np.searchsorted(present, self._chromosome), len(present) - 1)
        slopes = self._correlations(chosen, owner).astype(np.float32)
        rest = (draws - slopes * np.repeat(np.take_along_axis(draws, chosen, 1), sizes, 1)).astype(np.float32)
        quantiles, single = rng.permuted(np.tile(strata, len(sizes)), axis=0), 2 * special.ndtr(-_LEVELS)
        hazards = []
        for level, p in zip(_LEVELS, single, strict=True):
            beyond = np.repeat(-special.ndtri(quantiles * p / 2).astype(np.float32), sizes, 1)
            counts = np.add.reduceat(np.abs(rest + slopes * beyond) >= np.float32(level), first, 1, np.int32)
            by_chromosome = np.clip(sizes * p * (1 / np.maximum(counts, 1)).mean(0), p, 0.9999)
            hazards.append(-np.log1p(-by_chromosome).sum())
        return np.log(-np.log1p(-single)), np.log(np.minimum.accumulate(hazards))

    def adjusted(self, p: np.ndarray) -> np.ndarray:
        """The chance that some test of the family has a two-sided p this small."""
        return np.maximum(_convert(p, *self._log_hazards), p)

    def threshold(self, level: float) -> float:
        """The two-sided p whose adjusted value is ``level``."""
        return float(_convert(np.array(level), *self._log_hazards[::-1]))


def _times(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return sum(blocks[..., i] * vectors[..., i, None] for i in range(blocks.shape[-1]))  # type: ignore[return-value]


def _convert(p: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        hazard = np.log(-np.log1p(-p))
    return -np.expm1(-np.exp(hazard + np.interp(hazard, given[::-1], (wanted - given)[::-1])))
