"""The variance V0 that an association score has under the null, given the residuals.

The observed information V is the complete information C less sum r^2 Var[x]. With few cases that
sum is over little more than the cases. So it is noisy, and it grows when they seem to have more of
a rare ancestry, which is just when the score U does. Here that pull is undone, and what is left is
averaged with the information that the map predicts. With many cases V0 tends to V.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from jaxmix.scores.inheritance import Inheritance
from jaxmix.scores.moments import LITTLE_INFORMATION, Score
from jaxmix.scores.null_regression import NullRegression
from jaxmix.scores.skew import skew_of

# V is off by about 0.85 / sqrt(cases) of itself, and the map's prediction by 0.1. With so many
# cases they are equally good.
_CASES_WORTH_THE_MAP = 70
_LOCI_WORTH_THE_MAP = 2  # the same, for the mean over the autosomes or over the X
_LARGEST_SHIFT = 3.0  # of the logits of the map's fractions
_LEAST_FRACTION = 1e-4
# Where the markers say almost nothing, U varies more than the map predicts, by about this fraction.
_MARGIN_OF_THE_MAP = 0.015


def trust_in_observed(regression: NullRegression) -> float:
    """The weight of the observed information, against that of the map's."""
    size = regression.effective_size
    return size / (size + _CASES_WORTH_THE_MAP)


def variance_if_known(
    complete: np.ndarray,
    of_difference: np.ndarray | None,
    regression: NullRegression,
    kind: Inheritance,
) -> np.ndarray:
    """sum r^2 prior Var[x], the variance that the score would have with known ancestry.

    ``complete`` is the test's own C, and ``of_difference`` that of a binary outcome's comparison of
    cases with controls. All are [positions, K].
    """
    prior_variance = kind.shares * (1 - kind.shares) / kind.n_gametes[:, None] + 1e-12
    wanted = regression.residuals**2 @ prior_variance
    trust = trust_in_observed(regression)

    # C weighs people by w and not r^2, which matters if few cases happen to have unusual admixture.
    # With many cases the ratio says more of the error in the refitted regression, so it fades.
    ratio = wanted / (regression.weights @ prior_variance)
    from_own = complete * ratio ** (1 - trust**2)
    if of_difference is None:
        return from_own

    # With few cases sum w varies much between draws, and so C has a large Monte Carlo error. The
    # comparison has fixed weights.
    from_difference = of_difference * wanted / (regression.centred**2 @ prior_variance)
    return trust * from_own + (1 - trust) * from_difference


def null_fraction(
    score: Score,
    if_known: np.ndarray,
    predicted: np.ndarray,
    regression: NullRegression,
    kind: Inheritance,
) -> np.ndarray:
    """V0 as a fraction f of the variance ``if_known``. ``predicted`` is f by the map."""
    u, complete, observed = score

    # What is lost, C - V, is on average (1 - f) of the variance if known.
    with np.errstate(all="ignore"):
        seen = 1 - (complete - observed) / if_known
        expected = _levelled(predicted, seen)

        # A gamete loses q (1 - q). For a Beta, its slope on q is (1 - 2 theta) (1 - f) / (1 + f).
        skew = skew_of(kind.shares, regression.residuals, kind.haploid)
        pull = skew * u / if_known * (1 - expected) / (1 + expected)

    # Far from the null that line overshoots, and it must not leave a score with no variance.
    unpulled = np.maximum(seen + pull, np.maximum(seen / 2, 0))
    by_map = expected + _MARGIN_OF_THE_MAP * (1 - expected)
    trust = trust_in_observed(regression)
    fraction = trust * unpulled + (1 - trust) * by_map

    # With so little information only V can vouch for a test, and V0 must not undercut it.
    least = np.where(fraction < LITTLE_INFORMATION, observed / if_known, 0)
    return np.maximum(fraction, np.maximum(least, _LEAST_FRACTION))


def _levelled(predicted: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The map's fractions, with each population's logits shifted to the mean of those ``seen``.

    The map is good at telling loci apart, and less so at the level of a rare ancestry or of the X.
    """
    predicted = np.clip(predicted, _LEAST_FRACTION, 1 - _LEAST_FRACTION)
    seen = np.where(np.isfinite(seen), seen, predicted)
    n_loci = len(seen)
    share_of_gap = n_loci / (n_loci + _LOCI_WORTH_THE_MAP)
    wanted = predicted.mean(0) + share_of_gap * (seen - predicted).mean(0)

    shifts = np.linspace(-_LARGEST_SHIFT, _LARGEST_SHIFT, 25)
    logits = special.logit(predicted)
    means = np.array([special.expit(logits + shift).mean(0) for shift in shifts])
    chosen = [
        np.interp(mean, by_shift, shifts) for mean, by_shift in zip(wanted, means.T, strict=True)
    ]
    return special.expit(logits + chosen)
