"""What a user must be told about a count of sources and a fit."""

import numpy as np

from jaxmix.data import Provenance
from jaxmix.data.errors import some
from jaxmix.methods.admixture_ld.decompose import Decomposition
from jaxmix.methods.admixture_ld.sources import SourceCount


def about_count(count: SourceCount, rule: str, max_sources: int, bootstraps: int) -> Provenance:
    warnings = []
    if rule == "grote":
        warnings.append(
            "Grote's bootstrap rule overcounts sources, because sample canonical correlations are biased upwards. "
            f"The sequential test finds {count.by_rule['sequential']}."
        )
    if (found := count.by_rule[rule]) > count.max_rank:
        mend = "raise --max-sources" if found == max_sources else "more markers or blocks could show more"
        warnings.append(f"Every test was rejected, so {found} sources is a lower bound; {mend}.")
    if stuck := [str(rank + 1) for rank, test in enumerate(count.tests) if not test.converged]:
        warnings.append(f"The fit behind the test at rank {some(stuck)} did not converge, so its p may be too small.")
    if bootstraps and count.bootstrap is None:
        warnings.append(
            "Most bootstrap samples were singular, so there are no intervals; use fewer or commoner markers."
        )
    elif count.bootstrap is not None and (lost := np.count_nonzero(~count.bootstrap.usable)) > 0.01 * bootstraps:
        warnings.append(f"{lost} of {bootstraps} bootstrap samples were singular, and were left out of the intervals.")
    return Provenance(warnings=tuple(warnings))


def about_fit(fit: Decomposition, block_names: np.ndarray, trait: bool = False) -> Provenance:
    warnings, notes, subject = [], [], "The fit with the trait" if trait else "The fit"
    if not fit.converged:
        warnings.append(f"{subject} did not converge, so its matrices may not be the best; try fewer sources.")
    if fit.singular_blocks:
        warnings.append(
            f"{subject} leaves a singular adjusted matrix in block {some(block_names[list(fit.singular_blocks)])} "
            "(a Heywood case): there may be too many sources, linked blocks, or too little information."
        )
    if not fit.identified and len(block_names) == 2 and trait:
        warnings.append(
            "With two blocks the trait's adjustment for admixture rests on Rao's convention, and may be too large or "
            "too small, so it has no standard error. A third block would identify it."
        )
    elif not fit.identified and len(block_names) == 2:
        notes.append(
            "With two blocks only the admixture disequilibrium between them is identified. Within a block the split "
            "follows Rao's convention."
        )
    elif not fit.identified:
        warnings.append(
            f"{subject} fails the identification condition: fewer than three blocks carry all {fit.loadings.shape[1]} "
            "admixture factors, so other splits within blocks may fit as well. Add blocks or informative markers."
        )
    if fit.violations:
        notes.append(
            f"{subject} was constrained, since without that it broke {fit.violations} of the constraints on gamete "
            "frequencies."
        )
    return Provenance(warnings=tuple(warnings), notes=tuple(notes))
