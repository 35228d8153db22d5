"""``jaxmix.fit_admixture_ld``: disequilibrium split into admixture and linkage, and the number of sources."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxmix.data import Genotypes, InputError, Markers, Study, Traits
from jaxmix.data.arguments import whole_number
from jaxmix.data.dense import refuse_dense
from jaxmix.data.errors import some
from jaxmix.io.filters import in_regions, parse_regions
from jaxmix.io.progress import Report, progress_bar
from jaxmix.io.source import chromosome
from jaxmix.methods.admixture_ld import tables
from jaxmix.methods.admixture_ld.block_file import BlockTable, read_blocks
from jaxmix.methods.admixture_ld.blocks import (
    Blocks,
    chromosome_blocks,
    listed_blocks,
    region_blocks,
)
from jaxmix.methods.admixture_ld.canonical import Whitened, whiten
from jaxmix.methods.admixture_ld.cautions import about_count, about_fit
from jaxmix.methods.admixture_ld.decompose import decompose
from jaxmix.methods.admixture_ld.fine_mapping import TraitSample, fine_map, place_trait
from jaxmix.methods.admixture_ld.result import AdmixtureLD
from jaxmix.methods.admixture_ld.sample import Missing, Sample, Unit, prepare_sample
from jaxmix.methods.admixture_ld.settings import LDSettings
from jaxmix.methods.admixture_ld.sources import Rule, SourceCount, count_sources
from jaxmix.reading.run import read_genotypes
from jaxmix.reading.traits import read_traits, source_for_traits
from jaxmix.results.run_record import dropped_table, run_record


def fit_admixture_ld(
    genotypes: Study | Genotypes | str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    blocks: BlockTable | None = None,
    block_regions: str | Sequence[str] | None = None,
    drop_unlisted: bool = False,
    markers_per_block: int | None = None,
    unit: Unit = "auto",
    missing: Missing = "mean",
    sources: int | None = None,
    rule: Rule = "sequential",
    alpha: float = 0.05,
    max_sources: int = 10,
    permutations: int | None = None,
    bootstraps: int | None = None,
    phenotypes: Any = None,
    outcome: str | None = None,
    outcome_type: str = "auto",
    covariates: Any = None,
    covariate_names: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    trait_block: str | int | None = None,
    seed: int = 0,
    progress: bool = True,
    **genotype_args: Any,
) -> AdmixtureLD:
    """Count the source populations of a sample, and split its linkage disequilibrium by cause.

    Markers in unlinked blocks are correlated only through admixture, and K sources give those
    correlations the rank K - 1. No reference panel is needed. The count is what this sample can
    show, and so a lower bound; relatives and genotyping batches add false sources.

    Args:
        genotypes: A ``Study``; or what ``read_genotypes`` returns; or the files that it takes.
        blocks: A file or data frame with the columns ``locus`` and ``block``, or a mapping from one
            to the other. Different blocks must be unlinked. By default each chromosome is a block.
        block_regions: Blocks given instead as regions, such as ``["X:9200000-13700000", "2"]``.
        drop_unlisted: Leave out the markers that ``blocks`` does not list, instead of refusing
            them.
        markers_per_block: Thin each block evenly to this many markers.
        unit: What a row of the data is: "gametes" or "genotypes". "auto" uses gametes if everyone's
            are known, as in phased data or males on the X.
        missing: "mean" imputes a missing call; "drop" leaves its person out.
        sources: Fit this many sources, whatever the tests say.
        rule: How to count them: "sequential" tests, or "grote", the paper's bootstrap rule, which
            needs two blocks and overcounts.
        alpha: The level of each test, and one minus the coverage of the intervals.
        max_sources: Stop testing at this many.
        permutations: For the test of one source. By default 9,999, or fewer in a large study. With
            0 that test too is by chi-square.
        bootstraps: For two blocks only. By default as many as the default permutations, and at
            least 999.
        phenotypes: A table with a trait to map finely in ``trait_block``, as in ``read_study``.
        outcome: The trait's column.
        outcome_type: As in ``read_study``.
        covariates: A table of covariates, whose prediction is taken out of the trait.
        covariate_names: As in ``read_study``.
        categorical: As in ``read_study``.
        trait_block: The name of the block that the trait joins.
        seed: Of the random numbers.
        progress: Show a progress bar, on a terminal or in a notebook.
        **genotype_args: For files, any further arguments of ``read_genotypes``.

    Returns:
        The number of sources with its tests, the four matrices, and any fine mapping.

    Raises:
        InputError: The input cannot be read; there are not two blocks, or too many markers for the
            people; or an option is out of range or does not suit the blocks.

    Example:
        Two sources, in people whose shares of them differ widely:

        >>> study = jaxmix.simulate_study(people=400, loci=12, chromosomes=2, alpha=(1, 1), design="no-trait").study
        >>> ld = jaxmix.fit_admixture_ld(study, alpha=0.01, permutations=99, bootstraps=199, progress=False)
        >>> ld.sources
        2

    References:
        Grote (2007). A covariance structure model for the admixture of binary genetic variation.
        Genetics. doi:10.1534/genetics.107.071779
    """
    began = time.perf_counter()
    settings = LDSettings(
        drop_unlisted=drop_unlisted,
        markers_per_block=markers_per_block,
        unit=unit,
        missing=missing,
        sources=sources,
        rule=rule,
        alpha=alpha,
        max_sources=max_sources,
        permutations=permutations,
        bootstraps=bootstraps,
        trait_block=trait_block,
    ).checked()
    seed = whole_number("seed", seed, 0)
    if (phenotypes is None) != (trait_block is None):
        raise InputError(
            "fine mapping needs both a trait (--phenotypes) and its block (--trait-block)"
        )

    source = None
    if phenotypes is not None and not isinstance(genotypes, Study | Genotypes):
        source = source_for_traits(genotypes, genotype_args)
    genotypes = _as_genotypes(genotypes, genotype_args)
    markers = genotypes.markers
    traits = read_traits(
        genotypes.ids,
        phenotypes=phenotypes,
        outcome=outcome,
        outcome_type=outcome_type,
        covariates=covariates,
        covariate_names=covariate_names,
        categorical=categorical,
        source=source,
    )
    if len(traits.outcomes) > 1:
        raise InputError(
            f"{len(traits.outcomes)} outcomes were named; fine mapping takes one at a time"
        )
    trait = traits.outcomes[0] if traits.outcomes else None
    sample = prepare_sample(
        genotypes,
        _blocks(markers, blocks, block_regions, drop_unlisted),
        unit=unit,
        missing=missing,
        markers_per_block=markers_per_block,
        lacks_trait=None if trait is None else np.isnan(trait.values),
    )
    settings = settings.suited_to(sample)
    with_trait = None if trait is None else _with_trait(sample, traits, str(trait_block))
    read_at = time.perf_counter()

    rng = np.random.default_rng(seed)
    data = whiten(sample.values, sample.block)
    # The fits alternate between NumPy's BLAS and SciPy's on small matrices, where their threads
    # only fight.
    with threadpool_limits(1, "blas"), progress_bar(progress) as report:
        count = _count_sources(data, sample, settings, rng, report)
        tested_at = time.perf_counter()
        report("fitting", 0)
        rank = (settings.sources or count.by_rule[rule]) - 1
        fit = decompose(data, rank, sample.freqs if sample.gametes else None)
        mapping = None if with_trait is None else fine_map(with_trait, rank, rng)

    names = markers.names[sample.markers]
    result_tables = {
        "summary": tables.summary_table(sample, count, fit),
        "sources": tables.sources_table(count, settings.alpha),
        "markers": tables.markers_table(sample, markers, fit),
        **tables.matrix_tables(fit, names),
    }
    provenance = genotypes.provenance + traits.provenance + sample.provenance
    provenance += about_count(count, settings) + about_fit(fit, sample.block_names)
    if with_trait is not None and mapping is not None:
        result_tables["fine_mapping"] = tables.fine_mapping_table(
            sample, markers, with_trait, mapping
        )
        provenance += about_fit(mapping.fit, sample.block_names, with_trait=True)
    record = run_record(
        "admixture-ld",
        seed=seed,
        settings=asdict(settings),
        provenance=provenance,
        timings={
            "read": read_at - began,
            "tests": tested_at - read_at,
            "fit": time.perf_counter() - tested_at,
        },
        unit=sample.unit,
        trait=None if trait is None else trait.name,
        fit={
            "identified": fit.identified,
            "converged": fit.converged,
            "constraints_broken": fit.violations,
        },
    )
    arrays = {"ld": tables.ld_arrays(sample, names, count, fit, settings.alpha)}
    return AdmixtureLD(result_tables | dropped_table(provenance), arrays, record)


def _as_genotypes(given: Any, genotype_args: Mapping[str, Any]) -> Genotypes:
    if not isinstance(given, Study | Genotypes):
        return read_genotypes(given, **genotype_args)
    if genotype_args:
        raise InputError(
            f"{some(genotype_args)}: not an option for genotypes that have already been read"
        )
    if isinstance(given, Genotypes):
        return given
    refuse_dense(given.dense, "fit_admixture_ld")
    return given.genotypes


def _blocks(
    markers: Markers,
    table: BlockTable | None,
    regions: str | Sequence[str] | None,
    drop_unlisted: bool,
) -> Blocks:
    if table is not None and regions:
        raise InputError("blocks were given twice; use either --blocks or --block-region")
    if regions:
        names = [regions] if isinstance(regions, str) else map(str, regions)
        masks = [
            (name, in_regions(markers, parse_regions(name), "--block-region")) for name in names
        ]
        return region_blocks(markers, masks)
    if table is None:
        return chromosome_blocks(markers)
    block_of, provenance = read_blocks(table)
    path = provenance.files[0] if provenance.files else None
    listed = listed_blocks(markers, block_of, drop_unlisted, path)
    return listed._replace(provenance=provenance + listed.provenance)


def _with_trait(sample: Sample, traits: Traits, block_name: str) -> TraitSample:
    """A block that is a chromosome may be named in any of that chromosome's spellings."""
    names = sample.block_names.tolist()
    for spelling in (block_name, chromosome(block_name)):
        if spelling in names:
            return place_trait(sample, traits.outcomes[0], traits.covariates, names.index(spelling))
    raise InputError(
        f"there is no block {block_name!r} for the trait; give one of {some(names, 25)}"
    )


def _count_sources(
    data: Whitened,
    sample: Sample,
    settings: LDSettings,
    rng: np.random.Generator,
    report: Report,
) -> SourceCount:
    count = count_sources(
        data,
        rng,
        alpha=settings.alpha,
        max_sources=settings.max_sources,
        permutations=settings.permutations or 0,
        bootstraps=settings.bootstraps or 0,
        imputed=bool(sample.missing.any()),
        person=sample.person,
        progress=report,
    )
    if settings.rule not in count.by_rule:
        raise InputError(
            "most bootstrap samples are singular, so --rule grote has no answer; use fewer markers"
        )
    return count
