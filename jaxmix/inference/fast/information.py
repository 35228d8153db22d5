"""The information of the population's parameters, with the frequencies held.

There are two estimates of it. Louis's identity gives the observed information, with Monte Carlo
error, which is large for a rare ancestry. The outer product of people's marginal scores has little
of that, but it is the observed information only on average over studies. With 200 people it is off
by a fifth, and its inverse is then too large on average.
"""

from __future__ import annotations

import numpy as np

from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.record import Record

_LEAST_RATIO = 0.5  # of the information to the outer product, in any direction


def population_information(at: Coordinates, record: Record, prior: np.ndarray) -> np.ndarray:
    """The likelihood's part, to which the diagonal ``prior`` of ``Coordinates.prior`` is to be added.

    The regressions take Louis's estimate. Tau takes the outer product, since the kernel has no
    second derivative. Alpha and the X's odds take both, each weighted by its precision.
    """
    # The two estimates of a score have independent errors, so their product has no bias.
    first, second = record.marginal_scores
    products = (first.T @ second + second.T @ first) / 2
    # Minus the Hessian by a logarithm holds minus the gradient, which an outer product lacks.
    louis = record.complete - record.missing
    louis[at.alpha, at.alpha] += np.diag(record.gradient.mean(0)[at.alpha])

    information = louis.copy()
    information[at.genetic, at.genetic] = products[at.genetic, at.genetic]
    own = at.of_admixture
    block = np.ix_(own, own)
    share = _share_of_louis(record.louis_by_pair, record.marginal_scores[..., own], prior[own])
    both = share * louis[block] + (1 - share) * products[block]
    # Far from the mode the likelihood may hardly curve, and Newton's step would then be wild.
    if (np.linalg.eigvalsh(both - _LEAST_RATIO * products[block]) > 0).all():
        information[block] = both
    return information


def _share_of_louis(louis_by_pair: np.ndarray, scores: np.ndarray, prior: np.ndarray) -> float:
    """Its weight, from each estimate's squared error where the information is about the identity."""
    if not len(prior):  # alpha is given, and there is no X
        return 0.0
    pooled = scores.mean(0)
    whiten = np.linalg.inv(np.linalg.cholesky(pooled.T @ pooled + np.diag(prior)))

    # A person's term s s' in the outer product has the squared norm (s's)^2.
    squared_lengths = ((pooled @ whiten.T) ** 2).sum(1)
    products_error = (squared_lengths**2).sum()
    louis_error = (whiten @ louis_by_pair @ whiten.T).var(0, ddof=1).sum() / len(louis_by_pair)
    return float(products_error / (products_error + louis_error))
