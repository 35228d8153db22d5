"""How much one marker, typed alone on one gamete, says about ancestry.

``freqs`` is [..., alleles, populations]; alleles of frequency 0 may pad it.
"""

import numpy as np
from scipy.special import entr


def variance_explained(freqs: np.ndarray, admixture: np.ndarray, population: int) -> np.ndarray:
    """McKeigue's f: the share of the variance of ancestry (``population`` or not) that typing the marker removes."""
    theta = admixture[population]
    pooled = freqs @ admixture
    excess = (freqs[..., population] - pooled) ** 2
    return theta / (1 - theta) * np.divide(excess, pooled, out=np.zeros_like(pooled), where=pooled > 0).sum(axis=-1)


def informativeness(freqs: np.ndarray) -> np.ndarray:
    """Rosenberg's I_n in bits: the mutual information of allele and population, with populations equally likely."""
    return (entr(freqs.mean(axis=-1)) - entr(freqs).mean(axis=-1)).sum(axis=-1) / np.log(2)
