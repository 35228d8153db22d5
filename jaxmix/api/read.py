"""Files to a checked ``Study``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmix.api.opened import open_study
from jaxmix.data import FreqPrior, Genotypes, InputError, Study, Traits
from jaxmix.data.arrays import judged
from jaxmix.data.checks import check_n_populations
from jaxmix.data.freqs import FreqKind
from jaxmix.data.genetic_map import place
from jaxmix.data.provenance import Log
from jaxmix.io.admixmap_freqs import read_eta_priors, read_freqs
from jaxmix.io.decode import FilePath
from jaxmix.io.phenotypes import read_trait_tables


def read_genotypes(
    genotypes: Any,
    *,
    loci: FilePath | None = None,
    map: Any = None,
    samples: Any = None,
    region: str | None = None,
    snps: Any = None,
    phased: bool = False,
) -> Genotypes:
    """Read genotypes."""
    opened = open_study(genotypes, loci, map, samples, region, snps, phased)
    place(opened.sites, opened.genetic_map, quiet=True)
    return opened.genotypes()[0]


def read_traits(
    ids: Sequence[str] | np.ndarray,
    *,
    phenotypes: Any = None,
    outcome: str | Sequence[str] | None = None,
    covariates: Any = None,
    all_affected: bool = False,
) -> Traits:
    """Read outcomes and covariates for these people."""
    if phenotypes is None:
        if outcome or covariates is not None:
            raise InputError("--outcome and --covariates need --phenotypes")
        return Traits.none(len(ids), all_affected)
    names = [str(name) for name in ids]
    return read_trait_tables(
        names, names, phenotypes, [outcome] if isinstance(outcome, str) else outcome or [], "auto", covariates, (), ()
    )


def read_study(
    genotypes: Any,
    *,
    prior_freqs: FilePath | None = None,
    fixed_freqs: FilePath | None = None,
    historic_freqs: FilePath | None = None,
    eta_priors: FilePath | None = None,
    populations: int | None = None,
    phenotypes: Any = None,
    outcome: str | Sequence[str] | None = None,
    covariates: Any = None,
    all_affected: bool = False,
    **genotype_args: Any,
) -> Study:
    """Read genotypes, allele frequencies and traits."""
    files: dict[FreqKind, FilePath | None] = {"prior": prior_freqs, "fixed": fixed_freqs, "historic": historic_freqs}
    given = [(kind, path) for kind, path in files.items() if path is not None]
    if len(given) + (populations is not None) != 1:
        raise InputError("give exactly one of --prior-freqs, --fixed-freqs, --historic-freqs and --populations")
    called = read_genotypes(genotypes, **genotype_args)
    log = Log(called.provenance)
    if populations is not None:
        check_n_populations(populations)
        freqs = FreqPrior.unknown(populations, called.markers.loci)
    else:
        freqs = read_freqs(given[0][1], given[0][0], called.markers, True, log).freqs
    if eta_priors is not None:
        freqs = replace(freqs, eta_prior=read_eta_priors(eta_priors, freqs.populations, log))
    traits = read_traits(
        called.ids, phenotypes=phenotypes, outcome=outcome, covariates=covariates, all_affected=all_affected
    )
    return Study(judged(replace(called, provenance=log.provenance), freqs), freqs, traits)
