"""Effects by ancestry from unphased calls: their bias, their intervals, and the test of a difference."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.explain.studies import POPULATIONS, Coalescent, trait

_TRAITS = 200  # of each design, with each kind of ancestry
_NULL_TRAITS = 1000  # where the effects are equal, so that a level of 0.07 would show
_LEAST_FREQUENCY = 0.1  # of the cause, in each ancestry
# The design, and the effects in the two ancestries.
_DESIGNS = [
    ("quantitative", (0.3, 0.3)),
    ("quantitative", (0.5, 0.0)),
    ("500 cases", (0.5, 0.5)),
    ("500 cases", (0.8, 0.0)),
    ("40 cases", (0.7, 0.7)),
]


def _estimates(
    cohort: Coalescent,
    ancestry: object,
    design: tuple[str, tuple[float, float]],
    count: int,
    rng: np.random.Generator,
    folder: Path,
) -> pd.DataFrame:
    """Each trait has its own cause, and this is that SNP's row."""
    kind, effects = design
    is_common = (np.abs(cohort.frequencies() - 0.5) <= 0.5 - _LEAST_FREQUENCY).all(axis=1)
    causes = cohort.snps.take(rng.choice(np.flatnonzero(is_common), count))
    shifts = (np.array(effects)[causes.ancestry] * causes.alleles).sum(axis=2)
    scan = cohort.scan(ancestry, [trait(kind, shift, rng) for shift in shifts])
    rows = []
    for number, site in enumerate(causes.sites.itertuples()):
        explanation = jaxmix.explain(
            scan,
            genotypes=causes.take([number]).write_bed(folder / "snp.bed"),
            outcome=f"t{number}",
            region=f"{site.chrom}:{site.bp}",
            ancestry=ancestry,
        )
        rows.append(explanation.variants)
    return pd.concat(rows)


def _judge(
    title: str, effects: tuple[float, float], rows: pd.DataFrame, has_few_cases: bool
) -> None:
    for name, effect in zip(POPULATIONS, effects, strict=True):
        errors = rows[f"effect_{name}"] - effect
        covered = (errors.abs() < 1.96 * rows[f"se_{name}"]).mean()
        finding = (
            f"{title}, {name}: an effect of {effect} is estimated as {effect + errors.mean():.3f} +- "
            f"{errors.sem():.3f}; its interval covers {covered:.3f}"
        )
        if has_few_cases:  # no estimate of an odds ratio is unbiased there
            print(finding)
        else:
            verdict(abs(errors.mean()) < 3 * errors.sem(), finding)
    rejected = (rows["p_heterogeneity"] < 0.05).mean()
    finding = f"{title}: a difference is found in {rejected:.3f} of {len(rows)}"
    if effects[0] == effects[1]:
        verdict(rejected < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / len(rows)), finding)
    else:
        print(finding, flush=True)


def run(options: Namespace, folder: Path) -> None:
    rng = np.random.default_rng(options.seed)
    cohort = Coalescent.simulated(options.seed, snps_per_cm=50)
    for kind in ("true", "inferred"):
        ancestry = cohort.true_ancestry() if kind == "true" else cohort.inferred_ancestry(folder)
        for design, effects in _DESIGNS:
            count = _NULL_TRAITS if effects[0] == effects[1] else _TRAITS
            count = 30 if options.quick else count
            rows = _estimates(cohort, ancestry, (design, effects), count, rng, folder)
            _judge(f"{design}, {kind} ancestry", effects, rows, design == "40 cases")
