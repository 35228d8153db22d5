"""``jaxmix.power`` against simulated studies: the power of the score test and the size of the region."""

import argparse
import time
from typing import Any

import numpy as np
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import mark
from jaxmix.data import Markers

THETA = 0.8
ALPHA = 1e-5
DESIGNS: dict[str, dict[str, Any]] = {
    "affected-only": {"design": "affected-only", "risk_ratio": 2},
    "affected-only, prevalence 0.2": {
        "design": "affected-only",
        "risk_ratio": 2,
        "prevalence": 0.2,
    },
    "case-control": {"design": "case-control", "risk_ratio": 2},
    "quantitative": {"design": "quantitative", "effect": 0.5},
}
_GRID_CM = np.arange(0, 30.01, 0.04)
_REGION_TOLERANCE = 0.1  # The calculation treats the walk's steps as not fading with distance.


def simulate(options: dict[str, Any], **more: Any) -> jaxmix.Simulation:
    """Everyone has admixture ``THETA``, as the calculation assumes."""
    if options["design"] == "affected-only":
        options = options | {"design": "cases"}
    return jaxmix.simulate_study(alpha=(1e7 * THETA, 1e7 * (1 - THETA)), **options, **more)


def copies(simulation: jaxmix.Simulation) -> np.ndarray:
    """[people, loci] from the risk population."""
    return 2 - simulation.ancestry[..., 0] - simulation.ancestry[..., 1]


