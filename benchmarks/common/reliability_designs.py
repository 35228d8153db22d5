"""The simulated data of Divers et al. (2011), shared by the reliability benchmarks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxmix.methods.reliability.ancestry import informativeness, subset_ancestry


def draw_aims(rng: np.random.Generator, markers: int, populations: int) -> np.ndarray:
    """Frequencies [markers, populations], uniform on (0.02, 0.98) and differing by over 0.3."""
    candidates = rng.uniform(0.02, 0.98, (4 * markers + 100, populations))
    return candidates[np.ptp(candidates, axis=1) > 0.3][:markers]


def draw_calls(rng: np.random.Generator, ancestry: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """Calls [people, markers, 2] at unlinked markers."""
    copies = rng.random((2, len(ancestry), len(aims)), np.float32) < (ancestry @ aims.T).astype(
        np.float32
    )
    return np.moveaxis(copies.view(np.int8), 0, 2)


def allocate(markers: int, shares: Sequence[float] | np.ndarray) -> list[np.ndarray]:
    edges = np.rint(np.cumsum(shares) / np.sum(shares) * markers).astype(int)
    return np.split(np.arange(markers), edges[:-1])


def estimate(
    calls: np.ndarray, aims: np.ndarray, subsets: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Subset estimates [people, subsets, populations] and the subsets' weights."""
    freqs = np.stack([1 - aims, aims], axis=1).reshape(-1, aims.shape[1])
    n_alleles = np.full(len(aims), 2)
    delta = informativeness(freqs, n_alleles)
    weights = np.array([delta[markers].sum() for markers in subsets]) / delta.sum()
    return subset_ancestry(calls, n_alleles, freqs, subsets), weights
