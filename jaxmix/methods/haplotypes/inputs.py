"""The genotypes and traits of a haplotype analysis, from files or from what was already read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from jaxmix.data import Genotypes, InputError, Study, Traits
from jaxmix.data.dense import refuse_dense
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io import filters
from jaxmix.io.formats import Files
from jaxmix.reading.run import read_genotypes
from jaxmix.reading.traits import read_traits, source_for_traits


def read_input(
    source: Study | Genotypes | Files, arguments: Mapping[str, Any]
) -> tuple[Genotypes, Traits]:
    """``arguments`` are those of ``read_genotypes`` and of ``read_traits``, together.

    A study brings its own traits, unless phenotypes are given.
    """
    for_traits = signature(read_traits).parameters
    trait_args = {name: value for name, value in arguments.items() if name in for_traits}
    genotype_args = {name: value for name, value in arguments.items() if name not in for_traits}

    if isinstance(source, Study):
        refuse_dense(source.dense, "fit_haplotypes")
    already_read = source.genotypes if isinstance(source, Study) else source
    if isinstance(already_read, Genotypes):
        genotypes = _narrow(already_read, **genotype_args)
        trait_args["file_ids"] = already_read.ids
    else:
        genotypes = read_genotypes(already_read, **genotype_args)
        if trait_args["phenotypes"] is not None:
            trait_args["source"] = source_for_traits(already_read, genotype_args)

    if isinstance(source, Study) and trait_args["phenotypes"] is None:
        if trait_args["covariates"] is not None:
            raise InputError(
                "covariates need phenotypes; give both, or neither to use the study's own"
            )
        return genotypes, _traits_of_study(source, genotypes.ids, trait_args["outcome"])
    return genotypes, read_traits(genotypes.ids, **trait_args)


def _traits_of_study(study: Study, ids: np.ndarray, outcome_name: str | None) -> Traits:
    place = {name: person for person, name in enumerate(study.ids)}
    traits = study.traits.take_people(np.array([place[name] for name in ids]))
    if outcome_name is None:
        return traits
    chosen = tuple(outcome for outcome in traits.outcomes if outcome.name == outcome_name)
    if not chosen:
        names = some(outcome.name for outcome in traits.outcomes) or "none"
        raise InputError(f"the study has no outcome {outcome_name!r}; it has {names}")
    return replace(traits, outcomes=chosen)


def _narrow(
    genotypes: Genotypes,
    *,
    phased: bool,
    snps: Any = None,
    region: Any = None,
    samples: Any = None,
    **others: Any,
) -> Genotypes:
    """Apply the filters of ``read_genotypes`` to genotypes that have already been read."""
    if others:
        raise InputError(f"{some(others)}: not an option for genotypes that have already been read")
    if phased and not genotypes.phased:
        raise InputError(
            "these genotypes were read without their phase; read them with phased=True"
        )
    markers = genotypes.markers
    log = Log(genotypes.provenance)
    place = "the genotypes"  # as messages name them

    keep = np.ones(len(markers), bool)
    if region is not None:
        keep &= filters.in_regions(markers, filters.parse_regions(region), place)
    if snps is not None:
        keep &= filters.chosen_markers(snps, markers.names, place, log)
    if not keep.any():
        raise InputError("none of the listed SNPs lies in the region; give the one or the other")
    people = filters.chosen_people(samples, genotypes.ids, place, log)
    narrowed = genotypes.take_markers(np.flatnonzero(keep)).take_people(people)
    return replace(narrowed, provenance=log.provenance)
