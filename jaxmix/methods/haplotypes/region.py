"""The people and SNPs that can be analysed, and the phased windows that are cut from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmix.data import HAPLOID, Genotypes, InputError, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.methods.haplotypes import selection
from jaxmix.methods.haplotypes.ancestry import AncestryCovariates
from jaxmix.methods.haplotypes.covariates import CovariateDesign, make_design
from jaxmix.methods.haplotypes.em import phase_people
from jaxmix.methods.haplotypes.phase_file import GivenPhases, read_phase_probabilities
from jaxmix.methods.haplotypes.phases import Phases, collect_phases
from jaxmix.methods.haplotypes.sampling import Problem
from jaxmix.methods.haplotypes.scan import Window
from jaxmix.methods.haplotypes.similarity import Similarity

Column = tuple[str, np.ndarray]  # a covariate's name, and each person's value


@dataclass(frozen=True, eq=False)
class RegionData:
    """The people who can be analysed, at the SNPs that vary among them."""

    genotypes: Genotypes
    outcome: str
    case: np.ndarray
    covariates: tuple[Column, ...]
    wide_prior: bool  # for ``covariates``; ancestry always has it
    ancestry: AncestryCovariates | None
    given: GivenPhases | None

    @property
    def everyone(self) -> np.ndarray:
        return np.arange(len(self.case))

    def design(self, people: np.ndarray, locus: str | None) -> CovariateDesign:
        """The covariates of these people: admixture, ancestry at ``locus``, and then the user's."""
        ids = self.genotypes.ids[people]
        from_fit: list[Column] = []
        if self.ancestry is not None:
            from_fit += self.ancestry.overall(ids).items()
            if locus is not None:
                from_fit += self.ancestry.at(locus, ids).items()
        columns = from_fit + [(name, values[people]) for name, values in self.covariates]

        names = [name for name, _ in columns]
        repeated = [name for name in names if names.count(name) > 1]
        if repeated:
            raise InputError(
                f"covariate {repeated[0]} has the name of one that the fit adds; rename or remove it"
            )
        by_covariate = np.array([values for _, values in columns]).reshape(len(names), len(people))
        return make_design(
            by_covariate.T, names, n_wide=len(columns if self.wide_prior else from_fit)
        )

    def locus(self, snps: slice) -> str | None:
        """The locus whose ancestry is a covariate for these SNPs, if there is one."""
        if self.ancestry is None:
            return None
        return self.ancestry.locus_for(self.genotypes.markers.take(self._indices(snps)))

    def window(self, snps: slice, similarity: Similarity, cull: float) -> Window:
        """Phase these SNPs."""
        genotypes = self.genotypes.take_markers(self._indices(snps))
        if self.given is None:
            phases, people = phase_people(genotypes.calls, phased=genotypes.phased, cull=cull)
        else:
            phases = _given_phases(self.given, genotypes, snps)
            people = self.everyone
        selection.require_cases_and_controls(self.case[people], self.outcome)
        if len(phases.frequency) < 2:
            raise InputError(
                f"only one haplotype is left at {some(genotypes.markers.names)}; choose other SNPs"
            )
        design = self.design(people, self.locus(snps))
        return Window(
            genotypes.markers, people, Problem(phases, self.case[people], design, similarity)
        )

    def _indices(self, snps: slice) -> np.ndarray:
        return np.arange(len(self.genotypes.markers))[snps]


def _given_phases(given: GivenPhases, genotypes: Genotypes, snps: slice) -> Phases:
    return collect_phases(
        given.haplotypes[:, snps],
        person=given.person,
        first=given.first,
        second=given.second,
        probability=given.probability,
        culled=np.maximum(1 - np.bincount(given.person, given.probability), 0),
        haploid=genotypes.calls[:, 0, 1] == HAPLOID,
    )


def make_region(
    genotypes: Genotypes,
    traits: Traits,
    *,
    ancestry: AncestryCovariates | None,
    phase_probabilities: FilePath | pd.DataFrame | None,
    wide_prior: bool,
    log: Log,
) -> RegionData:
    """Leave out the people and SNPs that cannot be analysed, and say so in ``log``."""
    outcome = selection.binary_outcome(traits)
    keep = ~np.isnan(outcome.values)
    log.drop("person", f"no value of {outcome.name}", genotypes.ids[~keep])

    def keep_only(people: np.ndarray, *, others_have: str) -> None:
        lost = keep & ~people
        if lost.any():
            log.drop("person", others_have, genotypes.ids[lost])
            log.warn(f"Left out, as they have {others_have}: {some(genotypes.ids[lost])}.")
            keep[lost] = False
        selection.require_cases_and_controls(outcome.values[keep] == 1, outcome.name)

    keep_only(genotypes.calls[:, :, 0].max(axis=1) >= 0, others_have="no call at these SNPs")
    if ancestry is not None:
        keep_only(ancestry.knows(genotypes.ids), others_have="no ancestry in the fit")
    given = None
    if phase_probabilities is not None:
        # More people may yet go, so the warning about monomorphic SNPs waits until below.
        spelt_snps = selection.polymorphic(genotypes.take_people(keep), Log())
        given = read_phase_probabilities(phase_probabilities, genotypes, spelt_snps)
        log.add(given.provenance)
        keep_only(np.isin(np.arange(len(keep)), given.person), others_have="no phase probabilities")

    genotypes = genotypes.take_people(keep)
    snps = selection.polymorphic(genotypes, log)
    if given is not None:
        given = given.take(people=keep, markers=np.isin(spelt_snps, snps))
    return RegionData(
        genotypes=genotypes.take_markers(snps),
        outcome=outcome.name,
        case=outcome.values[keep] == 1,
        covariates=tuple(zip(traits.covariate_names, traits.covariates[keep].T, strict=True)),
        wide_prior=wide_prior,
        ancestry=ancestry,
        given=given,
    )
