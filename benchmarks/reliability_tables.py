"""Rerun the designs of Tables 1 to 7 of Divers et al. (2011) and set the results beside the paper's.

As in the paper, a method marked "prop" has markers allocated in proportion and subsets weighted by
informativeness, and one marked "equal" has equal allocation and weights. Every variance is
multiplied by 1,000. Beside the paper's true error (that of the estimate from all markers) stand two
more: "true, mean" is that of the combined estimate, and "true noise" is what remains of it after
regression on true ancestry, which removes the bias that subsets share.
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common.verdicts import verdict
from jaxmix.methods.reliability.estimators import estimate_errors
from jaxmix.simulate.maps import AUTOSOME_CM
from tests.methods.reliability.designs import allocate, draw_aims, draw_calls, estimate

SHARES = {22: np.asarray(AUTOSOME_CM, float), 4: np.array([1.0, 2, 3, 4])}
TRUE = "true, all markers"
ALLOCATIONS = ("equal", "prop")
ELEMENTS = ("11", "12", "22")

# (markers, subsets): the paper's means and standard errors.
SCALAR_ROWS = (TRUE, "alpha prop", "alpha equal", "theta", "repeated prop", "repeated equal")
PAPER_SCALAR = {
    (110, 22): (
        (2.755, 2.706, 2.370, 2.257, 3.435, 2.918),
        (0.225, 0.150, 0.138, 0.127, 0.268, 0.192),
    ),
    (110, 4): (
        (2.751, 2.861, 3.109, 3.042, 4.908, 6.089),
        (0.224, 0.136, 0.176, 0.161, 1.152, 1.330),
    ),
    (220, 22): (
        (1.363, 1.587, 1.341, 1.304, 1.891, 1.556),
        (0.090, 0.086, 0.057, 0.054, 0.143, 0.079),
    ),
    (220, 4): (
        (1.362, 1.966, 1.830, 1.828, 3.277, 3.284),
        (0.090, 0.073, 0.066, 0.066, 0.888, 0.813),
    ),
}
# Elements 11, 12 and 22, then the Frobenius distance from the true matrix (Table 7). Table 6 prints -1.9 and -2.7
# for the two off-diagonal elements of "repeated prop" with 4 subsets; the upper one is here.
MATRIX_ROWS = (TRUE, "repeated equal", "repeated prop", "alpha equal", "alpha prop")
PAPER_MATRIX = {
    (110, 22): (
        (8.3, -4.4, 4.7, 0),
        (3.6, -2.0, 3.0, 6.1),
        (5.0, -2.7, 5.5, 4.1),
        (6.1, -3.4, 5.1, 2.6),
        (7.3, -4.0, 6.4, 2.0),
    ),
    (110, 4): (
        (8.3, -4.4, 4.7, 0),
        (9.7, -5.1, 6.6, 2.5),
        (3.2, -1.7, 2.0, 6.9),
        (7.6, -4.0, 5.0, 0.9),
        (7.7, -4.0, 4.8, 0.7),
    ),
    (220, 22): (
        (5.0, -2.8, 2.9, 0),
        (2.4, -1.3, 1.7, 3.6),
        (4.2, -2.3, 3.6, 1.3),
        (4.1, -2.2, 2.9, 1.2),
        (4.6, -2.5, 3.5, 0.8),
    ),
    (220, 4): (
        (5.0, -2.7, 2.9, 0),
        (1.9, -1.0, 1.1, 4.4),
        (3.6, -1.9, 2.9, 1.7),
        (4.7, -2.5, 2.8, 0.5),
        (4.5, -2.3, 2.6, 0.9),
    ),
}

Draws = dict[int, dict[str, np.ndarray]]
Summary = Callable[[dict[str, np.ndarray], tuple[int, int]], pd.DataFrame]


def simulate(
    rng: np.random.Generator, alpha: list[float], markers: int, people: int, replicates: int
) -> Draws:
    """For each number of subsets, each row's covariances [replicates, populations - 1, populations - 1]."""
    found: dict[int, dict[str, list[np.ndarray]]] = {p: defaultdict(list) for p in SHARES}
    for _ in range(replicates):
        truth = rng.dirichlet(alpha, people)
        aims = draw_aims(rng, markers, len(alpha))
        calls = draw_calls(rng, truth, aims)
        from_all_markers, _ = estimate(calls, aims, [np.arange(markers)])
        overall = np.cov((from_all_markers[:, 0] - truth).T)
        for p, rows in found.items():
            rows[TRUE].append(overall)
            for name, shares in (("equal", np.ones(p)), ("prop", SHARES[p])):
                w, weights = estimate(calls, aims, allocate(markers, shares))
                weights = weights if name == "prop" else np.full(p, 1 / p)
                errors = estimate_errors(w, weights)
                combined = weights @ w
                rows[f"alpha {name}"].append(errors["multivariate"].error)
                rows[f"repeated {name}"].append(errors["repeated_weighted"].error)
                rows[f"true, mean {name}"].append(np.cov((combined - truth).T))
                noise = combined - truth @ np.linalg.lstsq(truth, combined)[0]
                rows[f"true noise {name}"].append(np.cov(noise.T))
                if name == "equal":
                    rows["theta"].append(np.diag(errors["armor_theta"].error))
    return {
        p: {name: 1000 * np.array(x)[:, :-1, :-1] for name, x in rows.items()}
        for p, rows in found.items()
    }


