"""What a user must be told about a count of sources and a fit."""

import numpy as np

from jaxmix.data import Provenance
from jaxmix.data.errors import some
from jaxmix.methods.admixture_ld.decompose import Decomposition
from jaxmix.methods.admixture_ld.settings import LDSettings
from jaxmix.methods.admixture_ld.sources import SourceCount

_MOST_SINGULAR = 0.01  # the share of bootstrap samples that may be lost without a word


def about_count(count: SourceCount, settings: LDSettings) -> Provenance:
    warnings = []
    if settings.rule == "grote":
        warnings.append(
            "Grote's bootstrap rule overcounts sources, because sample canonical correlations are biased "
            f"upwards. The sequential test finds {count.by_rule['sequential']}."
        )
    n_sources = count.by_rule[settings.rule]
    if n_sources > count.max_rank:
        mend = (
            "raise --max-sources"
            if n_sources == settings.max_sources
            else "more markers or blocks could show more"
        )
        warnings.append(
            f"Every test was rejected, so {n_sources} sources is a lower bound; {mend}."
        )
    unconverged = [
        str(rank) for rank, test in enumerate(count.tests, start=1) if not test.converged
    ]
    if unconverged:
        warnings.append(
            f"The fit behind the test at rank {some(unconverged)} did not converge, so its p may be too small."
        )

    if count.bootstrap is not None:
        usable = count.bootstrap.usable
        n_singular = np.count_nonzero(~usable)
        if n_singular > _MOST_SINGULAR * len(usable):
            warnings.append(
                f"{n_singular} of {len(usable)} bootstrap samples were singular, and were left out of the intervals."
            )
    elif settings.bootstraps:
        warnings.append(
            "Most bootstrap samples were singular, so there are no intervals; use fewer or commoner markers."
        )
    return Provenance(warnings=tuple(warnings))


def about_fit(
    fit: Decomposition, block_names: np.ndarray, *, with_trait: bool = False
) -> Provenance:
    subject = "The fit with the trait" if with_trait else "The fit"
    warnings = []
    notes = []
    if not fit.converged:
        warnings.append(
            f"{subject} did not converge, so its matrices may not be the best; try fewer sources."
        )
    if fit.singular_blocks:
        warnings.append(
            f"{subject} leaves a singular adjusted matrix in block {some(block_names[list(fit.singular_blocks)])} "
            "(a Heywood case): there may be too many sources, linked blocks, or too little information."
        )
    if not fit.identified:
        if len(block_names) > 2:
            warnings.append(
                f"{subject} fails the identification condition: fewer than three blocks carry all "
                f"{fit.loadings.shape[1]} admixture factors, so other splits within blocks may fit as well. "
                "Add blocks or informative markers."
            )
        elif with_trait:
            warnings.append(
                "With two blocks the trait's adjustment for admixture rests on Rao's convention, and may be "
                "too large or too small, so it has no standard error. A third block would identify it."
            )
        else:
            notes.append(
                "With two blocks only the admixture disequilibrium between them is identified. Within a "
                "block the split follows Rao's convention."
            )
    if fit.violations:
        notes.append(
            f"{subject} was constrained, since without that it broke {fit.violations} of the constraints on "
            "gamete frequencies."
        )
    return Provenance(warnings=tuple(warnings), notes=tuple(notes))
