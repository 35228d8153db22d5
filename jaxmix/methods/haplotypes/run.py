"""``jaxmix.fit_haplotypes``: which haplotypes of a region carry the risk."""

from __future__ import annotations

import time
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Genotypes, InputError, Study
from jaxmix.data.arguments import whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.io.decode import FilePath
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import Report, progress_bar
from jaxmix.mapping.result import Fit
from jaxmix.methods.haplotypes import evidence, selection, tables
from jaxmix.methods.haplotypes.ancestry import AncestryCovariates
from jaxmix.methods.haplotypes.em import CULL
from jaxmix.methods.haplotypes.inputs import read_input
from jaxmix.methods.haplotypes.region import RegionData, make_region
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.methods.haplotypes.sampling import PartitionPosterior, SamplerSettings
from jaxmix.methods.haplotypes.scan import Window, WindowScan, permute, scan
from jaxmix.methods.haplotypes.settings import HaplotypeSettings
from jaxmix.methods.haplotypes.similarity import Similarity
from jaxmix.reading.opened import Files
from jaxmix.results.run_record import dropped_table, run_record


def fit_haplotypes(
    genotypes: Study | Genotypes | Files,
    *,
    phenotypes: Any = None,
    outcome: str | None = None,
    covariates: Any = None,
    covariate_prior: Literal["paper", "wide"] = "paper",
    phased: bool = False,
    phase_probabilities: FilePath | pd.DataFrame | None = None,
    cull: float = CULL,
    fit: Fit | FilePath | None = None,
    ancestry_locus: str | None = None,
    locus_ancestry: bool = True,
    similarity: Similarity = "matches",
    window: int | None = None,
    step: int | None = None,
    permutations: int = 0,
    dendrogram_frequency: float = 0.005,
    chains: int = SamplerSettings.chains,
    temperatures: int = SamplerSettings.temperatures,
    warmup: int = SamplerSettings.warmup,
    draws: int | None = None,
    thin: int = SamplerSettings.thin,
    max_sweeps: int = SamplerSettings.max_sweeps,
    max_clusters: int = SamplerSettings.max_clusters,
    seed: int = 0,
    progress: bool = True,
    **reader_args: Any,
) -> HaplotypeFit:
    """Test a region's haplotypes for association with a binary outcome, by Bayesian partition.

    Similar haplotypes are put in clusters that share a risk, and the number of clusters is
    unknown. One cluster is no association. The genotypes need not be phased.

    Args:
        genotypes: A ``Study``; or what ``read_genotypes`` returns; or the files that it takes.
        phenotypes: A file or data frame, as in ``read_study``. A study brings its own.
        outcome: The name of the binary outcome, if there are several.
        covariates: A file or data frame, as in ``read_study``.
        covariate_prior: "paper" shrinks the effects strongly; use "wide" for confounders. Ancestry
            always has "wide".
        phased: Take the phase from the genotypes, and sum over missing calls only.
        phase_probabilities: Take the phases from PHASE's pairs file, or from a table with the
            columns ``id``, ``haplotype1``, ``haplotype2`` and ``probability``.
        cull: The most probability that a person's unlikely phases may hold when they are dropped,
            after each SNP.
        fit: A ``Fit`` or its folder, whose admixture and locus ancestry become covariates.
        ancestry_locus: The locus of ``fit`` to use. By default the nearest to the SNPs' middle.
        locus_ancestry: False adjusts for overall admixture alone.
        similarity: "matches" counts shared alleles; "frequency" counts an allele of frequency p as
            1 - p.
        window: Analyse every run of so many SNPs, and report the best in full.
        step: The SNPs from one window's start to the next. By default 1.
        permutations: How many, for a p-value.
        dendrogram_frequency: The least frequency of a haplotype in the dendrogram.
        chains: How many independent chains.
        temperatures: The tempered copies of each chain, itself included.
        warmup: Sweeps to discard. A sweep is some 30 proposals.
        draws: Kept from each chain. By default the run goes on until its diagnostics pass.
        thin: The sweeps from one draw to the next.
        max_sweeps: Without ``draws``, the run stops short of this length, and warns.
        max_clusters: The cap on the number of clusters.
        seed: Of the random numbers.
        progress: Show a progress bar, on a terminal or in a notebook.
        **reader_args: Further arguments of ``read_study`` for genotypes and traits. Without
            ``window``, ``snps`` or ``region`` must leave at most 100 SNPs.

    Returns:
        The probability of association, each haplotype's risk, and trees of haplotypes and cases.

    Raises:
        InputError: The input cannot be read; the SNPs are not biallelic and on one chromosome, or
            form too many haplotypes; there are no cases or no controls; a covariate is constant or
            collinear; or an option is out of range.

    Example:
        An illness whose risk rises with each copy of one allele:

        >>> import pandas as pd
        >>> copies = (study.genotypes.calls[:, 0] == 1).sum(axis=1)
        >>> ill = np.random.default_rng(0).random(200) < 0.1 + 0.35 * copies
        >>> phenotypes = pd.DataFrame({"id": study.ids, "ill": ill.astype(int)})
        >>> snps = study.genotypes.markers.names[:3].tolist()
        >>> haplotypes = jaxmix.fit_haplotypes(study, snps=snps, phenotypes=phenotypes, progress=False)
        >>> haplotypes.p_association > 0.95
        True

    References:
        Morris (2005). Direct analysis of unphased SNP genotype data in population-based association
        studies via Bayesian partition modelling of haplotypes. Genetic Epidemiology.
        doi:10.1002/gepi.20080
    """
    refuse_forked_jax()
    began = time.perf_counter()
    settings = HaplotypeSettings(
        covariate_prior=covariate_prior,
        cull=cull,
        similarity=similarity,
        window=window,
        step=step,
        permutations=permutations,
        dendrogram_frequency=dendrogram_frequency,
        sampler=SamplerSettings(
            chains=chains,
            temperatures=temperatures,
            warmup=warmup,
            draws=draws,
            thin=thin,
            max_sweeps=max_sweeps,
            max_clusters=max_clusters,
        ),
    ).checked()
    seed = whole_number("seed", seed, 0)
    if phased and phase_probabilities is not None:
        raise InputError("phase was given twice; use either --phased or --phase-probabilities")
    if fit is None and (ancestry_locus is not None or not locus_ancestry):
        raise InputError("--ancestry-locus and --no-locus-ancestry need --fit")
    if ancestry_locus is not None and not locus_ancestry:
        raise InputError(
            "--ancestry-locus and --no-locus-ancestry contradict each other; leave one out"
        )

    trait_args = {"phenotypes": phenotypes, "outcome": outcome, "covariates": covariates}
    called, traits = read_input(genotypes, {**reader_args, **trait_args, "phased": phased})
    selection.check_region(called.markers, windowed=window is not None)
    log = Log(called.provenance + traits.provenance)
    ancestry = None
    if fit is not None:
        ancestry = AncestryCovariates(fit, ancestry_locus, at_locus=locus_ancestry, log=log)
    region = make_region(
        called,
        traits,
        ancestry=ancestry,
        phase_probabilities=phase_probabilities,
        wide_prior=covariate_prior == "wide",
        log=log,
    )
    region.design(region.everyone, locus=None)  # refuses bad covariates before the phasing
    use_compilation_cache()
    reading_time = time.perf_counter() - began

    with progress_bar(progress) as report:
        analysis = _analyse(region, settings, seed, report)
    _log_omissions(log, region, analysis.best)

    problem = analysis.best.problem
    run = run_record(
        "haplotypes",
        seed=seed,
        settings={**settings.record(), "phase": _source_of_phase(region)},
        provenance=log.provenance,
        timings={"read": reading_time, **analysis.timings},
        warnings=analysis.scan.warnings,
        outcome=region.outcome,
        covariates=list(problem.design.names),
        best_window=analysis.scan.best + 1,
        culled={
            "mean": float(problem.phases.culled.mean()),
            "most": float(problem.phases.culled.max()),
        },
        sampling=_sampling_record(analysis.scan.posterior),
    )
    findings = analysis.findings
    return HaplotypeFit({**findings.tables, **dropped_table(log.provenance)}, findings.arrays, run)


