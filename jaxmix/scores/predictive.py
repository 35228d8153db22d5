"""What posterior predictive checks share: the p-value, when one fires, and how its draws are kept.

At each draw a check computes a discrepancy for the data, and for a replicate drawn from the model.
Large discrepancies mean misfit.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from jaxmix.inference.observers import Observation, Recorded
from jaxmix.scores.shared_draw import SharedDraw

LEVEL = 0.05  # of a check's warning, shared among its summary rows
_ENOUGH_DRAWS = 100  # for a check to fire because no replicate reached the data
_TIE = 1e-9  # discrepancies with this relative difference are equal


def comparison(observed: Array, replicated: Array) -> dict[str, Array]:
    """What to sum over draws. A tie counts in the model's favour."""
    reached = replicated >= observed - _TIE * abs(observed)
    return {"observed": observed, "replicated": replicated, "reached": reached}


def observation(observed: Array, replicated: Array) -> Observation:
    """For a check's summary rows: the sums of ``comparison``, and the trace of ``check_groups``."""
    trace = {"observed": observed, "replicated": replicated}
    return Observation(comparison(observed, replicated), trace)


def check_columns(recorded: Recorded) -> pd.DataFrame:
    """The columns that checks share, from the sums of ``comparison``."""
    share_reached, error = recorded.jackknife(lambda means: means["reached"])
    n_draws = recorded.counts.sum()
    # The data count as one more replicate, so that p is never 0.
    p = (n_draws * share_reached + 1) / (n_draws + 1)
    return pd.DataFrame(
        {
            "observed": recorded.mean("observed").ravel(),
            "replicated": recorded.mean("replicated").ravel(),
            "p": p.ravel(),
            "p_mcse": error.ravel(),
        }
    )


def fired(p: pd.Series, recorded: Recorded) -> np.ndarray:
    """Which rows fire: by Bonferroni's rule, or because p could not be smaller with many draws."""
    n_draws = recorded.counts.sum()
    significant = p <= LEVEL / len(p)
    never_reached = p < 1.5 / (n_draws + 1)  # p is a whole multiple of 1 / (n_draws + 1)
    return np.asarray(significant | ((n_draws >= _ENOUGH_DRAWS) & never_reached))


def check_groups(
    name: str,
    recorded: Recorded,
    dim: str,
    labels: Sequence[str],
) -> dict[str, xr.Dataset]:
    """A check's groups of posterior.nc, from its traces [chains, draws, labels].

    The observed discrepancy changes from draw to draw, which ArviZ does not expect. So the variable
    that it compares is the replicated less the observed, whose observed value is 0.
    """
    observed = recorded.trace["observed"]
    replicated = recorded.trace["replicated"]
    n_chains, n_draws, _ = observed.shape
    dims = ["chain", "draw", dim]
    coords = {
        "chain": np.arange(n_chains),
        "draw": SharedDraw.every * np.arange(n_draws),
        dim: list(labels),
    }
    variables = {
        name: (dims, replicated - observed),
        f"{name}_observed": (dims, observed),
        f"{name}_replicated": (dims, replicated),
    }
    return {
        "posterior_predictive": xr.Dataset(variables, coords),
        "observed_data": xr.Dataset({name: (dim, np.zeros(len(labels)))}, {dim: list(labels)}),
    }
