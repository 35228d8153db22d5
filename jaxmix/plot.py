"""Every plot. Each takes a result and, as ``ax``, the matplotlib axes to draw on, and returns the axes.

A plot of one analysis lives in that analysis's folder. The two that serve several are here.
"""

from __future__ import annotations

from matplotlib.axes import Axes

from jaxmix.association.explain.plots import region
from jaxmix.association.meta.plots import forest
from jaxmix.association.plots import outcome_peaks, outcome_qq, outcome_scan
from jaxmix.design.plots import panel_information, power
from jaxmix.mapping.check_plots import predictive_checks
from jaxmix.mapping.peak.plots import peak_effect, peak_position
from jaxmix.mapping.people_plots import admixture, ancestry
from jaxmix.mapping.plots import exclusion, fit_information, qq, scan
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
from jaxmix.report.traces import draw_trace
from jaxmix.results.base import Result, require_result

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
    "forest",
    "haplotype_risks",
    "information",
    "joint_region",
    "ld_decomposition",
    "ld_matrix",
    "outcome_peaks",
    "outcome_qq",
    "outcome_scan",
    "peak_effect",
    "peak_position",
    "power",
    "predictive_checks",
    "qq",
    "region",
    "reliability",
    "scan",
    "subsets",
    "trace",
    "windows",
]


def information(
    result: Result,
    *,
    test: str | None = None,
    outcome: str | None = None,
    population: str | None = None,
    chrom: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of the information on ancestry that the markers extract along the genome.

    Args:
        result: A ``Fit``, or a ``Plan`` that was given a panel.
        test: For a fit, as in ``scan``.
        outcome: For a fit, as in ``scan``.
        population: For a fit, as in ``scan``.
        chrom: Show this chromosome alone.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no such scan, ancestry or chromosome, or the plan has no panel.

    Example:
        >>> jaxmix.plot.information(fit, chrom=2).get_ylabel()
        'Information extracted (%)'
    """
    require_result(result, "fit", "power")
    if result.run["analysis"] == "power":
        return panel_information(result, chrom=chrom, ax=ax)
    return fit_information(
        result, test=test, outcome=outcome, population=population, chrom=chrom, ax=ax
    )


def trace(result: Result, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each chain's draws of one parameter. Chains that have converged overlap.

    Args:
        result: A ``Fit`` or a ``HaplotypeFit``.
        parameter: Its name in the result's ``summary``, such as "tau" or "alpha[AFR]". By default
            the one with the fewest effective draws.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no such parameter.

    Example:
        >>> len(jaxmix.plot.trace(fit, "tau").lines)  # one for each chain
        2
    """
    require_result(result, "fit", "haplotypes")
    return draw_trace(result.arrays["posterior"], result.tables["summary"], parameter, ax=ax)
