"""From a scan's inputs to what all its outcomes share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmix.ancestry import Positions
from jaxmix.association.analysis import Analysis
from jaxmix.association.batches import digest
from jaxmix.association.copies import RowFile, adjust, gather
from jaxmix.association.model_inputs import ModelInputs, orthogonal_design
from jaxmix.association.null_genome import NullGenome
from jaxmix.association.null_model import RESIDUAL
from jaxmix.association.outcome_scan import GenomeFacts
from jaxmix.association.random_effects import KINSHIP, LARGEST_FAMILY, RandomEffects
from jaxmix.association.regions import flagged_regions
from jaxmix.association.score_tests import Tester
from jaxmix.association.sources import Source, estimated_kinship, given_kinship, is_auto
from jaxmix.association.traits import CohortTraits
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.kinship.matrix import relationship_matrix
from jaxmix.kinship.pairs import Kinship

if TYPE_CHECKING:
    from jaxmix.io.formats import Files


@dataclass(frozen=True, eq=False)
class Cohort:
    """The people, their ancestry and their relationships, ready for any outcome.

    Attributes:
        analysis: Tests the outcomes.
        inputs: From which the null models can be fitted again.
        tables: Those that describe the cohort, by name.
        facts: For run.json.
    """

    analysis: Analysis
    inputs: ModelInputs
    tables: dict[str, pd.DataFrame]
    facts: dict[str, Any]


def prepare_cohort(
    source: Source,
    traits: CohortTraits,
    *,
    kinship: Any,
    genotypes: Files | None,
    scratch: RowFile,
    seed: int,
    log: Log,
) -> Cohort:
    """The ancestry is written to ``scratch``, which the cohort goes on reading."""
    ancestry = source.ancestry
    people = traits.people
    ids = ancestry.ids[people]
    _check_group_names(list(traits.groups))
    relatives = given_kinship(kinship, ids, log)  # first, since a bad file is quickly refused

    gathered = gather(ancestry, people, scratch, log)
    admixture = gathered.admixture if source.admixture is None else source.admixture[people]
    _check_the_genome(ancestry.positions, source, traits, log)
    _warn_of_absent_ancestries(ancestry.populations, gathered.shares, log)
    design = orthogonal_design(admixture, traits.covariates, traits.covariate_names, log)
    copies = adjust(gathered, ancestry, design, log.progress)
    is_flagged, regions = flagged_regions(
        ancestry.positions, ancestry.populations, gathered.shares, gathered.share_errors
    )
    shares = dict(zip(ancestry.populations, admixture.T, strict=True))
    tables = {"admixture": pd.DataFrame({"id": ids, **shares}), "flagged_regions": regions}

    if is_auto(kinship):
        relatives = estimated_kinship(source, genotypes, people, admixture, log)
        tables["kinship"] = relatives.table()
    relationship = None
    if relatives is not None and len(relatives.first):
        relationship = relationship_matrix(relatives, log, largest_family=LARGEST_FAMILY)
    elif relatives is not None:
        log.note("No two people are related, so the model has no effect of kinship.")
    effects = RandomEffects.of(len(people), relationship, traits.groups)

    null = NullGenome.of(copies, len(people), seed, log.progress)
    tester = Tester(copies, design, effects, max(len(traits.outcomes), 1))
    facts = {
        "populations": list(ancestry.populations),
        "size": {"people": len(people), "loci": ancestry.n_positions},
        "covariates": traits.covariate_names,
        "random_effects": effects.names,
        "related_pairs": None if relatives is None else len(relatives.first),
        "generations": round(null.generations, 1),
        # All that an outcome's tests depend on besides itself, in terms that every machine agrees on.
        "cohort": {
            "people": digest([ids]),
            "ancestry": digest(
                [
                    *ancestry.positions[:3],
                    ancestry.populations,
                    source.from_fit or gathered.checksum,
                ]
            ),
            "covariates": digest([traits.covariates]),
            "groups": digest([*traits.groups, *traits.groups.values()]),
            "kinship": digest(
                [] if relatives is None else _kinship_parts(relatives, is_auto(kinship))
            ),
            "seed": str(seed),
        },
    }
    inputs = ModelInputs(
        ids=ids,
        admixture=admixture,
        covariates=traits.covariates,
        covariate_names=traits.covariate_names,
        relationship=relationship,
        groups=traits.groups,
        outcomes=traits.outcomes,
    )
    analysis = Analysis(tester, GenomeFacts(null, is_flagged, traits.n_columns))
    return Cohort(analysis, inputs, tables, facts)


def _kinship_parts(relatives: Kinship, is_estimated: bool) -> list[np.ndarray]:
    """The last bits of an estimate depend on the machine, so it is known by its pairs alone."""
    pairs = [relatives.first.astype(np.int64), relatives.second.astype(np.int64)]
    return pairs if is_estimated else [*pairs, relatives.coefficient, relatives.own]


def _check_group_names(names: Sequence[str]) -> None:
    reserved = {KINSHIP, RESIDUAL}.intersection(names)
    if reserved:
        raise InputError(
            f"{min(reserved)} is the name of a variance of the model's own; rename that column of --groups"
        )


def _check_the_genome(positions: Positions, source: Source, traits: CohortTraits, log: Log) -> None:
    if len(positions.names) == 1 and source.admixture is None:
        raise InputError(
            "the source has one locus, which would be its own overall admixture; give the whole genome"
        )
    chromosomes = set(positions.chrom.tolist())
    if len(chromosomes) == 1 and source.admixture is None:
        log.warn(
            f"Overall admixture comes from chromosome {some(chromosomes)} alone, so it adjusts poorly "
            "for the rest of the genome, and the threshold is for that chromosome; give them all."
        )
    if "X" in chromosomes and not traits.has_sex:
        log.warn(
            "No covariate is named sex. A male's X counts as two copies, so the tests there can be "
            "wrong for an outcome that differs between the sexes; add sex to the covariates."
        )


def _warn_of_absent_ancestries(populations: Sequence[str], shares: np.ndarray, log: Log) -> None:
    absent = np.array(populations)[np.nanmax(shares, axis=0) == 0]
    if len(absent):
        log.warn(f"Nobody has {some(absent)} ancestry anywhere, so it has no tests.")
