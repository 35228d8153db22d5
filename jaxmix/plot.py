"""Every plot. Each takes a result and, as ``ax``, the matplotlib axes to draw on, and returns the axes.

A plot of one analysis lives in that analysis's folder. Those that serve several are here.
"""

from __future__ import annotations

from matplotlib.axes import Axes

from jaxmix.association.explain.plots import region
from jaxmix.association.meta.plots import forest
from jaxmix.association.plots import outcome_peaks, outcome_qq, outcome_scan, outcome_signals
from jaxmix.association.summary import ranked_peaks as ranked_outcome_peaks
from jaxmix.data import InputError
from jaxmix.design.plots import panel_information, power
from jaxmix.mapping.check_plots import predictive_checks
from jaxmix.mapping.peak.plots import peak_effect, peak_position
from jaxmix.mapping.people_plots import admixture, ancestry, karyogram
from jaxmix.mapping.plots import exclusion, fit_information, qq, scan
from jaxmix.mapping.scans import FittedScan, ranked_peaks
from jaxmix.methods.admixture_ld.plots import (
    canonical_correlations,
    fine_mapping,
    joint_region,
    ld_decomposition,
    ld_matrix,
)
from jaxmix.methods.haplotypes.plots import clusters, dendrogram, haplotype_risks, windows
from jaxmix.methods.reliability.plots import corrected_tests, reliability, subsets
from jaxmix.report.signals import Signals, draw_close_up, draw_manhattan
from jaxmix.report.style import colours
from jaxmix.report.traces import draw_trace
from jaxmix.results.base import Result, require_result

__all__ = [
    "admixture",
    "ancestry",
    "canonical_correlations",
    "close_up",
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
    "karyogram",
    "ld_decomposition",
    "ld_matrix",
    "manhattan",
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


def manhattan(
    result: Result, outcome: str | None = None, *, test: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot -log10 p along the genome, with its threshold. The significant peaks are named, or else the top one.

    Each ancestry has its own points. Two ancestries are one test, so each point then has the colour
    of the one that raises the trait.

    Args:
        result: A ``Fit``, a ``CohortScan`` or a ``MetaAnalysis``.
        outcome: Its name. By default the one with the strongest peak.
        test: For a fit, as in ``scan``. By default the one with the strongest peak.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no such outcome or test.

    Example:
        >>> jaxmix.plot.manhattan(cohort, "height").get_title("left")
        'height'
    """
    return draw_manhattan(_signals(result, outcome, test), ax=ax)


def close_up(
    result: Result,
    locus: str | None = None,
    *,
    outcome: str | None = None,
    test: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot -log10 p around a peak, with the 95% interval for its position if it is significant.

    Positions are in Mb, or in cM if the study has no base pairs.

    Args:
        result: A ``Fit``, a ``CohortScan`` or a ``MetaAnalysis``.
        locus: The one in the middle. By default the top of the strongest peak.
        outcome: As in ``manhattan``; but by default that of any peak at ``locus``.
        test: Likewise.
        ax: The axes to draw on. By default a new figure's.

    Returns:
        The axes.

    Raises:
        InputError: The result has no such locus, outcome or test.

    Example:
        >>> jaxmix.plot.close_up(fit, "m5").get_xlabel()
        'Position on chromosome 1 (cM)'
    """
    return draw_close_up(_signals(result, outcome, test, locus), locus, ax=ax)


def _signals(
    result: Result, outcome: str | None, test: str | None, locus: str | None = None
) -> Signals:
    """What is left open is taken from the strongest peak that fits the rest, if there is one."""
    require_result(result, "fit", "scan", "meta")
    is_fit = result.run["analysis"] == "fit"
    if test is not None and not is_fit:
        raise InputError("only a fit has several tests; leave out test")
    if "peaks" in result.tables:
        peaks = ranked_peaks(result) if is_fit else ranked_outcome_peaks(result)
        for column, wanted in {"outcome": outcome, "test": test}.items():
            peaks = peaks if wanted is None else peaks[peaks[column] == wanted]
        at_locus = peaks[peaks["locus"] == locus]
        peaks = at_locus if len(at_locus) else peaks
        if len(peaks):
            outcome, test = peaks[["outcome", "test"]].iloc[0]
    if is_fit:
        return FittedScan.chosen(result, test, outcome).signals()
    return outcome_signals(result, outcome)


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
