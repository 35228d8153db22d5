"""``fit_haplotypes``: which haplotypes of a region carry the risk."""

from __future__ import annotations

import time
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.inference.devices import use_compilation_cache
from jaxmix.io.progress import progress_bar
from jaxmix.methods.haplotypes import evidence, selection, tables
from jaxmix.methods.haplotypes.ancestry import Ancestry
from jaxmix.methods.haplotypes.covariates import COVARIATE_PRIORS
from jaxmix.methods.haplotypes.em import CULL
from jaxmix.methods.haplotypes.inputs import make_region, read_input
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.methods.haplotypes.sampling import Settings
from jaxmix.methods.haplotypes.scan import Window, permute, scan
from jaxmix.methods.haplotypes.similarity import SIMILARITIES, Similarity
from jaxmix.results.run_record import dropped_table, run_record


def fit_haplotypes(
    genotypes: Any,
    *,
    phenotypes: Any = None,
    outcome: str | None = None,
    covariates: Any = None,
    covariate_prior: Literal["paper", "wide"] = "paper",
    phased: bool = False,
    phase_probabilities: Any = None,
    cull: float = CULL,
    fit: Any = None,
    ancestry_locus: str | None = None,
    locus_ancestry: bool = True,
    similarity: Similarity = "matches",
    window: int | None = None,
    step: int | None = None,
    permutations: int = 0,
    dendrogram_frequency: float = 0.005,
    chains: int = Settings.chains,
    temperatures: int = Settings.temperatures,
    warmup: int = Settings.warmup,
    draws: int | None = None,
    thin: int = Settings.thin,
    max_sweeps: int = Settings.max_sweeps,
    max_clusters: int = Settings.max_clusters,
    seed: int = 0,
    progress: bool = True,
    **reader_args: Any,
) -> HaplotypeFit:
    """Test a region's haplotypes for association with a binary outcome, by Bayesian partition (Morris 2005).

    Args:
        genotypes: a ``Study``, or what ``read_genotypes`` takes or returns. ``reader_args`` are ``read_study``'s
            for genotypes and traits; ``snps`` or ``region`` must leave at most 100 SNPs of one chromosome.
        phenotypes: with ``outcome`` and ``covariates``, files or data frames. A study brings its own.
        covariate_prior: the paper's shrinks effects strongly; use "wide" for confounders. Ancestry always has "wide".
        phased: take the phase from the genotypes, and sum over missing calls only.
        phase_probabilities: take phases from a table (id, haplotype1, haplotype2, probability) or PHASE's pairs file.
        cull: the most probability that a person's unlikely phases may hold when they are dropped, after each SNP.
        fit: a ``Fit`` or its folder, whose admixture and locus ancestry become covariates.
        ancestry_locus: the locus of ``fit`` to use; by default the nearest to the middle of the SNPs.
        locus_ancestry: False adjusts for overall admixture alone.
        similarity: "matches" counts shared alleles; "frequency" counts an allele of frequency p as 1 - p.
        window: analyse every run of so many SNPs, ``step`` (by default 1) apart, and report the best in full.
        permutations: how many, for a p-value.
        dendrogram_frequency: the least frequency of a haplotype in the dendrogram.
        temperatures: tempered copies of each chain, itself included.
        warmup: sweeps to discard. A sweep is some 30 proposals.
        draws: kept from each chain, ``thin`` sweeps apart. By default the run goes on until its diagnostics pass or
            it would exceed ``max_sweeps``.
        max_clusters: the cap on the number of clusters.
    """
    started = time.perf_counter()
    sampler = Settings(
        chains=whole_number("chains", chains, 1, 256),
        temperatures=whole_number("temperatures", temperatures, 1, 32),
        warmup=whole_number("warmup", warmup, 1),
        draws=None if draws is None else whole_number("draws", draws, 10, 100_000),
        thin=whole_number("thin", thin, 1, 1_000_000),
        max_sweeps=whole_number("max_sweeps", max_sweeps, 1),
        max_clusters=whole_number("max_clusters", max_clusters, 2, 256),
    )
    settings: dict[str, Any] = {
        "covariate_prior": one_of("covariate_prior", covariate_prior, COVARIATE_PRIORS),
        "cull": number("cull", cull, 0, 0.1, "[]"),
        "similarity": one_of("similarity", similarity, SIMILARITIES),
        "window": None if window is None else whole_number("window", window, 1, selection.MAX_SNPS),
        "step": None if step is None else whole_number("step", step, 1, window or np.inf),
        "permutations": whole_number("permutations", permutations, 0),
        "dendrogram_frequency": number("dendrogram_frequency", dendrogram_frequency, 0, 1, "[]"),
        **asdict(sampler),
    }
    seed = whole_number("seed", seed, 0)
    if phased and phase_probabilities is not None:
        raise InputError("phase was given twice; use either --phased or --phase-probabilities")
    if step is not None and window is None:
        raise InputError("--step needs --window")
    if fit is None and (ancestry_locus is not None or not locus_ancestry):
        raise InputError("--ancestry-locus and --no-locus-ancestry need --fit")
    if ancestry_locus is not None and not locus_ancestry:
        raise InputError("--ancestry-locus and --no-locus-ancestry contradict each other; leave one out")

    trait_args = {"phenotypes": phenotypes, "outcome": outcome, "covariates": covariates}
    called, traits = read_input(genotypes, {**reader_args, **trait_args, "phased": phased})
    selection.check_region(called.markers, windowed=window is not None)
    settings["phase"] = "given" if phase_probabilities is not None else "known" if called.phased else "estimated"
    log = Log(called.provenance + traits.provenance)
    ancestry = None if fit is None else Ancestry(fit, ancestry_locus, locus_ancestry, log)
    region = replace(
        make_region(called, traits, ancestry, phase_probabilities, log), wide_prior=covariate_prior == "wide"
    )
    ids, everyone = region.genotypes.ids, np.arange(len(region.case))
    region.design(everyone, None)  # refuses bad covariates before the phasing
    n_snps = len(region.genotypes.markers)
    spans = evidence.sliding_windows(n_snps, window or n_snps, step or 1)
    sampling_rng, permutation_rng, table_rng = np.random.default_rng(seed).spawn(3)

    use_compilation_cache()
    read = time.perf_counter()
    with progress_bar(progress) as report:
        windows: list[Window] = []
        for span in spans:
            report("phasing", len(windows) / len(spans))
            windows.append(region.window(span, similarity, settings["cull"]))
        phased_at = time.perf_counter()
        found = scan(windows, sampler, sampling_rng, report)
        sampled = time.perf_counter()
        association, extra = found.table, {}
        association["ancestry_locus"] = pd.array([region.locus(span) for span in spans], dtype="string")
        association["permutation_p"] = association["permutation_p_corrected"] = np.nan
        if permutations:
            basis = region.design(everyone, region.locus(slice(None))).basis
            statistics = permute(windows, region.case, basis, permutations, max_clusters, permutation_rng, report)
            association["permutation_p"], association["permutation_p_corrected"] = evidence.permutation_p_values(
                statistics
            )
            extra["permutations"] = pd.DataFrame(
                {"permutation": np.arange(permutations + 1), "p_association": statistics.max(axis=0)}
            )
        permuted = time.perf_counter()
        report("summarising", 0)
        markers, people, problem = windows[found.best]
        findings = tables.describe(
            problem,
            found.posterior,
            markers,
            ids[people],
            max_clusters=max_clusters,
            dendrogram_frequency=dendrogram_frequency,
            rng=table_rng,
        )
    if association["ancestry_locus"].isna().all():
        del association["ancestry_locus"]

    if len(vague := np.delete(ids, people)):
        log.drop("person", "too few calls to sum over their phases", vague)
        log.warn(f"Left out, as they have too few calls to sum over their phases: {some(vague)}.")
    if problem.case.sum() > tables.MAX_DENDROGRAM_CASES:
        log.warn(f"The dendrogram of cases shows {tables.MAX_DENDROGRAM_CASES:,} of them, taken at random.")
    run = run_record(
        "haplotypes",
        seed=seed,
        settings=settings,
        provenance=log.provenance,
        timings={
            "read": read - started,
            "phase": phased_at - read,
            "sample": sampled - phased_at,
            "permute": permuted - sampled,
            "summarise": time.perf_counter() - permuted,
        },
        warnings=found.warnings,
        outcome=region.outcome,
        covariates=list(problem.design.names),
        best_window=found.best + 1,
        culled={"mean": float(problem.phases.culled.mean()), "most": float(problem.phases.culled.max())},
        sampling={
            "converged": not found.posterior.unconverged,
            **{
                name: getattr(found.posterior, name)
                for name in ("sweeps", "thin", "met_cap", "acceptance", "trade_rates")
            },
        },
    )
    all_tables = {**findings.tables, "association": association, **extra, **dropped_table(log.provenance)}
    return HaplotypeFit(all_tables, findings.arrays, run)
