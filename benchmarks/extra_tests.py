"""The level, power and cost of the tests that ``jaxmix fit --tests`` adds."""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import mark
from jaxmix.data import Outcome, Study
from jaxmix.simulate.result import Simulation

_LEVEL, _POWER, _SLOWEST = 0.05, 0.8, 2.0
_PLANTED = ("1", "2", "3")  # the chromosomes that break the model


def _row(test: str, case: str, p: pd.Series | list[float], aim: str) -> dict[str, object]:
    """``aim`` is level, below, power or "". A level is missed when the count is outside its 99.5% binomial range."""
    given = pd.Series(p, dtype=float)
    n, rejected = int(given.count()), int((given <= _LEVEL).sum())
    low, high = stats.binom.interval(0.995, n, _LEVEL)
    met = {"level": low <= rejected <= high, "below": rejected <= high, "power": rejected >= _POWER * len(given)}
    row = {"test": test, "case": case, "tests": n, "NA": len(given) - n, "p<.05": rejected / n}
    verdict = "" if not aim else mark(met[aim])
    return row | {"p<.01": (given <= 0.01).sum() / n, "aim": aim, "verdict": verdict}


def _with(study: Study, calls: np.ndarray | None = None, **outcomes: np.ndarray) -> Study:
    if calls is not None:
        study = replace(study, genotypes=replace(study.genotypes, calls=calls))
    more = tuple(Outcome(name, y, False) for name, y in outcomes.items())
    return replace(study, traits=replace(study.traits, outcomes=study.traits.outcomes + more))


