"""Association tests adjusted for estimated ancestry: as if it were exact, and by regression calibration.

Calibration puts ``E[X | W, SNP, covariates]`` in the place of W. That is linear in the uncorrected model's own terms,
so one fit serves both tests. With b the uncorrected coefficients, gamma the SNP's coefficient in the regression of W
on SNP and covariates, R that regression's residual covariance and S the error covariance, the SNP's effect is

    beta = b_snp - gamma' (R - S)^-1 S b_W

Its sandwich variance sums each person's influence through all of b, gamma, R and S.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

MIN_CARRIERS = 5
_MAX_STEPS = 30


class Measured(NamedTuple):
    """A covariate with error. The mean of ``error_terms`` over people estimates its error covariance."""

    values: np.ndarray  # [people, d], centred; zero where not usable
    error_terms: np.ndarray  # [people, d, d]
    usable: np.ndarray  # bool [people]


class Tests(NamedTuple):
    """One entry a SNP; NaN where ``note`` gives a reason."""

    n: np.ndarray
    uncorrected_beta: np.ndarray
    uncorrected_se: np.ndarray
    uncorrected_p: np.ndarray
    calibrated_beta: np.ndarray
    calibrated_se: np.ndarray
    calibrated_p: np.ndarray
    conditional_reliability: np.ndarray  # of W given SNP and covariates, in its least reliable direction
    note: np.ndarray


FEW_CARRIERS = f"fewer than {MIN_CARRIERS} people differ from the commonest genotype"
FEW_PEOPLE = "too few people"
COLLINEAR = "collinear with ancestry or covariates"
SEPARATED = "the outcome is constant or perfectly predicted"
UNRELIABLE = "error exceeds the variance of ancestry"
WEAK = "reliability within 2 standard errors of zero"


def measure(w: np.ndarray, weights: np.ndarray) -> Measured:
    """Combine subsets [people, subsets, d], of which a person needs two.

    The true covariance is estimated from products between different subsets, divided by their total weight. With
    equal weights that is alpha; with unequal ones it avoids alpha's excess, which would overcorrect the test.
    """
    present = ~np.isnan(w).any(axis=2)
    usable = present.sum(axis=1) >= 2
    pi = present * weights * usable[:, None]
    pi = pi / np.where(usable, pi.sum(axis=1), 1)[:, None]
    weighted = pi[:, :, None] * np.nan_to_num(w - np.nanmean(w, axis=0))
    values, own = weighted.sum(axis=1), (pi**2).sum(axis=1)[:, None, None]
    terms = (weighted.transpose(0, 2, 1) @ weighted - own * values[:, :, None] * values[:, None]) / (1 - own)
    return Measured(values, terms * usable.sum() / max(usable.sum() - 1, 1), usable)


def calibrated_tests(
    snps: np.ndarray, y: np.ndarray, binary: bool, covariates: np.ndarray, ancestry: Measured
) -> Tests:
    """Test each row of ``snps`` [SNPs, people], coded 0, 1, 2. NaN in a SNP or in ``y`` leaves a person out."""
    mask = ~np.isnan(snps) & ~np.isnan(y) & ancestry.usable
    n, q = mask.sum(axis=1), 2 + covariates.shape[1]
    spread = _nonzero(ancestry.values.std(axis=0))
    shared = np.column_stack(
        [
            np.ones(len(y)),
            (covariates - covariates.mean(axis=0)) / _nonzero(covariates.std(axis=0)),
            ancestry.values / spread,
        ]
    )
    design = np.concatenate(
        [np.nan_to_num(snps)[:, :, None], np.broadcast_to(shared, (len(snps), *shared.shape))], axis=2
    )
    design *= mask[:, :, None]
    outcome = np.where(mask, y, 0.0)

    note = np.full(len(snps), "", object)
    note[np.linalg.eigvalsh(design.mT @ design)[:, 0] <= 1e-9 * n] = COLLINEAR
    note[n < design.shape[2] + MIN_CARRIERS] = FEW_PEOPLE
    note[n - np.max([((snps == g) & mask).sum(axis=1) for g in range(3)], axis=0) < MIN_CARRIERS] = FEW_CARRIERS
    columns = np.full((7, len(snps)), np.nan)
    ok = note == ""
    if ok.any():
        terms = ancestry.error_terms / np.outer(spread, spread)
        columns[:, ok], note[ok] = _fit_and_correct(design[ok], outcome[ok], mask[ok], binary, q, terms)
    return Tests._make([n, *columns, note])


def _nonzero(spread: np.ndarray) -> np.ndarray:
    return np.where(spread > 1e-12, spread, 1.0)


def _regress(
    design: np.ndarray, y: np.ndarray, mask: np.ndarray, binary: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Coefficients, their variances, each person's influence on them (HC2) and whether the fit exists."""
    k = design.shape[2]
    b = np.zeros((len(design), k))
    for _ in range(_MAX_STEPS if binary else 2):
        linear = _times(design, b)
        mean = special.expit(linear) if binary else linear
        weight = (mean * (1 - mean) if binary else 1.0) * mask
        residual = (y - mean) * mask
        bread = np.linalg.inv((design * weight[:, :, None]).mT @ design + 1e-11 * np.eye(k))
        step = _times(bread, _times(design.mT, residual))
        b += step
        if np.abs(step).max() < 1e-8:
            break
    scale = np.ones(len(b)) if binary else (residual**2).sum(axis=1) / (mask.sum(axis=1) - k)
    reach = design @ bread
    leverage = np.minimum(weight * (reach * design).sum(axis=2), 1 - 1e-9)
    influence = reach * (residual / np.sqrt(1 - leverage))[:, :, None]
    variance = np.einsum("skk->sk", bread) * scale[:, None]
    if binary:  # a covariate's coefficient may run off to infinity and leave the SNP's well defined
        return b, variance, influence, (np.abs(step[:, 0]) < 1e-6) & (variance[:, 0] < 1e6)
    return b, variance, influence, scale > 1e-22 * (y**2).sum(axis=1) / mask.sum(axis=1)


