"""Linkage disequilibrium split into admixture and linkage, and the number of sources."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from jaxmix.data import Genotypes, InputError, Markers, Study
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.errors import some
from jaxmix.io.filters import in_regions, parse_regions
from jaxmix.io.progress import progress_bar
from jaxmix.io.source import chromosome
from jaxmix.methods.admixture_ld import tables
from jaxmix.methods.admixture_ld.block_file import read_blocks
from jaxmix.methods.admixture_ld.blocks import Blocks, chromosome_blocks, listed_blocks, region_blocks
from jaxmix.methods.admixture_ld.canonical import whiten
from jaxmix.methods.admixture_ld.cautions import about_count, about_fit
from jaxmix.methods.admixture_ld.decompose import decompose
from jaxmix.methods.admixture_ld.fine_mapping import fine_map, place_trait
from jaxmix.methods.admixture_ld.permutation import default_permutations
from jaxmix.methods.admixture_ld.result import AdmixtureLD
from jaxmix.methods.admixture_ld.sample import Missing, Sample, Unit, prepare_sample
from jaxmix.methods.admixture_ld.sequential import largest_rank
from jaxmix.methods.admixture_ld.sources import Rule, count_sources
from jaxmix.reading.run import read_genotypes, read_traits
from jaxmix.results.run_record import dropped_table, run_record


def fit_admixture_ld(
    genotypes: Any,
    *,
    blocks: Any = None,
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
    """Count the source populations, and split disequilibrium into admixture and linkage (Grote 2007).

    Args:
        genotypes: a study, what ``read_genotypes`` returns, or what it takes with ``genotype_args``.
        blocks: a file or data frame with columns ``locus`` and ``block``, or a mapping from one to the other.
            Different blocks must be unlinked. By default each chromosome is a block.
        block_regions: blocks given instead as regions, such as ``["X:9200000-13700000", "2"]``.
        drop_unlisted: leave out the markers that ``blocks`` does not list, instead of refusing them.
        markers_per_block: thin each block evenly to this many markers.
        unit: "auto" uses gametes if everyone's are known (phased data, or males on the X), and else genotypes.
        missing: "mean" imputes a missing call; "drop" leaves its person out.
        sources: fit this many sources, whatever the tests say.
        rule: "grote" is the paper's bootstrap rule, which overcounts; it needs two blocks.
        alpha: the level of each test, and one minus the coverage of the intervals.
        max_sources: stop testing at this many.
        permutations: by default 9,999, or fewer in a large study. With 0 the first test too is by chi-square.
        bootstraps: for two blocks only; by default as many as the default permutations, and at least 999.
        phenotypes: a trait to map finely in ``trait_block``. It and the next five are as in ``read_study``.
    """
    started = time.perf_counter()
    settings: dict[str, Any] = {
        "drop_unlisted": bool(drop_unlisted),
        "markers_per_block": _optional("markers_per_block", markers_per_block, 1),
        "unit": one_of("unit", unit, get_args(Unit)),
        "missing": one_of("missing", missing, get_args(Missing)),
        "sources": _optional("sources", sources, 1),
        "rule": one_of("rule", rule, get_args(Rule)),
        "alpha": number("alpha", alpha, 0, 1),
        "max_sources": whole_number("max_sources", max_sources, 2),
        "permutations": _optional("permutations", permutations, 0),
        "bootstraps": _optional("bootstraps", bootstraps, 0),
        "trait_block": None if trait_block is None else str(trait_block),
    }
    seed = whole_number("seed", seed, 0)
    if (phenotypes is None) != (trait_block is None):
        raise InputError("fine mapping needs both a trait (--phenotypes) and its block (--trait-block)")
    if isinstance(genotypes, Study):
        genotypes = genotypes.genotypes
    if not isinstance(genotypes, Genotypes):
        genotypes = read_genotypes(genotypes, **genotype_args)
    elif genotype_args:
        raise InputError(f"{some(genotype_args)}: not an option for genotypes that have already been read")
    traits = read_traits(
        genotypes.ids,
        phenotypes=phenotypes,
        outcome=outcome,
        outcome_type=outcome_type,
        covariates=covariates,
        covariate_names=covariate_names,
        categorical=categorical,
    )
    if len(traits.outcomes) > 1:
        raise InputError(f"{len(traits.outcomes)} outcomes were named; fine mapping takes one at a time")
    sample = prepare_sample(
        genotypes,
        _blocks(genotypes.markers, blocks, block_regions, drop_unlisted),
        unit=unit,
        missing=missing,
        markers_per_block=markers_per_block,
        lacks_trait=np.isnan(traits.outcomes[0].values) if traits.outcomes else None,
    )
    settings |= _settle(settings, sample)
    placed = None
    if traits.outcomes:
        placed = place_trait(sample, traits.outcomes[0], traits.covariates, _trait_block(sample, str(trait_block)))

    read, rng, data = time.perf_counter(), np.random.default_rng(seed), whiten(sample.values, sample.block)
    # The fits alternate between NumPy's BLAS and SciPy's on small matrices, where their threads only fight.
    with threadpool_limits(1, "blas"), progress_bar(progress) as report:
        options = {name: settings[name] for name in ("alpha", "max_sources", "permutations", "bootstraps")}
        count = count_sources(
            data, rng, **options, imputed=bool(sample.missing.any()), person=sample.person, progress=report
        )
        if rule not in count.by_rule:
            raise InputError("most bootstrap samples are singular, so --rule grote has no answer; use fewer markers")
        tested, rank = time.perf_counter(), (sources or count.by_rule[rule]) - 1
        report("fitting", 0)
        fit = decompose(data, rank, sample.freqs if sample.gametes else None)
        mapping = None if placed is None else fine_map(placed, rank, rng)

    names = genotypes.markers.names[sample.markers]
    provenance = genotypes.provenance + traits.provenance + sample.provenance
    provenance += about_count(count, rule, max_sources, settings["bootstraps"]) + about_fit(fit, sample.block_names)
    found = {
        "summary": tables.summary_table(sample, count, fit),
        "sources": tables.sources_table(count, alpha),
        "markers": tables.markers_table(sample, genotypes.markers, fit),
        **tables.matrix_tables(fit, names),
    }
    if placed is not None and mapping is not None:
        found["fine_mapping"] = tables.fine_mapping_table(sample, genotypes.markers, placed, mapping)
        provenance += about_fit(mapping.fit, sample.block_names, trait=True)
    run = run_record(
        "admixture-ld",
        seed=seed,
        settings=settings,
        provenance=provenance,
        timings={"read": read - started, "tests": tested - read, "fit": time.perf_counter() - tested},
        unit=sample.unit,
        trait=traits.outcomes[0].name if traits.outcomes else None,
        fit={"identified": fit.identified, "converged": fit.converged, "constraints_broken": fit.violations},
    )
    arrays = {"ld": tables.ld_arrays(sample, names, count, fit, alpha)}
    return AdmixtureLD(found | dropped_table(provenance), arrays, run)


def _optional(name: str, value: int | None, low: int) -> int | None:
    return None if value is None else whole_number(name, value, low)


def _blocks(markers: Markers, blocks: Any, regions: str | Sequence[str] | None, drop_unlisted: bool) -> Blocks:
    if blocks is not None and regions:
        raise InputError("blocks were given twice; use either --blocks or --block-region")
    if regions:
        named = [regions] if isinstance(regions, str) else map(str, regions)
        masks = [(name, in_regions(markers, parse_regions(name), "--block-region")) for name in named]
        return region_blocks(markers, masks)
    if blocks is None:
        return chromosome_blocks(markers)
    listed, provenance = read_blocks(blocks)
    found = listed_blocks(markers, listed, drop_unlisted, provenance.files[0] if provenance.files else None)
    return found._replace(provenance=provenance + found.provenance)


def _trait_block(sample: Sample, given: str) -> int:
    names = sample.block_names.tolist()
    for name in (given, chromosome(given)):
        if name in names:
            return names.index(name)
    raise InputError(f"there is no block {given!r} for the trait; give one of {some(names, 25)}")


def _settle(settings: dict[str, Any], sample: Sample) -> dict[str, int]:
    """Refuse the settings that these markers cannot meet, and choose the numbers of replicates."""
    n_blocks, sources, alpha = len(sample.block_names), settings["sources"], settings["alpha"]
    if sources is not None and sources > (most := largest_rank(sample.block, sources) + 1):
        raise InputError(f"these blocks can show at most {most} sources, not {sources}; add markers or ask for fewer")
    if n_blocks > 2 and (settings["bootstraps"] or settings["rule"] == "grote"):
        raise InputError(
            f"the bootstrap and Grote's rule are for two blocks, and there are {n_blocks}; merge the blocks into two, "
            "or leave out --bootstraps and --rule"
        )
    if settings["rule"] == "grote" and (settings["bootstraps"] == 0 or sources is not None):
        raise InputError("--rule grote needs bootstraps, and chooses the sources itself; leave out one of the options")
    fewest, usual = int(np.ceil(1 / alpha)) - 1, default_permutations(*sample.values.shape)
    needs = {"permutations": fewest, "bootstraps": 2 * fewest + 1}
    counts = {
        "permutations": max(usual, fewest),
        "bootstraps": max(usual, 999, needs["bootstraps"]) * (n_blocks == 2),
    }
    for name, needed in needs.items():
        if settings[name] is not None:
            counts[name] = settings[name]
        if 0 < counts[name] < needed:
            raise InputError(
                f"{counts[name]} {name} are too few for alpha {alpha:g}; give --{name} {needed} or more, or 0"
            )
    return counts
