"""Subset estimates against SciPy optimisers looped over people: CPU time, agreement, and growth with size."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.common.processes import timed
from benchmarks.common.verdicts import verdict
from tests.methods.reliability.designs import allocate, draw_aims, draw_calls, estimate
from tests.methods.reliability.peers import brent, joint_lbfgs, slsqp

SUBSETS = 22
MARKERS = 220

Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]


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
