"""``jaxmix.estimate_reliability``: the error of ancestry estimates, and tests corrected for it."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Provenance, Study
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.dense import refuse_dense
from jaxmix.data.provenance import Log
from jaxmix.data.selection import NOT_THINNED
from jaxmix.io.decode import FilePath
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.result import Fit
from jaxmix.methods.reliability import inputs, tables
from jaxmix.methods.reliability.association import CODINGS, scan_snps
from jaxmix.methods.reliability.association_inputs import association_data, tested_markers
from jaxmix.methods.reliability.error_table import reliability_table
from jaxmix.methods.reliability.inputs import SubsetChoice
from jaxmix.methods.reliability.posterior import compare_with_fit
from jaxmix.methods.reliability.result import Reliability
from jaxmix.results.run_record import dropped_table, run_record

_FEWEST_RESAMPLES = 40  # so that one lies beyond each end of a 95% interval


def estimate_reliability(
    study: Study | None = None,
    *,
    subsets: str | int | Sequence[float] | Mapping[str, Sequence[str]] | FilePath = "chromosome",
    proportional: bool = False,
    estimates: FilePath | pd.DataFrame | None = None,
    q_files: FilePath | Sequence[FilePath] | None = None,
    q_ids: FilePath | Sequence[str] | None = None,
    q_populations: Sequence[str] | None = None,
    q_weights: Sequence[float] | None = None,
    bootstrap: int = 1000,
    repair_floor: float | None = None,
    test_snps: Sequence[str] | None = None,
    coding: str = "additive",
    parental_product: bool = False,
    latent: int | str = 10,
    draws: int = 1000,
    fit: Fit | FilePath | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Reliability:
    """Estimate the measurement error of ancestry proportions by comparing subsets of markers.

    If the study has outcomes, each SNP is also tested for association with them, adjusted for
    ancestry: with the estimate taken as exact, and with its error allowed for.

    Args:
        study: Genotypes and allele frequencies. Beside ``estimates`` or ``q_files`` it gives only
            the SNPs and traits to test.
        subsets: "chromosome"; a number of equal runs of markers; the runs' relative sizes; a
            mapping from subset to marker names; or a file with the columns marker and subset.
        proportional: With a number N of subsets, size them as 1 : 2 : ... : N.
        estimates: Estimates made elsewhere: a file or data frame with the columns id, subset, one
            for each population, and optionally weight.
        q_files: Or one ADMIXTURE .Q file a subset, as a list or a pattern. Their columns are
            aligned to the first's.
        q_ids: The people in the .Q files' rows, or their .fam file. By default the study's, or else
            1, 2, ...
        q_populations: Names for the first .Q file's columns.
        q_weights: The informativeness of each .Q file's markers. By default they are equal.
        bootstrap: Resamples of people for the 95% intervals; 0 for none.
        repair_floor: The smallest eigenvalue given to an error covariance that is not positive
            definite. By default a millionth of its trace; the paper uses 0.01.
        test_snps: Test only these markers.
        coding: "additive", "dominant" or "recessive", for the allele named in the table.
        parental_product: Also adjust for the product of the parents' ancestries, which is estimated
            and corrected likewise.
        latent: Sample the latent-ancestry model for this many of each outcome's strongest SNPs, or
            for "all".
        draws: In each of that model's four chains.
        fit: A ``Fit`` or its folder, whose posterior variance is set beside the errors.
        seed: Of the bootstrap and the sampler.
        progress: Show a progress bar, on a terminal or in a notebook.

    Returns:
        Each method's error and reliability, the combined estimates, and any tests.

    Raises:
        InputError: The input cannot be read; there are not two usable subsets and three people; the
            study has no allele frequencies; or options are out of range or contradict each other.

    Example:
        >>> reliability = jaxmix.estimate_reliability(study, bootstrap=100, latent=0, progress=False)
        >>> first_choice = reliability.reliability.query("method == 'repeated_weighted'")
        >>> first_choice["row"].tolist()
        ['AFR', 'EUR']

    References:
        Divers, Redden, Carroll and Allison (2011). How to estimate the measurement error variance
        associated with ancestry proportion estimates.
    """
    settings = {
        "subsets": _as_recorded(subsets),
        "proportional": bool(proportional),
        "bootstrap": whole_number("bootstrap", bootstrap, 0),
        "repair_floor": None if repair_floor is None else number("repair_floor", repair_floor, 0),
        "coding": one_of("coding", coding, list(CODINGS)),
        "parental_product": bool(parental_product),
        "latent": latent if latent == "all" else whole_number("latent (unless 'all')", latent, 0),
        "draws": whole_number("draws", draws, 10),
    }
    seed = whole_number("seed", seed, 0)
    if 0 < bootstrap < _FEWEST_RESAMPLES:
        raise InputError(
            f"{bootstrap} resamples cannot give a 95% interval; give {_FEWEST_RESAMPLES} or more, or 0 for no interval"
        )
    _check_source(study, estimates, q_files, q_options=(q_ids, q_populations, q_weights))
    made_elsewhere = estimates is not None or q_files is not None
    testing = study is not None and bool(study.traits.outcomes)
    if made_elsewhere:
        _check_already_split(subsets, proportional=proportional, testing=testing)
    if not testing and (test_snps is not None or coding != "additive" or parental_product):
        raise InputError(
            "--test-snps, --coding and --parental-product need a trait; give --phenotypes and --outcome"
        )
    if made_elsewhere and parental_product:
        raise InputError(
            "--parental-product is estimated from genotypes and frequencies; give a study, not estimates"
        )

    log = Log()
    if study is not None:
        log.add(_without_thinning_advice(study.provenance))
    bootstrap_rng, sampler_rng = np.random.default_rng(seed).spawn(2)
    began = time.perf_counter()
    with progress_bar(progress) as report:
        report("ancestry in each subset", 0)
        if estimates is not None:
            source = inputs.from_table(estimates, log)
        elif q_files is not None:
            ids = q_ids if q_ids is not None or study is None else inputs.ids_by_order(study, log)
            source = inputs.from_q_files(
                q_files, ids=ids, populations=q_populations, weights=q_weights, log=log
            )
        else:
            assert study is not None
            source = inputs.from_markers(study, subsets, proportional=proportional, log=log)
        panel = source.panel
        log.drop(
            "person",
            "absent from a subset, so not used for error and reliability",
            panel.ids[~panel.complete],
        )

        # Whatever can still be refused comes before the slow steps.
        comparison = (
            {} if fit is None else {"posterior_comparison": compare_with_fit(panel, fit, log)}
        )
        if study is not None and testing:
            data = association_data(
                study, source, subsets, coding=coding, parental_product=parental_product, log=log
            )
            markers = tested_markers(study, test_snps, log)
        estimated_at = time.perf_counter()

        errors, warnings = reliability_table(
            panel, repair_floor, bootstrap, bootstrap_rng, partial(report, "bootstrap")
        )
        resampled_at = time.perf_counter()
        timings = {"subsets": estimated_at - began, "bootstrap": resampled_at - estimated_at}
        result_tables = {
            "reliability": errors,
            "combined": tables.combined_table(panel),
            "subsets": tables.subsets_table(panel).assign(**source.detail_columns()),
            "estimates": tables.estimates_table(panel),
        }
        if testing:
            n_latent = None if latent == "all" else int(latent)
            tests, about_tests = scan_snps(
                data, markers, n_latent=n_latent, draws=draws, rng=sampler_rng, report=report
            )
            result_tables["association"] = tests
            warnings += about_tests
            timings["association"] = time.perf_counter() - resampled_at

    run = run_record(
        "reliability",
        seed=seed,
        settings=settings,
        provenance=log.provenance,
        timings=timings,
        warnings=[*panel.warnings, *warnings],
        populations=list(panel.populations),
        complete_people=int(panel.complete.sum()),
        canonical_reliabilities=tables.canonical_reliabilities(panel, repair_floor),
    )
    arrays = {"estimates": tables.estimates_array(panel)}
    return Reliability(result_tables | comparison | dropped_table(log.provenance), arrays, run)


def _as_recorded(subsets: SubsetChoice) -> str | list[str]:
    if isinstance(subsets, Mapping):
        return "listed"
    if isinstance(subsets, str | os.PathLike):
        return os.fspath(subsets)
    return np.array(subsets, object).astype(str).tolist()


def _check_source(
    study: object, estimates: object, q_files: object, q_options: Sequence[object]
) -> None:
    if study is not None and not isinstance(study, Study):
        raise InputError(
            "the first argument must be a Study; pass estimates made elsewhere as estimates= or q_files="
        )
    if isinstance(study, Study):
        refuse_dense(study.dense, "estimate_reliability")
    if study is None and estimates is None and q_files is None:
        raise InputError("give a study (--genotypes), --estimates or .Q files")
    if estimates is not None and q_files is not None:
        raise InputError("give --estimates or .Q files, not both")
    if q_files is None and any(option is not None for option in q_options):
        raise InputError(
            "--q-ids, --q-populations and --q-weights describe .Q files, and none was given"
        )


def _check_already_split(subsets: SubsetChoice, *, proportional: bool, testing: bool) -> None:
    is_listing = inputs.is_listing(subsets)
    is_default = isinstance(subsets, str) and not is_listing
    if proportional or not (is_default or (is_listing and testing)):
        raise InputError(
            "estimates made elsewhere are already split; --subsets can only list their markers, for SNP tests"
        )


def _without_thinning_advice(provenance: Provenance) -> Provenance:
    """There is no tau or scan here for LD to inflate, and thinning would drop SNPs from the tests."""
    return replace(
        provenance,
        warnings=tuple(warning for warning in provenance.warnings if warning != NOT_THINNED),
    )
