"""``estimate_reliability``: the error of ancestry estimates, and association tests corrected for it."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Study
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.selection import NOT_THINNED
from jaxmix.io.decode import FilePath
from jaxmix.io.people import match_ids
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.result import Fit, as_fit
from jaxmix.methods.reliability import ancestry, inputs, tables
from jaxmix.methods.reliability.association import CODINGS, AssociationData, scan_snps
from jaxmix.methods.reliability.panel import SubsetEstimates
from jaxmix.methods.reliability.result import Reliability
from jaxmix.results.run_record import dropped_table, run_record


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
    """Estimate the measurement error of ancestry proportions by comparing subsets of markers (Divers et al. 2011).

    If the study has outcomes, each SNP is also tested for association with them, with and without correction.

    Args:
        study: Genotypes and allele frequencies. Beside ``estimates`` or ``q_files`` it gives only SNPs and traits.
        subsets: "chromosome"; a number of equal runs of markers; the runs' relative sizes; a mapping from subset to
            marker names; or a file with columns marker and subset.
        proportional: With a number N of subsets, size them as 1 : 2 : ... : N.
        estimates: Estimates made elsewhere: a file or data frame with columns id, subset, one for each population,
            and optionally weight.
        q_files: Or one ADMIXTURE .Q file a subset (a list or a pattern). Their columns are aligned to the first's.
        q_ids: The people in the .Q files' rows, or their .fam file; by default the study's, or 1, 2, ...
        q_populations: Names for the first .Q file's columns.
        q_weights: The informativeness of each .Q file's markers; by default equal.
        bootstrap: Resamples of people for the 95% intervals; 0 for none.
        repair_floor: Smallest eigenvalue given to an error covariance that is not positive definite. By default a
            millionth of its trace; the paper uses 0.01.
        test_snps: Test only these markers.
        coding: "additive", "dominant" or "recessive", for the allele named in the table.
        parental_product: Also adjust for the product of the parents' ancestries, estimated and corrected likewise.
        latent: Sample the latent-ancestry model for this many of each outcome's strongest SNPs, or for "all".
        draws: Draws in each of that model's four chains.
        fit: A result of ``jaxmix.fit``, or its folder, whose posterior variance is set beside the errors.
        seed: Of the bootstrap and the sampler.
        progress: Show a bar on a terminal or in a notebook.
    """
    settings = {
        "subsets": _describe(subsets),
        "proportional": bool(proportional),
        "bootstrap": whole_number("bootstrap", bootstrap, 0),
        "repair_floor": None if repair_floor is None else number("repair_floor", repair_floor, 0),
        "coding": one_of("coding", coding, list(CODINGS)),
        "parental_product": bool(parental_product),
        "latent": latent if latent == "all" else whole_number("latent (unless 'all')", latent, 0),
        "draws": whole_number("draws", draws, 10),
    }
    seed = whole_number("seed", seed, 0)
    if 0 < bootstrap < 40:
        raise InputError(f"{bootstrap} resamples cannot give a 95% interval; give 40 or more, or 0 for no interval")
    if study is not None and not isinstance(study, Study):
        raise InputError("the first argument must be a Study; pass estimates made elsewhere as estimates= or q_files=")
    outside, testing = estimates is not None or q_files is not None, study is not None and bool(study.traits.outcomes)
    misuses = {
        "give a study (--genotypes), --estimates or .Q files": study is None and not outside,
        "give --estimates or .Q files, not both": estimates is not None and q_files is not None,
        "--q-ids, --q-populations and --q-weights describe .Q files, and none was given": q_files is None
        and any(option is not None for option in (q_ids, q_populations, q_weights)),
        "estimates made elsewhere are already split; --subsets can only list their markers, for SNP tests": outside
        and (proportional or not (testing if inputs.is_listing(subsets) else isinstance(subsets, str))),
        "--test-snps, --coding and --parental-product need a trait; give --phenotypes and --outcome": not testing
        and (test_snps is not None or coding != "additive" or parental_product),
        "--parental-product is estimated from genotypes and frequencies; give a study, not estimates": outside
        and parental_product,
    }
    for message, applies in misuses.items():
        if applies:
            raise InputError(message)

    log = Log()
    if study is not None:  # there is no tau or scan here for LD to inflate, and thinning would drop SNPs from the tests
        log.add(replace(study.provenance, warnings=tuple(w for w in study.provenance.warnings if w != NOT_THINNED)))
    bootstrap_rng, sampler_rng = np.random.default_rng(seed).spawn(2)
    timings, start = {}, time.perf_counter()
    with progress_bar(progress) as report:
        report("ancestry in each subset", 0)
        if estimates is not None:
            source = inputs.from_table(estimates, log)
        elif q_files is not None:
            ids = study.ids if q_ids is None and study is not None else q_ids
            source = inputs.from_q_files(q_files, ids, q_populations, q_weights, log)
        else:
            assert study is not None
            source = inputs.from_markers(study, subsets, proportional, log)
        panel = source.panel
        log.drop("person", "absent from a subset, so not used for error and reliability", panel.ids[~panel.complete])
        compared = {} if fit is None else {"posterior_comparison": _beside_fit(panel, fit, log)}
        if study is not None and testing:
            scan, tested = _scan(study, source, subsets, coding, parental_product, log), _tested(study, test_snps, log)
        timings["subsets"], start = time.perf_counter() - start, time.perf_counter()

        reliability, warnings = tables.reliability_table(
            panel, repair_floor, bootstrap, bootstrap_rng, lambda fraction: report("bootstrap", fraction)
        )
        timings["bootstrap"], start = time.perf_counter() - start, time.perf_counter()
        about = {column: [by_subset[name] for name in panel.subsets] for column, by_subset in source.about.items()}
        found = {
            "reliability": reliability,
            "combined": tables.combined_table(panel),
            "subsets": tables.subsets_table(panel).assign(**about),
            "estimates": tables.estimates_table(panel),
        }
        if testing:
            n_latent = None if latent == "all" else int(latent)
            found["association"], doubts = scan_snps(scan, tested, n_latent, draws, sampler_rng, report)
            warnings += doubts
            timings["association"] = time.perf_counter() - start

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
    return Reliability(found | compared | dropped_table(log.provenance), arrays, run)


def _describe(subsets: Any) -> Any:
    if isinstance(subsets, Mapping):
        return "listed"
    return (
        os.fspath(subsets) if isinstance(subsets, str | os.PathLike) else np.array(subsets, object).astype(str).tolist()
    )


def _beside_fit(panel: SubsetEstimates, fit: Any, log: Log) -> pd.DataFrame:
    folder = os.fspath(fit) if isinstance(fit, str | os.PathLike) else None
    fit = as_fit(fit)
    if folder is not None:
        log.file(os.path.join(folder, "run.json"))
    if fit is None:
        raise InputError("this is not a result of jaxmix fit; give one, or the folder that it was saved to", folder)
    table, warnings = tables.posterior_table(panel, fit.admixture, tuple(fit.populations), folder)
    for warning in [
        *warnings,
        *(f"in the fit: {text}" for text in fit.warnings if text not in log.provenance.warnings),
    ]:
        log.warn(warning)
    return table


def _tested(study: Study, names: Sequence[str] | None, log: Log) -> np.ndarray:
    markers = study.genotypes.markers.names
    dropped = {name: drop.reason for drop in study.provenance.dropped if drop.kind == "marker" for name in drop.names}
    keep_all = "--select off keeps those that tell little of ancestry"
    if names is None:
        if dropped:
            log.warn(f"{len(dropped):,} markers were dropped on reading and are not tested; {keep_all}")
        return np.arange(len(markers))
    wanted = [names] if isinstance(names, str) else list(names)
    for name in wanted:
        if name in dropped:
            raise InputError(f"{name} cannot be tested, since it was dropped on reading ({dropped[name]}); {keep_all}")
    if (unknown := sorted(set(wanted) - set(markers))) or not wanted:
        raise InputError(
            f"--test-snps names no marker of the study in '{some(unknown)}'; its first are {some(markers, 3)}"
        )
    return np.flatnonzero(np.isin(markers, wanted))


def _scan(
    study: Study, source: inputs.EstimateSource, subsets: Any, coding: str, parental_product: bool, log: Log
) -> AssociationData:
    panel, genotypes = source.panel, study.genotypes
    split = source.markers or inputs.markers_of_outside_subsets(genotypes.markers, panel.subsets, subsets, log)
    members = [split[name] for name in panel.subsets]
    rows = match_ids(study.ids.tolist(), panel.ids.tolist(), log, "estimates")
    if (rows < 0).all():
        raise InputError(
            f"no ID of the estimates ({some(panel.ids, 3)}) is among the genotypes' ({some(study.ids, 3)}); "
            "use the same IDs in both"
        )
    if (rows < 0).any():
        log.warn(
            f"{(rows < 0).sum()} genotyped people have no estimates and are not tested: {some(study.ids[rows < 0])}"
        )
    order = tables.baseline_last(panel.populations)
    measurements = np.where((rows >= 0)[:, None, None], panel.values[rows][:, :, order[:-1]], np.nan)
    if parental_product:
        if (genotypes.calls[:, np.concatenate(members), 1] < 0).all():
            raise InputError("haploid calls say nothing of two parents' ancestries; leave out --parental-product")
        freqs = ancestry.marker_freqs(study)
        products = ancestry.parental_products(genotypes.calls, genotypes.markers.n_alleles, freqs, members)
        measurements = np.concatenate([measurements, products], axis=2)
    return AssociationData(genotypes, study.traits, measurements, panel.pi, panel.subsets, members, coding)
