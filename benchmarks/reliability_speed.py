"""Subset estimates against SciPy optimisers looped over people: CPU time, agreement, and growth with size."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy import optimize

from benchmarks.common.reliability_designs import allocate, draw_aims, draw_calls, estimate
from benchmarks.common.verdicts import verdict

SUBSETS = 22

# One person's copies [subsets, markers] and the frequencies [subsets, markers, populations], to proportions.
Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _loss(q: np.ndarray, g: np.ndarray) -> float:
    return -(g * np.log(q) + (2 - g) * np.log(1 - q)).sum()


def _slope(q: np.ndarray, g: np.ndarray) -> np.ndarray:
    return (2 - g) / (1 - q) - g / q


def brent(copies: np.ndarray, aims: np.ndarray) -> np.ndarray:
    def solve(g: np.ndarray, base: np.ndarray, gap: np.ndarray) -> float:
        return optimize.minimize_scalar(lambda a: _loss(base + a * gap, g), bounds=(0, 1), method="bounded").x

    share = np.array([solve(g, p[:, 1], p[:, 0] - p[:, 1]) for g, p in zip(copies, aims, strict=True)])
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
    share = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13}).x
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


def timed(
    rng: np.random.Generator, alpha: list[float], people: int, markers: int
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Median CPU seconds of five calls, the estimates, and the calls and frequencies behind them."""
    aims = draw_aims(rng, markers, len(alpha))
    calls = np.ascontiguousarray(draw_calls(rng, rng.dirichlet(alpha, people), aims))
    seconds = []
    for _ in range(5):
        start = time.process_time()
        w = estimate(calls, aims, allocate(markers, np.ones(SUBSETS)))[0]
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), w, calls, aims


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 people, not 1,000")
    people = 200 if parser.parse_args().quick else 1000
    rng = np.random.default_rng(0)
    print(f"{people} people, 220 markers, {SUBSETS} subsets")
    print("populations  peer          ours (s)  peer (s)   ratio  on boundary  largest gap  there")
    ratios = {}
    gaps = []
    peers: list[tuple[list[float], Peer]] = [([10, 40], brent), ([10, 40], joint_lbfgs), ([0.4, 0.3, 0.3], slsqp)]
    for alpha, peer in peers:
        ours, w, calls, aims = timed(rng, alpha, people, 220)
        copies = calls.sum(axis=2).reshape(people, SUBSETS, -1).astype(float)
        start = time.process_time()
        theirs = np.array([peer(person, aims.reshape(SUBSETS, -1, len(alpha))) for person in copies])
        seconds = time.process_time() - start
        gap = np.abs(w - theirs).max(axis=2)
        boundary = (w == 0).any(axis=2)
        ratios[peer.__name__] = seconds / ours
        gaps.append(gap.max())
        print(
            f"{len(alpha):11}  {peer.__name__:12}  {ours:8.4f}  {seconds:8.2f}  {seconds / ours:6.0f}  "
            f"{boundary.mean():11.0%}  {gap.max():11.1e}  {gap[boundary].max():.1e}"
        )
    print("\npeople  markers  seconds  ns a genotype")
    costs = []
    for more_people, more_markers in ((1, 1), (4, 1), (16, 1), (1, 4), (1, 16)):
        n = people * more_people
        markers = 220 * more_markers
        seconds = timed(rng, [10, 40], n, markers)[0]
        costs.append(1e9 * seconds / (n * markers))
        print(f"{n:6}  {markers:7}  {seconds:7.3f}  {costs[-1]:13.1f}")
    print()
    for name, ratio in ratios.items():
        verdict(ratio >= 100, f"{ratio:.0f} times faster than {name} (target 100)")
    verdict(max(gaps) < 1e-4, f"within {max(gaps):.0e} of SciPy (target 1e-4)")
    verdict(max(costs) < 1.5 * costs[0], f"a genotype's cost grows {max(costs) / costs[0]:.2f}-fold (target under 1.5)")


if __name__ == "__main__":
    main()
