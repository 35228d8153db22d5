"""``jaxmix.explain``."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxmix.association.copies import RowFile
from jaxmix.association.dosages import open_further_genotypes
from jaxmix.association.explain import agreement
from jaxmix.association.explain.analysis import Explained, PeakAnalysis
from jaxmix.association.explain.follow_up import best_stretch, haplotypes_command
from jaxmix.association.explain.origin import Origin, open_origin
from jaxmix.association.explain.regression import OutcomeModel
from jaxmix.association.explain.result import Explanation
from jaxmix.association.explain.sources import find_ancestry, read_region_ancestry
from jaxmix.association.explain.target import Target, choose_target, loci_in
from jaxmix.association.explain.variants import read_variants
from jaxmix.association.model_inputs import ModelInputs
from jaxmix.association.null_model import RESIDUAL
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.formats import genotype_files
from jaxmix.io.genes import read_genes
from jaxmix.io.people import numbers_in_file
from jaxmix.io.progress import progress_bar
from jaxmix.io.source import GenotypeFile
from jaxmix.results.run_record import dropped_table, run_record
from jaxmix.results.trees import fit_digests

if TYPE_CHECKING:
    import xarray as xr

    from jaxmix.association.result import CohortScan
    from jaxmix.mapping.result import Fit

FilePath = str | os.PathLike[str]

_MOST_CHANGE_OF_Z = 1.0  # from the scan's, with no warning


def explain(
    result: CohortScan | Fit | FilePath,
    *,
    genotypes: FilePath | Sequence[FilePath],
    locus: str | None = None,
    outcome: str | None = None,
    region: str | None = None,
    genes: FilePath | None = None,
    ancestry: Fit | xr.Dataset | FilePath | Sequence[FilePath] | None = None,
    progress: bool = True,
) -> Explanation:
    """Find which variant accounts for a peak of ancestry, or that none that was typed does.

    Each variant is added in turn to the model of the scan, with its covariates and relatives. The
    genotypes need not be phased.

    Args:
        result: A ``CohortScan`` or a ``Fit``, or its folder.
        genotypes: The same people's dense genotypes or imputed dosages, on the same genome build.
        locus: The name of the locus to explain. By default the top of the strongest peak.
        outcome: The name of the outcome. By default that of the strongest peak, or of the strongest
            test at ``locus``.
        region: The variants to test, as "7:1000000-9000000". By default those within 5 Mb of the
            locus, and within the interval for the peak's position.
        genes: A GFF3, GTF or BED file, whose genes are drawn and named.
        ancestry: What was scanned, if it was in memory or has been moved.
        progress: Show a progress bar, on a terminal or in a notebook.

    Returns:
        Each variant's tests and effects, its probability of being the cause, and the credible set.

    Raises:
        InputError: The genotypes are of other people or another build, or have no variant in the
            region; there is no such locus or outcome; or the scan's ancestry cannot be found.
        OSError: The temporary files cannot be written.

    Example:
        The simulated study is first given positions and a file of genotypes.

        >>> import bed_reader, pandas as pd
        >>> bp = 1 + (1e6 * study.loci.cm).astype(int)
        >>> about = {"iid": study.ids, "sid": study.loci.names, "chromosome": study.loci.chrom}
        >>> bed_reader.to_bed("snps.bed", study.genotypes.copies(), about | {"bp_position": bp})
        >>> ancestry = fit.local_ancestry(draws=8).assign_coords(bp=("locus", bp))
        >>> traits = pd.DataFrame({"id": study.ids, "case": study.traits.outcomes[0].values})
        >>> scan = jaxmix.scan(ancestry, phenotypes=traits, outcome="case")
        >>> explanation = jaxmix.explain(scan, genotypes="snps.bed", region="1", ancestry=ancestry)
        >>> len(explanation.variants), explanation.summary["population"]
        (28, 'AFR')
    """
    refuse_forked_jax()
    began = time.perf_counter()
    use_compilation_cache()
    # NumPy's products here are small, and its threads would only spin beside JAX's.
    with (
        progress_bar(progress) as report,
        threadpool_limits(1, "blas"),
        ExitStack() as temporary_files,
    ):
        log = Log(progress=report)
        origin = open_origin(result, log)
        target = choose_target(origin, locus, outcome, region, log)
        source = find_ancestry(origin, ancestry, target.region.chrom)
        tables = {} if genes is None else {"genes": read_genes(genes, target.region, log)}
        file = open_further_genotypes(genotypes, log, target.region.in_words())

        def new_file(n_people: int) -> RowFile:
            folder = Path(tempfile.gettempdir())
            return temporary_files.enter_context(RowFile.temporary(folder, n_people))

        analysis = _prepared(origin, target, source, file, new_file, log)
        prepared = time.perf_counter()
        explained = analysis.run(log)

    numbers = analysis.variants.table["marker"].to_numpy()
    _warn_of_doubts(origin, target, explained, file, numbers, log)
    snps = best_stretch(explained.variants, numbers, file.markers, explained.lead)
    files = genotype_files(genotypes, "genotypes")
    tested = analysis.model.outcome
    finished = time.perf_counter()
    record = run_record(
        "explain",
        seed=None,
        settings={"locus": locus, "outcome": outcome, "region": region},
        provenance=log.provenance,
        timings={
            "reading": prepared - began,
            "testing": finished - prepared,
            "total": finished - began,
        },
        **({"from_fit": fit_digests(origin.result.arrays)["fit"]} if origin.kind == "fit" else {}),
        populations=list(origin.populations),
        size={"people": len(tested.values), "variants": len(explained.variants)},
        covariates=list(origin.inputs.covariate_names),
        random_effects=[name for name in analysis.model.null.variances if name != RESIDUAL],
        phased=analysis.variants.order_file is not None,
        haplotypes_command=haplotypes_command(origin, files, snps, tested)
        if len(snps) > 1
        else None,
    )
    tables = {
        "summary": _summary(analysis, explained),
        "variants": explained.variants,
        "ancestry": explained.ancestry,
        **tables,
        **dropped_table(log.provenance),
    }
    return Explanation(tables, {}, record)


def _prepared(
    origin: Origin,
    target: Target,
    source: list[Any],
    file: GenotypeFile,
    new_file: Callable[[int], RowFile],
    log: Log,
) -> PeakAnalysis:
    region = target.region
    if file.markers.bp is None:
        raise InputError("it has no base-pair positions; give a PLINK, VCF or BCF file", file.path)
    agreement.refuse_moved_names(origin, region.chrom, file)
    inputs, people = _of_genotyped_people(origin.inputs, target.outcome, file, log)
    model = OutcomeModel(inputs, log)
    with_peak = region._replace(
        first=min(region.first, target.bp), last=max(region.last, target.bp)
    )
    ancestry = read_region_ancestry(origin, source, with_peak, inputs, new_file(len(people)), log)
    order_file = new_file(len(people)) if ancestry.is_phased else None
    variants = read_variants(file, region, people, new_file(len(people)), order_file, log)

    loci_bp = origin.bp[loci_in(origin, region, with_neighbours=True)]
    agreement.check_against_ancestry(variants, ancestry, loci_bp, model.design, file.path, log)
    if variants.order_file is not None and not agreement.has_the_same_phase(variants, ancestry):
        log.note(f"The phase of {file.path} is not that of the ancestry, so it is not used.")
        variants = replace(variants, order_file=None)
    in_region = np.unique(np.clip(loci_bp, region.first, region.last))
    return PeakAnalysis(target, origin.populations, model, variants, ancestry, in_region)


def _of_genotyped_people(
    inputs: ModelInputs, name: str, file: GenotypeFile, log: Log
) -> tuple[ModelInputs, np.ndarray]:
    """Of those who have the outcome and are in the file, with their numbers there."""
    (outcome,) = (outcome for outcome in inputs.outcomes if outcome.name == name)
    numbers = numbers_in_file(file, inputs.ids, log)
    has_outcome = ~np.isnan(outcome.values)
    people = np.flatnonzero(has_outcome & (numbers >= 0))
    absent = inputs.ids[has_outcome & (numbers < 0)]
    if len(np.unique(outcome.values[people])) < 2:
        raise InputError(
            f"it has only {len(people):,} of the {has_outcome.sum():,} people who have {name}, which "
            f"does not vary among them; give the genotypes of the others, such as {some(absent, 3)}",
            file.path,
        )
    if len(absent):
        log.drop("person", "has no genotypes", absent)
        log.warn(
            f"{file.path} lacks {counted(len(absent), 'person', 'people')} of the "
            f"{has_outcome.sum():,} who have {name} ({some(absent)}), who are left out."
        )
    return replace(inputs, outcomes=[outcome]).take_people(people), numbers[people]


def _warn_of_doubts(
    origin: Origin,
    target: Target,
    explained: Explained,
    file: GenotypeFile,
    numbers: np.ndarray,
    log: Log,
) -> None:
    # A fit's z is of another test.
    if origin.kind == "scan" and not abs(explained.ancestry_z - target.z) < _MOST_CHANGE_OF_Z:
        log.warn(
            f"Ancestry at {target.locus} has a z of {explained.ancestry_z:.1f} here, and had "
            f"{target.z:.1f} in the scan; the people or their ancestry are not all the same."
        )
    if file.quality is not None:
        has_failed = file.quality.take(numbers).failed & explained.causes.in_set
        if has_failed.any():
            names = some(explained.variants["variant"][has_failed])
            log.warn(f"The credible set holds {names}, which failed FILTER in {file.path}.")


def _summary(analysis: PeakAnalysis, explained: Explained) -> pd.DataFrame:
    target = analysis.target
    outcome = analysis.model.outcome
    causes = explained.causes
    bp = explained.variants["bp"]
    is_bounded = target.region.last < 2**32
    row = {
        "outcome": target.outcome,
        "n": len(outcome.values),
        "cases": int(outcome.values.sum()) if outcome.binary else np.nan,
        "population": target.population,
        "locus": target.locus,
        "chrom": target.region.chrom,
        "bp": target.bp,
        "bp_from": target.region.first,
        "bp_to": target.region.last if is_bounded else int(bp.max()),
        "ancestry_z": explained.ancestry_z,
        "lead": explained.variants["variant"][explained.lead],
        "credible_variants": int(causes.in_set.sum()),
        "untyped_probability": causes.untyped_probability,
        "untyped_in_credible_set": int(causes.untyped_in_set),
        "log10_bayes_factor": causes.log_bayes_factor / np.log(10),
    }
    return pd.DataFrame([row])
