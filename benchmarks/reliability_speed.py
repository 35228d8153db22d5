"""Subset estimates against SciPy optimisers looped over people: CPU time, agreement, and growth with size."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.common.processes import timed
from benchmarks.common.reliability_designs import allocate, draw_aims, draw_calls, estimate
from benchmarks.common.verdicts import verdict

SUBSETS = 22
MARKERS = 220

# One person's copies [subsets, markers] and the frequencies [subsets, markers, populations], to proportions.
Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]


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


class Run(NamedTuple):
    aims: np.ndarray
    calls: np.ndarray
    estimates: np.ndarray
    seconds: float  # of CPU, the median of five calls


def our_run(rng: np.random.Generator, alpha: list[float], people: int, markers: int) -> Run:
    aims = draw_aims(rng, markers, len(alpha))
    calls = np.ascontiguousarray(draw_calls(rng, rng.dirichlet(alpha, people), aims))
    seconds = []
    for _ in range(5):
        (estimates, _), taken = timed(estimate, calls, aims, allocate(markers, np.ones(SUBSETS)))
        seconds.append(taken)
    return Run(aims, calls, estimates, float(np.median(seconds)))


def beside_peer(run: Run, peer: Peer) -> tuple[float, float]:
    """Print a row, and return how many times faster we are, and the largest gap."""
    n_populations = run.aims.shape[1]
    copies = run.calls.sum(axis=2).reshape(len(run.calls), SUBSETS, -1).astype(float)
    aims = run.aims.reshape(SUBSETS, -1, n_populations)
    theirs, seconds = timed(lambda: np.array([peer(person, aims) for person in copies]))
    gap = np.abs(run.estimates - theirs).max(axis=2)
    on_boundary = (run.estimates == 0).any(axis=2)
    ratio = seconds / run.seconds
    print(
        f"{n_populations:11}  {peer.__name__:12}  {run.seconds:8.4f}  {seconds:8.2f}  {ratio:6.0f}  "
        f"{on_boundary.mean():11.0%}  {gap.max():11.1e}  {gap[on_boundary].max():.1e}"
    )
    return ratio, gap.max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 people, not 1,000")
    people = 200 if parser.parse_args().quick else 1000
    rng = np.random.default_rng(0)
    print(f"{people} people, {MARKERS} markers, {SUBSETS} subsets")
    print("populations  peer          ours (s)  peer (s)   ratio  on boundary  largest gap  there")
    ratios = {}
    gaps = []
    peers: list[tuple[list[float], Peer]] = [
        ([10, 40], brent),
        ([10, 40], joint_lbfgs),
        ([0.4, 0.3, 0.3], slsqp),
    ]
    for alpha, peer in peers:
        ratio, gap = beside_peer(our_run(rng, alpha, people, MARKERS), peer)
        ratios[peer.__name__] = ratio
        gaps.append(gap)
    print("\npeople  markers  seconds  ns a genotype")
    costs = []
    for more_people, more_markers in ((1, 1), (4, 1), (16, 1), (1, 4), (1, 16)):
        n = people * more_people
        markers = MARKERS * more_markers
        seconds = our_run(rng, [10, 40], n, markers).seconds
        costs.append(1e9 * seconds / (n * markers))
        print(f"{n:6}  {markers:7}  {seconds:7.3f}  {costs[-1]:13.1f}")
    print()
    for name, ratio in ratios.items():
        verdict(ratio >= 100, f"{ratio:.0f} times faster than {name} (target 100)")
    verdict(max(gaps) < 1e-4, f"within {max(gaps):.0e} of SciPy (target 1e-4)")
    verdict(
        max(costs) < 1.5 * costs[0],
        f"a genotype's cost grows {max(costs) / costs[0]:.2f}-fold (target under 1.5)",
    )


if __name__ == "__main__":
    main()
