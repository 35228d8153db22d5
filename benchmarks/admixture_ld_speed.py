"""The paper's resampling against NumPy loops in CPU time, and the peak memory of a large study."""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common.processes import cpu_seconds, peak_gb, timed
from benchmarks.common.verdicts import verdict
from jaxmix.methods.admixture_ld.bootstrap import bootstrap
from jaxmix.methods.admixture_ld.canonical import whiten
from jaxmix.methods.admixture_ld.permutation import permutation_test
from jaxmix.methods.admixture_ld.run import fit_admixture_ld
from tests.methods.admixture_ld.loops import bootstrap_loop, permutation_loop
from tests.simulate.pulse import simulate_pulse


def best_of_three(ours: Callable[[], object], loop: Callable[[], object]) -> np.ndarray:
    """The CPU seconds of each. They take turns, so that other jobs slow both alike."""
    return np.min([(cpu_seconds(ours), cpu_seconds(loop)) for _ in range(3)], axis=0)


def paper_size(count: int) -> float:
    pulse = simulate_pulse(71, (6, 9), proportions=(0.4, 0.3, 0.3))
    rng = np.random.default_rng(0)
    values = pulse.gametes.reshape(142, 15).astype(float)
    x = values[:, :6]
    y = values[:, 6:]
    data = whiten(values, pulse.block)

    def whole() -> None:
        fit_admixture_ld(pulse.genotypes(), permutations=count, bootstraps=count, progress=False)

    print(f"142 gametes, 15 SNPs, {count:,} permutations and bootstraps; CPU seconds, best of 3")
    print(
        f"whole analysis: {cpu_seconds(whole):.2f} with compiling, {cpu_seconds(whole):.2f} after"
    )
    rows = {
        "permutations": best_of_three(
            lambda: permutation_test(data, count, rng), lambda: permutation_loop(x, y, count, rng)
        ),
        "bootstraps": best_of_three(
            lambda: bootstrap(data, 6, count, rng), lambda: bootstrap_loop(x, y, count, rng)
        ),
    }
    rows["both"] = rows["permutations"] + rows["bootstraps"]
    print(f"{'':14}{'jaxmix':>8}{'loop':>8}{'ratio':>8}")
    for name, (ours, loop) in rows.items():
        print(f"{name:14}{ours:8.3f}{loop:8.3f}{loop / ours:8.1f}")
    ours, loop = rows["both"]
    return loop / ours


def large_study(people: int, phased: bool) -> float:
    """Run in a process of its own; return its peak resident memory in GB."""
    genotypes = simulate_pulse(people, (20,) * 22, proportions=(0.4, 0.3, 0.3)).genotypes(
        phased=phased
    )
    result, seconds = timed(fit_admixture_ld, genotypes, progress=False)
    peak = peak_gb()
    print(
        f"{people:,} people, 22 blocks of 20, {result.run['unit']}: {peak:.2f} GB, {seconds:.0f} "
        f"CPU s, {result.run['settings']['permutations']} permutations, {result.sources} sources of 3, "
        f"{result.run['fit']}",
        flush=True,
    )
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the large study")
    arguments = parser.parse_args()
    with threadpool_limits(1, "blas"):  # idle threads would add to the CPU time of both
        ratio = paper_size(9999)
    verdict(ratio >= 5, f"{ratio:.1f} times the loops' speed, against a goal of 5")
    if not arguments.quick:
        with ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
        ) as pool:
            peak = max(pool.map(large_study, [5000] * 2, [False, True]))
        verdict(peak <= 2, f"{peak:.2f} GB at most, against a limit of 2")


if __name__ == "__main__":
    main()
