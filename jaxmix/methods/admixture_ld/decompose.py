"""S = Lambda Lambda' + Psi + residual (equations 14 and 26), at a given rank."""

from typing import NamedTuple

import numpy as np

from jaxmix.methods.admixture_ld.canonical import Whitened, block_slices, discrepancy, rao_loadings
from jaxmix.methods.admixture_ld.constrained import constrained_least_squares, fitted_covariance
from jaxmix.methods.admixture_ld.constraints import find_violations
from jaxmix.methods.admixture_ld.loadings import is_identified, least_squares

_SINGULAR = 1 - 1e-5  # a singular value of a block's loadings above this leaves its Psi singular


class Decomposition(NamedTuple):
    sample: np.ndarray  # S
    admixture: np.ndarray  # Lambda Lambda'
    adjusted: np.ndarray  # Psi
    residual: np.ndarray
    loadings: np.ndarray  # Lambda, [markers, rank], strongest factor first
    discrepancy: float
    # Constraints that the unconstrained fit broke; None where they do not apply.
    violations: int | None
    identified: bool
    converged: bool
    singular_blocks: tuple[int, ...]  # those whose part of Psi is singular (a Heywood case)


def decompose(data: Whitened, rank: int, freqs: np.ndarray | None = None) -> Decomposition:
    """Fit by generalised least squares. Give ``freqs`` for gametes, and the fit will obey their constraints."""
    two_blocks = len(data.sizes) == 2
    converged = True
    if rank == 0:
        loadings = data.no_loadings
    elif two_blocks:
        loadings = rao_loadings(data.correlation, data.sizes[0], rank)
    else:
        loadings, _, converged = least_squares(data, rank)

    violations = None
    if freqs is not None:
        violations = find_violations(fitted_covariance(data, loadings), freqs).total
        if violations:
            loadings, _, converged = constrained_least_squares(data, loadings, freqs)
            # Only the part between them was fitted, so Rao's convention is imposed again.
            if two_blocks:
                loadings = rao_loadings(loadings @ loadings.T, data.sizes[0], rank)

    lambda_ = _in_standard_form(data, loadings)
    sample = data.covariance(data.correlation)
    admixture = lambda_ @ lambda_.T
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
        singular_blocks=_singular_blocks(data, loadings),
    )


def _in_standard_form(data: Whitened, loadings: np.ndarray) -> np.ndarray:
    """Lambda, which any rotation would fit as well: strongest factor first, each with its largest entry positive."""
    _, weakest_first = np.linalg.eigh(loadings.T @ loadings)
    lambda_ = data.root @ loadings @ weakest_first[:, ::-1]
    largest_entries = lambda_[np.abs(lambda_).argmax(axis=0), np.arange(loadings.shape[1])]
    lambda_ *= np.where(largest_entries < 0, -1, 1)
    return lambda_


def _singular_blocks(data: Whitened, loadings: np.ndarray) -> tuple[int, ...]:
    """A block's whitened Psi is I - loadings loadings'."""
    largest = [
        np.linalg.svd(loadings[members], compute_uv=False).max(initial=0)
        for members in block_slices(data.block)
    ]
    return tuple(block for block, value in enumerate(largest) if value > _SINGULAR)
