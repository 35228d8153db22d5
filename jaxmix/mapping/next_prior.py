"""The posterior of the allele frequencies as a Dirichlet prior for the next study (Hoggart et al. 2004).

A Dirichlet with means p over S states and parameters that sum to n has, without its last state, a
covariance whose determinant is prod(p) / (n + 1)^(S - 1). That and the means are matched to the
posterior's.
"""

import numpy as np
import pandas as pd
from scipy import special

from jaxmix.data import FreqPrior, Study

# Bounds on n, and on a mean, that keep the prior proper whatever the draws.
_LEAST_TOTAL = 0.01
_MOST_TOTAL = 1e8
_LEAST_MEAN = 1e-9
_DRAWS_A_STATE = 4  # with fewer, correlations cannot be estimated and are taken to be a Dirichlet's


def next_prior(study: Study, allele_freqs: pd.DataFrame, log_freq_draws: np.ndarray) -> FreqPrior:
    """From a fit's table of posterior means and sds, and its thinned draws."""
    populations = list(study.populations)
    mean = allele_freqs[populations].to_numpy()
    sd = allele_freqs[[f"{name}_sd" for name in populations]].to_numpy()
    parameters = matching_dirichlet(mean, sd, np.exp(log_freq_draws), study.loci.n_states)
    # Rounded as posterior_freqs.txt is, so that the file and the object give the same next fit.
    rounded = np.char.mod("%.6g", parameters).astype(float)
    return FreqPrior("prior", tuple(populations), rounded)


def matching_dirichlet(
    mean: np.ndarray, sd: np.ndarray, draws: np.ndarray, n_states: np.ndarray
) -> np.ndarray:
    """The Dirichlet parameters [states, populations] of each locus.

    ``mean`` and ``sd`` [states, populations] come from all draws. A few ``draws`` give the
    correlations.
    """
    parameters = np.empty(mean.shape)
    first_state = np.cumsum(n_states) - n_states
    for size in np.unique(n_states):
        rows = first_state[n_states == size, None] + np.arange(size)  # of the loci with S = size
        p = np.maximum(mean[rows], _LEAST_MEAN)  # [loci, states, populations]
        p /= p.sum(1, keepdims=True)

        # Leaving out the commonest state keeps the rest far from collinear.
        rarer = np.argsort(p, axis=1)[:, :-1]
        rarer_p = np.take_along_axis(p, rarer, 1)
        rarer_sd = np.take_along_axis(np.maximum(sd[rows], 1e-30), rarer, 1)

        # A covariance's determinant is prod(variances) det(correlations). Equating the two,
        #   (S - 1) log(n + 1) = sum log(p (1 - p) / sd^2) + log det R_Dirichlet - log det R_posterior.
        log_ratio = np.log(rarer_p * (1 - rarer_p) / rarer_sd**2).sum(1)
        if 2 < size <= len(draws) / _DRAWS_A_STATE:
            dirichlet_log_det = np.log(p.max(1)) - np.log1p(-rarer_p).sum(1)
            rarer_draws = np.take_along_axis(draws[:, rows], rarer[None], 2)
            posterior_log_det = _log_determinant(rarer_draws.transpose(1, 3, 2, 0))
            log_ratio += np.where(
                np.isfinite(posterior_log_det), dirichlet_log_det - posterior_log_det, 0
            )

        total = np.expm1(log_ratio / max(size - 1, 1))
        parameters[rows] = p * np.clip(total, _LEAST_TOTAL, _MOST_TOTAL)[:, None]
    return parameters


def _log_determinant(draws: np.ndarray) -> np.ndarray:
    """Of the correlations of [..., variables, draws], less its bias in a Gaussian sample of this size."""
    n_variables, n_draws = draws.shape[-2:]
    centred = draws.astype(float) - draws.mean(-1, keepdims=True, dtype=float)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
    correlations = unit @ unit.swapaxes(-1, -2)
    # By Bartlett's decomposition, the expected log determinant of a Wishart matrix is a sum of
    # digammas.
    freedom = n_draws - 1
    bias = (
        special.digamma((freedom - np.arange(n_variables)) / 2) - special.digamma(freedom / 2)
    ).sum()
    return np.linalg.slogdet(correlations).logabsdet - bias
