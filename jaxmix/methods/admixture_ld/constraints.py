"""The constraints (16) to (21): a covariance of gametes must imply no negative two- or three-locus frequency.

With d_lm the chance that a gamete differs at l and m, (18) to (21) are the triangle inequalities of
d and a bound on its perimeter. They are scanned one marker at a time, so memory grows as L^2 and
never as L^3.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_TOLERANCE = 1e-10


class Violations(NamedTuple):
    """The worst of the broken constraints.

    Each is linear: a constant plus sum(signs * sigma[rows, columns]) >= 0.
    """

    total: int  # of all that are broken, listed or not
    slack: np.ndarray  # [listed], negative
    rows: np.ndarray  # int [listed, 3]
    columns: np.ndarray  # int [listed, 3]
    signs: np.ndarray  # int [listed, 3]; 0 pads a constraint of one term

    def joined(self, other: Violations, most: int) -> Violations:
        """Those of both, listing no more than the ``most`` worst."""
        slack = np.concatenate([self.slack, other.slack])
        worst = np.argsort(slack, kind="stable")[:most]
        return Violations(
            total=self.total + other.total,
            slack=slack[worst],
            rows=np.concatenate([self.rows, other.rows])[worst],
            columns=np.concatenate([self.columns, other.columns])[worst],
            signs=np.concatenate([self.signs, other.signs])[worst],
        )


def find_violations(sigma: np.ndarray, freqs: np.ndarray, most: int = 1024) -> Violations:
    """Check a fitted covariance against the allele frequencies.

    A variable whose frequency is NaN is not binary, and breaks no constraint.
    """
    p = freqs
    q = 1 - freqs
    # (16) and (17): the variance of a binary variable, and the bounds on D.
    lower = -np.minimum(np.outer(p, p), np.outer(q, q))
    upper = np.minimum(np.outer(p, q), np.outer(q, p))
    binary = np.flatnonzero(~np.isnan(p))
    lower[binary, binary] = 0
    upper[binary, binary] = 0.25
    violations = _of_pairs(sigma - lower, sign=1).joined(_of_pairs(upper - sigma, sign=-1), most)

    half_difference = (np.outer(p, q) + np.outer(q, p)) / 2 - sigma  # d / 2
    for first in range(len(p) - 2):
        for of_triples in _of_triples(half_difference, first):
            violations = violations.joined(of_triples, most)
    return violations


def _of_pairs(slack: np.ndarray, sign: int) -> Violations:
    i, j = np.nonzero(np.triu(slack < -_TOLERANCE))
    return Violations(
        total=len(i),
        slack=slack[i, j],
        rows=np.repeat(i[:, None], 3, axis=1),
        columns=np.repeat(j[:, None], 3, axis=1),
        signs=np.tile([sign, 0, 0], (len(i), 1)),
    )


def _of_triples(half_difference: np.ndarray, first: int) -> Iterator[Violations]:
    """Of the markers l < m < j for which l is ``first``. The matrices here are [m, j]."""
    later = slice(first + 1, None)
    l_to_m = half_difference[first, later, None]
    m_to_j = half_difference[later, later]
    sum_from_l = l_to_m + l_to_m.T
    gap_from_l = l_to_m - l_to_m.T
    # The slack of (18) to (21), by the signs that sigma_lm, sigma_lj and sigma_mj have in it.
    slacks = {
        (1, 1, 1): 1 - sum_from_l - m_to_j,
        (-1, -1, 1): sum_from_l - m_to_j,
        (-1, 1, -1): m_to_j + gap_from_l,
        (1, -1, -1): m_to_j - gap_from_l,
    }
    for signs, slack in slacks.items():
        broken = slack < -_TOLERANCE
        if not broken.any():
            continue
        row, column = np.nonzero(np.triu(broken, 1))
        anchor = np.full(len(row), first)
        m = row + first + 1
        j = column + first + 1
        yield Violations(
            total=len(m),
            slack=slack[row, column],
            rows=np.column_stack([anchor, anchor, m]),
            columns=np.column_stack([m, j, j]),
            signs=np.tile(signs, (len(m), 1)),
        )
