"""The joint distribution of a scan's z under the null, for one map and tau.

Summed over people, ancestry along a chromosome is a Gaussian process with correlation exp(-tau d),
and each locus is a noisy view y of it. Let Q be the precision of the process, L that of the views,
and P = Q + L that of the posterior. The score is the posterior mean,

    s = P^-1 L y,    with    Var[s] = Q^-1 - P^-1,

less its projection on the score for mean admixture, which is estimated. Q and P are block
tridiagonal, so everything here is linear in the number of positions.

Ancestry is whitened: it has K - 1 independent components, and ``loadings`` turns them into
populations.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

_LEAST_DECAY = 1e-6  # between positions; with none, Q would be infinite
_MOST_EXPLAINED = 0.999  # of the variance of ancestry, by one locus; with all, L would be infinite
_LOG_SCALES = (-12.0, 8.0)  # the range in which the log of the information's scale is sought

# How many null scans are drawn: enough for both aims, as far as the budget allows.
_AIMED_DRAWS = 400
_AIMED_CHROMOSOMES = 8000  # over all the draws
_BUDGET = 600_000  # draws times positions times components
_LEAST_DRAWS = 48  # whatever the budget

# The values of |z| at which the family's tail is estimated. Between them it is interpolated.
_LEVELS = np.array([1.0, 1.75, 2.5, 3.0, 3.5, 4.0, 4.5, 5.5, 8.0, 20.0])


class Map(NamedTuple):
    """What the null law needs to know of the positions of a scan."""

    decay: np.ndarray  # [positions]: tau d from the one before; infinite at a chromosome's start
    information: np.ndarray  # [positions, K - 1, K - 1]: L, for one gamete's allele
    loadings: np.ndarray  # [K, K - 1], with rows of length 1

    @classmethod
    def of(
        cls,
        decay: np.ndarray,
        n_states: np.ndarray,
        freqs: np.ndarray,
        shares: np.ndarray,
    ) -> Map:
        """From the frequencies [states, K] and the mean admixture ``shares`` [K].

        ``n_states`` [positions] is 0 where there is no locus.
        """
        shares = np.maximum(shares, 1e-6)
        shares = shares / shares.sum()

        # Give ancestry k the vector a = basis[k] / sqrt(shares[k]). Then E[a] = 0 and Var[a] = I.
        basis = linalg.null_space(np.sqrt(shares)[None])
        n_components = basis.shape[1]

        # A state s, of frequency q_s, has the view sqrt(q_s) E[a | s]. Over a locus their squares
        # add to Var[E[a | s]], the part of the variance of ancestry that the locus explains.
        mixed_freqs = np.maximum(freqs @ shares, 1e-12)
        views = (freqs * np.sqrt(shares)) @ basis / np.sqrt(mixed_freqs)[:, None]
        position_of_state = np.repeat(np.arange(len(decay)), n_states)
        explained = np.zeros((len(decay), n_components, n_components))
        np.add.at(explained, position_of_state, views[:, :, None] * views[:, None])

        # A Gaussian view that explains the fraction f has precision f / (1 - f).
        fractions, directions = np.linalg.eigh(explained)
        fractions = np.clip(fractions, 0, _MOST_EXPLAINED)
        precisions = fractions / (1 - fractions)
        information = (directions * precisions[:, None]) @ directions.swapaxes(1, 2)

        loadings = basis / np.linalg.norm(basis, axis=1)[:, None]
        return cls(np.maximum(decay, _LEAST_DECAY), information, loadings)


class _Tridiagonal:
    """A positive definite block tridiagonal matrix, kept as its banded Cholesky factor.

    ``blocks`` [positions, components, components] are on its diagonal, and ``beside[j]`` times I is
    between positions j and j + 1.
    """

    def __init__(self, blocks: np.ndarray, beside: np.ndarray) -> None:
        self.shape = blocks.shape
        n_positions, size, _ = blocks.shape
        bands = np.zeros((size + 1, n_positions, size))  # band i lies i below the diagonal
        for i in range(size):
            bands[i, :, : size - i] = blocks.diagonal(-i, axis1=1, axis2=2)
        bands[size, :-1] = beside[:, None]
        bands = bands.reshape(size + 1, -1)
        self.root = linalg.cholesky_banded(bands, lower=True, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times each of ``right`` [vectors, positions, components]."""
        columns = right.reshape(len(right), -1).T
        solution = linalg.cho_solve_banded((self.root, True), columns, check_finite=False)
        return solution.T.reshape(right.shape)

    def complements(self) -> np.ndarray:
        """Each diagonal block once those before it are eliminated: its Schur complement."""
        n_positions, size, _ = self.shape
        lower = np.zeros(self.shape)  # the diagonal blocks of the factor
        for row, column in zip(*np.tril_indices(size), strict=True):
            lower[:, row, column] = self.root[row - column].reshape(n_positions, size)[:, column]
        return lower @ lower.swapaxes(1, 2)


