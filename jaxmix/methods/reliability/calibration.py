"""Association tests adjusted for estimated ancestry: as if it were exact, and by calibration.

Regression calibration puts E[X | W, SNP, covariates] in the place of W. That is linear in the
uncorrected model's own terms, so one fit serves both tests. With b the uncorrected coefficients,
gamma the SNP's coefficient in the regression of W on SNP and covariates, R that regression's
residual covariance and S the error covariance, the SNP's effect is

    beta = b_snp - gamma' (R - S)^-1 S b_W

Its sandwich variance sums each person's influence through all of b, gamma, R and S.

SNPs are tested in batches, so most arrays here have a first axis of SNPs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

MIN_CARRIERS = 5
_MAX_STEPS = 30  # of Newton's method, for a logistic regression
_LEAST_RELIABILITY = 1e-6

FEW_CARRIERS = f"fewer than {MIN_CARRIERS} people differ from the commonest genotype"
FEW_PEOPLE = "too few people"
COLLINEAR = "collinear with ancestry or covariates"
SEPARATED = "the outcome is constant or perfectly predicted"
UNRELIABLE = "error exceeds the variance of ancestry"
WEAK = "reliability within 2 standard errors of zero"


class Measured(NamedTuple):
    """A covariate with error. The mean of ``error_terms`` over people estimates S."""

    values: np.ndarray  # [people, d], centred; zero where not usable
    error_terms: np.ndarray  # [people, d, d]
    usable: np.ndarray  # bool [people]


class SnpTests(NamedTuple):
    """One entry a SNP; NaN where ``note`` gives a reason."""

    n: np.ndarray
    uncorrected_beta: np.ndarray
    uncorrected_se: np.ndarray
    uncorrected_p: np.ndarray
    calibrated_beta: np.ndarray
    calibrated_se: np.ndarray
    calibrated_p: np.ndarray
    conditional_reliability: np.ndarray  # of W given SNP and covariates, in its worst direction
    note: np.ndarray


class _Regression(NamedTuple):
    """The uncorrected model. Its terms are the SNP, the other exact terms, and then W."""

    b: np.ndarray  # [SNPs, terms]
    variance: np.ndarray  # [SNPs, terms]
    influence: np.ndarray  # [SNPs, people, terms]: of each person on b (HC2)
    exists: np.ndarray  # bool [SNPs]


class _Moments(NamedTuple):
    """The regression of W on the exact terms, and the error of W, among each SNP's people."""

    gamma: np.ndarray  # [SNPs, d]
    gamma_weights: np.ndarray  # [SNPs, people]: gamma = sum_i weight_i W_i
    residuals: np.ndarray  # [SNPs, people, d]
    residual_covariance: np.ndarray  # R, [SNPs, d, d]
    error_covariance: np.ndarray  # S, [SNPs, d, d]
    error_terms: np.ndarray  # [people, d, d]
    mask: np.ndarray  # bool [SNPs, people]

    def influence(
        self, left: np.ndarray, *, after_r: np.ndarray, after_s: np.ndarray
    ) -> np.ndarray:
        """[SNPs, people]: each person's influence on left' R after_r - left' S after_s."""
        n = self.mask.sum(axis=1)[:, None]
        on_r = _times(self.residuals, left) * _times(self.residuals, after_r)
        on_s = np.tensordot(
            left[:, :, None] * after_s[:, None], self.error_terms, axes=([1, 2], [1, 2])
        )
        terms = (on_r - on_s) * self.mask
        return (terms - terms.sum(axis=1, keepdims=True) / n) * self.mask / n


def measure(w: np.ndarray, weights: np.ndarray) -> Measured:
    """Combine subsets [people, subsets, d], of which a person needs two.

    The true covariance is estimated from products between different subsets, divided by their total
    weight. With equal weights that is alpha; with unequal ones it avoids alpha's excess, which
    would overcorrect the test.
    """
    present = ~np.isnan(w).any(axis=2)
    usable = present.sum(axis=1) >= 2
    pi = present * weights * usable[:, None]  # [people, subsets]
    pi = pi / np.where(usable, pi.sum(axis=1), 1)[:, None]
    weighted = pi[:, :, None] * np.nan_to_num(w - np.nanmean(w, axis=0))
    combined = weighted.sum(axis=1)

    # With c = sum_j pi_j^2, a person's term is WW' less the products between different subsets:
    # WW' - (WW' - sum_j pi_j^2 W_j W_j') / (1 - c) = (sum_j pi_j^2 W_j W_j' - c WW') / (1 - c).
    c = (pi**2).sum(axis=1)[:, None, None]
    terms = (weighted.mT @ weighted - c * combined[:, :, None] * combined[:, None]) / (1 - c)
    n_usable = usable.sum()
    return Measured(combined, terms * n_usable / max(n_usable - 1, 1), usable)


