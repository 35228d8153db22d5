"""Every plot. Each takes a result and, as ``ax``, the matplotlib axes to draw on, and returns the axes."""

from jaxmix.design.plots import power
from jaxmix.mapping.peak.plots import peak_effect, peak_position
from jaxmix.mapping.people_plots import admixture, ancestry
from jaxmix.mapping.plots import exclusion, information, qq, scan
from jaxmix.methods.admixture_ld.plots import (
    canonical_correlations,
    fine_mapping,
    joint_region,
    ld_decomposition,
    ld_matrix,
)
from jaxmix.methods.haplotypes.plots import clusters, dendrogram, haplotype_risks, windows
from jaxmix.methods.reliability.plots import corrected_tests, reliability, subsets
from jaxmix.report.style import colours
from jaxmix.report.traces import predictive_checks, trace

__all__ = [
    "admixture",
    "ancestry",
    "canonical_correlations",
    "clusters",
    "colours",
    "corrected_tests",
    "dendrogram",
    "exclusion",
    "fine_mapping",
    "haplotype_risks",
    "information",
    "joint_region",
    "ld_decomposition",
    "ld_matrix",
    "peak_effect",
    "peak_position",
    "power",
    "predictive_checks",
    "qq",
    "reliability",
    "scan",
    "subsets",
    "trace",
    "windows",
]
