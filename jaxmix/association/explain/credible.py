"""Each variant's probability of being the peak's one cause, and the credible set.

A cause that was not typed shows in one of two ways. Ancestry alone may fit best. Or a typed
variant may be a partial proxy for it, and leave some of the ancestry's signal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

COVERAGE = 0.95

# The prior probabilities. The first and last are shared evenly among the variants.
_TYPED = 0.8
_ANCESTRY_ALONE = 0.15
_PROXY_AND_ANCESTRY = 0.05

_EFFECT_SDS = np.array([0.1, 0.2, 0.4, 0.8, 1.6])  # of a mixture of normals, in the outcome's unit
_TIE = 1e-3  # of a probability; variants in full LD differ by rounding


class Causes(NamedTuple):
    """The probabilities sum to 1 with that of an untyped cause."""

    probability: np.ndarray
    in_set: np.ndarray
    untyped_probability: float
    untyped_in_set: bool
    log_bayes_factor: float  # for any cause against none


def log_bayes_factor(slope: np.ndarray, curvature: np.ndarray, unit: float) -> np.ndarray:
    """For the log likelihood slope b - curvature b^2 / 2 of an effect b (Wakefield 2009)."""
    prior_variance = (_EFFECT_SDS[:, None] * unit) ** 2
    growth = 1 + curvature * prior_variance
    by_prior = slope**2 * prior_variance / growth / 2 - np.log(growth) / 2
    return special.logsumexp(by_prior, axis=0) - np.log(len(_EFFECT_SDS))


def causes(
    of_variants: np.ndarray, of_ancestry_given_each: np.ndarray, of_ancestry: np.ndarray
) -> Causes:
    """From log Bayes factors. The last are of each ancestry at evenly spread positions."""
    typed = np.log(_TYPED / len(of_variants)) + of_variants
    with_proxy = (
        np.log(_PROXY_AND_ANCESTRY / len(of_variants)) + of_variants + of_ancestry_given_each
    )
    without_proxy = np.log(_ANCESTRY_ALONE / len(of_ancestry)) + of_ancestry
    weights = np.append(typed, special.logsumexp([*with_proxy, *without_proxy]))
    probability = special.softmax(weights)

    descending = np.sort(probability)[::-1]
    least_needed = descending[np.searchsorted(descending.cumsum(), COVERAGE)]
    in_set = probability >= least_needed * (1 - _TIE)
    return Causes(
        probability=probability[:-1],
        in_set=in_set[:-1],
        untyped_probability=float(probability[-1]),
        untyped_in_set=bool(in_set[-1]),
        log_bayes_factor=float(special.logsumexp(weights)),
    )
