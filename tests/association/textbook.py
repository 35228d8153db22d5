"""The mixed model with dense matrices and a general optimiser. Nothing here uses jaxmix."""

import numpy as np
from scipy import linalg, optimize, special


def projection(covariance, design):
    """P, and minus twice the restricted log likelihood's terms that do not hold the response."""
    factor = linalg.cho_factor(covariance)
    inverse = linalg.cho_solve(factor, np.eye(len(design)))
    information = design.T @ inverse @ design
    p = inverse - inverse @ design @ np.linalg.solve(information, design.T @ inverse)
    return p, 2 * np.log(np.diag(factor[0])).sum() + np.linalg.slogdet(information).logabsdet


def reml(response, design, matrices, fixed=0.0, start=None):
    """The variances of ``matrices`` that maximise the restricted likelihood, and P there."""

    def covariance(variances):
        return fixed + sum(v * matrix for v, matrix in zip(variances, matrices, strict=True))

    def deviance(variances):
        p, log_determinants = projection(covariance(variances) + 1e-9 * np.eye(len(design)), design)
        r = p @ response
        return log_determinants + response @ r, [np.vdot(p, g) - r @ g @ r for g in matrices]

    start = np.full(len(matrices), 0.3) if start is None else start
    options = {"ftol": 1e-14, "gtol": 1e-7}
    bounds = [(0, None)] * len(matrices)
    variances = optimize.minimize(deviance, start, jac=True, bounds=bounds, options=options).x
    return variances, projection(covariance(variances), design)[0]


def linear_mixed(values, design, matrices):
    """The variances, with the residual's first; P; and the response."""
    variances, p = reml(values, design, [np.eye(len(values)), *matrices])
    return variances, p, values


def pql(cases, design, matrices):
    """As ``linear_mixed``, by repeating REML on the working response until that is steady."""
    log_odds = np.full(len(cases), special.logit(cases.mean()))
    variances = None
    for _ in range(100):
        risks = special.expit(log_odds)
        weights = risks * (1 - risks)
        response = log_odds + (cases - risks) / weights
        variances, p = reml(response, design, matrices, np.diag(1 / weights), variances)
        previous, log_odds = log_odds, response - (p @ response) / weights
        if np.abs(log_odds - previous).max() < 1e-6:
            return variances, p, response
    raise AssertionError("PQL has not converged")


def score_z(copies, p, response):
    """For each column of ``copies``."""
    return (
        copies.T
        @ p
        @ response
        / np.sqrt(np.einsum("il,ij,jl->l", copies, p, copies, optimize=True))
    )


def firth_objective(coefficients, design, cases):
    log_odds = design @ coefficients
    weights = special.expit(log_odds) * special.expit(-log_odds)
    penalty = np.linalg.slogdet((design.T * weights) @ design).logabsdet / 2
    return cases @ log_odds - np.logaddexp(0, log_odds).sum() + penalty


def firth(design, cases, last=None):
    """The maximum of the penalised likelihood and where it is, perhaps with the last term fixed."""

    def whole(free):
        return free if last is None else np.append(free, last)

    start = np.zeros(design.shape[1] - (last is not None))
    best = optimize.minimize(lambda free: -firth_objective(whole(free), design, cases), start)
    return -best.fun, whole(best.x)