def calibrated_tests(
    snps: np.ndarray, y: np.ndarray, binary: bool, covariates: np.ndarray, ancestry: Measured
) -> SnpTests:
    """Test each row of ``snps`` [SNPs, people], coded 0, 1, 2.

    NaN in a SNP or in ``y`` leaves a person out.
    """
    mask = ~np.isnan(snps) & ~np.isnan(y) & ancestry.usable
    ancestry_sd = _sd_or_one(ancestry.values)
    standard_covariates = (covariates - covariates.mean(axis=0)) / _sd_or_one(covariates)
    other_terms = np.column_stack(
        [np.ones(len(y)), standard_covariates, ancestry.values / ancestry_sd]
    )
    for_each_snp = np.broadcast_to(other_terms, (len(snps), *other_terms.shape))
    design = np.concatenate([np.nan_to_num(snps)[:, :, None], for_each_snp], axis=2)
    design *= mask[:, :, None]
    outcome = np.where(mask, y, 0.0)

    figures = {name: np.full(len(snps), np.nan) for name in SnpTests._fields}
    figures["n"] = mask.sum(axis=1)
    figures["note"] = _reasons_not_to_test(snps, design, mask)
    testable = figures["note"] == ""
    if testable.any():
        error_terms = ancestry.error_terms / np.outer(ancestry_sd, ancestry_sd)
        tests = _fit_and_correct(
            design[testable], outcome[testable], mask[testable], binary, error_terms
        )
        for name, values in tests._asdict().items():
            figures[name][testable] = values
    return SnpTests(**figures)


def _sd_or_one(values: np.ndarray) -> np.ndarray:
    sd = values.std(axis=0)
    return np.where(sd > 1e-12, sd, 1.0)


