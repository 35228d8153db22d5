"""Every plot. Each takes a result and, as ``ax``, the matplotlib axes to draw on, and returns the axes."""

from jaxmix.report.admixture_ld import canonical_correlations, fine_mapping, joint_region, ld_decomposition, ld_matrix
from jaxmix.report.draws import predictive_checks, trace
from jaxmix.report.haplotypes import clusters, dendrogram, haplotype_risks, windows
from jaxmix.report.peak import peak_effect, peak_position
from jaxmix.report.people import admixture, ancestry
from jaxmix.report.plan import power
from jaxmix.report.reliability import corrected_tests, reliability, subsets
from jaxmix.report.scans import exclusion, information, qq, scan
from jaxmix.report.style import colours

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
