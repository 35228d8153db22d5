"""Every call of ArviZ, whose 0.x and 1.x interfaces differ.

The diagnostics come from its package of statistics, which is far quicker to import than the whole.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.io.collector import collector_paused

_LEAST_DRAWS = 4  # in a chain, so that each half has a variance


def _diagnostic(name: str, draws: np.ndarray, method: str) -> np.ndarray:
    from arviz_stats.base import array_stats  # it loads scipy.stats, so not before it is needed

    if draws.shape[1] < _LEAST_DRAWS:
        return np.full(draws.shape[2:], np.nan)
    chains_last = np.moveaxis(np.asarray(draws, float), (0, 1), (-2, -1))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(getattr(array_stats, name)(chains_last, method=method))


def ess(draws: np.ndarray) -> np.ndarray:
    """Bulk effective sample size of draws shaped [chain, draw, ...]."""
    return _diagnostic("ess", draws, "bulk")


def rhat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of draws shaped [chain, draw, ...].

    The halves of a single chain are taken as two chains.
    """
    n_chains, n_draws = draws.shape[:2]
    if n_chains == 1:
        half = n_draws // 2
        draws = np.concatenate([draws[:, :half], draws[:, half : 2 * half]])
    return _diagnostic("rhat", draws, "rank")


def mcse(draws: np.ndarray) -> np.ndarray:
    """Monte Carlo error of the mean of draws shaped [chain, draw, ...]."""
    return _diagnostic("mcse", draws, "mean")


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
