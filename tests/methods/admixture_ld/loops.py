"""Grote's permutation test and bootstrap as plain NumPy loops: the speed benchmark's peer, and a check in tests."""

import numpy as np


def estimate(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's z of the canonical correlations by QR, and its covariance from the influence values."""
    qx = np.linalg.qr(x - x.mean(axis=0))[0]
    qy = np.linalg.qr(y - y.mean(axis=0))[0]
    u, r, wt = np.linalg.svd(qx.T @ qy, full_matrices=False)
    s = qx @ u
    t = qy @ wt.T  # with variance 1 / n, which supplies the influence's 1 / n
    influence = (s * t - r * (s**2 + t**2) / 2) / (1 - r**2)
    return np.arctanh(r), influence.T @ influence


def permutation_loop(x: np.ndarray, y: np.ndarray, count: int, rng: np.random.Generator) -> float:
    """The p value. The QR factors are found once, as a careful programmer would."""
    qx = np.linalg.qr(x - x.mean(axis=0))[0]
    qy = np.linalg.qr(y - y.mean(axis=0))[0]

    def statistic(rows: np.ndarray) -> float:
        return -len(x) * np.log(1 - np.linalg.svd(rows.T @ qy, compute_uv=False) ** 2).sum()

    observed = statistic(qx)
    return (1 + sum(statistic(qx[rng.permutation(len(x))]) >= observed for _ in range(count))) / (
        count + 1
    )


def bootstrap_loop(
    x: np.ndarray, y: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each resample's studentised z, and its quadratic forms in the first 1, 2, ... correlations."""
    z = estimate(x, y)[0]
    pivots, forms = np.empty((2, count, len(z)))
    for replicate in range(count):
        rows = rng.integers(len(x), size=len(x))
        z_star, covariance = estimate(x[rows], y[rows])
        pivots[replicate] = (z_star - z) / np.sqrt(np.diag(covariance))
        forms[replicate] = np.cumsum(
            np.linalg.solve(np.linalg.cholesky(covariance), z_star - z) ** 2
        )
    return pivots, forms