class _Analysis(NamedTuple):
    scan: WindowScan
    best: Window
    findings: tables.HaplotypeFindings
    timings: dict[str, float]  # seconds by stage


def _analyse(
    region: RegionData, settings: HaplotypeSettings, seed: int, report: Report
) -> _Analysis:
    """Phase and sample every window, permute the outcomes, and describe the best window."""
    sampling_rng, permutation_rng, table_rng = np.random.default_rng(seed).spawn(3)
    n_snps = len(region.genotypes.markers)
    spans = evidence.sliding_windows(
        n_snps, width=settings.window or n_snps, step=settings.step or 1
    )

    began = time.perf_counter()
    windows = []
    for n_done, span in enumerate(spans):
        report("phasing", n_done / len(spans))
        windows.append(region.window(span, settings.similarity, settings.cull))
    phased_at = time.perf_counter()

    scanned = scan(windows, settings.sampler, sampling_rng, report)
    sampled_at = time.perf_counter()

    loci = [region.locus(span) for span in spans]
    statistics = None
    if settings.permutations:
        statistics = permute(
            windows,
            region.case,
            region.design(region.everyone, region.locus(slice(None))).basis,
            n_permutations=settings.permutations,
            max_clusters=settings.sampler.max_clusters,
            rng=permutation_rng,
            report=report,
        )
    permuted_at = time.perf_counter()

    report("summarising", 0)
    best = windows[scanned.best]
    findings = tables.describe(
        best.problem,
        scanned.posterior,
        best.markers,
        region.genotypes.ids[best.people],
        max_clusters=settings.sampler.max_clusters,
        dendrogram_frequency=settings.dendrogram_frequency,
        rng=table_rng,
    )
    findings.tables.update(_evidence_tables(scanned.table, loci, statistics))
    timings = {
        "phase": phased_at - began,
        "sample": sampled_at - phased_at,
        "permute": permuted_at - sampled_at,
        "summarise": time.perf_counter() - permuted_at,
    }
    return _Analysis(scanned, best, findings, timings)


