"""The posterior of a tiny problem: every ordered set of centres is listed, and the rest integrated."""

import itertools
from collections import Counter

import numpy as np
from scipy.special import expit, logit, ndtri
from scipy.stats import norm, qmc

LEVEL_SD = 0.2  # of the mean log-odds, as it is drawn


def partitions(haplotypes):
    """The prior probability of each assignment of haplotypes to clusters."""
    n = len(haplotypes)
    prior = Counter()
    for k in range(1, n + 1):
        prior_of_k = 0.5 if k == 1 else 0.5**k / (1 - 0.5 ** (n - 1))
        lists_of_centres = list(itertools.permutations(range(n), k))
        for centres in lists_of_centres:
            matches = (haplotypes[:, None] == haplotypes[list(centres)]).sum(axis=2)
            nearest = matches.argmax(axis=1).tolist()
            in_order_seen = list(dict.fromkeys(nearest))
            labels = tuple(in_order_seen.index(centre) for centre in nearest)
            prior[labels] += prior_of_k / len(lists_of_centres)
    return prior


def posterior_means(phases, case, x, seed):
    """P(K) for each K, each haplotype's log relative risk, and each covariate's coefficient.

    With a flat prior on mu the mean of the log-odds is flat too, and their deviations from it are
    sigma_B times those of standard normals. The mean is drawn near its likely value and weighted;
    everything else comes from its prior.
    """
    n = len(phases.haplotypes)
    x = x - x.mean(axis=0)
    u = qmc.Sobol(3 + n + x.shape[1], seed=seed).random(2**11)
    z = ndtri(u)
    sigma_b = -np.log(u[:, :1])
    sigma_c = -np.log(u[:, 1:2])
    level = LEVEL_SD * z[:, 2:3]
    by_cluster = sigma_b * z[:, 3 : 3 + n]
    root = np.linalg.cholesky(np.linalg.inv(x.T @ x)) if x.shape[1] else np.zeros((0, 0))
    gamma = sigma_c * z[:, 3 + n :] @ root.T
    offset = (gamma @ x.T)[:, phases.person]
    sign = np.where(case, 1, -1)[phases.person]

    total = 0.0
    by_k = np.zeros(n)
    log_rr = 0.0
    coefficients = 0.0
    for labels, prior in partitions(phases.haplotypes).items():
        spread = by_cluster[:, labels]
        psi = logit(case.mean()) / 2 + level + spread - (spread @ phases.frequency)[:, None]
        by_pair = phases.probability * expit(
            sign * (psi[:, phases.first] + psi[:, phases.second] + offset)
        )
        by_person = np.add.reduceat(by_pair, phases.offsets[:-1], axis=1)
        likelihood = (2 * by_person).prod(axis=1)  # doubled, to keep the product in range
        weight = prior * likelihood / norm.pdf(level[:, 0], scale=LEVEL_SD)
        total += weight.sum()
        by_k[max(labels)] += weight.sum()
        log_rr += weight @ (psi - psi[:, :1])
        coefficients += weight @ gamma
    return np.concatenate([by_k, log_rr, coefficients]) / total


def integrate(phases, case, x, replicates=8):
    """The means, and their standard errors over independent scramblings of the points."""
    estimates = np.array([posterior_means(phases, case, x, seed) for seed in range(replicates)])
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(replicates)
