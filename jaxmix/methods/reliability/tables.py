"""From a screened panel to the tables and arrays of a result."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.methods.reliability import estimators
from jaxmix.methods.reliability.align import match_columns
from jaxmix.methods.reliability.estimators import ErrorEstimate
from jaxmix.methods.reliability.panel import MIN_PEOPLE, SubsetEstimates


def baseline_last(populations: tuple[str, ...]) -> list[int]:
    """The populations in their order, but with the last by name at the end. Omega leaves that one out."""
    baseline = populations.index(max(populations))
    return [*(k for k in range(len(populations)) if k != baseline), baseline]


def reliability_table(
    panel: SubsetEstimates,
    floor: float | None,
    replicates: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[pd.DataFrame, list[str]]:
    """Every method's estimates with 95% percentile intervals, and warnings."""
    order = baseline_last(panel.populations)
    complete = np.flatnonzero(panel.complete)
    people = complete[np.argsort(panel.ids[complete])]  # so that resamples do not depend on the order of the input
    w, names = panel.values[people][:, :, order], [panel.populations[k] for k in order]
    estimates = estimators.estimate_errors(w, panel.pi, floor)
    draws = estimators.bootstrap(w, panel.pi, floor, replicates, rng, report) if replicates else None
    warnings = _doubts(estimates, w, names, panel) + _shrinkage(panel)
    if draws:
        draws["armor_theta"], biased = _recentre(draws["armor_theta"], estimates["armor_theta"])
        if biased:
            warnings.append(
                "Armor's theta is too high by more than its standard error, since its weights fit the noise of this "
                "sample; prefer alpha, or use fewer subsets"
            )
    rows = []
    for method, estimate in estimates.items():
        for i, j in _cells(method, np.argsort(order).tolist()):
            found = [_element(values, i, j) for values in estimate[:2]]
            for resamples in draws[method][:2] if draws else (np.empty(0), np.empty(0)):
                found += _interval(np.array([_element(np.asarray(draw), i, j) for draw in resamples]))
            rows.append((method, names[i], names[j], *found))
    columns = ["method", "row", "column", "error_covariance", "reliability"]
    limits = ["error_q2.5", "error_q97.5", "reliability_q2.5", "reliability_q97.5"]
    return pd.DataFrame(rows, columns=columns + limits), warnings


def _cells(method: str, populations: list[int]) -> list[tuple[int, int]]:
    """The rows and columns that a method reports, from the populations' positions in the user's order."""
    if len(populations) == 2 or method.startswith(("alpha", "armor")):
        return [(k, k) for k in populations]
    kept = [k for k in populations if method != "multivariate" or k != max(populations)]
    return [(i, j) for i in kept for j in kept]


def _element(values: np.ndarray, i: int, j: int) -> float:
    if values.ndim == 1:
        return values[i] if i == j else np.nan
    return values[i, j] if values.size > 1 else values.item()  # two populations share one reliability


def _interval(draws: np.ndarray) -> list[float]:
    draws = draws[np.isfinite(draws)]
    return np.quantile(draws, [0.025, 0.975]).tolist() if len(draws) else [np.nan] * 2


