"""One person's subset estimates by SciPy's optimisers, to check ours and to time them against.

Each takes the copies of an allele [subsets, markers] and its frequencies [subsets, markers,
populations], and returns proportions [subsets, populations].
"""

import numpy as np
from scipy import optimize


def _loss(q: np.ndarray, g: np.ndarray) -> float:
    """Minus the log-likelihood of g copies of alleles that have the frequency q."""
    return -(g * np.log(q) + (2 - g) * np.log(1 - q)).sum()


def _slope(q: np.ndarray, g: np.ndarray) -> np.ndarray:
    return (2 - g) / (1 - q) - g / q


def brent(copies: np.ndarray, aims: np.ndarray) -> np.ndarray:
    def solve(g: np.ndarray, base: np.ndarray, gap: np.ndarray) -> float:
        return optimize.minimize_scalar(
            lambda a: _loss(base + a * gap, g), bounds=(0, 1), method="bounded"
        ).x

    share = np.array(
        [solve(g, p[:, 1], p[:, 0] - p[:, 1]) for g, p in zip(copies, aims, strict=True)]
    )
    return np.column_stack([share, 1 - share])


def joint_lbfgs(copies: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """All of a person's subsets in one call, with an analytic gradient."""
    base = aims[:, :, 1]
    gap = aims[:, :, 0] - aims[:, :, 1]

    def objective(share: np.ndarray) -> tuple[float, np.ndarray]:
        q = base + share[:, None] * gap
        return _loss(q, copies), (_slope(q, copies) * gap).sum(axis=1)

    start = np.full(len(aims), 0.5)
    bounds = optimize.Bounds(0, 1)
    share = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13}
    ).x
    return np.column_stack([share, 1 - share])


def slsqp(copies: np.ndarray, aims: np.ndarray) -> np.ndarray:
    k = aims.shape[2]
    simplex = {"type": "eq", "fun": lambda theta: theta.sum() - 1, "jac": lambda theta: np.ones(k)}

    def solve(g: np.ndarray, p: np.ndarray) -> np.ndarray:
        return optimize.minimize(
            lambda theta: (_loss(p @ theta, g), _slope(p @ theta, g) @ p),
            np.full(k, 1 / k),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * k,
            constraints=simplex,
            options={"ftol": 1e-12},
        ).x

    return np.array([solve(g, p) for g, p in zip(copies, aims, strict=True)])
