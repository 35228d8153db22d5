"""Files to a checked ``Study``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmix.data import Genotypes, InputError, Study
from jaxmix.data.arguments import one_of, whole_number
from jaxmix.data.checks import check_n_populations, checked_against_freqs
from jaxmix.data.freqs import DEFAULT_REFERENCE_MODEL, REFERENCE_MODELS, FreqKind
from jaxmix.data.genetic_map import place
from jaxmix.data.provenance import Log
from jaxmix.data.selection import MAX_R2, MIN_CALL_RATE, MIN_CM, Selection
from jaxmix.io.admixmap_freqs import read_eta_priors
from jaxmix.io.decode import FilePath, require_file
from jaxmix.io.formats import Files
from jaxmix.io.labels import Labels, parse_ancestries
from jaxmix.io.progress import progress_bar
from jaxmix.io.reference_freqs import write_markers
from jaxmix.reading.dense import with_haplotypes
from jaxmix.reading.freqs import (
    open_panel,
    with_freq_file,
    with_freq_table,
    with_panel,
    with_unknown_freqs,
)
from jaxmix.reading.opened import open_study
from jaxmix.reading.sex import sex_among_traits
from jaxmix.reading.traits import Names, check_trait_arguments, read_traits

if TYPE_CHECKING:
    import pandas as pd


def read_genotypes(
    genotypes: Files,
    *,
    loci: FilePath | None = None,
    map: Files | None = None,
    samples: FilePath | Sequence[str] | None = None,
    region: Names | None = None,
    snps: FilePath | Sequence[str] | None = None,
    phased: bool = False,
    sex: FilePath | pd.DataFrame | None = None,
    sex_chromosomes: Names | None = None,
    pass_only: bool = False,
    min_imputation_r2: float | None = None,
) -> Genotypes:
    """Read genotypes alone, with no frequencies and no traits.

    The markers are sorted and placed on the map as in ``read_study``, but never thinned. Those on
    the Y, those with no position and duplicates are dropped, and ``provenance`` lists them.

    Args:
        genotypes: a file in any format that ``read_study`` reads; or, for one file a chromosome, a
            list or a pattern such as ``"chr*.vcf.gz"``.
        loci: the locus file of an ADMIXMAP or STRUCTURE table.
        map: a genetic map, or one a chromosome. By default the file's own cM are used, or else
            1 cM a Mb.
        samples: the people to keep: IDs, or a file of them. By default everyone.
        region: the chromosomes or stretches of base pairs to keep, as ``"7"`` or
            ``"7:1000000-2000000"``. By default all.
        snps: the markers to keep: names, or a file of them. By default all.
        phased: use the file's phase, and refuse a heterozygote that has none. False by default.
        sex: a file or data frame of IDs and sexes, as M and F or 1 and 2. By default sex comes from
            the genotype file, or else is inferred from the X.
        sex_chromosomes: the files' labels for X, Y, XY and MT in that order, or the first few of
            them, as ``"27,28"``; or ``"none"``. By default they are a human's, unless the data
            show otherwise.
        pass_only: drop the markers that failed a VCF's FILTER. False by default.
        min_imputation_r2: drop the markers whose imputation quality, such as INFO/R2, is lower.
            By default none is dropped.

    Returns:
        The people's ``ids`` and ``sex``, the ``markers``, the ``calls`` [people, markers, 2] and
        their ``provenance``.

    Raises:
        InputError: if a file is absent, damaged or ambiguous, a filter leaves nothing, or the calls
            would not fit in memory.

    Example:
        >>> files = jaxmix.simulate_study(people=40, loci=20, chromosomes=2).save("folder")
        >>> genotypes = jaxmix.read_genotypes(files["genotypes"], loci=files["loci"])
        >>> genotypes
        <Genotypes: 40 people at 20 markers, unphased>
        >>> genotypes.copies().shape
        (40, 20)
    """
    with progress_bar() as report:
        opened = open_study(
            genotypes,
            loci=loci,
            map_files=map,
            samples=samples,
            region=region,
            snps=snps,
            phased=phased,
            sex=sex,
            sex_chromosomes=sex_chromosomes,
            pass_only=pass_only,
            min_imputation_r2=min_imputation_r2,
            log=Log(progress=report),
        )
        place(opened.sites, opened.genetic_map, quiet=True)
        called, _ = opened.genotypes()
    return called


def _the_one_source(sources: Mapping[str, object]) -> str:
    """The flag of the one source of frequencies that is not None."""
    given = [flag for flag, value in sources.items() if value is not None]
    if len(given) == 1:
        return given[0]
    cause = (
        f"{' and '.join(given)} cannot be combined"
        if given
        else "nothing says what the ancestries are"
    )
    raise InputError(f"{cause}; give exactly one of {', '.join(sources)}")


def _check_source_options(
    source: str,
    *,
    labels: object,
    label_column: object,
    ancestries: object,
    model: str | None,
    same_strand: bool,
    eta_priors: object,
) -> None:
    """Refuse options that mean nothing with the flag ``source``."""
    if (source == "--reference") != (labels is not None):
        raise InputError("--reference and --reference-labels go together; give both or neither")
    if label_column is not None and labels is None:
        raise InputError("--label-column needs --reference-labels; give both, or leave it out")
    if source in ("--reference", "--reference-freqs"):
        model = one_of("--reference-model", model or DEFAULT_REFERENCE_MODEL, REFERENCE_MODELS)
        has_dispersion = model == "dispersion"
    else:
        is_given = {
            "--ancestries": ancestries is not None,
            "--reference-model": model is not None,
            "--same-strand": same_strand,
        }
        needless = [flag for flag in is_given if is_given[flag]]
        if needless:
            raise InputError(
                f"{needless[0]} needs --reference or --reference-freqs; leave it out with {source}"
            )
        has_dispersion = source == "--historic-freqs"
    if eta_priors is not None and not has_dispersion:
        raise InputError(
            "--eta-priors belong to the dispersion model: --historic-freqs or --reference-model dispersion"
        )


def _check_dense_options(
    dense: bool, source: str, emissions: object, marker_options: Mapping[str, bool]
) -> None:
    """``marker_options`` says which flags of the marker model were given."""
    if not dense:
        if emissions is not None:
            raise InputError("--emissions needs --dense; give both or neither")
        return
    if source != "--reference":
        raise InputError(
            f"--dense copies haplotypes, and {source} gives none; give a phased panel with "
            "--reference and --reference-labels, or leave out --dense"
        )
    needless = [flag for flag, given in marker_options.items() if given]
    if needless:
        raise InputError(
            f"{needless[0]} is for markers and their allele frequencies, and --dense copies "
            "haplotypes at all SNPs; leave out one or the other"
        )


def _save_markers(study: Study, path: FilePath) -> None:
    inputs = {Path(name).resolve() for name in study.provenance.files}
    if Path(path).resolve() in inputs:
        raise InputError(
            "this is one of the input files; save the markers under another name", path
        )
    write_markers(study, path)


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
    reference_labels: Labels | None = None,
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
    phenotypes: FilePath | pd.DataFrame | None = None,
    outcome: Names | None = None,
    outcome_type: str = "auto",
    covariates: FilePath | pd.DataFrame | None = None,
    covariate_names: Names | None = None,
    categorical: Names | None = None,
    all_affected: bool = False,
    dense: bool = False,
    emissions: FilePath | None = None,
    label_column: str | None = None,
    sex: FilePath | pd.DataFrame | None = None,
    sex_chromosomes: Names | None = None,
    pass_only: bool = False,
    min_imputation_r2: float | None = None,
) -> Study:
    """Read genotypes, allele frequencies and traits into a study that ``fit`` takes.

    Give exactly one source of frequencies: ``reference``, ``reference_freqs``, ``prior_freqs``,
    ``fixed_freqs``, ``historic_freqs`` or ``populations``. A reference's alleles and strands are
    brought into line with the study's. Dense markers are thinned, as the model assumes no linkage
    disequilibrium (LD) within an ancestry.

    No warning is printed: ``Study.provenance`` holds them, and tells what was dropped or assumed.
    docs/inputs.md describes each format.

    Args:
        genotypes: PLINK bed or pgen, VCF, BCF, VCF Zarr, STRUCTURE, or an ADMIXMAP table. For one
            file a chromosome, a list or a pattern such as ``"chr*.vcf.gz"``.
        loci: the locus file of an ADMIXMAP or STRUCTURE table, which takes the place of ``map``.
        map: a genetic map in the layout of HapMap, Eagle, SHAPEIT, PLINK, RFMix or deCODE, or one
            a chromosome. By default the file's own cM are used, or else 1 cM a Mb.
        samples: the people to keep: IDs, or a file of them. By default everyone.
        region: the chromosomes or stretches of base pairs to keep, as ``"7"`` or
            ``"7:1000000-2000000"``. By default all.
        snps: the markers to keep: names, or a file of them. By default all.
        phased: use the file's phase, and refuse a heterozygote that has none. False by default.
        sex: a file or data frame of IDs and sexes, as M and F or 1 and 2. By default sex comes from
            the genotype file, or else is inferred from the X.
        sex_chromosomes: the files' labels for X, Y, XY and MT in that order, or the first few of
            them, as ``"27,28"``; or ``"none"``. By default they are a human's, unless the data
            show otherwise.
        pass_only: drop the markers that failed a VCF's FILTER. False by default.
        min_imputation_r2: drop the markers whose imputation quality, such as INFO/R2, is lower.
            By default none is dropped.
        reference: genotypes of unadmixed people, in the same formats. If it is the study's own
            file, the people who serve as reference are left out of the study.
        reference_labels: their populations, which ``reference`` needs: a file or a data frame of
            sample and population, or a mapping from one to the other.
        label_column: the column of ``reference_labels`` that holds the populations, by its title or
            its number from 1. By default it is found, if only one column could be it.
        reference_freqs: a table of allele frequencies, in place of a panel.
        ancestries: the reference populations to use, in order; by default all.
            ``"AFR=YRI+LWK,EUR=CEU"`` pools and renames them.
        reference_model: "dispersion" (the default) lets the ancestors' frequencies differ from the
            reference's, "prior" allows only for the panel's size, and "fixed" takes the frequencies
            as known.
        same_strand: study and reference are on one strand, so A/T and C/G sites are kept as they
            are written. By default they are kept only where frequencies settle the strand.
        prior_freqs: a file of Dirichlet parameters, in ADMIXMAP's layout.
        fixed_freqs: a file of frequencies that are taken as known, in that layout.
        historic_freqs: a file of panels' allele counts for the dispersion model, in that layout.
        eta_priors: for the dispersion model, a file of the shape and rate of a Gamma prior on each
            population's dispersion parameter. By default the model's own prior is used.
        populations: the number of populations, from 1 to 12, whose frequencies are unknown.
        select: "on" to choose informative markers that are free of LD, or "off" to keep all.
            "auto", the default, chooses if one of the next five is changed, or if the markers are
            dense and are not an ADMIXMAP or STRUCTURE table with distances of its own.
        min_cm: the least distance between chosen markers, in cM; 0.5 by default.
        min_delta: the least difference in a chosen marker's frequency between some two ancestries,
            from 0 to 1. By default 0.25, or less for a close pair.
        max_r2: the most LD within an ancestry between chosen markers, as a squared correlation;
            0.05 by default.
        min_call_rate: the least share of people called at a chosen marker; 0.9 by default.
        max_markers: choose no more than this many, evenly spread. By default there is no limit.
        save_markers: a file in which to write the markers that are kept, for ``snps`` or
            ``reference_freqs`` to read another time. By default none is written.
        phenotypes: a file or data frame of outcomes, joined to the people by ID or else by order.
            By default the study has no trait.
        outcome: the column, or columns, of ``phenotypes`` to analyse. It may be left out if there
            is only one.
        outcome_type: "binary" or "quantitative". With "auto", the default, the values tell.
        covariates: a file or data frame of covariates, joined in the same way.
        covariate_names: the covariates to use. By default they are all the columns of
            ``covariates`` but IDs and outcomes. With no ``covariates``, they are columns of
            ``phenotypes``, and by default none.
        categorical: covariates whose numbers are labels. Text always is.
        all_affected: everyone is a case, in place of ``phenotypes``. False by default.
        dense: use every SNP, by copying haplotypes from a phased ``reference``. The study's loci
            are then windows of SNPs; see docs/dense.md. False by default.
        emissions: with ``dense``, the folder for the calls and for the windows' emissions, which
            any later fit of the same genotypes and panel reuses. By default it is a temporary
            folder, which lasts as long as the process.

    Returns:
        The checked study.

    Raises:
        InputError: if arguments conflict; if a file is absent, damaged or ambiguous; if the files
            share too few markers or no people; or if the calls would not fit in memory. With
            ``dense``, also if the panel is not phased, the SNPs are too few or too sparse, or the
            disk is too small. The message names the file, the cause and the mend.

    Example:
        >>> _ = jaxmix.simulate_study(people=40, loci=20, chromosomes=2).save("folder")
        >>> study = jaxmix.read_study(
        ...     "folder/genotypes.txt",
        ...     loci="folder/loci.txt",
        ...     prior_freqs="folder/priorallelefreqs.txt",
        ...     phenotypes="folder/outcome.txt",
        ... )
        >>> study.genotypes.calls.shape
        (40, 20, 2)
        >>> study.provenance.notes
        ('folder/outcome.txt has no ID column, so its rows are taken in the order of the genotypes.',)
    """
    source = _the_one_source(
        {
            "--reference": reference,
            "--reference-freqs": reference_freqs,
            "--prior-freqs": prior_freqs,
            "--fixed-freqs": fixed_freqs,
            "--historic-freqs": historic_freqs,
            "--populations": populations,
        }
    )
    _check_source_options(
        source,
        labels=reference_labels,
        label_column=label_column,
        ancestries=ancestries,
        model=reference_model,
        same_strand=same_strand,
        eta_priors=eta_priors,
    )
    check_trait_arguments(
        phenotypes, all_affected, [outcome, covariates, covariate_names, categorical]
    )
    if populations is not None:
        check_n_populations(whole_number("--populations", populations, 1))
    selection = Selection(
        mode=select,
        min_cm=min_cm,
        min_delta=min_delta,
        max_r2=max_r2,
        min_call_rate=min_call_rate,
        max_markers=max_markers,
    )
    if select == "off" and selection.is_tuned:
        raise InputError(
            "with --select off no marker is chosen; leave out the options that tune the choice"
        )
    marker_options = {
        "--select": select != "auto",
        "--min-cm": min_cm != MIN_CM,
        "--min-delta": min_delta is not None,
        "--max-r2": max_r2 != MAX_R2,
        "--max-markers": max_markers is not None,
        "--save-markers": save_markers is not None,
        "--reference-model": reference_model is not None,
        "--eta-priors": eta_priors is not None,
    }
    _check_dense_options(dense, source, emissions, marker_options)
    pools = parse_ancestries(ancestries)
    if eta_priors is not None:
        require_file(eta_priors)  # it is read last
    model = reference_model or DEFAULT_REFERENCE_MODEL
    of_kind: dict[FreqKind, FilePath | None] = {
        "prior": prior_freqs,
        "fixed": fixed_freqs,
        "historic": historic_freqs,
    }
    freq_files = {kind: path for kind, path in of_kind.items() if path is not None}

    with progress_bar() as report:
        opened = open_study(
            genotypes,
            loci=loci,
            map_files=map,
            samples=samples,
            region=region,
            snps=snps,
            phased=phased,
            sex=sex,
            sex_chromosomes=sex_chromosomes,
            pass_only=pass_only,
            min_imputation_r2=min_imputation_r2,
            list_all=bool(freq_files),
            log=Log(progress=report),
        )
        panel = None
        if reference is not None and reference_labels is not None:
            panel = open_panel(
                opened,
                reference,
                reference_labels,
                loci=loci,
                ancestries=pools,
                label_column=label_column,
            )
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
            source=opened.source,
        )
        likely_sex = sex_among_traits(opened.source, [covariates, phenotypes])
        opened.likely_sex = None if likely_sex is None else opened.karyotype.sex_codes(likely_sex)
        dense_data = None
        with opened.log.explaining():
            if panel is not None and dense:
                called, freqs, dense_data = with_haplotypes(
                    opened, panel, emissions, min_call_rate=min_call_rate, same_strand=same_strand
                )
            elif panel is not None:
                called, freqs = with_panel(
                    opened, panel, selection, model=model, same_strand=same_strand
                )
            elif reference_freqs is not None:
                called, freqs = with_freq_table(
                    opened, reference_freqs, pools, selection, model=model, same_strand=same_strand
                )
            elif populations is not None:
                called, freqs = with_unknown_freqs(opened, populations, selection)
            else:
                kind, path = freq_files.popitem()
                called, freqs = with_freq_file(opened, path, kind, selection)

    if eta_priors is not None:
        freqs = replace(freqs, eta_prior=read_eta_priors(eta_priors, freqs.populations, opened.log))
    called = replace(called, provenance=opened.log.provenance)
    if dense_data is not None:  # its frequencies were checked at every SNP
        return Study(called, freqs, traits, dense_data)
    study = Study(checked_against_freqs(called, freqs), freqs, traits)
    if save_markers is not None:
        _save_markers(study, save_markers)
    return study
