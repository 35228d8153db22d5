"""The level, power and cost of the tests that ``jaxmix fit --tests`` adds."""

import argparse
import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxmix
from benchmarks.common.planted_faults import (
    FAULTY_CHROMOSOMES,
    plant_faults,
    with_calls,
    with_outcomes,
)
from benchmarks.common.processes import cpu_seconds
from benchmarks.common.verdicts import mark
from jaxmix.data import Markers, Outcome
from jaxmix.simulate.result import Simulation

LEVEL = 0.05
POWER = 0.8
SLOWEST = 2.0  # times the cost of a run with no extra test

Aim = Literal["level", "below", "power", ""]
Row = dict[str, object]

TRAITS_OF_A_KIND = 8  # in one fit

# The designs of the part "panels": the markers, and the people.
SPARSE = ({"loci": 44, "morgans": 9}, {"people": 400, "alpha": (2, 2)})
DENSE = ({"loci": 120, "morgans": 4, "chromosomes": 4}, {"people": 800, "alpha": (8, 2)})


def row(test: str, case: str, p: pd.Series, aim: Aim) -> Row:
    """A level is missed when the count of rejections is outside its 99.5% range.

    P-values with the same index come from one replicate, and may be correlated. The range is the
    binomial's, widened if the replicates vary more than that.
    """
    n_tests = int(p.count())
    n_rejected = int((p <= LEVEL).sum())
    by_replicate = (p.dropna() <= LEVEL).groupby(level=0)
    excess = by_replicate.sum() - by_replicate.size() * n_rejected / n_tests
    binomial_sd = np.sqrt(n_tests * LEVEL * (1 - LEVEL))
    sd = binomial_sd if p.index.is_unique else max(np.sqrt((excess**2).sum()), binomial_sd)
    deviations = np.array(stats.binom.interval(0.995, n_tests, LEVEL)) - n_tests * LEVEL
    low, high = n_tests * LEVEL + deviations * sd / binomial_sd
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
        "error": sd / n_tests,
        "p<.01": (p <= 0.01).sum() / n_tests,
        "p<.001": (p <= 0.001).sum() / n_tests,
        "aim": aim,
        "verdict": mark(is_met[aim]) if aim else "",
    }


