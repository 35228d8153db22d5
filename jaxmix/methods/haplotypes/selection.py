"""Which people and SNPs can be analysed, and the refusal of those that cannot."""

from __future__ import annotations

import numpy as np

from jaxmix.data import Genotypes, InputError, Markers, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log

MAX_SNPS = 100


def binary_outcome(traits: Traits) -> Outcome:
    if not traits.outcomes:
        cause = (
            "with --all-affected there are no controls"
            if traits.all_affected
            else "no outcome was given"
        )
        raise InputError(
            f"{cause}; haplotype association needs cases and controls, from --phenotypes and --outcome"
        )
    if len(traits.outcomes) > 1:
        names = some(outcome.name for outcome in traits.outcomes)
        raise InputError(f"there are several outcomes ({names}); name one with --outcome")
    outcome = traits.outcomes[0]
    if not outcome.binary:
        raise InputError(
            f"outcome {outcome.name} is not binary; haplotype association needs cases and controls"
        )
    return outcome


def require_cases_and_controls(case: np.ndarray, name: str) -> None:
    if case.all() or not case.any():
        absent = "controls" if case.any() else "cases"
        raise InputError(
            f"there are no {absent} of {name} among the {len(case):,} people who can be analysed; "
            "check the outcome's coding (1 for a case, 0 for a control) and who has calls at these SNPs"
        )


def check_region(markers: Markers, *, windowed: bool) -> None:
    """Refuse markers that cannot form haplotypes."""
    chromosomes, first = np.unique(markers.chrom, return_index=True)
    if len(chromosomes) > 1:
        places = some((f"{markers.names[j]} on {markers.chrom[j]}" for j in np.sort(first)), 3)
        raise InputError(
            f"the SNPs are on different chromosomes ({places}), so they form no haplotype; "
            "choose one region with --snps or --region"
        )
    is_multi_allelic = markers.n_alleles > 2
    if is_multi_allelic.any():
        raise InputError(
            f"multi-allelic sites cannot be used ({some(markers.names[is_multi_allelic])}); "
            "list the biallelic SNPs with --snps, or split these sites first"
        )
    if len(markers) > MAX_SNPS and not windowed:
        raise InputError(
            f"{len(markers):,} SNPs were chosen, and a haplotype can have at most {MAX_SNPS}; "
            "narrow them with --snps or --region, or slide a window along them with --window"
        )


def polymorphic(genotypes: Genotypes, log: Log) -> np.ndarray:
    """The SNPs at which these people show both alleles. The rest are named in a warning."""
    names = genotypes.markers.names
    varies = (genotypes.calls == 0).any(axis=(0, 2)) & (genotypes.calls == 1).any(axis=(0, 2))
    if not varies.any():
        raise InputError(
            f"every SNP is monomorphic in the people analysed ({some(names)}); choose others"
        )
    if not varies.all():
        log.drop("marker", "monomorphic", names[~varies])
        log.warn(
            f"Left out as monomorphic in the people analysed: {some(names[~varies], MAX_SNPS)}."
        )
    return np.flatnonzero(varies)
