"""The level, power and cost of the tests that ``jaxmix fit --tests`` adds."""

import argparse
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.planted_faults import (
    FAULTY_CHROMOSOMES,
    plant_faults,
    with_calls,
    with_outcomes,
)
from benchmarks.common.processes import cpu_seconds
from benchmarks.common.verdicts import mark
from jaxmix.data import Markers

LEVEL = 0.05
POWER = 0.8
SLOWEST = 2.0  # times the cost of a run with no extra test

Aim = Literal["level", "below", "power", ""]
Row = dict[str, object]


def row(test: str, case: str, p: pd.Series, aim: Aim) -> Row:
    """A level is missed when the count of rejections is outside its 99.5% binomial range."""
    n_tests = int(p.count())
    n_rejected = int((p <= LEVEL).sum())
    low, high = stats.binom.interval(0.995, n_tests, LEVEL)
    is_met = {
        "level": low <= n_rejected <= high,
        "below": n_rejected <= high,
        "power": n_rejected >= POWER * len(p),
    }
    return {
        "test": test,
        "case": case,
        "tests": n_tests,
        "NA": len(p) - n_tests,
        "p<.05": n_rejected / n_tests,
        "p<.01": (p <= 0.01).sum() / n_tests,
        "aim": aim,
        "verdict": mark(is_met[aim]) if aim else "",
    }


def many_loci(quick: bool) -> list[Row]:
    """One study with everything awkward in it; its loci are the replicates."""
    truth = jaxmix.simulate_study(
        people=800,
        loci=420,
        x_loci=30,
        chromosomes=14,
        morgans=10,
        multiallelic=40,
        compound=50,
        alpha=(4, 2),
        mating="random",
        freqs="fixed",
        admixture_effect=2,
        covariate_effects=[0.5],
        missing_calls=0.03,
        seed=1,
    )
    study, planted = plant_faults(truth)
    draws = 128 if quick else 1024
    fit = jaxmix.fit(
        study, tests="all", mating="random", chains=1, warmup=64, draws=draws, progress=False
    )

    def p(name: str, loci: str | None = None, *, column: str = "chi2_p", **equal: str) -> pd.Series:
        """One p-value for each marker or locus (and population); by default where the model holds."""
        table = fit.tables[name].dropna(subset="chrom")
        table = table[
            ~table.chrom.isin(FAULTY_CHROMOSOMES)
            if loci is None
            else table.locus.isin(planted[loci])
        ]
        for key, value in equal.items():
            table = table[table[key] == value]
        keys = [key for key in ("locus", "marker", "population") if key in table]
        return table.drop_duplicates(keys)[column]

    allelic = "allelic_association"
    fine = "allelic_given_ancestry"
    haplotype = "haplotype_association"
    misfit = "misspecified_freqs"
    major = study.populations[0]
    wrong = "one frequency off by 0.08"
    return [
        row("allelic", "null, confounded by admixture", p(allelic, outcome="case"), "level"),
        row("allelic", "causal SNP", p(allelic, "causal", outcome="alleles"), "power"),
        row(
            "allelic",
            "near a locus where ancestry acts",
            p(allelic, "near", outcome="ancestry"),
            "",
        ),
        row("fine-mapping", "null, confounded by admixture", p(fine, outcome="case"), "level"),
        row(
            "fine-mapping",
            "near a locus where ancestry acts",
            p(fine, "near", outcome="ancestry"),
            "level",
        ),
        row("fine-mapping", "causal SNP", p(fine, "causal", outcome="alleles"), "power"),
        row("haplotype", "null, joint", p(haplotype, outcome="case"), "level"),
        row(
            "haplotype", "null, first haplotype", p(haplotype, column="p", outcome="case"), "level"
        ),
        row("haplotype", "causal SNP inside", p(haplotype, "compound", outcome="alleles"), "power"),
        row("frequencies", "null, each population", p(misfit), "level"),
        row(
            "frequencies",
            "null, locus",
            p(misfit, column="locus_chi2_p", population=major),
            "level",
        ),
        row("frequencies", wrong, p(misfit, "wrong", population=major), "power"),
        row("hardy-weinberg", "null", p("hardy_weinberg", column="p"), "level"),
        row(
            "hardy-weinberg",
            "inbreeding of 0.25",
            p("hardy_weinberg", "inbred", column="p"),
            "power",
        ),
        row("residual-ld", "null", p("residual_ld"), "level"),
        row("residual-ld", "20% copy their neighbour", p("residual_ld", "linked"), "power"),
        row("dispersion", "null, each locus", p("dispersion_check", column="p"), "below"),
        row(
            "dispersion",
            wrong,
            p("dispersion_check", "wrong", column="p", population=major),
            "power",
        ),
    ]


