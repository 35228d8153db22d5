"""Files to a checked ``Study``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.data import Genotypes, InputError, Study, Traits
from jaxmix.data.arguments import one_of, whole_number
from jaxmix.data.arrays import judged
from jaxmix.data.checks import check_n_populations
from jaxmix.data.freqs import DEFAULT_REFERENCE_MODEL, REFERENCE_MODELS, FreqKind
from jaxmix.data.genetic_map import place
from jaxmix.data.provenance import Log
from jaxmix.data.selection import MAX_R2, MIN_CALL_RATE, MIN_CM, Selection
from jaxmix.data.traits import OUTCOME_TYPES, PhenotypeFile
from jaxmix.io.admixmap_freqs import read_eta_priors
from jaxmix.io.decode import FilePath, require_file
from jaxmix.io.phenotypes import read_trait_tables
from jaxmix.io.progress import progress_bar
from jaxmix.io.reference import parse_ancestries
from jaxmix.io.reference_freqs import write_markers
from jaxmix.reading import freqs as read_freqs
from jaxmix.reading.opened import open_study

Files = FilePath | Sequence[FilePath]
Names = str | Sequence[str]


def read_genotypes(
    genotypes: Files,
    *,
    loci: FilePath | None = None,
    map: Files | None = None,
    samples: FilePath | Sequence[str] | None = None,
    region: Names | None = None,
    snps: FilePath | Sequence[str] | None = None,
    phased: bool = False,
) -> Genotypes:
    """Read genotypes, keeping every marker that passes the filters. The arguments are those of ``read_study``."""
    with progress_bar() as report:
        opened = open_study(genotypes, loci, map, samples, region, snps, phased, log=Log(progress=report))
        place(opened.sites, opened.genetic_map, quiet=True)
        return opened.genotypes()[0]


def _names(given: Names | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _check_trait_arguments(phenotypes: Any, all_affected: bool, *others: Any) -> None:
    if phenotypes is None and any(
        other is not None and not (isinstance(other, list | tuple) and not other) for other in others
    ):
        raise InputError("--outcome, --covariates and their options need --phenotypes; name the table of outcomes")
    if phenotypes is not None and all_affected:
        raise InputError("give either --phenotypes or --all-affected, not both")


def read_traits(
    ids: Sequence[str] | np.ndarray,
    *,
    phenotypes: Any = None,
    outcome: Names | None = None,
    outcome_type: str = "auto",
    covariates: Any = None,
    covariate_names: Names | None = None,
    categorical: Names | None = None,
    all_affected: bool = False,
    file_ids: Sequence[str] | np.ndarray | None = None,
) -> Traits:
    """Read the traits of the people ``ids``, who are some of ``file_ids``. The rest is as in ``read_study``."""
    _check_trait_arguments(phenotypes, all_affected, outcome, covariates, covariate_names, categorical)
    if phenotypes is None:
        return Traits.none(len(ids), all_affected)
    if isinstance(phenotypes, PhenotypeFile):
        phenotypes, outcome_type, covariate_names, categorical = phenotypes
    return read_trait_tables(
        [str(name) for name in ids],
        [str(name) for name in (ids if file_ids is None else file_ids)],
        phenotypes,
        _names(outcome),
        one_of("--outcome-type", outcome_type, OUTCOME_TYPES),
        covariates,
        _names(covariate_names),
        _names(categorical),
    )


def _check_sources(sources: dict[str, Any], of_reference: dict[str, Any], eta_priors: Any) -> None:
    given = [flag for flag, value in sources.items() if value is not None]
    if len(given) != 1:
        start = f"{' and '.join(given)} cannot be combined" if given else "nothing says what the ancestries are"
        raise InputError(f"{start}; give exactly one of {', '.join(sources)}")
    if (given == ["--reference"]) != (of_reference["--reference-labels"] is not None):
        raise InputError("--reference and --reference-labels go together; give both or neither")
    for flag, value in of_reference.items():
        if value is not None and not given[0].startswith("--reference"):
            raise InputError(f"{flag} needs --reference or --reference-freqs; leave it out with {given[0]}")
    model = one_of("--reference-model", of_reference["--reference-model"] or DEFAULT_REFERENCE_MODEL, REFERENCE_MODELS)
    dispersed = model == "dispersion" if given[0].startswith("--reference") else given == ["--historic-freqs"]
    if eta_priors is not None and not dispersed:
        raise InputError(
            "--eta-priors belong to the dispersion model: --historic-freqs or --reference-model dispersion"
        )


def read_study(
    genotypes: Files,
    *,
    loci: FilePath | None = None,
    map: Files | None = None,
    samples: FilePath | Sequence[str] | None = None,
    region: Names | None = None,
    snps: FilePath | Sequence[str] | None = None,
    phased: bool = False,
    reference: Files | None = None,
    reference_labels: Any = None,
    reference_freqs: FilePath | None = None,
    ancestries: Names | None = None,
    reference_model: str | None = None,
    same_strand: bool = False,
    prior_freqs: FilePath | None = None,
    fixed_freqs: FilePath | None = None,
    historic_freqs: FilePath | None = None,
    eta_priors: FilePath | None = None,
    populations: int | None = None,
    select: str = "auto",
    min_cm: float = MIN_CM,
    min_delta: float | None = None,
    max_r2: float = MAX_R2,
    min_call_rate: float = MIN_CALL_RATE,
    max_markers: int | None = None,
    save_markers: FilePath | None = None,
    phenotypes: Any = None,
    outcome: Names | None = None,
    outcome_type: str = "auto",
    covariates: Any = None,
    covariate_names: Names | None = None,
    categorical: Names | None = None,
    all_affected: bool = False,
) -> Study:
    """Read genotypes, allele frequencies and traits. ``Study.provenance`` tells what was dropped or assumed.

    Give exactly one of ``reference``, ``reference_freqs``, ``prior_freqs``, ``fixed_freqs``, ``historic_freqs`` and
    ``populations``.

    Args:
        genotypes: PLINK bed or pgen, VCF, BCF, VCF Zarr, STRUCTURE, or an ADMIXMAP table. For one file a
            chromosome, a list or a pattern such as ``"chr*.vcf.gz"``.
        loci: the locus file of an ADMIXMAP or STRUCTURE table.
        map: a genetic map, or one a chromosome. Without it the file's own cM are used, or else 1 cM a Mb.
        samples, snps: keep only these people or markers: names, or a file of them.
        region: keep only these chromosomes or stretches, as ``"7"`` or ``"7:1000000-2000000"``.
        phased: use the phase that the file gives.
        reference: genotypes of unadmixed people, in any of the formats above.
        reference_labels: their populations: a table of sample and population, a data frame or a mapping.
        reference_freqs: a table of allele frequencies, in place of a panel.
        ancestries: the populations to use, in order. ``"AFR=YRI+LWK"`` pools and renames.
        reference_model: "dispersion" (the default) lets the ancestors' frequencies differ from the reference's,
            "prior" allows only for the panel's size, and "fixed" takes the frequencies as known.
        same_strand: study and reference are on one strand, so A/T and C/G sites are kept as they are written.
        prior_freqs, fixed_freqs, historic_freqs: Dirichlet parameters, frequencies or panel counts, in ADMIXMAP's
            layout.
        eta_priors: a file of each population's Gamma prior on its dispersion parameter.
        populations: the number of populations, whose frequencies are unknown.
        select: "on" to choose informative markers free of LD, "off" to keep all, or "auto" to choose if the markers
            are dense or one of the next five is set.
        min_cm: the least distance between chosen markers.
        min_delta: the least difference in frequency between some two ancestries; by default 0.25, or less for a
            close pair.
        max_r2: the most LD within an ancestry between chosen markers.
        min_call_rate: the least share of people called.
        max_markers: choose no more than this many, evenly spread.
        save_markers: write the markers that are kept to this file, which ``snps`` and ``reference_freqs`` read.
        phenotypes, covariates: files or data frames, joined by ID or else by order.
        outcome: the column, or columns, of ``phenotypes`` to analyse.
        outcome_type: "binary" or "quantitative", where the values do not tell.
        covariate_names: the covariates to use, from ``covariates`` or, without that, from ``phenotypes``.
        categorical: covariates whose numbers are labels.
        all_affected: everyone is a case.
    """
    files: dict[FreqKind, Any] = {"prior": prior_freqs, "fixed": fixed_freqs, "historic": historic_freqs}
    _check_sources(
        {"--reference": reference, "--reference-freqs": reference_freqs}
        | {f"--{kind}-freqs": path for kind, path in files.items()}
        | {"--populations": populations},
        {
            "--reference-labels": reference_labels,
            "--ancestries": ancestries,
            "--reference-model": reference_model,
            "--same-strand": same_strand or None,
        },
        eta_priors,
    )
    _check_trait_arguments(phenotypes, all_affected, outcome, covariates, covariate_names, categorical)
    if populations is not None:
        check_n_populations(whole_number("--populations", populations, 1))
    selection = Selection(select, min_cm, min_delta, max_r2, min_call_rate, max_markers)
    if select == "off" and selection.is_tuned:
        raise InputError("with --select off no marker is chosen; leave out the options that tune the choice")
    chosen, model = parse_ancestries(ancestries), reference_model or DEFAULT_REFERENCE_MODEL
    kinds = [kind for kind, path in files.items() if path is not None]
    if eta_priors is not None:
        require_file(eta_priors)

    with progress_bar() as report:
        log = Log(progress=report)
        opened = open_study(genotypes, loci, map, samples, region, snps, phased, list_all=bool(kinds), log=log)
        panel = None if reference is None else read_freqs.open_panel(opened, reference, reference_labels, loci, chosen)
        # Before the calls, which may take minutes, so that a misspelt column is reported at once.
        traits = read_traits(
            opened.ids,
            phenotypes=phenotypes,
            outcome=outcome,
            outcome_type=outcome_type,
            covariates=covariates,
            covariate_names=covariate_names,
            categorical=categorical,
            all_affected=all_affected,
            file_ids=opened.source.ids,
        )
        if panel is not None:
            called, freqs = read_freqs.with_panel(opened, panel, model, same_strand, selection)
        elif reference_freqs is not None:
            called, freqs = read_freqs.with_freq_table(opened, reference_freqs, chosen, model, same_strand, selection)
        elif populations is not None:
            called, freqs = read_freqs.with_unknown_freqs(opened, populations, selection)
        else:
            called, freqs = read_freqs.with_freq_file(opened, files[kinds[0]], kinds[0], selection)
    if eta_priors is not None:
        freqs = replace(freqs, eta_prior=read_eta_priors(eta_priors, freqs.populations, opened.log))
    study = Study(judged(replace(called, provenance=opened.log.provenance), freqs), freqs, traits)
    if save_markers is not None:
        if Path(save_markers).resolve() in {Path(name).resolve() for name in study.provenance.files}:
            raise InputError("this is one of the input files; save the markers under another name", save_markers)
        write_markers(study, save_markers)
    return study
