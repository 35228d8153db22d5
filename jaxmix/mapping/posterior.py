"""The population-level draws under their names: the rows of ``summary.tsv`` and the variables of ``posterior.nc``."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Study
from jaxmix.inference.diagnostics import summarise

_COLUMNS = ["parameter", "mean", "sd", "q2.5", "median", "q97.5", "ess_bulk", "rhat", "mcse_mean"]


def posterior_dataset(study: Study, draws: Mapping[str, np.ndarray], terms: list[str], fixed_alpha: bool) -> xr.Dataset:
    """``draws`` are fields of ``Values``, [chains, draws, ...]."""
    populations, outcomes = list(study.populations), study.traits.outcomes
    variables: dict[str, tuple[list[str], np.ndarray]] = {}
    if not fixed_alpha:
        variables["alpha"] = ["population"], draws["alpha"]
        variables["mean_admixture"] = ["population"], draws["alpha"] / draws["alpha"].sum(-1, keepdims=True)
    if len(populations) > 1:
        variables["tau"] = [], draws["tau"]
    if "x_log_odds" in draws:
        variables["x_log_odds"] = ["later_population"], draws["x_log_odds"][..., 1:]
    if "eta" in draws:
        variables |= {"eta": (["population"], draws["eta"]), "fst": (["population"], 1 / (1 + draws["eta"]))}
    if outcomes:
        linear = [not outcome.binary for outcome in outcomes]
        beta, sd = draws["beta"], draws["precision"][..., linear] ** -0.5
        variables["beta"] = (["outcome", "term"], beta) if len(outcomes) > 1 else (["term"], beta[:, :, 0])
        if any(linear):
            variables["residual_sd"] = (["quantitative_outcome"], sd) if len(outcomes) > 1 else ([], sd[..., 0])
    labels = {
        "chain": range(len(draws["tau"])),
        "draw": range(draws["tau"].shape[1]),
        "population": populations,
        "later_population": populations[1:],
        "outcome": [outcome.name for outcome in outcomes],
        "quantitative_outcome": [outcome.name for outcome in outcomes if not outcome.binary],
        "term": terms,
    }
    dataset = xr.Dataset({name: (["chain", "draw", *dims], x) for name, (dims, x) in variables.items()})
    return dataset.assign_coords({dim: list(labels[str(dim)]) for dim in dataset.dims})


def summary_table(posterior: xr.Dataset) -> pd.DataFrame:
    rows = {}
    for name, variable in posterior.items():
        dims, draws = variable.dims[2:], variable.to_numpy()
        for index in np.ndindex(variable.shape[2:]):
            label = ",".join(str(posterior[dim].to_numpy()[i]) for dim, i in zip(dims, index, strict=True))
            rows[f"{name}[{label}]" if dims else str(name)] = draws[:, :, *index]
    return summarise(rows) if rows else pd.DataFrame(columns=_COLUMNS, dtype=float).astype({"parameter": str})
