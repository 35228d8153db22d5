"""S = Lambda Lambda' + Psi + residual (equations 14 and 26), at a given rank."""

from typing import NamedTuple

import numpy as np

from jaxmix.methods.admixture_ld.canonical import Whitened, block_slices, discrepancy, rao_loadings
from jaxmix.methods.admixture_ld.constrained import constrained_least_squares, fitted_covariance
from jaxmix.methods.admixture_ld.constraints import find_violations
from jaxmix.methods.admixture_ld.loadings import is_identified, least_squares


class Decomposition(NamedTuple):
    sample: np.ndarray  # S
    admixture: np.ndarray  # Lambda Lambda'
    adjusted: np.ndarray  # Psi
    residual: np.ndarray
    loadings: np.ndarray  # Lambda, [markers, rank], strongest factor first
    discrepancy: float
    violations: int | None  # constraints that the unconstrained fit broke; None where they do not apply
    identified: bool
    converged: bool
    singular_blocks: tuple[int, ...]  # those whose part of Psi is singular (a Heywood case)


def decompose(data: Whitened, rank: int, freqs: np.ndarray | None = None) -> Decomposition:
    """Fit by generalised least squares. Give ``freqs`` for gametes, and the fit will obey their constraints."""
    two_blocks, converged, violations = len(data.sizes) == 2, True, None
    if rank == 0:
        loadings = np.zeros((len(data.block), 0))
    elif two_blocks:
        loadings = rao_loadings(data.correlation, data.sizes[0], rank)
    else:
        loadings, _, converged = least_squares(data, rank)
    if freqs is not None and (violations := find_violations(fitted_covariance(data, loadings), freqs).total):
        loadings, _, converged = constrained_least_squares(data, loadings, freqs)
        if two_blocks:
            loadings = rao_loadings(loadings @ loadings.T, data.sizes[0], rank)

    lambda_ = data.root @ loadings @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    lambda_ *= np.where(lambda_[np.abs(lambda_).argmax(axis=0), np.arange(rank)] < 0, -1, 1)
    sample, admixture = data.covariance(data.correlation), lambda_ @ lambda_.T
    explained = [np.linalg.svd(loadings[part], compute_uv=False).max(initial=0) for part in block_slices(data.block)]
    return Decomposition(
        sample=sample,
        admixture=admixture,
        adjusted=np.where(data.between, 0.0, sample - admixture),
        residual=np.where(data.between, sample - admixture, 0.0),
        loadings=lambda_,
        discrepancy=discrepancy(data, loadings),
        violations=violations,
        identified=is_identified(data, loadings),
        converged=converged,
        singular_blocks=tuple(block for block, value in enumerate(explained) if value > 1 - 1e-5),
    )
