"""The level of the association test's p with few cases, beside that of the normal p of z.

Each fit has many outcomes that depend on no locus. The loci of one outcome are correlated, so the
error of a rate is taken from its spread over outcomes.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.data import Outcome, Study
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.scores.genome_wide import LEVEL
from jaxmix.scores.moments import two_sided_p
from tests.copying import studies as dense_studies

CASES = 15
LEVELS = (0.05, 0.001, 0.0001)
BALANCED = "balanced"  # each fit's one outcome with as many cases as controls

_EXACT = {"chains": 1, "warmup": 48, "draws": 128}
_FAST = {"engine": "fast", "draws": 48}


class Design(NamedTuple):
    study: Callable[[Path], Study]  # given a folder for its files
    outcomes: int  # in each fit
    fits: int = 1
    options: dict[str, Any] = _EXACT


def sparse_study(_: Path, **options: Any) -> Study:
    usual = {"people": 500, "loci": 400, "x_loci": 40, "covariate_effects": [0.0]}
    return jaxmix.simulate_study(design="quantitative", **usual | options).study


def dense_study(folder: Path) -> Study:
    simulated = dense_studies.simulate(
        people=400, alpha=(9, 1), chromosomes=("1", "2", "3", "4", "5", "X"), seed=6
    )
    return jaxmix.read_study(**simulated.write(folder), dense=True, emissions=folder)


DESIGNS = {
    "2,000 people, 10%": Design(partial(sparse_study, people=2000, alpha=(9, 1), seed=1), 60),
    "5%, ancestry known": Design(
        partial(sparse_study, alpha=(9.5, 0.5), allele_freqs="diagnostic", seed=2), 100
    ),
    "50%, weak markers": Design(
        partial(sparse_study, alpha=(5, 5), allele_freqs="uniform", seed=3), 100
    ),
    "three ancestries": Design(partial(sparse_study, alpha=(5, 4, 1), tau=10, seed=4), 80),
    "fast engine, 10%": Design(
        partial(sparse_study, people=200, loci=600, alpha=(9, 1), seed=5), 8, 2, _FAST
    ),
    "dense, 10%": Design(dense_study, 100),
}


def fits_of(design: Design, quick: bool, rng: np.random.Generator) -> Iterator[jaxmix.Fit]:
    with tempfile.TemporaryDirectory() as folder:
        study = design.study(Path(folder))
        n_people = len(study.ids)
        for number in range(design.fits):
            n_outcomes = 8 if quick else design.outcomes
            cases = {f"y{number}_{i}": CASES for i in range(n_outcomes)} | {BALANCED: n_people // 2}
            outcomes = tuple(
                Outcome(name, (rng.permutation(n_people) < n).astype(float), binary=True)
                for name, n in cases.items()
            )
            traits = replace(study.traits, outcomes=outcomes)
            yield jaxmix.fit(replace(study, traits=traits), progress=False, **design.options)


def tests_of(fit: jaxmix.Fit) -> pd.DataFrame:
    """Each distinct test, with its p, the p that its z or chi-square alone gives, and its kind."""
    single = fit.ancestry_association
    single = single.assign(plain=two_sided_p(single.z), kind="autosomes")
    single.loc[single.chrom == "X", "kind"] = "the X"
    if len(fit.populations) == 2:
        return single[single.population == fit.populations[1]]
    joint = fit.tables["joint_ancestry"].query("test == 'ancestry_association'")
    joint = joint.assign(plain=stats.chi2.sf(joint.chi2, joint.df), kind="joint")
    return pd.concat([single, joint], ignore_index=True)


def rate_and_error(tests: pd.DataFrame, column: str, level: float) -> tuple[float, float]:
    """The share of the tests whose p is under ``level``, and its standard error."""
    tests = tests.dropna(subset=column)
    by_outcome = (tests[column] < level).groupby([tests.design, tests.outcome]).agg(["sum", "size"])
    rate = by_outcome["sum"].sum() / len(tests)
    between_outcomes = np.linalg.norm(by_outcome["sum"] - rate * by_outcome["size"]) / len(tests)
    if_independent = np.sqrt(level / len(tests))  # a few rejections cannot show their own spread
    return rate, max(between_outcomes, if_independent)


def judge_level(label: str, tests: pd.DataFrame) -> None:
    figures = []
    holds = True
    for level in LEVELS:
        rate, error = rate_and_error(tests, "p", level)
        plain, _ = rate_and_error(tests, "plain", level)
        holds &= level / 2 - 3 * error <= rate <= level + 3 * error
        figures.append(f"{rate:.5f} +/- {error:.5f} at {level} (plain {plain:.5f})")
    verdict(holds, f"{label}, {tests.p.count():,} tests: {'; '.join(figures)}")


def judge_genome_wide(tests: pd.DataFrame) -> None:
    has_peak = tests.groupby(["design", "outcome"]).p_adjusted.min() <= LEVEL
    is_usual = stats.binom.sf(has_peak.sum() - 1, len(has_peak), LEVEL) > 0.003
    verdict(is_usual, f"{has_peak.sum()} of {len(has_peak)} outcomes have a genome-wide peak")


def judge_many_cases(tests: pd.DataFrame) -> None:
    """Where the markers give a tenth of the information or more, p should be that of z."""
    informative = tests[tests.info_fraction >= 0.1]
    factor = np.exp(np.abs(np.log(informative.p / informative.plain)))
    usual, most = factor.quantile([0.99, 1])
    verdict(
        usual < 1.1,
        f"with as many cases as controls, 99% of p are within a factor of {usual:.3f} of the plain "
        f"p, and all within {most:.2f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8 outcomes, in one of the designs")
    quick = parser.parse_args().quick
    use_compilation_cache()
    rng = np.random.default_rng(15)
    names = ["three ancestries"] if quick else list(DESIGNS)

    pieces = []
    for name in names:
        by_fit = [tests_of(fit) for fit in fits_of(DESIGNS[name], quick, rng)]
        tests = pd.concat(by_fit, ignore_index=True).assign(design=name)
        pieces.append(tests)
        judge_level(name, tests[(tests.outcome != BALANCED) & (tests.kind != "joint")])

    tests = pd.concat(pieces, ignore_index=True)
    few = tests[tests.outcome != BALANCED]
    for kind, of_kind in few.groupby("kind"):
        judge_level(f"all designs, {kind}", of_kind)
    judge_genome_wide(few)
    judge_many_cases(tests[tests.outcome == BALANCED])


if __name__ == "__main__":
    main()