def scalar_table(draws: dict[str, np.ndarray], design: tuple[int, int]) -> pd.DataFrame:
    names = [*SCALAR_ROWS, *sorted(set(draws) - set(SCALAR_ROWS))]
    table = (
        pd.DataFrame({name: draws[name][:, 0, 0] for name in names})
        .describe()
        .T.drop(columns="count")
    )
    for column, values in zip(("paper mean", "paper sd"), PAPER_SCALAR[design], strict=True):
        table[column] = pd.Series(values, SCALAR_ROWS)
    return table.assign(ratio=table["mean"] / table["paper mean"])


def matrix_table(draws: dict[str, np.ndarray], design: tuple[int, int]) -> pd.DataFrame:
    rows = {}
    for name in [*MATRIX_ROWS, *sorted(set(draws) - {*MATRIX_ROWS, "theta"})]:
        mean = draws[name].mean(axis=0)
        sd = draws[name].std(axis=0, ddof=1)
        distance = np.linalg.norm(mean - draws[TRUE].mean(axis=0))
        rows[name] = [*mean[np.triu_indices(2)], distance, *sd[np.triu_indices(2)]]
    columns = [*ELEMENTS, "distance"]
    paper = pd.DataFrame(PAPER_MATRIX[design], MATRIX_ROWS, [f"paper {name}" for name in columns])
    return pd.DataFrame(rows, [*columns, "sd 11", "sd 12", "sd 22"]).T.join(paper)


def tables_of(
    alpha: list[float], summarise: Summary, rng: np.random.Generator, people: int, replicates: int
) -> list[pd.DataFrame]:
    """Print and return a table for each number of markers and of subsets."""
    tables = []
    for markers in (110, 220):
        for n_subsets, draws in simulate(rng, alpha, markers, people, replicates).items():
            tables.append(summarise(draws, (markers, n_subsets)))
            label = f"Table {len(tables)}"
            if len(alpha) > 2:
                label = "Tables 5 and 7" if markers == 110 else "Tables 6 and 7"
            print(f"\n{label}: {len(alpha)} populations, {markers} markers, {n_subsets} subsets")
            print(tables[-1].to_string(float_format="{:.3f}".format, na_rep=""), flush=True)
    return tables


def judge(scalars: list[pd.DataFrame], matrices: list[pd.DataFrame]) -> None:
    is_close = (pd.concat(scalars).dropna()["ratio"] - 1).abs() < 0.15
    for name, rows in is_close.groupby(level=0, sort=False):
        verdict(rows.all(), f"{name}: within 15% of the paper in {rows.sum()} of Tables 1 to 4")

    ratios = [
        (table[element] / table[f"paper {element}"]).dropna()
        for table, element in product(matrices, ELEMENTS)
    ]
    alike = np.abs(np.array(ratios) - 1) < 0.15
    verdict(
        alike.all(),
        f"{alike.sum()} of {alike.size} elements of Tables 5 and 6 are within 15% of the paper's",
    )

    excess = [
        table["mean"][f"repeated {allocation}"] / table["mean"][f"alpha {allocation}"]
        for table, allocation in product(scalars, ALLOCATIONS)
    ]
    verdict(
        min(excess) > 1.1,
        f"repeated is {min(excess):.2f} to {max(excess):.2f} times alpha (paper: 1.16 to 1.96)",
    )

    better = [
        table["distance"][f"alpha {allocation}"] < 0.9 * table["distance"][f"repeated {allocation}"]
        for table, allocation in product(matrices, ALLOCATIONS)
    ]
    verdict(
        all(better),
        f"the reliability matrix is over 10% closer to the truth in {sum(better)} of 8 (paper: 8)",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument(
        "--quick", dest="replicates", action="store_const", const=10, help="10 replicates"
    )
    parser.add_argument("--people", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    start = time.process_time()
    scalars = tables_of([10.0, 40.0], scalar_table, rng, args.people, args.replicates)
    matrices = tables_of([0.4, 0.3, 0.3], matrix_table, rng, args.people, args.replicates)
    print(
        f"\n{args.replicates} replicates of {args.people} people, {time.process_time() - start:.0f} CPU seconds"
    )
    judge(scalars, matrices)


if __name__ == "__main__":
    main()
