"""posterior_comparison.tsv: each method's error beside the posterior variance of a fit.

Var(W | X) and Var(X | data) are different things. Between them stands the calibrated variance,
Var(X | W).
"""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.people import Names, Roster, match_people
from jaxmix.mapping.result import Fit, as_fit
from jaxmix.methods.reliability.align import match_columns
from jaxmix.methods.reliability.estimators import estimate_errors
from jaxmix.methods.reliability.panel import MIN_PEOPLE, SubsetEstimates


def compare_with_fit(
    panel: SubsetEstimates, fit_or_folder: Fit | FilePath, log: Log
) -> pd.DataFrame:
    """The table, on the people whom both cover."""
    folder = os.fspath(fit_or_folder) if isinstance(fit_or_folder, str | os.PathLike) else None
    fit = as_fit(fit_or_folder)
    if folder is not None:
        log.file(os.path.join(folder, "run.json"))
    if fit is None:
        raise InputError(
            "this is not a result of jaxmix fit; give one, or the folder that it was saved to",
            folder,
        )

    # The estimates' IDs may only count the rows of .Q files, and 7 is then not ind_7.
    fitted_people = Roster.of_ids(fit.admixture["id"].tolist())
    match = match_people(fitted_people, Names(panel.ids.tolist()), guess_families=False)
    match.warn_of_doubts("the estimates and the fit", log)
    rows = match.person
    in_both = (rows >= 0) & panel.complete
    if in_both.sum() < MIN_PEOPLE:
        raise InputError(
            f"the fit shares {in_both.sum()} people with the complete estimates (whose first ID is "
            f"{panel.ids[0]}); give a fit of the same people, under the same IDs",
            folder,
        )
    w = panel.values[in_both]
    fitted = fit.admixture.iloc[rows[in_both]]
    combined = panel.pi @ w
    names = _names_in_fit(panel.populations, tuple(fit.populations), combined, fitted, folder)

    fit_warnings = [
        f"in the fit: {text}" for text in fit.warnings if text not in log.provenance.warnings
    ]
    if (rows < 0).any():
        log.warn(
            f"{(rows < 0).sum()} people are not in the fit and are left out of the comparison with it"
        )
    for warning in fit_warnings:
        log.warn(warning)
    return _table(w, panel, _posterior_columns(fitted, names, combined))


def _names_in_fit(
    populations: tuple[str, ...],
    fit_populations: tuple[str, ...],
    combined: np.ndarray,
    fitted: pd.DataFrame,
    folder: str | None,
) -> list[str]:
    """The fit's name for each population. Those that are only numbered are matched by their values."""
    are_arbitrary = _are_numbered(populations) or _are_numbered(fit_populations)
    names_agree = set(fit_populations) == set(populations)
    if len(fit_populations) != len(populations) or not (are_arbitrary or names_agree):
        raise InputError(
            f"the fit has populations {', '.join(fit_populations)} and the estimates "
            f"{', '.join(populations)}; give a fit with the same ones",
            folder,
        )
    if not are_arbitrary:
        return list(populations)
    order = match_columns(combined, fitted[list(fit_populations)].to_numpy(float))
    return [fit_populations[k] for k in order]


def _are_numbered(names: tuple[str, ...]) -> bool:
    return names == tuple(f"Pop{k + 1}" for k in range(len(names)))


def _posterior_columns(
    fitted: pd.DataFrame, names: list[str], combined: np.ndarray
) -> dict[str, object]:
    mean = fitted[names].to_numpy(float)
    sd = fitted[[f"{name}_sd" for name in names]].to_numpy(float)
    variance = (sd**2).mean(axis=0)
    true_variance = variance + mean.var(axis=0, ddof=1)  # Var X = E Var(X | data) + Var E(X | data)
    return {
        "posterior_variance": variance,
        "posterior_reliability": 1 - variance / true_variance,
        "correlation": [
            np.corrcoef(ours, theirs)[0, 1] for ours, theirs in zip(combined.T, mean.T, strict=True)
        ],
        "fit_population": names,
        "people": len(fitted),
    }


def _table(w: np.ndarray, panel: SubsetEstimates, posterior: dict[str, object]) -> pd.DataFrame:
    by_method = []
    for method, estimate in estimate_errors(w, panel.pi).items():
        if method == "multivariate":  # its variances are those of alpha_weighted
            continue
        error = np.diag(estimate.error) if estimate.error.ndim == 2 else estimate.error
        columns = {
            "method": method,
            "population": panel.populations,
            "error_variance": error,
            "reliability": estimate.reliability,
            "calibrated_variance": np.where(
                estimate.reliability > 0, estimate.reliability * error, np.nan
            ),
        }
        by_method.append(pd.DataFrame(columns | posterior))
    return pd.concat(by_method, ignore_index=True)
