"""From a screened panel to the tables and arrays of a result."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.reliability import estimators
from jaxmix.reliability.align import match_columns
from jaxmix.reliability.panel import MIN_PEOPLE, Panel


def baseline_last(populations: tuple[str, ...]) -> list[int]:
    """The populations in their order, but with the last by name at the end. Matrices leave that one out."""
    baseline = populations.index(max(populations))
    return [*(k for k in range(len(populations)) if k != baseline), baseline]


def reliability_table(
    panel: Panel, floor: float | None, replicates: int, rng: np.random.Generator, report: Callable[[float], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Every method's estimates with 95% percentile intervals, and warnings."""
    order = baseline_last(panel.populations)
    complete = np.flatnonzero(panel.complete)
    people = complete[np.argsort(panel.ids[complete])]  # so that resamples do not depend on the order of the input
    w, names = panel.values[people][:, :, order], [panel.populations[k] for k in order]
    estimates = estimators.estimate_errors(w, panel.pi, floor)
    draws = estimators.bootstrap(w, panel.pi, floor, replicates, rng, report) if replicates else None
    rows, warnings = [], []
    for method, estimate in estimates.items():
        scalar = estimate.error.ndim == 1
        cells = [(k,) for k in np.argsort(order)] if scalar else list(product(range(len(order) - 1), repeat=2))
        for cell in cells:
            limits = [_interval(d[:, *cell]) for d in draws[method][:2]] if draws else [[np.nan] * 2] * 2
            found = estimate.error[cell], estimate.reliability[cell], *limits[0], *limits[1]
            rows.append((method, names[cell[0]], names[cell[-1]], *found))
        if estimate.repaired:
            warnings.append(f"the {method} error covariance was not positive definite, and its eigenvalues were raised")
    columns = ["method", "row", "column", "error_covariance", "reliability"]
    table = pd.DataFrame(rows, columns=[*columns, "error_q2.5", "error_q97.5", "reliability_q2.5", "reliability_q97.5"])
    alpha, repeated = estimates["alpha_weighted"].error.sum(), np.trace(estimates["repeated_weighted"].error)
    if alpha > 1.5 * repeated + 1e-15:
        warnings.append(
            "unequal weights make alpha_weighted and multivariate count part of the true variance as error, and "
            "here they exceed repeated_weighted by over 50%; prefer that, or use subsets of equal informativeness"
        )
    return table, warnings + _doubts(table, w, panel) + _shrinkage(panel)


def _interval(draws: np.ndarray) -> np.ndarray:
    draws = draws[np.isfinite(draws)]
    return np.quantile(draws, [0.025, 0.975]) if len(draws) else np.full(2, np.nan)


def _doubts(table: pd.DataFrame, w: np.ndarray, panel: Panel) -> list[str]:
    warnings = []
    negative = table[(table["row"] == table["column"]) & (table["reliability"] < 0)]
    if len(negative):
        found = [f"{r.method} {r.reliability:.3g} for {r.row}" for r in negative.itertuples()]
        warnings.append(
            f"negative reliability, reported as it is ({some(found)}): the subsets agree no better than chance. "
            "Ancestry may hardly vary, the markers may be too few, or the subsets' columns may be in different orders"
        )
    if (reversed_ := (estimators.armor_weights(w) < -1e-12).any(axis=1)).any():
        warnings.append(
            f"Armor's theta gives a negative weight to subset(s) {some(panel.subsets[reversed_])}, which run against "
            "the rest; it counts that as agreement, so prefer alpha"
        )
    if table["reliability"].isna().any():
        warnings.append("Armor's theta is NA for a population whose estimates have no variance in all subsets but one")
    if np.ptp(w, axis=1).max() < 1e-12:
        warnings.append(
            "every subset gives the same estimates, so no error is seen; were they made from the same markers?"
        )
    return warnings


def _shrinkage(panel: Panel) -> list[str]:
    """A bias that all subsets share cannot be seen between them, but shows against the estimate from all markers."""
    if panel.overall is None:
        return []
    overall, combined = panel.overall[panel.complete], panel.pi @ panel.values[panel.complete]
    own, other = overall - overall.mean(axis=0), combined - combined.mean(axis=0)
    slope = (own * other).sum() / max((own**2).sum(), estimators.NO_VARIANCE)
    if slope >= 0.8:
        return []
    return [
        f"small subsets pull the combined estimate towards the middle (its slope on the all-marker estimate is "
        f"{slope:.2f}); the errors are its noise and leave out that bias, which fewer, larger subsets would reduce"
    ]


def combined_table(panel: Panel) -> pd.DataFrame:
    """The estimates that the errors belong to. An error's sd grows by eq. 11 for a person who lacks subsets."""
    weighted = estimators.combine(panel.values, panel.pi[:, None])
    equal = estimators.combine(panel.values, np.ones((len(panel.pi), 1)))
    armor = estimators.combine(panel.values, estimators.armor_weights(panel.values[panel.complete]))
    error = np.diag(estimators.estimate_errors(panel.values[panel.complete], panel.pi)["repeated_weighted"].error)
    share = panel.present @ panel.pi
    sd = np.sqrt(error / np.where(share > 0, share, np.nan)[:, None])
    columns = {"id": panel.ids}
    kinds = {"": weighted, "_error_sd": sd, "_equal": equal, "_armor": armor}
    for suffix, values in (kinds if panel.overall is None else kinds | {"_all_markers": panel.overall}).items():
        columns |= {name + suffix: values[:, k] for k, name in enumerate(panel.populations)}
    return pd.DataFrame(columns | {"n_subsets": panel.present.sum(axis=1)})


