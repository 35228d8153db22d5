"""The population's parameters under their names: posterior.nc's variables and summary.tsv's rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Study
from jaxmix.inference.diagnostics import summarise
from jaxmix.report.draws import draws_by_name

_SUMMARY_COLUMNS = [
    "parameter",
    "mean",
    "sd",
    "q2.5",
    "median",
    "q97.5",
    "ess_bulk",
    "rhat",
    "mcse_mean",
]

_Variables = dict[str, tuple[list[str], np.ndarray]]  # the axes after chain and draw, and the draws


def posterior_dataset(
    study: Study, draws: Mapping[str, np.ndarray], *, terms: list[str], fixed_alpha: bool
) -> xr.Dataset:
    """``draws`` are fields of ``Values``, [chains, draws, ...]; ``terms`` name the coefficients."""
    populations = list(study.populations)
    outcomes = study.traits.outcomes
    variables: _Variables = {}
    if not fixed_alpha:
        alpha = draws["alpha"]
        variables["alpha"] = ["population"], alpha
        variables["mean_admixture"] = ["population"], alpha / alpha.sum(-1, keepdims=True)
    if len(populations) > 1:
        variables["tau"] = [], draws["tau"]
    if "x_log_odds" in draws:
        # The first population is the baseline, at 0.
        variables["x_log_odds"] = ["later_population"], draws["x_log_odds"][..., 1:]
    if "eta" in draws:
        variables["eta"] = ["population"], draws["eta"]
        variables["fst"] = ["population"], 1 / (1 + draws["eta"])
    if outcomes:
        variables |= _regression_variables(
            draws, quantitative=[not outcome.binary for outcome in outcomes]
        )

    n_chains, n_draws = draws["tau"].shape
    labels = {
        "chain": range(n_chains),
        "draw": range(n_draws),
        "population": populations,
        "later_population": populations[1:],
        "outcome": [outcome.name for outcome in outcomes],
        "quantitative_outcome": [outcome.name for outcome in outcomes if not outcome.binary],
        "term": terms,
    }
    dataset = xr.Dataset(
        {name: (["chain", "draw", *dims], values) for name, (dims, values) in variables.items()}
    )
    return dataset.assign_coords({dim: list(labels[str(dim)]) for dim in dataset.dims})


def _regression_variables(draws: Mapping[str, np.ndarray], quantitative: list[bool]) -> _Variables:
    beta = draws["beta"]
    residual_sd = draws["precision"][..., quantitative] ** -0.5
    variables: _Variables = {}
    if len(quantitative) > 1:
        variables["beta"] = ["outcome", "term"], beta
        if any(quantitative):
            variables["residual_sd"] = ["quantitative_outcome"], residual_sd
    else:
        # A single outcome goes unnamed: beta[age], not beta[height,age].
        variables["beta"] = ["term"], beta[:, :, 0]
        if any(quantitative):
            variables["residual_sd"] = [], residual_sd[..., 0]
    return variables


def summary_table(posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each scalar parameter. A model with none, such as one population's, has no row."""
    by_name = draws_by_name(posterior)
    if not by_name:
        return pd.DataFrame(columns=_SUMMARY_COLUMNS, dtype=float).astype({"parameter": str})
    return summarise(by_name)
