"""What posterior predictive checks share: the p-value, when a check fires, and how its draws are stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from jaxmix.inference.observers import Recorded
from jaxmix.scores.shared_draw import SharedDraw

LEVEL = 0.05  # of a check's warning, shared among its summary rows
_ENOUGH_DRAWS = 100


def comparison(observed: Array, replicated: Array) -> dict[str, Array]:
    """What to sum over draws. Large discrepancies mean misfit, and a tie counts in the model's favour."""
    return {"observed": observed, "replicated": replicated, "reached": replicated >= observed - 1e-9 * abs(observed)}


def check_columns(recorded: Recorded) -> pd.DataFrame:
    """From the sums of ``comparison``. The data count as one more replicate, so that p is never 0."""
    share, error = (x.ravel() for x in recorded.jackknife(lambda means: means["reached"]))
    n, means = recorded.counts.sum(), {name: recorded.mean(name).ravel() for name in ("observed", "replicated")}
    return pd.DataFrame(means | {"p": (n * share + 1) / (n + 1), "p_mcse": error})


def fired(p: pd.Series, recorded: Recorded) -> np.ndarray:
    """By Bonferroni's rule; or where no replicate of many reached the data, and so p could not be smaller."""
    n = recorded.counts.sum()
    return np.asarray((p <= LEVEL / len(p)) | ((n >= _ENOUGH_DRAWS) & (p < 1.5 / (n + 1))))


def check_groups(name: str, recorded: Recorded, dim: str, labels: Sequence[str]) -> dict[str, xr.Dataset]:
    """From traces [chains, draws, labels]. The observed discrepancy changes from draw to draw, which ArviZ does not
    expect, so the variable that it compares is the replicated less the observed, whose observed value is 0."""
    observed, replicated = recorded.trace["observed"], recorded.trace["replicated"]
    chains, draws, _ = observed.shape
    coords = {"chain": np.arange(chains), "draw": SharedDraw.every * np.arange(draws), dim: list(labels)}
    variables = {name: replicated - observed, f"{name}_observed": observed, f"{name}_replicated": replicated}
    return {
        "posterior_predictive": xr.Dataset({own: (list(coords), x) for own, x in variables.items()}, coords),
        "observed_data": xr.Dataset({name: (dim, np.zeros(len(labels)))}, {dim: list(labels)}),
    }
