"""A fit's allele frequencies as the next study's prior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmix.data import FreqPrior
from jaxmix.mapping.next_prior import matching_dirichlet

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit


def next_prior(fit: Fit) -> FreqPrior:
    table, names = fit.tables["allele_freqs"], fit.populations
    mean, sd = table[names].to_numpy(), table[[f"{name}_sd" for name in names]].to_numpy()
    draws = np.exp(fit.arrays["thinned_draws"]["log_freqs"].to_numpy())
    parameters = matching_dirichlet(mean, sd, draws, fit.study.loci.n_states)
    return FreqPrior("prior", tuple(names), np.char.mod("%.6g", parameters).astype(float))
