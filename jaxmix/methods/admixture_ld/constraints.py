"""The constraints (16) to (21): a covariance of gametes must imply no negative two- or three-locus frequency.

With d_lm the chance that a gamete differs at l and m, (18) to (21) are the triangle inequalities of d and a bound on
its perimeter. They are scanned one marker at a time, so memory grows as L^2 and never as L^3.
"""

from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-10

# The signs of s_lm, s_lj and s_mj in (18) to (21).
_SIGNS = np.array([[1, 1, 1], [-1, -1, 1], [-1, 1, -1], [1, -1, -1]])


class Violations(NamedTuple):
    """The worst of the broken constraints. Each is linear: a constant plus sum(signs * sigma[rows, columns]) >= 0."""

    total: int  # of all that are broken, listed or not
    slack: np.ndarray  # [listed], negative
    rows: np.ndarray  # int [listed, 3]
    columns: np.ndarray  # int [listed, 3]
    signs: np.ndarray  # int [listed, 3]; 0 pads a constraint of one term

    def joined(self, other: "Violations", most: int) -> "Violations":
        parts = [np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True)]
        worst = np.argsort(parts[0], kind="stable")[:most]
        return Violations(self.total + other.total, *(part[worst] for part in parts))


def _single_terms(slack: np.ndarray, sign: int) -> Violations:
    i, j = np.nonzero(np.triu(slack < -TOLERANCE))
    rows, columns = np.repeat(i[:, None], 3, axis=1), np.repeat(j[:, None], 3, axis=1)
    return Violations(len(i), slack[i, j], rows, columns, np.tile([sign, 0, 0], (len(i), 1)))


def find_violations(sigma: np.ndarray, freqs: np.ndarray, most: int = 1024) -> Violations:
    """Check a fitted covariance against the allele frequencies. A variable whose frequency is NaN is not binary."""
    p, q = freqs, 1 - freqs
    lower, upper = -np.minimum(np.outer(p, p), np.outer(q, q)), np.minimum(np.outer(p, q), np.outer(q, p))
    binary = np.flatnonzero(~np.isnan(p))
    lower[binary, binary], upper[binary, binary] = 0, 0.25
    found = _single_terms(sigma - lower, 1).joined(_single_terms(upper - sigma, -1), most)

    half = (np.outer(p, q) + np.outer(q, p)) / 2 - sigma  # d / 2
    for first in range(len(p) - 2):
        to_m, between = half[first, first + 1 :, None], half[first + 1 :, first + 1 :]
        both, gap = to_m + to_m.T, to_m - to_m.T
        for signs, slack in zip(
            _SIGNS, (1 - both - between, both - between, between + gap, between - gap), strict=True
        ):
            broken = slack < -TOLERANCE
            if broken.any():
                m, j = np.nonzero(np.triu(broken, 1))
                values, anchor, m, j = slack[m, j], np.full(len(m), first), m + first + 1, j + first + 1
                rows, columns = np.column_stack([anchor, anchor, m]), np.column_stack([m, j, j])
                found = found.joined(Violations(len(m), values, rows, columns, np.tile(signs, (len(m), 1))), most)
    return found
