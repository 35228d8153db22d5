"""The simulated data of Divers et al. (2011), shared by tests and benchmarks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.methods.reliability.ancestry import informativeness, subset_ancestry
from jaxmix.methods.reliability.calibration import calibrated_tests, measure
from jaxmix.methods.reliability.latent import sample_effect

# In a replicate of an association study.
PEOPLE = 1000
MARKERS = 110


def draw_aims(rng: np.random.Generator, markers: int, populations: int) -> np.ndarray:
    """Frequencies [markers, populations], uniform on (0.02, 0.98) and differing by over 0.3."""
    candidates = rng.uniform(0.02, 0.98, (4 * markers + 100, populations))
    return candidates[np.ptp(candidates, axis=1) > 0.3][:markers]


def draw_calls(rng: np.random.Generator, ancestry: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """Calls [people, markers, 2] at unlinked markers."""
    chance = (ancestry @ aims.T).astype(np.float32)
    copies = rng.random((2, *chance.shape), np.float32) < chance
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


class Design(NamedTuple):
    alpha: tuple[float, ...]  # Dirichlet parameters of ancestry
    shares: tuple[float, ...]  # of the markers, for each subset
    binary: bool
    latent: bool = False  # whether that model is sampled too
    effect: float = 0.0


def replicate(rng: np.random.Generator, design: Design, latent: bool = False) -> list[float]:
    """Uncorrected, calibrated and latent z, against its true effect, of a SNP whose frequencies differ by 0.8.

    One standard deviation of the first ancestry moves the trait by 1 log odds, or by 1 residual
    standard deviation.
    """
    truth = rng.dirichlet(design.alpha, PEOPLE)
    aims = draw_aims(rng, MARKERS, len(design.alpha))
    w, weights = estimate(draw_calls(rng, truth, aims), aims, allocate(MARKERS, design.shares))
    ancestry = measure(w[:, :, :-1], weights)
    no_covariates = np.zeros((PEOPLE, 0))
    snp = rng.binomial(2, 0.1 + 0.8 * truth[:, 0]).astype(float)
    risk = (truth[:, 0] - truth[:, 0].mean()) / truth[:, 0].std() + design.effect * snp
    y = (
        rng.binomial(1, special.expit(risk)).astype(float)
        if design.binary
        else risk + rng.normal(size=PEOPLE)
    )
    tests = calibrated_tests(snp[None], y, design.binary, no_covariates, ancestry)
    found = [
        (tests.uncorrected_beta[0], tests.uncorrected_se[0]),
        (tests.calibrated_beta[0], tests.calibrated_se[0]),
    ]
    if latent:
        draws = sample_effect(
            snp, y, design.binary, no_covariates, ancestry, rng, chains=1, draws=300
        ).effect
        found.append((draws.mean(), draws.std()))
    else:
        found.append((np.nan, np.nan))
    return [(beta - design.effect) / se for beta, se in found]
