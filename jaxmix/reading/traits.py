"""The arguments that name a study's traits, to checked ``Traits``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmix.data import InputError, Traits
from jaxmix.data.arguments import one_of
from jaxmix.data.traits import OUTCOME_TYPES, PhenotypeFile
from jaxmix.io.decode import FilePath
from jaxmix.io.formats import Files, genotype_files
from jaxmix.io.people import Roster
from jaxmix.io.phenotypes import read_trait_tables
from jaxmix.io.source import GenotypeFile
from jaxmix.reading.opened import open_study

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str]


def _names(given: Names | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _is_given(option: object) -> bool:
    """A command passes an empty tuple for a repeatable flag that was left out."""
    if isinstance(option, list | tuple):
        return len(option) > 0
    return option is not None


def check_trait_arguments(
    phenotypes: object, all_affected: bool, options: Sequence[object]
) -> None:
    if phenotypes is None and any(map(_is_given, options)):
        raise InputError(
            "--outcome, --covariates and their options need --phenotypes; name the table of outcomes"
        )
    if phenotypes is not None and all_affected:
        raise InputError("give either --phenotypes or --all-affected, not both")


def source_for_traits(files: Files, genotype_args: Mapping[str, Any]) -> GenotypeFile | None:
    """The ``source`` of what ``read_genotypes`` read with these arguments, for ``read_traits``.

    It knows the people's families, and everyone whom a table without IDs has a row for. A VCF file
    is slow to open and has no families, so it is opened again only if people were left out.
    """
    paths = genotype_files(files, "genotypes")
    are_vcf = all({".vcf", ".bcf"}.intersection(path.suffixes) for path in paths)
    if are_vcf and genotype_args.get("samples") is None:
        return None
    opened = open_study(
        files,
        loci=genotype_args.get("loci"),
        map_files=genotype_args.get("map"),
        region=genotype_args.get("region"),
        sex_chromosomes=genotype_args.get("sex_chromosomes"),
    )
    return opened.source


def read_traits(
    ids: Sequence[str] | np.ndarray,
    *,
    phenotypes: FilePath | pd.DataFrame | PhenotypeFile | None = None,
    outcome: Names | None = None,
    outcome_type: str = "auto",
    covariates: FilePath | pd.DataFrame | None = None,
    covariate_names: Names | None = None,
    categorical: Names | None = None,
    all_affected: bool = False,
    file_ids: Sequence[str] | np.ndarray | None = None,
    source: GenotypeFile | None = None,
) -> Traits:
    """Read the traits of the people ``ids``, who are some of those in the genotype file ``source``.

    Where that file is not at hand, ``file_ids`` are its people. The other arguments are those of ``read_study``.
    """
    check_trait_arguments(
        phenotypes, all_affected, [outcome, covariates, covariate_names, categorical]
    )
    if phenotypes is None:
        return Traits.none(len(ids), all_affected)
    if isinstance(phenotypes, PhenotypeFile):
        phenotypes, outcome_type, covariate_names, categorical = phenotypes
    everyone = ids if file_ids is None else file_ids
    roster = Roster.of_ids(everyone) if source is None else Roster.of_file(source)
    return read_trait_tables(
        [str(name) for name in ids],
        roster=roster,
        phenotypes=phenotypes,
        outcome_names=_names(outcome),
        outcome_type=one_of("--outcome-type", outcome_type, OUTCOME_TYPES),
        covariates=covariates,
        covariate_names=_names(covariate_names),
        categorical=_names(categorical),
    )