def _evidence_tables(
    by_window: pd.DataFrame, loci: list[str | None], statistics: np.ndarray | None
) -> dict[str, pd.DataFrame]:
    """association.tsv and, if there are ``statistics`` from ``permute``, permutations.tsv."""
    association = by_window.copy()
    if any(locus is not None for locus in loci):
        association["ancestry_locus"] = pd.array(loci, dtype="string")
    if statistics is None:
        return {
            "association": association.assign(permutation_p=np.nan, permutation_p_corrected=np.nan)
        }

    alone, family_wise = evidence.permutation_p_values(statistics)
    largest = statistics.max(axis=0)
    return {
        "association": association.assign(permutation_p=alone, permutation_p_corrected=family_wise),
        "permutations": pd.DataFrame(
            {"permutation": np.arange(len(largest)), "p_association": largest}
        ),
    }


def _log_omissions(log: Log, region: RegionData, best: Window) -> None:
    unphased = np.delete(region.genotypes.ids, best.people)
    if len(unphased) > 0:
        log.drop("person", "too few calls to sum over their phases", unphased)
        log.warn(
            f"Left out, as they have too few calls to sum over their phases: {some(unphased)}."
        )
    if best.problem.case.sum() > tables.MAX_DENDROGRAM_CASES:
        log.warn(
            f"The dendrogram of cases shows {tables.MAX_DENDROGRAM_CASES:,} of them, taken at random."
        )


def _source_of_phase(region: RegionData) -> str:
    if region.given is not None:
        return "given"
    return "known" if region.genotypes.phased else "estimated"


def _sampling_record(posterior: PartitionPosterior) -> dict[str, Any]:
    return {
        "converged": not posterior.unconverged,
        "sweeps": posterior.sweeps,
        "thin": posterior.thin,
        "met_cap": posterior.met_cap,
        "acceptance": posterior.acceptance,
        "trade_rates": posterior.trade_rates,
    }
