"""A bonus for each centre, which keeps the posterior's modes alive at higher temperatures.

Under prior * L^t a mode that owes its weight to a high likelihood vanishes as t falls, before it is
warm enough to be entered or left. So a lane samples

    prior * L^t * exp((1 - t) sum_k b(C_k)),

where b(c) estimates what the centre c adds to log L. Only the rest of log L is then tempered. At
t = 1 this is the posterior, whatever b is.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.special import softmax

from jaxmix.methods.haplotypes.model import PartitionParameters

_RIDGE = 20  # a haplotype that was a centre in so many draws keeps half of its effect
_UNPENALISED = 100  # a column so many times larger all but escapes the ridge
_EVEN_SHARE = 0.5  # of the weight, so that hot lanes still try centres that nobody has found good
_MEAN_WEIGHT = 1.5  # below 2, or it would outweigh the prior's half for each further cluster


def centre_bonus(
    draws: PartitionParameters, log_likelihood: np.ndarray, power: np.ndarray, n_haplotypes: int
) -> np.ndarray:
    """b for each haplotype, from draws along one axis and the power at which each was made."""
    n_clusters = np.asarray(draws.n_clusters)
    draw, slot = np.nonzero(np.arange(draws.centres.shape[1]) < n_clusters[:, None])
    is_centre = sparse.csr_array(
        (np.ones(len(draw)), (draw, np.asarray(draws.centres)[draw, slot])),
        shape=(len(n_clusters), n_haplotypes),
    )

    # log L = a(power) + slope K + sum_k effect(C_k), by ridge regression.
    controls = np.column_stack([power[:, None] == np.unique(power), n_clusters])
    design = sparse.hstack([is_centre, sparse.csr_array(_UNPENALISED * controls)], format="csr")
    centred = log_likelihood.astype(float) - log_likelihood.mean()
    effects = lsqr(design, centred, damp=np.sqrt(_RIDGE))[0][:n_haplotypes]

    relative_weight = n_haplotypes * softmax(effects)
    return np.log(_MEAN_WEIGHT * (_EVEN_SHARE + (1 - _EVEN_SHARE) * relative_weight))