class NullScan:
    """The null law of the family of tests that ``tested`` [positions, K] marks.

    Every locus's information is multiplied by ``scale``.
    """

    def __init__(self, genome: Map, tested: np.ndarray, scale: float) -> None:
        self.genome = genome
        self.tested = tested
        self._information = scale * genome.information
        identity = np.eye(genome.loadings.shape[1])

        # The process is a_j = kept_j a_(j-1) + noise of variance fresh_j = 1 - kept_j^2. So
        #     Q[j, j + 1] = -kept_(j+1) / fresh_(j+1),
        #     Q[j, j] = 1 / fresh_j - kept_(j+1) Q[j, j + 1].
        self._kept = np.exp(-genome.decay)
        self._fresh = -np.expm1(-2 * genome.decay)
        self._beside = -(self._kept / self._fresh)[1:]
        self._diagonal = 1 / self._fresh - np.append(self._beside * self._kept[1:], 0)

        # The diagonal blocks of P^-1, from eliminating the positions on each side.
        blocks = self._diagonal[:, None, None] * identity + self._information
        self._posterior = _Tridiagonal(blocks, self._beside)
        self._forward = self._posterior.complements()
        backward = _Tridiagonal(blocks[::-1], self._beside[::-1]).complements()[::-1]
        self._posterior_variance = np.linalg.inv(self._forward + backward - blocks)

        # The score for mean admixture is t = 1'Q s, and Cov[s, t] = P^-1 L 1. ``_row_sums`` is
        # Q 1, and ``_with_mean`` is that covariance once t is whitened.
        self._row_sums = self._diagonal + np.append(self._beside, 0) + np.append(0, self._beside)
        covariance = self._posterior.solve(self._information.transpose(2, 0, 1)).transpose(1, 2, 0)
        mean_variance = np.tensordot(self._row_sums, covariance, 1) + 1e-9 * identity
        self._whiten_mean = np.linalg.inv(np.linalg.cholesky(mean_variance)).T
        self._with_mean = covariance @ self._whiten_mean

        # Known ancestry would give a score of variance 1. So each test's variance is also its
        # fraction of the complete information, [positions, K].
        lost_to_mean = self._with_mean @ self._with_mean.swapaxes(1, 2)
        self._score_variance = identity - self._posterior_variance - lost_to_mean
        self.fraction = np.maximum(self._by_population(self._score_variance), 1e-12)

    @classmethod
    def matching(cls, genome: Map, tested: np.ndarray, fraction: float) -> NullScan:
        """The one whose tests have this mean fraction of the complete information.

        That allows at once for missing calls, unknown phase and uncertain frequencies.
        """

        def excess(log_scale: float) -> float:
            return cls(genome, tested, np.exp(log_scale)).fraction[tested].mean() - fraction

        lowest, highest = _LOG_SCALES
        if excess(highest) <= 0:
            log_scale = highest
        elif excess(lowest) >= 0:
            log_scale = lowest
        else:
            log_scale = optimize.brentq(excess, lowest, highest, xtol=0.03)
        return cls(genome, tested, np.exp(log_scale))

    def adjusted(self, p: np.ndarray, repeats: float = 1.0) -> np.ndarray:
        """The chance that some test of the family, or of so many like it, has so small a p."""
        of_one, of_family = self._log_hazards
        of_family = of_family + np.log(repeats)
        return np.maximum(_convert(p, given=of_one, wanted=of_family), p)

    def threshold(self, level: float, repeats: float = 1.0) -> float:
        """The two-sided p whose adjusted value is ``level``."""
        of_one, of_family = self._log_hazards
        of_family = of_family + np.log(repeats)
        return float(_convert(np.array(level), given=of_family, wanted=of_one))

    def correlations(self, test: int) -> np.ndarray:
        """The correlation of every test with one of them."""
        every_position = np.zeros(len(self.tested), int)
        return self._correlations(np.array([[test]]), every_position)[0]

    def correlation_of_populations(self, margin: float) -> np.ndarray:
        """That of the scores at a position, [positions, K, K].

        ``margin`` is a fraction of the complete information that is added in every direction.
        """
        loadings = self.genome.loadings
        covariance = loadings @ self._score_variance @ loadings.T + margin * loadings @ loadings.T
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        return covariance / (sd[:, :, None] * sd[:, None])

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Each z's correlation with its population's at the next position: [positions - 1, K]."""
        # Cov[s_j, s_(j+1)] is kept_(j+1), less block (j, j + 1) of P^-1, less what the mean takes.
        carried_back = np.linalg.solve(self._forward[:-1], self._posterior_variance[1:])
        lost = -self._beside[:, None, None] * carried_back
        lost += self._with_mean[:-1] @ self._with_mean[1:].swapaxes(1, 2)
        covariance = self._kept[1:, None] - self._by_population(lost)
        return np.clip(covariance / np.sqrt(self.fraction[:-1] * self.fraction[1:]), -1, 1)

    @cached_property
    def draws(self) -> np.ndarray:
        """Null scans: the z of every test, [draws, tests]. They are the same in every run."""
        n_positions, n_components, _ = self._information.shape
        n_chromosomes = int(np.isinf(self.genome.decay).sum())
        aimed = max(_AIMED_DRAWS, _AIMED_CHROMOSOMES // n_chromosomes)
        n_draws = max(_LEAST_DRAWS, min(_BUDGET // (n_positions * n_components), aimed))
        rng = np.random.default_rng(0)
        steps, noise = rng.standard_normal((2, n_draws, n_positions, n_components))

        # Give ``steps`` the covariance Q, so that ancestry a = Q^-1 steps has the covariance Q^-1.
        steps /= np.sqrt(self._fresh)[:, None]
        steps[:, :-1] -= self._kept[1:, None] * steps[:, 1:]
        ancestry = self._prior.solve(steps)

        # s = P^-1 L y, where L y = L a + L^(1/2) noise.
        precisions, directions = np.linalg.eigh(self._information)
        root_information = directions * np.sqrt(np.abs(precisions))[:, None]
        evidence = _times(self._information, ancestry) + _times(root_information, noise)
        scores = self._posterior.solve(evidence)

        mean_scores = (self._row_sums @ scores) @ self._whiten_mean
        return self._standardised(scores - np.tensordot(mean_scores, self._with_mean, (1, 2)))

    @cached_property
    def _prior(self) -> _Tridiagonal:
        """Q."""
        identity = np.eye(self.genome.loadings.shape[1])
        return _Tridiagonal(self._diagonal[:, None, None] * identity, self._beside)

    def _by_population(self, blocks: np.ndarray) -> np.ndarray:
        """l' B l for each position's block B and each population's loadings l: [positions, K]."""
        loadings = self.genome.loadings
        return np.einsum("ka,jab,kb->jk", loadings, blocks, loadings, optimize=True)

    def _standardised(self, scores: np.ndarray) -> np.ndarray:
        """From scores [..., positions, components] to z [..., tests]."""
        position, population = np.nonzero(self.tested)
        to_z = self.genome.loadings[population] / np.sqrt(self.fraction[self.tested])[:, None]
        terms = (scores[..., i].take(position, axis=-1) * to_z[:, i] for i in range(to_z.shape[1]))
        return sum(terms)  # type: ignore[return-value]

    def _correlations(self, chosen: np.ndarray, partner: np.ndarray) -> np.ndarray:
        """For each row of ``chosen``, every test's correlation with one of that row's tests.

        The tests of a row are on different chromosomes, so one solve serves them all. ``partner``
        [positions] is the column of ``chosen`` with which a position is compared.
        """
        position, population = (index[chosen] for index in np.nonzero(self.tested))
        sd = np.sqrt(self.fraction[position, population])
        to_z = self.genome.loadings[population] / sd[..., None]  # [rows, columns, components]

        # With z = e' s, Cov[s, z] is (Q^-1 - P^-1) e, less what the mean takes.
        e = np.zeros((len(chosen), *self._information.shape[:2]))
        e[np.arange(len(chosen))[:, None], position] = to_z
        z_with_mean = np.einsum("rca,rcab->rcb", to_z, self._with_mean[position])[:, partner]
        lost_to_mean = _times(self._with_mean, z_with_mean)
        return self._standardised(self._prior.solve(e) - self._posterior.solve(e) - lost_to_mean)

    @cached_property
    def _log_hazards(self) -> tuple[np.ndarray, np.ndarray]:
        """At each of ``_LEVELS``, log(-log(1 - p)) for one test and for the family.

        The chance that some of m tests exceeds a level is m p E[1 / number that do], given that one
        picked at random does (Owen, Maximov and Chertkov 2019). That is as precise far in the tail
        as near it. It is found for each chromosome, and their hazards -log(1 - p) are added.
        """
        draws = self.draws
        chromosome_of_position = np.cumsum(np.isinf(self.genome.decay)) - 1
        chromosome_of_test = chromosome_of_position[np.nonzero(self.tested)[0]]
        chromosomes, first_test, n_tests = np.unique(
            chromosome_of_test,
            return_index=True,
            return_counts=True,
        )

        def for_each_test(by_chromosome: np.ndarray) -> np.ndarray:
            return np.repeat(by_chromosome, n_tests, axis=1)

        # Each draw picks a test on every chromosome; over the draws they are evenly spread.
        strata = (np.arange(len(draws)) + 0.5)[:, None] / len(draws)
        chosen = first_test + (strata * n_tests).astype(int)  # [draws, chromosomes]
        partner = np.searchsorted(chromosomes, chromosome_of_position)
        partner = np.minimum(partner, len(chromosomes) - 1)  # any will do where nothing is tested

        # z = residual + rho z_chosen, where the residual is independent of z_chosen.
        rho = self._correlations(chosen, partner).astype(np.float32)
        z_chosen = np.take_along_axis(draws, chosen, axis=1)
        residuals = (draws - rho * for_each_test(z_chosen)).astype(np.float32)

        # At each level z_chosen is replaced by a value beyond it, from these quantiles of the tail.
        quantiles = np.random.default_rng(1).permuted(np.tile(strata, len(n_tests)), axis=0)
        p_of_one = 2 * special.ndtr(-_LEVELS)
        hazards = []
        for level, p in zip(_LEVELS, p_of_one, strict=True):
            z_beyond = -special.ndtri(quantiles * p / 2).astype(np.float32)
            exceeds = np.abs(residuals + rho * for_each_test(z_beyond)) >= np.float32(level)
            n_exceeding = np.add.reduceat(exceeds, first_test, axis=1, dtype=np.int32)
            p_of_chromosome = n_tests * p * (1 / np.maximum(n_exceeding, 1)).mean(0)
            hazards.append(-np.log1p(-np.clip(p_of_chromosome, p, 0.9999)).sum())
        return np.log(-np.log1p(-p_of_one)), np.log(np.minimum.accumulate(hazards))


def _times(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each position's block times its vector, for ``vectors`` [..., positions, components]."""
    terms = (blocks[..., i] * vectors[..., i, None] for i in range(blocks.shape[-1]))
    return sum(terms)  # type: ignore[return-value]


def _convert(p: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From one kind of p to another, given the log hazards of both at ``_LEVELS``.

    Their difference is the log of the effective number of tests, which changes slowly with the
    level. So that is what is interpolated.
    """
    with np.errstate(divide="ignore"):
        log_hazard = np.log(-np.log1p(-p))
    difference = np.interp(log_hazard, given[::-1], (wanted - given)[::-1])
    return -np.expm1(-np.exp(log_hazard + difference))
