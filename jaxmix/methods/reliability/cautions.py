"""Warnings about the estimates of error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmix.data.errors import some
from jaxmix.methods.reliability.estimators import NO_VARIANCE, ErrorEstimate, armor_weights
from jaxmix.methods.reliability.panel import SubsetEstimates

_MOST_EXCESS = 1.25  # of weighted alpha's error over that by repeated measurement
_LEAST_SLOPE = 0.8  # of the combined estimate on that from all markers


def about_estimates(
    estimates: Mapping[str, ErrorEstimate],
    w: np.ndarray,
    populations: Sequence[str],
    subsets: np.ndarray,
) -> list[str]:
    warnings = [
        f"the {method} error covariance was not positive definite, and its eigenvalues were raised"
        for method, estimate in estimates.items()
        if estimate.repaired
    ]
    negative = _negative_reliabilities(estimates, populations)
    if negative:
        warnings.append(
            f"negative reliability, reported as it is ({some(negative)}): the subsets agree no better "
            "than chance. Ancestry may hardly vary, the markers may be too few, or the subsets' "
            "columns may be in different orders"
        )
    by_alpha = estimates["alpha_weighted"].error.sum()
    by_repetition = np.trace(estimates["repeated_weighted"].error)
    if by_alpha > _MOST_EXCESS * by_repetition + 1e-15:
        warnings.append(
            "unequal weights make alpha_weighted and multivariate count part of the true variance as "
            "error, and here they exceed repeated_weighted by over 25%; prefer that, or use subsets "
            "of equal informativeness"
        )
    is_reversed = (armor_weights(w) < -1e-12).any(axis=1)
    if is_reversed.any():
        warnings.append(
            f"Armor's theta gives a negative weight to subset(s) {some(subsets[is_reversed])}, which "
            "run against the rest; it counts that as agreement, so prefer alpha"
        )
    if np.isnan(estimates["armor_theta"].reliability).any():
        warnings.append(
            "Armor's theta is NA for a population whose estimates have no variance in all subsets but one"
        )
    if np.ptp(w, axis=1).max() < 1e-12:
        warnings.append(
            "every subset gives the same estimates, so no error is seen; were they made from the same markers?"
        )
    return warnings


def _negative_reliabilities(
    estimates: Mapping[str, ErrorEstimate], populations: Sequence[str]
) -> list[str]:
    negative = [
        f"{method} {value:.3g} for {name}"
        for method, estimate in estimates.items()
        if method != "multivariate"
        for name, value in zip(populations, estimate.reliability, strict=True)
        if value < 0
    ]
    smallest = np.linalg.eigvals(estimates["multivariate"].reliability).real.min()
    if smallest < 0:
        negative.append(f"multivariate {smallest:.3g} in its smallest eigenvalue")
    return negative


def about_armor_bias(resamples: ErrorEstimate, estimate: ErrorEstimate) -> list[str]:
    theta = pd.DataFrame(resamples.reliability)  # whose summaries skip NaN without a warning
    bias = theta.median() - estimate.reliability
    if not (bias > theta.std() + 1e-9).any():
        return []
    return [
        "Armor's theta is too high by more than its standard error, since its weights fit the noise "
        "of this sample; prefer alpha, or use fewer subsets"
    ]


def about_shrinkage(panel: SubsetEstimates) -> list[str]:
    """A bias that all subsets share is not seen between them, but shows against all markers at once."""
    if panel.overall is None:
        return []
    overall = panel.overall[panel.complete]
    combined = panel.pi @ panel.values[panel.complete]
    x = overall - overall.mean(axis=0)
    y = combined - combined.mean(axis=0)
    slope = (x * y).sum() / max((x**2).sum(), NO_VARIANCE)
    if slope >= _LEAST_SLOPE:
        return []
    return [
        "small subsets pull the combined estimate towards the middle (its slope on the all-marker "
        f"estimate is {slope:.2f}); the errors are its noise and leave out that bias, which fewer, "
        "larger subsets would reduce"
    ]
