"""The posterior of the allele frequencies as a Dirichlet prior for the next study (Hoggart et al. 2004).

A Dirichlet with means p over S states and parameters that sum to n has, without its last state, a covariance whose
determinant is prod(p) / (n + 1)^(S - 1). That and the means are matched to the posterior's.
"""

import numpy as np
from scipy import special

_LEAST_TOTAL, _MOST_TOTAL, _LEAST_MEAN = 0.01, 1e8, 1e-9
_DRAWS_A_STATE = 4  # with fewer, correlations cannot be estimated and are taken to be a Dirichlet's


def matching_dirichlet(mean: np.ndarray, sd: np.ndarray, draws: np.ndarray, n_states: np.ndarray) -> np.ndarray:
    """``mean`` and ``sd`` [states, populations] come from all draws; a few ``draws`` give the correlations."""
    parameters, first = np.empty(mean.shape), np.cumsum(n_states) - n_states
    for size in np.unique(n_states):
        rows = first[n_states == size, None] + np.arange(size)
        p = np.maximum(mean[rows], _LEAST_MEAN)  # [loci, states, populations]
        p /= p.sum(1, keepdims=True)
        order = np.argsort(p, axis=1)[:, :-1]  # leaving out the commonest state keeps the rest far from collinear
        kept, spread = (np.take_along_axis(x, order, 1) for x in (p, np.maximum(sd[rows], 1e-30)))
        log_ratio = np.log(kept * (1 - kept) / spread**2).sum(1)
        if 2 < size <= len(draws) / _DRAWS_A_STATE:
            of_dirichlet = np.log(p.max(1)) - np.log1p(-kept).sum(1)
            found = _log_determinant(np.take_along_axis(draws[:, rows], order[None], 2).transpose(1, 3, 2, 0))
            log_ratio += np.where(np.isfinite(found), of_dirichlet - found, 0)
        total = np.clip(np.expm1(log_ratio / max(size - 1, 1)), _LEAST_TOTAL, _MOST_TOTAL)
        parameters[rows] = p * total[:, None]
    return parameters


def _log_determinant(draws: np.ndarray) -> np.ndarray:
    """Of the correlations of [..., variables, draws], less the bias that it has in a Gaussian sample of this size."""
    size, n = draws.shape[-2:]
    centred = draws.astype(float) - draws.mean(-1, keepdims=True, dtype=float)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
    bias = (special.digamma((n - 1 - np.arange(size)) / 2) - special.digamma((n - 1) / 2)).sum()
    return np.linalg.slogdet(unit @ unit.swapaxes(-1, -2))[1] - bias
