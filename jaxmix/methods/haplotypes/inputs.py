"""The input of a haplotype analysis, from files or objects to phased windows of SNPs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from jaxmix.data import HAPLOID, Genotypes, InputError, Study, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io import filters
from jaxmix.methods.haplotypes import selection
from jaxmix.methods.haplotypes.ancestry import Ancestry
from jaxmix.methods.haplotypes.covariates import CovariateDesign, make_design
from jaxmix.methods.haplotypes.em import phase_people
from jaxmix.methods.haplotypes.phase_file import GivenPhases, read_phase_probabilities
from jaxmix.methods.haplotypes.phases import Phases, collect_phases
from jaxmix.methods.haplotypes.sampling import Problem
from jaxmix.methods.haplotypes.scan import Window
from jaxmix.methods.haplotypes.similarity import Similarity
from jaxmix.reading.opened import open_study
from jaxmix.reading.run import read_genotypes, read_traits


@dataclass(frozen=True, eq=False)
class RegionData:
    """The people who can be analysed, at the SNPs that vary among them."""

    genotypes: Genotypes
    outcome: str
    case: np.ndarray
    covariates: tuple[tuple[str, np.ndarray], ...]
    ancestry: Ancestry | None
    given: GivenPhases | None
    wide_prior: bool = False  # for ``covariates``; ancestry always has it

    def design(self, people: np.ndarray, locus: str | None) -> CovariateDesign:
        columns: list[tuple[str, np.ndarray]] = []
        if self.ancestry is not None:
            columns += self.ancestry.overall(self.genotypes.ids[people]).items()
            columns += {}.items() if locus is None else self.ancestry.at(locus, self.genotypes.ids[people]).items()
        n_wide = len(columns) + self.wide_prior * len(self.covariates)
        columns += [(name, values[people]) for name, values in self.covariates]
        names = [name for name, _ in columns]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"covariate {twice[0]} has the name of one that the fit adds; rename or remove it")
        return make_design(
            np.array([values for _, values in columns]).reshape(len(names), len(people)).T, names, n_wide
        )

    def locus(self, snps: slice) -> str | None:
        markers = self.genotypes.markers
        return None if self.ancestry is None else self.ancestry.locus_for(markers.take(np.arange(len(markers))[snps]))

    def window(self, snps: slice, similarity: Similarity, cull: float) -> Window:
        genotypes = self.genotypes.take_markers(np.arange(len(self.genotypes.markers))[snps])
        if self.given is None:
            phases, people = phase_people(genotypes.calls, phased=genotypes.phased, cull=cull)
        else:
            phases, people = _given_phases(self.given, genotypes, snps), np.arange(len(genotypes))
        selection.require_both(self.case[people], self.outcome)
        if len(phases.frequency) < 2:
            raise InputError(f"only one haplotype is left at {some(genotypes.markers.names)}; choose other SNPs")
        design = self.design(people, self.locus(snps))
        return Window(genotypes.markers, people, Problem(phases, self.case[people], design, similarity))


def _given_phases(given: GivenPhases, genotypes: Genotypes, snps: slice) -> Phases:
    return collect_phases(
        given.haplotypes[:, snps],
        given.person,
        given.first,
        given.second,
        given.probability,
        culled=np.maximum(1 - np.bincount(given.person, given.probability), 0),
        haploid=genotypes.calls[:, 0, 1] == HAPLOID,
    )


def read_input(source: Any, arguments: dict[str, Any]) -> tuple[Genotypes, Traits]:
    """``arguments`` are the two readers'. A study brings its own traits, unless phenotypes are given."""
    trait_args = {name: value for name, value in arguments.items() if name in signature(read_traits).parameters}
    genotype_args = {name: value for name, value in arguments.items() if name not in trait_args}
    study = source if isinstance(source, Study) else None
    genotypes = source if study is None else study.genotypes
    if isinstance(genotypes, Genotypes):
        file_ids, genotypes = genotypes.ids, _narrow(genotypes, **genotype_args)
    else:
        genotypes = read_genotypes(source, **genotype_args)
        file_ids = genotypes.ids
        if genotype_args.get("samples") is not None:  # phenotypes without IDs follow the order of the whole file
            loci, genetic_map, region = map(genotype_args.get, ("loci", "map", "region"))
            file_ids = open_study(source, loci, genetic_map, None, region, None, False).source.ids
    if study is None or trait_args["phenotypes"] is not None:
        return genotypes, read_traits(genotypes.ids, file_ids=file_ids, **trait_args)
    if trait_args["covariates"] is not None:
        raise InputError("covariates need phenotypes; give both, or neither to use the study's own")
    place = {name: i for i, name in enumerate(study.ids)}
    traits = study.traits.take_people(np.array([place[name] for name in genotypes.ids]))
    if (name := trait_args["outcome"]) is not None:
        chosen = tuple(outcome for outcome in traits.outcomes if outcome.name == name)
        if not chosen:
            raise InputError(
                f"the study has no outcome {name!r}; it has {some(o.name for o in traits.outcomes) or 'none'}"
            )
        traits = replace(traits, outcomes=chosen)
    return genotypes, traits


