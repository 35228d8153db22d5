"""Giving back the likeness of relatives that the regression on admixture absorbs.

Allele frequencies are learnt from the relatives too, so a family that is a fair part of a study, or
of one ancestry in it, pulls them towards its own genotypes. Among 50 people this can take a fifth
from the kinship of a parent and child. The loss follows from the pedigree, and so can be undone.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array

from jaxmix.kinship.pairs import Entries

# Each round leaves the share of the error that is absorbed. Where that is nearly all, the estimate
# is mostly noise, and further rounds would only magnify it.
_ROUNDS = 8
_LEAST_VARIANCE = 1e-6


def unabsorbed(found: Entries, basis: np.ndarray) -> np.ndarray:
    """The relationships, twice the kinship, under which the correlations ``found`` are expected."""
    observed = np.minimum(found.value, 1).astype(float)
    relationship = observed
    for _ in range(_ROUNDS):
        expected = _expected_correlations(found._replace(value=relationship), basis.astype(float))
        relationship = np.clip(relationship + observed - expected, observed, 1)
    return relationship


def _expected_correlations(pairs: Entries, basis: np.ndarray) -> np.ndarray:
    """What ``Residuals.correlations`` would give these pairs, if all others were unrelated."""
    n_people = len(basis)
    one, other, relationship = pairs
    upper = coo_array((relationship, (one, other)), shape=(n_people, n_people))

    # With the relationship matrix G and H = B B', the residuals have the covariance
    # V = (I - H) G (I - H) = G - B A' - A B', where A = G B - B (B' G B) / 2.
    related_basis = basis + upper @ basis + upper.T @ basis
    absorbed = related_basis - basis @ (basis.T @ related_basis) / 2
    variance = 1 - 2 * np.vecdot(basis, absorbed)
    covariance = relationship - np.vecdot(basis[one], absorbed[other])
    covariance -= np.vecdot(absorbed[one], basis[other])

    unexplained = np.maximum(1 - np.vecdot(basis, basis), 0)
    weight = np.sqrt(unexplained / np.maximum(variance, _LEAST_VARIANCE))
    return covariance * weight[one] * weight[other] + np.vecdot(basis[one], basis[other])
