"""The model by brute force, in float64 NumPy: the slow twin that the kernels are held to."""

import itertools

import numpy as np
from scipy import optimize, special


def emission(calls, n_alleles, freqs, phased):
    """P(one person's calls [markers, 2] at a locus | the two ancestries), by trying every pair of haplotypes."""
    haplotypes = list(itertools.product(*map(range, n_alleles)))
    result = np.zeros((freqs.shape[1],) * 2)
    for (i, one), (j, two) in itertools.product(enumerate(haplotypes), repeat=2):
        fits = all(
            x == -1 or (a == x if y == -2 else (a, b) == (x, y) or (not phased and (b, a) == (x, y)))
            for a, b, (x, y) in zip(one, two, calls, strict=True)
        )
        result += fits * np.outer(freqs[i], freqs[j])
    return result


def emissions(calls, n_alleles, n_markers, freqs, phased):
    marker, row, result = 0, 0, []
    for n in n_markers:
        own = slice(marker, marker + n)
        states = int(np.prod(n_alleles[own]))
        table = freqs[row : row + states] if n else np.ones((1, freqs.shape[1]))
        result.append(emission(calls[own], n_alleles[own], table, phased))
        marker, row = marker + n, row + (states if n else 0)
    return np.array(result)


def path_priors(paths, theta, tau, morgans):
    """``theta`` is [loci, populations]: the X has its own."""
    stay = np.exp(-tau * morgans)
    return np.prod((1 - stay) * theta[np.arange(len(morgans)), paths] + stay * (paths == np.roll(paths, 1, 1)), axis=1)


def joint(likelihoods, theta, tau, morgans):
    """Every path [paths, loci], and P(calls, first gamete's path, second gamete's path)."""
    n_loci, k, _ = likelihoods.shape
    paths = np.array(list(itertools.product(range(k), repeat=n_loci)))
    weights = np.outer(*(path_priors(paths, theta[g], tau[g], morgans) for g in range(2)))
    for j in range(n_loci):
        weights = weights * likelihoods[j][np.ix_(paths[:, j], paths[:, j])]
    return paths, weights


def on_x(theta, log_odds):
    """Two thirds of an X come from the female founders, who are half of all founders."""
    shift = optimize.brentq(lambda c: theta @ special.expit(c + log_odds) - 0.5, -20, 20, xtol=1e-15)
    female = special.expit(shift + log_odds)
    return 2 * theta * (female * 2 / 3 + (1 - female) / 3)