def _fit_and_correct(
    design: np.ndarray, y: np.ndarray, mask: np.ndarray, binary: bool, q: int, error_terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The design's columns are the SNP, the other ``q - 1`` exact terms, then W."""
    n = mask.sum(axis=1)
    df = n - design.shape[2]
    b, variance, influence, exists = _regress(design, y, mask, binary)
    exact, w = design[:, :, :q], design[:, :, q:]
    solver = exact @ np.linalg.inv(exact.mT @ exact)
    slopes = solver.mT @ w
    e = w - exact @ slopes
    residual = e.mT @ e / (n - q)[:, None, None]
    error = np.tensordot(mask / n[:, None], error_terms, axes=1)

    whiten = np.linalg.inv(np.linalg.cholesky(residual))
    shares, directions = np.linalg.eigh(whiten @ error @ whiten.mT)
    reliability, worst = 1 - shares[:, -1], _times(whiten.mT, directions[:, :, -1])
    reliable = reliability > 1e-6

    def through_moments(left: np.ndarray, of_residual: np.ndarray, of_error: np.ndarray) -> np.ndarray:
        """Each person's influence on ``left' R of_residual - left' S of_error``."""
        own = np.tensordot(left[:, :, None] * of_error[:, None], error_terms, axes=([1, 2], [1, 2]))
        terms = (_times(e, left) * _times(e, of_residual) - own) * mask
        return (terms - terms.sum(axis=1, keepdims=True) / n[:, None]) * mask / n[:, None]

    true_precision = np.linalg.inv(np.where(reliable[:, None, None], residual - error, residual))
    u, v = _times(true_precision, slopes[:, 0]), _times(true_precision, _times(error, b[:, q:]))
    beta = b[:, 0] - (slopes[:, 0] * v).sum(axis=1)
    total = (
        influence[:, :, 0]
        - _times(influence[:, :, q:], _times(error, u))
        - solver[:, :, 0] * _times(e, v)
        + through_moments(u, v, v + b[:, q:])
    )
    se = np.linalg.norm(total, axis=1)
    # Satterthwaite's degrees of freedom: a sandwich that rests on a few carriers is itself uncertain.
    sandwich_df = np.minimum((solver[:, :, 0] ** 2).sum(axis=1) ** 2 / (solver[:, :, 0] ** 4).sum(axis=1) - 1, df)

    plain_se = np.sqrt(variance[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        plain_z, z = np.abs(b[:, 0] / plain_se), np.abs(beta / se)
    plain_p = 2 * (special.ndtr(-plain_z) if binary else special.stdtr(df, -plain_z))
    columns = np.array([b[:, 0], plain_se, plain_p, beta, se, 2 * special.stdtr(sandwich_df, -z), reliability])
    columns[3:6, ~reliable] = columns[:, ~exists] = np.nan
    weak = reliability < 2 * np.linalg.norm(through_moments(worst, shares[:, -1:] * worst, worst), axis=1)
    return columns, np.select([~exists, ~reliable, weak], [SEPARATED, UNRELIABLE, WEAK], "")


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
