"""Every check, under the name that ``--only`` takes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.device_check import cohort_kernels, dense_kernels, hmm_kernels, method_kernels
from jaxmix.device_check.measuring import Check
from jaxmix.device_check.small_fit import small_fit
from jaxmix.device_check.tolerances import DECISIONS, FLOAT32, FLOAT64, MONTE_CARLO

FIT = "fit"

_HMM_KERNELS = {
    "likelihood": (hmm_kernels.likelihood, FLOAT32),
    "gradient": (hmm_kernels.gradient, FLOAT32),
    "counts": (hmm_kernels.counts, DECISIONS),
    "ancestry-scan": (hmm_kernels.ancestry_scan, FLOAT32),
    "local-ancestry": (hmm_kernels.local_ancestry, FLOAT32),
}
_HMM_STUDIES = {"": hmm_kernels.snps, "-x": hmm_kernels.x_and_compound}  # by the name's ending

CHECKS = {
    **{
        name + ending: Check(partial(kernel, study), tolerance, x64=True)
        for ending, study in _HMM_STUDIES.items()
        for name, (kernel, tolerance) in _HMM_KERNELS.items()
    },
    "copying": Check(dense_kernels.copying, FLOAT32, x64=True),
    "phasing": Check(dense_kernels.phasing, DECISIONS, x64=True),
    "scan-products": Check(cohort_kernels.scan_products, FLOAT32),
    "scan-cumulants": Check(cohort_kernels.scan_cumulants, FLOAT32),
    "scan-saddlepoints": Check(cohort_kernels.scan_saddlepoints, FLOAT32),
    "kinship": Check(cohort_kernels.kinship, FLOAT32),
    "haplotypes": Check(method_kernels.haplotypes, FLOAT32),
    "reliability": Check(method_kernels.reliability, FLOAT32),
    "admixture-ld": Check(method_kernels.admixture_ld, FLOAT64),
    FIT: Check(small_fit, MONTE_CARLO, repeats=1),
}


def chosen_names(only: Sequence[str] | None) -> list[str]:
    """In the catalogue's order; None chooses all."""
    if only is None:
        return list(CHECKS)
    unknown = [name for name in only if name not in CHECKS]
    if unknown or not only:
        fault = f"there is no kernel named {some(unknown)}" if unknown else "--only names no kernel"
        raise InputError(f"{fault}; choose from {', '.join(CHECKS)}")
    return [name for name in CHECKS if name in only]