def awkward_study() -> Simulation:
    return jaxmix.simulate_study(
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


def many_loci(quick: bool) -> list[Row]:
    """One study with everything awkward in it; its loci are the replicates."""
    study, planted = plant_faults(awkward_study())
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
        row("allelic", "causal SNP", p(allelic, "causal", outcome="alleles"), "power"),
        row(
            "allelic",
            "near a locus where ancestry acts",
            p(allelic, "near", outcome="ancestry"),
            "",
        ),
        row(
            "fine-mapping",
            "near a locus where ancestry acts",
            p(fine, "near", outcome="ancestry"),
            "level",
        ),
        row("fine-mapping", "causal SNP", p(fine, "causal", outcome="alleles"), "power"),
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


def null_traits(truth: Simulation, seed: int) -> tuple[Outcome, ...]:
    """Binary and quantitative outcomes that depend on admixture and a covariate, and on no locus."""
    rng = np.random.default_rng(seed)
    shares = truth.admixture[..., 0].mean(1)
    predictor = 2 * (shares - shares.mean()) + 0.5 * truth.study.traits.covariates[:, 0]
    outcomes = []
    for number in range(TRAITS_OF_A_KIND):
        cases = rng.random(len(shares)) < special.expit(predictor)
        measured = predictor + rng.normal(size=len(shares))
        outcomes.append(Outcome(f"binary_{seed}_{number}", cases.astype(float), binary=True))
        outcomes.append(Outcome(f"quantitative_{seed}_{number}", measured, binary=False))
    return tuple(outcomes)


def many_traits(quick: bool) -> list[Row]:
    """The awkward study's genotypes, which compile once, with null traits as the replicates."""
    truth = awkward_study()
    fits = []
    for seed in range(100, 101 if quick else 108):
        traits = replace(truth.study.traits, outcomes=null_traits(truth, seed))
        fit = jaxmix.fit(
            replace(truth.study, traits=traits),
            tests="allelic,haplotype,fine-mapping",
            mating="random",
            chains=1,
            warmup=64,
            draws=256,
            seed=seed,
            progress=False,
        )
        fits.append(fit.tables)

    def p(name: str, column: str, kind: str) -> pd.Series:
        """Every haplotype's ``p``, or one ``chi2_p`` for each marker or locus; by trait."""
        table = pd.concat([tables[name] for tables in fits])
        table = table[table.outcome.str.startswith(kind)]
        if column == "chi2_p":
            table = table.drop_duplicates(["outcome", "marker" if "marker" in table else "locus"])
        return table.set_index("outcome")[column]

    return [
        row(test, f"null, {kind}", p(name, column, kind), "level")
        for test, name, column in (
            ("allelic", "allelic_association", "chi2_p"),
            ("fine-mapping", "allelic_given_ancestry", "chi2_p"),
            ("haplotype, joint", "haplotype_association", "chi2_p"),
            ("haplotype, single", "haplotype_association", "p"),
        )
        for kind in ("binary", "quantitative")
    ]


def panel_tables(
    design: tuple[dict[str, Any], dict[str, Any]], n_studies: int, **panel: Any
) -> dict[str, pd.DataFrame]:
    """The tables of studies with no trait and no fault but their panel's, indexed by study."""
    of_markers, of_people = design
    markers = jaxmix.simulate_study(people=2, **of_markers).study.genotypes.markers
    by_study = {}
    for seed in range(1000, 1000 + n_studies):
        study = jaxmix.simulate_study(
            loci=markers, design="no-trait", missing_calls=0.02, seed=seed, **of_people, **panel
        ).study
        tests = "hardy-weinberg,residual-ld,stratification"
        fit = jaxmix.fit(
            study, tests=tests, chains=1, warmup=48, draws=400, seed=seed, progress=False
        )
        warned = any("residual-ld estimated its own" in warning for warning in fit.warnings)
        by_study[seed] = {**fit.tables, "warned": pd.DataFrame({"p": [0.0 if warned else 1.0]})}
    return {
        name: pd.concat({seed: tables[name] for seed, tables in by_study.items()}).droplevel(1)
        for name in ("hardy_weinberg", "residual_ld", "stratification_check", "warned")
    }


def many_panels(quick: bool) -> list[Row]:
    """The level of the checks of genotypes, with a right reference panel and with drifted ones.

    Frequencies are prior unless a case says otherwise. Where a drifted panel is held more firmly
    than the study's own data, the Hardy-Weinberg test is shown without an aim.
    """
    drifted = {"eta": 20}
    large = {"panel_size": 2000}
    fixed = {"freqs": "fixed"}
    dispersion = {"freqs": "historic"}
    cases: list[tuple[str, Any, int, dict[str, Any], Aim]] = [
        ("44 SNPs, right panel", SPARSE, 300, {}, "level"),
        ("44 SNPs, drifted", SPARSE, 120, drifted, "level"),
        ("44 SNPs, drifted, fixed", SPARSE, 60, drifted | fixed, ""),
        ("44 SNPs, drifted, dispersion model", SPARSE, 60, drifted | dispersion, "level"),
        ("120 SNPs, right panel", DENSE, 20, {}, "level"),
        ("120 SNPs, drifted", DENSE, 20, drifted, "level"),
        ("120 SNPs, drifted, 2,000 gametes", DENSE, 20, drifted | large, ""),
        ("120 SNPs, drifted, fixed", DENSE, 20, drifted | fixed, ""),
        ("120 SNPs, drifted, dispersion model", DENSE, 20, drifted | large | dispersion, "level"),
    ]
    rows = []
    for case, design, n_studies, panel, aim in cases:
        tables = panel_tables(design, n_studies // 10 if quick else n_studies, **panel)
        rows.append(row("hardy-weinberg", case, tables["hardy_weinberg"].p, aim))
        rows.append(row("residual-ld", case, tables["residual_ld"].p, "level"))
        rows.append(row("residual-ld warns of the panel", case, tables["warned"].p, ""))
        if design is SPARSE and not panel:
            rows.append(row("stratification", case, tables["stratification_check"].p, "below"))
    return rows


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

    tests = "admixture,dispersion,stratification,trait"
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
        row("dispersion", "null, each population", p(null, "dispersion_check", summary), "below"),
        row(
            "dispersion",
            "eta 20, each population",
            p(drifted, "dispersion_check", summary),
            "power",
        ),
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
    parts = {
        "loci": many_loci,
        "traits": many_traits,
        "panels": many_panels,
        "studies": many_studies,
    }
    parser.add_argument("--only", choices=["speed", *parts])
    options = parser.parse_args()
    passed = True
    if options.only in (None, "speed"):
        passed = speed(options.quick)
    for name, part in parts.items():
        if options.only in (None, name):
            start = time.process_time()
            table = pd.DataFrame(part(options.quick))
            print(table.to_string(index=False, float_format="{:.4f}".format))
            print(f"{time.process_time() - start:.0f} CPU seconds", flush=True)
            passed &= not (table.verdict == "MISS").any()
    print(mark(passed))


if __name__ == "__main__":
    main()