def _planted(truth: Simulation) -> tuple[Study, dict[str, np.ndarray]]:
    """The study with faults at some loci and two more outcomes, and the names of those loci."""
    study, rng = truth.study, np.random.default_rng(1)
    loci, calls, freqs = study.loci, study.genotypes.calls.copy(), study.freqs.values.copy()
    n, first, snp = len(calls), loci.first_marker, loci.n_states == 2
    inbred, linked, wrong = (np.flatnonzero((loci.chrom == chrom) & snp)[::3] for chrom in _PLANTED)
    linked = linked[np.append(snp, False)[linked + 1] & (loci.chrom[linked + 1] == _PLANTED[1])]
    for m in first[inbred]:
        own = np.flatnonzero(rng.random(n) < 0.25)
        calls[own, m] = calls[own, m, rng.integers(2, size=len(own))][:, None]
    for m in first[linked]:
        own = rng.random(n) < 0.2
        calls[own, m + 1] = calls[own, m]
    for row in loci.offsets[wrong]:
        freqs[row : row + 2, 0] += np.sign(0.5 - freqs[row, 0]) * np.array([0.08, -0.08])

    sound = ~np.isin(loci.chrom, [*_PLANTED, "X"])
    causal = np.flatnonzero(sound & snp)[:: (sound & snp).sum() // 8][:8]
    compound = np.flatnonzero(sound & (loci.n_markers > 1))[::3][:8]
    x = np.maximum(calls[:, first[[*causal, *compound]]], 0).sum(2)
    chromosomes = np.unique(loci.chrom[sound])
    peaks = np.array([own[len(own) // 2] for own in (np.flatnonzero(loci.chrom == chrom) for chrom in chromosomes)])
    outcomes = {"alleles": x @ (0.4 / x.std(0)), "ancestry": truth.ancestry[:, peaks].sum((1, 2)).astype(float)}
    study = _with(study, calls, **{name: y + rng.normal(size=n) for name, y in outcomes.items()})
    near = np.flatnonzero(
        ((loci.chrom[:, None] == loci.chrom[peaks]) & (np.abs(loci.cm[:, None] - loci.cm[peaks]) < 8)).any(1)
    )
    where = {"inbred": inbred, "linked": linked, "wrong": wrong, "causal": causal, "compound": compound, "near": near}
    names = {name: loci.names[own] for name, own in where.items()}
    return replace(study, freqs=replace(study.freqs, values=freqs)), names


def many_loci(quick: bool) -> list[dict[str, object]]:
    """One study with everything awkward in it; its loci are the replicates."""
    shape = {"people": 800, "loci": 420, "x_loci": 30, "chromosomes": 14, "multiallelic": 40, "compound": 50}
    model = {"alpha": (4, 2), "mating": "random", "freqs": "fixed", "admixture_effect": 2, "covariate_effects": [0.5]}
    study, at = _planted(jaxmix.simulate_study(**shape, **model, morgans=10, missing_calls=0.03, seed=1))
    length = {"chains": 1, "warmup": 64, "draws": 128 if quick else 1024}
    tables = jaxmix.fit(study, tests="all", mating="random", progress=False, **length).tables

    def p(name: str, loci: str | None = None, column: str = "chi2_p", **equal: str) -> pd.Series:
        """One p-value for each marker or locus (and population); by default where the model holds."""
        table = tables[name].dropna(subset="chrom")
        table = table[~table.chrom.isin(_PLANTED) if loci is None else table.locus.isin(at[loci])]
        for key, value in equal.items():
            table = table[table[key] == value]
        return table.drop_duplicates([key for key in ("locus", "marker", "population") if key in table])[column]

    allelic, fine, haplotype = "allelic_association", "allelic_given_ancestry", "haplotype_association"
    major, wrong = study.populations[0], "one frequency off by 0.08"
    return [
        _row("allelic", "null, confounded by admixture", p(allelic, outcome="case"), "level"),
        _row("allelic", "causal SNP", p(allelic, "causal", outcome="alleles"), "power"),
        _row("allelic", "near a locus where ancestry acts", p(allelic, "near", outcome="ancestry"), ""),
        _row("fine-mapping", "null, confounded by admixture", p(fine, outcome="case"), "level"),
        _row("fine-mapping", "near a locus where ancestry acts", p(fine, "near", outcome="ancestry"), "level"),
        _row("fine-mapping", "causal SNP", p(fine, "causal", outcome="alleles"), "power"),
        _row("haplotype", "null, joint", p(haplotype, outcome="case"), "level"),
        _row("haplotype", "null, first haplotype", p(haplotype, None, "p", outcome="case"), "level"),
        _row("haplotype", "causal SNP inside", p(haplotype, "compound", outcome="alleles"), "power"),
        _row("frequencies", "null, each population", p("misspecified_freqs"), "level"),
        _row("frequencies", "null, locus", p("misspecified_freqs", None, "locus_chi2_p", population=major), "level"),
        _row("frequencies", wrong, p("misspecified_freqs", "wrong", population=major), "power"),
        _row("hardy-weinberg", "null", p("hardy_weinberg", None, "p"), "level"),
        _row("hardy-weinberg", "inbreeding of 0.25", p("hardy_weinberg", "inbred", "p"), "power"),
        _row("residual-ld", "null", p("residual_ld"), "level"),
        _row("residual-ld", "20% copy their neighbour", p("residual_ld", "linked"), "power"),
        _row("dispersion", "null, each locus", p("dispersion_check", None, "p"), "below"),
        _row("dispersion", wrong, p("dispersion_check", "wrong", "p", population=major), "power"),
    ]


def many_studies(quick: bool) -> list[dict[str, object]]:
    """Small studies with prior frequencies, for the tests that give one answer a study."""
    shape = {"people": 400, "alpha": (2, 2), "covariate_effects": [0.5], "design": "cohort", "missing_calls": 0.02}
    markers = jaxmix.simulate_study(people=2, loci=44, morgans=9).study.genotypes.markers

    def tables(seed: int, faulty: bool) -> dict[str, pd.DataFrame]:
        faults = {"eta": 20, "admixture_effect": 2} if faulty else {}
        study, rng = (
            jaxmix.simulate_study(**shape, **faults, loci=markers, seed=seed).study,
            np.random.default_rng(seed),
        )
        calls, x = study.genotypes.calls.copy(), study.traits.covariates[:, 0]
        if faulty and seed % 2:  # a fifth of the people come from a population that the model lacks
            calls[:80] = np.sort(rng.random((80, len(markers), 2)) < rng.random((len(markers), 1)), axis=-1)
        y = x + (0.2 * x**2 + rng.exponential(size=len(x)) if faulty else rng.normal(size=len(x)))
        names = "admixture,hardy-weinberg,residual-ld,dispersion,stratification,trait"
        fit = jaxmix.fit(
            _with(study, calls, y=y), tests=names, chains=1, warmup=48, draws=400, seed=seed, progress=False
        )
        return {**fit.tables, "fired": pd.DataFrame({"p": [1.0 - any("check fires" in w for w in fit.warnings)]})}

    null = [tables(seed, False) for seed in range(4 if quick else 20)]
    faulty = [tables(seed, True) for seed in range(100, 102 if quick else 108)]
    drifted, stratified = faulty[::2], faulty[1::2]

    def p(fits: list[dict[str, pd.DataFrame]], name: str, where: str = "p == p or p != p") -> pd.Series:
        return pd.concat([fit[name].query(where).p for fit in fits])

    first, summary = "population == 'AFR'", "locus == 'all'"
    return [
        _row("admixture", "null", p(null, "admixture_association", first), "level"),
        _row("admixture", "log odds 2", p(drifted, "admixture_association", f"{first} and outcome == 'case'"), "power"),
        _row("hardy-weinberg", "null, prior frequencies", p(null, "hardy_weinberg"), "level"),
        _row("hardy-weinberg", "null, drifted reference", p(drifted, "hardy_weinberg"), "level"),
        _row("residual-ld", "null, prior frequencies", p(null, "residual_ld"), "level"),
        _row("residual-ld", "null, drifted reference", p(drifted, "residual_ld"), "level"),
        _row("dispersion", "null, each population", p(null, "dispersion_check", summary), "below"),
        _row("dispersion", "eta 20, each population", p(drifted, "dispersion_check", summary), "power"),
        _row("stratification", "null", p(null, "stratification_check"), "below"),
        _row("stratification", "a population left out", p(stratified, "stratification_check"), "power"),
        _row("trait", "null", p(null, "trait_check"), "below"),
        _row("trait", "skewed", p(faulty, "trait_check", "discrepancy == 'skewness'"), "power"),
        _row("trait", "curved", p(faulty, "trait_check", "discrepancy == 'curvature[x1]' and outcome == 'y'"), "power"),
        _row("any check", "null, a warning", p(null, "fired"), ""),
    ]


def speed(quick: bool) -> bool:
    """Fixed frequencies make the plain run fastest and allow most tests, so this is the worst case for SNPs."""
    people, loci = (400, 100) if quick else (1000, 500)
    study, seconds = jaxmix.simulate_study(people=people, loci=loci, freqs="fixed", seed=1).study, []
    for tests in ((), "all"):
        for warmup, draws in ((1, 4), (128, 256)):  # the shortest default chain; the first run only compiles
            began = time.process_time()
            jaxmix.fit(study, tests=tests, chains=1, warmup=warmup, draws=draws, progress=False)
            seconds.append(time.process_time() - began)
    print(f"{people:,} people x {loci:,} loci, CPU seconds without and with all tests")
    print(f"compiling or reading the cache: {seconds[0]:.1f}, {seconds[2] + seconds[0]:.1f}")
    print(f"run: {seconds[1]:.1f}, {seconds[3]:.1f}; ratio {seconds[3] / seconds[1]:.2f} (target {_SLOWEST})")
    return seconds[3] <= _SLOWEST * seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains and few replicates; verdicts mean little")
    parser.add_argument("--only", choices=["speed", "loci", "studies"])
    arguments, passed = parser.parse_args(), True
    if arguments.only in (None, "speed"):
        passed = speed(arguments.quick)
    for name, part in (("loci", many_loci), ("studies", many_studies)):
        if arguments.only in (None, name):
            table = pd.DataFrame(part(arguments.quick))
            print(table.to_string(index=False, float_format="{:.3f}".format), flush=True)
            passed &= not (table.verdict == "MISS").any()
    print(mark(passed))


if __name__ == "__main__":
    main()