def small_study_tables(markers: Markers, seed: int, *, faulty: bool) -> dict[str, pd.DataFrame]:
    """A faulty study has a drifted panel, an effect of admixture, and a curved and skewed trait."""
    faults: dict = {"eta": 20, "admixture_effect": 2} if faulty else {}
    study = jaxmix.simulate_study(
        people=400,
        loci=markers,
        alpha=(2, 2),
        design="cohort",
        covariate_effects=[0.5],
        missing_calls=0.02,
        seed=seed,
        **faults,
    ).study
    rng = np.random.default_rng(seed)
    calls = study.genotypes.calls.copy()
    # A fifth of the people come from a population that the model lacks.
    if faulty and seed % 2 == 1:
        uniforms = rng.random((80, len(markers), 2))
        calls[:80] = np.sort(uniforms < rng.random((len(markers), 1)), axis=-1)
    x = study.traits.covariates[:, 0]
    noise = 0.2 * x**2 + rng.exponential(size=len(x)) if faulty else rng.normal(size=len(x))
    study = with_outcomes(with_calls(study, calls), y=x + noise)

    tests = "admixture,hardy-weinberg,residual-ld,dispersion,stratification,trait"
    fit = jaxmix.fit(study, tests=tests, chains=1, warmup=48, draws=400, seed=seed, progress=False)
    fired = any("check fires" in warning for warning in fit.warnings)
    return {**fit.tables, "fired": pd.DataFrame({"p": [0.0 if fired else 1.0]})}


def many_studies(quick: bool) -> list[Row]:
    """Small studies with prior frequencies, for the tests that give one answer a study."""
    markers = jaxmix.simulate_study(people=2, loci=44, morgans=9).study.genotypes.markers
    null = [small_study_tables(markers, seed, faulty=False) for seed in range(4 if quick else 20)]
    faulty = [
        small_study_tables(markers, seed, faulty=True) for seed in range(100, 102 if quick else 108)
    ]
    drifted = faulty[::2]
    stratified = faulty[1::2]

    def p(studies: list[dict[str, pd.DataFrame]], name: str, where: str | None = None) -> pd.Series:
        table = pd.concat([tables[name] for tables in studies], ignore_index=True)
        return table.p if where is None else table.query(where).p

    first = "population == 'AFR'"
    summary = "locus == 'all'"
    return [
        row("admixture", "null", p(null, "admixture_association", first), "level"),
        row(
            "admixture",
            "log odds 2",
            p(drifted, "admixture_association", f"{first} and outcome == 'case'"),
            "power",
        ),
        row("hardy-weinberg", "null, prior frequencies", p(null, "hardy_weinberg"), "level"),
        row("hardy-weinberg", "null, drifted reference", p(drifted, "hardy_weinberg"), "level"),
        row("residual-ld", "null, prior frequencies", p(null, "residual_ld"), "level"),
        row("residual-ld", "null, drifted reference", p(drifted, "residual_ld"), "level"),
        row("dispersion", "null, each population", p(null, "dispersion_check", summary), "below"),
        row(
            "dispersion",
            "eta 20, each population",
            p(drifted, "dispersion_check", summary),
            "power",
        ),
        row("stratification", "null", p(null, "stratification_check"), "below"),
        row(
            "stratification",
            "a population left out",
            p(stratified, "stratification_check"),
            "power",
        ),
        row("trait", "null", p(null, "trait_check"), "below"),
        row("trait", "skewed", p(faulty, "trait_check", "discrepancy == 'skewness'"), "power"),
        row(
            "trait",
            "curved",
            p(faulty, "trait_check", "discrepancy == 'curvature[x1]' and outcome == 'y'"),
            "power",
        ),
        row("any check", "null, a warning", p(null, "fired"), ""),
    ]


def speed(quick: bool) -> bool:
    """Fixed frequencies make the plain run fastest and allow most tests: the worst case for SNPs."""
    people = 400 if quick else 1000
    loci = 100 if quick else 500
    study = jaxmix.simulate_study(people=people, loci=loci, freqs="fixed", seed=1).study

    def compiling_and_run(tests: str | tuple[()]) -> tuple[float, float]:
        """The second is the shortest default chain."""
        compiling = cpu_seconds(
            jaxmix.fit, study, tests=tests, chains=1, warmup=1, draws=4, progress=False
        )
        run = cpu_seconds(
            jaxmix.fit, study, tests=tests, chains=1, warmup=128, draws=256, progress=False
        )
        return compiling, run

    plain_compiling, plain = compiling_and_run(())
    more_compiling, with_all = compiling_and_run("all")
    print(f"{people:,} people x {loci:,} loci, CPU seconds without and with all tests")
    print(
        f"compiling or reading the cache: {plain_compiling:.1f}, {plain_compiling + more_compiling:.1f}"
    )
    print(f"run: {plain:.1f}, {with_all:.1f}; ratio {with_all / plain:.2f} (target {SLOWEST})")
    return with_all <= SLOWEST * plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="short chains and few replicates; verdicts mean little"
    )
    parser.add_argument("--only", choices=["speed", "loci", "studies"])
    options = parser.parse_args()
    passed = True
    if options.only in (None, "speed"):
        passed = speed(options.quick)
    for name, part in (("loci", many_loci), ("studies", many_studies)):
        if options.only in (None, name):
            table = pd.DataFrame(part(options.quick))
            print(table.to_string(index=False, float_format="{:.3f}".format), flush=True)
            passed &= not (table.verdict == "MISS").any()
    print(mark(passed))


if __name__ == "__main__":
    main()
