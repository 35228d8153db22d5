"""The diagnostics of chains, and every call of ArviZ, whose 0.x and 1.x interfaces differ.

R-hat, the effective sample size and the Monte Carlo error follow ArviZ's, and the tests hold them to
its values. They are worked out here because importing ArviZ loads pyplot and most of SciPy.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from jaxmix.io.collector import collector_paused

_LEAST_DRAWS = 4  # in a chain, so that each half has a variance


def ess(draws: np.ndarray) -> np.ndarray:
    """Bulk effective sample size of draws shaped [chain, draw, ...]."""
    return _of_each_parameter(_bulk_size, draws)


def rhat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of draws shaped [chain, draw, ...].

    The halves of a single chain are taken as two chains.
    """
    n_chains, n_draws = draws.shape[:2]
    if n_chains == 1:
        half = n_draws // 2
        draws = np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    return _of_each_parameter(_rank_rhat, draws)


def mcse(draws: np.ndarray) -> np.ndarray:
    """Monte Carlo error of the mean of draws shaped [chain, draw, ...]."""
    return _of_each_parameter(_error_of_mean, draws)


def summarise(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The rows of ``summary.tsv``, from each parameter's draws shaped [chain, draw]."""
    stacked = np.stack([np.asarray(values, float) for values in draws.values()], axis=-1)
    pooled = stacked.reshape(-1, len(draws))
    low, median, high = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(
        {
            "parameter": list(draws),
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=1),
            "q2.5": low,
            "median": median,
            "q97.5": high,
            "ess_bulk": ess(stacked),
            "rhat": rhat(stacked),
            "mcse_mean": mcse(stacked),
        }
    )


@cache
def load_arviz() -> ModuleType:
    """ArviZ, imported on first use since that is slow, and without its notice of coming changes."""
    # The filter stays, since restoring the old ones is not safe while other threads run.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    with collector_paused():
        import arviz
    return arviz


def to_arviz(tree: xr.DataTree) -> Any:
    """The installed ArviZ's own container: ``InferenceData`` before 1.0, the tree itself since."""
    arviz = load_arviz()
    if arviz.__version__.startswith("0."):
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        return arviz.InferenceData(**groups)
    return tree


def _of_each_parameter(diagnostic: Callable[[np.ndarray], float], draws: np.ndarray) -> np.ndarray:
    """``diagnostic`` takes chains [chain, draw]. Chains that are too short or hold a NaN get NaN."""
    draws = np.asarray(draws, float)
    values = np.full(draws.shape[2:], np.nan)
    if draws.shape[1] < _LEAST_DRAWS:
        return values
    for parameter in np.ndindex(values.shape):
        chains = draws[:, :, *parameter]
        if not np.isnan(chains).any():
            with np.errstate(all="ignore"):  # chains that never move have no variance
                values[parameter] = diagnostic(chains)
    return values


def _bulk_size(chains: np.ndarray) -> float:
    return _effective_size(_normal_scores(_halves(chains)))


def _error_of_mean(chains: np.ndarray) -> float:
    return chains.std(ddof=1) / np.sqrt(_effective_size(_halves(chains)))


def _rank_rhat(chains: np.ndarray) -> float:
    """The worse of two, which show chains that differ in their centres and in their spreads."""
    halves = _halves(chains)
    distances = np.abs(halves - np.median(halves))
    of_centres = _plain_rhat(_normal_scores(halves))
    of_spreads = _plain_rhat(_normal_scores(distances))  # NaN if the distances are all the same
    return np.fmax(of_centres, of_spreads)


def _halves(chains: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a drift shows as a disagreement. An odd one loses its middle draw."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Blom's normal quantile for each draw's rank among all. Ties share their mean rank."""
    _, which_value, n_tied = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(n_tied) - (n_tied - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))
    return scores[which_value]


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The variance W within chains, and the posterior's: V = W (n - 1) / n + Var(chains' means)."""
    n_draws = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    between = chains.mean(axis=1).var(ddof=1)
    return within, within * (n_draws - 1) / n_draws + between


def _plain_rhat(chains: np.ndarray) -> float:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _autocorrelations(chains: np.ndarray) -> np.ndarray:
    """rho_t = 1 - (W - mean autocovariance at lag t) / V, which stays high if chains disagree."""
    n_draws = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    # Padded with zeros to a power of two, so that no lag wraps round and the transform is quick.
    length = 1 << (2 * n_draws - 1).bit_length()
    power = np.abs(np.fft.rfft(centred, length)) ** 2
    autocovariances = np.fft.irfft(power.mean(axis=0), length)[:n_draws] / n_draws
    within, overall = _variances(chains)
    rho = 1 - (within - autocovariances) / overall
    rho[0] = 1
    return rho


def _effective_size(chains: np.ndarray) -> float:
    """The draws over the autocorrelation time, 2 sum(rho) - 1, by Geyer's initial monotone sequence."""
    if np.ptp(chains) < np.finfo(float).resolution:
        return chains.size
    rho = _autocorrelations(chains)
    if np.isnan(rho).any():
        return np.nan

    # In a reversible chain the sums rho_2k + rho_2k+1 are positive and fall, so the rest is noise.
    n_pairs = max((len(rho) - 1) // 2, 1)
    pairs = rho[: 2 * n_pairs].reshape(n_pairs, 2).sum(axis=1)
    not_positive = np.flatnonzero(pairs <= 0)
    n_kept = not_positive[0] if len(not_positive) else n_pairs - 1
    falling = np.minimum.accumulate(pairs[:n_kept])

    # The next lag counts once, which steadies the estimate for a chain that alternates.
    next_rho = rho[2 * n_kept]
    if pairs[n_kept] < 0:
        next_rho = max(next_rho, 0)
    time = 2 * falling.sum() + next_rho - 1
    shortest_time = 1 / np.log10(chains.size)
    return chains.size / max(time, shortest_time)
