"""What is left of each person's genotypes once their admixture is allowed for.

Person i expects the copies mu_i = q_i' b of an allele, where b is from the regression of everybody's
copies on their admixture q. The residuals of two people then have a correlation of twice their
kinship, whatever their ancestries (Thornton et al. 2012; Conomos et al. 2016).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxmix.data import MISSING

_CALLS_AT_ONCE = 500_000
_NEGLIGIBLE_DIRECTION = 1e-6  # of admixture, as a share of the greatest singular value
_REGRESSION_RIDGE = 1e-4  # settles b for an ancestry of which nobody is called

# Neighbouring markers are decorrelated in runs. Their covariance is learnt from the relatives too,
# which shrinks their kinship by about the ratio of markers in a run to people.
_LONGEST_RUN = 64
_PEOPLE_FOR_EACH_IN_A_RUN = 60
# Is added to each variance, which is at most about 0.5. Without it, a marker that hardly differs from
# its neighbours, or from what is expected, would weigh as much as any other.
_VARIANCE_RIDGE = 0.1

_STEPS_IN_ONE_SD = 20  # a byte then holds over 6 sd, and rounding adds 0.02% to the variance


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each person's residuals, and what turns the product of two people's into a correlation."""

    values: np.ndarray  # int8 [people, markers], near 0 where there is no call
    weight: np.ndarray  # [people]
    basis: np.ndarray  # [people, directions]: orthonormal columns that span the admixture
    called: np.ndarray  # uint8 [people, markers / 8]: a bit for each call
    n_called: np.ndarray  # [people]

    @property
    def n_markers(self) -> int:
        return self.values.shape[1]

    def correlations(
        self, products: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """From the ``products`` [rows, columns] of these people's values.

        The regression gives unrelated people's residuals the covariance I - H, where H = B B' is
        its hat matrix. Adding H back removes a bias that is large in a small study.
        """
        scaled = products * self.weight[rows, None]
        scaled *= self.weight[columns]
        scaled += self.basis[rows] @ self.basis[columns].T
        return scaled

    def n_called_in_both(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.bitwise_count(self.called[one] & self.called[other]).sum(axis=1, dtype=np.int64)


def residuals_of(copies: np.ndarray, admixture: np.ndarray) -> Residuals:
    """``copies`` are int8 [markers, people] in the genome's order, and ``admixture`` [people, K]."""
    n_markers, n_people = copies.shape
    basis = _orthonormal_basis(admixture)
    run = int(np.clip(n_people // _PEOPLE_FOR_EACH_IN_A_RUN, 1, _LONGEST_RUN))
    step = 8 * run * max(_CALLS_AT_ONCE // (8 * run * n_people), 1)  # whole runs, and whole bytes

    values = np.empty((n_people, n_markers), np.int8)
    called = np.empty((n_people, -(-n_markers // 8)), np.uint8)
    sum_of_squares = np.zeros(n_people)
    for start in range(0, n_markers, step):
        block = copies[start : start + step]
        is_called = block != MISSING
        residuals = _decorrelated(_less_expected(block, is_called, basis), is_called, run)
        residuals *= _STEPS_IN_ONE_SD
        rounded = np.rint(residuals.clip(-127, 127, out=residuals), out=residuals)
        sum_of_squares += np.einsum("mp,mp->p", rounded, rounded)
        values[:, start : start + step] = rounded.astype(np.int8).T
        called[:, start // 8 : (start + step) // 8] = np.packbits(is_called.T.copy(), axis=1)

    # A person's residuals are scaled to the length that the regression leaves them, sqrt(1 - H_ii).
    unexplained = np.maximum(1 - (basis**2).sum(axis=1), 0)
    weight = np.sqrt(unexplained / np.maximum(sum_of_squares, 1)).astype(np.float32)
    n_called = np.bitwise_count(called).sum(axis=1, dtype=np.int64)
    return Residuals(values, weight, basis, called, n_called)


def _orthonormal_basis(admixture: np.ndarray) -> np.ndarray:
    """Shares sum to 1, so the intercept adds a direction only to shares that are incomplete."""
    design = np.column_stack([np.ones(len(admixture)), admixture])
    vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return vectors[:, sizes > _NEGLIGIBLE_DIRECTION * sizes[0]].astype(np.float32)


def _less_expected(copies: np.ndarray, is_called: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each marker's residuals from its regression among the people who are called; 0 for the rest."""
    n_people, n_directions = basis.shape
    mask = is_called.astype(np.float32)
    observed = copies * mask
    # b = (B' M B)^-1 B' M g, where the diagonal M marks the calls.
    outer = (basis[:, :, None] * basis[:, None, :]).reshape(n_people, -1)
    information = (mask @ outer).reshape(-1, n_directions, n_directions)
    information += _REGRESSION_RIDGE * np.eye(n_directions, dtype=np.float32)
    coefficients = np.linalg.solve(information, (observed @ basis)[..., None])[..., 0]
    mask *= coefficients @ basis.T
    observed -= mask
    return observed


def _decorrelated(residuals: np.ndarray, is_called: np.ndarray, run: int) -> np.ndarray:
    """Each run of markers times the inverse Cholesky factor of its covariance.

    Tracts of ancestry correlate the residuals of informative markers over tens of cM, and linkage
    disequilibrium those of neighbours. Relatives share them alike, so this keeps the correlation
    between two people, and lessens its noise.
    """
    n_markers, n_people = residuals.shape
    n_padding = -n_markers % run
    runs = np.pad(residuals, ((0, n_padding), (0, 0))).reshape(-1, run, n_people)
    # Each variance is that among the called, or a marker with missing calls would weigh more.
    n_called = np.pad(np.count_nonzero(is_called, axis=1), (0, n_padding), constant_values=1)
    root_called = np.sqrt(n_called).reshape(-1, run, 1)
    covariance = runs @ runs.mT / (root_called * root_called.mT) + _VARIANCE_RIDGE * np.eye(run)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float32)
    return (whitening @ runs).reshape(-1, n_people)[:n_markers]