def simulated_power(options: dict[str, Any], n: int, replicates: int) -> float:
    found = []
    batch = 250
    for seed in range(replicates // batch):
        pool = simulate(options, people=n * batch, loci=1, seed=seed)
        x = copies(pool).reshape(n, batch)
        if options["design"] == "affected-only":
            z = (x.sum(axis=0) - 2 * n * THETA) / np.sqrt(2 * n * THETA * (1 - THETA))
        else:
            y = pool.study.traits.outcomes[0].values.reshape(n, batch)
            z = np.sqrt(n) * stats.pearsonr(x.astype(float), y, axis=0).statistic
        found.append(z > stats.norm.isf(ALPHA))
    return float(np.mean(found))


def lod_scores(simulation: jaxmix.Simulation) -> np.ndarray:
    """At each position, up to a constant, with the true coefficients."""
    x = copies(simulation)
    coefficients = simulation.coefficients
    outcomes = simulation.study.traits.outcomes
    if not outcomes:
        return x.sum(axis=0) * coefficients["ancestry"] / 2 / np.log(10)
    y = outcomes[0].values[:, None]
    predictor = coefficients["intercept"] + coefficients["ancestry"] * (np.arange(3) / 2 - THETA)
    if outcomes[0].binary:
        log_likelihood = y * predictor - np.logaddexp(0, predictor)  # [people, copies]
    else:
        residual = y - predictor
        log_likelihood = -(residual**2) / 2
    gain = (log_likelihood - log_likelihood[:, :1]).astype(np.float32)
    return (gain[:, 1] @ (x == 1) + gain[:, 2] @ (x == 2)) / np.log(10)


def simulated_regions(
    options: dict[str, Any], n: int, drop: float, replicates: int
) -> tuple[np.ndarray, float]:
    """Their sizes in cM, and the share that hold the true position."""
    size = len(_GRID_CM)
    middle = len(_GRID_CM) // 2
    names = np.array([f"m{j}" for j in range(size)])
    markers = Markers(
        names, np.full(size, "1"), _GRID_CM, (("1", "2"),) * size, np.zeros(size, dtype=bool)
    )
    sizes = []
    covered = []
    for seed in range(replicates):
        lod = lod_scores(
            simulate(options, people=n, loci=markers, risk_locus=middle, freqs="fixed", seed=seed)
        )
        first, last = np.flatnonzero(lod >= lod.max() - drop)[[0, -1]]
        sizes.append(_GRID_CM[last] - _GRID_CM[first] + _GRID_CM[1])
        covered.append(first <= middle <= last)
    return np.array(sizes), float(np.mean(covered))


def check_power(replicates: int) -> bool:
    print(f"Power at the paper's size for 90% ({replicates:,} studies each)")
    print(
        f"{'design':32}{'size':>7}{'paper-full':>12}{'score':>8}{'simulated':>11}{'se':>7}{'size (score)':>14}"
    )
    passed = True
    for name, options in DESIGNS.items():
        plan = jaxmix.power(admixture=THETA, **options)
        n = plan.figures["individuals"]
        score = plan.figures["score_test_power"]
        full = jaxmix.power(admixture=THETA, individuals=n, method="paper-full", **options).figures[
            "power"
        ]
        found = simulated_power(options, n, replicates)
        error = np.sqrt(score * (1 - score) / replicates)
        needed = plan.figures["score_test_individuals"]
        print(f"{name:32}{n:7,}{full:12.3f}{score:8.3f}{found:11.3f}{error:7.3f}{needed:14,}")
        passed &= bool(abs(found - score) < 3 * error)
    return passed


def check_resolution(replicates: int) -> bool:
    print(f"\nMedian size of the 95% region in cM ({replicates} studies each)")
    print(f"{'design':32}{'calculated':>11}{'simulated':>11}{'95% interval':>15}{'coverage':>10}")
    passed = True
    for name in ("affected-only", "case-control", "quantitative"):
        figures = jaxmix.power(admixture=THETA, **DESIGNS[name]).figures
        sizes, coverage = simulated_regions(
            DESIGNS[name], figures["individuals"], figures["lod_drop"], replicates
        )
        low, high = np.quantile(sizes, 0.5 + np.array([-1, 1]) / np.sqrt(replicates))
        median = figures["resolution_cm"]
        print(
            f"{name:32}{median:11.2f}{np.median(sizes):11.2f}{f'{low:.2f} to {high:.2f}':>15}{coverage:10.2f}"
        )
        passed &= bool(low * (1 - _REGION_TOLERANCE) < median < high * (1 + _REGION_TOLERANCE))
    return passed


def exact_regions(n: int, depth: int, replicates: int, steps: int = 700) -> np.ndarray:
    """Sizes in cM for cases at r = 2 and tau 6, with no grid.

    The LOD score follows the count of risk gametes, which steps up or down by one at each
    crossover. The region holds every place where that count is within ``depth`` of its largest.
    """
    rng = np.random.default_rng(0)
    gametes = 2 * n
    rate = 6 / 100  # a cM
    at_locus = THETA * np.sqrt(2) / (THETA * np.sqrt(2) + 1 - THETA)

    # Walk away from the locus, to the left and to the right: [steps + 1, sides, replicates].
    counts = np.empty((steps + 1, 2, replicates))
    distances = np.zeros((steps + 1, 2, replicates))
    counts[0] = rng.binomial(gametes, at_locus, replicates)
    for step in range(steps):
        up = rate * THETA * (gametes - counts[step])
        down = rate * (1 - THETA) * counts[step]
        distances[step + 1] = distances[step] + rng.exponential(1 / (up + down))
        counts[step + 1] = counts[step] + np.where(rng.random(up.shape) < up / (up + down), 1, -1)

    # Join the sides in map order. The count is levels[i] between edges[i] and edges[i + 1].
    levels = np.vstack([counts[-2::-1, 0], counts[:-1, 1]])
    edges = np.vstack([-distances[::-1, 0], distances[1:, 1]])
    inside = levels >= levels.max(axis=0) - depth
    first = inside.argmax(axis=0)
    after_last = len(levels) - inside[::-1].argmax(axis=0)
    study = np.arange(replicates)
    return edges[after_last, study] - edges[first, study]


def show_fading(replicates: int) -> None:
    print(
        f"\nAffected-only region in cM, calculated and from exact crossovers ({replicates:,} studies each)"
    )
    print(f"{'cases':>6}{'median':>9}{'exact':>7}{'95th pct':>10}{'exact':>7}")
    for n in (800, 3200):
        figures = jaxmix.power(admixture=THETA, risk_ratio=2, individuals=n).figures
        depth = int(figures["lod_drop"] / (np.log10(2) / 2))
        median, upper = np.quantile(exact_regions(n, depth, replicates), [0.5, 0.95])
        print(
            f"{n:6,}{figures['resolution_cm']:9.2f}{median:7.2f}{figures['resolution_q95_cm']:10.1f}{upper:7.1f}"
        )


def show_panels(loci: int, add: int) -> None:
    print("\nInformation extracted by markers with frequencies 0.8 and 0.2")
    for spacing in (1, 3):
        figures = jaxmix.power(admixture=THETA, marker_freqs=(0.8, 0.2), spacing_cm=spacing).figures
        print(f"every {spacing} cM: {figures['info_fraction']:.3f}")
    panel = jaxmix.simulate_study(people=2, loci=loci, allele_freqs=(0.8, 0.2), freqs="fixed").study
    started = time.process_time()
    table = jaxmix.power(admixture=THETA, panel=panel, marker_freqs=(0.8, 0.2), add=add).tables[
        "information_map"
    ]
    before = table["info_fraction"]
    after = table["info_fraction_after"]
    print(
        f"{loci:,} at random: mean {before.mean():.3f}, least {before.min():.3f}; with {add} added: mean "
        f"{after.mean():.3f}, least {after.min():.3f}; {time.process_time() - started:.1f} CPU seconds"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer studies and a smaller panel")
    quick = parser.parse_args().quick
    power_holds = check_power(250 if quick else 1000)
    resolution_holds = check_resolution(16 if quick else 150)
    show_fading(500 if quick else 4000)
    show_panels(loci=300 if quick else 1200, add=5 if quick else 50)
    print(mark(power_holds and resolution_holds))


if __name__ == "__main__":
    main()
