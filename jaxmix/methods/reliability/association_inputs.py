"""The SNPs to test, and the estimates of ancestry matched to the genotyped people."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.people import Names, Roster, match_people
from jaxmix.methods.reliability import ancestry
from jaxmix.methods.reliability.association import AssociationData
from jaxmix.methods.reliability.inputs import (
    EstimateSource,
    SubsetChoice,
    markers_of_outside_subsets,
)
from jaxmix.methods.reliability.panel import SubsetEstimates, baseline_last

_HOW_TO_KEEP = "--select off keeps those that tell little of ancestry"


def tested_markers(study: Study, names: Sequence[str] | None, log: Log) -> np.ndarray:
    """The indices of the markers with these names, or of all."""
    markers = study.genotypes.markers.names
    reason_dropped = {
        name: drop.reason
        for drop in study.provenance.dropped
        if drop.kind == "marker"
        for name in drop.names
    }
    if names is None:
        if reason_dropped:
            log.warn(
                f"{len(reason_dropped):,} markers were dropped on reading and are not tested; {_HOW_TO_KEEP}"
            )
        return np.arange(len(markers))

    wanted = [names] if isinstance(names, str) else list(names)
    dropped = [name for name in wanted if name in reason_dropped]
    if dropped:
        raise InputError(
            f"{dropped[0]} cannot be tested, since it was dropped on reading "
            f"({reason_dropped[dropped[0]]}); {_HOW_TO_KEEP}"
        )
    unknown = sorted(set(wanted) - set(markers))
    if unknown or not wanted:
        raise InputError(
            f"--test-snps names no marker of the study in '{some(unknown)}'; its first are {some(markers, 3)}"
        )
    return np.flatnonzero(np.isin(markers, wanted))


def association_data(
    study: Study,
    source: EstimateSource,
    choice: SubsetChoice,
    *,
    coding: str,
    parental_product: bool,
    log: Log,
) -> AssociationData:
    panel = source.panel
    genotypes = study.genotypes
    split = source.markers or markers_of_outside_subsets(
        genotypes.markers, panel.subsets, choice, log
    )
    members = [split[name] for name in panel.subsets]
    measurements = _estimates_of_genotyped(study.ids, panel, log)
    if parental_product:
        if (genotypes.calls[:, np.concatenate(members), 1] < 0).all():
            raise InputError(
                "haploid calls say nothing of two parents' ancestries; leave out --parental-product"
            )
        freqs = ancestry.marker_freqs(study)
        products = ancestry.parental_products(
            genotypes.calls, genotypes.markers.n_alleles, freqs, members
        )
        measurements = np.concatenate([measurements, products], axis=2)
    return AssociationData(
        genotypes=genotypes,
        traits=study.traits,
        measurements=measurements,
        weights=panel.pi,
        subset_names=panel.subsets,
        members=members,
        coding=coding,
    )


def _estimates_of_genotyped(ids: np.ndarray, panel: SubsetEstimates, log: Log) -> np.ndarray:
    """[people, subsets, all populations but the baseline]; NaN for someone with no estimates."""
    match = match_people(Roster.of_ids(ids), Names(panel.ids.tolist()))
    match.warn_of_doubts("estimates", log)
    rows = match.row
    absent = rows < 0
    if absent.all():
        raise InputError(
            f"no ID of the estimates ({some(panel.ids, 3)}) is among the genotypes' ({some(ids, 3)}); "
            "use the same IDs in both"
        )
    if absent.any():
        log.warn(
            f"{absent.sum()} genotyped people have no estimates and are not tested: {some(ids[absent])}"
        )
    but_baseline = baseline_last(panel.populations)[:-1]
    return np.where(absent[:, None, None], np.nan, panel.values[rows][:, :, but_baseline])
