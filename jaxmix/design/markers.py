"""How much one marker, typed alone on one gamete, says about ancestry.

``freqs`` is [..., alleles, populations]; alleles of frequency 0 may pad it.
"""

import numpy as np
from scipy.special import entr


def variance_explained(freqs: np.ndarray, admixture: np.ndarray, population: int) -> np.ndarray:
    """McKeigue's f: the share of the variance of ancestry (``population`` or not) that the marker removes.

    With p an allele's frequency in that population and q that in the admixed one,
    f = theta / (1 - theta) * sum over alleles of (p - q)^2 / q.
    """
    theta = admixture[population]
    pooled = freqs @ admixture
    squared_gap = (freqs[..., population] - pooled) ** 2
    by_allele = np.divide(squared_gap, pooled, out=np.zeros_like(pooled), where=pooled > 0)
    return theta / (1 - theta) * by_allele.sum(axis=-1)


def informativeness(freqs: np.ndarray) -> np.ndarray:
    """Rosenberg's I_n in bits: the mutual information of allele and population, with all equally likely."""
    pooled_entropy = entr(freqs.mean(axis=-1))
    mean_entropy = entr(freqs).mean(axis=-1)
    return (pooled_entropy - mean_entropy).sum(axis=-1) / np.log(2)