def _reasons_not_to_test(snps: np.ndarray, design: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """A note for each SNP, or "". Each reason explains those before it, and so replaces them."""
    n = mask.sum(axis=1)
    n_commonest = np.max([((snps == code) & mask).sum(axis=1) for code in range(3)], axis=0)
    note = np.full(len(snps), "", object)
    note[np.linalg.eigvalsh(design.mT @ design)[:, 0] <= 1e-9 * n] = COLLINEAR
    note[n < design.shape[2] + MIN_CARRIERS] = FEW_PEOPLE
    note[n - n_commonest < MIN_CARRIERS] = FEW_CARRIERS
    return note


def _fit_and_correct(
    design: np.ndarray, y: np.ndarray, mask: np.ndarray, binary: bool, error_terms: np.ndarray
) -> SnpTests:
    n = mask.sum(axis=1)
    df = n - design.shape[2]
    plain = _regress(design, y, mask, binary)
    plain_beta = plain.b[:, 0]
    plain_se = np.sqrt(plain.variance[:, 0])

    moments = _moments_of_w(design, mask, error_terms)
    reliability, reliability_se = _least_reliability(moments)
    is_reliable = reliability > _LEAST_RELIABILITY
    beta, se = _correct(plain, moments, is_reliable)

    with np.errstate(divide="ignore", invalid="ignore"):
        plain_z = np.abs(plain_beta / plain_se)
        z = np.abs(beta / se)
    plain_p = 2 * (special.ndtr(-plain_z) if binary else special.stdtr(df, -plain_z))
    # Satterthwaite's degrees of freedom: a sandwich that rests on a few carriers is itself uncertain.
    weights = moments.gamma_weights
    sandwich_df = np.minimum((weights**2).sum(axis=1) ** 2 / (weights**4).sum(axis=1) - 1, df)
    p = 2 * special.stdtr(sandwich_df, -z)

    is_calibrated = plain.exists & is_reliable
    is_weak = reliability < 2 * reliability_se
    return SnpTests(
        n=n,
        uncorrected_beta=np.where(plain.exists, plain_beta, np.nan),
        uncorrected_se=np.where(plain.exists, plain_se, np.nan),
        uncorrected_p=np.where(plain.exists, plain_p, np.nan),
        calibrated_beta=np.where(is_calibrated, beta, np.nan),
        calibrated_se=np.where(is_calibrated, se, np.nan),
        calibrated_p=np.where(is_calibrated, p, np.nan),
        conditional_reliability=np.where(plain.exists, reliability, np.nan),
        note=np.select([~plain.exists, ~is_reliable, is_weak], [SEPARATED, UNRELIABLE, WEAK], ""),
    )


def _regress(design: np.ndarray, y: np.ndarray, mask: np.ndarray, binary: bool) -> _Regression:
    """Logistic or linear regression by Newton's method, which solves the latter in one step."""
    n_snps, _, n_terms = design.shape
    n = mask.sum(axis=1)
    b = np.zeros((n_snps, n_terms))
    for _ in range(_MAX_STEPS if binary else 2):  # a second pass gives the linear model's residuals
        # b <- b + (x'Vx)^-1 x'(y - mean), where V holds each person's variance function
        linear = _times(design, b)
        mean = special.expit(linear) if binary else linear
        weight = (mean * (1 - mean) if binary else 1.0) * mask
        residual = (y - mean) * mask
        bread = np.linalg.inv((design * weight[:, :, None]).mT @ design + 1e-11 * np.eye(n_terms))
        step = _times(bread, _times(design.mT, residual))
        b += step
        if np.abs(step).max() < 1e-8:
            break

    dispersion = np.ones(n_snps) if binary else (residual**2).sum(axis=1) / (n - n_terms)
    variance = np.einsum("skk->sk", bread) * dispersion[:, None]
    # influence_i = (x'Vx)^-1 x_i residual_i / sqrt(1 - leverage_i)
    per_residual = design @ bread
    leverage = np.minimum(weight * (per_residual * design).sum(axis=2), 1 - 1e-9)
    influence = per_residual * (residual / np.sqrt(1 - leverage))[:, :, None]
    if binary:  # a covariate's coefficient may run off to infinity and leave the SNP's well defined
        exists = (np.abs(step[:, 0]) < 1e-6) & (variance[:, 0] < 1e6)
    else:
        exists = dispersion > 1e-22 * (y**2).sum(axis=1) / n
    return _Regression(b, variance, influence, exists)


def _moments_of_w(design: np.ndarray, mask: np.ndarray, error_terms: np.ndarray) -> _Moments:
    n = mask.sum(axis=1)
    n_exact = design.shape[2] - error_terms.shape[1]
    exact = design[:, :, :n_exact]
    w = design[:, :, n_exact:]
    weights = exact @ np.linalg.inv(exact.mT @ exact)
    slopes = weights.mT @ w
    residuals = w - exact @ slopes
    return _Moments(
        gamma=slopes[:, 0],
        gamma_weights=weights[:, :, 0],
        residuals=residuals,
        residual_covariance=residuals.mT @ residuals / (n - n_exact)[:, None, None],
        error_covariance=np.tensordot(mask / n[:, None], error_terms, axes=1),
        error_terms=error_terms,
        mask=mask,
    )


def _least_reliability(moments: _Moments) -> tuple[np.ndarray, np.ndarray]:
    """The least of 1 - a'Sa / a'Ra over directions a, and its standard error."""
    whiten = np.linalg.inv(np.linalg.cholesky(moments.residual_covariance))
    error_shares, directions = np.linalg.eigh(whiten @ moments.error_covariance @ whiten.mT)
    share = error_shares[:, -1]
    worst = _times(whiten.mT, directions[:, :, -1])  # scaled so that a'Ra = 1
    # d(1 - share) = a' dR (share a) - a' dS a
    influence = moments.influence(worst, after_r=share[:, None] * worst, after_s=worst)
    return 1 - share, np.linalg.norm(influence, axis=1)


def _correct(
    plain: _Regression, moments: _Moments, is_reliable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """beta, and its sandwich standard error. They mean nothing where W is not reliable."""
    r = moments.residual_covariance
    s = moments.error_covariance
    n_exact = plain.b.shape[1] - s.shape[1]
    b_w = plain.b[:, n_exact:]

    # With u = (R - S)^-1 gamma and v = (R - S)^-1 S b_W, beta = b_snp - gamma'v.
    true_precision = np.linalg.inv(np.where(is_reliable[:, None, None], r - s, r))
    u = _times(true_precision, moments.gamma)
    v = _times(true_precision, _times(s, b_w))
    beta = plain.b[:, 0] - (moments.gamma * v).sum(axis=1)

    # d beta = d b_snp - (Su)' d b_W - v' d gamma + u' dR v - u' dS (v + b_W)
    influence = (
        plain.influence[:, :, 0]
        - _times(plain.influence[:, :, n_exact:], _times(s, u))
        - moments.gamma_weights * _times(moments.residuals, v)
        + moments.influence(u, after_r=v, after_s=v + b_w)
    )
    return beta, np.linalg.norm(influence, axis=1)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each SNP's matrix times its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]
