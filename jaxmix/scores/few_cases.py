"""The p of the ancestry association test, which must hold its level however few the cases are.

With few cases z = U / sqrt(V) is far from normal: V is not the variance of U, and U is skewed. So
U is taken over its ``null_variance``, and its tail from the ``saddlepoint``. With many cases
neither makes a difference, and p is that of z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxmix.scores.inheritance import Inheritance
from jaxmix.scores.moments import LITTLE_INFORMATION, Score
from jaxmix.scores.null_regression import NullRegression
from jaxmix.scores.null_scan import NullScan
from jaxmix.scores.null_variance import null_fraction, trust_in_observed, variance_if_known
from jaxmix.scores.saddlepoint import Gametes, two_sided_tail

_SMALLEST_P = 1e-300
# One marker tells of one contrast alone, so the map's correlations can be near 1. This fraction of
# the complete information keeps an error in them from being magnified.
_MARGIN_OF_CORRELATIONS = 0.05


class AssociationTests(NamedTuple):
    """The tests of one outcome."""

    variance: np.ndarray  # V0, for each row of the scan
    p: np.ndarray  # for each row
    joint_p: np.ndarray  # for each position


def association_tests(
    rows: pd.DataFrame,
    chi2: np.ndarray,
    difference: pd.DataFrame | None,
    regression: NullRegression,
    kinds: list[Inheritance],
    null: NullScan,
) -> AssociationTests:
    """From one outcome's ``rows`` of the scan, and its joint ``chi2`` at each position.

    ``difference`` has a binary outcome's rows of the comparison of cases with controls.
    """
    from scipy import stats  # only here, since it is slow to import

    shape = null.fraction.shape
    n_positions, n_populations = shape
    scores = Score(*(rows[name].to_numpy().reshape(shape) for name in Score._fields))
    fractions, variance, p = np.full((3, *shape), np.nan)
    joint_p = np.full(n_positions, np.nan)

    for kind in kinds:
        at = kind.positions
        score = Score(*(x[at] for x in scores))
        of_difference = None
        if difference is not None:
            of_difference = difference.complete_info.to_numpy().reshape(shape)[at]
        if_known = variance_if_known(score.complete_info, of_difference, regression, kind)
        fraction = null_fraction(score, if_known, null.fraction[at], regression, kind)
        fractions[at] = fraction
        variance[at] = fraction * if_known
        with np.errstate(all="ignore"):
            deviates = score.score / np.sqrt(variance[at])

        p[at] = _single_p(deviates, fraction, regression, kind)
        if n_populations == 2:
            joint_p[at] = p[at, 1]
        else:
            correlation = null.correlation_of_populations(_MARGIN_OF_CORRELATIONS)[at]
            statistic = _joint_statistic(deviates, fraction, correlation, regression, kind)
            statistic /= _excess_variance(score, correlation, chi2[at], regression, kind)
            joint_p[at] = stats.chi2.sf(statistic, n_populations - 1)

    # A strong signal can take V so low that z is withheld. Its p must not go with it.
    has_z = rows.z.notna().to_numpy().reshape(shape)
    p[~has_z & ~(fractions >= LITTLE_INFORMATION)] = np.nan
    joint_p[np.isnan(chi2) & np.isnan(p).any(1)] = np.nan
    return AssociationTests(variance.ravel(), p.ravel(), joint_p)


def _single_p(
    deviates: np.ndarray, fraction: np.ndarray, regression: NullRegression, kind: Inheritance
) -> np.ndarray:
    """Of each population against all the others, [positions, K]."""
    populations = range(deviates.shape[1])

    def p_of(k: int) -> np.ndarray:
        others = [other for other in populations if other != k]
        return _tail(deviates[:, k], fraction[:, k], regression, kind, k, others)

    if len(populations) == 2:  # they are one test
        return np.tile(p_of(1)[:, None], 2)
    return np.column_stack([p_of(k) for k in populations])


def _tail(
    deviate: np.ndarray,
    fraction: np.ndarray,
    regression: NullRegression,
    kind: Inheritance,
    population: int,
    others: list[int],
) -> np.ndarray:
    """The two-sided p of a population against ``others``, among the gametes that have any of them."""
    among = kind.shares[:, [population, *others]].sum(1) + 1e-300
    gametes = Gametes(
        number=kind.n_gametes * among,
        weight=regression.residuals / kind.n_gametes,
        share=kind.shares[:, population] / among,
    )
    p = two_sided_tail(gametes, deviate, fraction)

    # A score can go little further than when all the cases' gametes have the ancestry, or none has.
    # The tail falls off a cliff there, and a small error in V0 must not carry p over it.
    cases = regression.in_smaller_class
    if not cases.any():
        return p
    number = gametes.number[cases]
    share = gametes.share[cases]
    return np.maximum(p, min(np.prod(share**number), np.prod((1 - share) ** number)))


def _joint_statistic(
    deviates: np.ndarray,
    fraction: np.ndarray,
    correlation: np.ndarray,
    regression: NullRegression,
    kind: Inheritance,
) -> np.ndarray:
    """A chi-square of three populations or more, from each one's score in standard deviations.

    U' V0^-1 U is a sum of K - 1 squares: the rarest population against the rest, the next against
    those left, and so on. Each is replaced by the square of the normal deviate that has its tail.
    """
    order = _rarest_first(kind)
    in_turn = _in_turn(deviates, correlation, order)
    statistic = np.zeros(len(deviates))
    for step, k in enumerate(order[:-1]):
        p = _tail(in_turn[:, step], fraction[:, k], regression, kind, k, order[step + 1 :])
        statistic += special.ndtri(np.maximum(p, _SMALLEST_P) / 2) ** 2
    return statistic


def _excess_variance(
    score: Score,
    correlation: np.ndarray,
    chi2: np.ndarray,
    regression: NullRegression,
    kind: Inheritance,
) -> np.ndarray:
    """How many times the score's variance, in its own direction, is what the map's correlations say.

    ``chi2`` has the observed correlations, which are trusted as far as the observed variances are.
    """
    with np.errstate(all="ignore"):
        by_map = np.square(_in_turn(score.z, correlation, _rarest_first(kind))).sum(1)
        observed = np.where(chi2 > 0, by_map / chi2, 1)
    trust = trust_in_observed(regression)
    return trust * observed + (1 - trust)


def _rarest_first(kind: Inheritance) -> list[int]:
    return np.argsort(kind.shares.mean(0)).tolist()


def _in_turn(deviates: np.ndarray, correlation: np.ndarray, order: list[int]) -> np.ndarray:
    """Each population's deviate given those before it, [positions, K - 1]. They fix the last one's."""
    free = order[:-1]
    root = np.linalg.cholesky(correlation[:, free][:, :, free])
    return np.linalg.solve(root, deviates[:, free, None])[..., 0]
