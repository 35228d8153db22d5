"""reliability.tsv: each method's error and reliability, with bootstrap intervals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxmix.methods.reliability import cautions, estimators
from jaxmix.methods.reliability.estimators import ErrorEstimate
from jaxmix.methods.reliability.panel import SubsetEstimates, baseline_last

_LIMITS = ("error_q2.5", "error_q97.5", "reliability_q2.5", "reliability_q97.5")


def reliability_table(
    panel: SubsetEstimates,
    floor: float | None,
    replicates: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[pd.DataFrame, list[str]]:
    """Every method's estimates with 95% percentile intervals, and warnings."""
    order = baseline_last(panel.populations)
    names = [panel.populations[k] for k in order]
    complete = np.flatnonzero(panel.complete)
    # Sorted by ID, so that no resample depends on the input's order.
    people = complete[np.argsort(panel.ids[complete])]
    w = panel.values[people][:, :, order]

    estimates = estimators.estimate_errors(w, panel.pi, floor)
    warnings = cautions.about_estimates(estimates, w, names, panel.subsets)
    warnings += cautions.about_shrinkage(panel)
    resamples = None
    if replicates:
        resamples = estimators.bootstrap(w, panel.pi, floor, replicates, rng, report)
        warnings += cautions.about_armor_bias(resamples["armor_theta"], estimates["armor_theta"])
        resamples["armor_theta"] = _recentred(resamples["armor_theta"], estimates["armor_theta"])

    rows = []
    for method, estimate in estimates.items():
        for i, j in _cells(method, np.argsort(order).tolist()):
            limits = [np.nan] * len(_LIMITS)
            if resamples is not None:
                error_limits = _interval(resamples[method].error, i, j)
                reliability_limits = _interval(resamples[method].reliability, i, j)
                limits = error_limits + reliability_limits
            error = _element(estimate.error, i, j)
            reliability = _element(estimate.reliability, i, j)
            rows.append((method, names[i], names[j], error, reliability, *limits))
    columns = ["method", "row", "column", "error_covariance", "reliability", *_LIMITS]
    return pd.DataFrame(rows, columns=columns), warnings


def _cells(method: str, populations: list[int]) -> list[tuple[int, int]]:
    """The rows and columns that a method reports. ``populations`` are in the user's order."""
    if len(populations) == 2 or method.startswith(("alpha", "armor")):
        return [(k, k) for k in populations]
    if method == "multivariate":
        baseline = max(populations)
        populations = [k for k in populations if k != baseline]
    return [(i, j) for i in populations for j in populations]


def _element(values: np.ndarray, i: int, j: int) -> float:
    if values.ndim == 1:
        return values[i] if i == j else np.nan
    if values.size == 1:  # two populations share one reliability
        return values.item()
    return values[i, j]


def _interval(resamples: np.ndarray, i: int, j: int) -> list[float]:
    values = np.array([_element(resample, i, j) for resample in resamples])
    finite = values[np.isfinite(values)]
    if len(finite) == 0:
        return [np.nan, np.nan]
    return np.quantile(finite, [0.025, 0.975]).tolist()


def _recentred(resamples: ErrorEstimate, estimate: ErrorEstimate) -> ErrorEstimate:
    """Rescale resamples of Armor's theta so that their median is the estimate.

    A largest eigenvalue is biased upwards, and a resample's twice over: its percentiles can lie
    wholly above theta.
    """

    def rescale(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
        median = pd.DataFrame(values).median().to_numpy()  # which skips NaN without a warning
        return values * np.divide(centre, median, out=np.ones(len(centre)), where=median > 1e-12)

    shortfall = rescale(1 - resamples.reliability, 1 - estimate.reliability)
    return ErrorEstimate(rescale(resamples.error, estimate.error), 1 - shortfall)