def _narrow(
    genotypes: Genotypes, *, phased: bool, snps: Any = None, region: Any = None, samples: Any = None, **others: Any
) -> Genotypes:
    if others:
        raise InputError(f"{some(others)}: not an option for genotypes that have already been read")
    if phased and not genotypes.phased:
        raise InputError("these genotypes were read without their phase; read them with phased=True")
    markers, log, place = genotypes.markers, Log(genotypes.provenance), "the genotypes"
    keep = np.ones(len(markers), bool)
    if region is not None:
        keep &= filters.in_regions(markers, filters.parse_regions(region), place)
    if snps is not None:
        keep &= filters.chosen_markers(snps, markers.names, place, log)
    if not keep.any():
        raise InputError("none of the listed SNPs lies in the region; give the one or the other")
    people = filters.chosen_people(samples, genotypes.ids, place, log)
    return replace(genotypes.take_markers(np.flatnonzero(keep)).take_people(people), provenance=log.provenance)


def make_region(
    genotypes: Genotypes, traits: Traits, ancestry: Ancestry | None, phase_probabilities: Any, log: Log
) -> RegionData:
    outcome = selection.binary_outcome(traits)
    keep = ~np.isnan(outcome.values)
    log.drop("person", f"no value of {outcome.name}", genotypes.ids[~keep])

    def require(present: np.ndarray, reason: str) -> None:
        if (lost := keep & ~present).any():
            log.drop("person", reason, genotypes.ids[lost])
            log.warn(f"Left out, as they have {reason}: {some(genotypes.ids[lost])}.")
            keep[lost] = False
        selection.require_both(outcome.values[keep] == 1, outcome.name)

    require(genotypes.calls[:, :, 0].max(axis=1) >= 0, "no call at these SNPs")
    if ancestry is not None:
        require(ancestry.knows(genotypes.ids), "no ancestry in the fit")
    given = None
    if phase_probabilities is not None:
        used = selection.polymorphic(genotypes.take_people(keep), Log())
        given = read_phase_probabilities(phase_probabilities, genotypes, used)
        log.add(given.provenance)
        require(np.isin(np.arange(len(keep)), given.person), "no phase probabilities")
    genotypes = genotypes.take_people(keep)
    snps = selection.polymorphic(genotypes, log)
    if given is not None:
        rows = keep[given.person]
        given = given._replace(
            haplotypes=given.haplotypes[:, np.isin(used, snps)],
            person=(np.cumsum(keep) - 1)[given.person[rows]],
            first=given.first[rows],
            second=given.second[rows],
            probability=given.probability[rows],
        )
    covariates = list(zip(traits.covariate_names, traits.covariates[keep].T, strict=True))
    return RegionData(
        genotypes.take_markers(snps), outcome.name, outcome.values[keep] == 1, tuple(covariates), ancestry, given
    )
