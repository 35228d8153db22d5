"""The model by brute force, in float64 NumPy: the slow twin that the kernels are held to."""

import itertools

import numpy as np
from scipy import optimize, special

NO_CALL = -1
ONE_COPY = -2


def fits(alleles, call, phased):
    """Whether the two gametes' alleles at one marker could have given this call."""
    first, second = call
    if first == NO_CALL:
        return True
    if second == ONE_COPY:
        return alleles[0] == first
    if phased:
        return alleles == (first, second)
    return alleles in ((first, second), (second, first))


def emission(calls, n_alleles, freqs, phased):
    """P(one person's calls [markers, 2] at a locus | the two ancestries), over every pair of haplotypes."""
    haplotypes = list(itertools.product(*map(range, n_alleles)))
    probability = np.zeros((freqs.shape[1],) * 2)
    for (i, first), (j, second) in itertools.product(enumerate(haplotypes), repeat=2):
        by_marker = zip(first, second, calls, strict=True)
        if all(fits((a, b), call, phased) for a, b, call in by_marker):
            probability += np.outer(freqs[i], freqs[j])
    return probability


def emissions(calls, n_alleles, n_markers, freqs, phased):
    """``emission`` at each locus: [loci, populations, populations]."""
    first_marker = 0
    first_row = 0
    by_locus = []
    for count in n_markers:
        markers = slice(first_marker, first_marker + count)
        first_marker += count
        if count:
            n_states = int(np.prod(n_alleles[markers]))
            table = freqs[first_row : first_row + n_states]
            first_row += n_states
        else:  # a position without a marker has one haplotype, and no rows
            table = np.ones((1, freqs.shape[1]))
        by_locus.append(emission(calls[markers], n_alleles[markers], table, phased))
    return np.array(by_locus)


def path_priors(paths, theta, tau, morgans):
    """The probability of each path of one gamete. ``theta`` is [loci, populations]: the X has its own."""
    stay = np.exp(-tau * morgans)
    by_arrival = (1 - stay) * theta[np.arange(len(morgans)), paths]
    by_staying = stay * (paths == np.roll(paths, 1, axis=1))
    return np.prod(by_arrival + by_staying, axis=1)


def joint(likelihoods, theta, tau, morgans):
    """Every path [paths, loci], and P(calls, first gamete's path, second gamete's path)."""
    n_loci, n_populations, _ = likelihoods.shape
    paths = np.array(list(itertools.product(range(n_populations), repeat=n_loci)))
    first, second = (path_priors(paths, theta[gamete], tau[gamete], morgans) for gamete in range(2))
    probability = np.outer(first, second)
    for locus in range(n_loci):
        ancestry = paths[:, locus]
        probability = probability * likelihoods[locus][np.ix_(ancestry, ancestry)]
    return paths, probability


def on_x(theta, log_odds):
    """Two thirds of an X come from the female founders, who are half of all founders."""
    shift = optimize.brentq(
        lambda c: theta @ special.expit(c + log_odds) - 0.5, -20, 20, xtol=1e-15
    )
    female = special.expit(shift + log_odds)
    return 2 * theta * (female * 2 / 3 + (1 - female) / 3)