def estimates_table(panel: Panel) -> pd.DataFrame:
    """The subset estimates, in the layout that ``--estimates`` reads."""
    person, subset = np.nonzero(panel.present)
    proportions = dict(zip(panel.populations, panel.values[person, subset].T, strict=True))
    return pd.DataFrame(
        {"id": panel.ids[person], "subset": panel.subsets[subset], **proportions, "weight": panel.pi[subset]}
    )


def subsets_table(panel: Panel) -> pd.DataFrame:
    """Each subset's weight, its estimates' mean and sd, and their correlation with the other subsets' combination."""
    w = panel.values[panel.complete]
    own = w - w.mean(axis=0)
    rest = (panel.pi @ own)[:, None] - panel.pi[:, None] * own
    spread = own.std(axis=0) * rest.std(axis=0)
    summaries = {
        "mean": w.mean(axis=0),
        "sd": w.std(axis=0, ddof=1),
        "rest_correlation": (own * rest).mean(axis=0) / np.where(spread > 1e-14, spread, np.nan),
        "armor_weight": estimators.armor_weights(w),
    }
    columns = {f"{name}_{what}": x[:, k] for what, x in summaries.items() for k, name in enumerate(panel.populations)}
    return pd.DataFrame({"subset": panel.subsets, "weight": panel.pi, "people": panel.present.sum(axis=0), **columns})


def canonical_reliabilities(panel: Panel, floor: float | None) -> list[float]:
    """The eigenvalues of Omega, largest first: the reliabilities of the best and worst measured contrasts."""
    omega = estimators.estimate_errors(panel.values[panel.complete], panel.pi, floor)["multivariate"].reliability
    return sorted(np.linalg.eigvals(omega).real.tolist(), reverse=True)


def estimates_array(panel: Panel) -> xr.DataTree:
    coords = {"id": panel.ids.tolist(), "subset": panel.subsets.tolist(), "population": list(panel.populations)}
    return xr.DataTree(xr.Dataset({"ancestry": (tuple(coords), panel.values), "weight": ("subset", panel.pi)}, coords))


def posterior_table(
    panel: Panel, admixture: pd.DataFrame, populations: tuple[str, ...], source: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Each method's error beside a fit's posterior variance, on the people whom both cover, and warnings.

    Var(W | X) and Var(X | data) are different things. Between them stands ``calibrated_variance``, Var(X | W).
    """
    rows = pd.Index(admixture["id"].astype(str)).get_indexer(panel.ids)
    shared = (rows >= 0) & panel.complete
    if shared.sum() < MIN_PEOPLE:
        raise InputError(
            f"the fit shares {shared.sum()} people with the complete estimates (whose first ID is {panel.ids[0]}); "
            "give a fit of the same people, under the same IDs",
            source,
        )
    arbitrary = any(
        names == tuple(f"Pop{k + 1}" for k in range(len(names))) for names in (populations, panel.populations)
    )
    if len(populations) != len(panel.populations) or not (arbitrary or set(populations) == set(panel.populations)):
        raise InputError(
            f"the fit has populations {', '.join(populations)} and the estimates {', '.join(panel.populations)}; "
            "give a fit with the same ones",
            source,
        )
    w, fitted = panel.values[shared], admixture.iloc[rows[shared]]
    combined, names, warnings = panel.pi @ w, list(panel.populations), []
    if arbitrary:
        names = [populations[k] for k in match_columns(combined, fitted[list(populations)].to_numpy(float))]
    if (rows < 0).any():
        warnings.append(f"{(rows < 0).sum()} people are not in the fit and are left out of the comparison with it")
    mean = fitted[names].to_numpy(float)
    variance = (fitted[[f"{name}_sd" for name in names]].to_numpy(float) ** 2).mean(axis=0)
    posterior = {
        "posterior_variance": variance,
        "posterior_reliability": 1 - variance / (variance + mean.var(axis=0, ddof=1)),
        "correlation": [np.corrcoef(a, b)[0, 1] for a, b in zip(combined.T, mean.T, strict=True)],
        "fit_population": names,
        "people": shared.sum(),
    }
    parts = []
    for method, (error, reliability, _) in estimators.estimate_errors(w, panel.pi).items():
        if error.ndim == 2:
            error = np.diag(error)
            reliability = 1 - error / (w.mean(axis=1) if method == "repeated_equal" else combined).var(axis=0, ddof=1)
        calibrated = np.where(reliability > 0, reliability * error, np.nan)
        ours = {"error_variance": error, "reliability": reliability, "calibrated_variance": calibrated}
        parts.append(pd.DataFrame({"method": method, "population": panel.populations, **ours, **posterior}))
    return pd.concat(parts, ignore_index=True), warnings