def _recentre(draws: ErrorEstimate, estimate: ErrorEstimate) -> tuple[ErrorEstimate, bool]:
    """Rescale resamples of Armor's theta so that their median is the estimate, and say whether it was far off.

    A largest eigenvalue is biased upwards, and a resample's twice over: its percentiles can lie wholly above theta.
    """

    def rescale(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
        median = pd.DataFrame(values).median().to_numpy()
        return values * np.divide(centre, median, out=np.ones(len(centre)), where=median > 1e-12)

    theta = pd.DataFrame(draws.reliability)
    biased = bool((theta.median() - estimate.reliability > theta.std() + 1e-9).any())
    shortfall = rescale(1 - draws.reliability, 1 - estimate.reliability)
    return ErrorEstimate(rescale(draws.error, estimate.error), 1 - shortfall), biased


def _doubts(estimates: dict[str, ErrorEstimate], w: np.ndarray, names: list[str], panel: SubsetEstimates) -> list[str]:
    warnings = [
        f"the {method} error covariance was not positive definite, and its eigenvalues were raised"
        for method, estimate in estimates.items()
        if estimate.repaired
    ]
    negative = [
        f"{method} {value:.3g} for {name}"
        for method, estimate in estimates.items()
        if method != "multivariate"
        for name, value in zip(names, estimate.reliability, strict=True)
        if value < 0
    ]
    if (worst := np.linalg.eigvals(estimates["multivariate"].reliability).real.min()) < 0:
        negative.append(f"multivariate {worst:.3g} in its smallest eigenvalue")
    if negative:
        warnings.append(
            f"negative reliability, reported as it is ({some(negative)}): the subsets agree no better than chance. "
            "Ancestry may hardly vary, the markers may be too few, or the subsets' columns may be in different orders"
        )
    if estimates["alpha_weighted"].error.sum() > 1.25 * np.trace(estimates["repeated_weighted"].error) + 1e-15:
        warnings.append(
            "unequal weights make alpha_weighted and multivariate count part of the true variance as error, and "
            "here they exceed repeated_weighted by over 25%; prefer that, or use subsets of equal informativeness"
        )
    if (reversed_ := (estimators.armor_weights(w) < -1e-12).any(axis=1)).any():
        warnings.append(
            f"Armor's theta gives a negative weight to subset(s) {some(panel.subsets[reversed_])}, which run against "
            "the rest; it counts that as agreement, so prefer alpha"
        )
    if np.isnan(estimates["armor_theta"].reliability).any():
        warnings.append("Armor's theta is NA for a population whose estimates have no variance in all subsets but one")
    if np.ptp(w, axis=1).max() < 1e-12:
        warnings.append(
            "every subset gives the same estimates, so no error is seen; were they made from the same markers?"
        )
    return warnings


def _shrinkage(panel: SubsetEstimates) -> list[str]:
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


def combined_table(panel: SubsetEstimates) -> pd.DataFrame:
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


def estimates_table(panel: SubsetEstimates) -> pd.DataFrame:
    """The subset estimates, in the layout that ``--estimates`` reads."""
    person, subset = np.nonzero(panel.present)
    proportions = dict(zip(panel.populations, panel.values[person, subset].T, strict=True))
    return pd.DataFrame(
        {"id": panel.ids[person], "subset": panel.subsets[subset], **proportions, "weight": panel.pi[subset]}
    )


def subsets_table(panel: SubsetEstimates) -> pd.DataFrame:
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


def canonical_reliabilities(panel: SubsetEstimates, floor: float | None) -> list[float]:
    """The eigenvalues of Omega, largest first: the reliabilities of the best and worst measured contrasts."""
    omega = estimators.estimate_errors(panel.values[panel.complete], panel.pi, floor)["multivariate"].reliability
    return sorted(np.linalg.eigvals(omega).real.tolist(), reverse=True)


def estimates_array(panel: SubsetEstimates) -> xr.DataTree:
    coords = {"id": panel.ids.tolist(), "subset": panel.subsets.tolist(), "population": list(panel.populations)}
    return xr.DataTree(xr.Dataset({"ancestry": (tuple(coords), panel.values), "weight": ("subset", panel.pi)}, coords))


def posterior_table(
    panel: SubsetEstimates, admixture: pd.DataFrame, populations: tuple[str, ...], source: str | None = None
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
        if method == "multivariate":  # its variances are those of alpha_weighted
            continue
        error = np.diag(error) if error.ndim == 2 else error
        calibrated = np.where(reliability > 0, reliability * error, np.nan)
        ours = {"error_variance": error, "reliability": reliability, "calibrated_variance": calibrated}
        parts.append(pd.DataFrame({"method": method, "population": panel.populations, **ours, **posterior}))
    return pd.concat(parts, ignore_index=True), warnings
