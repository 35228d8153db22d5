"""The tables and arrays that describe the subsets and their estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.methods.reliability.estimators import armor_weights, combine, estimate_errors
from jaxmix.methods.reliability.panel import SubsetEstimates


def combined_table(panel: SubsetEstimates) -> pd.DataFrame:
    """The estimates that the errors belong to."""
    complete = panel.values[panel.complete]
    error_variance = np.diag(estimate_errors(complete, panel.pi)["repeated_weighted"].error)
    # By eq. 11, the variance is in inverse proportion to the weight of the subsets that a person has.
    weight = panel.present @ panel.pi
    error_sd = np.sqrt(error_variance / np.where(weight > 0, weight, np.nan)[:, None])
    by_suffix = {
        "": combine(panel.values, panel.pi[:, None]),
        "_error_sd": error_sd,
        "_equal": combine(panel.values, np.ones((len(panel.pi), 1))),
        "_armor": combine(panel.values, armor_weights(complete)),
    }
    if panel.overall is not None:
        by_suffix["_all_markers"] = panel.overall
    return pd.DataFrame(
        {
            "id": panel.ids,
            **_by_population(panel, by_suffix),
            "n_subsets": panel.present.sum(axis=1),
        }
    )


def subsets_table(panel: SubsetEstimates) -> pd.DataFrame:
    """Each subset's weight, its estimates' mean and sd, and their correlation with the rest."""
    w = panel.values[panel.complete]
    centred = w - w.mean(axis=0)
    rest = (panel.pi @ centred)[:, None] - panel.pi[:, None] * centred  # the others, combined
    sd_product = centred.std(axis=0) * rest.std(axis=0)
    by_suffix = {
        "_mean": w.mean(axis=0),
        "_sd": w.std(axis=0, ddof=1),
        "_rest_correlation": (centred * rest).mean(axis=0)
        / np.where(sd_product > 1e-14, sd_product, np.nan),
        "_armor_weight": armor_weights(w),
    }
    columns = {"subset": panel.subsets, "weight": panel.pi, "people": panel.present.sum(axis=0)}
    return pd.DataFrame(columns | _by_population(panel, by_suffix))


def _by_population(
    panel: SubsetEstimates, by_suffix: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """A column for each population, named with the suffix, from each array [rows, populations]."""
    return {
        name + suffix: values[:, k]
        for suffix, values in by_suffix.items()
        for k, name in enumerate(panel.populations)
    }


def estimates_table(panel: SubsetEstimates) -> pd.DataFrame:
    """The subset estimates, in the layout that ``--estimates`` reads."""
    person, subset = np.nonzero(panel.present)
    proportions = _by_population(panel, {"": panel.values[person, subset]})
    return pd.DataFrame(
        {
            "id": panel.ids[person],
            "subset": panel.subsets[subset],
            **proportions,
            "weight": panel.pi[subset],
        }
    )


def estimates_array(panel: SubsetEstimates) -> xr.DataTree:
    coords = {
        "id": panel.ids.tolist(),
        "subset": panel.subsets.tolist(),
        "population": list(panel.populations),
    }
    variables = {
        "ancestry": (("id", "subset", "population"), panel.values),
        "weight": ("subset", panel.pi),
    }
    return xr.DataTree(xr.Dataset(variables, coords))


def canonical_reliabilities(panel: SubsetEstimates, floor: float | None) -> list[float]:
    """The eigenvalues of Omega, largest first: from the best measured contrast to the worst."""
    estimates = estimate_errors(panel.values[panel.complete], panel.pi, floor)
    omega = estimates["multivariate"].reliability
    return sorted(np.linalg.eigvals(omega).real.tolist(), reverse=True)
