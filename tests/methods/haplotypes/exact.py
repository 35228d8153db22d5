"""The posterior of a tiny problem, by listing every ordered set of centres and integrating the rest numerically."""

import itertools
from collections import Counter

import numpy as np
from scipy.special import expit, logit, ndtri
from scipy.stats import norm, qmc


def partitions(haplotypes):
    """The prior probability of each assignment of haplotypes to clusters."""
    n, prior = len(haplotypes), Counter()
    for k in range(1, n + 1):
        lists = list(itertools.permutations(range(n), k))
        for centres in lists:
            nearest = (haplotypes[:, None] == haplotypes[list(centres)]).sum(axis=2).argmax(axis=1).tolist()
            labels = tuple(sorted(set(nearest), key=nearest.index).index(c) for c in nearest)
            prior[labels] += (0.5 if k == 1 else 0.5**k / (1 - 0.5 ** (n - 1))) / len(lists)
    return prior


def posterior_means(phases, case, x, seed):
    """P(K) for each K, each haplotype's log relative risk, and each covariate's coefficient.

    With a flat prior on mu the mean of the log-odds is flat too, and their deviations from it are sigma_B times those
    of standard normals. The mean is drawn near its likely value and weighted; everything else comes from its prior.
    """
    n, x = len(phases.haplotypes), x - x.mean(axis=0)
    u = qmc.Sobol(3 + n + x.shape[1], seed=seed).random(2**11)
    z = ndtri(u)
    root = np.linalg.cholesky(np.linalg.inv(x.T @ x)) if x.shape[1] else np.zeros((0, 0))
    gamma = -np.log(u[:, 1:2]) * z[:, 3 + n :] @ root.T
    offset, sign = (gamma @ x.T)[:, phases.person], np.where(case, 1, -1)[phases.person]
    total, by_k, log_rr, coefficients = 0.0, np.zeros(n), 0.0, 0.0
    for labels, prior in partitions(phases.haplotypes).items():
        spread = (-np.log(u[:, :1]) * z[:, 3 : 3 + n])[:, labels]
        level = 0.2 * z[:, 2:3]
        psi = logit(case.mean()) / 2 + level + spread - (spread @ phases.frequency)[:, None]
        terms = phases.probability * expit(sign * (psi[:, phases.first] + psi[:, phases.second] + offset))
        likelihood = (2 * np.add.reduceat(terms, phases.offsets[:-1], axis=1)).prod(axis=1)
        weight = prior * likelihood / norm.pdf(level[:, 0], scale=0.2)
        total += weight.sum()
        by_k[max(labels)] += weight.sum()
        log_rr += weight @ (psi - psi[:, :1])
        coefficients += weight @ gamma
    return np.concatenate([by_k, log_rr, coefficients]) / total


def integrate(phases, case, x, replicates=8):
    """The means, and their standard errors over independent scramblings of the points."""
    estimates = np.array([posterior_means(phases, case, x, seed) for seed in range(replicates)])
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(replicates)
